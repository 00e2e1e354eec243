"""The generating function of a count N, about 1: its gain E (1 + y)^N − 1 keeps its digits when y is small."""

import numpy as np
from scipy import special

from ldtools.laws.law import Law
from ldtools.numerics.arrays import EPSILON, Array

_STEP = 1e-7  # of a difference quotient, which only steers Newton's method


def _log_of(y: Array) -> tuple[Array, Array]:
    """log(1 + y), with 0 where that is no number; and 1, or NaN there."""
    logs = special.log1p(np.where(y == -1, EPSILON - 1, y))
    is_number = np.isfinite(logs)
    return np.where(is_number, logs, 0.0), np.where(is_number, 1.0, np.nan)


def gain(law: Law, y: Array) -> Array:
    logs, known = _log_of(y)
    return special.expm1(law.kappa(logs)) * known


def gains(law: Law, y: Array, count: int) -> list[Array]:
    """The gain and its derivatives, `count` in all. At complex points there is one derivative, and it is rough."""
    if count == 1:
        return [gain(law, y)]
    if np.iscomplexobj(y):
        inwards = -np.exp(1j * np.angle(1 + y)) * _STEP / (1 + law.mean)
        here, near = gain(law, np.array([y, y + inwards]))
        return [here, (near - here) / inwards]
    logs, known = _log_of(y)
    kappa, slope = law.kappa(logs) * known, law.kappa(logs, 1)
    found = [np.expm1(kappa), np.exp(kappa - logs) * slope]
    if count > 2:
        found.append(np.exp(kappa - 2 * logs) * (law.kappa(logs, 2) + slope * (slope - 1)))
    return found


def composed(outer: list[Array], inner: Array) -> Array:
    """By the chain rule. Both hold a value and its derivatives, up to the second."""
    found = [outer[0]]
    if len(inner) > 1:
        found.append(outer[1] * inner[1])
    if len(inner) > 2:
        found.append(outer[1] * inner[2] + outer[2] * inner[1] ** 2)
    return np.array(found)


def joined(first: Array, second: Array) -> Array:
    """(1 + first)(1 + second) − 1 and its derivatives: the gain of a sum of independent counts."""
    found = first * (1 + second[0]) + second
    found[1:] += first[0] * second[1:]
    if len(found) > 2:
        found[2] += 2 * first[1] * second[1]
    return found
