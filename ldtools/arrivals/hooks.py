"""The value and the slope of a function that a user states, at one point, with NaN where it gives no real number.

Slopes are backward differences, which never step over the end of a cumulant's domain. A formula takes them in mpmath.
Plain numerics extrapolate them to a step of 0, as in Ridders, "Accurate computation of F'(x) and F'(x)F''(x)".
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON
from ldtools.numerics.symbolic import THETA, Function

_DIGITS = 45  # a double's, those that the difference cancels, and a few to spare
_STEP = 1e-24  # relative to θ: far below the distance from any double to the end of the domain
_NEXT_TO_ZERO = 1e-40  # stands for 0, at which a formula may be 0 / 0
_IMAGINARY_IN_MPMATH = 1e-30  # relative: an imaginary part below this is rounding error,
_IMAGINARY_IN_DOUBLES = 1e-14  # or in doubles below this

_FIRST_STEP = 0.02  # of the scale of θ; it is then halved
_LEAST_STEP = 1e-14  # of that scale: a few dozen doubles
_COLUMNS = 6  # of the extrapolation; more would amplify rounding error
_AIM = 1e-11  # the relative error of a slope at which halving stops
_ROUGH = 0.02  # and the one beyond which a slope is only a chord
_LINEAR = 0.05  # how far from proportional a function may be, where its scale is read off
_SMALL_VALUE = 0.01  # and how large


class Point(NamedTuple):
    theta: float
    value: float
    slope: float


class Hook:
    """A user's function, less the rounding error in its value at 0."""

    unit = 1.0  # θ is of the order of 1 / unit
    offset = 0.0
    failure: Exception | None = None  # the latest that the function raised

    def at(self, theta: float) -> Point:
        raise NotImplementedError

    def overflows(self, theta: float) -> bool:
        """Whether the function fails here only for the range of doubles."""
        raise NotImplementedError


class SymbolicHook(Hook):
    """In mpmath, which has every special function, and keeps its digits next to a branch point."""

    def __init__(self, expression: sp.Expr, of_time: bool) -> None:
        self.function = Function(expression, THETA, {})
        self._at_zero = self._precise(-_NEXT_TO_ZERO, self._context(_NEXT_TO_ZERO))
        self.offset = float(self._at_zero)
        if of_time:
            self.unit = abs(self.at(0.0).slope) or 1.0

    def _context(self, theta: float) -> precision.Context:
        """Terms may cancel to the second order, both near 0 and far out."""
        return precision.context(_DIGITS + 2 * abs(math.log10(abs(theta)) + math.log10(self.unit)))

    def _precise(self, theta: Any, ctx: precision.Context) -> Any:
        try:
            value = self.function.in_context(ctx)(theta)
        except Exception as error:  # mpmath signals a pole, or a series that diverges, in many ways
            self.failure = error
            return ctx.nan
        return value.real if abs(value.imag) <= _IMAGINARY_IN_MPMATH * abs(value.real) else ctx.nan

    def at(self, theta: float) -> Point:
        place = theta or -_NEXT_TO_ZERO
        ctx = self._context(place)
        step = ctx.mpf(abs(place)) * _STEP
        value = self._precise(place, ctx)
        slope = (value - self._precise(place - step, ctx)) / step
        return Point(theta, float(value - self._at_zero), float(slope))

    def overflows(self, theta: float) -> bool:
        return False


def _extrapolated(chord: float, above: list[float]) -> list[float]:
    """A row of Richardson's table, from the row for twice the step."""
    row = [chord]
    for order, coarser in enumerate(above[:_COLUMNS], 1):
        row.append(row[-1] + (row[-1] - coarser) / (2**order - 1))
    return row


class NumericHook(Hook):
    def __init__(self, function: Callable[[float], Any], of_time: bool) -> None:
        self.function = function
        if math.isfinite(at_zero := self._value(0.0)):
            self.offset = at_zero
        if of_time:
            self.unit = self._first_chord()

    def _value(self, theta: float) -> float:
        try:
            with np.errstate(all="ignore"):
                value = complex(np.asarray(self.function(theta)).item())
        except Exception as error:  # whatever the user's code raises beyond its domain
            self.failure = error
            return math.nan
        is_real = abs(value.imag) <= _IMAGINARY_IN_DOUBLES * abs(value.real)
        return value.real - self.offset if is_real else math.nan

    def _first_chord(self) -> float:
        """Roughly the slope at 0, approached from afar, since rounding error may swamp the function near 0."""
        for step in (4.0**power for power in range(50, -50, -1)):
            whole, half = self._value(-step), self._value(-step / 2)
            if 0 < abs(whole) < _SMALL_VALUE and abs(2 * half - whole) < _LINEAR * abs(whole):
                return abs(whole) / step
        return 1.0

    def at(self, theta: float) -> Point:
        value = self._value(theta) if theta else 0.0
        return Point(theta, value, self._slope(theta, value) if math.isfinite(value) else math.nan)

    def _slope(self, theta: float, value: float) -> float:
        scale = max(1 / self.unit, abs(theta))
        step = 2 * _FIRST_STEP * scale
        best = chord = math.nan
        least_error = _ROUGH
        row: list[float] = []
        changes: list[float] = []
        while step > _LEAST_STEP * scale and least_error > _AIM:
            step /= 2
            chord = (value - self._value(theta - step)) / step
            if not math.isfinite(chord):
                row, changes = [], []
                continue
            # Both the value and, inside the function, the argument are rounded.
            noise = EPSILON * (abs(value) / abs(chord) + scale) / step if chord else math.inf
            if noise > least_error:
                break
            above, earlier = row, changes
            row = _extrapolated(chord, above)
            changes = [abs((finer - coarser) / chord) for finer, coarser in zip(row[1:], above, strict=False)]
            # One small change may be luck, so the one before it must have been on the way there.
            for order, (change, before) in enumerate(zip(changes, earlier, strict=False), 1):
                if (error := max(change, before / 2**order) + noise) < least_error:
                    best, least_error = row[order], error
        return chord if math.isnan(best) else best

    def overflows(self, theta: float) -> bool:
        try:
            with np.errstate(all="ignore", over="raise"):
                self.function(theta)
        except Exception as error:
            return isinstance(error, OverflowError | FloatingPointError)
        return False
