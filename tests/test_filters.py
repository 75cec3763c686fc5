"""Each filter against an exact answer, and the default belief on models that defeat a bootstrap filter."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import cauchy, norm
from support import MOVES, PAYS, PRIOR, SIGHTS, assert_agrees, repeat, smoke

import p3o_lite as p3o
from p3o_lite.backend import Compiled
from p3o_lite.belief import Belief
from p3o_lite.errors import UsageError
from p3o_lite.exact import kalman
from p3o_lite.filters import make_filter
from p3o_lite.filters.trial import choose_filter
from p3o_lite.nested import Target, sweep
from p3o_lite.policies import make_policy
from p3o_lite.problems.cassandra import Tables
from p3o_lite.problems.tabular import tabular_pomdp

normal = jax.random.normal


def untrained(problem, **chosen):
    """The default agent. Its policy holds the zero action, so only its belief is tested."""
    algorithm = p3o.build(problem, **chosen)
    shapes = jax.eval_shape(algorithm.init, jax.random.key(0))
    fresh = jax.tree.map_with_path(
        lambda path, x: np.full(x.shape, "scale" in str(path[-1]), x.dtype), shapes
    )
    return algorithm.agent(fresh)


def beliefs_along(agent, readings):
    """The mean and spread of each belief, and the misses. Readings have axes (runs, T)."""

    def step(memory, reading):
        memory, _ = agent.act(memory, reading)
        states, log_weights = agent.belief(memory)
        rows = jnp.concatenate([x.reshape(len(x), -1) for x in jax.tree.leaves(states)], axis=1)
        mean = jnp.exp(log_weights) @ rows
        return memory, (mean, jnp.sqrt(jnp.exp(log_weights) @ (rows - mean) ** 2), memory.misses)

    def run(key, readings):
        return jax.lax.scan(step, agent.reset(key), readings)[1]

    keys = jax.random.split(jax.random.key(0, impl="philox2x32"), len(jax.tree.leaves(readings)[0]))
    return jax.device_get(Compiled(jax.vmap(run))(keys, readings))


def model(initial, transition, observe, log_prob, horizon=20):
    return p3o.POMDP(
        horizon, p3o.Box(-1.0, 1.0), initial, transition, observe, log_prob, lambda s, a, t: -(a**2)
    )


def walk(observe, log_prob):
    return model(normal, lambda key, s, a: s + a + 0.1 * normal(key), observe, log_prob)


# Against exact answers


class Kalman:
    """A filter of the user's own, for `linear`."""

    def init(self, key):
        return kalman.linear_system().prior

    def predict(self, key, belief, action):
        return kalman.predict(kalman.linear_system(), belief, action)

    def update(self, key, belief, observation, action):
        return kalman.update(kalman.linear_system(), belief, observation)

    def sample(self, key, belief):
        return jax.random.multivariate_normal(key, *belief)

    def points(self, belief):
        arms = jnp.linalg.cholesky(2 * belief.covariance).T
        return belief.mean + jnp.concatenate([arms, -arms]), jnp.full(4, -jnp.log(4))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bootstrap", "regularised", "ensemble"])
def test_a_filter_agrees_with_kalmans(name):
    problem, own = p3o.make("linear", horizon=5), Kalman()
    readings, action = np.array([[1.05], [1.0], [1.06], [1.02]]), jnp.array([0.7])

    def moments(filter, key):
        def step(belief, inputs):
            (move_key, update_key), reading = inputs
            return filter.condition(update_key, filter.predict(move_key, belief, action), reading, action)[
                0
            ], None

        keys = jax.random.split(key, (len(readings) + 1, 2))
        points = Belief(*filter.points(jax.lax.scan(step, filter.init(keys[0, 0]), (keys[1:], readings))[0]))
        mean = points.weights @ points.particles
        return jnp.append(mean, jnp.sqrt(points.weights @ (points.particles - mean) ** 2))

    exact = own.init(None)
    for reading in readings:
        exact = own.update(None, own.predict(None, exact, action), reading, action)
    filter = make_filter(problem, name, 1024, threshold=0.5)
    # The jitter of the regularised filter changes the belief's shape a little.
    found = repeat(lambda key: moments(filter, key), 64)
    assert_agrees(found, np.append(exact.mean, np.diag(exact.covariance) ** 0.5), within=0.006, bias=0.001)


@cache
def skewed_tables():
    rewards = np.broadcast_to(PAYS.T[:, None, :], (2, 4, 4))
    return tabular_pomdp(Tables(0.9, PRIOR, MOVES, np.stack([SIGHTS, SIGHTS[::-1]]), rewards), horizon=3)


