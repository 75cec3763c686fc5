"""Does each density agree with its own sampler? Nothing else would ever say that it does not.

The tests are in `evidence.py`. They are made at states that episodes reach, and at no invented one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from p3o_lite.checks import evidence
from p3o_lite.checks.episodes import Episodes
from p3o_lite.checks.evidence import Draws, Tally, Values
from p3o_lite.checks.findings import Finding, blame, show
from p3o_lite.checks.finite import SAMPLERS
from p3o_lite.compilation import compiler_options
from p3o_lite.keys import new_key
from p3o_lite.pomdp import POMDP, Key

PLACES, DRAWS = 96, 4096  # how many states are tried, and the draws at each
RIVALS = 256  # how many other states are considered, to compare each with

MEND = (
    "Compare the two line by line: the mean, a variance given for a standard deviation, pdf for logpdf, "
    "a coordinate or a clip that only one of them has, a normaliser that depends on the state, "
    "one key used for two draws."
)

Given = tuple[np.ndarray, ...]  # the state, and for a transition the action


class Law:
    """A sampler and its density, compiled for many draws at once. Each draw is a flat row."""

    def __init__(self, problem: POMDP, sampler: Callable[..., Any], density: Any, shape: tuple[int, ...]):
        self.key, self.calls = new_key(2, problem), 0
        self.count = int(np.clip(2**18 // max(int(np.prod(shape)), 1), RIVALS, DRAWS))

        def draw(key: Key, call: int, given: Given) -> Array:
            keys = jax.random.split(jax.random.fold_in(key, call), self.count)
            return jax.vmap(lambda key: jnp.asarray(sampler(key, *given)).ravel())(keys)

        def score(draws: Array, given: Given) -> Array:
            return jax.vmap(lambda row: jnp.asarray(density(row.reshape(shape), *given), float))(draws)

        def score_states(draws: Array, states: Array, rest: Given) -> Array:
            return jax.vmap(lambda state: score(draws, (state, *rest)).mean())(states)

        self._draw, self._score, self.score_states = (
            jax.jit(function, compiler_options=compiler_options()) for function in (draw, score, score_states)
        )

    def draw(self, given: Given) -> Draws:
        self.calls += 1
        return np.asarray(self._draw(self.key, self.calls, given))

    def score(self, draws: Draws, given: Given) -> Values:
        return np.asarray(self._score(draws, given), float)


def find_wrong_densities(problem: POMDP, episodes: Episodes) -> dict[str, list[Finding]]:
    """The findings for each density that the model has."""
    state, observation = episodes.states.shape[3:], problem.shapes.observation.shape
    moves = Law(problem, problem.transition, problem.transition_log_prob, state)
    sights = Law(problem, problem.observe, problem.observation_log_prob, observation)
    with np.errstate(all="ignore"):  # -inf less -inf is NaN, and such draws are left out
        return {
            field: _examine(problem, field, law, _places(episodes, moves, with_action=law is moves))
            for field, law in {"observation_log_prob": sights, "transition_log_prob": moves}.items()
            if getattr(problem, field) is not None
        }


def _places(episodes: Episodes, moves: Law, with_action: bool) -> Iterator[tuple[Given, np.ndarray]]:
    """Where to test, each time with other states that the same actions could have led to."""
    states = episodes.states[:-1] if with_action else episodes.states
    random, shape = np.random.default_rng(0), states.shape[3:]
    distinct = {}  # so that a rare discrete state is tried as often as a common one
    for t, group, member in random.integers(states.shape[:3], size=(32 * PLACES, 3)):
        given = (states[t, group, member], *([episodes.actions[t, group]] if with_action else []))
        distinct[b"".join(part.tobytes() for part in given)] = given, t, group, member
    chosen = list(distinct.values())
    for given, t, group, member in (chosen[n % len(chosen)] for n in range(PLACES)):
        if t == 0:
            siblings = states[0].reshape(-1, *shape)
        else:
            parent = (states[t - 1, group, member], episodes.actions[t - 1, group])
            siblings = moves.draw(parent).reshape(-1, *shape)
        yield given, np.concatenate([states[t, group], siblings])[:RIVALS]


def _examine(
    problem: POMDP, field: str, law: Law, places: Iterator[tuple[Given, np.ndarray]]
) -> list[Finding]:
    random, finding, sampler = np.random.default_rng(1), blame(problem, field), SAMPLERS[field]
    found: list[tuple[Tally, str]] = []
    ignored: set[int] = set()
    for number, (given, rivals) in enumerate(places):
        draws = law.draw(given)
        rival = _rival(random, law, draws, given, rivals, close=number % 3 > 0)
        other_draws = law.draw(rival)
        if not (_rounded(draws) or _rounded(other_draws)):
            place = ", ".join(
                f"{name} {show(x)}" for name, x in zip(("state", "action"), given, strict=False)
            )
            found += [(tally, f"at {place}") for tally in _tallies(random, law, given, rival, other_draws)]
            ignored.update(_ignored_coordinates(law, given, rival, draws, other_draws))
    if not found:
        came, mend = "noise so small that rounding hides it", "Make it larger, or move the state nearer to 0."
        return [finding("could not be tested", f"noise in `{sampler}` that shows", came, mend, fault=False)]
    worst, place = max(found + _pooled([tally for tally, _ in found]), key=lambda pair: pair[0].evidence)
    summary, expected = f"disagrees with `{sampler}`", f"the log density of what `{sampler}` draws"
    if worst.evidence > evidence.THRESHOLD:
        chance = min(int(worst.evidence / np.log(10)), 99)
        return [finding(summary, expected, f"{worst.meaning} ({place}; p < 2e-{chance})", MEND)]
    if ignored:  # in a transition this misleads only backward sampling
        came = f"it allows values of coordinate {min(ignored)}, which has no noise, that are never drawn"
        mend = "Return -inf unless that coordinate has its one possible value, or give it noise in both."
        return [finding(summary, expected, came, mend, fault=sampler == "observe")]
    return []


def _rival(
    random: np.random.Generator, law: Law, draws: Draws, given: Given, rivals: np.ndarray, close: bool
) -> Given:
    """Any other state, or else one whose draws overlap these by half: then the odds are worth testing."""
    scores = np.asarray(law.score_states(draws[:16], np.concatenate([given[0][None], rivals]), given[1:]))
    misfit = np.nan_to_num(np.abs(np.log(np.abs(scores[0] - scores[1:]) / 2)), nan=np.inf)
    same = ~np.any((rivals != given[0]).reshape(len(rivals), -1), axis=1)
    index = np.lexsort((misfit, same))[0] if close else np.lexsort((random.random(len(rivals)), same))[0]
    return (rivals[index], *given[1:])


def _tallies(
    random: np.random.Generator, law: Law, given: Given, rival: Given, other_draws: Draws
) -> Iterator[Tally]:
    draws = law.draw(given)  # fresh ones: the first chose the rival
    log_densities = law.score(draws, given)
    yield from evidence.frequencies(draws, log_densities)
    yield from evidence.balance(random, draws, log_densities, lambda moved: law.score(moved, given))
    from_first = random.random(len(draws)) < 0.5
    mixed = np.where(from_first[:, None], draws, other_draws)
    log_odds = law.score(mixed, given) - law.score(mixed, rival)
    kept = ~np.isnan(log_odds)
    yield from evidence.odds(mixed[kept], from_first[kept], log_odds[kept])


def _pooled(tallies: list[Tally]) -> list[tuple[Tally, str]]:
    """A small error that is the same at every state shows only in the sum over them."""
    sums: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(3))
    for tally in tallies:
        sums[tally.signs] += tally[1:]
    return [(Tally(signs, *numbers), "over all states tried") for signs, numbers in sums.items()]


def _ignored_coordinates(law: Law, given: Given, rival: Given, draws: Draws, other_draws: Draws) -> list[int]:
    """Those with no noise, which rule out the rival state, though the density does not."""
    exact = ~evidence.varies(draws) & ~evidence.varies(other_draws)
    telling = exact & ~np.isclose(draws[0].astype(float), other_draws[0].astype(float), rtol=0.01, atol=0.05)
    if telling.any() and np.mean(law.score(draws, given) - law.score(draws, rival) < 3) > 0.25:
        return np.flatnonzero(telling).tolist()
    return []


def _rounded(draws: Draws) -> bool:
    """Whether some noise is so small, beside its value, that the draws show mostly rounding."""
    if draws.dtype.kind != "f":
        return False
    spread, size = np.ptp(draws, axis=0), np.abs(draws).max(axis=0)
    return bool(
        np.any(~np.isfinite(size) | ((spread > 0) & (spread < 256 * np.finfo(draws.dtype).eps * size)))
    )
