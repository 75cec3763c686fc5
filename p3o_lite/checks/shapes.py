"""Do the model's functions return what the filters expect? A wrong shape could broadcast silently."""

import jax
import jax.numpy as jnp

from p3o_lite.errors import UsageError
from p3o_lite.pomdp import POMDP


def require_sound_shapes(problem: POMDP) -> None:
    def outputs() -> dict[str, jax.Array]:
        key, action = jax.random.key(0), problem.actions.zero()
        state = jnp.asarray(problem.initial(key))
        observation = jnp.asarray(problem.observe(key, state))
        return {
            "initial": state,
            "transition": jnp.asarray(problem.transition(key, state, action)),
            "observation_log_prob": jnp.asarray(problem.observation_log_prob(observation, state)),
            "reward": jnp.asarray(problem.reward(state, action, jnp.ones((), int))),
        }

    found = jax.eval_shape(outputs)
    first, moved = (f"{found[name].dtype} of shape {found[name].shape}" for name in ("initial", "transition"))
    if first != moved:
        raise UsageError(f"`transition` must return a state like that of `initial`, {first}, not {moved}.")
    for name in ("observation_log_prob", "reward"):
        if found[name].shape != ():
            raise UsageError(f"`{name}` must return a scalar, not the shape {found[name].shape}. Add .sum()?")
