# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. Policies: history or belief
#
# **You need** the sweeps of [chapter 4](04_nested_smc.ipynb), and Algorithm 1 of
# [chapter 5](05_policy_gradient.ipynb). **It runs** in about a minute. Every symbol is also on the
# [notation page](../docs/notation.md).
#
# P3O asks just two things of a policy: to draw an action, and to give that action's log probability. But a
# network takes an input of fixed size, and a history $(z_{0:t}, a_{0:t-1})$ grows at every step. **What
# should the network look at?**

# %%
import itertools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import history_or_belief as pictures

import p3o_lite as p3o
from p3o_lite.exact import enumeration
from p3o_lite.policies import Percept, Policy

rng = np.random.default_rng(0)

# %% [markdown]
# ## The obvious approach: the latest observation
#
# When the state is visible, a policy needs nothing else. So let us hand it the observation in the state's
# place, and the time as well. On tiger with three steps, such a policy is a table with an action for each $t$
# and $z_t$. There are $3^6 = 729$ tables, and we can score every one exactly. Beside them we score the best
# policy of all, which listens twice and opens a door if the growls agree.

# %%
histories = enumeration.tiger_histories(3)
z, a = np.array(histories.observations), np.array(histories.actions)
S = np.array(histories.rewards).sum(axis=1)
worth = np.exp(histories.log_evidence) * S  # weighted by the probability of the observations


def mean_return(chosen):
    """Of a policy that chooses these actions along each listed history."""
    return worth[np.all(chosen == a, axis=1)].sum()


tables = np.reshape(list(itertools.product(range(3), repeat=6)), (-1, 3, 2))
memoryless = max(mean_return(table[np.arange(3), z[:, :3]]) for table in tables)

last_action = np.where(z[:, 1] != z[:, 2], 0, 2 - z[:, 2])  # if two growls agree, open the other door
optimum = mean_return(np.column_stack([0 * a[:, :2], last_action]))
print(f"the best of the 729 tables: {memoryless:.2f}\nlisten twice, then decide:   {optimum:.2f}")

# %% [markdown]
# The best table just listens three times, and never opens a door. It is right not to: one growl is too little
# to go on, and it cannot remember two. No network and no training can do better with that input.
#
# So a policy needs the past, and there are two ways to provide it. The policy can **learn its own summary of
# the history**, or it can **be handed the belief**. The paper tries both.
#
# ## A history policy: the GRU
#
# A *recurrent* network keeps a vector $c_t$, the *carry*. At each step it folds in the newest input $x_t$,
# made from $z_t$, $a_{t-1}$ and $t$, and chooses $a_t$ from the result. The *gated recurrent unit*, or GRU,
# does the folding like this:
#
# $$
# \begin{aligned}
# r &= \mathrm{sigmoid}(W_r x_t + U_r c_{t-1}) && \text{how much of the old carry to consult} \cr
# \tilde c &= \tanh(W_c x_t + r \odot U_c c_{t-1}) && \text{a proposal for the new one} \cr
# u &= \mathrm{sigmoid}(W_u x_t + U_u c_{t-1}) && \text{how much of the old one to keep} \cr
# c_t &= u \odot c_{t-1} + (1 - u) \odot \tilde c .
# \end{aligned}
# $$
#
# Each $W$ and $U$ is a *dense layer*: it multiplies by a learned matrix, and may add a learned bias. The
# sigmoid $1 / (1 + e^{-x})$ makes *gates* between 0 and 1, and $\odot$ multiplies entry by entry. The point
# is the last line. Where $u$ is near 1, a memory passes through a step untouched, and so does its gradient on
# the way back.


# %%
def dense(layer, x):
    return x @ layer["kernel"] + layer.get("bias", 0)


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def gru(cell, carry, x):  # the six layers have the names that the network library, Flax, gives them
    r = sigmoid(dense(cell["ir"], x) + dense(cell["hr"], carry))
    proposal = np.tanh(dense(cell["in"], x) + r * dense(cell["hn"], carry))
    u = sigmoid(dense(cell["iz"], x) + dense(cell["hz"], carry))
    return u * carry + (1 - u) * proposal


