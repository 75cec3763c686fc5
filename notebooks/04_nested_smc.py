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
# # 4. Nested SMC
#
# **You need** the belief filter of [chapter 1](01_acting_under_uncertainty.ipynb), and $\Psi_T$ and the
# particle filter of [chapter 3](03_feynman_kac_model.ipynb).
# **It runs** in under a minute. Every symbol is also on the [notation page](../docs/notation.md).
#
# Chapter 3 tilted the policy's histories towards high reward. Writing $h_t = (z_{0:t}, a_{0:t-1})$ for a
# history,
#
# $$
# \Psi_T(h_T) \propto p(z_0) \prod_{t=0}^{T-1} \pi_\phi(a_t \mid h_t) \cdot
# \underbrace{p(z_{t+1} \mid h_t, a_t)}_{\text{needs the belief}} \cdot
# \underbrace{\exp\lbrace \eta \ell_{t+1}(h_{t+1}) \rbrace}_{\text{needs the belief}} .
# $$
#
# A particle filter can sample this if it can draw the next observation and evaluate the expected reward
# $\ell_{t+1}$. Both are averages over the belief. For the tiger the belief is one number, but in light-dark
# we have no formula for it. **How do we sample $\Psi_T$ with nothing but a simulator?**

# %%
import sys
from typing import NamedTuple

import jax
import numpy as np

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import nested_smc as pictures

from p3o_lite import make
from p3o_lite.exact import enumeration
from p3o_lite.nested import Target
from p3o_lite.policies import Policy
from p3o_lite.problems.tiger import ESCAPED, LISTEN, LISTENED, MAULED, OPEN_LEFT, REWARDS, RIGHT, STARTED

rng = np.random.default_rng(0)

# %% [markdown]
# ## The obvious approach: one state for each history
#
# We stay with tiger, so that every answer can be checked, but allow ourselves only its simulator. Here that
# is in NumPy, for whole arrays of states at once. A state is a pair on the last axis: the tiger's side, and
# what the last step did.


# %%
def initial(shape):  # s_0 ~ p(s_0)
    return np.stack([rng.integers(2, size=shape), np.full(shape, STARTED)], axis=-1)


def transition(s, a):  # s' ~ f(· | s, a)
    side = s[..., 0]
    event = np.where(a == LISTEN, LISTENED, np.where(a - OPEN_LEFT == side, MAULED, ESCAPED))
    return np.stack([np.where(a == LISTEN, side, rng.integers(2, size=side.shape)), event], axis=-1)


def likelihood(z, s):  # g(z | s)
    accuracy = np.where(s[..., 1] == LISTENED, 0.85, 0.5)
    return np.where(z == s[..., 0], accuracy, 1 - accuracy)


def observe(s):  # z ~ g(· | s)
    return (rng.random(s.shape[:-1]) < likelihood(RIGHT, s)).astype(int)


def reward(s):  # R
    return np.array(REWARDS)[s[..., 1]]


# %% [markdown]
# Take three steps, $\eta = 0.1$, and a policy that picks among the three actions at random, which is what an
# untrained `Policy` does. Enumeration gives the exact $\Psi_T$. To see it at a glance, we group the histories
# by *plan*: at which steps they listen, and at which they open a door.

# %%
T, eta = 3, 0.1
tiger = make("tiger", T)
policy = Policy(tiger, "linear")
target = Target(tiger, policy, policy.init(jax.random.key(0)), eta)

histories = enumeration.tiger_histories(T)
psi = jax.jit(lambda h: enumeration.posterior(h, target))(histories)
log_L = jax.jit(lambda h: enumeration.log_normaliser(h, target))(histories)  # log L_T


def plans(actions, weights):
    """The total weight of each of the 8 plans, from listen-listen-listen to open-open-open."""
    return np.bincount((np.asarray(actions) != LISTEN) @ [4, 2, 1], weights, minlength=8)


exact = plans(histories.actions, psi)

