# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. The belief-space objective
#
# **You need** [chapter 1](01_acting_under_uncertainty.ipynb): beliefs, particle filters, and a little JAX.
# **It runs** in under a minute. Every symbol is also on the [notation page](../docs/notation.md).
#
# To learn is to prefer a better policy to a worse one. *How do we tell which of two policies is better?*
#
# The obvious way is to play some episodes with each and compare the mean returns. We try it on the tiger.
#
# ## The tiger as three tables
#
# In our model a reward depends on the state that we arrive in. But after an opening the tiger has been
# hidden anew, and its new side does not say whether we were mauled. The usual remedy is to *augment* the
# state with what we need to remember. It becomes a pair: the tiger's side, and the last event. That makes
# eight states, so $f$, $g$ and $R$ are small tables. An observation that does not follow a listen, such as
# $z_0$, is a coin toss.

# %%
import sys
from itertools import product

import numpy as np

sys.path.append("notebooks")  # so that `pictures` is found from the repository's root too
from pictures import objective as pictures

rng = np.random.default_rng(0)

LISTEN, OPEN_LEFT, OPEN_RIGHT = 0, 1, 2
STARTED, LISTENED, ESCAPED, MAULED = 0, 1, 2, 3
side, event = np.array(list(product(range(2), range(4)))).T  # of each state. Side 0 is left, 1 is right

p0 = np.where(event == STARTED, 0.5, 0.0)  # p0[s]
R = np.array([0.0, -1.0, 10.0, -100.0])[event]  # R[s]
accuracy = np.where(event == LISTENED, 0.85, 0.5)
g = np.array([np.where(side == z, accuracy, 1 - accuracy) for z in range(2)]).T  # g[s, z]
f = np.zeros((3, 8, 8))  # f[a, s, next s]
for s in range(8):
    f[LISTEN, s] = (side == side[s]) & (event == LISTENED)
    for door in range(2):
        f[OPEN_LEFT + door, s] = 0.5 * (event == (MAULED if door == side[s] else ESCAPED))

# %% [markdown]
# With tables, the filter of chapter 1 is two lines. To predict is `b @ f[a]`, and to condition is to
# multiply by a column of `g` and normalise. Both work on one belief, or on a row for each of many.
#
# We also need policies to compare. Ours look at the belief's *lean*, $P(\text{right}) - P(\text{left})$,
# which is 0.70 after one growl on the right, 0.94 after two and 0.99 after three. They give each action a
# score, and choose with probabilities in proportion to the scores' exponentials (a *softmax*). The two
# numbers in the scores are the policy's parameters $\phi$, and we write it $\pi_\phi$.


# %%
def condition(predicted, z):
    joint = predicted * g.T[z]
    return joint / joint.sum(axis=-1, keepdims=True)


def policy(b, phi):
    """The probabilities of listening, opening left and opening right."""
    lean = b @ (2 * side - 1)
    odds = np.exp(np.stack([phi[0] + 0 * lean, phi[1] * lean, -phi[1] * lean], axis=-1))
    return odds / odds.sum(axis=-1, keepdims=True)


careful = (82.0, 100.0)  # opens once the lean is past 0.82: a lead of two growls
timid = (96.5, 100.0)  # mostly waits for a lead of three

# %% [markdown]
# ## The obvious score
#
# Here are episodes as chapter 1 defined them, `count` at a time. The paper calls this the *state-space*
# process, because a true state drives it.


# %%
def draw(probabilities):
    """One index from each row of probabilities."""
    return (probabilities.cumsum(axis=1)[:, :-1] < rng.random((len(probabilities), 1))).sum(axis=1)


def state_space_rewards(phi, T, count):
    s = draw(np.tile(p0, (count, 1)))
    b, rewards = condition(p0, draw(g[s])), []
    for _ in range(T):
        a = draw(policy(b, phi))
        s = draw(f[a, s])
        b = condition(np.einsum("ns,nsr->nr", b, f[a]), draw(g[s]))  # b @ f[a] for each episode n
        rewards.append(R[s])
    return np.array(rewards).T


