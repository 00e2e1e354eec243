# %% [markdown]
# # A tour of ldtools
#
# Describe a model and a rare event once, then ask how unlikely the event is. `ldtools` gives the large-deviations
# rate, an approximation and the exact value; `estimators` builds an importance sampler from the same description.

# %%
import matplotlib.pyplot as plt

import estimators as est
import ldtools as ld

# %% [markdown]
# ## Describe a model
#
# Calls arrive at rate 1, with gaps a little more variable than a Poisson process's, and last 100 on average. The system
# starts empty. Are more than 200 calls in progress at time 500?

# %%
arrivals = ld.RenewalProcess(ld.HyperExponential(probs=[0.5, 0.5], rates=[2, 2 / 3]))
exchange = ld.InfiniteServerQueue(arrivals, service=ld.Exponential(rate=0.01))
event = exchange.occupancy(above=200, time=500)

# %% [markdown]
# ## The rate and its formulas
#
# To logarithmic accuracy the probability is exp(−exponent). The twist is the exponential change of measure that makes
# the event typical.

# %%
rate = ld.rate(event)
print(f"mean {rate.details['mean']:.2f}, twist {rate.twist:.4f}, exponent {rate.exponent:.4f}")

# %% [markdown]
# The derivation comes with it, in sympy. With Poisson arrivals the twist has a closed form, which can be evaluated,
# differentiated or printed as LaTeX.

# %%
poisson = ld.rate(ld.InfiniteServerQueue(ld.PoissonProcess(1), ld.Exponential(0.01)).occupancy(200, 500))
for formula in poisson.formulas.values():
    print(formula)
print("\ntwist:", poisson.formulas["twist"].expression.subs(poisson.parameters))

# %% [markdown]
# ## Approximations and the exact value
#
# This far out the Gaussian approximation is useless, and exp(−exponent) is too large by more than a factor of ten. The
# saddle-point approximation, which is the default, is within 1%.

# %%
exact = ld.exact(event)
print(exact, end="\n\n")
ratios = {}
for method in ("gaussian", "large-deviations", "saddle-point"):
    probability = ld.approximate(event, method).probability
    ratios[method] = float(probability / exact.probability)
    print(f"{method:17} {float(probability):.4e}  = exact × {ratios[method]:.4g}")
assert ratios["gaussian"] < 0.01 and ratios["large-deviations"] > 10 and abs(ratios["saddle-point"] - 1) < 0.01

# %% [markdown]
# ## An estimator
#
# `generate` picks a change of measure and compiles a sampler. Printed, the estimator says what it does and what is
# guaranteed.

# %%
estimator = est.generate(event)
print(estimator)

# %% [markdown]
# A run stops after a number of replications (`samples=`), at a relative error (`rtol=`) or at a time limit
# (`max_seconds=`). The SCV is the variance of one replication over the squared probability, so the relative error is
# √(SCV / samples). For crude Monte Carlo the SCV would be about one over the probability.

# %%
estimator.run(samples=20_000, rng=1)

# %% [markdown]
# ## Validate
#
# `validate` puts the three answers side by side. They agree if the estimate is within 4 standard errors of the exact
# value.

# %%
check = est.validate(estimator, samples=20_000, rng=2)
print(check)
assert check.agree

# %% [markdown]
# ## Size
#
# The inverse question: what is the smallest level that is exceeded with probability at most 10⁻⁹?

# %%
sizing = ld.size(event, 1e-9)
print(sizing)
assert sizing.probability <= 1e-9 < ld.exact(exchange.occupancy(sizing.level - 1, 500)).probability

# %% [markdown]
# ## Sweep and draw
#
# A sweep varies the level or any parameter of the model, named by its path, such as `"model.service.rate"`.

# %%
sweep = est.sweep(event, "event.above", [120, 140, 160, 180, 200], samples=5_000, rng=3)
print(sweep)

# %% [markdown]
# On the left is that sweep. On the right is how the event happens: the number of callers so far who will still be
# there at time 500, along the optimal path and in five runs under the twist.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
est.plots.curves(sweep, ax=left)
est.plots.paths(event, ax=right, rng=4)
plt.show()

# %% [markdown]
# ## The other models
#
# The same functions take every event.
#
# **A sum of independent terms.** Twenty tasks of one minute on average take more than an hour.


# %%
def glance(event, rng):
    check = est.validate(event, samples=20_000, rng=rng)
    assert check.agree
    return check


glance(ld.Sum(ld.Exponential(1), count=20).tail(above=60), rng=5)

# %% [markdown]
# **A birth-death chain.** Each of 200 machines fails at rate 0.3 and is repaired at rate 1. At some moment up to time
# 4, 120 are down at once. The rates are formulas in x, the state over the scale.

# %%
machines = ld.BirthDeath(birth="0.3*(1 - x)", death="x", scale=200)
glance(machines.first_passage(level=120, within=(0, 4)), rng=6)

# %% [markdown]
# **A single server.** In the steady state of an M/G/1 queue at load 0.6, an arrival finds more than 40 customers.

# %%
server = ld.SingleServerQueue(ld.PoissonProcess(0.6), service=ld.Gamma(shape=2, rate=2))
glance(server.backlog(above=40), rng=7)

# %% [markdown]
# **An insurer with heavy-tailed claims.** The reserve, starting from 800, falls below 0 at some time. Weibull claims of
# shape 0.5 have no exponential moments, so no exponential twist exists and other methods take over.

# %%
insurer = ld.RiskModel(ld.PoissonProcess(1), claims=ld.Weibull(shape=0.5, scale=1), premium=4)
glance(insurer.ruin(capital=800), rng=8)

# %% [markdown]
# Probabilities are mpmath numbers, so they do not underflow where floats would.

# %%
ld.exact(ld.Sum(ld.Exponential(1), count=1000).tail(above=4000))
