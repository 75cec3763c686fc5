"""One run of an experiment, as data: what to do, and what came of it."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

from p3o_lite.algorithms.learner import Settings

Row = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """Everything that decides a run's result. `settings` is complete: it leaves nothing to a default.

    `algorithm` is one of `train`'s, or one of the fixed agents or the measurement in `measure.py`.
    `label` names the run's line in a figure.
    """

    problem: str
    label: str
    algorithm: str
    profile: str
    settings: Settings
    seed: int = 0
    timed: bool = False  # its wall time is plotted, so it compiles from nothing
    followed: bool = False  # its agent's paths and beliefs are measured
    kept: bool = False  # its agent is saved

    def __str__(self) -> str:
        return f"{self.problem}, {self.label}, seed {self.seed}"

    @property
    def for_training(self) -> Settings:
        return {name: value for name, value in self.settings.items() if name != "scoring_episodes"}

    @property
    def identity(self) -> Row:
        """The cells of `runs.csv` that must all match for this run to count as done."""
        names = ("problem", "label", "algorithm", "profile", "seed")
        return {name: getattr(self, name) for name in names} | {"settings": as_text(self.settings)}

    @property
    def name(self) -> str:
        """The key that joins the tables."""
        digest = hashlib.sha256(repr(self.identity).encode()).hexdigest()[:8]
        return f"{self.problem}_{self.algorithm}_seed{self.seed}_{digest}"


class Outcome(NamedTuple):
    """All that a finished run sends back. The worker keeps nothing, so it needs no shared disk."""

    summary: Row  # further cells for `runs.csv`
    tables: dict[str, list[Row]]
    agent: dict[str, bytes]  # the files that `load` needs, if the agent is kept


class Failure(NamedTuple):
    reason: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(" ".join(f"{type(error).__name__}: {error}".split())[:400])


def as_text(settings: Settings) -> str:
    """`depth=1 eta=0.3 ...`: one cell of text, which a spreadsheet will not round."""
    return " ".join(f"{name}={value}" for name, value in sorted(settings.items()))


def from_text(text: str) -> dict[str, str]:
    return dict(pair.partition("=")[::2] for pair in text.split())
