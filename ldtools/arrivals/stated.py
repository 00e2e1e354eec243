"""A cumulant that a user states, as a sympy expression or as plain numerics."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from ldtools.arrivals.edges import Edge, Walk, poles
from ldtools.arrivals.hooks import Hook, NumericHook, Point, SymbolicHook
from ldtools.errors import InputError
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.symbolic import THETA

FULL_ACCURACY = 1e-12  # the relative error worth aiming at in what is computed from a formula,
_NUMERIC_ACCURACY = 1e-9  # and from plain numerics, whose slopes are noisy
_ZERO = 1e-6  # of the function's scale: admits constants that were written to seven digits
_FORMULA_RADIUS = 1e-18  # in the scale of θ: within this of 0, a formula is its tangent to all of a double's digits
_RADII = 1e-3 / 4.0 ** np.arange(16)  # those tried for plain numerics, which cancel near 0 and give way to a parabola
_BEND = 3e-5  # the relative change of slope within that radius; the parabola's error is its square
_ORDINARY = 30  # in the scale of θ: a fault nearer than this is reported at once, and a farther one when it is met
_REMEMBERED = 4096  # points; a value and its slope are asked for one after the other


class Stated:
    """A hook that has been checked to be a cumulant, and is continued as one beyond its edges."""

    def __init__(self, function: Callable[[Any], Any], expression: sp.Expr | None, name: str) -> None:
        self.expression = expression
        if expression is not None and (strays := expression.free_symbols - {THETA}):
            raise InputError(f"must be a function of theta alone, but holds {', '.join(map(str, strays))}", name)
        self.accuracy = _NUMERIC_ACCURACY if expression is None else FULL_ACCURACY
        of_time = name == "gap_cumulant"
        self._hook: Hook = NumericHook(function, of_time) if expression is None else SymbolicHook(expression, of_time)
        self._unit = self._hook.unit
        self.mean = self._hook.at(0.0).slope
        self._require_start(name)
        self._radius, self._curvature = self._parabola()
        self._at = functools.lru_cache(_REMEMBERED)(self._point)
        self._walk = Walk(self._at, self._hook.overflows, self._unit, name)
        # Many arrivals, and so short gaps, make the events: that side is always needed.
        edge = self.lower if of_time else self.upper
        if isinstance(edge.fault, InputError) and abs(edge.last.theta) * self._unit < _ORDINARY:
            raise edge.fault

    def _require_start(self, name: str) -> None:
        hook = self._hook
        if math.isnan(self.mean):
            raised = f"; it raised {hook.failure!r}" if hook.failure else ""
            raise InputError(f"must give a real number at theta = 0 and just below{raised}", name) from hook.failure
        if abs(hook.offset) > _ZERO * abs(self.mean) / self._unit:
            raise InputError(f"must be 0 at theta = 0, not {hook.offset:g}", name)
        if not 0 < self.mean < math.inf:
            raise InputError(f"must have a positive, finite slope at 0, not {self.mean:g}", name)

    def _parabola(self) -> tuple[float, float]:
        """The radius within which the function is taken for a parabola, and its second derivative there."""
        if self.expression is not None:
            return _FORMULA_RADIUS / self._unit, 0.0
        for radius in (_RADII / self._unit).tolist():
            bend = self.mean - self._hook.at(-radius).slope
            if abs(bend) < _BEND * self.mean and abs(self._hook.at(radius).slope - self.mean) < 2 * _BEND * self.mean:
                return radius, bend / radius
        return radius, 0.0

    def _point(self, theta: float) -> Point:
        if abs(theta) >= self._radius:
            return self._hook.at(theta)
        rise = self._curvature * theta
        return Point(theta, theta * (self.mean + rise / 2), self.mean + rise)

    @functools.cached_property
    def upper(self) -> Edge:
        if self.expression is not None:
            return self._walk.edge(1, tuple(poles(self.expression)))
        edge = self._walk.edge(1)
        only_the_parabola = edge.last.theta <= self._radius
        return Edge(self._at(0.0), edge.fault) if only_the_parabola else edge

    @functools.cached_property
    def lower(self) -> Edge:
        return self._walk.edge(-1)

    def _continued(self, theta: float) -> Point:
        if theta == 0:
            return self._at(theta)
        last, fault = self.upper if theta > 0 else self.lower
        if abs(theta) <= abs(last.theta):
            return self._at(theta)
        if fault is not None:
            raise fault
        return Point(theta, math.inf, math.inf) if theta > 0 else Point(theta, last.value, 0.0)

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        _, values, slopes = floats([self._continued(point) for point in theta.tolist()]).reshape(-1, 3).T
        return values, slopes


def stated(hook: Callable[[Any], Any], name: str) -> Stated | None:
    """None if the hook states nothing."""
    try:
        answer = hook(THETA)
        expression = None if answer is None else sp.sympify(answer, strict=True)
    except Exception:  # it does plain numerics, which cannot take a symbol
        return Stated(hook, None, name)
    return None if expression is None else Stated(hook, expression, name)
