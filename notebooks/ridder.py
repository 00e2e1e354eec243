# %% [markdown]
# # Ridder: first passages of the M/M/∞ queue
#
# Ad Ridder, "Large deviations and importance sampling of the M/M/∞ queue", starts a queue empty, with arrivals at rate
# $n\gamma$ and service at rate $\mu$, and asks for the probability $I_n$ that it first reaches $nb$ at a time in
# $(\tau_0, \tau]$. This notebook recomputes the paper's formulas, its two tables and its four figures.
#
# | Place | Finding |
# |---|---|
# | The constant $c$ in (3) | It is fixed by $\phi^*(\tau) = b$; the paper prints $\phi^*(t) = b$. |
# | $\theta(x, y)$ | The printed expression is $e^\theta$: a logarithm is missing. |
# | Table 1, $I_n$ | Right to all three digits. |
# | Figure 3, and Table 1 for $n \ge 400$ | The errors are not, as the paper suggests, those of the exact method. |

# %%
import math

import matplotlib.pyplot as plt
import numpy as np

import estimators as est
import ldtools as ld

GAMMA, MU, B, WINDOW = 0.5, 1.0, 1, (5.0, 5.5)
TAU = WINDOW[1]


def passage(n):
    queue = ld.InfiniteServerQueue(ld.PoissonProcess(GAMMA), ld.Exponential(MU), speed=n)
    return queue.first_passage(level=n * B, within=WINDOW)


def assert_covers(run, truth):
    assert abs(run.probability - truth) < 4 * run.relative_error * run.probability


# %% [markdown]
# ## The paths, the twist and the rate
#
# The library derives these from the birth and death rates.

# %%
ld.rate(passage(50))

# %% [markdown]
# The most likely path $\phi_m$ and the optimal path $\phi^*$ are the paper's. The paper refers elsewhere for $J^*$; it
# is the Poisson rate $b \log(b/m) - b + m$ with $m = \phi_m(\tau)$.
#
# Under a twist $\theta$ the scaled queue moves at the speed $\gamma e^\theta - \mu x e^{-\theta}$. Setting that to $y$
# gives $e^\theta = (y + \sqrt{y^2 + 4x\gamma\mu})/2\gamma$, which the paper prints as $\theta$ itself. Taken literally,
# it would drive the queue far faster than $\phi^*$.


# %%
def typical(t):
    return GAMMA / MU * -np.expm1(-MU * t)


def printed_twist(x, y):
    return (y + np.sqrt(y**2 + 4 * x * GAMMA * MU)) / (2 * GAMMA)


rate = ld.rate(passage(50))
m, t = typical(TAU), np.linspace(0, TAU, 200)
c, action = MU * (B - m) / math.expm1(MU * TAU), B * math.log(B / m) - B + m
optimal, slope = c / MU * np.expm1(MU * t) + typical(t), c * np.exp(MU * t) + GAMMA * np.exp(-MU * t)
assert np.allclose(rate.typical_path(t) / 50, typical(t)) and np.allclose(rate.path(t) / 50, optimal)
assert np.allclose(rate.twist_at(t), np.log(printed_twist(optimal, slope)))
assert math.isclose(rate.details["action"], action)

print(f"J* = {action:.11f}, slope of the optimal path at τ = {slope[-1]:.4f}")
for name, theta in (("as printed", printed_twist(B, slope[-1])), ("ldtools", rate.twist)):
    print(f"{name:10}  θ(τ) = {theta:.4f} gives the slope {GAMMA * math.exp(theta) - MU * B * math.exp(-theta):.4f}")

# %% [markdown]
# ## Figures 1, 2 and 4
#
# Each panel has one sample path at $n = 50$, drawn under a twist, and the path that the twist makes most likely. The
# constant twist is the one whose path reaches $b$ at time $\tau$.


# %%
def sample_path(twist, rng, n=50):
    times, states = [0.0], [0]
    while times[-1] < TAU:
        factor = math.exp(twist(times[-1]))
        up, down = n * GAMMA * factor, states[-1] * MU / factor
        times.append(times[-1] + rng.exponential(1 / (up + down)))
        states.append(states[-1] + (1 if rng.random() * (up + down) < up else -1))
    return times, np.array(states) / n


def constant_path(theta, t):
    return math.exp(2 * theta) * typical(t * math.exp(-theta))


