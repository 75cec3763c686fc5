"""What is made of the runs. `read_results` sorts a data folder's runs into the experiments' lines."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from p3o_lite.errors import UsageError, require_choice
from p3o_lite.experiments.protocol import Job, as_text, from_text
from p3o_lite.experiments.protocol.catalogue import EXPERIMENTS
from p3o_lite.experiments.sweep import store
from p3o_lite.training.profiles import PAPER, PROFILES

BySeed = Float[np.ndarray, " seeds"]


@dataclass(frozen=True)
class Line:
    """The runs that differ only in their seed: one line of a figure. Every table has a column `seed`."""

    job: Job  # as the catalogue has it today
    settings: str  # those that the runs were made with
    runs: pd.DataFrame
    tables: store.Tables = field(repr=False)  # the whole folder's

    def __str__(self) -> str:
        return f"{self.job.problem}, {self.job.label}"

    @property
    def seeds(self) -> set[int]:
        return set(self.runs["seed"])

    @property
    def returns(self) -> BySeed:
        """Each seed's final return."""
        return self.runs["return_mean"].to_numpy()

    @property
    def farthest(self) -> BySeed:
        """Each seed's largest x on its mean path. On light-dark, the light is at a large x."""
        return self.beliefs.groupby("seed")["x"].max().to_numpy()

    @property
    def failed(self) -> set[int]:
        return set(store.of_line(self.tables["failures"], self.job)["seed"]) - self.seeds

    @cached_property
    def curves(self) -> pd.DataFrame:
        return self._rows_of("curves")

    @cached_property
    def variance(self) -> pd.DataFrame:
        return self._rows_of("variance")

    @cached_property
    def beliefs(self) -> pd.DataFrame:
        return self._rows_of("beliefs")

    def _rows_of(self, name: str) -> pd.DataFrame:
        table = self.tables[name].drop(columns="seed", errors="ignore")  # a user may have added one
        return self.runs[["run", "seed"]].merge(table, on="run")


@dataclass(frozen=True)
class Results:
    """One experiment, on one profile."""

    folder: Path
    experiment: str
    profile: str
    panels: dict[str, list[Line]]
    best: dict[str, float]  # for each problem, the highest median return of any line in the folder

    @property
    def lines(self) -> list[Line]:
        return list({str(line): line for lines in self.panels.values() for line in lines}.values())

    def line(self, problem: str, label: str) -> Line:
        return next(line for line in self.lines if (line.job.problem, line.job.label) == (problem, label))

    def on(self, profile: str) -> "Results":
        """The same experiment, from the folder's runs of another profile."""
        return replace(self, profile=profile, panels=_panels(self.lines[0].tables, self.experiment, profile))


Experiments = dict[str, Results]  # by name


def read_results(folder: str | PathLike, profile: str | None = None, seeds: int = 1) -> Experiments:
    """Each experiment's results, by its name.

    Args:
        folder: A data folder.
        profile: Whose runs to take. By default, the one in which the fewest lines lack `seeds` seeds, and of
            those the largest.
        seeds: How many a line should have. A verdict needs five, and a figure one.
    """
    folder = Path(folder).expanduser()
    if profile is not None:
        require_choice("profile", profile, PROFILES)
    tables = store.read_folder(folder)
    if not (folder / "runs.csv").exists() and tables["failures"].empty:
        raise UsageError(f"{folder} holds no results: there is no runs.csv in it. `p3o sweep` makes them.")
    present = {*tables["runs"]["profile"], *tables["failures"]["profile"]}
    profiles = [profile] if profile else [name for name in PROFILES[::-1] if name in present] or ["laptop"]
    medians = tables["runs"].groupby(["problem", "label", "settings"])["return_mean"].median()
    best: dict = medians.groupby("problem").max().to_dict()

    def results(name: str, profile: str) -> Results:
        return Results(folder, name, profile, _panels(tables, name, profile), best)

    def lacking(results: Results) -> tuple[float, ...]:
        """The share of the lines that have too few seeds, and that have none. Fixed agents do not count."""
        lines = [line for line in results.lines if not line.job.fixed]
        least = [(len(line.seeds) < min(seeds, line.job.most_seeds), not line.seeds) for line in lines]
        return tuple(np.mean(least, axis=0))

    return {name: min((results(name, own) for own in profiles), key=lacking) for name in EXPERIMENTS}


def in_brief(lines: list[Line]) -> str:
    """Such as "laptop profile, 5 seeds". Fixed agents and lines without runs do not count."""
    lines = [line for line in lines if line.seeds and not line.job.fixed]
    if not lines:
        return "none"
    profiles = " and ".join(sorted({line.job.profile for line in lines}))
    fewest, most = min(counts := [len(line.seeds) for line in lines]), max(counts)
    seeds = f"{fewest} to {most} seeds" if fewest < most else "1 seed" if most == 1 else f"{most} seeds"
    return f"{profiles} profile, {seeds}"


def budget(lines: list[Line]) -> str:
    """Such as "6.3 to 32 times the paper's budget", in interactions. Empty if no line has a curve."""
    lines = [line for line in lines if len(line.curves)]
    if all(line.job.profile == "paper" for line in lines):
        return "the paper's budget" if lines else ""
    times = [line.curves["interactions"].max() / PAPER[line.job.problem][-1] for line in lines]
    ends = dict.fromkeys(f"{float(f'{end:.2g}'):g}" for end in (min(times), max(times)))
    return f"{' to '.join(ends)} times the paper's budget"


def used(lines: list[Line], setting: str) -> str:
    """The values that the lines' runs had, such as "48 or 64"."""
    return " or ".join(sorted({from_text(line.settings).get(setting, "") for line in lines} - {""}))


def describe(lines: list[Line]) -> str:
    """Which runs these are, and what is missing."""
    smaller = any(line.seeds and not line.job.fixed and line.job.profile != "paper" for line in lines)
    sentences = [f"Runs: {in_brief(lines)}" + (", not the paper's protocol." if smaller else ".")]
    for what, names in {
        "No runs": [str(line) for line in lines if not line.seeds],
        "Failed": [f"{line}, seed {seed}" for line in lines for seed in sorted(line.failed)],
    }.items():
        some = "; ".join(names[:4]) + f"; and {len(names) - 4} more" * (len(names) > 4)
        sentences += [f"{what}: {'every line' if names == list(map(str, lines)) else some}."] if names else []
    return " ".join(sentences)


def _panels(tables: store.Tables, experiment: str, profile: str) -> dict[str, list[Line]]:
    panels = EXPERIMENTS[experiment](profile).items()
    return {title: [_line(tables, job) for job in jobs] for title, jobs in panels}


def _line(tables: store.Tables, job: Job) -> Line:
    """The runs whose settings are nearest to today's, and of two such groups the larger. None are mixed."""
    runs, settings = store.of_line(tables["runs"], job), as_text(job.settings)
    if len(runs):
        runs = runs.assign(settings=[job.completed(text) for text in runs["settings"]])
        runs = runs.drop_duplicates(["settings", "seed"])
        counts = runs["settings"].value_counts()
        settings = min(map(str, counts.index), key=lambda text: len({*text.split()} ^ {*settings.split()}))
        runs = runs[runs["settings"] == settings].sort_values("seed")
    return Line(job, settings, runs, tables)
