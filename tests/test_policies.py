import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from support import DRIFT, assert_agrees, flat, opinionated, repeat

from p3o_lite import Box, build, make
from p3o_lite.belief import Belief
from p3o_lite.policies import POLICY_NAMES, inputs, make_policy
from p3o_lite.policies.attention import MANY, attend
from p3o_lite.policies.heads import Categorical, Gaussian, squash, squashed_log_prob
from p3o_lite.policies.inputs import moments
from p3o_lite.policies.scaling import location_and_scale
from p3o_lite.pytrees import take

BOX = Box([0, -0.1, 2, -np.inf, -np.inf], [5, 0.1, np.inf, -3, np.inf])
INTERVALS = list(zip(BOX.low, BOX.high, strict=True))

squash_into_box = jax.jit(lambda draw: squash(BOX, draw))
density_and_slope = jax.jit(jax.value_and_grad(lambda head, draw: squashed_log_prob(BOX, head, draw)))
draws = st.lists(st.floats(-1e4, 1e4, width=32, allow_subnormal=False), min_size=5, max_size=5).map(
    np.float32
)


@given(draws)
def test_actions_stay_inside_the_box(draw):
    action = np.asarray(squash_into_box(draw), float)
    assert np.all((BOX.low <= action) & (action <= BOX.high))


def test_actions_fill_the_box():
    np.testing.assert_allclose(
        squash_into_box(np.full(5, -50, np.float32)), [0, -0.1, 2, -53, -50], atol=1e-6
    )
    np.testing.assert_allclose(squash_into_box(np.full(5, 50, np.float32)), [5, 0.1, 52, -3, 50], atol=1e-6)


@given(draws)
def test_the_density_and_its_gradient_are_finite_even_at_the_edge(draw):
    result = density_and_slope(Gaussian(np.zeros(5, np.float32), np.zeros(5, np.float32)), draw)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result))


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_the_density_of_an_action_integrates_to_one(low, high):
    box, head = Box(low, high), Gaussian(np.float32(0.4), np.float32(-0.3))
    at = jax.jit(jax.vmap(lambda draw: (squash(box, draw), squashed_log_prob(box, head, draw))))
    actions, log_densities = at(np.linspace(-5, 5, 2001))
    assert np.trapezoid(np.exp(log_densities), actions) == pytest.approx(1, abs=1e-3)


def test_the_heads_sample_from_their_own_densities():
    gaussian = Gaussian(jnp.array([1.0, -2.0]), jnp.log(jnp.array([0.5, 3.0])))
    categorical = Categorical(jnp.log(jnp.array([1.0, 7.0, 2.0])))
    continuous, discrete = repeat(lambda key: (gaussian.sample(key), categorical.sample(key)), 20000)
    noise = (continuous - [1, -2]) / [0.5, 3]
    assert_agrees(noise, np.zeros(2), within=0.04)
    assert_agrees(noise[:, :, None] * noise[:, None], np.eye(2), within=0.05)
    assert_agrees(np.eye(3)[discrete], [0.1, 0.7, 0.2], within=0.02)
    assert float(categorical.log_prob(2)) == pytest.approx(np.log(0.2))
    assert categorical.mode() == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", POLICY_NAMES)
def test_replaying_a_path_gives_the_decisions_that_were_made_along_it(kind):
    policy, random = make_policy(make("light-dark"), kind, width=6, depth=2), np.random.default_rng(0)
    params = opinionated(policy)
    params["inputs"]["scale"] *= 2
    beliefs = Belief(random.normal(size=(5, 3, 4)), np.log(random.dirichlet(np.ones(3), 5)))

    @jax.jit
    def both(observations, actions):
        percepts = jax.vmap(policy.perceive)(beliefs, observations, actions, jnp.arange(5))
        _, decided = jax.lax.scan(lambda *step: policy.decide(params, *step), policy.start(), percepts)
        return decided.mean, policy.replay(params, percepts).mean

    observations, actions = random.normal(size=(2, 5, 2))
    decided, replayed = jax.device_get(both(observations, actions))
    np.testing.assert_allclose(replayed, decided, atol=1e-5)
    assert np.ptp(decided, axis=0).min() > 1e-3
    observations[0] += 1
    remembers = np.any(both(observations, actions)[0][2] != decided[2])
    assert remembers == (kind == "history")


@pytest.mark.parametrize("kind", ["belief", "moments", "linear"])
def test_a_belief_is_a_weighted_set(kind):
    policy = make_policy(DRIFT, kind, width=12)
    params = opinionated(policy)

    @jax.jit
    def decide(particles, weights):
        percept = policy.perceive(Belief(particles, jnp.log(weights)), 0.0, 0.0, 1)
        return policy.decide(params, policy.start(), percept)[1].mean

    particles, weights = np.array([0.3, -1.2, 2.0, 50.0]), np.array([0.5, 0.3, 0.2, 0.0])
    action = float(decide(particles, weights))
    shuffled = take((particles, weights), np.array([2, 0, 3, 1]))
    split = np.array([0.3, -1.2, 2.0, 0.3]), np.array([0.1, 0.3, 0.2, 0.4])
    assert float(decide(*shuffled)) == pytest.approx(action, abs=1e-5)
    assert float(decide(*split)) == pytest.approx(action, abs=1e-5)
    assert float(decide(particles, np.array([0.1, 0.2, 0.7, 0.0]))) != pytest.approx(action, abs=1e-3)


def test_moments_are_weighted():
    found = jax.jit(moments)(np.array([[0.0], [3.0]]), np.array([0.9, 0.1]))
    np.testing.assert_allclose(found, [[0.3], [0.9]], rtol=1e-5)


