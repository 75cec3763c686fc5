"""The default algorithm on one core: a whole run, and how an iteration grows with its sizes."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import p3o_lite as p3o
from benchmarks.device import timed
from benchmarks.harness import Figure, Row, call, python
from p3o_lite.backend import Compiled, new_key

TARGETS = {"pendulum": -100, "tiger": None, "light-dark": None}


def whole_run(name: str, target: float | None, seed: int) -> Row:
    """`p3o train` as a user meets it, from launch to exit, with nothing compiled."""
    with TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        curve, started, stored = Path(folder, "run", "curve.csv"), time.perf_counter(), None
        arguments = ("-m", "p3o_lite", "train", name, "--seed", seed, "--out", curve.parent)
        run = pool.submit(python, *arguments, cache=str(Path(folder, "cache")), one_core=True)
        while target is not None and stored is None and not run.done():
            time.sleep(0.1)
            if curve.exists() and pd.read_csv(curve)["return_mean"].iloc[-1] >= target:
                stored = time.perf_counter() - started  # the weights are written before the curve
        first = {} if target is None else {f"seconds to a stored agent at {target}": stored or float("inf")}
        return first | {
            "seconds in all": run.result().seconds,
            "iterations": pd.read_csv(curve)["iteration"].iloc[-1],
            "peak megabytes": run.result().megabytes,
        }


def whole_runs() -> Iterator[Figure]:
    """Medians of three seeds."""
    for name, target in TARGETS.items():
        medians = pd.DataFrame([whole_run(name, target, seed) for seed in range(3)]).median()
        yield from ((f"p3o train {name}: {measure}", value) for measure, value in medians.items())


def iteration_cost(histories: int, particles: int, horizon: int) -> Row:
    """The median CPU seconds of an iteration on light-dark, and the compiled step's working memory."""
    problem = p3o.make("light-dark", horizon)
    algorithm = p3o.build(
        problem, filter="bootstrap", history_particles=histories, belief_particles=particles
    )
    state, step = Compiled(algorithm.init)(key := new_key(0, problem)), Compiled(algorithm.step)
    working = step.compile(key, state)[0].memory_analysis().temp_size_in_bytes / 1e6
    _, seconds = timed(lambda: step(key, state), clock=time.process_time)
    return {"seconds": seconds, "working_megabytes": working}


def scaling() -> Iterator[Figure]:
    base = call(iteration_cost, 256, 32, 30, one_core=True)
    yield from ((f"base: {measure}", value) for measure, value in base.items())
    for size, sizes in {"N": (2560, 32, 30), "M": (256, 320, 30), "T": (256, 32, 300)}.items():
        larger = call(iteration_cost, *sizes, one_core=True)
        yield from ((f"10 {size}: {measure} over base", larger[measure] / base[measure]) for measure in base)
