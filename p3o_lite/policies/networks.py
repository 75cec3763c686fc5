"""The networks, in Flax. Each is written for one percept, in three stages: encode, remember, decode.

Only `remember` looks at the past, so the other two can run on every step of a path at once.
"""

from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.policies.percepts import Percept

Carry = Any  # a pytree: the recurrent state
Code = Float[Array, " code"]
Codes = Float[Array, "T code"]


class Network(nn.Module):
    """The shared part, and by itself an MLP. With no hidden layers it is a linear map."""

    outputs: int
    width: int
    hidden_layers: int = 2

    # Its output layer starts at zero, so it ignores its inputs while the first sweep measures their units.
    starts_blind: ClassVar[bool] = True

    def setup(self) -> None:
        self.hidden = [nn.Dense(self.width) for _ in range(self.hidden_layers)]
        first_weights = nn.initializers.zeros if self.starts_blind else nn.initializers.lecun_normal()
        self.output = nn.Dense(self.outputs, kernel_init=first_weights)

    @nn.nowrap
    def start(self) -> Carry:
        return ()

    def encode(self, percept: Percept) -> Code:
        return jnp.append(percept.values, clock(percept))

    def remember(self, carry: Carry, code: Code) -> tuple[Carry, Code]:
        return carry, code

    def remember_path(self, codes: Codes) -> Codes:
        """`remember` at every step of a path."""
        return codes

    def decode(self, code: Code) -> Float[Array, " outputs"]:
        for layer in self.hidden:
            code = nn.relu(layer(code))
        return self.output(code)

    def __call__(self, carry: Carry, percept: Percept) -> tuple[Carry, Float[Array, " outputs"]]:
        carry, code = self.remember(carry, self.encode(percept))
        return carry, self.decode(code)


def clock(percept: Percept) -> Float[Array, ""]:
    """t / T, brought to zero mean and unit size like every other input."""
    return (percept.time - 0.5) * 12**0.5
