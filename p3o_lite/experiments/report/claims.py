"""The paper's empirical claims, each as a list of checks on the results, and the rule that judges them."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from p3o_lite.baselines.controllers import lqg_return
from p3o_lite.experiments.protocol import catalogue, from_text, variance
from p3o_lite.experiments.protocol.catalogue import BELIEF, HISTORY, NAVIGATION, POLICIES, SWING_UPS
from p3o_lite.experiments.report import BySeed, Results, budget, used
from p3o_lite.experiments.report.statistics import Check, areas, exceeds, mostly
from p3o_lite.problems import make
from p3o_lite.problems.navigation import LIGHT
from p3o_lite.training.profiles import PAPER

SOLVED = 0.9  # of the way from the best plan that ignores observations, or doing nothing, to our best
EARLY = 0.2  # the share of the paper's budget over which "sooner" is judged


class Claim(NamedTuple):
    statement: str
    checks: list[Check]
    problem: str = ""  # the one that it is about, if there is one

    @property
    def verdict(self) -> str:
        outcomes = {check.outcome for check in self.checks}
        return "fails" if "no" in outcomes else "holds" if outcomes == {"yes"} else "inconclusive"


def on_lqg(results: Results) -> list[Claim]:
    measured = results.line("linear", catalogue.VARIANCE)
    table = measured.variance.assign(size=measured.variance["size"] / measured.variance["eta"])

    def at(column: str, eta: float, estimator: str = variance.P3O) -> BySeed:
        return table.loc[(table["estimator"] == estimator) & np.isclose(table["eta"], eta), column].to_numpy()

    def higher(quantity: str, column: str, eta: float = 0.001, than: float = 10) -> list[Check]:
        return [exceeds(f"{quantity}, η = {eta} > η = {than}", at(column, eta), at(column, than))]

    line, optimum = results.line("linear", catalogue.LINEAR), lqg_return(make("linear"))
    runs = line.curves[line.curves["iteration"] == 0].merge(line.runs, on="run", suffixes=("_first", ""))
    first, last = runs[["return_mean_first", "return_mean"]].to_numpy().T
    closer = mostly("progress from the untrained agent", (last - first) / (optimum - first), ">", SOLVED)
    close = mostly("final cost over LQG's", line.returns / optimum, "<", 1.1)
    against = [
        exceeds(f"cosine, η = 1 > {name}", at("cosine", 1), at("cosine", 0, name))
        for name in (variance.REINFORCE, variance.PLAIN_REINFORCE)
    ]
    noise = {
        "A larger η lowers the variance within a sweep": higher("the paper's measure", "within"),
        "A larger η steadies the gradient between sweeps": higher("cosine", "cosine", 10, 0.001),
        "At η = 1 the gradient is steadier than REINFORCE's": against,
        "A larger η biases the gradient more": higher("gradient in units of REINFORCE's", "size"),
    }
    scope = "without log σ" if used([measured], "parameters") == "network" else "with log σ"
    return [
        Claim("P3O converges toward the LQG optimum", [closer]),
        Claim("P3O ends within a tenth of the LQG optimum", [close]),
        *(Claim(f"{statement}, {scope}", checks) for statement, checks in noise.items()),
        Claim("A large η worsens path degeneracy", higher("distinct ancestors at t = 0", "ancestors")),
    ]


def on_learning(results: Results) -> list[Claim]:
    sooner = []
    for p in SWING_UPS:  # budgets matter here too, since a learning rate's schedule is stretched over them
        both = areas(results.line(p, BELIEF), results.line(p, HISTORY), until=EARLY * PAPER[p][-1])
        check = exceeds(f"{p}: early area, belief > history", *both)
        sooner.append(_fair(check, results, p, BELIEF, HISTORY))
    solves = _swing_up(results, *POLICIES)
    return [
        Claim("P3O's history policy solves both swing-ups, and its belief policy the pendulum", solves),
        Claim("A belief policy learns the swing-ups sooner than a history policy", sooner),
        Claim("P3O solves triangulation", _solve(results, ["triangulation"], POLICIES), "triangulation"),
        *on_baselines(results),
        *on_information(results),
    ]


def on_baselines(results: Results) -> list[Claim]:
    """The paper's baselines are 256 wide. A win over narrower ones is a smaller claim, so each says which."""
    slac, dvrl, dualsmc = catalogue.WIDE.values() if results.experiment == "wide" else catalogue.BASELINES
    qmdp = (slac, dualsmc)
    width = used([results.line(p, label) for p in results.panels for label in qmdp], "width")
    rivals = f"QMDP methods of width {width}"
    lower = _beat(results, "cart-pole", [HISTORY], [BELIEF]) + _beat(results, "cart-pole", [slac], [dualsmc])
    dark = [_fair(_reach(results, label, "<"), results, "light-dark", label, HISTORY) for label in qmdp]
    return [
        Claim("SLAC solves both swing-ups, and DualSMC the pendulum", _swing_up(results, *qmdp)),
        Claim("On cart-pole a belief policy ends lower", lower),
        *(
            Claim(f"P3O and DVRL beat {rivals} on {p}", _beat(results, p, [*POLICIES, dvrl], qmdp))
            for p in SWING_UPS
        ),
        *(
            Claim(f"{name} beats {rivals} on {p}", _beat(results, p, labels, qmdp), p)
            for p in NAVIGATION
            for name, labels in {"P3O": list(POLICIES), "DVRL": [dvrl]}.items()
        ),
        *(Claim(f"{rivals} do not solve {p}", _solve(results, [p], qmdp, "<"), p) for p in NAVIGATION),
        Claim(f"{rivals} do not go to the light", dark, "light-dark"),
    ]


