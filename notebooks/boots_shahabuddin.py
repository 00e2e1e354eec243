# %% [markdown]
# # Boots and Shahabuddin: waiting times with heavy-tailed service
#
# This notebook recomputes the two tables of N. K. Boots and P. Shahabuddin, *Simulating GI/GI/1 Queues and Insurance
# Risk Processes with Subexponential Distributions*. Columns headed "paper" hold their figures. The last section lists
# the places where the paper should not be followed.
#
# The target is $P(W > u)$ for the stationary wait $W$. In the experiments, arrivals are Poisson and service times have
# the Weibull tail $e^{-\sqrt{x}}$, with mean 2.

# %%
import math

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import estimators as est
import ldtools as ld
from estimators import plots

SERVICE = ld.Weibull(shape=0.5, scale=1)
LOADS = (0.25, 0.5, 0.75)
Z_99 = 2.576  # the paper's errors are half-widths of 99% intervals


def wait(load, level):
    return ld.SingleServerQueue(ld.PoissonProcess(load / 2), SERVICE).wait(level)


def show(header, rows):
    cells = [header, *([cell if isinstance(cell, str) else f"{float(cell):.4g}" for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def with_error(probability, half_width):
    return f"{float(probability):.2e} ± {half_width:4.1f}%"


# %% [markdown]
# ## Section 2.2: no exponential twist
#
# The service time has no exponential moment. A long wait comes from one very long service, and `rate` returns the
# functions that describe it.

# %%
print(ld.rate(wait(0.5, 400)))

# %% [markdown]
# The auxiliary function $a(u)$ is asymptotic to the mean excess over $u$. For the tail $e^{-\sigma x^\alpha}$ the paper
# gives $u^{1-\alpha}/\alpha$, which lacks a factor $1/\sigma$. Its experiments have $\sigma = 1$ and are unaffected.
# With $\alpha = 1/2$ the mean excess is $2\sqrt{u}/\sigma + 2/\sigma^2$.

# %%
rows, u = [], 1e6
for sigma in (0.5, 1, 2):
    queue = ld.SingleServerQueue(ld.PoissonProcess(0.1), ld.Weibull(0.5, sigma**-2))
    auxiliary, excess = ld.rate(queue.wait(u)).details["auxiliary"], 2 * math.sqrt(u) / sigma + 2 / sigma**2
    assert math.isclose(auxiliary, excess, rel_tol=0.003)
    rows.append([sigma, 2 * math.sqrt(u), auxiliary, excess])
show(["sigma", "paper a(1e6)", "a(1e6)", "mean excess"], rows)

# %% [markdown]
# ## Table 1: the parameters of Algorithm 4.1
#
# The algorithm follows the random walk of service times less gaps for at most $k_0$ customers. It divides the service
# density by $1 + w$ below a point $x^*$, and raises the tail to the power $1 - \theta$ above it. With $\Lambda$ the
# cumulative hazard and $-\mu$ the walk's drift,
#
# $$\theta = 1 - 1/\Lambda(u), \quad \Lambda(x^*) = b \log \Lambda(u), \quad w = c_1 \mu / a(u), \quad
# k_0 = \max(-a(u) \log \delta / \mu,\ 50).$$
#
# The paper takes $b = 2.1$ and $\delta = 0.001$, and prints $c_1$ to two digits. Every $x^*$ agrees to the digits
# printed, and every $w$ to within the rounding of $c_1$.

# %%
TABLE_1 = {  # u: x*, then (w, c1) at each load
    100: (23.38, (0.1693, 0.56), (0.0503, 0.50), (0.0135, 0.41)),
    200: (30.95, (0.1185, 0.56), (0.0364, 0.51), (0.0105, 0.45)),
    400: (39.58, (0.0827, 0.55), (0.0261, 0.52), (0.0079, 0.47)),
    800: (49.26, (0.058, 0.55), (0.0186, 0.53), (0.0058, 0.49)),
}
rows, algorithm = [], {}
for column, load in enumerate(LOADS):
    for u, (x_star, *weights) in TABLE_1.items():
        w, c1 = weights[column]
        algorithm[load, u] = est.generate(wait(load, u), "paper", b=2.1, delta=0.001, c1=c1)
        found = algorithm[load, u].settings
        assert abs(found["x_star"] - x_star) <= 0.005 and abs(found["w"] - w) <= 0.005 * w / c1 + 5e-5
        rows.append([load, u, x_star, found["x_star"], c1, w, found["w"], found["theta"], found["k0"]])
show(["load", "u", "paper x*", "x*", "c1", "paper w", "w", "theta", "k0"], rows)

# %% [markdown]
# ## Table 2: the asymptotic approximation
#
# The rows marked AA hold Pakes's approximation, here $\frac{\rho}{1 - \rho}(1 + \sqrt{u})e^{-\sqrt{u}}$. Nine of the
# twelve are right. The three marked ones are misprints; the second has lost the minus sign of its exponent.
#
# The paper had only simulations to compare with, whereas `exact` gives the true value. The approximation is always too
# low here, at worst by a factor of 23.

# %%
TABLE_2 = {  # (load, u): Algorithm 4.1 and its error in %, Pollaczek-Khinchine and its error in %, AA
    (0.25, 100): (2.31e-4, 1.7, 2.30e-4, 1.3, 1.17e-4),
    (0.25, 200): (4.71e-6, 2.0, 4.61e-6, 1.5, 3.64e-6),
    (0.25, 400): (1.65e-8, 2.5, 1.66e-8, 1.6, 1.44e-8),
    (0.25, 800): (5.54e-12, 3.0, 5.45e-12, 2.0, 5.08e-12),
    (0.5, 100): (1.38e-3, 3.4, 1.41e-3, 1.3, 5.00e-4),
    (0.5, 200): (2.46e-5, 3.5, 2.55e-5, 3.15, 1.09e-5),
    (0.5, 400): (7.12e-8, 3.1, 7.11e-8, 2.75, 4.33e-8),
    (0.5, 800): (2.04e-11, 3.1, 2.04e-11, 1.8, 1.52e-12),
    (0.75, 100): (1.68e-2, 10.8, 1.89e-2, 0.67, 1.50e3),
    (0.75, 200): (6.41e-4, 38.8, 7.37e-4, 3.3, 3.28e-5),
    (0.75, 400): (1.53e-6, 69.5, 1.62e-6, 43.3, 1.30e-7),
    (0.75, 800): (1.27e-10, 9.4, 1.36e-10, 7.9, 4.57e-11),
}
MISPRINTS = {(0.25, 100), (0.75, 100), (0.5, 800)}
exact = {case: float(ld.exact(wait(*case)).probability) for case in TABLE_2}
rows = []
for (load, u), (*_, printed) in TABLE_2.items():
    pakes, misprint = float(ld.approximate(wait(load, u)).probability), (load, u) in MISPRINTS
    assert math.isclose(pakes, load / (1 - load) * (1 + math.sqrt(u)) * math.exp(-math.sqrt(u)), rel_tol=1e-9)
    assert math.isclose(pakes, printed, rel_tol=0.005) != misprint and pakes < exact[load, u]
    rows.append([load, u, f"{printed:.2e}", f"{pakes:.2e}", "misprint" * misprint, f"{exact[load, u]:.5e}"])
    rows[-1].append(f"{exact[load, u] / pakes:.2f}")
show(["load", "u", "paper AA", "AA", "", "exact", "exact / AA"], rows)

# %%
figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
for ax, load in zip(axes, LOADS, strict=True):
    plots.tail(wait(load, 800), [30, 100, 200, 400, 600, 800], ax, answers=("approximate", "exact"))
    printed = [TABLE_2[load, u][0] for u in TABLE_1]
    ax.plot(list(TABLE_1), np.log10(printed), "o", color="C3", label="paper, Algorithm 4.1")  # the axis holds logs
    ax.set(title=f"Load {load}", xlabel="u", ylabel="P(W > u)")
    ax.legend()

# %% [markdown]
# ## Table 2: the Pollaczek-Khinchine estimates
#
# With Poisson arrivals $W$ is a geometric sum, and the rows marked P-K twist the hazard rate of its terms, after Juneja
# and Shahabuddin. The paper used 10,000,000 replications and does not give that method's parameters, so the errors
# below, from 1,000,000 replications at the library's settings, are not expected to match. Every printed 99% interval
# holds the exact value.
#
# The runs below are checked at loads 0.25 and 0.5 only. At load 0.75 the weights are so skewed that a run of this
# length often misses the few large ones, and then both its estimate and its error are too small. The intervals at
# $u = 400$ and $u = 800$ miss the exact value. The library marks a run "unreliable" wherever one large jump explains
# less than half of the probability.

# %%
rows = []
for case, (_, _, printed, half_width, _) in TABLE_2.items():
    run = est.generate(wait(*case), "hazard-twist").run(samples=1_000_000, rng=1)
    assert abs(printed - exact[case]) <= printed * half_width / 100
    if case[0] < 0.75:
        assert abs(run.probability - exact[case]) <= 4 * run.relative_error * run.probability
    ours = with_error(run.probability, 100 * Z_99 * run.relative_error)
    rows.append([*case, with_error(printed, half_width), ours, f"{exact[case]:.3e}", run.status])
show(["load", "u", "paper P-K", "hazard-twist", "exact", "status"], rows)

# %% [markdown]
# ## Table 2: Algorithm 4.1
#
# The algorithm estimates $P(\tau \le k_0)$, where $\tau$ is the first customer at which the walk passes $u$. That is
# below $P(W > u)$ by a share that tends to $\delta$ as $u$ grows. To see the share at these levels, the next cell
# computes $P(\tau \le k_0)$ without the library, by carrying the walk's distribution along a grid.


# %%
def passage_by(load, level, customers):
    """P(τ ≤ customers), with both laws rounded to a grid in the way that keeps their means."""
    top, mean_gap = round(level / 0.2), 2 / load
    step = level / (top + 0.5)
    depth = round((1.5 * customers * (mean_gap - 2) + 200) / step)
    grid = step * np.arange(top + depth + 2)
    # P(rounded X > k steps) is the mean of the survival function over the k-th cell.
    service_tail = -np.diff(2 * (1 + np.sqrt(grid)) * np.exp(-np.sqrt(grid))) / step
    gap_tail = -np.diff(mean_gap * np.exp(-grid / mean_gap)) / step
    service, gap = (-np.diff(tail, prepend=1) for tail in (service_tail, gap_tail))
    ratio = math.exp(-step / mean_gap)  # the rounded gap is geometric beyond 0, so a recursion convolves with it

    # chance[k] is that of passing in the customers left, from k steps below the level.
    chance = np.zeros(service.size)
    for _ in range(customers):
        padded = np.concatenate([np.ones(chance.size), chance])[::-1]
        after_gap = signal.lfilter([gap[0], gap[1] - ratio * gap[0]], [1, -ratio], padded)[::-1]
        over, under = 1 - after_gap[: chance.size], after_gap[chance.size :]
        rescued = signal.fftconvolve(service, over)[chance.size :]
        chance = signal.fftconvolve(service, under)[: chance.size] + service_tail - np.append(rescued, 0)
    return chance[top]


# With enough customers it reaches the exact value.
assert math.isclose(passage_by(0.25, 400, 200), exact[0.25, 400], rel_tol=1e-3)


# %% [markdown]
# Each run has the paper's 300,000 replications and the parameters of Table 1. "Lost" is the share of $P(W > u)$ that
# the truncation removes.

# %%
rows, runs = [], {}
for case, (printed, half_width, *_) in TABLE_2.items():
    run = runs[case] = algorithm[case].run(samples=300_000, rng=1)
    target = passage_by(*case, algorithm[case].settings["k0"])
    assert abs(printed - target) <= 4 * printed * half_width / 100 / Z_99
    if case[0] < 0.75:
        assert abs(run.probability - target) <= 4 * run.relative_error * run.probability
    ours = with_error(run.probability, 100 * Z_99 * run.relative_error)
    lost = f"{1 - target / exact[case]:.1%}"
    rows.append([*case, with_error(printed, half_width), ours, f"{target:.3e}", lost, run.status])
show(["load", "u", "paper A4.1", "Algorithm 4.1", "P(τ ≤ k0)", "lost", "status"], rows)

# %% [markdown]
# All twelve printed estimates are within four standard errors of $P(\tau \le k_0)$, and so are the runs at loads 0.25
# and 0.5. At load 0.75 the weights are again too skewed for the intervals to be trusted, as the status says.
#
# The truncation costs far more than $\delta = 0.1\%$ unless the load is low: up to 5% at load 0.5 and 23% at load 0.75.
# The `bias` of a result is the limit as $u$ grows, so it does not show this. The option `beta` multiplies $k_0$, as in
# the paper's (15).
#
# ## Table 2: efficiency, and the library's default
#
# The paper's efficiency ratios, variance times CPU time of crude simulation over that of Algorithm 4.1, depend on the
# machine. The squared coefficient of variation (SCV) of one replication does not, and the printed intervals imply it.
# Up to load 0.5 the implied SCVs agree with those of the runs above to about 10%. The default estimator has no
# truncation here, and its SCV is below 0.03 in every case, so 5,000 replications give a smaller error than the
# paper's 300,000.

# %%
rows = []
for case, (_, half_width, *_) in TABLE_2.items():
    run = est.generate(wait(*case)).run(samples=5_000, rng=1)
    assert abs(run.probability - exact[case]) <= 4 * run.relative_error * run.probability
    assert run.bias == 0 and run.scv < 0.03
    implied = 300_000 * (half_width / 100 / Z_99) ** 2
    estimate = f"{float(run.probability):.4e}"
    rows.append([*case, f"{implied:,.0f}", f"{runs[case].scv:,.0f}", f"{run.scv:.2g}", estimate, f"{exact[case]:.4e}"])
show(["load", "u", "paper SCV", "Algorithm 4.1 SCV", "default SCV", "default estimate", "exact"], rows)

# %% [markdown]
# ## Other gaps, and ruin
#
# Algorithm 4.1 was designed for arrivals that are not Poisson, although the paper reports no experiment with them.
# Here it is with Erlang gaps at load 0.5.

# %%
event = ld.SingleServerQueue(ld.RenewalProcess(ld.Gamma(2, 0.5)), SERVICE).wait(400)
report = est.validate(event, "paper", samples=300_000, rng=1)
assert report.agree
print(report)

# %% [markdown]
# The same walk describes an insurer. With claims at rate 1 and a premium of 4, ruin from a capital of 800 is the
# Table 2 case with load 0.5 and $u = 800$.

# %%
ruin = ld.exact(ld.RiskModel(ld.PoissonProcess(1), SERVICE, premium=4).ruin(800)).probability
assert math.isclose(ruin, exact[0.5, 800], rel_tol=1e-8) and math.isclose(ruin, 2.04e-11, rel_tol=0.018)
print(f"{float(ruin):.5e}")

# %% [markdown]
# ## Where the paper errs
#
# | Place | Printed | Correct |
# |---|---|---|
# | Section 2.2, Weibull $a(u)$ | $u^{1-\alpha}/\alpha$ | $u^{1-\alpha}/(\sigma\alpha)$ |
# | Table 2, AA at load 0.25, $u = 100$ | 1.17e-4 | 1.66e-4 |
# | Table 2, AA at load 0.75, $u = 100$ | 1.50e3 | 1.50e-3 |
# | Table 2, AA at load 0.5, $u = 800$ | 1.52e-12 | 1.52e-11 |
#
# The A4.1 rows are not errors, but they estimate $P(\tau \le k_0)$ and should not be quoted as $P(W > u)$ at a high
# load.