constant = est.generate(passage(50), "constant-twist").settings["last_twist"]
assert math.isclose(constant_path(constant, TAU), B, rel_tol=1e-4)
panels = {
    "Figure 1: no twist": (lambda s: 0, typical(t)),
    "Figure 2: the optimal twist": (rate.twist_at, optimal),
    "Figure 4, left: a straight line": (lambda s: math.log(printed_twist(B * s / TAU, B / TAU)), B * t / TAU),
    "Figure 4, right: a constant twist": (lambda s: constant, constant_path(constant, t)),
}
rng = np.random.default_rng(1)
_, axes = plt.subplots(2, 2, figsize=(10, 6), sharex=True, sharey=True, layout="constrained")
for ax, (title, (twist, path)) in zip(axes.flat, panels.items(), strict=True):
    ax.step(*sample_path(twist, rng), where="post", linewidth=0.8)
    ax.plot(t, path, color="C3")
    ax.axhline(B, color="0.3", linestyle=":")
    ax.set(title=title, xlabel="time", ylabel="busy servers / n", xlim=(0, TAU))
    ax.label_outer()
plt.show()

# %% [markdown]
# ## Table 1: the exact probabilities
#
# The paper inverts a Laplace transform. Here the values come from uniformization, which uses no transform, and every
# printed $I_n$ is that value rounded. Three rows are also found by Laplace inversion, which agrees to nine digits.

# %%
# By n: I_n, and for importance sampling δ (%), RE (%), the ratio (5) and the gain.
TABLE_1 = {
    10: (3.20e-2, 0.12, 2.85, 1.53, 1.3),
    20: (7.79e-3, 0.19, 2.10, 1.76, 10),
    30: (1.43e-3, 0.99, 1.82, 1.85, 69),
    40: (2.39e-4, 2.18, 1.76, 1.89, 463),
    50: (3.83e-5, 1.90, 1.67, 1.91, 3069),
    100: (3.11e-9, 1.92, 2.04, 1.94, 2.34e7),
    150: (2.15e-13, 0.43, 2.75, 1.95, 1.92e11),
    200: (1.40e-17, 0.29, 3.85, 1.95, 1.53e15),
    250: (8.77e-22, 8.94, 4.79, 1.95, 1.87e19),
    300: (5.40e-26, 7.36, 5.89, 1.95, 1.95e23),
    350: (3.27e-30, 4.47, 11.92, 1.94, 6.20e26),
    400: (1.97e-34, 12.23, 6.93, 1.96, 4.31e31),
    450: (1.17e-38, 19.28, 7.20, 1.96, 7.90e35),
    500: (6.94e-43, 11.68, 12.85, 1.95, 3.51e39),
}
exact = {}
laplace = {n: float(ld.exact(passage(n), "laplace").probability) for n in (10, 100, 500)}
print(f"{'n':>3} {'printed':>9} {'uniformization':>16} {'Laplace':>16}")
for n, (printed, *_) in TABLE_1.items():
    exact[n] = float(ld.exact(passage(n), "uniformization").probability)
    print(f"{n:3} {printed:9.2e} {exact[n]:16.9e}", f"{laplace[n]:16.9e}" if n in laplace else "")
    assert float(f"{exact[n]:.2e}") == printed
assert all(math.isclose(value, exact[n], rel_tol=1e-9) for n, value in laplace.items())

# %% [markdown]
# The relative error of a million crude replications is $\sqrt{(1 - I_n)/(10^6 I_n)}$, and the printed RE(CMC) is within
# 3% of it. The paper's $3 \times 10^{10}$ replications at $n = 100$ give a 95% interval of ±20%, so its "relative
# width" is the half-width.

# %%
for n, printed in {10: 0.55, 20: 1.13, 30: 2.61, 40: 6.40, 50: 15.81, 100: 1793, 150: 215677}.items():
    percent = 100 * math.sqrt((1 - exact[n]) / (1e6 * exact[n]))
    print(f"n = {n:3}: RE(CMC) {percent:9.2f}%, printed {printed}")
    assert math.isclose(percent, printed, rel_tol=0.03)
needed = (1.96 / 0.2) ** 2 / exact[100]
print(f"replications for ±20% at n = 100: {needed:.2e}")
assert round(needed, -10) == 3e10

# %% [markdown]
# ## Figure 3: the error of $e^{-nJ^*}$
#
# The paper suggests that numerical instability in the exact method may be why this error grows with $n$. But the exact
# values are sound, so the error is the approximation's own: the limit (4) says nothing of the factor in front of the
# exponential. It goes from 51% too high at $n = 50$ to 41% too low at $n = 500$. The saddle-point approximation, which
# is not in the paper, includes that factor and stays within 4%.

# %%
sizes = [n for n in TABLE_1 if n >= 50]
_, ax = plt.subplots(layout="constrained")
for method in ("large-deviations", "saddle-point"):
    values = np.array([float(ld.approximate(passage(n), method).probability) for n in sizes])
    errors = 100 * (values / [exact[n] for n in sizes] - 1)
    ax.plot(sizes, errors, "o-", label=method)
    print(f"{method:17} {values[-1]:.2e} at n = 500; errors in %:", *(f"{error:+.0f}" for error in errors))
    if method == "large-deviations":
        assert np.allclose(np.log(values), -action * np.array(sizes))
    else:
        assert (abs(errors) < 4).all()
