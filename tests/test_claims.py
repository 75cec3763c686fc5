"""Tests over seeds, verdicts, the pages that show them, and the figures."""

import io
import shutil
import subprocess
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up import fill, light_dark_etas, outcome
from matplotlib.figure import Figure

from p3o_lite.cli import main
from p3o_lite.experiments.protocol.catalogue import BASELINES, BELIEF, EXPERIMENTS, HISTORY, jobs_of
from p3o_lite.experiments.report import figures, read_results, statistics
from p3o_lite.experiments.report.claims import Claim, claims_of
from p3o_lite.experiments.report.output import MARK
from p3o_lite.experiments.report.pages import returns_page, returns_table
from p3o_lite.experiments.report.statistics import FEWEST_SEEDS, Check, exceeds, mostly
from p3o_lite.experiments.report.verdicts import checks_table, claims_page, diagnosis
from p3o_lite.experiments.sweep import store
from p3o_lite.experiments.sweep.tables import as_csv

ROOT = Path(__file__).parents[1]


def test_the_medians_interval_is_that_of_the_exact_bootstrap():
    """A resample's median is the lowest of five values with a chance of 5.8%, and of seven with 1.0%."""
    assert statistics.median_interval(np.array([1.0, 2, 3, 4, 1000])) == (3, 1, 1000)
    assert statistics.median_interval(np.array([1.0, 2, 3, 4, 5, 6, 1000])) == (4, 2, 6)


def test_one_wild_seed_spoils_no_check():
    good, bad = -10 - np.arange(10.0), -30 - np.arange(10.0)
    good[0], bad[0] = -1e6, -1e9
    assert (exceeds("", good, bad).outcome, exceeds("", bad, good).outcome) == ("yes", "no")
    assert "P(>) = 0.91" in exceeds("", good, bad).evidence
    assert [mostly("", good, ">", at).outcome for at in (-20, -18.5, -12, -11)] == [
        "yes",
        "unclear",
        "no",
        "no",
    ]
    assert exceeds("", good[1:5], bad).outcome == mostly("", good[1:5], ">", -20).outcome == "too few seeds"
    assert exceeds("", np.ones(5), np.ones(5)).outcome == "unclear"


def test_equal_methods_are_told_apart_one_time_in_twenty_at_most():
    splits = [np.isin(np.arange(10), chosen) for chosen in combinations(range(10), 5)]
    outcomes = [exceeds("", np.flatnonzero(own), np.flatnonzero(~own)).outcome for own in splits]
    assert outcomes.count("yes") == outcomes.count("no") == 12  # of 252


@pytest.mark.parametrize(
    ("outcomes", "verdict"),
    [
        (["yes", "yes"], "holds"),
        (["yes", "no", "no runs"], "fails"),
        (["yes", "unclear"], "inconclusive"),
        (["yes", "too few seeds"], "inconclusive"),
    ],
)
def test_the_rule_for_a_verdict(outcomes, verdict):
    assert Claim("", [Check("", "", "", own) for own in outcomes]).verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize(("sign", "verdict"), [(1, "holds"), (-1, "fails")])
def test_verdicts_follow_the_data(tmp_path, sign, verdict):
    def level(job):
        own = job.settings
        gain = (
            np.log(own["eta"])
            + 50 * own["slew"]
            - 100 / own["history_particles"]
            - 100 / own["belief_particles"]
        )
        return -100 + sign * gain + 0.01 * job.seed

    fill(tmp_path, jobs_of(["temperature", "particles"], "laptop"), level)
    results = read_results(tmp_path)
    assert {claim.verdict for name in ("temperature", "particles") for claim in claims_of(results[name])} == {
        verdict
    }
    assert {claim.verdict for claim in claims_of(results["benchmarks"])} == {"inconclusive"}


@pytest.mark.slow
def test_a_world_in_which_the_paper_is_right_about_the_benchmarks(tmp_path):
    def doubted():
        results = read_results(tmp_path, "laptop")
        claims = claims_of(results["benchmarks"]) + claims_of(results["trajectories"])
        return [claim.statement for claim in claims if claim.verdict != "holds"]

    jobs, made = jobs_of(["benchmarks"], "laptop"), []
    for job in jobs:
        qmdp = job.algorithm in ("slac", "dualsmc")
        lost = job.fixed or ("followed_episodes" in job.settings and qmdp)
        result = outcome((-500 if lost else -4.0 if qmdp else -3.0) - 0.01 * job.seed)
        result.tables["beliefs"] = [dict(t=0, x=2 if lost else 5, y=0, eigenvalue=9 if lost else 1)]
        made.append((job, result))
    store.record_all(tmp_path, made)
    assert ["belief policy" in statement for statement in doubted()] == [True, True]  # both are alike
    result = outcome(-3.0)
    result.tables["curves"][-1]["interactions"] *= 2
    store.record(tmp_path, next(j for j in jobs if (j.problem, j.label) == ("light-dark", BELIEF)), result)
    assert "P3O beats QMDP methods of width 48 or 64 on light-dark" in doubted()


