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
# # 2b. The value of every belief
#
# **You need** Bellman's equations from [chapter 1](01_acting_under_uncertainty.ipynb), the planners of
# [chapter 1c](01c_information_gathering.ipynb), and the tables of
# [chapter 2](02_belief_space_objective.ipynb). **It takes** about 45 minutes to read, and a few seconds to
# run. P3O does not need this chapter, but most other books on POMDPs begin with it.
#
# Chapter 1 found the value of one belief, even odds, by looking ahead through a tree. From another belief we
# would have to grow another tree. And if the game never ended, neither would the tree.
#
# *Can we solve the tiger once, for every belief and for a game with no end?*

# %%
try:
    import p3o_lite as p3o  # noqa: F401
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "This chapter needs p3o-lite. Get a copy of its repository, run `%pip install path/to/the/copy` "
        "in a new cell, and restart the kernel."
    ) from None

# %% tags=["setup"]
from itertools import product
from typing import NamedTuple

import numpy as np
from pictures import values as pictures

# %% [markdown]
# ## The tiger, as the textbooks write it
#
# Chapter 2 needed eight states, because its sensor and its reward could see only the state. Most books let
# both see the action too. The sensor is then $g(z \mid s', a)$, where $s'$ is the state that we arrive in.
# The reward is $R(s, a)$, where $s$ is the state that we act in. Two states are now enough, and a belief is
# a pair such as $(0.85, 0.15)$, for left and right.

# %% tags=["setup"]
LISTEN, OPEN_LEFT, OPEN_RIGHT = 0, 1, 2


class Model(NamedTuple):
    f: np.ndarray  # f[a, s, next s]
    g: np.ndarray  # g[a, next s, z]
    R: np.ndarray  # R[a, s]
    discount: float


def tiger(discount, accuracy=0.85):
    stays, coin = np.eye(2), np.full((2, 2), 0.5)
    growl = [[accuracy, 1 - accuracy], [1 - accuracy, accuracy]]
    R = np.array([[-1.0, -1], [-100, 10], [10, -100]])
    return Model(np.array([stays, coin, coin]), np.array([growl, coin, coin]), R, discount)


# %% [markdown]
# The *discount* $\gamma$ is new. A game with no end could earn an infinite sum, so each reward counts
# $\gamma$ times as much as the one before:
#
# $$\text{return} = R_1 + \gamma R_2 + \gamma^2 R_3 + \dots$$
#
# You can read $\gamma$ as the chance that the game goes on after each move. It then lasts $1 / (1 - \gamma)$
# moves on average, which is 20 for $\gamma = 0.95$. Until now we had $\gamma = 1$, and a last move.
#
# ## One move: three lines
#
# Opening the right door pays 10 if the tiger is on the left, and −100 if not. At the belief $b$ its mean
# reward is $10 \, b(\text{left}) - 100 \, b(\text{right})$. Drawn against $b(\text{left})$, that is a
# straight line. So is each of the other two actions.

# %% alt="Three straight lines over the belief: listening is flat at −1, and each door runs between −100 and 10. Their upper envelope is flat, but for a rise to 10 at each end."
game = tiger(discount=0.95)
pictures.one_move(game.R)

# %% [markdown]
# At each belief we take the action whose line is highest. So the black *upper envelope* is the value of
# every belief at once, with one move to go. It is the *value function* $V(b)$: chapter 1's $V^\star(b, k)$,
# which we write without its star and its $k$.
#
# A line is fixed by its two ends, which say what it pays in each state. That list of numbers is called an
# *alpha vector*, $\alpha$. Here the vectors are the rows of `R`. For any set of them,
#
# $$V(b) = \max_\alpha \sum_s b(s) \, \alpha(s).$$


# %%
def best(alphas, b):
    """The row of `alphas` that is worth most at the belief `b`."""
    ### BEGIN SOLUTION
    return alphas[np.argmax(alphas @ b)]
    ### END SOLUTION


# %% tags=["check"]
three = np.array([[-1.0, -1], [-100, 10], [10, -100]])
assert np.shape(best(three, np.array([0.5, 0.5]))) == (2,), "Return the vector, not its number or its value."
assert list(best(three, np.array([0.5, 0.5]))) == [-1, -1], "At even odds, listening has the highest mean."
assert list(best(three, np.array([0.97, 0.03]))) == [10, -100], "Weight each state by its probability."

