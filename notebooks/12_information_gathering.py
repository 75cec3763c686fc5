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
# # 12. Experiment: does it go and look?
#
# **You need** light-dark and certainty equivalence from [chapter 1c](01c_information_gathering.ipynb), a
# little JAX from [chapter 5b](05b_from_numpy_to_jax.ipynb), and the rules of
# [chapter 11](11_benchmarks.ipynb). **It takes** about 45 minutes to read, and about a minute to run.
#
# The paper's main claim is that P3O learns to pay for information. That is a claim about *how* an agent earns
# its return, and it needs other evidence than a learning curve.
#
# *How would we know that an agent goes to look?*

# %%
try:
    import p3o_lite as p3o
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "This chapter needs p3o-lite. Get a copy of its repository, run `%pip install path/to/the/copy` "
        "in a new cell, and restart the kernel."
    ) from None

# %% tags=["setup"]
import jax
import numpy as np
import pandas as pd
from pictures import experiments as pictures

from p3o_lite.backend import compiler_options
from p3o_lite.baselines.controllers import certainty_equivalent
from p3o_lite.evaluation import play
from p3o_lite.experiments.protocol.trajectories import Trajectories

rng = np.random.default_rng(0)

# %% [markdown]
# ## The obvious test
#
# Recall light-dark. A robot starts near $(2, 2)$, and has $T = 30$ steps to reach the origin. It sees its
# position with a noise that vanishes in the light, at $x = 5$. Nearly all of its cost comes at the end:
#
# $$
# \begin{aligned}
# z_t &= (x_t, y_t) + \text{noise}, \\
# \mathrm{Var}[\text{noise}] &= 5 (x_t - 5)^2 + 0.0001, \\
# R_T &\approx -5 \, (x_T^2 + y_T^2).
# \end{aligned}
# $$
#
# Certainty equivalence steers by the belief's mean, and never looks. So an agent that beats it must be
# looking. Or must it? Here is a challenger that beats it.

# %%
problem = p3o.make("light-dark")
controller, challenger = (certainty_equivalent(problem, particles=count) for count in (32, 256))
scores = p3o.compare(problem, {"controller": controller, "challenger": challenger}, episodes=1024)
assert scores.loc["challenger", "difference"] > 0
scores.round(1)

# %% [markdown]
# The challenger is the same controller, with more particles. It gathers no more information, and only wastes
# less of what comes its way. So a return is not enough, and any comparison must be at the same number of
# particles.
#
# We shall ask for three signs together.
#
# 1. The agent **leaves the direct path**.
# 2. Its **belief shrinks** when it does.
# 3. It **earns more**, and the narrower belief accounts for the gain.
#
# ## Measuring a belief
#
# Some agents keep few particles, and a history policy keeps none. We need one instrument for them all. So we
# add an *onlooker*: a filter with 2,048 particles, which sees the agent's observations and actions. Its
# belief is what *could* be known from the agent's history. It is chapter 1c's filter, and it reports the mean
# $m$ and the covariance $\Sigma$ of the position.


# %%
def onlooker(observations, actions, count=2048):
    """m and Σ at each time of one episode."""
    particles = rng.normal([2, 2, 0, 0], [1, 1, 1e-4, 1e-4], (count, 4))
    means, covariances = [], []
    for t, z in enumerate(observations):
        if t > 0:  # predict
            particles[:, :2] += 0.1 * particles[:, 2:]
            particles[:, 2:] += 0.5 * actions[t - 1]
            particles += [0.01, 0.01, 0.1, 0.1] * rng.normal(size=(count, 4))
        variance = 5 * (particles[:, 0] - 5) ** 2 + 1e-4  # weight
        log_weights = -np.sum((z - particles[:, :2]) ** 2, axis=1) / (2 * variance) - np.log(variance)
        ends = np.cumsum(np.exp(log_weights - log_weights.max()))  # resample
        particles = particles[np.searchsorted(ends / ends[-1], (rng.random() + np.arange(count)) / count)]
        means.append(particles[:, :2].mean(axis=0))
        covariances.append(np.cov(particles[:, :2].T))
    return means, covariances


def watch(agent, count=64):
    """The true positions and the onlooker's beliefs, with a row for each episode that `play` runs."""
    many = jax.jit(jax.vmap(lambda key: play(key, problem, agent)), compiler_options=compiler_options())
    episodes = jax.device_get(many(jax.random.split(jax.random.key(0), count)))
    beliefs = map(onlooker, episodes.observations, episodes.actions)
    means, covariances = map(np.array, zip(*beliefs, strict=True))
    return Trajectories(episodes.states[..., :2], means, covariances)


