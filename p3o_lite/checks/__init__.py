"""Finding mistakes in a user's model before they cost a training run."""

import warnings

from p3o_lite.algorithms.learner import Learner
from p3o_lite.checks.collapse import find_collapse
from p3o_lite.checks.shapes import require_sound_shapes
from p3o_lite.errors import BeliefWarning
from p3o_lite.pomdp import POMDP


def check_before_training(problem: POMDP, learner: Learner) -> None:
    require_sound_shapes(problem)
    if message := find_collapse(problem, learner.settings()["belief_particles"]):
        warnings.warn(message, BeliefWarning, stacklevel=3)