# %% [markdown]
# ## More moves: every plan is a line
#
# A *conditional plan* fixes the first action, and then a shorter plan for each thing that we might observe.
# Here is one for two moves: *listen; after a growl on the left, open the right door; otherwise listen again*.
# What does it earn?
#
# | The tiger is | First move | After a growl on the left | After one on the right | Mean return |
# |---|---|---|---|---|
# | left | −1 | chance 0.85, pays 10 | chance 0.15, pays −1 | −1 + 0.95 × 8.35 = **6.93** |
# | right | −1 | chance 0.15, pays −100 | chance 0.85, pays −1 | −1 + 0.95 × (−15.85) = **−16.06** |
#
# We never needed a belief. The plan has a mean return in each state, so it is an alpha vector too:
# $(6.93, -16.06)$. At the belief $(0.85, 0.15)$ it is worth $0.85 \times 6.93 - 0.15 \times 16.06 = 3.48$.
# That is chapter 1's 3.72, with the second move discounted.
#
# In general, take the action $a$, and after observing $z$ follow a plan whose vector is $\alpha_z$. The
# whole plan has the vector
#
# $$\alpha(s) = R(s, a) + \gamma \sum_{s'} f(s' \mid s, a) \, u(s'),$$
#
# $$u(s') = \sum_z g(z \mid s', a) \, \alpha_z(s').$$
#
# Here $u(s')$ is what is still to come on arriving in $s'$: the table's 8.35 and −15.85.

# %% [markdown]
# The tiger's `f` and `g` are symmetric, so they would forgive a mix-up of rows and columns. Our checks
# therefore use a second model. A machine is good or worn, and it hums or rattles. Running it earns more
# while it is good, and wears it out. A repair costs 2, and usually works.

# %% tags=["setup"]
machine = Model(
    f=np.array([[[0.7, 0.3], [0.0, 1.0]], [[1.0, 0.0], [0.8, 0.2]]]),  # run, repair
    g=np.array([[[0.9, 0.1], [0.4, 0.6]], [[0.7, 0.3], [0.1, 0.9]]]),
    R=np.array([[3.0, 0.0], [-2.0, -2.0]]),
    discount=0.9,
)


# %%
def plan_vector(model, a, later):
    """The alpha vector of taking the action `a`, and after observing z the plan with the vector `later[z]`.

    `later` is an array with a row for each observation, and a column for each state.
    """
    ### BEGIN SOLUTION
    u = np.sum(model.g[a] * later.T, axis=1)
    return model.R[a] + model.discount * (model.f[a] @ u)
    ### END SOLUTION


# %% tags=["check"]
alpha = plan_vector(tiger(0.95), LISTEN, np.array([[10.0, -100], [-1, -1]]))  # the plan in the table
assert np.shape(alpha) == (2,), "Return one number for each state."
assert np.allclose(alpha, [6.9325, -16.0575]), "See the table. Row z of `later` is α_z. Discount only u."
alpha = plan_vector(machine, 0, np.array([[10.0, 0], [10, 0]]))  # the same plan after either sound
assert np.allclose(alpha, [9.3, 0]), "Mind the axes: f[a, s, next s], and g[a, next s, z] sums to 1 over z."
alpha = plan_vector(machine, 1, np.array([[10.0, 0], [0, 5]]))
assert np.allclose(alpha, [4.3, 3.85]), "The sensor reads the state that we arrive in: g[a, next s, z]."

# %% [markdown]
# The best agent follows *some* plan. So here is the obvious way to find $V$: list every plan, and take the
# upper envelope. A plan with one more move is an action, and an old plan for each of the two growls.

# %% alt="The lines of all 3, 27 and 2,187 plans of one, two and three moves. Only 3, 5 and 9 of them reach the upper envelope, which is shaped like a bowl."
plans = {1: game.R}
for k in (2, 3):
    pairs = [np.array(pair) for pair in product(plans[k - 1], repeat=2)]
    plans[k] = np.array([plan_vector(game, a, later) for a in range(3) for later in pairs])
pictures.all_plans(plans)
print(f"plans of four moves: {3 * len(plans[3]) ** 2:,}")

