"""`config.json`: everything that defines a run."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from p3o_lite.algorithms.learner import Learner
from p3o_lite.errors import UsageError
from p3o_lite.pomdp import POMDP
from p3o_lite.problems import name_of

FORMAT_VERSION = 1
FILE = "config.json"

Config = dict[str, Any]


def describe(
    problem: POMDP, algorithm: str, profile: str, seed: int, float64: bool, learner: Learner
) -> Config:
    return {
        "format_version": FORMAT_VERSION,
        "problem": name_of(problem),
        "horizon": int(problem.horizon),
        "algorithm": algorithm,
        "profile": profile,
        "seed": int(seed),
        "float64": float64,
        "settings": learner.settings(),
        "versions": {name: version(name) for name in ("p3o-lite", "jax", "jaxlib", "flax", "optax", "numpy")},
    }


def read_config(folder: Path) -> Config:
    path = folder / FILE
    if not path.is_file():
        raise UsageError(f"{folder} holds no run: there is no {FILE} in it.")
    try:
        config = json.loads(path.read_bytes())
    except ValueError as error:
        raise UsageError(f"{path} is cut short or is not JSON ({error}).") from None
    found = config.get("format_version") if isinstance(config, dict) else None
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise UsageError(
            f"{folder} has format {found}; this p3o-lite reads up to {FORMAT_VERSION}. Upgrade it."
        )
    complete = found == FORMAT_VERSION and {"problem", "horizon", "algorithm", "settings"} <= config.keys()
    if not complete or not isinstance(config["settings"], dict):
        raise UsageError(f"{path} was not written by p3o-lite.")
    return config


def differences(saved: Config, asked: Config) -> list[str]:
    """In words, each way in which two runs would give different results."""

    def flat(config: Config) -> Config:
        names = ("problem", "horizon", "algorithm", "seed", "float64")
        return {name: config.get(name) for name in names} | config["settings"]

    old, new = flat(saved), flat(asked)
    return [
        f"{name} was {old[name]!r}, now {new[name]!r}"
        for name in old
        if new.get(name, old[name]) != old[name]
    ]
