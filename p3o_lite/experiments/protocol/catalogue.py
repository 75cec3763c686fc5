"""The experiments. Each is a function of the profile, and returns panels: jobs that are compared, by title.

A job is named by its label and its settings, so one that stands in several panels is run once.
"""

from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from typing import Any

from p3o_lite.baselines.settings import BEST, TRIALS, equal_budget
from p3o_lite.errors import UsageError, require_choice, require_count
from p3o_lite.experiments.protocol import MOST_SEEDS, Job
from p3o_lite.problems import BUILT_IN, hard, held_out, make, unseen
from p3o_lite.training.algorithms import make_recipe
from p3o_lite.training.profiles import PROFILES
from p3o_lite.training.settings import Chosen

Panels = dict[str, list[Job]]

SEEDS = {"smoke": 1, "laptop": 5, "paper": 10}
SWING_UPS, NAVIGATION = ("pendulum", "cart-pole"), ("light-dark", "triangulation")

HISTORY, BELIEF, LINEAR, PLUS = "P3O (history)", "P3O (belief)", "P3O (linear)", "p3o-plus"
POLICIES = {HISTORY: "history", BELIEF: "belief"}
BASELINES = {"SLAC": "slac", "DVRL": "dvrl", "DualSMC": "dualsmc"}
WIDE = {label: f"wide {label}" for label in BASELINES}
ZERO, OPEN_LOOP, CERTAIN = "zero action", "open-loop plan", "certainty equivalence"
NAIVE, EXPERT, CONTROL = "naive", "expert", "no selection"
VARIANCE, LARGER_FILTER = "gradient variance", "acts with a larger filter"

# The paper's grids, and how far its axes go. It labels the panels with M = 32 in 10,000 interactions, and
# plots them by sweeps.
BY_M = {"cart-pole": ((32, 128, 512), 500_000), "light-dark": ((16, 64, 256), 250_000)}  # with N = 256
BY_N = {"cart-pole": ((32, 64, 128), 40), "light-dark": ((32, 128, 256), 30)}  # with M = 32
ETAS = {"cart-pole": (0.005, 0.01, 0.05, 1.0), "light-dark": (0.001, 0.005, 0.01, 0.05)}

_QUIET: Chosen = dict(eta=0.03, schedule="cosine", initial_std=0.3)  # chosen on seeds 100 to 102

# What `diagnosis` changes in the history policy's published settings. "As published" repeats Figure 2's runs,
# which were not scored with sampled actions.
CHANGES: dict[str, dict[str, Chosen]] = {
    "light-dark": {
        "as published": {},
        "eta=1": dict(eta=1.0),
        "falling learning rate": dict(schedule="cosine"),
        "reads its actions": dict(history_inputs="all"),
        "three times the budget": dict(iterations=192),
        "reads its actions and three times the budget": dict(history_inputs="all", iterations=192),
    },
    "triangulation": {
        "as published": {},
        "eta=0.01": dict(eta=0.01),
        "tables' layers": dict(history_network="tables"),
        "eta=0.01 and falling learning rate": dict(eta=0.01, schedule="cosine"),
        "eta=0.03 and falling learning rate": dict(eta=0.03, schedule="cosine"),
        "eta=0.03, falling rate and initial_std=0.3": _QUIET,
        "those three and three times the budget": _QUIET | dict(iterations=759),
    },
}

# What the laptop's experiments add to its profile. No minibatch of an ablation is larger than its least N.
_LAPTOP_HISTORIES = {"cart-pole": 80 * 256, "light-dark": 120 * 256}
_LAPTOP_ABLATION: dict[str, Chosen] = {
    "cart-pole": dict(history_particles=128, belief_particles=32, width=32, learning_rate=3e-3),
    "light-dark": dict(history_particles=256, acting_particles=256, batch_size=32, learning_rate=1e-3),
}


def lqg(profile: str) -> Panels:
    """Figure 1."""
    settings = dict(history_particles=128, belief_particles=32, repeats=48 if profile == "laptop" else 10)
    settings |= dict(history_particles=16, belief_particles=8, repeats=4) if profile == "smoke" else {}
    grid = dict(lowest_eta=0.001, highest_eta=10.0, etas=9, initial_std=2.3, parameters="network")
    variance = Job("linear", VARIANCE, "variance", profile, settings | grid)
    return {"learning": [training("linear", LINEAR, "p3o", profile)], "variance": [variance]}


