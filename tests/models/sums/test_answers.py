import math

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ldtools as ld
from tests.models.sums.cases import LIGHT, irwin_hall_tail, two_terms
from tests.support import assert_exact, off_by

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


@given(exponent=st.integers(-9, 9))
def test_units_do_not_matter(exponent):
    unit = 10.0**exponent
    assert_exact(ld.Sum(ld.Uniform(0, unit), 12).tail(10.5 * unit), irwin_hall_tail(12, 10.5))