# %% [markdown]
# We draw such a belief as an ellipse, which may be tilted. The directions of its two axes are called the
# *eigenvectors* of $\Sigma$, and the variances along them are its *eigenvalues*. Take
#
# $$\Sigma = \begin{pmatrix} 1 & 0.9 \\ 0.9 & 1 \end{pmatrix}.$$
#
# Both $x$ and $y$ have a variance of 1. But the belief is a thin cigar along the diagonal, with a variance of
# 1.9 along it and 0.1 across. The paper takes the larger as the belief's **size**: the variance in the
# direction that is least known. `np.linalg.eigvalsh` finds the eigenvalues of a covariance matrix, or of a
# whole array of them.


# %%
def size(covariances):
    """The largest eigenvalue of each matrix in an array of shape (..., 2, 2)."""
    ### BEGIN SOLUTION
    return np.linalg.eigvalsh(covariances).max(axis=-1)
    ### END SOLUTION


# %% tags=["check"]
cigar, disc = np.array([[1.0, 0.9], [0.9, 1.0]]), 0.25 * np.eye(2)
assert np.allclose(size(cigar), 1.9), "Take the largest eigenvalue, which need not be on the diagonal."
assert np.shape(size(np.array([cigar, disc, disc]))) == (3,), "Return one size for each matrix."

# %% [markdown]
# ## A small run
#
# We train the published algorithm briefly, with the cheap `moments` policy, which sees the belief's mean and
# spread. It acts with 256 particles, as the challenger does.

# %%
small = dict(iterations=200, history_particles=128, acting_particles=256, batch_size=32, learning_rate=1e-3)
run = p3o.train(problem, algorithm="p3o", policy="moments", seed=0, curve_points=1, progress=False, **small)
scores = p3o.compare(problem, {"challenger": challenger, "P3O": run.agent}, episodes=1024)
assert scores.loc["P3O", "difference"] > 0
scores.round(1)

# %% [markdown]
# It beats the challenger, at the same number of particles. Now let the onlooker watch them both.

# %% alt="Four moments of each agent's episode. The controller's ellipse stays wide. P3O's shrinks on a detour towards the light."
followed = {"certainty equivalence": watch(challenger), "P3O": watch(run.agent)}
pictures.ellipses(followed)

# %% [markdown]
# Each row is one agent's typical episode: the one whose belief's size stays nearest to the median. The
# ellipses reach two standard deviations from the mean, and all frames have the same scale. The grey line is
# the true path so far. The dotted outline is the belief of $t = 0$, moved along for comparison.
#
# The upper belief drifts to the goal and stays wide. The lower one sets off the wrong way, shrinks as it
# nears the light, and grows again on the dark way home. The robot need not go all the way, since the noise
# falls steadily as it comes closer. Here are the first two signs again, over all the watched episodes.

# %% alt="Left: P3O's x rises towards the light before it falls to 0, and the controller's only falls. Right: P3O's belief gets smaller than the controller's."
x = {name: own.positions[..., 0] for name, own in followed.items()}  # (episodes, T + 1)
sizes = {name: size(own.covariances) for name, own in followed.items()}
pictures.signs(x, sizes)

farthest = {name: own.mean(axis=0).max() for name, own in x.items()}
smallest = {name: np.median(own, axis=0).min() for name, own in sizes.items()}
pictures.table(pd.DataFrame({"farthest mean x": farthest, "smallest median size": smallest}))
assert farthest["P3O"] > farthest["certainty equivalence"] + 1
assert smallest["P3O"] < smallest["certainty equivalence"]

# %% [markdown]
# ## Where the gain comes from
#
# For the third sign we split the final cost, as in chapter 1c. Under the onlooker's last belief,
#
# $$5 \, \mathbb{E}[x_T^2 + y_T^2] = \underbrace{5 \, |m|^2}_{\text{aiming badly}} + \underbrace{5 \,
# (\Sigma_{xx} + \Sigma_{yy})}_{\text{not knowing}}.$$
#
# A belief with $m = (0.2, 0)$ and the cigar's covariance pays 0.2 for aiming and 10 for not knowing. The
# onlooker already makes the most of every observation. So a better filter of the agent's own can lower only
# the first part. The second falls only if the agent went where the observations tell more.


# %%
def final_costs(means, covariances):
    """The two parts for each episode, from arrays of shape (episodes, 2) and (episodes, 2, 2)."""
    ### BEGIN SOLUTION
    aiming = 5 * np.sum(means**2, axis=1)
    not_knowing = 5 * np.trace(covariances, axis1=1, axis2=2)
    return aiming, not_knowing
    ### END SOLUTION


