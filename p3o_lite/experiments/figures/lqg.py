"""Figure 1: P3O beside the exact optimum, and the noise of its gradient."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from p3o_lite.baselines.controllers import lqg_return
from p3o_lite.experiments import variance
from p3o_lite.experiments.catalogue import LINEAR, VARIANCE
from p3o_lite.experiments.figures import style
from p3o_lite.experiments.figures.style import Drawing
from p3o_lite.experiments.results import Results
from p3o_lite.problems import make

SCORE = dict(color=style.P3O, marker="o", markerfacecolor="white", linestyle=":")
GRADIENT = dict(color=style.P3O, marker="o")
RIVALS = {variance.REINFORCE: "-", variance.PLAIN_REINFORCE: "--"}
MEASURES = {
    "within": ("within a sweep, as in the paper", "variance of one path's term"),
    "between": ("between sweeps", "variance of the estimate"),
    "cosine": ("direction alone", "mean cosine between two sweeps"),
}


def draw(results: Results) -> Drawing:
    figure = Figure((12, 3.6), layout="constrained")
    learning, *others = figure.subplots(1, 1 + len(MEASURES))
    style.learning_curve(learning, results.line("linear", LINEAR), "iteration", "P3O", style.LOOKS[LINEAR])
    learning.axhline(lqg_return(make("linear")), color=style.EXACT, linestyle="--", label="exact LQG")
    style.return_axis(learning)
    learning.set(title="learning on linear", xlabel="sweeps", ylabel="true return")
    for ax, measure in zip(others, MEASURES, strict=True):
        _noise(ax, results.line("linear", VARIANCE).variance, measure)
    style.shared_legend(figure, [learning, *others])
    return Drawing(
        figure, results.lines, f"{style.BANDS} Variances are summed over an untrained policy's parameters."
    )


def _noise(ax: Axes, table: pd.DataFrame, measure: str) -> None:
    p3o = table[table["estimator"] == variance.P3O]
    if measure == "cosine":
        style.band(ax, p3o, "eta", measure, None, GRADIENT)
    else:
        style.band(ax, p3o.assign(scaled=p3o[measure] / p3o["eta"] ** 2), "eta", "scaled", None, GRADIENT)
        style.band(ax, p3o, "eta", measure, "P3O without the factor 1/η", SCORE)
    for name, dashes in RIVALS.items():
        rival = table[table["estimator"] == name].drop(columns="eta")
        across = rival.merge(p3o[["eta"]].drop_duplicates(), how="cross")  # it has no η
        style.band(ax, across, "eta", measure, name, dict(color=style.REINFORCE, linestyle=dashes))
    if not style.say_if_empty(ax):
        ax.set(xscale="log", yscale="linear" if measure == "cosine" else "log")
    title, quantity = MEASURES[measure]
    ax.set(title=title, xlabel="η", ylabel=quantity)
