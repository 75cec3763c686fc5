"""Judging policies on validation episodes: true ones, on which no result is ever reported.

Every policy meets the same noise (common random numbers), so differences are measured episode by episode.
"""

import numpy as np
from jaxtyping import Array, Float

from p3o_lite.agent import PolicyAgent
from p3o_lite.evaluation import BATCH, returns_of, standard_error
from p3o_lite.pomdp import POMDP

Returns = Float[np.ndarray | Array, " episodes"]

SEED = 2**32 - 1
WORK = 2**24  # particle steps in one validation
RELATIVE_TOLERANCE = 0.005


def episodes(problem: POMDP, particles: int) -> int:
    return BATCH * min(max(round(WORK / (BATCH * particles * problem.horizon)), 2), 32)


def returns(problem: POMDP, agent: PolicyAgent, like: Returns) -> Returns:
    return returns_of(problem, agent, len(like), SEED)[0].astype(like.dtype)


def gain(newer: Returns, older: Returns) -> tuple[float, float]:
    """The mean gain, and its standard error."""
    gains = np.asarray(newer, float) - np.asarray(older, float)
    return float(gains.mean()), standard_error(gains)


def tolerance(best: Returns, floor: float) -> float:
    """A gain too small to matter: beside the return, and beside all that training has added to it."""
    mean = float(np.asarray(best, float).mean())
    return RELATIVE_TOLERANCE * min(abs(mean), abs(mean - floor))
