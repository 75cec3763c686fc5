"""Six problems from the literature, on which `p3o-plus` is judged. No setting was tuned on them."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import bernoulli, norm
from jaxtyping import Array, Float, Int

from p3o_lite.pomdp import POMDP, Action, Box, Discrete, Key, Observation, Scalar, State
from p3o_lite.problems.textbook import textbook_pomdp

DEPTH = 20
RIGHTWARD = np.random.RandomState(0).randint(2, size=(DEPTH, DEPTH))  # the action that goes right, by cell


def deep_sea() -> POMDP:
    """Deep sea, of Osband et al. (2019): one sequence of 20 actions in a million finds the treasure.

    The state is (row, column), in plain view. Each step sinks a row, and goes left for nothing or right for
    0.01 / 20. Which action goes right differs by cell. Going right every time pays 1. The size is our own
    choice, as is that networks see the row and the column, and not one flag for each cell.
    """

    def goes_right(state: State, action: Action) -> Array:
        return action == jnp.asarray(RIGHTWARD)[state[0], state[1]]

    def transition(key: Key, state: State, action: Action) -> State:
        return jnp.maximum(state + jnp.array([1, 2 * goes_right(state, action) - 1]), 0)

    return textbook_pomdp(
        horizon=DEPTH,
        actions=Discrete(2),
        initial=lambda key: jnp.zeros(2, int),
        transition=transition,
        observe=lambda key, state, action: state,
        observation_log_prob=lambda observation, state, action: jnp.log(1.0 * (observation == state).all()),
        reward=lambda state, action, after: (after[1] == DEPTH) - 0.01 / DEPTH * goes_right(state, action),
        features=lambda state: jax.nn.one_hot(state, DEPTH + 1),
    )


FIELD = [(x, y) for y in range(5) for x in (range(10) if y < 2 else range(5, 8))]  # 29 cells
STEPS = [(0, 1), (1, 0), (0, -1), (-1, 0)]
TAG, FOUND, TAG_DISCOUNT = len(STEPS), len(FIELD), 0.95  # the last action, and the last observation


def tag_tables() -> tuple[Int[np.ndarray, "cell action"], Float[np.ndarray, "robot cell next_cell"]]:
    """Where each action leads, and the chances of the opponent's move."""
    number, cells = {cell: i for i, cell in enumerate(FIELD)}, np.array(FIELD)
    steps = [*STEPS, (0, 0)]
    leads = np.array([[number.get((x + dx, y + dy), number[x, y]) for dx, dy in steps] for x, y in FIELD])
    away = np.sign((cells - cells[:, None]) @ np.transpose(STEPS))  # by robot, opponent and step
    chances = 0.2 * np.dstack([1 + away, np.ones(away.shape[:2])])
    return leads, np.einsum("roa,oan->ron", chances, np.eye(len(FIELD))[leads])


def tag() -> POMDP:
    """Tag, of Pineau, Gordon and Thrun (2003): a search splits the belief among the corners of a field.

    The state is (the robot's cell, the opponent's, whether it is tagged). The opponent rests with probability
    0.2, and otherwise tries a step away along either axis. The robot sees its own cell, or FOUND if they
    share it. A move costs 1. A tag pays 10 in the same cell, which ends the game, and -10 elsewhere. There is
    no last day. That the robot always starts in the south-west corner is our own choice.
    """
    leads, flees = tag_tables()

    def transition(key: Key, state: State, action: Action) -> State:
        robot, opponent, _ = state
        tagged = (action == TAG) & (robot == opponent)
        fled = jax.random.choice(key, len(FIELD), p=jnp.asarray(flees)[robot, opponent])
        return jnp.stack([jnp.asarray(leads)[robot, action], jnp.where(tagged, opponent, fled), tagged])

    def shown(state: State) -> Observation:
        return jnp.where(state[0] == state[1], FOUND, state[0])

    return textbook_pomdp(
        horizon=None,
        discount=TAG_DISCOUNT,
        actions=Discrete(TAG + 1),
        initial=lambda key: jnp.array([0, jax.random.randint(key, (), 0, len(FIELD)), 0]),
        transition=transition,
        observe=lambda key, state, action: shown(state),
        observation_log_prob=lambda observation, state, action: jnp.log(1.0 * (observation == shown(state))),
        reward=lambda state, action, after: jnp.where(action == TAG, 20.0 * after[2] - 10, -1.0),
        terminal=lambda state: state[2] == 1,
        features=lambda state: (jax.nn.one_hot(state[:2], len(FIELD)), state[2]),
    )


MAKE, EXAMINE, INSPECT, REPLACE = range(4)
SHIFTS = 30


def maintenance() -> POMDP:
    """The machine of Smallwood and Sondik (1973): is it worth paying to learn that it has worn out?

    The state is how many of its two parts are broken. While a product is made each breaks with probability
    0.1, and each broken one spoils it with probability 0.5. A good product pays 1, here on average. For 0.25
    more, EXAMINE shows 1 if it is good. INSPECT costs 0.5, and 1 for each broken part, which it renews.
    REPLACE renews both for 2. Neither makes a product. The horizon is our own.
    """

    def transition(key: Key, broken: State, action: Action) -> State:
        wear = jax.random.bernoulli(key, 0.1, (2,)) | (jnp.arange(2) < broken)
        return jnp.where(action < INSPECT, wear.sum(), 0)

    def looks_good(broken: State, action: Action) -> Scalar:
        return (action == EXAMINE) * 0.5**broken

    def reward(broken: State, action: Action, after: State) -> Scalar:
        return jnp.array([0.5**after, 0.5**after - 0.25, -0.5 - broken, -2.0])[action]

    return textbook_pomdp(
        horizon=SHIFTS,
        actions=Discrete(4),
        initial=lambda key: jnp.asarray(0),
        transition=transition,
        observe=lambda key, broken, action: jax.random.bernoulli(key, looks_good(broken, action)).astype(int),
        observation_log_prob=lambda good, broken, action: bernoulli.logpmf(good, looks_good(broken, action)),
        reward=reward,
        features=lambda broken: jax.nn.one_hot(broken, 3),
    )


