"""Does each function of the model take the right arguments, in the right order?"""

import inspect

from p3o_lite.checks.findings import Finding, blame
from p3o_lite.pomdp import POMDP

# In an order in which each function needs only the results of those before it.
ARGUMENTS = {
    "initial": ("key",),
    "transition": ("key", "state", "action"),
    "observe": ("key", "state"),
    "observation_log_prob": ("observation", "state"),
    "reward": ("state", "action", "t"),
    "transition_log_prob": ("next_state", "state", "action"),
    "features": ("state",),
}
SHORT_NAMES = {
    "k": "key",
    "rng": "key",
    "s": "state",
    "a": "action",
    "z": "observation",
    "o": "observation",
    "obs": "observation",
    "time": "t",
}


def fields_of(problem: POMDP) -> list[str]:
    """The functions that this model has."""
    return [field for field in ARGUMENTS if getattr(problem, field) is not None]


def wrong_signature(problem: POMDP, field: str) -> Finding | None:
    wanted = ARGUMENTS[field]
    try:
        signature = inspect.signature(getattr(problem, field))
    except (TypeError, ValueError):  # it has none to read; calling it will tell
        return None
    names = list(signature.parameters)
    try:
        signature.bind(*wanted)
    except TypeError:
        summary = "takes the wrong arguments"
    else:
        if not _out_of_order(names, wanted):
            return None
        summary = "takes its arguments in the wrong order"
    expected = f"{field}({', '.join(wanted)})"
    mend = f"Write it as {expected}. Keep anything else that it needs, such as the time, in the state."
    return blame(problem, field)(summary, expected, f"{field}({', '.join(names)})", mend)


def _out_of_order(names: list[str], wanted: tuple[str, ...]) -> bool:
    """Swapped arrays of one shape raise no error, so go by their names. One odd name proves nothing."""
    meant = [SHORT_NAMES.get(name, name) for name in names]
    misplaced = sum(name in wanted and name != right for name, right in zip(meant, wanted, strict=False))
    return misplaced >= 2 or ("next_state", "t") in zip(meant, wanted, strict=False)
