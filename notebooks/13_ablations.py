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
# # 13. Experiment: particles and temperature
#
# **You need** the nested filter of [chapter 4](04_nested_smc.ipynb), the gradient of
# [chapter 5](05_policy_gradient.ipynb), simulation bias from [chapter 7b](07b_simulation_bias.ipynb), and the
# rules of [chapter 11](11_benchmarks.ipynb). **It takes** about 40 minutes to read, and seconds to run.
#
# P3O has three settings of its own: $N$ histories, $M$ particles in each belief, and the temperature $\eta$.
# An *ablation* changes one part of a method and holds the rest, to see what that part does.
#
# *Which of the three matter, and is more always better?*

# %%
try:
    import p3o_lite as p3o  # noqa: F401
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "This chapter needs p3o-lite. Get a copy of its repository, run `%pip install path/to/the/copy` "
        "in a new cell, and restart the kernel."
    ) from None

# %% tags=["setup"]
import numpy as np
import pandas as pd
from pictures import experiments as pictures
from scipy.special import softmax

rng = np.random.default_rng(0)

# %% [markdown]
# ## A model small enough to solve
#
# An experiment teaches most when you have predicted its result. So we first shrink P3O to one step, where we
# can do the algebra and afford hundreds of seeds.
#
# The agent picks one number $a$. A hidden state $s$ is Gaussian, with mean 0 and variance 1, and is never
# observed. The reward is
#
# $$R = -\tfrac12 (a - 1)^2 + a s.$$
#
# The first term asks for $a = 1$. The second is a fair bet of size $a$, which is worth nothing on average.
# The policy draws $a$ from a Gaussian with mean $\phi$ and variance 1, so an action's score is $a - \phi$.
# Training starts far off, at $\phi = -3$. As always we judge the policy by its most likely action, which
# earns $-\frac12 (\phi - 1)^2$.
#
# A sweep draws $N$ actions, and gives each a belief of $M$ particles. It weights the actions by their
# expected rewards, and P3O steps along the weighted mean of the scores, with a learning rate $\alpha$:
#
# $$
# \begin{aligned}
# \ell^n &= \frac{1}{M} \sum_m R(s^{nm}, a^n), \\
# v^n &\propto e^{\eta \ell^n}, \\
# \phi &\leftarrow \phi + \alpha \sum_n v^n (a^n - \phi).
# \end{aligned}
# $$


# %% tags=["setup"]
def learn(N, M, eta, sweeps, rate=0.2, seeds=200):
    """φ before training and after each sweep, with a row for each seed."""
    phis = [np.full((seeds, 1), -3.0)]
    for _ in range(sweeps):
        phi = phis[-1]
        a = rng.normal(phi, 1, (seeds, N))
        mean_s = rng.normal(0, M**-0.5, (seeds, N))  # the mean of M particles has variance 1 / M
        ell = -0.5 * (a - 1) ** 2 + a * mean_s
        v = softmax(eta * ell, axis=1)
        phis.append(phi + rate * np.sum(v * (a - phi), axis=1, keepdims=True))
    return np.hstack(phis)


def true_return(phi):
    return -0.5 * (phi - 1) ** 2


# %% [markdown]
# ## N: the obvious ablation
#
# We run three values of $N$ for the same number of sweeps.

# %% alt="Return against sweeps, for 2, 8 and 32 histories. The more histories, the faster it rises."
by_N = {N: true_return(learn(N, M=64, eta=0.5, sweeps=640)) for N in (2, 8, 32)}
pictures.toy({f"N = {N}": (np.arange(641), curves) for N, curves in by_N.items()}, "sweeps", until=40)

# %% [markdown]
# More histories learn faster. But we have broken chapter 11's third rule: a sweep of 32 histories costs 16
# times as much as a sweep of two. Here are the *same runs*, against the number of histories used so far,
# which is this model's count of interactions.

# %% alt="The same runs against interactions. Now the fewer histories, the faster it rises."
spent = {N: N * np.arange(641) for N in by_N}
pictures.toy({f"N = {N}": (spent[N], curves) for N, curves in by_N.items()}, "interactions", until=1280)

