"""Time a sweep, an iteration, an `act` and a whole run on JAX's device, for one seed and for many at once.

To set a GPU against its host's CPU, run it a second time with JAX_PLATFORMS=cpu.
"""

import argparse
import time
from collections.abc import Callable
from itertools import product
from statistics import median
from typing import Any

import jax
import numpy as np

import p3o_lite as p3o
from p3o_lite.backend import Compiled, new_key, prepare_process
from p3o_lite.nested import Target, sweep
from p3o_lite.pomdp import Key
from p3o_lite.training.algorithms import make_recipe

SIZES = {  # the algorithm, its profile, and other settings
    "smoke": ("p3o-plus", "smoke", {"filter": "bootstrap"}),
    "ours": ("p3o-plus", "laptop", {"filter": "bootstrap", "iterations": 100}),
    "paper": ("p3o", "paper", {}),
}
PARTS = ("sweep", "iteration", "act", "run")


def timed(
    function: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, float]:
    """The seconds of the first call, which compiles, and the median of the later ones."""
    seconds = []
    for _ in range(1 + repeats):
        started = clock()
        jax.block_until_ready(function())
        seconds.append(clock() - started)
    return seconds[0], median(seconds[1:])


def measure(part: str, problem: p3o.POMDP, sizes: str, seeds: int) -> tuple[float, float]:
    """What `timed` gives for one part. Only `run` trains: the others start from an untrained policy."""
    name, profile, chosen = SIZES[sizes]
    recipe = make_recipe(problem, name, profile, chosen)
    search, settings = recipe.parts(problem), recipe.settings
    algorithm, key = recipe.assemble(search), new_key(0, problem)
    keys = key if seeds == 1 else jax.random.split(key, seeds)

    def compiled(function: Callable, training: bool = False) -> Compiled:
        return Compiled(function if seeds == 1 else jax.vmap(function), settings.large_networks, training)

    def whole_run(key: Key) -> Any:
        keys = jax.random.split(key, 1 + algorithm.iterations)
        return jax.lax.scan(lambda state, key: algorithm.step(key, state), algorithm.init(keys[0]), keys[1:])

    if part == "run":
        run = compiled(whole_run)
        return timed(lambda: run(keys), repeats=1)

    state = compiled(algorithm.init)(keys)

    def one_sweep(key: Key, params: Any) -> Any:
        target = Target(problem, search.policy, params, eta=settings.eta or 0.2)
        return sweep(key, target, search.filter, settings.history_particles)

    if part == "sweep":
        swept = compiled(one_sweep)
        return timed(lambda: swept(keys, state.params))

    if part == "iteration":
        step = compiled(algorithm.step, training=True)

        def iterate() -> Any:
            nonlocal state
            state, info = step(keys, state)
            return state, jax.device_get(info)  # `train` reads it after every step

        return timed(iterate)

    # From a NumPy observation to a NumPy action. One agent is called as a user calls it, with no `jit`.
    agent = algorithm.agent(state)
    memory = compiled(type(agent).reset)(agent, keys)
    seen = jax.device_get(compiled(lambda key: problem.observe(key, problem.initial(key)))(keys))
    act = type(agent).act if seeds == 1 else compiled(type(agent).act)
    return timed(lambda: np.asarray(act(agent, memory, seen)[1]), repeats=201)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.device", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="by default, all")
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=["ours", "paper"], help="ours and paper")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 8], help="how many at once: 1 and 8")
    parser.add_argument("--problem", default="pendulum", help="a name for `make`: pendulum")
    arguments = parser.parse_args()
    if min(arguments.seeds) < 1:
        parser.error("--seeds must be positive")
    prepare_process()
    problem = p3o.make(arguments.problem)
    print(f"{arguments.problem} on {jax.devices()[0].device_kind}, JAX {jax.__version__}. In seconds:")
    print(f"{'part':10}{'sizes':6}{'seeds':>6}{'first call':>12}{'later call':>12}{'for a seed':>12}")
    for part, sizes, seeds in product(arguments.parts, arguments.sizes, arguments.seeds):
        first, later = measure(part, problem, sizes, seeds)
        print(f"{part:10}{sizes:6}{seeds:6}{first:12.3g}{later:12.3g}{later / seeds:12.3g}", flush=True)


if __name__ == "__main__":
    main()