def test_the_exact_filter_is_bayes_rule_and_the_same_for_every_key():
    agent, readings = untrained(skewed_tables()), [0, 2, 1]
    assert agent.recipe.settings.filter == "exact"
    exact = PRIOR
    for reading in readings[1:]:  # the first action comes before any reading
        exact = (exact @ MOVES[0]) * SIGHTS[:, reading]
    for seed in (0, 1):
        memory = agent.reset(jax.random.key(seed))
        for reading in readings:
            memory, _ = agent.act(memory, reading)
        states, log_weights = agent.belief(memory)
        assert states.tolist() == [0, 1, 2, 3]
        np.testing.assert_allclose(np.exp(log_weights), exact / exact.sum(), rtol=1e-5)


class Table:
    """A filter of the user's own, for a textbook model. It sees plain states."""

    def init(self, key):
        return jnp.asarray(PRIOR)

    def predict(self, key, belief, action):
        return belief @ jnp.asarray(MOVES)[action]

    def update(self, key, belief, observation, action):
        joint = belief * jnp.stack([SIGHTS, SIGHTS[::-1]])[action, :, observation]
        return joint / joint.sum()

    def sample(self, key, belief):
        return jax.random.categorical(key, jnp.log(belief))

    def points(self, belief):
        return jnp.arange(4), jnp.log(belief)


@pytest.mark.slow
@pytest.mark.parametrize("filter", ["exact", Table()])
def test_a_sweep_with_a_filter_for_tables_has_the_exact_mean_rewards_and_readings(filter):
    problem = skewed_tables()
    policy = make_policy(problem, "linear")  # untrained, it acts evenly at random

    def rollouts(key):
        target = Target(problem, policy, policy.init(key), eta=0.0)
        nodes = sweep(key, target, make_filter(problem, filter, 1), 64, threshold=0).nodes
        return jnp.append(nodes.reward[1:].mean(axis=1), (nodes.observation[1:] == 2).mean(axis=1))

    rewards, twos, states = [], [], PRIOR
    for t in range(3):
        moved = states @ MOVES  # by action
        rewards.append(0.9**t * np.mean(np.sum(moved * PAYS.T, axis=1)))
        twos.append((moved[0] @ SIGHTS[:, 2] + moved[1] @ SIGHTS[::-1, 2]) / 2)
        states = moved.mean(axis=0)
    assert_agrees(repeat(rollouts, 512), rewards + twos, within=0.015)


@pytest.mark.slow
def test_a_filter_serves_training_and_the_stored_agent(tmp_path):
    run = smoke("linear", horizon=4, policy="belief", filter="ensemble", out=tmp_path)
    agents = run.agent, p3o.load(tmp_path)
    first, second = (agent.act(agent.reset(jax.random.key(0)), [1.1])[1] for agent in agents)
    assert first == second != 0


@pytest.mark.slow
@pytest.mark.parametrize(("filter", "algorithm"), [(Kalman(), "p3o-plus"), ("regularised", "reinforce")])
def test_other_filters_and_algorithms_fit_together(filter, algorithm):
    built, key = p3o.build("linear", algorithm, filter=filter, profile="smoke"), jax.random.key(0)
    state = jax.eval_shape(built.init, key)
    assert jax.tree.structure(jax.eval_shape(built.step, key, state)[0]) == jax.tree.structure(state)


def test_a_stored_agent_asks_for_its_own_filter(tmp_path):
    p3o.save(untrained("linear", filter=Kalman()), tmp_path)
    with pytest.raises(UsageError, match=r"filter=\.\.\."):
        p3o.load(tmp_path)
    agent = p3o.load(tmp_path, filter=Kalman())
    assert isinstance(agent.reset(jax.random.key(0)).belief.own, kalman.Normal)


def test_a_filter_that_cannot_serve_is_refused():
    blind = replace(p3o.make("linear"), observation_log_prob=None)
    assert choose_filter(blind) == "ensemble"
    for problem, chosen, cause in [
        (blind, dict(), "needs observation_log_prob"),
        ("linear", dict(filter="exact"), r"\.pomdp file"),
        ("linear", dict(filter="ensemble", smoother="backward"), 'filter="bootstrap"'),
        ("linear", dict(filter=object()), "init, predict"),
        ("light-dark", dict(filter=Kalman()), "points"),
    ]:
        with pytest.raises(UsageError, match=cause):
            p3o.build(problem, "p3o", **chosen)


def test_an_update_that_is_not_finite_is_a_miss():
    class Broken(Kalman):
        def update(self, key, belief, observation, action):
            return super().update(key, belief, jnp.where(observation > 5, jnp.nan, observation), action)

    means, _, misses = beliefs_along(untrained("linear", filter=Broken()), np.array([[[9.0], [1.2]]]))
    assert misses.tolist() == [[1, 1]]
    assert means[0, 0, 0] == pytest.approx(1) and means[0, 1, 0] > 1.15


