"""The figures that are made of learning curves: Figures 2, 4 and 5, and our own."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

from p3o_lite.experiments.catalogue import CERTAIN, ETAS, PLUS, POLICIES, RIVALS, ZERO
from p3o_lite.experiments.figures import style
from p3o_lite.experiments.figures.style import LOOKS, Drawing
from p3o_lite.experiments.results import Line, Results

PUBLISHED = (*POLICIES, *RIVALS)
SIMPLIFIED = "SLAC, DVRL and DualSMC are the paper's simplified forms."
SPENT = {"interactions": "interactions", "seconds": "wall time (s)", "transitions": "simulated transitions"}


def benchmarks(results: Results) -> Drawing:
    figure = Figure((12, 3.5), layout="constrained")
    axes = figure.subplots(1, len(results.panels))
    for ax, (problem, lines) in zip(axes, results.panels.items(), strict=True):
        _methods(ax, [line for line in lines if line.job.label in PUBLISHED], "interactions")
        style.return_axis(ax)
        ax.set(title=problem, ylabel="true return" if ax is axes[0] else "")
    style.shared_legend(figure, axes)
    shown = [line for line in results.lines if line.job.label in PUBLISHED]
    return Drawing(figure, shown, f"{style.BANDS} {SIMPLIFIED}")


def costs(results: Results) -> Drawing:
    figure = Figure((12, 6.2), layout="constrained")
    rows = figure.subplots(2, len(results.panels))
    for axes, spent in zip(rows, ("seconds", "transitions"), strict=True):
        for ax, (problem, lines) in zip(axes, results.panels.items(), strict=True):
            _methods(ax, [line for line in lines if line.job.label in (*PUBLISHED, PLUS)], spent)
            _marks(ax, results, problem)
            style.return_axis(ax)
            ax.set(title=problem, ylabel="true return" if ax is axes[0] else "")
    style.shared_legend(figure, rows[0])
    return Drawing(figure, results.lines, f"{style.BANDS} {SIMPLIFIED} {_timing(results)}")


def particles(results: Results) -> Drawing:
    return _ablation(results.panels, 12)


def temperature(results: Results) -> Drawing:
    return _ablation({problem: results.panels[problem] for problem in ETAS}, 8)


def _methods(ax: Axes, lines: list[Line], spent: str) -> None:
    for line in lines:
        style.learning_curve(ax, line, spent, line.job.label, LOOKS[line.job.label])
    if spent != "seconds" and any(line.seeds for line in lines):  # the methods' budgets differ by decades
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel(SPENT[spent])


def _marks(ax: Axes, results: Results, problem: str) -> None:
    measured = [line for line in results.panels[problem] if line.seeds]
    for line in measured:
        if line.job.label in (ZERO, CERTAIN):
            ax.axhline(line.returns.mean(), label=line.job.label, **LOOKS[line.job.label])
    if measured:
        ax.axhline(results.best_known(problem), color=style.EXACT, lw=0.9, ls="--", label="best known")


def _timing(results: Results) -> str:
    """Wall times mean nothing without the machine."""
    machines = {
        f"{run['hardware'] if run['device'] == 'cpu' else run['device']}, {run['cores']} core(s) a run"
        for line in results.lines
        for run in line.runs.to_dict("records")
    }
    compilation = "whatever compilation a run needed" if results.profile == "smoke" else "compilation"
    return f"Wall time includes {compilation}, on: {'; '.join(sorted(machines))}." if machines else ""


def _ablation(panels: dict[str, list[Line]], width: float) -> Drawing:
    figure = Figure((width, 3.3), layout="constrained")
    axes = figure.subplots(1, len(panels))
    for ax, (title, lines) in zip(axes, panels.items(), strict=True):
        for line, look in zip(lines, style.shades(len(lines)), strict=True):
            varied = [part.replace("=", " = ") for part in line.job.label.split()]
            label = next(part for part in varied if not title.endswith(part)).replace("eta", "η")
            style.learning_curve(ax, line, "interactions", label, look)
        ax.xaxis.set(major_locator=MaxNLocator(5), major_formatter=EngFormatter(sep=""))
        style.return_axis(ax)
        ax.set(title=title, xlabel="interactions", ylabel="true return" if ax is axes[0] else "")
        ax.legend(reverse=True)
    return Drawing(figure, list({str(line): line for lines in panels.values() for line in lines}.values()))
