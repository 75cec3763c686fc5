"""A reference agent for each problem of `held_out` and `hard`. They learn nothing, and see no state.

`EXPERTS` has them by the problem's name, with those of `unseen_experts`.
"""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from p3o_lite.agent import Agent
from p3o_lite.baselines import unseen_experts
from p3o_lite.baselines.controllers import LQG, Decision, Expert
from p3o_lite.exact import kalman, riccati
from p3o_lite.pomdp import Observation, Scalar
from p3o_lite.problems import hard, held_out
from p3o_lite.problems.held_out import CHECK, EAST, EXIT, NORTH, ROCKS, SAMPLE, SOUTH, WEST


def t_maze() -> Agent:
    """Optimal: remember the sign, and walk."""

    def act(sign: Array, seen: Observation) -> Decision:
        sign = jnp.where((seen == NORTH) | (seen == SOUTH), seen, sign)
        return sign, jnp.where(seen == held_out.JUNCTION, sign, EAST)

    return Expert(NORTH, act)


def heaven_hell() -> Agent:
    """Optimal: three steps to the priest, and seven to heaven."""

    def act(memory: tuple, seen: Observation) -> Decision:
        time, side = memory
        side = jnp.select([seen == held_out.PRIEST, seen > held_out.PRIEST], [WEST, EAST], side)
        route = jnp.array([SOUTH, EAST, EAST, WEST, WEST, NORTH, NORTH, NORTH, side])
        return (time + 1, side), route[jnp.minimum(time, len(route) - 1)]

    return Expert((0, WEST), act)


@cache
def rock_values() -> Float[np.ndarray, "x y *rocks"]:
    """The optimal values of an easier RockSample, and so an upper bound on those of the real one.

    There, a check tells the truth with the probability `efficiency`, and otherwise says that it failed. So a
    rock is known to be bad (0), unknown (1) or known to be good (2), and value iteration has 3⁸ beliefs.
    """
    places = jnp.moveaxis(jnp.indices((EXIT, EXIT)), 0, -1)
    efficiency = np.asarray(jax.vmap(jax.vmap(held_out.efficiency))(places))
    values = np.zeros((EXIT, EXIT) + (3,) * len(ROCKS), np.float32)
    while True:
        later = held_out.ROVER_DISCOUNT * values
        best = np.concatenate([later[1:], np.full_like(later[:1], 10)])  # east
        best[1:] = np.maximum(best[1:], later[:-1])  # west
        best[:, 1:] = np.maximum(best[:, 1:], later[:, :-1])  # south
        best[:, :-1] = np.maximum(best[:, :-1], later[:, 1:])  # north
        for rock, (x, y) in enumerate(ROCKS):
            (bad, unknown, good), now = np.moveaxis(later, 2 + rock, 0), np.moveaxis(best, 2 + rock, 0)
            works = efficiency[..., rock].reshape(EXIT, EXIT, *[1] * (len(ROCKS) - 1))
            now[1] = np.maximum(now[1], works * (bad + good) / 2 + (1 - works) * unknown)  # check
            now[2, x, y] = np.maximum(now[2, x, y], 10 + bad[x, y])  # sample
        if np.abs(best - values).max() < 1e-4:
            return best
        values = best


def rock_sample() -> Agent:
    """A heuristic: keep the exact belief, look one step ahead, and interpolate in `rock_values`."""
    table = jnp.asarray(rock_values()).reshape(EXIT, EXIT, 3**4, 3**4)  # four rocks to an axis

    def shares(chance: Float[Array, " rocks"]) -> Float[Array, "rocks 3"]:
        """Each chance of being good, as a mixture of its neighbours among 0, ½ and 1."""
        return jnp.maximum(0, 1 - jnp.abs(2 * chance[:, None] - jnp.arange(3)))

    def value(mixtures: Float[Array, "rocks 3"], place: held_out.Place) -> Scalar:
        rows, columns = (jnp.einsum("i,j,k,l->ijkl", *half).ravel() for half in (mixtures[:4], mixtures[4:]))
        return held_out.ROVER_DISCOUNT * rows @ table[place[0], place[1]] @ columns

    def posterior(chance: Array, place: held_out.Place, seen: Observation | int) -> tuple[Array, Array]:
        """For a check of each rock: the probability of seeing this, and the rock's chance afterwards."""
        if_good = 0.5 + (seen - 0.5) * held_out.efficiency(place)
        evidence = chance * if_good + (1 - chance) * (1 - if_good)
        return evidence, chance * if_good / jnp.maximum(evidence, 1e-12)

    def act(memory: tuple, seen: Observation) -> Decision:
        place, chance, last = memory
        chance = jnp.where(last == CHECK + jnp.arange(len(ROCKS)), posterior(chance, place, seen)[1], chance)
        ahead = jax.vmap(held_out.drive, (None, 0))(place, jnp.arange(4))
        moves = jnp.where(ahead[:, 0] == EXIT, 10, jax.vmap(value, (None, 0))(shares(chance), ahead))
        # The value is linear in each rock's mixture, so its gradient is the value with that rock set.
        with_rock = jax.grad(value)(shares(chance), place)
        outcomes = [posterior(chance, place, seen) for seen in (0, 1)]
        checks = sum(evidence * (shares(after) * with_rock).sum(axis=1) for evidence, after in outcomes)
        rock = held_out.underfoot(place)
        action = jnp.hstack([moves, rock @ (20 * chance - 10 + with_rock[:, 0]), checks]).argmax()
        return (held_out.drive(place, action), chance * ~(rock & (action == SAMPLE)), action), action

    return Expert((np.array(held_out.ROVER_START), np.full(len(ROCKS), 0.5), NORTH), act)


