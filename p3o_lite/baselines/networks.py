"""The policy and the critics of soft actor-critic, built from the networks that P3O uses."""

from dataclasses import dataclass
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.policies import Params, Percept, Policy
from p3o_lite.policies.heads import Gaussian
from p3o_lite.policies.networks import Code, Network, clock
from p3o_lite.policies.percepts import location_and_scale
from p3o_lite.policies.policy import standardise
from p3o_lite.pomdp import Action, Key, Scalar

LOWEST_LOG_STD, HIGHEST_LOG_STD = -5.0, 2.0


class Flattened(Network):
    """All the particles in one long vector, through a dense layer of 32. Their order matters to it."""

    def setup(self) -> None:
        super().setup()
        self.narrow = nn.Dense(32)

    def beside_particles(self, percept: Percept) -> Float[Array, " extra"]:
        raise NotImplementedError

    def encode(self, percept: Percept) -> Code:
        code = self.narrow(jnp.append(percept.values, self.beside_particles(percept)))
        return jnp.append(code, clock(percept))


@dataclass(frozen=True, kw_only=True)
class SoftPolicy(Policy):
    """A policy whose network gives the deviation of the draw as well as its mean."""

    body: Network  # with two outputs for each coordinate of the action

    @property
    def network(self) -> Network:
        return self.body

    def init_for(self, key: Key, percept: Percept) -> Params:
        """Fresh parameters. Their shapes may depend on how many particles the percept holds."""
        network = self.network.init(key, self.start(), percept)["params"]
        params = {"network": network, "inputs": location_and_scale(percept.values)}
        return jax.tree.map(lambda leaf: leaf.astype(float), params)

    def _head(self, params: Params, outputs: Float[Array, " outputs"]) -> Gaussian:
        mean, share = outputs.reshape(2, *self.problem.actions.zero().shape)
        return Gaussian(mean, LOWEST_LOG_STD + (HIGHEST_LOG_STD - LOWEST_LOG_STD) * nn.sigmoid(2 * share))


class Critics(NamedTuple):
    """Several copies of Q(x, a), where x is a percept of a state or of a belief."""

    network: Network
    params: Params  # with a leading axis for the copies
    units: Params  # the location and scale of the "inputs" and of the "actions"

    def each(self, view: Percept, action: Action) -> Float[Array, " critics"]:
        view = standardise(self.units, view)
        action = (jnp.ravel(action) - self.units["actions"]["location"]) / self.units["actions"]["scale"]
        copies = len(jax.tree.leaves(self.params)[0])
        params = (jax.tree.map(lambda leaf, n=n: leaf[n], self.params) for n in range(copies))
        return jnp.array([self.network.apply({"params": one}, view, action, method=_value) for one in params])

    def lowest(self, view: Percept, action: Action) -> Scalar:
        """The least hopeful opinion. A policy that maximises one critic learns to exploit its errors."""
        return self.each(view, action).min()


def init_critics(key: Key, network: Network, copies: int, view: Percept, action: Action) -> Params:
    def init(key: Key) -> Params:
        return network.init(key, view, jnp.ravel(action), method=_value)["params"]

    return jax.tree.map(lambda leaf: leaf.astype(float), jax.vmap(init)(jax.random.split(key, copies)))


def _value(network: Network, view: Percept, action: Float[Array, " action"]) -> Scalar:
    return network.decode(jnp.append(network.encode(view), action))[0]
