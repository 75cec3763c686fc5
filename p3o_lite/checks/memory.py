"""Will these sizes fit in memory? The estimate comes from traced shapes, so nothing is allocated for it."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import jax

from p3o_lite.algorithms.learner import Learner
from p3o_lite.checks import programs
from p3o_lite.checks.programs import Program
from p3o_lite.errors import UsageError
from p3o_lite.pomdp import POMDP

FLAGS = {"history_particles": " (--history-particles)", "belief_particles": " (--belief-particles)"}
USUAL_HORIZON = 100

# The compiler fuses most operations into the next, and never stores their results. These it does store.
STORED = ("scan", "while", "cond", "dot_general", "conv", "sort", "cum", "scatter", "gather", "concatenate")


def require_countable(problem: POMDP, learner: Learner) -> None:
    """A size beyond 32 bits cannot even be traced."""
    for name, (value, _) in _sizes(problem, learner).items():
        if value >= 2**31 - 1:
            raise UsageError(
                f"These sizes need over {in_units(4 * value)} of memory for one array alone, and more "
                f"elements than an index can count. Lower {name}{FLAGS.get(name, '')} from {value}."
            )


def require_memory(problem: POMDP, learner: Learner, program: Program) -> None:
    """Refuse a program that cannot fit, and name the settings that make it large."""
    needed, available = estimate(program), available_memory()
    if needed <= available:
        return
    largest = max(_size(name) for equation in programs.equations(program) for name in _stored(equation))
    sizes = _sizes(problem, learner)
    # Those that are an axis of the largest array come first, and of them those furthest above the usual.
    axes = [name for name, (n, _) in sizes.items() if n > 1 and 0 in (largest % n, largest % (n + 1))]
    ranked = sorted(axes or sizes, key=lambda name: sizes[name][1] / max(sizes[name][0], 1))
    culprits = [name for name in ranked[:3] if sizes[name][0] > sizes[name][1]] or ranked[:3]
    advice = ", or ".join(f"{name}{FLAGS.get(name, '')} from {sizes[name][0]}" for name in culprits)
    raise UsageError(
        f"These sizes need about {in_units(needed)} of memory, and there is {in_units(available)}. "
        f"Lower {advice}."
    )


def estimate(program: Program) -> int:
    """The most bytes that a program holds at once."""
    return sum(map(_size, programs.bare(program).invars)) + _peak(program)


def available_memory() -> float:
    """In bytes: the accelerator's, or else the machine's or its container's. Infinite if that is unknown."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min([*limits, *cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


def cgroup_limits(membership: Path, root: Path) -> Iterator[int]:
    """The limits that Linux sets on this process's group and on those above it, in either version."""
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers == "" or "memory" in controllers.split(","):
            file, path = "memory.limit_in_bytes" if controllers else "memory.max", Path(group.lstrip("/"))
            for folder in (path, *path.parents):
                with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                    yield int((root / controllers / folder / file).read_text())


def in_units(count: float) -> str:
    return f"{count / 1e6:.0f} MB" if count < 1e9 else f"{count / 1e9:,.1f} GB"


def _sizes(problem: POMDP, learner: Learner) -> dict[str, tuple[int, int]]:
    """Each setting that shapes the compiled code: its value, and its usual value."""
    static = [each for each in fields(learner) if not each.metadata.get("pytree_node", True)]
    sizes = {each.name: (getattr(learner, each.name), each.default) for each in static}
    return {name: (value, usual) for name, (value, usual) in sizes.items() if type(usual) is int} | {
        "horizon": (int(problem.horizon), USUAL_HORIZON)
    }


def _peak(program: Program) -> int:
    """An array lives until the last operation that reads it, or that reads a result fused from it."""
    sources: dict[Any, set[Any]] = {}
    last_read: dict[Any, int] = {}
    for position, equation in enumerate(program.eqns):
        read = set().union(*(sources.get(name, ()) for name in programs.variables(equation.invars)))
        last_read |= dict.fromkeys([*read, *(stored := _stored(equation))], position)
        sources |= {name: {name} if stored else read for name in equation.outvars}
    for name in programs.variables(programs.bare(program).outvars):
        last_read |= dict.fromkeys(sources.get(name, ()), len(program.eqns))
    freed = [0] * (len(program.eqns) + 1)
    for name, position in last_read.items():
        freed[position] += _size(name)
    live = peak = 0
    for position, equation in enumerate(program.eqns):
        made, inside = (
            sum(map(_size, _stored(equation))),
            max(map(_peak, programs.parts(equation)), default=0),
        )
        loops = equation.primitive.name in ("scan", "while")
        peak = max(peak, live + (made + inside if loops else max(made, inside)))
        live += made - freed[position]
    return peak


def _stored(equation: programs.Equation) -> list[Any]:
    name = equation.primitive.name
    inner = (_stored(each) for part in programs.parts(equation) for each in part.eqns)
    return equation.outvars if name.startswith((*STORED, "reduce", "random_bits")) or any(inner) else []


def _size(variable: Any) -> int:
    aval = variable.aval
    return math.prod(aval.shape) * aval.dtype.itemsize if hasattr(aval, "dtype") else 0
