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
# # 10. Experiment: a problem with a known answer
#
# **You need** the gradient of [chapter 5](05_policy_gradient.ipynb). **It runs** in under a minute.
#
# The next four chapters repeat the paper's experiments. Each runs one small instance before your eyes, and
# then draws the full figure from the tables in `figures/data`, which
# [one command](../docs/experiments.md) makes again.
#
# A learning curve that rises shows that a method learns something. **Does P3O learn all that there is to
# learn?** To answer that we need a problem whose best return is known.
#
# ## The answer
#
# `linear` has linear dynamics, a quadratic cost and Gaussian noise. For such an *LQG* problem the best agent
# runs a Kalman filter and multiplies its mean by gains that can be worked out in advance. Even its expected
# return has a closed form. Before we trust that formula as a yardstick, we play the agent.

# %%
import sys

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import experiments as pictures

import p3o_lite as p3o
from p3o_lite.baselines.controllers import lqg, lqg_return

problem = p3o.make("linear")
optimum, played = lqg_return(problem), p3o.evaluate(problem, lqg(problem), episodes=4096)
print(f"closed form {optimum:.3f}, played {played.mean:.3f} ± {played.stderr:.3f}")
assert abs(played.mean - optimum) < 4 * played.stderr

# %% [markdown]
# ## One small run
#
# P3O is told none of this. It gets a simulator, a density for the observations, and a policy that is linear
# in the mean of a particle filter.

# %%
small = dict(iterations=200, history_particles=64, learning_rate=0.15, acting_particles=64)
run = p3o.train(problem, algorithm="p3o", seed=0, progress=False, **small)
pictures.learning({"P3O": run.curve}, {"exact LQG": optimum})

score = p3o.evaluate(problem, run.agent)
print(f"P3O earns {score.mean:.2f} ± {score.stderr:.2f}: its cost is {score.mean / optimum:.2f} times LQG's")
assert score.mean > 1.3 * optimum

# %% [markdown]
# Most of the gain comes early, and the last few percent come slowly. Three things stand between P3O and the
# dashed line, however long it trains. Its gains cannot change with time, and LQG's do. Its belief is made of
# particles. And it climbs the optimist's objective $\mathcal{B}_\eta$, not the mean return.
#
# The curve is scored on the same 128 episodes at every point. That keeps it smooth, but it moves the whole
# curve up or down by their luck, so a curve may even cross the optimum. The printed score uses fresh ones.
#
# ## Figure 1
#
# One seed is an anecdote. `read_results` opens the committed runs, and the footnote of each figure says how
# many seeds they have.

# %%
from p3o_lite.experiments.results import read_results

results = read_results(pictures.DATA)
pictures.figure("figure1_lqg", results)

# %% [markdown]
# The left panel is our small run at full length. The other three ask how noisy the gradient is, for an
# untrained policy, in the three senses of chapter 5.
#
# - **Within a sweep** is the spread of the $N$ paths' terms. The paper's figure corresponds to the dotted
#   line of this panel.
# - **Between sweeps** is the noise that the optimiser gets.
# - **Direction alone** ignores the gradient's size, as Adam nearly does.
#
# The solid blue lines include the factor $1 / \eta$ that turns the mean score into $\nabla \mathcal{B}_\eta$.
# REINFORCE has no $\eta$, so it is flat. Its solid line is the package's version, which judges an action only
# by the rewards that follow it and subtracts their mean. The dashed one does neither.
#
# Here are the numbers, averaged over the seeds. `within` and `between` leave out the factor $1 / \eta$.
# `size` includes it: it is the part of P3O's mean gradient that lies along REINFORCE's, in units of that one.
# `ancestors` counts the first nodes that still have descendants at the end of a sweep.

# %%
table = results["lqg"].line("linear", "gradient variance").variance
table = table[table["estimator"] == "P3O"].assign(size=lambda rows: rows["size"] / rows["eta"])
print(table.groupby("eta")[["within", "between", "cosine", "size", "ancestors"]].mean().round(4))

# %% [markdown]
# Read the columns against one another. As $\eta$ grows, fewer ancestors survive. Paths that share most of
# their steps have nearly the same score, so they agree *within* a sweep, while the sweep as a whole rests on
# fewer independent draws, so sweeps disagree *between* them. The factor $1 / \eta^2$ hides that, but only by
# shrinking the gradient along with its noise, as `size` shows.
#
# ## What holds
#
# Each claim is a few checks, and a check reads *yes* if its whole 95% interval over seeds lies on the side
# that the paper claims, *no* if it all lies on the other, and otherwise *unclear*. The
# [page of claims](../docs/claims.md) gives the rules.

# %%
from p3o_lite.experiments.claims import claims_of

pictures.verdicts(claims_of(results["lqg"]))

# %% [markdown]
# P3O does come close to the optimum, as the paper says. But "a larger $\eta$ gives less variance" is true or
# false according to what is measured. If you want to know whether a gradient is good enough to learn from,
# look at its direction. By that measure we disagree with the paper: at no $\eta$ is P3O's gradient as steady
# as that of REINFORCE with a baseline. At its best it is level with REINFORCE without one.
#
# **Next:** [chapter 11](11_benchmarks.ipynb) turns to problems where nobody knows the answer.
