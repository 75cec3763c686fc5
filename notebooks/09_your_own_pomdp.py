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
# # 9. Your own POMDP
#
# **You need** the tables and Bellman's equation of [chapter 2b](02b_value_functions.ipynb), the JAX
# of [chapter 5b](05b_from_numpy_to_jax.ipynb), and nothing of how training works. **It takes** about 40
# minutes to read, and about two minutes to run.
#
# A workshop drills holes with second-hand bits. Each hole earns 1 and wears the bit a little. When the wear
# reaches 1 the bit snaps, which costs 5 and ends the shift. Another bit costs 2. Nobody can see the wear.
# The drill's vibration gives a rough idea. Measuring gives a good one, but slows the work, so that the hole
# earns only 0.8. A shift has 30 steps.
#
# *When should you replace the bit?* No built-in problem knows, so we start from a blank cell. After
# the workshop we take a published case, from conservation, all the way to a decision.

# %%
try:
    import p3o_lite as p3o
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "This chapter needs p3o-lite. Get a copy of its repository, run `%pip install path/to/the/copy` "
        "in a new cell, and restart the kernel."
    ) from None

# %% tags=["setup"]
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm
from pictures import own_pomdp as pictures

from p3o_lite.problems.cassandra import read_tables

DRILL, MEASURE, REPLACE = 0, 1, 2
PAY = jnp.array([1.0, 0.8, -2.0])  # of each action
SNAP, GAMMA, T = -5.0, 0.98, 30

# %% [markdown]
# ## The model, as textbooks write it
#
# Follow one step. The wear is $s = 0.50$, and we choose $a$ = measure. The hole brings the wear to
# $s' = 0.57$. That earns 0.8, and the gauge then reads $z = 0.55$.

# %% alt="A diagram of one step. State and action lead to the next state; that and the action lead to the observation; and all three lead to the reward."
pictures.one_step()

# %% [markdown]
# Textbooks give each arrow a function: the transition $f(s' \mid s, a)$, the sensor $g(z \mid s', a)$ and the
# reward $R(s, a, s')$. A *terminal* state, here a snapped bit, ends the episode early. And the *discount* of
# [chapter 2b](02b_value_functions.ipynb) makes each step count a little less than the one before: ours is
# $\gamma = 0.98$.
#
# `p3o.textbook_pomdp` takes just these pieces. Each function handles *one* state, and the package batches
# them. A state or an observation may be any pytree of arrays, so we can give its parts names. A second-hand
# bit comes with a wear between 0 and 0.6.


# %% tags=["setup"]
class Bit(NamedTuple):
    wear: jax.Array
    snapped: jax.Array


def another_bit(key):
    return Bit(wear=jax.random.uniform(key, maxval=0.6), snapped=False)


# %% [markdown]
# The transition needs two draws: the wear of a hole, and another bit. Make both, whatever the action, each
# with a key of its own, and then select. `jnp.where` selects between arrays, and not between whole `Bit`s, so
# choose the wear first. You need not say what follows a snap, because nothing moves after a terminal state.


# %%
def transition(key, bit, action):
    """The next `Bit`. REPLACE gives `another_bit`. Any other action adds wear, uniform between 0 and 0.12.

    A bit has snapped if its new wear is at least 1. Choose with `jnp.where`, and not with `if`.
    """
    ### BEGIN SOLUTION
    bit_key, hole_key = jax.random.split(key)
    worn = bit.wear + jax.random.uniform(hole_key, maxval=0.12)
    wear = jnp.where(action == REPLACE, another_bit(bit_key).wear, worn)
    return Bit(wear, snapped=wear >= 1)
    ### END SOLUTION


# %% tags=["check"]
keys, old = jax.random.split(jax.random.key(0), 1000), Bit(wear=0.95, snapped=False)
for action in (DRILL, MEASURE):
    new = jax.vmap(transition, (0, None, None))(keys, old, action)
    assert abs(new.wear.mean() - 1.01) < 0.01, "Drilling and measuring both add 0.06 of wear, on average."
    assert (new.snapped == (new.wear >= 1)).all(), "It is the new wear that decides whether the bit snaps."
new = jax.vmap(transition, (0, None, None))(keys, old, REPLACE)
assert new.wear.max() <= 0.6 and new.wear.std() > 0.1, "Another bit is second-hand: its wear is random."
assert not new.snapped.any(), "A bit that was just put in has not snapped."

