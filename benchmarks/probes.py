"""The single measurements of `speed.py`. Each runs in a process of its own."""

import resource
import time
from collections.abc import Callable, Iterator

import jax
import numpy as np

import p3o_lite as p3o
from p3o_lite.algorithms import make_learner
from p3o_lite.compilation import compiled, use_compilation_cache
from p3o_lite.keys import new_key
from p3o_lite.learner import Learner, Settings, initial_state, training_step
from p3o_lite.nested import Target, sweep
from p3o_lite.policies import Params, Policy
from p3o_lite.pomdp import Key

TARGET = -100


def training(problem: p3o.POMDP, learner: Learner, seed: int) -> Iterator[Params]:
    """The parameters after each iteration of the same run that `train` makes."""
    key = new_key(seed, problem)
    state = compiled(initial_state)(problem, learner, key)
    for iteration in range(learner.iterations):
        state, _ = learner.iterate(problem, state, key, iteration)
        yield state.params
        if learner.has_finished(state):
            return


def time_to_target(algorithm: str, seed: int, launched: float) -> dict:
    """From the launch of this process to a pendulum return of -100, looking every 5 iterations, untimed."""
    use_compilation_cache()
    problem = p3o.make("pendulum")
    learner = make_learner(algorithm, "laptop", problem, {})
    for done, params in enumerate(training(problem, learner, seed), start=1):
        seconds = time.time() - launched
        if done == 1:
            start_up = seconds
        if done % 5 == 0 and p3o.evaluate(problem, learner.agent(problem, params), 64).mean >= TARGET:
            return {"seconds": seconds, "start_up": start_up, "iterations": done}
        launched = time.time() - seconds
    return {"seconds": float("inf"), "start_up": start_up, "iterations": done}


def return_after(name: str, seconds: float, launched: float) -> dict:
    """What the default run has reached so many seconds after the launch of this process."""
    problem = p3o.make(name)
    learner = make_learner("p3o-plus", "laptop", problem, {})
    for params in training(problem, learner, seed=0):  # noqa: B007
        if time.time() - launched > seconds:
            break
    return {"return": p3o.evaluate(problem, learner.agent(problem, params), 256).mean}


def iteration_cost(algorithm: str, profile: str, name: str, horizon: int, settings: Settings) -> dict:
    """The median seconds of an iteration, and the compiled step's working memory."""
    problem = p3o.make(name, horizon)
    learner, key = make_learner(algorithm, profile, problem, settings), new_key(0, problem)
    state = compiled(initial_state)(problem, learner, key)
    step = compiled(training_step, learner.heavy).lower(problem, learner, state, key, 0).compile()
    working = step.memory_analysis().temp_size_in_bytes / 1e6
    return {"seconds": median_seconds(lambda: step(learner, state, key, 1)), "working_megabytes": working}


def arithmetic(name: str) -> dict:
    """The seconds that a paper iteration's matrix products need, at the speed of one large product."""
    problem, key = p3o.make(name), jax.random.key(0)
    learner = make_learner("p3o", "paper", problem, {})
    network = compiled(initial_state)(problem, learner, key).params["network"]
    weights = sum(leaf.size for leaf in jax.tree.leaves(network) if leaf.ndim == 2)
    steps = learner.history_particles * problem.horizon
    passes = 1 + 3 * learner.paths_per_history  # the sweep's, and a forward and two backward for each path
    inputs, kernel = jax.random.normal(key, (1600, 256)), jax.random.normal(key, (256, 256))

    def layers(problem: p3o.POMDP, inputs: jax.Array, kernel: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, 50, lambda _, values: values @ kernel, inputs)

    seconds = median_seconds(lambda: compiled(layers)(problem, inputs, kernel / 16))
    return {"seconds": seconds * passes * steps * weights / (50 * len(inputs) * kernel.size)}


def memory_growth() -> dict:
    """Peak memory after 300 iterations, over that after 30."""
    use_compilation_cache()
    problem = p3o.make("light-dark")
    learner = make_learner("p3o-plus", "laptop", problem, {"iterations": 300, "max_growth": 0})
    peaks = [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss for _ in training(problem, learner, seed=0)]
    return {"ratio": peaks[-1] / peaks[29]}


def sweep_overhead(name: str, histories: int, particles: int) -> dict:
    """Nanoseconds for each belief particle and step: Algorithm 2, and only drawing its random numbers."""
    problem = p3o.make(name)
    policy, key = Policy(problem, "moments"), new_key(0, problem)
    params = jax.jit(policy.init)(key)

    def whole(problem: p3o.POMDP, key: Key, params: Params) -> object:
        return sweep(key, Target(problem, policy, params, eta=0.2), histories, particles)

    def draws(problem: p3o.POMDP, key: Key, params: Params) -> object:
        def step(_: object, key: Key) -> tuple[object, None]:  # motion noise, and a uniform to resample
            keys = jax.random.split(key, (histories, particles))
            noise = jax.vmap(jax.vmap(lambda key: jax.random.normal(key, problem.shapes.state.shape)))(keys)
            return jax.lax.optimization_barrier((noise, jax.random.uniform(key, keys.shape))), None

        return jax.lax.scan(step, step(None, key)[0], jax.random.split(key, problem.horizon))[0]

    def cost(function: Callable) -> float:
        seconds = median_seconds(lambda: compiled(function)(problem, key, params), repeats=15)
        return 1e9 * seconds / (histories * particles * problem.horizon)

    return {"sweep": cost(whole), "draws": cost(draws)}


def act_cost(name: str) -> dict:
    """Milliseconds for one `act` of the default agent, from a NumPy observation to a NumPy action.

    The agent is untrained, which costs the same.
    """
    problem = p3o.make(name)
    learner, key = make_learner("p3o-plus", "laptop", problem, {}), jax.random.key(0)
    agent = learner.agent(problem, compiled(initial_state)(problem, learner, key).params)
    start, observation = agent.reset(key), np.asarray(problem.observe(key, problem.initial(key)))

    def episode() -> None:
        memory = start
        for _ in range(problem.horizon):
            memory, action = agent.act(memory, observation)
            np.asarray(action)

    return {"milliseconds": 1e3 * median_seconds(episode, repeats=25) / problem.horizon}


def median_seconds(function: Callable[[], object], repeats: int = 5) -> float:
    jax.block_until_ready(function())
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - started)
    return sorted(times)[repeats // 2]
