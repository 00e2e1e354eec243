# %% [markdown]
# # Glynn: the infinite-server queue in heavy traffic
#
# Peter W. Glynn, "Large deviations for the infinite server queue in heavy traffic", finds how fast P(Q(t) > x) decays
# when arrivals are frequent. The paper has no tables or figures, so this notebook works its formulas out with numpy and
# scipy and compares them with `ldtools`. One formula, (3.1), is misprinted.

# %%
import math

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, optimize, stats

import estimators as est
import ldtools as ld

# %% [markdown]
# ## Examples 2.2 and 2.3: the cumulant of the arrivals
#
# Arrivals enter the theory through $\psi_N(\theta) = \lim t^{-1} \log E e^{\theta N(t)}$. For renewal arrivals whose
# gaps have cumulant $\kappa$, it is $-\kappa^{-1}(-\theta)$. Erlang gaps with two phases and mean 1 have
# $\kappa(\theta) = -2 \log(1 - \theta/2)$, which gives $\psi_N(\theta) = 2(e^{\theta/2} - 1)$.

# %%
erlang = ld.RenewalProcess(ld.Gamma(shape=2, rate=2))
thetas = np.array([-1, 0.5, 1, 2])
print(erlang.formulas["psi"])
print("ldtools    ", erlang.psi(thetas))
print("Example 2.2", 2 * np.expm1(thetas / 2))
assert np.allclose(erlang.psi(thetas), 2 * np.expm1(thetas / 2), rtol=1e-10)

# %% [markdown]
# For a Poisson process whose rate $f$ follows a Markov chain with generator $B$, it is the leading eigenvalue of
# $B + (e^\theta - 1)\,\mathrm{diag}(f)$.

# %%
B, f = np.array([[-1, 1, 0], [0.5, -1, 0.5], [2, 0, -2]]), np.array([0.5, 1, 4])
leading = np.array([np.linalg.eigvals(B + math.expm1(theta) * np.diag(f)).real.max() for theta in thetas])
print("ldtools    ", ld.MMPP(B, f).psi(thetas))
print("Example 2.3", leading)
assert np.allclose(ld.MMPP(B, f).psi(thetas), leading, rtol=1e-10)

# %% [markdown]
# ## Proposition 2.1 and Theorem 2.4: the cumulant of the queue
#
# From here on the arrivals are the Erlang ones run $n$ times as fast, service is exponential with mean 1, and $t = 2$.
# A customer who arrives with time $s$ left multiplies $E e^{\theta Q(t)}$ by
# $\zeta(s) = e^\theta \bar F(s) + F(s)$ (Proposition 2.1). Conditioning on the Erlang phase turns that into two
# differential equations for $\psi_n = \log E e^{\theta Q_n(t)}$ and the ratio $r$ of the two phases' generating
# functions:
#
# $$\psi_n' = 2n(r - 1), \qquad r' = 2n(\zeta - r^2), \qquad \psi_n(0) = 0, \quad r(0) = 1.$$
#
# Theorem 2.4 says that $\psi_n / n \to v(\theta) = \int_0^t \psi_N(\log \zeta(s))\,ds$. The gap closes like $1/n$.

# %%
T = 2.0


def zeta(s, theta):
    return 1 + math.expm1(theta) * np.exp(-s)


def psi_n(theta, n):
    def slopes(s, state):
        return 2 * n * (state[1] - 1), 2 * n * (zeta(s, theta) - state[1] ** 2)

    return integrate.solve_ivp(slopes, (0, T), [0, 1], "LSODA", rtol=1e-10, atol=1e-12).y[0, -1]


def v(theta, time=T):
    return integrate.quad(lambda s: 2 * (math.sqrt(zeta(s, theta)) - 1), 0, time, epsrel=1e-12)[0]


print(f"v(1) = {v(1):.6f}\n{'n':>6} {'psi_n(1) / n':>13} {'n × gap':>9}")
for n in (1, 10, 100, 1000):
    scaled = psi_n(1, n) / n
    print(f"{n:6} {scaled:13.6f} {n * (v(1) - scaled):9.4f}")
    assert abs(scaled - v(1)) < 1 / n

# %% [markdown]
# By the Gärtner-Ellis theorem, $P(Q_n(t) > nx)$ then decays at the rate $\sup_\theta\, \theta x - v(\theta)$. That is
# what `ld.rate` returns, times $n$. The paper's closing remark in section 2 extends it to the steady state, where the
# integral runs to infinity. Take $x = 1.5$; the mean of $Q_n(t)/n$ tends to 0.865 at $t = 2$, and to 1 in the steady
# state.