# %% [markdown]
# The order is reversed. Many rough steps get further than a few careful ones.
#
# Neither picture is wrong. If your hardware runs 32 histories in the time of two, sweeps are what you pay
# for. If not, interactions are. **"Holding the rest" includes a choice of budget**, and an ablation must say
# which it holds.
#
# ## One number for a curve
#
# To test "learns faster" by ranks, we need one number for each seed. The usual one is the **area under the
# learning curve**, divided by the span so that it reads as a mean return:
#
# $$\text{area} = \frac{1}{b_1 - b_0} \int_{b_0}^{b_1} \text{return}(b) \, db.$$
#
# Here $b$ is the budget spent. A curve that climbs evenly from −8 to 0 in the first quarter, and stays there,
# has an area of −1. One that takes the whole span has −4. All the curves in a comparison must use the same
# span. You need not integrate exactly: `np.interp` reads a curve at any budgets, so average its heights on a
# fine, even grid.


# %%
def area(budgets, returns, start, end):
    """The mean height from `start` to `end` of the curve that joins these points by straight lines."""
    ### BEGIN SOLUTION
    grid = np.linspace(start, end, 200)
    return np.interp(grid, budgets, returns).mean()
    ### END SOLUTION


# %% tags=["check"]
budgets, returns = np.array([0, 25, 100]), np.array([-8.0, 0.0, 0.0])
assert abs(area(budgets, returns, 0, 100) + 1) < 0.05, (
    "The points are unevenly spaced. Do not just average them."
)
assert abs(area(budgets, returns, 0, 25) + 4) < 0.05, "Use only the span from start to end."
assert abs(area(budgets, returns, 12.5, 25) + 2) < 0.05, "The span need not start at 0."

# %%
toy_areas = {
    f"N = {N}": {
        "over 40 sweeps": np.median([area(np.arange(641), curve, 0, 40) for curve in curves]),
        "over 1,280 interactions": np.median([area(spent[N], curve, 0, 1280) for curve in curves]),
    }
    for N, curves in by_N.items()
}
pictures.table(pd.DataFrame(toy_areas).T)

# %% [markdown]
# ## η and M: a prediction
#
# Chapter 4 found that a noisy $\ell$ inside an exponential makes a bias of order $\eta / M$. Here we can work
# it out exactly, if $N$ is large.
#
# For a given action, the only random part of $\eta \ell$ is $u = \eta a \bar s$, where $\bar s$ is the mean
# of the $M$ particles. That mean has the variance $1 / M$, so $u$ has $\eta^2 a^2 / M$. A Gaussian $u$ with
# mean 0 has $\mathbb{E}[e^{u}] = e^{\mathrm{Var}[u] / 2}$. So on average the weight of the action $a$ is
#
# $$
# \begin{aligned}
# \mathbb{E}\big[e^{\eta \ell}\big] &= e^{\eta \, r(a)}, \\
# r(a) &= -\tfrac12 (a - 1)^2 + \frac{\eta \, a^2}{2 M}.
# \end{aligned}
# $$
#
# So P3O learns as if the reward were $r$. Its last term is a bonus for betting, which the true reward does
# not have. Particles that happen to be lucky gain more weight than unlucky ones lose. Training ends at the
# top of $r$, where its slope $1 - a + \eta a / M$ is zero. For $\eta < M$ that is at
#
# $$\phi_\infty = \frac{1}{1 - \eta / M}.$$
#
# With $\eta = 0.5$ and one particle, that is 2, twice the best action. So $M$ should change *where* training
# ends, and each doubling should help less than the last. We check.

# %%
ends = {M: learn(N=256, M=M, eta=0.5, sweeps=200, seeds=50)[:, -1].mean() for M in (1, 2, 4, 16, 64)}
predicted = {M: 1 / (1 - 0.5 / M) for M in ends}
pictures.table(pd.DataFrame({"predicted φ": predicted, "learned φ": ends}).rename(index="M = {}".format))
assert all(abs(ends[M] / predicted[M] - 1) < 0.1 for M in ends)

# %% [markdown]
# The prediction holds. With one particle training stops a little short of it, because 256 histories miss some
# of the rarest luck.
#
# And $\eta$? Leave out the bonus. The weighted actions then have a density in proportion to
# $e^{-(a - \phi)^2 / 2} \, e^{-\eta (a - 1)^2 / 2}$. That is another Gaussian, with the mean
# $(\phi + \eta) / (1 + \eta)$: a share $\eta / (1 + \eta)$ of the way from $\phi$ to 1. So a small $\eta$
# should learn slowly: the favoured actions are hardly better than the rest. A large one should learn fast,
# but it enlarges the bonus. Move $\eta$ from end to end at $M = 4$, and then raise $M$.

