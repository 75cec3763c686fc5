"""Run what a data folder lacks, saving each run as it ends."""

import sys
from collections.abc import Generator
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

from p3o_lite.errors import UsageError, require_count
from p3o_lite.experiments import local, store
from p3o_lite.experiments.job import Failure, Job, Outcome


def sweep(
    jobs: list[Job], folder: Path, workers: int | None = None, scheduler: str | None = None
) -> list[Job]:
    """Do the jobs that are not done, on local workers or a Dask scheduler's. Return those that failed."""
    if workers is not None:
        require_count("workers", workers)
    store.prepare(folder)
    missing, failed = store.still_to_do(folder, jobs), []
    print(
        f"{len(jobs)} runs: {len(jobs) - len(missing)} already done, {len(missing)} to do.", file=sys.stderr
    )
    if not missing:
        return []
    with closing(_results(missing, workers, scheduler)) as results:
        for count, (job, result) in enumerate(results, start=1):
            store.record(folder, job, result)
            print(f"[{count}/{len(missing)}] {job}: {_in_words(result)}", file=sys.stderr)
            if isinstance(result, Failure):
                failed.append(job)
    return failed


def _results(
    jobs: list[Job], workers: int | None, scheduler: str | None
) -> Generator[tuple[Job, Outcome | Failure], None, None]:
    if scheduler is None:
        return local.run_locally(jobs, workers or local.default_workers())
    if find_spec("distributed") is None:
        raise UsageError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"')
    from p3o_lite.experiments.cluster import run_on_cluster

    return run_on_cluster(jobs, scheduler)


def _in_words(result: Outcome | Failure) -> str:
    if isinstance(result, Failure):
        return f"FAILED. {result.reason}"
    return f"return {result.summary['return_mean']:.4g}" if "return_mean" in result.summary else "done"