# %%
X = 1.5


def legendre(cumulant, level):
    """The best twist and the exponent that it gives."""
    best = optimize.minimize_scalar(
        lambda theta: cumulant(theta) - theta * level, bounds=(0, 4), method="bounded", options={"xatol": 1e-7}
    )
    return best.x, -best.fun


def fast(n, time=T):
    return ld.InfiniteServerQueue(erlang, ld.Exponential(1), speed=n).occupancy(X * n, time)


for time in (T, math.inf):
    twist, exponent = legendre(lambda theta, time=time: v(theta, time), X)
    rate = ld.rate(fast(1, time))
    print(
        f"t = {time}: twist {rate.twist:.6f} (paper's formula {twist:.6f}), rate {rate.exponent:.9f} ({exponent:.9f})"
    )
    assert math.isclose(rate.twist, twist, rel_tol=1e-5) and math.isclose(rate.exponent, exponent, rel_tol=1e-8)

# %% [markdown]
# ## The approximations (2.2) and (2.3), and the limit (2.6)
#
# (2.2) is the Gaussian approximation. (2.3) is $\exp(-\theta^* x + \psi_n(\theta^*))$, the Chernoff bound, computed
# here from the differential equations. The library's `"large-deviations"` method puts the limit $nv$ in place of
# $\psi_n$, which changes the result by a bounded factor. The table gives each approximation over the exact value, and
# then the left side of (2.6), the logarithm of exact over (2.3) divided by the level.

# %%
speeds = [10, 20, 50, 100, 200, 500]
names = ["Gaussian (2.2)", "Chernoff (2.3)", "large-deviations", "saddle-point"]
ratios, limits = [], []
print(f"{'n':>4} {'exact':>10}", *(f"{name:>16}" for name in names), f"{'(2.6)':>8}")
for n in speeds:
    event = fast(n)
    exact = float(ld.exact(event).probability)
    gaussian, rough, saddle = (
        float(ld.approximate(event, method).probability) for method in ("gaussian", "large-deviations", "saddle-point")
    )
    chernoff = math.exp(-legendre(lambda theta, n=n: psi_n(theta, n), X * n)[1])
    ratios.append(np.array([gaussian, chernoff, rough, saddle]) / exact)
    limits.append(math.log(exact / chernoff) / (X * n))
    print(f"{n:4} {exact:10.3e}", *(f"{ratio:16.4g}" for ratio in ratios[-1]), f"{limits[-1]:8.4f}")

ratios = np.array(ratios)
assert (ratios[:, 1] > 1).all() and (np.diff(np.abs(limits)) < 0).all() and abs(limits[-1]) < 0.01
assert (abs(ratios[:, 3] - 1) < 0.01).all()

# %%
_, ax = plt.subplots(layout="constrained")
ax.loglog(speeds, ratios, "o-", label=names)
ax.set(xlabel="speed n", ylabel="approximation over exact value", title="P(Q(2) > 1.5 n)")
ax.grid(alpha=0.25)
ax.legend()
plt.show()

# %% [markdown]
# (2.6) tends to 0 as the paper proves, yet (2.3) is too large by a factor that grows like $\sqrt n$: it is an order of
# magnitude, as section 3 warns. The Gaussian approximation is too small by a factor that grows exponentially. The
# saddle-point approximation, which is not in the paper, restores the missing prefactor and stays within 1%.
# In the picture the curve of (2.3) is hidden by that of `"large-deviations"`, 2% above it.
#
# ## Many sources
#
# In the paper's second regime the queue is fed by $n$ independent sources of ordinary speed. Then $Q_n(t)$ is a sum of
# $n$ independent terms, and Cramér's theorem applies to one source's cumulant $\psi_1$. The rate differs from that of
# one fast source, because $\psi_1$ is not $v$.

# %%
twist, exponent = legendre(lambda theta: psi_n(theta, 1), X)
rate = ld.rate(ld.InfiniteServerQueue(erlang, ld.Exponential(1), sources=100).occupancy(100 * X, T))
print(f"100 sources: exponent {rate.exponent:.6f}, by Cramér's theorem {100 * exponent:.6f}")
print(f"one source 100 times as fast: {ld.rate(fast(100)).exponent:.6f}")
assert math.isclose(rate.exponent, 100 * exponent, rel_tol=1e-7) and math.isclose(rate.twist, twist, rel_tol=1e-3)

