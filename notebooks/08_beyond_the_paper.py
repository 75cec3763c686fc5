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
# # 8. Beyond the paper
#
# **You need** the risk-seeking objective of [chapter 3b](03b_risk_and_soft_values.ipynb), the family tree of
# [chapter 4b](04b_family_trees.ipynb), the score of [chapter 5](05_policy_gradient.ipynb), and the
# simulation bias of [chapter 7b](07b_simulation_bias.ipynb). **It takes** about 40 minutes to read, and
# one to run.
#
# P3O imitates the best histories of a sweep. That leaves two things to luck. A sweep must come upon a good
# history before there is anything to imitate. And a history can be the best because it was lucky.
#
# *Can selection go looking for good histories? And can we learn from them without gambling?*
#
# This chapter builds `p3o-plus`, the package's default, which is not in the paper. At the end the algorithm
# stands whole in one box, and we train it.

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
from pictures import beyond as pictures
from scipy.special import expit, softmax
from scipy.stats import binom

rng = np.random.default_rng(0)

# %% [markdown]
# ## When nothing has been earned yet
#
# A prize lies 18 cells down a corridor, and an episode has 24 steps. An untrained policy tosses a coin at
# each step, to go left or right. Its chance of ending at the prize or beyond is tiny.

# %% tags=["setup"]
T, N, PRIZE = 24, 128, 18
chance = binom.sf((T + PRIZE) // 2 - 1, T, 0.5)  # it takes 21 steps to the right, or more

# %%
print(f"chance {chance:.5f}: one sweep of {N} histories in {1 / (N * chance):.0f} holds such an episode")

# %% [markdown]
# Resampling cannot help. No history has earned anything, so all weights are equal, and each history gets one
# child. Yet we can see which histories deserve more children: the unusual ones, out at the edges. They are
# the ones that may find something new.
#
# ## Select for rarity
#
# So let us draw the parents from chances $q^n$ of our own choosing, and not from the weights $v^n$. Let $r^n$
# be a history's *rarity*: one over the number of histories in its cell, normalised to sum to 1. We mix the
# two, by a number $\nu$ between 0 and 1 that we call the *novelty*:
#
# $$q^n = (1 - \nu)\, v^n + \nu\, r^n .$$
#
# Now a rare history gets more children than its weight deserves. Importance sampling
# ([chapter 1b](01b_particle_filters.ipynb)) says how to make up for that: each child of history $n$ weighs
# $v^n / (N q^n)$. Many children, each of little weight. Chemists call this a *weighted ensemble*, and use it
# to simulate rare reactions.


# %% tags=["setup"]
def systematic(chances):
    """N parents, drawn as in chapter 1b."""
    points = (np.arange(len(chances)) + rng.random()) / len(chances)
    return np.searchsorted(chances.cumsum()[:-1], points)


def select(weights, rarity, novelty):
    """Each child's parent, and each child's weight."""
    ### BEGIN SOLUTION
    chances = (1 - novelty) * weights + novelty * rarity
    parents = systematic(chances)
    return parents, weights[parents] / (len(weights) * chances[parents])
    ### END SOLUTION


# %% tags=["check"]
parents, children = select(np.array([0.4, 0.3, 0.3, 0.0]), np.array([0.2, 0.2 / 3, 0.2 / 3, 2 / 3]), 0.0)
assert np.allclose(children, 0.25) and 3 not in parents, "With no novelty, this is ordinary resampling."
parents, children = select(np.array([0.7, 0.1, 0.1, 0.1]), np.array([0.1, 0.3, 0.3, 0.3]), 0.75)
assert list(parents) == [0, 1, 2, 3], "Draw the parents from q, which is even here."
assert np.allclose(children, [0.7, 0.1, 0.1, 0.1]), "A child weighs its parent's v, over N times its q."
parents, children = select(np.array([0.25, 0.25, 0.25, 0.25]), np.array([0.75, 0.25, 0.0, 0.0]), 1.0)
assert np.allclose(children, [1 / 12, 1 / 12, 1 / 12, 1 / 4]), "Take v and q of each child's own parent."

# %% [markdown]
# Here is a sweep down the corridor. Move the slider, and see how far the histories get.


# %%
def walk(novelty):
    """Each history's cell and weight after each step, both shaped (T, N)."""
    cells, weights, steps = np.zeros(N, int), np.full(N, 1 / N), []
    for _ in range(T):
        rare = 1 / np.sum(cells[:, None] == cells, axis=1)
        parents, weights = select(weights / weights.sum(), rare / rare.sum(), novelty)
        cells = cells[parents] + rng.choice([-1, 1], N)
        steps.append((cells, weights))
    return np.array([cells for cells, _ in steps]), np.array([weights for _, weights in steps])


pictures.corridor({novelty: walk(novelty)[0] for novelty in (0, 0.05, 0.1, 0.25, 0.5, 1)}, PRIZE)

# %% [markdown]
# With novelty, the edges of the cloud keep being copied, and it spreads almost as fast as one can walk. Have
# we changed the distribution that the sweep stands for? The weight of the histories at the prize should
# still estimate the tiny chance above.

# %%
for novelty in (0, 0.5):
    found = np.array([v[-1] @ (cells[-1] >= PRIZE) for cells, v in (walk(novelty) for _ in range(500))])
    error = found.std() / np.sqrt(len(found))
    print(f"ν = {novelty}: {np.mean(found > 0):.0%} get there, estimate {found.mean():.5f} ± {error:.5f}")
assert np.mean(found > 0) > 0.5 and abs(found.mean() - chance) < 4 * error

# %% [markdown]
# The estimate is still right, and most sweeps now reach the prize. In a POMDP there are no cells, so the
# package counts the histories whose *beliefs* have nearly the same means and spreads.
#
# ## Imitation gambles
#
# What should the policy learn from such a sweep? The paper imitates the histories that weigh most. How
# strongly the weights differ depends on $\eta$, whose unit is one over a reward. So we measure the spread
# $\sigma_S$ of the histories' summed rewards $S$, and set $\eta = \kappa / \sigma_S$. A history one spread
# above the average then weighs $e^\kappa$ times as much, in dollars or in cents. We call $\kappa$ the
# *optimism*.
#
# A bet pays 1, but once in a hundred times it loses 300. Declining earns 0. What is each worth to the
# objective $\frac{1}{\eta} \log \mathbb{E}\, e^{\eta S}$?

# %%
outcomes, chances = np.array([1.0, -300.0]), np.array([0.99, 0.01])
mean = chances @ outcomes
spread = np.sqrt(chances @ (outcomes - mean) ** 2)
print(f"the bet's mean is {mean:.2f}")
for kappa in (3, 0.2, 0.01):
    eta = kappa / spread
    print(f"at κ = {kappa:<4} it seems to be worth {np.log(chances @ np.exp(eta * outcomes)) / eta:.2f}")

# %% [markdown]
# At a large $\kappa$ a losing bet looks good. A weight cannot fall below 0, so a disaster costs a history no
# more than a modest loss does. And in the corridor, the histories near the prize weigh almost nothing, so
# they would hardly be imitated.
#
# So `p3o-plus` parts with the paper here. The weights still decide *where to look*: which histories get
# children. But they no longer decide *what is learned* there. So a large $\kappa$ is useful at first: it
# sends the search towards promising histories.
#
# ## Judge an action by its TD errors
#
# Suppose that we had a *value estimate* $V_t$: a guess of the mean reward still to come after time $t$, with
# $V_T = 0$. (It is not chapter 3b's soft value.) Then one step changes our prospects by its
# *temporal-difference error*, or *TD error*,
#
# $$\delta_t = \ell_t + V_t - V_{t-1} .$$
#
# Say that we expected $V_0 = 0$, paid 1 to look, and now expect $V_1 = 4$. That step's TD error is
# $-1 + 4 - 0 = 3$: it was a good one, although it cost something. A disaster counts in full.
#
# A second small network, the *critic*, learns $V$ from the belief. If the TD errors that follow a node are
# positive on average, its $V$ was too low.
#
# A sweep is a family tree. An *edge* joins a parent to a child, and carries the action between them and its
# TD error. Here are four histories and two steps.

# %% tags=["setup"]
ancestors = np.array([[0, 1, 2, 3], [0, 0, 1, 2]])  # row t: the parents of the nodes of time t + 1
deltas = np.array([[1.0, 2, 3, 4], [-10, -20, 40, 80]])

# %% alt="A family tree of four histories over two steps, with a TD error on each edge. After step 1 the top node has two children, and the bottom one none."
pictures.small_tree(ancestors, deltas, r"TD errors $\delta$")

# %% [markdown]
# The top edge of the first step looks good, but both of its children did badly. A critic is never quite
# right, so an action is also given a share $\lambda$ of the credit of what came next:
#
# $$A_t^n = \delta_t^n + \lambda \operatorname*{mean}_{\text{children } k} A_{t+1}^k .$$
#
# With no children, the second term is 0. Along a single path this is *generalised advantage estimation*, or
# GAE. With $\lambda = 0.5$, that top edge gets $1 + 0.5 \cdot (-10 - 20) / 2 = -6.5$.


# %% tags=["setup"]
def sum_over_children(values, parents):
    """For each node, the sum of `values` over its children. Child k has the parent `parents[k]`."""
    return np.bincount(parents, weights=values, minlength=len(parents))


def tree_gae(td_errors, ancestors, lam):
    """A, shaped (T, N) like the TD errors."""
    ### BEGIN SOLUTION
    A = [td_errors[-1]]
    for delta, parents in zip(td_errors[-2::-1], ancestors[:0:-1], strict=True):
        count = sum_over_children(np.ones(len(parents)), parents)
        A.insert(0, delta + lam * sum_over_children(A[0], parents) / np.maximum(count, 1))
    return np.array(A)
    ### END SOLUTION


# %% tags=["check"]
assert np.allclose(tree_gae(deltas, ancestors, 0.0), deltas), "At λ = 0, an edge has only its own TD error."
assert np.allclose(tree_gae(deltas, ancestors, 0.5)[0], [-6.5, 22, 43, 4]), (
    "Take the mean over the children, not their sum. A node with no children adds nothing."
)
chain = tree_gae(np.ones((3, 4)), np.tile(np.arange(4), (3, 1)), 0.5)
assert np.allclose(chain[0], 1.75), "The children report their A, and not only their TD error."

# %% alt="The same tree, with each edge's advantage. The top edge of the first step has turned negative."
pictures.small_tree(ancestors, tree_gae(deltas, ancestors, 0.5), r"advantages $A$, at $\lambda = 0.5$")

# %% [markdown]
# An action with a positive $A$ is to become likelier, and one with a negative $A$ less likely. A number that
# is used in this way is called an *advantage*.
#
# No weight appears in $A$. That matters in the corridor: the actions near the prize teach as much as any
# others. So the policy learns what to do in every branch of the tree, before it is likely to get there.
#
# ## Pay for rarity, at first
#
# Selection can only copy what the policy happens to do. Suppose that the
# untrained policy goes right only three times in ten. Then the edge of the cloud advances slowly, for all our
# copying. Yet each sweep shows which steps led somewhere rare, and the policy can learn to take those.
#
# So give each edge a second, made-up reward: the log rarity of its child, less that of its parent. We call
# this *curiosity*. Our policy here is one chance of going right for each cell, kept as its logit. Each step
# moves its cell's logit by the reward times the step's score, as in chapter 5. No prize enters the code.


# %%
def learn_to_roam(curiosity, sweeps=20):
    """The furthest cell of each sweep. A wall stands at cell 0."""
    logits, furthest = np.full(T + 1, np.log(0.3 / 0.7)), []
    for _ in range(sweeps):
        cells, weights, rarity = np.zeros(N, int), np.full(N, 1 / N), np.full(N, 1 / N)
        gradient, visits = np.zeros(T + 1), np.ones(T + 1)
        for _ in range(T):
            parents, weights = select(weights / weights.sum(), rarity, 0.5)
            before, chances = cells[parents], expit(logits[cells[parents]])
            right = rng.random(N) < chances
            cells = np.maximum(before + 2 * right - 1, 0)
            rare = 1 / np.sum(cells[:, None] == cells, axis=1)
            gains = np.log(rare / rare.sum()) - np.log(rarity[parents])
            np.add.at(gradient, before, gains * (right - chances))
            np.add.at(visits, before, 1)
            rarity = rare / rare.sum()
        logits += curiosity * gradient / visits
        furthest.append(cells.max())
    return np.array(furthest)


for curiosity in (0, 2):
    furthest = np.mean([learn_to_roam(curiosity) for _ in range(10)], axis=0)
    print(f"curiosity {curiosity}: the furthest cell in sweeps 1, 5, 10, 20 is", furthest[[0, 4, 9, 19]])
assert furthest[-1] > furthest[0] + 4

# %% [markdown]
# The policy moves the edge outwards, and selection carries it further. But we did not ask for a policy that
# roams, so curiosity must fade. `p3o-plus` runs the recursion for $A$ on the gains in rarity too, which gives
# $A'$, and divides each of the two by its root mean square. An edge's whole advantage is $c = A + w A'$,
# where $w$ falls from 2 to 0 within 20 sweeps.
#
# ## Twist the potentials
#
# The critic can help the filter too. Take three histories with the same start. One pays to look, and is
# repaid at the end. One waits. One dashes ahead, and crashes. Until the last step the best of them has the
# lowest weight, and resampling may well drop it.
#
# So give the filter the TD errors in place of the rewards: $G_t = e^{\eta\,\delta_t}$. Here are the three
# weights over time. We also try an estimate that is as wrong as can be.

# %% alt="The weights of three histories over time, for three value estimates. With the exact estimate they reach their final values after one step. All three panels end alike."
rewards = np.array([[-1, -1, 0, 5], [0, 0, 0, 0], [1, 1, 0, -5]]).T  # a column for each history
to_come = np.array([[0, 4, 5, 5, 0], [0, 0, 0, 0, 0], [0, -4, -5, -5, 0]]).T
panels = {}
for name, V in [("$V = 0$", 0 * to_come), ("exact $V$", to_come), ("$V$ with the wrong sign", -to_come)]:
    log_potentials = 0.5 * np.vstack([V[0], rewards + V[1:] - V[:-1]])
    panels[name] = softmax(log_potentials.cumsum(axis=0), axis=1)
    assert np.allclose(panels[name][-1], softmax(0.5 * rewards.sum(axis=0)))
pictures.weights_over_time(panels, ["look", "wait", "dash"])

# %% [markdown]
# With the exact $V$, the weights take their final values after one step. With the wrong one they go far
# astray. **But all three panels end alike**, because along a history the estimates cancel in pairs:
#
# $$\delta_1 + \dots + \delta_T = S - V_0 .$$
#
# Apart from $V_0$, only *when* the filter learns has changed. In SMC this is called *twisting*. Losing $V_0$
# is welcome: a history is judged against what was expected from its own start, and gains nothing by a lucky
# one.
#
# ## Clip the steps
#
# A sweep is dear, so we want several gradient steps from it. But some advantages are negative, and repeated
# steps would drive those actions' probabilities to 0, on the word of one sweep.
#
# We borrow the *clipping* of proximal policy optimization, or PPO, which is not the capstone's clipping of
# gradients. Let $\rho$ be an action's probability now, over its probability when the sweep was made. An edge
# with the advantage $c$ earns $\rho\,c$, but gains nothing by moving $\rho$ further than $\epsilon$ from 1:
#
# $$\min \big( \rho\, c,\ \operatorname{clip}(\rho, 1 - \epsilon, 1 + \epsilon)\, c \big) .$$
#
# Take $\epsilon = 0.2$ and $c = 1$. At $\rho = 1.1$ the edge earns 1.1. At $\rho = 1.5$ it earns only 1.2,
# and has stopped pulling. At $\rho = 0.5$ it earns 0.5: a move the wrong way counts in full.


# %% tags=["setup"]
def clipped(rho, c, epsilon):
    """What each edge earns."""
    ### BEGIN SOLUTION
    return np.minimum(rho * c, np.clip(rho, 1 - epsilon, 1 + epsilon) * c)
    ### END SOLUTION


# %% tags=["check"]
ratios = np.array([0.5, 1.1, 1.5])
assert np.allclose(clipped(ratios, 1.0, 0.2), [0.5, 1.1, 1.2]), "Cap a gain, but count a loss in full."
assert np.allclose(clipped(ratios, -2.0, 0.2), [-1.6, -2.2, -3.0]), (
    "Multiply by c before taking the minimum: a negative c turns it round."
)

# %% [markdown]
# ## The whole algorithm
#
# > **`p3o-plus`.** Choose a filter, and start with an untrained policy and critic. Then repeat:
# >
# > 1. **Sweep.** At every step, select parents by weight and by rarity. A child weighs $v / (N q)$
# >    times $e^{\eta \delta_t}$, with $\eta = \kappa / \sigma_S$.
# > 2. **Judge each edge**, by its GAE, and at first by its gain in rarity.
# > 3. **Improve the policy**, by several Adam steps up the clipped objective. Train the critic on the TD
# >    errors, and estimate $\sigma_S$ as $\sqrt{T}$ times their root mean square, since their variances add
# >    up.
# > 4. **Fade.** Curiosity ends after 20 sweeps, $\kappa$ falls from 3 to 0.2 within 100, and the novelty
# >    falls over the whole run. A run of under 200 sweeps fades sooner.
# >
# > When the simulated return has stopped rising, let the learning rate fall to 0, and stop. If that return is
# > above the true one (chapter 7b), make these last sweeps with four times the belief particles.
#
# Some details are not in the box:
#
# - The policy and the critic see each feature's mean, its spread, and a small histogram, which tells two
#   peaks from one. The critic, and gradually the policy, also see how the mean and the spread compare with
#   the other histories' at that step.
# - $\ell_t$ is averaged over the belief *before* the observation. That has the same mean, and less luck.
# - With discrete actions, an *entropy bonus* adds to the advantage of unlikely ones, so that they are still
#   tried.
# - Each step's average is subtracted from the TD errors and the advantages.
# - The very worst TD errors are capped for the critic and for $\sigma_S$, or one huge fine would drown all
#   else. The weights and the advantages get the whole fine.
#
# The code is in `p3o_lite/plus`, and [the algorithms page](../docs/algorithms.md) has the settings. It
# computes what you have written:

# %%
from p3o_lite.plus import tree

np.testing.assert_allclose(
    jax.jit(tree.lambda_errors)(deltas, ancestors, 0.5), tree_gae(deltas, ancestors, 0.5)
)

# %% [markdown]
# ## Train it
#
# The T-maze is our corridor as a POMDP. A sign at the start says which way to turn at the far end, 20 cells
# away, and an episode has 30 steps. The correct turn pays 4, discounted by 0.98 a step. So the best return is
# 2.67, and wandering about earns 0 at most.
#
# With `selection=False`, the same code never resamples among its histories. That is PPO
# on beliefs, with curiosity. To save time, we give both a short run, and small filters for training and for
# acting, which do not grow.

# %% alt="True return against sweeps on the T-maze. With selection it rises sooner than without."
short = dict(iterations=120, filter="bootstrap", belief_particles=16, acting_particles=32, max_growth=0)
curves = {
    name: p3o.train("t-maze", selection=selection, progress=False, **short).curve
    for name, selection in [("with selection", True), ("without: PPO on beliefs", False)]
}
pictures.learning_curves(curves, best=2.67)
assert curves["with selection"]["return_mean"].iloc[-1] > 0.8

# %% [markdown]
# With selection the far end is found within the first few sweeps. Without it, curiosity alone must lead the
# policy there, which takes much longer and may fail. A policy that always turns the same way earns about half
# of the best return, and a run can rest there for long before it learns to heed the sign.
#
# ## Does each idea earn its place?
#
# An *ablation* changes one thing, and trains again. This picture is drawn from stored runs, which
# `p3o sweep ablation` repeats. In each panel the first row, in green, is the algorithm unchanged. A dot is
# one seed's true return, further right is better, and the black bar is the median. Believe a difference only
# if it is large beside the scatter within the rows.

# %% alt="For several problems, each seed's return with the algorithm unchanged, and with one idea taken out."
pictures.ablation()

# %% [markdown]
# Mind each panel's scale, and trust only the large gaps. Novelty decides the T-maze, and the entropy bonus
# decides rock-sample. Clipping matters on triangulation, and so, less clearly, does the comparison with the
# other histories of a time step. Larger filters at the end gain about 1 on light-dark. Optimism speeds up the
# pendulum's first sweeps, and shows no clear gain elsewhere. The histogram gains little.
#
# Curiosity changes nothing clear on three problems: selection alone finds the prizes of the sparse pendulum
# and of the deep sea, where one sequence of actions in a million pays. But on the mountain car, **every seed
# fails without it**. So an ablation that shows no effect speaks only for the problems that it was run on.
#
# [The returns](../docs/returns.md) also show where `p3o-plus` falls short, and six problems on which no
# setting was tuned.
#
# ## Summary
#
# - Parents may be drawn from any chances $q$, if each child weighs $v / (N q)$. Favouring rare beliefs makes
#   selection explore, and leaves the target as it was.
# - Imitating the heaviest histories takes bad bets. TD errors are risk-neutral, and teach in every branch.
# - Curiosity pays the policy for reaching rare beliefs, so that the next sweep gets further.
# - Twisting by a critic moves the weights sooner, and clipping lets one sweep pay for several steps.
#
# ## Exercises
#
# **1. No correction.** Select by rarity, but ignore the weights, and count the histories at the prize. What
# chance does that give?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# Rare histories have been copied many times. The estimate is hundreds of times too large.
#
# ```python
# counted = np.mean([np.mean(walk(0.5)[0][-1] >= PRIZE) for _ in range(50)])
# assert counted > 100 * chance
# ```
#
# </details>

# %% [markdown]
# **2. Rewards plus 1000.** Add a constant to every reward. What happens to the weights? And to the
# TD errors, if the critic has not caught up?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# Every potential of a step is multiplied by the same number, which normalising removes, so the weights stay.
# Every TD error grows by 1000, and every action would look good. So `p3o-plus` subtracts each step's average
# from the TD errors, and the critic learns only how far a history lies above that average.
#
# </details>

# %% [markdown]
# **3. Where GAE comes from.** On a single path, unroll the recursion for $A_1$. What is it at $\lambda = 1$,
# and how much does it then depend on the critic?

# %% [markdown] tags=["answer"]
# <details><summary>Answer</summary>
#
# $A_1 = \delta_1 + \lambda\,\delta_2 + \lambda^2 \delta_3 + \dots$ At $\lambda = 1$ the estimates cancel, and
# it is $S - V_0$: the critic is only a baseline, and cannot bias the gradient. A smaller $\lambda$ leaves out
# the luck of later steps, and trusts the critic instead.
#
# ```python
# paths, wrong = np.tile(np.arange(3), (4, 1)), -to_come
# assert np.allclose(tree_gae(rewards + wrong[1:] - wrong[:-1], paths, 1.0)[0], rewards.sum(axis=0))
# ```
#
# </details>

# %% [markdown]
# ## Further reading
#
# - Huber and Kim (1996), "Weighted-ensemble Brownian dynamics simulations for protein association reactions",
#   *Biophysical Journal*. Splitting rare paths, with weights that keep the estimate right.
# - Bellemare, Srinivasan, Ostrovski, Schaul, Saxton and Munos (2016), "Unifying count-based exploration and
#   intrinsic motivation", *NeurIPS*. Paying an agent for rare states.
# - Schulman, Moritz, Levine, Jordan and Abbeel (2016), "High-dimensional continuous control using generalized
#   advantage estimation", *ICLR*. What $\lambda$ trades.
# - Schulman, Wolski, Dhariwal, Radford and Klimov (2017), "Proximal policy optimization algorithms". The
#   clipped objective, with a critic and an entropy bonus.
# - Guarniero, Johansen and Lee (2017), "The iterated auxiliary particle filter", *JASA*. Learning how to
#   twist a particle filter.
# - Sutton and Barto (2018), *Reinforcement Learning: An Introduction*. TD errors and critics.
#
# **Next:** [chapter 9](09_your_own_pomdp.ipynb) gives `p3o-plus` a problem of your own.