# %% tags=["check"]
aiming, not_knowing = final_costs(np.array([[0.2, 0.0], [1.0, -2.0]]), np.array([cigar, disc]))
assert np.allclose(aiming, [0.2, 25]), (
    "Aiming costs 5 times the squared distance of the mean from the origin."
)
assert np.allclose(not_knowing, [10, 2.5]), "Both variances count, and not only the larger."

# %%
costs = {}
for name, own in followed.items():
    aiming, not_knowing = final_costs(own.means[:, -1], own.covariances[:, -1])
    costs[name] = {"aiming": aiming.mean(), "not knowing": not_knowing.mean()}
pictures.table(pd.DataFrame(costs).T)

direct, learned = costs.values()
assert learned["not knowing"] < direct["not knowing"]

# %% [markdown]
# The two parts add up to roughly minus the return, within the error of 64 episodes. Aiming is a small part of
# the challenger's cost, so there was little to gain there, and a briefly trained policy may well aim worse.
# P3O's gain comes from knowing where it is, and so this agent shows all three signs.
#
# ## Triangulation
#
# The paper's other test is harder to read. A craft starts near $(-200, 100)$, give or take 10, and can only
# turn. It should be at the origin at $T = 30$. It sees only its *bearing*, the direction of the line of sight
# between it and the origin:
#
# $$
# \begin{aligned}
# z_t &= \arctan(y_t / x_t) + \text{noise of } 10^\circ, \\
# R_T &\approx -0.1 \, (x_T^2 + y_T^2).
# \end{aligned}
# $$
#
# Take two guesses at its position, on the same line of sight, one 20 units farther out than the other. They
# have the same bearing, and flying along the line keeps it so. But a step sideways turns the nearer guess's
# bearing more than the farther one's. A step of length $d$ at distance $r$ turns it by $\arctan(d / r)$.


# %%
def parallax(distance, step):
    """By how many degrees a step sideways parts the bearings of two guesses that are 20 units apart."""
    return np.degrees(np.arctan(step / distance) - np.arctan(step / (distance + 20)))


for distance in (200, 100, 50, 20):
    print(f"{distance:3} from the goal, a step of 30 parts them by {parallax(distance, 30):4.1f}°")

# %% [markdown]
# So moving sideways does tell the distance. But against a noise of 10°, it tells very little until the craft
# is near the goal.
#
# There is also a catch. The craft covers about 13 units a step, and starts 224 away. Flying straight, it
# would pass the goal at step 17. It must weave or circle *merely to arrive on time*, even with its eyes shut.
# Here the first sign is worthless, and we must lean on the second, against two references:
#
# - The **straight flight** never turns: it is the *zero action*. It does pass close to the goal, where
#   bearings tell most.
# - The best **open-loop plan**, a fixed list of turns, kills time as well as it can. It ignores what it sees,
#   so whatever the onlooker learns on its path comes by accident.
#
# ## The paper's Figure 3
#
# The paper's two policies have more to learn than `moments`, since they must find their own summary of the
# history or of the particles. Chapter 11 found that at the paper's budget neither gains by looking. These
# stored runs train 3 to 32 times as long, with our settings. An onlooker like ours watches them.

# %%
from p3o_lite.experiments.report import read_results

results = read_results(pictures.DATA)
pictures.figure("figure3_paths", results)

# %% [markdown]
# Each column is one policy. Unlike our frames, a map shows the mean path of many episodes, and draws the
# belief as a circle whose radius is the square root of its size.
#
# At the top, both policies go to the light, and their circles shrink there. In the middle, both fly one wide
# loop, where the paper's path weaves about the straight line. Either is a way to kill time. At the bottom,
# the belief shrinks mostly on nearing the goal, and much as the open-loop plan's does.
#
# ## What holds
#
# The maps show one seed, and the checks count all ten, by chapter 11's rules. Remember the challenger: each
# policy is set against a controller with as many particles as its own. *Eigenvalue* is our size. The
# open-loop plan aims to arrive at the last step, as P3O does, so against it we compare the *last* beliefs.
# The straight flight overshoots, so against it we compare the *smallest*.

# %%
pictures.verdicts_of(results["trajectories"])

