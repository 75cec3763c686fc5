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
# # 11. Experiment: comparing methods fairly
#
# **You need** QMDP from [chapter 1](01_acting_under_uncertainty.ipynb), REINFORCE from
# [chapter 5d](05d_gradient_noise.ipynb), the two policies of [chapter 7](07_history_or_belief.ipynb), and the
# floor and ceiling of [chapter 10](10_lqg.ipynb). **It takes** about 50 minutes to read, and under a minute
# to run.
#
# The paper sets P3O against three other methods, on four problems. Before we look at who wins, we should
# agree on the rules.
#
# *What does it take to say that one learning method is better than another?*

# %%
try:
    import p3o_lite as p3o
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "This chapter needs p3o-lite. Get a copy of its repository, run `%pip install path/to/the/copy` "
        "in a new cell, and restart the kernel."
    ) from None

# %% tags=["setup"]
from itertools import combinations

import jax
import numpy as np
import optax
import pandas as pd
from pictures import experiments as pictures
from scipy import stats

from p3o_lite.backend import compiler_options, new_key
from p3o_lite.evaluation import play

# %% [markdown]
# ## The obvious comparison
#
# Training is random, so one run tells little. We train each method with several *seeds*, and measure each
# trained agent's mean return. Each seed gives one number. Playing an agent for more episodes makes its number
# more exact, but says nothing of what the next seed would do.
#
# The obvious next step is to compare the means over seeds, each with its *95% interval*: a margin that should
# cover the true mean in 95 experiments of 100. With many seeds that is two standard errors. With five it is
# 2.8, a factor that comes from *Student's t distribution*, since the standard error is itself uncertain. Here
# are two invented methods.

# %% tags=["setup"]
steady = np.array([-12.0, -12.5, -13.0, -13.5, -14.0])
erratic = np.array([-20.0, -25.0, -40.0, -60.0, -150.0])

# %%
for name, returns in [("steady", steady), ("erratic", erratic)]:
    margin = stats.t.ppf(0.975, len(returns) - 1) * stats.sem(returns)  # Student's t interval
    mean = returns.mean()
    print(f"{name:8} mean {mean:5.1f}, interval from {mean - margin:6.1f} to {mean + margin:5.1f}")

# %% [markdown]
# The second interval swallows the first, so by this test we cannot tell the methods apart. Yet *every* seed
# of `steady` beats *every* seed of `erratic`. Worse, it is the disaster at −150 that protects `erratic`, by
# widening its interval. The interval assumes that returns are roughly Gaussian, and returns of learning
# methods seldom are: a run tends either to find the trick or to miss it.
#
# ## Rule 1: compare ranks
#
# Ask a plainer question. If I run each method once, how likely is the first to win? With $n$ seeds of one and
# $k$ of the other, we count over all $n k$ pairs, and call a tie half a win:
#
# $$P(>) \approx \frac{1}{n k} \sum_{i, j} \Big( [x_i > y_j] + \tfrac12 [x_i = y_j] \Big).$$
#
# A square bracket is 1 if what it holds is true, and 0 if not. This is the **probability of improvement**.
# For $x = (1, 4)$ and $y = (2, 3, 4)$, the 1 wins nothing, and the 4 wins twice and ties once: $2.5 / 6$. A
# wild seed counts as one bad seed, however wild it is.


# %%
def improvement(x, y):
    """The share of all pairs in which the seed of x beats the seed of y. A tie counts half."""
    ### BEGIN SOLUTION
    differences = np.subtract.outer(x, y)
    return np.mean(differences > 0) + 0.5 * np.mean(differences == 0)
    ### END SOLUTION


# %% tags=["check"]
assert improvement(steady, erratic) == 1, "Every seed of `steady` wins. A higher return is better."
assert np.isclose(improvement(steady, steady - 0.1), 0.6), "Compare all pairs, not seed i with seed i."
assert np.isclose(improvement(np.array([1, 4]), np.array([2, 3, 4])), 2.5 / 6), "A tie is half a win."

# %% [markdown]
# Could such a result be luck? If the two methods were really the same, the labels on the ten returns would
# mean nothing. So we deal the ten into two groups of five in every possible way, and see how often the first
# group does at least as well as `steady` did. That share is the *p-value*, and this is the *Mann-Whitney
# test*.


