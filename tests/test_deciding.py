"""After training: tables, comparisons, logs, pictures and the exported file, against exact answers."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from support import Holding

import p3o_lite as p3o
from p3o_lite.agent import PolicyAgent
from p3o_lite.baselines.controllers import certainty_equivalent, lqg
from p3o_lite.belief import Bootstrap
from p3o_lite.errors import UsageError
from p3o_lite.policies import make_policy
from p3o_lite.resampling import systematic

KEY, PARTICLES, DRIFT = jax.random.key(0), 2000, 0.3


class Boat(NamedTuple):
    position: jax.Array


class Reading(NamedTuple):
    sonar: jax.Array


WALK = p3o.textbook_pomdp(
    horizon=5,
    discount=0.9,
    actions=p3o.Box(-np.inf, np.inf),
    initial=lambda key: Boat(1 + jax.random.normal(key)),
    transition=lambda key, boat, move: Boat(boat.position + move + DRIFT * jax.random.normal(key)),
    observe=lambda key, boat, move: Reading(boat.position + jax.random.normal(key)),
    observation_log_prob=lambda reading, boat, move: norm.logpdf(reading.sonar, boat.position),
    reward=lambda boat, move, later: -(later.position**2),
)


def homing(problem, particles):
    """An agent that moves by minus the belief's mean."""
    policy = make_policy(problem, "linear")
    params = jax.jit(policy.init)(KEY)
    params["network"]["output"]["kernel"] -= 1
    return PolicyAgent(policy, params, Bootstrap(problem, particles, systematic))


@pytest.fixture(scope="module")
def agent():
    return homing(WALK, PARTICLES)


def kalman(readings, moves):
    """The exact belief's mean and spread at each reading."""
    mean, variance, beliefs = 1.0, 1.0, []
    for reading, move in zip(readings, moves, strict=True):
        if not np.isnan(reading):
            mean, variance = mean + variance / (variance + 1) * (reading - mean), variance / (variance + 1)
        beliefs.append((mean, variance**0.5))
        mean, variance = mean + move, variance + DRIFT**2
    return np.array(beliefs)


BELIEF, WITHIN = ["belief_mean.position", "belief_spread.position"], 5 / PARTICLES**0.5  # standard errors


@pytest.mark.slow
def test_a_table_holds_the_episodes_that_are_scored_and_the_belief_behind_each_action(agent):
    table, score = p3o.simulate(WALK, agent, 70, seed=3), p3o.evaluate(WALK, agent, 70, seed=3)
    assert [*table] == ["episode", "t", "state.position", "observation.sonar", "action", "reward", *BELIEF]
    np.testing.assert_allclose(table.groupby("episode")["reward"].sum(), score.returns, rtol=1e-4)
    last = table[table["episode"] == 69]
    np.testing.assert_allclose(last[BELIEF], kalman(last["observation.sonar"], last["action"]), atol=WITHIN)
    paid = -(0.9 ** np.arange(4)) * last["state.position"].iloc[1:] ** 2
    np.testing.assert_allclose(last["reward"].iloc[:4], paid, rtol=1e-4)


@pytest.mark.slow
def test_a_replayed_log_with_a_gap_follows_what_was_really_done(agent):
    readings, moves = [np.nan, 3.0, np.nan, 0.5, 2.0], [2.0, -1.0, -1.0, 1.0, 0.0]
    log = pd.DataFrame({"note": "a", "sonar": readings})
    table = p3o.replay(agent, log, executed=moves)
    np.testing.assert_allclose(table[BELIEF], kalman(readings, moves), atol=WITHIN)
    np.testing.assert_allclose(table["action"], -table["belief_mean.position"], atol=1e-5)
    assert table["missed"].tolist() == [False, False, True, False, False]
    rows = [None, {"sonar": 3}, None, Reading(0.5), {"sonar": 2.0}]
    for same in (rows, {"sonar": readings}, Reading(np.array(readings)), log.astype({"sonar": "Float64"})):
        assert p3o.replay(agent, same, executed=np.array(moves[:-1])).equals(table)
    advised = p3o.replay(agent, rows)
    obeyed = p3o.replay(agent, rows, executed=advised["action"])
    pd.testing.assert_frame_equal(advised, obeyed, atol=1e-5)  # two programs, which may round differently


