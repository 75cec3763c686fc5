"""Small problems that each hold a trap for a learner. `p3o-plus` was tuned on them."""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import bernoulli, norm
from jaxtyping import Array, Bool

from p3o_lite.pomdp import POMDP, Action, Box, Discrete, Key, Observation, Scalar, State
from p3o_lite.problems.textbook import textbook_pomdp
from p3o_lite.problems.trigonometry import sin_cos

LEFT, STOP, RIGHT = 0, 1, 2


class Walker(NamedTuple):
    y: Scalar
    stopped: Bool[Array, ""]
    paid: Scalar  # by the last step


def light_dark_1d() -> POMDP:
    """LightDark1D of POMDPModels.jl. The trap: stopping at once is a gamble that sometimes pays.

    Step left or right by exactly 1, or stop. Stopping pays 10 if |y| < 1, or else -10. The discount is 0.9.
    """

    def transition(key: Key, state: Walker, action: Action) -> Walker:
        stops = ~state.stopped & (action == STOP)
        paid = jnp.where(stops, jnp.where(jnp.abs(state.y) < 1, 10.0, -10.0), 0.0)
        return Walker(state.y + jnp.where(state.stopped, 0, action - 1), state.stopped | stops, paid)

    def deviation(state: Walker) -> Scalar:
        return jnp.abs(state.y - 5) / 2**0.5 + 0.01

    return POMDP(
        horizon=30,
        actions=Discrete(3),
        initial=lambda key: Walker(2 + 3 * jax.random.normal(key), jnp.asarray(False), jnp.zeros(())),
        transition=transition,
        observe=lambda key, state: state.y + deviation(state) * jax.random.normal(key),
        observation_log_prob=lambda observation, state: norm.logpdf(observation, state.y, deviation(state)),
        reward=lambda state, action, t: 0.9 ** (t - 1) * state.paid,
        features=lambda state: (state.y, state.stopped),
    )


def car_flag() -> POMDP:
    """Car-Flag, after Nguyen et al. (2021). The traps: a sparse reward, and motion with no noise.

    The state is (x, v, side). The end x = side pays 1, and the other -1. The side is shown near x = 0.5.
    """
    noise = np.array([0.02, 0.002, 0.1])

    def initial(key: Key) -> State:
        x, coin = jax.random.uniform(key, (2,), minval=-1)
        return jnp.stack([0.2 * x, 0.0, jnp.where(coin < 0, -1.0, 1.0)])

    def transition(key: Key, state: State, action: Action) -> State:
        v = jnp.clip(state[1] + 0.0015 * action, -0.07, 0.07)
        return jnp.stack([state[0] + v, v, state[2]])

    def shown(state: State) -> Observation:
        return state.at[2].multiply(jnp.abs(state[0] - 0.5) < 0.2)

    return textbook_pomdp(
        horizon=100,
        actions=Box(-1.0, 1.0),
        initial=initial,
        transition=transition,
        observe=lambda key, state, action: shown(state) + noise * jax.random.normal(key, (3,)),
        observation_log_prob=lambda z, state, action: norm.logpdf(z, shown(state), noise).sum(),
        reward=lambda state, action, after: (jnp.abs(after[0]) >= 1) * jnp.sign(after[0]) * after[2],
        terminal=lambda state: jnp.abs(state[0]) >= 1,
    )


def dual_control() -> POMDP:
    """An integrator with an unknown gain, after Åström and Helmersson (1986). The trap: rare blow-ups.

    The state is (y, b), and y moves by b u, plus noise.
    """
    return POMDP(
        horizon=30,
        actions=Box(-5.0, 5.0),
        initial=lambda key: jnp.array([0.0, 0.1]) + jax.random.normal(key, (2,)),
        transition=lambda key, state, action: state.at[0].add(state[1] * action + jax.random.normal(key)),
        observe=lambda key, state: state[0] + 0.3 * jax.random.normal(key),
        observation_log_prob=lambda observation, state: norm.logpdf(observation, state[0], 0.3),
        reward=lambda state, action, t: -(state[0] ** 2),
    )