# %%
grid = [(eta, M) for eta in (0.05, 0.15, 0.5, 2, 8) for M in (1, 4, 16, 64)]
pictures.toy_settings({(eta, M): true_return(learn(32, M, eta, sweeps=100)) for eta, M in grid})

# %% [markdown]
# The largest $\eta$ is the first to reach the top. Then it goes on to bet too much, and its true return falls
# again, unless $M$ is large too. (Where $\eta$ is above $M$ our formula has no answer. Exercise 4 asks what
# stops the bets from growing for ever.)
#
# So we go to the real problems with three predictions.
#
# | Setting | Too small | Larger |
# |---|---|---|
# | $N$ | noisy steps | better by sweeps, but perhaps not by interactions |
# | $M$ | a biased objective | better, by less and less |
# | $\eta$ | slow learning | faster, until bias and path degeneracy spoil it |
#
# ## The paper's Figure 4: N and M
#
# A panel's title gives the setting that is held, and its legend the one that varies. The runs have the
# authors' settings. The paper does not say which policy it used here, so the title also names ours. The
# history policy needs no filter to act, so its panels show what $M$ does to *learning*. But on light-dark it
# has hardly begun to learn within this budget ([chapter 12](12_information_gathering.ipynb)). There we show
# the belief policy, which learns much sooner.

# %%
from p3o_lite.experiments.report import read_results

results = read_results(pictures.DATA)
pictures.figure("figure4_particles", results)

# %% [markdown]
# The two panels on the right vary $N$, and are drawn by sweeps. On our reading of its source, so are the
# paper's, although their axes are labelled as interactions. The package takes a gradient step for each
# minibatch of paths, so there a larger $N$ also buys more steps in each sweep. We now know to ask for the
# other picture too.

# %%
pictures.figure("figure8_histories", results)

# %% [markdown]
# Bands that overlap are hard to judge by eye, so we compute each seed's area. Then we compare each value of a
# setting with its smallest, by chapter 11's probability of improvement.


# %%
def compare(lines, budget):
    """The median area of each line, over the span that all cover, and P(>) against the first line."""
    start = max(line.curves[budget].min() for line in lines)
    end = min(line.curves[budget].max() for line in lines)
    rows, first = {}, None
    for line in lines:
        seeds = [curve for _, curve in line.curves.groupby("seed")]
        areas = np.array([area(curve[budget], curve["return_mean"], start, end) for curve in seeds])
        first = areas if first is None else first
        wins = (1 + np.sign(np.subtract.outer(areas, first))) / 2  # a tie is half a win
        rows[line.job.label] = {"area": np.median(areas), "P(>)": wins.mean()}
    return pd.DataFrame(rows).T


def compare_panels(panels, budget="interactions"):
    return pd.concat({title: compare(lines, budget) for title, lines in panels.items()})


panels = {
    "cart-pole": results["particles"].panels["cart-pole, M = 32"],
    "light-dark": results["belief-grids"].panels["light-dark, M = 32"],
}
by_sweeps, by_interactions = (compare_panels(panels, budget) for budget in ("iteration", "interactions"))
pictures.table(pd.concat({"by sweeps": by_sweeps, "by interactions": by_interactions}, axis=1))

# %% [markdown]
# The rows `P3O (history)` and `P3O (belief)` are Figure 2's lines, and have the largest $N$. Each first row
# is compared with itself, and so reads 0.5. In the others, a P(>) near 1 says that the larger $N$ nearly
# always wins, near 0 that it nearly always loses, and near 0.5 that the seed matters more than the setting.
# The two kinds of area cover different spans, so compare down a column, and not across.
#
# By sweeps, the largest $N$ beats the smallest on both problems. By interactions its lead is no longer shown
# on either. The middle $N$ then has the best area on both.
#
# The verdicts below take the history policy on light-dark too, and for it the largest $N$ wins by
# interactions as well. They also stop where the paper's axis does, while our areas use all the sweeps that
# the runs share. So their numbers differ.
#
# $M$ does not enter the count of interactions at all. A larger one is free on that axis, though not on the
# clock.

# %%
panels = {
    "cart-pole, history": results["particles"].panels["cart-pole, N = 256"],
    "light-dark, history": results["particles"].panels["light-dark, N = 256"],
    "light-dark, belief": results["belief-grids"].panels["light-dark, N = 256"],
}
pictures.table(compare_panels(panels))

