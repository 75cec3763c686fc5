"""The training loop that every algorithm shares: step, check, score, save."""

import sys
import time
import warnings
from contextlib import nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from tqdm import tqdm

from p3o_lite.agent import Agent
from p3o_lite.algorithms import DEFAULT_ALGORITHM, make_learner
from p3o_lite.baselines.naive import best_naive, no_better_than
from p3o_lite.checks import needs_float64, require_sound_episodes, require_traceable
from p3o_lite.checks.memory import require_memory
from p3o_lite.compilation import compiled
from p3o_lite.errors import BeliefWarning, LearningWarning, NumericalError, UsageError, require_count
from p3o_lite.evaluation import BATCH, Score, evaluate
from p3o_lite.keys import new_key
from p3o_lite.learner import Learner, initial_state, training_step
from p3o_lite.pomdp import POMDP, Key
from p3o_lite.problems import BUILT_IN, as_problem, name_of
from p3o_lite.programs import Program
from p3o_lite.revisions import as_it_is_now
from p3o_lite.runs import folder as folders
from p3o_lite.runs.config import Config, describe
from p3o_lite.runs.folder import Checkpoint

CURVE_ROWS = 20
CURVE_EPISODES = 128
CURVE_SEED = 2**31  # the same episodes for every row, and not those of `evaluate`'s usual seeds


@dataclass(frozen=True)
class Run:
    """What `train` returns.

    Attributes:
        agent: What was learned.
        curve: The learning curve, with the columns of `curve.csv`.
        config: Every setting, as in `config.json`.
    """

    agent: Agent
    curve: pd.DataFrame
    config: Config


def train(
    problem: POMDP | str | PathLike,
    *,
    horizon: int | None = None,
    algorithm: str = DEFAULT_ALGORITHM,
    profile: str = "laptop",
    seed: int = 0,
    out: str | PathLike | None = None,
    resume: bool = False,
    float64: bool = False,
    progress: bool = True,
    curve_points: int = CURVE_ROWS,
    **settings: Any,
) -> Run:
    """Learn an agent for a problem. A problem of your own first goes through the quick part of `check`.

    It warns if the agent ends no better than a constant or a random action, except in a smoke run.

    Args:
        problem: A `POMDP`, or a name for `make`.
        horizon: T, for a problem that is named. See `make`.
        algorithm: The name of a learning algorithm.
        profile: "smoke" (seconds), "laptop" (minutes) or "paper" (the published sizes).
        seed: The same seed gives the same run, on one kind of CPU and with one version of JAX.
        out: A folder to save the run in as it goes. By default nothing is saved.
        resume: Continue the run in `out` from its last checkpoint.
        float64: Train in double precision.
        progress: Show a progress bar on standard error.
        curve_points: How many times to score the agent for the learning curve.
        **settings: Any of the algorithm's settings, in place of the profile's: `policy`, `iterations`,
            `history_particles`, `belief_particles`, `eta`, `learning_rate`, and so on.

    Returns:
        A `Run`: the agent, its learning curve, and every setting.

    Raises:
        UsageError: A setting or the model is at fault, the sizes do not fit in memory, or `out` is taken
            or cannot be written.
        NumericalError: A NaN or an infinity appeared. The last good checkpoint is kept.

    Example:
        >>> run = p3o.train("tiger", algorithm="p3o", profile="smoke", iterations=3, progress=False)
        >>> run.curve["iteration"].tolist()
        [1, 2, 3]
    """
    started = time.perf_counter()
    if resume and out is None:
        raise UsageError("resume needs the folder of the run, in out.")
    require_count("curve_points", curve_points)
    problem = as_problem(problem, horizon)
    chosen = {name: value for name, value in settings.items() if value is not None}
    learner = make_learner(algorithm, profile, problem, chosen)
    folder = None if out is None else Path(out).expanduser()
    if folder and resume and (older := folders.older_settings(folder, algorithm, profile, learner)):
        learner = learner.from_settings(older | chosen)
    float64 = bool(float64 or jax.config.read("jax_enable_x64"))
    with jax.enable_x64(float64), as_it_is_now(problem):
        if name_of(problem) not in BUILT_IN:
            require_traceable(problem)
        key = new_key(seed, problem)
        config = describe(problem, algorithm, profile, seed, float64, learner)
        if folder is not None:
            folders.require_usable(folder, config, resume)
        checkpoint = Checkpoint(_checked_start(problem, learner, key), [])
        with nullcontext() if folder is None else folders.opened(folder, config, resume):
            if folder is not None and resume:
                checkpoint = folders.restore(folder, learner, checkpoint.state)
            (state, rows), warning = _loop(
                problem, learner, key, checkpoint, folder, progress, started, curve_points
            )
            curve = pd.DataFrame(rows)
            if folder is not None:
                folders.save(folder, Checkpoint(state, rows))  # a kill may have come between its three files
                title = f"{algorithm} on {Path(config['problem'] or 'your problem').name}"
                folders.draw_curve(folder, curve, title)
        unlearned = None if profile == "smoke" else _unlearned(problem, learner, key, Checkpoint(state, rows))
    if warning:
        warnings.warn(warning, BeliefWarning, stacklevel=2)
    if unlearned:
        warnings.warn(unlearned, LearningWarning, stacklevel=2)
    if float64 and needs_float64(problem):
        return Run(replace(learner.agent(problem, jax.device_get(state.params)), float64=True), curve, config)  # type: ignore[type-var]
    params = jax.tree.map(jnp.asarray, jax.device_get(state.params))  # in the caller's precision
    return Run(learner.agent(problem, params), curve, config)


