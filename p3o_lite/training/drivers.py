"""What the host does between an algorithm's steps. `plus.growth` does more than `plain_driver`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from p3o_lite.backend import Compiled
from p3o_lite.errors import NumericalError, raise_first
from p3o_lite.pomdp import Key
from p3o_lite.protocols import Algorithm

Diagnostics = dict[str, float]


class Driver(NamedTuple):
    """An algorithm as `train` runs it. Unlike the algorithm's own, these functions need not be pure."""

    init: Callable[[Key], Any]
    iterate: Callable[[Key, Any, int], tuple[Any, Diagnostics, tuple[int, int]]]  # and the iteration's cost
    agent: Callable[[Any], Any]
    compile: Callable[[Key], Any]  # refuses sizes that cannot fit, and gives the shapes of the state
    iterations: int
    usual_iterations: int  # over which the rows of the learning curve are spread
    has_finished: Callable[[Any], bool] = lambda state: False  # before `iterations`
    warning: Callable[[Any], str | None] = lambda state: None  # about the trained agent


def plain_driver(algorithm: Algorithm, large_networks: bool = False) -> Driver:
    """Compiled steps, which raise at a NaN. The host waits for the device once in each."""

    def step(key: Key, iteration: int, state: Any) -> tuple[Any, Any, Any]:
        state, info = algorithm.step(jax.random.fold_in(jax.random.split(key)[1], iteration), state)
        params = [jnp.ravel(leaf) for leaf in jax.tree.leaves(getattr(state, "params", 0.0))]
        return (
            state,
            info,
            jnp.isfinite(jnp.concatenate(params)).all(),
        )  # one test compiles far sooner than many

    init = Compiled(lambda key: algorithm.init(jax.random.split(key)[0]))
    compiled_step = Compiled(step, large_networks, training=True)

    def iterate(key: Key, state: Any, iteration: int) -> tuple[Any, Diagnostics, tuple[int, int]]:
        state, *report = compiled_step(key, iteration, state)
        info, finite = jax.device_get(report)
        if getattr(info, "faults", None) is not None:
            raise_first(info.faults)
        if not finite:
            raise NumericalError("The loss or its gradient turned NaN. Try a lower learning_rate.")
        named = getattr(info, "diagnostics", info if isinstance(info, dict) else {})
        return (
            state,
            {name: float(value) for name, value in named.items() if np.ndim(value) == 0},
            algorithm.cost,
        )

    def compile(key: Key) -> Any:
        shapes = init.result_shapes(key)
        compiled_step.compile(key, 0, shapes)
        return shapes

    return Driver(init, iterate, algorithm.agent, compile, algorithm.iterations, algorithm.iterations)
