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
# # 1. Acting under uncertainty
#
# **You need** Python, NumPy and Bayes' rule. Particle filters and JAX are taught here.
# **It runs** in under a minute. Every symbol is also on the [notation page](../docs/notation.md).
#
# You stand before two doors. Behind one is a tiger, and opening it costs 100. Behind the other is a prize
# of 10. For a fee of 1 you may listen: the growl comes from the tiger's side 85% of the time, and from the
# wrong side otherwise. After any opening the tiger is hidden anew. You have ten moves, and each listen or
# opening takes one.
#
# *What should you do?* An ear that is right 85% of the time sounds good. So let us listen once, open the
# quiet door, and do that five times.

# %%
import sys
from functools import cache

import numpy as np

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import acting as pictures

rng = np.random.default_rng(0)

LEFT, RIGHT = 0, 1
tigers = rng.integers(2, size=(10_000, 5))  # 10,000 games of five rounds
growls = np.where(rng.random(tigers.shape) < 0.85, tigers, 1 - tigers)
opened = 1 - growls
totals = (-1 + np.where(opened == tigers, -100, 10)).sum(axis=1)
print(f"mean total: {totals.mean():.1f}")

# %% [markdown]
# We lose heavily. Paying to listen ten times, and never opening a door, would have lost only 10.
#
# The mistake was to treat what we *heard* as what *is*. This chapter mends it in two steps. First we keep
# track of how sure we are. Then we choose actions for what they will teach us.
#
# ## The model
#
# A *partially observable Markov decision process*, or POMDP, has these parts:
#
# | Symbol | Name | For the tiger |
# |---|---|---|
# | $s_t$ | the state, hidden from the agent | the tiger's side |
# | $a_t$ | the action | listen, open left, open right |
# | $z_t$ | the observation | the side of the growl |
# | $p(s_0)$ | how the state starts | either side, evenly |
# | $f(s_{t+1} \mid s_t, a_t)$ | the transition: how the state moves | it stays, or is hidden anew |
# | $g(z_t \mid s_t)$ | the observation model, or sensor | right 85% of the time |
# | $R_t(s_t, a_{t-1})$ | the reward, on arriving in $s_t$ | −1, +10 or −100 |
# | $T$ | the horizon: the number of actions | 10 |
#
# An *episode* draws $s_0$. Then, for $t = 0, \dots, T-1$, the agent observes $z_t$ and takes $a_t$, and the
# world moves to $s_{t+1}$ and pays $R_{t+1}$. The sum of the rewards is the *return*.

# %%
pictures.pomdp_diagram()

# %% [markdown]
# The agent knows $p(s_0)$, $f$, $g$ and $R$, but of the episode it sees only the *history*
# $(z_{0:t}, a_{0:t-1})$, where $z_{0:t}$ is short for $z_0, \dots, z_t$. The rewards are counted by a
# scorekeeper, out of its sight. A *policy* $\pi(a_t \mid z_{0:t}, a_{0:t-1})$ gives the probability of
# each action after each history. (The picture leaves out the arrows from older parts of the history to each
# action, and from actions to rewards.) We want the policy with the highest mean return.
#
# ## Beliefs: Bayes' rule by hand
#
# All that a history says about the present state is in one distribution, the *belief*:
#
# $$b_t(s_t) = p(s_t \mid z_{0:t}, a_{0:t-1}).$$
#
# It is kept up to date in two moves. After acting, *predict* where the state went. After observing,
# *condition* on what was seen, by Bayes' rule:
#
# $$\bar b_{t+1}(s') = \sum_s f(s' \mid s, a_t) \, b_t(s), \qquad
# b_{t+1}(s') = \frac{g(z_{t+1} \mid s') \, \bar b_{t+1}(s')}
# {\sum_{s} g(z_{t+1} \mid s) \, \bar b_{t+1}(s)}.$$
#
# This loop is called a *filter*. Its denominator is worth keeping: it is the probability that we gave to
# $z_{t+1}$ before seeing it. While we listen the tiger stays put, so there is nothing to predict, and the
# belief is a single number, the probability that the tiger is on the left.


