"""Binomial terms and tails as logarithms that keep their digits for any number of trials.

With n = a + b, δ the error of Stirling's formula and D(x, m) = x log(x / m) + m − x,

    log(C(n, a) pᵃ qᵇ) = δ(n) − δ(a) − δ(b) − D(a, np) − D(b, nq) + ½ log(n / 2πab),

in which nothing cancels (Loader, "Fast and accurate computation of binomial probabilities").
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from ldtools.numerics.arrays import Array, floats, log

_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_FROM = 15.0  # where that series is exact in doubles
_NEAR = 0.1  # (x − m) / (x + m), below which D cancels
_DEVIANCE_SERIES = 1 / np.arange(3.0, 21, 2)  # in the square of that ratio, and exact in doubles up to it
_UNDERFLOW = 1e-280  # SciPy's incomplete beta function is left well before it underflows
_FRACTION_TERMS = 40  # ample: that far from the mean the continued fraction settles in a few terms


def _stirling_error(n: Array) -> Array:
    direct = special.gammaln(n + 1) - (n + 0.5) * np.log(n) + n - math.log(2 * math.pi) / 2
    return np.where(n < _STIRLING_FROM, direct, polynomial.polyval(n**-2.0, _STIRLING_SERIES) / n)


def _deviance(x: Array, mean: Array) -> Array:
    ratio = (x - mean) / (x + mean)
    series = (x - mean) * ratio + 2 * x * ratio**3 * polynomial.polyval(ratio**2, _DEVIANCE_SERIES)
    return np.where(abs(ratio) < _NEAR, series, x * np.log(x / mean) + mean - x)


def log_term(a: Any, b: Any, p: Any, q: Any) -> Array:
    """log(C(a + b, a) pᵃ qᵇ), for real a, b ≥ 0. Both p and q = 1 − p are given, as either may be tiny."""
    a, b = floats(a), floats(b)
    n = a + b
    with np.errstate(all="ignore"):
        stirling = _stirling_error(n) - _stirling_error(a) - _stirling_error(b)
        inner = stirling - _deviance(a, n * p) - _deviance(b, n * q) + np.log(n / a / b / (2 * math.pi)) / 2
        log_p, log_q = np.where(p < q, np.log(p), np.log1p(-q)), np.where(p < q, np.log1p(-p), np.log(q))
        return np.where(a == 0, b * log_q, np.where(b == 0, a * log_p, inner))


def _beta_fraction(a: Array, b: Array, p: float) -> Array:
    """pᵃ qᵇ / (a B(a, b) I_p(a, b)), as a continued fraction (DLMF 8.17)."""
    tail = np.zeros_like(a)
    for k in range(_FRACTION_TERMS, -1, -1):
        tail = -(a + k) / (a + 2 * k) * (a + b + k) / (a + 2 * k + 1) * p / (1 + tail)
        if k:
            tail = k / (a + 2 * k - 1) * (b - k) / (a + 2 * k) * p / (1 + tail)
    return 1 + tail


def log_incomplete_beta(a: Any, b: Any, p: float, q: float) -> Array:
    """log I_p(a, b): of the chance that the a-th success comes before the b-th failure."""
    a, b = np.broadcast_arrays(floats(a), floats(b))
    part = special.betainc(a, b, p) if p < q else special.betaincc(b, a, q)
    result = log(part)
    if (far := ~(part > _UNDERFLOW)).any():
        a, b = a[far], b[far]
        result[far] = log_term(a, b, p, q) + np.log(b / (a + b) / _beta_fraction(a, b, p))
    return result
