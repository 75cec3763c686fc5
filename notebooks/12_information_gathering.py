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
# # 12. Experiment: gathering information
#
# **You need** light-dark and certainty equivalence from [chapter 1](01_acting_under_uncertainty.ipynb).
# **It runs** in under a minute.
#
# The paper's main claim is that P3O learns to pay for information. A good return does not prove it: an agent
# might simply steer well. **How would we know that it goes to look?**
#
# We ask for three things. It leaves the direct path. Its belief shrinks when it does. And it earns more than
# an agent that steers well and never looks.
#
# ## One small run
#
# The agent that never looks is certainty equivalence: the best controller for a known state, fed with the
# belief's mean. Against it we train the published algorithm, briefly, with the cheap `moments` policy.

# %%
import sys

import pandas as pd

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import experiments as pictures

import p3o_lite as p3o
from p3o_lite.baselines.controllers import certainty_equivalent

problem = p3o.make("light-dark")
small = dict(iterations=120, acting_particles=256, batch_size=32, learning_rate=1e-3)
run = p3o.train(problem, algorithm="p3o", seed=0, progress=False, **small)
agents = {"certainty equivalence": certainty_equivalent(problem, particles=256), "P3O (moments)": run.agent}

# %% [markdown]
# To compare beliefs we need one instrument for all agents, since some keep few particles and a history policy
# keeps none. `follow` plays 64 episodes, and runs one large filter over what the agent saw and did. The
# ellipses are that onlooker's belief in the first episode.

# %%
from p3o_lite.experiments.following import follow, summarise

followed = {name: follow("light-dark", agent, seed=0) for name, agent in agents.items()}
pictures.paths("light-dark", followed)

# %% [markdown]
# One episode can be luck, so we take medians over all of them. A belief's size is the largest eigenvalue of
# its covariance: the variance of the position in the direction that is least known.

# %%
measured = {}
for name, agent in agents.items():
    steps, score = pd.DataFrame(summarise(followed[name])), p3o.evaluate(problem, agent, episodes=512)
    measured[name] = {
        "farthest x": steps["x"].max(),
        "smallest belief": steps["eigenvalue"].min(),
        "return": score.mean,
        "±": score.stderr,
    }
print(pd.DataFrame(measured).T.round(3))

direct, learned = measured.values()
assert learned["farthest x"] > direct["farthest x"] + 1
assert learned["smallest belief"] < direct["smallest belief"]
assert learned["return"] > direct["return"]

# %% [markdown]
# All three signs are there. P3O sets off away from the goal, towards the light at $x = 5$. Its belief shrinks
# below the other's, and it earns more.
#
# ## Figure 3
#
# The paper's two policies have more to learn than `moments`, which is handed the belief's mean and spread.
# Here are theirs, from the benchmarks of [chapter 11](11_benchmarks.ipynb). The maps play the saved agents of
# seed 0, whether or not that seed did well.

# %%
from p3o_lite.experiments.results import read_results

results = read_results(pictures.DATA)
pictures.figure("figure3_paths", results)

# %% [markdown]
# On light-dark the history policy turns towards the light, though it turns back short of it, and its belief
# shrinks to about half of certainty equivalence's. The belief policy hardly leaves the dark. On this budget
# it has learned to steer, but not to look.
#
# On triangulation the agent sees only its bearing to the goal. On the direct way in that bearing hardly
# changes, so it says little of the distance, and the belief stretches along the line of sight. Moving
# sideways can shorten it. The zero action flies straight, which makes it the line to compare with. It learns
# its distance only as it passes the goal.
#
# There is a catch. The agent is too fast: flying straight, it passes the goal about halfway through the
# episode. It must weave or circle merely to arrive on time, so a curved path is no proof of curiosity. The
# size of the belief is the better witness, and it gives little support. Along P3O's wide arc the belief
# shrinks slowly, and it collapses only in the last steps, beside the goal. The straight flight gets a smaller
# one when it passes the goal. P3O ends with the smaller belief because it is there at the end.
#
# ## What holds

# %%
from p3o_lite.experiments.claims import on_information

pictures.verdicts(on_information(results["benchmarks"]))

# %% [markdown]
# Certainty equivalence has 32 particles in this table, as the paper's agents do, and our belief policy acts
# with 64. It does better with more, so compare its return with the one that we printed above before you call
# a small lead information gathering. The history policy beats it in four seeds of five, and the fifth loses
# by enough to leave the mean in doubt.
#
# So P3O can learn to look: our small run showed all three signs. With the paper's own two policies and a
# laptop's minutes, the evidence is weaker than the paper's, and on triangulation we cannot tell looking from
# killing time.
#
# **Next:** [chapter 13](13_ablations.ipynb) asks how much all this depends on $N$, $M$ and $\eta$.
