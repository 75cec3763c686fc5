"""Pictures for chapter 3."""

import io

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from p3o_lite.exact.enumeration import Histories
from p3o_lite.problems.tiger import LISTEN
from pictures import EXACT, GREY, OBVIOUS, P3O, SKY

SIDES = ("left", "right")
KINDS = {
    "a bad or blind opening": GREY,
    "opens on one growl": SKY,
    "never opens": EXACT,
    "opens on two growls that agree": P3O,
}


def stories(histories: Histories) -> list[str]:
    """Each history in words, without the observations that are coin tosses."""

    def story(actions: np.ndarray, observations: np.ndarray) -> str:
        if np.all(actions == LISTEN):
            return "only listen, whatever is heard"
        steps = zip(actions, observations[1:], strict=True)
        return ", ".join(f"hear {SIDES[z]}" if a == LISTEN else f"open {SIDES[a - 1]}" for a, z in steps)

    return [story(*pair) for pair in zip(histories.actions, histories.observations, strict=True)]


def tilted(histories: Histories, posteriors: dict[float, np.ndarray]) -> None:
    """Ψ_T on the three-move tiger, a bar for each history and a row for each η."""
    _draw_tilted(plt.figure(), histories, posteriors)
    plt.show()


def tilted_png(histories: Histories, eta: float, psi: np.ndarray) -> bytes:
    """One row of `tilted`, as an image for a widget."""
    figure, png = Figure(), io.BytesIO()
    _draw_tilted(figure, histories, {eta: psi})
    figure.savefig(png, format="png")
    return png.getvalue()


def _draw_tilted(figure: Figure, histories: Histories, posteriors: dict[float, np.ndarray]) -> None:
    sums = np.asarray(histories.rewards, float).sum(axis=1).round(2)
    order = np.lexsort((np.round(histories.log_evidence, 3), sums))
    sums = sums[order]
    kinds = np.digitize(sums, [-20, -5, 0])  # the four kinds are far apart in S
    bad, colours = kinds == 0, np.array(list(KINDS.values()))
    handles = [Patch(color=colour) for colour in colours]
    figure.set_size_inches(8, 1.3 + 1.15 * len(posteriors))
    axes = figure.subplots(len(posteriors), 2, sharex="col", sharey="row", squeeze=False, width_ratios=(3, 2))
    for (left, right), (eta, psi) in zip(axes, posteriors.items(), strict=True):
        mass = psi[order]
        left.stairs(mass[bad], fill=True, color=GREY)
        right.bar(np.arange(np.sum(~bad)), mass[~bad], color=colours[kinds[~bad]])
        shares = [f"{share:.0%}" for share in np.bincount(kinds, mass)]
        title = f"η = {eta:.2g}. Total mass of each kind:"
        left.legend(
            handles, shares, title=title, ncols=4, loc="upper left", alignment="left", columnspacing=1
        )
        left.set(ylabel=r"$\Psi_T$", xlim=(0, np.sum(bad)))
    ticks = np.linspace(0, np.sum(bad) - 1, 5).astype(int)
    left.set_xticks(ticks, [f"{value:.0f}" for value in sums[ticks]])
    left.set_xlabel(f"$S$ of the worst {np.sum(bad)} histories, in order")
    good = np.unique(sums[~bad])
    right.set_xticks([np.flatnonzero(sums[~bad] == value).mean() for value in good], map(str, good))
    right.set_xlabel(f"$S$ of the best {np.sum(~bad)}, magnified")
    figure.legend(handles, list(KINDS), loc="outside upper center", ncols=4, fontsize=9)


def optimism(etas: np.ndarray, values: np.ndarray, mean: float, variance: float, best: float) -> None:
    """B_η between its two limits."""
    _, ax = plt.subplots()
    ax.semilogx(etas, values, color=EXACT, linewidth=2, label=r"$\mathcal{B}_\eta$")
    ax.plot(etas, mean + etas / 2 * variance, "--", color=P3O, label=r"mean + $\eta/2$ × variance")
    for level, name, x in [(mean, r"the mean, $\mathcal{B}$", etas[-12]), (best, "the best $S$", etas[0])]:
        ax.axhline(level, color=GREY, linestyle=":")
        ax.text(x, level + 1.5, name, color=GREY)
    ax.set(xlabel="η", ylabel="reward", ylim=(mean - 5, best + 10))
    ax.legend(loc="center right")
    plt.show()


def normalisers(errors: dict[str, np.ndarray]) -> None:
    """How far each method's estimates of log L_T fall from the exact value."""
    _, axes = plt.subplots(len(errors), figsize=(7, 3.8), sharex=True)
    decades = {name: values / np.log(10) for name, values in errors.items()}
    bins = np.linspace(min(map(np.min, decades.values())), max(map(np.max, decades.values())), 90)
    for ax, (name, values), colour in zip(axes, decades.items(), (SKY, P3O, OBVIOUS), strict=True):
        ax.hist(values, bins, color=colour, label=name)
        ax.axvline(0, color=EXACT, linewidth=1)
        ax.set_ylabel("runs")
        ax.legend(loc="upper left")
    axes[-1].set_xlabel(r"$\log_{10}(\hat L_T / L_T)$: 0 is exact, and −1 is ten times too small")
    plt.show()