# %% [markdown]
# Our formula says where to expect an effect. The bonus came from the *variance of the reward under the
# belief*, divided by $M$. Cart-pole's sensor is sharp, so that variance is small, and we predict a weak
# effect. On light-dark it is large, and we predict a stronger one. A gain is indeed shown only on light-dark,
# for both policies. But that grid also starts at a smaller $M$, and the history policy's curves there stay
# near where they began.
#
# For the belief policy, $M$ changes *two* things. It learns from $M$ particles, and it also acts on $M$
# particles when it is scored. Did it learn better, or does it only see better? Certainty equivalence learns
# nothing, so it shows what a better filter is worth alone. Here are the median final returns of both.

# %%
controllers = [line for line in results["benchmarks"].panels["light-dark"] if "certainty" in line.job.label]
finals = {
    "belief policy": {
        line.job.settings["belief_particles"]: np.median(line.returns)
        for line in panels["light-dark, belief"]
    },
    "certainty equivalence": {
        line.job.settings["particles"]: np.median(line.returns) for line in controllers
    },
}
pictures.table(pd.DataFrame(finals).sort_index().rename(index="M = {}".format))

# %% [markdown]
# A dash was not run. From 64 particles to 256 the controller gains more than the belief policy does, and at
# both it has the better median. So this grid cannot show that a larger $M$ makes the belief policy *learn*
# better. To show that, one would score all its agents with the same number of particles.
#
# In the verdicts, *diminishing returns* means that the step from the smallest value to the middle one gains
# more area than the step from there to the largest. None of the history policy's four grids has enough
# evidence for that. The belief policy's grid of $N$ shows it in all five seeds, counted in sweeps, but its
# first step multiplies $N$ by four and its second only by two. Its grid of $M$ shows it in four seeds of
# five, which is too few. The verdicts here are the history policy's, and the
# [page of claims](../docs/claims.md#the-belief-policys-grids-on-light-dark) has the belief policy's.

# %%
pictures.verdicts_of(results["particles"])

# %% [markdown]
# ## The paper's Figure 5: η
#
# We predicted that a small $\eta$ learns slowly, and that a large one spoils the result. On light-dark the
# figure has the belief policy, which learns within this budget. The first table has the history policy on
# both problems, and the second the belief policy. Each compares every value with the smallest.

# %%
pictures.figure("figure5_temperature", results)
problems = "cart-pole", "light-dark"
pictures.table(compare_panels({problem: results["temperature"].panels[problem] for problem in problems}))
pictures.table(compare(results["belief-grids"].panels["light-dark"], "interactions"))

# %% [markdown]
# The two problems have different grids, because $\eta$ is in units of one over a reward. What counts is
# $\eta$ times the spread of the returns. That spread shrinks as the policy improves, so an $\eta$ that is
# ample at first can be too small to finish with.
#
# On cart-pole a small $\eta$ clearly slows learning, and the largest does best. A best line at the edge of
# its grid means that the experiment has not found the best $\eta$, and has tested only the first half of our
# prediction. On light-dark the belief policy shows the same, while the history policy is too noisy to tell.
# That whole grid lies below the authors' $\eta$ for their Figure 2, which is 0.2 or 0.25. In chapter 12,
# $\eta = 1$ spoils the result, perhaps by risk-seeking alone.
#
# The verdicts are the history policy's, and include one more ablation. The *slew penalty* takes a little from
# a history's reward whenever its action changes. The paper reports that its history policy, the GRU, needs
# it, so we also train without. On cart-pole we see no need. Ranks cannot show that two lines are *equal*, so
# the check reads *unclear*, but its two medians are almost the same.

# %%
pictures.verdicts_of(results["temperature"])

