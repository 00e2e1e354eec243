# %% [markdown]
# # A new arrival process, from its equation to a validated estimate
#
# In Hawkes's process, immigrants come at rate $\lambda$. Every arrival sets off a Poisson number of others, with mean
# $b < 1$, each after its own delay. We derive its cumulant by hand, check it on a count, and go on to the twist and
# the estimator for an insurer's ruin. The library has this process built in, so each step has a second opinion.
#
# What a process of your own gets depends on what you can say about it:
#
# | You state | As | And get |
# |---|---|---|
# | $\psi_N(\theta) = \lim \log E e^{\theta N(t)} / t$ | `count_cumulant` | rates, twists, rough approximations |
# | its offspring and their delays | `ClusterProcess` | those, estimators, and exact counts and occupancy |
# | the moves of a hidden state | `transitions` | the same |
# | how to draw the next gap | `SimulatedProcess` | estimators, by splitting |

# %%
import math

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from scipy import linalg, optimize, special, stats

import estimators as est
import ldtools as ld
from estimators import plots

# %% [markdown]
# ## From the branching equation to $\psi_N$
#
# Call an immigrant with all its descendants a cluster, and let $F(\theta) = E e^{\theta S}$ for its size $S$. A cluster
# is one arrival and a Poisson number of clusters, so $F = e^\theta e^{b(F - 1)}$. Clusters come as a Poisson process,
# and over a long time their delays do not matter, so $\psi_N = \lambda (F - 1)$.

# %%
F, b, lam = sp.symbols("F b lambda", positive=True)
theta = sp.Symbol("theta", real=True)
branching_equation = sp.Eq(F, sp.exp(theta) * sp.exp(b * (F - 1)))
(cluster,) = sp.solve(branching_equation, F)
psi = lam * (cluster - 1)
print("psi_N =", psi)

# %% [markdown]
# The formula does not say where it holds. Read backwards, the equation is $\theta = \log F - b(F - 1)$, which has a
# maximum. Beyond that $\theta$ there is no root, and $\psi_N$ is infinite. At the end itself $\psi_N$ is finite and its
# slope is not, so one huge cluster can make an event.

# %%
theta_of_F = sp.log(F) - b * (F - 1)
(last_F,) = sp.solve(theta_of_F.diff(F), F)
theta_max = sp.expand(theta_of_F.subs(F, last_F))
print("theta_max =", theta_max, "  where F =", last_F)

# %% [markdown]
# The library derives both in the same way, for any law of offspring.

# %%
RATE, BRANCHING, DECAY = 1, 0.4, 2
hawkes = ld.HawkesProcess(RATE, BRANCHING, delay=ld.Exponential(DECAY))
print(*hawkes.formulas.values(), sep="\n")

our_psi, end = psi.subs({lam: RATE, b: BRANCHING}), float(theta_max.subs(b, BRANCHING))
for value in (-1, 0.1, 0.999 * end):
    assert math.isclose(hawkes.psi(value), our_psi.subs(theta, value), rel_tol=1e-9)
assert math.isinf(hawkes.psi(1.001 * end))

# %% [markdown]
# ## A count is the simplest check
#
# If $\psi_N$ is right, then $-\log P(N(t) > at) / t$ tends to $I(a) = \sup_\theta (\theta a - \psi_N(\theta))$. A class
# that states our formula, and nothing else, is enough for the library to find that exponent. In terms of $F$ the
# supremum has a closed form.


# %%
class OurHawkes(ld.ArrivalProcess):
    def count_cumulant(self, value):
        return our_psi.subs(theta, value)


a = sp.Symbol("a", positive=True)
gain = a * theta_of_F - lam * (F - 1)
(best_F,) = sp.solve(gain.diff(F), F)
rate_function = sp.expand_log(sp.simplify(gain.subs(F, best_F)))
print("I(a) =", rate_function)

