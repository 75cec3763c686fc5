"""Sums over a sweep's whole family tree, with no paths drawn.

Edge (t, n) is the action a_t that led from node `ancestors[t, n]` at time t to node n at time t + 1.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from p3o_lite.feynman_kac import Particle
from p3o_lite.policies import Percept
from p3o_lite.pomdp import Scalar
from p3o_lite.protocols import Draw, Params, Policy
from p3o_lite.pytrees import take

Edges = Float[Array, "T particles"]
Ancestors = Int[Array, "T particles"]


def lambda_errors(td_errors: Edges, ancestors: Ancestors, lam: float | Scalar) -> Edges:
    """δ_{t+1} + λ δ_{t+2} + ..., averaged over each edge's descendants: the error of V_t in TD(λ). O(N T)."""

    def step(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        td_error, ancestors = inputs
        total = td_error + lam * later
        sums = jnp.zeros_like(total).at[ancestors].add(total)
        children = jnp.bincount(ancestors, length=len(total))
        return sums / jnp.maximum(children, 1), total

    return jax.lax.scan(step, jnp.zeros_like(td_errors[0]), (td_errors, ancestors), reverse=True)[1]


def parents(nodes: Particle, ancestors: Ancestors) -> Particle:
    """The node at which each edge starts."""
    return take(nodes, (jnp.arange(len(ancestors))[:, None], ancestors))


def edge_log_probs(
    policy: Policy, params: Params, percepts: Percept, draws: Draw, ancestors: Ancestors
) -> Edges:
    """log π of every edge's action, given its parent's percept. Each carry follows its own lineage."""

    def step(carries: Particle, edge: tuple[Percept, Draw, Array]) -> tuple[Particle, Array]:
        percepts, draws, ancestors = edge
        carries, distributions = jax.vmap(policy.decide, (None, 0, 0))(
            params, take(carries, ancestors), percepts
        )
        return carries, jax.vmap(lambda distribution, draw: distribution.log_prob(draw))(distributions, draws)

    fresh = jax.vmap(lambda _: policy.start())(ancestors[0])
    return jax.lax.scan(step, fresh, (percepts, draws, ancestors))[1]
