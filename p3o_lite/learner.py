"""What every learning algorithm provides, so that one training loop serves them all."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Int

from p3o_lite.agent import Agent
from p3o_lite.compilation import compiled
from p3o_lite.errors import NumericalError, UsageError, require_choice, require_count, require_positive
from p3o_lite.faults import raise_first
from p3o_lite.policies import Params
from p3o_lite.pomdp import POMDP, Key, Scalar

Settings = dict[str, Any]
Iteration = Int[Array, ""]


def static(default: Any, choices: Collection[str] = (), or_zero: bool = False) -> Any:
    """A setting that shapes the compiled code, such as a size. Changing it compiles again."""
    return struct.field(pytree_node=False, default=default, metadata={"choices": choices, "or_zero": or_zero})


def traced(default: Any, or_zero: bool = False) -> Any:
    """A setting that the compiled code takes as an argument."""
    return struct.field(default=default, metadata={"or_zero": or_zero})


class Report(NamedTuple):
    """What one compiled step says of itself."""

    diagnostics: dict[str, Scalar]  # further columns for the learning curve
    faults: Int[Array, " T+1"]  # see `faults.py`


class Progress(NamedTuple):
    """What one iteration tells the training loop."""

    diagnostics: dict[str, Scalar]
    cost: tuple[int, int]  # see `Learner.cost`
    warning: str | None = None  # given once the run is saved


class Learner(struct.PyTreeNode):
    """An algorithm with its settings, which are its fields.

    An algorithm writes `init`, `step`, `agent` and `cost`. The first two are pure, and get compiled. The
    fields of its state are the keys of stored checkpoints, and its settings are keywords of `train`.
    """

    iterations: int = traced(200)

    def init(self, problem: POMDP, key: Key) -> Any:
        """The state before training: a pytree of arrays, whose `params` are all that `agent` needs."""
        raise NotImplementedError

    def step(self, problem: POMDP, state: Any, key: Key, iteration: Iteration) -> tuple[Any, Report]:
        """One iteration, counted from 0."""
        raise NotImplementedError

    def agent(self, problem: POMDP, params: Params) -> Agent:
        """The agent that acts with these parameters."""
        raise NotImplementedError

    def cost(self, problem: POMDP) -> tuple[int, int]:
        """One iteration's interactions, as the paper counts them, and the transitions that it simulates."""
        raise NotImplementedError

    def iterate(self, problem: POMDP, state: Any, key: Key, iteration: int) -> tuple[Any, Progress]:
        """Run the compiled `step`, and raise at a NaN. Extend it to do anything outside compiled code."""
        state, report, finite = compiled(training_step, self.heavy)(problem, self, state, key, iteration)
        raise_first(report.faults)
        if not finite:
            raise NumericalError("The loss or its gradient turned NaN. Try a lower learning_rate.")
        return state, Progress(report.diagnostics, self.cost(problem))

    @property
    def heavy(self) -> bool:
        """Whether a step spends most of its time in large networks. It is then compiled to suit them."""
        return False

    def has_finished(self, state: Any) -> bool:
        """Whether to stop before `iterations`."""
        return False

    def usual_iterations(self) -> int:
        """How many iterations the rows of the learning curve are spread over."""
        return self.iterations

    def upgraded(self, arrays: dict[str, np.ndarray], template: Any) -> dict[str, np.ndarray]:
        """What an earlier version stored, under the names of today's `template`: a state, or its `params`."""
        return arrays

    def require_suitable(self, problem: POMDP) -> None:
        """Raise a `UsageError` if these settings do not fit each other, or the problem."""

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
            elif kind is bool and not isinstance(value, bool):
                raise UsageError(f"{name} must be True or False, not {value!r}.")
            elif kind is int:
                require_count(name, value, least=0 if metadata["or_zero"] else 1)
            elif kind is float:
                require_positive(name, value, metadata["or_zero"])
            checked[name] = kind(value)
        return cls(**checked)

    def settings(self) -> Settings:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def initial_state(problem: POMDP, learner: Learner, key: Key) -> Any:
    return learner.init(problem, jax.random.split(key)[0])


def training_step(
    problem: POMDP, learner: Learner, state: Any, key: Key, iteration: int
) -> tuple[Any, Report, Array]:
    """One whole iteration, which is compiled as one function, and whether its parameters came out finite."""
    key = jax.random.fold_in(jax.random.split(key)[1], iteration)
    state, report = learner.step(problem, state, key, jnp.asarray(iteration))
    flat = jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(state.params)])  # compiles far sooner
    return state, report, jnp.isfinite(flat).all()
