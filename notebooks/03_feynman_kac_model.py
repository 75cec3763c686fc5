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
# # 3. The Feynman-Kac model
#
# **You need** the particle filter of [chapter 1](01_acting_under_uncertainty.ipynb), and the expected
# reward $\ell_t$ and the belief-space process of [chapter 2](02_belief_space_objective.ipynb).
# **It runs** in under a minute. Every symbol is also on the [notation page](../docs/notation.md).
#
# Here is a simple way to learn: play many episodes, keep the best, and imitate them. *Which episodes are
# the best?*
#
# The obvious answer is those with the highest return. We try it on a tiger game of three moves, with an
# untrained policy that ignores what it hears: it listens half of the time, and otherwise opens either door.

# %%
import sys
from functools import cache

import numpy as np

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import feynman_kac as pictures

rng = np.random.default_rng(0)

LISTEN, OPEN_LEFT, OPEN_RIGHT = 0, 1, 2
PI = np.array([0.5, 0.25, 0.25])  # π(a | h), the same after every history

played = rng.choice(3, size=(100_000, 3), p=PI)
mauled = rng.random(played.shape) < 0.5  # a door that is chosen blindly hides the tiger half of the time
returns = np.where(played == LISTEN, -1, np.where(mauled, -100, 10)).sum(axis=1)

best = played[np.argsort(returns)[-1000:]]
print(f"the best 1% earn {np.sort(returns)[-1000:].mean():.0f}, and listen {np.sum(best == LISTEN)} times")
print(f"doing as they did earns {np.where(best == LISTEN, -1, -45).sum(axis=1).mean():.0f}")
print(f"the untrained policy earns {returns.mean():.0f}")

# %% [markdown]
# The best episodes flung three doors open and were lucky three times. Imitating them makes the policy
# twice as bad. We can copy their actions, but not their luck.
#
# Chapter 2 gave us a score with that luck averaged out: the sum of the expected rewards, which we shall call
#
# $$S(h_T) = \sum_{t=1}^T \ell_t(h_t), \qquad h_t = (z_{0:t}, a_{0:t-1}).$$
#
# We list all the histories, and ask which have the highest $S$. We also keep each one's probability
# $p_\phi(h_T)$. That is the product of its observations' probabilities, whose log the list calls
# `log_evidence`, and its actions' probabilities.

# %%
import jax
import jax.numpy as jnp

from p3o_lite.exact import enumeration

listed = jax.device_get(enumeration.tiger_histories(3))  # as NumPy arrays
S = listed.rewards.sum(axis=1, dtype=float)
prior = np.exp(listed.log_evidence) * PI[listed.actions].prod(axis=1)

scores = dict(zip(pictures.stories(listed), S, strict=True))
for story in sorted(scores, key=scores.get, reverse=True)[:3]:
    print(f"S = {scores[story]:5.2f}   {story}")

# %% [markdown]
# The first two are worth imitating: listen twice, and if the growls agree, open the other door. (Each line
# stands for several histories, which differ only in observations that make no difference to $S$.)
#
# ## Tilting the histories
#
# To keep only the very best is brittle, and in a large problem we would never draw them. So we keep every
# history, and give more weight to better ones. For a number $\eta > 0$, define
#
# $$\Psi_T(h_T) = \frac{1}{L_T} \, p_\phi(h_T) \, e^{\eta S(h_T)},
# \qquad L_T = \sum_{h_T} p_\phi(h_T) \, e^{\eta S(h_T)}.$$
#
# $\Psi_T$ is the policy's own distribution of histories, tilted towards high reward. The *normalising
# constant* $L_T$ makes it sum to 1. The paper calls $\eta$ the temperature, though it acts as an inverse
# one: the larger it is, the sharper the tilt.


# %%
def tilt(eta):
    """Ψ_T of every history, and log L_T."""
    joint = prior * np.exp(eta * (S - S.max()))  # without the largest S, so that nothing overflows
    return joint / joint.sum(), np.log(joint.sum()) + eta * S.max()


