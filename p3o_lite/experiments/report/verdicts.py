"""The page of verdicts: each figure, the claims that rest on it, and what is known of why any fails."""

import numpy as np
import pandas as pd

from p3o_lite.experiments.protocol import catalogue
from p3o_lite.experiments.report import Experiments, Line, Results, budget, describe, in_brief, used
from p3o_lite.experiments.report.claims import JUDGES, Claim, claims_of
from p3o_lite.experiments.report.figures import ALT
from p3o_lite.experiments.report.pages import table
from p3o_lite.experiments.report.statistics import Check, exceeds, short

SECTIONS = {  # for each experiment: its heading, and the file of its figure
    "lqg": ("Figure 1: a known answer", "figure1_lqg"),
    "benchmarks": ("Figure 2: the benchmarks", "figure2_benchmarks"),
    "wide": ("Figure 2 with wide baselines", ""),
    "trajectories": ("Figure 3: longer training", "figure3_paths"),
    "particles": ("Figure 4: particles", "figure4_particles"),
    "temperature": ("Figure 5: temperature", "figure5_temperature"),
    "belief-grids": ("The belief policy's grids on light-dark", ""),
}
CHECKS = ["experiment", "claim", "verdict", *Check._fields]
# What a policy must beat to show that it gains by looking. The swing-ups need no looking, and have a rival.
TO_BEAT = {"light-dark": catalogue.CERTAIN, "triangulation": catalogue.OPEN_LOOP}
TO_BEAT |= dict.fromkeys(catalogue.SWING_UPS, "SLAC")

# Our reading of the shipped runs of `diagnosis`. Each stands over the table that is its evidence.
CAUSES = {
    "": (  # the swing-ups
        "**Why?** The belief policy is held back by its filter. Trained as before, but acting with 128 "
        "particles in place of 32, it beats SLAC on the pendulum, and in four seeds of five on cart-pole. "
        "There it still trails the history policy. We did not diagnose DVRL."
    ),
    "light-dark": (
        "**Why?** Neither policy has finished learning. With three times the budget the belief policy goes "
        "most of the way to the light (x from 3.7 to 4.4), and beats certainty equivalence with 32 "
        "particles. The history policy needs that budget and its own actions as input. These are the "
        "smallest cures that we found, and modest ones: with 512 particles the controller earns −9.65. "
        "Sampled actions, a falling learning rate and a larger η do not help the history policy."
    ),
    "triangulation": (
        "**Why?** Four seeds of the history policy *stall*, near −1,000. That goes with too large an η: the "
        "risk-seeking objective looks good while the return does not. With a tenth of it no seed stalls, but "
        "the return collapses now and then, once at the very end. With a falling learning rate too, all five "
        "seeds end alike, still below the open-loop plan. Sampled actions are no help, and seeds also stall "
        "with the layers of the paper's tables.\n\n"
        "The noise σ of the policy's actions hardly falls in training, from 1 to about 0.9. With η = 0.03, a "
        "falling rate and a first σ of 0.3, the median draws level with the plan, though the seeds scatter. "
        "With three times the budget too, the policy beats the plan. We have not shown that all four changes "
        "are needed, or that it gathers information. Nor do they *solve* the problem, whose best known "
        "return is −12.9. We did not diagnose the belief policy here."
    ),
}


def claims_page(results: Experiments, figures: str = "../figures") -> str:
    """`figures` is the address of the pictures' folder, from the page's."""
    parts, remarks = [], {"lqg": _on_laptop, "wide": _where_p3o_loses, "trajectories": _no_cure}
    for name, (heading, picture) in SECTIONS.items():
        own = results[name]
        parts.append(f"## {heading}")
        if not picture and not any(line.seeds for line in _new_lines(own)):
            parts.append(f"Not run. `p3o sweep {name} --profile paper` makes these runs.")
            continue
        parts += [f"![{ALT[picture]}](<{figures}/{picture}.png>)"] if picture else []
        spent, claims = budget(own.lines), claims_of(own)
        parts.append(describe(own.lines) + (f" At {spent}." if spent else ""))
        if not picture:  # these are made a problem at a time, and the line above names what is missing
            claims = [claim for claim in claims if claim.verdict == "fails" or _was_run(claim)]
        if name == "benchmarks":
            for problem in sorted({claim.problem for claim in claims}):
                parts += [f"### On {problem or 'the swing-ups'}"]
                parts += [claims_list([claim for claim in claims if claim.problem == problem])]
                parts += _why(results, problem)
        else:
            parts.append(claims_list(sorted(claims, key=lambda claim: claim.problem)))
        if name in remarks:
            parts += remarks[name](own, claims)
    return "\n\n".join([*parts, *_smoothing(results["smoothing"])])


def claims_list(claims: list[Claim], every_check: bool = False) -> str:
    """Each verdict, over the checks that decide it. A claim that holds has none to single out."""
    rows = []
    for claim in claims:
        rows.append(f"- **{claim.verdict.capitalize()}:** {claim.statement}.")
        checks = [check for check in claim.checks if check.outcome != "yes"]
        checks = [check for check in checks if check.outcome == "no"] or checks
        if not every_check and len(checks) > 2:
            outcomes = " or ".join(sorted({check.outcome for check in checks}))
            rows[-1] += f" {len(checks)} of {len(claim.checks)} checks read *{outcomes}*."
            continue
        for check in claim.checks if every_check else checks:
            evidence = f" ({check.evidence})" if every_check and check.evidence else ""
            rows.append(f"  - {check.quantity}? *{check.outcome.capitalize()}*{_medians(check)}{evidence}.")
    return "\n".join(rows)