# %% [markdown]
# The reward sees the whole step. It leaves the discount to the package.


# %%
def reward(bit, action, next_bit):
    """SNAP if this step snapped the bit, and otherwise the action's PAY."""
    ### BEGIN SOLUTION
    return jnp.where(next_bit.snapped, SNAP, PAY[action])
    ### END SOLUTION


# %% tags=["check"]
whole, broken = Bit(0.95, False), Bit(1.02, True)
assert np.isclose(reward(whole, MEASURE, whole), 0.8), "A step that snaps nothing earns the action's pay."
assert np.isclose(reward(whole, DRILL, broken), -5), "The step *into* a snap earns SNAP, and no pay."

# %% [markdown]
# A reading is the wear plus Gaussian noise. Its standard deviation is 0.05 after measuring, and otherwise
# 0.7, for the vibration.
#
# The sensor is written twice. The simulator must *draw* readings, and the filter must know their *density*,
# to weight its particles. This cell holds two mistakes, both of a very common kind. Can you see them?


# %%
def variance(action):
    return 0.05**2 if action == MEASURE else 0.7**2


def observe(key, next_bit, action):
    return next_bit.wear + jnp.sqrt(variance(action)) * jax.random.normal(key)


def observation_log_prob(reading, next_bit, action):
    return norm.logpdf(reading, next_bit.wear, variance(action))


# %% [markdown]
# Now we bundle the pieces. `Discrete(3)` says that the actions are 0, 1 and 2, and `changes` will let the
# exercises swap a piece. Before any training, give a new model to `p3o.check`. This *checker* tries the
# functions out, and reports what is wrong with them.


# %%
def workshop(**changes):
    """The model, from the functions as they now stand."""
    pieces = dict(
        horizon=T,
        discount=GAMMA,
        actions=p3o.Discrete(3),
        initial=another_bit,
        transition=transition,
        observe=observe,
        observation_log_prob=observation_log_prob,
        reward=reward,
        terminal=lambda bit: bit.snapped,
    )
    return p3o.textbook_pomdp(**pieces | changes)


p3o.check(workshop())

# %% [markdown]
# ## The loud mistake
#
# The checker names our function and our line. JAX *traces* a function: it runs it once, with placeholders for
# its arguments, to record what it does. A placeholder has no value, so Python's `if` cannot choose a branch.
# We compute both, and select.


# %%
def variance(action):  # noqa: F811 (this replaces the first)
    return jnp.where(action == MEASURE, 0.05**2, 0.7**2)


verdict = p3o.check(workshop())
assert [finding.field for finding in verdict.faults] == ["observation_log_prob"]
verdict

# %% [markdown]
# ## The silent mistake
#
# This model runs, and it would train. But the checker finds that its two sensors differ. (Its `p` bounds the
# chance of so large a disagreement if they were the same.) The cause: `norm.logpdf` takes a standard
# deviation, and we gave it a variance. Lay the density over a histogram of the draws, before and after
# mending it.

# %%
mistaken_log_prob = observation_log_prob


def observation_log_prob(reading, next_bit, action):
    return norm.logpdf(reading, next_bit.wear, jnp.sqrt(variance(action)))


# %% alt="A histogram of readings. The mended density fits it, and the mistaken one is too narrow."
bit, grid = Bit(0.5, False), np.linspace(-2, 3, 200)
draws = jax.vmap(observe, (0, None, None))(jax.random.split(jax.random.key(0), 20_000), bit, DRILL)
densities = {
    "the mistaken density": np.exp(mistaken_log_prob(grid, bit, DRILL)),
    "the mended one": np.exp(observation_log_prob(grid, bit, DRILL)),
}
pictures.draws_and_densities(draws, grid, densities)

# %% [markdown]
# A filter with the dashed density trusts each reading too much. The checker made a comparison like this one
# at many states that episodes reach; [its page](../docs/checker.md) says how. Once more:

# %%
drill = workshop()
verdict = p3o.check(drill)
assert not verdict.faults
verdict

# %% [markdown]
# The checker knows that the model agrees with itself. It cannot know that it is the model you meant: leave
# out `terminal`, and you have a sound model of a workshop that is fined for ever after a snap.
#
# ## Something to beat
#
# A return means little alone. The obvious approach is a schedule: ignore the sensor, and replace the bit
# after every few holes.
#
# Such a rule is a plain function of the latest observation and the time. `p3o.compare` plays each rule on the
# same random numbers. It gives the `mean` return with its standard error, and the `difference` from the first
# row, with a 95% interval from `low` to `high`.


