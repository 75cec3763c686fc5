"""Pictures for chapters 10 to 13. The full figures are the package's own, drawn from the committed tables."""

from collections.abc import Mapping

import altair as alt
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Image, Markdown, display
from matplotlib.patches import Ellipse
from matplotlib.ticker import EngFormatter

from p3o_lite.experiments.protocol.trajectories import Trajectories
from p3o_lite.experiments.report import Experiments, Line, Results, describe, style
from p3o_lite.experiments.report.claims import claims_of
from p3o_lite.experiments.report.figures import ALT, render
from p3o_lite.experiments.report.verdicts import claims_list, diagnosis
from p3o_lite.problems.navigation import LIGHT
from pictures import DATA as DATA
from pictures import EXACT, GREY, OBVIOUS, ORANGE, P3O, REINFORCE, YELLOW, sliders


def figure(name: str, results: Experiments) -> None:
    """The caption is text, so that it can be read on any screen."""
    caption, files = render(name, results, "png", footnote=False)
    display(Image(files["png"], alt=ALT[name]))
    display(Markdown(f"**Figure {name.removeprefix('figure')[0]}.** {caption}"))


def verdicts_of(results: Results, every_check: bool = True) -> None:
    """An experiment's claims, under a line that says which runs they rest on."""
    claims = sorted(claims_of(results), key=lambda claim: claim.problem)
    display(Markdown(f"{describe(results.lines)}\n\n{claims_list(claims, every_check)}"))


def changes(results: Experiments, panel: str) -> None:
    display(Markdown("\n\n".join(diagnosis(results, panel))))


def table(frame: pd.DataFrame) -> None:
    """Three significant digits, and a dash where there is no number."""

    def cell(number: float) -> str:
        return "-" if np.isnan(number) else f"{number:,.0f}" if abs(number) >= 999.5 else f"{number:.3g}"

    print(frame.astype(float).map(cell).to_string())


def learning(curves: Mapping[str, pd.DataFrame], marks: Mapping[str, float]) -> None:
    """Single runs of P3O, and returns to compare them with."""
    _, ax = plt.subplots()
    looks = style.shades(len(curves)) if len(curves) > 1 else [{"color": style.P3O, "marker": "o"}]
    for (label, curve), look in zip(curves.items(), looks, strict=True):
        ax.plot(curve["interactions"], curve["return_mean"], label=label, markersize=4, **look)
    for label, value in marks.items():
        ax.axhline(value, label=label, **style.LOOKS.get(label, style.BEST))
    style.return_axis(ax)
    ax.set(xlabel="interactions", ylabel="true return (log scale)")
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.figure.legend(loc="outside upper center", ncols=3)
    plt.show()


def gains(exact: np.ndarray, learned: np.ndarray) -> None:
    """The regulator's gains at each time, against a policy's constant ones."""
    figure, axes = plt.subplots(1, 2, figsize=(7, 2.8), sharey=True)
    for ax, name, own, constant in zip(axes, ("position", "velocity"), exact.T, learned, strict=True):
        ax.plot(own, color=EXACT, linestyle="--", label="the regulator")
        ax.axhline(constant, color=P3O, label="P3O")
        ax.set(xlabel="time step t", ylabel=f"gain on the {name}")
    style.shared_legend(figure, axes)
    plt.show()


def seeds(returns: Mapping[str, np.ndarray], ceiling: float) -> None:
    """A dot for each seed of P3O and of REINFORCE."""
    _, ax = plt.subplots(figsize=(7, 2.2))
    for row, (own, colour) in enumerate(zip(returns.values(), (P3O, REINFORCE), strict=True)):
        ax.plot(own, row + np.linspace(-0.15, 0.15, len(own)), "o", color=colour)
    ax.axvline(ceiling, color=EXACT, linestyle="--", label="ceiling")
    ax.set(yticks=[0, 1], yticklabels=list(returns), ylim=(1.5, -0.5), xlabel="final return of each seed")
    ax.legend(loc="upper left")
    plt.show()


def ellipses(followed: Mapping[str, Trajectories]) -> None:
    """On light-dark, frames of a typical episode of a controller, and of one of P3O."""
    times = (0, 10, 18, 30)
    figure, rows = plt.subplots(2, len(times), figsize=(7, 4.2), sharex=True, sharey=True)
    for axes, (name, own), colour in zip(rows, followed.items(), (OBVIOUS, P3O), strict=True):
        sizes = np.linalg.eigvalsh(own.covariances)[..., -1]
        episode = np.abs(np.log(sizes / np.median(sizes, axis=0))).sum(axis=1).argmin()
        positions, means, covariances = (array[episode] for array in own)
        for ax, t in zip(axes, times, strict=True):
            ax.axvspan(LIGHT - 0.3, LIGHT + 0.3, color=YELLOW, alpha=0.5, lw=0, label="the light")
            ax.plot(0, 0, "*", color="white", markeredgecolor=EXACT, markersize=10, label="goal")
            ax.plot(*positions[: t + 1].T, color=GREY, lw=1)
            ax.plot(*positions[t], ".", color=EXACT, markersize=4, label="true position")
            _ellipse(ax, means[t], covariances[0], fill=False, ls=":", ec=GREY, label="belief at t = 0")
            _ellipse(ax, means[t], covariances[t], fc=(colour, 0.25), ec=colour)
            ax.set(aspect="equal", xticks=[0, 5])
            ax.set_title(f"t = {t}, size {sizes[episode, t]:.2f}", size=11)
        axes[0].set_ylabel(f"{name}\ny")
    for ax in rows[-1]:
        ax.set_xlabel("x")
    style.shared_legend(figure, rows.flat, 4)
    plt.show()


