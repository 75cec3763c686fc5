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
# # 5. The policy gradient
#
# **You need** gradient descent, the objective $\mathcal{B}_\eta$ of [chapter 3](03_feynman_kac_model.ipynb),
# and the sweeps and ancestor tracing of [chapter 4](04_nested_smc.ipynb).
# **It runs** in about a minute. Every symbol is also on the [notation page](../docs/notation.md).
#
# We want the policy parameters $\phi$ that maximise
#
# $$
# \mathcal{B}_\eta(\phi) = \frac{1}{\eta} \log L_T
# = \frac{1}{\eta} \log \mathbb{E}_{p_\phi} \big[ e^{\eta S} \big],
# \qquad S = \sum_{t=1}^T \ell_t .
# $$
#
# A sweep estimates $L_T$, which the paper writes $p_\phi(\mathcal{O}_{1:T})$. The sweep is written in JAX,
# and JAX differentiates programs. **Can we just call `jax.grad` on it?**

# %%
import sys

import jax
import jax.numpy as jnp
import numpy as np

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import policy_gradient as pictures

from p3o_lite.feynman_kac import FeynmanKac, particle_filter
from p3o_lite.smoothing import paths_of, trace_ancestors

rng = np.random.default_rng(0)


def check(name, runs, exact):
    """The mean of independent runs must be within four standard errors of the exact answer."""
    runs = np.array(runs, float)
    mean, error = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    print(f"{name}: {mean.round(2)} ± {error.max():.3f}")
    assert np.all(np.abs(mean - exact) < 4 * error)


# %% [markdown]
# ## The obvious approach: differentiate the filter
#
# The difficulty has nothing to do with hidden states, so we begin without any. A raft starts 3 metres from a
# buoy, in plain view. It makes $T = 10$ strokes $a_t \sim \mathcal{N}(\phi, 1)$ (Gaussian, with mean $\phi$
# and variance 1), moves by $s_{t+1} = s_t + a_t$, and earns $\ell_t = -s_t^2 / 2$. The policy has one
# parameter, the mean stroke. With `threshold=1.0` the filter resamples at every step.

# %%
T, START = 10, 3.0


def raft(phi, eta):
    def stroke(key, particle, t):
        a = phi + jax.random.normal(key)
        return {"s": particle["s"] + a, "a": a}

    def log_potential(particle, t):
        return jnp.where(t > 0, -eta * particle["s"] ** 2 / 2, 0.0)

    return FeynmanKac(T, lambda key: {"s": jnp.array(START), "a": jnp.array(0.0)}, stroke, log_potential)


def estimated_objective(phi, eta, key, N):
    return particle_filter(key, raft(phi, eta), N, threshold=1.0).log_normaliser / eta


# %% [markdown]
# The positions $s_{1:T}$ are jointly Gaussian, with means $\mu_t = 3 + t \phi$ and covariances
# $\Sigma_{tk} = \min(t, k)$. So $\mathcal{B}_\eta$ is a Gaussian integral. You need not work it out; it is
# here to be the exact answer:
#
# $$
# \mathcal{B}_\eta = -\frac{1}{2\eta} \log \det (I + \eta \Sigma)
# -\frac12 \mu^\top (I + \eta \Sigma)^{-1} \mu .
# $$
#
# We compare it with the filter's estimate. `jax.value_and_grad` gives that and its gradient in one call.

# %%
times = np.arange(1, T + 1)


@jax.jit
def exact_objective(phi, eta):
    mu, widened = START + times * phi, np.eye(T) + eta * np.minimum.outer(times, times)
    return -jnp.linalg.slogdet(widened)[1] / (2 * eta) - mu @ jnp.linalg.solve(widened, mu) / 2


exact_gradient = jax.jit(jax.grad(exact_objective))
phi, eta, N = -0.2, 1.0, 512
keys = jax.random.split(jax.random.key(0), 100)

values, slopes = jax.jit(jax.vmap(lambda k: jax.value_and_grad(estimated_objective)(phi, eta, k, N)))(keys)
print(f"objective: exact {exact_objective(phi, eta):.2f}, estimated {values.mean():.2f}")
print(f"gradient:  exact {exact_gradient(phi, eta):.2f}, jax.grad {slopes.mean():+.2f}", end=" ")
print(f"± {slopes.std() / np.sqrt(len(keys)):.2f}")

