"""The gradient of `gradient.fisher_gradient`, sooner: a path that a minibatch holds twice is computed once.

Resampling makes paths coalesce, so many in a minibatch are copies. Compiled code needs fixed shapes, so the
distinct paths are taken in chunks of one size, and only the number of chunks varies.
"""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Int

from p3o_lite.gradient import action_log_probs
from p3o_lite.nested import History
from p3o_lite.p3o import Nodes
from p3o_lite.pomdp import Scalar
from p3o_lite.protocols import Params, Policy
from p3o_lite.pytrees import take

WHOLE_PATHS, SINGLE_STEPS = 16, 128  # in a chunk. With fewer, the matrix products are slow
PARTICLES = 4096  # in a chunk, if the policy sees each. With more, they overflow a CPU's cache


def coalesced_gradient(policy: Policy, params: Params, nodes: History, paths: Nodes) -> Params:
    """For traced paths, of which two that end in the same node are the same."""
    count, ends = len(paths), paths[:, -1]
    weights = nodes.percept.weights
    steps = SINGLE_STEPS if weights is None else max(PARTICLES // weights.shape[-1], 1)
    chunks = max(count // (steps if paths.shape[1] == 2 else WHOLE_PATHS), 1)
    size = -(-count // chunks)
    _, distinct, copies = jnp.unique(ends, return_index=True, return_counts=True, size=chunks * size)
    distinct, shares = distinct.reshape(chunks, size), copies.reshape(chunks, size) / count  # padded with 0

    def log_prob(params: Params, chunk: Int[Array, ""]) -> Scalar:
        return shares[chunk] @ action_log_probs(policy, params, take(nodes, paths[distinct[chunk]])).sum(
            axis=1
        )

    def add(chunk: Int[Array, ""], total: Params) -> Params:
        return optax.tree.add(total, jax.grad(log_prob)(params, chunk))

    return jax.lax.fori_loop(0, jnp.count_nonzero(shares[:, 0]), add, optax.tree.zeros_like(params))