def signs(x: Mapping[str, np.ndarray], sizes: Mapping[str, np.ndarray]) -> None:
    """A controller's position and belief, and P3O's. Each array has a row for each episode."""
    figure, axes = plt.subplots(1, 2, figsize=(6.5, 3.3))
    axes[0].axhspan(LIGHT - 0.3, LIGHT + 0.3, color=YELLOW, alpha=0.5, lw=0, label="the light")
    for ax, quantity in zip(axes, (x, sizes), strict=True):
        for (name, own), colour in zip(quantity.items(), (OBVIOUS, P3O), strict=True):
            _quartiles(ax, np.arange(own.shape[1]), own, name, colour)
    axes[0].set(xlabel="time step t", ylabel="true x")
    axes[1].set(xlabel="time step t", ylabel="size of the belief", ylim=0)
    style.shared_legend(figure, axes)
    figure.supxlabel("Medians, and the middle half of the episodes.", size=10, color="0.3")
    plt.show()


def objective_and_return(lines: Mapping[str, Line], plan: float) -> None:
    """For each setting, what every seed's training climbs, and what its agent earns."""
    figure, axes = plt.subplots(1, len(lines), figsize=(6.5, 3.6), sharey=True)
    for ax, (title, line) in zip(axes, lines.items(), strict=True):
        for _, curve in line.curves.groupby("seed"):
            ax.plot("interactions", "return_mean", data=curve, color=P3O, lw=1, label="true return")
            ax.plot("interactions", "objective", data=curve, color=ORANGE, lw=1, label="objective")
        ax.axhline(plan, color=EXACT, linestyle="--", label="open-loop plan")
        ax.set(title=title, xlabel="interactions")
        style.budget_axis(ax, None)
    style.return_axis(axes[0])
    axes[0].set_ylabel("return (log scale)")
    style.shared_legend(figure, axes)
    figure.supxlabel("The history policy on triangulation. Each seed has a line of each colour.", size=10)
    plt.show()


def toy(lines: Mapping[str, tuple[np.ndarray, np.ndarray]], budget: str, until: int) -> None:
    """For each value of a setting: the budgets, and the returns with a row for each seed."""
    figure, ax = plt.subplots(figsize=(7, 3.2))
    for (label, (spent, returns)), look in zip(lines.items(), style.shades(len(lines)), strict=True):
        _quartiles(ax, spent[spent <= until], returns[:, spent <= until], label, look["color"])
    ax.axhline(0, color=EXACT, linestyle="--", lw=1, label="ceiling")
    ax.set(xlabel=budget, ylabel="true return")
    ax.legend(loc="lower right")
    figure.supxlabel("Medians, and the middle half of the seeds.", size=10, color="0.3")
    plt.show()


def toy_settings(curves: Mapping[tuple[float, int], np.ndarray]) -> sliders.SliderFigure:
    """For each η and M: the true returns, with a row for each seed and a column for each sweep."""
    frames = []
    for (eta, particles), returns in curves.items():
        low, median, high = np.quantile(returns, [0.25, 0.5, 0.75], axis=0).round(2)
        frame = pd.DataFrame({"eta": eta, "M": particles, "low": low, "median": median, "high": high})
        frames.append(frame.assign(sweeps=frame.index)[::2])
    table = pd.concat(frames)
    chart, scale = alt.Chart(table).encode(x="sweeps"), alt.Scale(domain=[-8, 0])
    band = chart.mark_area(opacity=0.2, clip=True).encode(
        y=alt.Y("low", title="true return", scale=scale), y2="high"
    )
    line = chart.mark_line(clip=True).encode(y="median")
    etas, counts = (sorted(set(table[name])) for name in ("eta", "M"))
    return sliders.figure(
        (band + line).properties(title="Median, and middle half of the seeds"),
        sliders=[sliders.Slider("eta", etas, "η", start=0.5), sliders.Slider("M", counts, "M", start=4)],
        alt="A small η learns slowly. A large one learns fast, and then falls away unless M is large too.",
        stills=[{"eta": eta, "M": 4} for eta in (etas[0], 0.5, etas[-1])]
        + [{"eta": etas[-1], "M": counts[-1]}],
    )


def _quartiles(ax: plt.Axes, x: np.ndarray, rows: np.ndarray, label: str, colour: str) -> None:
    low, median, high = np.quantile(rows, [0.25, 0.5, 0.75], axis=0)
    ax.plot(x, median, color=colour, label=label)
    ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)


def _ellipse(ax: plt.Axes, mean: np.ndarray, covariance: np.ndarray, **look: object) -> None:
    """Two standard deviations around the mean."""
    variances, directions = np.linalg.eigh(covariance)
    (dx, dy), diameters = directions[:, 0], 4 * np.sqrt(variances)
    ax.add_patch(Ellipse(mean, *diameters, angle=np.degrees(np.arctan2(dy, dx)), **look))