# %% [markdown]
# Now the shortcut. Chapter 2 found that a belief of a *single* particle, which is just a simulated state,
# already gives the right mean return. So why pay for more? Play ordinary episodes, and weight each by the
# rewards that it earned, $\exp\lbrace \eta \sum_t R_t \rbrace$.

# %%
episodes = 200_000
s, actions, earned = initial(episodes), rng.integers(3, size=(episodes, T)), 0
for t in range(T):
    s = transition(s, actions[:, t])
    earned += reward(s)
shortcut = plans(actions, np.exp(eta * earned) / np.exp(eta * earned).sum())

print(f"opens a door at once: exact {exact[4:].sum():.0%}, shortcut {shortcut[4:].sum():.0%}")
pictures.plans(exact, shortcut)

# %% [markdown]
# The shortcut has the picture upside down. $\Psi_T$ begins by opening a door in 1% of its histories, and the
# shortcut in 75%. More episodes would only make it surer.
#
# The cause is the order of two operations. Opening blindly earns $+10$ or $-100$, evenly. $\Psi_T$ averages
# and then exponentiates; the shortcut exponentiates and then averages:
#
# $$
# e^{\eta \mathbb{E}[R]} = e^{-4.5} \approx 0.01, \qquad
# \mathbb{E}[e^{\eta R}] = \tfrac12 e^{1} + \tfrac12 e^{-10} \approx 1.36 .
# $$
#
# Listening scores $e^{-0.1} \approx 0.90$ either way. The luck that chapter 3 took out has come back: the
# shortcut keeps the lucky episodes, and a policy that imitates them learns to gamble. The average over the
# hidden state has to happen *inside* the exponential, separately for every history.
#
# ## A filter inside each particle
#
# We know how to approximate a belief: by weighted particles. So give each of $N$ **history particles** its
# own $M$ **belief particles** $s_t^{nm}$, with weights $w_t^{nm}$. The two averages become sums:
#
# $$
# p(z_{t+1} \mid h_t^n, a_t^n) \approx \frac{1}{M} \sum_{m=1}^M g(z_{t+1} \mid s_{t+1}^{nm}), \qquad
# \ell_{t+1}(h_{t+1}^n) \approx \sum_{m=1}^M w_{t+1}^{nm} R_{t+1}(s_{t+1}^{nm}, a_t^n).
# $$
#
# The first is taken before the observation, when the particles have just been resampled and weigh $1/M$ each.
# The second is taken after it. This is *nested* sequential Monte Carlo (SMC), the paper's Algorithm 2. Its
# two filters have the same form and different jobs.
#
# | | inner filters ($N$ of them) | outer filter (one) |
# |---|---|---|
# | A particle is | a state $s^{nm}$ | a history $h^n$, with its inner filter |
# | Its weight is | $w^{nm}$ | $v^n$ |
# | It is multiplied by | $g(z \mid s)$: does it fit what was seen? | $e^{\eta \ell}$: is it going well? |
# | Together they stand for | the belief $p(s_t \mid h_t^n)$ | $\Psi_t$ |
#
# Reward never touches an inner weight. That is what keeps wishful thinking out of the beliefs.


# %%
class Cloud(NamedTuple):
    z: np.ndarray  # (N, t + 1)  each history's observations
    a: np.ndarray  # (N, t)      and its actions
    v: np.ndarray  # (N,)        outer weights
    s: np.ndarray  # (N, M, 2)   belief particles
    w: np.ndarray  # (N, M)      inner weights; each row sums to 1


def normalise(weights):
    return weights / weights.sum(axis=-1, keepdims=True)


# %% [markdown]
# ### Initialise
#
# There is no true state anywhere in this algorithm, so where does an observation come from? As in chapter 2,
# each history *imagines* one: it picks one of its own particles and observes that. This is a draw from the
# first sum above. Then it conditions its belief on what it imagined.


# %%
def imagine(s):
    N, M, _ = s.shape
    return observe(s[np.arange(N), rng.integers(M, size=N)])