def on_information(results: Results) -> list[Claim]:
    """These are judged on Figure 2's runs and on Figure 3's longer ones, so each names its budget."""

    def gain(label: str) -> Check:
        line = results.line("light-dark", label)
        count = catalogue.acting_particles(from_text(line.settings))
        same = [own for own in results.panels["light-dark"] if own.job.settings.get("particles") == count]
        quantity = f"return, {label} > {catalogue.CERTAIN} with its {count} particles"
        return exceeds(quantity, line.returns, same[0].returns if same else np.empty(0))

    def eigenvalue(label: str, which: str) -> BySeed:
        beliefs = results.line("triangulation", label).beliefs
        return beliefs.groupby("seed")["eigenvalue"].agg(which).to_numpy()

    def surer(other: str, which: str) -> list[Check]:
        theirs = eigenvalue(other, which)
        return [exceeds(f"{which} eigenvalue, {other} > {p}", theirs, eigenvalue(p, which)) for p in POLICIES]

    def beats_plan(label: str) -> Check:
        both = (results.line("triangulation", own).returns for own in (label, catalogue.OPEN_LOOP))
        return exceeds(f"return, {label} > {catalogue.OPEN_LOOP}", *both)

    def claim(problem: str, statement: str, checks: list[Check]) -> Claim:
        spent = budget([results.line(problem, label) for label in POLICIES])
        return Claim(f"On {problem} P3O {statement}" + (f", at {spent}" if spent else ""), checks, problem)

    return [
        claim("light-dark", "goes to the light", [_reach(results, label, ">") for label in POLICIES]),
        claim("light-dark", "beats certainty equivalence", [gain(label) for label in POLICIES]),
        claim("triangulation", "beats an open-loop plan", [beats_plan(label) for label in POLICIES]),
        claim("triangulation", "ends surer than an open-loop plan", surer(catalogue.OPEN_LOOP, "last")),
        claim("triangulation", "gets surer than a straight flight", surer(catalogue.ZERO, "min")),
    ]