def benchmarks(profile: str) -> Panels:
    """Figure 2."""
    panels = {}
    for problem in (*SWING_UPS, *NAVIGATION):
        jobs = _policies(problem, profile)
        jobs += [_baseline(problem, label, name, profile) for label, name in BASELINES.items()]
        panels[problem] = _references(problem, profile) + jobs
    return panels


def wide(profile: str) -> Panels:
    """Figure 2 with the paper's networks for the baselines. Their other settings stay as we tuned them."""
    profile, panels = _published(profile), {}
    for problem in (*NAVIGATION, *SWING_UPS):
        jobs = _references(problem, profile) + _policies(problem, profile)
        for label, name in BASELINES.items():
            sizes = dict(width=32 if profile == "smoke" else 256) | (dict(depth=2) if name == "slac" else {})
            jobs.append(_baseline(problem, WIDE[label], name, profile, **sizes))
        panels[problem] = jobs
    return panels


def trajectories(profile: str) -> Panels:
    """Figure 3. Its policies need more sweeps than Figure 2 gives them, so they train as on a laptop."""
    return {
        problem: _references(problem, profile)
        + [replace(job, kept=True) for job in _policies(problem, _own(profile))]
        for problem in NAVIGATION
    }


def particles(profile: str) -> Panels:
    """Figure 4."""
    panels = {}
    for problem, (counts, interactions) in BY_M.items():
        panels[f"{problem}, N = 256"] = [_sized(problem, profile, 256, m, interactions) for m in counts]
        counts, sweeps = BY_N[problem]
        panels[f"{problem}, M = 32"] = [_sized(problem, profile, n, 32, 10_000 * sweeps) for n in counts]
    return panels


def temperature(profile: str) -> Panels:
    """Figure 5, and a test of the potential's other term, the slew penalty."""
    panels = {p: [_varied(p, f"eta={eta:g}", profile, eta=eta) for eta in etas] for p, etas in ETAS.items()}
    without = _varied("cart-pole", "no slew penalty", profile, slew=0.0)
    return panels | {"slew": [without, _sized("cart-pole", profile, 128, 32, 0)]}


def belief_grids(profile: str) -> Panels:
    """The light-dark panels of Figures 4 and 5 with the belief policy, which learns within their budgets."""
    profile, problem = _published(profile), "light-dark"
    (ms, interactions), (ns, sweeps) = BY_M[problem], BY_N[problem]
    panels = {
        f"{problem}, N = 256": [_sized(problem, profile, 256, m, interactions, "belief") for m in ms],
        f"{problem}, M = 32": [_sized(problem, profile, n, 32, 10_000 * sweeps, "belief") for n in ns],
        problem: [
            _varied(problem, f"eta={eta:g}", profile, eta=eta, policy="belief") for eta in ETAS[problem]
        ],
    }
    return {
        title: [job if job.label == BELIEF else replace(job, label=f"belief {job.label}") for job in jobs]
        for title, jobs in panels.items()
    }


def smoothing(profile: str) -> Panels:
    """Does tracing differ from the authors' backward sampling? That is dear, so these have few seeds."""
    exact: Chosen = dict(belief_resampling="multinomial", belief_threshold=1.0)
    both = [
        _varied("light-dark", name, profile, smoother=name, **exact) for name in ("tracing", "backward-mcmc")
    ]
    short = [
        training(problem, "backward-mcmc", "p3o", profile, smoother="backward-mcmc", iterations=3, **exact)
        for problem in (*SWING_UPS, "triangulation")
    ]
    both = [replace(job, most_seeds=5) for job in both]
    return {"returns": both, "rewired": [both[1], *(replace(job, most_seeds=2) for job in short)]}


def networks(profile: str) -> Panels:
    """Figure 2's history policy is the one in the authors' code. Does the one in their tables do as well?"""
    profile = _published(profile)

    def tabled(problem: str, label: str, inputs: str) -> Job:
        chosen = dict(policy="history", history_network="tables", history_inputs=inputs)
        return replace(_followed(training(problem, label, "p3o", profile, **chosen)), most_seeds=5)

    inputs = {"P3O (tables' layers)": "observations", "P3O (tables' layers and inputs)": "all"}
    return {
        problem: [_policies(problem, profile)[0], *(tabled(problem, *each) for each in inputs.items())]
        for problem in (*SWING_UPS, *NAVIGATION)
    }


