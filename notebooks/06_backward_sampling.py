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
# # 6. Degeneracy and backward sampling
#
# **You need** the sweeps and family trees of [chapter 4](04_nested_smc.ipynb), and the gradient of
# [chapter 5](05_policy_gradient.ipynb).
# **It runs** in about a minute. Every symbol is also on the [notation page](../docs/notation.md).
#
# The gradient is an average over $N$ paths. But chapter 5 found it noisier than an average of $N$ independent
# paths would be, and chapter 4 saw the paths share their founders. **How many different paths does a sweep
# really give us?**

# %%
import sys
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import backward_sampling as pictures

import p3o_lite as p3o
from p3o_lite.compilation import compiler_options
from p3o_lite.keys import new_key
from p3o_lite.nested import Target, sweep
from p3o_lite.policies import Policy

rng = np.random.default_rng(0)

# %% [markdown]
# ## The obvious approach: follow the parents
#
# We put chapter 5's raft in a fog, for 100 steps. A current adds noise to each stroke, and the raft sees its
# position only roughly. This is also how you write a POMDP of your own: `transition` and `observe` draw from
# $f$ and $g$, the two `log_prob` functions give their log densities, and a `Box` holds the bounds of a
# real-valued action.

# %%
T, ETA, GAIN = 100, 1.0, -0.3


def foggy_raft(current):
    return p3o.POMDP(
        horizon=T,
        actions=p3o.Box(-np.inf, np.inf),
        initial=lambda key: jax.random.normal(key),
        transition=lambda key, s, a: s + a + current * jax.random.normal(key),
        transition_log_prob=lambda next_s, s, a: norm.logpdf(next_s, s + a, current),
        observe=lambda key, s: s + jax.random.normal(key),
        observation_log_prob=lambda z, s: norm.logpdf(z, s),
        reward=lambda s, a, t: -(s**2) / 2,
    )


# %% [markdown]
# The policy paddles gently towards the buoy: $a_t \sim \mathcal{N}(\phi \bar s_t, 1)$, where $\bar s_t$ is
# the belief's mean and the gain $\phi$ is $-0.3$. To begin with we take $M = 1$. Chapter 4 showed that this
# makes a poor belief, but the family tree is a matter of the outer filter, and we shall get an exact answer
# in return. `keep_beliefs` makes the trace store every node's belief particles, which we shall need.

# %%
raft = foggy_raft(current=1.0)
keys = jax.random.split(new_key(0, raft), 100)
params = Policy(raft, "linear").init(keys[0])
params["network"]["output"]["kernel"] = jnp.array([[GAIN]])


@partial(jax.jit, static_argnames=("N", "M"), compiler_options=compiler_options())
def compiled_sweep(key, N, M, current, eta):  # a new N or M compiles again; a new current or η does not
    problem = foggy_raft(current)
    return sweep(key, Target(problem, Policy(problem, "linear"), params, eta), N, M, keep_beliefs=True)


def run(key, N=64, M=1, current=1.0, eta=ETA):
    return jax.device_get(compiled_sweep(key, N, M, current, eta))  # a Trace of NumPy arrays


# %% [markdown]
# All the methods of this chapter build $N$ paths from the end to the start. They draw the last nodes by their
# weights $v_T$, and then ask a rule for each path's previous node. Ancestor tracing's rule is "take the
# parent".


# %%
def draw_by_weight(trace, t):
    """N nodes of time t, by their weights v_t."""
    v = np.exp(trace.log_weights[t].astype(float))
    return rng.choice(len(v), size=len(v), p=v / v.sum())


def walk_back(trace, rule, **settings):
    lineages = [draw_by_weight(trace, T)]
    for t in reversed(range(T)):
        lineages.insert(0, rule(trace, t, lineages[0], **settings))
    return np.array(lineages)  # (T + 1, N): the node of each path at each time


def tracing(trace, t, children):
    return trace.ancestors[t, children]


def distinct(lineages):
    return np.array([len(set(nodes)) for nodes in lineages])


