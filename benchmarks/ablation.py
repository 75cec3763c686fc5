"""`p3o-plus` with one idea taken out at a time, and in other units. Runs are short, and have no curve."""

from dataclasses import replace
from functools import cache

import jax.numpy as jnp

import p3o_lite as p3o
from benchmarks.harness import Row, complete
from benchmarks.probes import training
from p3o_lite.algorithms.plus import P3OPlus
from p3o_lite.compilation import use_compilation_cache
from p3o_lite.feynman_kac import Trace
from p3o_lite.nested import History
from p3o_lite.plus import tree
from p3o_lite.plus.critic import Critic
from p3o_lite.policies import Params, Percept
from p3o_lite.policies.policy import standardise
from p3o_lite.pomdp import Scalar, Time
from p3o_lite.profiles import make_learner

ITERATIONS, SEEDS = 200, 3
EPISODES = {"pendulum": 64, "triangulation": 512, "light-dark": 512, "tiger": 32768}


class SilentCritic(Critic):
    def guess(self, params: Params, history: History, t: Time) -> tuple[Percept, Scalar]:
        return super().guess(params, history, t)[0], jnp.zeros(())


class LonelyCritic(Critic):
    def _view(self, params: Params, summary: Percept) -> Percept:
        return standardise(params, summary)


class NoCritic(P3OPlus):
    def make_critic(self, problem: p3o.POMDP) -> Critic:
        return SilentCritic(problem, self.width)


class NoCrowd(P3OPlus):
    def make_critic(self, problem: p3o.POMDP) -> Critic:
        return LonelyCritic(problem, self.width)


class NoBaseline(P3OPlus):
    def credit(self, trace: Trace, patience: Scalar) -> tree.Edges:
        return tree.smoothing_weights(trace, patience)


VARIANTS = {
    "everything": (P3OPlus, {}),
    "no critic": (NoCritic, {"patience": 1.0}),
    "critic without the crowd": (NoCrowd, {}),
    "no baseline": (NoBaseline, {}),
    "never optimistic": (P3OPlus, {"optimism": P3OPlus().final_optimism}),
    "always optimistic": (P3OPlus, {"final_optimism": P3OPlus().optimism}),
    "full patience": (P3OPlus, {"patience": 1.0}),
    "no clipping": (P3OPlus, {"clip": 1e9}),
    "no entropy": (P3OPlus, {"entropy": 0.0}),
    "no growth": (P3OPlus, {"max_growth": 0}),
}
UNITS = {"rewards × 1000": (1000, 0, 1), "rewards + 1000": (1, 1000, 1), "states × 100": (1, 0, 100)}


@cache
def in_other_units(problem: p3o.POMDP, times: float, plus: float, metres: float) -> p3o.POMDP:
    """The same problem with every reward times `times` plus `plus`, and every state times `metres`."""
    return replace(
        problem,
        initial=lambda key: metres * problem.initial(key),
        transition=lambda key, state, action: metres * problem.transition(key, state / metres, action),
        observe=lambda key, state: problem.observe(key, state / metres),
        observation_log_prob=lambda z, state: problem.observation_log_prob(z, state / metres),
        reward=lambda state, action, t: times * problem.reward(state / metres, action, t) + plus,
        transition_log_prob=None,
        features=lambda state: metres * problem.features(state / metres),
    )


def measure(variant: str, problem: str, seed: int) -> Row:
    """The true return, in the original problem's units. Only on light-dark may the filters grow."""
    use_compilation_cache()
    times, plus, metres = UNITS.get(variant, (1, 0, 1))
    model = in_other_units(p3o.make(problem), times, plus, metres) if variant in UNITS else p3o.make(problem)
    kind, changes = VARIANTS.get(variant, VARIANTS["everything"])
    changes = {"iterations": ITERATIONS, "max_growth": 2 * (problem == "light-dark")} | changes
    learner = kind(**make_learner("p3o-plus", "laptop", model, changes).settings())
    *_, params = training(model, learner, seed)
    score = p3o.evaluate(model, learner.agent(model, params), EPISODES[problem], 1000 + seed)
    return {"mean": (score.mean - plus * model.horizon) / times, "stderr": score.stderr / times}


def main(workers: int) -> None:
    cases = [(variant, name) for name in ("pendulum", "triangulation") for variant in VARIANTS]
    cases = [case for case in cases if case[0] not in ("no growth", "no entropy")]
    cases += [(variant, "light-dark") for variant in ("everything", "no growth", "never optimistic")]
    cases += [("everything", "tiger"), ("no entropy", "tiger")]
    cases += [(variant, "triangulation") for variant in UNITS]
    jobs = [{"variant": v, "problem": name, "seed": seed} for seed in range(SEEDS) for v, name in cases]
    table = complete("ablation", jobs, measure, workers)
    print(table.pivot_table("mean", "variant", "problem", aggfunc="median").round(2))
