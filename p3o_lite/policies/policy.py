"""A policy π_φ: a percept, a network and a head, joined. It holds no numbers; those are its `Params`."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite import belief as beliefs
from p3o_lite.belief import Belief
from p3o_lite.errors import require_choice
from p3o_lite.policies import percepts
from p3o_lite.policies.belief import BeliefPolicy
from p3o_lite.policies.heads import Categorical, Distribution, Draw, Gaussian, squash
from p3o_lite.policies.history import HistoryPolicy
from p3o_lite.policies.kind import Kind
from p3o_lite.policies.linear import LinearPolicy
from p3o_lite.policies.moments import MomentsPolicy
from p3o_lite.policies.networks import Carry, Network
from p3o_lite.policies.percepts import Percept
from p3o_lite.pomdp import POMDP, Action, Box, Key, Observation, Time
from p3o_lite.pytrees import take

Params = dict[str, Any]  # "network", "inputs" (their location and scale, not trained) and "log_std"
BY_STEP = "crowd"  # a location and a scale for each time step, if there are any. Stored runs have this name

POLICIES: dict[str, type[Kind]] = {
    "history": HistoryPolicy,
    "belief": BeliefPolicy,
    "moments": MomentsPolicy,
    "linear": LinearPolicy,
}


@dataclass(frozen=True)
class Policy:
    """One of `POLICIES`, for one problem."""

    problem: POMDP
    kind: str
    width: int = 64
    depth: int = 1  # for "history"
    attention: str = "weighted"  # for "belief"
    history_inputs: str = "all"  # for "history"
    history_network: str = "tables"  # for "history"

    def __post_init__(self) -> None:
        require_choice("policy", self.kind, POLICIES)

    @property
    def design(self) -> Kind:
        """What it sees, its network, and how it is batched."""
        kind = POLICIES[self.kind]
        return kind(self.width, self.depth, self.attention, self.history_inputs, self.history_network)

    @property
    def recurrent(self) -> bool:
        """Whether it remembers earlier percepts."""
        return self.design.recurrent

    @property
    def network(self) -> Network:
        return self.design.network(self.problem.actions.size)

    def init(self, key: Key, std: float | Array = 1.0, by_step: bool = False) -> Params:
        """Untrained parameters. A Gaussian draw starts with the deviation `std`."""
        percept = self.blank_percept()
        params = unmeasured(percept, self.problem.horizon, by_step)
        params["network"] = self.network.init(key, self.start(), standardise(params, percept))["params"]
        if isinstance(self.problem.actions, Box):
            params["log_std"] = jnp.full(self.problem.actions.low.shape, jnp.log(std))
        return jax.tree.map(lambda leaf: leaf.astype(float), params)

    def start(self) -> Carry:
        """The carry at the start of an episode."""
        return self.network.start()

    def perceive(self, belief: Belief | None, observation: Observation, action: Action, t: Time) -> Percept:
        """What this policy sees of the belief b_t, the observation z_t and the action a_{t-1}."""
        time = jnp.asarray(t, float) / self.problem.horizon
        return self.design.perceive(self.problem, belief, observation, action, time)  # type: ignore[arg-type]

    def decide(self, params: Params, carry: Carry, percept: Percept) -> tuple[Carry, Distribution]:
        """One step: the new carry, and the distribution of the draw behind a_t."""
        carry, outputs = self._apply("__call__", params, carry, standardise(params, percept))
        return carry, self._head(params, outputs)

    def replay(self, params: Params, percepts: Percept) -> Distribution:
        """`decide` along one whole path. Percepts and distributions have time as their first axis."""
        codes = jax.vmap(lambda percept: self._apply("encode", params, percept))(
            standardise(params, percepts)
        )
        codes = self._apply("remember_path", params, codes)
        return jax.vmap(lambda code: self._head(params, self._apply("decode", params, code)))(codes)

    def action(self, draw: Draw) -> Action:
        """The action, in the problem's units, that a draw stands for."""
        return squash(self.problem.actions, draw) if isinstance(self.problem.actions, Box) else draw

    def blank_percept(self) -> Percept:
        """A percept of the right shapes, filled with zeros."""

        def example(key: Key) -> Percept:
            belief = beliefs.initialise(key, self.problem, 1)
            observation = beliefs.imagine_observation(key, self.problem, belief)
            return self.perceive(belief, observation, self.problem.actions.zero(), jnp.zeros((), int))

        return jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: example(jax.random.key(0))))

    def _apply(self, stage: str, params: Params, *arguments: Any) -> Any:
        return self.network.apply({"params": params["network"]}, *arguments, method=stage)

    def _head(self, params: Params, outputs: Float[Array, " outputs"]) -> Distribution:
        if isinstance(self.problem.actions, Box):
            return Gaussian(outputs.reshape(self.problem.actions.low.shape), params["log_std"])
        return Categorical(outputs)


def standardise(params: Params, percept: Percept) -> Percept:
    """The percept in units in which its inputs have unit size.

    With `BY_STEP`, each input comes a second time, set against the others of its time step, which is much
    finer. That copy is 0 until its scale has been measured.
    """
    inputs = jax.lax.stop_gradient(params["inputs"])
    values = (percept.values - inputs["location"]) / inputs["scale"]
    if BY_STEP in params:
        horizon = len(params[BY_STEP]["scale"])
        t = jnp.minimum(jnp.round(percept.time * horizon).astype(int), horizon - 1)
        step = jax.lax.stop_gradient(take(params[BY_STEP], t))
        relative = (percept.values - step["location"]) / (step["scale"] + 0.02 * inputs["scale"])
        values = jnp.concatenate([values, (step["scale"] > 0) * jnp.clip(relative, -5, 5)], axis=-1)
    return percept._replace(values=values)


def unmeasured(percept: Percept, horizon: int, by_step: bool) -> Params:
    """The part of the parameters that `standardise` reads, before the first sweep."""
    zeros = jnp.zeros((horizon, *percept.values.shape))
    params = {"inputs": percepts.location_and_scale(percept.values)}
    return params | ({BY_STEP: {"location": zeros, "scale": zeros}} if by_step else {})
