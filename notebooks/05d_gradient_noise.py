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
# # 5d. How noisy is the gradient?
#
# **You need** Fisher's identity from [chapter 5](05_policy_gradient.ipynb), and the JAX of
# [chapter 5b](05b_from_numpy_to_jax.ipynb). **It takes** about 35 minutes to read, and half a minute to run.
#
# P3O works. But there is a much older way to get a policy's gradient, with no outer filter at all. The paper
# says that P3O's estimate has less variance. **Is that so, and what does it cost?**

# %%
try:
    import p3o_lite as p3o
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "This chapter needs p3o-lite. Get a copy of its repository, run `%pip install path/to/the/copy` "
        "in a new cell, and restart the kernel."
    ) from None

# %% tags=["setup"]
import numpy as np
from pictures import policy_gradient as pictures
from scipy.special import softmax

rng = np.random.default_rng(0)

# %% [markdown]
# ## REINFORCE
#
# Chapter 5 applied $\nabla p = p \, \nabla \log p$ to $L_T$. Apply it to the plain mean return
# $\mathcal{B} = \int p_\phi(h) \, S(h) \, dh$ instead, and you get *REINFORCE*:
#
# $$\nabla \mathcal{B} = \mathbb{E}_{p_\phi} \big[ S \cdot \text{score} \big].$$
#
# Here a history's score is the sum of its actions' scores. REINFORCE samples ordinary rollouts, and
# multiplies each score by its return. P3O samples good rollouts, and multiplies by nothing.
#
# As it stands, the formula is needlessly noisy. Say that there are two rollouts, equally likely. One has the
# score $+1$ and earns $-99$. The other has the score $-1$ and earns $-101$. Their terms are $-99$ and $+101$:
# two large numbers whose mean, the gradient, is 1. Measure the returns from $-100$ instead, and the terms are
# $1$ and $1$. The mean is the same, and the noise is gone.
#
# The number that we subtract is a **baseline**. Any constant leaves the mean alone, because scores average to
# zero under the policy. (Statisticians call such a term a *control variate*.) We use the rollouts' own mean
# return $\bar S$. What is left, $S^n - \bar S$, is the rollout's *advantage*. The estimate is then a sample
# covariance, and like any other it divides by $N - 1$:
#
# $$\nabla \mathcal{B} \approx \frac{1}{N - 1} \sum_{n=1}^N (S^n - \bar S) \, \text{score}^n .$$


# %%
def reinforce(returns, scores):
    """The estimate of ∇B, with a baseline, from N returns and N scores (numbers, or rows of numbers)."""
    ### BEGIN SOLUTION
    advantages = returns - returns.mean()
    return advantages @ scores / (len(returns) - 1)
    ### END SOLUTION


# %% tags=["check"]
returns, scores = np.array([1.0, 2.0, 6.0]), np.array([[1.0, 0.0], [0.0, 1.0], [2.0, 1.0]])
answer = reinforce(returns, scores)
assert np.shape(answer) == (2,), "The gradient has one entry for each parameter."
assert np.allclose(answer, reinforce(returns + 100, scores)), "A gift to every rollout must change nothing."
assert np.allclose(answer, [2, 1]), "Sum (return - mean return) times score, and divide by N - 1."

# %% [markdown]
# ## Two hills
#
# We try both methods on chapter 5's raft, at $\phi = -0.2$, where we know the answer. A stroke's score is its
# noise, $a_t - \phi$. For P3O, each particle carries the sum of its scores along, which comes to the same as
# tracing its path afterwards. As in chapter 4b, we resample only when the weights have become uneven.

# %%
PHI, N = -0.2, 512


def raft_rollouts():
    """N returns, and N scores."""
    noise = rng.normal(size=(N, 10))
    positions = 3 + np.cumsum(PHI + noise, axis=1)
    return -np.sum(positions**2, axis=1) / 2, noise.sum(axis=1)


def raft_p3o(eta):
    """An estimate of ∇B_η."""
    s, scores, v = np.full(N, 3.0), np.zeros(N), np.full(N, 1 / N)
    for _ in range(10):
        if 1 / np.sum(v**2) < 0.75 * N:
            parents = np.searchsorted(np.cumsum(v), (rng.random() + np.arange(N)) / N)
            s, scores, v = s[parents], scores[parents], np.full(N, 1 / N)
        noise = rng.normal(size=N)
        s, scores = s + PHI + noise, scores + noise
        v = softmax(np.log(v) - eta * s**2 / 2)
    return v @ scores / eta


