import math
from fractions import Fraction

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import estimators as est
import ldtools as ld
from tests.support import assert_estimates, assert_exact, off_by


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
HEAVY = [
    (ld.Weibull(0.5, 1), 2, 900, two_terms(stats.weibull_min(0.5), 900)),
    (ld.Lognormal(0, 1), 2, 500, two_terms(stats.lognorm(1), 500)),
    (ld.Pareto(2.5, 1), 2, 40, two_terms(stats.pareto(2.5), 40)),
]


@pytest.mark.parametrize("term, count, level, truth", LIGHT + HEAVY, ids=str)
def test_exact(term, count, level, truth):
    assert_exact(ld.Sum(term, count).tail(level), truth)


def test_exact_far_into_a_power_tail():
    # Two Lomax(1) terms have P(sum > a) = 2 / (a + 2) + 2 log(a + 1) / (a + 2)².
    level = 1e12
    assert_exact(ld.Sum(ld.Lomax(1, 1), 2).tail(level), 2 / (level + 2) + 2 * math.log(level + 1) / (level + 2) ** 2)


def test_digits_are_honoured():
    result = ld.exact(ld.Sum(ld.Exponential(1), 20).tail(60), digits=40)
    with mpmath.workdps(50):
        assert off_by(result.probability, mpmath.gammainc(20, 60, regularized=True)) < 1e-40
    assert not result.warnings


def test_digits_out_of_reach_are_owned_up_to():
    assert ld.exact(ld.Sum(ld.Weibull(2, 1), 3).tail(9), digits=30).warnings


@pytest.mark.parametrize("term, count, level, truth", LIGHT, ids=str)
def test_estimate(term, count, level, truth):
    assert_estimates(ld.Sum(term, count).tail(level), truth)


def test_crude_and_a_chosen_twist():
    event, truth = ld.Sum(ld.Exponential(1), 20).tail(27), stats.gamma(20).sf(27)
    assert assert_estimates(event, truth, "crude").scv == pytest.approx(1 / truth - 1, rel=0.1)
    assert_estimates(event, truth, twist=0.1)


@pytest.mark.parametrize("term, count, level, truth", [case for case in LIGHT if case[1] >= 10], ids=str)
def test_saddle_point_is_sharp(term, count, level, truth):
    assert off_by(ld.approximate(ld.Sum(term, count).tail(level)).probability, truth) < (0.2 if level == 19.5 else 0.01)


def test_rate_and_rough_approximations():
    event = ld.Sum(ld.Exponential(1), 20).tail(60)
    rate, exponent = ld.rate(event), 20 * (3 - 1 - math.log(3))
    assert (rate.twist, rate.exponent) == pytest.approx((2 / 3, exponent))
    assert float(rate.formulas["twist"].expression.subs(rate.parameters)) == pytest.approx(2 / 3)
    assert off_by(ld.approximate(event, "large-deviations").probability, math.exp(-exponent)) < 1e-9
    assert off_by(ld.approximate(event, "gaussian").probability, stats.norm.sf(40 / math.sqrt(20))) < 1e-9


def test_an_event_that_is_not_rare_has_no_twist():
    rate = ld.rate(ld.Sum(ld.Exponential(1), 20).tail(5))
    assert (rate.twist, rate.exponent) == (0, 0)


@pytest.mark.parametrize(
    "term, count, level, truth",
    [
        (ld.Uniform(0, 1), 5, 5, 0),
        (ld.Bernoulli(0.5), 5, 5, 0),
        (ld.Deterministic(0.1), 3, 0.3, 0),
        (ld.Deterministic(0.1), 3, 0.29, 1),
        (ld.Exponential(1), 5, 0, 1),
        (ld.Geometric(0.5), 5, 4.5, 1),
    ],
)
def test_certain_and_impossible(term, count, level, truth):
    result = est.validate(ld.Sum(term, count).tail(level))
    assert result.agree
    assert result.exact.probability == result.approximate.probability == result.estimate.probability == truth


@given(exponent=st.integers(-9, 9))
def test_units_do_not_matter(exponent):
    unit = 10.0**exponent
    assert_exact(ld.Sum(ld.Uniform(0, unit), 12).tail(10.5 * unit), irwin_hall_tail(12, 10.5))
