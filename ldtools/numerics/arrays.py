"""Array types and sums in log space."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)
LOG_10 = math.log(10)
TINY = 1e-300  # near the least normal double: keeps a logarithm or a quotient finite without moving any other value
_MANY_TERMS = 3000  # from which on an exponential for each is faster than adding them in pairs as logarithms


def floats(values: ArrayLike) -> Array:
    return np.asarray(values, dtype=float)


def log(values: ArrayLike) -> Array:
    """Logarithm that takes 0 to -inf without a warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def exp(values: ArrayLike) -> Array:
    """Exponential that overflows to inf without a warning."""
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(values)


def finite_or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def log_sum(logs: ArrayLike, axis: int = -1) -> Array:
    logs = floats(logs)
    peak = finite_or_zero(logs.max(axis=axis, keepdims=True))
    return log(exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


def log_sum_by_group(logs: Array, group: Array, count: int) -> Array:
    """Sum along the last axis within each of `count` groups; `group` is sorted."""
    totals = np.full((*logs.shape[:-1], count), -np.inf)
    if group.size:
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        present = group[starts]
        if logs.size < _MANY_TERMS:
            totals[..., present] = np.logaddexp.reduceat(logs, starts, axis=-1)
        else:
            totals[..., present] = finite_or_zero(np.maximum.reduceat(logs, starts, axis=-1))
            totals[..., present] += log(np.add.reduceat(exp(logs - totals[..., group]), starts, axis=-1))
    return totals


def log_difference(larger: ArrayLike, smaller: ArrayLike) -> Array:
    """log(e^larger - e^smaller), and -inf where the difference is not positive."""
    larger, smaller = floats(larger), floats(smaller)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(larger <= smaller, -np.inf, larger + log(-np.expm1(smaller - larger)))


def log_mixture(log_chance: ArrayLike, twist: float) -> Array:
    """log(1 - p + p e^twist) for p = e^log_chance, accurate however small or large."""
    if twist <= 0:
        return np.log1p(exp(log_chance) * math.expm1(twist))
    return np.logaddexp(0.0, floats(log_chance) + log_difference(twist, 0.0))
