"""`p3o-plus`: our variant of Algorithm 1, which sets itself from what it measures. It is not in the paper.

- A critic twists the potentials (`plus/twisting.py`), which leaves Ψ_T as it is.
- The gradient is one sum over the whole family tree, less a baseline of mean zero (`plus/tree.py`).
- η is `optimism` over the spread of returns, and the optimism falls as training goes.
- Each sweep pays for several steps, clipped as in PPO (Schulman et al. 2017).
- The belief filters grow when the simulated return runs ahead of the true one (`self_deception.py`).
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from p3o_lite.agent import PolicyAgent
from p3o_lite.algorithms.learner import Report, static, traced
from p3o_lite.algorithms.policy_search import ADAM, SCHEDULES, PolicySearch, SearchState, with_input_units
from p3o_lite.feynman_kac import Trace, particle_filter, take
from p3o_lite.nested import Target, nested_model
from p3o_lite.plus import tree
from p3o_lite.plus.critic import Critic, reciprocal, with_unit
from p3o_lite.plus.twisting import twist, without_beliefs
from p3o_lite.policies import Draw, Params, Percept, Policy
from p3o_lite.policies.percepts import location_and_scale
from p3o_lite.pomdp import POMDP, Box, Key, Scalar

BELIEF_THRESHOLD = 0.5  # beliefs are resampled only when they need it, which keeps more distinct particles
REVIEWS = (0.1, 0.2, 0.35, 0.5, 0.7)  # the shares of training after which the gap is measured
LARGEST_SWEEP = 1_500_000  # N M T, beyond which the filters do not grow by themselves
CRITIC_PATIENCE = 0.9
CRITIC_SPEED = 3.0  # its learning rate over the policy's


class PlusState(NamedTuple):
    policy: SearchState
    critic: SearchState
    spread: Scalar  # of returns, smoothed over the last few sweeps
    growth: Int[Array, ""]  # how many times the belief filters have grown

    @property
    def params(self) -> Params:
        return {"policy": self.policy.params, "growth": self.growth}


class Lesson(NamedTuple):
    """What a sweep teaches, edge by edge."""

    percepts: Percept
    draws: Draw
    credit: Array  # the edge's weight in the policy gradient
    log_probs: Array  # under the policy that ran the sweep
    summaries: Percept  # what the critic saw
    targets: Array  # what it should have guessed


class P3OPlus(PolicySearch):
    iterations: int = traced(500)
    acting_particles: int = static(512)
    learning_rate: float = traced(1e-3)
    schedule: str = static("late", SCHEDULES)
    eta: float | None = traced(None)  # a fixed η, in place of optimism / spread
    optimism: float = traced(6.0)
    final_optimism: float = traced(0.3)  # reached halfway
    final_std: float = traced(0.2)  # by then, no bounded action's draw may be noisier than this
    patience: float = traced(0.9)  # λ, once the optimism is gone
    clip: float = traced(0.2)
    updates: int = static(12)  # gradient steps a sweep
    batch_size: int = static(768)  # edges in each
    max_growth: int = static(2, or_zero=True)

    def init(self, problem: POMDP, key: Key) -> PlusState:  # type: ignore[override]
        policy_key, critic_key = jax.random.split(key)
        critic = Critic(problem, self.width).init(critic_key)
        policy = super().init(problem, policy_key)
        return PlusState(policy, SearchState(critic, ADAM.init(critic)), jnp.zeros(()), jnp.zeros((), int))

    def step(
        self, problem: POMDP, state: PlusState, key: Key, iteration: Int[Array, ""]
    ) -> tuple[PlusState, Report]:
        sweep_key, batch_key = jax.random.split(key)
        policy, critic = self.make_policy(problem), Critic(problem, self.width)
        progress = jnp.minimum(2 * iteration / self.iterations, 1)
        optimism = self.optimism * (self.final_optimism / self.optimism) ** progress
        eta = optimism * reciprocal(state.spread) if self.eta is None else self.eta
        # Optimism needs the whole future. Once it is gone, the critic may stand in for the far part.
        patience = 1 - (1 - self.patience) * jnp.clip(1.5 - optimism, 0, 1)

        target = Target(problem, policy, state.policy.params, eta)
        model = nested_model(target, self.belief_particles, self.belief_resampler, BELIEF_THRESHOLD)
        model = twist(model, partial(self.guess, critic, state.critic.params), eta)
        trace = particle_filter(sweep_key, model, self.history_particles, keep=without_beliefs)

        surprises = _centred(trace.nodes.surprise[1:])
        percepts, summaries, values = tree.parents(
            (trace.nodes.history.percept, trace.nodes.summary, trace.nodes.value), trace.ancestors
        )
        targets = _centred(values + tree.surprises_ahead(surprises, trace.ancestors, CRITIC_PATIENCE))
        credit = jnp.where(eta > 0, self.credit(trace, patience), 0.0)
        unit = _follow(state.critic.params["unit"], _size(targets), iteration, 0.1)
        actor = with_input_units(state.policy, percepts, iteration)
        judge = with_input_units(
            state.critic._replace(params=with_unit(state.critic.params, unit)), summaries, iteration
        )
        lesson = Lesson(
            percepts,
            trace.nodes.history.draw[1:],
            credit * reciprocal(_size(credit)),
            credit,
            summaries,
            targets,
        )
        actor, judge = self._learn(
            batch_key, policy, critic, actor, judge, lesson, trace.ancestors, iteration
        )

        # The surprises of different steps are uncorrelated if V is right, so their variances add up.
        spread = _follow(state.spread, _size(surprises) * problem.horizon**0.5, iteration, 0.3)
        actor, judge = _track_inputs(actor, percepts, iteration), _track_inputs(judge, summaries, iteration)
        actor = _limit_noise(problem, actor, 2 * (self.final_std / 2) ** progress)
        diagnostics = {
            "ess": trace.ess[1:].mean(),
            "eta": jnp.asarray(eta),
            "belief_particles": jnp.asarray(self.belief_particles),
        }
        return PlusState(actor, judge, spread, state.growth), Report(
            diagnostics, trace.nodes.history.fault.min(axis=1)
        )

    guess = staticmethod(Critic.guess)

    def credit(self, trace: Trace, patience: Scalar) -> tree.Edges:
        """How much more likely each action is under Ψ_T than it was when it was drawn."""
        return tree.smoothing_weights(trace, patience) - tree.prior_weights(trace)

    def _learn(
        self,
        key: Key,
        policy: Policy,
        critic: Critic,
        actor: SearchState,
        judge: SearchState,
        lesson: Lesson,
        ancestors: tree.Ancestors,
        iteration: Int[Array, ""],
    ) -> tuple[SearchState, SearchState]:
        """Gradient steps on random edges. A recurrent policy needs each edge's past, so it takes them all."""

        def log_probs(params: Params, edges: Lesson) -> Array:
            if policy.recurrent:
                return tree.edge_log_probs(policy, params, edges.percepts, edges.draws, ancestors)
            one = jax.vmap(lambda percept, draw: policy.decide(params, (), percept)[1].log_prob(draw))
            return one(edges.percepts, edges.draws)

        def clipped(params: Params, edges: Lesson) -> Scalar:
            ratio = jnp.exp(log_probs(params, edges) - edges.log_probs)
            bounded = jnp.clip(ratio, 1 - self.clip, 1 + self.clip)
            return jnp.mean(jnp.minimum(ratio * edges.credit, bounded * edges.credit))

        def update(pair: tuple[SearchState, SearchState], indices: Array) -> tuple[tuple, None]:
            (actor, judge), batch = pair, take(_flat(lesson) if policy.recurrent else lesson, indices)
            actor = self.ascend(
                actor, jax.grad(clipped)(actor.params, lesson if policy.recurrent else batch), iteration
            )
            gradient = jax.grad(critic.fit)(judge.params, batch.summaries, batch.targets)
            return (actor, self.ascend(judge, gradient, iteration, CRITIC_SPEED)), None

        lesson = lesson if policy.recurrent else _flat(lesson)
        lesson = lesson._replace(log_probs=log_probs(actor.params, lesson))
        batches = jax.random.uniform(key, (self.updates, self.batch_size)) * ancestors.size
        return jax.lax.scan(update, (actor, judge), batches.astype(int))[0]

    def sized_for(self, params: Params) -> Self:
        """Each growth gives a belief four times the particles and a sweep half the histories."""
        factor = 2 ** int(params["growth"])
        return self.replace(
            history_particles=max(self.history_particles // factor, min(self.history_particles, 64)),
            belief_particles=self.belief_particles * factor**2,
            acting_particles=self.acting_particles * factor,
        )

    def review(self, problem: POMDP, state: PlusState, done: int) -> PlusState:
        due = any(done == round(share * self.iterations) for share in REVIEWS)
        if not due or self.policy == "history" or state.growth >= self.max_growth:
            return state
        grown = state._replace(growth=state.growth + 1)
        affordable = self.sized_for(grown.params).cost(problem)[1] <= LARGEST_SWEEP
        return grown if affordable and self.gap(problem, state.params, done).score > 2.5 else state

    def agent(self, problem: POMDP, params: Params) -> PolicyAgent:
        agent = PolicySearch.agent(self.sized_for(params), problem, params["policy"])
        return agent.replace(threshold=BELIEF_THRESHOLD)


def _limit_noise(problem: POMDP, actor: SearchState, largest: Scalar) -> SearchState:
    """The agent will act without noise, so a noisy policy is too careful. Only a bounded action has a scale."""
    if not isinstance(problem.actions, Box):
        return actor
    limit = jnp.where(np.isfinite(problem.actions.high - problem.actions.low), jnp.log(largest), jnp.inf)
    return actor._replace(params=actor.params | {"log_std": jnp.minimum(actor.params["log_std"], limit)})


def _centred(values: tree.Edges) -> tree.Edges:
    return values - values.mean(axis=1, keepdims=True)


def _size(values: Array) -> Scalar:
    return jnp.sqrt(jnp.mean(values**2))


def _flat(lesson: Lesson) -> Lesson:
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), lesson)


def _follow(average: Array, new: Array, iteration: Int[Array, ""], rate: float = 0.0) -> Array:
    """The mean of all values so far, or of about the last 1 / `rate`."""
    return average + jnp.maximum(rate, 1 / (iteration + 1)) * (new - average)


def _track_inputs(state: SearchState, percepts: Percept, iteration: Int[Array, ""]) -> SearchState:
    """A policy that learns goes to new places, so the inputs' location and scale follow."""
    old, new = state.params["inputs"], location_and_scale(percepts.values)
    variance = new["scale"] ** 2 + (new["location"] - old["location"]) ** 2
    inputs = {
        "location": _follow(old["location"], new["location"], iteration),
        "scale": jnp.sqrt(_follow(old["scale"] ** 2, variance, iteration)),
    }
    return state._replace(params=state.params | {"inputs": inputs})
