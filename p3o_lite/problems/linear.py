"""A linear-Gaussian problem with a quadratic cost: push a mass to the origin, seeing only its position."""

import jax.numpy as jnp
import numpy as np

from p3o_lite.pomdp import POMDP, Action, Box, Scalar, State, Time
from p3o_lite.problems.gaussian import gaussian_pomdp

DT = 0.1
START, START_NOISE = (1.0, 0.0), (0.1, 0.1)
STEP_NOISE = (0.01, 0.001**0.5)
SENSOR_NOISE = 0.001**0.5
STATE_COST, ACTION_COST = (1.0, 0.1), 0.001


def linear(horizon: int = 50) -> POMDP:
    """The state is (x, v). The action, an acceleration, is unbounded."""

    def step(state: State, action: Action) -> State:
        x, v = state
        return jnp.stack([x + DT * v, v + DT * action[0]])

    def reward(state: State, action: Action, t: Time) -> Scalar:
        x, v = state
        return -0.5 * (STATE_COST[0] * x**2 + STATE_COST[1] * v**2 + ACTION_COST * action[0] ** 2)

    return gaussian_pomdp(
        horizon=horizon,
        actions=Box([-np.inf], [np.inf]),
        start=START,
        start_noise=START_NOISE,
        step=step,
        step_noise=STEP_NOISE,
        sensor=lambda state: state[:1],
        sensor_noise=lambda state: SENSOR_NOISE,
        reward=reward,
    )
