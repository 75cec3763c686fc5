"""From a run's folder back to its agent."""

from os import PathLike
from pathlib import Path

import jax

from p3o_lite.agent import Agent
from p3o_lite.errors import UsageError, require_choice
from p3o_lite.pomdp import POMDP
from p3o_lite.problems import BUILT_IN, make
from p3o_lite.profiles import ALGORITHMS
from p3o_lite.runs.config import read_config
from p3o_lite.runs.files import fill, read_arrays
from p3o_lite.runs.folder import WEIGHTS


def load(folder: str | PathLike, problem: POMDP | None = None) -> Agent:
    """Open the agent that a run saved, in the current precision and on the default device.

    Reading the weights executes no code. If the run was trained on `file.py:name` and no `problem` is
    given, **that file is executed**. A problem that was built in code must be given.
    """
    folder = Path(folder).expanduser()
    config = read_config(folder)
    require_choice("algorithm", config["algorithm"], ALGORITHMS)
    learner = ALGORITHMS[config["algorithm"]].learner.from_settings(config["settings"])
    model = saved_problem(folder) if problem is None else problem
    template = jax.eval_shape(lambda: learner.init(model, jax.random.key(0)).params)
    return learner.agent(model, fill(template, read_arrays(folder / WEIGHTS), folder / WEIGHTS))


def saved_problem(folder: Path) -> POMDP:
    """The problem that a run names."""
    config = read_config(folder)
    name = config["problem"]
    if name is None:
        raise UsageError(f"{folder} was trained on a problem built in code. Use p3o.load(folder, problem).")
    return make(name, config["horizon"] if name in BUILT_IN else None)