# %%
def hear(left, growl):
    """The new probability of LEFT, and the probability that this growl had."""
    g = np.array([0.85, 0.15] if growl == LEFT else [0.15, 0.85])  # g(z | s), for s = LEFT, RIGHT
    joint = g * [left, 1 - left]
    return joint[LEFT] / joint.sum(), joint.sum()


def opening(left):
    """The mean reward of opening the safer door."""
    danger = min(left, 1 - left)
    return -100 * danger + 10 * (1 - danger)


left = 0.5
for growl in [LEFT, LEFT, RIGHT, LEFT, LEFT]:
    left, _ = hear(left, growl)
    print(f"growl on the {['left ', 'right'][growl]}  P(left) = {left:.3f}  opening: {opening(left):+.2f}")

# %% [markdown]
# There is our loss: after one growl, opening is worth −6.50. After two that agree it is worth +6.68.
# Opposite growls cancel, so only the *lead* of one side over the other matters.
#
# ## What listening is worth
#
# Listening never pays by itself. It is worth something only because it changes the belief, and so what we
# do *next*. To put a number on that, let $V^\star(b, k)$ be the best mean return from the belief $b$ with
# $k$ moves to go. Try each action, average over what might be heard, and carry on at our best:
#
# $$V^\star(b, k) = \max_a \Big[ \text{mean reward of } a
# + \sum_z p(z \mid b, a) \, V^\star(b \text{ after } a \text{ and } z, \; k - 1) \Big].$$
#
# Here $p(z \mid b, a)$ is the denominator that we kept. This is *Bellman's equation*, with beliefs in place
# of states. With `max` replaced by any other way of choosing, the same recursion gives the exact mean return
# of that way. So the code takes a function, `choose`, which sees the belief and each action's worth, and
# names an action.


# %%
@cache  # remembers its answers, since the same beliefs keep coming back
def value(left, k, choose):
    """The mean return of k moves, if `choose` picks each of them."""
    if k == 0:
        return 0.0
    outcomes = [hear(left, growl) for growl in (LEFT, RIGHT)]
    worth = {
        "open": opening(left) + value(0.5, k - 1, choose),
        "listen": -1 + sum(p * value(after, k - 1, choose) for after, p in outcomes),
        "wait": 0 + value(left, k - 1, choose),  # not in the game yet: see below
    }
    return worth[choose(left, worth)]


def bellman(actions):
    return lambda left, worth: max(actions, key=worth.get)


best = value(0.5, 10, bellman(["open", "listen"]))
print(f"the best mean return: {best:.2f}")
assert np.isclose(best, 9.43817)

# %% [markdown]
# So the game can be won. But this recursion branches on every action and every observation, which is
# hopeless once they are real numbers. Two shortcuts are popular. Both solve the easier problem in which
# the state is visible, and then patch the belief in.
#
# - **Certainty equivalence** takes its best guess of the state and acts as if the guess were true. An agent
#   that is sure where the tiger is opens a door, every time.
# - **QMDP** is more careful. It averages each action's worth over the belief, but supposes that *from the
#   next step on* the state will be in plain view. (An action's worth is often called Q, and a POMDP with a
#   visible state is an MDP.) With the tiger in view every later move earns 10, whatever we do now. So here
#   QMDP just takes the action with the best immediate mean reward.
#
# We try them on the game as it is, and on a game with one more action: *wait*, which is free and tells
# us nothing.


# %%
def certainty_equivalence(actions):
    return lambda left, worth: "open"


def qmdp(actions):
    return lambda left, worth: max(actions, key={"open": opening(left), "listen": -1, "wait": 0}.get)


print(f"{'':22}{'as it is':>10}{'with wait':>11}")
for method in (certainty_equivalence, qmdp, bellman):
    plain = value(0.5, 10, method(["open", "listen"]))
    with_wait = value(0.5, 10, method(["open", "listen", "wait"]))
    print(f"{method.__name__:22}{plain:10.2f}{with_wait:11.2f}")

