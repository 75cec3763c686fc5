"""What a data folder holds of each experiment, and what it lacks."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from p3o_lite.errors import UsageError, require_choice
from p3o_lite.experiments import store
from p3o_lite.experiments.catalogue import BEST_ELSEWHERE, EXPERIMENTS, SEEDS
from p3o_lite.experiments.job import Job, as_text
from p3o_lite.experiments.tables import MEASUREMENTS
from p3o_lite.profiles import PROFILES

BySeed = Float[np.ndarray, " seeds"]


@dataclass(frozen=True)
class Line:
    """The runs that differ only in their seed: one line of a figure. Every table has a column `seed`."""

    job: Job  # as the catalogue has it today
    runs: pd.DataFrame
    curves: pd.DataFrame
    variance: pd.DataFrame
    beliefs: pd.DataFrame
    failed: frozenset[int]

    def __str__(self) -> str:
        return f"{self.job.problem}, {self.job.label}"

    @property
    def seeds(self) -> set[int]:
        return set(self.runs["seed"])

    @property
    def returns(self) -> BySeed:
        """Each seed's final score."""
        return self.runs["return_mean"].to_numpy()

    @property
    def settings(self) -> str:
        """Those that the runs were made with."""
        return self.runs["settings"].iloc[0] if self.seeds else as_text(self.job.settings)

    @property
    def outdated(self) -> bool:
        return self.settings != as_text(self.job.settings)


@dataclass(frozen=True)
class Results:
    """One experiment, on one profile."""

    folder: Path
    experiment: str
    profile: str
    panels: dict[str, list[Line]]

    @property
    def lines(self) -> list[Line]:
        return list({str(line): line for lines in self.panels.values() for line in lines}.values())

    def line(self, problem: str, label: str) -> Line:
        return next(line for line in self.lines if (line.job.problem, line.job.label) == (problem, label))

    def best_known(self, problem: str) -> float:
        """The best return from elsewhere, or our best mean over seeds if that is higher."""
        ours = [line.returns.mean() for line in self.lines if line.job.problem == problem and line.seeds]
        return float(max([BEST_ELSEWHERE[problem], *ours]))


def read_results(folder: str | PathLike, profile: str | None = None) -> dict[str, Results]:
    """Each experiment. By default on the profile that has most of its lines, and of those the largest."""
    folder = Path(folder).expanduser()
    if profile is not None:
        require_choice("profile", profile, PROFILES)
    tables = store.read_folder(folder)
    if not (folder / "runs.csv").exists() and tables["failures"].empty:
        raise UsageError(f"{folder} holds no results: there is no runs.csv in it. `p3o sweep` makes them.")
    present = {*tables["runs"]["profile"], *tables["failures"]["profile"]}
    profiles = (
        [profile] if profile else [name for name in reversed(PROFILES) if name in present] or ["laptop"]
    )
    return {
        name: max((_results(folder, tables, name, profile) for profile in profiles), key=_fullness)
        for name in EXPERIMENTS
    }


def describe(profile: str, lines: list[Line]) -> str:
    """In words: the profile, how many seeds there are, and each run that is missing."""
    counts = sorted({len(line.seeds) for line in lines})
    if counts == [0]:
        sentences = [f"Profile: {profile}. Missing: every run."]
    else:
        span = str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
        sentences = [f"Profile: {profile}. Seeds: {span} of {SEEDS[profile]}.", *_missing(profile, lines)]
    if failed := [f"{line}, {_seeds(line.failed)}" for line in lines if line.failed]:
        sentences.append(f"Failed: {_some(failed)}.")
    if outdated := [str(line) for line in lines if line.outdated]:
        sentences.append(f"Made with other settings than this version's: {_some(outdated)}.")
    return " ".join(sentences)


def _missing(profile: str, lines: list[Line]) -> list[str]:
    lacking = {str(line): frozenset(range(SEEDS[profile])) - line.seeds for line in lines}
    of_all = frozenset.intersection(*lacking.values())
    sentences = [f"Missing: {_seeds(of_all)} of every line."] if of_all else []
    for seeds in sorted({seeds - of_all for seeds in lacking.values()} - {frozenset()}, key=sorted):
        names = [name for name, own in lacking.items() if own - of_all == seeds]
        sentences.append(f"Missing: {_seeds(seeds)} of {_some(names)}.")
    return sentences


def _seeds(seeds: frozenset[int]) -> str:
    return f"seed{'s' * (len(seeds) > 1)} {', '.join(map(str, sorted(seeds)))}"


def _some(names: list[str], most: int = 12) -> str:
    return "; ".join(names[:most]) + (f"; and {len(names) - most} more" if len(names) > most else "")


def _fullness(results: Results) -> tuple[int, int]:
    return sum(bool(line.seeds) for line in results.lines), sum(bool(line.failed) for line in results.lines)


def _results(folder: Path, tables: store.Tables, experiment: str, profile: str) -> Results:
    panels = {title: [_line(tables, job) for job in jobs] for title, jobs in EXPERIMENTS[experiment](profile)}
    return Results(folder, experiment, profile, panels)


def _line(tables: store.Tables, job: Job) -> Line:
    """Runs with today's settings, or else the most runs that share other ones. They are never mixed."""
    runs, failures = (_of_job(tables[name], job) for name in ("runs", "failures"))
    settings = as_text(job.settings)
    if len(runs) and settings not in set(runs["settings"]):
        settings = runs["settings"].mode()[0]
    runs = runs[runs["settings"] == settings].drop_duplicates("seed").sort_values("seed")
    measured = {
        name: runs[["run", "seed"]].merge(tables[name].drop(columns="seed", errors="ignore"), on="run")
        for name in MEASUREMENTS
    }
    return Line(job, runs, **measured, failed=frozenset(failures["seed"]) - set(runs["seed"]))


def _of_job(table: pd.DataFrame, job: Job) -> pd.DataFrame:
    names = ["problem", "label", "algorithm", "profile"]
    return table[(table[names] == [getattr(job, name) for name in names]).all(axis=1)]
