"""A sweep whose resampling explores, as in a weighted ensemble (Huber and Kim 1996).

Parents are drawn from a mix of their weights and their rarity, so an unusual belief gets children even if it
has earned nothing yet. Each child's weight makes up for that, and the target stays Ψ_T.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.feynman_kac import FeynmanKac, prepend
from p3o_lite.plus.running import reciprocal
from p3o_lite.plus.tree import Ancestors, Edges
from p3o_lite.plus.twisting import Twisted, without_beliefs
from p3o_lite.pomdp import Key, Scalar, Time
from p3o_lite.pytrees import take
from p3o_lite.resampling import LogWeights, systematic

LANDMARKS = 32  # histories that stand for all N in the estimate of a density
BANDWIDTH = 0.3  # of the kernel, as a share of the mean squared distance


class Tree(NamedTuple):
    nodes: Twisted  # leading axes (T + 1, N)
    ancestors: Ancestors
    log_weights: Edges  # of each edge's child, after its potential
    rarities: Edges  # of the nodes of times 0 to T - 1


def rarity(summaries: Float[Array, "particles summary"]) -> Float[Array, " particles"]:
    """One over each belief's kernel density among the others, normalised. O(N)."""
    count = len(summaries)
    offsets = summaries - summaries[0]
    varies = offsets.std(axis=0) > 1e-5 * jnp.abs(summaries[0])  # by more than rounding
    points = (offsets - offsets.mean(axis=0)) * reciprocal(varies * offsets.std(axis=0))
    landmarks = points[jnp.arange(LANDMARKS) * count // LANDMARKS]
    squares = jnp.sum(points**2, axis=1)[:, None] + jnp.sum(landmarks**2, axis=1) - 2 * points @ landmarks.T
    closeness = jnp.exp(-jnp.maximum(squares, 0) * reciprocal(BANDWIDTH * squares.mean()))
    rare = 1 / (1 + count * closeness.mean(axis=1))  # each is its own neighbour
    return rare / rare.sum()


def explore(key: Key, model: FeynmanKac, count: int, novelty: float | Scalar, resample: bool = True) -> Tree:
    """The particle filter on a twisted model. The share `novelty` of the children goes by rarity. O(N T).

    It leaves G_0 out. No action earns a good start, and favouring one would teach only what to do when lucky.
    """

    def step(carry: tuple[Twisted, LogWeights], inputs: tuple[Key, Time]) -> tuple[tuple, tuple]:
        (particles, log_weights), (key, t) = carry, inputs
        resample_key, move_key = jax.random.split(key)
        ancestors, rare = jnp.arange(count), rarity(particles.summary.values)
        if resample:
            chances = (1 - novelty) * jnp.exp(log_weights) + novelty * rare
            ancestors = systematic(resample_key, jnp.log(chances))
            log_weights = jax.nn.log_softmax((log_weights - jnp.log(chances))[ancestors])
        parents = take(particles, ancestors)
        particles = jax.vmap(model.kernel, (0, 0, None))(jax.random.split(move_key, count), parents, t)
        log_potentials = jax.vmap(model.log_potential, (0, None))(particles, t)
        log_weights = jax.nn.log_softmax(log_weights + (log_potentials - log_potentials.max()))
        return (particles, log_weights), (without_beliefs(particles), ancestors, log_weights, rare)

    keys, times = jax.random.split(key, model.horizon + 1), jnp.arange(model.horizon + 1)
    first = jax.vmap(model.initial)(jax.random.split(keys[0], count))
    even = jax.nn.log_softmax(jnp.zeros(count))
    _, (later, *edges) = jax.lax.scan(step, (first, even), (keys[1:], times[1:]))
    return Tree(prepend(without_beliefs(first), later), *edges)
