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
# # Quickstart: learning to seek the light
#
# **You need** nothing but curiosity. **It runs** in one to three minutes.
#
# A robot has 30 steps to reach the origin. It starts near (2, 2), give or take 1. Its position sensor is
# sharp on the line $x = 5$, where there is light, and ever noisier away from it. The light lies *away* from
# the goal, and nobody pays the robot for going there. It only loses 5 times its squared distance from the
# goal at the end, and a trifle for effort.
#
# We give this model, and nothing else, to a variant of P3O (*particle POMDP policy optimization*), the
# method of this tutorial. It learns an *agent*: a rule for steering. Will it find out that a detour pays?

# %%
import sys

import jax
import numpy as np

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import quickstart as pictures

import p3o_lite as p3o
from p3o_lite.evaluation import play

problem = p3o.make("light-dark")
run = p3o.train(problem, seed=0, iterations=300)  # a shorter run than the default

# %% [markdown]
# ## The learning curve
#
# The *return* is the sum of an episode's rewards, so 0 would be perfect. An *iteration* is one round of
# simulating and learning. Each point is the mean return of the agent as it stood then, over episodes in which
# it saw only its sensor. The ± below is a standard error.
#
# The dashed line is a sensible robot that steers straight for the goal on its best guess, and never looks for
# the light. [Chapter 1](01_acting_under_uncertainty.ipynb) builds it, and measures about $-9$.

# %%
pictures.learning_curve(run.curve, never_looks=-9)

score = p3o.evaluate(problem, run.agent, episodes=512)
print(f"return on fresh episodes: {score.mean:.1f} ± {score.stderr:.1f}")
assert score.mean > -7

# %% [markdown]
# ## The detour
#
# The agent keeps a *belief*: a cloud of guesses, called particles, of where it may be. The next cell plays 32
# episodes (chapter 1 teaches the JAX in it). For the first of them, the cloud is drawn at four moments. On
# the right is the cloud's spread over time.

# %%
keys = jax.random.split(jax.random.key(0), 32)
episodes = jax.jit(jax.vmap(lambda key: play(key, problem, run.agent)))(keys)

paths = np.asarray(episodes.states[..., :2])  # episode, time, (x, y)
clouds = np.asarray(episodes.memories.belief.particles[..., :2])  # episode, time, particle, (x, y)
weights = np.asarray(episodes.memories.belief.weights)
pictures.detour(paths, clouds, weights)

print(f"farthest x in a typical episode: {np.median(paths[..., 0].max(axis=1)):.1f}")
assert np.median(paths[..., 0].max(axis=1)) > 4

# %% [markdown]
# It heads for the light first. There the cloud shrinks, and only then does the agent turn for the goal,
# through the dark. Nobody told it to: knowing where it is pays off later, and the method counts that.
#
# ## Where to go from here
#
# [Chapter 1](01_acting_under_uncertainty.ipynb) starts from Bayes' rule, and by chapter 5 you will have
# written P3O yourself. The run above used our variant of it, `p3o-plus`, which is the subject of
# [chapter 8](08_beyond_the_paper.ipynb). To train on a problem of your own, see [usage](../docs/usage.md).

# %%
print("The pictures are build/quickstart/learning_curve.png and build/quickstart/detour.png.")
print("`make run` writes this page beside them, as build/quickstart/index.html.")
