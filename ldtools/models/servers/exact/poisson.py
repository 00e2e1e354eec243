"""Poisson probabilities in logarithms, accurate for large counts.

log P(N = k) = k log(x/k) − (x − k) − log(k! eᵏ / kᵏ), whose terms are all small near the mean x. See Loader, "Fast and
accurate computation of binomial probabilities".
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ldtools.numerics.arrays import Array, floats

_STIRLING_FROM = 16  # where five terms of Stirling's series reach a double's rounding
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_DEVIATIONS = 10  # with as many counts as follow, these leave e^-50 of a Poisson law
_EXTRA_COUNTS = 40


def _log_peak(counts: Array) -> Array:
    """log P(N = k) where the mean is k."""
    large = np.maximum(counts, _STIRLING_FROM)
    series = -np.log(2 * math.pi * large) / 2 - np.polyval(_STIRLING, 1 / large**2) / large
    direct = special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)
    return np.where(counts < _STIRLING_FROM, direct, series)


def log_mass(counts: ArrayLike, means: ArrayLike) -> Array:
    counts, means = floats(counts), floats(means)
    divisor = np.maximum(counts, 1.0)
    gap = means - counts
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = means / divisor
        log_ratio = np.asarray(np.log(ratio))
        is_near = (ratio > 0.5) & (ratio < 2)  # only there is the slower log1p needed
        log_ratio[is_near] = np.log1p((gap / divisor)[is_near])
        return np.where(counts > 0, counts * log_ratio, 0.0) - gap + _log_peak(counts)


def reach(mean: float) -> int:
    """A count that a Poisson variable of this mean all but never reaches, and a mean at which it is all but sure to."""
    return math.ceil(mean + _DEVIATIONS * math.sqrt(mean) + _EXTRA_COUNTS)