# %% [markdown]
# The objective is right, and its gradient has **the wrong sign**. JAX raised no error, and the standard error
# says that this is not bad luck. To see what happened, fix the key and draw the estimate as a function of
# $\phi$, with few enough particles for the details to show.

# %%
phis = np.linspace(-0.7, 0.1, 1500)
one_key = jax.jit(jax.vmap(lambda phi: estimated_objective(phi, eta, keys[1], N=16)))(phis)
pictures.jagged(phis, one_key, jax.vmap(exact_objective, (0, None))(phis, eta))

# %% [markdown]
# The estimate is made of smooth pieces with jumps between them. Ancestors are integers. As $\phi$ moves they
# stay the same for a while, and then one of them switches. `jax.grad` reports the slope of the piece that it
# is on, which is the effect of $\phi$ *if the same particles survive*. The effect of $\phi$ on *which*
# particles survive is all in the jumps, and is lost. More particles make the jumps smaller, but also more
# frequent.
#
# With discrete actions, as in tiger, it is worse. Every piece is flat, and the gradient is zero.
#
# ## Fisher's identity
#
# So differentiate first, on paper, and sample afterwards. Write $h$ for a whole history, and $h_t$ for its
# part $(z_{0:t}, a_{0:t-1})$. Then $L_T = \int p_\phi(h) e^{\eta S(h)} dh$. Given the history, $S$ does not
# depend on $\phi$, because the belief does not. Since $\nabla p = p \nabla \log p$,
#
# $$
# \nabla_\phi \log L_T
# = \frac{\int \nabla_\phi p_\phi(h) e^{\eta S(h)} dh}{L_T}
# = \int \underbrace{\frac{p_\phi(h) e^{\eta S(h)}}{L_T}}_{\Psi_T(h)}
# \nabla_\phi \log p_\phi(h) dh .
# $$
#
# This is *Fisher's identity*. Now $\log p_\phi(h)$ is a sum of terms for the observations and terms for the
# actions, and only the actions' terms contain $\phi$. What remains is the paper's Proposition 2:
#
# $$
# \nabla_\phi \mathcal{B}_\eta = \frac{1}{\eta} \mathbb{E}_{\Psi_T}
# \Big[ \underbrace{\sum_{t=0}^{T-1} \nabla_\phi \log \pi_\phi(a_t \mid h_t)}_{\text{the score of } h} \Big].
# $$
#
# (*Score* is the statistician's word for the gradient of a log probability. It has nothing to do with
# reward.)
#
# In words: **sample histories that went well, and imitate them.** It is the gradient of supervised learning,
# with the sweep's survivors as the data. Nothing is differentiated but the policy: not the filter, not the
# simulator, not the reward.
#
# For the raft, $\log \pi_\phi(a) = -(a - \phi)^2 / 2$ plus a constant, so the score is $\sum_t (a_t - \phi)$.
# `paths_of` gathers the nodes along each lineage into a *path*.


# %%
@jax.jit
def raft_gradient(key, eta):
    trace = particle_filter(key, raft(phi, eta), N, threshold=1.0)
    paths = paths_of(trace.nodes, trace_ancestors(trace, jnp.arange(N)))  # axes (N, T + 1)
    scores = jnp.sum(paths["a"][:, 1:] - phi, axis=1)
    return jnp.exp(trace.log_weights[-1]) @ scores / eta


check("Fisher's identity", [raft_gradient(key, eta) for key in keys], exact_gradient(phi, eta))

# %% [markdown]
# The same filter now gives the right gradient.
#
# **The paper slips:** its training loop, Algorithm 1, averages the paths evenly, but a sweep leaves them
# weighted by $v_T$. Weight them, as here, or resample them first (exercise 1).
#
# ## For any policy, in a POMDP
#
# In general we let JAX find the score. A sweep's nodes record what the policy saw at each step (`percept`),
# and the action that it drew (`draw`). We replay the percepts through `policy.decide`, and add up the log
# probabilities of the draws. (If actions have bounds, the draw is the value before it was squashed between
# them.) The gradient is a pytree like `params`, and `ravel_pytree` lays it out as one vector.

