"""The tiger problem (Kaelbling, Littman and Cassandra 1998).

A reward and an observation may depend only on the state, so the state is augmented: it is (side, event),
where the tiger is now and what the last step did.
"""

import jax
import jax.numpy as jnp

from p3o_lite.pomdp import POMDP, Action, Discrete, Key, Observation, Scalar, State, Time

LEFT, RIGHT = 0, 1  # sides, and observations
LISTEN, OPEN_LEFT, OPEN_RIGHT = 0, 1, 2  # actions
STARTED, LISTENED, ESCAPED, MAULED = 0, 1, 2, 3  # events
REWARDS = (0.0, -1.0, 10.0, -100.0)  # of each event
ACCURACY = 0.85


def tiger(horizon: int = 10) -> POMDP:
    """Listen at a cost of 1, or open a door: -100 if the tiger is behind it, +10 if not."""

    def coin(key: Key) -> State:
        return jax.random.bernoulli(key).astype(int)

    def event(state: State, action: Action) -> State:
        opened = jnp.where(action - OPEN_LEFT == state[0], MAULED, ESCAPED)
        return jnp.where(action == LISTEN, LISTENED, opened)

    def accuracy(state: State) -> Scalar:
        return jnp.where(state[1] == LISTENED, ACCURACY, 0.5)

    def transition(key: Key, state: State, action: Action) -> State:
        return jnp.stack([jnp.where(action == LISTEN, state[0], coin(key)), event(state, action)])

    def transition_log_prob(next_state: State, state: State, action: Action) -> Scalar:
        side_probability = jnp.where(action == LISTEN, next_state[0] == state[0], 0.5)
        return jnp.log(side_probability * (next_state[1] == event(state, action)))

    def observe(key: Key, state: State) -> Observation:
        return jnp.where(jax.random.bernoulli(key, accuracy(state)), state[0], 1 - state[0])

    def observation_log_prob(observation: Observation, state: State) -> Scalar:
        return jnp.log(jnp.where(observation == state[0], accuracy(state), 1 - accuracy(state)))

    def reward(state: State, action: Action, t: Time) -> Scalar:
        return jnp.asarray(REWARDS)[state[1]]

    return POMDP(
        horizon=horizon,
        actions=Discrete(3),
        initial=lambda key: jnp.array([coin(key), STARTED]),
        transition=transition,
        observe=observe,
        observation_log_prob=observation_log_prob,
        reward=reward,
        transition_log_prob=transition_log_prob,
        features=lambda state: 2.0 * state[:1] - 1,  # -1 for left, +1 for right
    )
