"""How the hot functions are compiled.

`CPU_OPTIONS` leave the mathematics alone, but may change the order of a sum and so its rounding. Resampling
magnifies that: a seed repeats to the bit only with the same options, version of JAX and kind of CPU. On a GPU
the order of a sum may change from run to run, so there a seed need not repeat at all.
"""

import os
from collections.abc import Callable
from functools import cache, lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")

GENERATOR = "xla_cpu_use_fusion_emitters"
CPU_OPTIONS = {
    # XLA hands sums to a library that is slow on short axes, such as a state's. Give it only products.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Honour `optimization_barrier`. Noise that is fused with the dynamics is drawn one number at a time.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    # The older code generator compiles sooner. A `heavy` function gets the newer, whose code runs sooner.
    GENERATOR: False,
}


# Part of the key of all that JAX traces and compiles. It is None unless a model was edited: see `revisions`.
REVISION = jax.make_user_context(None)


def remembered(function: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """Cache a function of a problem, for each revision of the problem and each precision."""
    cached = lru_cache(maxsize=256)(lambda problem, *context: function(problem))
    return wraps(function)(lambda problem: cached(problem, REVISION.value, jax.enable_x64.value))


@cache
def compiled(function: Callable[..., Any], heavy: bool = False) -> Any:
    """`jax.jit` for an outermost function of `(problem, *pytrees)`, with `CPU_OPTIONS` on a CPU."""
    options = {name: value for name, value in compiler_options().items() if not heavy or name != GENERATOR}
    return jax.jit(function, static_argnums=0, compiler_options=options)


@cache
def compiler_options() -> dict[str, Any]:
    """Those of `CPU_OPTIONS` that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    known, nothing = {}, jax.jit(lambda: None).lower()
    for name, value in CPU_OPTIONS.items():
        try:
            nothing.compile({name: value})  # type: ignore[dict-item]
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def use_compilation_cache() -> None:
    """Keep compiled code on disk, so that a second run starts at once. JAX's own setting comes first."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        jax.config.update("jax_compilation_cache_dir", str(home / "p3o-lite"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
