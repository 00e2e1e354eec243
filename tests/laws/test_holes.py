"""A NaN is an error wherever it may hide mass, and harmless elsewhere."""

import math

import numpy as np
import pytest
from scipy import stats

import ldtools as ld
from ldtools.numerics import panels
from ldtools.numerics.arrays import log_difference
from tests.support import assert_exact

HALF_LINE = panels.ladder(0.0, math.inf, 1.0, 1.0)


def with_hole(low, high, value=np.nan):
    return lambda x: np.where((x >= low) & (x <= high), value, -x)


def exponential_with_hole(*hole):
    class Holed(stats.rv_continuous):
        def _logpdf(self, x):
            return with_hole(*hole)(x)

    return ld.Custom(Holed(a=0)())


@pytest.mark.parametrize("hole", [(0, 0.1), (2, 2.5), (20, math.inf), (0, math.inf)])
def test_an_integral_refuses_a_hole_that_matters(hole):
    with pytest.raises(ld.NoMethodError, match="not a number"):
        panels.resolve(with_hole(*hole), HALF_LINE)


@pytest.mark.parametrize("hole", [(0, 1e-100), (2, 2), (100, 200), (100, math.inf)])
def test_an_integral_passes_over_one_that_does_not(hole):
    assert panels.resolve(with_hole(*hole), HALF_LINE).log_integrals()[0, 0] == pytest.approx(0, abs=1e-13)


def test_a_tilt_makes_a_far_hole_matter():
    with pytest.raises(ld.NoMethodError, match="near 100"):
        panels.resolve(lambda x: with_hole(100, math.inf)(x) + 0.9 * x, HALF_LINE)


@pytest.mark.parametrize("hole", [(2, 2.5), (25, math.inf), (100, math.inf), (40, 60), (40, 60, np.inf), (900, 1000)])
def test_a_density_with_a_hole_is_refused(hole):
    with pytest.raises(ld.InputError, match="not a finite number at x"):
        exponential_with_hole(*hole)


def test_a_formula_with_a_hole_in_its_exponent_is_refused():
    with pytest.raises(ld.InputError, match="number at x = 4"):
        ld.Custom("exp(-x + 1e-12 * sqrt((x - 40) * (x - 60)))", (0, math.inf))


def test_a_narrow_hole_is_reported_when_it_is_met():
    with pytest.raises(ld.NoMethodError, match="no number at 51"):
        ld.exact(ld.Sum(exponential_with_hole(51, 51.5), 1).tail(51.1))


@pytest.mark.parametrize("hole", [(2, 2), (700, math.inf), (1e200, math.inf)])
def test_a_harmless_nan_in_a_density(hole):
    assert_exact(ld.Sum(exponential_with_hole(*hole), 2).tail(50), 51 * math.exp(-50), rtol=1e-8)


def test_masses_with_a_hole_are_refused():
    class Holed(stats.rv_discrete):
        def _pmf(self, k):
            return np.where(k == 60, np.nan, 0.5 ** (k + 1))

    with pytest.raises(ld.InputError, match="at 60"):
        ld.Custom(Holed(a=0)())


def test_a_difference_keeps_a_nan():
    assert np.isnan(log_difference([np.nan, 0], [0, np.nan])).all()
    assert log_difference(-np.inf, -np.inf) == -np.inf
