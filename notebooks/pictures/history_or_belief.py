"""Pictures for chapter 7."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

from pictures import EXACT, GREY, OBVIOUS, P3O

SIMULATED = {"color": P3O, "linestyle": "--", "marker": "o", "markerfacecolor": "white", "label": "simulated"}
TRUE = {"color": P3O, "marker": "o", "label": "true"}


def gru(
    curve: Sequence[float], memoryless: float, optimum: float, growls: np.ndarray, choices: np.ndarray
) -> None:
    """The GRU's learning curve, and its last action after each pair of growls."""
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), width_ratios=(3, 2))
    left.plot(curve, color=P3O, label="GRU")
    left.axhline(optimum, color=EXACT, linestyle="--", label="the optimum")
    left.axhline(memoryless, color=OBVIOUS, linestyle=":", label="the best without memory")
    left.set(xlabel="gradient steps", ylabel="exact mean return", ylim=(-15, 5))
    left.legend(loc="lower right")
    pairs = list(itertools.product(range(2), repeat=2))
    table = np.array([choices[np.all(growls == pair, axis=1)].mean(axis=0) for pair in pairs])
    right.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(table):
        right.text(
            column, row, f"{value:.2f}", ha="center", va="center", color="white" if value > 0.5 else GREY
        )
    right.set_xticks(range(3), ["listen", "open left", "open right"])
    right.set_yticks(range(4), [", ".join(("left", "right")[side] for side in pair) for pair in pairs])
    right.set(xlabel="probability of the third action", ylabel="the two growls")
    plt.show()


def invariance(flattened: ArrayLike, shuffled: ArrayLike, redrawn: Mapping[int, ArrayLike]) -> None:
    """How a network's output scatters when the belief stays the same."""
    rows = [("flattened: shuffled", flattened, OBVIOUS), ("set transformer: shuffled", shuffled, P3O)]
    rows += [
        (f"set transformer: drawn anew, $M$ = {count}", values, P3O) for count, values in redrawn.items()
    ]
    _, ax = plt.subplots(figsize=(8, 2.8))
    jitter = np.random.default_rng(0)
    for row, (_, values, colour) in enumerate(rows):
        values = np.asarray(values)
        heights = row + jitter.uniform(-0.25, 0.25, len(values))
        ax.plot(values - values.mean(), heights, ".", color=colour, markersize=3)
    ax.set_yticks(range(len(rows)), [name for name, _, _ in rows])
    ax.invert_yaxis()
    ax.set_xlabel("the network's output, less its mean")
    plt.show()


def self_deception(
    efforts: np.ndarray,
    scores: Mapping[tuple[int, bool], Sequence[float]],
    exact_return: Callable[[np.ndarray], np.ndarray],
) -> None:
    """Simulated and true returns against the effort. `scores` is indexed by (M, simulated)."""
    counts, fine = sorted({count for count, _ in scores}), np.linspace(0, 1, 100)
    _, axes = plt.subplots(1, len(counts), figsize=(10, 3.4), sharey=True)
    for ax, count in zip(axes, counts, strict=True):
        ax.plot(fine, exact_return(fine), color=EXACT, label="with an exact belief")
        ax.plot(efforts, scores[count, True], **SIMULATED)
        ax.plot(efforts, scores[count, False], **TRUE)
        ax.fill_between(
            efforts, scores[count, True], scores[count, False], color=OBVIOUS, alpha=0.12, linewidth=0
        )
        ax.set(title=f"$M$ = {count}", xlabel="effort spent on looking")
    axes[0].set_ylabel("mean return")
    axes[-1].legend(loc="lower right")
    plt.show()


def two_learners(curves: Mapping[int, Mapping[int, tuple[float, float]]], best: float) -> None:
    """Simulated and true returns during training, for each M."""
    _, axes = plt.subplots(1, len(curves), figsize=(9, 3.4), sharey=True)
    for ax, (count, curve) in zip(axes, curves.items(), strict=True):
        simulated, true = np.array(list(curve.values())).T
        ax.axhline(best, color=EXACT, label="the best fixed effort")
        ax.plot(list(curve), simulated, **SIMULATED)
        ax.plot(list(curve), true, **TRUE)
        ax.set(title=f"trained with $M$ = {count}", xlabel="sweeps", ylim=(-1.5, 0))
    axes[0].set_ylabel("mean return")
    axes[-1].legend(loc="lower right")
    plt.show()
