"""Pictures for chapter 4."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Rectangle
from numpy.typing import ArrayLike

from p3o_lite.feynman_kac import Trace
from pictures import EXACT, GREEN, GREY, OBVIOUS, P3O, PURPLE

ACTIONS, SIDES = ("listen", "open L", "open R"), "LR"
SIDE_STYLES = ({"color": GREEN, "marker": "o"}, {"color": PURPLE, "marker": "s"})


def plans(exact: np.ndarray, shortcut: np.ndarray) -> None:
    """Two distributions over when to listen and when to open."""
    _, ax = plt.subplots()
    ax.bar(np.arange(8) - 0.2, exact, 0.4, color=EXACT, label=r"exact $\Psi_T$")
    ax.bar(np.arange(8) + 0.2, shortcut, 0.4, color=OBVIOUS, label="weighted by the rewards really earned")
    ax.set_xticks(range(8), ["\n".join(plan) for plan in itertools.product(["listen", "open"], repeat=3)])
    ax.set(xlabel="plan (first action on top)", ylabel="probability")
    ax.legend()
    plt.show()


def filters_in_a_filter(*clouds: Any) -> None:
    """The particles before one step, and after each of its three stages."""
    figure, axes = plt.subplots(1, 4, figsize=(10, 4.2))
    for ax, cloud, title in zip(axes, clouds, ("before", "resample →", "mutate →", "reweight"), strict=True):
        for n in range(len(cloud.v)):
            _history_particle(ax, cloud, n)
        ax.set(title=title, xlim=(-0.05, 1.05), ylim=(len(cloud.v) - 0.05, -0.05))
        ax.axis("off")
    keys = [Line2D([], [], linestyle="", **style) for style in SIDE_STYLES]
    figure.legend(
        [*keys, Rectangle((0, 0), 1, 1, color=P3O)],
        ["belief particle: tiger left (area: $w$)", "tiger right", "history's weight $v$"],
        loc="outside lower center",
        ncols=3,
    )
    plt.show()


def _history_particle(ax: Axes, cloud: Any, n: int) -> None:
    ax.add_patch(FancyBboxPatch((0, n + 0.05), 1, 0.8, "round,pad=0.02", facecolor="0.97", edgecolor=GREY))
    steps = [f"{ACTIONS[a]}, hear {SIDES[z]}" for a, z in zip(cloud.a[n], cloud.z[n, 1:], strict=True)]
    ax.text(0.02, n + 0.22, "; ".join(steps), fontsize=8.5, va="center")
    for x, state, weight in zip(
        np.linspace(0.08, 0.92, cloud.w.shape[1]), cloud.s[n], cloud.w[n], strict=True
    ):
        ax.scatter(x, n + 0.48, 500 * weight, **SIDE_STYLES[state[0]])
    ax.add_patch(Rectangle((0.02, n + 0.68), 0.8 * cloud.v[n], 0.1, color=P3O))
    ax.text(0.04 + 0.8 * cloud.v[n], n + 0.74, f"{cloud.v[n]:.2f}", fontsize=8.5, va="center", color=P3O)


def errors(
    histories: Sequence[int],
    beliefs: Sequence[int],
    distances: ArrayLike,
    more_beliefs: Sequence[int],
    excess: ArrayLike,
) -> None:
    """The distance from Ψ_T against N for several M, and the bias of B_η against M."""
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6))
    distances, excess, sizes = np.asarray(distances), np.asarray(excess), np.array(histories)
    for count, row, shade in zip(beliefs, distances, np.linspace(0.45, 1, len(beliefs)), strict=True):
        colour = OBVIOUS if count == 1 else plt.get_cmap("Blues")(shade)
        left.loglog(sizes, row, "o-", color=colour)
        left.text(sizes[-1] * 1.25, row[-1], f"$M$ = {count}", color=colour, va="center")
    guide = 0.75 * distances[-1, 0] * np.sqrt(sizes[0] / sizes)
    left.loglog(sizes, guide, ":", color=GREY, label=r"slope of $1/\sqrt{N}$")
    left.set(xlabel="history particles $N$", ylabel=r"distance from $\Psi_T$", xlim=(None, sizes[-1] * 5))
    left.legend(loc="lower left")
    counts = np.array(more_beliefs)
    right.loglog(counts, excess, "o-", color=P3O)
    right.loglog(
        counts[3:], 1.6 * excess[4] * counts[4] / counts[3:], ":", color=GREY, label="slope of $1/M$"
    )
    right.set(xlabel="belief particles $M$", ylabel=r"estimated $\mathcal{B}_\eta$ minus exact")
    right.legend(loc="lower left")
    plt.show()


def family_tree(
    ax: Axes, positions: np.ndarray, ancestors: np.ndarray, lineages: np.ndarray, colour: str
) -> None:
    """Every parent-child link in grey, and the given lineages on top. `positions` has axes (T + 1, N)."""
    times = np.broadcast_to(np.arange(len(positions))[:, None], positions.shape)
    parents = np.stack([times[:-1], np.take_along_axis(positions[:-1], ancestors, axis=1)], axis=-1)
    children = np.stack([times[1:], positions[1:]], axis=-1)
    links = np.stack([parents, children], axis=2).reshape(-1, 2, 2)
    ax.add_collection(LineCollection(list(links), colors="0.8", linewidths=0.6))
    ax.plot(np.take_along_axis(positions, lineages, axis=1), color=colour, linewidth=0.7)


def health(traces: Mapping[float, Trace], lineages: Mapping[float, np.ndarray]) -> None:
    """For each η, the family tree above the effective sample size."""
    _, axes = plt.subplots(2, len(traces), figsize=(10, 4.8), sharex=True, sharey="row", height_ratios=(2, 1))
    for (top, bottom), (eta, trace) in zip(axes.T, traces.items(), strict=True):
        positions = np.asarray(trace.nodes.percept.values[..., 0])
        family_tree(top, positions, np.asarray(trace.ancestors), lineages[eta], P3O)
        top.axhline(0, color=EXACT, linewidth=0.8, linestyle="--")
        top.set(title=f"η = {eta:g}", ylim=(-2, 3))
        count = positions.shape[1]
        bottom.plot(1 / np.sum(np.exp(trace.log_weights) ** 2, axis=1), color=P3O)
        bottom.axhline(0.75 * count, color=GREY, linestyle=":", label="resample below this")
        bottom.set(xlabel="time step $t$", ylim=(0, count * 1.05))
    axes[0, 0].set_ylabel("belief's mean position $x$")
    axes[1, 0].set_ylabel("effective\nsample size")
    axes[1, 0].legend(loc="lower left")
    keys = [Line2D([], [], color=P3O), Line2D([], [], color="0.8")]
    axes[0, -1].legend(keys, ["survives to the end", "cut off by resampling"], loc="upper right")
    plt.show()
