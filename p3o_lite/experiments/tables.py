"""The tidy tables of a data folder: their columns, and reading and writing one."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from p3o_lite.errors import UsageError
from p3o_lite.experiments.spreadsheet import read_cells, with_numbers
from p3o_lite.runs.files import write_atomically

FORMAT_VERSION = 1


class Schema(NamedTuple):
    key: list[str]  # the columns that tell one row from another
    columns: dict[str, type]
    optional: tuple[str, ...] = ()  # the columns whose cells may be empty


_RUN = {"format_version": int, "run": str}
_JOB = _RUN | dict(problem=str, label=str, algorithm=str, profile=str, seed=int)
_SCORE = dict(return_mean=float, return_stderr=float)
_MADE_BY = dict(commit=str, versions=str, hardware=str, device=str, cores=int, workers=int)

SCHEMAS = {
    "runs": Schema(
        ["run"],
        _JOB | _SCORE | dict(rows=int, settings=str, warning=str) | _MADE_BY,
        optional=(*_SCORE, "warning"),
    ),
    "curves": Schema(
        ["run", "iteration"],
        _RUN | dict(iteration=int, interactions=int, transitions=int, seconds=float, ess=float) | _SCORE,
        optional=("ess",),
    ),
    "variance": Schema(
        ["run", "estimator", "eta"],
        _RUN
        | {"estimator": str}
        | dict.fromkeys(("eta", "within", "between", "cosine", "size", "ancestors"), float),
    ),
    "beliefs": Schema(["run", "t"], _RUN | dict(t=int, x=float, y=float, eigenvalue=float)),
    "failures": Schema(["run"], _JOB | {"reason": str}),
}
MEASUREMENTS = ("curves", "variance", "beliefs")


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """The table, in the order of its key. It is empty if there is no file. Other columns stay as text."""
    path, (key, columns, optional) = folder / f"{name}.csv", SCHEMAS[name]
    if not path.exists():
        return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in columns.items()})
    try:
        cells = read_cells(path, columns)
    except UsageError:
        _require_known_format(read_cells(path, ["format_version"]), path)  # a later one has other columns
        raise
    _require_known_format(cells, path)
    for column in columns:
        if column not in optional and len(empty := cells.index[cells[column] == ""]):
            raise UsageError(f"{path}, line {empty[0]} has nothing in column {column!r}.")
    table = with_numbers(cells, {column: kind for column, kind in columns.items() if kind is not str}, path)
    table = table.drop_duplicates(list(columns))
    if len(clashes := table.index[table.duplicated(key)]):
        raise UsageError(f"{path}, line {clashes[0]} has the {' and '.join(key)} of another, different row.")
    others = [column for column in table if column not in columns]
    return table.sort_values(key, ignore_index=True)[[*columns, *others]]


def write_table(folder: Path, name: str, table: pd.DataFrame) -> None:
    """Six significant digits, which a spreadsheet gives back unchanged."""
    ordered = table.sort_values(SCHEMAS[name].key)
    text = ordered.to_csv(index=False, float_format="%.6g", lineterminator="\n")
    write_atomically(folder / f"{name}.csv", text.encode())


def _require_known_format(cells: pd.DataFrame, path: Path) -> None:
    found = pd.to_numeric(cells["format_version"], errors="coerce").max()
    if found > FORMAT_VERSION:
        raise UsageError(
            f"{path} has format {found:g}; this p3o-lite reads up to {FORMAT_VERSION}. Upgrade it."
        )
