"""The default against sb3-contrib's RecurrentPPO, after a small search of its settings. It needs PyTorch."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import gymnasium
import numpy as np

import p3o_lite as p3o
from benchmarks.harness import Figure, call

ENVIRONMENTS, EPISODES = 8, 64
SECONDS = 30
_SMALL = dict(policy_kwargs=dict(lstm_hidden_size=64), batch_size=256, n_epochs=4)
TRIALS: dict[str, dict] = {
    "its defaults": {},
    "small": _SMALL | dict(learning_rate=1e-3),
    "small and quick": _SMALL | dict(learning_rate=3e-3),
    "small, quick and short": _SMALL | dict(learning_rate=3e-3, n_steps=32, gamma=0.95),
}


def returns_after(name: str, trial: str, seed: int, budgets: list[float], launched: float) -> dict:
    """Its mean return at each budget, in seconds from the launch of this process. Scoring is not timed.

    Like our policies it sees the time, and its inputs and rewards are normalised.
    """
    from sb3_contrib import RecurrentPPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

    problem = p3o.make(name)

    def environment() -> gymnasium.Env:
        limited = gymnasium.wrappers.TimeLimit(p3o.to_gymnasium(problem), problem.horizon)
        return gymnasium.wrappers.TimeAwareObservation(limited)

    training = VecNormalize(DummyVecEnv([environment] * ENVIRONMENTS))
    scoring = VecNormalize(VecMonitor(DummyVecEnv([environment] * ENVIRONMENTS)), training=False)
    scoring.obs_rms = training.obs_rms
    model, returns = RecurrentPPO("MlpLstmPolicy", training, seed=seed, device="cpu", **TRIALS[trial]), []
    for budget in budgets:
        while (seconds := time.time() - launched) < budget:
            model.learn(model.n_steps * ENVIRONMENTS, reset_num_timesteps=False)
        scoring.seed(1000 + ENVIRONMENTS * seed)
        returns.append(
            float(np.mean(evaluate_policy(model, scoring, EPISODES, return_episode_rewards=True)[0]))
        )
        launched = time.time() - seconds
    return {"returns": returns, "steps": model.num_timesteps}


def ours_after(name: str, seconds: float) -> float:
    """The return of the agent that `p3o train` has stored when it is stopped after so many seconds."""
    with TemporaryDirectory() as folder:
        run, cold = (
            Path(folder, "run"),
            os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))},
        )
        with suppress(subprocess.TimeoutExpired):
            command = [sys.executable, "-m", "p3o_lite", "train", name, "--out", run]
            subprocess.run(command, env=cold, timeout=seconds, check=True, stdout=subprocess.DEVNULL)
        return p3o.evaluate(name, p3o.load(run), 256).mean if (run / "weights.npz").exists() else np.nan


def contest() -> Iterator[Figure]:
    """Both start cold. RecurrentPPO's best trial gets a new seed, and four times as long."""
    for name in ("pendulum", "light-dark"):
        tried = {trial: call(returns_after, name, trial, 100, [SECONDS], time.time()) for trial in TRIALS}
        yield from ((f"{name}: trial, {trial}", row["returns"][0]) for trial, row in tried.items())
        best = max(tried, key=lambda trial: tried[trial]["returns"])
        yield f"{name}: p3o-plus after {SECONDS} s", ours_after(name, SECONDS)
        ppo = call(returns_after, name, best, 0, budgets := [SECONDS, 4 * SECONDS], time.time())
        for budget, value in zip(budgets, ppo["returns"], strict=True):
            yield f"{name}: RecurrentPPO after {budget} s", value
        yield f"{name}: RecurrentPPO's steps in all", ppo["steps"]
