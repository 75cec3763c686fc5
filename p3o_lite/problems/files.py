"""Loading a problem from a user's file."""

import runpy
import sys
from pathlib import Path

from p3o_lite.errors import UsageError
from p3o_lite.pomdp import POMDP


def load_problem(address: str) -> tuple[POMDP, str]:
    """Execute `file.py` and return the problem called `name`, and its address with an absolute path."""
    file, _, name = address.rpartition(":")
    if not file.endswith(".py") or not name:
        raise UsageError(
            f"Write the problem as file.py:name, with the name of a POMDP in it, not {address!r}."
        )
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise UsageError(f"There is no file {path}.")
    if str(path.parent) not in sys.path:  # so that the file can import its neighbours
        sys.path.insert(0, str(path.parent))
    names = runpy.run_path(str(path), run_name=path.stem)
    if name not in names:
        raise UsageError(f"{path} defines no {name!r}.")
    problem = names[name]() if callable(names[name]) else names[name]
    if not isinstance(problem, POMDP):
        raise UsageError(f"{address} must be a POMDP or a function that returns one, not {problem!r}.")
    return problem, f"{path}:{name}"
