"""Simulation bias: is a policy's simulated return too good to be true?

A policy that looks at the belief sees the very particles that score it. When they lose their variety
(sample impoverishment), it is paid for knowledge that it will not have in the true system.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from p3o_lite.agent import PolicyAgent
from p3o_lite.backend import Compiled, new_key
from p3o_lite.belief import Bootstrap
from p3o_lite.evaluation.scoring import Scorer
from p3o_lite.nested import Target, sweep
from p3o_lite.policies import NeuralPolicy, Percept
from p3o_lite.pomdp import Key
from p3o_lite.protocols import Carry, Draw, Params, Tracker
from p3o_lite.training.search import Search

EPISODES, SEED = 384, 2**31 + 1  # no result is reported for these episodes
BEYOND_DOUBT = 5  # the bias, in standard errors, at which the user is warned


class Gap(NamedTuple):
    simulated: float
    true: float
    stderr: float  # of their difference

    @property
    def z_score(self) -> float:
        """By how many standard errors the simulated return lies above the true one."""
        rounding = 1e-5 * max(abs(self.simulated), abs(self.true)) + 1e-30
        return (self.simulated - self.true) / (self.stderr + rounding)

    @property
    def warning(self) -> str | None:
        return self.advice if self.z_score >= BEYOND_DOUBT else None

    @property
    def advice(self) -> str:
        return (
            f"The policy simulates a return of {self.simulated:.4g} but truly earns {self.true:.4g}: its "
            "few belief particles make it seem to know more than it does. "
            "Raise belief_particles (--belief-particles), or use the history policy."
        )


def could_be_misled(search: Search) -> bool:
    """Whether the trained policy may have learned to exploit its few belief particles."""
    return (
        search.policy.sees_belief
        and isinstance(search.filter, Bootstrap)
        and search.settings.iterations >= 20
    )


def measure_gap(agent: PolicyAgent, filter: Tracker, scorer: Scorer) -> Gap:
    """The agent's mean return as training would simulate it, with this filter, and as it truly is."""
    simulate = Compiled(partial(_simulate, _Greedy(**vars(agent.policy)), filter))
    simulated = np.asarray(simulate(agent.params, new_key(SEED, agent.problem)))
    true = scorer(agent, EPISODES, SEED)
    return Gap(
        float(simulated.mean()), true.mean, float(np.hypot(true.stderr, simulated.std() / EPISODES**0.5))
    )


def _simulate(policy: NeuralPolicy, filter: Tracker, params: Params, key: Key) -> Float[Array, " episodes"]:
    target = Target(policy.problem, policy, params, eta=0.0)
    return sweep(key, target, filter, EPISODES, threshold=0).nodes.reward.sum(axis=0)


class _PointMass(NamedTuple):
    draw: Draw

    def sample(self, key: Key) -> Draw:
        return self.draw


@dataclass(frozen=True, eq=False)
class _Greedy(NeuralPolicy):
    """Always takes the most likely action, as the agent does."""

    def decide(self, params: Params, carry: Carry, percept: Percept) -> tuple[Carry, Any]:
        carry, distribution = super().decide(params, carry, percept)
        return carry, _PointMass(distribution.mode())
