# %% [markdown]
# # Bringing your own arrival process
#
# A sensor sends packets in trains of three, 0.25 apart, and then pauses for a gamma time with shape 2 and mean 4. The
# gaps are not identically distributed and some are constant, so none of the built-in processes describes them.
#
# A subclass of `ArrivalProcess` needs one method, and what it gets depends on which:
#
# | Method | States | Gives |
# |---|---|---|
# | `gap_cumulant` | $\lim \log E e^{\theta T_n} / n$, for the $n$-th arrival | rates, twists, rough approximations |
# | `count_cumulant` | $\lim \log E e^{\theta N(t)} / t$, for the count by time $t$ | the same |
# | `transitions` | the moves of a hidden state | those, estimators and, for some events, exact values |

# %%
import math

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from scipy import integrate, optimize, stats

import estimators as est
import ldtools as ld
from estimators import plots

# %% [markdown]
# ## From the cumulant alone
#
# Three gaps add up to two spacings and one pause, so the cumulant per gap is a third of that sum's. Written with sympy,
# it also appears in the derived formulas; a function of floats works too.


# %%
class TrainCumulant(ld.ArrivalProcess):
    def gap_cumulant(self, theta):
        return (theta / 2 - 2 * sp.log(1 - 2 * theta)) / 3


def overflow(arrivals, level=30):
    """An arrival finds more than `level` packets at a link with exponential service of rate 1."""
    return ld.SingleServerQueue(arrivals, ld.Exponential(1)).backlog(level)


assert math.isclose(TrainCumulant().mean_rate, 3 / 4.5)
rate = ld.rate(overflow(TrainCumulant()))
print(rate)

# %% [markdown]
# The optimal twist $w$ solves $\kappa_{\text{gaps}}(-w) + \kappa_{\text{service}}(w) = 0$, which is
# $e^{w/2}(1 + 2w)^2(1 - w)^3 = 1$. Each further packet of backlog multiplies the probability by $1 - w$.

# %%
w = optimize.brentq(lambda w: math.exp(w / 2) * (1 + 2 * w) ** 2 * (1 - w) ** 3 - 1, 0.01, 0.99)
assert math.isclose(rate.twist, w, rel_tol=1e-9) and math.isclose(rate.exponent, -30 * math.log(1 - w), rel_tol=1e-9)
rough = ld.approximate(overflow(TrainCumulant()))
print(rough)

# %% [markdown]
# A cumulant fixes the decay rate but not the constant in front, and it does not say how to draw a path. Asking for an
# estimator says what is missing.

# %%
try:
    est.generate(overflow(TrainCumulant()))
except ld.NoMethodError as error:
    print(error)

# %% [markdown]
# ## With dynamics
#
# The hidden state is the place in the train. A `Transition` has a source, a target, a probability and the law of the
# time that it takes, and by default ends with an arrival. This class keeps the cumulant as well, so the library checks
# the two descriptions against each other.


# %%
class Trains(TrainCumulant):
    def transitions(self):
        spacing, pause = ld.Deterministic(0.25), ld.Gamma(shape=2, rate=0.5)
        return [ld.Transition(0, 1, 1, spacing), ld.Transition(1, 2, 1, spacing), ld.Transition(2, 0, 1, pause)]


estimator = est.generate(overflow(Trains()))
print(estimator)

# %%
report = est.validate(estimator, samples=50_000, rng=1)
print(report)

# %% [markdown]
# The library has no exact method for one server with these arrivals, so `validate` gives no verdict. This queue is
# small enough to solve directly. The backlog that successive packets find is a Markov chain: the services that fit in
# a spacing are Poisson, and those that fit in a pause are negative binomial.

# %%
found = np.arange(150)


def step(services):
    """The chain's matrix over one gap, from the chances of 0, 1, 2, … services in it."""
    served = found[:, None] + 1 - found
    matrix = np.where(served >= 0, services[served.clip(0, found[-1])], 0)
    matrix[:, 0] = 1 - matrix[:, 1:].sum(axis=1)
    return matrix


def check(estimate, services_in_a_pause):
    spacing, pause = step(stats.poisson(0.25).pmf(found)), step(services_in_a_pause)
    first = np.linalg.matrix_power(spacing @ spacing @ pause, 4096)[0]
    truth = np.mean([seen[31:].sum() for seen in (first, first @ spacing, first @ spacing @ spacing)])
    distance = float(estimate.probability / truth - 1) / estimate.relative_error
    print(f"Markov chain {truth:.4e}, estimate {float(estimate.probability):.4e}: {distance:+.1f} standard errors")
    assert abs(distance) <= 4


