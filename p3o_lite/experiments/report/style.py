"""What the figures share: a colour for each method, bands over seeds, and axes."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from p3o_lite.experiments.protocol.catalogue import (
    BELIEF,
    CERTAIN,
    HISTORY,
    LINEAR,
    OPEN_LOOP,
    PLUS,
    WIDE,
    ZERO,
)
from p3o_lite.experiments.report import Line
from p3o_lite.experiments.report.statistics import median_interval

STYLE = {
    **sns.axes_style("ticks"),
    **sns.plotting_context("paper", font_scale=1.15),
    "font.family": "DejaVu Sans",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "pdf.fonttype": 42,
}

# The tutorial's colours, from Okabe and Ito, and three of Tol's for the baselines.
P3O, REINFORCE, OBVIOUS, EXACT = "#0072B2", "#E69F00", "#D55E00", "black"
Look = dict[str, Any]
LOOKS: dict[str, Look] = {
    LINEAR: dict(color=P3O, marker="o"),
    HISTORY: dict(color=P3O, marker="o", zorder=4),
    BELIEF: dict(color=P3O, marker="o", markerfacecolor="white", linestyle="--", zorder=3),
    PLUS: dict(color="#009E73", marker="s"),
    "SLAC": dict(color="#882255", marker="^"),
    "DVRL": dict(color="#332288", marker="D"),
    "DualSMC": dict(color="#999933", marker="v"),
    ZERO: dict(color="#777777", linestyle=":"),
    OPEN_LOOP: dict(color="#777777", linestyle="--"),
    CERTAIN: dict(color=OBVIOUS, linestyle="-."),
}
LOOKS |= {wide: LOOKS[label] | dict(markerfacecolor="white", linestyle="--") for label, wide in WIDE.items()}
WIDTH = 6.4  # of a figure, in inches. With a wider one, a phone makes the labels too small to read
BEST: Look = dict(color=EXACT, linestyle="--")
BEST_KNOWN = "best known"
BANDS = "Lines are medians over seeds, and bands their 95% bootstrap intervals."
ONE_TWO_FIVE = partial(LogLocator, subs=(1, 2, 5))


class Drawing(NamedTuple):
    figure: Figure
    lines: list[Line]  # all that it should show
    remarks: str


def panels(rows: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    figure = Figure((WIDTH, height), layout="constrained")
    return figure, list(np.ravel(figure.subplots(rows, columns)))


def shades(count: int) -> list[Look]:
    """P3O's blue, from light to dark, for a setting that grows. A lighter line is dashed, and lies on top."""
    colours = sns.blend_palette(["#3DA5E8", "#0B5FA5", "#041A2B"], count)
    dashes = [(0, (1, 1)), (0, (4, 1.5)), (0, (6, 1, 1, 1))][: count - 1]
    return [
        dict(color=colour, marker=marker, linestyle=line, lw=1.6, zorder=3 - k / count)
        for k, (colour, marker, line) in enumerate(zip(colours, "v^os", [*dashes, "-"], strict=False))
    ]


def band(
    ax: Axes, table: pd.DataFrame, x: str, y: str, label: str | None, look: Look, every: int = 1
) -> None:
    """The median of y over the seeds at each x. A line with no data keeps its place in the legend."""
    rows = [(at, *median_interval(values.to_numpy())) for at, values in table.groupby(x)[y]]
    at, median, low, high = np.array(rows, float).reshape(-1, 4).T
    ax.plot(at, median, label=label, markersize=4, markevery=every, **look)
    ax.fill_between(at, low, high, color=look["color"], alpha=0.12, lw=0)


def learning_curve(ax: Axes, line: Line, x: str, label: str, look: Look) -> None:
    curves = line.curves[line.curves[x] > 0] if ax.get_xscale() == "log" else line.curves
    band(ax, curves, x, "return_mean", label, look, every=max(curves["iteration"].nunique() // 7, 1))


def reference(ax: Axes, line: Line) -> None:
    """A fixed agent's median return, across the panel."""
    if line.seeds:
        ax.axhline(np.median(line.returns), label=line.job.label, lw=1.2, **LOOKS[line.job.label])


def budget_axis(ax: Axes, end: float | None) -> None:
    ax.set_xlim(0, end or max(ax.dataLim.x1, 1))
    ax.xaxis.set(major_locator=MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]), major_formatter=EngFormatter(sep=""))


def frame(ax: Axes, end: float | None, ylim: tuple[float, float]) -> None:
    """Axes with the paper's ranges. They grow, and say so, where much of a line would be hidden."""
    if say_if_empty(ax):
        return
    if ax.get_xscale() == "linear":
        budget_axis(ax, end)
    drawn = [np.asarray(line.get_xydata()) for line in ax.lines]
    shown = [own[: np.searchsorted(own[:, 0], end or np.inf) + 1, 1] for own in drawn if len(own)]
    low, high = min(np.quantile(own, 0.25, method="higher") for own in shown), max(map(max, shown))
    if low < ylim[0] or high > ylim[1]:
        margin = 0.2 * (max(high, ylim[1]) - min(low, ylim[0]))
        ylim = low - margin if low < ylim[0] else ylim[0], high + margin / 2 if high > ylim[1] else ylim[1]
        ax.text(
            0.02, 0.99, "wider axis than the paper's", size=9, color="0.4", va="top", transform=ax.transAxes
        )
    ax.set_ylim(*ylim)


def return_axis(ax: Axes, lowest: float = -np.inf) -> None:
    """Returns are negative and span decades, so the scale is logarithmic in the cost."""
    if say_if_empty(ax):
        return
    ax.set_yscale("function", functions=(lambda y: -np.log(np.maximum(-y, 1e-9)), lambda y: -np.exp(-y)))
    worst, best = -max(ax.dataLim.y0, min(lowest, 2 * ax.dataLim.y1)), -ax.dataLim.y1
    margin = max(worst / best, 1.5) ** 0.05
    steps = (1, 3) if worst > 100 * best else (1, 2, 5) if worst > 8 * best else (1, 1.5, 2, 3, 5, 7)
    ticks = [-step * 10.0**power for power in range(-2, 9) for step in steps]
    ax.set(yticks=ticks, ylim=(-worst * margin, -best / margin))
    if worst < 3 * best:
        ax.yaxis.set_major_locator(MaxNLocator(7))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}".replace("-", "\N{MINUS SIGN}")))


def say_if_empty(ax: Axes) -> bool:
    empty = not any(np.size(line.get_xdata()) for line in ax.lines)
    if empty:
        ax.text(0.5, 0.5, "no runs", ha="center", color="0.4", transform=ax.transAxes)
        ax.set(xscale="linear", xticks=[], yticks=[])  # a logarithmic axis cannot be empty
    return empty


def legend_above(ax: Axes, title: str, columns: int) -> None:
    """Between the panel and its title, where it hides no band."""
    handles, _ = ax.get_legend_handles_labels()
    spacing: Look = dict(borderaxespad=0.1, columnspacing=1, handletextpad=0.4, labelspacing=0.3)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, fontsize=10, **spacing)
    ax.set_title(title, pad=10 + 13.5 * -(-len(handles) // columns), weight="bold")


def shared_legend(figure: Figure, axes: Iterable[Axes], columns: int = 3) -> None:
    pairs = [pair for ax in axes for pair in zip(*ax.get_legend_handles_labels(), strict=True)]
    pairs.sort(key=lambda pair: pair[1] in (ZERO, OPEN_LOOP, CERTAIN, BEST_KNOWN))  # references come last
    if entries := {label: handle for handle, label in pairs}:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, columnspacing=1)
