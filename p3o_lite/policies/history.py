"""The history policy: a recurrent network that reads each observation and action in turn."""

from collections.abc import Mapping

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from p3o_lite.belief import Belief
from p3o_lite.policies.kind import Kind
from p3o_lite.policies.networks import Carry, Code, Codes, Network
from p3o_lite.policies.percepts import Percept
from p3o_lite.pomdp import POMDP, Action, Observation, Scalar
from p3o_lite.pytrees import as_vector

HISTORY_INPUTS = ("all", "observations")  # the authors' code has the second


class HistoryPolicy(Kind):
    recurrent = True
    sees_belief = False

    def perceive(
        self, problem: POMDP, belief: Belief, observation: Observation, action: Action, time: Scalar
    ) -> Percept:
        """z_t and a_{t-1}, side by side. Or z_t alone, with a clock that stands still."""
        seen = as_vector(observation)
        if self.history_inputs == "observations":
            return Percept(seen, jnp.full_like(time, 0.5))
        return Percept(jnp.concatenate([seen, problem.actions.encode(action)]), time)

    def network(self, outputs: int) -> Network:
        network = HISTORY_NETWORKS[self.history_network]
        return network(outputs, self.width, hidden_layers=self.depth, depth=self.depth)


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

    def remember_path(self, codes: Codes) -> Codes:
        for cell, state in zip(self.cells, self.start(), strict=True):
            codes = gru_along_path(cell.variables["params"], state, codes)
        return codes

    def decode(self, code: Code) -> Float[Array, " outputs"]:
        return super().decode(self.summary(code))


class AuthorsRecurrent(Recurrent):
    """The network in the authors' code, which is not quite the one in their tables.

    Each LayerNorm comes before its ReLU, and a ReLU follows the GRUs in place of a dense layer. It has no
    clock, its inputs are not scaled, and its output layer starts at random.
    """

    starts_blind = False

    def encode(self, percept: Percept) -> Code:
        code = percept.values
        for dense, norm in zip(self.dense, self.norms, strict=False):
            code = nn.relu(norm(dense(code)))
        return self.norms[-1](self.narrow(code))

    def decode(self, code: Code) -> Float[Array, " outputs"]:
        return Network.decode(self, nn.relu(code))


HISTORY_NETWORKS: dict[str, type[Recurrent]] = {"tables": Recurrent, "authors": AuthorsRecurrent}


def gru_along_path(gates: Mapping[str, dict[str, Array]], state: Code, inputs: Codes) -> Codes:
    """What `nn.GRUCell` computes step by step, with the inputs' share of each gate taken out of the loop."""

    def share(gate: str, values: Array) -> Array:
        return values @ gates[gate]["kernel"] + gates[gate].get("bias", 0.0)

    def step(state: Code, from_input: list[Code]) -> tuple[Code, Code]:
        reset = nn.sigmoid(from_input[0] + share("hr", state))
        keep = nn.sigmoid(from_input[1] + share("hz", state))
        state = keep * state + (1 - keep) * jnp.tanh(from_input[2] + reset * share("hn", state))
        return state, state

    return jax.lax.scan(step, state, [share(gate, inputs) for gate in ("ir", "iz", "in")])[1]
