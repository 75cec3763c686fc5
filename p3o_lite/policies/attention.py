"""The belief policy's networks: attention over the weighted particles themselves."""

import math
from functools import reduce

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.backend import in_turn
from p3o_lite.policies.inputs import Features
from p3o_lite.policies.networks import Outputs, dense_layers
from p3o_lite.policies.scaling import clock
from p3o_lite.pomdp import Scalar
from p3o_lite.resampling import cpu_barrier

Weights = Float[Array, " belief"]

HEADS = 8
MANY = 64  # from this many particles, a batch's scores overflow a CPU's cache


class SetTransformer(nn.Module):
    """Ours. One self-attention block over the particles (Lee et al. 2019), pooled by their weights. O(M²).

    Attention is weighted too, so neither the order of the particles nor splitting one in two matters.
    """

    outputs: int
    width: int

    @nn.compact
    def __call__(self, features: Features, weights: Weights, time: Scalar) -> Outputs:
        size = max(self.width // 2, 1)
        embed, query, key, value, mix = (
            nn.Dense(size, name=name) for name in ("embed", "query", "key", "value", "mix")
        )
        tokens = embed(features)
        attention = nn.softmax(query(tokens) @ key(tokens).T / size**0.5 + jnp.log(weights), axis=1)
        tokens = nn.LayerNorm(name="norms_0")(tokens + attention @ value(tokens))
        tokens = nn.LayerNorm(name="norms_1")(tokens + nn.relu(mix(tokens)))
        return dense_layers(jnp.append(weights @ tokens, clock(time)), self.outputs, self.width)


class PublishedSetTransformer(nn.Module):
    """The authors': eight heads of self-attention, two dense layers on each particle, and pooling. O(M²).

    Only the pooling sees the weights. Width 256 gives their sizes.
    """

    outputs: int
    width: int

    @nn.compact
    def __call__(self, features: Features, weights: Weights, time: Scalar) -> Outputs:
        size = HEADS * max(self.width // 2 // HEADS, 1)
        second, summary = nn.Dense(size, name="second"), nn.Dense(size, name="summary")
        tokens = nn.gelu(second(nn.gelu(attend(features, size))))
        return dense_layers(jnp.append(summary(weights @ tokens), clock(time)), self.outputs, self.width)


def attend(particles: Features, size: int) -> Float[Array, "belief size"]:
    """Multi-head attention, and the dense layers `merge` and `first`.

    A particle has few features, and all but the softmax is affine in them. So the layers are applied
    to the few unit vectors, once for a whole batch, and not to every particle.
    """
    points = jnp.pad(particles, [(0, 0), (0, 1)], constant_values=1)  # the 1 carries the biases
    count = points.shape[1]

    def matrix(name: str) -> Float[Array, "count heads head"]:
        images = nn.Dense(size, name=name)(jnp.eye(count, count - 1))  # of each unit vector, and last of zero
        return images.at[:-1].add(-images[-1]).reshape(count, HEADS, -1)

    query, key, value = matrix("query"), matrix("key"), matrix("value")
    affinity = jnp.einsum("fhd,ghd->fhg", query, key) / query.shape[-1] ** 0.5
    # A row for each key, and a column for each head and query: a CPU is quickest along long rows.
    queries = jnp.einsum("fhg,mf->ghm", affinity, points).reshape(count, -1)
    sums = (in_turn(weighted_sums) if len(points) >= MANY else weighted_sums)(points, queries)
    attended = (sums / sums[-1]).reshape(-1, len(points)).T  # a softmax: the 1 gives its denominator
    by_head = jnp.einsum("fhd,hk->fhkd", value, jnp.eye(HEADS)).reshape(-1, size)
    merge, first = nn.Dense(size, name="merge"), nn.Dense(size, name="first")
    offset = first(merge(jnp.zeros(size)))
    return attended @ (first(merge(by_head)) - offset) + offset


def weighted_sums(
    points: Float[Array, "belief count"], queries: Float[Array, "count queries"]
) -> Float[Array, "count queries"]:
    """Σ_m exp(point_m · query) point_m, up to a factor for each query that keeps it from overflowing."""
    scores = points @ queries
    blocks = jnp.split(jax.lax.stop_gradient(scores), math.gcd(len(points), 16))
    highest = cpu_barrier(reduce(jnp.maximum, blocks)).max(axis=0)  # on a CPU, quicker than `max` alone
    return points.T @ jnp.exp(scores - highest)


ATTENTIONS = {"weighted": SetTransformer, "published": PublishedSetTransformer}
