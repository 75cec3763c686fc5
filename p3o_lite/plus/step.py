"""One iteration of `p3o-plus`, our variant of Algorithm 1. It is not in the paper.

- Resampling favours rare beliefs as well as good ones, and so explores (`plus/selection.py`).
- A critic twists the potentials (`plus/twisting.py`), and η is κ (`optimism`) over the spread of returns.
- The policy learns from TD errors, in every branch of the tree and whatever its weight. In the first few
  sweeps it is also paid for reaching rare beliefs (`plus/batch.py`).
- A sweep pays for several clipped steps, with an entropy bonus if actions are discrete.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from p3o_lite.errors import UsageError
from p3o_lite.nested import Target, nested_model
from p3o_lite.p3o import SearchState, ascend, start_search
from p3o_lite.plus.batch import Batch, clipped_objective, flattened, log_probs, read_batch
from p3o_lite.plus.critic import Critic, renormalise
from p3o_lite.plus.running import reciprocal, rms, running_mean, running_scales
from p3o_lite.plus.selection import explore
from p3o_lite.plus.settings import PlusSettings, plus_defaults
from p3o_lite.plus.stopping import Progress, advanced, no_progress
from p3o_lite.plus.twisting import twist
from p3o_lite.pomdp import POMDP, Discrete, Key, Scalar
from p3o_lite.protocols import Algorithm, Info, Params
from p3o_lite.pytrees import select, take
from p3o_lite.resampling import effective_sample_size, systematic
from p3o_lite.training.search import SCHEDULES, Search, make_search
from p3o_lite.training.settings import Method

BELIEF_THRESHOLD = 0.5  # beliefs are resampled only when they need it, which keeps more distinct particles
YOUTH = 100  # sweeps in which κ falls to its final value, and in which the entropy bonus halves
CURIOUS = 0.2  # the share of youth in which curiosity falls to 0
LEAST_ENTROPY = 0.2  # the share of its bonus that stays until the run settles
FIRST_BLUR = 10  # of the inputs by time step, in units of their overall scale
RESCALING = 0.6  # the share of a run in which the scales of the policy's inputs follow its sweeps


class PlusState(NamedTuple):
    actor: SearchState  # the policy's
    critic: SearchState
    spread: Scalar  # of returns, smoothed over the last few sweeps; 0 before the first
    progress: Progress

    @property
    def params(self) -> Params:
        return self.actor.params

    @property
    def iteration(self) -> Array:
        return self.progress.iteration


def p3o_plus(search: Search) -> Algorithm:
    problem, settings, policy, filter, own = search
    critic = Critic(problem, filter, settings.width, "shape" if policy.sees_shape else "moments")
    actor_optimizer = search.optimizer(settings.learning_rate)
    critic_optimizer = search.adam(settings.learning_rate * settings.critic_speed)

    def init(key: Key) -> PlusState:
        """The first sweep measures the scales of the inputs, and the spread."""
        actor_key, critic_key = jax.random.split(key)
        actor = start_search(search.blind_params(actor_key), actor_optimizer)
        value = start_search(critic.init(critic_key), critic_optimizer)
        return PlusState(actor, value, jnp.zeros(()), no_progress(settings.iterations))

    def step(key: Key, state: PlusState) -> tuple[PlusState, Info]:
        """One sweep, and the gradient steps that it pays for."""
        sweep_key, batch_key = jax.random.split(key)
        age, done = state.iteration, state.progress.done
        youth = min(YOUTH, settings.iterations / 2)
        young, curious = (jnp.maximum(1 - age / span, 0) for span in (youth, CURIOUS * youth))  # from 1 to 0
        optimism = settings.final_optimism * (settings.optimism / settings.final_optimism) ** young
        eta = optimism * reciprocal(state.spread) if settings.eta is None else jnp.asarray(settings.eta)

        model = nested_model(Target(problem, policy, state.params, eta), filter, reward_first=True)
        model = twist(model, partial(critic.estimate, state.critic.params), eta)
        novelty = settings.novelty * (1 - done)
        tree = explore(sweep_key, model, settings.history_particles, novelty, settings.selection)
        batch = read_batch(tree, settings.curiosity * curious, settings.patience)

        actor, value = learn(batch_key, state, batch, young)
        # TD errors of different steps are uncorrelated if V is right, so their variances add up.
        spread = running_mean(state.spread, rms(batch.td_errors) * problem.horizon**0.5, age, 0.3)
        # Their means add up to the return, and are far less swayed by selection than those of the rewards.
        simulated = tree.nodes.td_error.mean(axis=1).sum()
        progress = advanced(state.progress, simulated, settings.early_stopping, settings.iterations)
        diagnostics = {
            "ess": jax.vmap(effective_sample_size)(tree.log_weights).mean(),
            "eta": eta,
            "belief_particles": jnp.asarray(settings.belief_particles),
            "sweep_return": simulated,
        }
        faults = tree.nodes.history.fault.min(axis=1)
        return PlusState(actor, value, spread, progress), Info(diagnostics, faults)

    def learn(key: Key, state: PlusState, batch: Batch, young: Scalar) -> tuple[SearchState, SearchState]:
        """Gradient steps on random edges. A recurrent policy needs each edge's past, so it takes them all."""
        actor, value, age, done = state.actor, state.critic, state.iteration, state.progress.done
        old_log_probs = log_probs(policy, actor.params, batch if policy.recurrent else flattened(batch))
        if policy.scaled and "start" not in own:
            # Inputs by time step fade in, or a young policy would polish the first way that it finds.
            scaled = running_scales(actor.params, batch.percepts, age, FIRST_BLUR * young**2)
            # New scales move the policy too. Late in a run, its steps are too small to make up for that.
            actor = actor._replace(params=select(done < RESCALING, scaled, actor.params))
        value = value._replace(params=renormalise(value.params, batch.summaries, batch.targets, age))
        if isinstance(problem.actions, Discrete):
            # A softmax that has made up its mind never tries the other actions again, so pay it to.
            surprisal = old_log_probs.mean() - old_log_probs.reshape(batch.advantages.shape)
            bonus = (
                settings.entropy * jnp.maximum(0.5 ** (age / YOUTH), LEAST_ENTROPY) * SCHEDULES["late"](done)
            )
            batch = batch._replace(advantages=batch.advantages + bonus * surprisal)
        edges, speed = flattened(batch), SCHEDULES[settings.schedule](done)
        for_actor = actor_optimizer if "optimizer" in own else _slowed(actor_optimizer, speed)

        def update(pair: tuple[SearchState, SearchState], indices: Array) -> tuple[tuple, None]:
            (actor, value), minibatch = pair, take(edges, indices)
            seen = (batch, old_log_probs) if policy.recurrent else (minibatch, old_log_probs[indices])
            gradient = jax.grad(clipped_objective)(actor.params, policy, *seen, settings.clip)
            actor = ascend(actor, gradient, for_actor)
            gradient = jax.grad(critic.fit)(value.params, minibatch.summaries, minibatch.targets)
            return (actor, ascend(value, gradient, _slowed(critic_optimizer, speed))), None

        batches = jax.random.uniform(key, (settings.updates, settings.batch_size)) * batch.advantages.size
        return jax.lax.scan(update, (actor, value), batches.astype(int))[0]

    return Algorithm(
        init, step, lambda state: search.agent(state.params, recovers=True), settings.iterations, search.cost
    )


def _slowed(optimizer: optax.GradientTransformation, speed: Scalar) -> optax.GradientTransformation:
    def update(*arguments: Any) -> tuple[Params, optax.OptState]:
        updates, state = optimizer.update(*arguments)
        return optax.tree.scale(speed, updates), state

    return optax.GradientTransformation(optimizer.init, update)


def _search(problem: POMDP, settings: PlusSettings, own: dict[str, Any]) -> Search:
    if settings.history_particles < 2:
        raise UsageError("history_particles must be at least 2: p3o-plus learns by comparing histories.")
    return make_search(problem, settings, own, systematic, BELIEF_THRESHOLD)


P3O_PLUS = Method(PlusSettings, plus_defaults, _search, p3o_plus)
