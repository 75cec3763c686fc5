"""Scoring an agent in the true system: real states, and the problem's own reward."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from p3o_lite.acting import ModelAgent, warn_of_misfit
from p3o_lite.agent import Agent, PolicyAgent
from p3o_lite.compilation import REVISION, compiled
from p3o_lite.errors import UsageError, require_count
from p3o_lite.faults import first_fault, raise_first
from p3o_lite.feynman_kac import prepend
from p3o_lite.keys import new_key
from p3o_lite.pomdp import POMDP, Key, Observation, State, Time
from p3o_lite.problems import as_problem, takes_horizon
from p3o_lite.pytrees import as_arrays
from p3o_lite.revisions import as_it_is_now, fresh_fingerprint

BATCH = 64  # episodes simulated at once. It bounds memory, and lets one compilation serve any number


class Episode(NamedTuple):
    states: State  # with a leading axis of T + 1
    observations: Observation  # likewise
    actions: Shaped[Array, "T *action"]
    rewards: Float[Array, " T"]  # R_1..R_T
    memories: Any  # the agent's memory after each action; leading axis T
    faults: Int[Array, " T+1"]


@dataclass(frozen=True)
class Score:
    """The mean return and its standard error.

    `misses` counts the observations, in an average episode, that none of the agent's particles explained.
    """

    mean: float
    stderr: float
    misses: float = 0.0


def play(key: Key, problem: POMDP, agent: Agent) -> Episode:
    """One episode."""

    def step(carry: tuple[State, Observation, Any], inputs: tuple[Key, Time]) -> tuple[tuple, tuple]:
        (state, observation, memory), (key, t) = carry, inputs
        move_key, observation_key = jax.random.split(key)
        memory, action = agent.act(memory, observation)
        state = as_arrays(problem.transition(move_key, state, action))
        observation = as_arrays(problem.observe(observation_key, state))
        reward = jnp.asarray(problem.reward(state, action, t), float)
        fault = first_fault(policy=action, transition=state, observe=observation, reward=reward)
        return (state, observation, memory), ((state, observation, fault), action, reward, memory)

    state_key, observation_key, agent_key, steps_key = jax.random.split(key, 4)
    state = as_arrays(problem.initial(state_key))
    observation = as_arrays(problem.observe(observation_key, state))
    steps = jax.random.split(steps_key, problem.horizon), jnp.arange(1, problem.horizon + 1)
    _, (later, actions, rewards, memories) = jax.lax.scan(
        step, (state, observation, agent.reset(agent_key)), steps
    )
    first = (state, observation, first_fault(initial=state, observe=observation))
    states, observations, faults = prepend(first, later)
    return Episode(states, observations, actions, rewards, memories, faults)


def evaluate(problem: POMDP | str | PathLike, agent: Agent, episodes: int = 1024, seed: int = 0) -> Score:
    """The agent's mean return over true episodes: no slew penalty, and no belief-space estimate.

    Args:
        problem: A `POMDP`, or a name for `make`. A built-in problem or a `.pomdp` file that is given by
            name takes the agent's horizon.
        agent: A trained agent, or anything with `reset` and `act` that JAX can trace.
        episodes: How many to play.
        seed: Agents that are given the same seed meet the same noise.

    Returns:
        A `Score`: the mean return and its standard error.

    Raises:
        UsageError: An argument is wrong, or the agent does not fit the problem.
        NumericalError: The model or the agent gave a NaN or an infinity.

    Example:
        >>> class AlwaysListen:
        ...     def reset(self, key):
        ...         return ()  # it needs no memory
        ...
        ...     def act(self, memory, observation):
        ...         return memory, 0
        >>> p3o.evaluate(p3o.make("tiger", horizon=4), AlwaysListen())
        Score(mean=-4.0, stderr=0.0, misses=0.0)
    """
    own = getattr(agent, "problem", None)
    problem = as_problem(problem, own.horizon if isinstance(own, POMDP) and takes_horizon(problem) else None)
    require_count("episodes", episodes)
    if not (hasattr(agent, "reset") and hasattr(agent, "act")):
        raise UsageError(
            f"An agent has `reset` and `act`, as `run.agent` does. Got a {type(agent).__name__}."
        )
    if isinstance(own, POMDP):
        warn_of_misfit(problem, own.horizon, repr(own.actions))
    returns, misses = returns_of(problem, agent, episodes, seed)
    return Score(float(returns.mean(dtype=float)), standard_error(returns), float(misses.mean()))


def standard_error(values: Float[np.ndarray | Array, " episodes"]) -> float:
    """Of their mean. A single value has none."""
    return float(np.asarray(values, float).std(ddof=1) / len(values) ** 0.5) if len(values) > 1 else np.nan


def returns_of(problem: POMDP, agent: Agent, episodes: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each episode's return, and its misses."""
    own = getattr(agent, "problem", None)
    float64 = jax.enable_x64.value or (isinstance(agent, PolicyAgent) and agent.float64)
    with jax.enable_x64(float64), as_it_is_now(problem, own if isinstance(own, POMDP) else problem):
        key = new_key(seed, problem)
        play_batch, revision = _compiled(problem, agent, key)
        with REVISION(revision):
            batches = jax.device_get([play_batch(key, batch) for batch in range(-(-episodes // BATCH))])
    returns, misses, faults = (np.concatenate(part)[:episodes] for part in zip(*batches, strict=True))
    raise_first(faults.min(axis=0))
    return returns, misses


def _play_batch(problem: POMDP, agent: Agent, key: Key, batch: int) -> tuple[Array, Array, Array]:
    def outcome(key: Key) -> tuple[Array, Array, Array]:
        episode = play(key, problem, agent)
        misses = getattr(episode.memories, "misses", jnp.zeros(1))[-1]
        return episode.rewards.sum(), misses, episode.faults

    return jax.vmap(outcome)(jax.random.split(jax.random.fold_in(key, batch), BATCH))


def _compiled(problem: POMDP, agent: Agent, key: Key) -> tuple[Callable[[Key, int], tuple], object]:
    """An agent that is a pytree of arrays is an argument, so that new weights need no new compilation."""
    revision = REVISION.value
    if not all(isinstance(leaf, jax.Array | np.ndarray) for leaf in jax.tree.leaves(agent)):
        return jax.jit(partial(_play_batch, problem, agent)), revision
    if not isinstance(agent, ModelAgent):  # the user's own may read constants too
        revision = fresh_fingerprint(
            lambda key, agent: play(key, problem, agent), key, agent, revision=object()
        )
    return partial(compiled(_play_batch), problem, agent), revision