def contest(simulate):
    """Play 100 episodes with each policy and pick the winner. Do so 400 times."""
    first, second = (simulate(phi, 10, 40_000).sum(axis=1) for phi in (careful, timid))
    wrong = first.reshape(-1, 100).mean(axis=1) < second.reshape(-1, 100).mean(axis=1)
    print(f"mean of all episodes: careful {first.mean():.1f}, timid {second.mean():.1f}")
    print(f"contests won by timid: {wrong.mean():.0%}")
    return first


state_returns = contest(state_space_rewards)

# %% [markdown]
# In the long run `careful` is the better. Yet with a hundred episodes each, `timid` still wins more
# than a quarter of the contests. A learner that relied on such contests would often go backwards.
#
# The trouble is luck. Open a door when you are 97% sure, and you get +10 or −100 *for the same decision*.
# That part of the reward says nothing about the policy. Can we remove it without changing the mean?
#
# ## Proposition 1
#
# What we have been estimating is the *state-space objective*, the mean return:
#
# $$\mathcal{J}(\phi) = \mathbb{E}\Big[\sum_{t=1}^T R_t(s_t, a_{t-1})\Big].$$
#
# To save ink we write $h_t$ for the history $(z_{0:t}, a_{0:t-1})$, which the paper always spells out. The
# mean is over whole episodes, whose probability has one factor for each draw:
#
# $$p_\phi(s_{0:T}, h_T) = p(s_0) \, g(z_0 \mid s_0) \prod_{t=0}^{T-1}
# \pi_\phi(a_t \mid h_t) \, f(s_{t+1} \mid s_t, a_t) \, g(z_{t+1} \mid s_{t+1}).$$
#
# **Step 1. Average each reward over what the agent does not know.** A mean may be taken in two stages:
# first over $s_t$ with the history held fixed, and then over histories. The first stage is a mean under
# the belief, and we give it a name, the *expected reward*:
#
# $$\ell_t(h_t) = \sum_{s_t} p(s_t \mid h_t) \, R_t(s_t, a_{t-1}),
# \qquad \text{so that} \qquad \mathbb{E}[R_t] = \mathbb{E}[\ell_t(h_t)].$$
#
# The belief does not depend on $\phi$. With the history fixed, the factors $\pi_\phi$ are the same for
# every state, so they cancel in Bayes' rule. This is why a filter need not know the policy.
#
# **Step 2. Draw the history without the states.** The states have left the reward, so we need only the
# probability of the history. Build it up one draw at a time:
#
# $$p_\phi(h_T) = p(z_0) \prod_{t=0}^{T-1} \pi_\phi(a_t \mid h_t) \, p(z_{t+1} \mid h_t, a_t).$$
#
# The new factor is the chance that the agent itself gives to the next observation. We have met it as the
# denominator of Bayes' rule:
#
# $$p(z_{t+1} \mid h_t, a_t) = \sum_{s_{t+1}} g(z_{t+1} \mid s_{t+1})
# \sum_{s_t} f(s_{t+1} \mid s_t, a_t) \, p(s_t \mid h_t).$$
#
# **Step 3. Add up over $t$.** The result is the paper's Proposition 1. The state-space objective equals
# the *belief-space objective*:
#
# $$\mathcal{J}(\phi) = \mathcal{B}(\phi) = \mathbb{E}_{p_\phi(h_T)}\Big[\sum_{t=1}^T \ell_t(h_t)\Big].$$
#
# For continuous states, read integrals for the sums.
#
# ## Checking it by enumeration
#
# With $T = 3$ we can compute both sides with no randomness, by following every branch. $\mathcal{J}$
# branches on states, observations and actions. $\mathcal{B}$ branches on observations and actions only,
# and we keep the list of its histories. We use a hesitant policy, so that every branch matters.


# %%
def J(s, predicted, phi, k):
    """The mean of the k rewards to come, from the true state s, just before it is observed."""
    total = 0.0
    for z, a in product(range(2), range(3)) if k else ():
        b = condition(predicted, z)
        for s_next in np.flatnonzero(f[a, s]):
            chance = g[s, z] * policy(b, phi)[a] * f[a, s, s_next]
            total += chance * (R[s_next] + J(s_next, b @ f[a], phi, k - 1))
    return total


