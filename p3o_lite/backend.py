"""All that depends on the device: how functions are compiled, which random keys they get, and memory.

`CPU_OPTIONS` leave the mathematics alone, but may change the order of a sum and so its rounding. Resampling
magnifies that: a seed repeats to the bit only with the same options, version of JAX and kind of CPU. On a GPU
the order of a sum may change from run to run, so there a seed need not repeat at all.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import psutil
from cachetools import LRUCache
from jax.custom_batching import sequential_vmap

from p3o_lite.errors import TooLargeError, require_seed
from p3o_lite.pomdp import POMDP, Key
from p3o_lite.pytrees import as_arrays

CPU_OPTIONS = {
    # XLA hands sums to a library that is slow on short axes, such as a state's. Give it only products.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Honour `optimization_barrier`. Noise that is fused with the dynamics is drawn one number at a time.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    "xla_cpu_parallel_codegen_split_count": 2,  # of a program, compiled side by side. Each has its overhead
}
# A sum that is cut into a tree of short ones rounds less, but compiles slowly. Training can do without that.
STEP_OPTIONS = {"xla_disable_hlo_passes": "cse_barrier_expander,tree_reduction_rewriter"}
TUNED_FOR = "0.10."  # the versions of JAX that know these options

KEPT = 32  # compiled programs: those of the last few runs
_executables: LRUCache = LRUCache(maxsize=KEPT)  # by their programs' digests


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def full_precision() -> Any:
    """A context, or a decorator. Without it a GPU multiplies float32 matrices with only three digits."""
    return jax.default_matmul_precision("highest")


def compiler_options(large_networks: bool = False, training: bool = False) -> dict[str, Any]:
    """For `jax.jit`. XLA's older code generator compiles sooner, and its newer runs large networks sooner."""
    if not on_cpu() or not jax.__version__.startswith(TUNED_FOR):
        return {}
    options = CPU_OPTIONS | (STEP_OPTIONS if training else {})
    return options | ({} if large_networks else {"xla_cpu_use_fusion_emitters": False})


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, `vmap` takes this function's items one after another, and so does its gradient."""
    if not on_cpu():
        return function
    forward = sequential_vmap(function)
    backward = sequential_vmap(lambda inputs, cotangent: jax.vjp(function, *inputs)[1](cotangent))
    result = jax.custom_vjp(lambda *inputs: forward(*inputs))
    result.defvjp(lambda *inputs: (forward(*inputs), inputs), backward)
    return result


class Compiled:
    """Like `jax.jit(function)`, but each of these traces afresh, and so reads a model's constants afresh.

    If that gives a program that was compiled before, it is not compiled again. One that cannot fit in memory
    is refused. A step of `training` reuses its last argument's memory for the result.
    """

    def __init__(self, function: Callable[..., Any], large_networks: bool = False, training: bool = False):
        self.function, self.training = function, training
        self.options = compiler_options(large_networks, training)
        self.programs: dict[Any, tuple[jax.stages.Compiled, Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        leaves = jax.tree.leaves(arguments)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):  # it is part of the caller's program
            with full_precision():
                return self.function(*jax.tree.map(jnp.asarray, arguments))
        executable, results = self.compile(*arguments)
        return results.unflatten(executable(*leaves))

    def result_shapes(self, *arguments: Any) -> Any:
        executable, results = self.compile(*arguments)
        return results.unflatten(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in executable.out_info)

    def compile(self, *arguments: Any) -> tuple[jax.stages.Compiled, Any]:
        """The executable from leaves to leaves, and the results' structure. Shapes do for arguments."""
        leaves, structure = jax.tree.flatten(arguments)
        # `jax.typeof` would double the time of an `act`.
        types = [(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else type(leaf) for leaf in leaves]
        signature = structure, jax.enable_x64.value, *types
        if signature not in self.programs:
            results = []

            def flat(*leaves: Any) -> list:
                flattened, result = jax.tree.flatten(self.function(*jax.tree.unflatten(structure, leaves)))
                results.append(result)
                return flattened

            donated = range(len(jax.tree.leaves(arguments[:-1])), len(leaves)) if self.training else ()
            with full_precision():
                lowered = jax.jit(flat, donate_argnums=donated, keep_unused=True).lower(*leaves)
            self.programs[signature] = _executable(lowered, self.options), results[0]
        return self.programs[signature]


def _executable(lowered: jax.stages.Lowered, options: dict[str, Any]) -> jax.stages.Compiled:
    text = f"{lowered.as_text()} {lowered.in_avals} {lowered.out_info} {options} {jax.enable_x64.value}"
    digest = hashlib.sha256(text.encode()).digest()
    if digest not in _executables or "callback" in text:  # the text does not show a callback's code
        executable = lowered.compile(options)
        sizes: Any = executable.memory_analysis()
        held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
        require_memory(held + sizes.temp_size_in_bytes)
        _executables[digest] = executable
    return _executables[digest]


def require_memory(needed: float) -> None:
    if needed > (available := available_memory()):
        raise TooLargeError(
            f"These sizes need about {needed / 1e9:,.3g} GB of memory, "
            f"and there is {available / 1e9:,.3g} GB."
        )


def available_memory() -> int:
    """In bytes: the accelerator's, or else the machine's or its container's."""
    limits = [psutil.virtual_memory().total]
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # there is no container, or it says "max"
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", min(limits))


def new_key(seed: int, problem: POMDP) -> Key:
    """On a CPU, a Philox key, which compiles and draws faster than JAX's default."""
    require_seed(seed)

    def sample(key: Key) -> None:
        state = as_arrays(problem.initial(key))
        problem.observe(key, state)
        problem.transition(key, state, problem.actions.zero())

    if on_cpu():
        with suppress(
            NotImplementedError, TypeError, ValueError
        ):  # `jax.random.poisson` takes only the default
            jax.eval_shape(sample, key := jax.random.key(seed, impl="philox2x32"))
            return key
    return jax.random.key(seed)


def prepare_process() -> None:
    """For our commands: keep compiled code on disk, and leave a GPU's spare memory to other processes."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        jax.config.update("jax_compilation_cache_dir", str(home / "p3o-lite"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