# %% [markdown]
# The picture holds the field's central fact. With any finite number of moves, **the value function is
# piecewise linear and convex**: it is made of straight pieces, and shaped like a bowl. The bottom of the
# bowl is where we know least. The height of the rim above it is what knowing the state would be worth.
#
# The picture also shows the waste. Few plans ever reach the envelope, and four moves already have 14
# million. *Exact solvers* discard the others after each step. That is enough for the tiger, but with tens
# of states even the useful plans become too many.
#
# ## The point-based backup
#
# So let us ask for less. Choose a few beliefs, and build only the plan that is best at each of them. For one
# belief $b$, that needs no list of plans:
#
# 1. For each action $a$ and observation $z$, find the next belief by the Bayes filter: predict with $f$, and
#    multiply by $g$.
# 2. Let $\alpha_z$ be the old vector that is best at that next belief. `plan_vector` then gives one new
#    vector for each action.
# 3. Keep the one that is best at $b$.
#
# This is called a *backup*, as it carries values one step back in time. It is Bellman's equation from
# chapter 1, with one difference: it returns a whole line, which gives a value to the beliefs around $b$ too.
#
# In step 1 you can skip Bayes' division by the total. It would scale every vector's worth alike, and so
# would not change which is best.


# %%
def backup(model, alphas, b):
    """The vector of the best plan at the belief `b` that has one more move than the plans in `alphas`."""
    ### BEGIN SOLUTION
    candidates = []
    for a in range(len(model.R)):
        predicted = b @ model.f[a]
        later = [best(alphas, predicted * likelihood) for likelihood in model.g[a].T]  # one for each z
        candidates.append(plan_vector(model, a, np.array(later)))
    return best(np.array(candidates), b)
    ### END SOLUTION


# %% tags=["check"]
alpha = backup(tiger(0.95), three, np.array([0.85, 0.15]))
assert np.shape(alpha) == (2,), "Return one vector."
assert np.allclose(alpha, [6.9325, -16.0575]), "This is the table's plan. Condition on each z, then choose."
old = np.array([[20.0, 0], [18, 6], [14, 10], [8, 13], [0, 14]])
every = np.array([plan_vector(machine, a, np.array(pair)) for a in (0, 1) for pair in product(old, repeat=2)])
for b in np.linspace([0, 1], [1, 0], 21):
    assert np.isclose(backup(machine, old, b) @ b, np.max(every @ b)), (
        "On the machine, some plan beats yours. Predict with `b @ f[a]`, take g[a, :, z] as the likelihood, "
        "and try every action. Compare the actions at `b` itself."
    )

# %% [markdown]
# Here is your backup at work, on the plans for two moves. The black envelope is the exact value of three
# moves, which took 2,187 plans. Move the belief: wherever you put it, one backup finds a line that touches.

# %%
grid = np.linspace([0, 1], [1, 0], 21)  # the beliefs (0, 1), (0.05, 0.95), ..., (1, 0)
pictures.one_backup(grid, [backup(game, plans[2], b) for b in grid], plans[3])

# %% [markdown]
# *Point-based value iteration* backs up each chosen belief, over and over. It starts from the plan with no
# moves, which earns nothing. However long the plans grow, it keeps at most one vector for each belief.


# %%
def value_iteration(model, beliefs, backups):
    """A list, whose entry k holds the vectors for k moves."""
    sets = [np.zeros((1, beliefs.shape[1]))]
    for _ in range(backups):
        sets.append(np.unique([backup(model, sets[-1], b) for b in beliefs], axis=0))
    return sets


even = np.array([0.5, 0.5])

ten_moves = np.max(value_iteration(tiger(discount=1.0), grid, 10)[-1] @ even)
sets = value_iteration(game, grid, 250)
no_end = np.max(sets[-1] @ even)
print(f"ten moves, no discount: {ten_moves:.3f}")
print(f"no end, discount 0.95:  {no_end:.3f}, from {len(sets[-1])} vectors")
assert abs(ten_moves - 9.438) < 0.01 and abs(no_end - 19.371) < 0.001

# %% [markdown]
# The first number is the one that chapter 1 found with a tree. The second is the known value of the endless
# tiger, which exact solvers give as 19.371.
#
# Move the slider to watch the backups at work. Each piece of the envelope has the colour of its plan's first
# action. Guess first: with one move, you open from 90% sure. With two, is that sure enough?

# %%
pictures.by_backups(sets)