# %% [markdown]
# Certainty equivalence is a disaster. QMDP, on the game as it is, listens and comes close to the optimum!
#
# The second column shows that this was luck. QMDP listened only because that was the cheapest way to pass
# the time until the tiger would be revealed. Offer it a cheaper way, and it waits for ever and earns 0.
# The extra action cannot hurt an agent that solves Bellman's equation. It even gains a little, by waiting out
# the last moves when they are too few to be worth a listen.
#
# **Neither shortcut will ever pay for information.** One thinks that it has it already, and the other that
# it is about to get it free. We shall see the same in a continuous world, but first we need beliefs that
# work there.
#
# ## Beliefs made of particles
#
# When the state is a vector of real numbers, the sums in the filter become integrals. Our test case is the
# problem called `linear`: a mass with position $x$ and velocity $v$, pushed by the action. We see a noisy
# position, and never the velocity.
#
# $$s_{t+1} = A s_t + B a_t + \text{noise}, \qquad z_t = x_t + \text{noise}, \qquad s = (x, v).$$

# %%
A, B = np.array([[1.0, 0.1], [0.0, 1.0]]), np.array([0.0, 0.1])
START, START_STD = np.array([1.0, 0.0]), 0.1
STEP_STD, SENSOR_STD = np.array([0.01, 0.001**0.5]), 0.001**0.5


def move(states, action):
    """A draw from f for one state, or for each row of `states`."""
    return states @ A.T + B * action + STEP_STD * rng.normal(size=states.shape)


actions = -np.cos(np.arange(50) / 5)  # some fixed pushes
states = [rng.normal(START, START_STD)]
for action in actions:
    states.append(move(states[-1], action))
states = np.array(states)
observations = rng.normal(states[:, 0], SENSOR_STD)

# %% [markdown]
# Because everything here is linear and all the noise is Gaussian, the belief stays Gaussian, and the two
# moves have closed forms for its mean and covariance. That is the *Kalman filter*. You need not follow its
# algebra: it is here to be the exact answer.


# %%
def kalman_filter():
    mean, cov, means, stds = START, START_STD**2 * np.eye(2), [], []
    for t, z in enumerate(observations):
        if t > 0:  # predict
            mean, cov = A @ mean + B * actions[t - 1], A @ cov @ A.T + np.diag(STEP_STD**2)
        gain = cov[0] / (cov[0, 0] + SENSOR_STD**2)  # condition
        mean, cov = mean + gain * (z - mean[0]), cov - np.outer(gain, cov[0])
        means.append(mean)
        stds.append(np.diag(cov) ** 0.5)
    return np.array(means), np.array(stds)


exact_means, exact_stds = kalman_filter()

# %% [markdown]
# Few problems are so kind. The general tool is to stand for the belief by $M$ guesses $s_t^1, \dots, s_t^M$,
# the *particles*, with weights $w_t^m$ that sum to 1. The mean of any function under the belief is then a
# weighted sum over the particles. The two moves become:
#
# - **Predict.** Move each particle with the simulator: $s_{t+1}^m \sim f(\cdot \mid s_t^m, a_t)$.
# - **Condition.** Favour those that explain the observation:
#   $w_{t+1}^m \propto w_t^m \, g(z_{t+1} \mid s_{t+1}^m)$.
#
# That alone is called *importance sampling*, and it has a flaw. Each weight is a product of ever more
# factors, and soon one product dwarfs the rest. We measure this by the *effective sample size*,
#
# $$\mathrm{ESS} = 1 \Big/ \sum_m (w^m)^2,$$
#
# which is $M$ when the weights are even, and 1 when a single particle has them all. The cure is a third
# move:
#
# - **Resample.** Draw $M$ new particles from the old ones, each with the probability of its weight, and
#   make the weights even. Good guesses are copied and bad ones are dropped. The noise in $f$ then spreads
#   the copies apart.
#
# To draw, lay the weights end to end on $[0, 1]$, throw $M$ points at the line, and see where they land.
# *Multinomial* resampling throws them independently. *Systematic* resampling throws one evenly spaced comb.
# Either way a particle gets $M w^m$ copies on average, but the comb adds less noise.