# %% [markdown]
# The package's `"history"` policy puts dense layers before and after the GRU. Some are followed by *layer
# normalisation*, which brings a vector's entries to mean 0 and variance 1, and then applies a learned scale
# and shift. Between layers, `relu` sets negative entries to 0, which makes the network nonlinear. Here is the
# whole policy, for tiger.


# %%
def layer_norm(layer, x):
    x = (x - x.mean(axis=-1, keepdims=True)) / np.sqrt(x.var(axis=-1, keepdims=True) + 1e-6)
    return x * layer["scale"] + layer["bias"]


def relu(x):
    return np.maximum(x, 0)


def softmax(x):
    x = np.exp(x - x.max(axis=-1, keepdims=True))
    return x / x.sum(axis=-1, keepdims=True)


def clock(fraction):  # t / T, with mean 0 and variance 1
    return (fraction - 0.5) * 12**0.5


def history_policy(net, carry, z, previous_action, t):
    x = np.column_stack([z, np.eye(3)[previous_action], np.full(len(z), clock(t / 3))])
    x = layer_norm(net["norms_0"], relu(dense(net["dense_0"], x)))
    carry = gru(net["cells_0"], carry, layer_norm(net["norms_1"], dense(net["narrow"], x)))
    x = relu(dense(net["hidden_0"], dense(net["summary"], carry)))
    return carry, softmax(dense(net["output"], x))  # the probability of each action


# %% [markdown]
# Can it learn to compare two growls? To test the network apart from any sampling noise, we train it on the
# exact $\Psi_T$, from enumeration, as in chapter 3's last exercise: tilt, imitate, and repeat. To imitate is
# now to take gradient steps on $\mathbb{E}_{\Psi_T}[\log p_\phi(h_T)]$.

# %%
recurrent = Policy(p3o.make("tiger", 3), "history", width=32)
untrained = jax.jit(recurrent.init)(jax.random.key(0))
log_prior = jax.jit(lambda params: enumeration.log_prior(histories, recurrent, params))  # log p_φ(h_T)
tiger_adam = optax.adam(0.01)


@jax.jit
def imitate(params, adam_state, psi):
    step, adam_state = tiger_adam.update(jax.grad(lambda p: -psi @ log_prior(p))(params), adam_state)
    return optax.apply_updates(params, step), adam_state


def train_gru(tilts, steps, eta=0.2):
    params, adam_state, curve = untrained, tiger_adam.init(untrained), []
    for _ in range(tilts):
        psi = softmax(np.array(log_prior(params)) + eta * S)
        for _ in range(steps):
            params, adam_state = imitate(params, adam_state, psi)
            curve.append(np.exp(log_prior(params)) @ S)
    return params, curve


trained, curve = train_gru(tilts=10, steps=50)

# %% [markdown]
# Now we run our own lines, with the trained weights, along every history. They must give the mean return that
# the package found, and that should be the optimum. The carry starts as zeros, and at this `width` has 16
# entries.

# %%
net, carry = jax.device_get(trained["network"]), np.zeros((len(z), 16))
previous, probability = np.column_stack([0 * a[:, 0], a]), 1.0  # action 0 stands in before the first
for t in range(3):
    carry, choices = history_policy(net, carry, z[:, t], previous[:, t], t)
    probability *= choices[np.arange(len(z)), a[:, t]]

print(f"our lines {probability @ worth:.3f}, the package {curve[-1]:.3f}, the optimum {optimum:.3f}")
assert abs(probability @ worth - curve[-1]) < 1e-3 and abs(curve[-1] - optimum) < 0.02

listened = np.all(a[:, :2] == 0, axis=1)
pictures.gru(curve, memoryless, optimum, growls=z[listened, 1:3], choices=choices[listened])

# %% [markdown]
# The GRU has learned to open only when the growls agree, and nobody told it Bayes' rule. That is the
# strength of a history policy, and also its burden: it has to learn to filter, from reward alone.
#
# ## A belief policy: the set transformer
#
# But every history particle already carries a filter. The exact belief holds all that the history says about
# the state, so a policy that sees it needs no memory.
#
# Our belief is an array of $M$ particles, and the obvious thing is to flatten it into a dense network. Here
# is a light-dark belief, and the output of such a network, with random weights, as we
# merely *shuffle* the particles.


