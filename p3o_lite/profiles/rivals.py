"""Settings for the methods that P3O is compared with."""

from p3o_lite.algorithms.learner import Settings
from p3o_lite.pomdp import POMDP
from p3o_lite.problems import name_of
from p3o_lite.profiles import published

SMOKE = dict(
    iterations=4,
    episodes=2,
    updates=2,
    batch_size=4,
    random_steps=100,
    buffer_size=600,
    belief_particles=8,
    width=16,
)
SMALL = dict(width=64, schedule="late", learning_rate=1e-3, critic_learning_rate=2e-3, target_rate=0.02)


def slac(profile: str, problem: POMDP, chosen: Settings) -> Settings:
    return _soft(profile, problem, chosen) | ({} if profile == "paper" else dict(depth=1))


def dvrl(profile: str, problem: POMDP, chosen: Settings) -> Settings:
    return _soft(profile, problem, chosen)


def dualsmc(profile: str, problem: POMDP, chosen: Settings) -> Settings:
    published_lookahead = dict(lookahead=5 if name_of(problem) == "light-dark" else 10)
    planning = published_lookahead if profile == "paper" else dict(plans=4, lookahead=2)
    return _soft(profile, problem, chosen) | planning


def reinforce(profile: str, problem: POMDP, chosen: Settings) -> Settings:
    settings = published.p3o(profile, problem, chosen)
    return {name: value for name, value in settings.items() if name not in ("eta", "slew", "batch_size")}


def _soft(profile: str, problem: POMDP, chosen: Settings) -> Settings:
    if profile == "paper":
        interactions = published.PAPER.get(name_of(problem), published.PAPER["pendulum"])[-1]
        per_iteration = chosen.get("episodes", 10) * problem.horizon
        return dict(iterations=-(-interactions // per_iteration), buffer_size=interactions)
    return SMOKE if profile == "smoke" else SMALL
