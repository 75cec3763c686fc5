"""What a worker does with a job, on this machine or in a cluster."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from p3o_lite.compilation import use_compilation_cache
from p3o_lite.experiments.job import Failure, Job, Outcome
from p3o_lite.experiments.machine import provenance
from p3o_lite.experiments.measure import measure


def work(job: Job, gpu: str | None, workers: int) -> Outcome | Failure:
    """Do the run on this GPU, as one of so many workers. An error is returned, so that the sweep goes on."""
    if gpu is not None:  # JAX reads these when it first computes, which in a worker is below
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # there may be too few to go round
    try:
        jax.config.update("jax_enable_x64", False)  # a worker's environment must not change a result
        use_compilation_cache()
        made_by = provenance() | {"workers": workers}
        with _nothing_compiled() if job.timed else nullcontext():
            outcome = measure(job)
    except Exception as error:
        return Failure.of(error)
    return outcome._replace(summary=outcome.summary | made_by)


@contextmanager
def _nothing_compiled() -> Iterator[None]:
    """Otherwise a run's wall time would depend on which runs came before it."""
    before = jax.config.values["jax_enable_compilation_cache"]
    jax.clear_caches()
    jax.config.update("jax_enable_compilation_cache", False)
    reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", before)
        reset_cache()
