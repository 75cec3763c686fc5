import gymnasium
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import DRIFT, assert_agrees, drift

from p3o_lite import Box, make, to_gymnasium
from p3o_lite.errors import UsageError
from p3o_lite.problems import BUILT_IN


@pytest.mark.filterwarnings("ignore:.*(infinity|normalized)")  # advice on bounds, which a POMDP need not have
@pytest.mark.parametrize("name", [*BUILT_IN, "scalar"])
def test_gymnasiums_own_checker_passes(name):
    check_env(to_gymnasium(DRIFT if name == "scalar" else make(name)), skip_render_check=True)


def test_rewards_see_the_new_state_the_clipped_action_and_the_time():
    problem = drift(
        horizon=3,
        actions=Box(0.0, 2.0),
        initial=lambda key: jnp.zeros(()),
        transition=lambda key, state, action: state + action,
        reward=lambda state, action, t: 100 * t + 10 * state + action,
    )
    environment = to_gymnasium(problem)
    environment.reset(seed=0)
    steps = [environment.step([action])[1:3] for action in (1.0, 7.0, 0.5)]
    assert steps == [(111.0, False), (232.0, False), (335.5, True)]
    with pytest.raises(gymnasium.error.ResetNeeded):
        environment.step([0.0])


def test_opening_a_door_at_once_is_a_coin_toss():
    environment = to_gymnasium(make("tiger"))
    environment.reset(seed=0)
    rewards = [(environment.reset(), environment.step(1)[1])[1] for _ in range(1000)]
    assert_agrees(rewards, -45, within=9)


@pytest.mark.parametrize(("name", "action"), [("tiger", 3), ("tiger", 0.5), ("light-dark", np.zeros(3))])
def test_an_action_from_another_space_is_refused(name, action):
    environment = to_gymnasium(make(name))
    environment.reset(seed=0)
    with pytest.raises(UsageError, match="is not an action"):
        environment.step(action)