# %%
from jax.flatten_util import ravel_pytree


def log_likelihood(params, policy, path):
    """Σ_t log π(a_t | h_t) along one path. The action a_t is stored in node t + 1."""

    def step(carry, inputs):
        percept, draw = inputs
        carry, distribution = policy.decide(params, carry, percept)
        return carry, distribution.log_prob(draw)

    percepts = jax.tree.map(lambda leaf: leaf[:-1], path.percept)  # nothing is decided at time T
    _, log_probs = jax.lax.scan(step, policy.start(), (percepts, path.draw[1:]))
    return log_probs.sum()


def weights_and_scores(target, trace):
    """v_T, with axes (N,), and each path's score as a flat vector, with axes (N, parameters)."""
    v = jnp.exp(trace.log_weights[-1])
    paths = paths_of(trace.nodes, trace_ancestors(trace, jnp.arange(len(v))))
    return v, jax.vmap(lambda path: flat(jax.grad(log_likelihood)(target.params, target.policy, path)))(paths)


def flat(pytree):
    return ravel_pytree(pytree)[0]


# %% [markdown]
# A policy that looks at belief particles needs no special care. Count the particles as part of the history
# $h$: they too are drawn by $f$ and $g$, with no $\phi$ in either. (The gradient is right, but chapter 7
# shows that the objective can then flatter the policy.)
#
# We test these lines on tiger, where enumeration gives $\log L_T$ as a smooth function of $\phi$, with no
# resampling in it, that `jax.grad` can safely differentiate. We take chapter 2's `"linear"` policy, and give
# its six parameters arbitrary values, so that no symmetry can hide a mistake.
#
# Beside our lines runs the package's `fisher_gradient`. It takes evenly weighted paths, which `draw_lineages`
# provides by resampling the last nodes. Both leave out the factor $1 / \eta$.

# %%
from p3o_lite import make
from p3o_lite.exact import enumeration
from p3o_lite.gradient import fisher_gradient
from p3o_lite.nested import Target, sweep
from p3o_lite.policies import Policy
from p3o_lite.smoothing import draw_lineages

tiger, histories = make("tiger", 3), enumeration.tiger_histories(3)
policy = Policy(tiger, "linear")
params = policy.init(keys[0])
params["network"]["output"] = {"bias": jnp.array([0.5, 0.0, -0.3]), "kernel": jnp.array([[0.2, 1.0, -0.4]])}
target = Target(tiger, policy, params, eta=0.03)


@jax.jit
def both_estimates(key):
    sweep_key, path_key = jax.random.split(key)
    trace = sweep(sweep_key, target, history_particles=256, belief_particles=256)
    v, scores = weights_and_scores(target, trace)
    paths = paths_of(trace.nodes, draw_lineages(path_key, target, trace))
    return v @ scores, flat(fisher_gradient(policy, params, paths))


exact = jax.jit(jax.grad(lambda p: enumeration.log_normaliser(histories, target._replace(params=p))))(params)
exact = np.array(flat(exact["network"]))
estimates = np.array([both_estimates(key) for key in keys[:30]])[..., -6:]  # the network's six parameters
print("exact       :", exact.round(2))
check("our lines   ", estimates[:, 0], exact)
check("the package ", estimates[:, 1], exact)

# %% [markdown]
# ## Beside REINFORCE: bias
#
# The classical policy gradient, *REINFORCE*, applies the same step $\nabla p = p \nabla \log p$ to the plain
# mean return $\mathcal{B}$:
#
# $$
# \nabla_\phi \mathcal{B} = \mathbb{E}_{p_\phi} \Big[ (S - c) \cdot \text{score} \Big].
# $$
#
# It samples ordinary rollouts and multiplies each score by its return, where P3O samples good rollouts and
# multiplies by nothing. The constant $c$ is a *baseline*. Any value will do, because a score has mean zero
# under $p_\phi$, and one near the mean return removes much of the noise.


# %%
def raft_reinforce():
    a = rng.normal(phi, 1, size=(N, T))
    returns = -np.sum((START + a.cumsum(axis=1)) ** 2, axis=1) / 2
    return (returns - returns.mean()) @ np.sum(a - phi, axis=1) / (N - 1)  # N - 1, as in a covariance