# %% [markdown]
# ## The misprint in (3.1)
#
# The change of measure is printed with the density $\exp(\theta^* x - \psi(\theta^*, t))$. That is a constant above 1,
# so it defines no probability measure. The level $x$ should be the random $Q(t)$. With Poisson arrivals $Q(t)$ is
# Poisson, and both versions can be summed: the corrected one has mass 1 and moves the mean to the level.

# %%
mean, level, counts = 100 * -math.expm1(-T), 150, np.arange(400)
theta = ld.rate(ld.InfiniteServerQueue(ld.PoissonProcess(100), ld.Exponential(1)).occupancy(level, T)).twist
masses, psi = stats.poisson(mean).pmf(counts), mean * math.expm1(theta)
printed, corrected = masses * math.exp(theta * level - psi), masses * np.exp(theta * counts - psi)
print(f"as printed: mass {printed.sum():.3g}\ncorrected:  mass {corrected.sum():.6f}, mean {corrected @ counts:.4f}")
assert printed.sum() > 1e6 and math.isclose(corrected.sum(), 1) and math.isclose(corrected @ counts, level)

# %% [markdown]
# ## Algorithm 3.1
#
# The algorithm tilts each gap by $-\psi_N(\log \zeta)$ and lets each customer stay with probability
# $e^{\theta^*} \bar F / \zeta$, both read at the time left. A tilted Erlang gap is again Erlang, with its rate
# multiplied by $\sqrt\zeta$. Below are the paper's steps in numpy, beside the library's compiled version (`"paper"`)
# and its default estimator. The SCV is the variance of one replication over the squared probability.


# %%
def algorithm_3_1(n, theta, samples, rng):
    clock, present, log_ratio = np.zeros((3, samples))
    while (live := np.flatnonzero(clock <= T)).size:
        factor = zeta(T - clock[live], theta)
        gap = rng.gamma(2, 1 / (2 * n * np.sqrt(factor)))  # step 2
        log_ratio[live] += 2 * n * (np.sqrt(factor) - 1) * gap - np.log(factor)  # step 3
        clock[live] += gap
        live = live[clock[live] <= T]  # step 5
        factor = zeta(T - clock[live], theta)
        stays = rng.random(live.size) < np.exp(theta - (T - clock[live])) / factor  # step 6
        log_ratio[live] += np.log(factor) - theta * stays  # step 7
        present[live] += stays
    return np.exp(log_ratio) * (present > X * n)


SAMPLES = 20_000
print(f"{'n':>4} {'method':>8} {'exact':>10} {'estimate':>10} {'error':>6} {'SCV':>6}")
for n in (20, 100):
    event = fast(n)
    exact = float(ld.exact(event).probability)
    weights = algorithm_3_1(n, ld.rate(event).twist, SAMPLES, np.random.default_rng(n))
    rows = {"numpy": (weights.mean(), weights.var(ddof=1) / weights.mean() ** 2)}
    for method in ("paper", "auto"):
        run = est.generate(event, method).run(samples=SAMPLES, rng=n)
        rows[method] = float(run.probability), run.scv
    for method, (estimate, scv) in rows.items():
        error = math.sqrt(scv / SAMPLES)
        print(f"{n:4} {method:>8} {exact:10.3e} {estimate:10.3e} {error:6.1%} {scv:6.2f}")
        assert abs(estimate - exact) < 4 * error * estimate

# %% [markdown]
# All estimates are within 4 standard errors of the exact value, and the SCV grows slowly while the probability falls by
# orders of magnitude.
#
# The paper assumes that $\kappa$ is finite everywhere and calls this a mere convenience. For the variance it matters.
# The gap that crosses $t$ is weighed by its density ratio, and if gaps have an exponential tail, that ratio has no
# second moment once $\psi_N(\theta^*)$ reaches the tail's rate. Here that takes $\theta^* \ge \log 4$, which the level
# $1.5n$ stays short of and $3n$ does not. The library warns of it, and its default estimator has bounded weights.

# %%
far = ld.InfiniteServerQueue(erlang, ld.Exponential(1), speed=100).occupancy(300, T)
assert ld.rate(fast(100)).twist < math.log(4) < ld.rate(far).twist
est.generate(far, "paper")
