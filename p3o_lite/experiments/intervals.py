"""95% intervals over seeds."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from p3o_lite.experiments.results import BySeed, Line


class Interval(NamedTuple):
    """With one seed the ends are NaN, and with none so is the estimate."""

    estimate: float
    low: float
    high: float
    seeds: int

    def __str__(self) -> str:
        if not self.seeds:
            return "no data"
        ends = "" if math.isnan(self.low) else f" [{_short(self.low)}, {_short(self.high)}]"
        return _short(self.estimate) + ends


def contrast(*terms: tuple[float, BySeed]) -> Interval:
    """A weighted sum of the means of independent samples, with Welch's interval (Student's, for one)."""
    seeds = min(len(sample) for _, sample in terms)
    estimate = float(sum(weight * sample.mean() for weight, sample in terms)) if seeds else math.nan
    if seeds < 2:
        return Interval(estimate, math.nan, math.nan, seeds)
    parts = np.array([weight**2 * sample.var(ddof=1) / len(sample) for weight, sample in terms])
    if not parts.any():
        return Interval(estimate, estimate, estimate, seeds)
    freedom = parts.sum() ** 2 / np.sum(parts**2 / [len(sample) - 1 for _, sample in terms])
    margin = float(stats.t.ppf(0.975, freedom) * np.sqrt(parts.sum()))
    return Interval(estimate, estimate - margin, estimate + margin, seeds)


def mean(sample: BySeed) -> Interval:
    return contrast((1, sample))


def difference(first: BySeed, second: BySeed) -> Interval:
    return contrast((1, first), (-1, second))


def ratio(first: BySeed, second: BySeed) -> Interval:
    """Of the geometric means of two positive samples."""
    *logs, seeds = difference(np.log(first), np.log(second))
    estimate, low, high = np.exp(logs).tolist()
    return Interval(estimate, low, high, int(seeds))


def paces(*lines: Line) -> list[BySeed]:
    """How fast each line learns: each seed's mean return over the interactions that all the lines cover."""
    spans = [line.curves["interactions"] for line in lines]
    if any(span.empty for span in spans) or max(map(min, spans)) > min(map(max, spans)):
        return [np.empty(0) for _ in lines]
    grid = np.linspace(max(map(min, spans)), min(map(max, spans)), 200)
    return [
        np.array(
            [
                np.interp(grid, c["interactions"], c["return_mean"]).mean()
                for _, c in line.curves.groupby("seed")
            ]
        )
        for line in lines
    ]


def _short(number: float) -> str:
    return f"{float(f'{number:.3g}'):g}".replace("-", "\N{MINUS SIGN}")