# %%
counts = {}
for N in (64, 1024):
    counts[N] = np.mean([distinct(walk_back(run(key, N), tracing)) for key in keys[:10]], axis=0)
    print(f"N = {N:4}: {counts[N][0]:4.1f} different nodes at t = 0, or {counts[N][0] / N:.1%}")

trace = run(keys[0])
pictures.coalescence(trace, walk_back(trace, tracing), counts)

# %% [markdown]
# Going back in time the paths *coalesce*: once two of them meet, they never part. Of 64 paths, only two or
# three differ at the start. The gradient's terms for the early actions are an average over those few. This is
# **path degeneracy**.
#
# More particles are a dear remedy. With sixteen times as many, about the same small *share* survives. Yet the
# grey nodes were all simulated and paid for, and many of them were perfectly good. They just have no
# descendants left. Could they adopt some?
#
# ## Backward sampling
#
# Write $x_t$ for a node, with everything in it: belief particles, observation and action. Suppose that we
# have drawn a path's future $x_{t+1:T}$, and want a past for it. The right distribution is
#
# $$
# \Psi_T(x_{0:t} \mid x_{t+1:T}) \propto \Psi_T(x_{0:t}, x_{t+1:T})
# = \Psi_t(x_{0:t}) \cdot \frac{\Psi_T(x_{0:t}, x_{t+1:T})}{\Psi_t(x_{0:t})} .
# $$
#
# We have a sample of the first factor: *all* $N$ nodes of time $t$, with their weights $v_t^n$. The second
# factor is the product of the kernels and potentials after $t$. So we may pick any node $n$ as the ancestor,
# with a probability $\tilde w_t^n$ in proportion to $v_t^n$ times that product. Factors that are the same for
# every $n$ cancel. Which are not?
#
# | Factor | Does it depend on the candidate $n$? |
# |---|---|
# | the action $a_t$ | yes: the policy looked at $n$ |
# | the next belief particles $s_{t+1}^{1:M}$ | yes: they must have come from those of $n$ |
# | $z_{t+1}$, $\ell_{t+1}$, and all later particles | no: they follow from $s_{t+1}^{1:M}$ and the actions |
# | later actions | only if the policy remembers the history. Ours does not |
#
# Each new belief particle chose a parent $k$ with probability $w_t^{nk}$, independently, and moved by $f$.
# Summing over its choice, and multiplying over the particles, gives the density
# $p(s_{t+1}^{1:M} \mid s_t^{1:M}, a_t)$. So $\tilde w_t^n \propto v_t^n \cdot \text{link}(n)$, where the
# *link* from candidate $n$ to our path is
#
# $$
# \text{link}(n) = \pi_\phi(a_t \mid h_t^n)
# \prod_{m=1}^M \sum_{k=1}^M w_t^{nk} f(s_{t+1}^m \mid s_t^{nk}, a_t).
# $$


# %%
def log_link(trace, t, candidates, children, current):
    """Up to a constant. `candidates` and `children` are arrays of indices that broadcast together."""
    particles, log_w = trace.nodes.belief
    s, w = particles[t, candidates], np.exp(log_w[t, candidates])  # axes (..., k)
    next_s, a = particles[t + 1, children], trace.nodes.action[t + 1, children]  # (..., m) and (...)
    log_policy = -((a - GAIN * np.sum(w * s, axis=-1)) ** 2) / 2
    noise = (next_s - a[..., None])[..., :, None] - s[..., None, :]  # (..., m, k)
    mixture = np.sum(w[..., None, :] * np.exp(-((noise / current) ** 2) / 2), axis=-1)
    return log_policy + np.log(mixture + 1e-30).sum(axis=-1)


# %% [markdown]
# The backward rule weighs every candidate, and draws one.


# %%
def draw(log_weights):
    """One index for each row, with probabilities in proportion to exp(log_weights)."""
    running = np.cumsum(np.exp(log_weights - log_weights.max(axis=-1, keepdims=True)), axis=-1, dtype=float)
    return np.sum(running < rng.random((len(running), 1)) * running[:, -1:], axis=-1)


