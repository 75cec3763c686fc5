"""Pictures for chapter 5."""

from collections.abc import Callable, Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

from pictures import EXACT, GREY, OBVIOUS, P3O, REINFORCE

Measures = tuple[float, float, float]  # within a sweep, between sweeps, cosine


def jagged(phis: np.ndarray, estimates: ArrayLike, exact: ArrayLike) -> None:
    """The filter's estimate for one key, with its smooth pieces left unjoined, and a close-up."""
    estimates, exact = np.asarray(estimates), np.asarray(exact)
    _, (whole, close) = plt.subplots(1, 2, figsize=(9, 3.4))
    near = np.abs(phis + 0.2) < 0.04
    whole.axvspan(phis[near][0], phis[near][-1], color="0.92")
    for ax, shown, size in ((whole, slice(None), 1.5), (close, near, 4)):
        ax.plot(phis[shown], exact[shown], color=EXACT, label="exact")
        ax.plot(phis[shown], estimates[shown], ".", color=OBVIOUS, markersize=size, label="one key, $N$ = 16")
        ax.set_xlabel(r"mean stroke $\phi$")
    whole.set_ylabel(r"objective $\mathcal{B}_\eta$")
    whole.legend(markerscale=5)
    close.set(title="the grey strip, close up", xticks=[-0.24, -0.22, -0.2, -0.18, -0.16])
    plt.show()


def bias(
    etas: np.ndarray, p3o: ArrayLike, reinforce: ArrayLike, exact_gradient: Callable[[float], float]
) -> None:
    """The mean and the standard deviation of single estimates, against the exact gradients."""
    _, ax = plt.subplots()
    fine = np.geomspace(etas[0], etas[-1], 50)
    ax.semilogx(
        fine,
        [exact_gradient(float(eta)) for eta in fine],
        color=EXACT,
        label=r"exact $\nabla\mathcal{B}_\eta$",
    )
    mean, spread = np.mean(reinforce), np.std(reinforce)
    ax.axhline(mean, color=REINFORCE, label=r"REINFORCE, which estimates $\nabla\mathcal{B}$")
    ax.axhspan(mean - spread, mean + spread, color=REINFORCE, alpha=0.25, linewidth=0)
    ax.errorbar(etas, np.mean(p3o, axis=1), np.std(p3o, axis=1), fmt="o", color=P3O, capsize=3, label="P3O")
    ax.set(xlabel="η", ylabel="gradient: mean of 100 runs\n± one run's standard deviation")
    ax.legend(loc="lower right")
    plt.show()


def variance(p3o: Mapping[float, Measures], reinforce: Mapping[str, Measures], N: int) -> None:
    """The noise of a gradient against η: without the factor 1/η, with it, and in direction alone."""
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(10, 3.7))
    etas, (within, between, cosine) = np.array(list(p3o)), np.array(list(p3o.values())).T
    left.loglog(etas, N * between, "o-", color=P3O, label="between sweeps, times $N$")
    left.loglog(etas, within, "o:", color=P3O, markerfacecolor="white", label="within a sweep")
    left.set(title="P3O's scores", xlabel="η", ylabel="variance", ylim=(50, 4000))
    left.legend(loc="upper left")
    middle.loglog(etas, between / etas**2, "o-", color=P3O, label="P3O")
    middle.set(title="the estimate of the gradient", xlabel="η", ylabel="variance between sweeps")
    right.semilogx(etas, cosine, "o-", color=P3O)
    right.set(title="its direction", xlabel="η", ylabel="mean cosine between two sweeps", ylim=(0, 1))
    for (name, row), style in zip(reinforce.items(), ("--", "-"), strict=True):
        middle.axhline(row[1], color=REINFORCE, linestyle=style, label=f"REINFORCE, {name}")
        right.axhline(row[2], color=REINFORCE, linestyle=style)
    figure.legend(*middle.get_legend_handles_labels(), loc="outside lower right", ncols=3)
    plt.show()


def learning(
    progress: Mapping[int, tuple[ArrayLike, ArrayLike]], optimum: float, shown: Sequence[int]
) -> None:
    """The learning curve, and true episodes at a few points on it."""
    _, axes = plt.subplot_mosaic([["curve"] * len(shown), [str(k) for k in shown]], figsize=(9, 5.2))
    curve = axes["curve"]
    curve.semilogy(
        list(progress), [-np.mean(returns) for returns, _ in progress.values()], "o-", color=P3O, markersize=3
    )
    curve.axhline(-optimum, color=EXACT, linestyle="--", label=f"the optimum, −{-optimum:.2f}")
    curve.set_yticks([2, 3, 5, 10, 30], ["−2", "−3", "−5", "−10", "−30"])
    curve.minorticks_off()
    curve.set_ylim(35, 1.8)
    curve.set(xlabel="sweeps", ylabel="true return (log scale)")
    curve.legend(loc="lower right")
    for k in shown:
        ax = axes[str(k)]
        ax.plot(np.asarray(progress[k][1])[:20].T, color=P3O, linewidth=0.7, alpha=0.7)
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.set(title=f"after {k} sweeps", xlabel="time step $t$", ylim=(-0.8, 2))
    axes[str(shown[0])].set_ylabel("true position $x$")
    plt.show()
