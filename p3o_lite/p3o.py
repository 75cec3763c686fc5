"""Algorithm 1, as published: sample paths from Ψ_T, and make the policy more likely to take their actions.

Details that the paper's listing leaves out:

- The sweep's paths are weighted, so they are resampled before they are averaged.
- One sweep pays for several gradient steps: one pass over its paths, in minibatches.
- The potential includes a slew penalty on the change from one action to the next.
- The gradient is that of log p(O_{1:T}). Adam does not notice the missing factor 1/η.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from p3o_lite.agent import PolicyAgent
from p3o_lite.coalescence import coalesced_gradient
from p3o_lite.errors import UsageError
from p3o_lite.feynman_kac import take
from p3o_lite.gradient import fisher_gradient
from p3o_lite.learner import Iteration, Report, static, traced
from p3o_lite.nested import Target, sweep, without_belief
from p3o_lite.policies import Params, Policy
from p3o_lite.policies.belief import ATTENTIONS
from p3o_lite.policies.history import HISTORY_INPUTS, HISTORY_NETWORKS
from p3o_lite.policy_search import PolicySearch, SearchState, with_input_units
from p3o_lite.pomdp import POMDP, Key
from p3o_lite.resampling import RESAMPLERS, Resampler
from p3o_lite.smoothing import SMOOTHERS, Lineages, draw_lineages, share_rewired


class P3O(PolicySearch):
    eta: float = traced(0.2)
    slew: float = traced(0.0, or_zero=True)
    belief_resampling: str = static("multinomial", RESAMPLERS)
    belief_threshold: float = static(1.0, or_zero=True)  # see `belief.resample`
    smoother: str = static("tracing", SMOOTHERS)
    paths_per_history: int = static(1)  # a sweep gives this many times N paths
    batch_size: int = static(256)
    batching: str = static("auto", ("auto", "steps"))  # of whole paths, unless this or the policy says steps
    attention: str = static("weighted", ATTENTIONS)
    history_inputs: str = static("all", HISTORY_INPUTS)
    history_network: str = static("tables", HISTORY_NETWORKS)

    def step(
        self, problem: POMDP, state: SearchState, key: Key, iteration: Iteration
    ) -> tuple[SearchState, Report]:
        sweep_key, path_key, batch_key = jax.random.split(key, 3)
        policy = self.make_policy(problem)
        target = Target(problem, policy, state.params, self.eta, self.slew)

        # Sample paths from Ψ_T.
        trace = sweep(
            sweep_key,
            target,
            self.history_particles,
            self.belief_particles,
            belief_resampler=self.belief_resampler,
            belief_threshold=self.belief_threshold,
            keep_beliefs=self.smoother != "tracing",
        )
        lineages = draw_lineages(path_key, target, trace, self.smoother, self.paths_per_history)

        # Ascend the score of their actions, by Fisher's identity.
        def update(state: SearchState, nodes: Int[Array, "paths time"]) -> tuple[SearchState, None]:
            paths = take(numbered, nodes)
            if self.smoother == "tracing" and self.heavy:
                gradient = coalesced_gradient(policy, state.params, paths, nodes[:, -1])
            else:
                gradient = fisher_gradient(policy, state.params, paths)
            return self.ascend(state, gradient, iteration), None

        numbered = jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2), without_belief(trace.nodes))
        if policy.network.starts_blind:
            state = with_input_units(state, trace.nodes.percept, iteration)
        state, _ = jax.lax.scan(update, state, self.minibatches(batch_key, policy, lineages))

        diagnostics = {"ess": trace.ess[1:].mean(), "objective": trace.log_normaliser / self.eta}
        if self.smoother != "tracing":
            diagnostics["rewired"] = share_rewired(trace, lineages)
        return state, Report(diagnostics, trace.nodes.fault.min(axis=1))

    def minibatches(self, key: Key, policy: Policy, lineages: Lineages) -> Int[Array, "batches paths time"]:
        """The shuffled paths. Node n of time t has the number t N + n."""
        paths = lineages.T + self.history_particles * jnp.arange(len(lineages))
        if policy.design.stepwise or self.batching == "steps":  # each step stands as a path of its own
            paths = jnp.stack([paths[:, :-1], paths[:, 1:]], axis=-1).reshape(-1, 2)
        batches = max(len(paths) // self.batch_size, 1)
        order = jax.random.permutation(key, len(paths))[: len(paths) - len(paths) % batches]
        return paths[order.reshape(batches, -1)]

    @property
    def heavy(self) -> bool:
        return self.width >= 128 or self.policy == "belief"

    @property
    def belief_resampler(self) -> Resampler:
        return RESAMPLERS[self.belief_resampling]

    def make_policy(self, problem: POMDP) -> Policy:
        variants = self.attention, self.history_inputs, self.history_network
        return Policy(problem, self.policy, self.width, self.depth, *variants)

    def agent(self, problem: POMDP, params: Params) -> PolicyAgent:
        return super().agent(problem, params).replace(threshold=self.belief_threshold)

    def require_suitable(self, problem: POMDP) -> None:
        if self.belief_threshold > 1:
            raise UsageError(f"belief_threshold must lie between 0 and 1, not {self.belief_threshold}.")
        if self.batching == "steps" and self.make_policy(problem).recurrent:
            raise UsageError("A recurrent policy learns from whole paths, so batching cannot be 'steps'.")
        if self.smoother == "tracing":
            return
        if problem.transition_log_prob is None:
            raise UsageError("Backward sampling needs the problem's transition_log_prob.")
        if self.belief_resampling != "multinomial" or self.belief_threshold < 1:
            raise UsageError(
                "Backward sampling is only valid with belief_resampling='multinomial' and belief_threshold=1."
            )
