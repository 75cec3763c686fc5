"""The files of a run, as training writes them."""

import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p3o_lite.errors import UsageError
from p3o_lite.runs import config as configs
from p3o_lite.runs.files import fill, named_arrays, read_arrays, write_arrays, write_atomically

WEIGHTS, CHECKPOINT, CURVE, PICTURE = "weights.npz", "checkpoint.npz", "curve.csv", "curve.png"

Row = dict[str, float]


class Checkpoint(NamedTuple):
    state: Any  # the learner's
    rows: list[Row]  # the learning curve so far


def open_folder(folder: Path, config: configs.Config, resume: bool) -> None:
    """Start a run in the folder, or make sure that the one in it is the one to resume."""
    if not any((folder / name).exists() for name in (configs.FILE, WEIGHTS, CHECKPOINT, CURVE, PICTURE)):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            write_atomically(folder / configs.FILE, (json.dumps(config, indent=2) + "\n").encode())
        except OSError as error:
            raise UsageError(f"Cannot write a run to {folder}: {error.strerror}.") from None
    elif not resume:
        raise UsageError(f"{folder} already holds a run. Choose another folder with --out, or add --resume.")
    elif differences := configs.differences(configs.read_config(folder), config):
        raise UsageError(f"Cannot resume {folder} with other settings: {'; '.join(differences)}.")


def save(folder: Path, checkpoint: Checkpoint) -> None:
    """The checkpoint goes first and holds the curve too, so the other files can always be made again."""
    rows = np.array(json.dumps(checkpoint.rows))
    write_arrays(folder / CHECKPOINT, named_arrays(checkpoint.state) | {"curve": rows})
    write_arrays(folder / WEIGHTS, named_arrays(checkpoint.state.params))
    write_atomically(folder / CURVE, pd.DataFrame(checkpoint.rows).to_csv(index=False).encode())


def restore(folder: Path, fresh_state: Any) -> Checkpoint:
    """The last checkpoint, or the fresh state if the run stopped before its first."""
    path = folder / CHECKPOINT
    if not path.exists():
        if (folder / WEIGHTS).exists():
            raise UsageError(f"Cannot resume {folder}: it has weights but no {CHECKPOINT}.")
        return Checkpoint(fresh_state, [])
    arrays = read_arrays(path)
    return Checkpoint(fill(fresh_state, arrays, path), json.loads(arrays["curve"].item()))


def draw_curve(folder: Path, curve: pd.DataFrame, title: str) -> None:
    from matplotlib.figure import Figure  # slow to import, and only needed at the end

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    mean, margin = curve["return_mean"], 2 * curve["return_stderr"]
    axes.plot(curve["iteration"], mean, marker=".", color="#0072B2")
    axes.fill_between(curve["iteration"], mean - margin, mean + margin, color="#0072B2", alpha=0.25, lw=0)
    axes.set(xlabel="iteration", ylabel="true return (± 2 standard errors)", title=title)
    axes.grid(alpha=0.3)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    write_atomically(folder / PICTURE, picture.getvalue())
