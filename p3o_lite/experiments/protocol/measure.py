"""Doing one run, in this process."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import jax
import jax.numpy as jnp

from p3o_lite.agent import Agent, Memory, PolicyAgent
from p3o_lite.agent.base import Flag
from p3o_lite.backend import new_key
from p3o_lite.baselines.controllers import certainty_equivalent
from p3o_lite.baselines.experts import EXPERTS
from p3o_lite.baselines.open_loop import OpenLoop, best_plan
from p3o_lite.errors import BeliefWarning, LearningWarning
from p3o_lite.evaluation.naive import best_naive
from p3o_lite.evaluation.scoring import Score, Scorer, prepared
from p3o_lite.experiments.protocol import Job, Outcome, Row, variance
from p3o_lite.experiments.protocol.trajectories import summarise, trajectories_of
from p3o_lite.pomdp import POMDP, Action, Observation
from p3o_lite.problems import make
from p3o_lite.runs import config, folder
from p3o_lite.training.algorithms import METHODS, build
from p3o_lite.training.drivers import plain_driver
from p3o_lite.training.loop import CURVE_EPISODES, CURVE_SEED, train

SCORING_SEED = 1000  # plus the run's: episodes that neither training nor its curve has seen


class Sampling(PolicyAgent):
    """A history policy that draws its actions, as in training, and does not take the most likely one."""

    def step(
        self, memory: Memory, observation: Observation, usable: Flag, legal: object
    ) -> tuple[Memory, Action]:
        percept = self.policy.perceive(None, observation, memory.action, memory.time)
        carry, distribution = self.policy.decide(self.params, memory.carry, percept)
        action = self.policy.action(distribution.sample(jax.random.fold_in(memory.key, memory.time)))
        return memory._replace(time=memory.time + 1, action=action, carry=carry), action


def measure(job: Job) -> Outcome:
    problem, settings, seed = make(job.problem), job.settings, SCORING_SEED + job.seed
    if job.algorithm == "variance":
        return Outcome({}, {"variance": variance.against_eta(problem, job.seed, **settings)}, {})
    trained = job.algorithm in METHODS
    agent, (summary, tables, files) = (
        _train(problem, job) if trained else (_fix(problem, job), Outcome({}, {}, {}))
    )
    score = _score(problem, agent, settings["scoring_episodes"], seed)
    if "followed_episodes" in settings:
        tables["beliefs"] = summarise(
            trajectories_of(job.problem, agent, seed, settings["followed_episodes"])
        )
    if "sampled_episodes" in settings:
        assert isinstance(agent, PolicyAgent)
        sampled = _score(
            problem, Sampling(agent.policy, agent.params, agent.filter), settings["sampled_episodes"], seed
        )
        summary |= {"sampled_mean": sampled.mean, "draw_std": float(jnp.exp(agent.params["log_std"]).mean())}
    return Outcome(summary | {"return_mean": score.mean, "return_stderr": score.stderr}, tables, files)


def _score(problem: POMDP, agent: Agent, episodes: int, seed: int) -> Score:
    """`evaluate` with no progress bar, which would break into the sweep's own lines."""
    with prepared(problem, [agent], episodes) as model:
        return Scorer(model)(agent, episodes, seed)


def _fix(problem: POMDP, job: Job) -> Agent:
    if job.algorithm == "certainty-equivalent":
        return certainty_equivalent(make("light-dark"), job.settings["particles"]).replace(problem=problem)
    if job.algorithm == "expert":
        return EXPERTS[job.problem]()
    if job.algorithm == "naive":
        return best_naive(problem, job.seed)
    if job.algorithm == "open-loop":
        return best_plan(problem, new_key(job.seed, problem), job.settings["steps"])
    return OpenLoop(jnp.stack([problem.actions.zero()] * problem.horizon))


def _train(problem: POMDP, job: Job) -> tuple[Agent, Outcome]:
    """Its curve starts with the untrained agent, at 0 interactions."""
    options: Row = {"algorithm": job.algorithm, "profile": job.profile, "seed": job.seed}
    options |= job.chosen | {name: value for name, value in job.settings.items() if name == "curve_points"}
    with TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        run = train(problem, out=scratch if job.kept else None, progress=False, **options)
        files = {name: Path(scratch, name).read_bytes() for name in (config.FILE, folder.WEIGHTS) if job.kept}
    warned = " ".join(
        str(warning.message) for warning in caught if warning.category in (BeliefWarning, LearningWarning)
    )
    algorithm = build(problem, job.algorithm, profile=job.profile, **run.config["settings"])
    untrained = algorithm.agent(plain_driver(algorithm).init(new_key(job.seed, problem)))
    score = _score(problem, untrained, CURVE_EPISODES, CURVE_SEED)
    start: Row = dict(iteration=0, interactions=0, transitions=0, seconds=0.0)
    curve: list = [
        start | dict(return_mean=score.mean, return_stderr=score.stderr),
        *run.curve.to_dict("records"),
    ]
    return run.agent, Outcome({"warning": warned}, {"curves": curve}, files)
