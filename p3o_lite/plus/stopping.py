"""Early stopping: the end of a run moves away for as long as its simulated return keeps rising."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from p3o_lite.plus.running import running_mean
from p3o_lite.pomdp import Scalar

GRACE = 60  # the first sweeps, which explore and need not gain
WAIT = 80  # sweeps without a gain, after which the run begins to settle
SETTLING = 0.7  # the share of a run that is done by then. In the rest, the learning rate falls to 0
RELATIVE_TOLERANCE = 0.02


class Progress(NamedTuple):
    iteration: Int[Array, ""]
    end: Int[Array, ""]  # the iteration at which the run will stop, as far as is known
    level: Scalar  # the simulated return, smoothed over the last few sweeps
    best: Scalar  # the level at its last gain
    floor: Scalar  # the untrained policy's level

    @property
    def done(self) -> Scalar:
        """The share of the run that is done. Past the end, it stays."""
        return jnp.minimum(self.iteration, self.end - 1) / self.end

    @property
    def tolerance(self) -> Scalar:
        """A gain too small to matter: beside the return, and beside all that training has added to it."""
        added = jnp.abs(self.level - self.floor)
        return RELATIVE_TOLERANCE * jnp.clip(jnp.abs(self.level), added / 500, added)


def no_progress(end: int) -> Progress:
    return Progress(jnp.zeros((), int), jnp.asarray(end, int), *(jnp.zeros(()) for _ in range(3)))


def advanced(progress: Progress, simulated: Scalar, early_stopping: bool, most: int) -> Progress:
    """After a sweep with this simulated return. No run takes more than `most` of them."""
    first, level = progress.iteration == 0, running_mean(progress.level, simulated, progress.iteration, 0.1)
    gained = first | (level > progress.best + progress.tolerance) & (progress.done < SETTLING)
    later = jnp.minimum((jnp.maximum(progress.iteration, GRACE) + WAIT) / SETTLING, most).astype(int)
    return Progress(
        progress.iteration + 1,
        jnp.where(gained & early_stopping, later, progress.end),
        level,
        jnp.where(gained, level, progress.best),
        jnp.where(first, level, progress.floor),
    )
