"""The agents that ignore their observations, and the warning for a run that does not beat them."""

import warnings
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import p3o_lite as p3o
from p3o_lite.baselines.naive import Naive, best_naive, constant_actions, no_better_than
from p3o_lite.errors import LearningWarning
from p3o_lite.evaluation import Score

KEY = jax.random.key(0)


def paid_for(reward, actions):
    """Four steps, in which the reward depends on the action alone."""
    return p3o.POMDP(
        horizon=4,
        actions=actions,
        initial=jax.random.normal,
        transition=lambda key, state, action: jax.random.normal(key),
        observe=lambda key, state: state + jax.random.normal(key),
        observation_log_prob=jax.scipy.stats.norm.logpdf,
        reward=lambda state, action, t: reward(action),
    )


PRIZES = paid_for(lambda action: jnp.array([0.0, 3.0, -6.0])[action], p3o.Discrete(3))


def test_the_best_constant_has_its_exact_return():
    agent, score = best_naive(PRIZES, KEY)
    assert (agent.action, agent.at_random, score.mean) == (1, False, 12)


def test_acting_at_random_draws_afresh_at_each_step():
    score = p3o.evaluate(PRIZES, Naive(PRIZES, np.array(0), np.True_))
    exact_stderr = np.sqrt(4 * np.var([0, 3, -6]) / 1024)  # twice this, if a draw were held for the episode
    assert score.mean == pytest.approx(-4, abs=4 * exact_stderr)
    assert score.stderr == pytest.approx(exact_stderr, rel=0.25)


def test_a_box_gives_zero_its_finite_bounds_and_points_between():
    box = p3o.Box([-1, 2], [np.inf, 3])
    constants = constant_actions(box)
    assert {tuple(action) for action in constants} >= {(0, 2), (-1, 2), (0, 3), (0, 2.5)}
    assert np.isfinite(constants).all() and (constants >= box.low).all() and (constants <= box.high).all()


def test_a_constant_inside_the_box_is_found():
    agent, score = best_naive(paid_for(lambda action: -((action - 5) ** 2), p3o.Box(0.0, 10.0)), KEY)
    assert (agent.action, score.mean) == (5, 0)


def test_only_a_clear_lead_escapes_the_warning():
    assert "the constant action 1, at 12" in no_better_than(*best_naive(PRIZES, KEY), Score(13.9, 1.0))
    assert no_better_than(*best_naive(PRIZES, KEY), Score(14.1, 1.0)) is None


def test_an_action_that_breaks_the_model_is_left_out():
    problem = paid_for(lambda action: jnp.log(1 + action), p3o.Box(-1.0, 1.0))
    assert "the constant action 1.0" in no_better_than(*best_naive(problem, KEY), Score(0.0, 0.0))


@pytest.mark.slow
def test_training_warns_only_if_it_did_not_beat_them():
    sizes = dict(algorithm="reinforce", history_particles=64, belief_particles=16, progress=False)
    with pytest.warns(LearningWarning, match="the constant action 1"):  # nothing can beat it
        p3o.train(PRIZES, iterations=1, **sizes)
    # Here no constant action earns anything, and guessing the state from the observations pays.
    guess = replace(
        PRIZES,
        actions=p3o.Discrete(2),
        transition=lambda key, state, action: state + 0.1 * jax.random.normal(key),
        reward=lambda state, action, t: jnp.sign(state) * (2.0 * action - 1),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", LearningWarning)
        p3o.train(guess, iterations=100, **sizes)