# %%
def schedule(holes):
    return lambda reading, t: jnp.where(t % (holes + 1) == holes, REPLACE, DRILL)


schedules = p3o.compare(drill, {f"every {holes} holes": schedule(holes) for holes in (6, 7, 8)})
best = schedules["mean"].max()
schedules.round(2)

# %% [markdown]
# ## Train, and read the curve
#
# `p3o.train` runs `p3o-plus`, as in the quickstart. It learns an agent that keeps a belief, and gives a
# summary of it to a small network. It picks [a filter](../docs/algorithms.md#the-filters) to suit
# the model.
#
# With `out`, the run is saved as it goes. Were it interrupted, the same call with `resume=True` would finish
# it. We use a temporary folder; you would write `out="runs/drill"`.

# %%
temporary = tempfile.TemporaryDirectory()
folder = Path(temporary.name)
run = p3o.train(drill, iterations=120, out=folder / "drill", curve_points=12, progress=False)
learned = p3o.evaluate(drill, run.agent)
print(f"learned: {learned.mean:.2f} ± {learned.stderr:.2f}, the best schedule: {best:.2f}")
assert learned.mean > best + 1

# %% alt="Left: the true return rises above that of the best schedule. Right: the effective sample size at each iteration, under a line at N."
pictures.diagnostics(run.curve, best, run.config["settings"]["history_particles"])
run.curve[["iteration", "return_mean", "ess", "misses"]].tail(3).round(2)

# %% [markdown]
# Each iteration imagines $N$ episodes, and learns most from those that went well. $N$ is the setting
# `history_particles`, which you can pass to `train`. Ask four questions of any run.
#
# 1. **Has the return levelled off, above your baseline?** If it still climbs, raise `iterations`.
# 2. **Is `ess` far above 1?** The effective sample size counts the episodes that carry weight, out of $N$.
#    Near 1, a sweep follows a single episode: raise `history_particles`.
# 3. **Is `misses` 0?** A miss is a reading that none of the agent's particles could explain. Misses point to
#    too few particles, or to a density that rules out too much.
# 4. **Did `train` warn?** [The usage page](../docs/usage.md) gives the remedy for each warning. If a constant
#    action beats what it learned, it says so, and the agent takes that action.
#
# ## Put it to work
#
# The folder holds settings and plain arrays, and no code. So `load` must be handed our problem.
#
# The real workshop knows nothing of JAX. Here is a shift in plain Python, with an `if` and a `break`. The
# agent needs two calls. `reset` gives its *memory* at the start, and `act` returns the new memory and an
# action. It acts before it has read anything, so its first reading is `None`. `agent.belief` reads from a
# memory the belief on which the last action was chosen: some `Bit`s, and their log weights.

# %% alt="One shift. The wear climbs until the bit is replaced, inside the band of the belief, which narrows at each measurement."
agent, rng = p3o.load(folder / "drill", drill), np.random.default_rng(0)
memory, log, beliefs = agent.reset(jax.random.key(0)), [], []
wear, reading = rng.uniform(0, 0.6), None
for _ in range(T):
    memory, action = agent.act(memory, reading)
    bits, log_weights = agent.belief(memory)
    beliefs.append((bits.wear, np.exp(log_weights)))
    log.append({"wear": wear, "reading": reading, "action": int(action)})
    wear = rng.uniform(0, 0.6) if action == REPLACE else wear + rng.uniform(0, 0.12)
    reading = rng.normal(wear, 0.05 if action == MEASURE else 0.7)
    if wear >= 1:
        break
pictures.shift(pd.DataFrame(log), MEASURE, REPLACE, beliefs)

# %% [markdown]
# Another bit makes the belief wide, and the vibration hardly narrows it: those readings are so rough that
# many fall outside the picture. A measurement does narrow it. The agent pays for measurements, though no
# reward asks it to look: knowing the wear lets it use more of each bit.
#
# ## A case from the field: when to give up on a tiger
#
# A Sumatran forest holds tigers, which are hardly ever seen. Each year a park can **manage** them, by
# patrolling against poachers. It can **survey**, to learn whether any are left. Or it can **surrender**, and
# spend the money elsewhere. Years go by with no sighting. When should it stop?
#
# Chadès and her colleagues (2008) put this as a POMDP. These are their estimates, with money in thousands of
# dollars. A year with tigers is valued at 175.1. We add a discount of 0.95.
#
# | | Cost a year | Chance that the tigers die out | Chance of seeing any that are there |
# |---|---|---|---|
# | manage | 18.8 | 5.8% | 1% |
# | survey | 10.8 | 10% | 78% |
# | surrender | 0 | 10% | 1% |
#
# ### Model, check and train
#
# A model with few states needs no functions, only tables. The field shares these as `.pomdp` files, in Tony
# Cassandra's [format](../docs/pomdp_files.md). The file's `T` is our transition $f$, and its `O` our sensor
# $g$. A `*` stands for "any", and a later line overwrites an earlier one.

