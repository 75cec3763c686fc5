"""Intervals, verdicts, the page that shows them, and the figures."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_up import fill, light_dark_etas, outcome
from scipy import stats

from p3o_lite.cli import main
from p3o_lite.errors import UsageError
from p3o_lite.experiments import intervals, store
from p3o_lite.experiments.catalogue import jobs_of
from p3o_lite.experiments.claims import Check, Claim, claims_of
from p3o_lite.experiments.claims_page import MARK, generated, write_claims
from p3o_lite.experiments.figures import curves, render
from p3o_lite.experiments.intervals import Interval
from p3o_lite.experiments.results import read_results

ROOT = Path(__file__).parents[1]


def test_intervals_are_students_and_welchs():
    first, second = np.array([1.0, 2.5, 2.0, 4.0, 3.0]), np.array([0.5, 7.0, 1.0])
    student = stats.ttest_1samp(first, 0).confidence_interval()
    welch = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    np.testing.assert_allclose(intervals.mean(first), [2.5, *student, 5])
    np.testing.assert_allclose(intervals.difference(first, second), [2.5 - 8.5 / 3, *welch, 3])
    np.testing.assert_allclose(intervals.ratio(np.exp(first), np.exp(second))[1:3], np.exp(welch))


YES, NO = Check("", Interval(2, 1, 3, 5)), Check("", Interval(2, 1, 3, 5), "<", 0.5)
UNCLEAR, FEW = Check("", Interval(2, -1, 5, 5)), Check("", Interval(2, 1, 3, 2))


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [
        ([YES, NO._replace(threshold=4)], "holds"),
        ([YES, NO], "holds in part"),
        ([YES, UNCLEAR], "holds in part"),
        ([NO, UNCLEAR], "does not hold at this scale"),
        ([YES, FEW], "not measured"),
    ],
)
def test_the_rule_for_a_verdict(checks, verdict):
    assert Claim("", checks).verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize(("sign", "verdict"), [(1, "holds"), (-1, "does not hold at this scale")])
def test_verdicts_follow_the_data(tmp_path, sign, verdict):
    def level(job):
        settings = job.settings
        return -100 + sign * (5 * np.log(settings["eta"]) + 200 * settings["slew"]) + 0.1 * job.seed

    fill(tmp_path, jobs_of(["temperature"], "laptop", 3), level)
    results = read_results(tmp_path)
    slower, slew = claims_of(results["temperature"])
    assert (slower.verdict, slew.verdict) == (verdict, verdict)
    assert slower.checks[1].interval.estimate == pytest.approx(sign * 5 * np.log(50), abs=1e-3)
    assert {claim.verdict for claim in claims_of(results["benchmarks"])} == {"not measured"}


@pytest.mark.slow
def test_a_world_in_which_the_paper_is_right_about_the_benchmarks(tmp_path):
    for job in jobs_of(["benchmarks"], "laptop", 3):
        lost = job.algorithm in ("zero", "certainty-equivalent") or (
            job.followed and job.algorithm in ("slac", "dualsmc")
        )
        result = outcome((-500 if lost else -3.0) - 0.01 * job.seed)
        result.tables["beliefs"] = [dict(t=0, x=2 if lost else 5, y=0, eigenvalue=9 if lost else 1)]
        store.record(tmp_path, job, result)
    results = read_results(tmp_path)
    doubted = [claim.statement for claim in claims_of(results["benchmarks"]) if claim.verdict != "holds"]
    assert len(doubted) == 2 and all("belief policy" in statement for statement in doubted)  # both are alike
    assert results["benchmarks"].best_known("light-dark") == pytest.approx(-3.01)
    assert "Missing: the agent of light-dark, P3O (history)" in render("figure3_paths", results)[0]
    marks = {
        line.get_label(): line.get_ydata()[0]
        for line in curves.costs(results["benchmarks"]).figure.axes[2].lines
    }
    assert marks["zero action"] == marks["certainty equivalence"] == pytest.approx(-500.01)


def test_a_band_is_a_standard_error_over_seeds(tmp_path):
    fill(tmp_path, [job for job in light_dark_etas(seeds=2) if job.label == "eta=0.05"])  # -20.5 and -21.5
    ax = curves.temperature(read_results(tmp_path)["temperature"]).figure.axes[1]
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[1500, -31], [3000, -26], [4500, -21]])
    corners = ax.collections[-1].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 4500, 1]) == {-21.5, -20.5}


@pytest.mark.slow
def test_a_table_saved_by_a_spreadsheet_gives_the_same_picture(tmp_path):
    fill(tmp_path, light_dark_etas(seeds=2))
    before = render("figure5_temperature", read_results(tmp_path), "png", "pdf")
    header, *rows = (tmp_path / "curves.csv").read_text().splitlines()
    lines = [";".join(line.split(",")[::-1]).replace(".", ",") for line in [header, "", *rows[::-1]]]
    (tmp_path / "curves.csv").write_text("\r\n".join(lines), encoding="utf-8-sig")
    assert render("figure5_temperature", read_results(tmp_path), "png", "pdf") == before


@pytest.mark.slow
def test_the_page_keeps_what_is_above_the_mark_and_lists_the_settings_that_were_used(tmp_path):
    job, page = light_dark_etas(seeds=1)[0], tmp_path / "page.md"
    fill(tmp_path, [replace(job, settings=job.settings | {"width": 7})])
    page.write_text("Mine\n")
    with pytest.raises(UsageError, match="would be overwritten"):
        write_claims(page, read_results(tmp_path))
    page.write_text(f"Mine\n{MARK}\nStale")
    write_claims(page, read_results(tmp_path))
    assert page.read_text("utf-8").startswith(f"Mine\n{MARK}") and "Stale" not in page.read_text("utf-8")
    assert re.search(r"light-dark: eta=0.001 \|.*`width` 7 \(256\)", page.read_text("utf-8"))


def test_figures_from_no_data_is_a_mistake_and_draws_nothing(tmp_path, capsys):
    assert main(["figures", "--data", str(tmp_path / "absent"), "--out", str(tmp_path / "out")]) == 2
    assert "holds no results" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_the_docs_show_the_claims_of_the_committed_data():
    shown = (ROOT / "docs" / "claims.md").read_text("utf-8").partition(MARK)[2]
    assert shown.strip() == generated(read_results(ROOT / "figures" / "data", "laptop")).strip(), (
        "make figures"
    )