def on_particles(results: Results) -> list[Claim]:
    by_sweeps, by_interactions, by_m, bends = [], [], [], []
    for problem, (_, sweeps) in catalogue.BY_N.items():
        if f"{problem}, M = 32" not in results.panels:
            continue
        ns, ms = results.panels[f"{problem}, M = 32"], results.panels[f"{problem}, N = 256"]
        of_n = areas(*ns, over="iteration", until=sweeps if results.profile == "paper" else np.inf)
        quantity, of_m = f"{problem}: area, most > fewest", areas(*ms)
        by_sweeps.append(exceeds(quantity, *of_n[::-2]))
        by_interactions.append(exceeds(quantity, *areas(*ns)[::-2]))
        by_m.append(exceeds(quantity, *of_m[::-2]))
        for name, own in (("N", of_n), ("M", of_m)):
            small, middle, large = (sample[: min(map(len, own))] for sample in own)
            bend = (middle - small) - (large - middle)
            bends.append(mostly(f"{problem}, {name}: first gain in area − second", bend, ">", 0))
    return [
        Claim("More histories speed learning, counted in sweeps", by_sweeps),
        Claim("More histories speed learning, counted in interactions", by_interactions),
        Claim("More belief particles speed learning", by_m),
        Claim("More particles bring diminishing returns", bends),
    ]


def on_temperature(results: Results) -> list[Claim]:
    without, with_slew = results.panels["slew"]
    needed = exceeds("cart-pole: return, with > without", with_slew.returns, without.returns)
    return [_slower(results), Claim("The GRU needs the slew penalty", [needed])]


def on_belief_grids(results: Results) -> list[Claim]:
    return [*on_particles(results), _slower(results)]


JUDGES = {
    "lqg": on_lqg,
    "benchmarks": on_learning,
    "wide": on_baselines,
    "trajectories": on_information,
    "particles": on_particles,
    "temperature": on_temperature,
    "belief-grids": on_belief_grids,
}


def claims_of(results: Results) -> list[Claim]:
    return JUDGES[results.experiment](results) if results.experiment in JUDGES else []


def _slower(results: Results) -> Claim:
    checks = []
    for problem, etas in catalogue.ETAS.items():
        if problem in results.panels:
            lowest, *_, highest = results.panels[problem]
            quantity = f"{problem}: area, η = {etas[-1]:g} > η = {etas[0]:g}"
            checks.append(exceeds(quantity, *areas(highest, lowest)))
    return Claim("A lower η slows learning", checks)


def _swing_up(results: Results, by_history: str, by_belief: str) -> list[Check]:
    """The paper grants that a policy that sees the belief falls short on cart-pole."""
    return _solve(results, SWING_UPS, [by_history]) + _solve(results, ["pendulum"], [by_belief])


def _reach(results: Results, label: str, side: str) -> Check:
    return mostly(f"farthest x of {label}", results.line("light-dark", label).farthest, side, LIGHT - 1)


def _solve(results: Results, problems: Iterable[str], labels: Iterable[str], side: str = ">") -> list[Check]:
    checks = []
    for problem, label in product(problems, labels):
        blind = catalogue.OPEN_LOOP if problem in NAVIGATION else catalogue.ZERO
        floors, progress = results.line(problem, blind).returns, np.empty(0)
        if len(floors) and results.best[problem] > (floor := np.median(floors)):
            progress = (results.line(problem, label).returns - floor) / (results.best[problem] - floor)
        check = mostly(f"{problem}: progress of {label}", progress, side, SOLVED)
        checks.append(_fair(check, results, problem, label, HISTORY) if label not in POLICIES else check)
    return checks


def _beat(results: Results, problem: str, winners: Iterable[str], losers: Iterable[str]) -> list[Check]:
    checks = []
    for pair in product(winners, losers):
        check = exceeds(f"return, {' > '.join(pair)}", *(results.line(problem, p).returns for p in pair))
        checks.append(_fair(check, results, problem, *pair))
    return checks


def _fair(check: Check, results: Results, problem: str, *labels: str) -> Check:
    """The check is void if one of these lines had over a tenth more interactions than the other."""
    fewer, more = sorted(results.line(problem, label).curves["interactions"].max() for label in labels)
    return check._replace(outcome="unequal budgets") if more > 1.1 * fewer else check
