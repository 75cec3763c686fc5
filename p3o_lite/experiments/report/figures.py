"""The figures. The first five have the paper's panels and ranges, and the others are our own."""

import io
import textwrap
from collections.abc import Callable
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from p3o_lite.baselines.controllers import lqg_return
from p3o_lite.experiments.protocol import catalogue, from_text, variance
from p3o_lite.experiments.protocol.catalogue import BASELINES, BY_M, BY_N, LINEAR, POLICIES, VARIANCE
from p3o_lite.experiments.report import Experiments, Line, Results, describe, maps, style
from p3o_lite.experiments.report.style import BANDS, LOOKS, Drawing, band, frame, learning_curve, panels
from p3o_lite.experiments.sweep.tables import write
from p3o_lite.problems import make
from p3o_lite.profiles import PAPER

RANGES = {
    "pendulum": (-500, -80),
    "cart-pole": (-500, -80),
    "light-dark": (-80, 0),
    "triangulation": (-1500, 0),
}
UNDATED = {"png": {}, "pdf": {"CreationDate": None}}  # so that the same tables give the same bytes


def lqg(results: Experiments) -> Drawing:
    figure, (left, right) = panels(1, 2, (9, 3))
    learning, noise = results["lqg"].line("linear", LINEAR), results["lqg"].line("linear", VARIANCE)
    learning_curve(left, learning, "iteration", "P3O", LOOKS[LINEAR])
    frame(left, 50 if results["lqg"].profile == "paper" else None, (-90, 10))
    left.axhline(lqg_return(make("linear")), color=style.EXACT, linestyle="--", label="LQG")
    left.set(xlabel="sweeps", ylabel="average return")
    left.legend(loc="lower right")
    p3o = noise.variance[noise.variance["estimator"] == variance.P3O]
    band(right, p3o, "eta", "within", None, LOOKS[LINEAR])
    right.set(
        xscale="log", xlim=(0.0005, 15), xlabel="temperature η (log scale)", ylabel="Tr Cov of the gradient"
    )
    frame(right, 15, (-2, 24))
    remarks = "Right: among the paths of one sweep of an untrained policy, without the factor 1/η."
    return Drawing(figure, [learning, noise], f"{BANDS} {remarks}")


def benchmarks(results: Experiments) -> Drawing:
    """Only the paper's protocol gives equal budgets. Others need a logarithmic axis to show every line."""
    own, (figure, axes), shown = results["benchmarks"], panels(1, 4, (12, 3.6)), []
    equal = own.profile == "paper"
    for ax, problem in zip(axes, own.panels, strict=True):
        ax.set(title=problem, xlabel="interactions")
        if not equal:
            ax.set(xscale="log", xlabel="interactions (log scale)")
        for label in (*POLICIES, *BASELINES):
            shown.append(own.line(problem, label))
            learning_curve(ax, shown[-1], "interactions", label, LOOKS[label])
        frame(ax, PAPER[problem][-1] if equal else None, RANGES[problem])
    axes[0].set_ylabel("average return")
    style.shared_legend(figure, axes)
    baselines = [line for line in shown if line.job.label in BASELINES]
    remarks = (
        f"The baselines are the paper's simplified forms, with networks {_used(baselines, 'width')} wide"
    )
    remarks += " (the paper's: 256)." + (
        " DualSMC does not plan." if _used(baselines, "plans") == "0" else ""
    )
    return Drawing(figure, shown, f"{BANDS} {remarks}" + ("" if equal else " The budgets are not equal."))


def particles(results: Experiments) -> Drawing:
    own, (figure, axes) = results["particles"], panels(1, 4, (12, 3.3))
    for problem, by_m, by_n in zip(BY_M, axes[::2], axes[1::2], strict=True):
        _ablation(by_m, own, f"{problem}, N = 256", "belief_particles", "interactions", BY_M[problem][1])
        _ablation(by_n, own, f"{problem}, M = 32", "history_particles", "iteration", BY_N[problem][1])
    remarks = "M = 32 is by sweeps, as in the paper. Figure 8 has it by interactions."
    return Drawing(figure, own.lines, f"{_policies(own.lines)} {remarks}")


def temperature(results: Experiments) -> Drawing:
    own, (figure, axes), shown = results["temperature"], panels(1, 2, (7.5, 3.3)), []
    for ax, problem in zip(axes, catalogue.ETAS, strict=True):
        shown += _ablation(ax, own, problem, "eta", "interactions", PAPER[problem][-1])
    return Drawing(figure, shown, _policies(shown))