pictures.tilted(listed, {eta: tilt(eta)[0] for eta in (0, 0.02, 0.1, 1)})

# %% [markdown]
# Each bar is one of the 432 histories, and they stand in order of $S$. At $\eta = 0$ we see the policy as
# it is. A small $\eta$ thins out the disasters. At $\eta = 0.1$ the safe course, never opening a door, has
# the most mass, because it is both decent and common. Only a larger $\eta$ hands the mass to the rare
# histories that are best of all.
#
# If you are running the notebook, the next cell draws the same picture with a slider for $\eta$.

# %%
import ipywidgets

slider = ipywidgets.FloatLogSlider(0.02, min=-3, max=0.5, step=0.1, description="η", continuous_update=False)
image = ipywidgets.Image()


def redraw(change=None):
    image.value = pictures.tilted_png(listed, slider.value, tilt(slider.value)[0])


slider.observe(redraw, "value")
redraw()
ipywidgets.VBox([slider, image])

# %% [markdown]
# The formula for $\Psi_T$ has the shape of Bayes' rule: a prior, times a likelihood, over a constant. The
# paper takes this literally. It invents an event $\mathcal{O}_t$, "step $t$ was optimal", with
# $p(\mathcal{O}_t \mid h_t) \propto e^{\eta \ell_t}$, and writes $\mathcal{O}_{1:T}$ for all of them
# happening. Then
#
# $$\Psi_T(h_T) = p_\phi(h_T \mid \mathcal{O}_{1:T}), \qquad L_T = p_\phi(\mathcal{O}_{1:T}).$$
#
# "How should I act?" has become "given that things went well, what did I do?". This view is called *control
# as inference*. We drop the constant hidden in the $\propto$, so our $L_T$ may exceed 1 (exercise 1).
#
# **The paper slips:** it defines $\mathcal{O}_{1:t}$ as a union of events. It means their intersection.
#
# ## Kernels, potentials and the normalising constant
#
# Both factors of $\Psi_T$ are products over time, so it can be built one step at a time. Any distribution
# of that form is a *Feynman-Kac model*:
#
# $$\mathbb{Q}_T(x_{0:T}) = \frac{1}{L_T} \, \mathbb{M}_0(x_0) \, G_0(x_0)
# \prod_{t=1}^T M_t(x_t \mid x_{0:t-1}) \, G_t(x_{0:t}).$$
#
# The *initial law* $\mathbb{M}_0$ and the *kernels* $M_t$ are a process that we can simulate. (With a
# subscript, $M_t$ has nothing to do with the number of particles $M$.) The *potentials* $G_t$ are positive
# scores that we can compute. Stopping the product at $t$ gives $\mathbb{Q}_t$ and $L_t$. For the tilted
# histories we write $\Psi_t$ for $\mathbb{Q}_t$. You now know two such models:
#
# | | The filter of chapter 1 | The tilted histories |
# |---|---|---|
# | $x_t$ | the state $s_t$ | the newest step, $(a_{t-1}, z_t)$ |
# | $\mathbb{M}_0$ | $p(s_0)$ | $p(z_0)$ |
# | kernel $M_t$ | $f(s_t \mid s_{t-1}, a_{t-1})$ | one step of the belief-space process |
# | potential $G_t$ | $g(z_t \mid s_t)$ | $e^{\eta \ell_t(h_t)}$, and $G_0 = 1$ |
# | $\mathbb{Q}_T$ | the states, given the observations | $\Psi_T$ |
# | $L_T$ | the probability of the observations | $p_\phi(\mathcal{O}_{1:T})$ |
#
# So the algorithm that tracked a hidden state can also find good histories. We shall run it at the end of
# the chapter. First, what does $L_T$ measure?
#
# ## The normalising constant is an optimist's score
#
# P3O does not maximise the mean $\mathcal{B} = \mathbb{E}[S]$ of chapter 2. It maximises
#
# $$\mathcal{B}_\eta(\phi) = \frac{1}{\eta} \log L_T
# = \frac{1}{\eta} \log \mathbb{E}_{p_\phi}\big[e^{\eta S}\big].$$
#
# The exponential makes good histories count for more than bad ones. For small $\eta$, expand
# $e^{\eta S} \approx 1 + \eta S + \tfrac12 \eta^2 S^2$, and then $\log(1 + u) \approx u - \tfrac12 u^2$:
#
# $$\mathcal{B}_\eta \approx \mathbb{E}[S] + \frac{\eta}{2} \, \mathrm{Var}[S].$$
#
# So $\mathcal{B}_\eta \to \mathcal{B}$ as $\eta \to 0$, and above that, variance earns a *bonus*. For large
# $\eta$ the best history swamps the sum, and $\mathcal{B}_\eta$ approaches its $S$.

