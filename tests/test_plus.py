"""The ideas of `p3o-plus` against exact answers, and the whole against changes of unit."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    DRIFT,
    assert_agrees,
    assert_same,
    drift,
    flat,
    opinionated,
    repeat,
    skewed,
    skewed_histories,
)

from p3o_lite import POMDP, Box, Discrete, build, evaluate, load, make, train
from p3o_lite.backend import compiler_options
from p3o_lite.belief import Bootstrap
from p3o_lite.errors import BeliefWarning
from p3o_lite.evaluation import play
from p3o_lite.exact import enumeration
from p3o_lite.feynman_kac import FeynmanKac
from p3o_lite.nested import History, Target, nested_model
from p3o_lite.plus import tree
from p3o_lite.plus.batch import WORST, rarity_gains, winsorised
from p3o_lite.plus.critic import Critic, with_scale
from p3o_lite.plus.growth import is_misled
from p3o_lite.plus.selection import Tree, explore, rarity
from p3o_lite.plus.twisting import Twisted, twist
from p3o_lite.policies import Percept, make_policy
from p3o_lite.resampling import systematic
from p3o_lite.training.algorithms import make_recipe


def plus(problem, **settings):
    return train(problem, **{"profile": "smoke", "filter": "bootstrap", "progress": False} | settings)


def test_td_errors_are_averaged_over_children_and_stop_at_a_leaf():
    td_errors, ancestors = jnp.array([[1.0, 2, 3], [10, 20, 40]]), jnp.array([[0, 1, 2], [0, 0, 2]])
    np.testing.assert_allclose(tree.lambda_errors(td_errors, ancestors, 0.5), [[8.5, 2, 23], [10, 20, 40]])


def test_an_edge_gains_the_log_of_its_childs_rarity_over_its_parents():
    rarities, ancestors = jnp.array([[0.2, 0.8], [0.1, 0.9], [0.5, 0.5]]), jnp.array([[0, 0], [1, 0], [1, 1]])
    gains = rarity_gains(Tree(None, ancestors, None, rarities))
    np.testing.assert_allclose(np.exp(gains), [[0.5, 4.5], [0.5 / 0.9, 5], [1, 1]], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_weighted_paths_give_the_exact_gradient_whatever_the_novelty_and_the_critic():
    """So the sweep still stands for Ψ_T, although `p3o-plus` does not take this gradient."""
    problem, eta = skewed(), 0.8
    policy = make_policy(problem, "history", width=4)
    target = Target(problem, policy, opinionated(policy), eta)

    def guess(history, t):
        """Far from right, but 0 at the start: the sweep leaves G_0 out."""
        mean = history.belief.weights @ history.belief.particles
        return Percept(mean[None], t), t * (0.5 * mean - 0.4 * history.observation)

    def one(key):
        model = twist(nested_model(target, Bootstrap(problem, 64, systematic, 0.5)), guess, eta)
        sweep = explore(key, model, 256, novelty=0.8)
        nodes, ancestors = sweep.nodes.history, sweep.ancestors
        edges = tree.parents(nodes.percept, ancestors), nodes.draw[1:], ancestors

        def weighted_log_prob(params):
            along_paths = jnp.zeros(256)
            for log_probs, parents in zip(
                tree.edge_log_probs(policy, params, *edges), ancestors, strict=True
            ):
                along_paths = along_paths[parents] + log_probs
            return jnp.exp(sweep.log_weights[-1]) @ along_paths

        return flat(jax.grad(weighted_log_prob)(target.params))

    def log_normaliser(params, histories):
        return enumeration.log_normaliser(histories, target._replace(params=params))

    exact = flat(jax.jit(jax.grad(log_normaliser))(target.params, skewed_histories()))
    size = np.abs(exact).max()
    assert_agrees(repeat(one, 800, batch=20), exact, within=0.35 * size, bias=size / 32)  # O(1/M + 1/N)


def test_novelty_reaches_a_rare_state_and_gives_it_its_true_weight():
    """A walk of 16 fair steps ends at 14 or more with a chance of 17 in 65,536."""

    def node(place):
        return Twisted(History(*[None] * len(History._fields)), Percept(place[None], 0.0), 0.0, 0.0)

    def step(key, parent, t):
        return node(parent.summary.values[0] + jax.random.rademacher(key))

    def chance(key):
        sweep = explore(key, FeynmanKac(16, lambda key: node(jnp.zeros(())), step, lambda *_: 0.0), 128, 0.5)
        return jnp.exp(sweep.log_weights[-1]) @ (sweep.nodes.summary.values[-1, :, 0] >= 14)

    estimates = repeat(chance, 2000) / (17 / 2**16)
    assert_agrees(estimates, 1.0, within=0.35, bias=0.05)  # the weights are normalised, which costs O(1/N)
    assert np.mean(estimates > 0) > 0.3  # 128 independent walks get there in one sweep of 30


@given(st.integers(0, 10**6))
def test_an_outlier_is_the_rarest_in_any_units(seed):
    summaries = np.random.default_rng(seed).uniform(size=(64, 3)).astype(np.float32)
    summaries[5], summaries[:, 2] = 9.0, 7.0
    rare = jax.jit(rarity)(summaries)
    assert rare.argmax() == 5 and rare.sum() == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(jax.jit(rarity)(summaries * np.float32([1e4, 1e-4, 1])), rare, rtol=1e-2)


@pytest.mark.slow
def test_the_reward_before_the_reading_has_the_same_mean_and_less_luck():
    policy = make_policy(DRIFT, "linear")
    target, filter = Target(DRIFT, policy, opinionated(policy), 0.0), Bootstrap(DRIFT, 32)

    def both(key):
        """Each kind of reward, for two steps from one history. They differ by luck alone."""
        keys = jax.random.split(key, 3)
        history = nested_model(target, filter).initial(keys[0])
        models = (nested_model(target, filter, first) for first in (False, True))
        return [jax.vmap(model.kernel, (0, None, None))(keys[1:], history, 1).reward for model in models]

    after, before = repeat(both, 4000)
    assert_agrees((after - before).mean(axis=1), 0.0, within=0.1 * abs(after.mean()))
    assert np.diff(before).std() < 0.85 * np.diff(after).std()  # about 0.72 ± 0.01


@jax.jit(static_argnums=0)
def estimate_after(change):
    """What one critic says of one belief, after this change to its parameters."""
    key, filter = jax.random.key(0), Bootstrap(DRIFT, 3)
    critic = Critic(DRIFT, filter, 8)
    params = jax.tree.map(lambda leaf: leaf + 0.3, critic.init(key))
    history = History(*[None] * len(History._fields))._replace(belief=filter.init(key))
    return critic.estimate(change(params), history, 2)[1]


def test_a_new_scale_keeps_the_critics_estimates():
    before, after = estimate_after(dict), estimate_after(lambda params: with_scale(params, 50.0))
    assert abs(before) > 0.05
    np.testing.assert_allclose(after, before, rtol=1e-5)


def test_an_input_that_has_hardly_varied_cannot_blow_the_critic_up():
    def with_tiny_scales(params):
        params["inputs"]["scale"] *= 1e-12
        return params

    assert abs(estimate_after(with_tiny_scales)) < 1e4


@given(st.integers(0, 10**6))
def test_winsorising_moves_a_huge_fine_and_no_ordinary_error(seed):
    errors = np.random.default_rng(seed).normal(size=(3, 33)).astype(np.float32)
    fined = errors.copy()
    fined[1, errors[1].argmin()] = -1e6
    usual, pulled = jax.jit(winsorised)(errors), jax.jit(winsorised)(fined)
    np.testing.assert_allclose(usual, errors - np.median(errors, axis=1, keepdims=True), atol=1e-6)
    assert np.sum(usual != pulled) == 1 and -2 * WORST < pulled.min() < usual.min()


@pytest.mark.slow
@pytest.mark.optimised
def test_a_fine_of_a_million_does_not_drown_a_prize_of_one():
    sizes = dict(iterations=100, belief_particles=32, acting_particles=64, max_growth=0)
    run = train("fined-corridor", filter="bootstrap", curve_points=1, progress=False, **sizes)
    assert evaluate("fined-corridor", run.agent).mean > 4.4  # the optimum is 4.8; standing still earns 1.2


@pytest.mark.slow
@pytest.mark.optimised
def test_selection_finds_the_far_end_of_the_t_maze():
    sizes = dict(iterations=40, belief_particles=16, acting_particles=32, filter="bootstrap", max_growth=0)
    run = train("t-maze", curve_points=1, progress=False, **sizes)
    assert run.curve["return_mean"].iloc[-1] > 0.8  # any policy that never gets there earns 0 at most


@pytest.mark.slow
@pytest.mark.optimised
def test_it_swings_up_a_pendulum_that_is_paid_to_rest():
    sizes = dict(iterations=60, belief_particles=16, acting_particles=32, filter="bootstrap", max_growth=0)
    run = train("sparse-pendulum", curve_points=1, progress=False, **sizes)
    assert run.curve["return_mean"].iloc[-1] > 3  # any policy that never gets there earns 0 at most


@jax.jit(compiler_options=compiler_options())
def takes_the_bet(loss):
    """Whether the trained policy takes a bet that pays 1, and once in a hundred times loses this much."""
    problem = POMDP(
        horizon=3,
        actions=Discrete(2),
        initial=lambda key: jnp.zeros(()),
        transition=lambda key, state, action: action * jnp.where(jax.random.uniform(key) < 0.01, -loss, 1.0),
        observe=lambda key, state: state,
        observation_log_prob=lambda observation, state: jnp.log(1.0 * (observation == state)),
        reward=lambda state, action, t: state,
    )
    sizes = dict(
        iterations=60, history_particles=256, belief_particles=32, batch_size=256, learning_rate=0.01
    )
    algorithm = build(problem, profile="smoke", filter="bootstrap", **sizes)
    keys = jax.random.split(jax.random.key(0, impl="philox2x32"), 61)
    state, _ = jax.lax.scan(lambda state, key: algorithm.step(key, state), algorithm.init(keys[0]), keys[1:])
    return play(keys[0], problem, algorithm.agent(state)).actions[0]


@pytest.mark.slow
def test_it_takes_a_good_bet_and_declines_a_bad_one():
    assert (takes_the_bet(40.0), takes_the_bet(300.0)) == (1, 0)


def test_the_settings_never_depend_on_a_problems_name():
    for problem in map(make, ("linear", "pendulum", "tiger")):
        both = problem, drift(horizon=problem.horizon)
        named, anonymous = (make_recipe(each, "p3o-plus", "laptop", {}).settings for each in both)
        assert named == anonymous


@jax.jit
def trained_in_units(times, added, metres):
    """On `DRIFT` in other units. It gives the return in the usual ones, and the parameters."""
    problem = drift(
        initial=lambda key: metres * DRIFT.initial(key),
        transition=lambda key, state, action: metres * DRIFT.transition(key, state / metres, action),
        observe=lambda key, state: DRIFT.observe(key, state / metres),
        observation_log_prob=lambda z, state: DRIFT.observation_log_prob(z, state / metres),
        reward=lambda state, action, t: times * DRIFT.reward(state / metres, action, t) + added,
    )
    sizes = dict(iterations=19, history_particles=128, learning_rate=0.01, updates=4)
    algorithm = build(problem, profile="smoke", filter="bootstrap", **sizes)
    keys = jax.random.split(jax.random.key(0, impl="philox2x32"), 1044)
    state, _ = jax.lax.scan(
        lambda state, key: algorithm.step(key, state), algorithm.init(keys[0]), keys[1:20]
    )
    episodes = jax.vmap(lambda key: play(key, problem, algorithm.agent(state)))(keys[20:])
    return -jnp.sum((episodes.states[:, 1:] / metres) ** 2, axis=1).mean(), flat(state.params)


@pytest.mark.slow
@pytest.mark.parametrize("units", [(1000.0, 0.0, 1.0), (1.0, 1000.0, 1.0), (1.0, 0.0, 300.0)])
def test_other_units_give_the_same_policy(units):
    usual, converted = (float(trained_in_units(*each)[0]) for each in ((1.0, 0.0, 1.0), units))
    assert usual > -2.0  # doing nothing earns -5.6
    assert converted == pytest.approx(usual, abs=0.1)


@pytest.mark.slow
def test_rewards_that_are_always_zero_do_no_harm():
    assert np.isfinite(trained_in_units(0.0, 0.0, 1.0)[1]).all()


@given(st.integers(0, 10**6))
def test_one_lost_episode_does_not_hide_a_simulation_bias(seed):
    returns = np.random.default_rng(seed).normal(size=384)
    lost = np.append(returns - 1, -1e4)
    assert is_misled(0.0, lost, 0.1) and not is_misled(returns.mean(), returns, 0.0)
    assert not is_misled(0.0, returns - 1, tolerance=2.0)


# Guess a hidden number, with a useless sensor, which earns -1 at best. The state is the number just guessed
# and the next. Many rounds lift the bias far above its noise, whatever the seed.
GUESSING = POMDP(
    horizon=64,
    actions=Box(-3.0, 3.0),
    initial=lambda key: jax.random.normal(key, (2,)),
    transition=lambda key, state, action: jnp.stack([state[1], jax.random.normal(key)]),
    observe=lambda key, state: jnp.zeros(()),
    observation_log_prob=lambda observation, state: jnp.zeros(()),
    reward=lambda state, action, t: -((action - state[0]) ** 2) / 64,
)


@pytest.mark.slow
def test_a_policy_that_fools_itself_gets_a_larger_filter_and_is_still_warned_of(tmp_path):
    """The mean of M particles simulates -1 + 1 / M, and earns -1 - 1 / M."""
    sizes = dict(belief_particles=2, acting_particles=2, history_particles=128, learning_rate=0.02)
    with pytest.warns(BeliefWarning, match="truly earns.*Raise belief_particles"):
        run = plus(GUESSING, **sizes, iterations=150, max_growth=1, policy="moments", out=tmp_path)
    assert list(run.curve["belief_particles"].iloc[[0, -1]]) == [2, 8]
    assert load(tmp_path, GUESSING).filter.count == run.agent.filter.count >= 8
    assert evaluate(GUESSING, run.agent, 1024).mean > -1.4


@pytest.mark.slow
def test_a_recurrent_policy_trains_at_a_given_eta_and_loads(tmp_path):
    run = plus("tiger", horizon=3, policy="history", eta=0.25, out=tmp_path)
    assert run.config["algorithm"] == "p3o-plus" and (run.curve["eta"] == 0.25).all()
    assert np.abs(run.agent.params["network"]["output"]["kernel"]).max() > 0
    assert_same(load(tmp_path).params, run.agent.params)