def exact_gradient(eta):  # chapter 5's formula. At η = 0 it gives ∇B
    t = np.arange(1, 11)
    return -t @ np.linalg.solve(np.eye(10) + eta * np.minimum.outer(t, t), 3 + t * PHI)


# %% alt="The gradient against η. P3O's estimates follow the exact gradient of the tilted objective, which shrinks as η grows, and their error bars shrink too. REINFORCE's is a level band, which they meet at a tiny η."
reinforce_runs = [reinforce(*raft_rollouts()) for _ in range(100)]
assert abs(np.mean(reinforce_runs) - exact_gradient(0)) < 4 * np.std(reinforce_runs) / np.sqrt(100)

etas = np.geomspace(0.001, 1, 7)
p3o_runs = [[raft_p3o(eta) for _ in range(100)] for eta in etas]
pictures.bias(etas, p3o_runs, reinforce_runs, exact_gradient)

# %% [markdown]
# Each method follows its own exact gradient. What the paper calls P3O's bias is that it climbs another hill,
# $\mathcal{B}_\eta$. A risk-seeking raft counts on lucky strokes to bring it home, and sees less need to
# change $\phi$. As $\eta \to 0$ the two gradients meet, but P3O's error bars grow.
#
# At a large $\eta$ its error bars vanish. But so does the gradient itself. So what should we call noise?
#
# ## Three things that "variance" can mean
#
# Either estimate is a weighted mean of $N$ terms, one for each path. For P3O a term is the path's score, and
# for REINFORCE it is the score times $S^n - \bar S$. Take two tiny sweeps with one parameter. In the first,
# both terms are 1. In the second, both are 5.
#
# - **Within a sweep**, the terms spread around their own mean. Here that variance is 0.
# - **Between sweeps**, the mean itself varies: it was 1, and then 5. The sample variance is 8. This is the
#   noise that training suffers. If the paths were independent, it would be the first variance over $N$.
# - **In direction**, the two agree perfectly: both say "raise $\phi$". Dividing an estimate by 10 divides
#   both variances by 100, and a larger learning rate would undo it. So we want a measure that ignores size
#   too. We take the *cosine* of the angle between two sweeps' estimates. It is 1 if they point the same way,
#   and 0, on average, for pure noise.


# %%
def variances(terms, weights):
    """The variance within a sweep (weighted, and averaged over the sweeps), and that between sweeps.

    terms has the shape (sweeps, N, parameters), and weights (sweeps, N). Both results are summed over the
    parameters. The second is a sample variance (ddof=1) of the sweeps' weighted means.
    """
    ### BEGIN SOLUTION
    estimates = np.sum(weights[..., None] * terms, axis=1)
    squares = np.sum((terms - estimates[:, None]) ** 2, axis=2)
    within = np.sum(weights * squares, axis=1).mean()
    return within, np.var(estimates, axis=0, ddof=1).sum()
    ### END SOLUTION


# %% tags=["check"]
within, between = variances(np.array([[[1.0], [1.0]], [[5.0], [5.0]]]), np.full((2, 2), 0.5))
assert np.isclose(within, 0), "Measure each term from the mean of its own sweep."
assert np.isclose(between, 8), "Between sweeps, take the sample variance of the means, with ddof=1."
uneven = variances(np.array([[[0.0, 0.0], [4.0, 4.0]]] * 2), np.array([[0.75, 0.25], [0.25, 0.75]]))
assert np.allclose(uneven, (6, 4)), "Use the weights for the mean and the spread, and sum over parameters."


# %%
def mean_cosine(terms, weights):
    estimates = np.sum(weights[..., None] * terms, axis=1)
    directions = estimates / np.linalg.norm(estimates, axis=1, keepdims=True)
    cosines = directions @ directions.T  # of every sweep with every other, and with itself
    return cosines[~np.eye(len(cosines), dtype=bool)].mean()


def measure(terms, weights):
    return *variances(terms, weights), mean_cosine(terms, weights)