def roll(state: State, push: Action) -> State:
    """The mountain car's step. The wall on the left stops it dead."""
    v = jnp.clip(state[1] + 0.0015 * push - 0.0025 * jnp.cos(3 * state[0]), -0.07, 0.07)
    return jnp.where(state[0] + v > -1.2, jnp.stack([state[0] + v, v]), jnp.array([-1.2, 0.0]))


def mountain_car() -> POMDP:
    """The mountain car of Moore (1990), with Gymnasium's continuous push: doing nothing is a local optimum.

    The state is (x, v). A push a costs 0.1 a², and is too weak to climb without swinging. Reaching x = 0.45
    pays 100. Our own are the horizon of 200, the noise in the push, and that only x is read, with noise.
    """
    return textbook_pomdp(
        horizon=200,
        actions=Box(-1.0, 1.0),
        initial=lambda key: jnp.array([jax.random.uniform(key, minval=-0.6, maxval=-0.4), 0.0]),
        transition=lambda key, state, push: roll(state, push + 0.1 * jax.random.normal(key)),
        observe=lambda key, state, push: state[0] + 0.05 * jax.random.normal(key),
        observation_log_prob=lambda observation, state, push: norm.logpdf(observation, state[0], 0.05),
        reward=lambda state, push, after: 100.0 * (after[0] >= 0.45) - 0.1 * push**2,
        terminal=lambda state: state[0] >= 0.45,
    )


LOST, DRIFT, ALTIMETER = 2.0, 0.1, 0.3  # the deviations of the start, of a step and of a reading


def height(east: Array, north: Array) -> Array:
    hills = jnp.sin(1.3 * east + 0.4 * north) + jnp.sin(1.7 * north - 0.5 * east)
    return hills + 0.5 * (jnp.sin(0.7 * east) + jnp.sin(1.1 * north))


def terrain() -> POMDP:
    """Terrain-aided navigation, as in Bergman (1999): many hills have the same height, so beliefs have peaks.

    An aircraft should fly east along a line, by 1 a step, and reads only the height of the ground. The state
    is how far east and north it is of where it should be, and the distance planned so far. A step costs that
    error squared. The source only estimates the position: the steering, the map and all constants are ours.
    """

    def transition(key: Key, state: State, steer: Action) -> State:
        return state + jnp.append(steer + DRIFT * jax.random.normal(key, (2,)), 1)

    def below(state: State) -> Scalar:
        return height(state[2] + state[0], state[1])

    return POMDP(
        horizon=40,
        actions=Box([-0.5, -0.5], 0.5),
        initial=lambda key: jnp.append(LOST * jax.random.normal(key, (2,)), 0),
        transition=transition,
        observe=lambda key, state: below(state) + ALTIMETER * jax.random.normal(key),
        observation_log_prob=lambda observation, state: norm.logpdf(observation, below(state), ALTIMETER),
        reward=lambda state, steer, t: -(state[:2] @ state[:2]),
        features=lambda state: state[:2],
    )


SEASONS, WEATHER, SURVEY = 40, 0.2, 0.3  # with the deviations of the log stock's step, and of its reading


def catch(log_stock: Array, quota: Action) -> Array:
    return jnp.minimum(quota, 0.9 * jnp.exp(log_stock))


def regrow(log_stock: Array, quota: Action) -> Array:
    """Beverton and Holt's law, in logarithms: what escapes, s, becomes 2 s / (1 + s)."""
    escaped = jnp.exp(log_stock) - catch(log_stock, quota)
    return jnp.log(2 * escaped / (1 + escaped) + 1e-6)  # a few fish always stray in


def fishery() -> POMDP:
    """Reed's (1979) fishery, with the stock uncertain as in Clark and Kirkwood (1986): greed empties the sea.

    The state is the log of the stock, which a survey reads with noise. The agent sets a quota, and earns the
    catch, which it does not see. All constants are our own, as is that a tenth of the fish always escape.
    """
    return textbook_pomdp(
        horizon=SEASONS,
        actions=Box(0.0, 1.0),
        initial=lambda key: WEATHER * jax.random.normal(key),
        transition=lambda key, log_stock, quota: regrow(log_stock, quota) + WEATHER * jax.random.normal(key),
        observe=lambda key, log_stock, quota: log_stock + SURVEY * jax.random.normal(key),
        observation_log_prob=lambda survey, log_stock, quota: norm.logpdf(survey, log_stock, SURVEY),
        reward=lambda log_stock, quota, after: catch(log_stock, quota),
    )


PROBLEMS = {
    build.__name__.replace("_", "-"): cache(build)
    for build in (deep_sea, tag, maintenance, mountain_car, terrain, fishery)
}
