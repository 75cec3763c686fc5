"""Settings for `p3o-plus`. They depend on a problem's horizon and kind, and never on which problem it is."""

from dataclasses import dataclass

from p3o_lite.filters import FILTERS
from p3o_lite.policies import POLICY_NAMES
from p3o_lite.pomdp import POMDP
from p3o_lite.training.profiles import SMOKE
from p3o_lite.training.search import SCHEDULES, SearchSettings
from p3o_lite.training.settings import Chosen, setting

EDGES = 8192  # N T: what one sweep should hold


@dataclass(frozen=True)
class PlusSettings(SearchSettings):
    iterations: int = 800
    early_stopping: bool = False
    max_growth: int = setting(1, or_zero=True)
    policy: str = setting("shape", POLICY_NAMES)
    filter: str = setting("auto", (*FILTERS, "auto"))
    acting_particles: int = 512
    learning_rate: float = 2e-3
    schedule: str = setting("late", SCHEDULES)
    selection: bool = True  # without it, this is PPO on beliefs
    novelty: float = setting(0.5, or_zero=True, most=1)  # the first share of children that go by rarity
    curiosity: float = setting(2.0, or_zero=True)  # the first bonus for reaching rare beliefs
    eta: float | None = None  # a fixed η, in place of optimism / spread
    optimism: float = 3.0  # κ at the start
    final_optimism: float = 0.2  # and from the end of the run's youth
    patience: float = setting(0.9, or_zero=True, most=1)  # GAE's λ
    critic_speed: float = setting(3.0, or_zero=True)  # its learning rate over the policy's. At 0, V stays 0
    entropy: float = setting(1.0, or_zero=True)  # the first bonus for variety among discrete actions
    clip: float = 0.2
    updates: int = 12  # gradient steps a sweep
    batch_size: int = 768  # edges in each


def plus_defaults(profile: str, problem: POMDP, chosen: Chosen) -> Chosen:
    settings: Chosen = dict(history_particles=min(max(32 * round(EDGES / problem.horizon / 32), 64), 512))
    settings["early_stopping"] = "iterations" not in chosen
    settings["belief_particles"] = 32 if problem.horizon > 12 else 64  # a short sweep has room for more
    if getattr(problem, "tables", None) is not None:  # the mean of its features is the whole belief
        settings["policy"] = "moments"
    settings["by_step"] = chosen.get("policy", "shape") in ("shape", "moments") and not problem.endless
    if chosen.get("policy") == "history":  # each step goes through the whole tree
        settings |= dict(updates=3, learning_rate=3e-3)
    if chosen.get("policy") == "belief":  # attention costs M²
        settings |= dict(belief_particles=32, acting_particles=64, max_growth=0, updates=4, batch_size=256)
    if chosen.get("policy") == "linear":  # with one layer, the gains must grow by addition alone
        settings |= dict(learning_rate=1e-2)
    if "start" in chosen:  # a trained policy has found its way, and exploring would undo it
        settings |= dict(curiosity=0.0, optimism=chosen.get("final_optimism", PlusSettings.final_optimism))
    if profile == "smoke":
        return settings | SMOKE | dict(updates=2, batch_size=64, max_growth=0, early_stopping=False)
    if profile == "paper":  # the paper's width, and its largest N
        return settings | dict(width=256, depth=2, history_particles=256)
    return settings