def costs(results: Experiments) -> Drawing:
    own, (figure, axes), shown = results["benchmarks"], panels(2, 2, (8, 6)), []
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
    line, (figure, axes) = results["lqg"].line("linear", VARIANCE), panels(1, 3, (10, 3.3))
    p3o = line.variance[line.variance["estimator"] == variance.P3O]
    measures = {
        "between": "variance (log scale)",
        "cosine": "mean cosine of two gradients",
        "ancestors": "distinct ancestors at t = 0",
    }
    for ax, (measure, quantity) in zip(axes, measures.items(), strict=True):
        band(ax, p3o.assign(between=p3o["between"] / p3o["eta"] ** 2), "eta", measure, "P3O", LOOKS[LINEAR])
        ax.set(xscale="log", xlabel="temperature η (log scale)", ylabel=quantity)
        if style.say_if_empty(ax) or measure == "ancestors":
            continue
        for name, dashes in {variance.REINFORCE: "-", variance.PLAIN_REINFORCE: "--"}.items():
            level = line.variance.loc[line.variance["estimator"] == name, measure].mean()
            ax.axhline(level, label=name, color=style.REINFORCE, linestyle=dashes)
        ax.set_yscale("log" if measure == "between" else "linear")
    style.shared_legend(figure, axes)
    remarks = "Variance and cosine are between sweeps. P3O's variance, which has the factor 1/η, falls with"
    remarks += " the gradient's size. The cosine ignores size."
    return Drawing(figure, [line], f"{BANDS} {remarks}")


def histories(results: Experiments) -> Drawing:
    own, (figure, axes), shown = results["particles"], panels(1, 2, (7.5, 3.3)), []
    for ax, (problem, (_, sweeps)) in zip(axes, BY_N.items(), strict=True):
        shown += _ablation(
            ax, own, f"{problem}, M = 32", "history_particles", "interactions", 10_000 * sweeps
        )
    return Drawing(figure, shown, _policies(shown))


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


def render(name: str, results: Experiments, *formats: str) -> tuple[str, dict[str, bytes]]:
    """A figure's footnote, which says what it is drawn from, and the figure as a file of each format."""
    files = {}
    with matplotlib.style.context(["default", style.STYLE]):
        figure, lines, remarks = FIGURES[name](results)
        note, (width, height) = f"{describe(lines)} {remarks}", figure.get_size_inches()
        rows = textwrap.wrap(note, int(15.5 * width))
        figure.set_size_inches(width, height + 0.14 * len(rows))
        figure.supxlabel("\n".join(rows), x=0.005, ha="left", size=8, color="0.3", parse_math=False)
        for kind in formats:
            figure.savefig(file := io.BytesIO(), format=kind, dpi=120, metadata=UNDATED[kind])
            figure.set_layout_engine("none")  # once is enough, and it is most of the time
            files[kind] = file.getvalue()
    return note, files


def save(name: str, results: Experiments, folder: Path) -> str:
    """Write the figure as PNG and PDF, and return its footnote."""
    note, files = render(name, results, *UNDATED)
    for kind, content in files.items():
        write(folder / f"{name}.{kind}", content)
    return note


def _ablation(ax: Axes, results: Results, title: str, varied: str, x: str, end: int) -> list[Line]:
    lines = results.panels[title]
    symbol = {"eta": "η", "history_particles": "N", "belief_particles": "M"}[varied]
    for line, look in zip(lines, style.shades(len(lines)), strict=True):
        learning_curve(ax, line, x, f"{symbol} = {line.job.settings[varied]:g}", look)
    shared = min((line.curves[x].max() for line in lines if line.seeds), default=None)
    ylim = (-50, -5) if title.startswith("light-dark, ") else RANGES[lines[0].job.problem]
    frame(ax, end if results.profile == "paper" else shared, ylim)
    ax.set(title=title, xlabel="sweeps" if x == "iteration" else x)
    ax.figure.axes[0].set_ylabel("average return")
    ax.legend(reverse=True, loc="best")
    return lines


def _policies(lines: list[Line]) -> str:
    kinds = {f"{_used([line], 'policy')} on {line.job.problem}": None for line in lines}
    return f"Policy: {', '.join(kinds)}. {BANDS}"


def _used(lines: list[Line], setting: str) -> str:
    """The values that the lines' runs had, such as "48 or 64"."""
    return " or ".join(sorted({from_text(line.settings).get(setting, "") for line in lines} - {""}))