# %%
def multinomial(weights):
    return np.searchsorted(np.cumsum(weights), rng.random(len(weights)))


def systematic(weights):
    return np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(len(weights))) / len(weights))


pictures.resampling(weights=np.array([0.05, 0.35, 0.02, 0.13, 0.25, 0.03, 0.12, 0.05]))

# %% [markdown]
# Here is the whole *particle filter*. It keeps the logarithms of the weights, since a product of fifty
# small numbers can round to zero.


# %%
def particle_filter(M, resample=None):
    particles, log_weights = rng.normal(START, START_STD, (M, 2)), np.zeros(M)
    means, ess = [], []
    for t, z in enumerate(observations):
        if t > 0:
            particles = move(particles, actions[t - 1])  # predict
        log_weights -= 0.5 * ((z - particles[:, 0]) / SENSOR_STD) ** 2  # condition: + log g, up to a constant
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        means.append(weights @ particles)
        ess.append(1 / np.sum(weights**2))
        if resample:
            particles, log_weights = particles[resample(weights)], np.zeros(M)
    return np.array(means), np.array(ess)


pictures.filters(exact_means, exact_stds, particle_filter(1000), particle_filter(1000, systematic))

# %% [markdown]
# Without resampling, a thousand particles are soon worth one, and the estimate strays outside the
# exact belief. With it, the estimate stays close to the Kalman filter's.
#
# A picture is not a test. A random estimate is right if its average over many runs is within a few
# *standard errors* of the exact answer, the standard error being the runs' standard deviation over the
# square root of their number. Throughout this tutorial we allow four.


# %%
def check(runs, exact):
    mean, stderr = np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1) / len(runs) ** 0.5
    print("estimate", mean.round(4), "±", stderr.round(4), " exact", exact.round(4))
    assert np.all(np.abs(mean - exact) < 4 * stderr)


check([particle_filter(1000, systematic)[0][-1] for _ in range(40)], exact_means[-1])  # the last (x, v)

# %% [markdown]
# ## The JAX that you need
#
# Later we shall run hundreds of these filters side by side, thousands of times. JAX is NumPy with a
# compiler: `jax.numpy` has the functions that you know, and six ideas cover the rest.
#
# **1. Keys.** There is no hidden random state. A random function takes a *key*, and the same key gives the
# same numbers. For fresh numbers, `split` a key into new ones and use each once.

# %%
import jax
import jax.numpy as jnp

key = jax.random.key(0)
first, second = jax.random.split(key)
print(jax.random.normal(first), jax.random.normal(first), jax.random.normal(second))

# %% [markdown]
# **2. `vmap`.** Write a function for one particle, and `jax.vmap` makes it a function of many. `in_axes`
# says which arguments have a row for each particle (`0`) and which are shared (`None`). The problems of our
# package, `p3o_lite`, are written like this: a `POMDP` is a bundle of functions of one state.

# %%
import p3o_lite as p3o

linear = p3o.make("linear")
particles = jax.vmap(linear.initial)(jax.random.split(first, 3))  # three draws from p(s_0)
push = jnp.array([1.0])
print(jax.vmap(linear.transition, in_axes=(0, 0, None))(jax.random.split(second, 3), particles, push))

# %% [markdown]
# **3. Pytrees.** Any nest of tuples, named tuples and dictionaries with arrays at its ends is a *pytree*.
# JAX takes one wherever it takes an array, and `jax.tree.map` applies a function to each array in it. The
# package's `Belief` is a named tuple of particles and log weights.

# %%
from p3o_lite import belief as beliefs

jax.tree.map(jnp.shape, beliefs.Belief(particles, log_weights=jnp.log(jnp.ones(3) / 3)))

# %% [markdown]
# **4. `scan`** is JAX's loop. You write one step, `(carry, input) -> (carry, output)`. `scan` hands the
# carry from step to step, and stacks the outputs.

# %%
total, squares = jax.lax.scan(lambda total, x: (total + x, x**2), 0, jnp.arange(5))
print(total, squares)