def diagnosis(profile: str) -> Panels:
    """Why do Figure 2's policies fall short of the paper's? Figure 2's line is the control.

    A panel is named by its problem and its policy.
    """
    profile = _published(profile)

    def changed(problem: str, label: str, policy: str, **change: Any) -> Job:
        short = dict(iterations=4) if profile == "smoke" else {}
        return training(problem, label, "p3o", profile, policy=policy, **change | short)

    def history(problem: str, label: str, **change: Any) -> Job:
        job = changed(problem, label, "history", **change)
        sampled = {"sampled_episodes": job.settings["scoring_episodes"]}
        return replace(job, settings=job.settings | sampled, most_seeds=MOST_SEEDS if change else 5)

    def larger_filter(problem: str) -> Job:
        """It trains as in Figure 2."""
        job = changed(problem, LARGER_FILTER, "belief", acting_particles=32 if profile == "smoke" else 128)
        return replace(job, settings=job.settings | {"curve_points": 2})

    panels = {
        f"{problem}, history": [_policies(problem, profile)[0]]
        + [history(problem, label, **change) for label, change in changes.items()]
        for problem, changes in CHANGES.items()
    }
    longer = _followed(changed("light-dark", "trains three times as long", "belief", iterations=192))
    for job in (*map(larger_filter, SWING_UPS), longer):
        panels[f"{job.problem}, belief"] = [_policies(job.problem, profile)[1], job]
    return panels


def returns(profile: str) -> Panels:
    """The README's table: what `p3o train PROBLEM --algorithm A` earns with no other flag."""
    panels, profile = {}, _own(profile)
    for problem in BUILT_IN:
        policy = training(problem, "", "p3o", profile).settings["policy"]
        published = training(problem, f"P3O ({policy})", "p3o", profile)
        control = _plus(problem, CONTROL, profile, selection=False)
        panels[problem] = [_plus(problem, PLUS, profile), published, control]
    return panels


def ablation(profile: str) -> Panels:
    """`p3o-plus` with one change at a time. The first line of a panel is the control for the others."""
    comparisons: dict[tuple[str, int], dict[str, Chosen]] = {  # by the problem, and the length of its runs
        ("t-maze", 100): {"no novelty": dict(novelty=0.0)},
        ("sparse-pendulum", 60): {"no curiosity": dict(curiosity=0.0)},
        ("light-dark", 100): {"no curiosity": dict(curiosity=0.0), "no optimism": dict(optimism=0.2)},
        ("pendulum", 30): {"no optimism": dict(optimism=0.2)},
        ("cart-pole", 100): {"no optimism": dict(optimism=0.2)},
        ("triangulation", 200): {"not by time step": dict(by_step=False), "no clipping": dict(clip=1e9)},
        ("three-doors", 150): {"mean and spread only": dict(policy="moments")},
        ("rock-sample", 150): {"no entropy bonus": dict(entropy=0.0)},
    }
    panels = {
        f"{problem}, {sweeps} sweeps": [
            _plus(problem, label, profile, **_lasting(sweeps, profile) | own)
            for label, own in [("unchanged", dict[str, Any]()), *changes.items()]
        ]
        for (problem, sweeps), changes in comparisons.items()
    }
    whole: dict[str, tuple[str, Chosen]] = {
        "deep-sea": ("no curiosity", dict(curiosity=0.0)),
        "mountain-car": ("no curiosity", dict(curiosity=0.0)),
        "light-dark": ("no growth", dict(max_growth=0)),
    }
    return panels | {
        f"{problem}, whole runs": [_plus(problem, PLUS, profile), _plus(problem, label, profile, **own)]
        for problem, (label, own) in whole.items()
    }


def control_tuning(profile: str) -> Panels:
    """The control, PPO on beliefs, tries other values of the settings that it shares with `p3o-plus`."""
    trials: dict[str, Chosen] = {
        "the same": {},
        "curiosity=8": dict(curiosity=8.0),
        "learning_rate=0.005": dict(learning_rate=5e-3),
    }

    def trial(problem: str, name: str) -> Job:
        settings = _lasting(150, profile) | trials[name]
        job = _plus(problem, f"{CONTROL} ({name})", profile, selection=False, **settings)
        return replace(job, seed=MOST_SEEDS, most_seeds=3)

    problems = ("t-maze", "sparse-pendulum", "cart-pole", "rock-sample")
    return {problem: [trial(problem, name) for name in trials] for problem in problems}


