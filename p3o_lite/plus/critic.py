"""The critic: a small network that guesses, from the belief's moments, the reward still to come.

Only differences between histories of one time step matter to the filter. So the critic learns how far a
history lies above that step's average, and a constant added to every reward never reaches it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.feynman_kac import take
from p3o_lite.nested import History
from p3o_lite.plus.running import Iteration, follow, reciprocal, size
from p3o_lite.policies import Params, Percept, Policy
from p3o_lite.policies.networks import Network
from p3o_lite.policies.percepts import location_and_scale
from p3o_lite.policies.policy import standardise
from p3o_lite.pomdp import POMDP, Key, Scalar, Time


class Critic(NamedTuple):
    """Its `Params` are "network" and three that are measured, not trained.

    "inputs" is a location and a scale, as in a policy. "crowd" is the same for each time step. "unit" is
    the size of the guesses.
    """

    problem: POMDP
    width: int

    def init(self, key: Key) -> Params:
        summary = Policy(self.problem, "moments").blank_percept()
        crowd = jax.vmap(location_and_scale)(jnp.zeros((self.problem.horizon, *summary.values.shape)))
        params = {"inputs": location_and_scale(summary.values), "crowd": crowd, "unit": jnp.zeros(())}
        params["network"] = Network(1, self.width).init(key, (), self._view(params, summary))["params"]
        return jax.tree.map(lambda leaf: leaf.astype(float), params)

    def guess(self, params: Params, history: History, t: Time) -> tuple[Percept, Scalar]:
        """The belief's moments, and V_t."""
        looker = Policy(self.problem, "moments")
        summary = looker.perceive(history.belief, history.observation, history.action, t)
        return summary, params["unit"] * self._output(params, summary)

    def fit(self, params: Params, summaries: Percept, targets: Float[Array, " batch"]) -> Scalar:
        """Minus the mean squared error, in the critic's own unit."""
        outputs = jax.vmap(self._output, (None, 0))(params, summaries)
        return -jnp.mean((outputs - targets * reciprocal(jax.lax.stop_gradient(params["unit"]))) ** 2)

    def _output(self, params: Params, summary: Percept) -> Scalar:
        network = Network(1, self.width)
        return network.apply({"params": params["network"]}, (), self._view(params, summary))[1][0]  # type: ignore[index]

    def _view(self, params: Params, summary: Percept) -> Percept:
        """Where the belief is, and where it is among the others of its time step, which is much finer."""
        t = jnp.minimum(jnp.round(summary.time * self.problem.horizon).astype(int), self.problem.horizon - 1)
        crowd, inputs = jax.lax.stop_gradient((take(params["crowd"], t), params["inputs"]))
        relative = (summary.values - crowd["location"]) / (crowd["scale"] + 0.02 * inputs["scale"])
        values = jnp.concatenate([standardise(params, summary).values, jnp.clip(relative, -5, 5)])
        return summary._replace(values=values)


def recalibrate(
    params: Params, summaries: Percept, targets: Float[Array, "T particles"], iteration: Iteration
) -> Params:
    """Follow the newest sweep's crowd, and the size of its targets, which shrinks as the policy learns."""
    crowd = {"location": summaries.values.mean(axis=1), "scale": summaries.values.std(axis=1)}
    crowd = jax.tree.map(lambda old, new: follow(old, new, iteration, 0.2), params["crowd"], crowd)
    return with_unit(params, follow(params["unit"], size(targets), iteration, 0.1)) | {"crowd": crowd}


def with_unit(params: Params, unit: Scalar) -> Params:
    """The same guesses in a new unit (van Hasselt et al. 2016)."""
    output = jax.tree.map(lambda leaf: leaf * params["unit"] * reciprocal(unit), params["network"]["output"])
    return params | {"network": params["network"] | {"output": output}, "unit": unit}
