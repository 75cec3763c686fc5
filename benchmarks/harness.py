"""Running measurements in fresh processes, and keeping their results."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from p3o_lite.runs.files import write_atomically

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "benchmarks" / "results"

Row = dict[str, Any]


class Finished(NamedTuple):
    output: str
    seconds: float
    megabytes: float  # the process's peak resident memory


def python(*arguments: object, cache: str | None = None, one_core: bool = False) -> Finished:
    """Run Python in a new process. `cache` is the folder for JAX's compiled code."""
    environment = os.environ | ({"JAX_COMPILATION_CACHE_DIR": cache} if cache else {})
    pin = ["taskset", "-c", str(min(os.sched_getaffinity(0)))] if one_core and sys.platform == "linux" else []
    command, started = [*pin, sys.executable, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed.")
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    return Finished(output, time.perf_counter() - started, usage.ru_maxrss / per_megabyte)


def call(function: Callable[..., Row], *arguments: object, **options: Any) -> Row:
    """`function(*arguments)` in a new process, and that process's peak memory."""
    module, name = function.__module__, function.__name__
    code = f"import json, {module}; print(json.dumps({module}.{name}(*{arguments!r})))"
    finished = python("-c", code, **options)
    return json.loads(finished.output.splitlines()[-1]) | {"megabytes": round(finished.megabytes)}


def complete(name: str, jobs: Iterable[Row], measure: Callable[..., Row], workers: int) -> pd.DataFrame:
    """Add the jobs that `results/<name>.csv` lacks, saving after each. Delete the file to start afresh."""
    path = RESULTS / f"{name}.csv"
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    missing = [job for job in jobs if not any(job.items() <= row.items() for row in rows)]
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _take_share_of_cores, (context.Value("i"), workers))
    try:
        running = {pool.submit(measure, **job): job for job in missing}
        for done in as_completed(running):
            rows.append(running[done] | done.result())
            write_atomically(path, pd.DataFrame(rows).round(4).to_csv(index=False).encode())
    finally:
        pool.shutdown(cancel_futures=True)
    return pd.DataFrame(rows)


def _take_share_of_cores(started: Any, workers: int) -> None:
    """Workers that compete for the same cores waste them, since JAX's threads spin while they wait."""
    with started.get_lock():
        index, started.value = started.value, started.value + 1
    if sys.platform == "linux":
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cores[index::workers] or cores)
