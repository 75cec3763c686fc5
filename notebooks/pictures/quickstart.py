"""Pictures for the quickstart. Each is also saved under `build/quickstart/`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pictures import BLUE, EXACT, GREY, OBVIOUS, ORANGE, P3O_PLUS, PURPLE, YELLOW
from pictures.acting import room

FOLDER = Path(__file__).parents[2] / "build" / "quickstart"


def learning_curve(curve: pd.DataFrame, never_looks: float) -> None:
    figure, ax = plt.subplots()
    mean, margin = curve["return_mean"], 2 * curve["return_stderr"]
    ax.plot(curve["iteration"], mean, ".-", color=P3O_PLUS, label="p3o-plus, ± 2 standard errors")
    ax.fill_between(curve["iteration"], mean - margin, mean + margin, color=P3O_PLUS, alpha=0.2, lw=0)
    ax.axhline(never_looks, color=OBVIOUS, linestyle="--", label="never looks for the light")
    ax.set(xlabel="iteration", ylabel="true return", ylim=(max(mean.min() - 2, -30), 0))
    ax.legend(loc="lower right")
    _show(figure, "learning_curve.png")


def detour(paths: np.ndarray, clouds: np.ndarray, weights: np.ndarray) -> None:
    """`clouds[e, t]`, with `weights[e, t]`, predicts the position `paths[e, t + 1]`."""
    figure, (ax, side) = plt.subplots(1, 2, figsize=(9.5, 4.6), width_ratios=(3, 2))
    room(ax)
    ax.plot(*paths[1:].T, color=GREY, linewidth=0.6, alpha=0.6)
    turn, horizon = int(paths[0, :, 0].argmax()), clouds.shape[1]
    moments = (1, min(turn + 2, horizon - 2), (turn + horizon) // 2 + 1, horizon)
    random = np.random.default_rng(0)
    for t, colour in zip(moments, (ORANGE, BLUE, PURPLE, P3O_PLUS), strict=True):
        shown = random.choice(clouds[0, t - 1], 300, p=weights[0, t - 1] / weights[0, t - 1].sum(dtype=float))
        ax.plot(*shown.T, ".", color=colour, markersize=4, markeredgewidth=0, label=f"belief at $t$ = {t}")
    ax.plot(*paths[0].T, color=EXACT, label="the true path")
    ax.plot(0, 0, "*", color=YELLOW, markeredgecolor=EXACT, markersize=12, label="the goal")
    ax.set_title("First to the light, then to the goal")
    figure.legend(loc="outside lower center", ncols=6, markerscale=1.6, columnspacing=1, handletextpad=0.3)

    mean = np.einsum("etp,etpx->etx", weights, clouds)
    spread = np.sqrt(np.einsum("etp,etpx->et", weights, (clouds - mean[:, :, None]) ** 2))
    times = np.arange(1, horizon + 1)
    side.plot(times, spread[1:].T, color=GREY, linewidth=0.6, alpha=0.6)
    side.plot(times, spread[0], color=EXACT)
    side.set(xlabel="time step $t$", ylabel="spread of the believed position", ylim=0)
    side.set_title("The belief shrinks at the light")
    _show(figure, "detour.png")


def _show(figure: Figure, name: str) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / name, dpi=110)
    plt.show()
