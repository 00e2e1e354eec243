"""Functions that NumPy and SciPy lack, each against an identity."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import ldtools as ld
from ldtools.numerics.roots import solve_one
from ldtools.numerics.symbolic import Function, X

K = sp.Symbol("k", integer=True)


@pytest.mark.parametrize(
    "expression, truth",
    [
        (sp.LambertW(X * sp.exp(X)), lambda x: x),
        (sp.LambertW(-(1 + X) * sp.exp(-1 - X), -1), lambda x: -1 - x),
        (sp.polylog(2, X / 2), lambda x: special.spence(1 - x / 2)),
        (sp.hyper([1], [2], X), special.exprel),
        (sp.erfcinv(X), special.erfcinv),
        (sp.Sum(X**K / sp.factorial(K), (K, 0, sp.oo)), np.exp),
        (sp.besseli(1, 2000 * X) / sp.besseli(0, 2000 * X), lambda x: special.i1e(2000 * x) / special.i0e(2000 * x)),
    ],
)
def test_special_functions_take_arrays(expression, truth):
    x = np.linspace(0.3, 0.9, 200)
    assert Function(expression, X, {})(x) == pytest.approx(truth(x), rel=1e-12)


def test_a_density_with_a_special_function():
    law = ld.Custom(sp.LambertW(sp.Symbol("x")) / (sp.E - 1), (0, math.e))
    assert law.mean == pytest.approx((3 * math.e**2 + 1) / 8 / (math.e - 1), rel=1e-10)


def test_a_bessel_density_whose_factors_overflow():
    x = sp.Symbol("x")
    law = ld.Custom(x * sp.exp(-(x**2 + 900) / 2) * sp.besseli(0, 30 * x), (0, math.inf))
    assert law.log_survival(33.0) == pytest.approx(stats.ncx2.logsf(33**2, 2, 900), rel=1e-8)


def test_a_nan_is_not_a_root():
    with pytest.raises(ld.NoMethodError, match="not a number"):
        solve_one(lambda x: x - 2 if x < 1 else math.nan, (0.0, math.inf), 0.5, 1.0)