def fined_corridor() -> POMDP:
    """Five cells in plain view, of which the last pays 1 a step. The trap: a fine that drowns the prize.

    The state is (cell, whether the last step hit a wall), and a wall costs a million.
    """

    def transition(key: Key, state: State, action: Action) -> State:
        wanted = state[0] + action - 1
        return jnp.stack([jnp.clip(wanted, 0, 4), (wanted < 0) | (wanted > 4)])

    return POMDP(
        horizon=6,
        actions=Discrete(3),
        initial=lambda key: jnp.stack([jax.random.randint(key, (), 0, 5), 0]),
        transition=transition,
        observe=lambda key, state: state[0],
        observation_log_prob=lambda observation, state: jnp.log(1.0 * (observation == state[0])),
        reward=lambda state, action, t: (state[0] == 4) - 1e6 * state[1],
    )


RING, DOORS, WAY_OUT, STRIDE_NOISE = 12, np.array([1, 3, 7]), 3, 0.05


def door_chance(position: Scalar) -> Scalar:
    """How likely the sensor is to report a door."""
    return jnp.where((jnp.abs(position - DOORS) < 0.5).any(), 0.95, 0.05)


def entry_pay(position: Scalar) -> Scalar:
    return jnp.where(jnp.abs(position - WAY_OUT) < 0.75, 10.0, -10.0)


def three_doors() -> POMDP:
    """A ring corridor with three doors that look alike. The trap: mean and spread hide a belief's peaks.

    The state is (position, whether the agent has entered), and the start is uniform. A step left or right
    costs 0.2. STOP enters, which ends the episode and pays 10 near the door at 3, and -10 elsewhere.
    """

    def transition(key: Key, state: State, action: Action) -> State:
        stride = (action != STOP) * (action - 1 + STRIDE_NOISE * jax.random.normal(key))
        return jnp.stack([(state[0] + stride) % RING, action == STOP])

    return textbook_pomdp(
        horizon=20,
        actions=Discrete(3),
        initial=lambda key: jnp.stack([RING * jax.random.uniform(key), 0.0]),
        transition=transition,
        observe=lambda key, state, action: jax.random.bernoulli(key, door_chance(state[0])).astype(int),
        observation_log_prob=lambda door, state, action: bernoulli.logpmf(door, door_chance(state[0])),
        reward=lambda state, action, after: jnp.where(action == STOP, entry_pay(state[0]), -0.2),
        terminal=lambda state: state[1] > 0,
    )


DECLINE, BET = 0, 1


def bad_bet() -> POMDP:
    """Ten offers of a bet that loses 2.01 on average. The trap: it nearly always wins.

    A bet pays 1, but once in a hundred it costs 300 and ends the episode. Declining pays nothing. The state
    is whether the agent is ruined, and is in plain view.
    """
    return textbook_pomdp(
        horizon=10,
        actions=Discrete(2),
        initial=lambda key: jnp.asarray(0),
        transition=lambda key, ruined, action: (action == BET) * jax.random.bernoulli(key, 0.01).astype(int),
        observe=lambda key, ruined, action: ruined,
        observation_log_prob=lambda observation, ruined, action: jnp.log(1.0 * (observation == ruined)),
        reward=lambda before, action, ruined: (action == BET) * jnp.where(ruined, -300.0, 1.0),
        terminal=lambda ruined: ruined == 1,
    )


def sparse_pendulum() -> POMDP:
    """A pendulum that pays 10 for swinging past 2 radians. The trap: pushing costs, so it learns to rest.

    The state is (q, ω), and only q is read. A push a costs 0.01 a², and it takes several swings.
    """

    def transition(key: Key, state: State, push: Action) -> State:
        omega = state[1] + 0.05 * (5 * push - 14.7 * sin_cos(state[0])[0]) + 0.01 * jax.random.normal(key)
        return jnp.stack([state[0] + 0.05 * omega, omega])

    return textbook_pomdp(
        horizon=150,
        actions=Box(-1.0, 1.0),
        initial=lambda key: 0.05 * jax.random.normal(key, (2,)),
        transition=transition,
        observe=lambda key, state, push: state[0] + 0.05 * jax.random.normal(key),
        observation_log_prob=lambda observation, state, push: norm.logpdf(observation, state[0], 0.05),
        reward=lambda state, push, after: 10.0 * (jnp.abs(after[0]) > 2) - 0.01 * push**2,
        terminal=lambda state: jnp.abs(state[0]) > 2,
    )


PROBLEMS = {
    build.__name__.replace("_", "-"): cache(build)
    for build in (
        light_dark_1d,
        car_flag,
        dual_control,
        fined_corridor,
        three_doors,
        bad_bet,
        sparse_pendulum,
    )
}