neutral = -np.sum(times * (START + times * phi))  # the exact gradient of B
reinforce_runs = [raft_reinforce() for _ in keys]
print(f"exact    : {neutral:.2f}")
check("REINFORCE", reinforce_runs, neutral)

etas = np.geomspace(0.001, 1, 7)
p3o_runs = [[raft_gradient(key, float(eta)) for key in keys] for eta in etas]
pictures.bias(etas, p3o_runs, reinforce_runs, exact_gradient=lambda eta: exact_gradient(phi, eta))

# %% [markdown]
# Each method follows its own exact gradient. P3O's "bias" is that it climbs another hill, $\mathcal{B}_\eta$.
# An optimist expects lucky strokes to bring the raft home anyway, and sees less need to change $\phi$. As
# $\eta \to 0$ the two gradients meet, but look at what happens to the error bars.
#
# There are two smaller biases, which more particles remove: chapter 4's, of order $1 / M$, and one of order
# $1 / N$ that comes from dividing the weights by their sum.
#
# ## Beside REINFORCE: variance
#
# The paper's case for P3O is that it has less variance, and the less the larger $\eta$ is. We repeat the
# experiment of its Figure 1: `linear`, an untrained policy whose actions have a standard deviation of 2.3,
# and $N = 128$. (We take $M = 32$, where the authors' code for this figure has 256.) With $\eta = 0$ a sweep
# is $N$ ordinary rollouts, which is what REINFORCE needs.

# %%
from p3o_lite.compilation import compiler_options
from p3o_lite.keys import new_key

linear = make("linear")
pusher = Policy(linear, "linear")
untrained = pusher.init(keys[0], std=2.3)


def linear_sweep(key, params, eta):
    target = Target(linear, pusher, params, eta)
    trace = sweep(key, target, history_particles=128, belief_particles=32)
    return *weights_and_scores(target, trace), trace


linear_sweep = jax.jit(linear_sweep, compiler_options=compiler_options())  # options for speed alone
sweep_keys = jax.random.split(new_key(0, linear), 48)  # and a faster kind of key

# %% [markdown]
# Either estimate is a mean of $N$ terms, one for each path. Its "variance" can mean two things, so we measure
# both, summed over the parameters.
#
# - **Within a sweep:** the spread of the $N$ terms around their own mean.
# - **Between sweeps:** the spread of that mean, from one independent sweep to the next. This is the noise
#   that the optimiser gets. If the paths were independent, it would be the first divided by $N$.
#
# An estimate of $\nabla \mathcal{B}_\eta$ has a further factor $1 / \eta$, and its variance $1 / \eta^2$. But
# a gradient that is merely *small* also has a small variance, and we just saw that $\nabla \mathcal{B}_\eta$
# shrinks as $\eta$ grows. So we add a measure that ignores scale: the mean cosine of the angle between two
# sweeps' estimates. It is 1 if they always point the same way, and 0 for pure noise.


# %%
def measure(terms, weights):
    """`terms` has axes (sweeps, N, parameters), and `weights` (sweeps, N)."""
    means = np.einsum("sn,snp->sp", weights, terms)
    within = np.einsum("sn,snp->s", weights, (terms - means[:, None]) ** 2).mean()
    between = np.var(means, axis=0, ddof=1).sum()
    directions = means / np.linalg.norm(means, axis=1, keepdims=True)
    return within, between, (directions @ directions.T)[np.triu_indices(len(means), 1)].mean()


def run_sweeps(eta):
    v, scores, traces = zip(*[linear_sweep(key, untrained, eta) for key in sweep_keys], strict=True)
    return np.array(v), np.array(scores), traces


p3o_measures = {}
for eta in (0.001, 0.01, 0.1, 1.0, 10.0):
    v, scores, _ = run_sweeps(eta)
    p3o_measures[eta] = measure(scores, v)

# %% [markdown]
# REINFORCE gets two entries. One is the paper's formula, which has no baseline. The other subtracts the mean
# return, as anyone would in practice.

# %%
v, scores, traces = run_sweeps(0.0)
returns = np.array([trace.nodes.reward for trace in traces]).sum(axis=1)[..., None]
centred = returns - returns.mean(axis=1, keepdims=True)
reinforce_measures = {"no baseline": measure(returns * scores, v), "baseline": measure(centred * scores, v)}