@pytest.mark.slow
def test_the_papers_runs_take_over_only_when_every_line_has_enough_seeds(tmp_path):
    def profiles():
        return [read_results(tmp_path, seeds=seeds)["lqg"].profile for seeds in (1, 2)]

    fill(tmp_path, jobs_of(["lqg"], "laptop", 2))
    fill(tmp_path, jobs_of(["lqg"], "paper", 2)[:-1])
    assert profiles() == ["paper", "laptop"]


def test_an_area_covers_only_what_every_seed_has(tmp_path):
    """A stored curve may lack the untrained agent's point, which another seed of its line has."""
    old, new = [job for job in light_dark_etas(seeds=2) if job.label == "eta=0.05"]
    fill(tmp_path, [old], lambda job: -20.0)
    result = outcome(-20.0)
    result.tables["curves"].append(result.tables["curves"][0] | dict(iteration=0, interactions=0))
    store.record(tmp_path, new, result)
    (areas,) = statistics.areas(read_results(tmp_path)["temperature"].line(old.problem, old.label))
    assert areas == pytest.approx([-25, -25])


def test_a_stalled_seed_moves_no_curve_and_the_papers_range_hides_no_line(tmp_path):
    jobs = [job for job in light_dark_etas(seeds=3) if job.label == "eta=0.05"]
    fill(tmp_path, jobs, lambda job: [-20, -21, -900][job.seed])
    ax = figures.temperature(read_results(tmp_path)).figure.axes[1]
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[1500, -31], [3000, -26], [4500, -21]])
    assert ax.get_ylim() == (-80, 0)
    fill(tmp_path, jobs, lambda job: -200)
    assert figures.temperature(read_results(tmp_path)).figure.axes[1].get_ylim()[0] < -200


def test_a_verdict_says_how_far_beyond_the_papers_budget_it_is(tmp_path):
    job = next(
        j for j in jobs_of(["trajectories"], "paper") if (j.problem, j.label) == ("light-dark", HISTORY)
    )
    result = outcome(-5.0)
    result.tables["curves"][-1]["interactions"] = 3_000_000
    store.record(tmp_path, job, result)
    assert "goes to the light, at 6 times the paper's budget." in claims_page(read_results(tmp_path))


def test_the_diagnosis_sets_each_change_against_none(tmp_path):
    jobs = [job for job in jobs_of(["diagnosis"], "paper", 5) if job.problem == "triangulation"]
    levels = {HISTORY: -900, "eta=0.01": -30}
    fill(tmp_path, jobs, lambda job: levels.get(job.label, -2000) - job.seed)
    page = claims_page(read_results(tmp_path))
    assert "| eta=0.01 | 5 | −32 | −34 |  |  | yes |" in page
    assert "| tables' layers | 5 | −2000 | −2000 |  |  | no |" in page


def test_on_the_swing_ups_the_diagnosis_is_the_belief_policy_s_and_changes_only_its_acting_filter(tmp_path):
    control, changed = EXPERIMENTS["diagnosis"]("paper")["pendulum, belief"]
    assert {name for name, value in changed.chosen.items() if value != control.chosen[name]} == {
        "acting_particles"
    }
    jobs = [job for job in jobs_of(["diagnosis", "benchmarks"], "paper", 5) if job.problem == "pendulum"]
    fill(tmp_path, jobs, lambda job: {BELIEF: -300, changed.label: -100}.get(job.label, -200) - job.seed)
    swing_ups = claims_page(read_results(tmp_path)).split("### On ")[1]
    assert "| Change to the belief policy on pendulum |" in swing_ups
    assert f"| {changed.label} | 5 | −102 | −104 | yes |" in swing_ups
    assert f"(SLAC, −202): {changed.label}." in swing_ups


def test_the_shipped_runs_bear_out_the_cures_that_the_causes_name():
    results = read_results(ROOT / "figures" / "data")
    for panel, (_, *changed) in results["diagnosis"].panels.items():
        assert diagnosis(results, panel)[-1].endswith(f": {changed[-1].job.label}."), panel