PACE = 4  # arrivals a unit of time, where 1 / 0.6 are usual
limit = float(rate_function.subs({a: PACE, lam: RATE, b: BRANCHING}))
assert math.isclose(ld.rate(OurHawkes().count(above=PACE * 100, time=100)).exponent, 100 * limit, rel_tol=1e-8)

# %% [markdown]
# The exact value uses the delays too, and not $\psi_N$. It should approach $C e^{-tI} / \sqrt{t}$ for some constant
# $C$. An error of 0.1% in $I$ would move that constant by over 15% between the last two times.

# %%
constants = []
for time in (10, 40, 160, 640):
    exact = ld.exact(hawkes.count(above=PACE * time, time=time)).probability
    constants.append(float(exact) * math.exp(time * limit) * math.sqrt(time))
    print(f"t = {time:3}: P = {exact:.4e}, C = {constants[-1]:.4f}")
assert math.isclose(constants[-1], constants[-2], rel_tol=0.05)

# %% [markdown]
# That exact value can be checked in its turn. With no delays, $N(t)$ has the generalized Poisson law
# $P(N = n) = \lambda t (\lambda t + bn)^{n - 1} e^{-\lambda t - bn} / n!$.

# %%
n, mean = np.arange(101, 1000), RATE * 10
log_masses = math.log(mean) + (n - 1) * np.log(mean + BRANCHING * n) - mean - BRANCHING * n - special.gammaln(n + 1)
at_once = ld.HawkesProcess(RATE, BRANCHING, ld.Deterministic(0)).count(above=100, time=10)
assert math.isclose(ld.exact(at_once).probability, np.exp(log_masses).sum(), rel_tol=1e-8)

report = est.validate(hawkes.count(above=100, time=10), rng=1)
assert report.agree
print(report)

# %% [markdown]
# ## The twist
#
# Let each arrival be a claim, exponential with mean 1, against a premium $c = 2.2$. Ruin from the capital $u$ decays
# as $e^{-wu}$, where $\psi_N(\kappa(w)) = cw$ and $\kappa(w) = -\log(1 - w)$ is the claims' cumulant. So
# $F = 1 + cw/\lambda$, and the branching equation becomes one for $w$.

# %%
PREMIUM, CAPITAL = 2.2, 200


def ruin(arrivals, capital=CAPITAL):
    return ld.RiskModel(arrivals, ld.Exponential(1), PREMIUM).ruin(capital)


w = sp.Symbol("w")
lundberg = theta_of_F.subs({F: 1 + PREMIUM * w / RATE, b: BRANCHING}) + sp.log(1 - w)
twist = optimize.brentq(sp.lambdify(w, lundberg), 0.01, 0.5)
rate = ld.rate(ruin(OurHawkes()))
assert math.isclose(rate.twist, twist, rel_tol=1e-8)
print(rate)

# %% [markdown]
# A cumulant fixes the decay rate but not the constant in front, and it does not say how to draw a path. Asking for an
# estimator says what is missing.

# %%
try:
    est.generate(ruin(OurHawkes()))
except ld.NoMethodError as error:
    print(error)

# %% [markdown]
# ## The estimator
#
# The twist weighs a cluster by $e^{\kappa(w) S}$. Each immigrant and each child founds a cluster, so both come $F$
# times as often. The twisted process is therefore Hawkes's again, with the rate $\lambda F$ and the branching $bF$.
# The printed estimator shows it.

# %%
estimator = est.generate(ruin(hawkes))
print(estimator)

factor = 1 + PREMIUM * twist / RATE
assert math.isclose(estimator.settings["twisted_rate"], RATE * factor, rel_tol=1e-3)
assert math.isclose(estimator.settings["twisted_branching"], BRANCHING * factor, rel_tol=1e-3)

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
thetas = np.linspace(0, end, 300)
left.plot(thetas, hawkes.psi(thetas), label=r"$\psi_N(\theta)$")
left.plot(thetas, PREMIUM * -np.expm1(-thetas), label=r"$cw$, where $\kappa(w) = \theta$")
left.plot(-math.log1p(-twist), PREMIUM * twist, "ko", label="the twist")
left.axvline(end, color="0.3", linestyle=":", label="end of the domain")
left.set(title="Lundberg's equation", xlabel=r"$\theta$")
left.legend()
_ = plots.paths(ruin(hawkes), ax=right, rng=1)