def test_inputs_are_brought_to_unit_size_and_constants_to_zero():
    varying = np.random.default_rng(0).normal([-300, 0], [20, 1e-3], (64, 2))
    values = np.float32(np.concatenate([varying, np.tile([0, 700.1], (64, 1))], axis=1))
    units = jax.device_get(jax.jit(location_and_scale)(values))
    standard = (values - units["location"]) / units["scale"]
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=1e-4)
    np.testing.assert_allclose(standard.std(axis=0), [1, 1, 0, 0], atol=1e-4)


class Attention(nn.Module):
    @nn.compact
    def __call__(self, particles):
        return attend(particles, 16)


@pytest.mark.parametrize("count", [5, pytest.param(MANY, marks=pytest.mark.slow)])
def test_the_published_attention_is_multi_head_attention_and_has_its_gradient(count):
    policy = make_policy(make("light-dark"), "belief", width=32, attention="published")
    params = opinionated(policy)["network"]
    beliefs = np.random.default_rng(0).normal(size=(3, count, 4)).astype(np.float32)
    beliefs[0, -1] *= 30  # its scores overflow, unless the highest is taken off

    def flaxs(params, particles):
        by_head = {
            name: jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], 8, 2), params[name])
            for name in ("query", "key", "value")
        }
        by_head["out"] = params["merge"] | {"kernel": params["merge"]["kernel"].reshape(8, 2, 16)}
        layer = nn.MultiHeadDotProductAttention(8, qkv_features=16, out_features=16)
        return (
            layer.apply({"params": by_head}, particles) @ params["first"]["kernel"] + params["first"]["bias"]
        )

    def ours(params, particles):
        return Attention().apply({"params": params}, particles)

    def outputs_and_gradient(network):
        outputs, pull_back = jax.vjp(lambda params: jax.vmap(network, (None, 0))(params, beliefs), params)
        return outputs, flat(pull_back(jnp.ones_like(outputs).at[0].set(0)))

    for got, expected in zip(
        *jax.jit(lambda: [outputs_and_gradient(f) for f in (ours, flaxs)])(), strict=True
    ):
        np.testing.assert_allclose(got, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.slow
def test_the_authors_network_has_their_layers_in_their_order():
    policy = make_policy(
        make("light-dark"), "history", 8, 1, history_inputs="observations", history_network="authors"
    )
    params = jax.jit(policy.init)(jax.random.key(0))
    layers, reading = params["network"], np.array([3.0, -1.0], np.float32)

    def dense(name, values):
        return values @ layers[name]["kernel"] + layers[name]["bias"]

    def normalised(values):
        return (values - values.mean()) / np.sqrt(values.var() + 1e-6)

    code = normalised(dense("narrow", nn.relu(normalised(dense("dense_0", reading)))))
    _, code = nn.GRUCell(4).apply({"params": layers["cells_0"]}, np.zeros(4, np.float32), code)
    expected = dense("output", nn.relu(dense("hidden_0", nn.relu(code))))
    percept = policy.perceive(None, reading, policy.problem.actions.zero(), 3)
    assert np.abs(expected).max() > 1e-3  # the output layer does not start at zero
    np.testing.assert_allclose(policy.decide(params, policy.start(), percept)[1].mean, expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("network, is_scaled", [("tables", True), ("authors", False)])
def test_the_authors_inputs_are_left_unscaled(network, is_scaled):
    algorithm = build(DRIFT, "p3o", profile="smoke", policy="history", history_network=network)
    scale = jax.jit(lambda key: algorithm.init(key).params["inputs"]["scale"])(jax.random.key(0))
    assert np.any(scale != 1) == is_scaled


@pytest.mark.parametrize("inputs, is_blind", [("observations", True), ("all", False)])
def test_the_authors_history_policy_sees_neither_actions_nor_the_time(inputs, is_blind):
    policy = make_policy(make("pendulum"), "history", width=8, history_inputs=inputs)
    params, reading = opinionated(policy), np.zeros(policy.problem.shapes.observation.shape, np.float32)

    @jax.jit
    def mean(seen, push, t):
        percept = policy.perceive(None, reading + seen, policy.problem.actions.zero() + push, t)
        return policy.decide(params, policy.start(), percept)[1].mean

    assert not np.allclose(mean(0.3, 0.0, 0), mean(-1.0, 0.0, 0))
    assert np.allclose(mean(0.3, 0.0, 0), mean(0.3, 1.0, 0)) == is_blind
    assert np.allclose(mean(0.3, 0.0, 0), mean(0.3, 0.0, 90)) == is_blind


@pytest.mark.parametrize("unit", [1.0, 1e4])
def test_the_shape_tells_two_peaks_from_a_gaussian_of_the_same_mean_and_spread(unit):
    policy, count = make_policy(DRIFT, "shape"), 1000
    bell = ndtri((np.arange(count) + 0.5) / count)
    gaussian, peaks, point = (
        jax.jit(policy.perceive)(Belief(unit * (3 + states), np.full(count, -np.log(count))), 0.0, 0.0, 0)
        for states in (bell, np.sign(bell), 0 * bell)
    )
    np.testing.assert_allclose(gaussian.values, peaks.values, rtol=1e-2)
    np.testing.assert_allclose([gaussian.shape, point.shape], 0, atol=0.01)
    sides = np.array([3, 4, 0, 4, 3]) / 14  # each peak lies between the bins at 0.7 and 1.4
    np.testing.assert_allclose(peaks.shape, 3 * (sides - inputs.GAUSSIAN), atol=1e-3)
