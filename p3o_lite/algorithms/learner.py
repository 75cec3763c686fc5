"""What every learning algorithm provides, so that one training loop serves them all."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any, NamedTuple, Self

from flax import struct
from jaxtyping import Array, Int

from p3o_lite.agent import Agent
from p3o_lite.errors import UsageError, require_choice, require_count, require_positive
from p3o_lite.policies import Params
from p3o_lite.pomdp import POMDP, Key, Scalar

Settings = dict[str, Any]


def static(default: Any, choices: Collection[str] = (), or_zero: bool = False) -> Any:
    """A setting that shapes the compiled code, such as a size. Changing it compiles again."""
    return struct.field(pytree_node=False, default=default, metadata={"choices": choices, "or_zero": or_zero})


def traced(default: Any, or_zero: bool = False) -> Any:
    """A setting that the compiled code takes as an argument."""
    return struct.field(default=default, metadata={"or_zero": or_zero})


class Report(NamedTuple):
    """What one iteration tells the training loop."""

    diagnostics: dict[str, Scalar]  # further columns for the learning curve
    faults: Int[Array, " T+1"]  # see `faults.py`


class Learner(struct.PyTreeNode):
    """An algorithm with its settings, which are its fields. `init` and `step` are pure, and get compiled."""

    iterations: int = traced(200)

    def init(self, problem: POMDP, key: Key) -> Any:
        """The state before training: a pytree of arrays, whose `params` are all that `agent` needs."""
        raise NotImplementedError

    def step(self, problem: POMDP, state: Any, key: Key, iteration: Int[Array, ""]) -> tuple[Any, Report]:
        """One iteration, counted from 0."""
        raise NotImplementedError

    def agent(self, problem: POMDP, params: Params) -> Agent:
        """The agent that acts with these parameters."""
        raise NotImplementedError

    def cost(self, problem: POMDP) -> tuple[int, int]:
        """One iteration's interactions, as the paper counts them, and the transitions that it simulates."""
        raise NotImplementedError

    def sized_for(self, params: Params) -> Self:
        """The settings for the next `step`. They differ from these only if the algorithm resizes itself."""
        return self

    def review(self, problem: POMDP, state: Any, done: int) -> Any:
        """Look at the state after `done` iterations, outside compiled code, and perhaps change it."""
        return state

    def doubts(self, problem: POMDP, params: Params) -> str | None:
        """A warning about the finished run, if there is cause for one."""
        return None

    def require_suitable(self, problem: POMDP) -> None:
        """Raise a `UsageError` if this algorithm cannot handle the problem."""

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        """Build from a user's or a file's values, checking each."""
        known, checked = {field.name: field for field in fields(cls)}, {}
        for name, value in settings.items():
            if name not in known:
                raise UsageError(f"{cls.__name__} has no setting {name!r}. It has: {', '.join(known)}.")
            default, metadata = known[name].default, known[name].metadata
            if value is None and default is None:
                continue
            kind: type = float if default is None else type(default)
            if kind is str:
                require_choice(name, value, metadata["choices"])
            elif kind is int:
                require_count(name, value, least=0 if metadata["or_zero"] else 1)
            elif kind is float:
                require_positive(name, value, metadata["or_zero"])
            checked[name] = kind(value)
        return cls(**checked)

    def settings(self) -> Settings:
        return {field.name: getattr(self, field.name) for field in fields(self)}
