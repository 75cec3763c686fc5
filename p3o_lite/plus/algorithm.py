"""`p3o-plus`: rounds of training (`plus/step.py`), among which true episodes decide. It is not in the paper.

1. Three rounds start from nothing, since no one way suits every problem: the first is risk-seeking, the
   second nearly neutral, and the third also normalises the policy's inputs by time step.
2. Every later round goes on from the best policy so far, as judged on validation episodes.
3. When rounds stop paying and the filters mislead the policy, a round tries larger ones (`plus/growth.py`).
4. When that does not pay either, the run stops, and returns the best policy.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from p3o_lite.agent import PolicyAgent
from p3o_lite.compilation import compiled
from p3o_lite.errors import UsageError
from p3o_lite.evaluation import standard_error
from p3o_lite.learner import Iteration, Learner, Progress, Report, initial_state, static, traced
from p3o_lite.plus import growth, validation
from p3o_lite.plus.step import BELIEF_THRESHOLD, ActorCritic, Round
from p3o_lite.plus.upgrade import checkpoint_with_rounds
from p3o_lite.policies import Params
from p3o_lite.policy_search import PolicySearch
from p3o_lite.pomdp import POMDP, Key, Scalar
from p3o_lite.simulation_bias import Gap

FIRST_VALIDATIONS = 3  # in the first round. The others have one, at their end
STALLS = 2  # rounds in a row that may fail to pay

LazyGap = Callable[[], Gap]  # the best candidate's simulation bias


class Candidate(NamedTuple):
    networks: ActorCritic
    growth: Int[Array, ""]  # how many times its training filters have grown
    acting_growth: Int[Array, ""]  # and its agent's filter alone

    @property
    def params(self) -> Params:
        sizes = {"growth": self.growth, "acting_growth": self.acting_growth}
        return {"policy": self.networks.actor.params} | sizes


class PlusState(NamedTuple):
    current: Candidate  # in training
    best: Candidate  # as it was when it was validated
    params: Params  # the best one's. Until the first round is over, the current one's
    returns: Float[Array, " episodes"]  # of the best, on the validation episodes; NaN before the first
    floor: Scalar  # the untrained policy's return
    stalls: Int[Array, ""]  # rounds in a row that did not pay

    @property
    def tolerance(self) -> float:
        return validation.tolerance(self.returns, float(self.floor))


class P3OPlus(Round):
    iterations: int = traced(2000)
    round_length: int = traced(0, or_zero=True)  # 0: the whole run is one round
    early_stopping: bool = static(False)
    max_growth: int = static(2, or_zero=True)

    def init(self, problem: POMDP, key: Key) -> PlusState:  # type: ignore[override]
        zero, unknown = jnp.zeros((), int), jnp.full((), jnp.nan, float)
        fresh = Candidate(self.untrained(problem, key), zero, zero)
        returns = jnp.full(validation.episodes(problem, self.acting_particles), unknown)
        return PlusState(fresh, fresh, fresh.params, returns, unknown, zero)

    def round_of(self, iteration: Iteration) -> tuple[Iteration, Iteration, Iteration]:
        """The round's number and the iteration's place in it, both from 0, and the round's length."""
        rounds = jnp.where(self.round_length > 0, self.iterations // jnp.maximum(self.round_length, 1), 1)
        length = -(-self.iterations // jnp.maximum(rounds, 1))
        number, place = jnp.divmod(iteration, length)
        return number, place, jnp.minimum(length, self.iterations - number * length)

    def step(
        self, problem: POMDP, state: PlusState, key: Key, iteration: Iteration
    ) -> tuple[PlusState, Report]:
        number, place, length = self.round_of(iteration)
        # Steps are smaller after a round that did not pay, and for inputs by time step, which move fast.
        halvings = jnp.minimum(state.stalls, STALLS) + state.current.networks.by_step
        this_round = self.replace(
            iterations=length,
            optimism=jnp.where(number == 0, self.optimism, self.final_optimism),
            learning_rate=self.learning_rate / 2**halvings,
        )
        networks, report = this_round.improve(problem, state.current.networks, key, place)
        current = state.current._replace(networks=networks)
        floor = jnp.where(jnp.isnan(state.floor), report.diagnostics["sweep_return"], state.floor)
        report.diagnostics.update(round=number + 1, place=place + 1, length=length)
        return state._replace(current=current, params=current.params, floor=floor), report

    def iterate(
        self, problem: POMDP, state: PlusState, key: Key, iteration: int
    ) -> tuple[PlusState, Progress]:
        """A compiled step with the filters as they have grown so far, and then the decisions."""
        sized = growth.grown(self, int(state.current.growth))
        state, progress = Learner.iterate(sized, problem, state, key, iteration)
        number = int(progress.diagnostics["round"])
        place, length = (int(progress.diagnostics.pop(name)) for name in ("place", "length"))
        validations, before = FIRST_VALIDATIONS if number == 1 else 1, state
        if place * validations // length > (place - 1) * validations // length:
            state = self._validated(problem, state)
        gap = cache(partial(self._gap, problem, state.best))  # measured only if asked for, and then once
        if place == length:
            state = self._after_round(problem, before, state, key, number, gap)
        if iteration + 1 == self.iterations or self.has_finished(state):
            state, warning = self._at_the_end(problem, state, gap)
            progress = progress._replace(warning=warning)
        return state._replace(params=state.best.params) if number > 1 or place == length else state, progress

    @property
    def starts(self) -> int:
        """How many rounds start from nothing. In a short run that is no more than half, rounded up."""
        rounds = self.iterations // self.round_length if self.round_length else 1
        return min(3 if self.by_step else 2, max((rounds + 1) // 2, 1))

    def has_finished(self, state: PlusState) -> bool:
        return self.early_stopping and int(state.stalls) >= STALLS

    def usual_iterations(self) -> int:
        usual = 5 * self.round_length if self.early_stopping and self.round_length else self.iterations
        return min(usual, self.iterations)

    def _validated(self, problem: POMDP, state: PlusState) -> PlusState:
        """Set the current candidate against the best. It wins a tie, unless its filters are larger."""
        current, best = state.current, state.best
        returns = validation.returns(problem, self.agent(problem, current.params), state.returns)
        gain, stderr = validation.gain(returns, state.returns)
        if current.growth > best.growth:  # every later round would cost several times as much
            lost = gain <= max(state.tolerance, 2 * stderr)
        elif current.acting_growth > best.acting_growth:
            lost = gain <= state.tolerance
        else:
            lost = gain < -stderr / 2
        return state if lost else state._replace(best=current, returns=jnp.asarray(returns))

    def _after_round(
        self, problem: POMDP, before: PlusState, state: PlusState, key: Key, number: int, gap: LazyGap
    ) -> PlusState:
        """Choose where the next round starts, from the states before and after this one's validation."""
        if number < self.starts:
            fresh = compiled(initial_state)(problem, self, key).current
            networks = fresh.networks._replace(by_step=jnp.asarray(number == 2))
            return state._replace(current=fresh._replace(networks=networks))
        stalls, start, times = 0, state.best, int(state.best.growth) + 1
        gain, stderr = validation.gain(state.returns, before.returns)
        if number > self.starts and gain <= max(state.tolerance, stderr):
            is_clear = standard_error(state.returns) < state.tolerance  # no noise could hide a gain
            stalls = max(int(state.stalls) + 1, STALLS * (is_clear or bool(start.growth)))
        untried = before.current.growth < times <= self.max_growth
        can_grow = untried and self.could_be_misled(problem) and growth.is_affordable(self, problem, times)
        if stalls == STALLS and can_grow and growth.is_worth_trying(gap(), state.tolerance):
            stalls, start = stalls - 1, start._replace(growth=start.growth + 1)  # it has one round to pay
        return state._replace(current=start, stalls=jnp.asarray(stalls, int))

    def _at_the_end(self, problem: POMDP, state: PlusState, gap: LazyGap) -> tuple[PlusState, str | None]:
        """Try a larger filter to act with, which needs no training, and warn of any bias that is left."""
        if not self.could_be_misled(problem):
            return state, None
        if self.max_growth and growth.is_worth_trying(gap(), state.tolerance):
            larger = state.best._replace(acting_growth=jnp.ones((), int))
            state = self._validated(problem, state._replace(current=larger))
            if gap().warning and state.best.acting_growth:
                return state, self._gap(problem, state.best).warning
        return state, gap().warning

    def _gap(self, problem: POMDP, candidate: Candidate) -> Gap:
        sized = growth.grown(self, int(candidate.growth))
        return sized.gap(self.agent(problem, candidate.params), self.iterations)

    def upgraded(self, arrays: dict[str, np.ndarray], template: Any) -> dict[str, np.ndarray]:
        if "growth" not in arrays or "acting_growth" in arrays:
            return arrays
        if isinstance(template, PlusState):
            return arrays | checkpoint_with_rounds(arrays, len(template.returns), self.updates)
        return arrays | {"acting_growth": np.zeros((), int)}

    def agent(self, problem: POMDP, params: Params) -> PolicyAgent:
        sized = growth.grown(self, int(params["growth"]), int(params["acting_growth"]))
        return PolicySearch.agent(sized, problem, params["policy"]).replace(threshold=BELIEF_THRESHOLD)

    def require_suitable(self, problem: POMDP) -> None:
        if self.patience > 1:
            raise UsageError(f"patience must lie between 0 and 1, not {self.patience}.")
        if self.by_step and self.policy != "moments":
            raise UsageError(f"by_step needs the moments policy, not {self.policy!r}.")
        if self.history_particles < 2:
            warnings.warn(
                "With one history there is none to compare it with, so nothing is learned.", stacklevel=4
            )
