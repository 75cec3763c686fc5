"""Pictures for chapter 9."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pictures import BLUE, EXACT, GREY, OBVIOUS, ORANGE, P3O_PLUS


def draws_and_densities(draws: np.ndarray, grid: np.ndarray, densities: dict[str, np.ndarray]) -> None:
    _, ax = plt.subplots()
    ax.hist(draws, bins=80, density=True, color=GREY, alpha=0.4, label="the sampler's draws")
    for (name, density), style in zip(densities.items(), ((OBVIOUS, "--"), (EXACT, "-")), strict=True):
        ax.plot(grid, density, color=style[0], linestyle=style[1], label=name)
    ax.set(xlabel="reading, when the wear is 0.5", ylabel="density")
    ax.legend()
    plt.show()


def diagnostics(curve: pd.DataFrame, schedule: float, histories: int) -> None:
    _, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.4))
    mean, margin = curve["return_mean"], 2 * curve["return_stderr"]
    left.plot(curve["iteration"], mean, ".-", color=P3O_PLUS, label="p3o-plus, ± 2 standard errors")
    left.fill_between(curve["iteration"], mean - margin, mean + margin, color=P3O_PLUS, alpha=0.2, lw=0)
    left.axhline(schedule, color=OBVIOUS, linestyle="--", label="the best fixed schedule")
    left.set(xlabel="iteration", ylabel="true return")
    left.legend(loc="lower right")
    right.plot(curve["iteration"], curve["ess"], ".-", color=P3O_PLUS)
    right.axhline(histories, color=GREY, linestyle=":", label="$N$")
    right.set(xlabel="iteration", ylabel="effective sample size", ylim=(0, 1.1 * histories))
    right.legend(loc="lower right")
    plt.show()


def shift(log: pd.DataFrame, measure: int, replace: int) -> None:
    """`log` has a row for each step: the true `wear`, the `reading` of it, and the `action` then taken."""
    _, ax = plt.subplots(figsize=(8, 3.8))
    sharp, replaced = log[log["action"].shift() == measure], log[log["action"] == replace]
    ax.plot(log["wear"], color=EXACT, label="true wear")
    ax.plot(log["reading"].drop(sharp.index), ".", color=GREY, label="vibration")
    ax.plot(sharp["reading"], "o", color=BLUE, label="measurement")
    ax.plot(replaced["wear"], "v", color=ORANGE, markersize=10, label="replaces the bit")
    ax.axhline(1, color=OBVIOUS, linestyle="--", label="it snaps")
    ax.set(xlabel="time step $t$", ylabel="wear")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    plt.show()
