"""One twisted sweep as a batch of edges, and the clipped objective by which the policy learns from it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from p3o_lite.plus import tree
from p3o_lite.plus.running import reciprocal, rms
from p3o_lite.plus.selection import Tree
from p3o_lite.plus.tree import Edges
from p3o_lite.policies import Percept
from p3o_lite.pomdp import Scalar
from p3o_lite.protocols import Draw, Params, Policy

CRITIC_LAMBDA = 0.9
WORST = 30  # how far below the usual a TD error may count, in units of how far above it they go


class Batch(NamedTuple):
    """Its leading axes are (T, N), or one axis for a minibatch of edges."""

    percepts: Percept  # what the policy saw
    draws: Draw  # what it did
    advantages: Edges  # how much it should do that again, in unit size
    summaries: Percept  # what the critic saw
    targets: Edges  # what it should have estimated
    td_errors: Edges
    ancestors: tree.Ancestors


def read_batch(sweep: Tree, curiosity: float | Scalar, lam: float) -> Batch:
    """An advantage is the edge's GAE, plus `curiosity` times how much rarer its descendants have become."""
    nodes, ancestors = sweep.nodes, sweep.ancestors
    percepts, summaries, values = tree.parents((nodes.history.percept, nodes.summary, nodes.value), ancestors)

    def credit(gains: Edges) -> Edges:
        return _unit(_centred(tree.lambda_errors(_centred(gains), ancestors, lam)))

    advantages = _unit(credit(nodes.td_error[1:]) + curiosity * credit(rarity_gains(sweep)))
    td_errors = _centred(winsorised(nodes.td_error[1:]))
    targets = _centred(values + tree.lambda_errors(td_errors, ancestors, CRITIC_LAMBDA))
    return Batch(percepts, nodes.history.draw[1:], advantages, summaries, targets, td_errors, ancestors)


def rarity_gains(sweep: Tree) -> Edges:
    """The log rarity of each edge's child, less that of its parent. The last step gains nothing."""
    logs = jnp.log(sweep.rarities)
    return jnp.pad(logs[1:] - tree.parents(logs, sweep.ancestors[:-1]), [(0, 1), (0, 0)])


def winsorised(td_errors: Edges) -> Edges:
    """With the very worst pulled in, or one huge fine would set the scale and drown all other rewards.

    Only the critic and the measured spread see this. The weights and the advantages get the whole fine.
    """
    some = td_errors[:, :: max(td_errors.shape[1] // 24, 1)]  # sorting is slow
    td_errors = td_errors - jnp.median(some, axis=1, keepdims=True)
    upside = rms(jnp.maximum(td_errors, 0))
    return jnp.where(upside > 0, jnp.maximum(td_errors, -WORST * upside), td_errors)


def flattened(batch: Batch) -> Batch:
    """All edges along one axis."""
    return jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2), batch)


def log_probs(policy: Policy, params: Params, batch: Batch) -> Edges:
    """log π of each edge. A recurrent policy needs the whole tree; the others take flattened edges."""
    if policy.recurrent:
        return tree.edge_log_probs(policy, params, batch.percepts, batch.draws, batch.ancestors)
    one = jax.vmap(lambda percept, draw: policy.decide(params, (), percept)[1].log_prob(draw))
    return one(batch.percepts, batch.draws)


def clipped_objective(
    params: Params, policy: Policy, batch: Batch, old_log_probs: Edges, clip: float
) -> Scalar:
    """PPO's objective (Schulman et al. 2017): an edge stops pulling once its probability has moved enough."""
    ratio = jnp.exp(log_probs(policy, params, batch) - old_log_probs)
    return jnp.mean(
        jnp.minimum(ratio * batch.advantages, jnp.clip(ratio, 1 - clip, 1 + clip) * batch.advantages)
    )


def _unit(values: Edges) -> Edges:
    return values * reciprocal(rms(values))


def _centred(values: Edges) -> Edges:
    return values - values.mean(axis=1, keepdims=True)