print(f"{'':24}{'within':>12}{'between':>12}{'between / η²':>14}{'cosine':>8}")
for eta, (within, between, cosine) in p3o_measures.items():
    print(f"P3O, η = {eta:<15}{within:12.0f}{between:12.1f}{between / eta**2:14.1f}{cosine:8.2f}")
for name, (within, between, cosine) in reinforce_measures.items():
    print(f"REINFORCE, {name:13}{within:12.0f}{between:12.1f}{'':14}{cosine:8.2f}")
pictures.variance(p3o_measures, reinforce_measures, N=128)

# %% [markdown]
# **Left.** Within a sweep the spread does fall as $\eta$ grows, from 157 to 75. But between sweeps it
# *rises*, from 1.3 to 12. The paths agree with one another because they have become copies of one another,
# and not because they are right.
#
# **Middle.** With the factor $1 / \eta^2$, the variance falls steeply, and is far under REINFORCE's for most
# $\eta$, as the paper says. At $\eta = 0.001$ it is above: in the limit P3O is REINFORCE plus a noise that
# grows without bound (exercise 2).
#
# **Right.** Nearly all of that fall is scale. In direction, P3O at its best $\eta$ is about as steady as
# REINFORCE: 0.80, against 0.83 with a baseline and 0.70 without. Our 48 sweeps can hardly tell these apart.
# On this problem, then, **we do not find that P3O gives a more reliable direction than a well-made
# REINFORCE.** The two climb different objectives, and that is the difference to keep in mind.
#
# **The paper slips:** Proposition 2 says "proportional to", and the constant is $1 / \eta$. On our
# reading of the authors' code (commit f700fc7), their variance figure leaves it out and shows the spread
# within a sweep: the falling line of our left panel.
#
# ## Algorithm 1
#
# We have all the parts. P3O is a loop: sweep, average the scores, step uphill. We run it on `linear`, with
# $\eta = 1$. We take the steps with Adam, from the library `optax`. Adam divides each step by the gradient's
# recent size, so the factor $1 / \eta$ can be dropped. A *learning rate*, the paper's $\alpha_k$, sets the
# length of step $k$. The four parameters are two *gains*, which multiply the belief's mean position and
# velocity, an offset, and the log of the actions' standard deviation.
#
# As it goes, we try the policy on true episodes. For that a `PolicyAgent` runs a belief filter and takes
# the policy's most likely action.

# %%
import optax

from p3o_lite.agent import PolicyAgent
from p3o_lite.evaluation import play


@jax.jit
def true_episodes(params):
    agent = PolicyAgent(pusher, params, particles=64)
    episodes = jax.vmap(lambda key: play(key, linear, agent))(jax.random.split(new_key(1, linear), 256))
    return episodes.rewards.sum(axis=1), episodes.states[..., 0]


# %%
SWEEPS = 200
vector, as_params = ravel_pytree(untrained)  # φ as one vector, and the way back
adam = optax.adam(optax.cosine_decay_schedule(0.3, SWEEPS))  # a rate that falls smoothly from 0.3 to 0
adam_state, adam_update, progress = adam.init(vector), jax.jit(adam.update), {}

for k, key in enumerate(jax.random.split(new_key(2, linear), SWEEPS + 1)):
    if k % 10 == 0:
        progress[k] = true_episodes(as_params(vector))
    if k % 50 == 0:
        print(f"sweep {k:3}: true return {progress[k][0].mean():6.2f}")

    v, scores, _ = linear_sweep(key, as_params(vector), 1.0)  # sample from Ψ_T: Algorithm 2
    gradient = v @ scores  # Fisher's identity
    step, adam_state = adam_update(-gradient, adam_state)  # optax goes downhill, hence the minus
    vector = vector + step

# %%
OPTIMUM = -2.2045  # of any policy: linear-quadratic-Gaussian control theory solves this problem exactly
assert progress[SWEEPS][0].mean() > 1.2 * OPTIMUM
pictures.learning(progress, OPTIMUM, shown=(0, 10, SWEEPS))

