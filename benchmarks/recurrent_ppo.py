"""sb3-contrib's RecurrentPPO, with its default network and rates, for a given time. It needs PyTorch."""

import time

import gymnasium
import numpy as np

import p3o_lite as p3o

ENVIRONMENTS, EPISODES = 8, 64


def returns_after(name: str, budgets: list[float], launched: float) -> dict:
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
    model, returns = RecurrentPPO("MlpLstmPolicy", training, seed=0, device="cpu"), []
    for budget in budgets:
        while (seconds := time.time() - launched) < budget:
            model.learn(model.n_steps * ENVIRONMENTS, reset_num_timesteps=False)
        scoring.seed(1000)
        returns.append(
            float(np.mean(evaluate_policy(model, scoring, EPISODES, return_episode_rewards=True)[0]))
        )
        launched = time.time() - seconds
    return {"returns": returns, "steps": model.num_timesteps}
