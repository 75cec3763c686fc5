"""Does the belief filter keep enough distinct particles?

With noise-free motion, resampling only ever copies particles, and a sharp sensor soon leaves copies of one.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Shaped

from p3o_lite import belief as beliefs
from p3o_lite.belief import Belief
from p3o_lite.keys import new_key
from p3o_lite.policies.heads import squash
from p3o_lite.pomdp import POMDP, Action, Box, Key

EPISODES = 16


def find_collapse(problem: POMDP, count: int) -> str | None:
    """A message if, under random actions, filtering leaves very few values of some continuous coordinate."""
    filtered, blind = (
        _distinct(particles) for particles in _final_particles(new_key(0, problem), problem, count)
    )
    # A coordinate that has few values even when nothing is observed is discrete, and has not collapsed.
    collapsed = np.flatnonzero(
        (blind > max(count / 2, 3)) & (filtered <= max(count / 16, 3)) & (filtered <= 8)
    )
    if len(collapsed) == 0:
        return None
    return (
        f"The belief collapses: of {count} particles, about {filtered[collapsed].min():.0f} distinct "
        f"values of state coordinate {', '.join(map(str, collapsed))} survive an episode. "
        "Raise belief_particles (--belief-particles), or add a little noise to `transition`."
    )


def random_action(key: Key, problem: POMDP) -> Action:
    if isinstance(problem.actions, Box):
        return squash(problem.actions, jax.random.normal(key, problem.actions.low.shape))
    return jax.random.randint(key, (), 0, problem.actions.n)


@partial(jax.jit, static_argnames=("problem", "count"))
def _final_particles(key: Key, problem: POMDP, count: int) -> tuple[Array, Array]:
    """Each episode's last particles, from a filter and from the same actions with nothing observed."""

    def step(pair: tuple[Belief, Belief], key: Key) -> tuple[tuple[Belief, Belief], None]:
        observation_key, resample_key, action_key, move_key = jax.random.split(key, 4)
        filtered, _ = beliefs.reweight(
            problem, pair[0], beliefs.imagine_observation(observation_key, problem, pair[0])
        )
        filtered = beliefs.resample(resample_key, filtered, threshold=0.5)
        move = partial(beliefs.propagate, move_key, problem, action=random_action(action_key, problem))
        return (move(filtered), move(pair[1])), None

    def episode(key: Key) -> tuple[Array, Array]:
        keys = jax.random.split(key, problem.horizon + 1)
        prior = beliefs.initialise(keys[0], problem, count)
        (filtered, blind), _ = jax.lax.scan(step, (prior, prior), keys[1:])
        return filtered.particles, blind.particles

    return jax.vmap(episode)(jax.random.split(key, EPISODES))


def _distinct(particles: Shaped[Array, "episodes belief *state"]) -> np.ndarray:
    """For each coordinate of the state, the median number of distinct values in a belief."""
    ordered = np.sort(np.reshape(particles, (*jnp.shape(particles)[:2], -1)), axis=1)
    return np.median(1 + np.sum(ordered[:, 1:] != ordered[:, :-1], axis=1), axis=0)