# %% [markdown]
# ## A validated estimate
#
# We want a true value that knows nothing of clusters. With exponential delays, the number of children who are yet to
# come is a Markov chain. Let $D_0$ and $D_1$ be its rates without and with an arrival. Let $A_{ij}$ be the chance, from
# state $i$, that the reserve ever falls below its start, by a claim that leaves state $j$. Conditioning on the first
# claim gives $D_0 A + cA(A - I) + D_1 = 0$, and ruin has the chances $A e^{(A - I)u} \mathbf{1}$.

# %%
pending, identity = np.arange(30), np.eye(30)
added, children = pending - pending[:, None], stats.poisson(BRANCHING).pmf
d1 = RATE * children(added) + DECAY * pending[:, None] * children(added + 1)
d0, ladder = -np.diag(d1.sum(axis=1)), np.zeros_like(d1)
for _ in range(300):
    ladder = linalg.solve_sylvester(d0, PREMIUM * (ladder - identity), -d1)


def check(estimate, truth):
    distance = float(estimate.probability / truth - 1) / estimate.relative_error
    print(f"Markov chain {truth:.4e}, estimate {float(estimate.probability):.4e}: {distance:+.1f} standard errors")
    assert abs(distance) <= 4


def true_ruin(capital):
    return ladder[0] @ linalg.expm((ladder - identity) * capital).sum(axis=1)


estimate = estimator.run(rtol=0.003, rng=1)
print(estimate)
check(estimate, true_ruin(CAPITAL))

# %% [markdown]
# ## From a simulation alone
#
# A process may have no equation that we can solve. A function that draws the next gap is then enough. Here the state
# is the mean number of children who are yet to come. Splitting copies the paths that get nearer to ruin, so it needs no
# twisted process. It costs far more, which is why we ask less of it.


# %%
def step(expected, rng):
    gap, used = rng.exponential(1 / RATE), rng.exponential()
    if used < expected:  # a child is to come, perhaps before the next immigrant
        gap = min(gap, -math.log1p(-used / expected) / DECAY)
    return gap, expected * math.exp(-DECAY * gap) + BRANCHING


splitting = est.generate(ruin(ld.SimulatedProcess(step, start=0.0), capital=100))
print(splitting)
check(splitting.run(rtol=0.05, rng=1), true_ruin(100))

# %% [markdown]
# ## From a hidden state
#
# A sensor sends packets in trains of three, 0.25 apart, and then pauses for a gamma time with shape 2 and mean 4. The
# hidden state is the place in the train. A `Transition` has a source, a target, a probability and the law of the time
# that it takes, and by default ends with an arrival. The library derives $\psi_N$ from these.


# %%
class Trains(ld.ArrivalProcess):
    def transitions(self):
        spacing, pause = ld.Deterministic(0.25), ld.Gamma(shape=2, rate=0.5)
        return [ld.Transition(0, 1, 1, spacing), ld.Transition(1, 2, 1, spacing), ld.Transition(2, 0, 1, pause)]


# %% [markdown]
# Let each packet hold a slot for an exponential time with mean 30, and ask for more than 45 slots in use at time 90.
# Now the twist varies: it is weak for early arrivals, who will mostly have left, and strongest at the end.

# %%
crowded = ld.InfiniteServerQueue(Trains(), ld.Exponential(1 / 30)).occupancy(45, 90)
report = est.validate(crowded, samples=20_000, rng=1)
assert report.agree
print(report)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plots.twist(crowded, ax=left)
_ = plots.paths(crowded, ax=right, rng=1)