@pytest.mark.parametrize("loser", [HISTORY, BELIEF])
def test_the_diagnosis_is_cited_only_for_the_policy_that_it_concerns(tmp_path, loser):
    jobs = [job for job in jobs_of(["wide"], "paper", 5) if job.problem in ("light-dark", "pendulum")]
    fill(tmp_path, jobs, lambda job: (-900 if job.label == loser else -20) - job.seed)
    page = claims_page(read_results(tmp_path))
    assert "**Fails:** P3O beats QMDP methods of width 256 on light-dark" in page
    assert ("holds the belief policy back on the swing-ups" in page) == (loser == BELIEF)
    assert ("holds the history policy back on light-dark" in page) == (loser == HISTORY)


@pytest.mark.slow
def test_wide_baselines_and_the_belief_grids_are_drawn_and_judged_once_they_have_runs(tmp_path):
    def shown():
        results = read_results(tmp_path, "paper")
        second, fifth = figures.benchmarks(results).figure, figures.temperature(results).figure
        legend = [text.get_text() for text in second.legends[0].get_texts()]
        return " ".join([claims_page(results), *(ax.get_title() for ax in second.axes + fifth.axes), *legend])

    jobs = [job for job in jobs_of(["wide", "belief-grids"], "paper", 5) if job.problem == "light-dark"]
    fill(tmp_path, [job for job in jobs if job.label in (HISTORY, BELIEF)], lambda job: -10 - job.seed)
    before = shown()
    fill(tmp_path, [job for job in jobs if "wide" in job.label or "eta" in job.label])
    after = shown()
    assert "sweep wide" in before and "sweep wide" not in after
    for text in (
        "**Holds:** P3O beats QMDP methods of width 256 on light-dark",
        "SLAC, 256 wide",
        "light-dark, wide baselines",
        "\nbelief policy",
    ):
        assert text in after and text not in before