def spring_system() -> tuple[kalman.LinearSystem, riccati.Costs]:
    """The chain of springs, as `riccati.expected_return` takes it."""
    (A, B), one = map(jnp.asarray, held_out.spring_matrices()), jnp.eye(10)
    Q, C = jnp.diag(jnp.array(held_out.SHAKE) ** 2), one[np.array(held_out.READ)]
    system = kalman.LinearSystem(kalman.Normal(jnp.zeros(10), one), A, B, Q, C, held_out.BLUR**2 * C @ C.T)
    horizon = held_out.PROBLEMS["spring-chain"]().horizon
    return system, riccati.Costs(jnp.tile(one, (horizon, 1, 1)), jnp.eye(B.shape[1]))


def spring_chain() -> Agent:
    """Optimal: the regulator, on a Kalman filter's mean."""
    system, costs = spring_system()
    return LQG(
        held_out.PROBLEMS["spring-chain"](), system, riccati.regulator(system.A, system.B, costs).gains
    )


def bandit_indices() -> Float[np.ndarray, "pulls_left wins losses"]:
    """The finite-horizon Gittins index: the sure pay per pull that is worth as much as trying the arm."""
    pays, counts = np.linspace(0, 1, 1001), np.arange(held_out.PULLS + 1)
    chance = ((counts[:, None] + 1) / (counts[:, None] + counts + 2))[..., None]
    gain = np.zeros((len(counts), len(counts), len(pays)))  # over taking the sure pay from now on
    indices = np.zeros((len(counts),) * 3)
    for left in counts[1:]:  # the rolls wrap round only at counts that no episode reaches
        later = chance * np.roll(gain, -1, axis=0) + (1 - chance) * np.roll(gain, -1, axis=1)
        gain = np.maximum(0, chance - pays + later)
        indices[left] = pays[(gain > 0).sum(axis=-1)]
    return indices


def bandit() -> Agent:
    """A heuristic: pull the arm with the highest index."""
    indices = jnp.asarray(bandit_indices())

    def act(memory: tuple, won: Observation) -> Decision:
        left, counts, last = memory
        counts = counts.at[1 - won, last].add(left < held_out.PULLS)
        arm = indices[left, counts[0], counts[1]].argmax()
        return (left - 1, counts, arm), arm

    return Expert((held_out.PULLS, np.zeros((2, held_out.ARMS), int), 0), act)


def newsvendor_solution() -> tuple[Float[np.ndarray, "period shape"], float]:
    """The optimal orders and return if orders had no limit, by Lariviere and Porteus's recursion.

    The belief is a gamma distribution. Its rate grows by the sales, and its shape by 1 if stock is left.
    Orders and values are proportional to the rate, so the table holds them for a rate of 1.
    """
    shape = held_out.PRIOR_SHAPE + np.arange(held_out.PERIODS + 1)
    values, orders = np.zeros(len(shape)), np.zeros((held_out.PERIODS, len(shape)))
    for period in reversed(range(held_out.PERIODS)):
        # What a sale is worth: its price, and what it teaches. Only unreachable shapes feel the roll wrap.
        worth = held_out.PRICE + shape * np.roll(values, -1) - (shape - 1) * values
        order = orders[period] = (worth / held_out.COST) ** (1 / shape) - 1
        values = values + worth * (1 - (1 + order) ** (1 - shape)) / (shape - 1) - held_out.COST * order
    return orders, held_out.PRIOR_RATE * float(values[0])


def newsvendor() -> Agent:
    """Optimal, but that it cuts the rare order which is over the limit."""
    orders = jnp.asarray(newsvendor_solution()[0])

    def act(memory: tuple, sales: Observation) -> Decision:
        period, surpluses, rate, order = memory
        surpluses, rate = surpluses + (sales < order), rate + sales  # z_0 is 0, and changes neither
        order = jnp.minimum(rate * orders[period, surpluses], held_out.LARGEST_ORDER)
        return (period + 1, surpluses, rate, order), order

    return Expert((0, 0, held_out.PRIOR_RATE, 0.0), act)


