"""Where an agent goes, and what can be known on the way (Figure 3).

The belief is an onlooker's: one large filter that sees the agent's observations and actions. So it is
measured in the same way for every agent, whether that keeps a small filter or none.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from p3o_lite import belief as beliefs
from p3o_lite.agent import Agent
from p3o_lite.compilation import compiled
from p3o_lite.evaluation import Episode, play
from p3o_lite.experiments.job import Row
from p3o_lite.keys import new_key
from p3o_lite.pomdp import POMDP, Action, Key, Observation
from p3o_lite.problems import make

EPISODES, PARTICLES = 64, 2048
POSITION = {"light-dark": [0, 1], "triangulation": [0, 2]}  # where a state keeps x and y


class Journeys(NamedTuple):
    """True positions, and the mean and covariance of the believed ones."""

    positions: Float[np.ndarray, "episodes T+1 2"]
    means: Float[np.ndarray, "episodes T+1 2"]
    covariances: Float[np.ndarray, "episodes T+1 2 2"]


def follow(name: str, agent: Agent, seed: int) -> Journeys:
    problem, xy = make(name), POSITION[name]
    play_keys, watch_keys = jax.random.split(new_key(seed, problem), (2, EPISODES))
    episodes = compiled(_play)(problem, agent, play_keys)
    means, covariances = jax.device_get(compiled(_watch)(problem, episodes, watch_keys))
    return Journeys(np.asarray(episodes.states)[..., xy], means[..., xy], covariances[..., xy, :][..., xy])


def summarise(journeys: Journeys) -> list[Row]:
    """The rows of `beliefs.csv`: at each step, medians over the episodes."""
    positions = np.median(journeys.positions, axis=0)
    largest = np.median(np.linalg.eigvalsh(journeys.covariances)[..., -1], axis=0)
    return [
        {"t": t, "x": float(x), "y": float(y), "eigenvalue": float(largest[t])}
        for t, (x, y) in enumerate(positions)
    ]


def _play(problem: POMDP, agent: Agent, keys: Key) -> Episode:
    return jax.vmap(lambda key: play(key, problem, agent)._replace(memories=None))(keys)


def _watch(problem: POMDP, episodes: Episode, keys: Key) -> tuple[Array, Array]:
    def step(belief: beliefs.Belief, inputs: tuple[Key, Observation, Action]) -> tuple[beliefs.Belief, tuple]:
        key, observation, action = inputs
        resample_key, move_key = jax.random.split(key)
        belief, _ = beliefs.reweight(problem, belief, observation)
        mean = belief.weights @ belief.particles
        covariance = (belief.particles - mean).T * belief.weights @ (belief.particles - mean)
        belief = beliefs.resample(resample_key, belief, threshold=0.5)
        return beliefs.propagate(move_key, problem, belief, action), (mean, covariance)

    def one(inputs: tuple[Key, Episode]) -> tuple[Array, Array]:
        key, episode = inputs
        keys = jax.random.split(key, problem.horizon + 2)
        actions = jnp.concatenate([episode.actions, episode.actions[:1]])  # the last move is never looked at
        prior = beliefs.initialise(keys[0], problem, PARTICLES)
        return jax.lax.scan(step, prior, (keys[1:], episode.observations, actions))[1]

    return jax.lax.map(one, (keys, episodes))
