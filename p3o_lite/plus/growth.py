"""What `train` does between the steps of `p3o-plus`: it makes the filters larger if they mislead the policy.

Small filters are cheap, and good enough to find the way. But a policy can learn to trust their collapse
(`evaluation/bias.py`). So before a run settles, its simulated return is set against its true one.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from p3o_lite.agent import PolicyAgent
from p3o_lite.evaluation.bias import BEYOND_DOUBT, EPISODES, SEED, Gap, could_be_misled
from p3o_lite.evaluation.scoring import Returns, Scorer, standard_error
from p3o_lite.filters import resized
from p3o_lite.plus.step import PlusState
from p3o_lite.plus.stopping import SETTLING
from p3o_lite.pomdp import Key
from p3o_lite.training.algorithms import Recipe
from p3o_lite.training.drivers import Diagnostics, Driver, plain_driver
from p3o_lite.training.search import Search

FACTOR = 4  # of the particles in a belief, at each growth
EVIDENCE = 2  # the simulation bias, in standard errors, at which the filters grow
LARGEST_SWEEP = 1_500_000  # N M T, beyond which they do not
USUAL_ITERATIONS = 400  # of a run that stops by itself


class Sized(NamedTuple):
    networks: PlusState
    growth: int  # how many times the training filters have grown
    acting_particles: int


def has_reached(state: Sized, share: float) -> bool:
    return int(state.networks.progress.iteration) >= share * int(state.networks.progress.end)


def is_misled(simulated: float, returns: Returns, tolerance: float, evidence: float = EVIDENCE) -> bool:
    """Whether the simulated return is clearly above these true ones.

    One lost episode widens the standard error as much as the gap, and can hide it. So the test is made again
    with the worst hundredth pulled in, which can only make the gap smaller.
    """
    samples = returns, np.maximum(returns, np.quantile(returns, 0.01))
    gaps = [Gap(simulated, float(each.mean()), standard_error(each)) for each in samples]
    return any(gap.z_score > evidence and gap.simulated - gap.true > tolerance for gap in gaps)


def growing_driver(search: Search, recipe: Recipe, scorer: Scorer) -> Driver:
    settings = search.settings

    @cache
    def sized(growth: int) -> tuple[Search, Driver]:
        """Each growth also halves the histories, down to 64."""
        histories = max(settings.history_particles // 2**growth, min(settings.history_particles, 64))
        count = settings.belief_particles * FACTOR**growth
        larger = search._replace(
            settings=replace(settings, history_particles=histories, belief_particles=count),
            filter=resized(search.filter, count=count),
        )
        return larger, plain_driver(replace(recipe, settings=larger.settings).assemble(larger))

    def agent(state: Sized) -> PolicyAgent:
        made = sized(int(state.growth))[1].agent(jax.device_put(state.networks))
        return made.replace(filter=resized(made.filter, count=int(state.acting_particles)))

    def warning(state: Sized) -> str | None:
        true, progress = scorer(agent(state), EPISODES, SEED), state.networks.progress
        gap = Gap(float(progress.level), true.mean, true.stderr)
        misled = is_misled(gap.simulated, true.returns, float(progress.tolerance), BEYOND_DOUBT)
        return gap.advice if misled else None

    def should_grow(state: Sized) -> bool:
        growth, progress = int(state.growth) + 1, state.networks.progress
        if growth > settings.max_growth or sized(growth)[0].cost[1] > LARGEST_SWEEP:
            return False
        returns = scorer(agent(state), EPISODES, SEED).returns
        return is_misled(float(progress.level), returns, float(progress.tolerance))

    def iterate(key: Key, state: Sized, iteration: int) -> tuple[Sized, Diagnostics, tuple[int, int]]:
        moment = 1 - (1 - SETTLING) / 2 ** int(state.growth)  # the share of the run after which they may grow
        was_before = not has_reached(state, moment)
        networks, diagnostics, cost = sized(int(state.growth))[1].iterate(key, state.networks, iteration)
        state = state._replace(networks=networks)
        if was_before and has_reached(state, moment) and could_be_misled(search) and should_grow(state):
            state = Sized(networks, int(state.growth) + 1, int(state.acting_particles) * FACTOR)
        return state, diagnostics, cost

    first, acting = sized(0)[1], max(settings.acting_particles, settings.belief_particles)
    return Driver(
        lambda key: Sized(first.init(key), 0, acting),
        iterate,
        agent,
        lambda key: Sized(first.compile(key), 0, acting),
        settings.iterations,
        min(USUAL_ITERATIONS, settings.iterations) if settings.early_stopping else settings.iterations,
        lambda state: has_reached(state, 1),
        lambda state: warning(state) if could_be_misled(search) else None,
    )