# %%
mean = prior @ S
variance = prior @ (S - mean) ** 2
etas = np.logspace(-4, 1.5, 56)
B_eta = np.array([tilt(eta)[1] / eta for eta in etas])

print(f"B = {mean:.2f}, and B_η = {B_eta[0]:.2f} at η = {etas[0]}. The best S is {S.max():.2f}")
assert np.isclose(B_eta[0], mean + etas[0] / 2 * variance, atol=0.01)
assert np.all(np.diff(B_eta) > 0) and mean < B_eta[0] and B_eta[-1] < S.max()
pictures.optimism(etas, B_eta, mean, variance, S.max())

# %% [markdown]
# Optimism is useful early in learning: a policy gets credit for what it does at its best, even if that is
# rare. It also has a price, since a policy that maximises $\mathcal{B}_\eta$ may take gambles that lose on
# average (exercise 2). And $\eta$ has units, one over reward. What counts as small depends on the spread
# of $S$.
#
# ## Soft values
#
# $\Psi_T$ is a distribution over whole histories. What does it do at one decision? Define the *soft values*
# as the log of the mean of the potentials still to come, before and after the action is chosen:
#
# $$V_t(h_t) = \log p_\phi(\mathcal{O}_{t+1:T} \mid h_t), \qquad
# Q_t(h_t, a_t) = \log p_\phi(\mathcal{O}_{t+1:T} \mid h_t, a_t).$$
#
# Nothing is left to come at the end, so $V_T = 0$. Peeling off one draw at a time gives
#
# $$e^{V_t(h_t)} = \sum_{a} \pi_\phi(a \mid h_t) \, e^{Q_t(h_t, a)}, \qquad
# e^{Q_t(h_t, a_t)} = \sum_{z_{t+1}} p(z_{t+1} \mid h_t, a_t) \, e^{\eta \ell_{t+1} + V_{t+1}(h_{t+1})}.$$
#
# This is Bellman's equation of chapter 1, with a log of a mean of exponentials, a *soft maximum*, in place
# of both the `max` and the mean. For our policy a history matters only through the probability `left` that
# the tiger is on the left. We write one step of the belief-space process in those terms, and recurse.


# %%
def outcomes(left, a):
    """For z = left and z = right: p(z | h, a), the next belief, and ℓ."""
    if a == LISTEN:
        chances = [0.85 * left + 0.15 * (1 - left), 0.15 * left + 0.85 * (1 - left)]
        return [(p, g * left / p, -1.0) for p, g in zip(chances, (0.85, 0.15), strict=True)]
    danger = left if a == OPEN_LEFT else 1 - left
    return 2 * [(0.5, 0.5, -100 * danger + 10 * (1 - danger))]


def Q(left, a, k, eta):  # k = T - t moves to go
    return np.log(sum(p * np.exp(eta * ell + V(after, k - 1, eta)) for p, after, ell in outcomes(left, a)))


@cache
def V(left, k, eta):
    return np.log(sum(PI[a] * np.exp(Q(left, a, k, eta)) for a in range(3))) if k else 0.0


eta = 0.5
psi, log_L = tilt(eta)
print(f"V_0 = {V(0.5, 3, eta):.4f}, and by enumeration log L_T = {log_L:.4f}")
assert np.isclose(V(0.5, 3, eta), log_L, atol=1e-4)

