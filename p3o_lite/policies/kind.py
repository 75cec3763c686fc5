"""What a kind of policy must say of itself. Each has a file here, and a line in `policy.POLICIES`."""

from dataclasses import dataclass
from typing import ClassVar

from p3o_lite.belief import Belief
from p3o_lite.policies.networks import Network
from p3o_lite.policies.percepts import Percept
from p3o_lite.pomdp import POMDP, Action, Observation, Scalar


@dataclass(frozen=True)
class Kind:
    """What a policy sees, the network that reads it, and how it is batched."""

    width: int
    depth: int
    attention: str
    history_inputs: str
    history_network: str

    recurrent: ClassVar[bool] = False  # it has a memory, so an action's probability depends on the whole path
    sees_belief: ClassVar[bool] = True  # if not, its agent runs no filter, and `belief` may be None
    stepwise: ClassVar[bool] = False  # P3O's minibatches are of single steps, not of whole paths

    def perceive(
        self, problem: POMDP, belief: Belief, observation: Observation, action: Action, time: Scalar
    ) -> Percept:
        """What it sees of the belief b_t, the observation z_t and the action a_{t-1}, at `time` t / T."""
        raise NotImplementedError

    def network(self, outputs: int) -> Network:
        """From percepts to the mean of a draw, or to the logits of discrete actions."""
        raise NotImplementedError
