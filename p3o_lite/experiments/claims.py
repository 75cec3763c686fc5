"""The paper's empirical claims, each as a list of checks on the results, and the rule that judges them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from p3o_lite.baselines.controllers import lqg_return
from p3o_lite.experiments import catalogue
from p3o_lite.experiments.catalogue import BELIEF, CERTAIN, HISTORY, NAVIGATION, POLICIES, SWING_UPS, ZERO
from p3o_lite.experiments.intervals import Interval, contrast, difference, mean, paces, ratio
from p3o_lite.experiments.results import BySeed, Results
from p3o_lite.experiments.variance import P3O, REINFORCE
from p3o_lite.problems import make
from p3o_lite.problems.navigation import LIGHT

FEWEST_SEEDS = 3
SOLVED = 0.9  # of the way from the zero action's return to the best known
NEAR_THE_LIGHT = LIGHT - 1
QMDP = ("SLAC", "DualSMC")


class Check(NamedTuple):
    """The claim says that this quantity lies above the threshold (">") or below it ("<")."""

    quantity: str
    interval: Interval
    side: str = ">"
    threshold: float = 0.0

    @property
    def outcome(self) -> str:
        if self.interval.seeds < FEWEST_SEEDS:
            return "too few seeds"
        above, below = self.interval.low > self.threshold, self.interval.high < self.threshold
        return "unclear" if not (above or below) else "yes" if above == (self.side == ">") else "no"


class Claim(NamedTuple):
    statement: str
    checks: list[Check]

    @property
    def verdict(self) -> str:
        outcomes = {check.outcome for check in self.checks}
        if "too few seeds" in outcomes:
            return "not measured"
        if "yes" not in outcomes:
            return "does not hold at this scale"
        return "holds" if outcomes == {"yes"} else "holds in part"


def claims_of(results: Results) -> list[Claim]:
    judges = {
        "lqg": (on_lqg,),
        "benchmarks": (on_learning, on_information),
        "particles": (on_particles,),
        "temperature": (on_temperature,),
    }
    return [claim for judge in judges[results.experiment] for claim in judge(results)]


def on_lqg(results: Results) -> list[Claim]:
    table = results.line("linear", catalogue.VARIANCE).variance
    table = table.assign(scaled=table["between"] / table["eta"] ** 2, relative=table["size"] / table["eta"])

    def at(eta: float, column: str) -> BySeed:
        rows = (table["estimator"] == (P3O if eta else REINFORCE)) & np.isclose(table["eta"], eta)
        return table.loc[rows, column].to_numpy()

    def falls(quantity: str, column: str) -> Check:
        return Check(f"{quantity}, η = 10 over η = 0.001", ratio(at(10, column), at(0.001, column)), "<", 1)

    excess = results.line("linear", catalogue.LINEAR).returns / lqg_return(make("linear"))
    variances = [
        falls("variance within a sweep, without 1/η (the paper's measure)", "within"),
        falls("variance between sweeps, without 1/η", "between"),
        falls("variance between sweeps, with 1/η", "scaled"),
    ]
    rivalry = [
        Check(
            "variance between sweeps, η = 1 over REINFORCE", ratio(at(1, "scaled"), at(0, "between")), "<", 1
        ),
        Check("cosine between sweeps, η = 1 − REINFORCE", difference(at(1, "cosine"), at(0, "cosine"))),
    ]
    shrinkage = difference(at(10, "relative"), at(0.001, "relative"))
    bias = Check("gradient in units of REINFORCE's, η = 10 − η = 0.001", shrinkage, "<")
    return [
        Claim("P3O comes close to the LQG optimum", [Check("final cost over LQG's", mean(excess), "<", 1.1)]),
        Claim("A larger η lowers the gradient's variance", variances),
        Claim("At η = 1 the gradient is less noisy than REINFORCE's", rivalry),
        Claim("A larger η biases the gradient more", [bias]),
        Claim("A large η worsens path degeneracy", [falls("distinct ancestors at t = 0", "ancestors")]),
    ]


def on_learning(results: Results) -> list[Claim]:
    quicker = [
        Check(
            f"{problem}: pace, belief − history",
            difference(*paces(results.line(problem, BELIEF), results.line(problem, HISTORY))),
        )
        for problem in SWING_UPS
    ]
    return [
        Claim("QMDP methods solve the swing-ups", _solves(results, SWING_UPS, QMDP)),
        Claim("P3O solves the swing-ups", _solves(results, SWING_UPS, POLICIES)),
        Claim("A belief policy learns the swing-ups sooner than a history policy", quicker),
        Claim("On cart-pole a belief policy ends lower", _beats(results, ["cart-pole"], [HISTORY], [BELIEF])),
        Claim(
            "P3O beats the QMDP methods where information matters",
            _beats(results, NAVIGATION, POLICIES, QMDP),
        ),
        Claim("So does DVRL", _beats(results, NAVIGATION, ["DVRL"], QMDP)),
        Claim("QMDP methods fail there", _solves(results, NAVIGATION, QMDP, "<")),
        Claim("P3O solves triangulation", _solves(results, ["triangulation"], POLICIES)),
    ]


def on_information(results: Results) -> list[Claim]:
    def farthest(label: str, side: str) -> Check:
        reach = results.line("light-dark", label).beliefs.groupby("seed")["x"].max().to_numpy()
        return Check(f"farthest x of {label}", mean(reach), side, NEAR_THE_LIGHT)

    def eigenvalue(label: str, which: str) -> BySeed:
        beliefs = results.line("triangulation", label).beliefs
        return beliefs.groupby("seed")["eigenvalue"].agg(which).to_numpy()

    detour = [farthest(label, ">") for label in POLICIES] + _beats(
        results, ["light-dark"], POLICIES, [CERTAIN]
    )
    # The last step alone would flatter P3O, since by then the straight flight is far beyond the goal.
    weave = [
        Check(
            f"eigenvalue {when}, {label} over {ZERO}",
            ratio(eigenvalue(label, which), eigenvalue(ZERO, which)),
            "<",
            1,
        )
        for when, which in [("at the end", "last"), ("at its lowest", "min")]
        for label in POLICIES
    ]
    return [
        Claim("On light-dark P3O goes to the light, and gains by it", detour),
        Claim("QMDP methods do not go to the light", [farthest(label, "<") for label in QMDP]),
        Claim("On triangulation P3O's path shrinks the belief", weave),
    ]


def on_particles(results: Results) -> list[Claim]:
    gains, flattening = {}, []
    for title, lines in results.panels.items():
        (small, middle, large), varied = paces(*lines), "M" if "N =" in title else "N"
        gains[title] = Check(f"{title}: pace, largest {varied} − smallest", difference(large, small))
        bend = contrast((2, middle), (-1, small), (-1, large))
        flattening.append(Check(f"{title}: first gain in pace − second", bend))
    return [
        Claim("More histories speed learning", [check for title, check in gains.items() if "M =" in title]),
        Claim(
            "More belief particles speed learning",
            [check for title, check in gains.items() if "N =" in title],
        ),
        Claim("More particles bring diminishing returns", flattening),
    ]


def on_temperature(results: Results) -> list[Claim]:
    slower = []
    for problem, etas in catalogue.ETAS.items():
        lowest, *_, highest = paces(*results.panels[problem])
        slower.append(
            Check(f"{problem}: pace, η = {etas[-1]:g} − η = {etas[0]:g}", difference(highest, lowest))
        )
    without, with_slew = results.panels["slew"]
    needed = Check("cart-pole: final return, with − without", difference(with_slew.returns, without.returns))
    return [Claim("A lower η slows learning", slower), Claim("The GRU needs the slew penalty", [needed])]


def _solves(results: Results, problems: Iterable[str], labels: Iterable[str], side: str = ">") -> list[Check]:
    def progress(problem: str, label: str) -> BySeed:
        floors = results.line(problem, ZERO).returns
        if not len(floors):
            return floors
        return (results.line(problem, label).returns - floors.mean()) / (
            results.best_known(problem) - floors.mean()
        )

    return [
        Check(f"{problem}: progress of {label}", mean(progress(problem, label)), side, SOLVED)
        for problem in problems
        for label in labels
    ]


def _beats(
    results: Results, problems: Iterable[str], winners: Iterable[str], losers: Iterable[str]
) -> list[Check]:
    return [
        Check(
            f"{problem}: final return, {winner} − {loser}",
            difference(results.line(problem, winner).returns, results.line(problem, loser).returns),
        )
        for problem in problems
        for winner in winners
        for loser in losers
    ]
