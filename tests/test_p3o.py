"""What Algorithm 1 does with a sweep: how many paths it draws, how it batches them, and their gradient."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import drift, flat, opinionated

from p3o_lite import make
from p3o_lite.belief import Bootstrap
from p3o_lite.feynman_kac import Trace
from p3o_lite.nested import History
from p3o_lite.p3o import p3o_step, path_gradient, start_search
from p3o_lite.policies import Percept, make_policy
from p3o_lite.smoothing import draw_lineages
from p3o_lite.training.algorithms import make_recipe
from p3o_lite.training.coalescence import coalesced_gradient

PATHS = 50  # three chunks, with one place to spare


@cache
def both_gradients(kind, horizon):
    policy = make_policy(drift(horizon=horizon), kind, width=12)
    params, ways = opinionated(policy), (coalesced_gradient, path_gradient)
    return jax.jit(lambda nodes, paths: [flat(gradient(policy, params, nodes, paths)) for gradient in ways])


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "horizon"), [("history", 3), ("moments", 1), ("belief", 1)])
@given(seed=st.integers(0, 10**6), ends=st.integers(1, 300), parents=st.integers(1, 9))
def test_computing_copies_of_a_path_once_gives_the_same_gradient(kind, horizon, seed, ends, parents):
    random = np.random.default_rng(seed)
    lineage = [random.integers(ends, size=PATHS)]
    for _ in range(horizon):
        lineage.insert(0, random.integers(parents, size=300)[lineage[0]])
    paths = np.array(lineage).T + 300 * np.arange(horizon + 1)
    values = random.normal(size=(300 * (horizon + 1), 3))
    percepts = Percept(values[:, :2], np.arange(len(values)) // 300 / horizon)
    if kind == "belief":  # of so many particles that a chunk holds 16 steps
        cloud = values[:, None, :1] + random.normal(size=(256, 1))
        percepts = percepts._replace(values=cloud, weights=np.full(cloud.shape[:2], 1 / 256))
    nodes = History(*[None] * len(History._fields))._replace(percept=percepts, draw=values[:, 2])
    coalesced, plain = both_gradients(kind, horizon)(nodes, paths)
    np.testing.assert_allclose(coalesced, plain, atol=1e-4 * np.abs(plain).max())


def test_more_paths_than_histories_follow_the_weights():
    weights = np.array([0.5, 0.375, 0.125, 0.0])
    with np.errstate(divide="ignore"):
        trace = Trace(None, jnp.arange(4)[None], jnp.asarray(np.log([weights, weights])), None, None)
    ends = jax.jit(partial(draw_lineages, target=None, each=4))(jax.random.key(0), trace=trace)[-1]
    np.testing.assert_array_equal(np.bincount(ends, minlength=4), 16 * weights)


@pytest.mark.parametrize(
    ("problem", "policy", "paths", "batch", "resampling"),
    [
        ("pendulum", "history", 256, 16, "multinomial"),
        ("light-dark", "history", 512, 64, "multinomial"),
        ("triangulation", "history", 512, 128, "multinomial"),
        ("light-dark", "belief", 256, 256, "systematic"),
        ("linear", "linear", 256, 64, "systematic"),
    ],
)
def test_the_paper_profile_has_the_authors_minibatches(problem, policy, paths, batch, resampling):
    settings = make_recipe(make(problem), "p3o", "paper", {"policy": policy}).settings
    assert (settings.paths_per_history * settings.history_particles, settings.batch_size) == (paths, batch)
    assert (settings.batching == "steps") == (policy == "linear")
    assert (settings.belief_resampling, settings.belief_threshold) == (resampling, 0.75)


@pytest.mark.slow
def test_minibatches_of_steps_hold_every_step_once():
    """At η = 0 nothing is resampled, so with N = 4 each step leads from node n to node n + 4."""
    problem, optimizer = drift(horizon=3), optax.sgd(1.0)
    policy = make_policy(problem, "linear")
    params = opinionated(policy) | {"steps": jnp.zeros((16, 16)), "batches": jnp.zeros(())}

    def tally(policy, params, nodes, paths):
        zeros = optax.tree.zeros_like(params)
        return zeros | {"steps": zeros["steps"].at[paths[:, 0], paths[:, 1]].add(1), "batches": 1.0}

    sizes = dict(history_particles=4, eta=0.0, batches=6, stepwise=True)
    step = p3o_step(problem, policy, Bootstrap(problem, 2), optimizer, gradient=tally, **sizes)
    state, _ = jax.jit(step)(jax.random.key(0), start_search(params, optimizer))
    np.testing.assert_array_equal(state.params["steps"], np.eye(16, k=4))
    assert state.params["batches"] == 6


def test_backward_sampling_gets_the_resampling_that_it_is_exact_for():
    chosen = {"smoother": "backward-mcmc", "policy": "belief"}
    settings = make_recipe(make("light-dark"), "p3o", "paper", chosen).settings
    assert (settings.belief_resampling, settings.belief_threshold) == ("multinomial", 1)
