"""The problems on which `p3o-plus` is tuned and judged, and their experts. Nothing is trained here."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import SIGMAS, repeat, scored

from p3o_lite import check
from p3o_lite.baselines import experts, unseen_experts
from p3o_lite.baselines.experts import EXPERTS
from p3o_lite.baselines.open_loop import OpenLoop
from p3o_lite.checks import require_sound_episodes, require_traceable
from p3o_lite.evaluation import play
from p3o_lite.exact import riccati
from p3o_lite.problems import hard, held_out, make, unseen
from p3o_lite.problems.held_out import EAST, NORTH, SAMPLE, SOUTH, WEST

PROBLEMS = held_out.PROBLEMS | hard.PROBLEMS | unseen.PROBLEMS


def score(name, episodes):
    return scored(PROBLEMS[name](), EXPERTS[name](), episodes)


def planned_returns(name, plans, episodes):
    """The returns of open-loop plans, by episode and plan. `plans` makes them from a key."""

    def returns(key):
        key, plans_key = jax.random.split(key)
        return jax.vmap(lambda plan: play(key, PROBLEMS[name](), OpenLoop(plan)).rewards.sum())(
            plans(plans_key)
        )

    return repeat(returns, episodes)


def test_every_problem_has_an_expert():
    assert set(EXPERTS) == set(PROBLEMS) == {make(name).name for name in PROBLEMS}


@pytest.mark.slow
@pytest.mark.parametrize("name", held_out.PROBLEMS)
def test_the_checker_finds_no_fault(name):
    assert not check(PROBLEMS[name]()).faults


@pytest.mark.slow
@pytest.mark.parametrize("name", unseen.PROBLEMS)
def test_an_unseen_problem_passes_the_checks_that_training_makes(name):
    require_traceable(PROBLEMS[name]())
    require_sound_episodes(PROBLEMS[name]())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "exact", "episodes", "within"),
    [
        ("t-maze", lambda: 4 * 0.98**20, 64, 1e-4),
        ("heaven-hell", lambda: 0.99**9, 64, 1e-4),
        ("bad-bet", lambda: 0.0, 64, 1e-4),
        ("car-flag", lambda: 1.0, 256, 1e-4),
        ("fined-corridor", lambda: (3 + 4 + 5 + 6 + 6) / 5, 4096, 0.1),
        ("spring-chain", lambda: riccati.expected_return(*experts.spring_system()), 4096, 3),
        ("newsvendor", lambda: experts.newsvendor_solution()[1], 32768, 1.2),  # the limit costs far less
        ("deep-sea", lambda: 0.99, 64, 1e-4),
        ("tag", lambda: unseen_experts.tag_search()[1], 2048, 0.8),
        ("maintenance", lambda: unseen_experts.maintenance().value, 8192, 0.3),
    ],
)
def test_an_expert_earns_its_exact_value(name, exact, episodes, within):
    earned = score(name, episodes)
    assert abs(earned.mean - exact()) < SIGMAS * earned.stderr + 1e-5 < within


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "episodes", "margin"),
    [
        ("rock-sample", 128, 8),
        ("bandit", 1024, 5),
        ("light-dark-1d", 256, 3),
        ("dual-control", 1024, 250),
        ("three-doors", 256, 8),
        ("sparse-pendulum", 64, 8),
    ],
)
def test_a_heuristic_beats_constant_and_random_actions(name, episodes, margin):
    actions, horizon = PROBLEMS[name]().actions, PROBLEMS[name]().horizon
    choices = jnp.arange(actions.n) if hasattr(actions, "n") else jnp.linspace(actions.low, actions.high, 11)

    def plans(key):
        return jnp.vstack([jnp.tile(choices[:, None], horizon), jax.random.choice(key, choices, (horizon,))])

    earned, blind = score(name, episodes), planned_returns(name, plans, 1024).mean(axis=0)
    assert earned.mean - SIGMAS * earned.stderr > blind.max() + margin


@pytest.mark.parametrize(
    ("name", "plan", "outcomes"),
    [
        ("t-maze", [WEST] + [EAST] * 20 + [NORTH], -0.1 + 0.98**21 * np.array([-0.1, 4])),
        ("heaven-hell", [EAST, NORTH, NORTH, WEST, WEST], 0.99**4 * np.array([-1, 1])),
        # A rock that has been sampled is bad, and bare ground pays nothing.
        (
            "rock-sample",
            [SAMPLE, SOUTH, SOUTH, SAMPLE, SAMPLE] + [EAST] * 7,
            10 * (0.95**3 * np.array([-1, 1]) - 0.95**4 + 0.95**11),
        ),
    ],
)
def test_a_blind_plan_is_a_gamble_and_earns_nothing_after_the_end(name, plan, outcomes):
    padded = jnp.array([plan + [SOUTH] * (PROBLEMS[name]().horizon - len(plan))])
    np.testing.assert_allclose(np.unique(planned_returns(name, lambda key: padded, 64)), outcomes, atol=1e-5)


def test_always_betting_loses():
    returns = planned_returns("bad-bet", lambda key: jnp.full((1, 10), hard.BET), 16384)
    exact = (0.99 - 3) * sum(0.99**offer for offer in range(10))
    assert abs(returns.mean() - exact) < SIGMAS * returns.std() / 128 < 4


def test_rock_values_are_exact_when_the_rocks_are_known():
    """With only the rock at (6, 3) good: six steps east, sample, and leave."""
    start = experts.rock_values()[held_out.ROVER_START]
    assert start[(0,) * 8] == pytest.approx(10 * 0.95**6)
    assert start[0, 0, 0, 2, 0, 0, 0, 0] == pytest.approx(10 * 0.95**6 + 10 * 0.95**7)


def test_the_index_of_a_new_arm():
    """With two pulls left, it is the pay x at which (1/2 - x) + (2/3 - x) / 2 = 0."""
    np.testing.assert_allclose(experts.bandit_indices()[1:3, 0, 0], [1 / 2, 5 / 9], atol=0.0011)


def test_the_newsvendor_stocks_more_than_the_myopic_order_until_the_last_period():
    """The myopic order sells out with the probability cost / price: (1 + order)⁻³ = 1/2."""
    orders = experts.newsvendor_solution()[0][:, 0]
    assert orders[-1] == pytest.approx(2 ** (1 / 3) - 1)
    assert np.all(np.diff(orders) < 0)


def test_the_chain_swings_at_its_natural_frequencies():
    """Those of five unit masses between walls are 2 sin(kπ/12), and a step is half a second."""
    turns = np.exp(0.5j * 2 * np.sin(np.arange(1, 6) * np.pi / 12))
    found = np.linalg.eigvals(held_out.spring_matrices()[0])
    np.testing.assert_allclose(sorted(found[found.imag > 0], key=np.angle), turns)


def test_one_wrong_turn_in_the_deep_sea_loses_the_treasure():
    slips = np.diag(unseen.RIGHTWARD) ^ np.eye(20, dtype=int)
    assert planned_returns("deep-sea", lambda key: jnp.asarray(slips), 1).max() < 0


def test_the_opponent_flees_along_either_axis_and_stays_at_a_wall():
    cell, flees = unseen.FIELD.index, unseen.tag_tables()[1]
    chances = flees[cell((0, 0)), cell((3, 0))]
    assert {unseen.FIELD[i]: chances[i] for i in chances.nonzero()[0]} == pytest.approx(
        {(4, 0): 0.4, (3, 1): 0.2, (3, 0): 0.4}
    )


def test_the_plans_for_the_machine_are_as_good_as_a_search_of_every_history():
    tables = unseen_experts.machine_tables()
    joint, rewards = (
        np.einsum("asn,anz->azsn", tables.transitions, tables.observations),
        tables.rewards[..., 0],
    )
    beliefs, steps = [np.eye(3)], 7  # not normalised, so that a value carries its history's probability
    for _ in range(steps - 1):
        beliefs.append(np.einsum("bs,azsn->bazn", beliefs[-1], joint).reshape(-1, 3))
    values = (beliefs.pop() @ rewards.T).max(axis=1)
    for belief in reversed(beliefs):
        values = (belief @ rewards.T + values.reshape(-1, 4, 2).sum(axis=2)).max(axis=1)
    np.testing.assert_allclose(unseen_experts.maintenance(steps).alphas[0].max(axis=0), values)


@pytest.mark.slow
def test_the_car_reaches_the_top_by_swinging_and_not_by_force():
    assert score("mountain-car", 128).mean > 85
    assert planned_returns("mountain-car", lambda key: jnp.ones((1, 200)), 16).max() == pytest.approx(-20)


@pytest.mark.slow
def test_the_navigator_halves_the_cost_of_flying_blind():
    blind = -2 * sum(unseen.LOST**2 + unseen.DRIFT**2 * step for step in range(1, 41))
    assert score("terrain", 256).mean > blind / 2


@pytest.mark.slow
def test_the_fisher_earns_nearly_as_much_as_one_who_sees_the_stock():
    bound = unseen_experts.fishery_values()[0].max(axis=0) @ unseen_experts.spread(0.0)
    assert 0.9 * bound < score("fishery", 256).mean < bound