def histories(phi, T):
    """For each history h_T: its probability, the sum of its ℓ_t, and its last belief."""
    if T == 0:
        return [(p0 @ g[:, z], 0.0, condition(p0, z)) for z in range(2)]
    longer = []
    for (p, total, b), a, z in product(histories(phi, T - 1), range(3), range(2)):
        predicted = b @ f[a]
        after = condition(predicted, z)
        longer.append((p * policy(b, phi)[a] * (predicted @ g[:, z]), total + after @ R, after))
    return longer


hesitant = (2.0, 3.0)
probabilities, totals, _ = map(np.array, zip(*histories(hesitant, 3), strict=True))
exact_J, exact_B = sum(p0[s] * J(s, p0, hesitant, 3) for s in np.flatnonzero(p0)), probabilities @ totals
print(f"J = {exact_J:.8f}\nB = {exact_B:.8f}, from {len(totals)} histories")
assert np.isclose(exact_J, exact_B, rtol=1e-12)

# %% [markdown]
# ## A simulator with no tiger in it
#
# Step 2 is also a recipe, the *belief-space process*. Choose an action, predict, *imagine* an observation
# from your own prediction, and condition on it. Nowhere is there a true state. Compare the code with
# `state_space_rewards`: `s` is gone.


# %%
def belief_space_rewards(phi, T, count):
    predicted = np.tile(p0, (count, 1))
    b, rewards = condition(predicted, draw(predicted @ g)), []
    for _ in range(T):
        a = draw(policy(b, phi))
        predicted = np.einsum("ns,nsr->nr", b, f[a])
        b = condition(predicted, draw(predicted @ g))  # z is drawn from p(z | h, a)
        rewards.append(b @ R)  # ℓ_t
    return np.array(rewards).T


def check(name, returns, exact):
    mean, stderr = returns.mean(), returns.std(ddof=1) / len(returns) ** 0.5
    print(f"{name:13} {mean:7.2f} ± {stderr:.2f}   exact {exact:.2f}")
    assert abs(mean - exact) < 4 * stderr


check("state space", state_space_rewards(hesitant, 3, 50_000).sum(axis=1), exact_B)
check("belief space", belief_space_rewards(hesitant, 3, 50_000).sum(axis=1), exact_B)

# %% [markdown]
# Both simulators are right to within four standard errors. (The paper's appendix can be read as saying that
# only the second is sound. For the mean return both are, and that is just what the proposition says.) Now
# we hold the contest again.

# %%
belief_returns = contest(belief_space_rewards)
print(f"careful's standard deviation: {state_returns.std():.1f} before, {belief_returns.std():.1f} now")
pictures.returns(state_returns, belief_returns)

# %% [markdown]
# ## What averaging does to variance
#
# The means are the same, but now `timid` hardly ever wins. The maulings have gone from the picture. They
# have not been forgotten: every opening pays its fair share of them, and earns 6.68 in place of 10.
#
# The *law of total variance* says exactly what was removed. For each step,
#
# $$\mathrm{Var}[R_t] = \mathrm{Var}[\ell_t] + \mathbb{E}\big[\mathrm{Var}[R_t \mid h_t]\big].$$
#
# The first part comes from which history happened, and it stays. The second comes from what the history
# leaves unknown, and it goes. Replacing a random quantity by its conditional mean in this way is known as
# *Rao-Blackwellisation*.

# %%
pictures.variances(state_space_rewards(careful, 10, 40_000), belief_space_rewards(careful, 10, 40_000))

# %% [markdown]
# (At steps 1, 2 and 4 `careful` always listens, so nothing varies.)
#
# The gain is large here because so much stays unknown. With the whole state in view $\ell_t$ would be $R_t$,
# and there would be none. And the law speaks of one step at a time: exercise 2 shows that the variance of the
# *sum* can go up.
#
# ## The package agrees
#
# `p3o_lite.exact.enumeration` lists the histories as we did, and later chapters hold their estimates
# against it. It needs the policy in the package's form, which comes in two parts. A `Policy` is a recipe
# and holds no numbers. Its `params`, a pytree, are $\phi$. The kind `"linear"` scores each action by a
# linear function of the belief's mean, which for the tiger is the lean, so we can fill in `hesitant`. The
# scores are `lean * kernel + bias`: in a network, `kernel` is the usual name for a matrix of weights.

# %%
import jax
import jax.numpy as jnp