# %%
def some_belief(M):
    """Particles near light-dark's start, after one dim observation."""
    s = rng.normal([2, 2, 0, 0], [1, 1, 0.1, 0.1], size=(M, 4))
    return s, softmax(-np.sum((s[:, :2] - [3, 1]) ** 2, axis=1) / 18)


s, w = some_belief(32)
first, second = rng.normal(size=(32 * 5, 64)) / 160**0.5, rng.normal(size=64) / 8


def flattened(s, w):
    return relu(np.append(s, w) @ first) @ second


orders = [rng.permutation(32) for _ in range(300)]
shuffled_flat = [flattened(s[order], w[order]) for order in orders]
print(f"the same belief gives outputs from {min(shuffled_flat):.2f} to {max(shuffled_flat):.2f}")

# %% [markdown]
# The order of the particles means nothing, but this network would have to *learn* that, for $32!$ orders.
# Better to build it in. A weighted mean $\sum_m w^m x^m$ ignores order, whatever vector $x^m$ we compute from
# particle $m$. The package's `"moments"` policy stops there: it gives a dense network the belief's mean and
# standard deviation.
#
# The *set transformer* learns what to average, and first lets the particles look at one another, by
# **attention**. Dense layers turn each $x^m$ into three vectors: a query $q^m$, a key $k^m$ (no relation of
# JAX's keys) and a value $y^m$, all of length $d$. Particle $m$ then collects the values of those whose keys
# match its query:
#
# $$
# x^m \leftarrow x^m + \sum_j \alpha^{mj} y^j, \qquad
# \alpha^{mj} \propto w^j \exp(q^m \cdot k^j / \sqrt{d}), \qquad \sum_j \alpha^{mj} = 1 .
# $$
#
# Every particle is treated alike, and the others enter only through weighted sums. So shuffling the particles
# just shuffles the $x^m$, and their mean stays the same. To check our lines, we hand the package's `"belief"`
# policy an empty carry and a `Percept`: the particles, the time $t / T$ and the weights.


# %%
def set_transformer(net, s, w, fraction=0.0):
    x = dense(net["embed"], s)  # (M, d)
    q, k, y = (dense(net[name], x) for name in ("query", "key", "value"))
    alpha = softmax(q @ k.T / np.sqrt(x.shape[1]) + np.log(w))  # (M, M)
    x = layer_norm(net["norms_0"], x + alpha @ y)
    x = layer_norm(net["norms_1"], x + relu(dense(net["mix"], x)))
    x = np.append(w @ x, clock(fraction))  # the particles end here
    return dense(net["output"], relu(dense(net["hidden_1"], relu(dense(net["hidden_0"], x)))))


attentive = Policy(p3o.make("light-dark"), "belief")
params = jax.device_get(jax.jit(attentive.init)(jax.random.key(0)))
net = params["network"]
net["output"]["kernel"] = rng.normal(size=(64, 2))  # it starts at zero, which would pass any test

output = set_transformer(net, s, w)
_, distribution = jax.jit(attentive.decide)(params, (), Percept(s, 0.0, w))
assert np.allclose(distribution.mean, output, atol=1e-4)  # the package agrees

shuffled = [set_transformer(net, s[order], w[order]) for order in orders]
assert np.allclose(shuffled, output)  # order does not matter
assert np.allclose(set_transformer(net, np.vstack([s, s]), np.append(w, w) / 2), output)  # nor does splitting

redrawn = {M: [set_transformer(net, *some_belief(M))[0] for _ in range(100)] for M in (32, 256)}
pictures.invariance(shuffled_flat, np.array(shuffled)[:, 0], redrawn)

# %% [markdown]
# Shuffling now changes nothing. Nor does splitting each particle into two of half the weight, which is why
# the weights appear inside the attention too.
#
# But see the last two rows. A *fresh draw* of particles from the same belief does change the output, and no
# architecture can prevent it. The policy sees the filter's sampling error along with the belief. That sounds
# like a little harmless noise. It is not.
#
# ## How a belief policy fools itself
#
# A sealed envelope holds a number $\theta \sim \mathcal{N}(0, 1)$. For ten steps you may hold it up to a
# lamp, with an effort $e$ between 0 and 1. That costs $0.05 e^2$ a step, and shows you
# $z = e \theta + \text{noise}$, with noise of variance 1. At the last step you guess, and pay the squared
# error. If you never look, the best guess is 0 and the mean return is $-1$.
#
# Take the natural belief policy: a fixed effort, and the belief's mean as the guess. We score it twice. The
# **true** score has a real $\theta$. The **simulated** score is the one that a sweep sees: observations are
# imagined, and the error is averaged over the particles.