ax.axhline(0, color="0.3", linewidth=0.8)
ax.set(title="Figure 3, with the errors' signs", xlabel="n", ylabel="relative error (%)")
ax.legend()
plt.show()

# %% [markdown]
# ## Table 1: importance sampling
#
# As in the paper, each row is one run of 5,000 replications. δ is the distance from the exact value and RE the relative
# standard error, both in percent. The ratio is $\log E Y^2 / \log E Y$, at best 2. Each pair of columns gives the
# printed value and then ours. δ is a single random draw and the gain depends on timings, so neither is expected to
# match closely.


# %%
def compare(n, run, delta, error, ratio):
    """Check a run against a printed row, and return the two side by side."""
    assert abs(run.log_ratio - ratio) < 0.03
    if n <= 200:
        assert_covers(run, exact[n])
        assert math.isclose(100 * run.relative_error, error, rel_tol=0.3)
    distance = 100 * abs(float(run.probability) / exact[n] - 1)
    pairs = (delta, distance), (error, 100 * run.relative_error), (ratio, run.log_ratio)
    return f"{n:3} " + " ".join(f"{printed:8.2f} {ours:6.2f}" for printed, ours in pairs)


HEADER = f"{'n':>3} {'δ':>15} {'RE':>15} {'ratio':>15}"
runs = {}
print(HEADER, f"{'gain':>19}  status")
for n, (_, *row, gain) in TABLE_1.items():
    runs[n] = run = est.generate(passage(n), "paper").run(samples=5_000, rng=n, gain=True)
    print(compare(n, run, *row), f"{gain:10.1e} {float(run.gain):8.1e}  {run.status}")

# %% [markdown]
# The ratio matches throughout, and RE matches up to $n = 200$. Beyond that a few large weights dominate each run, so RE
# is itself noisy, and the library marks runs whose weights make it doubtful.
#
# The paper blames the larger δ at $n \ge 400$ on the exact method. Since the $I_n$ are right, it is the estimator that
# degrades: a ratio near 1.95 still lets the SCV, the variance of a replication over $I_n^2$, grow large. The paper's
# own RE column shows this, as SCV = 5,000 RE². The library's default estimator keeps the SCV below 1, and confirms the
# exact values.

# %%
print(f"{'n':>3} {'SCV from printed RE':>20} {'SCV, paper':>11} {'SCV, default':>13} {'default / exact':>17}")
for n in (50, 200, 400, 450, 500):
    run = est.generate(passage(n)).run(samples=5_000, rng=n)
    implied, against = 5_000 * (TABLE_1[n][2] / 100) ** 2, float(run.probability) / exact[n]
    print(f"{n:3} {implied:20.1f} {runs[n].scv:11.1f} {run.scv:13.3f} {against:9.3f} ± {run.relative_error:.3f}")
    assert_covers(run, exact[n])
    assert run.scv < 1

# %% [markdown]
# ## Table 2: the twist interpolated on 30 intervals
#
# Interpolation costs little accuracy, as the paper finds. Its gain column is left out: the library reads either twist
# from a table, so interpolating saves no time here.

# %%
# By n: δ (%), RE (%) and the ratio (5).
TABLE_2 = {
    50: (1.45, 1.68, 1.91),
    100: (2.27, 1.98, 1.94),
    150: (8.18, 2.75, 1.95),
    200: (0.77, 3.74, 1.95),
    250: (4.81, 5.53, 1.94),
    300: (7.44, 9.30, 1.93),
    350: (7.18, 10.66, 1.94),
    400: (5.03, 19.17, 1.93),
    450: (5.67, 18.76, 1.94),
    500: (10.59, 9.17, 1.96),
}
print(HEADER, " status")
for n, row in TABLE_2.items():
    run = est.generate(passage(n), "ridder-piecewise", intervals=30).run(samples=5_000, rng=n + 1)
    print(compare(n, run, *row), "", run.status)

# %% [markdown]
# ## The other twists
#
# The paper reports errors of up to 100% for the straight line, and worse for the constant twist. Both are unbiased, but
# the paths that carry the probability are themselves rare under them, so a typical run comes out far too low.

# %%
print(f"{'n':>3} {'method':>15} {'estimate / exact':>17}  status")
for n in (100, 200):
    for method in ("straight-line", "constant-twist"):
        run = est.generate(passage(n), method).run(samples=5_000, rng=n)
        print(f"{n:3} {method:>15} {float(run.probability) / exact[n]:17.2g}  {run.status}")
        assert not run.trustworthy