def traps(profile: str) -> Panels:
    """`p3o-plus` on the hard problems that it was tuned on."""
    return {name: _between_references(name, _own(profile)) for name in hard.PROBLEMS | held_out.PROBLEMS}


def untuned(profile: str) -> Panels:
    """`p3o-plus` on problems that it was not tuned on."""
    return {problem: _between_references(problem, _own(profile)) for problem in unseen.PROBLEMS}


def tuning(profile: str) -> Panels:
    """Each baseline tries the same settings on each of Figure 2's problems."""
    return {
        problem: [
            _trial(problem, method, f"trial {number + 1}", profile, settings)
            for method in BASELINES
            for number, settings in enumerate(TRIALS[problem])
        ]
        for problem in (*SWING_UPS, *NAVIGATION)
    }


def qmdp(profile: str) -> Panels:
    """Why do SLAC and DualSMC fall below certainty equivalence on light-dark? One change at a time."""
    smoothed: Chosen = dict(critic_states="smoothed")
    changes = {"as tuned": {}, "smoothed": smoothed, "planner": dict(plans=4)}
    changes["smoothed and planner"] = smoothed | dict(plans=4)
    panels = {}
    for problem in ("light-dark", "plain-view"):
        settings = _scoring(problem, profile) | {"particles": 32}
        direct = Job(
            problem, "certainty equivalence (trial)", "certainty-equivalent", _own(profile), settings
        )
        panels[problem] = [replace(direct, seed=MOST_SEEDS, most_seeds=3)] + [
            _trial(problem, method, name, profile, TRIALS["light-dark"][BEST["light-dark"][algorithm]] | own)
            for method, algorithm in (("SLAC", "slac"), ("DualSMC", "dualsmc"))
            for name, own in changes.items()
            if "plans" not in own or (method, problem) == ("DualSMC", "light-dark")
        ]
    return panels


