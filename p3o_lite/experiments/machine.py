"""The code, libraries and hardware of this process, and the GPUs that it may use."""

import os
import platform
import re
import subprocess
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jax

from p3o_lite.experiments.job import Row

PACKAGE = Path(__file__).parents[1]


@cache
def provenance() -> Row:
    """What `runs.csv` records of where a run was made. It names no host and no path."""
    libraries = [
        f"{name}={version(name)}" for name in ("p3o-lite", "jax", "jaxlib", "flax", "optax", "numpy")
    ]
    return {
        "commit": commit(),
        "versions": " ".join([f"python={platform.python_version()}", *libraries]),
        "hardware": f"{_processor()} ({platform.system()} {platform.machine()})",
        "device": jax.devices()[0].device_kind,
        "cores": len(cores()),
    }


def commit() -> str:
    """The checkout's, with `-dirty` if the package differs from it. An installed copy has none."""
    git = "git", "--no-optional-locks", "-C", str(PACKAGE)
    if not _output(*git, "ls-files", "__init__.py"):  # it may lie in somebody else's repository
        return "unknown"
    changed = _output(*git, "status", "--porcelain", ".")
    return _output(*git, "rev-parse", "HEAD") + ("-dirty" if changed else "")


def cores() -> list[int]:
    """Those that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def gpus() -> list[str]:
    """Names for `CUDA_VISIBLE_DEVICES`. They are found without JAX, which would take hold of them all."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        listed = _output("nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader")
    return [name for name in listed.replace(",", " ").split() if re.fullmatch(r"\d+|(GPU|MIG)-\S+", name)]


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    if info.exists() and (found := re.search(r"model name\s*: (.*)", info.read_text())):
        return found[1]
    return _output("sysctl", "-n", "machdep.cpu.brand_string") or platform.processor() or "unknown processor"


def _output(*command: str) -> str:
    """What a command prints, or nothing if it is absent or fails."""
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=30).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return ""