def checks_table(results: Experiments) -> pd.DataFrame:
    """Every check of every claim."""
    rows = [
        (name, claim.statement, claim.verdict, *check)
        for name in JUDGES
        for claim in claims_of(results[name])
        for check in claim.checks
    ]
    return pd.DataFrame(rows, columns=CHECKS)


def diagnosis(results: Experiments, panel: str) -> list[str]:
    """Each change to a policy that falls short, against Figure 2's runs and against a reference."""
    control, *changed = lines = results["diagnosis"].panels[panel]
    if not (made := [line for line in changed if line.seeds]):
        return []
    problem, policy = control.job.problem, control.job.settings["policy"]
    bar = results["benchmarks"].line(problem, TO_BEAT[problem])

    def numbers(line: Line) -> dict[str, float]:
        own = {"Return": np.median(line.returns), "Worst": line.returns.min()}
        if policy == "history":
            objective = line.curves.groupby("seed")["objective"].last()
            own |= {"Sampled": line.runs["sampled_mean"].median(), "Objective": objective.median()}
        elif problem == "light-dark":
            own["Farthest x"] = np.median(line.farthest)
        return own

    def row(line: Line) -> list[str]:
        name = {control.job.label: "none (Figure 2)", "as published": "none, run again"}
        better = "" if line.job.label in name else exceeds("", line.returns, control.returns).outcome
        cells = ["" if np.isnan(number) else short(number) for number in numbers(line).values()]
        return [name.get(line.job.label, line.job.label), str(len(line.seeds)), *cells, better]

    header = [f"Change to the {policy} policy on {problem}", "Seeds", *numbers(made[0]), "Better?"]
    words = []
    if bar.seeds:
        cures = [line.job.label for line in made if exceeds("", line.returns, bar.returns).outcome == "yes"]
        words += [f"Shown to beat the reference ({bar.job.label}, {short(np.median(bar.returns))}):"]
        words += [f"{'; '.join(cures) or 'none of these'}."]
    if missing := [line.job.label for line in changed if not line.seeds]:
        words.append(f"Not run: {'; '.join(missing)}.")
    return [table(header, [row(line) for line in lines if line.seeds]), *filter(None, [" ".join(words)])]


def _why(results: Experiments, problem: str) -> list[str]:
    """Our reading, over the tables that have runs. With no `problem`, those of both swing-ups."""
    problems, found = [problem] if problem else catalogue.SWING_UPS, []
    for title, (control, *_) in results["diagnosis"].panels.items():
        if control.job.problem in problems:
            found += diagnosis(results, title)
    return [CAUSES[problem], *found] if found else []


def _was_run(claim: Claim) -> bool:
    return all(check.outcome != "no runs" for check in claim.checks)


def _medians(check: Check) -> str:
    return f": {check.medians}" if check.medians else ""


def _new_lines(results: Results) -> list[Line]:
    """Those that the experiment does not share with Figure 2."""
    return [line for line in results.lines if not line.job.fixed and line.job.label not in catalogue.POLICIES]


def _on_laptop(results: Results, claims: list[Claim]) -> list[str]:
    """The verdicts that are reversed by our own settings, which train for longer and count log σ."""
    other = results.on("laptop")
    pairs = zip(claims, claims_of(other), strict=True)
    reversed_ = [ours for theirs, ours in pairs if {theirs.verdict, ours.verdict} == {"holds", "fails"}]
    basis = f"Our own settings ({in_brief(other.lines)}, {budget(other.lines)}) reverse these:"
    return [basis, claims_list(reversed_)] if reversed_ else []


def _where_p3o_loses(results: Results, claims: list[Claim]) -> list[str]:
    """A link to each diagnosis whose policy loses here too."""
    remarks = []
    for problem in CAUSES:
        label = catalogue.HISTORY if problem else catalogue.BELIEF
        checks = [check for claim in claims if claim.problem == problem for check in claim.checks]
        if any(check.outcome == "no" and label in check.quantity for check in checks):
            place, policy = problem or "the swing-ups", catalogue.POLICIES[label]
            link = f"[Figure 2's diagnosis](#on-{place.replace(' ', '-')})"
            remarks.append(f"{link} says what holds the {policy} policy back on {place}.")
    return remarks


def _no_cure(results: Results, claims: list[Claim]) -> list[str]:
    if not any(claim.verdict == "fails" and claim.problem == "triangulation" for claim in claims):
        return []
    return [
        "So this much training, with our settings, is no cure on triangulation, where the best known "
        f"return is {short(results.best['triangulation'])}. The last claim is a harsh test: the straight "
        "flight passes close to the goal, where bearings tell most, and then overshoots."
    ]


def _smoothing(results: Results) -> list[str]:
    tracing, backward = results.panels["returns"]
    rows = [
        [line.job.problem, used([line], "policy"), str(len(shares)), short(shares.mean())]
        for line in results.panels["rewired"]
        if len(shares := line.curves["rewired"].dropna())
    ]
    if not rows:
        return ["## Tracing against backward sampling", "Not run."]
    check = exceeds("", backward.returns, tracing.returns)
    return [
        "## Tracing against backward sampling",
        describe(results.lines),
        table(["Problem", "Policy", "Sweeps measured", "Share of ancestors changed"], rows),
        f"Does backward sampling earn more on light-dark? *{check.outcome.capitalize()}*{_medians(check)}.",
    ]