# The default belief, with no settings


@pytest.mark.slow
@pytest.mark.parametrize("name", ["light-dark", "tiger"])
def test_the_trial_keeps_the_bootstrap_filter_where_it_holds(name):
    assert choose_filter(replace(p3o.make(name))) == "bootstrap"  # a copy, so that the trial is made


class Puck(NamedTuple):
    place: jax.Array
    speed: jax.Array
    colour: jax.Array


SENSORS = {
    "uniform": (
        lambda key, s: s + jax.random.uniform(key, minval=-0.5, maxval=0.5),
        lambda z, s: jnp.where(abs(z - s) <= 0.5, 0.0, -jnp.inf),
    ),
    "Gaussian": (lambda key, s: s + 0.3 * normal(key), lambda z, s: norm.logpdf(z, s, 0.3)),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensor", "chosen"), [("uniform", {}), ("Gaussian", {}), ("Gaussian", {"filter": "ensemble"})]
)
def test_the_belief_finds_a_state_that_was_knocked(sensor, chosen):
    knocks = np.repeat([4.0, -4.0, 300.0], 8)
    truth = knocks[:, None] * (np.arange(12) >= 5)
    readings = truth + np.random.default_rng(0).uniform(-0.4, 0.4, truth.shape)
    glitch = 50.0 * (np.arange(12) == 3)
    agent = untrained(walk(*SENSORS[sensor]), **chosen)
    means, _, misses = beliefs_along(agent, np.vstack([readings, glitch]))
    assert np.abs(means[:-1, 7:, 0] - truth[:, 7:]).max() < 0.6
    if sensor == "uniform":  # one impossible reading is only skipped
        assert np.abs(means[-1]).max() < 0.2 and misses[-1, -1] == 1


@pytest.mark.slow
def test_the_belief_finds_a_knocked_pytree_and_keeps_what_it_knew_of_the_rest():
    def observe(key, puck):
        return {"place": puck.place + 0.2 * normal(key, (3,)), "colour": puck.colour}

    problem = model(
        lambda key: Puck(
            normal(key, (3,)), jnp.zeros(3), jax.random.randint(jax.random.fold_in(key, 1), (), 0, 3)
        ),
        lambda key, p, a: Puck(p.place + 0.1 * p.speed, p.speed + 0.3 * normal(key, (3,)), p.colour),
        observe,
        lambda z, p: norm.logpdf(z["place"], p.place, 0.2).sum() + jnp.log(1.0 * (z["colour"] == p.colour)),
        horizon=30,
    )
    truth = np.broadcast_to((np.arange(30) >= 8)[:, None] * np.array([5.0, 0.0, -3.0]), (16, 30, 3))
    places = truth + 0.2 * np.random.default_rng(0).normal(size=truth.shape)
    means, *_ = beliefs_along(untrained(problem), {"place": places, "colour": np.full((16, 30), 2)})
    assert np.median(np.abs(means[:, 11:, :3] - truth[:, 11:]).max(axis=2), axis=0).max() < 1
    np.testing.assert_allclose(means[:, :, 6], 2, atol=1e-3)


@pytest.mark.slow
def test_the_belief_finds_a_whole_number_that_was_knocked():
    problem = p3o.textbook_pomdp(
        horizon=8,
        actions=p3o.Discrete(3),
        initial=lambda key: jnp.zeros((), int),
        transition=lambda key, cell, action: cell + (action == 1) - (action == 2),
        observe=lambda key, cell, action: cell,
        observation_log_prob=lambda z, cell, action: jnp.log(1.0 * (z == cell)),
        reward=lambda cell, action, after: 0.0,
    )
    means, _, misses = beliefs_along(untrained(problem), np.array([[0, 0, 5, 5, 5, 5]]))
    np.testing.assert_allclose(means[0, :, 0], [0, 0, 0, 5, 5, 5], atol=1e-4)
    assert misses[0, -1] == 1


@pytest.mark.slow
def test_a_lost_belief_that_runs_away_starts_again():
    """Explaining a knock by the hidden speed takes that to where the model's steps explode."""
    problem = model(
        lambda key: jnp.array([0.01, 0.1]) * normal(key, (2,)),
        lambda key, s, a: jnp.stack([s.sum(), 0.5 * s[1] + s[1] ** 2 + 0.01 * normal(key)]),
        lambda key, s: s[0] + 0.1 * normal(key),
        lambda z, s: norm.logpdf(z, s[0], 0.1),
        horizon=30,
    )
    readings = 50.0 * (np.arange(30) >= 1) * np.ones((8, 1))
    means, spreads, _ = beliefs_along(untrained(problem, filter="bootstrap"), readings)
    assert np.isfinite(means).all() and np.isfinite(spreads).all()