# %% [markdown]
# ## The paper's experiment
#
# Its Figure 1 uses `linear`, an untrained policy whose noise has a standard deviation of 2.3, and $N = 128$.
# We take $M = 32$. We need hundreds of sweeps, so we use the package's `sweep`, which is chapter 4b's in JAX.
# It takes a `Target`, which bundles all that defines $\Psi_T$: the problem, the policy, its parameters and
# $\eta$. It also takes the belief filter, here `Bootstrap`, which is chapter 1b's. The package's `"linear"`
# policy has four parameters: two gains, an offset, and $\log \sigma$.

# %%
import jax
from jax.flatten_util import ravel_pytree

from p3o_lite.backend import compiler_options, new_key
from p3o_lite.belief import Bootstrap
from p3o_lite.gradient import action_log_probs
from p3o_lite.nested import Target, sweep
from p3o_lite.policies import make_policy
from p3o_lite.smoothing import paths_of, trace_ancestors

linear = p3o.make("linear")
policy = make_policy(linear, "linear")
params = policy.init(jax.random.key(0), std=2.3)
phi, as_params = ravel_pytree(params)  # the parameters as one vector, and the way back

# %% [markdown]
# `trace_ancestors` and `paths_of` are our `trace_back` and `along`. We want each path's own score, so in
# place of `jax.grad`, which differentiates one number, we use `jax.jacfwd`, which differentiates $N$.


# %%
def one_sweep(key, eta):
    """Each path's weight, score and return."""
    trace = sweep(key, Target(linear, policy, params, eta), Bootstrap(linear, 32), history_particles=128)
    paths = paths_of(trace.nodes, trace_ancestors(trace, np.arange(128)))
    scores = jax.jacfwd(lambda phi: action_log_probs(policy, as_params(phi), paths).sum(axis=1))(phi)
    return jax.nn.softmax(trace.log_weights[-1]), scores, paths.reward.sum(axis=1)


compiled = jax.jit(one_sweep, compiler_options=compiler_options())  # options for speed alone,
keys = jax.random.split(new_key(1, linear), 48)  # and a faster kind of key


def many_sweeps(eta):
    results = [compiled(key, eta) for key in keys]
    return [np.array(each) for each in zip(*results, strict=True)]


# %%
p3o_measures = {}
for eta in (0.001, 0.01, 0.1, 1.0, 10.0):
    v, scores, _ = many_sweeps(eta)
    p3o_measures[eta] = measure(scores, v)

# %% [markdown]
# With $\eta = 0$ a sweep is $N$ ordinary rollouts, which is what REINFORCE needs. It gets two entries: the
# paper's formula, which has no baseline, and the one that anyone would use.

# %%
v, scores, returns = many_sweeps(0.0)
advantages = returns - returns.mean(axis=1, keepdims=True)
reinforce_measures = {
    "no baseline": measure(returns[..., None] * scores, v),
    "baseline": measure(advantages[..., None] * scores, v),
}

# %% alt="Three panels against η. The variance between sweeps rises while that within a sweep falls. Divided by η squared, it falls far under REINFORCE's. In direction, P3O is at best about as steady as REINFORCE."
print(f"{'':24}{'within / N':>12}{'between':>10}{'between / η²':>14}{'cosine':>8}")
for eta, (within, between, cosine) in p3o_measures.items():
    print(f"P3O, η = {eta:<15}{within / 128:12.1f}{between:10.1f}{between / eta**2:14.1f}{cosine:8.2f}")
for name, (within, between, cosine) in reinforce_measures.items():
    print(f"REINFORCE, {name:13}{within / 128:12.0f}{between:10.0f}{'':14}{cosine:8.2f}")
pictures.variance(p3o_measures, reinforce_measures, N=128)

