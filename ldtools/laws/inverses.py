"""Solving κ(θ) = y and κ'(θ) = x numerically. κ is convex, so κ' increases, and so does κ beyond its minimum."""

import math

import numpy as np

from ldtools.laws import derivations
from ldtools.laws.statement import Facts, Statement
from ldtools.numerics.arrays import Array
from ldtools.numerics.roots import solve_increasing

_STEEPEST = 1e6  # in spreads: caps the slope behind a first guess, which an infinite mean would put at 0


def _default_start(low: float, high: float, unit: float) -> float:
    """A point between the bounds, within a unit of 0 if they allow it."""
    left, right = max(low, -unit), min(high, unit)
    start = (left + right) / 2 if left < right else low + unit
    return min(start, low / 2 + high / 2) if low > 0 else start


def _solve(law: Facts, order: int, targets: Array, bounds: tuple[float, float], guess: Array) -> Array:
    """Invert κ or κ' between bounds where it increases."""

    def value_and_slope(theta: Array) -> tuple[Array, Array]:
        return law.kappa(theta, order), law.kappa(theta, order + 1)

    low, high = bounds
    unit = 1 / law.spread
    start = np.where((guess > low) & (guess < high), guess, _default_start(low, high, unit))
    return solve_increasing(value_and_slope, targets, bounds, start, unit)


def _decreasing_inverse(law: Facts, y: Array) -> Array:
    """κ⁻¹ for a law with no positive values, through the cumulant of −X."""

    def mirrored(theta: Array) -> tuple[Array, Array]:
        return law.kappa(-theta), -law.kappa(-theta, 1)

    if not law.variance:
        return np.where(y >= 0, -np.inf, np.inf)
    return -solve_increasing(mirrored, y, (-np.inf, -law.domain.low), 0.0, 1 / law.spread)


def _first_guess(statement: Statement, y: Array) -> Array:
    """The closed form, which may have lost digits, or else roughly the tangent at 0."""
    if (closed := derivations.inverse(statement)) is not None:
        return closed(y)
    law = statement.law
    return y / max(min(law.mean, _STEEPEST * law.spread), law.spread)


def kappa_inverse(statement: Statement, y: Array) -> Array:
    """The largest θ with κ(θ) ≤ y; the smallest, where κ decreases throughout."""
    law = statement.law
    low, high = law.support
    if low == high and low:
        return y / low
    if high <= 0:
        return _decreasing_inverse(law, y)
    minimiser = float(law.saddle_point(0.0)) if low < 0 else -math.inf
    end = law.domain.high
    floor = float(law.kappa(minimiser))
    ceiling = float(law.kappa(end))
    result = np.where(y == floor, minimiser, -np.inf)
    result[y >= ceiling] = end
    result[(y == 0) & (law.mean >= 0)] = 0.0
    todo = (y > floor) & (y < ceiling) & ((y != 0) | (law.mean < 0))
    if todo.any():
        result[todo] = _solve(law, 0, y[todo], (minimiser, end), _first_guess(statement, y[todo]))
    return result


def saddle_point(law: Facts, x: Array) -> Array:
    """The θ with κ'(θ) = x, or the end of the domain on the side where x lies beyond κ'."""
    low, high, closed = law.domain
    least = float(law.kappa(low, 1)) if math.isfinite(low) else law.support[0]
    most = float(law.kappa(high, 1)) if math.isfinite(high) else law.support[1]
    result = np.where(x <= least, low, high)
    result = np.where(x == law.mean, 0.0, result)
    todo = (x > least) & (x < most) & (x != law.mean)
    if todo.any():
        no_guess = np.full(todo.sum(), np.nan)
        result[todo] = _solve(law, 1, x[todo], (low, high), no_guess)
        if not closed:  # a root within rounding of a pole must stay on the side where κ is finite
            at_pole = todo & np.isfinite(result) & ((result == low) | (result == high))
            result[at_pole] = np.nextafter(result[at_pole], 0.0)
    return result