def backward(trace, t, children, current=1.0):
    everyone = np.arange(len(children))
    links = log_link(trace, t, everyone[None, :], children[:, None], current)  # (paths, candidates)
    return draw(trace.log_weights[t] + links)


# %% [markdown]
# ### A cheaper sampler
#
# That weighs $N$ candidates for each of $N$ paths, at $M^2$ a link. There is a way to weigh only two. The
# traced parent is already a valid draw. So propose one rival, by the weights $v_t$, and switch to it with
# probability
#
# $$
# \min \Big( 1, \frac{\text{link}(\text{rival})}{\text{link}(\text{parent})} \Big).
# $$
#
# Why is the result still a valid draw? We start at $i$ with a chance in proportion to
# $v^i \, \text{link}(i)$, and propose $j$ with the chance $v^j$. So the chance of starting at $i$ and
# switching to $j$ is in proportion to $v^i v^j \min(\text{link}(i), \text{link}(j))$, which is also the
# chance of the reverse. The flows balance, and the distribution stays as it was. This is one
# *Metropolis-Hastings* step, the basic move of Markov chain Monte Carlo (MCMC).


# %%
def backward_mcmc(trace, t, children, current=1.0):
    parents, rivals = trace.ancestors[t, children], draw_by_weight(trace, t)
    log_ratio = log_link(trace, t, rivals, children, current) - log_link(trace, t, parents, children, current)
    return np.where(np.log(rng.random(len(children))) < log_ratio, rivals, parents)


RULES = {"tracing": tracing, "backward": backward, "backward MCMC": backward_mcmc}
pictures.three_rules(trace, {name: walk_back(trace, rule) for name, rule in RULES.items()})

# %% [markdown]
# One sweep, read in three ways. Nothing new was simulated, yet the backward paths stay diverse all the way to
# the start.
#
# ## Is it right, and does it help?
#
# Diverse is not the same as correct. With $M = 1$ the positions are jointly Gaussian, so chapter 5's formula
# gives $\log L_T$, here with $\mu = 0$, and `jax.grad` gives its exact gradient in the gain. We hold each
# rule against it, over 100 sweeps.


# %%
def exact_log_normaliser(gain):
    lags = np.subtract.outer(np.arange(1, T + 1), np.arange(T + 1))
    # s_t adds up s_0 (variance 1) and each step's noise (variance 2), shrunk by 1 + gain at every step.
    effects = (lags >= 0) * (1 + gain) ** np.maximum(lags, 0) * np.sqrt([1] + [2] * T)
    return -jnp.linalg.slogdet(np.eye(T) + ETA * effects @ effects.T)[1] / 2


exact = float(jax.jit(jax.grad(exact_log_normaliser))(GAIN))


def score_terms(trace, lineages):
    """For each t, the paths' mean of ∇ log π(a_t | h_t) = (a_t - φ s̄_t) s̄_t."""
    means = np.take_along_axis(trace.nodes.percept.values[..., 0], lineages, axis=1)[:-1]  # s̄_t
    actions = np.take_along_axis(trace.nodes.action, lineages, axis=1)[1:]
    return np.mean((actions - GAIN * means) * means, axis=1)


traces = [run(key) for key in keys]
terms = {
    name: np.array([score_terms(one, walk_back(one, rule)) for one in traces]) for name, rule in RULES.items()
}

print(f"{'exact':14} {exact:.1f}")
for name in RULES:
    gradients = terms[name].sum(axis=1)
    error = gradients.std(ddof=1) / np.sqrt(len(gradients))
    print(f"{name:14} {gradients.mean():.1f} ± {error:.1f}, variance between sweeps {gradients.var():.1f}")
    assert abs(gradients.mean() - exact) < 4 * error
pictures.noise_by_step(terms)

# %% [markdown]
# All three agree with the exact gradient, and **backward sampling cuts its variance tenfold or more**, from
# 13.4 to 0.9, or to 1.3 by the cheap sampler. The picture shows where. At the last step the three are alike.
# Going back, tracing gets ever noisier as its paths merge, and the backward samplers do not.
#
# ## The package's version
#
# `smoothing.sample_backward` does the same for any problem that has a `transition_log_prob`, and any policy.
# We compare on one sweep with $M = 4$, so that the inner weights matter too. Besides the gradient we compare
# the **share of links rewired**: how often a path takes an ancestor other than its node's parent.

