"""Finding the state again when the world has left the model: something knocked it, or the filter lost it.

One reading that the belief cannot explain may be a glitch. After two in a row, the belief is moved to where
it does explain them. While the model is right that next to never happens, and nothing here has any effect.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from p3o_lite.belief import Belief, Bootstrap, initialise
from p3o_lite.filters.ensemble import EnsembleKalman, as_rows, observations, shift
from p3o_lite.filters.exact import Exact
from p3o_lite.filters.regularised import Regularised
from p3o_lite.policies.heads import random_action
from p3o_lite.pomdp import Key, Observation, State, legal_actions
from p3o_lite.problems.textbook import AugmentedState
from p3o_lite.protocols import Tracker
from p3o_lite.pytrees import all_finite, as_arrays, as_vector, select, take

Flag = Bool[Array, ""]

DRAWS = 32  # simulated observations, which show what an ordinary one is like
NATS = 4.0  # how much less likely than all of them a surprising observation is
DEVIATIONS = 3.5  # or, for the ensemble filter, how far from their mean
TRIES = 32


def is_surprising(key: Key, filter: Tracker, belief: Belief, observation: Observation) -> Flag:
    """Whether the observation is far less likely than any that this prediction expects."""
    if not isinstance(filter, Bootstrap | Exact):  # the user's own filter is left to itself
        return jnp.asarray(False)
    problem, keys = filter.problem, jax.random.split(key, DRAWS)
    some = take(belief.particles, jnp.arange(DRAWS) * len(belief.log_weights) // DRAWS)
    if isinstance(filter, EnsembleKalman):
        expected, seen = observations(keys, problem, some), as_vector(observation)
        rounding = 1e-4 * jnp.abs(seen)
        return jnp.any(jnp.abs(seen - expected.mean(axis=0)) > DEVIATIONS * expected.std(axis=0) + rounding)
    if isinstance(filter, Regularised):
        belief = filter.pinned(belief, observation)
    density = problem.observation_log_prob
    assert density is not None
    log_evidence = jax.nn.logsumexp(
        belief.log_weights + jax.vmap(density, (None, 0))(observation, belief.particles)
    )
    if isinstance(filter, Exact):
        return jnp.isneginf(log_evidence)
    ordinary = jax.vmap(lambda key, state: density(as_arrays(problem.observe(key, state)), state))(keys, some)
    return ~(log_evidence > ordinary.min() - NATS)


def has_diverged(states: State) -> Flag:
    """Whether a square overflows. A lost belief can run away, where the model's steps are unstable."""
    return ~all_finite(jax.tree.map(lambda leaf: jnp.square(leaf.astype(float)), states))


def recover(key: Key, filter: Tracker, belief: Belief, observation: Observation, lost: Flag) -> Belief:
    """If `lost`, a prediction that explains the observation, as near to this one as can be found."""
    even = jax.nn.log_softmax(jnp.zeros_like(belief.log_weights)) if isinstance(belief, Belief) else None
    if isinstance(filter, Exact):
        anywhere = belief._replace(log_weights=even)
        return select(lost & ~is_surprising(key, filter, anywhere, observation), anywhere, belief)
    if not isinstance(filter, Bootstrap):
        return belief
    problem, count = filter.problem, filter.count

    def moved_to_the_reading(key: Key, particles: State) -> State:
        """A Kalman update that trusts the reading alone. With one key for all, only the states differ."""
        signals = observations(jnp.broadcast_to(key, (count, *key.shape)), problem, particles)
        simulated = observations(jax.random.split(key, count), problem, particles)
        states, rebuild = as_rows(particles)
        return rebuild(states + shift(states, signals, as_vector(observation) - simulated)[0])

    def spread_out(key: Key, particles: State, tries: Array) -> State:
        """That cannot move a whole number. So each particle takes a random step, or later starts anew."""
        action_key, move_key, start_key = jax.random.split(key, 3)
        actions = jax.vmap(lambda key, state: random_action(key, problem, legal_actions(problem, state)))(
            jax.random.split(action_key, count), particles
        )
        moved = jax.vmap(lambda *given: as_arrays(problem.transition(*given)))(
            jax.random.split(move_key, count), particles, actions
        )
        anew = (tries >= TRIES // 2) & (jnp.arange(count) % 2 == 0) | has_diverged(moved)
        moved = jax.vmap(select)(anew, initialise(start_key, problem, count).particles, moved)
        return particles._replace(state=moved.state) if isinstance(particles, AugmentedState) else moved

    def attempt(search: tuple) -> tuple:
        tries, _, particles, found = search
        shift_key, test_key, spread_key = jax.random.split(jax.random.fold_in(key, tries), 3)
        candidate = Belief(moved_to_the_reading(shift_key, particles), even)
        lost = is_surprising(test_key, filter, candidate, observation) | has_diverged(candidate.particles)
        found = select(lost & ~has_diverged(found.particles), found, candidate)
        return tries + 1, lost, spread_out(spread_key, particles, tries), found

    # Unlike a `cond`, a loop costs nothing in a batch of episodes of which none is lost.
    search = jnp.zeros((), int), lost, belief.particles, belief
    return jax.lax.while_loop(lambda search: search[1] & (search[0] < TRIES), attempt, search)[-1]