OF_THE_PAPER = {f.__name__: f for f in (lqg, benchmarks, trajectories, particles, temperature, smoothing)}
EXPERIMENTS: dict[str, Callable[[str], Panels]] = {
    **OF_THE_PAPER,  # what "all" stands for
    "wide": wide,
    "belief-grids": belief_grids,
    "networks": networks,
    "diagnosis": diagnosis,
    "returns": returns,
    "ablation": ablation,
    "control-tuning": control_tuning,
    "hard": traps,
    "unseen": untuned,
    "tuning": tuning,
    "qmdp": qmdp,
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
        names += list(OF_THE_PAPER) if name == "all" else [name]
    listed = [job for name in names for jobs in EXPERIMENTS[name](profile).values() for job in jobs]
    kept = {job.name for job in listed if job.kept}
    return [
        replace(job, seed=job.seed + seed, kept=name in kept and seed == 0)
        for seed in range(seeds)
        for name, job in {job.name: job for job in listed}.items()
        if seed < job.most_seeds
    ]


def training(problem: str, label: str, algorithm: str, profile: str, **chosen: Any) -> Job:
    """The job of `train(problem, algorithm=algorithm, profile=profile, **chosen)`."""
    settings = asdict(make_recipe(make(problem), algorithm, profile, chosen).settings)
    return Job(problem, label, algorithm, profile, settings | _scoring(problem, profile))


def _scoring(problem: str, profile: str) -> Chosen:
    """Some returns vary widely, as by tiger's rare -100, and need more episodes."""
    many = dict.fromkeys(["tiger", "newsvendor", "bad-bet", "maintenance"], 8192)
    episodes = (many | {"dual-control": 4096, "terrain": 4096}).get(problem, 1024)
    return {"scoring_episodes": 64 if profile == "smoke" else episodes}


def _between_references(problem: str, profile: str) -> list[Job]:
    """A return means something only between a floor and a ceiling."""
    floor, ceiling = (
        Job(problem, name, name, profile, _scoring(problem, profile)) for name in (NAIVE, EXPERT)
    )
    return [
        replace(floor, most_seeds=1),
        replace(ceiling, most_seeds=1),
        _plus(problem, PLUS, profile),
        _plus(problem, CONTROL, profile, selection=False),
    ]


def _plus(problem: str, label: str, profile: str, **chosen: Any) -> Job:
    """A run of `p3o-plus` whose learning curve is not drawn."""
    job = training(problem, label, PLUS, _own(profile), **chosen)
    return replace(job, settings=job.settings | {"curve_points": 2})


def _lasting(sweeps: int, profile: str) -> Chosen:
    return dict(iterations=4 if profile == "smoke" else sweeps)


def _own(profile: str) -> str:
    """For runs that the paper has no settings for."""
    return "laptop" if profile == "paper" else profile


def _published(profile: str) -> str:
    """For runs that make sense only with the authors' settings."""
    return profile if profile == "smoke" else "paper"


def _baseline(problem: str, label: str, algorithm: str, profile: str, **chosen: Any) -> Job:
    settings = equal_budget(algorithm, make(problem)) if profile == "paper" else {}
    job = training(problem, label, algorithm, _own(profile), **settings | chosen)
    return _followed(replace(job, profile=profile))


def _followed(job: Job) -> Job:
    followed = {"followed_episodes": job.settings["scoring_episodes"]} if job.problem in NAVIGATION else {}
    return replace(job, settings=job.settings | followed)


def _policies(problem: str, profile: str) -> list[Job]:
    return [
        _followed(training(problem, label, "p3o", profile, policy=policy))
        for label, policy in POLICIES.items()
    ]


def _trial(problem: str, method: str, name: str, profile: str, settings: Chosen) -> Job:
    """Half of a baseline's laptop run, on three of the seeds that are kept for choosing settings."""
    short = {} if profile == "smoke" else dict(iterations=30)
    job = training(problem, f"{method} ({name})", BASELINES[method], _own(profile), **short | settings)
    return replace(job, settings=job.settings | {"curve_points": 2}, seed=MOST_SEEDS, most_seeds=3)


def _references(problem: str, profile: str) -> list[Job]:
    """Agents that learn nothing. Certainty equivalence gets each filter that a policy may act with."""

    def fixed(label: str, algorithm: str, **settings: int) -> Job:
        return Job(problem, label, algorithm, _own(profile), _scoring(problem, profile) | settings)

    jobs = [fixed(ZERO, "zero")]
    if problem in NAVIGATION:
        jobs.append(fixed(OPEN_LOOP, "open-loop", steps=20 if profile == "smoke" else 600))
    if problem == "light-dark":
        counts = {acting_particles(job.settings) for job in _policies(problem, _own(profile))}
        for m in sorted(counts | ({32} if profile == "smoke" else {32, 64, 512})):
            label = CERTAIN if m == 32 else f"{CERTAIN} (M={m})"
            jobs.append(fixed(label, "certainty-equivalent", particles=m))
    return [_followed(job) for job in jobs]


def acting_particles(settings: Chosen) -> int:
    return max(int(settings["acting_particles"]), int(settings["belief_particles"]))


def _sized(problem: str, profile: str, n: int, m: int, interactions: int, policy: str = "history") -> Job:
    """In the paper's protocol a run lasts for so many interactions, or is Figure 2's if it has its sizes."""
    label, sizes = f"N={n} M={m}", dict(history_particles=n, belief_particles=m)
    if profile != "paper":
        return _varied(problem, label, profile, **sizes | ({} if policy == "history" else {"policy": policy}))
    for job in _policies(problem, profile):
        if (sizes | {"policy": policy}).items() <= job.settings.items():
            return job
    sweeps = -(-interactions // (n * (make(problem).horizon + 1)))
    job = training(problem, label, "p3o", profile, iterations=sweeps, policy=policy, **sizes)
    points = max(20, 10 * sweeps // BY_N[problem][1])  # ten within the sweeps that the paper shows
    return replace(job, settings=job.settings | {"curve_points": points})


def _varied(problem: str, label: str, profile: str, **varied: Any) -> Job:
    """A run of an ablation. All get the same interactions, so a smaller N makes more sweeps."""
    if profile != "paper":
        varied = _LAPTOP_ABLATION[problem] | varied | ({"acting_particles": 16} if profile == "smoke" else {})
        histories = 2 * 256 if profile == "smoke" else _LAPTOP_HISTORIES[problem]
        varied = {"belief_particles": 32, "iterations": histories // varied["history_particles"]} | varied
    return training(problem, label, "p3o", profile, **varied)
