"""The algorithms by name, and the settings that each profile gives them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from p3o_lite.algorithms.learner import Learner
from p3o_lite.algorithms.p3o import P3O
from p3o_lite.errors import require_choice
from p3o_lite.profiles import published

PROFILES = ("smoke", "laptop", "paper")

Settings = dict[str, Any]


class Algorithm(NamedTuple):
    learner: type[Learner]
    defaults: Callable[[str, str | None, Settings], Settings]  # of the profile, problem and user's choices


ALGORITHMS = {
    "p3o": Algorithm(P3O, published.p3o),
}
DEFAULT_ALGORITHM = "p3o"


def make_learner(algorithm: str, profile: str, problem_name: str | None, chosen: Settings) -> Learner:
    """The algorithm with the profile's settings for this problem, and the user's choices on top."""
    require_choice("algorithm", algorithm, ALGORITHMS)
    require_choice("profile", profile, PROFILES)
    learner, defaults = ALGORITHMS[algorithm]
    learner.from_settings(chosen)  # the defaults depend on these, so check them first
    return learner.from_settings(defaults(profile, problem_name, chosen) | chosen)
