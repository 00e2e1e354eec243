"""Random sums and lower tails with known probabilities, each a mixture over the count of a closed form."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import mpmath
import numpy as np
from scipy import special, stats

import ldtools as ld

NUMBERS = np.arange(1.0, 3000)
ROOTS = [1, math.sqrt(2), math.pi]


class Case(NamedTuple):
    event: Callable[[], ld.Event]
    truth: Callable[[], Any]
    rtol: float = 1e-9
    max_scv: float = 20


def above(term, count, level):
    return lambda: ld.Sum(term, count).tail(level)


def at_most(term, count, level):
    return lambda: ld.Sum(term, count).tail(at_most=level)


def mixed(count, tails, if_none=0):
    return count.pmf(NUMBERS) @ tails + if_none * count.pmf(0)


def poisson_exponential(mean, level):
    """In mpmath, as it may be below the least double."""
    terms = (mpmath.mpf(mean) ** n / mpmath.fac(n) * mpmath.gammainc(n, level, regularized=True) for n in range(1, 40))
    return mpmath.fsum(terms) * mpmath.exp(-mean)


def poisson_layer(mean, limit, level):
    """P(S ≤ level) for exponential terms with a limit L, whose transform is (1 + s exp(−L − sL)) / (1 + s)."""
    with mpmath.workdps(40):
        limit = mpmath.mpf(limit)

        @functools.cache
        def erlang(stages, capped):
            return mpmath.gammainc(stages, 0, level - capped * limit, regularized=True) if stages else 1

        def below(n):
            return mpmath.fsum(
                math.comb(n, k) * math.comb(k, j) * (-1) ** (k - j) * mpmath.exp(-k * limit) * erlang(n - j, k)
                for k in range(min(n, int(level / limit)) + 1)
                for j in range(k + 1)
            )

        return mpmath.fsum(mpmath.mpf(mean) ** n / mpmath.fac(n) * below(n) for n in range(30)) * mpmath.exp(-mean)


def poisson_roots(level):
    """Each value comes a Poisson number of times, by itself."""
    first, second = np.meshgrid(np.arange(80), np.arange(80))
    thirds = np.floor((level - first * ROOTS[0] - second * ROOTS[1]) / ROOTS[2])
    return (stats.poisson.pmf(first, 2.5) * stats.poisson.pmf(second, 1.5) * stats.poisson.sf(thirds, 1)).sum()


def zipf_exponential(level):
    return stats.zipf(2.5).pmf(NUMBERS) @ stats.gamma.sf(level, NUMBERS) + special.zeta(2.5, 3000) / special.zeta(2.5)


def levy():
    return ld.Custom(stats.levy())


EXPONENTIAL, GAMMA = ld.Exponential(1), ld.Gamma(2, 1)
CASES = {
    "light": Case(
        above(GAMMA, ld.NegativeBinomial(20, 4), 400),
        lambda: mixed(stats.nbinom(4, 1 / 6), stats.gamma.sf(400, 2 * NUMBERS)),
    ),
    "tiny mean, level near 0": Case(above(EXPONENTIAL, ld.Poisson(1e-3), 1e-20), lambda: -math.expm1(-1e-3)),
    "tiny mean, below doubles": Case(above(EXPONENTIAL, ld.Poisson(1e-3), 800), lambda: poisson_exponential(1e-3, 800)),
    "none or a million terms, other units": Case(
        above(ld.Exponential(1e9), ld.Mixture([0.5, 0.5], [ld.Deterministic(0), ld.Geometric(1e-6)]), 0.03),
        lambda: math.exp(-30) / 2,
        rtol=1e-7,  # a mixture has no formula for mpmath, and doubles round in each of 30 million terms
    ),
    "many terms": Case(
        above(ld.Gamma(0.5, 2e-4), ld.Poisson(1000), 3.5e6),
        lambda: mixed(stats.poisson(1000), stats.gamma.sf(700, NUMBERS / 2)),
    ),
    "below the mean": Case(
        above(GAMMA, ld.Poisson(50), 80), lambda: mixed(stats.poisson(50), stats.gamma.sf(80, 2 * NUMBERS))
    ),
    "nearly constant terms": Case(
        above(ld.Gamma(1e4, 1e4), ld.Poisson(20), 45.01),
        lambda: mixed(stats.poisson(20), stats.gamma.sf(45.01e4, 1e4 * NUMBERS)),
    ),
    "both signs, on the atom": Case(
        at_most(ld.Normal(1, 1), ld.Poisson(12), 0),
        lambda: mixed(stats.poisson(12), stats.norm.sf(np.sqrt(NUMBERS)), if_none=1),
    ),
    "no mean": Case(
        lambda: ld.Sum(levy(), ld.Poisson(20)).tail(1e14),
        lambda: mixed(stats.poisson(20), special.erf(NUMBERS / math.sqrt(2e14))),
        max_scv=1,
    ),
    # Luo and Shevchenko's quantile; the value is from an Euler inversion in mpmath.
    "lognormal": Case(above(ld.Lognormal(0, 2), ld.Poisson(100), 5853.1), lambda: 0.00099998230089, max_scv=2),
    "heavy count": Case(
        lambda: ld.Sum(EXPONENTIAL, ld.Custom(stats.zipf(2.5))).tail(500), lambda: zipf_exponential(500)
    ),
    "lattice, at a tie": Case(above(ld.Deterministic(0.1), ld.Poisson(4), 3), lambda: stats.poisson.sf(30, 4)),
    "lattice, lower": Case(at_most(ld.Bernoulli(0.3), ld.Poisson(1000), 200), lambda: stats.poisson.cdf(200, 300)),
    "atoms on no lattice": Case(
        above(ld.Discrete(ROOTS, [0.5, 0.3, 0.2]), ld.Poisson(5), 60), lambda: poisson_roots(60)
    ),
    "layer, on a multiple of its limit": Case(
        above(ld.Layer(EXPONENTIAL, limit=2), ld.Poisson(0.5), 6), lambda: 1 - poisson_layer(0.5, 2, 6), rtol=1e-7
    ),
    "layer, lower": Case(at_most(ld.Layer(EXPONENTIAL, limit=2), ld.Poisson(3), 2.5), lambda: poisson_layer(3, 2, 2.5)),
    "a layer that few claims reach": Case(
        above(ld.Layer(EXPONENTIAL, deductible=30, limit=5), ld.Poisson(100), 0),
        lambda: -math.expm1(-100 * math.exp(-30)),
    ),
    "a limit that few claims reach, and a count without formulas": Case(
        lambda: ld.Sum(ld.Layer(EXPONENTIAL, limit=25), ld.Custom(stats.poisson(2))).tail(20),
        lambda: mixed(stats.poisson(2), stats.gamma.sf(20, NUMBERS)),
    ),
    "fixed, lower": Case(at_most(GAMMA, 30, 15), lambda: stats.gamma.cdf(15, 60)),
    "fixed, lower, near 0": Case(at_most(ld.Gamma(0.5, 1), 3, 1e-50), lambda: stats.gamma.cdf(1e-50, 1.5)),
    "fixed, lower, at a tie": Case(at_most(ld.Empirical([0.1, 0.2]), 30, 3.3), lambda: stats.binom.cdf(3, 30, 0.5)),
    "only the empty sum": Case(at_most(ld.Pareto(2, 1), ld.Poisson(700), 1), lambda: math.exp(-700)),
}
