"""The belief policy: attention over the weighted particles themselves."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.belief import Belief
from p3o_lite.policies.kind import Kind
from p3o_lite.policies.networks import Code, Network, clock
from p3o_lite.policies.percepts import Percept, particle_features
from p3o_lite.pomdp import POMDP, Action, Observation, Scalar


class BeliefPolicy(Kind):
    stepwise = True

    def perceive(
        self, problem: POMDP, belief: Belief, observation: Observation, action: Action, time: Scalar
    ) -> Percept:
        return Percept(particle_features(problem, belief), time, belief.weights)

    def network(self, outputs: int) -> Network:
        return ATTENTIONS[self.attention](outputs, self.width)


class SetTransformer(Network):
    """Ours. One self-attention block over the particles (Lee et al. 2019), pooled by their weights. O(M²).

    Attention is weighted too, so neither the order of the particles nor splitting one in two matters.
    """

    def setup(self) -> None:
        super().setup()
        size = max(self.width // 2, 1)
        self.embed, self.query, self.key, self.value, self.mix = (nn.Dense(size) for _ in range(5))
        self.norms = [nn.LayerNorm() for _ in range(2)]

    def encode(self, percept: Percept) -> Code:
        assert percept.weights is not None
        tokens = self.embed(percept.values)
        scores = self.query(tokens) @ self.key(tokens).T / tokens.shape[-1] ** 0.5
        attention = nn.softmax(scores + jnp.log(percept.weights), axis=1)
        tokens = self.norms[0](tokens + attention @ self.value(tokens))
        tokens = self.norms[1](tokens + nn.relu(self.mix(tokens)))
        return jnp.append(percept.weights @ tokens, clock(percept))


class PublishedSetTransformer(Network):
    """The authors': eight heads of self-attention, two dense layers on each particle, and pooling. O(M²).

    Only the pooling sees the weights. Width 256 gives their sizes.
    """

    heads: int = 8

    def setup(self) -> None:
        super().setup()
        self.first, self.second, self.summary, self.merge = (nn.Dense(self.size) for _ in range(4))
        self.query, self.key, self.value = (nn.Dense(self.size) for _ in range(3))

    @property
    def size(self) -> int:
        return self.heads * max(self.width // 2 // self.heads, 1)

    def encode(self, percept: Percept) -> Code:
        assert percept.weights is not None
        tokens = nn.gelu(self.second(nn.gelu(self.attend(percept.values))))
        return jnp.append(self.summary(percept.weights @ tokens), clock(percept))

    def attend(self, particles: Float[Array, "belief features"]) -> Float[Array, "belief size"]:
        """Multi-head attention, `merge` and `first`.

        A particle has few features, and all but the softmax is affine in them. So the layers are applied
        to the few unit vectors, once for a whole batch, and not to every particle.
        """
        points = jnp.pad(particles, [(0, 0), (0, 1)], constant_values=1)  # the 1 carries the biases
        count = points.shape[1]

        def matrix(layer: nn.Dense) -> Float[Array, "count heads head"]:
            images = layer(jnp.eye(count, count - 1))  # of each unit vector, and last of zero
            return images.at[:-1].add(-images[-1]).reshape(count, self.heads, -1)

        query, key, value = matrix(self.query), matrix(self.key), matrix(self.value)
        affinity = jnp.einsum("fhd,ghd->fhg", query, key) / query.shape[-1] ** 0.5
        # A row for each key, and a column for each head and query: a CPU is quickest along long rows.
        scores = points @ jnp.einsum("fhg,mf->ghm", affinity, points).reshape(count, -1)
        sums = points.T @ jnp.exp(scores - jax.lax.stop_gradient(scores.max(axis=0)))
        attended = (sums / sums[-1]).reshape(-1, len(points)).T  # a softmax: the 1 gives its denominator
        by_head = jnp.einsum("fhd,hk->fhkd", value, jnp.eye(self.heads)).reshape(-1, self.size)
        offset = self.first(self.merge(jnp.zeros(self.size)))
        return attended @ (self.first(self.merge(by_head)) - offset) + offset


ATTENTIONS: dict[str, type[Network]] = {"weighted": SetTransformer, "published": PublishedSetTransformer}