FIRST = "figure1_lqg"


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A working folder with one run in `mine`. To save time, only the first figure is drawn."""
    job = jobs_of(["lqg"], "paper", 1)[0]
    fill(tmp_path / "mine", [replace(job, settings=job.settings | {"width": 7})])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("p3o_lite.experiments.report.output.FIGURES", [FIRST])
    return tmp_path


def picture(kind, **options):
    Figure((1, 1)).savefig(file := io.BytesIO(), format=kind, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("settings.csv", b"name,value\n"),
        ("settings.csv", b"problem,label,profile,width,my notes\n"),
        ("returns.md", b"Mine\n"),
        ("returns.csv", b"problem,return\n"),
        ("checks.csv", b"claim,notes\n"),
        (f"{FIRST}.png", picture("png", dpi=120)),
        (f"{FIRST}.pdf", picture("pdf")),
    ],
    ids=["table", "added column", "page", "returns", "checks", "png", "pdf"],
)
def test_a_users_own_file_stops_the_figures_before_any_is_written(project, capsys, name, content):
    (project / name).write_bytes(content)
    assert main(["figures", "--data", "mine", "--out", "."]) == 2
    assert f"{name} would be overwritten" in capsys.readouterr().err
    assert (project / name).read_bytes() == content and len(list(project.iterdir())) == 2


@pytest.mark.slow
def test_what_version_0_1_0_wrote_is_replaced_but_not_the_text_above_a_mark(project):
    out, mine = project / "mine" / "figures", "Café\r\n".encode("cp1252") + MARK.encode()
    out.mkdir()
    (out / f"{FIRST}.png").write_bytes(picture("png", dpi=120))
    (out / f"{FIRST}.pdf").write_bytes(picture("pdf", metadata={"CreationDate": None}))
    (out / "settings.csv").write_text("problem,label,profile,eta,width\n")
    (out / "claims.md").write_bytes(mine + b"\nStale")
    assert main(["figures", "--data", "mine"]) == 0
    written = {path: path.read_bytes() for path in out.iterdir()}
    assert written[out / "claims.md"].startswith(mine) and b"Stale" not in written[out / "claims.md"]
    assert pd.read_csv(out / "settings.csv")["width"].tolist() == [7]
    assert written[out / "returns.csv"].endswith(b",4500,90\n")
    assert main(["figures", "--data", "mine"]) == 0
    assert written == {path: path.read_bytes() for path in out.iterdir()}
    assert not (project / "figures").exists()


def test_another_profile_of_the_shipped_tables_is_drawn_beside_the_shipped_figures(project):
    shutil.copytree("mine", "figures/data")
    assert main(["figures", "--profile", "laptop"]) == 0
    assert {path.name for path in (project / "figures").iterdir()} == {"data", "laptop"}


@pytest.mark.skipif(not shutil.which("make"), reason="it needs make")
@pytest.mark.parametrize(
    ("variable", "shipped"), [("SEEDS=1", True), ("DATA=mine", False), ("PROFILE=smoke", False)]
)
def test_make_replaces_the_shipped_pages_only_from_the_shipped_tables(variable, shipped):
    command = ["make", "--dry-run", "figures", variable]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert ("docs/claims.md" in printed) == shipped


@pytest.mark.slow
@pytest.mark.parametrize("run", ["pendulum, zero action", "light-dark, SLAC", "linear, P3O (linear)"])
def test_one_smoke_run_is_drawn(tmp_path, run):
    job = next(job for job in jobs_of(["all"], "smoke") if run in str(job))
    store.record(tmp_path, job, outcome(-50.0)._replace(**{"tables": {}} if job.fixed else {}))
    results = read_results(tmp_path)
    assert "No runs" in claims_page(results)
    for name in (
        "figure1_lqg",
        "figure2_benchmarks",
        "figure6_costs",
        "figure7_gradient_noise",
    ):  # logarithmic
        assert figures.render(name, results, "png")[1]["png"].startswith(b"\x89PNG")


def test_the_returns_page_sets_a_learner_between_its_floor_and_its_ceiling(tmp_path):
    jobs = [job for job in jobs_of(["hard"], "laptop", 3) if job.problem == "bandit"]
    fill(tmp_path, jobs, lambda job: {"naive": 10, "expert": 20}.get(job.label, 16 + job.seed))
    assert "| bandit | p3o-plus | 10 | 17 | 20 | 70% | 60% |" in returns_page(read_results(tmp_path))


def test_the_returns_page_shows_no_share_where_the_naive_agent_is_optimal(tmp_path):
    jobs = [job for job in jobs_of(["hard"], "laptop", 3) if job.problem == "bad-bet"]
    fill(tmp_path, jobs, lambda job: 0 if job.fixed else -19)
    assert "| bad-bet | p3o-plus | 0 | −19 | 0 |  |  |" in returns_page(read_results(tmp_path))


def test_figures_from_no_data_is_a_mistake_and_draws_nothing(tmp_path, capsys):
    assert main(["figures", "--data", str(tmp_path / "absent"), "--out", str(tmp_path / "out")]) == 2
    assert "holds no results" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_results_folder_of_the_release_opens_whole_and_draws():
    folder = ROOT / "tests" / "fixtures" / "tables-1"
    results, stored = read_results(folder), pd.read_csv(folder / "runs.csv")
    assert {run for own in results.values() for line in own.lines for run in line.runs["run"]} == {
        *stored["run"]
    }
    assert len(results["trajectories"].line("light-dark", HISTORY).beliefs) == 31
    for name, draw in figures.FIGURES.items():
        assert any(np.size(line.get_xdata()) > 0 for line in draw(results).figure.axes[0].lines), name


@pytest.mark.slow
def test_the_docs_show_the_committed_data():
    drawn, judged = (read_results(ROOT / "figures" / "data", seeds=seeds) for seeds in (1, FEWEST_SEEDS))
    for name, text in {"claims.md": claims_page(judged), "returns.md": returns_page(drawn)}.items():
        assert (ROOT / "docs" / name).read_text("utf-8").partition(MARK)[2].strip() == text, "make figures"
    assert (ROOT / "figures/returns.csv").read_text("utf-8") == as_csv(returns_table(drawn)), "make figures"
    assert (ROOT / "figures/checks.csv").read_text("utf-8") == as_csv(checks_table(judged)), "make figures"


@pytest.mark.slow
def test_each_baseline_has_the_settings_that_won_its_trials():
    results = read_results(ROOT / "figures" / "data", "laptop")
    for problem, lines in results["tuning"].panels.items():
        for label, algorithm in BASELINES.items():
            trials = [line for line in lines if line.job.algorithm == algorithm]
            assert all(
                line.seeds == {100, 101, 102} and line.settings == line.job.identity["settings"]
                for line in trials
            )
            winner = max(trials, key=lambda line: np.median(line.returns)).job.chosen
            used = results["benchmarks"].line(problem, label).job.chosen
            assert used == winner | {"iterations": used["iterations"]}
