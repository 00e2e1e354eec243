# %% [markdown]
# # Szechtman and Glynn: simulating the infinite-server queue
#
# Roberto Szechtman and Peter W. Glynn, "Rare-event simulation for infinite server queues", estimate P(Q(t) > x) by
# importance sampling. This notebook recomputes their Example 1 and Tables 1 and 2.
#
# | Place | Finding |
# |---|---|
# | Example 1, last display | The sign of $x - m$ is wrong. |
# | Section 4, $v'$ and the twisted arrival rate | The argument of $\psi_N'$ lacks a logarithm. |
# | Inequality (2) | $\psi_N(\theta^*)$ should be $v(\theta^*)$. |
# | Tables 1 and 2, $\alpha$ | Confirmed, but for one last digit in Table 2. |
# | Tables 1 and 2, $s(m)$; Table 2, $\tilde s(m)$ | Too large for 1,000 replications. |
# | The algorithm | Its variance is infinite at high levels of the paper's own two examples. |

# %%
import math

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, optimize, stats

import estimators as est
import ldtools as ld

T, MU = 500, 0.01
mm = ld.InfiniteServerQueue(ld.PoissonProcess(1), ld.Exponential(MU))
h2m = ld.InfiniteServerQueue(ld.RenewalProcess(ld.HyperExponential([0.8, 0.2], [1, 2])), ld.Exponential(MU))


def assert_covers(run, truth):
    assert abs(run.probability - truth) < 4 * run.relative_error * run.probability


# %% [markdown]
# ## Example 1: Poisson arrivals
#
# $Q(t)$ is Poisson with mean $m = \lambda \int_0^t \bar F$, the twist is $\theta^* = \log(x/m)$, and under it $Q(t)$ is
# Poisson with mean $x$. The paper prints the replicate as $\exp(-\theta^* Q - (x - m))\,I(Q > x)$. The likelihood ratio
# has $+(x - m)$. Summing both against the twisted law shows which is unbiased.

# %%
x, m = 140, -math.expm1(-MU * T) / MU
rate = ld.rate(mm.occupancy(x, T))
print(rate.formulas["twist"])
assert math.isclose(rate.twist, math.log(x / m))

counts = np.arange(x + 1, 500)
printed, corrected = (stats.poisson(x).pmf(counts) @ np.exp(-rate.twist * counts + sign * (x - m)) for sign in (-1, 1))
exact = float(ld.exact(mm.occupancy(x, T)).probability)
print(f"as printed {printed:.6e}\ncorrected  {corrected:.6e}\nexact      {exact:.6e}")
assert math.isclose(corrected, exact) and math.isclose(exact, stats.poisson(m).sf(x))

# %% [markdown]
# ## Section 4: the equation for the twist
#
# With $\zeta(s) = e^\theta \bar F(s) + F(s)$, Theorem 2 has $v(\theta) = \int_0^t \psi_N(\log \zeta)\,ds$. So $v'$, and
# the twisted arrival rate, contain $\psi_N'(\log \zeta)$, where section 4 prints $\psi_N'(\zeta)$. For Poisson arrivals
# $\psi_N' = \exp$, and only the corrected equation $v'(\theta) = x$ has the root of Example 1. Step 1 of the algorithm
# is printed correctly.


# %%
def root(argument):
    def integrand(s, theta):
        zeta = 1 + math.expm1(theta) * math.exp(-MU * s)
        return math.exp(argument(zeta)) * math.exp(theta - MU * s) / zeta

    return optimize.brentq(lambda theta: integrate.quad(integrand, 0, T, args=(theta,))[0] - x, -2, 2)


print(f"as printed {root(lambda zeta: zeta):.6f}\ncorrected  {root(math.log):.6f}\nldtools    {rate.twist:.6f}")
assert math.isclose(root(math.log), rate.twist, rel_tol=1e-8)

# %% [markdown]
# ## Inequality (2) and Theorem 3: the best second moment
#
# No unbiased estimator has a second moment below $\alpha_n^2$, so $n^{-1} \log E W_n^2$ is at least
# $-2\theta^* x + 2v(\theta^*)$ in the limit, and Theorem 3 says that the exponential twist attains this. Inequality (2)
# prints $\psi_N$ for $v$. In Example 1 run $n$ times as fast, the second moment is a Poisson tail,
# $E W_n^2 = e^{n(x - m)^2/x}\,P(\mathrm{Poisson}(nm^2/x) > nx)$, so the limit can be watched.

# %%
bound = -2 * rate.exponent
for n in (1, 10, 100, 1000):
    tail = ld.exact(ld.Sum(ld.Poisson(m**2 / x), n).tail(n * x))
    moment = (x - m) ** 2 / x + tail.log10_probability * math.log(10) / n
    print(f"n = {n:<5} log E W² / n = {moment:.3f}")
print(f"with v:     {bound:.3f}\nas printed: {-2 * rate.twist * x + 2 * math.expm1(rate.twist):.3f}")
assert abs(moment - bound) < 0.01

# %% [markdown]
# ## Tables 1 and 2: the probabilities
#
# Both tables take $t = 500$ and exponential service at rate 0.01. Table 1 has Poisson arrivals at rate 1; Table 2 has
# gaps that are exponential at rate 1 with probability 0.8, and otherwise at rate 2. In the paper $\alpha$ is the true
# value, $\tilde\alpha$ the crude estimate and $\alpha(n, m)$ the algorithm's, each from a million replications. The
# runs here have 50,000.

