"""Pictures for chapter 6."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from p3o_lite.feynman_kac import Trace
from pictures import BACKWARD, BACKWARD_MCMC, P3O

COLOURS = {"tracing": P3O, "backward": BACKWARD, "backward MCMC": BACKWARD_MCMC}
STYLES = ("-", "--", ":")


def _paths(ax: Axes, trace: Trace, lineages: np.ndarray, colour: str) -> None:
    """Every node as a grey dot, and the paths through them."""
    positions = np.asarray(trace.nodes.percept.values[..., 0])
    times = np.repeat(np.arange(len(positions)), positions.shape[1])
    ax.plot(times, positions.ravel(), ".", color="0.8", markersize=1.5)
    ax.plot(np.take_along_axis(positions, lineages, axis=1), color=colour, linewidth=0.5, alpha=0.6)
    ax.set(ylabel="position", ylim=(-4, 4))


def coalescence(trace: Trace, lineages: np.ndarray, counts: Mapping[int, np.ndarray]) -> None:
    """One sweep's traced paths, and the share of nodes that the paths use at each step."""
    _, (top, bottom) = plt.subplots(2, figsize=(9, 4.8), dpi=80, sharex=True, height_ratios=(3, 2))
    _paths(top, trace, lineages, P3O)
    top.set_title(f"all {lineages.shape[1]} paths of one sweep (blue), and all its nodes (grey)")
    for (count, different), style in zip(counts.items(), STYLES, strict=False):
        bottom.plot(100 * different / count, style, color=P3O, label=f"$N$ = {count}")
    bottom.set(xlabel="time step $t$", ylabel="nodes that lie\non a path (%)", ylim=(0, None))
    bottom.legend(loc="upper left")
    plt.show()


def three_rules(trace: Trace, lineages: Mapping[str, np.ndarray]) -> None:
    """The paths that each rule reads from one sweep."""
    _, axes = plt.subplots(len(lineages), figsize=(9, 5.4), dpi=80, sharex=True)
    for ax, (name, chosen) in zip(axes, lineages.items(), strict=True):
        _paths(ax, trace, chosen, COLOURS[name])
        ax.set_title(
            f"{name}: {len(set(chosen[0]))} of {chosen.shape[1]} nodes in use at $t$ = 0", fontsize=11
        )
    axes[-1].set_xlabel("time step $t$")
    plt.show()


def noise_by_step(terms: Mapping[str, np.ndarray]) -> None:
    """The variance between sweeps of each step's term of the gradient. `terms` have axes (sweeps, T)."""
    _, ax = plt.subplots()
    for name, each in terms.items():
        ax.semilogy(each.var(axis=0), color=COLOURS[name], label=name)
    ax.set(xlabel="time step $t$", ylabel="variance of this step's term")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    plt.show()


def rewiring(beliefs: Sequence[int], currents: Sequence[float], shares: np.ndarray) -> None:
    """How often backward MCMC changes an ancestor, against the motion's noise, for several M."""
    _, ax = plt.subplots()
    for count, row, style, marker in zip(beliefs, shares, STYLES, "os^", strict=True):
        ax.semilogx(currents, 100 * row, style, marker=marker, color=BACKWARD_MCMC, label=f"$M$ = {count}")
    ax.set(xlabel="noise in the motion (standard deviation of the current)", ylabel="links rewired (%)")
    ax.legend(title="backward MCMC")
    plt.show()
