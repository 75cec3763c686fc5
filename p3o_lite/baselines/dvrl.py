"""DVRL (Igl et al. 2018), as the P3O paper simplifies it: the policy and the critics see the belief."""

from jaxtyping import Array, Float

from p3o_lite.baselines.networks import Flattened, SoftPolicy
from p3o_lite.baselines.sac import SoftActorCritic
from p3o_lite.policies import Percept
from p3o_lite.policies.networks import Network
from p3o_lite.pomdp import POMDP, Key


class ParticlesAndWeights(Flattened):
    def beside_particles(self, percept: Percept) -> Float[Array, " belief"]:
        assert percept.weights is not None
        return percept.weights


class DVRL(SoftActorCritic):
    def make_policy(self, problem: POMDP) -> SoftPolicy:
        return SoftPolicy(problem, "belief", body=ParticlesAndWeights(2 * problem.actions.size, self.width))

    def critic_network(self) -> Network:
        return ParticlesAndWeights(1, self.width)

    def critic_view(self, key: Key, belief: Percept) -> Percept:
        """The whole belief, so a critic can learn that a narrow one is worth more."""
        return belief
