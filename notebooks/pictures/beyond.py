"""Pictures for chapter 8."""

from pathlib import Path

import altair as alt
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Markdown, display
from matplotlib.axes import Axes

from p3o_lite.experiments.report import Line, describe, read_results
from pictures import DATA, EXACT, GREEN, GREY, ORANGE, P3O_PLUS, RED
from pictures.sliders import Slider, SliderFigure, figure


def corridor(cells: dict[float, np.ndarray], prize: int) -> SliderFigure:
    """For each novelty, the histories' cells after each step, shaped (T, N)."""
    rows = [(novelty, t + 1, cell) for novelty, own in cells.items() for (t, _), cell in np.ndenumerate(own)]
    table = pd.DataFrame(rows, columns=["novelty", "t", "cell"]).value_counts().reset_index(name="histories")
    steps = int(table["t"].max())
    y = alt.Y("cell", scale=alt.Scale(domain=[-steps, steps], nice=False))
    cloud = alt.Chart(table).mark_circle(color=P3O_PLUS, opacity=0.8)
    cloud = cloud.encode(
        x=alt.X("t", title="time step t", scale=alt.Scale(domain=[0, steps + 1], nice=False)),
        y=y,
        size=alt.Size("histories", scale=alt.Scale(domain=[0, 64], range=[4, 160]), legend=None),
    )
    line = alt.Chart(pd.DataFrame({"cell": [prize], "text": ["the prize"]})).encode(y=y)
    label = line.mark_text(align="left", x=4, dy=-7, color=ORANGE).encode(text="text")
    return figure(
        (cloud + line.mark_rule(color=ORANGE) + label).properties(
            height=260, title="A dot's area counts histories"
        ),
        sliders=[Slider("novelty", list(cells), "novelty")],
        alt="Histories in a corridor over time. With no novelty they stay near the start. With more, they "
        "spread to both ends, and some reach the prize.",
        stills=[{"novelty": 0}, {"novelty": 0.5}],
    )


def small_tree(ancestors: np.ndarray, on_edges: np.ndarray, title: str) -> None:
    """A family tree with a number on each edge, green if it is positive and red if not."""
    _, ax = plt.subplots(figsize=(4.5, 3))
    for (t, n), parent in np.ndenumerate(ancestors):
        colour = GREEN if on_edges[t, n] > 0 else RED
        frame = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour}
        text = f"{on_edges[t, n]:+g}".replace("-", "−")
        ax.text(t + 0.5, (parent + n) / 2, text, ha="center", va="center", bbox=frame)
        ax.plot([t, t + 1], [parent, n], "o-", color=colour, ms=14, mfc="0.94", mec=GREY)
    steps, count = ancestors.shape
    ax.set(xticks=range(steps + 1), yticks=[], xlim=(-0.2, steps + 0.2), ylim=(count - 0.5, -0.5))
    ax.set(xlabel="time step t", title=title)
    ax.spines["left"].set_visible(False)
    plt.show()


def weights_over_time(weights: dict[str, np.ndarray], names: list[str]) -> None:
    """A panel for each value estimate. Each array has a row for each time, and a column for each history."""
    whole, axes = plt.subplots(1, len(weights), figsize=(9, 3), sharey=True)
    looks = ((GREEN, "o-"), (GREY, "x--"), (RED, "s-"))
    for ax, (title, own) in zip(axes, weights.items(), strict=True):
        for name, weight, (colour, style) in zip(names, own.T, looks, strict=True):
            ax.plot(weight, style, color=colour, label=name)
        ax.set(title=title, xlabel="time step t", xticks=range(len(own)), ylim=(-0.04, 1.04))
    axes[0].set_ylabel("weight of the history")
    whole.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    plt.show()


def learning_curves(curves: dict[str, pd.DataFrame], best: float) -> None:
    whole, ax = plt.subplots()
    for (name, curve), colour in zip(curves.items(), (P3O_PLUS, GREY), strict=True):
        ax.plot(curve["iteration"], curve["return_mean"], "o-", ms=4, color=colour, label=name)
    ax.axhline(best, color=EXACT, linestyle="--", lw=1, label="the optimum")
    ax.set(xlabel="sweeps", ylabel="true return", xlim=0)
    whole.legend(loc="outside upper center", ncols=3)
    plt.show()


def ablation(folder: Path = DATA) -> None:
    """A panel for each comparison that has runs, under a line that says which runs are missing."""
    results = read_results(folder)["ablation"]
    panels = {title: lines for title, lines in results.panels.items() if any(line.seeds for line in lines)}
    if not panels:
        display(Markdown("The stored results hold no runs of the ablation. `p3o sweep ablation` makes them."))
        return
    display(Markdown(describe(results.lines)))
    rows = [len(lines) for lines in panels.values()]
    size = (7, 0.3 * sum(rows) + 0.6 * len(rows) + 0.3)
    _, axes = plt.subplots(len(rows), figsize=size, height_ratios=rows, squeeze=False)
    for ax, (title, lines) in zip(axes.flat, panels.items(), strict=True):
        _comparison(ax, lines)
        ax.set_title(title, loc="left", size=10, weight="bold")
    axes[-1, 0].set_xlabel("true return")
    plt.show()


def _comparison(ax: Axes, lines: list[Line]) -> None:
    """A row for each line. Seeds far below every median go to the edge, or they would squeeze the rest."""
    returns = np.concatenate([line.returns for line in lines])
    lowest = min(np.median(line.returns) for line in lines if line.seeds)
    floor = lowest - 3 * (returns.max() - lowest) if returns.max() > lowest else -np.inf
    left = returns[returns >= floor].min()
    edge = left - 0.35 * (returns.max() - left)
    for row, line in enumerate(lines):
        if not line.seeds:
            ax.text(0.02, row, "no runs", va="center", color=GREY, transform=ax.get_yaxis_transform())
            continue
        colour = GREY if row else P3O_PLUS
        near, far = line.returns[line.returns >= floor], np.sort(line.returns[line.returns < floor])
        ax.plot(near, row + np.linspace(-0.3, 0.3, len(near) + 2)[1:-1], "o", color=colour, alpha=0.7)
        ax.plot(np.median(line.returns), row, "|", color=EXACT, markersize=16, markeredgewidth=2)
        if len(far):
            ax.plot(edge, row, "<", color=colour)
            text = ", ".join(f"{value:.2g}" for value in far).replace("-", "−")
            ax.annotate(text, (edge, row), (7, 0), textcoords="offset points", va="center", size=8)
    labels = [line.job.label for line in lines]
    ax.set_yticks(range(len(lines)), labels)
    ax.set_ylim(len(lines) - 0.5, -0.5)
    ax.grid(axis="y", alpha=0.3)