# %% [markdown]
# Now apply Bayes' rule to one action. The prior is $\pi_\phi$, the likelihood of a good future is $e^{Q_t}$,
# and the constant is $e^{V_t}$:
#
# $$\Psi_T(a_t \mid h_t) = \pi_\phi(a_t \mid h_t) \, e^{Q_t(h_t, a_t) - V_t(h_t)}.$$
#
# So inside $\Psi_T$ there is a *better policy*: the old one, reweighted by how promising each action is. We
# check the formula against the list, for the last move after two growls on the right.

# %%
from_list = np.zeros(3)
for a, z, mass in zip(listed.actions, listed.observations, psi, strict=True):
    if a[0] == a[1] == LISTEN and z[1] == z[2] == 1:
        from_list[a[2]] += mass
from_list /= from_list.sum()

left = 0.15**2 / (0.15**2 + 0.85**2)
ratio = np.exp([Q(left, a, 1, eta) - V(left, 1, eta) for a in range(3)])
print("listen, open left, open right")
print("Ψ_T, from the list   ", from_list.round(3))
print("π exp(Q - V)         ", (PI * ratio).round(3))
print("exp(Q - V), rescaled ", (ratio / ratio.sum()).round(3))
assert np.allclose(from_list, PI * ratio, atol=1e-5)

# %% [markdown]
# Bayes' rule does the same to each observation. Multiplying all the steps together gives the decomposition
# in the paper's Remark:
#
# $$\Psi_T(h_T) = p(z_0 \mid \mathcal{O}_{1:T}) \prod_{t=0}^{T-1} \pi_\phi(a_t \mid h_t) \,
# e^{Q_t - V_t} \; p(z_{t+1} \mid h_t, a_t, \mathcal{O}_{t+1:T}).$$
#
# **The paper slips:** its version lacks the factor $\pi_\phi$. The last line printed above shows that this
# gives other numbers, unless the policy happens to be uniform.
#
# Many methods learn $Q_t$ and $V_t$ with neural networks. P3O never computes them. It draws histories from
# $\Psi_T$, and the better policy is in the draws.
#
# ## One filter for every Feynman-Kac model
#
# With ten moves there are $2 \cdot 6^{10}$ histories, too many to list. So we sample. The package's
# `FeynmanKac` is the table above as a named tuple of functions, each for one particle. When a kernel needs
# the past, the particle carries what is needed: here, the belief and the newest $\ell_t$.

# %%
from p3o_lite.feynman_kac import FeynmanKac, particle_filter


def kernel(key, particle, t):
    """One step of the belief-space process: `outcomes` again, with the action and the growl drawn."""
    left, (action_key, growl_key) = particle["left"], jax.random.split(key)
    a = jax.random.choice(action_key, 3, p=PI)
    on_left = jax.random.bernoulli(growl_key, 0.85 * left + 0.15 * (1 - left))
    g = jnp.where(on_left, 0.85, 0.15)
    after = g * left / (g * left + (1 - g) * (1 - left))
    danger = jnp.where(a == OPEN_LEFT, left, 1 - left)
    return {
        "left": jnp.where(a == LISTEN, after, 0.5),
        "ell": jnp.where(a == LISTEN, -1.0, -100 * danger + 10 * (1 - danger)),
    }


model = FeynmanKac(
    horizon=10,
    initial=lambda key: {"left": jnp.float32(0.5), "ell": jnp.float32(0.0)},
    kernel=kernel,
    log_potential=lambda particle, t: eta * particle["ell"],
)

# %% [markdown]
# The filter is that of chapter 1, with $N$ particles: *resample*, *mutate* with the kernel, and *reweight*
# by the potential. Algorithms of this kind are also called *sequential Monte Carlo*, or SMC.
#
# One line is new. After resampling, the particles stand evenly for $\mathbb{Q}_{t-1}$, and the mean of the
# next potential under them estimates $L_t / L_{t-1}$. The product of these means estimates $L_T$:
#
# $$\hat L_T = \prod_{t=0}^T \frac{1}{N} \sum_{n=1}^N G_t(x_t^n).$$
#
# We work with logarithms again. `softmax` turns log weights into weights that sum to 1, and `logsumexp` is
# the log of their sum before that. Neither overflows.