import p3o_lite as p3o
from p3o_lite.exact import enumeration
from p3o_lite.policies import Policy

linear_policy = Policy(p3o.make("tiger", horizon=3), "linear")
params = linear_policy.init(jax.random.key(0))  # so far, every action is equally likely
params["network"]["output"] = {
    "bias": jnp.array([hesitant[0], 0.0, 0.0]),
    "kernel": jnp.array([[0.0, hesitant[1], -hesitant[1]]]),
}

listed = enumeration.tiger_histories(3)
log_prior = jax.jit(lambda params: enumeration.log_prior(listed, linear_policy, params))(params)
package_B = jax.jit(lambda params: enumeration.expected_return(listed, linear_policy, params))(params)
print(f"B = {package_B:.4f}")
assert np.allclose(np.exp(log_prior), probabilities, rtol=1e-4)  # log_prior is log p_φ(h_T)
assert np.allclose(np.sum(listed.rewards, axis=1), totals, atol=1e-3)  # rewards are ℓ_1..ℓ_T
assert np.isclose(package_B, exact_B, rtol=1e-4)

# %% [markdown]
# Every kind of `Policy` is used in the same two calls, and until chapter 7 you need know no more:
#
# - `perceive` picks out what this kind looks at, the *percept*, from the belief, $z_t$, $a_{t-1}$ and $t$.
# - `decide` turns the percept into a distribution over actions, which has `sample` and `log_prob`. It also
#   passes on a *carry*, the policy's memory. Only the kind `"history"` uses that, as it sees no belief.

# %%
from p3o_lite import belief as beliefs

b = condition(p0 @ f[LISTEN], 1)  # we listened, and heard a growl on the right
belief = beliefs.Belief(particles=np.stack([side, event], axis=1), log_weights=jnp.log(b))


@jax.jit
def action_probabilities(params):
    percept = linear_policy.perceive(belief, observation=1, action=LISTEN, t=1)
    _carry, distribution = linear_policy.decide(params, linear_policy.start(), percept)
    return jnp.exp(jax.vmap(distribution.log_prob)(jnp.arange(3)))


print("listen, open left, open right:", *(f"{p:.3f}" for p in action_probabilities(params)))
assert np.allclose(action_probabilities(params), policy(b, hesitant), atol=1e-5)

# %% [markdown]
# ## The same with particles
#
# Outside toy problems the belief is $M$ weighted particles, and the two sums over states become sums over
# particles:
#
# $$z_{t+1} \sim \sum_m w^m g(\cdot \mid s_{t+1}^m), \qquad
# \ell_{t+1} \approx \sum_m w_{t+1}^m R_{t+1}(s_{t+1}^m, a_t).$$
#
# To imagine an observation, pick one particle by its weight and observe it as though it were the truth. The
# package calls these two `imagine_observation` and `expected_reward`. One run of the process is a
# *rollout*. Ours follows the rule "open at a lead of two", which is `careful` without needing a belief. One
# piece of JAX is new: `jit` must know every array's shape, so `static_argnums` tells it to take $M$ as a
# plain number, and not as a placeholder.

# %%
tiger = p3o.make("tiger")


def rollout(key, M):
    def step(carry, inputs):
        (belief, lead), (key, t) = carry, inputs  # lead: growls on the right, less those on the left
        resample_key, move_key, observe_key = jax.random.split(key, 3)
        action = jnp.where(lead == 2, OPEN_LEFT, jnp.where(lead == -2, OPEN_RIGHT, LISTEN))
        belief = beliefs.propagate(move_key, tiger, beliefs.resample(resample_key, belief), action)
        z = beliefs.imagine_observation(observe_key, tiger, belief)
        belief, _ = beliefs.reweight(tiger, belief, z)
        lead = jnp.where(action == LISTEN, lead + 2 * z - 1, 0)
        return (belief, lead), beliefs.expected_reward(tiger, belief, action, t)

    keys = jax.random.split(key, 11)
    belief = beliefs.initialise(keys[0], tiger, M)  # we skip z_0, which is a coin toss
    _, rewards = jax.lax.scan(step, (belief, 0), (keys[1:], jnp.arange(1, 11)))
    return rewards.sum()


