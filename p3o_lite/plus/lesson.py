"""What one twisted sweep teaches, edge by edge, and the clipped objective that the policy learns it by."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from p3o_lite.feynman_kac import Trace
from p3o_lite.plus import tree
from p3o_lite.plus.running import reciprocal, size
from p3o_lite.plus.tree import Edges
from p3o_lite.policies import Draw, Params, Percept, Policy
from p3o_lite.pomdp import Scalar

CRITIC_PATIENCE = 0.9


class Lesson(NamedTuple):
    """Its leading axes are (T, N), or one axis for a minibatch of edges."""

    percepts: Percept  # what the policy saw
    draws: Draw  # what it did
    credit: Edges  # how much it should do that again, in unit size
    summaries: Percept  # what the critic saw
    targets: Edges  # what it should have guessed
    surprises: Edges
    ancestors: tree.Ancestors


def read_lesson(trace: Trace, credit: Edges) -> Lesson:
    nodes, ancestors = trace.nodes, trace.ancestors
    percepts, summaries, values = tree.parents((nodes.history.percept, nodes.summary, nodes.value), ancestors)
    surprises = _centred(nodes.surprise[1:])
    targets = _centred(values + tree.surprises_ahead(surprises, ancestors, CRITIC_PATIENCE))
    credit = credit * reciprocal(size(credit))
    return Lesson(percepts, nodes.history.draw[1:], credit, summaries, targets, surprises, ancestors)


def flattened(lesson: Lesson) -> Lesson:
    """All edges along one axis."""
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), lesson)


def log_probs(policy: Policy, params: Params, lesson: Lesson) -> Edges:
    """log π of each edge. A recurrent policy needs the whole tree; the others take flattened edges."""
    if policy.recurrent:
        return tree.edge_log_probs(policy, params, lesson.percepts, lesson.draws, lesson.ancestors)
    one = jax.vmap(lambda percept, draw: policy.decide(params, (), percept)[1].log_prob(draw))
    return one(lesson.percepts, lesson.draws)


def clipped_gain(params: Params, policy: Policy, lesson: Lesson, old_log_probs: Edges, clip: float) -> Scalar:
    """PPO's objective (Schulman et al. 2017): an edge stops pulling once its probability has moved enough."""
    ratio = jnp.exp(log_probs(policy, params, lesson) - old_log_probs)
    return jnp.mean(jnp.minimum(ratio * lesson.credit, jnp.clip(ratio, 1 - clip, 1 + clip) * lesson.credit))


def _centred(values: Edges) -> Edges:
    return values - values.mean(axis=1, keepdims=True)
