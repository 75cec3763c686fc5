"""A data folder: which runs it holds in full, and adding one to it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

import pandas as pd

from p3o_lite.errors import UsageError
from p3o_lite.experiments.job import Failure, Job, Outcome, Row
from p3o_lite.experiments.tables import FORMAT_VERSION, MEASUREMENTS, SCHEMAS, read_table, write_table
from p3o_lite.runs.files import write_atomically
from p3o_lite.runs.loading import load

Tables = dict[str, pd.DataFrame]


def read_folder(folder: Path) -> Tables:
    """Every table. `runs` keeps only the runs whose rows in the other tables are all there."""
    with _locked(folder):
        tables = {name: read_table(folder, name) for name in SCHEMAS}
    found, runs = pd.concat([tables[name]["run"] for name in MEASUREMENTS]).value_counts(), tables["runs"]
    scored = runs["return_mean"].notna() | (runs["algorithm"] == "variance")
    runs = runs[scored & (runs["run"].map(found).fillna(0) == runs["rows"])]
    # Replacing every point by a comma is one way to get decimal commas.
    texts = {name: [text.replace(",", ".") for text in runs[name]] for name in ("label", "settings")}
    return tables | {"runs": runs.assign(**texts)}


def agent_folder(folder: Path, run: str) -> Path:
    return folder / "agents" / run


def still_to_do(folder: Path, jobs: list[Job]) -> list[Job]:
    """The jobs for which the folder has no whole run with exactly their settings."""
    runs = {row["run"]: row for row in read_folder(folder)["runs"].to_dict("records")}
    return [
        job
        for job in jobs
        if not job.identity.items() <= runs.get(job.name, {}).items()
        or (job.kept and not _opens(agent_folder(folder, job.name)))
    ]


def prepare(folder: Path) -> None:
    """Find out that the folder cannot be written before a run is spent on it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise UsageError(f"Cannot write to {folder}: {error.strerror}.") from None


def record(folder: Path, job: Job, result: Outcome | Failure) -> None:
    """Add a run. Its row in `runs.csv` comes last, so a kill part way leaves it not done."""
    try:
        with _locked(folder):
            if isinstance(result, Failure):
                _replace_rows(folder, "failures", job, [job.identity | {"reason": result.reason}])
                return
            for name in ("runs", "failures"):
                _replace_rows(folder, name, job, [])
            for name, content in result.agent.items():
                agent_folder(folder, job.name).mkdir(parents=True, exist_ok=True)
                write_atomically(agent_folder(folder, job.name) / name, content)
            for name in MEASUREMENTS:
                _replace_rows(folder, name, job, result.tables.get(name, []))
            count = sum(len(rows) for rows in result.tables.values())
            _replace_rows(folder, "runs", job, [job.identity | result.summary | {"rows": count}])
    except OSError as error:
        raise UsageError(f"Cannot write to {folder}: {error.strerror}. Earlier runs are kept.") from None


def _replace_rows(folder: Path, name: str, job: Job, rows: list[Row]) -> None:
    table = read_table(folder, name)
    others = table[table["run"] != job.name]
    if not rows and len(others) == len(table):
        return
    new = [row | {"format_version": FORMAT_VERSION, "run": job.name} for row in rows]
    ours = [{column: row.get(column) for column in SCHEMAS[name].columns} for row in new]
    write_table(folder, name, pd.DataFrame([*others.to_dict("records"), *ours], columns=table.columns))


def _opens(agent: Path) -> bool:
    try:
        load(agent)
    except UsageError:
        return False
    return True


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Let two sweeps share a folder, where the system has locks. The lock ends with its process."""
    if sys.platform == "win32" or not os.access(folder, os.R_OK):
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network disks have none
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