# %%
def p_value(x, y):
    pooled = np.concatenate([x, y])
    deals = [list(chosen) for chosen in combinations(range(len(pooled)), len(x))]
    by_luck = np.array([improvement(pooled[deal], np.delete(pooled, deal)) for deal in deals])
    return np.mean(by_luck >= improvement(x, y) - 1e-12)


print(f"P(>) = {improvement(steady, erratic):.2f}, p = {p_value(steady, erratic):.3f}")
assert np.isclose(p_value(steady, erratic), stats.mannwhitneyu(steady, erratic, alternative="greater").pvalue)

# %% [markdown]
# Only one of the 252 deals is so lopsided. By custom we call a difference *shown* if $p < 0.05$. Keep the two
# numbers apart. P(>) says how often the first method wins, and $p$ how easily luck alone would make it look
# that good.
#
# ## Rule 2: measure from a floor to a ceiling
#
# Ranks say who wins, and not by how much. And "by 10" means nothing until we know the problem's scale. So we
# also report a return's **progress**:
#
# $$\text{progress} = \frac{\text{return} - \text{floor}}{\text{ceiling} - \text{floor}}.$$
#
# The floor should be the best that can be done *without* the ability under test. For a POMDP that is the best
# *open-loop plan*, a fixed list of actions that ignores every observation. Doing nothing is a cruder floor
# (exercise 2). The ceiling is the optimum if we know it, and otherwise the best that any method has reached.


# %%
def progress(returns, floor, ceiling):
    return (returns - floor) / (ceiling - floor)


# %% [markdown]
# ## Rule 3: give each the same budget
#
# A method that trains ten times as long should win. So we fix a *budget*, and compare what each has learned
# by then. The paper's budget is in **interactions**: steps of an episode, whether real or imagined.
#
# Tuning is part of the budget too. Each method gets the same number of tries, on seeds that are then thrown
# away. The best of several tries is partly the luckiest, so its return would flatter it (exercise 4).
#
# ## A fair contest, in miniature
#
# We put the rules to work on `linear`, with P3O against REINFORCE. Both get the same policy, the same filter,
# the capstone's optimiser, and 60 sweeps of 32 histories. Each trained agent is measured on fresh episodes.
#
# We need 22 runs, so we ask `p3o.build` for each algorithm as pure functions: `init`, `step` and `agent`. A
# whole run is then a `scan`, which is compiled once for all the seeds and learning rates.

# %%
linear, SWEEPS = p3o.make("linear"), 60
same = dict(history_particles=32, acting_particles=32, belief_resampling="systematic")


@jax.jit(static_argnames="name", compiler_options=compiler_options())
def train_and_score(name, rate, key):
    adam = optax.adam(optax.cosine_decay_schedule(rate, SWEEPS))
    algorithm = p3o.build(linear, name, optimizer=optax.chain(optax.clip_by_global_norm(1.0), adam), **same)
    init_key, training_key, scoring_key = jax.random.split(key, 3)
    keys = jax.random.split(training_key, SWEEPS)
    state, _ = jax.lax.scan(lambda state, key: algorithm.step(key, state), algorithm.init(init_key), keys)
    episodes = jax.vmap(lambda key: play(key, linear, algorithm.agent(state)))
    return episodes(jax.random.split(scoring_key, 256)).rewards.sum(axis=1).mean()


def final_return(name, rate, seed):
    return float(train_and_score(name, rate, new_key(seed, linear)))


# %% [markdown]
# First each may try three learning rates, on seeds 100 and 101.

# %%
rates = (0.1, 0.3, 1.0)
tries = pd.DataFrame(
    {
        algorithm: [np.mean([final_return(algorithm, rate, seed) for seed in (100, 101)]) for rate in rates]
        for algorithm in ("p3o", "reinforce")
    },
    index=pd.Index(rates, name="learning rate"),
)
print(tries.round(2))

# %% [markdown]
# Then each runs at its best rate on five new seeds, and we report them all. The floor and ceiling are chapter
# 10's. That floor is the crude one, doing nothing, so expect both methods' progress to look high.

