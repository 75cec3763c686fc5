"""The built-in problems, and `make`. The constants are those of the code that came with the paper."""

from collections.abc import Callable
from functools import cache
from weakref import WeakKeyDictionary

from p3o_lite.errors import UsageError, require_count
from p3o_lite.pomdp import POMDP
from p3o_lite.problems import files, linear, navigation, swing_up, tiger

BUILT_IN: dict[str, Callable[..., POMDP]] = {
    "linear": linear.linear,
    "pendulum": swing_up.pendulum,
    "cart-pole": swing_up.cart_pole,
    "light-dark": navigation.light_dark,
    "triangulation": navigation.triangulation,
    "tiger": tiger.tiger,
}

_names: WeakKeyDictionary[POMDP, str] = WeakKeyDictionary()


def make(name: str, horizon: int | None = None) -> POMDP:
    """Make a problem by name.

    Args:
        name: A built-in problem, or `path/to/file.py:name` for a `POMDP` or a function that returns one.
            The file is executed.
        horizon: Another T for a built-in problem.
    """
    if not isinstance(name, str) or (name not in BUILT_IN and ".py" not in name):
        raise UsageError(f"Unknown problem {name!r}. Choose from: {', '.join(BUILT_IN)}, or file.py:name.")
    if name in BUILT_IN:
        if horizon is not None:
            require_count("horizon", horizon)
        problem = _built_in(name, _built_in(name).horizon if horizon is None else horizon)
    elif horizon is not None:
        raise UsageError("Only a built-in problem takes a horizon here. Set yours in its file.")
    else:
        problem, name = files.load_problem(name)
    _names.setdefault(problem, name)
    return problem


def as_problem(problem: POMDP | str) -> POMDP:
    """The problem itself, or the one of that name."""
    return problem if isinstance(problem, POMDP) else make(problem)


def name_of(problem: POMDP) -> str | None:
    """The name from which `make` builds this problem again, or None if it was built in code."""
    return _names.get(problem)


@cache  # the same object each time, so that compiled code is reused
def _built_in(name: str, *horizon: int) -> POMDP:
    return BUILT_IN[name](*horizon)