# %%
def estimate_log_L(key, model, N):
    def reweight(particles, t):
        log_G = jax.vmap(model.log_potential, (0, None))(particles, t)
        return jax.nn.softmax(log_G), jax.nn.logsumexp(log_G) - jnp.log(N)  # weights, and log mean G

    def step(carry, inputs):
        (particles, weights), (key, t) = carry, inputs
        resample_key, move_key = jax.random.split(key)
        ancestors = jax.random.choice(resample_key, N, (N,), p=weights)  # resample (multinomial)
        parents = jax.tree.map(lambda leaf: leaf[ancestors], particles)
        particles = jax.vmap(model.kernel, (0, 0, None))(jax.random.split(move_key, N), parents, t)  # mutate
        weights, log_mean = reweight(particles, t)
        return (particles, weights), log_mean

    keys, times = jax.random.split(key, model.horizon + 1), jnp.arange(model.horizon + 1)
    particles = jax.vmap(model.initial)(jax.random.split(keys[0], N))
    weights, first = reweight(particles, 0)
    _, later = jax.lax.scan(step, (particles, weights), (keys[1:], times[1:]))
    return first + later.sum()


# %% [markdown]
# A classic result says that $\hat L_T$ is *unbiased*: its mean is exactly $L_T$, for any $N$. The soft
# values give us the exact $L_T$ even for ten moves, so we can test that.
#
# We also run the package's `particle_filter`, whose result keeps $\log \hat L_T$ as `log_normaliser`. It
# resamples systematically, and only when the effective sample size falls under `threshold` times $N$ (by
# default, $0.75 N$). With `threshold=0` it never does, which is the obvious method: play $N$ whole episodes
# and weight each by $e^{\eta S}$. We keep $\eta = 0.5$ from above.

# %%
N, keys = 128, jax.random.split(jax.random.key(0), 3000)
filters = {
    "written here": lambda key: estimate_log_L(key, model, N),
    "the package's": lambda key: particle_filter(key, model, N).log_normaliser,
    "no resampling": lambda key: particle_filter(key, model, N, threshold=0).log_normaliser,
}
errors = {
    name: np.array(jax.jit(jax.vmap(run))(keys), float) - V(0.5, 10, eta) for name, run in filters.items()
}

for name in ("written here", "the package's"):
    ratios = np.exp(errors[name])  # the estimate of L_T over the exact L_T
    stderr = ratios.std(ddof=1) / len(ratios) ** 0.5
    print(f"{name:14} estimate / exact = {ratios.mean():.3f} ± {stderr:.3f}")
    assert abs(ratios.mean() - 1) < 4 * stderr
pictures.normalisers(errors)

# %% [markdown]
# Both filters are right on average. Whole episodes are unbiased too, in theory, but most runs come out far
# too small, often by many powers of ten: an episode with no bad opening is rare, and 128 tries often hold
# none. The filter drops a history at its first blunder, and gives its place to a copy of a better one. It
# builds good histories step by step, and need not stumble on them whole.
#
# **The paper slips:** it calls the estimate of each ratio $L_t / L_{t-1}$ unbiased. In general only their
# product is.
#
# ## The package agrees
#
# The package gathers all that defines $\Psi_T$ in a `Target`: the problem, the policy, its parameters and
# $\eta$. From here on, `enumeration.posterior` and `enumeration.log_normaliser` replace our `tilt`.

# %%
import p3o_lite as p3o
from p3o_lite.nested import Target
from p3o_lite.policies import Policy

tiger = p3o.make("tiger", horizon=3)
policy = Policy(tiger, "linear")
params = policy.init(jax.random.key(0))
params["network"]["output"]["bias"] = jnp.log(PI)  # scores whose softmax is PI


@jax.jit
def package_tilt(eta):
    target = Target(tiger, policy, params, eta)
    return enumeration.posterior(listed, target), enumeration.log_normaliser(listed, target)


