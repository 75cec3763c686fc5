"""What is written out: a page of verdicts, a page of returns and costs, and a table of settings."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from p3o_lite.errors import UsageError
from p3o_lite.experiments.protocol import from_text
from p3o_lite.experiments.report import Experiments, Line, Results, describe, in_brief
from p3o_lite.experiments.report.claims import JUDGES, Claim, claims_of
from p3o_lite.experiments.report.statistics import exceeds, short
from p3o_lite.experiments.sweep.tables import write

MARK = "<!-- `p3o figures` writes everything below this line. -->"
SHARES = ["Problem", "Of the way from naive to expert", "Worst seed", "Seeds that warned of no lead"]


def write_pages(page: Path, out: Path, drawn: Experiments, judged: Experiments) -> list[Path]:
    """The claims go to `page`, and the returns beside it. What precedes `MARK` in a page is kept."""
    pages = {
        page: ("# The paper's claims\n\n", claims_page(drawn, judged)),
        page.with_name("returns.md"): ("# Returns and costs\n\n", returns_page(drawn)),
    }
    for path, (title, text) in pages.items():
        try:
            old = path.read_text(encoding="utf-8", errors="replace") if path.exists() else title + MARK
        except OSError as error:
            raise UsageError(f"Cannot read {path}: {error.strerror}.") from None
        if MARK not in old:
            raise UsageError(f"{path} would be overwritten. To let that happen, add the line: {MARK}")
        write(path, f"{old.partition(MARK)[0]}{MARK}\n\n{text}\n".encode())
    rows = [
        {name: line.job.identity[name] for name in ("problem", "label", "profile")} | from_text(line.settings)
        for own in (*drawn.values(), *judged.values())
        for line in own.lines
        if line.seeds
    ]
    settings = pd.DataFrame(rows).drop_duplicates()
    write(out / "settings.csv", settings.to_csv(index=False, lineterminator="\n").encode())
    return [*pages, out / "settings.csv"]


def claims_page(drawn: Experiments, judged: Experiments) -> str:
    """Verdicts rest on `judged`. Where the figures already show newer runs, their numbers follow."""
    summary, parts = [], []
    for name in JUDGES:
        claims, lines = claims_of(judged[name]), judged[name].lines
        earlier = any(line.outdated and not line.job.fixed for line in lines)
        basis = in_brief(lines) + (", some with earlier settings" if earlier else "")
        for claim in claims:
            outcomes = Counter(check.outcome for check in claim.checks)
            counts = ", ".join(f"{outcome} ({count})" for outcome, count in outcomes.items())
            summary.append([claim.statement, f"**{claim.verdict}**", counts, basis])
        parts += [f"## The checks on `{name}`", describe(lines), claims_table(claims)]
        if newer := [claim for claim in claims_of(drawn[name]) if claim not in claims]:
            note = f"**The figures show newer runs, as yet too few to judge.** {describe(drawn[name].lines)}"
            parts += [note, claims_table(newer)]
    header = ["Claim", "Verdict", "Checks", "Rests on"]
    return "\n\n".join([_table(header, summary), *parts, *_smoothing(drawn["smoothing"])])


def claims_table(claims: list[Claim]) -> str:
    rows = [
        ["" if number else f"{claim.statement}: **{claim.verdict}**", *check]
        for claim in claims
        for number, check in enumerate(claim.checks)
    ]
    return _table(["Claim", "Check", "Medians", "Evidence", "Shown"], rows)


def returns_page(results: Experiments) -> str:
    header = ["Problem", "Line", "Seeds", "Median return", "Range", "Interactions", "CPU seconds", "Settings"]
    parts = []
    for name in sorted(results, key=lambda name: name != "returns"):
        lines = [line for line in results[name].lines if line.job.algorithm != "variance"]
        rows = [_returns(line) for line in lines if line.seeds]
        parts += [f"## `{name}`", *([describe(lines), _table(header, rows)] if rows else ["Not run."])]
        if shares := [row for own in results[name].panels.values() if (row := _share(own))]:
            parts.append(_table(SHARES, shares))
    return "\n\n".join(parts)


def _share(lines: list[Line]) -> list[str] | None:
    """Where a learner's median lies between a floor and a ceiling, if the panel has those."""
    if [line.job.algorithm for line in lines[:2]] != ["naive", "expert"] or not all(
        line.seeds for line in lines
    ):
        return None
    naive, expert, learner = lines
    shares = (learner.returns - naive.returns[0]) / (expert.returns[0] - naive.returns[0])
    warned = learner.runs["warning"].fillna("").str.contains("not clearly better").sum()
    return [learner.job.problem, f"{np.median(shares):z.0%}", f"{shares.min():z.0%}", str(warned)]


def _returns(line: Line) -> list[str]:
    spent, seconds = line.curves["interactions"].max(), line.runs["cpu_seconds"].dropna()
    low, median, high = map(short, np.quantile(line.returns, [0, 0.5, 1]))
    cells = [line.job.problem, line.job.label, str(len(line.seeds)), median, f"{low} to {high}"]
    cells += ["" if line.curves.empty else f"{spent:,}", f"{seconds.median():.0f}" if len(seconds) else ""]
    return [*cells, "earlier" if line.outdated else "today's"]


def _smoothing(results: Results) -> list[str]:
    tracing, backward = results.panels["returns"]
    shares = {line.job.problem: line.curves["rewired"].dropna() for line in results.panels["rewired"]}
    rows = [
        [f"{p}: share of ancestors changed", short(own.mean()), f"mean of {len(own)} sweeps"]
        for p, own in shares.items()
        if len(own)
    ]
    check = exceeds("light-dark: return, backward sampling > tracing", backward.returns, tracing.returns)
    rows += [[check.quantity, check.medians, f"{check.evidence}: {check.outcome}"]] if check.medians else []
    measured = [describe(results.lines), _table(["Quantity", "Measured", "Evidence"], rows)]
    return ["## Tracing against backward sampling", *(measured if rows else ["Not run."])]


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])