# %% [markdown]
# No. Two moves leave time for only one good opening, so you may as well listen first, unless you are nearly
# certain. At even odds that means two fees and no prize, so the bowl first sinks. From the third move it
# rises, by less and less, and its shape settles. Move $k$ is discounted by $\gamma^{k-1}$, so distant moves
# hardly count, and 250 are as good as no end.
#
# The colours are the policy: **keep the belief, find the highest vector, and take its first action.** (A
# solver stores that action beside each vector.) Here that means listening until one side leads by two growls,
# which makes us 97% sure, and then opening. No clock is needed, as a game with no end looks the same at every
# move.
#
# Every vector belongs to a plan that we could really follow. So with too few beliefs we may miss a good plan,
# but we never promise too much: the result is a *lower bound* on the best value for that many moves.
#
# ## What the discount does
#
# The discount is part of the problem, and changes the answer. Does an agent with a small $\gamma$ open
# sooner, or later? The picture multiplies values by $1 - \gamma$, which turns them into
# rewards per move, so that one scale fits all.

# %%
solved = {}
for discount in (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95):
    backups = round(8 / (1 - discount))  # eight times the game's mean length
    solved[discount] = value_iteration(tiger(discount), grid, backups)[-1]
pictures.by_discount(solved)

# %% [markdown]
# Sooner. With a small discount the picture is nearly that of one move, and the agent opens from about 90%.
# As the discount grows, so does the range in which it listens: information pays only later, so it is worth
# more to an agent that cares for later. The bowl flattens too, as this round is only one of many.
#
# ## Which tool for which problem?
#
# With more states, the lines become planes in more dimensions, and the backup stays as you wrote it. A grid
# of beliefs would be far too large, so solvers collect the beliefs that simulated episodes meet. SARSOP, the
# best known, aims at those that *good* policies meet, and keeps an upper bound as well as a lower one.
#
# But the backup sums over every state and observation, and tries every action. In light-dark all three are
# real numbers, and there are no tables to sum over. That is where P3O begins.
#
# For now, you need to know only this of P3O: it trains a policy beforehand, on episodes that it imagines as
# in chapter 2. We set it beside three other tools, one at a time. The tables call it `p3o-plus`, the
# package's default form of it, and [the benchmarks](../docs/benchmarks.md) say how they were made.
#
# ### If you have tables: a point-based solver
#
# Hallway is a standard maze with 60 states, which is played here for 20 steps.

# %%
pictures.against_point_based()

# %% [markdown]
# P3O earns about as much, takes many times as long, and comes with no bound. It is not the tool here.
#
# ### If the model keeps changing: an online planner
#
# Chapter 1c's POMCP needs only a simulator, and no training. It pays at every step instead. On the ten-move
# tiger, *regret* is how far a method falls short of the 9.438 that you computed above.

# %%
pictures.against_planner()

# %% [markdown]
# The trained policy is quicker and better at each step, but the planner could play hundreds of steps before
# the training has ended. And when the tiger's fee changes, only the policy must start again. This is one
# small problem, and a planner written in Python: a compiled one would be much faster.
#
# ### If you have no model: a recurrent policy
#
# That is a network with a memory, which reads the history and is trained by trial and error. RecurrentPPO is
# a popular method of this kind. Here is light-dark, where chapter 1c's two robots earned about −9 and −5.

# %%
pictures.against_recurrent()