# %%
T, COST = 10, 0.05


def envelope_returns(effort, M, simulated, episodes=2000):
    theta, s = rng.normal(size=(episodes, 1)), rng.normal(size=(episodes, M))
    w = np.full((episodes, M), 1 / M)
    for _ in range(T - 1):  # the guess is the last action, so it follows T - 1 looks
        s = np.repeat(s.ravel(), rng.multinomial(M, w).ravel()).reshape(episodes, M)  # resample
        seen = s[np.arange(episodes), rng.integers(M, size=episodes), None] if simulated else theta
        z = effort * seen + rng.normal(size=(episodes, 1))
        w = softmax(-((z - effort * s) ** 2) / 2)
    guess = np.sum(w * s, axis=1, keepdims=True)
    error = np.sum(w * ((s if simulated else theta) - guess) ** 2, axis=1)
    return -error - T * COST * effort**2


def exact_return(effort):  # with an exact belief: each look adds effort² to 1 / variance
    return -1 / (1 + (T - 1) * effort**2) - T * COST * effort**2


efforts = np.linspace(0, 1, 6)
scores = {
    (M, simulated): [envelope_returns(effort, M, simulated).mean() for effort in efforts]
    for M in (4, 16, 128)
    for simulated in (True, False)
}
pictures.self_deception(efforts, scores, exact_return)

# %% [markdown]
# With 128 particles the two scores nearly agree, and looking pays. With 4, the simulation says that **there
# is no need to look**: the guess is almost perfect anyway. In truth it is worse than guessing 0.
#
# Here is how. $\theta$ never moves, so resampling only ever copies some particles and drops others. Soon all
# $M$ are copies of one. The belief is now certain, of a number that it made up. The policy reads that number
# off the particles, and the reward checks the guess *against the same particles*. The student is marking
# their own exam.
#
# We can say exactly how much. Drawing $M$ particles from a distribution leaves, on average, $1 - 1/M$ of its
# variance among them, and that happens $T$ times. With no looking, the simulated error is the variance that
# is left. What was lost has become the variance of the guess, and is *added* to the true error.

# %%
for M in (4, 16, 128):
    left = (1 - 1 / M) ** T
    for name, simulated, predicted in [("simulated", True, -left), ("true", False, -1 - (1 - left))]:
        returns = envelope_returns(0.0, M, simulated)
        print(f"M = {M:3}, {name:9}: {returns.mean():.2f}, predicted {predicted:.2f}")
        assert abs(returns.mean() - predicted) < 4 * returns.std() / np.sqrt(len(returns))

# %% [markdown]
# A history policy cannot cheat like this. It sees only the imagined observations, and those have exactly the
# law of real ones, at any $M$ (chapter 4, exercise 2). So its simulated mean return is right even with one
# particle (exercise 1 below). Only the bias of chapter 4 is left, which is of order $\eta / M$.
#
# ### P3O finds the cheat
#
# We chose that policy by hand. Would a learner stumble on it? Here is the envelope as a `POMDP`. The state is
# $(\theta, e)$, since an observation may depend only on the state, and the action is (effort, guess).
# `features` says what a belief policy sees of each particle. A policy's Gaussian draw is squashed into the
# `Box`, which keeps the effort between 0 and 1.

# %%
envelope = p3o.POMDP(
    horizon=T,
    actions=p3o.Box(low=[0.0, -np.inf], high=[1.0, np.inf]),
    initial=lambda key: jnp.array([jax.random.normal(key), 0.0]),
    transition=lambda key, s, a: jnp.array([s[0], a[0]]),
    observe=lambda key, s: s[1] * s[0] + jax.random.normal(key),
    observation_log_prob=lambda z, s: jax.scipy.stats.norm.logpdf(z, s[1] * s[0]),
    reward=lambda s, a, t: -COST * a[0] ** 2 - (t == T) * (s[0] - a[1]) ** 2,
    features=lambda s: s[0],
)
guesser = Policy(envelope, "linear")

