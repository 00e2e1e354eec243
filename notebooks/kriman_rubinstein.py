# %% [markdown]
# # Kriman and Rubinstein: backlogs in the single-server queue
#
# This notebook recomputes the examples and tables of V. Kriman and R. Y. Rubinstein, *Polynomial Time Algorithms for
# Estimation of Rare Events in Queueing Models* (CentER Discussion Paper 1995-12). Columns headed "paper" hold their
# figures. The last section lists the places where the paper should not be followed.
#
# The target is $p_x = P(Q > x)$, where $Q$ is the number of customers that an arrival finds in a stationary queue.
# The paper writes $\Lambda_X(\theta) = \log E e^{-\theta X}$; `ldtools` writes
# $\kappa_X(\theta) = \log E e^{\theta X}$. For gaps $A$ and service times $B$ the optimal twist $w$ is the positive
# root of $\kappa_A(-w) + \kappa_B(w) = 0$.

# %%
import math

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize

import estimators as est
import ldtools as ld
from estimators import plots


def mm1(load):
    return ld.SingleServerQueue(ld.PoissonProcess(load), ld.Exponential(1))


def show(header, rows):
    cells = [header, *([cell if isinstance(cell, str) else f"{float(cell):.4g}" for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def close(found, expected, rtol):
    return math.isclose(found, expected, rel_tol=rtol)


def covers(run, truth):
    """Whether an estimate is within four standard errors of the truth."""
    return abs(run.probability - truth) <= 4 * run.relative_error * run.probability


# %% [markdown]
# ## Example 2.1 and Table 2.1: one exponential variable
#
# To estimate $P(Y > x)$ for $Y$ exponential with rate 1, sample at rate $v_0$, which is a twist of $1 - v_0$. One
# replication has squared coefficient of variation (SCV) $e^{v_0 x} / (v_0 (2 - v_0)) - 1$. The table gives its variance
# over that of crude Monte Carlo, at $x = 20$. The row $v_0 = 0.6$ is not simulated, since only one sample in 160,000
# would hit the event.

# %%
event, p = ld.Sum(ld.Exponential(1), 1).tail(20), math.exp(-20)
TABLE_2_1 = {0.6: 4.0e-4, 0.4: 9.6e-6, 0.2: 3.1e-7, 0.1: 7.8e-8, 0.075: 6.2e-8, 0.05: 5.5e-8, 0.025: 6.7e-8}
rows = []
for v0, printed in TABLE_2_1.items():
    formula = (math.exp(20 * v0) / (v0 * (2 - v0)) - 1) * p / (1 - p)
    assert float(f"{formula:.1e}") == printed
    simulated = "-"
    if v0 < 0.6:
        run = est.generate(event, twist=1 - v0).run(samples=2_000_000, rng=1)
        assert covers(run, p)
        simulated = 1 / run.variance_reduction
    rows.append([v0, printed, formula, simulated])
show(["v0", "paper", "formula", "simulated"], rows)

# %% [markdown]
# The best rate is $v_0^* = 1 + 1/x - \sqrt{1 + 1/x^2}$, close to the large-deviations choice $1/x$. The paper's
# Algorithm 2.1 finds it from pilot runs alone, and `tune` implements that.

# %%
best, tuned = 1 + 1 / 20 - math.sqrt(1 + 1 / 400), 1 - est.tune(event, rng=1).twist
show(["formula", "large deviations", "tuned"], [[best, 1 - ld.rate(event).twist, tuned]])
assert close(1 - ld.rate(event).twist, 1 / 20, 1e-9) and close(tuned, best, 0.05)

# %% [markdown]
# ## Section 4 and Table 4.1: twisted laws
#
# The paper's $F^{(t)}$ is `law.tilted(-t)`. Its exponential, gamma and geometric examples are right. The normal mean
# moves by $\sigma^2 t$, not by the printed $2\sigma^2 t$: below, from 5 to 3.

# %%
t = 0.5
for law, expected in [
    (ld.Exponential(2), ld.Exponential(2 + t)),
    (ld.Gamma(3, 2), ld.Gamma(3, 2 + t)),
    (ld.Normal(5, 2), ld.Normal(5 - 2**2 * t, 2)),
    (ld.Geometric(0.3), ld.Geometric(1 - 0.7 * math.exp(-t))),
]:
    twisted = law.tilted(-t)
    print(law, "->", twisted)
    assert close(twisted.mean, expected.mean, 1e-12) and close(twisted.variance, expected.variance, 1e-12)

# %% [markdown]
# Table 4.1 gives $w$ for three families, and `rate` derives each. For Poisson laws with means $\lambda$ and $\mu$ the
# root is $\log(\lambda/\mu)$, where the table has $\log(\lambda\mu)$.

# %%
for gaps, service, root in [
    (ld.Exponential(0.6), ld.Exponential(1), 1 - 0.6),
    (ld.Gamma(2, 1), ld.Gamma(3, 2.5), optimize.brentq(lambda w: (1 + w) ** 2 * (2.5 - w) ** 3 - 2.5**3, 0.1, 2.4)),
    (ld.Poisson(5), ld.Poisson(2), math.log(5 / 2)),
]:
    rate = ld.rate(ld.SingleServerQueue(ld.RenewalProcess(gaps), service).wait(1))
    print(f"gaps {gaps}, service {service}\n  {rate.formulas['twist']}\n  w = {rate.twist:.6f}: {rate.twisted}")
    assert close(rate.twist, root, 1e-9)

# %% [markdown]
# ## The switching regenerative estimator
#
# Algorithm 3.1 twists each busy cycle until the backlog first passes $x$, and finishes it under the original laws.
# `generate(event, "paper")` builds it. In the M/M/1 queue $p_x = \rho^{x+1}$.

# %%
event = mm1(0.6).backlog(40)
report = est.validate(event, "paper", samples=50_000, rng=1)
assert close(report.exact.probability, 0.6**41, 1e-9) and covers(report.estimate, 0.6**41)
print(report)

# %% [markdown]
# Theorem 4.1 says that at the twist $w$ the number of cycles for a given accuracy is bounded in $x$, so the cost in
# customers grows only linearly. Here the accuracy is that of the paper's Definition 2.1: within 5% with
# probability 90%.

# %%
rows = []
for level in (20, 40, 80, 160, 320):
    run = est.generate(mm1(0.6).backlog(level), "paper").run(samples=20_000, rng=level)
    assert covers(run, 0.6 ** (level + 1))
    cost = run.cost(epsilon=0.05, delta=0.1)
    rows.append([level, run.probability, run.scv, f"{cost.samples:,}", cost.customers / level])
show(["x", "estimate", "SCV", "cycles", "customers / x"], rows)

# %% [markdown]
# ## Table 5.1: a twist that is 20% too small
#
# At a twist $t \ne w$ the cost grows like $e^{zx}$ (Corollary 5.1), and `rate(event, twist=t)` gives $z$. The paper's
# $z$ row is right to the digits printed. Its $x$ row is meant to give $p_x = 10^{-15}$, and drifts from that as the
# load rises: at $\rho = 0.8$ the level should be 154, not 107.
#
# The speed-up $S$ is the cost of crude simulation over that of the estimator, both in customers. Crude simulation
# cannot be run this far out, so its cost comes from the busy period's moments: for large $x$ its SCV per customer is
# $((1 + \rho)/(1 - \rho))^2 / p_x$. The speed-ups below are at the levels that do give $10^{-15}$.

# %%
TABLE_5_1 = {  # load: z, x, log10 of the speed-up at w and at t
    0.2: (1.0e-1, 21, 13, 11),
    0.4: (5.6e-2, 36, 12, 10),
    0.6: (3.1e-2, 62, 12, 9),
    0.8: (1.3e-2, 107, 11, 8),
}
rows, speedups = [], []
for load, (z, x, optimal, perturbed) in TABLE_5_1.items():
    level, w = round(-15 / math.log10(load) - 1), 1 - load
    event = mm1(load).backlog(level)
    found = ld.rate(event, twist=0.8 * w).details
    assert close(ld.rate(event).twist, w, 1e-9) and float(f"{found['cost_exponent']:.1e}") == z
    rows.append([load, z, found["cost_exponent"], x, ld.exact(mm1(load).backlog(x)).probability, level])
    crude = ((1 + load) / (1 - load)) ** 2 / load ** (level + 1)
    runs = [est.generate(event, "paper", twist=t).run(samples=20_000, rng=1) for t in (w, 0.8 * w)]
    assert all(covers(run, load ** (level + 1)) for run in runs)
    at_w, at_t = (math.log10(crude / (run.scv * run.customers)) for run in runs)
    speedups.append(
        [load, optimal, f"{at_w:.1f}", perturbed, f"{at_t:.1f}", 10 ** (at_w - at_t), found["predicted_loss"]]
    )
show(["load", "paper z", "z", "paper x", "p at paper x", "x for 1e-15"], rows)
print()
show(["load", "paper log S(w)", "log S(w)", "paper log S(t)", "log S(t)", "loss", "exp(zx)"], speedups)

# %% [markdown]
# The optimal twist gains about 13 orders of magnitude at every load. The smaller twist gives back about one of them, as
# $e^{zx} \approx 8$ predicts. The paper reports a loss of two to three orders, which its own $z$ row does not support.
#
# ## Example 6.1: autoregressive gaps
#
# With $A_{k+1} = r A_k + (1 - r) X$ and $X$ exponential with rate $\lambda$, the long-run cumulant of the gaps is that
# of $X$, so $w = \mu - \lambda$ as in the M/M/1 queue. The eigenfunction is $e^{-\theta r b/(1 - r)}$, not the printed
# $e^{\lambda r b/(1 - r)}$. The twisted gaps are therefore still autoregressive, with innovations of rate
# $\lambda + \theta$, and not independent as the paper concludes. The check below applies the kernel to both functions:
# only an eigenfunction gives the same ratio, $\lambda/(\lambda + \theta)$, at every previous gap $a$.

# %%
r, lam, theta = 0.3, 0.5, 0.5
autoregressive = ld.SingleServerQueue(ld.AR1Process(r, ld.Exponential(lam)), ld.Exponential(1))


def kernel_ratio(slope, a):
    """E[exp(-θ A') φ(A') | A = a] / φ(a), for φ(b) = exp(slope b)."""
    return math.exp((slope - theta) * r * a - slope * a) * lam / (lam - (slope - theta) * (1 - r))


rows = [[a, kernel_ratio(lam * r / (1 - r), a), kernel_ratio(-theta * r / (1 - r), a)] for a in (0, 1, 5)]
show(["a", "paper's function", "corrected"], rows)
assert all(close(row[2], lam / (lam + theta), 1e-12) for row in rows)
assert close(math.exp(autoregressive.arrivals.kappa(-theta)), lam / (lam + theta), 1e-12)
print(ld.rate(autoregressive.backlog(40)).twisted)

# %% [markdown]
# ## Example 6.2: Poisson batches
#
# The paper's equation for the root is right. The twisted batch is Poisson with mean $\gamma\mu/(\mu - w)$; the printed
# mean is smaller by $\gamma$. The paper gives no numbers, so take $\lambda = 0.25$, $\gamma = 2$ and $\mu = 1$.

# %%
event = ld.SingleServerQueue(ld.PoissonProcess(0.25, batch=ld.Poisson(2)), ld.Exponential(1)).backlog(70)
rate = ld.rate(event)
w = optimize.brentq(lambda w: 0.25 / (0.25 + w) * math.exp(2 * (1 / (1 - w) - 1)) - 1, 0.01, 0.9)
assert close(rate.twist, w, 1e-9) and close(rate.twisted["batch"].mean, 2 / (1 - w), 1e-9)
report = est.validate(event, "paper", samples=20_000, rng=1)
assert report.agree
print(f"w = {rate.twist:.6f}, twisted batch {rate.twisted['batch']}\n\n{report}")

# %% [markdown]
# ## Tables 7.1 to 7.4: the probabilities
#
# The four tables treat the M/M/1 queue at load 0.6, the M/D/1 queue at load 0.3, the autoregressive queue above, and a
# derivative in the M/M/1 queue at load 0.3. The twists are right, but none of the printed probabilities is $P(Q > x)$.
# Those of Tables 7.1 and 7.4 are $P(Q = x)$, that of Table 7.3 repeats Table 7.1, and that of Table 7.2 is nine orders
# of magnitude too large.

# %%
EVENTS = {  # table: event, printed w, printed probability
    "7.1": (mm1(0.6).backlog(40), 0.4, 5.34e-10),
    "7.2": (ld.SingleServerQueue(ld.PoissonProcess(0.3), ld.Deterministic(1)).backlog(20), 2.0645, 1.04e-9),
    "7.3": (autoregressive.backlog(40), 0.5, 5.34e-10),
    "7.4": (mm1(0.3).backlog(30), 0.7, 1.44e-16),
}
rows, at_optimum = [], {}
for table, (event, w, printed) in EVENTS.items():
    above = ld.exact(event).probability
    equal = ld.exact(event.model.backlog(event.above - 1)).probability - above
    run = at_optimum[table] = est.generate(event, "paper").run(samples=20_000, rng=1)
    assert close(ld.rate(event).twist, w, 1e-4) and covers(run, above) and not close(above, printed, 0.3)
    assert close(equal, printed, 0.002) == (table in ("7.1", "7.4"))
    error = f"{run.relative_error:.1%}"
    rows.append([table, f"{w:g}", f"{ld.rate(event).twist:.5f}", printed, equal, above, run.probability, error])
show(["table", "paper w", "w", "paper p", "P(Q = x)", "P(Q > x)", "estimate", "error"], rows)

# %% [markdown]
# The derivative printed with Table 7.4, 1.42e-14, also belongs to $P(Q = 30) = (1 - \lambda)\lambda^{30}$.
# That of $P(Q > 30)$ is $31\lambda^{30}$, and the score-function estimator of section 6.4 finds it.

# %%
assert close(30 * 0.7 * 0.3**29 - 0.3**30, 1.42e-14, 0.004)
run = est.generate(EVENTS["7.4"][0], "paper", sensitivity=True).run(samples=20_000, rng=1)
slope = run.sensitivity["arrivals.rate"]
assert abs(slope.value - 31 * 0.3**30) <= 4 * slope.standard_error
show(["paper", "31 λ^30", "estimate", "standard error"], [[1.42e-14, 31 * 0.3**30, *slope]])

# %% [markdown]
# ## Tables 7.1 to 7.4: the price of a wrong twist
#
# $R_t$ is the cost at the twist $t$ over that at $w$. Eleven of the sixteen printed values of $z$ are right to 1.5%.
# The five marked ones are slips: a wrong value in Table 7.1, a wrong power of ten in each of Tables 7.2 and 7.4, and
# two rows exchanged in Table 7.3. The $e^{zx}$ column of Table 7.3 was computed with $x = 30$, not the stated 40.
#
# The measured $R_t$ is a ratio of sample variances of very skewed weights, so it is a rough figure here and in the
# paper, and nothing is asserted of it. For Table 7.4 it is the cost of the derivative.

# %%
PERTURBED = {  # table: (t, R_t, exp(zx), z) as printed
    "7.1": [(0.30, 4.5, 6.1, 0.0453), (0.35, 2.2, 1.7, 0.0133), (0.43, 1.6, 1.3, 0.0136), (0.46, 5.5, 5.2, 0.0413)],
    "7.2": [(1.3, 39.42, 27.1, 0.165), (1.6, 5.48, 3.46, 0.062), (2.4, 2.65, 2.27, 0.041), (2.7, 37.43, 48.4, 0.0194)],
    "7.3": [(0.4, 4.2, 3.51, 0.0122), (0.45, 2.0, 1.44, 0.0419), (0.54, 2.1, 1.45, 0.0123), (0.58, 7.5, 10.3, 0.0778)],
    "7.4": [
        (0.5, 40.7, 53.9, 0.0133),
        (0.6, 3.75, 3.53, 0.0421),
        (0.75, 1.45, 1.9, 0.0214),
        (0.8, 124.9, 171.2, 0.171),
    ],
}
SLIPS = {("7.1", 0.43), ("7.2", 2.7), ("7.3", 0.4), ("7.3", 0.45), ("7.4", 0.5)}


def measured_cost(table, twist):
    """Customers to simulate for a relative standard error of 1."""
    estimator = est.generate(EVENTS[table][0], "paper", twist=twist, sensitivity=table == "7.4")
    run = estimator.run(samples=5_000 if table == "7.3" else 20_000, rng=1)
    slope = run.sensitivity.get("arrivals.rate")
    error = float(slope.standard_error / slope.value) if slope else run.relative_error
    return error**2 * run.samples * run.customers


rows = []
figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
for ax, (table, printed) in zip(axes.flat, PERTURBED.items(), strict=True):
    event, w, _ = EVENTS[table]
    least, losses = measured_cost(table, w), []
    for t, loss, growth, z in printed:
        found = ld.rate(event, twist=t).details
        slip = (table, t) in SLIPS
        assert close(found["cost_exponent"], z, 0.015) != slip
        assert close(math.exp(found["cost_exponent"] * (30 if table == "7.3" else event.above)), growth, 0.04)
        losses.append(measured_cost(table, t) / least)
        rows.append(
            [table, t, z, found["cost_exponent"], "slip" * slip, growth, found["predicted_loss"], loss, losses[-1]]
        )
    twists, printed_losses = np.array(printed).T[:2]
    plots.cost(event, ax)  # the vertical axis holds base-10 logarithms
    ax.plot(twists, np.log10(printed_losses), "s", color="C1", fillstyle="none", label="paper")
    ax.plot(twists, np.log10(losses), "o", color="C2", label="measured")
    ax.set(title=f"Table {table}", ylabel="cost, over that at w", ylim=(-0.2, 3))
    ax.get_legend().remove()
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
show(["table", "t", "paper z", "z", "", "paper exp(zx)", "exp(zx)", "paper R", "measured R"], rows)

# %% [markdown]
# The curves are the prediction $e^{zx}$, and the measured and printed costs follow them. The largest gap is at
# $t = 0.8$ in Table 7.4, next to the twists with infinite variance, where a short run tends to underestimate the cost.
# A twist that is too large is more dangerous than one that is too small.
#
# The tables also give the cost $T$ in customers, said to be for $(0.5, 0.5)$ accuracy. At $w$, the printed figures are
# hundreds of times what that accuracy takes, and of the order of what $(0.05, 0.1)$ takes.

# %%
rows = []
for table, printed in {"7.1": 2.76e5, "7.2": 2.84e4, "7.3": 2.55e5}.items():
    rows.append([table, printed, *(at_optimum[table].cost(*goal).customers for goal in [(0.5, 0.5), (0.05, 0.1)])])
show(["table", "paper T", "T for (0.5, 0.5)", "T for (0.05, 0.1)"], rows)

# %% [markdown]
#
# ## Section 7: many levels from one run, and finding $w$ by simulation
#
# The paper remarks that one twist serves every level, and proposes in section 7.2 to find it by minimising a sample
# variance. Both work.

# %%
event = EVENTS["7.1"][0]
run = est.generate(event, levels=[10, 20, 30]).run(samples=20_000, rng=1)
by_level = run.levels | {40: run}
show(["x", "0.6^(x+1)", "estimate"], [[x, 0.6 ** (x + 1), found.probability] for x, found in by_level.items()])
assert all(covers(found, 0.6 ** (x + 1)) for x, found in by_level.items())

tuned = est.tune(event, rng=1).twist
print(f"\ntuned twist {tuned:.3f}, against w = 0.4")
assert close(tuned, 0.4, 0.1)

# %% [markdown]
# ## Where the paper errs
#
# | Place | Printed | Correct |
# |---|---|---|
# | Section 3.1, stability | $EA < EB$ | $EB < EA$ |
# | Section 4 (c) | $N(\mu - 2\sigma^2 t, \sigma^2)$ | $N(\mu - \sigma^2 t, \sigma^2)$ |
# | Table 4.1, Poisson | $w = \log(\lambda\mu)$ | $w = \log(\lambda/\mu)$ |
# | Table 5.1, $x$ for $10^{-15}$ | 21, 36, 62, 107 | 20, 37, 67, 154 |
# | Table 5.1, loss at $t = 0.8w$ | 2 to 3 orders of magnitude | about one |
# | Example 6.1, eigenfunction | $e^{\lambda rb/(1-r)}$ | $e^{-\theta rb/(1-r)}$; the twisted gaps stay dependent |
# | Condition B1 | $EB / ET < EA$ | $EB \cdot ET < EA$ |
# | Example 6.2, twisted batch mean | $\gamma(e^{-\nu} - 1)$ | $\gamma e^{-\nu}$ |
# | Table 7.1 | $p_x$ = 5.34e-10; $z$ = 0.0136 | 8.02e-10; 0.0074 |
# | Table 7.2 | $p_x$ = 1.04e-9; $z$ = 0.0194 | 5.99e-19; 0.194 |
# | Table 7.3 | $p_x$ = 5.34e-10; $z$ = 0.0122, 0.0419 | 3.52e-13; 0.0419, 0.0122 |
# | Table 7.3, $e^{zx}$ | computed at $x = 30$ | $x = 40$ |
# | Table 7.4 | $p_x$ = 1.44e-16; derivative 1.42e-14; $z$ = 0.0133 | 6.18e-17; 6.38e-15; 0.133 |
# | Appendix A | $P(Q \ge x) \approx e^{x\Lambda(w)}$, which is 1 | $e^{x\Lambda_A(w)}$ |
