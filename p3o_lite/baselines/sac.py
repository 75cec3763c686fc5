"""Soft actor-critic on a belief filter: all that SLAC, DVRL and DualSMC share.

Play one episode in the true system, keep it, and take gradient steps on samples from all that were kept.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Int

from p3o_lite.agent import PolicyAgent
from p3o_lite.backend import require_memory
from p3o_lite.baselines import replay
from p3o_lite.baselines.collection import Behaviour, collect
from p3o_lite.baselines.losses import SoftObjective, losses, propose_along
from p3o_lite.baselines.networks import Critics, SoftPolicy, init_critics
from p3o_lite.baselines.replay import Buffer, Transition
from p3o_lite.belief import Belief, Bootstrap
from p3o_lite.errors import NO_FAULT, UsageError
from p3o_lite.policies import Percept
from p3o_lite.policies.scaling import location_and_scale
from p3o_lite.pomdp import POMDP, Box, Key, Scalar, Time
from p3o_lite.protocols import Carry, Draw, Info, Params
from p3o_lite.pytrees import take
from p3o_lite.resampling import systematic
from p3o_lite.training.search import SCHEDULES
from p3o_lite.training.settings import Settings, setting

ADAM = optax.scale_by_adam()


class Learned(NamedTuple):
    policy: Params
    critics: Params
    targets: Params  # a slowly moving average of the critics
    units: Params  # of the critics' inputs
    moments: optax.OptState  # Adam's, for the policy and the critics


class SoftState(NamedTuple):
    learned: Learned
    buffer: Buffer
    iteration: Int[Array, ""]

    @property
    def params(self) -> Params:
        return self.learned.policy


@dataclass(frozen=True)
class SoftActorCritic(Settings):
    """The defaults are the published settings, but for `belief_threshold`, which the authors set to 0.75."""

    critic_count: ClassVar[int] = 2

    episodes: int = 10  # in one iteration, one after another
    updates: int = 8  # after each episode
    batch_size: int = 256
    random_steps: int = 5000  # taken with uniform actions, before any update
    buffer_size: int = 100_000  # in steps
    belief_particles: int = 32
    belief_threshold: float = setting(1.0, or_zero=True, most=1)  # see `belief.resample`
    width: int = 256
    discount: float = setting(0.99, most=1)
    entropy: float = setting(0.2, or_zero=True)
    reward_scale: float = 1.0
    target_rate: float = setting(0.005, most=1)
    learning_rate: float = 3e-4
    critic_learning_rate: float = 1e-3
    schedule: str = setting("constant", SCHEDULES)

    @property
    def large_networks(self) -> bool:
        return self.width >= 128

    # Where the methods differ.

    def make_policy(self, problem: POMDP) -> SoftPolicy:
        raise NotImplementedError

    def critic_network(self) -> nn.Module:
        raise NotImplementedError

    def critic_view(self, key: Key, belief: Percept) -> Percept:
        """The x of Q(x, a)."""
        raise NotImplementedError

    def play(self, problem: POMDP, key: Key, behaviour: Behaviour) -> tuple[Transition, Int[Array, " T+1"]]:
        """One episode as the buffer keeps it, and its faults."""
        policy = self.make_policy(problem)
        return collect(key, policy, behaviour, self.belief_particles, self.belief_threshold)

    def stretch(self, problem: POMDP) -> int:
        """How many consecutive steps make one item of a batch."""
        return 1

    def behaviour(self, problem: POMDP, learned: Learned) -> Behaviour:
        """How to act while collecting."""

        def sample(key: Key, carry: Carry, percept: Percept, belief: Belief, t: Time) -> tuple[Carry, Draw]:
            carry, distribution = self.make_policy(problem).decide(learned.policy, carry, percept)
            return carry, distribution.sample(key)

        return sample

    # What they share.

    def init(self, problem: POMDP, key: Key) -> SoftState:
        policy_key, critic_key = jax.random.split(key)
        policy = self.make_policy(problem)
        episode, _ = jax.eval_shape(lambda: self.play(problem, key, at_random(problem)))
        buffer = replay.empty(episode, self._in_episodes(problem, self.buffer_size))
        blank = take(buffer.episodes, (0, 0))
        view = self.critic_view(key, blank.particles)
        params = policy.init_for(policy_key, blank.percept)
        critics = init_critics(critic_key, self.critic_network(), self.critic_count, view, blank.action)
        units = _critic_units(take(buffer.episodes, slice(1)))
        return SoftState(
            Learned(params, critics, critics, units, ADAM.init((params, critics))), buffer, jnp.zeros((), int)
        )

    def step(self, problem: POMDP, key: Key, state: SoftState) -> tuple[SoftState, Info]:
        random_episodes = self._in_episodes(problem, self.random_steps)
        speed = SCHEDULES[self.schedule](jnp.minimum(state.iteration, self.iterations - 1) / self.iterations)

        def play_and_learn(state: SoftState, key: Key) -> tuple[SoftState, tuple[Scalar, Array]]:
            play_key, learn_key = jax.random.split(key)
            warming_up = state.buffer.added < random_episodes
            behaviour = _unless(warming_up, self.behaviour(problem, state.learned), at_random(problem))
            episode, faults = self.play(problem, play_key, behaviour)
            buffer = replay.add(state.buffer, episode)

            def measure(learned: Learned) -> tuple[Learned, Scalar]:
                return _with_units(learned, take(buffer.episodes, slice(random_episodes))), jnp.zeros(())

            def learn(learned: Learned) -> tuple[Learned, Scalar]:
                keys = jax.random.split(learn_key, self.updates)
                learned, errors = jax.lax.scan(
                    lambda learned, key: self.update(problem, learned, buffer, key, speed), learned, keys
                )
                return learned, errors.mean()

            learned, error = jax.lax.cond(warming_up, measure, learn, state.learned)
            return SoftState(learned, buffer, state.iteration), (error, faults)

        state, each_episode = jax.lax.scan(play_and_learn, state, jax.random.split(key, self.episodes))
        errors, faults = each_episode
        # After a fault, later episodes fail only for having learned from it.
        first = jnp.argmax((faults != NO_FAULT).any(axis=1))
        return state._replace(iteration=state.iteration + 1), Info(
            {"critic_loss": errors.mean()}, faults[first]
        )

    def update(
        self, problem: POMDP, learned: Learned, buffer: Buffer, key: Key, speed: float | Scalar
    ) -> tuple[Learned, Scalar]:
        """One Adam step for the policy and the critics, and the critics' loss."""
        batch_key, loss_key = jax.random.split(key)
        batch = replay.sample(batch_key, buffer, self.batch_size, self.stretch(problem))

        def total(params: tuple[Params, Params]) -> tuple[Scalar, Scalar]:
            current = learned._replace(policy=params[0], critics=params[1])
            of_critics, of_policy = self.batch_losses(problem, current, batch, loss_key)
            return of_critics + of_policy, of_critics  # each loss moves only its own networks

        gradients, critic_loss = jax.grad(total, has_aux=True)((learned.policy, learned.critics))
        (for_policy, for_critics), moments = ADAM.update(gradients, learned.moments)
        policy = optax.tree.add_scale(learned.policy, -speed * self.learning_rate, for_policy)
        critics = optax.tree.add_scale(learned.critics, -speed * self.critic_learning_rate, for_critics)
        targets = optax.incremental_update(critics, learned.targets, self.target_rate)
        return Learned(policy, critics, targets, learned.units, moments), critic_loss

    def batch_losses(
        self, problem: POMDP, learned: Learned, batch: Transition, key: Key
    ) -> tuple[Scalar, Scalar]:
        policy = self.make_policy(problem)

        def on_stretch(key: Key, steps: Transition) -> tuple[Scalar, Scalar]:
            view_keys, action_keys = jax.random.split(key, (2, len(steps.reward)))
            views = jax.vmap(self.critic_view)(view_keys, steps.particles)
            proposals = propose_along(action_keys, policy, learned.policy, steps.percept)
            return losses(self.objective, *self.critics_and_targets(learned), steps, views, proposals)

        of_critics, of_policy = jax.vmap(on_stretch)(jax.random.split(key, len(batch.reward)), batch)
        return of_critics.mean(), of_policy.mean()

    @property
    def objective(self) -> SoftObjective:
        return SoftObjective(self.discount, self.entropy, self.reward_scale)

    def critics_and_targets(self, learned: Learned) -> tuple[Critics, Critics]:
        critics = Critics(self.critic_network(), learned.critics, learned.units)
        return critics, critics._replace(params=learned.targets)

    def agent(self, problem: POMDP, params: Params) -> PolicyAgent:
        filter = Bootstrap(problem, self.belief_particles, systematic, self.belief_threshold)
        return PolicyAgent(self.make_policy(problem), params, filter)

    def cost(self, problem: POMDP) -> tuple[int, int]:
        steps = self.episodes * problem.horizon
        return steps, steps * (1 + self.belief_particles)

    def require_suitable(self, problem: POMDP) -> None:
        if not isinstance(problem.actions, Box):
            raise UsageError(
                f"{type(self).__name__} needs continuous actions, because it differentiates its critic by "
                "the action, and this problem's are discrete. Use p3o-plus, p3o or reinforce."
            )
        if self.buffer_size < self.random_steps:
            raise UsageError(f"buffer_size must be at least random_steps, which is {self.random_steps}.")
        if problem.observation_log_prob is None:
            raise UsageError(
                f"{type(self).__name__} runs a bootstrap filter, which needs observation_log_prob."
            )
        require_memory(4 * self.buffer_size * self.belief_particles)  # at least

    @staticmethod
    def _in_episodes(problem: POMDP, steps: int) -> int:
        return -(-steps // problem.horizon)


def at_random(problem: POMDP) -> Behaviour:
    """Half a logistic draw, which tanh turns into a uniform action."""
    return lambda key, carry, *_: (carry, jax.random.logistic(key, problem.actions.zero().shape) / 2)


def _unless(condition: Array, usual: Behaviour, otherwise: Behaviour) -> Behaviour:
    return lambda *seen: jax.lax.cond(condition, otherwise, usual, *seen)


def _with_units(learned: Learned, episodes: Transition) -> Learned:
    """Bring the networks' inputs to unit size, as P3O's are."""
    policy = {**learned.policy, "inputs": location_and_scale(episodes.percept.values)}
    return learned._replace(policy=policy, units=_critic_units(episodes))


def _critic_units(episodes: Transition) -> Params:
    actions = episodes.action.reshape(episodes.reward.size, -1)
    return {"inputs": location_and_scale(episodes.particles.values), "actions": location_and_scale(actions)}
