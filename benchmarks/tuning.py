"""The search behind the rivals' laptop settings: one setting at a time, keeping each change that helps.

Runs are shorter than the profile's, on a seed that no result is reported for.
"""

import pandas as pd

import p3o_lite as p3o
from benchmarks.harness import RESULTS, Row
from benchmarks.probes import training
from p3o_lite.compilation import use_compilation_cache
from p3o_lite.errors import NumericalError
from p3o_lite.profiles import make_learner, rivals
from p3o_lite.runs.files import write_atomically

SEED, EPISODES = 100, 256
SEARCHED = ("reward_scale", "entropy", "target_rate", "learning_rate", "critic_learning_rate")

# For each problem: a short run's iterations, and the reward scales to try.
SOFT = {
    "light-dark": (20, (1, 0.2, 5)),
    "triangulation": (20, (0.1, 1, 0.01)),
    "pendulum": (12, (1, 0.2, 5)),
    "cart-pole": (20, (1, 0.2, 5)),
    "linear": (8, (1, 10, 100)),
}
CHANGES = (
    {"entropy": 0.01},
    {"target_rate": 0.1},
    {"learning_rate": 3e-4},
)
REINFORCE_RATES = (0.003, 0.01, 0.03)

# Triangulation's returns are in the thousands, so it also tries a small scale together with little entropy.
SMALL = [{"reward_scale": 0.01, "entropy": 0.001}, {"reward_scale": 0.03, "entropy": 0.01}]


def measure(algorithm: str, name: str, settings: Row) -> Row:
    problem = p3o.make(name)
    learner = make_learner(algorithm, "laptop", problem, settings)
    *_, params = training(problem, learner, SEED)
    try:
        score = p3o.evaluate(problem, learner.agent(problem, params), EPISODES, 1000 + SEED)
    except NumericalError:
        return {"mean": -float("inf")}
    return {"mean": round(score.mean, 3), "stderr": round(score.stderr, 3)}


def recorded(algorithm: str, name: str, settings: Row) -> float:
    """The return from `results/tuning.csv`, measured and added if it is not there."""
    path, job = RESULTS / "tuning.csv", {"algorithm": algorithm, "problem": name} | settings
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    row = next((row for row in rows if job.items() <= row.items()), None)
    if row is None:
        row = job | measure(algorithm, name, settings)
        write_atomically(path, pd.DataFrame([*rows, row]).to_csv(index=False).encode())
    return row["mean"]


def search(algorithm: str, name: str, start: Row, stages: list[list[Row]]) -> None:
    best = start
    for changes in stages:
        tried = [best, *(best | change for change in changes)]
        best = max(tried, key=lambda settings: recorded(algorithm, name, settings))
    print(algorithm, name, recorded(algorithm, name, best), best, flush=True)


def main() -> None:
    use_compilation_cache()
    for name, (iterations, (first, *others)) in SOFT.items():
        start = {key: rivals.LAPTOP.get(key, first) for key in SEARCHED} | {"iterations": iterations}
        stages = [[{"reward_scale": scale} for scale in others], *([change] for change in CHANGES)]
        stages += [SMALL] if name == "triangulation" else []
        for algorithm in ("dvrl", "slac", "dualsmc"):
            search(algorithm, name, start, stages)
    for name in (*SOFT, "tiger"):
        first, *others = ({"iterations": 200, "learning_rate": rate} for rate in REINFORCE_RATES)
        search("reinforce", name, first, [others, [{"learning_rate": 0.1}] if name == "linear" else []])
