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
# **You need** nothing but curiosity. **It takes** five minutes to read, and about a minute to run.
#
# A robot has 30 steps to reach the origin. It starts near (2, 2), give or take 1, and is not told exactly
# where. It steers by thrust, like a puck on ice, and its speed drifts a little at random. Its position
# sensor is sharp on the line $x = 5$, where there is light, and ever noisier away from it.
#
# The light lies *away* from the goal, and nobody pays the robot for going there. Its only *rewards* are
# losses: 5 times its squared distance from the goal at the end, and a trifle for effort.
#
# *Can it find out for itself that a detour pays?*

# %%
try:
    import p3o_lite as p3o
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "This chapter needs p3o-lite. Get a copy of its repository, run `%pip install path/to/the/copy` "
        "in a new cell, and restart the kernel."
    ) from None

# %% [markdown]
# A problem like this one, in which you must act on noisy glimpses of the world, is a *POMDP* (partially
# observable Markov decision process). This course teaches a method for them, P3O: *particle POMDP policy
# optimisation*. It is given the rules above, and nothing else. From simulated trips it learns an *agent*: a
# rule for steering.
#
# The next cell is the slow one. It runs `p3o-plus`, our variant of the method.

# %%
problem = p3o.make("light-dark")
run = p3o.train(problem, seed=0, iterations=250, curve_points=10)  # it needs no settings, but these save time

# %% [markdown]
# ## Did it learn?
#
# An *episode* is one trip, and its *return* is the sum of its rewards, so 0 would be perfect. We set the
# agent against a sensible robot that steers straight for the goal on its best guess, and never looks for the
# light. [Chapter 1c](01c_information_gathering.ipynb) builds that one. Both play the same 512 episodes.

# %%
from p3o_lite.baselines.controllers import certainty_equivalent

agents = {"never looks": certainty_equivalent(problem, particles=512), "learned": run.agent}
scores = p3o.compare(problem, agents, episodes=512)
assert scores.loc["learned", "high"] > 0
scores.round(1)

# %% [markdown]
# The `mean` return of random episodes is a little off, typically by its *standard error*, `stderr`. The true
# `difference` between the two very probably lies between `low` and `high`.
#
# Here is how it learned. An *iteration* is one go of simulating and learning. Every so often, training stops
# to test the agent that it would hand over if it ended there. The test has its own episodes, with only the
# sensor to go by. Their mean return is the *true return*.

# %% alt="The learning curve. The true return climbs past the dashed line of the robot that never looks for the light."
from pictures import quickstart as pictures

pictures.learning_curve(run.curve, never_looks=scores.loc["never looks", "mean"])

# %% [markdown]
# ## The detour
#
# The agent loses about half as much as the robot that never looks. How?
#
# It keeps a *belief*: a cloud of guesses, called particles, of where it may be. The next cell plays 64
# episodes, and records the robot's path and its cloud. You need not follow the code yet.

# %%
import jax
import numpy as np

from p3o_lite.evaluation import play

keys = jax.random.split(jax.random.key(0), 64)
episodes = jax.jit(jax.vmap(lambda key: play(key, problem, run.agent)))(keys)

paths = np.asarray(episodes.states[..., :2])  # episode, time, (x, y)
clouds = np.asarray(episodes.memories.belief.particles[..., :2])  # episode, time, particle, (x, y)
weights = np.asarray(episodes.memories.belief.weights)

print(f"farthest x in a typical episode: {np.median(paths[..., 0].max(axis=1)):.1f}")
assert np.median(paths[..., 0].max(axis=1)) > 3.5

# %% [markdown]
# We draw the most typical of them, whose path and belief are nearest to the average. The darker the floor,
# the noisier the sensor. The *spread* says how lost the robot is: it is the root mean square distance of the
# particles from their mean. The white dot is where the robot really is, which we can see and it cannot.

# %% alt="Three moments of one trip. The robot starts with a wide cloud of guesses, goes to the light, where the cloud shrinks, and then goes to the goal."
pictures.detour(paths, clouds, weights)

# %% [markdown]
# It heads for the light first. There the cloud shrinks, and only then does the agent turn for the goal,
# through the dark. Nobody told it to: knowing where it is pays off later, and the method counts that. Move
# the slider, or tick *play*, to follow every step.

# %%
pictures.trip(paths, clouds, weights)

# %% [markdown]
# On the way home the cloud grows again, since the robot is unsure of its speed. Here is the spread over time,
# with a grey line for each of the first 32 episodes.

# %% alt="The spread of the belief over time. It falls while the robot is near the light, and rises again on the way home."
pictures.spread(paths, clouds, weights)

# %% [markdown]
# ## Where to go from here
#
# The course needs Python, basic probability and gradient descent.
#
# - [Chapter 1](01_acting_under_uncertainty.ipynb) starts from Bayes' rule. By
#   [chapter 5](05_policy_gradient.ipynb) you have written each part of P3O in NumPy, on small problems with
#   exact answers.
# - In [the capstone](05c_capstone.ipynb) you put the parts together, in about a hundred lines of JAX, and
#   **your own code learns this detour**.
# - Chapters [6](06_backward_sampling.ipynb) to [7b](07b_simulation_bias.ipynb) finish the published method.
# - [Chapter 8](08_beyond_the_paper.ipynb) explains `p3o-plus`. Its agent steers by a summary of its
#   belief, as yours will.
#
# To train on a problem of your own, see [chapter 9](09_your_own_pomdp.ipynb), or [usage](../docs/usage.md).
#
# In a copy of the repository, `make run` writes this page to `build/quickstart/index.html`, with its pictures
# beside it. The README's picture is the `detour.png` from there.
