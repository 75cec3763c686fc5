"""The policy and the critics of soft actor-critic, built from the networks that P3O uses."""

from dataclasses import dataclass
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.policies import NeuralPolicy, Percept
from p3o_lite.policies.attention import Weights
from p3o_lite.policies.heads import Gaussian
from p3o_lite.policies.inputs import Features
from p3o_lite.policies.networks import Code, Outputs, dense_layers
from p3o_lite.policies.scaling import clock, standardise, unmeasured
from p3o_lite.pomdp import Action, Key, Scalar
from p3o_lite.protocols import Params
from p3o_lite.resampling import cpu_barrier

LOWEST_LOG_STD, HIGHEST_LOG_STD = -5.0, 2.0


class Flattened(nn.Module):
    """All the particles in one long vector, through a dense layer of 32. Their order matters to it."""

    outputs: int
    width: int
    with_weights: bool  # beside the particles; or else their mean

    @nn.compact
    def __call__(self, features: Features, weights: Weights, time: Scalar, *action: Code) -> Outputs:
        beside = weights if self.with_weights else features.mean(axis=0)
        code = nn.Dense(32, name="narrow")(jnp.append(features, beside))
        return dense_layers(jnp.concatenate([code, clock(time)[None], *action]), self.outputs, self.width)


class StateCritic(nn.Module):
    width: int

    @nn.compact
    def __call__(self, features: Code, weights: None, time: Scalar, action: Code) -> Outputs:
        return dense_layers(jnp.concatenate([features, clock(time)[None], action]), 1, self.width)


@dataclass(frozen=True, eq=False)
class SoftPolicy(NeuralPolicy):
    """A policy whose network gives the deviation of the draw as well as its mean."""

    @property
    def outputs(self) -> int:
        return 2 * self.problem.actions.size

    def init_for(self, key: Key, percept: Percept) -> Params:
        """Fresh parameters. Their shapes may depend on how many particles the percept holds."""
        params = unmeasured(percept)
        params["network"] = self.module.init(key, *self._arguments(params, self.start(), percept))["params"]
        return jax.tree.map(lambda leaf: leaf.astype(float), params)

    def head(self, params: Params, outputs: Float[Array, " outputs"]) -> Gaussian:
        mean, share = outputs.reshape(2, *self.problem.actions.zero().shape)
        return Gaussian(mean, LOWEST_LOG_STD + (HIGHEST_LOG_STD - LOWEST_LOG_STD) * nn.sigmoid(2 * share))


class Critics(NamedTuple):
    """Several copies of Q(x, a), where x is a percept of a state or of a belief."""

    network: nn.Module
    params: Params  # with a leading axis for the copies
    units: Params  # the location and scale of the "inputs" and of the "actions"

    def each(self, view: Percept, action: Action) -> Float[Array, " critics"]:
        values, time, weights, *_ = standardise(self.units, view)
        action = (jnp.ravel(action) - self.units["actions"]["location"]) / self.units["actions"]["scale"]
        copies = len(jax.tree.leaves(self.params)[0])
        params = (jax.tree.map(lambda leaf, n=n: leaf[n], self.params) for n in range(copies))
        opinions = [self.network.apply({"params": one}, values, weights, time, action)[0] for one in params]
        return cpu_barrier(jnp.array(opinions))  # or the loss's derivative is redone for every hidden unit

    def lowest(self, view: Percept, action: Action) -> Scalar:
        """The least hopeful opinion. A policy that maximises one critic learns to exploit its errors."""
        return self.each(view, action).min()


def init_critics(key: Key, network: nn.Module, copies: int, view: Percept, action: Action) -> Params:
    def init(key: Key) -> Params:
        return network.init(key, view.values, view.weights, view.time, jnp.ravel(action))["params"]

    return jax.tree.map(lambda leaf: leaf.astype(float), jax.vmap(init)(jax.random.split(key, copies)))