# %% alt="The final returns of five seeds of each method. P3O's lie close under the ceiling, and REINFORCE's further off."
FLOOR, CEILING = -30.1, -2.2045
finals = {
    algorithm: np.array([final_return(algorithm, rate, seed) for seed in range(5)])
    for algorithm, rate in tries.idxmax().items()
}
pictures.seeds(finals, CEILING)
for algorithm, returns in finals.items():
    print(f"{algorithm:10} median progress {np.median(progress(returns, FLOOR, CEILING)):.2f}")
print(f"P(p3o > reinforce) = {improvement(*finals.values()):.2f}, p = {p_value(*finals.values()):.3f}")

# %% [markdown]
# Both come over nine tenths of the way, P3O wins in every pair of seeds, and luck could hardly explain that.
#
# Even a fair contest answers a narrow question. This one is about one problem, one budget, and one setting
# tuned, and P3O came with an $\eta$ that we had already chosen for this problem. Each also scales its
# policy's inputs by a sweep of its own kind, which changes what a step does. So a win here need not mean that
# the winner's *gradient* is better. That takes a measurement of the gradient itself, as in chapters 5d and
# 10.
#
# ## The paper's contest
#
# It has [four problems](../docs/problems.md). The first two are called the *swing-ups*.
#
# | Problem | The task | The agent sees | Must it go and look? |
# |---|---|---|---|
# | pendulum | swing up with a weak motor, and balance | the angle, but no velocity | no |
# | cart-pole | the same, by pushing the cart under the pole | positions, but no velocities | no |
# | light-dark | park at the origin | its position, sharply only in the light | yes |
# | triangulation | fly to the origin, arriving on time | only its direction from the origin | yes |
#
# The methods that a new one is compared with are called its *baselines*, which have nothing to do with
# REINFORCE's baseline. All three here learn by *soft actor-critic*, the maximum-entropy RL of
# [chapter 3b](03b_risk_and_soft_values.ipynb). A *critic* is a network $Q$ that learns what an action $a_t$
# is worth, given some description $x_t$ of the situation. It is trained to agree with a one-step look ahead,
# as in Bellman's equation:
#
# $$
# \begin{aligned}
# Q(x_t, a_t) \approx R_{t+1} + \gamma \, \big( & Q(x_{t+1}, a_{t+1}) \\
# & - \alpha \log \pi(a_{t+1}) \big).
# \end{aligned}
# $$
#
# The policy, or *actor*, moves towards the actions that the critic rates highly. The *discount* $\gamma$ is
# just under 1, so that later rewards count a little less. An unlikely action has a large $-\log \pi$, so the
# last term pays the policy for staying random, at a rate $\alpha$. That is what *soft* means. The three
# differ in what $x$ is.
#
# | Baseline | Its policy sees | Its critic's $x$ is |
# |---|---|---|
# | SLAC | the history | a state, drawn from the belief |
# | DualSMC | the belief | a state, drawn from the belief |
# | DVRL | the belief | the belief |
#
# These are the paper's simplified forms: like P3O, each is handed the true model and a particle filter. A
# critic of the state has no way to say that a narrow belief is worth more than a wide one. That is QMDP's
# blind spot, so we call SLAC and DualSMC the *QMDP methods*. The paper predicts that they do well on the
# swing-ups, and fall behind on the other two.
#
# ## Figure 2
#
# The stored runs have the paper's budgets, and P3O has its authors' settings. Each row is a problem. On the
# left our baselines have narrower networks than the paper's, so a win over them is a smaller claim than the
# paper makes. On the right they have the paper's width, 256. Those have five seeds on the swing-ups, and all
# other lines have ten.
#
# A *line* is the runs of one method on one problem. Its table `runs` has a row for each seed's finished
# agent, and `curves` a row for each point of each seed's learning curve.

# %%
from p3o_lite.experiments.report import read_results

results = read_results(pictures.DATA)
benchmarks = results["benchmarks"]
pictures.figure("figure2_benchmarks", results)

