# %% [markdown]
# # A tandem queue on which the textbook twist fails
#
# Customers arrive at rate $\lambda$, and pass through two servers with rates $\mu_1$ and $\mu_2$. One has just come to
# the empty network. What is the chance that it holds $K$ before it is empty again?
#
# For one server, the best twist swaps the arrival and service rates. Parekh and Walrand proposed to swap $\lambda$ with
# the slowest service rate in a tandem too. Glasserman and Kou, "Analysis of an importance sampling estimator for tandem
# queues", showed that this is efficient for some rates and not for others. Here the servers are nearly equal.

# %%
import matplotlib.pyplot as plt
import numpy as np

import estimators as est
import ldtools as ld

ARRIVAL, FIRST, SECOND, K = 0.1, 0.46, 0.44, 50

tandem = ld.MarkovModel(
    start={"q1": 1, "q2": 0},
    transitions=[
        {"rate": ARRIVAL, "update": {"q1": "q1 + 1"}},
        {"rate": FIRST, "when": "q1 > 0", "update": {"q1": "q1 - 1", "q2": "q2 + 1"}},
        {"rate": SECOND, "when": "q2 > 0", "update": {"q2": "q2 - 1"}},
    ],
    parameters={"K": K},
)
overflow = tandem.reach("q1 + q2 >= K", before="q1 + q2 == 0")
truth = float(ld.exact(overflow).probability)
print(f"the exact value is {truth:.6e}")

# %% [markdown]
# ## The textbook twist
#
# Time does not matter, so it is enough to follow the jumps. A path's weight is the product, over its jumps, of the true
# chance over the twisted one. The mean weight is an unbiased estimate.

# %%
RUNS, PATHS = 40, 5000
STEPS = np.array([[1, 0], [-1, 1], [0, -1]])


def chances(rates, queues):
    possible = np.column_stack([np.ones(len(queues)), queues > 0]) * rates
    return possible / possible.sum(axis=1, keepdims=True)


def textbook_weights(rng):
    queues, weights, active = np.tile([1, 0], (PATHS, 1)), np.ones(PATHS), np.arange(PATHS)
    while active.size:
        true = chances([ARRIVAL, FIRST, SECOND], queues[active])
        twisted = chances([SECOND, FIRST, ARRIVAL], queues[active])
        moves = (twisted.cumsum(axis=1)[:, :2] < rng.random((active.size, 1))).sum(axis=1)
        weights[active] *= np.choose(moves, true.T) / np.choose(moves, twisted.T)
        queues[active] += STEPS[moves]
        totals = queues[active].sum(axis=1)
        active = active[(totals > 0) & (totals < K)]
    return weights * (queues.sum(axis=1) == K)


rng = np.random.default_rng(1)
ratios = np.array([textbook_weights(rng) for _ in range(RUNS)]) / truth
means, margins = ratios.mean(axis=1), 1.96 * ratios.std(axis=1, ddof=1) / np.sqrt(PATHS)
covers = abs(means - 1) <= margins
print(f"{covers.sum()} of {RUNS} 95% intervals hold the exact value, and {sum(means + margins < 1)} lie below it")
print(f"the median run gives {np.median(means):.2f} ± {np.median(margins):.2f} times the exact value")
assert covers.mean() < 0.7

# %% [markdown]
# Most runs are too low, and their intervals give no sign of it. The twist fills the second queue and keeps the first
# one short. But with nearly equal servers, the $K$ customers of a real overflow may be shared in any way between the
# two. The twist seldom draws those paths, so each has a huge weight, and a run that has met none of them underestimates
# both the mean and the variance.
#
# ## A learned twist
#
# The default estimator gets the model alone. Each run first learns a twist that depends on the state, afresh from its
# seed.

# %%
estimator = est.generate(overflow)
runs = [estimator.run(samples=PATHS, rng=seed) for seed in range(4)]
for run in runs:
    ratio = float(run.probability) / truth
    print(
        f"{ratio:.3f} ± {1.96 * ratio * run.relative_error:.3f} times the exact value, SCV {run.scv:.2f}, {run.status}"
    )
    assert run.trustworthy and abs(ratio - 1) < 4.5 * ratio * run.relative_error

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, width_ratios=[4, 1], layout="constrained")
numbers = np.arange(1, RUNS + 1)
for chosen, colour, label in ((covers, "C0", "holds the exact value"), (~covers, "C3", "misses it")):
    left.errorbar(numbers[chosen], means[chosen], margins[chosen], fmt="o", color=colour, markersize=4, label=label)
left.set(title="The textbook twist", xlabel="run", ylabel="estimate / exact value, with 95% interval", ylim=(0, 2.5))
left.legend(loc=(0.53, 0.83))
for number, run in enumerate(runs, 1):
    low, high = (float(end) / truth for end in run.interval)
    colour = "C0" if low <= 1 <= high else "C3"
    right.errorbar(number, (low + high) / 2, (high - low) / 2, fmt="o", color=colour, markersize=4, capsize=6)
right.set(title="The learned twist", xlabel="run", xticks=range(1, len(runs) + 1), xlim=(0.5, len(runs) + 0.5))
for ax in (left, right):
    ax.axhline(1, color="0.3", linewidth=0.8)
plt.show()

# %% [markdown]
# Every run has 5,000 replications. The axis cuts off the few textbook runs that met a huge weight.
