"""What Algorithm 1 does with a sweep: how many paths it draws, how it batches them, and their gradient."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import drift, flat, opinionated

from p3o_lite import make
from p3o_lite.algorithms import make_learner
from p3o_lite.coalescence import coalesced_gradient
from p3o_lite.feynman_kac import Trace
from p3o_lite.gradient import fisher_gradient
from p3o_lite.nested import History
from p3o_lite.p3o import P3O
from p3o_lite.policies import Percept, Policy
from p3o_lite.smoothing import draw_lineages

PATHS = 50  # three chunks, with one place to spare


@cache
def both_gradients(kind, horizon):
    policy = Policy(drift(horizon=horizon), kind, width=12)
    params = opinionated(policy)
    return jax.jit(
        lambda paths, nodes: (
            flat(coalesced_gradient(policy, params, paths, nodes[:, -1])),
            flat(fisher_gradient(policy, params, paths)),
        )
    )


@pytest.mark.parametrize(("kind", "horizon"), [("history", 3), ("moments", 1)])
@given(seed=st.integers(0, 10**6), ends=st.integers(1, 300), parents=st.integers(1, 9))
def test_computing_copies_of_a_path_once_gives_the_same_gradient(kind, horizon, seed, ends, parents):
    random = np.random.default_rng(seed)
    lineage = [random.integers(ends, size=PATHS)]
    for _ in range(horizon):
        lineage.insert(0, random.integers(parents, size=300)[lineage[0]])
    nodes = np.array(lineage).T + 300 * np.arange(horizon + 1)
    values = random.normal(size=(300 * (horizon + 1), 3))[nodes]
    percepts = Percept(values[..., :2], nodes // 300 / horizon)
    paths = History(*[None] * len(History._fields))._replace(percept=percepts, draw=values[..., 2])
    coalesced, plain = both_gradients(kind, horizon)(paths, nodes)
    np.testing.assert_allclose(coalesced, plain, atol=1e-4 * np.abs(plain).max())


@pytest.mark.slow
def test_a_heavy_step_follows_the_same_gradient_as_a_plain_one():
    class Plain(P3O):
        heavy = False

    problem, key = drift(horizon=3), jax.random.key(0)
    sizes = dict(history_particles=100, belief_particles=4, width=8, batch_size=300)  # all steps in one batch
    gradients = []
    for p3o in (P3O(policy="belief", eta=2.0, **sizes), Plain(policy="belief", eta=2.0, **sizes)):
        state = jax.jit(partial(p3o.init, problem))(key)._replace(
            params=opinionated(p3o.make_policy(problem))
        )
        gradients.append(flat(p3o.iterate(problem, state, key, 1)[0].moments.mu))
    np.testing.assert_allclose(*gradients, atol=1e-3 * np.abs(gradients[1]).max())


def test_more_paths_than_histories_follow_the_weights():
    weights = np.array([0.5, 0.375, 0.125, 0.0])
    with np.errstate(divide="ignore"):
        trace = Trace(None, jnp.arange(4)[None], jnp.asarray(np.log([weights, weights])), None, None)
    ends = jax.jit(partial(draw_lineages, target=None, each=4))(jax.random.key(0), trace=trace)[-1]
    np.testing.assert_array_equal(np.bincount(ends, minlength=4), 16 * weights)


@pytest.mark.parametrize(
    ("problem", "policy", "shape", "resampling"),
    [
        ("pendulum", "history", (16, 16, 101), "multinomial"),
        ("light-dark", "history", (8, 64, 31), "multinomial"),
        ("triangulation", "history", (4, 128, 31), "multinomial"),
        ("light-dark", "belief", (30, 256, 2), "systematic"),
        ("linear", "linear", (200, 64, 2), "systematic"),
    ],
)
def test_the_paper_profile_takes_the_authors_steps_a_sweep(problem, policy, shape, resampling):
    problem = make(problem)
    p3o = make_learner("p3o", "paper", problem, {"policy": policy})
    lineages = jnp.zeros((problem.horizon + 1, p3o.paths_per_history * p3o.history_particles), int)
    batches = jax.eval_shape(lambda: p3o.minibatches(jax.random.key(0), p3o.make_policy(problem), lineages))
    assert batches.shape == shape
    assert (p3o.belief_resampling, p3o.belief_threshold) == (resampling, 0.75)


def test_minibatches_of_steps_hold_every_step_once():
    p3o, lineages = (
        P3O(history_particles=2, batch_size=2, batching="steps"),
        jnp.array([[0, 0], [1, 0], [0, 1]]),
    )
    batches = p3o.minibatches(jax.random.key(0), p3o.make_policy(drift(horizon=2)), lineages)
    assert sorted(batches.reshape(-1, 2).tolist()) == [[0, 2], [0, 3], [2, 5], [3, 4]]


def test_backward_sampling_gets_the_resampling_that_it_is_exact_for():
    p3o = make_learner("p3o", "paper", make("light-dark"), {"smoother": "backward-mcmc", "policy": "belief"})
    assert (p3o.belief_resampling, p3o.belief_threshold) == ("multinomial", 1)