# %% [markdown]
# Compare lines *vertically*, at one number of interactions. A line that still rises at its end has been cut
# short, not beaten. The paper draws means, which one wild seed can drag anywhere. We draw medians. A band is
# a *bootstrap interval*: draw as many seeds again from ours, with replacement, take their median, and repeat.
# The band holds 95% of those medians. Look behind the one that never narrows: the history policy's, on
# triangulation.

# %%
print(np.sort(benchmarks.line("triangulation", "P3O (history)").returns).round())

# %% [markdown]
# Six seeds learn to arrive, and four *stall*. Their mean would lie between the two groups, where no run
# ended, and their median hides the four. So look at the seeds too.
#
# The winner can also depend on when we stop the contest. So we judge it twice: at the end, and *early*, after
# a fifth of the budget. For that we look up each seed's return on its curve.


# %%
def returns_at(line, budget):
    """Each seed's return nearest to the budget, if that is within a tenth of it."""
    curves = line.curves.assign(off=abs(line.curves["interactions"] / budget - 1))
    near = curves[curves["off"] <= 0.1].sort_values("off")
    return near.groupby("seed")["return_mean"].first()


# %%
METHODS = ["P3O (history)", "P3O (belief)", "SLAC", "DualSMC", "DVRL"]


def contest(problem):
    lines = {method: benchmarks.line(problem, method) for method in METHODS}
    spent = {method: line.curves["interactions"].max() for method, line in lines.items()}
    assert max(spent.values()) < 1.1 * min(spent.values())  # rule 3
    rows = {
        method: {
            "early": returns_at(line, spent[method] / 5).median(),
            "at the end": np.median(line.returns),
            "P(history >)": improvement(lines["P3O (history)"].returns, line.returns),
            "P(belief >)": improvement(lines["P3O (belief)"].returns, line.returns),
        }
        for method, line in lines.items()
    }
    return pd.DataFrame(rows).T


pictures.table(pd.concat({problem: contest(problem) for problem in benchmarks.panels}))

# %% [markdown]
# The returns are medians over seeds. The last two columns give the probability that one of P3O's policies
# beats the row's method at the end. Against itself that is 0.5.
#
# No method leads everywhere. All five swing the pendulum up. The history policy ends best on cart-pole, where
# it had no clear lead early on. The caption of the paper's figure has P3O and DVRL ahead throughout, but on
# both swing-ups SLAC beats DVRL and the belief policy. Its text allows for that: nobody needs to go and look
# there, and a poor set of particles can hold back a policy that sees them. For the belief policy we
# [tested this](../docs/claims.md#on-the-swing-ups): trained as before, but acting with 128 particles in
# place of 32, it beats SLAC on the pendulum, and in four seeds of five on cart-pole.
#
# On light-dark the two leaders are the belief policy and DVRL, at both times, and **the history policy is not
# shown to beat SLAC**. On triangulation neither of P3O's policies is shown to beat a narrow QMDP method, and
# in the figure **no median reaches the open-loop plan**, which ignores every observation. In the paper, P3O
# wins on light-dark and on triangulation. [Chapter 12](12_information_gathering.ipynb) looks for the causes
# of the difference.
#
# ## Were the rivals too small?
#
# A win over a weakened rival shows little. So we set each wide baseline against its narrow self, and against
# P3O.


# %%
def widened(problem, method):
    narrow, wide = benchmarks.line(problem, method), results["wide"].line(problem, f"wide {method}")
    history, belief = (benchmarks.line(problem, policy).returns for policy in METHODS[:2])
    return {
        "narrow": np.median(narrow.returns),
        "wide": np.median(wide.returns),
        "P(wide > narrow)": improvement(wide.returns, narrow.returns),
        "P(history > wide)": improvement(history, wide.returns),
        "P(belief > wide)": improvement(belief, wide.returns),
    }


pairs = [(problem, method) for problem in benchmarks.panels for method in METHODS[2:]]
pictures.table(pd.DataFrame({pair: widened(*pair) for pair in pairs}).T)