# %% [markdown]
# Each row rests on 48 sweeps, so a variance may be off by a fifth, and a small gap between two cosines means
# little.
#
# **Left: the first two columns.** At a tiny $\eta$ the paths are independent, and the two curves start
# together, not far from 1. As $\eta$ grows, the variance within a sweep falls by about half. But between
# sweeps it *rises* many times over. The paths agree with one another because they have become copies of one
# another, and not because they are right. This is chapter 4b's path degeneracy.
#
# **Middle: the third column.** An estimate of $\nabla \mathcal{B}_\eta$ has a further factor $1 / \eta$, and
# so its variance has $1 / \eta^2$. Now the variance falls steeply, and for most $\eta$ it is far under
# REINFORCE's, as the paper says. At $\eta = 0.001$ it is above (exercise 1).
#
# **Right: the last column.** Nearly all of that fall is only the estimate shrinking. In direction, P3O at its
# best $\eta$ is about as steady as REINFORCE with a baseline, or a little less so. For this policy on this
# problem, then, **we do not find that P3O gives a more reliable direction than a well-made REINFORCE.** The
# two climb different hills, and resampling can find paths that no ordinary rollout takes, as on the
# capstone's causeway. (At $\eta = 10$ the direction is steady despite the degeneracy, since the signal has
# grown too.) [Chapter 10](10_lqg.ipynb) repeats the comparison as the paper makes it, without $\log \sigma$.
#
# The baseline helps less here than with our two rollouts. It removes only what the returns have in common,
# and here they differ widely.
#
# ## Summary
#
# - REINFORCE multiplies the scores of ordinary rollouts by their returns. A baseline removes some of its
#   noise, and leaves its mean alone.
# - P3O estimates the gradient of another objective, $\mathcal{B}_\eta$.
# - Judge a gradient between independent sweeps, and by a measure that ignores its size.
# - At a tiny $\eta$ the signal drowns. At a large one the paths degenerate, and a sweep is worth only a few.
#
# ## Exercises
#
# **1. A baseline for P3O.** At a small $\eta$ nothing is resampled, and $v^n \propto e^{\eta S^n}$. Expand
# the estimate $\frac{1}{\eta} \sum_n v^n \, \text{score}^n$ to first order in $\eta$. Where does its variance
# come from, and how would you remove it?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# To first order, $v^n = (1 + \eta (S^n - \bar S)) / N$. So the estimate is
#
# $$
# \begin{aligned}
# &\frac{1}{\eta N} \sum_n \text{score}^n \cr
# &+ \frac{1}{N} \sum_n (S^n - \bar S) \, \text{score}^n .
# \end{aligned}
# $$
#
# The second term is REINFORCE with a baseline. The first has mean zero, and a variance that grows as
# $1 / \eta^2$. It is pure noise, so subtract it: use the weights $v^n - 1/N$.
# [Chapter 8](08_beyond_the_paper.ipynb) learns a better baseline.
#
# ```python
# runs = [raft_rollouts() for _ in range(200)]
# plain = [softmax(0.001 * returns) @ scores / 0.001 for returns, scores in runs]
# mended = [(softmax(0.001 * returns) - 1 / N) @ scores / 0.001 for returns, scores in runs]
# assert abs(np.mean(mended) - exact_gradient(0.001)) < 4 * np.std(mended) / np.sqrt(200)
# assert np.std(mended) < np.std(plain) / 5
# ```
#
# </details>

# %% [markdown]
# **2. What are the paths worth?** For independent paths, the variance between sweeps is the variance within
# a sweep over $N$. Turn that round, to say roughly how many independent paths a sweep of 128 is worth at
# each $\eta$.

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# Divide the variance within by the variance between. At $\eta = 0.001$ that gives 128, give or take the noise
# of our 48 sweeps, and at $\eta = 10$ fewer than 20, whatever the effective sample size says.
#
# ```python
# worth = {eta: within / between for eta, (within, between, _) in p3o_measures.items()}
# assert 64 < worth[0.001] < 256 and worth[10.0] < 20
# ```
#
# </details>

# %% [markdown]
# ## Further reading
#
# - Williams (1992), *Simple statistical gradient-following algorithms for connectionist reinforcement
#   learning*, introduced REINFORCE. Sutton and Barto (2018), *Reinforcement Learning: An Introduction*,
#   teaches it with baselines.
# - Mohamed, Rosca, Figurnov and Mnih (2020), *Monte Carlo gradient estimation in machine learning*, surveys
#   such estimates and their variance.
# - The [errata](../docs/errata.md) say how our measures relate to the paper's Figure 1.
#
# **Next:** [chapter 6](06_backward_sampling.ipynb) tries to make the paths different again.
