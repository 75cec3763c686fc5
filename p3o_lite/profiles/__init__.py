"""The algorithms by name, and the settings that each profile gives them."""

from collections.abc import Callable
from typing import NamedTuple

from p3o_lite.algorithms.learner import Learner, Settings
from p3o_lite.algorithms.p3o import P3O
from p3o_lite.algorithms.plus import P3OPlus
from p3o_lite.baselines.dualsmc import DualSMC
from p3o_lite.baselines.dvrl import DVRL
from p3o_lite.baselines.reinforce import Reinforce
from p3o_lite.baselines.slac import SLAC
from p3o_lite.errors import require_choice
from p3o_lite.pomdp import POMDP
from p3o_lite.profiles import plus, published, rivals

PROFILES = ("smoke", "laptop", "paper")


class Algorithm(NamedTuple):
    learner: type[Learner]
    defaults: Callable[[str, POMDP, Settings], Settings]  # of the profile, problem and user's choices


ALGORITHMS = {
    "p3o": Algorithm(P3O, published.p3o),
    "p3o-plus": Algorithm(P3OPlus, plus.p3o_plus),
    "reinforce": Algorithm(Reinforce, rivals.reinforce),
    "slac": Algorithm(SLAC, rivals.slac),
    "dvrl": Algorithm(DVRL, rivals.dvrl),
    "dualsmc": Algorithm(DualSMC, rivals.dualsmc),
}
DEFAULT_ALGORITHM = "p3o-plus"


def make_learner(algorithm: str, profile: str, problem: POMDP, chosen: Settings) -> Learner:
    """The algorithm with the profile's settings for this problem, and the user's choices on top."""
    require_choice("algorithm", algorithm, ALGORITHMS)
    require_choice("profile", profile, PROFILES)
    learner, defaults = ALGORITHMS[algorithm]
    learner.from_settings(chosen)  # the defaults depend on these, so check them first
    return learner.from_settings(defaults(profile, problem, chosen) | chosen)