def exact_return(lead, k):
    """The rule's mean return with k moves to go, by the recursion of chapter 1."""
    right = 1 / (1 + (0.15 / 0.85) ** lead)
    if k == 0:
        return 0.0
    if abs(lead) == 2:
        return 10 - 110 * min(right, 1 - right) + exact_return(0, k - 1)
    growl = 0.85 * right + 0.15 * (1 - right)
    return -1 + growl * exact_return(lead + 1, k - 1) + (1 - growl) * exact_return(lead - 1, k - 1)


rollouts = jax.jit(jax.vmap(rollout, (0, None)), static_argnums=1)  # M sets a shape: each is compiled anew
particle_returns = {M: np.array(rollouts(jax.random.split(jax.random.key(M), 4000), M)) for M in (1, 8, 64)}
for M, returns in particle_returns.items():
    check(f"M = {M}", returns, exact_return(0, 10))
pictures.spread_by_particles(particle_returns, state_returns.std(), belief_returns.std())

# %% [markdown]
# The mean is right at every $M$, even 1. A single particle moves by $f$, is observed through $g$ and
# collects $R$: it *is* a true state, and we are back at the state-space process. More particles do not buy
# a better mean. They buy less noise.
#
# That holds because this policy looks only at the history. One that looks at the very particles that score
# it can cheat, as chapter 7 shows.
#
# ## Exercises
#
# **1. Leave out the imagining.** To save work, someone always conditions on the *most likely* observation
# in place of a random one. What does `careful` seem to earn?
#
# <details><summary>Answer</summary>
#
# It seems to earn 13.03, well above the 9.44 that chapter 1 found to be the best possible. The second
# growl now always confirms the first, so the agent never pays for a contradiction. Proposition 1 needs
# the whole of $p(z_{t+1} \mid h_t, a_t)$.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
b, total = p0, 0.0
for _ in range(10):
    predicted = b @ f[np.argmax(policy(b, careful))]
    b = condition(predicted, np.argmax(predicted @ g))
    total += b @ R
print(f"{total:.2f}")

# %% [markdown]
# **2. When averaging hurts.** Find a problem with $T = 2$ in which $\ell_1 + \ell_2$ has *more* variance
# than $R_1 + R_2$. Hint: let the two rewards cancel.
#
# <details><summary>Answer</summary>
#
# Hide a fair coin $s = \pm 1$, pay $R_1 = s$ and $R_2 = -s$, and reveal the coin only at $t = 2$. The true
# return is always 0. But $\ell_1 = 0$ and $\ell_2 = -s$, so their sum has variance 1. Each $\ell_t$ is
# averaged under a different belief, and so the sum is not the return's conditional mean given any one
# history. The means still agree.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
coin = np.array([-1.0, 1.0])  # the two equally likely episodes
for name, returns in {"R_1 + R_2": coin - coin, "ℓ_1 + ℓ_2": coin.mean() - coin}.items():
    print(f"{name}: mean {returns.mean():.0f}, variance {returns.var():.0f}")

# %% [markdown]
# **3. Where did the value of listening go?** $\ell_t$ has no bonus for information, and a listen always
# scores −1. Using `listed`, find the sums of $\ell_t$ that "listen, listen, open left" can have. Where does
# the listening pay?
#
# <details><summary>Answer</summary>
#
# In the *later* $\ell_t$. The same opening is worth 6.68 after two growls on the right, −45 after two that
# disagree, and −96.68 after two on the left. Listening sorts the histories, so that a policy can open in
# the good ones only. This is what QMDP could not see, and it needs no bonus.
#
# </details>

# %% tags=["hide-cell"] jupyter={"source_hidden": true, "outputs_hidden": true}
actions, heard, rewards = map(np.array, (listed.actions, listed.observations[:, 1:3], listed.rewards))
for growls in product(range(2), repeat=2):
    row = np.argmax((actions == [LISTEN, LISTEN, OPEN_LEFT]).all(axis=1) & (heard == growls).all(axis=1))
    print(
        "growls",
        *("LR"[z] for z in growls),
        "  ℓ_t:",
        rewards[row].round(2),
        f"  sum {rewards[row].sum():.2f}",
    )

# %% [markdown]
# **Next:** we can now score a *history*, with no hidden state left in the score.
# [Chapter 3](03_feynman_kac_model.ipynb) uses that to ask which histories a policy should imitate.