# %% [markdown]
# In these runs, both policies go to the light, and beat certainty equivalence. On triangulation all three
# claims still fail. The history policy only comes level with the open-loop plan. The belief policy ends a
# little surer than the plan, but earns clearly less.
#
# ## A diagnosis
#
# A verdict of *fails* is a **symptom**, and we should like its cause. In chapter 11 the history policy did
# not clearly beat SLAC on light-dark. On triangulation it was erratic, and some seeds stalled. Write down the
# **hypotheses** first, each with an **experiment** that changes one thing and could prove it wrong.
#
# | Hypothesis | If it is right, the return rises when we |
# |---|---|
# | It is trained on sampled actions, but scored on its most likely ones | score it on sampled actions |
# | Its steps are too large to settle | let the learning rate fall |
# | It has not finished learning | give it three times the budget |
# | It sees only observations, and must work out where it has steered | let it read its own actions |
# | The authors' code has other layers than the paper's tables | use the tables' layers |
# | $\eta$ is too small, or too large | change $\eta$ |
#
# We start with light-dark. The table has medians over seeds, and the worst seed. *Sampled* is the return with
# sampled actions. *Objective* is the last sweep's estimate of $\mathcal{B}_\eta$, which is what training
# climbs. The last column is the Mann-Whitney test against Figure 2's runs, and needs five seeds.

# %%
pictures.changes(results, "light-dark, history")

# %% [markdown]
# **Two hypotheses fall.** Sampled actions earn less than the most likely ones, and a falling learning rate
# does not help. Two survive: more training raises the return, and so does reading its actions. Neither alone
# brings it up to certainty equivalence, so we tried them together, and **the two together beat it**. That is
# the smallest cure that we found. It is a modest one: with 512 particles in place of 32, the controller earns
# about as much.
#
# The belief policy had another symptom: it did not go to the light at all. Has it too stopped early?

# %%
pictures.changes(results, "light-dark, belief")

# %% [markdown]
# It has. With three times the budget and no other change, it goes most of the way to the light at $x = 5$,
# and it beats the controller. It learns to steer first, and to look only later.
#
# Back in the history policy's table, the row `eta=1` shows another fault. Its objective is −7.4 and its
# return −104, by far the widest gap. A risk-seeking objective is content with a few lucky paths, whatever
# becomes of the rest ([chapter 3b](03b_risk_and_soft_values.ipynb)).
#
# That makes a prediction for triangulation, whose costs are far larger. If its published $\eta = 0.1$ is
# already too large, the objective should look healthy while the return does not. And a smaller $\eta$ should
# bring the two together. Here is the **experiment that tests it**.

# %% alt="Objective and true return during training. At the published η the objective lies far above the erratic returns. At a tenth of it, they end together, just under the open-loop plan."
published, lower = (results["diagnosis"].line("triangulation", name) for name in ("as published", "eta=0.01"))
plan = np.median(results["trajectories"].line("triangulation", "open-loop plan").returns)
pictures.objective_and_return({"η = 0.1, as published": published, "η = 0.01": lower}, plan)
pictures.changes(results, "triangulation, history")

# %% [markdown]
# The prediction holds. On the left (the table's *none, run again*) the objective promises far more than the
# agents earn. On the right the two agree. That alone proves little, since the objective nears the mean return
# as $\eta$ falls, and the test of the returns is *unclear*. What counts is the stalls: none in ten, against
# four of Figure 2's ten. The worst seed was near −38 until just before its end, where it collapsed, as others
# do on the way and then recover. The tables' layers are no cure: seeds stall with them too.
#
# The collapses are a new symptom, and suggest steps that are too large. With a falling learning rate too, all
# five seeds end within a few points of each other. So they do at $\eta = 0.03$, between the two values.
#
# Training is now steady, but it ends below the open-loop plan. For a new hypothesis, look at a number that we
# have not yet watched. The policy explores by adding noise to its actions. The noise's standard deviation
# $\sigma$ starts at 1, and is learned with the weights. Where does it end?

# %%
steady = results["diagnosis"].line("triangulation", "eta=0.03 and falling learning rate")
print("σ after training, for each seed:", steady.runs["draw_std"].round(2).tolist())