# %% [markdown]
# Width buys little: in no row is the wide network shown to beat the narrow one. On the swing-ups the medians
# hardly move, and no verdict changes. On light-dark one does: **wide SLAC beats the history policy**, which
# narrow SLAC could not. The p-value is only just under 0.05, so other seeds might not show it. The belief
# policy still beats both QMDP methods there, in every pair of seeds.
#
# On triangulation the belief policy now beats SLAC, but neither policy is shown to beat DualSMC. Still no
# method's median reaches the open-loop plan. We did not tune the wide networks afresh, so they might do
# better yet.
#
# ## Which budget?
#
# Interactions are the right currency when experience is dear, as on a real robot. But the count is kind to
# P3O. Each of its interactions moves $M$ belief particles through the simulator, and it learns from them all.
# With a simulator, what you really spend is time. This figure is ours, and shows what each run cost and what
# it earned. Up and to the left is better.

# %%
pictures.figure("figure6_costs", results)

# %% [markdown]
# The runs were not given equal times, so read both axes. The figure adds `p3o-plus`, from
# [chapter 8](08_beyond_the_paper.ipynb). Beware of crediting its place to its algorithm: it also has another
# policy, which is handed a summary of the belief, and it trains on many more interactions.
#
# ## Rule 4: ask why the loser lost
#
# Suppose that the QMDP methods lose on light-dark, as predicted. Is QMDP the reason? Its blind spot only
# stops an agent from going to the light. It should still steer as well as certainty equivalence, which never
# goes there either. So that controller splits the scale in two:
#
# - A method far *below* it has failed to learn even to steer. That is a failure of training, and no evidence
#   about QMDP.
# - A method can be said to value information only if it is *above* it, and goes towards the light at $x = 5$.
#
# The table gives the *farthest x* on each method's mean path. Its last column divides the method's cost by
# the controller's, so under 1 is better.


# %%
def behaviour(line):
    farthest = line.beliefs.groupby("seed")["x"].max()
    return {"median return": line.runs["return_mean"].median(), "farthest x": farthest.median()}


labels = ["zero action", "certainty equivalence", *METHODS]
dark = pd.DataFrame({label: behaviour(benchmarks.line("light-dark", label)) for label in labels}).T
controller = dark.loc["certainty equivalence", "median return"]
dark["cost over the controller's"] = dark["median return"] / controller
pictures.table(dark)

# %% [markdown]
# Episodes start near $x = 2$. The controller here has 32 particles, as the baselines do. SLAC and DualSMC pay
# over twice its cost. They cannot even steer, so their defeat says nothing about the value of information.
# The paper expects this too: an agent that stays in the dark gives its critic noisy targets.
# [Our trials](../docs/baselines.md) trace that noise to how the critics draw states from the belief. With
# that changed, both come level with the controller, in three short runs each.
#
# The package's test for "goes to the light" is to pass $x = 4$, and the two leaders fail it. DVRL gets
# no farther than the controller, the belief policy only a little, and both earn about what it earns. They
# lead by steering well. The history policy does go to the light, but then parks so badly that the trip does
# not pay. Within this budget, no method both goes to look and gains by it.
#
# ## What holds
#
# The package applies these rules to each of the paper's claims. Two lines are compared by the Mann-Whitney
# test. "Solves" means a progress above 0.9, in so many seeds that a coin would do as well less than one time
# in twenty: five of five, or nine of ten. This is the *sign test*. *Area* is the mean height of a learning
# curve, which [chapter 13](13_ablations.ipynb) computes. Under a claim that does not hold are the checks that
# stop it, with their medians. The next chapter explains those about gathering information.

# %%
pictures.verdicts_of(benchmarks, every_check=False)

