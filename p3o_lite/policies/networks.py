"""The networks, in Flax. Each is written for one percept, in three stages: encode, remember, decode.

Only `remember` looks at the past, so the other two can run on every step of a path at once.
"""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.policies.percepts import Percept

Carry = Any  # a pytree: the recurrent state
Code = Float[Array, " code"]


class Network(nn.Module):
    """The shared part, and by itself an MLP. With no hidden layers it is a linear map."""

    outputs: int
    width: int
    hidden_layers: int = 2

    def setup(self) -> None:
        self.hidden = [nn.Dense(self.width) for _ in range(self.hidden_layers)]
        # Zero at first, so that an untrained policy ignores its inputs, whatever their units.
        self.output = nn.Dense(self.outputs, kernel_init=nn.initializers.zeros)

    @nn.nowrap
    def start(self) -> Carry:
        return ()

    def encode(self, percept: Percept) -> Code:
        return jnp.append(percept.values, clock(percept))

    def remember(self, carry: Carry, code: Code) -> tuple[Carry, Code]:
        return carry, code

    def decode(self, code: Code) -> Float[Array, " outputs"]:
        for layer in self.hidden:
            code = nn.relu(layer(code))
        return self.output(code)

    def __call__(self, carry: Carry, percept: Percept) -> tuple[Carry, Float[Array, " outputs"]]:
        carry, code = self.remember(carry, self.encode(percept))
        return carry, self.decode(code)


class Linear(Network):
    """Gains and an offset that do not change with time."""

    hidden_layers: int = 0

    def encode(self, percept: Percept) -> Code:
        return percept.values


class Recurrent(Network):
    """Dense layers, GRUs, and dense layers again. Width 256 and depth 2 are the paper's Tables 1 and 2."""

    depth: int = 2

    def setup(self) -> None:
        super().setup()
        self.dense = [nn.Dense(self.width) for _ in range(self.depth)]
        self.narrow = nn.Dense(self.state_size)
        self.norms = [nn.LayerNorm() for _ in range(self.depth + 1)]
        self.cells = [nn.GRUCell(self.state_size) for _ in range(self.depth)]
        self.summary = nn.Dense(self.state_size)

    @property
    def state_size(self) -> int:
        return max(self.width // 2, 1)

    @nn.nowrap
    def start(self) -> Carry:
        return tuple(jnp.zeros(self.state_size) for _ in range(self.depth))

    def encode(self, percept: Percept) -> Code:
        code = super().encode(percept)
        for dense, norm in zip(self.dense, self.norms, strict=False):
            code = norm(nn.relu(dense(code)))
        return self.norms[-1](self.narrow(code))

    def remember(self, carry: Carry, code: Code) -> tuple[Carry, Code]:
        states = []
        for cell, state in zip(self.cells, carry, strict=True):
            state, code = cell(state, code)
            states.append(state)
        return tuple(states), code

    def decode(self, code: Code) -> Float[Array, " outputs"]:
        return super().decode(self.summary(code))


class SetTransformer(Network):
    """One self-attention block over the particles (Lee et al. 2019), pooled by their weights. O(M²).

    Attention is weighted too, so neither the order of the particles nor splitting one in two matters.
    """

    def setup(self) -> None:
        super().setup()
        size = max(self.width // 2, 1)
        self.embed, self.query, self.key, self.value, self.mix = (nn.Dense(size) for _ in range(5))
        self.norms = [nn.LayerNorm() for _ in range(2)]

    def encode(self, percept: Percept) -> Code:
        assert percept.weights is not None
        tokens = self.embed(percept.values)
        scores = self.query(tokens) @ self.key(tokens).T / tokens.shape[-1] ** 0.5
        attention = nn.softmax(scores + jnp.log(percept.weights), axis=1)
        tokens = self.norms[0](tokens + attention @ self.value(tokens))
        tokens = self.norms[1](tokens + nn.relu(self.mix(tokens)))
        return jnp.append(percept.weights @ tokens, clock(percept))


def clock(percept: Percept) -> Float[Array, ""]:
    """t / T, brought to zero mean and unit size like every other input."""
    return (percept.time - 0.5) * 12**0.5