# %% tags=["setup"]
FOREST = """
discount: 0.95
values: reward
states: present extinct
actions: manage survey surrender
observations: seen unseen
start: present

T: *          # a row for each state, a column for each next state
0.9 0.1
0   1
T: manage
0.942 0.058
0     1

O: *          # a row for each next state, a column for each observation
0.01 0.99
0    1
O: survey
0.78 0.22
0    1

# action : state : next state : observation. Rewards that are not listed are 0
R: manage : present : * : *     156.3
R: manage : extinct : * : *     -18.8
R: survey : present : * : *     164.3
R: survey : extinct : * : *     -10.8
R: surrender : present : * : *  175.1
"""
MANAGE, SURVEY, SURRENDER = 0, 1, 2  # all are numbered from 0, in the file's order
SEEN, UNSEEN = 0, 1

# %% [markdown]
# A park has no last year, so we give no horizon. The agent then sees no clock, and can act for ever. With
# tables it needs no particles: its filter is Bayes' rule itself.

# %%
(folder / "forest.pomdp").write_text(FOREST)
forest = p3o.make(folder / "forest.pomdp")
assert not p3o.check(forest).faults
ranger = p3o.train(forest, iterations=150, curve_points=1, progress=False).agent

# %% [markdown]
# ### Look
#
# `p3o.plot` draws a few episodes of any model, and the spread of the returns.

# %% alt="Three episodes in the forest, each with its state and belief, sightings and actions, over a wide histogram of returns."
p3o.plot(forest, ranger)

# %% [markdown]
# In the top row the tigers are present (0) until they die out (1). The shading is the belief. It drifts
# towards *extinct* with each year of no sighting, and a sighting sets it back. The bottom row shows the agent
# managing (0) for years, perhaps surveying (1), and then surrendering (2). The returns vary enormously, with
# the luck of the tigers, so a comparison should give all its agents the same luck.
#
# ### Compare it with the field's rule
#
# The authors advise managing after the last sighting, then surveying, then surrendering. We take 12 years and
# 3, figures that we have not checked against their paper. This rule needs a memory, so we write it as an
# agent: anything with `reset` and `act`.


# %%
class PublishedRule:
    def reset(self, key):
        return -1  # the memory: years since the last sighting. We start with one

    def act(self, years, observation):
        years = jnp.where((years < 0) | (observation == SEEN), 0, years + 1)
        return years, jnp.select([years < 12, years < 15], [MANAGE, SURVEY], SURRENDER)


agents = {"published rule": PublishedRule(), "p3o-plus": ranger, "surrender at once": lambda z, t: SURRENDER}
scores = p3o.compare(forest, agents)
assert scores.loc["p3o-plus", "mean"] > scores.loc["surrender at once", "mean"] + 30
scores.round()

# %% [markdown]
# The agent comes close to the rule, and both easily beat surrendering at once. Could any agent do much
# better? With two states, chapter 2b's Bellman equation can tell us:
#
# $$V(b) = \max_a \Big[\sum_s b(s) R[a, s] + \gamma \sum_z p(z \mid b, a) \, V(b')\Big].$$
#
# Here $b'$ is the belief after $a$ and $z$. Chapter 1's Bayes filter gives it, and the probability of $z$:
#
# $$
# \begin{aligned}
# \bar b(s') &= \sum_s b(s) \, f[a, s, s'], \\
# p(z \mid b, a) &= \sum_{s'} \bar b(s') \, g[a, s', z], \\
# b'(s') &= \bar b(s') \, g[a, s', z] \,/\, p(z \mid b, a).
# \end{aligned}
# $$
#
# Take $b = (0.5, 0.5)$, and a survey. Then $\bar b = (0.45, 0.55)$, and tigers are seen with a probability of
# $0.45 \times 0.78 = 0.351$. If they are not, the belief in them falls to $0.45 \times 0.22 / 0.649 = 0.153$.