# %% [markdown]
# It has hardly moved. So to the last sweep, the policy learns to fly a craft whose steering shakes. Taking
# the noise away for the score helps a little (compare *Return* with *Sampled*), but the route was still
# chosen for a shaking craft. If that is what holds it back, starting with less noise should help.
#
# The table's last two rows start at $\sigma = 0.3$. The median rises to the plan's, though the seeds scatter
# again. With three times the budget too, **the policy beats the open-loop plan**.
#
# End by saying what is left open. A change can work for another reason than the one that led you to it: less
# noise should also have raised the *Sampled* return, and by itself it did not. So our story of the shaking
# craft is not confirmed. The cure takes four changes, and we have not shown that each is needed. It
# beats the plan by about 2, where the best known agent does so by 13, so the paper's claim that P3O *solves*
# triangulation is not restored. Nor does a higher return show that the agent went to look: it may only make
# use of the bearings that it gets anyway.
#
# ## Conclusion
#
# P3O can learn to go and look. Our one small run left the direct path, narrowed its belief, and earned more
# for that very reason, although no reward mentions information. The paper's two policies also gain by the
# detour on light-dark, but only beyond the paper's budget. With three times that budget the belief policy
# nears the light and gains a little, and in Figure 3's longer runs both gain clearly. On triangulation we
# find no evidence that either gains by looking.
#
# ## Summary
#
# - A higher return does not show that an agent gathers information. A better filter earns one too.
# - Measure every agent's belief with the same onlooker.
# - Split the cost into aiming and not knowing. Only more informative observations lower the second.
# - Before you read a purpose into a behaviour, ask whether an agent without that purpose would do the same.
# - To find a cause, list hypotheses and change one thing for each. Watch the true return beside the
#   objective.
#
# ## Exercises
#
# **1. The challenger's secret.** Watch the controller with 32 particles, and split its final cost. Which part
# did the challenger's 256 particles lower? Guess first.

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# Aiming. With 32 particles the controller's own mean is wrong, so it steers the onlooker's mean to the wrong
# place. What could be known is about the same for both.
#
# ```python
# few = watch(controller)
# aiming, not_knowing = (part.mean() for part in final_costs(few.means[:, -1], few.covariances[:, -1]))
# assert aiming > direct["aiming"] and abs(not_knowing - direct["not knowing"]) < 1
# ```
#
# </details>

# %% [markdown]
# **2. Test the instrument.** If the onlooker is right, its variances should match its actual errors. Compare
# the mean of $\Sigma_{xx} + \Sigma_{yy}$ with the mean squared distance from $m$ to the true position, at the
# last step.

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# They agree within the error of 64 episodes. A filter with too few particles would fail this test, by
# claiming less variance than it has error. Its small ellipses would then be chapter 7b's false certainty.
#
# ```python
# for own in followed.values():
#     errors = np.sum((own.means[:, -1] - own.positions[:, -1]) ** 2, axis=1)
#     excess = errors - np.trace(own.covariances[:, -1], axis1=1, axis2=2)
#     assert abs(excess.mean()) < 4 * excess.std() / len(excess) ** 0.5
# ```
#
# </details>

# %% [markdown]
# **3. Knowledge goes stale.** Suppose that the robot knew its whole state exactly, $k$ steps before the end,
# and saw nothing afterwards. Each step adds a noise of standard deviation 0.1 to each velocity, and a
# velocity moves the robot by a tenth of itself in each later step. Leave out the position's own small noise.
# What does not knowing cost, for $k = 10$ and $k = 20$? When is it best to look?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# Noise that has $j$ steps left to act shifts the robot with a standard deviation of $0.01 j$. Variances add,
# so each coordinate ends with $0.0001 \sum_{j < k} j^2$. The cost is 5 times that, for each of the two: about
# 0.3 for $k = 10$, and 2.5 for $k = 20$. It grows as $k^3$, so look as late as still leaves time to get home.
#
# ```python
# stale = {k: 5 * 2 * np.sum((0.01 * np.arange(k)) ** 2) for k in (10, 20)}
# assert np.allclose([stale[10], stale[20]], [0.285, 2.47])
# ```
#
# </details>

# %% [markdown]
# **4. A control experiment.** How could you test that the *light* causes P3O's detour, and not some quirk of
# its training?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# Change the cause, and train again. With the light at $x = -1$ the detour should change sides, and in chapter
# 1c's evenly lit room it should vanish. Use several seeds of each. [Chapter 9](09_your_own_pomdp.ipynb) shows
# how to write such a problem.
#
# </details>

# %% [markdown]
# ## Further reading
#
# - The paper (Abdulsamad, Iqbal and Särkkä 2025), Section 5, "Light-Dark" and "Triangulation".
# - Platt, Tedrake, Kaelbling and Lozano-Pérez (2010), "Belief space planning assuming maximum likelihood
#   observations", *Robotics: Science and Systems*. The source of light-dark.
# - Bar-Shalom, Li and Kirubarajan (2001), *Estimation with Applications to Tracking and Navigation*. Tracking
#   by bearings alone, and tests like exercise 2's, under the name of *consistency*.
#
# **Next:** [chapter 13](13_ablations.ipynb) asks how much all this depends on $N$, $M$ and $\eta$.