check(report.estimate, stats.nbinom(2, 1 / 3).pmf(found))

# %% [markdown]
# ## The twist in pictures
#
# At one server the twist is constant. It shortens the pauses and lengthens the services until the queue is unstable,
# and the backlog then climbs along a straight line.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
times = np.linspace(0.01, 10, 300)
for name, law, twist, color in [("pause", ld.Gamma(2, 0.5), -w, "C0"), ("service", ld.Exponential(1), w, "C1")]:
    left.plot(times, np.exp(law.log_density(times)), "--", color=color, label=name)
    left.plot(times, np.exp(law.tilted(twist).log_density(times)), color=color, label=f"twisted {name}")
left.set(title=f"Laws under the twist w = {w:.3f}", xlabel="time", ylabel="density")
left.legend()
_ = plots.paths(overflow(Trains()), ax=right, rng=1)

# %% [markdown]
# The same class works in the infinite-server queue. Let each packet hold a slot for an exponential time with mean 30,
# and ask for more than 45 slots in use at time 90. Now the twist varies: it is weak for early arrivals, who will mostly
# have left, and strongest at the end. Here there is an exact method, so `validate` gives a verdict.

# %%
crowded = ld.InfiniteServerQueue(Trains(), ld.Exponential(1 / 30)).occupancy(45, 90)
report = est.validate(crowded, samples=20_000, rng=1)
assert report.agree
print(report)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plots.twist(crowded, ax=left)
_ = plots.paths(crowded, ax=right, rng=1)

# %% [markdown]
# ## A law from one formula
#
# `Custom` takes a density and its support, and works out the cumulant, its domain, the twisted laws and a sampler. This
# is the inverse Gaussian law with mean $m$ and shape $s$, whose cumulant
# $\frac{s}{m}\left(1 - \sqrt{1 - 2m^2\theta/s}\right)$ is finite up to $\theta = s/(2m^2)$.

# %%
law = ld.Custom("sqrt(s/(2*pi*x**3)) * exp(-s*(x - m)**2/(2*m**2*x))", (0, math.inf), {"m": 4, "s": 8})
print(f"mean {law.mean:.6g}, variance {law.variance:.6g}, cumulant finite up to {law.domain.high:.6g}")
print(law.formulas["kappa"])
thetas = np.array([-2, -0.5, 0.1, 0.2])
assert np.allclose(law.kappa(thetas), 2 * (1 - np.sqrt(1 - 4 * thetas)), rtol=1e-8, atol=0)
assert math.isclose(law.domain.high, 0.25, rel_tol=1e-6)

# %% [markdown]
# A sum of $n$ such terms is inverse Gaussian with mean $nm$ and shape $n^2 s$, which gives an independent value.

# %%
report = est.validate(ld.Sum(law, 20).tail(200), samples=50_000, rng=1)
truth = stats.invgauss(80 / 3200, scale=3200).sf(200)
print(f"{report}\n\nclosed form {truth:.10e}")
assert report.agree and math.isclose(report.exact.probability, truth, rel_tol=1e-7)

# %% [markdown]
# The law goes wherever a built-in one does, such as into the pause between trains. This time the class states no
# cumulant, and the library derives it from the transitions.


# %%
class InverseGaussianTrains(ld.ArrivalProcess):
    def transitions(self):
        spacing = ld.Deterministic(0.25)
        return [ld.Transition(0, 1, 1, spacing), ld.Transition(1, 2, 1, spacing), ld.Transition(2, 0, 1, law)]


event = overflow(InverseGaussianTrains())
root = optimize.brentq(lambda w: -w / 2 + 2 * (1 - math.sqrt(1 + 4 * w)) - 3 * math.log(1 - w), 0.01, 0.99)
assert math.isclose(ld.rate(event).twist, root, rel_tol=1e-8)
print(f"w = {root:.6f}")

density = stats.invgauss(4 / 8, scale=8).pdf
services = integrate.quad_vec(lambda x: stats.poisson.pmf(found, x) * density(x), 0, 200)[0]
check(est.generate(event).run(samples=50_000, rng=1), services)