@pytest.mark.parametrize(
    ("log", "executed", "cause"),
    [
        ({"sonar": np.zeros((3, 2))}, None, "row 1 .* shape"),
        ({"sonar": [0, 1, 2]}, [0], "3 observations, but `executed` has 1"),
        ({"sonar": [0, 1]}, [None, 0], "row 1 .* `executed` must be an action"),
        (pd.DataFrame({"a": [1], "b": [1]}), None, "must have the columns"),
        (pd.DataFrame({"sonar": ["1,5"]}), None, "must hold numbers"),
        ("log.csv", None, "A log is a list"),
    ],
)
def test_a_log_that_does_not_fit_is_refused_with_the_cause(agent, log, executed, cause):
    with pytest.raises(UsageError, match=cause):
        p3o.replay(agent, log, executed)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["history", "lqg", "certainty-equivalent"])
def test_every_kind_of_agent_heeds_what_was_executed(name):
    if name == "history":
        policy = make_policy(p3o.make("linear"), "history", width=8)
        agent = PolicyAgent(policy, jax.tree.map(lambda x: x + 0.1, jax.jit(policy.init)(KEY)), None)
    else:
        agent = lqg(p3o.make("linear")) if name == "lqg" else certainty_equivalent(p3o.make("light-dark"))
    memory, advice = agent.act(agent.reset(KEY), np.nan)
    obeyed, overruled = (agent.act(memory, np.nan, executed=done) for done in (advice, advice + 3))
    assert not np.array_equal(obeyed[1], overruled[1])
    np.testing.assert_allclose(obeyed[1], agent.act(memory, np.nan)[1], atol=1e-6)


class Overruled(NamedTuple):
    """An agent under a safety controller, which reverses some of its moves, and may tell it so."""

    agent: PolicyAgent
    chance: np.ndarray
    tells: np.ndarray

    def reset(self, key):
        return self.agent.reset(key), jnp.zeros(()), jax.random.fold_in(key, 10**6)

    def act(self, memory, observation):
        own, reported, key = memory
        own, advice = self.agent.act(own, observation, executed=reported)
        reverses = jax.random.bernoulli(jax.random.fold_in(key, own.time), self.chance)
        done = jnp.where(reverses, -advice, advice)
        return (own, jnp.where(self.tells, done, advice), key), done


@pytest.mark.slow
def test_an_agent_that_is_told_of_a_safety_controllers_moves_recovers_most_of_its_return():
    """Docking earns 1. In the fog, only the boat's own moves say where it is."""
    fog = p3o.POMDP(
        horizon=16,
        actions=p3o.Box(-1.0, 1.0),
        initial=lambda key: 5 + 0.1 * jax.random.normal(key),
        transition=lambda key, position, move: position + move,
        observe=lambda key, position: position + 10 * jax.random.normal(key),
        observation_log_prob=lambda reading, position: norm.logpdf(reading, position, 10),
        reward=lambda position, move, t: (t == 16) * (abs(position) < 0.5),
    )
    agent, cases = homing(fog, 32), dict(alone=(0.0, False), untold=(0.15, False), told=(0.15, True))
    agents = {name: Overruled(agent, *map(np.array, case)) for name, case in cases.items()}
    means = p3o.compare(fog, agents, episodes=512)["mean"]
    assert means["alone"] > 0.98 and means["told"] > 0.9 and means["untold"] < 0.6  # 0.85 ** 6 is 0.38


def test_the_action_at_a_belief_is_the_policys(agent):
    assert agent.action_at(Boat([1.0, 5.0]), np.log([3, 1])) == pytest.approx(-2)
    rule = jax.vmap(lambda x: agent.action_at({"position": x[None]}, t=2))(jnp.arange(3.0))
    np.testing.assert_allclose(rule, [0, -1, -2])
    for arguments, cause in [(([0, 0, 0],), "shape"), (([-np.inf] * 2,), "possible"), ((None, 5), "horizon")]:
        with pytest.raises(UsageError, match=cause):
            agent.action_at(Boat([1.0, 5.0]), *arguments)


