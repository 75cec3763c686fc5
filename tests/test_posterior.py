"""Algorithm 2, its three smoothers and Fisher's identity, against enumeration.

Two biases stand between a sweep and the exact answer. The O(1/N) one vanishes when each sweep is weighted
by its own estimate of p(O_{1:T}), so a small N will do. The O(1/M) one is allowed for, or else avoided:
with M = 1, a history policy's Ψ_T is that of the states themselves, which is known exactly too.
The policy on the belief is the linear one, since a ReLU's kink would make the gradient's bias O(1/√M).
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import (
    assert_agrees,
    flat,
    opinionated,
    repeat,
    skewed,
    skewed_histories,
    state_space_weights,
)

from p3o_lite import make
from p3o_lite.belief import Bootstrap
from p3o_lite.exact import enumeration
from p3o_lite.gradient import fisher_gradient, reinforce_gradient
from p3o_lite.nested import Target, sweep, without_belief
from p3o_lite.policies import make_policy
from p3o_lite.smoothing import SMOOTHERS, draw_lineages, paths_of, share_rewired

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

HORIZON, N = 3, 6


class Case(NamedTuple):
    problem: str
    policy: str
    belief_particles: int
    eta: float
    slew: float
    sweeps: int
    bias: float  # the relative error allowed for a finite M


CASES = [
    pytest.param(Case("tiger", "history", 48, 0.012, 20.0, 4000, 0.03), id="tiger-history"),
    pytest.param(Case("skewed", "linear", 24, 0.4, 1.0, 4000, 0.02), id="skewed-linear"),
    pytest.param(Case("skewed", "history", 1, 0.4, 1.0, 25000, 0.0), id="skewed-history-M1"),
]


class Answers(NamedTuple):
    normaliser: np.ndarray  # p(O_{1:T})
    posterior: np.ndarray  # Ψ_T of each history
    gradient: np.ndarray  # ∇B_η


class Experiment(NamedTuple):
    case: Case
    histories: enumeration.Histories
    exact: Answers
    weights: np.ndarray  # each sweep's estimate of p(O_{1:T}), over the exact one
    drawn: dict  # for each smoother: every sweep's histories, gradient and share of rewired links


def set_up(case):
    if case.problem == "tiger":
        problem, histories = make("tiger", HORIZON), enumeration.tiger_histories(HORIZON)
    else:
        problem, histories = skewed(HORIZON), skewed_histories(HORIZON)
    policy = make_policy(problem, case.policy, width=8)
    params = opinionated(policy, 2.0 if policy.recurrent else 0.7, seed=1)
    if case.belief_particles == 1:  # put the states' potentials where the beliefs' were
        log_evidence = jnp.log(state_space_weights(histories, case.eta))
        histories = histories._replace(log_evidence=log_evidence, rewards=0 * histories.rewards)
    return histories, Target(problem, policy, params, case.eta, case.slew)


def exact_answers(histories, target):
    @jax.jit
    def answers(params):
        log_normaliser, gradient = jax.value_and_grad(
            lambda params: enumeration.log_normaliser(histories, target._replace(params=params))
        )(params)
        posterior = enumeration.posterior(histories, target._replace(params=params))
        return Answers(jnp.exp(log_normaliser), posterior, flat(gradient) / target.eta)

    return jax.device_get(answers(target.params))


@pytest.fixture(scope="module", params=CASES)
def experiment(request):
    case = request.param
    histories, target = set_up(case)

    def one_sweep(key):
        sweep_key, path_key = jax.random.split(key)
        trace = sweep(
            sweep_key,
            target,
            Bootstrap(target.problem, case.belief_particles),
            N,
            threshold=0.9,
            keep_beliefs=True,
        )

        def use(lineages):
            paths = paths_of(without_belief(trace.nodes), lineages)
            index = enumeration.history_index(histories, paths.observation, paths.action[:, 1:])
            gradient = flat(fisher_gradient(target.policy, target.params, paths)) / target.eta
            return index, gradient, share_rewired(trace, lineages)

        lineages = [draw_lineages(path_key, target, trace, smoother) for smoother in SMOOTHERS]
        return trace.log_normaliser, jax.vmap(use)(jnp.stack(lineages))

    log_normalisers, results = repeat(one_sweep, case.sweeps, batch=50)
    exact = exact_answers(histories, target)
    drawn = {smoother: [result[:, i] for result in results] for i, smoother in enumerate(SMOOTHERS)}
    return Experiment(case, histories, exact, np.exp(log_normalisers) / exact.normaliser, drawn)


def events(histories, posterior):
    """Indicators over histories: every pair of values of two steps, and each likely history by itself."""
    steps = np.concatenate([histories.observations, histories.actions], axis=1).T
    pairs = [
        (first == i) & (second == j)
        for first, second in itertools.combinations(steps, 2)
        for i, j in itertools.product(np.unique(first), np.unique(second))
    ]
    indicators = np.concatenate([pairs, np.eye(len(posterior), dtype=bool)]).T
    return indicators[:, posterior @ indicators > 0.005]


def test_the_normaliser(experiment):
    assert_agrees(experiment.weights, 1.0, bias=experiment.case.bias, within=0.07)


@pytest.mark.parametrize("smoother", SMOOTHERS)
def test_the_posterior(experiment, smoother):
    case, histories, exact, weights, drawn = experiment
    indicators = events(histories, exact.posterior)
    frequencies = indicators[drawn[smoother][0]].mean(axis=1)
    probabilities = exact.posterior @ indicators
    errors = weights[:, None] * (frequencies - probabilities)
    assert_agrees(errors, 0 * probabilities, bias=case.bias * probabilities, within=0.05)


@pytest.mark.parametrize("smoother", SMOOTHERS)
def test_the_gradient(experiment, smoother):
    case, _, exact, weights, drawn = experiment
    size = np.abs(exact.gradient).max()
    errors = weights[:, None] * (drawn[smoother][1] - exact.gradient) / size
    assert_agrees(errors, 0 * exact.gradient, bias=case.bias, within=0.25)


def test_only_the_backward_samplers_leave_the_family_tree(experiment):
    tracing, backward, mcmc = (experiment.drawn[smoother][2].mean() for smoother in SMOOTHERS)
    assert tracing == 0
    assert backward > mcmc > 0.1


def test_with_many_particles_a_sweep_needs_no_weight():
    """The estimator as training uses it: N and M large, and every sweep counted alike."""
    histories, target = set_up(Case("tiger", "linear", 256, 0.02, 10.0, 0, 0.0))

    def one_sweep(key):
        sweep_key, path_key = jax.random.split(key)
        trace = sweep(sweep_key, target, Bootstrap(target.problem, 256), 200)
        paths = paths_of(trace.nodes, draw_lineages(path_key, target, trace))
        gradient = flat(fisher_gradient(target.policy, target.params, paths)) / target.eta
        return trace.log_normaliser, gradient

    log_normalisers, gradients = repeat(one_sweep, 140, batch=1)
    exact = exact_answers(histories, target)
    assert_agrees(log_normalisers, np.log(exact.normaliser), bias=0.02, within=0.06)
    size = np.abs(exact.gradient).max()
    assert_agrees(gradients / size, exact.gradient / size, bias=0.02, within=0.1)


def test_rollouts_give_the_return_and_its_gradient_with_few_belief_particles():
    """Proposition 1 by simulation. A history policy's rollouts have no bias at any M."""
    histories, policy = skewed_histories(), make_policy(skewed(), "history", width=8)
    params = opinionated(policy, 2.0)

    def rollouts(key):
        nodes = sweep(
            key, Target(skewed(), policy, params, 1.0), Bootstrap(skewed(), 2), 5, threshold=0
        ).nodes
        paths = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), nodes)
        return paths.reward.sum(axis=1).mean(), flat(reinforce_gradient(policy, params, paths))

    returns, gradients = repeat(rollouts, 40000, batch=500)
    exact = jax.value_and_grad(lambda params: enumeration.expected_return(histories, policy, params))
    value, gradient = jax.jit(exact)(params)
    assert_agrees(returns, value, within=0.03)
    assert_agrees(gradients, flat(gradient), within=0.12 * np.abs(flat(gradient)).max())
