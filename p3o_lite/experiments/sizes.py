"""The settings that the experiments choose for themselves, on top of an algorithm's profile."""

from p3o_lite.algorithms.learner import Settings

EPISODES = {"smoke": 64, "laptop": 1024, "paper": 1024}  # for a run's final score

# An untrained linear policy, at `etas` values of η that are evenly spaced in the logarithm.
_VARIANCE = dict(history_particles=128, initial_std=2.3, lowest_eta=0.001, highest_eta=10.0, etas=9)
VARIANCE: dict[str, Settings] = {
    "smoke": _VARIANCE | dict(history_particles=16, belief_particles=8, repeats=4),
    "laptop": _VARIANCE | dict(belief_particles=32, repeats=48),
    "paper": _VARIANCE | dict(belief_particles=256, repeats=10),
}

# Where `profiles/published.py` has no laptop settings for a policy.
_SWING_UP_BELIEF = dict(width=32, belief_particles=16, learning_rate=2e-3)
_NAVIGATION_HISTORY = dict(iterations=400, batch_size=64, learning_rate=2e-3)
_NAVIGATION_BELIEF = dict(iterations=200, width=32, learning_rate=1e-3)
_BENCHMARK: dict[tuple[str, str], Settings] = {
    ("pendulum", "belief"): _SWING_UP_BELIEF | dict(iterations=100),
    ("cart-pole", "belief"): _SWING_UP_BELIEF | dict(iterations=200),
    ("light-dark", "history"): _NAVIGATION_HISTORY,
    ("light-dark", "belief"): _NAVIGATION_BELIEF,
    ("triangulation", "history"): _NAVIGATION_HISTORY,
    ("triangulation", "belief"): _NAVIGATION_BELIEF,
}

# Every run of an ablation gets this many histories in all, so a smaller N makes more sweeps. No minibatch
# is larger than the smallest N, so every run also makes the same number of gradient steps.
_HISTORIES = {"cart-pole": 80 * 256, "light-dark": 120 * 256}
_ABLATION: dict[str, Settings] = {
    "cart-pole": dict(history_particles=128, belief_particles=32, width=32, learning_rate=3e-3),
    "light-dark": dict(
        history_particles=256, belief_particles=32, acting_particles=256, batch_size=32, learning_rate=1e-3
    ),
}


def benchmark(problem: str, policy: str, profile: str) -> Settings:
    chosen = _BENCHMARK.get((problem, policy), {}) if profile == "laptop" else {}
    return chosen | {"policy": policy}


def ablation(problem: str, profile: str, varied: Settings) -> Settings:
    if profile == "paper":  # it already holds the interactions equal
        return varied
    chosen = _ABLATION[problem] | varied
    if profile == "smoke":
        return chosen | dict(iterations=2 * 256 // chosen["history_particles"], acting_particles=16)
    return chosen | dict(iterations=_HISTORIES[problem] // chosen["history_particles"])
