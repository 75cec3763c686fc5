"""What a sweep would cost on this machine: start one run of each kind, and scale its time up."""

import sys
import time
from dataclasses import replace

import pandas as pd

from p3o_lite.experiments.job import Job
from p3o_lite.experiments.measure import measure
from p3o_lite.problems import make
from p3o_lite.profiles import ALGORITHMS

ITERATIONS = 4  # the first compiles, and is left out


def estimate(jobs: list[Job]) -> pd.DataFrame:
    """Hours for one worker. An interaction is taken to cost the same in all runs of one kind."""
    kinds: dict[str, list[Job]] = {}
    for job in jobs:
        policy = f" ({job.settings['policy']})" if job.algorithm == "p3o" else ""
        kinds.setdefault(job.algorithm + policy, []).append(job)
    rows = []
    for kind, (first, *others) in kinds.items():
        print(f"Starting {first}", file=sys.stderr)
        if first.algorithm in ALGORITHMS:
            interactions = sum(_interactions(job) for job in (first, *others))
            seconds = interactions * _seconds_an_interaction(first)
        else:
            interactions, seconds = 0, (1 + len(others)) * _seconds_once_compiled(first)
        rows.append((kind, first.problem, 1 + len(others), interactions, seconds / 3600))
    return pd.DataFrame(rows, columns=["kind", "timed on", "runs", "interactions", "hours"])


def _interactions(job: Job) -> int:
    learner = ALGORITHMS[job.algorithm].learner.from_settings(job.for_training)
    return learner.iterations * learner.cost(make(job.problem))[0]


def _seconds_an_interaction(job: Job) -> float:
    short = {"iterations": ITERATIONS, "scoring_episodes": 1}
    short |= {"random_steps": 1} if "random_steps" in job.settings else {}  # they come with no updates
    curve = measure(replace(job, settings=job.settings | short, kept=False, followed=False)).tables["curves"]
    return (curve[-1]["seconds"] - curve[0]["seconds"]) / (
        curve[-1]["interactions"] - curve[0]["interactions"]
    )


def _seconds_once_compiled(job: Job) -> float:
    measure(job)
    started = time.perf_counter()
    measure(job)
    return time.perf_counter() - started
