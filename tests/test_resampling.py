import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_agrees, repeat

from p3o_lite.resampling import FEW, RESAMPLERS, effective_sample_size, multinomial, systematic

SIZES = (7, FEW + 9)  # one for each way of searching
JITTED = {name: jax.jit(resampler) for name, resampler in RESAMPLERS.items()}

every_resampler = pytest.mark.parametrize("name", RESAMPLERS)
every_size = pytest.mark.parametrize("count", SIZES)


@st.composite
def log_weights(draw):
    """Multiples of 1/8, so that adding 1e4 is exact in float32, with some particles ruled out."""
    count = draw(st.sampled_from(SIZES))
    value = st.integers(-240, 0).map(lambda eighths: eighths / 8) | st.just(-np.inf)
    values = np.array(draw(st.lists(value, min_size=count, max_size=count)), np.float32)
    values[draw(st.integers(0, count - 1))] = 0
    return values


keys = st.integers(0, 2**31 - 1).map(jax.random.key)


def normalised(log_weights):
    weights = np.exp(log_weights.astype(float))
    return weights / weights.sum()


@every_resampler
@every_size
def test_each_particle_expects_offspring_in_proportion_to_its_weight(name, count):
    weights = np.random.default_rng(0).dirichlet(np.full(count, 2.0))
    offspring = repeat(lambda key: jnp.bincount(RESAMPLERS[name](key, jnp.log(weights)), length=count), 4000)
    assert_agrees(offspring, count * weights, within=0.15)


def test_multinomial_draws_are_independent():
    weights = np.array([0.6, 0.1, 0.3])
    draws = repeat(lambda key: multinomial(key, jnp.log(weights)), 8000)
    assert_agrees(np.eye(9)[3 * draws[:, 0] + draws[:, 1]], np.outer(weights, weights).ravel(), within=0.03)


@given(keys, log_weights())
def test_systematic_offspring_are_within_one_of_their_expectation(key, log_weights):
    count = len(log_weights)
    offspring = np.bincount(JITTED["systematic"](key, log_weights), minlength=count)
    assert np.all(np.abs(offspring - count * normalised(log_weights)) < 1 + 1e-4)


@every_resampler
@given(keys, log_weights())
def test_only_particles_with_weight_are_chosen(name, key, log_weights):
    indices = np.asarray(JITTED[name](key, log_weights))
    assert indices.shape == log_weights.shape
    assert indices.min() >= 0
    assert np.all(np.isfinite(log_weights[indices]))


@every_resampler
@given(keys, log_weights(), st.sampled_from([-1e4, 1e4]))
def test_a_huge_offset_changes_nothing(name, key, log_weights, offset):
    shifted = log_weights + np.float32(offset)
    np.testing.assert_array_equal(JITTED[name](key, shifted), JITTED[name](key, log_weights))


@given(log_weights(), st.sampled_from([-1e4, 0, 1e4]))
def test_effective_sample_size(log_weights, offset):
    found = float(jax.jit(effective_sample_size)(log_weights + np.float32(offset)))
    assert found == pytest.approx(1 / np.sum(normalised(log_weights) ** 2), rel=1e-4)


@every_resampler
@pytest.mark.parametrize("count", [*SIZES, 5000])
def test_extreme_uniform_draws_never_choose_a_weightless_end(name, count, monkeypatch):
    weights = np.random.default_rng(0).dirichlet(np.ones(count - 2), 50).astype(np.float32)
    assert np.any(np.cumsum(weights, axis=1)[:, -1] < 1), "some running sums should end just under 1"
    log_weights = np.pad(np.log(weights), [(0, 0), (1, 1)], constant_values=-np.inf)

    @jax.jit
    def resample(uniform, log_weights):
        monkeypatch.setattr(jax.random, "uniform", lambda key, shape=(): jnp.full(shape, uniform))
        return jax.vmap(RESAMPLERS[name], (None, 0))(jax.random.key(0), log_weights)

    for uniform in (np.float32(0), np.nextafter(np.float32(1), np.float32(0))):
        indices = np.asarray(resample(uniform, log_weights))
        assert indices.min() >= 1 and indices.max() <= count - 2


@every_resampler
@pytest.mark.parametrize("bad", [[0, 0, np.nan, 0, 0, 0, 0], [-np.inf] * 7])
def test_undefined_weights_leave_the_particles_in_place(name, bad):
    np.testing.assert_array_equal(JITTED[name](jax.random.key(0), np.float32(bad)), np.arange(7))


def test_systematic_resampling_of_even_weights_keeps_every_particle():
    indices = repeat(lambda key: systematic(key, jnp.zeros(FEW + 9)), 20)
    np.testing.assert_array_equal(indices, np.tile(np.arange(FEW + 9), (20, 1)))