# %% tags=["setup"]
tables = read_tables(FOREST.encode())
f, g = tables.transitions, tables.observations  # f[a, s, s'] and g[a, s', z]
R = (f * tables.rewards).sum(axis=2)  # R[a, s], the mean over the next state


# %%
def action_value(belief, action, later):
    """The bracket above, for an array `belief`. `later(next_belief)` is V(b').

    Use the tables f, g and R, and the discount `tables.discount`. Skip any z that has probability 0.
    """
    ### BEGIN SOLUTION
    predicted, future = belief @ f[action], 0.0
    for likelihood in g[action].T:  # one for each observation
        chance = predicted @ likelihood
        if chance > 0:
            future += chance * later(predicted * likelihood / chance)
    return belief @ R[action] + tables.discount * future
    ### END SOLUTION


# %% tags=["check"]
even, asked = np.array([0.5, 0.5]), []
now = action_value(even, SURVEY, lambda b: asked.append(round(b[0], 3)) or 0.0)
assert np.isclose(now, 76.75), "Average the reward over the belief."
assert set(asked) == {0.153, 1}, "Predict, then condition. Mind the order of the axes of f and g."
assert np.isclose(action_value(even, SURVEY, lambda b: b[0]) - now, 0.95 * 0.45, atol=1e-4), (
    "Weight each later value by its observation's probability, and discount the sum."
)
assert np.isfinite(action_value(np.array([0.0, 1.0]), SURVEY, lambda b: b[0])), "Skip an impossible z."

# %% [markdown]
# We keep $V$ on a grid of beliefs, and apply the equation once for each year that `compare` played. Then we
# set the best action at each belief beside the agent's, which `action_at` gives for any weighted states.

# %% alt="Above: the best action and the agent's at each belief. Below: what each action loses against the best, which is little at middling beliefs."
grid, V = np.linspace(0, 1, 101), np.zeros(101)  # the probability that tigers are present
grid_beliefs = np.column_stack([grid, 1 - grid])


def later(belief):
    return np.interp(belief[0], grid, V)


for _ in range(forest.horizon):
    Q = np.array([[action_value(b, action, later) for action in range(3)] for b in grid_beliefs])
    V = Q.max(axis=1)
print(f"the best possible mean return: {V[-1]:.0f}")
assert (scores["mean"] < V[-1] + 4 * scores["stderr"]).all()

chosen = jax.vmap(lambda b: ranger.action_at(jnp.arange(2), jnp.log(b)))(grid_beliefs)
pictures.decisions(grid, Q, chosen)

# %% [markdown]
# So the published rule is within a standard error or so of the best possible, and there was nothing to beat.
# The best policy manages while tigers are likely, surveys while in doubt, and surrenders when little hope is
# left. A short run may misplace the borders, or never survey at all. The lower panel suggests
# why: at middling beliefs, a wrong action loses very little.
#
# ### Try a wrong parameter
#
# The 5.8% is an estimate. Suppose that patrols help far less, and that the true figure is 9%. We change the
# world, and leave the agents as they are. Ours goes on believing its own model.

# %%
(folder / "bleak.pomdp").write_text(FOREST.replace("0.942 0.058", "0.91 0.09"))
bleak = p3o.compare(p3o.make(folder / "bleak.pomdp"), agents)
temporary.cleanup()
assert bleak["mean"].idxmax() == "surrender at once"
bleak.round()

# %% [markdown]
# The ranking is reversed: such patrols are not worth their cost. This one number matters far more than the
# choice between the rule and the agent, so it is worth measuring better.
#
# ### Replay a log
#
# Before an agent is trusted with a decision, let it advise on the past. Here is an invented record of what a
# park did in six years, and what it saw after each. One report was lost. `p3o.replay` follows what was
# really done, and gives the belief and the advice at the start of each year.

# %%
done = [MANAGE, SURVEY, MANAGE, MANAGE, SURVEY, SURVEY]
reports = [None, UNSEEN, SEEN, None, UNSEEN, UNSEEN, UNSEEN]  # there is none before the first action
advice = p3o.replay(ranger, reports, executed=done)
advice["advice"] = np.array(["manage", "survey", "surrender"])[advice["action"]]
advice[["t", "observation", "belief[0]", "advice"]].round(2)