def initialise(N, M):
    s = initial((N, M))
    z = imagine(s)[:, None]
    return Cloud(z, np.empty((N, 0), int), np.full(N, 1 / N), s, normalise(likelihood(z, s)))


# %% [markdown]
# ### Resample
#
# First the histories: history $n$ becomes a copy of its ancestor $A^n$, drawn with the probabilities $v$, and
# takes that ancestor's whole inner filter with it. Then each inner filter resamples its own particles. (The
# paper draws their ancestors $B^{nm}$ one by one. Counting each particle's copies comes to the same, and is
# quicker in NumPy.)


# %%
def resample(cloud):
    N, M = cloud.w.shape
    A = rng.choice(N, size=N, p=cloud.v)
    copies = rng.multinomial(M, cloud.w[A])  # (N, M): how often each belief particle is drawn
    s = np.repeat(cloud.s[A].reshape(N * M, 2), copies.ravel(), axis=0).reshape(N, M, 2)
    return Cloud(cloud.z[A], cloud.a[A], np.full(N, 1 / N), s, np.full((N, M), 1 / M))


# %% [markdown]
# ### Mutate
#
# Each history draws *one* action, moves all $M$ of its particles by it, and imagines *one* observation.


# %%
def act(z, a):  # a_t ~ π(· | h_t). Any function of the history would do
    return rng.integers(3, size=len(z))


def mutate(cloud):
    a = act(cloud.z, cloud.a)
    s = transition(cloud.s, a[:, None])
    z = imagine(s)
    return cloud._replace(z=np.column_stack([cloud.z, z]), a=np.column_stack([cloud.a, a]), s=s)


# %% [markdown]
# ### Reweight
#
# The inner weights take in the observation, and give the expected reward. The outer weights take in the
# expected reward. As in chapter 3, the mean potential is this step's factor of the normalising constant
# $L_T = p_\phi(\mathcal{O}_{1:T})$.


# %%
def reweight(cloud, eta):
    w = normalise(cloud.w * likelihood(cloud.z[:, -1:], cloud.s))
    ell = np.sum(w * reward(cloud.s), axis=1)
    v = cloud.v * np.exp(eta * ell)
    return cloud._replace(v=normalise(v), w=w), v.sum()


def nested_smc(N, M, T=T, eta=eta):
    """Weighted histories from Ψ_T, and an estimate of L_T."""
    cloud, L = initialise(N, M), 1.0
    for _ in range(T):
        cloud, factor = reweight(mutate(resample(cloud)), eta)
        L *= factor
    return cloud, L


# %% [markdown]
# That is all of Algorithm 2. One run of it is a **sweep**, and costs $N M T$ simulated transitions.
#
# **The paper slips:** its listing draws $z_0$ and never conditions the belief on it (exercise 3). It
# draws the inner ancestors from the weights of history $n$, where those of $A^n$ are needed. And the text
# below the listing multiplies $v$ by $\ell_t$; the listing's $e^{\eta \ell_t}$ is right.
#
# Here is the second step of a very small sweep. Each box is a history particle, and the dots in it are its
# belief particles.

# %%
rng = np.random.default_rng(951)
before, _ = nested_smc(N=4, M=8, T=1)
resampled = resample(before)
mutated = mutate(resampled)
reweighted, _ = reweight(mutated, eta)
pictures.filters_in_a_filter(before, resampled, mutated, reweighted)

# %% [markdown]
# Read it from left to right. The two histories that opened a door blindly have almost no weight, and
# resampling replaces them by copies of those that listened. The copies then part ways. In the last column the
# inner filters that listened have shrunk the dots that disagree with the new growl, and the bars $v$ have
# moved to the histories whose beliefs say that they did well. (After an opening the dots show where the tiger
# was hidden anew.)
#
# ## Is it right?
#
# We repeat the sweep 40 times, with a generous $M$, and compare with enumeration. To
# pool the sweeps we weight each by its own estimate of $L_T$: it is these products, the
# *unnormalised* probabilities of the plans, that a particle filter estimates without bias.