def _checked_start(problem: POMDP, learner: Learner, key: Key) -> Any:
    """The state before training, if the sizes fit in memory and the model's values are sound."""

    def trace_step(problem: POMDP, learner: Learner) -> Program:  # the first real step reuses this trace
        shapes = compiled(initial_state).eval_shape(problem, learner, key)
        return compiled(training_step, learner.heavy).trace(problem, learner, shapes, key, 0).jaxpr

    def trace_scoring(problem: POMDP, learner: Learner) -> Program:
        agent = learner.agent(problem, state.params)
        act = jax.vmap(lambda key, observation: agent.act(agent.reset(key), observation))
        batch = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((BATCH, *x.shape), x.dtype), (key, problem.shapes.observation)
        )
        return jax.make_jaxpr(act)(*batch)

    require_memory(problem, learner, trace_step)
    state = compiled(initial_state)(problem, learner, key)
    require_memory(problem, learner, trace_scoring)
    if name_of(problem) not in BUILT_IN:
        require_sound_episodes(problem, learner.settings()["belief_particles"])
    return state


def _loop(
    problem: POMDP,
    learner: Learner,
    key: Key,
    checkpoint: Checkpoint,
    folder: Path | None,
    progress: bool,
    started: float,
    points: int,
) -> tuple[Checkpoint, str | None]:
    """The last checkpoint, and the last iteration's warning."""
    (state, rows), warning = checkpoint, None
    last = rows[-1] if rows else {"iteration": 0, "seconds": 0.0, "interactions": 0, "transitions": 0}
    spent = np.array([last["interactions"], last["transitions"]], np.int64)
    started -= last["seconds"]
    iteration, span, scored = int(last["iteration"]), learner.usual_iterations(), None
    finished = iteration >= learner.iterations or learner.has_finished(state)
    with _progress_bar(iteration, span if span == learner.iterations else None, progress) as bar:
        while not finished:
            iteration += 1
            try:
                state, (diagnostics, cost, warning) = learner.iterate(problem, state, key, iteration - 1)
            except NumericalError as error:
                kept = f" The last good checkpoint stays in {folder}." if folder and rows else ""
                raise NumericalError(f"Training stopped at iteration {iteration}. {error}{kept}") from None
            spent += cost
            finished = iteration == learner.iterations or learner.has_finished(state)
            if finished or iteration * points // span > (iteration - 1) * points // span:
                seconds = time.perf_counter() - started
                if (
                    weights := [np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(state.params)]
                ) != scored:
                    agent, scored = learner.agent(problem, state.params), weights
                    score = evaluate(problem, agent, CURVE_EPISODES, CURVE_SEED)
                row = {
                    "iteration": iteration,
                    "interactions": int(spent[0]),
                    "seconds": seconds,
                    "return_mean": score.mean,
                    "return_stderr": score.stderr,
                    "transitions": int(spent[1]),
                    "misses": score.misses,
                } | {name: float(value) for name, value in diagnostics.items()}
                rows = [*rows, row]
                started = time.perf_counter() - seconds  # the clock stands still while scoring
                if folder is not None:
                    folders.save(folder, Checkpoint(state, rows))
                shown = {"return": f"{score.mean:.2f}"} | (
                    {"ESS": f"{row['ess']:.0f}"} if "ess" in row else {}
                )
                bar.set_postfix(shown, refresh=False)
            bar.update()
    return Checkpoint(state, rows), warning


def _unlearned(problem: POMDP, learner: Learner, key: Key, checkpoint: Checkpoint) -> str | None:
    """A warning for an agent that is no better than a naive one. The curve's few episodes may not tell."""
    last, naive = checkpoint.rows[-1], best_naive(problem, key)
    if not no_better_than(*naive, Score(last["return_mean"], last["return_stderr"])):
        return None
    agent = learner.agent(problem, checkpoint.state.params)
    return no_better_than(*naive, evaluate(problem, agent, seed=CURVE_SEED))


def _progress_bar(done: int, total: int | None, shown: bool) -> tqdm:
    """With no `total`, the run ends when it stops improving."""
    known = "{percentage:3.0f}%|{bar:24}| {n}/{total}, {remaining} left{postfix}"
    return tqdm(
        initial=done,
        total=total,
        disable=not shown,
        mininterval=0.2 if sys.stderr.isatty() else 5,
        bar_format=known if total else "{n} iterations in {elapsed}, until it stops improving{postfix}",
    )