# %% [markdown]
# `belief[0]` is the probability that tigers are present. The sighting makes it 1. An unseen year of managing
# tells hardly more than the lost report, but each empty survey tells a great deal.
#
# From a terminal, a file and a model of your own go the same way. [The manual](../docs/deciding.md) has more
# on putting an agent to work.
#
# ```sh
# p3o train forest.pomdp
# p3o check workshop.py:drill   # the POMDP called `drill` in that file
# p3o train workshop.py:drill   # after Ctrl-C or a crash, add --resume
# ```
#
# ## When P3O is the wrong tool
#
# - **An exact method applies.** The forest needed no learning: a few lines solved it.
#   [Chapter 2b](02b_value_functions.ipynb) compares the tools.
# - **You have only logged data,** and no simulator. Fit a model first. If you can simulate the sensor but not
#   write its density, pass `observation_log_prob=None`: the *ensemble Kalman filter* needs none.
# - **Tens of hidden coordinates are each seen sharply, and the belief has several peaks.** The particles that
#   a filter then needs grow exponentially with the coordinates.
# - **A constraint must never be broken.** A penalty makes that rare, and guarantees nothing.
#
# ## Summary
#
# - `textbook_pomdp` takes functions of one state, with a discount and terminal states. `make` reads tables.
# - A sensor is written as a sampler and as a density. `check` tests that they agree.
# - An agent is two calls, `reset` and `act`, and its memory holds its belief.
# - Before you trust it: look at it, compare it with today's rule, try a wrong parameter, and replay a log.
#
# ## Exercises
#
# **1. Noise from NumPy.** A colleague writes the sensor with `np.random.normal()`. Called by hand, it gives a
# new reading each time. What goes wrong in training?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# NumPy draws once, during tracing, and that number becomes a constant of the compiled code. Every reading of
# every episode gets the same error. The checker traces twice, and finds two different programs.
#
# ```python
# frozen = workshop(observe=lambda key, next_bit, action: next_bit.wear + 0.7 * np.random.normal())
# assert "randomness" in p3o.check(frozen).faults[0].summary
# ```
#
# </details>

# %% [markdown]
# **2. A gauge that reads low.** In the real workshop, every reading turns out to be 0.3 too low. The model
# passed its check. What will the agent earn? Evaluate it in such a workshop. How would you change
# the model?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# Much less: it believes that the bit is younger than it is, and drills on until it snaps. If you are unsure
# of the offset, add it to the state as a field of its own. Draw it in `initial`, and keep it in
# `transition`. The belief then covers the offset too. Resampling wears a constant down to one value
# ([chapter 7b](07b_simulation_bias.ipynb)), and `filter="regularised"` prevents that, by jittering the
# copies.
#
# ```python
# low = workshop(observe=lambda key, next_bit, action: observe(key, next_bit, action) - 0.3)
# assert p3o.evaluate(low, agent).mean < learned.mean - 1
# ```
#
# </details>

# %% [markdown]
# **3. A label is not a number.** With `policy="moments"`, the network sees the mean and the spread of each
# number in the state. Suppose that the state is one of four rooms, numbered 0 to 3. Find two beliefs that
# this policy cannot tell apart. What should the argument `features`, which says what networks see of a state,
# return instead?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# Three parts in four on room 1 and the rest on room 3 has the mean 1.5 and the variance 0.75. So has three
# parts on room 2 and the rest on room 0, and the two share no room. With `features=lambda room:
# jax.nn.one_hot(room, 4)` the mean of the features is the belief itself. A `.pomdp` file gets that unasked.
#
# ```python
# rooms, one, other = np.arange(4), np.array([0, 0.75, 0, 0.25]), np.array([0.25, 0, 0.75, 0])
# assert one @ rooms == other @ rooms and one @ rooms**2 == other @ rooms**2
# assert np.allclose(one @ jax.nn.one_hot(rooms, 4), one)
# ```
#
# </details>

# %% [markdown]
# ## Further reading
#
# - Chadès, McDonald-Madden, McCarthy, Wintle, Linkie and Possingham (2008), "When to stop managing or
#   surveying cryptic threatened species", *PNAS* 105(37). The forest. We took its numbers, rounded, from the
#   R package smsPOMDP, by Pascal and others.
# - Smallwood and Sondik (1973), "The optimal control of partially observable Markov processes over a finite
#   horizon", *Operations Research* 21(5). Its example, like our drill, is a machine to maintain.
#
# **Next**, [chapter 10](10_lqg.ipynb) begins the paper's experiments.
