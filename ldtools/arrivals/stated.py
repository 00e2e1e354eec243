"""A cumulant that a user states, as a sympy expression or as plain numerics."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from ldtools.errors import InputError
from ldtools.laws.cumulant import FromFormula
from ldtools.numerics import precision
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.symbolic import THETA, Function

_STENCIL = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12


class Stated:
    """Evaluates a hook with its slope. A formula carries no domain, so convexity marks where it ends."""

    def __init__(self, hook: Callable[[Any], Any], expression: sp.Expr | None) -> None:
        self.hook, self.expression, self.unit = hook, expression, 1.0
        name = hook.__name__
        if expression is not None and (strays := expression.free_symbols - {THETA}):
            raise InputError(f"must be a function of theta alone, but holds {', '.join(map(str, strays))}", name)
        if 1e-6 < abs(at_zero := self._value(-1e-40)) < math.inf:
            raise InputError(f"must be 0 at theta = 0, not {at_zero:g}", name)
        self.mean = self._slope_at_zero()
        if not 0 < self.mean < math.inf:
            raise InputError(f"must have a positive, finite slope at 0, not {self.mean:g}", name)
        self.unit = self.mean if name == "gap_cumulant" else 1.0
        self.formula = None if expression is None else FromFormula(Function(expression, THETA, {}), self.unit)

    def _value(self, theta: float) -> float:
        try:
            with np.errstate(all="ignore"):
                if self.expression is None:
                    return float(self.hook(theta))
                return float(Function(self.expression, THETA, {}).in_context(precision.context(120))(theta))
        except (ArithmeticError, ValueError, TypeError):
            return math.nan

    def _slope_at_zero(self) -> float:
        if self.expression is not None:
            return (self._value(-1e-40) - self._value(-2e-40)) * 1e40
        steps = (step for step in 10.0 ** np.arange(-20, 20) if abs(self._value(-step) - self._value(-2 * step)) > 1e-5)
        return self._slope(0.0, next(steps, 1.0))

    def _slope(self, theta: float, step: float) -> float:
        return float(floats([self._value(theta + k * step) for k in _STENCIL[0]]) @ _STENCIL[1]) / step

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        if self.formula is not None:
            value, slope = self.formula(theta, 0), self.formula(theta, 1)
        else:
            value = floats([self._value(point) for point in theta])
            slope = floats([self._slope(point, 1e-4 * max(1 / self.unit, abs(point) / 10)) for point in theta])
        near = abs(theta) * self.unit < 1e-7
        value, slope = np.where(near, theta * (self.mean + slope) / 2, value), np.where(theta == 0, self.mean, slope)
        with np.errstate(invalid="ignore"):
            convex = (value >= theta * self.mean - 1e-6 * abs(value)) & (
                (theta <= 0) | (slope >= self.mean * (1 - 1e-6))
            )
        return np.where(convex, value, np.inf), np.where(convex, slope, np.inf)


def stated(hook: Callable[[Any], Any]) -> Stated | None:
    """None if the hook states nothing."""
    try:
        answer = hook(THETA)
    except (TypeError, AttributeError, ValueError):  # it does plain numerics, which cannot take a symbol
        return Stated(hook, None)
    return None if answer is None else Stated(hook, sp.S(answer))
