"""What `p3o train PROBLEM --algorithm A --seed S` earns. Tuning used only seeds from 100 up."""

import json
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.harness import Row, complete, python
from p3o_lite.problems import BUILT_IN

SEEDS = {"p3o-plus": 5, "p3o": 3}
RIVALS = ("slac", "dvrl", "dualsmc")  # timed on the pendulum. `p3o sweep benchmarks` has their other runs
UNSEEN = ("corridor", "unknown_gain", "bisection")
# The swing-ups are long, and dear to score. Tiger is cheap, and its rare -100 needs many episodes.
EPISODES = {"pendulum": 128, "cart-pole": 128, "tiger": 8192}


def measure(algorithm: str, problem: str, seed: int, timed: bool) -> Row:
    address = problem if problem in BUILT_IN else f"benchmarks/unseen.py:{problem}"
    with TemporaryDirectory() as folder:
        run, cache = Path(folder) / "run", folder if timed else None  # a timed run compiles from nothing
        flags = "--algorithm", algorithm, "--seed", seed, "--out", run
        training = python("-m", "p3o_lite", "train", address, *flags, cache=cache)
        flags = "--episodes", EPISODES.get(problem, 1024), "--seed", 1000 + seed, "--json"
        score = json.loads(python("-m", "p3o_lite", "evaluate", run, *flags).output)
        particles = pd.read_csv(run / "curve.csv").iloc[-1].get("belief_particles")
    cost = {"seconds": round(training.seconds), "megabytes": round(training.megabytes)} if timed else {}
    return score | {"final_belief_particles": particles} | cost


def main(name: str, workers: int, most_seeds: int, only: list[str] | None) -> None:
    problems, seeds = (BUILT_IN, SEEDS) if name == "returns" else (UNSEEN, {"p3o-plus": 2})
    jobs = [
        {"algorithm": algorithm, "problem": problem, "seed": seed}
        for seed in range(most_seeds)
        for algorithm, count in seeds.items()
        for problem in only or problems
        if seed < count
    ]
    if name == "returns" and "pendulum" in (only or problems):
        jobs += [{"algorithm": algorithm, "problem": "pendulum", "seed": 0} for algorithm in RIVALS]
    table = complete(name, jobs, partial(measure, timed=workers == 1), workers)
    print(table.groupby(["algorithm", "problem"])["mean"].agg(["median", "min", "max", "count"]).round(3))
