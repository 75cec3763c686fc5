"""From a seed to a random key."""

from functools import lru_cache

import jax

from p3o_lite.errors import UsageError, require_count
from p3o_lite.pomdp import POMDP, Key


def new_key(seed: int, problem: POMDP) -> Key:
    """A key of the fastest kind that the problem's samplers accept."""
    require_count("seed", seed, least=0)
    if seed >= 2**32:
        raise UsageError(f"seed must be under 2**32, not {seed}.")
    return jax.random.key(seed, impl=_generator(problem))


@lru_cache(maxsize=64)
def _generator(problem: POMDP) -> str:
    """On a CPU, Philox compiles and draws faster than JAX's default. `jax.random.poisson` refuses it."""

    def sample() -> None:
        key = jax.random.key(0, impl="philox2x32")
        state = jax.numpy.asarray(problem.initial(key))
        problem.observe(key, state)
        problem.transition(key, state, problem.actions.zero())

    try:
        jax.eval_shape(sample)
    except NotImplementedError:
        return "threefry2x32"
    return "philox2x32"
