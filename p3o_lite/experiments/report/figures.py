"""The figures. The first five have the paper's panels, and the others are our own."""

import io
import textwrap
from collections.abc import Callable

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from p3o_lite.baselines.controllers import lqg_return
from p3o_lite.experiments.protocol import catalogue, variance
from p3o_lite.experiments.protocol.catalogue import BASELINES, BY_M, BY_N, LINEAR, POLICIES, VARIANCE
from p3o_lite.experiments.report import Experiments, Line, Results, describe, maps, style, used
from p3o_lite.experiments.report.statistics import FEWEST_SEEDS
from p3o_lite.experiments.report.style import BANDS, LOOKS, Drawing, band, frame, learning_curve, panels
from p3o_lite.problems import make
from p3o_lite.training.profiles import PAPER

RANGES = {"cart-pole": (-500, -80), "light-dark": (-80, 0)}  # of the paper's Figure 5
LOWEST = {"pendulum": -500, "cart-pole": -500, "light-dark": -100, "triangulation": -3500}  # in Figure 2
MAKER = "Drawn by `p3o figures`"
METADATA = {
    "png": {"Software": MAKER},
    "pdf": {"Creator": MAKER, "CreationDate": None},
}  # and so reproducible


def lqg(results: Experiments) -> Drawing:
    figure, (left, right) = panels(1, 2, 2.9)
    learning, noise = results["lqg"].line("linear", LINEAR), results["lqg"].line("linear", VARIANCE)
    learning_curve(left, learning, "iteration", "P3O", LOOKS[LINEAR])
    if not style.say_if_empty(left):
        optimum, end = lqg_return(make("linear")), learning.curves["iteration"].max()
        left.plot([0, end], [optimum, optimum], label="LQG, the optimum", **style.BEST)
        final = np.median(learning.returns)
        left.text(
            0.98 * end, 1.35 * final, f"final cost:\n{final / optimum:.2f} times LQG's", ha="right", va="top"
        )
        style.budget_axis(left, end)
        style.return_axis(left)
        left.legend(loc="lower right")
    left.set(xlabel="sweeps", ylabel="return (log scale)")
    p3o = noise.variance[noise.variance["estimator"] == variance.P3O]
    band(right, p3o, "eta", "within", None, LOOKS[LINEAR])
    right.set(
        xscale="log", xlim=(0.0005, 15), xlabel="temperature η (log scale)", ylabel="Tr Cov of the gradient"
    )
    frame(right, 15, (-2, 24))
    remarks = "Right: among the paths of one sweep of an untrained policy, without the factor 1/η."
    return Drawing(figure, [learning, noise], f"{BANDS} {remarks} {_parameters(noise)}")