for each in (0.02, 0.2, 1.0):
    for theirs, ours in zip(package_tilt(each), tilt(each), strict=True):
        assert np.allclose(theirs, ours, atol=1e-5)
    print(f"η = {each:4}: B_η = {package_tilt(each)[1] / each:6.2f}")

# %% [markdown]
# ## Exercises
#
# **1. A gift at every step.** Add 100 to every reward. What happens to $\Psi_T$ and to $\mathcal{B}_\eta$?
# And if every reward is multiplied by 10?
#
# <details><summary>Answer</summary>
#
# Adding 100 multiplies every history's weight by the same $e^{300 \eta}$. So $\Psi_T$ does not change, and
# $\mathcal{B}_\eta$ rises by 300, whatever the policy. That is why the constant in
# $p(\mathcal{O}_t \mid h_t)$ can be dropped. Multiplying by 10 is the same, for $\Psi_T$, as multiplying
# $\eta$ by 10: a value of $\eta$ does not carry over from one problem to another.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
gifted, scaled = prior * np.exp(0.02 * (S + 300)), prior * np.exp(0.02 * 10 * S)
assert np.allclose(gifted / gifted.sum(), tilt(0.02)[0])
assert np.allclose(scaled / scaled.sum(), tilt(0.2)[0])
print(f"B_η rises by {(np.log(gifted.sum()) - tilt(0.02)[1]) / 0.02:.1f}")

# %% [markdown]
# **2. The luck that remains.** In a game of one move you may pass, for 0, or bet on a fair coin that pays
# +10 or −20. For which $\eta$ does $\mathcal{B}_\eta$ prefer the bet, if you never see the coin? And if
# $z_1$ shows it?
#
# <details><summary>Answer</summary>
#
# Unseen, the bet has $\ell_1 = -5$ in every history, so it loses at every $\eta$. Seen, $\ell_1$ is +10 or
# −20, and the bet wins once $\eta$ passes 0.048. So $\ell_t$ removes the luck that stays hidden, but
# $\mathcal{B}_\eta$ still hopes for lucky *observations*. Keeping $\eta$ small keeps that in check.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
grid = np.arange(1, 200) / 1000
seen = np.log(0.5 * np.exp(10 * grid) + 0.5 * np.exp(-20 * grid)) / grid
print(f"the largest η at which passing still wins: {grid[seen < 0].max()}")

# %% [markdown]
# **3. Imitate, and repeat.** Return to the opening idea, with $\Psi_T$ in place of the best 1%. Replace the
# policy by $\Psi_T(a_t \mid h_t)$, tilt again, and so on, with $\eta = 0.2$. What happens to the plain mean
# $\mathcal{B}$?
#
# <details><summary>Answer</summary>
#
# It climbs from −69 to 2.72. No policy does better in three moves: `value` in chapter 1 gives the same.
#
# This is P3O in miniature. The rest of the method replaces the list by a filter, and the table of action
# probabilities by a network that takes gradient steps towards $\Psi_T$.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
# The list is ordered so that it reshapes to the axes z_0, a_0, z_1, a_1, z_2, a_2, z_3.
shape = (2, 3, 2, 3, 2, 3, 2)
current = prior
for repeat in range(11):
    if repeat in (0, 1, 2, 5, 10):
        print(f"after {repeat:2} imitations B = {current @ S:6.2f}")
    tilted = (current * np.exp(0.2 * S)).reshape(shape) + 1e-300  # never quite 0, since we divide by it
    current = np.exp(listed.log_evidence)  # the observations' factors stay as they are
    for axis in (1, 3, 5):  # the actions' factors become Ψ_T(a_t | h_t)
        mass = tilted.sum(axis=tuple(range(axis + 1, 7)), keepdims=True)  # Ψ_T(h_t, a_t), up to a constant
        current = (current.reshape(shape) * mass / mass.sum(axis=axis, keepdims=True)).ravel()

# %% [markdown]
# **Next:** our kernel used the tiger's exact belief, and most problems have none to offer.
# [Chapter 4](04_nested_smc.ipynb) gives each of the $N$ particles a particle filter of its own.
