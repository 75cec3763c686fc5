"""Opening what earlier versions stored. Nothing else in the package knows of an older format.

Format 1 differs from format 2 in these ways:

- A run may lack settings that came later. It did what `ADDED_SETTINGS` says.
- `model` held only the digests of the traced functions, also for a `.pomdp` file. Its reward was not yet
  averaged over the next state. The path of a model's file was absolute, which needs no upgrade.
- An algorithm or a policy of the user's had a name that it was registered under.
- The scales by time step were called `crowd`, and the critic's scale `unit`.
- Adam's state was called `moments`, and no state counted its iterations.
- The weights of `p3o-plus` lay under `policy/`, beside the number of times that its filters had grown.
- `p3o-plus` trained in rounds of `round_length`, and most of its checkpoints held two candidates.
"""

import json
import re
from typing import Any

import jax.numpy as jnp
import numpy as np

from p3o_lite.policies import POLICY_NAMES
from p3o_lite.pomdp import POMDP, Action, Scalar, State
from p3o_lite.problems.textbook import Textbook, textbook_pomdp

Arrays = dict[str, np.ndarray]

_SEARCH = dict(
    attention="weighted", history_inputs="all", history_network="tables", by_step=False, filter="bootstrap"
)
ADDED_SETTINGS: dict[str, dict[str, Any]] = {
    "p3o": _SEARCH | dict(batching="auto", belief_threshold=1.0, paths_per_history=1),
    "p3o-plus": _SEARCH | dict(early_stopping=False, critic_speed=3.0),
    "reinforce": _SEARCH,
    "slac": dict(belief_threshold=1.0, critic_states="filtered"),
    "dvrl": dict(belief_threshold=1.0),
    "dualsmc": dict(belief_threshold=1.0, critic_states="filtered"),
}
REMOVED_SETTINGS = {"round_length", "imitation"}  # of `p3o-plus`, in any format


def upgraded_config(config: dict[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in config["settings"].items() if name not in REMOVED_SETTINGS}
    if config["format_version"] > 1:
        return config | {"settings": kept}
    digests = dict(config["model"])
    settings, parts = ADDED_SETTINGS.get(config["algorithm"], {}) | kept, []
    if config["algorithm"] not in ADDED_SETTINGS:
        config, parts = config | {"algorithm": "own"}, ["algorithm"]
    elif settings.get("policy", "moments") not in POLICY_NAMES:
        settings, parts = {name: value for name, value in settings.items() if name != "policy"}, ["policy"]
    return config | {
        "model": {"actions": digests.pop("actions", None), "digests": digests} if digests else {},
        "settings": settings,
        "parts": parts,
    }


def as_recorded(problem: POMDP, config: dict[str, Any]) -> POMDP:
    """The problem in the form of which this run took its digests."""
    if config["format_version"] > 1 or not isinstance(problem, Textbook) or problem.tables is None:
        return problem
    tables = problem.tables

    def reward(state: State, action: Action, next_state: State) -> Scalar:
        indices = zip((action, state, next_state), tables.rewards.shape, strict=True)
        return jnp.asarray(tables.rewards)[tuple(index if size > 1 else 0 for index, size in indices)]

    model = problem.model._replace(reward=reward)
    return textbook_pomdp(horizon=problem.horizon, discount=tables.discount, **model._asdict())


def upgraded_weights(arrays: Arrays, settings: dict[str, Any]) -> Arrays:
    if "format_version" in arrays:
        return arrays
    arrays = _under("policy/", _renamed(arrays))
    return arrays | ({"particles": _acting_particles(arrays, settings)} if "growth" in arrays else {})


def upgraded_checkpoint(arrays: Arrays, wanted: dict[str, Any], settings: dict[str, Any]) -> Arrays:
    """`wanted` has today's names and shapes."""
    if "format_version" in arrays:
        return arrays
    arrays, last_row = _renamed(arrays), json.loads(arrays["curve"].item())[-1]
    if "acting_particles" in wanted:
        arrays = _one_run(arrays, last_row, settings)
    for name in wanted.keys() - arrays.keys():
        if name.endswith("iteration"):
            arrays[name] = np.array(last_row["iteration"])
        elif (old := re.sub(r"optimizer/(\d+/)*", "moments/", name)) in arrays:
            arrays[name] = arrays[old]
    return arrays


def _renamed(arrays: Arrays) -> Arrays:
    return {
        re.sub(r"\bunit$", "scale", name.replace("crowd/", "by_step/")): array
        for name, array in arrays.items()
    }


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return arrays | {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


def _acting_particles(old: Arrays, settings: dict[str, Any]) -> np.ndarray:
    factor = 2 ** old["growth"]
    acting = settings["acting_particles"] * max(factor, 4 ** old.get("acting_growth", 0))
    return np.maximum(acting, settings["belief_particles"] * factor**2)


def _one_run(old: Arrays, last_row: dict[str, float], settings: dict[str, Any]) -> Arrays:
    """Of the candidates of `p3o-plus`, the one that was the run's agent goes on."""
    end = (
        last_row["iteration"] if settings["early_stopping"] and old["stalls"] >= 2 else settings["iterations"]
    )
    if "stalls" in old:
        bias = "network/output/bias"
        is_best = np.array_equal(old[f"params/policy/{bias}"], old[f"best/networks/actor/params/{bias}"])
        old = _under("networks/", _under("best/" if is_best else "current/", old))
    first_layer = "actor/params/network/hidden_0/kernel"
    if settings["by_step"] and first_layer in old and not old["by_step"]:
        # The inputs by time step were still 0, so their weights are untrained.
        size = len(old["actor/params/inputs/scale"])
        old[first_layer][size : 2 * size] = 0
    level = last_row["return_mean"]
    progress = {"end": end, "level": level, "best": -np.inf, "floor": old.get("floor", level)}
    networks = old | {f"progress/{name}": np.array(value) for name, value in progress.items()}
    sizes = {"growth": old["growth"], "acting_particles": _acting_particles(old, settings)}
    return {f"networks/{name}": array for name, array in networks.items()} | sizes