# %%
from p3o_lite.smoothing import sample_backward, share_rewired


def summary(trace, lineages):
    rewired = np.take_along_axis(trace.ancestors, lineages[1:], axis=1) != lineages[:-1]
    return rewired.mean(), score_terms(trace, lineages).sum()


trace, target = run(keys[0], M=4), Target(raft, Policy(raft, "linear"), params, ETA)
for name, mcmc in [("backward", False), ("backward MCMC", True)]:
    sample = jax.jit(lambda key, trace, ends, mcmc=mcmc: sample_backward(key, target, trace, ends, mcmc))
    ours = np.array([summary(trace, walk_back(trace, RULES[name])) for _ in range(10)])
    drawn = [np.array(sample(key, trace, draw_by_weight(trace, T))) for key in keys[:10]]
    theirs = np.array([summary(trace, lineages) for lineages in drawn])
    for whose, (share, gradient) in [("ours", ours.mean(0)), ("the package's", theirs.mean(0))]:
        print(f"{name:14}{whose:14} {share:.0%} rewired, gradient {gradient:.1f}")
    assert np.all(np.abs(ours.mean(0) - theirs.mean(0)) < 4 * np.sqrt((ours.var(0) + theirs.var(0)) / 9))

# %% [markdown]
# ## When it changes nothing
#
# The raft was kind to us. To adopt a child, a candidate must explain *all $M$* of its belief particles about
# as well as its parent does. That gets harder as $M$ grows, since the link has $M$ factors. It gets harder as
# the motion gets less noisy, since each particle then sits right where its own parent put it.

# %%
Ms, currents = (1, 4, 32), (1.0, 0.3, 0.1, 0.03, 0.01, 0.003)
rewired = np.zeros((len(Ms), len(currents)))
for i, j in np.ndindex(rewired.shape):
    trace = run(keys[0], M=Ms[i], current=currents[j])
    rewired[i, j], _ = summary(trace, walk_back(trace, backward_mcmc, current=currents[j]))
pictures.rewiring(Ms, currents, rewired)

# %% [markdown]
# With $M = 32$ and little noise, next to nothing is rewired. And this is in one dimension. Light-dark's state
# has four, and its positions move with a noise of 0.01 in a belief whose width starts at 1. We run the
# package's three methods on it, with an untrained policy and the paper's $M = 32$ and $\eta = 0.2$, and time
# them. (`lower` and `compile` do the compiling before the clock starts. JAX computes in the background, so
# `block_until_ready` waits for the result.)

# %%
from p3o_lite.smoothing import draw_lineages


def timed(function, *arguments):
    compiled = jax.jit(function, compiler_options=compiler_options()).lower(*arguments).compile()
    jax.block_until_ready(compiled(*arguments))  # the first call is slow
    started = time.perf_counter()
    return jax.block_until_ready(compiled(*arguments)), time.perf_counter() - started


light_dark = p3o.make("light-dark")
policy = Policy(light_dark, "linear")
target = Target(light_dark, policy, policy.init(keys[0]), eta=0.2)

trace, seconds = timed(lambda key: sweep(key, target, 64, 32, keep_beliefs=True), keys[0])
print(f"{'the sweep':14}{1000 * seconds:7.1f} ms")
for smoother in ("tracing", "backward-mcmc", "backward"):
    lineages, seconds = timed(lambda k, trace, s=smoother: draw_lineages(k, target, trace, s), keys[1], trace)
    links = trace.ancestors.size
    changed = round(float(share_rewired(trace, lineages)) * links)
    print(f"{smoother:14}{1000 * seconds:7.1f} ms, {changed} of {links} links rewired")