# %% [markdown]
# **5. `jit`.** `jax.jit(function)` runs the function once on placeholders, records the operations, and
# compiles them. The first call takes seconds, and later calls with the same shapes are fast. A placeholder
# has no value yet, so choose with `jnp.where(condition, a, b)` and not with `if`. Arrays never change:
# `x.at[0].set(1)` returns a new one.
#
# **6. `grad`.** `jax.grad(function)` is the function's gradient in its first argument, which may be a whole
# pytree of network weights. Chapter 5 relies on it.

# %%
print(jax.jit(jax.grad(lambda x: jnp.where(x > 0, x**2, 0.0)))(3.0))

# %% [markdown]
# The module `p3o_lite.belief` has our three moves, under the names `propagate` (predict), `reweight`
# (condition) and `resample` (systematic, unless told otherwise). Here is the same filter in JAX, with
# `scan` for the loop and `vmap` for the forty runs. It must pass the same test.


# %%
def final_mean(key):
    def step(belief, inputs):
        key, action, z = inputs
        resample_key, move_key = jax.random.split(key)
        belief = beliefs.resample(resample_key, belief)
        belief = beliefs.propagate(move_key, linear, belief, action)
        belief, _ = beliefs.reweight(linear, belief, z)  # `_` says if no particle could explain z
        return belief, None

    keys, z = jax.random.split(key, 51), observations[:, None]
    belief, _ = beliefs.reweight(linear, beliefs.initialise(keys[0], linear, 1000), z[0])
    belief, _ = jax.lax.scan(step, belief, (keys[1:], actions[:, None], z[1:]))
    return belief.weights @ belief.particles


check(np.array(jax.jit(jax.vmap(final_mean))(jax.random.split(key, 40))), exact_means[-1])

# %% [markdown]
# ## Going to look: light-dark
#
# A robot starts near $(2, 2)$, give or take 1 in each direction, and should be at the origin after
# $T = 30$ steps. Its state is its position and velocity. Its action, two numbers in $[-1, 1]$, is a thrust.
# At the end it pays five times its squared distance from the origin; thrust and speed cost almost nothing.
#
# It sees its position, with noise of standard deviation about $2.2 \, |x - 5|$. So it sees sharply in a
# strip of light at $x = 5$, and next to nothing near the goal. The light is in the wrong direction.
#
# If the robot knew its state, steering would be school physics. A step adds a tenth of the velocity to the
# position and half of the thrust to the velocity, so we can solve for the steady thrust that arrives on
# time.

# %%
light_dark = p3o.make("light-dark")


def steer(state, k):
    """The steady thrust that would reach the origin in k steps."""
    coasting = state[:2] + 0.1 * k * state[2:]  # where we would end with no thrust
    reach = 0.1 * 0.5 * jnp.maximum(k * (k - 1) / 2, 1)  # how far a unit of thrust shifts that
    return jnp.clip(-coasting / reach, -1, 1)


# %% [markdown]
# Certainty equivalence gives `steer` the mean of the belief. QMDP would do much the same here: with linear
# motion and a quadratic cost, and the limit on thrust aside, the best action on average over the belief is
# the best action at its mean.
#
# We give our robot one setting, `detour`: for that many steps it first drives at full thrust towards the
# light. With `detour=0` it is the certainty-equivalent robot. In the package an *agent* is anything with
# these two methods, `reset` and `act`, which pass its memory along. `p3o.evaluate` plays episodes with an
# agent, and gives their mean return and its standard error.

# %%
from typing import NamedTuple


class Robot(NamedTuple):  # a pytree, so that a new `detour` needs no new compilation
    detour: jax.Array

    def reset(self, key):
        key, belief_key = jax.random.split(key)
        return {"belief": beliefs.initialise(belief_key, light_dark, 512), "t": 0, "key": key}

    def act(self, memory, observation):
        t, (key, resample_key, move_key) = memory["t"], jax.random.split(memory["key"], 3)
        belief, _ = beliefs.reweight(light_dark, memory["belief"], observation)
        action = steer(belief.weights @ belief.particles, light_dark.horizon - t)
        action = jnp.where(t < self.detour, action.at[0].set(1.0), action)
        belief = beliefs.propagate(move_key, light_dark, beliefs.resample(resample_key, belief), action)
        return {"belief": belief, "t": t + 1, "key": key}, action