def light_dark_1d() -> Agent:
    """A heuristic on a grid of starts: walk to the light until some stop is likely to pay, then go there."""
    starts, shifts = np.arange(-10, 14, 0.025) + 0.0125, jnp.arange(-14, 11)
    pays = 1.0 * (jnp.abs(starts + shifts[:, None]) < 1)

    def act(memory: tuple, seen: Observation) -> Decision:
        walked, log_weights = memory
        y = starts + walked
        log_weights += norm.logpdf(seen, y, jnp.abs(y - 5) / 2**0.5 + 0.01)
        weights = jax.nn.softmax(log_weights)
        chances = pays @ weights
        to_light = jnp.where(weights @ y < 5, 1, -1)
        step = jnp.where(chances.max() > 0.85, jnp.sign(shifts[chances.argmax()] - walked), to_light)
        return (walked + step, log_weights), hard.STOP + step

    return Expert((0, norm.logpdf(starts, 2, 3)), act)


def car_flag() -> Agent:
    """Optimal: approach the sign slowly enough to turn back in time, then drive to the side that it shows."""

    def act(side: Scalar, seen: Observation) -> Decision:
        side = jnp.where(jnp.abs(seen[2]) > 0.6, jnp.sign(seen[2]), side)
        return side, jnp.where(side == 0, seen[1] < 0.025, side)

    return Expert(0.0, act)


def dual_control() -> Agent:
    """Certainty equivalence: it never probes. Given the actions, a Kalman filter for (y, b) is exact."""
    prior, C = kalman.Normal(jnp.array([0.0, 0.1]), jnp.eye(2)), jnp.eye(1, 2)
    system = kalman.LinearSystem(prior, jnp.eye(2), jnp.zeros((2, 1)), C.T @ C, C, jnp.array([[0.3**2]]))

    def act(belief: kalman.Normal, seen: Observation) -> Decision:
        belief = kalman.update(system, belief, seen)
        push = jnp.clip(-belief.mean[0] / belief.mean[1], -5, 5)
        return kalman.predict(system._replace(A=system.A.at[0, 1].set(push)), belief, push[None]), push

    return Expert(prior, act)


def fined_corridor() -> Agent:
    """Optimal: walk to the last cell, and stay."""
    return Expert((), lambda memory, cell: (memory, jnp.where(cell < 4, hard.RIGHT, hard.STOP)))


def three_doors() -> Agent:
    """A heuristic on a grid filter: walk right until some entry is likely to pay, then go there."""
    grid, shifts = np.arange(0.025, hard.RING, 0.05), jnp.arange(-5, 7)
    pays = jax.vmap(jax.vmap(hard.entry_pay))((grid + shifts[:, None]) % hard.RING) > 0
    door = jax.vmap(hard.door_chance)(jnp.asarray(grid))
    blur = norm.pdf((grid - grid[:, None] + 6) % hard.RING, 6, hard.STRIDE_NOISE)

    def act(memory: tuple, seen: Observation) -> Decision:
        started, belief = memory
        belief *= jnp.where(started, jnp.where(seen, door, 1 - door), 1)
        belief /= belief.sum()
        chances = pays @ belief
        best = (20 * chances - 0.2 * jnp.abs(shifts)).argmax()
        step = jnp.where(chances[best] > 0.85, jnp.sign(shifts[best]), 1)
        return (jnp.asarray(True), jnp.roll(belief, step * len(grid) // hard.RING) @ blur), hard.STOP + step

    return Expert((False, np.ones(len(grid))), act)


def bad_bet() -> Agent:
    """Optimal: decline."""
    return Expert((), lambda memory, seen: (memory, jnp.asarray(hard.DECLINE)))


def sparse_pendulum() -> Agent:
    """A heuristic: push the way that it swings, which shows in the reading's lead over its recent average."""

    def act(average: Scalar, seen: Observation) -> Decision:
        return (average + seen) / 2, jnp.where(seen > average, 1.0, -1.0)

    return Expert(0.0, act)


EXPERTS: dict[str, Callable[[], Agent]] = {
    "t-maze": t_maze,
    "heaven-hell": heaven_hell,
    "rock-sample": rock_sample,
    "spring-chain": spring_chain,
    "bandit": bandit,
    "newsvendor": newsvendor,
    "light-dark-1d": light_dark_1d,
    "car-flag": car_flag,
    "dual-control": dual_control,
    "fined-corridor": fined_corridor,
    "three-doors": three_doors,
    "bad-bet": bad_bet,
    "sparse-pendulum": sparse_pendulum,
    **unseen_experts.EXPERTS,
}
