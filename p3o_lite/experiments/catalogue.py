"""The experiments. Each is a list of panels, and a panel is a list of runs that are compared."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from p3o_lite.algorithms.learner import Settings
from p3o_lite.errors import UsageError, require_choice, require_count
from p3o_lite.experiments import sizes
from p3o_lite.experiments.job import Job
from p3o_lite.problems import make
from p3o_lite.profiles import PROFILES, make_learner

SEEDS = {"smoke": 1, "laptop": 5, "paper": 10}
MOST_SEEDS = 100
SWING_UPS, NAVIGATION = ("pendulum", "cart-pole"), ("light-dark", "triangulation")

HISTORY, BELIEF, PLUS = "P3O (history)", "P3O (belief)", "p3o-plus"
POLICIES = {HISTORY: "history", BELIEF: "belief"}
RIVALS = {"SLAC": "slac", "DVRL": "dvrl", "DualSMC": "dualsmc"}
ZERO, CERTAIN = "zero action", "certainty equivalence"
LINEAR, VARIANCE, NO_SLEW = "P3O (linear)", "gradient variance", "no slew penalty"

# The paper's grids.
BELIEF_PARTICLES = {"cart-pole": (32, 128, 512), "light-dark": (16, 64, 256)}  # with N = 256
HISTORY_PARTICLES = {"cart-pole": (32, 64, 128), "light-dark": (32, 128, 256)}  # with M = 32
ETAS = {"cart-pole": (0.005, 0.01, 0.05, 1.0), "light-dark": (0.001, 0.005, 0.01, 0.05)}

# Not measured by this package, and only ever drawn as a line to compare with. See docs/experiments.md.
BEST_ELSEWHERE = {"pendulum": -97.8, "cart-pole": -83.4, "light-dark": -4.2, "triangulation": -10.7}


class Panel(NamedTuple):
    title: str
    jobs: list[Job]  # for seed 0


def lqg(profile: str) -> list[Panel]:
    """Figure 1."""
    return [
        Panel("learning", [_training("linear", LINEAR, "p3o", profile, {})]),
        Panel("variance", [Job("linear", VARIANCE, "variance", profile, sizes.VARIANCE[profile])]),
    ]


def benchmarks(profile: str) -> list[Panel]:
    """Figures 2 and 3, and our own."""
    return [Panel(problem, _methods(problem, profile)) for problem in (*SWING_UPS, *NAVIGATION)]


def particles(profile: str) -> list[Panel]:
    """Figure 4."""
    panels = []
    for problem in BELIEF_PARTICLES:
        by_m = [_sized(problem, profile, 256, m) for m in BELIEF_PARTICLES[problem]]
        by_n = [_sized(problem, profile, n, 32) for n in HISTORY_PARTICLES[problem]]
        panels += [Panel(f"{problem}, N = 256", by_m), Panel(f"{problem}, M = 32", by_n)]
    return panels


def temperature(profile: str) -> list[Panel]:
    """Figure 5, and a test of the potential's other term, the slew penalty."""
    panels = [
        Panel(problem, [_ablation(problem, f"eta={eta:g}", profile, eta=eta) for eta in etas])
        for problem, etas in ETAS.items()
    ]
    slews = [_ablation("cart-pole", NO_SLEW, profile, slew=0.0), _sized("cart-pole", profile, 128, 32)]
    return [*panels, Panel("slew", slews)]


EXPERIMENTS: dict[str, Callable[[str], list[Panel]]] = {
    "lqg": lqg,
    "benchmarks": benchmarks,
    "particles": particles,
    "temperature": temperature,
}


def jobs_of(experiments: Iterable[str], profile: str, seeds: int | None = None) -> list[Job]:
    """Every run, once, seed by seed: a sweep that is cut short leaves whole figures with fewer seeds."""
    require_choice("profile", profile, PROFILES)
    seeds = SEEDS[profile] if seeds is None else seeds
    require_count("seeds", seeds)
    if seeds > MOST_SEEDS:
        raise UsageError(f"seeds must be at most {MOST_SEEDS}: the later ones were used to choose settings.")
    names = []
    for name in experiments:
        require_choice("experiment", name, [*EXPERIMENTS, "all"])
        names += list(EXPERIMENTS) if name == "all" else [name]
    jobs = {job.name: job for name in names for panel in EXPERIMENTS[name](profile) for job in panel.jobs}
    return [
        replace(job, seed=seed, kept=job.kept and seed == 0) for seed in range(seeds) for job in jobs.values()
    ]


def _training(problem: str, label: str, algorithm: str, profile: str, chosen: Settings) -> Job:
    settings = make_learner(algorithm, profile, make(problem), chosen).settings()
    return Job(problem, label, algorithm, profile, settings | {"scoring_episodes": sizes.EPISODES[profile]})


def _methods(problem: str, profile: str) -> list[Job]:
    followed, scoring = problem in NAVIGATION, {"scoring_episodes": sizes.EPISODES[profile]}
    fixed = [Job(problem, ZERO, "zero", profile, scoring)]
    if problem == "light-dark":
        fixed.append(Job(problem, CERTAIN, "certainty-equivalent", profile, scoring | {"particles": 32}))
    published = [
        _training(problem, label, "p3o", profile, sizes.benchmark(problem, policy, profile))
        for label, policy in POLICIES.items()
    ]
    others = [_training(problem, label, name, profile, {}) for label, name in (RIVALS | {PLUS: PLUS}).items()]
    trained = [replace(job, kept=followed) for job in published] + others
    return [replace(job, followed=followed) for job in fixed] + [
        replace(job, followed=followed, timed=profile != "smoke") for job in trained
    ]


def _sized(problem: str, profile: str, n: int, m: int) -> Job:
    return _ablation(problem, f"N={n} M={m}", profile, history_particles=n, belief_particles=m)


def _ablation(problem: str, label: str, profile: str, **varied: float) -> Job:
    return _training(problem, label, "p3o", profile, sizes.ablation(problem, profile, varied))
