"""Densities with a pole, and tails whose far form must not be in the way. True values are closed forms or mpmath's."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special, stats

import ldtools as ld
from tests.support import assert_estimates, assert_exact, off_by

LINE = (-math.inf, math.inf)


@pytest.mark.parametrize("given", [stats.dgamma(0.5), stats.dgamma(0.1), stats.dweibull(0.7)])
def test_a_pole_at_zero_hides_neither_side(given):
    law = ld.Custom(given)
    assert law.mean == pytest.approx(0, abs=1e-12)
    assert law.variance == pytest.approx(given.var(), rel=1e-10)
    assert law.log_survival([1, 20]) == pytest.approx(given.logsf([1, 20]), rel=1e-10)


def test_a_sum_with_a_pole_between_two_heavy_tails():
    def above(x):
        return mpmath.exp(-(x**0.7)) / 2

    def by_smaller_term(u):  # u = |x|^0.7 is exponential
        x = u ** (1 / 0.7)
        return mpmath.exp(-u) * (above(50 + x) + (above(50 - x) if x < 25 else 0))

    truth = mpmath.quad(by_smaller_term, [0, 1, 25**0.7, 60]) + above(25) ** 2
    event = ld.Sum(ld.Custom(stats.dweibull(0.7)), 2).tail(50)
    assert_exact(event, truth)
    assert_estimates(event, truth)


def test_a_pole_where_the_density_starts_inside_the_stated_support():
    event = ld.Sum(ld.Custom(stats.gamma(0.3), LINE), 3).tail(20)
    assert_exact(event, stats.gamma.sf(20, 0.9))
    assert_estimates(event, stats.gamma.sf(20, 0.9))


@pytest.mark.parametrize(("power", "count", "short"), [(0.2, 3, 0.1), (0.05, 30, 0.01)])
def test_the_claimed_error_holds_with_a_pole_at_the_upper_end(power, count, short):
    truth = math.gamma(1 + power) ** count / math.gamma(1 + count * power) * short ** (count * power)  # Dirichlet
    found = ld.exact(ld.Sum(ld.Custom(stats.beta(1, power)), count).tail(count - short))
    assert off_by(found.probability, truth) <= found.relative_error < 1e-3


def test_an_exponential_tail_with_a_growing_factor():
    law = ld.Custom(stats.ncx2(3, 2))
    event = ld.Sum(law, 5).tail(130)
    truth = stats.ncx2.sf(130, 15, 10)
    assert off_by(ld.approximate(event).probability, truth) < 0.02
    assert_estimates(event, truth)

    def lundberg(s):
        return 0.1 * math.expm1(2 * s / (1 - 2 * s) - 1.5 * math.log(1 - 2 * s)) - s

    wait = ld.SingleServerQueue(ld.PoissonProcess(0.1), law).wait(100)
    assert ld.rate(wait).twist == pytest.approx(optimize.brentq(lundberg, 0.01, 0.4), rel=1e-9)


def test_normal_modes_of_unlike_widths_leave_no_doubt_of_the_tail():
    x = sp.Symbol("x")
    density = (9.8 * sp.exp(-50 * (x - 5) ** 2) + sp.exp(-((x + 4000) ** 2) / 18) / 150) / sp.sqrt(2 * sp.pi)
    found = ld.approximate(ld.Sum(ld.Custom(density, LINE), 30).tail(153))
    assert off_by(found.probability, 0.98**30 * stats.norm.sf(30**0.5)) < 0.01
    assert not found.warnings


def test_the_approximation_of_two_heavy_tails_warns_only_where_it_is_poor():
    law = ld.Custom(stats.t(3, scale=3**-0.5))
    # By inverting the characteristic function (1 + |t|)ⁿ exp(−n|t|).
    good, poor = (ld.approximate(ld.Sum(law, count).tail(level)) for count, level in ((1000, 200), (1000, 90)))
    assert off_by(good.probability, 3.1489153e-5) < 0.2
    assert not good.warnings
    assert poor.probability < stats.norm.sf(90 / 1000**0.5) / 3
    assert poor.warnings


def test_two_terms_with_very_many_values():
    k = np.arange(1.0, 100_000)
    total = special.zeta(2.5)
    truth = (k**-2.5 @ special.zeta(2.5, 100_001 - k) / total + special.zeta(2.5, 100_000)) / total
    assert_exact(ld.Sum(ld.Custom(stats.zipf(2.5)), 2).tail(100_000), truth)


def test_closed_forms_count_the_noise_beside_a_pole():
    calls = ld.InfiniteServerQueue(ld.PoissonProcess(3), ld.Custom(stats.gamma(0.2, loc=1))).occupancy(25)
    gaps = ld.RenewalProcess(ld.Custom(stats.gamma(0.3, loc=1, scale=2)))
    root = optimize.brentq(lambda z: math.exp(z - 1) * (3 - 2 * z) ** -0.3 - z, 0, 0.9, xtol=1e-15)
    backlog = ld.SingleServerQueue(gaps, ld.Exponential(1)).backlog(30)
    for event, truth in ((calls, stats.poisson.sf(25, 3.6)), (backlog, root**31)):
        found = ld.exact(event)
        assert off_by(found.probability, truth) <= found.relative_error < 1e-4