# %% [markdown]
# **Not one ancestor changes.** Both samplers spend their time to return the very paths that tracing gives for
# free. Here is how that time grows:
#
# | For $N$ paths | Cost | With a policy that remembers, add |
# |---|---|---|
# | the sweep itself | $N M T$ | |
# | ancestor tracing | $N T$ | |
# | backward MCMC | $N M^2 T$ | $N T^2$ |
# | backward | $N^2 M^2 T$ | $N^2 T^2$ |
#
# The last column is for the later actions: with a new past, the policy must be replayed to the end of the
# path.
#
# So backward sampling pays when the horizon is long, the motion is noisy, and the state and $M$ are small.
# The paper offers it as the cure for degeneracy, and warns of its cost. We would add that it may not act at
# all. Before you pay for it, look at `share_rewired`; a training run with `smoother="backward-mcmc"` reports
# it in its curve, as `rewired`.
#
# **The paper slips:** its link holds for Algorithm 2 as printed, but not for every variant. It needs
# multinomial resampling of the belief at every step (exercise 3), and a slew penalty, which ties each
# action to the one before, adds a factor. The package includes that factor.
#
# ## Exercises
#
# **1. Turn down η.** The paper's advice for long horizons is to tune $\eta$ instead. How many of the raft's
# 64 paths differ at $t = 0$, for $\eta$ from 1 down to 0.001? What is the catch?
#
# <details><summary>Answer</summary>
#
# A smaller $\eta$ keeps the weights even, so the sweep resamples less and more founders survive. (Some are
# lost even with no resampling, when we draw the last nodes.) There are two catches, both from chapter 5. The
# objective changes with $\eta$. And as the weights become even, the gradient's signal sinks under its noise.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
for eta in (1.0, 0.1, 0.01, 0.001):
    some = [run(key, eta=eta) for key in keys[:10]]
    founders = np.mean([distinct(walk_back(one, tracing))[0] for one in some])
    resamplings = np.mean([one.resampled.sum() for one in some])
    print(f"η = {eta:<6} {resamplings:5.1f} resamplings, {founders:4.1f} different nodes at t = 0")

# %% [markdown]
# **2. Spend the time on particles.** Instead of rereading a sweep, we could run a bigger one. How does plain
# tracing with $N = 1024$ compare with backward sampling at $N = 64$? What does the table of costs then advise
# when $M = 32$?
#
# <details><summary>Answer</summary>
#
# It does about as well: 1.5, against 1.3 for MCMC. The share of paths that survive does not grow with $N$,
# but their number does. So even on the raft, backward sampling was worth only about sixteen times the
# particles. With $M = 32$, the MCMC sampler evaluates $f$ 64 times (two links) for each transition that the
# sweep simulated. Unless simulating is much dearer than evaluating $f$, more particles are the better buy.
# They also search more widely, which no rereading of an old sweep can do.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
large = [score_terms(one, walk_back(one, tracing)).sum() for one in (run(key, N=1024) for key in keys[:40])]
print(f"{'tracing':14} N = 1024: variance {np.var(large):4.1f}")
for name, each in terms.items():
    print(f"{name:14} N =   64: variance {each.sum(axis=1).var():4.1f}")

# %% [markdown]
# **3. Why multinomial?** A belief has two particles of equal weight, far apart. According to the link's
# formula, how likely is it that both new particles descend from the same one? How likely is it under
# systematic resampling?
#
# <details><summary>Answer</summary>
#
# The formula is a product over $m$, so it takes the two choices to be independent, and says one half.
# Systematic resampling gives each particle exactly one child, so the truth is zero. The sampler would accept
# ancestors that could not have produced the path. That is why `sweep` resamples beliefs multinomially by
# default, although it is noisier.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
from p3o_lite.resampling import RESAMPLERS

for name, resampler in RESAMPLERS.items():
    parents = jax.jit(jax.vmap(resampler, (0, None)))(jax.random.split(keys[0], 10_000), jnp.zeros(2))
    print(f"{name:12} both from one particle: {np.mean(parents[:, 0] == parents[:, 1]):.2f}")

# %% [markdown]
# **Next:** our policies so far were linear. [Chapter 7](07_history_or_belief.ipynb) gives them a network, and
# asks what it should look at.