@pytest.mark.slow
def test_outliers_that_the_model_expects_move_nothing():
    agent = untrained(
        walk(lambda key, s: s + 0.3 * jax.random.cauchy(key), lambda z, s: cauchy.logpdf(z, s, 0.3))
    )
    readings = 0.3 * np.random.default_rng(0).standard_cauchy((256, 20))
    with_it, without = (beliefs_along(each, readings)[0] for each in (agent, agent.replace(recovers=False)))
    assert np.mean(np.abs(with_it - without).max(axis=(1, 2)) > 0.01) < 0.01


@pytest.mark.slow
def test_a_part_of_the_state_that_is_seen_exactly_is_taken_in():
    problem = model(
        lambda key: jnp.zeros(2),
        lambda key, s, a: s + jnp.array([a, 0]) + jnp.array([0.1, 0.3]) * normal(key, (2,)),
        lambda key, s: s.at[0].add(0.5 * normal(key)),
        lambda z, s: norm.logpdf(z[0], s[0], 0.5) + jnp.log(1.0 * (z[1] == s[1])),
    )
    goals = 0.3 * np.random.default_rng(0).normal(size=(8, 20)).cumsum(axis=1) * (np.arange(20) > 0)
    means, spreads, misses = beliefs_along(untrained(problem), np.stack([0 * goals, goals], axis=-1))
    assert not misses.any() and np.abs(means[..., 1] - goals).max() < 1e-3
    steady = (0.01 / 2 * ((1 + 4 * 0.25 / 0.01) ** 0.5 - 1)) ** 0.5  # of Kalman's filter for x
    np.testing.assert_allclose(spreads[:, -1, 0].mean(), steady, rtol=0.1)


@pytest.mark.slow
def test_an_exact_reading_beside_a_hidden_label_gives_bayes_rule():
    """Only weights can learn the label, and only moving the particles can take in the reading."""
    problem = model(
        lambda key: {"at": normal(key, (2,)), "side": jax.random.bernoulli(jax.random.fold_in(key, 1))},
        lambda key, s, a: s | {"at": s["at"] + 0.3 * normal(key, (2,))},
        lambda key, s: (s["at"], s["side"] ^ jax.random.bernoulli(key, 0.2)),
        lambda z, s: jnp.log(jnp.all(z[0] == s["at"]) * jnp.where(z[1] == s["side"], 0.8, 0.2)),
    )
    places = np.broadcast_to([[0.5, 1.0], [0.7, 1.2]], (32, 2, 2))
    means, _, misses = beliefs_along(untrained(problem), (places, np.ones((32, 2), bool)))
    assert not misses.any()
    assert_agrees(means[:, -1], [0.7, 1.2, 0.64 / 0.68], within=0.01, bias=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 8])
def test_hidden_constants_keep_a_true_spread(size):
    problem = model(
        lambda key: normal(key, (size,)),
        lambda key, s, a: s,
        lambda key, s: s + 0.1 * normal(key, (size,)),
        lambda z, s: norm.logpdf(z, s, 0.1).sum(),
    )
    random, exact = np.random.default_rng(0), (1 + 20 / 0.01) ** -0.5
    readings = random.normal(size=(16, 1, size)) + 0.1 * random.normal(size=(16, 20, size))
    means, spreads, _ = beliefs_along(untrained(problem), readings)
    np.testing.assert_allclose(np.median(spreads[:, -1]), exact, rtol=0.1)
    assert np.quantile(np.abs(means[:, -1] - readings.sum(axis=1) * exact**2 / 0.01), 0.75) < exact


def test_a_rare_fault_that_a_perfect_sensor_reports_is_believed_and_so_is_the_impossible():
    tables = Tables(1.0, np.array([0.999, 0.001]), np.eye(2)[None], np.eye(2)[None], np.zeros((1, 1, 1)))
    means, _, misses = beliefs_along(untrained(tabular_pomdp(tables, 6)), np.array([[0, 1, 1, 0, 0, 0]]))
    np.testing.assert_allclose(means[0, :, 0], [0.001, 1, 1, 1, 0, 0], atol=1e-6)
    assert misses[0, -1] == 1


@pytest.mark.slow
@pytest.mark.parametrize("chosen", [{}, {"filter": "ensemble"}])
def test_one_sensor_counts_while_another_is_missing(chosen):
    problem = model(
        normal,
        lambda key, s, a: s,
        lambda key, s: s + normal(key, (2,)),
        lambda z, s: jnp.nansum(norm.logpdf(z, s)),
        2,
    )
    means, _, misses = beliefs_along(untrained(problem, **chosen), np.tile([3, np.nan], (64, 1, 1)))
    assert not misses.any()
    assert_agrees(means[:, 0, 0], 1.5, within=0.1, bias=0.02)
