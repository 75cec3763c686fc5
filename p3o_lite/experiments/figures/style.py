"""What the figures share: a colour for each method, bands over seeds, and the footnote."""

import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from p3o_lite.experiments.catalogue import BELIEF, CERTAIN, HISTORY, LINEAR, PLUS, ZERO
from p3o_lite.experiments.results import Line, describe

STYLE = {
    **sns.axes_style("ticks"),
    **sns.plotting_context("paper", font_scale=1.05),
    "font.family": "DejaVu Sans",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "pdf.fonttype": 42,
}

# The tutorial's colours, from Okabe and Ito, and three of Tol's for the rivals.
P3O, REINFORCE, OBVIOUS, EXACT = "#0072B2", "#E69F00", "#D55E00", "black"
Look = dict[str, Any]
LOOKS: dict[str, Look] = {
    LINEAR: dict(color=P3O, marker="o"),
    HISTORY: dict(color=P3O, marker="o"),
    BELIEF: dict(color=P3O, marker="o", markerfacecolor="white", linestyle="--"),
    PLUS: dict(color="#009E73", marker="s"),
    "SLAC": dict(color="#882255", marker="^"),
    "DVRL": dict(color="#332288", marker="D"),
    "DualSMC": dict(color="#999933", marker="v"),
    ZERO: dict(color="#777777", linestyle=":"),
    CERTAIN: dict(color=OBVIOUS, linestyle="-."),
}
BANDS = "Bands: one standard error over seeds."


class Drawing(NamedTuple):
    figure: Figure
    lines: list[Line]  # all that it should show
    remarks: str = BANDS


def shades(count: int) -> list[Look]:
    """P3O's blue, from light to dark, for a setting that grows."""
    colours = sns.blend_palette(["#9CCBEA", P3O, "#06263D"], count)
    return [dict(color=colour, marker=marker) for colour, marker in zip(colours, "v^os", strict=False)]


def band(
    ax: Axes, table: pd.DataFrame, x: str, y: str, label: str | None, look: Look, every: int = 1
) -> None:
    """The mean of y over the seeds at each x. A line with no data keeps its place in the legend."""
    marks = dict(markersize=4, markevery=every, markeredgecolor=look["color"])
    if table.empty:
        ax.plot([], [], label=label, **marks | look)
    else:
        sns.lineplot(table, x=x, y=y, errorbar="se", ax=ax, label=label, legend=False, **marks | look)


def learning_curve(ax: Axes, line: Line, x: str, label: str, look: Look) -> None:
    """Seeds spend different times on an iteration, so a point is placed at their mean."""
    curves = line.curves.assign(spent=line.curves.groupby("iteration")[x].transform("mean"))
    band(ax, curves, "spent", "return_mean", label, look, every=3)


def return_axis(ax: Axes) -> None:
    """Returns are negative and span decades, so the scale is logarithmic in the cost."""
    if say_if_empty(ax):
        return
    ax.set_yscale("function", functions=(lambda y: -np.log(np.maximum(-y, 1e-9)), lambda y: -np.exp(-y)))
    worst, best = -ax.dataLim.y0, -ax.dataLim.y1
    margin = max(worst / best, 1.5) ** 0.05
    steps = (1, 3) if worst > 100 * best else (1, 2, 5) if worst > 8 * best else (1, 1.5, 2, 3, 5, 7)
    ticks = [-step * 10.0**power for power in range(-2, 9) for step in steps]
    ax.set(yticks=ticks, ylim=(-worst * margin, -best / margin))
    if worst < 2 * best:
        ax.yaxis.set_major_locator(MaxNLocator(5))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}".replace("-", "\N{MINUS SIGN}")))


def say_if_empty(ax: Axes, what: str = "no runs") -> bool:
    empty = not any(np.size(line.get_xdata()) for line in ax.lines)
    if empty:
        ax.text(0.5, 0.5, what, ha="center", color="0.4", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    return empty


def shared_legend(figure: Figure, axes: Iterable[Axes]) -> None:
    entries = {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=len(entries), columnspacing=1.3
        )


def sign(drawing: Drawing, profile: str) -> str:
    """Write the profile, the seeds and what is missing under the figure, which grows to make room."""
    note = f"{describe(profile, drawing.lines)} {drawing.remarks}"
    width, height = drawing.figure.get_size_inches()
    rows = textwrap.wrap(note, int(15.5 * width))
    drawing.figure.set_size_inches(width, height + 0.14 * len(rows))
    drawing.figure.supxlabel("\n".join(rows), x=0.005, ha="left", size=8, color="0.3", parse_math=False)
    return note
