"""What a trained agent must beat: holding one action throughout, or acting at random."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Shaped

from p3o_lite.checks.episodes import random_action
from p3o_lite.compilation import compiled
from p3o_lite.evaluation import Score, play, standard_error
from p3o_lite.policies.heads import squash
from p3o_lite.pomdp import POMDP, Action, Box, Discrete, Key, Observation, Time

EPISODES = 1024
STANDARD_ERRORS = 2  # the lead that counts as clearly better
DRAWS = (-2, -1, -0.5, 0, 0.5, 1, 2)  # squashed as a policy's are, they spread over any box


class Naive(NamedTuple):
    """An agent that ignores what it observes."""

    problem: POMDP
    action: Action
    at_random: Bool[Array, ""]

    def reset(self, key: Key) -> tuple[Key, Time]:
        return key, jnp.zeros((), int)

    def act(self, memory: tuple[Key, Time], observation: Observation) -> tuple[tuple[Key, Time], Action]:
        key, time = memory
        drawn = random_action(jax.random.fold_in(key, time), self.problem)
        return (key, time + 1), jnp.where(self.at_random, drawn, self.action)


def constant_actions(actions: Box | Discrete) -> Shaped[np.ndarray, "constants *action"]:
    """Every discrete action. In a box, the zero action, and that with one coordinate moved along a grid."""
    if isinstance(actions, Discrete):
        return np.arange(actions.n)
    zero, axes = np.asarray(actions.zero()), np.eye(actions.size, dtype=bool)
    inside = jax.jit(jax.vmap(lambda draw: squash(actions, jnp.full(zero.shape, draw))))(
        np.array(DRAWS, float)
    )
    grid = [actions.low, *np.asarray(inside), actions.high]
    moved = [np.where(axis.reshape(zero.shape), point, zero) for axis in axes for point in grid]
    return np.stack([zero, *(action for action in moved if np.isfinite(action).all())])


def best_naive(problem: POMDP, key: Key) -> tuple[Naive, Score]:
    """The best of them, and its score. One that meets a NaN is the worst."""
    constants = constant_actions(problem.actions)
    actions, at_random = np.concatenate([constants[:1], constants]), np.arange(len(constants) + 1) == 0
    returns = np.asarray(compiled(_returns)(problem, key, actions, at_random), float)
    returns = np.where(np.isfinite(returns).all(axis=1, keepdims=True), returns, np.finfo(np.float32).min)
    best = returns.mean(axis=1).argmax()
    score = Score(returns[best].mean(), standard_error(returns[best]))
    return Naive(problem, actions[best], at_random[best]), score


def no_better_than(naive: Naive, best: Score, score: Score) -> str | None:
    """A warning, unless an agent with this `score` is clearly ahead of the naive one, which earns `best`."""
    if score.mean - best.mean > STANDARD_ERRORS * np.hypot(score.stderr, best.stderr):
        return None
    name = (
        "acting at random"
        if naive.at_random
        else f"the constant action {np.round(naive.action.tolist(), 4).tolist()}"
    )
    return (
        f"The agent earns {score.mean:.3g} ± {score.stderr:.2g}, which is not clearly better than {name}, "
        f"at {best.mean:.3g} ± {best.stderr:.2g}. Try more `iterations`, more `belief_particles`, another "
        "`seed`, or rewards that show progress sooner."
    )


def _returns(
    problem: POMDP, key: Key, actions: Shaped[Array, "agents *action"], at_random: Bool[Array, " agents"]
) -> Float[Array, "agents episodes"]:
    def of_one_agent(choice: tuple[Action, Bool[Array, ""]]) -> Float[Array, " episodes"]:
        agent = Naive(problem, *choice)
        return jax.vmap(lambda key: play(key, problem, agent).rewards.sum())(jax.random.split(key, EPISODES))

    return jax.lax.map(of_one_agent, (actions, at_random))