# %%
def plan_masses(N, M):
    cloud, L = nested_smc(N, M)
    return L * plans(cloud.a, cloud.v)


def mean_and_error(samples):
    return np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))


mass, error = mean_and_error([plan_masses(N=256, M=512) for _ in range(40)])
print("exact     ", np.round(exact[:4], 3), "for the four plans that begin by listening")
print("nested SMC", np.round(mass[:4] / mass.sum(), 3))
assert np.all(np.abs(mass - np.exp(log_L) * exact)[:4] < 4 * error[:4])  # within 4 standard errors

# %% [markdown]
# ## Two sizes, two kinds of error
#
# With $M = 1$, $\ell_t$ is the reward of a single state, and we are back at the shortcut. So $M$ cannot be
# just a matter of precision. Let us vary both sizes, and measure the *total variation* distance from the
# exact $\Psi_T$: the share of the probability that sits on the wrong histories.

# %%
listed = jax.device_get(histories)


def distance(cloud):
    rows = enumeration.history_index(listed, cloud.z, cloud.a)
    return np.abs(np.bincount(rows, cloud.v, minlength=len(psi)) - np.asarray(psi)).sum() / 2


Ns, Ms = [64, 256, 1024, 4096, 16384], [1, 4, 16, 64]
distances = [
    [np.mean([distance(nested_smc(N, M)[0]) for _ in range(max(2, 2048 // N))]) for N in Ns] for M in Ms
]

more_Ms = [1, 2, 4, 8, 16, 32, 64, 128]
excess = [(np.log(nested_smc(16384, M)[1]) - log_L) / eta for M in more_Ms]  # estimated B_η - exact B_η
pictures.errors(Ns, Ms, distances, more_Ms, excess)

# %% [markdown]
# **$N$ controls noise.** On the left, the error falls like $1/\sqrt{N}$ until it meets a floor.
#
# **$M$ controls bias.** The floor depends on $M$ alone. An inner filter gives $\ell$ plus an error, of some
# variance $c / M$. If that error is roughly Gaussian, the mean potential is too large by a factor
#
# $$
# \mathbb{E}[e^{\eta \cdot \text{error}}] \approx e^{\eta^2 c / 2M} .
# $$
#
# So $\mathcal{B}_\eta = \frac{1}{\eta} \log L_T$ is overestimated, by an amount of order
# $\eta / M$, as the right panel shows. The outer filter cannot tell a good history from one whose particles
# happen to flatter it. Luck is still rewarded, but there is less of it to be had. With stakes as high as
# tiger's, it takes many belief particles.
#
# ## The package's version
#
# `p3o_lite.nested` writes the same steps for *one* history particle, as a `FeynmanKac` model, and hands it to
# chapter 3's `particle_filter`. There are three differences. It keeps weights as logarithms. It resamples the
# histories systematically, and only when their effective sample size is under $0.75 N$. And it does not copy
# whole histories: it returns a `Trace`, a family tree. A *node* is one particle at one time, and holds only
# that step of the history. `ancestors` says which node is whose parent. For each time, `log_weights` holds
# $\log v$, and `log_increments` the log of that step's factor of $L_T$.
#
# To read a history out of a trace, start at its last node and follow the parents back. This is **ancestor
# tracing**, and the list of indices that it visits is a *lineage*.


# %%
def trace_back(ancestors):  # ancestors[t, n] is the parent, at time t, of node n at time t + 1
    lineages = [np.arange(ancestors.shape[1])]
    for parents in ancestors[::-1]:
        lineages.insert(0, parents[lineages[0]])
    return np.array(lineages)  # (T + 1, N)


# %% [markdown]
# None of those differences changes what is estimated. We compare at $M = 8$, where the bias is large: the two
# versions must be wrong in just the same way.

# %%
from p3o_lite.nested import sweep
from p3o_lite.smoothing import trace_ancestors

tiger_sweep = jax.jit(lambda key: sweep(key, target, history_particles=256, belief_particles=8))


def package_masses(key):
    trace = jax.device_get(tiger_sweep(key))
    actions = np.take_along_axis(trace.nodes.action, trace_back(trace.ancestors), axis=1)
    return np.exp(trace.log_increments.sum()) * plans(actions[1:].T, np.exp(trace.log_weights[-1]))


ours, our_error = mean_and_error([plan_masses(N=256, M=8) for _ in range(200)])
theirs, their_error = mean_and_error([package_masses(k) for k in jax.random.split(jax.random.key(1), 200)])
print("this chapter", np.round(ours / ours.sum(), 3))
print("the package ", np.round(theirs / theirs.sum(), 3))
assert np.all(np.abs(ours - theirs) < 4 * np.hypot(our_error, their_error))

trace = tiger_sweep(jax.random.key(2))
assert np.array_equal(trace_back(np.asarray(trace.ancestors)), trace_ancestors(trace, np.arange(256)))

# %% [markdown]
# (A node at time $t$ holds the action $a_{t-1}$ that led to it. Node 0 holds a placeholder, hence the
# `[1:]`.)
#
# ## The health of a sweep
#
# On a real problem there is no exact answer to compare with, but two things can always be watched: the outer
# filter's effective sample size, $1 / \sum_n (v_t^n)^2$, and its family tree.
#
# Take chapter 1's problem `linear`, where a mass starts near $x = 1$ and should be pushed to 0. Each of its
# 50 steps costs $x^2 / 2$, and a little for speed and effort. The policy, whose kind is also called
# `"linear"`, draws its push from a Gaussian with standard deviation `std`. Untrained, it pushes at random. We
# count the *founders*: the particles of time 0 that still have descendants at the end.

# %%
linear = make("linear")
pusher = Policy(linear, "linear")
params = pusher.init(jax.random.key(0), std=2.3)
linear_sweep = jax.jit(lambda key, eta: sweep(key, Target(linear, pusher, params, eta), 64, 32))

traces = {eta: jax.device_get(linear_sweep(jax.random.key(3), eta)) for eta in (0.001, 0.1, 3.0)}
lineages = {eta: trace_back(trace.ancestors) for eta, trace in traces.items()}
for temperature, trace in traces.items():
    founders = len(set(lineages[temperature][0]))
    print(f"η = {temperature:<5}: resampled {trace.resampled.sum():2} times; {founders:2} founders left")
pictures.health(traces, lineages)

# %% [markdown]
# At a tiny $\eta$ the weights stay even and nothing is resampled. The sweep is 64 independent rollouts, most
# of them poor.
#
# As $\eta$ grows, the effective sample size keeps sliding to the threshold, and each resampling restores it
# by cutting off the branches that stray. At $\eta = 3$, what survives goes to the origin and stays there.
# **The policy knows nothing, yet the surviving histories look skilful.** That is the raw material for
# learning.
#
# It has a price. On the right, the 64 final histories descend from only 4 founders,
# and share their early steps. The effective sample size gives no warning of this, since it forgets at every
# resampling. [Chapter 6](06_backward_sampling.ipynb) returns to it.
#
# ## Exercises
#
# **1. The bias, exactly.** Let $T = 1$. Find the limit, as $N \to \infty$, of the weight that a sweep with
# $M$ belief particles gives to opening a door. Check it against `nested_smc`.
#
# <details><summary>Answer</summary>
#
# An observation at the start or after an opening says nothing, so the inner weights stay even. Before
# resampling, each particle has the tiger behind the opened door with probability $\frac12$; say $k$ of them
# do. After resampling, each does with probability $k/M$, and contributes $-100/M$ or $10/M$ to $\ell_1$. So
# the mean potential of opening is
#
# $$
# G = \sum_{k=0}^M \binom{M}{k} 2^{-M}
# \left( \frac{k}{M} e^{-100 \eta / M} + \frac{M - k}{M} e^{10 \eta / M} \right)^M ,
# $$
#
# and the two doors together get the weight $2 G / (2 G + e^{-\eta})$. It goes from the shortcut's 75% at
# $M = 1$ towards the exact 2.4%.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
from math import comb

for M in (1, 4, 16, 64):
    each = [k / M * np.exp(-100 * eta / M) + (M - k) / M * np.exp(10 * eta / M) for k in range(M + 1)]
    G = sum(comb(M, k) / 2**M * each[k] ** M for k in range(M + 1))
    predicted = 2 * G / (2 * G + np.exp(-eta))
    clouds = [nested_smc(1024, M, T=1)[0] for _ in range(20)]
    measured, error = mean_and_error([cloud.v @ (cloud.a[:, 0] != LISTEN) for cloud in clouds])
    print(f"M = {M:2}: predicted {predicted:.3f}, measured {measured:.3f} ± {error:.3f}")
    assert abs(measured - predicted) < 4 * error
print(f"exact beliefs:    {2 * np.exp(-45 * eta) / (2 * np.exp(-45 * eta) + np.exp(-eta)):.3f}")

# %% [markdown]
# **2. Is the imagination biased too?** With $\eta = 0$ nothing is tilted. After two listens, a real tiger is
# heard on the same side twice with probability $0.85^2 + 0.15^2 = 0.745$. What do the imagined observations
# give with only $M = 2$? Guess first.
#
# <details><summary>Answer</summary>
#
# Exactly 0.745, at any $M$. Follow the particle that was picked to imagine $z_t$. Given $z_t$, Bayes' rule
# says that it was particle $m$ with probability $w_t^m$. The particle that imagines $z_{t+1}$ descends from a
# draw with those same probabilities. So the observations have the law that they would have if one and the
# same state had produced them all, which is a real episode.
#
# The same argument makes $\ell_t$ right on average, as chapter 2 saw. For a policy that looks only at the
# history, all of the bias comes from putting a noisy $\ell_t$ into an exponential.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
for M in (1, 2, 16):
    clouds = [nested_smc(2000, M, T=2, eta=0.0)[0] for _ in range(30)]
    heard = [cloud.z[np.all(cloud.a == LISTEN, axis=1)] for cloud in clouds]
    same, error = mean_and_error([np.mean(z[:, 1] == z[:, 2]) for z in heard])
    print(f"M = {M:2}: {same:.3f} ± {error:.3f}")
    assert abs(same - 0.745) < 4 * error

# %% [markdown]
# **3. The missing line.** Suppose that `initialise` did not weight the belief by $z_0$. Why would no check on
# tiger notice? In `linear`, $x_0$ has a standard deviation of 0.1, the sensor's variance is 0.001, and one
# step adds 0.0002 to the variance of $x$. What should the correlation of $z_0$ and $z_1$ be, and what would
# it be without that line?
#
# <details><summary>Answer</summary>
#
# Tiger's $z_0$ is a coin toss, so conditioning on it changes nothing. In `linear` the two observations share
# $x_0$, and their correlation is $0.01 / \sqrt{0.011 \times 0.0112} = 0.90$. Without the line, $z_1$ would
# come from a particle that is picked with no regard to $z_0$, and is the same one only once in $M$ times. The
# correlation would be about $0.90 / M$, and a policy would learn to ignore its first observation.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
z = np.array([linear_sweep(key, 0.0).nodes.observation for key in jax.random.split(jax.random.key(4), 20)])
correlation, error = mean_and_error([np.corrcoef(one[0, :, 0], one[1, :, 0])[0, 1] for one in z])
print(f"in the package's sweeps: {correlation:.2f} ± {error:.2f}")
assert abs(correlation - 0.01 / np.sqrt(0.011 * 0.0112)) < 4 * error

# %% [markdown]
# **Next:** [5. The policy gradient](05_policy_gradient.ipynb) turns these histories into a better policy.
