import math
from fractions import Fraction

import mpmath
from scipy import integrate, stats

import ldtools as ld


def irwin_hall_tail(count, level):
    rest = count - Fraction(level)
    terms = ((-1) ** k * math.comb(count, k) * (rest - k) ** count for k in range(math.floor(rest) + 1))
    return float(sum(terms) / math.factorial(count))


def two_terms(peer, level):
    low = peer.support()[0]
    marks = [low, low + 1, low + 10, level / 2]
    parts = (
        integrate.quad(lambda x: peer.pdf(x) * peer.sf(level - x), a, b, epsabs=0, epsrel=1e-12)[0]
        for a, b in zip(marks, marks[1:], strict=False)
    )
    return 2 * sum(parts) + peer.sf(level / 2) ** 2


LIGHT = [
    (ld.Exponential(1), 20, 60, mpmath.gammainc(20, 60, regularized=True)),
    (ld.Gamma(0.3, 1e-6), 2, 9e8, mpmath.gammainc(0.6, 900, regularized=True)),
    (ld.Normal(0, 1), 100, 700, mpmath.ncdf(-70)),
    (ld.Bernoulli(0.1), 200, 60, stats.binom(200, 0.1).sf(60)),
    (ld.Bernoulli(0.1), 20, 19.5, 1e-20),
    (ld.Poisson(2), 50, 170.7, stats.poisson(100).sf(170)),
    (ld.Geometric(0.3), 10, 150, stats.nbinom(10, 0.3).sf(140)),
    (ld.Uniform(0, 1), 30, 26, irwin_hall_tail(30, 26)),
    (ld.Uniform(0, 1), 3, 2, 1 / 6),
    (ld.Weibull(2, 1), 2, 24, two_terms(stats.weibull_min(2), 24)),
    (ld.Exponential(1), 20, 12, stats.gamma(20).sf(12)),
    (ld.Bernoulli(0.5), 100, 40, stats.binom(100, 0.5).sf(40)),
]