# %% [markdown]
# ## Conclusion
#
# More is not always better. In the model that we could solve, a larger $N$ won by sweeps and lost by
# interactions, a larger $M$ removed a bias and then had nothing left to do, and $\eta$ had a best range.
#
# On the real problems, one of the paper's claims holds on both: more histories learn faster, counted in
# sweeps. A gain from $M$ is shown only on light-dark, where the history policy hardly learns and the belief
# policy may only see better. A loss from a small $\eta$ is shown on cart-pole, and with the belief policy on
# light-dark. *Unclear* is not *no*: a few seeds reveal only an effect that is large beside the luck of a seed
# (exercise 2).
#
# On a problem of your own, this suggests an order. Try values of $\eta$ that are factors of ten apart. Raise
# $M$ until the true return stops improving. Then choose $N$ to suit your hardware.
#
# ## Summary
#
# - An ablation changes one thing. Say which budget it holds fixed, because the answer can depend on that.
# - The area under the learning curve gives each seed one number, for speed and height together.
# - $N$ governs noise, $M$ a bias, and $\eta$ trades the strength of the signal against that bias.
# - Predict on a model that you can solve, and then look.
#
# ## Exercises
#
# **1. Is a small η only a small step?** At $\eta = 0.05$ the mean step is a seventh of that at $\eta = 0.5$.
# Make up for it with seven times the learning rate. Does that make the two the same? Use $N = 8$ and
# $M = 64$.

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# No. They now approach the top about equally fast, but the scores' noise has been multiplied by seven too, so
# $\phi$ ends far more scattered. Settings interact, and an ablation at one learning rate shows only one
# slice. (The package's optimiser, Adam, rescales its steps by itself. There a small $\eta$ shows up as
# noise.)
#
# ```python
# usual = learn(N=8, M=64, eta=0.5, sweeps=200)[:, -1]
# rescaled = learn(N=8, M=64, eta=0.05, sweeps=200, rate=1.4)[:, -1]
# assert abs(rescaled.mean() - usual.mean()) < 4 * np.sqrt((rescaled.var() + usual.var()) / len(usual))
# assert rescaled.std() > 3 * usual.std()
# ```
#
# </details>

# %% [markdown]
# **2. What can five seeds see?** A setting truly raises the area by one standard deviation of the seeds. How
# often does the Mann-Whitney test show it, with five seeds a side? With ten? This chance is the test's
# *power*.

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# About one time in three with five seeds, and two in three with ten. Most real effects of this size would be
# called *unclear* by five seeds.
#
# ```python
# from scipy.stats import mannwhitneyu
#
# power = {}
# for n in (5, 10):
#     better, worse = rng.normal(1, 1, (2000, n)), rng.normal(0, 1, (2000, n))
#     power[n] = np.mean(mannwhitneyu(better, worse, alternative="greater", axis=1).pvalue < 0.05)
# assert 0.28 < power[5] < 0.44 and 0.58 < power[10] < 0.74
# ```
#
# </details>

# %% [markdown]
# **3. Many checks.** You ablate 14 settings, none of which matters, and test each at $p < 0.05$. How likely
# is at least one *yes*? What should you do about a lone surprising one?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# For independent tests, up to $1 - 0.95^{14}$, which is about a half. Our tables of verdicts make no
# correction for this. Treat a lone surprise as a guess, and test it again on new seeds.
#
# </details>

# %% [markdown]
# **4. When η reaches M.** The formula for $\phi_\infty$ fails at $\eta \ge M$. What does $r(a)$ look like
# then, and what does training do? Try $\eta = 2$ and $M = 1$, with $N = 4$ and with $N = 1024$.

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# The bonus outgrows the cost, so $r$ has no highest point, and ever larger bets look ever better. But the
# weights can only favour luck that the sweep has drawn. A larger $N$ draws more extreme luck, and so ends
# *farther* from the best action. More histories estimate the biased objective better. They do not remove its
# bias.
#
# ```python
# few, many = (learn(N, M=1, eta=2.0, sweeps=200, seeds=20)[:, -1].mean() for N in (4, 1024))
# assert 1 < few < many - 1
# ```
#
# </details>

# %% [markdown]
# ## Further reading
#
# - The paper (Abdulsamad, Iqbal and Särkkä 2025), Section 5, "Ablation Studies".
# - Patterson, Neumann, White and White (2024), "Empirical design in reinforcement learning", *Journal of
#   Machine Learning Research* 25. How to study a method's settings.
# - Colas, Sigaud and Oudeyer (2018), "How many random seeds? Statistical power analysis in deep reinforcement
#   learning experiments".
# - Agarwal and others (2021), "Deep reinforcement learning at the edge of the statistical precipice",
#   *NeurIPS*.
#
# That ends the experiments. The [page of claims](../docs/claims.md) gathers the verdicts of these four
# chapters, and the [page on the experiments](../docs/experiments.md) says how to add seeds of your own.