# %% [markdown]
# It learns. Ten sweeps bring the mass home, and the rest make it quick. No gradient of the dynamics or of the
# reward was ever taken.
#
# It ends a little short of the optimum, as we should expect: it maximises $\mathcal{B}_\eta$ and not
# $\mathcal{B}$, its gains cannot change with time, and its beliefs are made of particles.
#
# `p3o_lite.train(problem, algorithm="p3o")` is this loop, with two additions from the paper's appendix. It
# takes several steps for each sweep, on small batches of its paths. And it can subtract a *slew* penalty, on
# the change from one action to the next, from $\ell_t$.
#
# ## Exercises
#
# **1. Forget the weights.** Suppose that the raft is paid only at the last step, as light-dark nearly is.
# What gradient do you get by averaging the paths evenly, as Algorithm 1 is printed?
#
# <details><summary>Answer</summary>
#
# Zero, on average. Until the last step all potentials are 1, and after it nothing is resampled. So everything
# that the sweep knows about reward is in $v_T$. Without it the paths are ordinary rollouts, whose score has
# mean zero. With it we get the exact gradient, which for one Gaussian $s_T$ is $-T \mu_T / (1 + \eta T)$.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
a = rng.normal(-0.2, 1, size=(100, N, T))  # 100 sweeps at φ = -0.2, η = 1
scores, v = np.sum(a + 0.2, axis=2), np.exp(-((START + a.sum(axis=2)) ** 2) / 2)
check("even    ", scores.mean(axis=1), 0.0)
check("weighted", np.average(scores, axis=1, weights=v), -T * (START - 0.2 * T) / (1 + T))

# %% [markdown]
# **2. A baseline for P3O.** At a small $\eta$ nothing is resampled, and $v^n \propto e^{\eta S^n}$, where
# $S^n$ is the return of path $n$. Expand the estimate $\frac{1}{\eta} \sum_n v^n \text{score}^n$ to first
# order in $\eta$. Where does its variance come from, and how would you remove it?
#
# <details><summary>Answer</summary>
#
# With $\bar S$ for the mean return, $v^n \approx (1 + \eta (S^n - \bar S)) / N$. So the estimate is
#
# $$
# \frac{1}{\eta N} \sum_n \text{score}^n + \frac{1}{N} \sum_n (S^n - \bar S) \text{score}^n .
# $$
#
# The second term is REINFORCE with a baseline. The first has mean zero and a variance that grows as
# $1 / \eta^2$. It is pure noise, so subtract it: use the weights $v^n - 1/N$.
# [Chapter 8](08_beyond_the_paper.ipynb) takes this further.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
returns, small = -np.sum((START + a.cumsum(axis=2)) ** 2, axis=2) / 2, 0.001
v = np.exp(small * returns) / np.exp(small * returns).sum(axis=1, keepdims=True)
check("weights v      ", np.sum(v * scores, axis=1) / small, exact_gradient(-0.2, small))
check("weights v - 1/N", np.sum((v - 1 / N) * scores, axis=1) / small, exact_gradient(-0.2, small))

# %% [markdown]
# **3. Does the bias matter?** A gradient of the wrong size is harmless if it vanishes at the right place.
# Find the raft's best mean stroke under $\mathcal{B}_\eta$ for several $\eta$, and the mean return
# $\mathcal{B}$ that it really earns.
#
# <details><summary>Answer</summary>
#
# $\mathcal{B}_\eta$ is quadratic in $\phi$, so two gradients locate its top. The top does move: the optimist
# paddles more gently, and trusts luck for the rest. At $\eta = 1$ that lowers the mean return from −37.1 to
# −39.4. That is little for a raft, but it could be much more where luck can stand in for something costly,
# such as a trip to the light.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
for eta in (0.001, 0.1, 1.0, 10.0):
    best = exact_gradient(0.0, eta) / (exact_gradient(0.0, eta) - exact_gradient(1.0, eta))
    earned = -np.sum((START + times * best) ** 2 + times) / 2
    print(f"η = {eta:<6} best φ = {best:.2f}, mean return {earned:.1f}")

# %% [markdown]
# **Next:** [chapter 6](06_backward_sampling.ipynb) asks what is lost when the paths share their early steps,
# and whether it can be won back.