# %% [markdown]
# We train a linear policy on the belief's mean by Algorithm 1, with $\eta = 2$, once with $M = 4$ and once
# with $M = 128$. Along the way we note its simulated return, from a sweep with $\eta = 0$, and its true
# return. For the true episodes both agents get a good filter of 256 particles, so any difference lies in what
# they learned.

# %%
from p3o_lite.agent import PolicyAgent
from p3o_lite.compilation import compiler_options
from p3o_lite.gradient import fisher_gradient
from p3o_lite.keys import new_key
from p3o_lite.nested import Target, sweep
from p3o_lite.smoothing import draw_lineages, paths_of

SWEEPS = 60
adam = optax.adam(optax.cosine_decay_schedule(0.1, SWEEPS))


def p3o_step(key, params, adam_state, eta, M):
    sweep_key, path_key = jax.random.split(key)
    target = Target(envelope, guesser, params, eta)
    trace = sweep(sweep_key, target, 256, M)
    gradient = fisher_gradient(guesser, params, paths_of(trace.nodes, draw_lineages(path_key, target, trace)))
    step, adam_state = adam.update(jax.tree.map(jnp.negative, gradient), adam_state)
    return optax.apply_updates(params, step), adam_state, trace.nodes


p3o_step = jax.jit(p3o_step, static_argnames="M", compiler_options=compiler_options())

# %%
curves = {}
for M in (4, 128):
    params, curves[M] = guesser.init(jax.random.key(0)), {}
    adam_state = adam.init(params)
    for k, key in enumerate(jax.random.split(new_key(0, envelope), SWEEPS + 1)):
        if k % 5 == 0:
            *_, rollouts = p3o_step(key, params, adam_state, 0.0, M)
            true = p3o.evaluate(envelope, PolicyAgent(guesser, params, 256)).mean
            curves[M][k] = float(rollouts.reward.sum(axis=0).mean()), true
        params, adam_state, _ = p3o_step(key, params, adam_state, 2.0, M)
    simulated, effort = curves[M][SWEEPS][0], rollouts.action[1:, :, 0].mean()
    print(f"M = {M:3}: mean effort {effort:.2f}, simulated return {simulated:.2f}, true return {true:.2f}")

best = exact_return(np.linspace(0, 1, 101)).max()
assert curves[4][SWEEPS][0] > best > curves[4][SWEEPS][1] + 0.3  # with 4: too good to be true, and not true
assert curves[128][SWEEPS][1] > best - 0.2
pictures.two_learners(curves, best)

# %% [markdown]
# The learner finds it. With 128 particles P3O learns to look, and earns what it expects to earn. With 4 it
# learns to *stop* looking. Its simulated return climbs above what any real agent could get, while its true
# return stays near $-1$. A better filter at test time cannot help an agent that never looks. (Both simulated
# curves start low because a sweep draws its actions at random, while the agent takes the most likely one.)
#
# **A simulated return well above the true one is the sign to watch for.** The remedy is a larger $M$, or a
# history policy.
#
# **The paper slips:** Proposition 1 and the case for belief policies both assume the exact belief. The paper
# notes that particles only approximate the belief, but not that a belief policy's score can then be biased
# upwards, even as $\eta \to 0$. The envelope is an extreme case, a state that never moves. Noise in the
# motion spreads the copies apart again, and weakens the effect.
#
# ## Which to choose
#
# | `policy=` | It sees | A step costs | For it | Against it |
# |---|---|---|---|---|
# | `"history"` | $z_t$, $a_{t-1}$, its carry | 1 | cannot cheat; acts with no filter | must learn to filter |
# | `"belief"` | all particles and weights | $M^2$ | sees any shape of belief | slow; can fool itself |
# | `"moments"` | their mean and spread | $M$ | small and quick | blind to shape; can fool itself |
# | `"linear"` | their mean | $M$ | a handful of parameters | cannot tell if it is lost; can fool itself |
#
# Whichever you choose, judge it by true episodes, as `p3o.evaluate` does, and never by the sweep's own
# rewards.
#
# ## Exercises
#
# **1. An honest guesser.** With a fixed effort $e$, Bayes' rule gives the guess
# $e \sum_t z_t / (1 + (T - 1) e^2)$. That is a history policy. Find its *simulated* return at $e = 0.6$ with
# $M = 1$ and $M = 4$.
#
# <details><summary>Answer</summary>
#
# For both it is the exact return, −0.42, up to sampling error. The particles collapse just as before, but
# onto a number that the policy can learn about only through the observations. That number simply plays the
# part of $\theta$.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
effort, episodes = 0.6, 20_000
for M in (1, 4):
    s, w, total = rng.normal(size=(episodes, M)), np.full((episodes, M), 1 / M), 0.0
    for _ in range(T - 1):
        s = np.repeat(s.ravel(), rng.multinomial(M, w).ravel()).reshape(episodes, M)
        seen = effort * s[np.arange(episodes), rng.integers(M, size=episodes), None]
        seen += rng.normal(size=(episodes, 1))
        w, total = softmax(-((seen - effort * s) ** 2) / 2), total + seen
    guess = effort * total / (1 + (T - 1) * effort**2)
    returns = -np.sum(w * (s - guess) ** 2, axis=1) - T * COST * effort**2
    print(f"M = {M}: simulated {returns.mean():.2f}, exact {exact_return(effort):.2f}")
    assert abs(returns.mean() - exact_return(effort)) < 4 * returns.std() / np.sqrt(episodes)