@pytest.mark.slow
def test_the_intervals_of_a_comparison_cover_the_true_difference_95_times_in_100():
    """All share much luck. Each action but 0 earns 1 more on average, with noise of its own."""
    count = 1500
    problem = p3o.textbook_pomdp(
        horizon=1,
        actions=p3o.Discrete(count + 1),
        initial=lambda key: 100 * jax.random.normal(key),
        transition=lambda key, luck, k: luck + (k > 0) * (1 + jax.random.normal(jax.random.fold_in(key, k))),
        observe=lambda key, state, k: 0.0,
        reward=lambda state, k, later: later,
    )
    table = p3o.compare(problem, {k: Holding(np.array(k)) for k in range(count + 1)}, episodes=6)
    covered = ((table["low"] < 1) & (table["high"] > 1)).iloc[1:].mean()
    assert covered == pytest.approx(0.95, abs=4 * (0.95 * 0.05 / count) ** 0.5)
    assert table.loc[0, ["difference", "low", "high"]].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda seen, t: 1 if seen else 0, "jnp.where"),
        (lambda seen: 0, r"rule\(observation, t\)"),
        (lambda seen, t: [0, 0], "shape"),
        (lambda seen, t: 0.5, "not one of the problem's"),
    ],
)
def test_a_rule_that_cannot_play_is_named_with_the_cause(rule, cause):
    with pytest.raises(UsageError, match=f"'mine'.*{cause}"):
        p3o.compare("tiger", {"mine": rule})


@pytest.mark.slow
def test_a_picture_of_many_dimensions_has_few_rows_and_shows_the_simulated_episodes():
    wide = p3o.POMDP(
        4,
        p3o.Discrete(2),
        lambda key: jax.random.normal(key, (30,)),
        lambda key, s, a: s / 2,
        lambda key, s: s,
        None,
        lambda s, a, t: s[0],
    )
    rule = lambda seen, t: seen[0] > 0  # noqa: E731
    figure, table = p3o.plot(wide, rule), p3o.simulate(wide, rule, 1)
    assert len(figure.axes) == 3 * (4 + 2 + 1) + 1
    np.testing.assert_allclose(figure.subfigs[0].axes[0].lines[0].get_ydata(), table["state[0]"])


ALONE = """
import json, sys
sys.modules.update(dict.fromkeys(["p3o_lite", "flax", "optax", "jaxtyping", "test_deciding"]))
import jax, numpy as np
exported = jax.export.deserialize(bytearray(open(sys.argv[1], "rb").read()))
memory, actions = np.zeros(exported.in_avals[0].shape, np.uint8), []
for reading in [np.nan, 3.0, np.nan, 0.5]:
    memory, action = exported.call(memory, {"sonar": reading}, executed=0.5)
    actions.append(float(action))
print(json.dumps(actions))
"""


def test_an_agent_that_recovers_takes_the_plain_key_that_export_gives_it(agent):
    agent = agent.replace(recovers=True)  # as the default algorithm's does
    _, action = jax.eval_shape(lambda: agent.act(agent.reset(jax.random.PRNGKey(0)), Reading(1.0)))
    assert action.shape == WALK.actions.zero().shape


def test_a_rule_that_forgets_the_time_is_shown_its_arguments():
    with pytest.raises(UsageError, match=r"Got a function that takes \(reading\)"):
        p3o.evaluate(WALK, lambda reading: 0.0)


@pytest.mark.slow
def test_an_exported_file_acts_as_the_agent_does_without_this_package(agent, tmp_path):
    p3o.export(agent, file := tmp_path / "agent.jax")
    p3o.export(agent, file, executed=True)  # its own file is replaced
    assert Path(__file__).name.encode() not in file.read_bytes()
    printed = subprocess.run([sys.executable, "-c", ALONE, file], capture_output=True, check=True).stdout
    memory = agent.reset(KEY)
    for reading, exported in zip([np.nan, 3.0, np.nan, 0.5], json.loads(printed), strict=True):
        memory, action = agent.act(memory, Reading(reading), executed=0.5)
        assert exported == pytest.approx(float(action), abs=1e-3)
    file.write_text("my notes")
    with pytest.raises(UsageError, match="not written by"):
        p3o.export(agent, file)
    assert file.read_text() == "my notes"
