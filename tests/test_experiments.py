"""What the experiments ask for, and what they measure."""

from itertools import groupby

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from p3o_lite import make
from p3o_lite.experiments import cost, following, variance
from p3o_lite.experiments.catalogue import EXPERIMENTS, jobs_of
from p3o_lite.experiments.measure import ZeroAgent
from p3o_lite.gradient import fisher_gradient, reinforce_gradient
from p3o_lite.keys import new_key
from p3o_lite.nested import Target, sweep
from p3o_lite.policies import Policy
from p3o_lite.profiles import ALGORITHMS, PROFILES


def learner_of(job):
    return ALGORITHMS[job.algorithm].learner.from_settings(job.for_training)


@pytest.mark.parametrize(("profile", "seeds"), [("smoke", 1), ("laptop", 5), ("paper", 10)])
def test_runs_go_seed_by_seed_and_none_twice(profile, seeds):
    jobs = jobs_of(["all", "lqg"], profile)
    assert [seed for seed, _ in groupby(job.seed for job in jobs)] == list(range(seeds))
    assert len({(job.problem, job.label, job.seed) for job in jobs}) == len(jobs)
    assert [job.seed for job in jobs if job.kept] == [0] * 4


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("experiment", ["particles", "temperature"])
def test_an_ablations_panel_varies_one_setting_on_an_equal_budget(experiment, profile):
    for _, jobs in EXPERIMENTS[experiment](profile):
        varied = {name for name in jobs[0].settings if len({job.settings[name] for job in jobs}) > 1}
        assert len(varied - {"iterations"}) == 1
        budgets = [job.settings["iterations"] * job.settings["history_particles"] for job in jobs]
        assert max(budgets) - min(budgets) < 256  # less than one sweep


PAPER = {job.label: job for job in jobs_of(["lqg", "benchmarks"], "paper", 1) if job.algorithm in ALGORITHMS}


@pytest.mark.slow
@pytest.mark.parametrize("label", PAPER)
def test_each_kind_of_run_traces_at_the_papers_size(label):
    problem, learner = make(PAPER[label].problem), learner_of(PAPER[label])
    state = jax.eval_shape(lambda: learner.init(problem, jax.random.key(0)))
    after, _ = jax.eval_shape(
        lambda state: learner.step(problem, state, jax.random.key(0), jnp.array(0)), state
    )
    assert jax.tree.map(jnp.shape, after) == jax.tree.map(jnp.shape, state)


def test_an_estimate_scales_one_run_up_to_all_of_its_kind(monkeypatch):
    monkeypatch.setattr(cost, "_seconds_an_interaction", lambda job: 0.0036)
    jobs = [job for job in jobs_of(["lqg"], "paper") if job.algorithm == "p3o"]
    assert cost.estimate(jobs)["hours"].tolist() == pytest.approx([10 * 50 * 256 * 51 * 1e-6])


def test_noise_tells_spread_within_a_sweep_from_spread_between_sweeps():
    terms = np.array([[[1.0, 0.0], [5.0, 0.0]], [[0.0, 4.0], [9.0, 9.0]]])
    weights = np.array([[0.75, 0.25], [1.0, 0.0]])  # the estimates are (2, 0) and (0, 4)
    measured = variance.noise(terms, weights, neutral=np.array([0.0, 8.0]))
    assert measured == pytest.approx({"within": 1.5, "between": 10, "cosine": 0, "size": 0.25})


@pytest.mark.slow
def test_the_gradients_whose_noise_is_measured_are_those_that_training_uses():
    problem, key = make("linear", 6), new_key(3, make("linear", 6))
    policy = Policy(problem, "linear")

    @jax.jit
    def gradients():
        params = policy.init(key, 2.3)
        nodes = sweep(key, Target(problem, policy, params, 0.0), 5, 3).nodes
        rollouts = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), nodes)
        both = fisher_gradient(policy, params, rollouts), reinforce_gradient(policy, params, rollouts)
        return [
            jnp.concatenate(jax.tree.map(jnp.ravel, jax.tree.leaves((g["log_std"], g["network"]))))
            for g in both
        ]

    paths, (fisher, reinforce) = (
        variance.draw_paths(problem, variance.Setup(2.3, 5, 3), 0.0, key[None]),
        gradients(),
    )
    np.testing.assert_allclose(paths.weights[0] @ paths.scores[0].sum(axis=1), fisher, rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(
        variance.reinforce_terms(paths)[0].mean(axis=0), reinforce, rtol=1e-3, atol=1e-5
    )


@pytest.mark.slow
def test_the_onlookers_belief_is_calibrated():
    """The squared error of a belief's mean, in units of its own covariance, averages 2 in a plane."""
    journeys = following.follow("triangulation", ZeroAgent(jnp.full(1, 0.1)), seed=0)
    errors = journeys.positions - journeys.means
    squares = np.einsum("eti,etij,etj->et", errors, np.linalg.inv(journeys.covariances), errors)
    assert 1.3 < squares[:, [0, 10, -1]].mean() < 2.9
    assert following.summarise(journeys)[0]["x"] == pytest.approx(-200, abs=6)