# %% [markdown]
# **2. A gentler resampler.** The collapse came from multinomial resampling. What is the simulated error of
# never looking if the beliefs are resampled systematically? Is the problem solved?
#
# <details><summary>Answer</summary>
#
# With even weights, systematic resampling keeps every particle exactly once. Only the first draw loses
# variance, so the simulated error is $1 - 1/M$, or 0.75 at $M = 4$, and the cheat is mostly gone. Not wholly:
# any look makes the weights uneven, and a lost particle never returns. It also rules out backward sampling
# (chapter 6, exercise 3). To use it, pass `belief_resampling="systematic"` to `train`.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
s = rng.normal(size=(episodes, 4))
for _ in range(T - 1):
    comb = (rng.random((episodes, 1)) + np.arange(4)) / 4
    s = np.take_along_axis(s, np.searchsorted(np.cumsum([0.25] * 4), comb), axis=1)
print(f"simulated error: {s.var(axis=1).mean():.2f}")
assert abs(s.var(axis=1).mean() - 0.75) < 4 * s.var(axis=1).std() / np.sqrt(episodes)

# %% [markdown]
# **3. What moments miss.** Make two beliefs that the `"moments"` policy cannot tell apart, although they call
# for different actions. Can the set transformer tell them apart?
#
# <details><summary>Answer</summary>
#
# Let $x$ be $-1$ or $+1$, evenly. Or let it be 0 with probability $8/9$, and $-3$ or $+3$ otherwise. Both
# have mean 0 and standard deviation 1. If you had to dig for treasure, $x = 0$ would be hopeless under the
# first and the best choice under the second. The set transformer averages *nonlinear* functions of the
# particles, so its outputs differ.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
for x, w in [([-1, 1], [1 / 2, 1 / 2]), ([-3, 0, 3], [1 / 18, 8 / 9, 1 / 18])]:
    x, w = np.array(x), np.array(w)
    output = set_transformer(net, np.outer(x, [1, 0, 0, 0]), w)
    print(f"mean {abs(w @ x):.1f}, deviation {np.sqrt(w @ x**2):.1f}, set transformer {output.round(2)}")

# %% [markdown]
# **4. One step for each tilt.** By Fisher's identity, the first step of each imitation follows the gradient
# of $\mathcal{B}_\eta$. So `steps=1` is plain gradient ascent, with no noise at all. Does the GRU still find
# the optimum?
#
# <details><summary>Answer</summary>
#
# Not here. The quickest gain is to stop opening doors altogether, and the network does that before it has
# learned to tell the growls apart. The good openings then have almost no probability, and so almost no
# gradient. It stalls near the $-3$ of a policy with no memory. Holding $\Psi_T$ still for many steps gave it
# time to learn *when* to open. This is one reason to take several steps for each sweep.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
print(f"after the same 500 steps: {train_gru(tilts=500, steps=1)[1][-1]:.2f}")

# %% [markdown]
# **Next:** you have now written every part of P3O. [Chapter 8](08_beyond_the_paper.ipynb) goes beyond the
# paper.