robots = {"certainty equivalence": Robot(jnp.array(0)), "detour to the light": Robot(jnp.array(7))}
for name, robot in robots.items():
    score = p3o.evaluate(light_dark, robot, episodes=512)
    print(f"{name:22} mean return {score.mean:.1f} ± {score.stderr:.1f}")

# %% [markdown]
# Driving *away* from the goal for seven steps nearly halves the cost. To see why, we `play` one episode
# with each robot, from the same start and with the same noise, and watch the particles. Single
# episodes vary a great deal; this one has a typical start. The light is the yellow strip.

# %%
from p3o_lite.evaluation import play

play_once = jax.jit(lambda robot: play(jax.random.key(4), light_dark, robot))
episodes = {name: play_once(robot) for name, robot in robots.items()}
pictures.light_dark_animation(episodes)

# %% [markdown]
# The same two episodes, as a still picture:

# %%
pictures.light_dark_still(episodes)

# %% [markdown]
# The first robot steers the *middle* of its cloud to the goal. But the cloud stays wide, and the robot
# may be anywhere in it. The second lets the light shrink its cloud, and although noise widens it again on
# the way home, it arrives knowing much better where it is.
#
# The two share the filter and the steering. What the first lacks is any way to see that a narrow belief is
# worth paying for: `steer` never looks at the width.
#
# We found the detour by knowing the answer. The rest of this tutorial builds P3O (*particle POMDP policy
# optimisation*; Abdulsamad, Iqbal and Särkkä 2025, "the paper" from now on), which learns such behaviour
# from the model alone.
#
# ## Exercises
#
# **1. A worse ear.** Suppose that the growl is right only 70% of the time. How large a lead do you need
# before opening a door has a positive mean reward?
#
# <details><summary>Answer</summary>
#
# Opening pays when $10 p - 100 (1 - p) > 0$, that is, when the odds $p / (1 - p)$ of the safer door pass
# 10. Each growl of the lead multiplies the odds by $0.7 / 0.3$. A lead of 2 is still worth −7.07, and a
# lead of 3 is worth +1.97, which does not even repay the listening.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
for lead in range(1, 5):
    odds = (0.7 / 0.3) ** lead
    print(f"lead {lead}: odds {odds:5.1f}, opening {opening(odds / (1 + odds)):+.2f}")

# %% [markdown]
# **2. The price of particles.** How does the particle filter's error on `linear` fall as $M$ grows? Does
# the kind of resampling matter?
#
# <details><summary>Answer</summary>
#
# Like any Monte Carlo error it falls roughly as $1 / \sqrt{M}$: ten times the particles buy about a third
# of the error. Systematic resampling is somewhat better than multinomial here, and costs no more.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
for M in (30, 300, 3000):
    for resample in (multinomial, systematic):
        errors = [particle_filter(M, resample)[0][:, 1] - exact_means[:, 1] for _ in range(20)]
        print(f"M = {M:4}  {resample.__name__:11}  typical error in v: {np.std(errors):.4f}")

# %% [markdown]
# **3. How long a detour?** Guess how the return depends on `detour`, then try 3, 5, 7 and 9.
#
# <details><summary>Answer</summary>
#
# The return improves as the robot gets nearer to the light, and then falls off a cliff: after nine steps at
# full thrust it is too fast and too far to get home in time. Information has a price, and the best policy
# buys only as much as is worth it.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
for detour in (3, 5, 7, 9):
    score = p3o.evaluate(light_dark, Robot(jnp.array(detour)), episodes=256)
    print(f"detour {detour}: {score.mean:6.1f} ± {score.stderr:.1f}")

# %% [markdown]
# **Next:** to learn a policy we must first score one.
# [Chapter 2](02_belief_space_objective.ipynb) does so with beliefs alone.
