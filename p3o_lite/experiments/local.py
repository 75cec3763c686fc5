"""Running jobs on this machine: one process for each worker, on cores of its own."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator
from importlib.util import find_spec
from multiprocessing.connection import Connection, wait

from tqdm import tqdm

from p3o_lite.experiments import machine
from p3o_lite.experiments.job import Failure, Job, Outcome
from p3o_lite.experiments.worker import work


class Worker:
    """A process that takes one job at a time. It lives on between jobs, so that they share compiled code."""

    def __init__(self, index: int, workers: int) -> None:
        self.index, self.workers = index, workers
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, index, workers), daemon=True)
        interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)  # inherited: Ctrl-C is for the sweep alone
        self.process.start()
        signal.signal(signal.SIGINT, interrupt)
        theirs.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def default_workers() -> int:
    """One for each GPU, if there are any and JAX is installed for them, or else for each core."""
    return len(machine.gpus() if find_spec("jax_plugins") else []) or len(machine.cores())


def run_locally(jobs: list[Job], workers: int) -> Generator[tuple[Job, Outcome | Failure], None, None]:
    """Yield each job as it ends. A worker that dies fails its job, and is replaced."""
    waiting, count = deque(jobs), min(workers, len(jobs))
    team = [Worker(index, workers) for index in range(count)]
    busy: dict[int, Job] = {}
    try:
        while waiting or busy:
            for index in range(count):
                if waiting and index not in busy:
                    if not team[index].process.is_alive():
                        team[index] = Worker(index, workers)
                    busy[index] = waiting.popleft()
                    team[index].pipe.send(busy[index])
            ready = wait([team[index].pipe for index in busy])
            for index in [index for index in busy if team[index].pipe in ready]:
                yield busy.pop(index), _result(team[index])
    finally:
        for worker in team:
            worker.stop()


def _result(worker: Worker) -> Outcome | Failure:
    try:
        return worker.pipe.recv()
    except (EOFError, OSError):
        worker.stop()
        return Failure(f"Its process died (exit code {worker.process.exitcode}). Did memory run out?")


def _serve(pipe: Connection, index: int, workers: int) -> None:
    threading.Thread(target=_die_with_parent, daemon=True).start()
    tqdm.set_lock(threading.RLock())  # its default is a semaphore, which a killed worker would leak
    cores, gpus = machine.cores(), machine.gpus()
    if hasattr(os, "sched_setaffinity"):  # JAX's threads spin while they wait, so sharing wastes a core
        os.sched_setaffinity(0, cores[index % len(cores) :: workers])
    try:
        while True:
            pipe.send(work(pipe.recv(), gpus[index % len(gpus)] if gpus else None, workers))
    except (EOFError, OSError):  # the sweep is gone
        return


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