# %% [markdown]
# ## Conclusion
#
# To say that one method is better, you need equal budgets, enough seeds for ranks to rule out luck, and a
# scale on which the difference matters. To say *why*, you need a reference that has the supposed flaw and no
# other.
#
# At the paper's budget, our runs bear it out that P3O's history policy solves both swing-ups. They also show
# that the belief policy and DVRL beat the QMDP methods on light-dark, narrow or wide, though by steering
# better, and not by looking. They do not bear out that P3O gains by gathering information: our five tests of
# that fail, and P3O does not solve triangulation. On light-dark its history policy even loses to SLAC at the
# paper's width.
#
# *Inconclusive* means that these runs cannot decide, and is no evidence against the paper. Remember too that
# the baselines have [settings of ours](../docs/baselines.md). The
# [page of claims](../docs/claims.md#figure-2-the-benchmarks) gathers all verdicts.
#
# ## Summary
#
# - The unit of evidence is a training seed, not an episode.
# - Compare seeds by ranks. The probability of improvement says how often one method wins, and the
#   Mann-Whitney test whether that could be luck.
# - Say how much by progress, from a floor that is hard to beat to a ceiling.
# - Compare at equal budgets, and name the currency. Tune all methods alike, on seeds that you do not report.
# - Check that a baseline has learned what it should before you explain its defeat.
#
# ## Exercises
#
# **1. How few seeds will do?** With $n$ seeds of each method, what is the smallest p-value that the test can
# give? Can three seeds ever show a difference?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# At best only one deal is as lopsided as ours, out of $\binom{2n}{n}$. For three seeds that is $1/20$, which
# is not below 0.05. Four give $1/70$, and five $1/252$.
#
# ```python
# for n, deals in [(3, 20), (4, 70), (5, 252)]:
#     assert np.isclose(p_value(steady[:n], erratic[:n]), 1 / deals)
# ```
#
# </details>

# %% [markdown]
# **2. A flattering floor.** On triangulation the craft starts 224 units from the goal. Take −3,240 for the
# return of doing nothing, and −11 for the ceiling. What return counts as a progress of 0.9? The cost is a
# tenth of the squared distance from the goal, so how far off does such an agent end?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# About −334, which is thirty times the best cost. It ends some 58 units from the goal. Doing nothing
# overshoots so badly that almost any turn looks like progress. That is why the package measures this problem
# from the best open-loop plan.
#
# ```python
# solved = -3240 + 0.9 * (3240 - 11)
# assert np.isclose(progress(solved, -3240, -11), 0.9)
# assert round(solved) == -334 and round(np.sqrt(-solved / 0.1)) == 58
# ```
#
# </details>

# %% [markdown]
# **3. What ranks hide.** Invent five seeds of a method that beats `steady` with probability 0.8, and has a
# far worse mean. Which would you rather use?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# Let four seeds win narrowly, and one fail badly. If you can train several times and keep the best agent, the
# new method is better. If you get one run and must live with it, `steady` is. So show every seed beside any
# summary.
#
# ```python
# risky = np.array([-11.0, -11.0, -11.0, -11.0, -500.0])
# assert np.isclose(improvement(risky, steady), 0.8) and risky.mean() < 5 * steady.mean()
# ```
#
# </details>

# %% [markdown]
# **4. The winner's curse.** Twenty settings are all equally good: each run's return is Gaussian, with mean
# −10 and standard deviation 1. You run each once, and report the best. What do you report, on average? And
# what does that setting earn on a new seed?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# You report about −8.1, and it earns −10. Against a baseline that was tried once, you would claim a gain of
# almost two standard deviations, from nothing.
#
# ```python
# tried = np.random.default_rng(0).normal(-10, 1, size=(10_000, 20))
# assert abs(tried.max(axis=1).mean() + 8.13) < 0.03
# ```
#
# </details>

# %% [markdown]
# ## Further reading
#
# - Agarwal, Schwarzer, Castro, Courville and Bellemare (2021), "Deep reinforcement learning at the edge of
#   the statistical precipice", *NeurIPS*. The probability of improvement, and how to report results from few
#   seeds.
# - Henderson and others (2018), "Deep reinforcement learning that matters", *AAAI*. How seeds and tuning can
#   reverse a comparison.
# - Haarnoja, Zhou, Abbeel and Levine (2018), "Soft actor-critic", *ICML*.
# - The baselines in their original forms: Lee, Nagabandi, Abbeel and Levine (2020), "Stochastic latent
#   actor-critic", *NeurIPS*; Igl and others (2018), "Deep variational reinforcement learning for POMDPs",
#   *ICML*; Wang and others (2020), "DualSMC", *IJCAI*.
#
# **Next:** a return does not say how an agent earned it. [Chapter 12](12_information_gathering.ipynb) looks
# at what the agents do.
