"""The critic: a small network that guesses, from the belief's moments, the reward still to come.

Only differences between histories of one time step matter to the filter. So the critic learns how far a
history lies above that step's average, and a constant added to every reward never reaches it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.nested import History
from p3o_lite.policies import Params, Percept, Policy
from p3o_lite.policies.networks import Network
from p3o_lite.policies.percepts import location_and_scale
from p3o_lite.policies.policy import standardise
from p3o_lite.pomdp import POMDP, Key, Scalar, Time


class Critic(NamedTuple):
    """Its `Params` are "network", "inputs" (as a policy's) and "unit", the size of its outputs."""

    problem: POMDP
    width: int

    def init(self, key: Key) -> Params:
        summary = Policy(self.problem, "moments").blank_percept()
        network = Network(1, self.width).init(key, (), summary)["params"]
        params = {"network": network, "inputs": location_and_scale(summary.values), "unit": jnp.zeros(())}
        return jax.tree.map(lambda leaf: leaf.astype(float), params)

    def guess(self, params: Params, history: History, t: Time) -> tuple[Percept, Scalar]:
        """The belief's moments, and V_t."""
        summary = Policy(self.problem, "moments").perceive(
            history.belief, history.observation, history.action, t
        )
        return summary, params["unit"] * self._output(params, summary)

    def fit(self, params: Params, summaries: Percept, targets: Float[Array, " batch"]) -> Scalar:
        """Minus the mean squared error, in the critic's own unit."""
        outputs = jax.vmap(self._output, (None, 0))(params, summaries)
        return -jnp.mean((outputs - targets * reciprocal(jax.lax.stop_gradient(params["unit"]))) ** 2)

    def _output(self, params: Params, summary: Percept) -> Scalar:
        _, output = Network(1, self.width).apply(
            {"params": params["network"]}, (), standardise(params, summary)
        )
        return output[0]  # type: ignore[index]


def with_unit(params: Params, unit: Scalar) -> Params:
    """The same guesses in a new unit (van Hasselt et al. 2016). Returns draw together as a policy learns."""
    output = jax.tree.map(lambda leaf: leaf * params["unit"] * reciprocal(unit), params["network"]["output"])
    return params | {"network": params["network"] | {"output": output}, "unit": unit}


def reciprocal(size: Scalar) -> Scalar:
    """1 / size, or 0 while nothing has varied yet, as before the first sparse reward."""
    return jnp.where(size > 0, 1 / size, 0.0)
