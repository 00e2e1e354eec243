"""Sums with atoms, far modes and two heavy tails, and their tails by counting or by quadrature."""

import math

import numpy as np
from scipy import integrate, special, stats

import ldtools as ld

PI = math.pi


def by_counting(values, weights, count, level):
    """The event, and its multinomial chance. Sums within 1e-9 of the level tie with it."""
    shares = np.indices([count + 1] * (len(values) - 1)).reshape(len(values) - 1, -1).T
    shares = np.column_stack([shares, count - shares.sum(axis=1)])
    shares = shares[(shares[:, -1] >= 0) & (shares @ values > level + 1e-9)]
    logs = special.gammaln(count + 1) - special.gammaln(shares + 1).sum(axis=1)
    truth = np.exp(logs + shares @ np.log(np.divide(weights, sum(weights)))).sum()
    return ld.Sum(ld.Empirical(np.repeat(values, weights)), count).tail(level), truth


def with_slow_branch(chance, rate, count, level):
    """Exponential terms of rate 1, each with a small chance of another rate: a mixture of sums of two gammas."""

    def given(slow):
        fast = stats.gamma(count - slow)
        crossing, _ = integrate.quad(
            lambda x: fast.pdf(x) * special.gammaincc(slow, rate * (level - x)), 0, level, epsabs=0, epsrel=1e-12
        )
        return fast.sf(level) + crossing

    tails = [stats.gamma(count).sf(level), *map(given, (1, 2, 3))]
    term = ld.HyperExponential([1 - chance, chance], [1, rate])
    return ld.Sum(term, count).tail(level), stats.binom(count, chance).pmf(range(4)) @ tails


def two_students(freedom, level):
    """Either both terms are above half the level, or the smaller is some x below it."""
    peer = stats.t(freedom)
    edges = np.concatenate([-np.geomspace(1e6, 0.1, 15), np.geomspace(0.1, level / 2, 8)])
    nodes, weights = np.polynomial.legendre.leggauss(30)
    x = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    truth = np.diff(edges) @ (peer.pdf(x) * peer.sf(level - x)) @ weights + peer.sf(level / 2) ** 2
    return ld.Sum(ld.Custom(peer), 2).tail(level), truth


def two_zipfs(power, level):
    first = np.arange(1, level)
    beyond = stats.zipf(power).pmf(first) @ special.zeta(power, level - first + 1) + special.zeta(power, level)
    return ld.Sum(ld.Custom(stats.zipf(power)), 2).tail(level), beyond / special.zeta(power)


ATOMS = {
    "one large value": by_counting([1, 2, 3, 200000], [1000, 1000, 1000, 10], 2, 5),
    "two large values and a high rest": by_counting([1, 2, 3, 200000], [1000, 1000, 1000, 10], 50, 400110),
    "a rarer large value": by_counting([1, 2, 3, 2e7], [10**5, 10**5, 10**5, 1], 30, 2e7 + 75),
    "one very low value": by_counting([-1e9, 1, 2], [1, 5, 5], 20, 35),
    "thirds": by_counting([1 / 3, 2 / 3, 1], [400] * 3, 30, 27),
    "rounded thirds": by_counting([0.333333, 0.666667, 1], [1] * 3, 30, 27),
    "1 and pi": by_counting([1, PI], [1, 1], 1000, 400 + 600 * PI),
    "pi + k": by_counting([PI, PI + 1, PI + 2], [1] * 3, 20, 20 * PI + 33),
    "no lattice": by_counting([1, 2**0.5, PI, math.e**2], [4, 3, 2, 1], 12, 3 + 8**0.5 + 2 * PI + 5 * math.e**2),
    "terms that cancel": by_counting([-PI, 1, PI], [3, 1, 1], 10, 0),
    "a heavy tail": two_zipfs(3.5, 1000),
    "a single term": by_counting([0.1 + 0.2, 1, PI], [1] * 3, 1, 0.3),
}
SLOW_BRANCHES = [with_slow_branch(1e-6, 1e-3, 10, 30), with_slow_branch(1e-9, 1e-6, 10, 40)]
STUDENTS = [two_students(4, 200), two_students(4, 3), two_students(2.5, 1e4)]