def benchmarks(results: Experiments) -> Drawing:
    """Only the paper's protocol gives equal budgets. Others need a logarithmic axis to show every line."""
    own, wide, shown = results["benchmarks"], results["wide"], []
    contests = []
    for problem in own.panels:
        contests.append((problem, problem, [own.line(problem, label) for label in BASELINES]))
        rivals = [wide.line(problem, label) for label in catalogue.WIDE.values()]
        if wide.profile == own.profile and all(line.seeds for line in rivals):
            contests.append((problem, f"{problem}, wide baselines", rivals))
    rows, equal = -(-len(contests) // 2), own.profile == "paper"
    figure, axes = panels(rows, 2, 1.3 + min(2.8 * rows, 9.6))
    for ax in axes[len(contests) :]:
        ax.axis("off")
    for ax, (problem, title, rivals) in zip(axes, contests, strict=False):
        ax.set(title=title, xlabel="interactions", ylabel="return (log scale)")
        if not equal:
            ax.set(xscale="log", xlabel="interactions (log scale)")
        lines = [own.line(problem, label) for label in POLICIES] + rivals
        for line in lines:
            name = f"{line.job.label.removeprefix('wide ')}, {used([line], 'width')} wide"
            learning_curve(ax, line, "interactions", name, LOOKS[line.job.label])
        shown += lines
        if not style.say_if_empty(ax):
            for line in own.panels[problem]:
                if line.job.fixed and line.job.label in LOOKS:
                    style.reference(ax, line)
            ax.axhline(own.best[problem], label=style.BEST_KNOWN, lw=1.2, **style.BEST)
            ax.update_datalim([(1, own.best[problem])], updatex=False)
            style.return_axis(ax, LOWEST[problem])
            if equal:
                style.budget_axis(ax, PAPER[problem][-1])
    style.shared_legend(figure, axes)
    remarks = "The baselines are the paper's simplified forms, which it runs 256 wide."
    remarks += " DualSMC does not plan." if used(shown, "plans") == "0" else ""
    remarks += " Best known: the best median of any line in the tables, at any budget."
    return Drawing(figure, shown, f"{BANDS} {remarks}" + ("" if equal else " The budgets are not equal."))


def particles(results: Experiments) -> Drawing:
    own, (figure, axes), shown = results["particles"], panels(2, 2, 6.4), []
    for problem, by_m, by_n in zip(BY_M, axes[::2], axes[1::2], strict=True):
        shown += _ablation(
            by_m, results, own, f"{problem}, N = 256", "belief_particles", "interactions", BY_M[problem][1]
        )
        shown += _ablation(
            by_n, results, own, f"{problem}, M = 32", "history_particles", "iteration", BY_N[problem][1]
        )
    remarks = "The right panels are by sweeps. As we read its source, so are the paper's, though it labels"
    remarks += " them interactions. Figure 8 has them by interactions."
    return Drawing(figure, shown, f"{BANDS} {remarks}")


def temperature(results: Experiments) -> Drawing:
    own, (figure, axes), shown = results["temperature"], panels(1, 2, 3.6), []
    for ax, problem in zip(axes, catalogue.ETAS, strict=True):
        shown += _ablation(ax, results, own, problem, "eta", "interactions", PAPER[problem][-1])
    return Drawing(figure, shown, BANDS)


def costs(results: Experiments) -> Drawing:
    own, (figure, axes), shown = results["benchmarks"], panels(2, 2, 5.8), []
    for ax, problem in zip(axes, own.panels, strict=True):
        lines = [own.line(problem, label) for label in (*POLICIES, *BASELINES)]
        shown += (lines := [*lines, results["returns"].line(problem, catalogue.PLUS)])
        for line in [line for line in lines if line.seeds]:
            walls = line.runs["seed"].map(line.curves.groupby("seed")["seconds"].max())
            seconds = line.runs["cpu_seconds"].fillna(walls)
            look: style.Look = {**LOOKS[line.job.label], "linestyle": ""}
            ax.plot(seconds, line.returns, markersize=3, alpha=0.4, **look)
            ax.plot(seconds.median(), np.median(line.returns), markersize=9, label=line.job.label, **look)
        ax.set(title=problem, xscale="log", xlabel="seconds (log scale)", ylabel="final return (log scale)")
        ax.xaxis.set(major_locator=style.ONE_TWO_FIVE(), major_formatter="{x:g}", minor_formatter="")
        style.return_axis(ax)
    style.shared_legend(figure, axes)
    remarks = "Small marks are seeds, large ones medians. The budgets of interactions may differ."
    remarks += " CPU time, or wall time for a run that records none."
    remarks += " The runs' processors may differ in speed."
    return Drawing(figure, shown, remarks)


def gradient_noise(results: Experiments) -> Drawing:
    line, (figure, axes) = results["lqg"].line("linear", VARIANCE), panels(2, 2, 5.2)
    p3o = line.variance[line.variance["estimator"] == variance.P3O]
    measures = {
        "between": "variance (log scale)",
        "cosine": "cosine of two gradients",
        "ancestors": "distinct ancestors at t = 0",
    }
    for ax, (measure, quantity) in zip(axes[:3], measures.items(), strict=True):
        band(ax, p3o.assign(between=p3o["between"] / p3o["eta"] ** 2), "eta", measure, "P3O", LOOKS[LINEAR])
        ax.set(xscale="log", xlabel="temperature η (log scale)", ylabel=quantity)
        if style.say_if_empty(ax) or measure == "ancestors":
            continue
        for name, dashes in {variance.REINFORCE: "-", variance.PLAIN_REINFORCE: "--"}.items():
            level = line.variance.loc[line.variance["estimator"] == name, measure].median()
            ax.axhline(level, label=name, color=style.REINFORCE, linestyle=dashes)
        ax.set_yscale("log" if measure == "between" else "linear")
    axes[3].legend(*axes[0].get_legend_handles_labels(), loc="center")
    axes[3].axis("off")
    remarks = "Variance and cosine are between sweeps. P3O's variance, which has the factor 1/η, falls with"
    remarks += " the gradient's size. The cosine ignores size. " + _parameters(line)
    return Drawing(figure, [line], f"{BANDS} {remarks}")


def histories(results: Experiments) -> Drawing:
    own, (figure, axes), shown = results["particles"], panels(1, 2, 3.6), []
    for ax, (problem, (_, sweeps)) in zip(axes, BY_N.items(), strict=True):
        shown += _ablation(
            ax, results, own, f"{problem}, M = 32", "history_particles", "interactions", 10_000 * sweeps
        )
    return Drawing(figure, shown, BANDS)


FIGURES: dict[str, Callable[[Experiments], Drawing]] = {
    "figure1_lqg": lqg,
    "figure2_benchmarks": benchmarks,
    "figure3_paths": maps.draw,
    "figure4_particles": particles,
    "figure5_temperature": temperature,
    "figure6_costs": costs,
    "figure7_gradient_noise": gradient_noise,
    "figure8_histories": histories,
}


# What each shows, for a reader who cannot see it.
ALT = {
    "figure1_lqg": "P3O's return on the linear problem, under the optimum; and its gradient's variance by η",
    "figure2_benchmarks": "Learning curves of P3O's two policies and three baselines, on four problems",
    "figure3_paths": "Each policy's mean path on light-dark and triangulation, and the size of its belief",
    "figure4_particles": "Learning curves on cart-pole and light-dark, for three values of M and three of N",
    "figure5_temperature": "Learning curves on cart-pole and light-dark, for four values of η",
    "figure6_costs": "Each method's final return against its seconds of training, on four problems",
    "figure7_gradient_noise": "The gradient's variance, its cosine and the distinct ancestors, against η",
    "figure8_histories": "Learning curves for three values of N, against interactions",
}


def render(
    name: str, results: Experiments, *formats: str, footnote: bool = True
) -> tuple[str, dict[str, bytes]]:
    """A figure's caption, which says what it is drawn from, and the figure as a file of each format.

    With `footnote`, the caption is also drawn under the figure, so that a file explains itself.
    """
    files = {}
    with matplotlib.style.context(["default", style.STYLE]):
        figure, lines, remarks = FIGURES[name](results)
        note, (width, height) = f"{describe(lines)} {remarks}", figure.get_size_inches()
        if footnote:
            rows = textwrap.wrap(note, int(12.8 * width))
            figure.set_size_inches(width, height + 0.17 * len(rows))
            figure.supxlabel("\n".join(rows), x=0.005, ha="left", size=10, color="0.3", parse_math=False)
        for kind in formats:
            figure.savefig(file := io.BytesIO(), format=kind, dpi=120, metadata=METADATA[kind])
            figure.set_layout_engine("none")  # once is enough, and it is most of the time
            files[kind] = file.getvalue()
    return note, files


def _ablation(
    ax: Axes, everything: Experiments, results: Results, title: str, varied: str, x: str, end: int
) -> list[Line]:
    """One panel. The belief policy's grid takes the history policy's place, once it has enough seeds."""
    lines, by_belief = results.panels[title], everything["belief-grids"].panels.get(title)
    if by_belief and results.profile == "paper" and all(len(own.seeds) >= FEWEST_SEEDS for own in by_belief):
        lines = by_belief
    problem = lines[0].job.problem
    symbol = {"eta": "η", "history_particles": "N", "belief_particles": "M"}[varied]
    for line, look in zip(lines, style.shades(len(lines)), strict=True):
        learning_curve(ax, line, x, f"{symbol} = {line.job.settings[varied]:g}", look)
    shared = min((line.curves[x].max() for line in lines if line.seeds), default=None)
    if shared is not None:
        style.reference(ax, everything["benchmarks"].line(problem, catalogue.ZERO))
    ax.set(xlabel="sweeps" if x == "iteration" else x, ylabel="return")
    if lines is by_belief:  # its lines end close together, so we magnify the small costs
        ax.set_ylabel("return (log scale)")
        style.budget_axis(ax, end)
        style.return_axis(ax)
    else:
        ylim = (-50, -5) if title.startswith("light-dark, ") else RANGES[problem]
        frame(ax, end if results.profile == "paper" else shared, ylim)
    style.legend_above(ax, f"{title}\n{used(lines, 'policy')} policy", columns=2)
    return lines


def _parameters(line: Line) -> str:
    return f"The gradient {'leaves out' if used([line], 'parameters') == 'network' else 'includes'} log σ."