# %%
# By table and level: alpha, the crude estimate, the algorithm's estimate, and the two standard deviations.
PRINTED = {
    (1, 120): (0.0192, 0.0184, 0.0194, 4.25e-3, 3.41e-3),
    (1, 130): (0.0014, 0.0012, 0.0015, 1.16e-3, 3.26e-4),
    (1, 140): (4.77e-5, 6.5e-5, 4.75e-5, 2.37e-4, 1.65e-5),
    (2, 120): (0.173, 0.175, 0.174, 0.0503, 0.0457),
    (2, 130): (0.0334, 0.0345, 0.0337, 0.0269, 9.83e-3),
    (2, 140): (0.0034, 0.0030, 0.0033, 6.7e-3, 1.23e-3),
}
exacts, runs = {}, {}
print(f"{'':9} {'-------- printed --------':>29} {'---------- here ----------':>31}")
print(f"table   x {'alpha':>9} {'crude':>9} {'algorithm':>9} {'exact':>12} {'algorithm':>18}")
for seed, ((table, level), row) in enumerate(PRINTED.items()):
    event = (mm if table == 1 else h2m).occupancy(level, T)
    exacts[table, level] = exact = float(ld.exact(event).probability)
    runs[table, level] = run = est.generate(event, "paper").run(samples=50_000, rng=seed)
    here = f"{exact:12.5g} {float(run.probability):11.4g} ± {run.relative_error:.1%}"
    print(f"{table:5} {level}", *(f"{value:9g}" for value in row[:3]), here)
    assert_covers(run, exact)

for (key, row), last_digit in zip(PRINTED.items(), [1e-4, 1e-4, 1e-7, 1e-3, 1e-4, 1e-4], strict=True):
    assert abs(exacts[key] - row[0]) < last_digit * (1 if key == (2, 130) else 0.5)

# %% [markdown]
# Five of the six printed $\alpha$ are the exact value rounded. The other, 0.0334 against 0.03331, is off by one in its
# last digit; the paper took Table 2's $\alpha$ from a long simulation.
#
# ## Tables 1 and 2: the standard deviations
#
# $\tilde s$ and $s$ are the standard deviations of a mean of 1,000 replications, crude and by the algorithm. The first
# must be $\sqrt{\alpha(1 - \alpha)/1000}$. The second is $\alpha \sqrt{\mathrm{SCV}/1000}$, where the SCV is the
# variance of one replication over $\alpha^2$. Each pair of columns gives the printed value, or what it implies, and
# then ours.

# %%
print("table   x", *(f"{name:>19}" for name in ("crude s", "algorithm's s", "SCV", "crude s / s")))
for (table, level), (*_, crude_printed, printed) in PRINTED.items():
    alpha, scv = exacts[table, level], runs[table, level].scv
    crude, ours = math.sqrt(alpha * (1 - alpha) / 1000), alpha * math.sqrt(scv / 1000)
    implied = 1000 * (printed / alpha) ** 2
    deviations = (f"{value:9.2e}" for value in (crude_printed, crude, printed, ours))
    ratios = (f"{value:9.1f}" for value in (implied, scv, crude_printed / printed, crude / ours))
    print(f"{table:5} {level}", *deviations, *ratios)
    assert abs(crude_printed / crude - 1) < 0.1 if table == 1 else crude_printed / crude > 3
    assert scv < 7 and implied > 30

# %% [markdown]
# Table 1's $\tilde s$ is within 10% of the binomial value. Table 2's is more than three times too large, so it cannot
# come from 1,000 independent replications. In both tables $s$ implies an SCV of 32 to 127, where the algorithm as
# printed gives less than 7. The paper's conclusion stands, and its tables understate the algorithm's advantage.
#
# ## Beyond the tables: infinite variance
#
# Theorem 4 proves efficiency for bounded gaps, and neither example has them. Step 4 weighs every gap $U$ by its density
# ratio, including the one that crosses $t$, which contributes about $e^{\psi_N(\theta^*) U}$. Its second moment is
# infinite once $\psi_N(\theta^*)$ reaches the smallest exponential rate of the gaps, here 1. For Poisson arrivals that
# happens at $x = 2m \approx 199$. The estimator stays unbiased, but its error bars mean nothing, and the library marks
# such runs unreliable. The default estimator has bounded weights.

# %%
levels, scvs = [120, 160, 200, 250, 300], {"paper": [], "auto": []}
print(f"{'':25} {'--------- paper ---------':>27} {'-------- default --------':>27}")
print(f"  x psi_N(θ*) {'exact':>11}", *[f"{'/ exact':>8} {'SCV':>7} {'status':>10}"] * 2)
for level in levels:
    event = h2m.occupancy(level, T)
    exact, psi = ld.exact(event).probability, float(h2m.arrivals.psi(ld.rate(event).twist))
    paper, default = (est.generate(event, method).run(samples=10_000, rng=level) for method in scvs)
    cells = (f"{float(run.probability / exact):8.3f} {run.scv:7.1f} {run.status:>10}" for run in (paper, default))
    print(f"{level} {psi:9.3f} {float(exact):11.3e}", *cells)
    scvs["paper"].append(paper.scv)
    scvs["auto"].append(default.scv)
    assert_covers(default, exact)
    assert default.trustworthy and (psi < 1 or not paper.trustworthy)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
left.semilogy(levels, scvs["paper"], "o-", label="the paper's algorithm")
left.semilogy(levels, scvs["auto"], "o-", label="default estimator")
critical = optimize.brentq(
    lambda level: h2m.arrivals.psi(ld.rate(h2m.occupancy(level, T)).twist) - 1, 160, 250, xtol=0.1
)
left.axvspan(critical, levels[-1], color="0.9", label="the paper's true SCV is infinite")
left.set(title="H₂/M/∞: sample SCV of 10,000 replications", xlabel="level x", ylabel="SCV")
left.legend()
est.plots.twist(h2m.occupancy(140, T), ax=right)
right.set(title="The twist log ζ(t − s) of an arrival at time s, for x = 140")
plt.show()
