"""Figure 3: the saved agents' paths and beliefs, and how large each method lets the belief grow."""

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from p3o_lite.errors import UsageError
from p3o_lite.experiments.catalogue import CERTAIN, NAVIGATION, POLICIES, ZERO
from p3o_lite.experiments.figures import style
from p3o_lite.experiments.figures.style import LOOKS, Drawing
from p3o_lite.experiments.following import Journeys, follow
from p3o_lite.experiments.results import Line, Results
from p3o_lite.experiments.store import agent_folder
from p3o_lite.problems.navigation import LIGHT
from p3o_lite.runs.loading import load

DIRECT = {"light-dark": CERTAIN, "triangulation": ZERO}  # who heads straight for the goal
OTHER_EPISODES = 12


def draw(results: Results) -> Drawing:
    figure, shown, absent = Figure((12, 6.6), layout="constrained"), [], []
    rows = figure.subplots(len(NAVIGATION), 1 + len(POLICIES))
    for (*maps, side), problem in zip(rows, NAVIGATION, strict=True):
        lines = [results.line(problem, label) for label in (*POLICIES, DIRECT[problem])]
        for ax, line in zip(maps, lines, strict=False):
            try:
                paths(ax, problem, _journeys(results, line))
            except UsageError as error:
                style.say_if_empty(ax, "no saved agent")
                absent += [f"Missing: the agent of {line} ({error})"] if line.seeds else []
            ax.set_title(f"{line}")
        _eigenvalues(side, lines)
        shown += lines
    style.shared_legend(figure, rows.flat)
    remarks = "Maps: seed 0's agent, in its first episodes, with two standard deviations of the belief."
    return Drawing(figure, shown, " ".join([*absent, remarks, "Right: medians over episodes.", style.BANDS]))


def paths(ax: Axes, problem: str, journeys: Journeys) -> None:
    """The first episode with its belief at every step, and a few more in grey."""
    positions, start = journeys.positions, journeys.positions[0, 0]
    if problem == "light-dark":
        ax.axvspan(LIGHT - 0.3, LIGHT + 0.3, color="#F0E442", alpha=0.45, lw=0, label="the light")
    ax.plot(*positions[1 : 1 + OTHER_EPISODES].T, color="0.7", lw=0.5)
    for t, (mean, covariance) in enumerate(zip(journeys.means[0], journeys.covariances[0], strict=True)):
        ax.add_patch(_ellipse(mean, covariance, None if t else "belief"))
    ax.plot([start[0], 0], [start[1], 0], color=style.OBVIOUS, linestyle="--", label="direct path")
    ax.plot(*positions[0].T, ".-", color=style.EXACT, markersize=3, label="true path")
    ax.plot(0, 0, "*", color="white", markeredgecolor=style.EXACT, markersize=12, label="goal")
    ax.set(xlabel="x", ylabel="y")
    ax.set_aspect("equal", adjustable="datalim")


def _ellipse(
    mean: Float[np.ndarray, " 2"], covariance: Float[np.ndarray, "2 2"], label: str | None
) -> Ellipse:
    variances, axes = np.linalg.eigh(covariance)
    width, height = 4 * np.sqrt(np.maximum(variances, 0))
    angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
    colours = dict(facecolor=(style.P3O, 0.05), edgecolor=(style.P3O, 0.55))
    return Ellipse((mean[0], mean[1]), width, height, angle=angle, lw=0.6, label=label, **colours)


def _journeys(results: Results, line: Line) -> Journeys:
    if 0 not in line.seeds:
        raise UsageError("seed 0 is not done.")
    run = line.runs["run"].iloc[0]
    try:
        agent = load(agent_folder(results.folder, run))
    except UsageError:
        raise UsageError(f"agents/{run} is absent or does not open") from None
    return follow(line.job.problem, agent, seed=0)


def _eigenvalues(ax: Axes, lines: list[Line]) -> None:
    for line in lines:
        style.band(ax, line.beliefs, "t", "eigenvalue", line.job.label, LOOKS[line.job.label], every=3)
    if not style.say_if_empty(ax):
        ax.set_yscale("log")
    ax.set(
        title=lines[0].job.problem,
        xlabel="time step t",
        ylabel="largest eigenvalue of\nthe position's covariance",
    )
