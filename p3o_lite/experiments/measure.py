"""Doing one run, in this process."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from flax import struct

from p3o_lite.agent import Agent
from p3o_lite.baselines.controllers import certainty_equivalent
from p3o_lite.errors import BeliefWarning
from p3o_lite.evaluation import evaluate
from p3o_lite.experiments import following, variance
from p3o_lite.experiments.job import Job, Outcome, Row
from p3o_lite.pomdp import POMDP, Action, Key, Observation
from p3o_lite.problems import make
from p3o_lite.runs import config, folder
from p3o_lite.training import train

SCORING_SEED = 1000  # plus the run's: episodes that neither training nor its curve has seen


class ZeroAgent(struct.PyTreeNode):
    """Does nothing: the floor under every method."""

    action: Action

    def reset(self, key: Key) -> tuple[()]:
        return ()

    def act(self, memory: tuple[()], observation: Observation) -> tuple[tuple[()], Action]:
        return memory, self.action


def measure(job: Job) -> Outcome:
    problem = make(job.problem)
    if job.algorithm == "variance":
        return Outcome({}, {"variance": variance.against_eta(problem, job.seed, **job.settings)}, {})
    agent, (summary, tables, files) = _agent_of(problem, job)
    score = evaluate(problem, agent, job.settings["scoring_episodes"], SCORING_SEED + job.seed)
    if job.followed:
        tables["beliefs"] = following.summarise(following.follow(job.problem, agent, SCORING_SEED + job.seed))
    return Outcome(summary | {"return_mean": score.mean, "return_stderr": score.stderr}, tables, files)


def _agent_of(problem: POMDP, job: Job) -> tuple[Agent, Outcome]:
    if job.algorithm == "zero":
        return ZeroAgent(problem.actions.zero()), Outcome({}, {}, {})
    if job.algorithm == "certainty-equivalent":
        return certainty_equivalent(problem, job.settings["particles"]), Outcome({}, {}, {})
    return _trained(problem, job)


def _trained(problem: POMDP, job: Job) -> tuple[Agent, Outcome]:
    with TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BeliefWarning)
        run = train(
            problem,
            algorithm=job.algorithm,
            profile=job.profile,
            seed=job.seed,
            out=scratch if job.kept else None,
            progress=False,
            **job.for_training,
        )
        files = {name: Path(scratch, name).read_bytes() for name in (config.FILE, folder.WEIGHTS) if job.kept}
    doubts = " ".join(str(warning.message) for warning in caught if warning.category is BeliefWarning)
    curve: list[Row] = run.curve.to_dict("records")  # type: ignore[assignment]
    return run.agent, Outcome({"warning": doubts}, {"curves": curve}, files)