# %% [markdown]
# P3O learns much sooner, but the contest is not even. P3O is given the model: it can start a simulation from
# any state, and keep a belief. RecurrentPPO must learn from rewards what is worth remembering, and we tried
# only four settings for it. Without such a model, P3O cannot run at all.
#
# ### The guide
#
# | Your problem | Try first | It fails when |
# |---|---|---|
# | A few states, as tables | An exact solver, such as pomdp-solve | There are tens of states |
# | Larger tables | A point-based solver, such as SARSOP | The model does not fit in tables |
# | Real numbers, no dual effect | A filter and a controller, as in chapter 1c | It pays to go and look |
# | A simulator, and time at each step | POMCP or DESPOT; POMCPOW for real numbers | Rewards lie far ahead |
# | No model, or camera images | A recurrent policy | Episodes are costly to play |
# | Real numbers, a dual effect, quick decisions | P3O | Training settles on a poor policy, as it may |
#
# The rest of this book is about the last row. It keeps the tiger as an example because we know the answer,
# and can tell whether a learner has found it.
#
# ## Summary
#
# - A discount $\gamma$ gives a game with no end a finite value. About $1 / (1 - \gamma)$ moves matter.
# - A conditional plan's value is linear in the belief. Its alpha vector holds its mean return in each state.
# - The value function is the upper envelope of those vectors, and so is convex.
# - A point-based backup builds the best plan at one belief. Repeated at many, it gives a policy and a lower
#   bound.
# - If your problem fits in tables, use such a solver. P3O is for models that do not.
#
# ## Exercises
#
# **1. Too few beliefs.** Run 250 backups at even odds alone. What is the value, and which plan has it? Then
# find five beliefs that are enough for 19.371.

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# It is −20: listening for ever, at $-1 / (1 - 0.95)$. Opening is never best at even odds, so no plan that
# opens is ever built. The five beliefs that the best policy meets are enough: a lead of 0, 1 or 2 growls on
# either side. This is why solvers collect their beliefs by simulation.
#
# ```python
# alone = value_iteration(game, np.array([even]), 250)[-1]
# assert np.isclose(np.max(alone @ even), -20, atol=0.001)
#
# odds = (0.85 / 0.15) ** np.arange(-2, 3)
# met = np.column_stack([odds, np.ones(5)]) / (1 + odds[:, None])
# assert np.isclose(np.max(value_iteration(game, met, 250)[-1] @ even), 19.371, atol=0.001)
# ```
#
# </details>

# %% [markdown]
# **2. A free hint.** Before the endless game starts, someone offers to show you the tiger, once. What is that
# worth? Use convexity to show that a free observation can never lower the mean value, in any POMDP.

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# It takes us from the bottom of the bowl, 19.37, to its rim, 28.40: a gain of 9.03. In general, the beliefs
# that an observation may lead to have the present belief as their mean. A convex function's mean is at least
# its value at the mean (Jensen's inequality). In plain words, you could always ignore the hint, and keep your
# plan.
#
# ```python
# shown = np.mean([np.max(sets[-1] @ sure) for sure in np.eye(2)])
# assert np.isclose(shown - no_end, 9.03, atol=0.01)
# ```
#
# </details>

# %% [markdown]
# **3. A worse ear.** With a discount of 0.95, solve the tiger whose growl is right only 70% of the time. Is
# the game still worth playing? How large a lead of growls do you need, before the highest vector is one that
# opens a door? Hint: the two entries of such a vector differ by 110.

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# It is worth about −7.7, so you would rather not play. You need a lead of four, which makes you 97% sure, as
# two growls did before. Chapter 1's first exercise found that opening pays from a lead of three. But to pay
# is not enough: it must pay more than listening once more.
#
# ```python
# alphas = value_iteration(tiger(0.95, accuracy=0.7), grid, 200)[-1]
# assert np.isclose(np.max(alphas @ even), -7.7, atol=0.1)
#
# for lead in range(5):
#     odds = (0.7 / 0.3) ** lead
#     left, right = best(alphas, np.array([odds, 1]) / (odds + 1))
#     assert np.isclose(left - right, 110) == (lead == 4)
# ```
#
# </details>

# %% [markdown]
# ## Further reading
#
# - Kochenderfer, Wheeler and Wray (2022), *Algorithms for Decision Making*, MIT Press. Its chapters 20 to 22
#   go on from here: exact, offline and online planning with beliefs. It writes $T$ for our $f$, $O$ for $g$,
#   and $o$ for $z$.
# - Smallwood and Sondik (1973), "The optimal control of partially observable Markov processes over a finite
#   horizon", *Operations Research* 21. The source of alpha vectors.
# - Pineau, Gordon and Thrun (2003), "Point-based value iteration: an anytime algorithm for POMDPs", *IJCAI*.
#   The package has it for `.pomdp` files, in `p3o_lite/baselines/point_based.py`.
# - Kurniawati, Hsu and Lee (2008), "SARSOP: efficient point-based POMDP planning by approximating optimally
#   reachable belief spaces", *Robotics: Science and Systems*.
# - Silver and Veness (2010), "Monte-Carlo planning in large POMDPs", *NeurIPS* (POMCP), and Ni, Eysenbach and
#   Salakhutdinov (2022), "Recurrent model-free RL can be a strong baseline for many POMDPs", *ICML*.
#
# **Next:** without tables we cannot back up values, but we can still imagine histories.
# [Chapter 3](03_feynman_kac_model.ipynb) asks which of them a policy should imitate.
