"""How far from 0 a stated function is a cumulant: finite, increasing and convex.

A formula carries no domain. Beyond its end it may be infinite, complex or undefined, or go on along another branch.
So we walk outwards until a point does not fit the last one, and bisect. The cumulant of a count or a time is infinite
above its domain. Below 0 it is always finite, and constant from where its slope is 0: so is the gaps' cumulant of any
process whose count's cumulant ends at a finite value, such as Hawkes's.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from ldtools.arrivals.hooks import Point
from ldtools.errors import InputError, LdtoolsError, NoMethodError
from ldtools.numerics.arrays import floats
from ldtools.numerics.symbolic import THETA, Function

# Distances from 0, in the scale of θ. They double where a cumulant has its features, and then hurry on.
_WALK = 2.0 ** np.append(np.arange(-10, 10), np.arange(10, 101, 5))
_POLE_GRID = 2.0 ** np.arange(-40, 40, 1 / 16)  # on which a denominator's first change of sign is looked for
_BESIDE_POLE = 1e-6  # relative; any nearer, and rounded constants would make a pole of a removable singularity
_SLACK = 1e-3  # the share by which a slope may seem to go the wrong way, for the noise of plain numerics
_VALUE_NOISE = 1e-9  # relative
_RESOLUTION = 1e-14  # of the scale of θ: an end nearer to 0 than this is at 0
_RETREATS = 1e-7 / 2.0 ** np.arange(21)  # of that scale: how far a numerical slope may fail to see a turn behind it
_STEEP = 10  # a slope that grows by this factor over the upper half of the domain is on its way to infinity
_FLAT = 1e-4  # the change in log f for a unit change in log θ, below which f has levelled off
_HUGE = 1e250  # a cumulant this large ends only because doubles do
_PROPORTIONAL = 1e-6  # in the scale of θ: a step over which a function with no jump hardly changes


class Edge(NamedTuple):
    last: Point  # the farthest at which the function is a cumulant
    fault: LdtoolsError | None = None  # what is wrong beyond it, unless the cumulant is infinite or constant there


def poles(expression: sp.Expr) -> Iterator[float]:
    """Points on both sides of where a denominator first changes sign. A walk could stride over a faint pole."""
    for base in {power.base for power in expression.atoms(sp.Pow) if power.exp.is_negative and power.base.has(THETA)}:
        denominator = Function(base, THETA, {})
        signs = np.sign(denominator(_POLE_GRID))
        for k in np.flatnonzero(signs[:-1] * (signs[:-1] - signs[1:]) > 0)[:1]:
            zero = _first_change(denominator, float(_POLE_GRID[k]), float(_POLE_GRID[k + 1]))
            yield from (zero * (1 - _BESIDE_POLE), zero * (1 + _BESIDE_POLE))


def _first_change(function: Function, low: float, high: float) -> float:
    sign = np.sign(function(low))
    while low < (middle := low / 2 + high / 2) < high:
        low, high = (middle, high) if np.sign(function(middle)) == sign else (low, middle)
    return high


class Walk(NamedTuple):
    at: Callable[[float], Point]
    overflows: Callable[[float], bool]
    unit: float  # θ is of the order of 1 / unit
    name: str

    def edge(self, side: int, stops: tuple[float, ...] = ()) -> Edge:
        """On the side of 0 with this sign. `stops` are further distances at which to look."""
        anchor = self.at(0.0)
        for distance in np.union1d(_WALK / self.unit, floats(stops)).tolist():
            point = self.at(side * distance)
            if not _fits(anchor, point):
                good, bad = self._bisect(anchor, point)
                return self._upper(good, bad) if side > 0 else self._lower(good, bad)
            anchor = point
        return Edge(Point(side * math.inf, side * math.inf, anchor.slope))

    def _bisect(self, anchor: Point, bad: Point) -> tuple[Point, Point]:
        good = anchor
        while (middle := good.theta / 2 + bad.theta / 2) not in (good.theta, bad.theta):
            if abs(bad.theta) * self.unit < _RESOLUTION:
                return anchor, bad
            point = self.at(middle)
            good, bad = (point, bad) if _fits(anchor, point) else (good, point)
        return good, bad

    def _upper(self, good: Point, bad: Point) -> Edge:
        if self.overflows(bad.theta) and max(good.value, good.slope) < _HUGE:
            return Edge(good, self._overflow(bad))
        scale = max(1 / self.unit, good.theta)
        after = self.at(bad.theta + _PROPORTIONAL * scale)
        if not (math.isfinite(bad.value) or math.isfinite(after.value)):
            return Edge(good)
        before = self._short_of_turn(good, scale)
        jumps = not abs(after.value - before.value) < _STEEP * before.slope * (after.theta - before.theta)
        if jumps or before.slope > _STEEP * self.at(good.theta / 2).slope:
            return Edge(before)
        return Edge(good, self._concave(bad))

    def _short_of_turn(self, near: Point, scale: float) -> Point:
        """Where a function goes on beyond its end, the nearest point that its values show to be short of that end."""
        safe = self.at(0.0)
        for retreat in (_RETREATS * scale).tolist():
            if 2 * retreat < near.theta:
                first, second = self.at(near.theta - 2 * retreat), self.at(near.theta - retreat)
                if safe.theta and not near.value - second.value >= (second.value - first.value) * (1 - _SLACK) > 0:
                    break
                safe = second
        return safe

    def _lower(self, good: Point, bad: Point) -> Edge:
        if abs(good.slope * good.theta) < _FLAT * abs(good.value) or bad.slope == 0:
            return Edge(good)
        if self.overflows(bad.theta) or math.isinf(bad.value):
            return Edge(good, self._overflow(bad))
        if math.isfinite(bad.value) and math.isfinite(bad.slope):
            return Edge(good, self._concave(bad))
        cause = f"gives no real number at theta = {bad.theta:.6g}, but a cumulant is finite at every negative theta"
        return Edge(good, InputError(cause, self.name))

    def _concave(self, bad: Point) -> InputError:
        cause = f"is not a cumulant: it must be increasing and convex, but its slope falls near theta = {bad.theta:.2g}"
        return InputError(cause, self.name)

    def _overflow(self, bad: Point) -> NoMethodError:
        return NoMethodError(f"{self.name} leaves the range of floats at theta = {bad.theta:.6g}; write it in sympy")


def _fits(anchor: Point, point: Point) -> bool:
    """Whether an increasing, convex function can pass through both, the anchor being the nearer to 0."""
    if not (math.isfinite(point.value) and 0 < point.slope < math.inf):
        return False
    run = point.theta - anchor.theta
    chord = (point.value - anchor.value) / run
    slack = _SLACK * anchor.slope + _VALUE_NOISE * abs(anchor.value / run)
    if run > 0:
        return min(chord, point.slope) >= anchor.slope - slack
    return max(chord, point.slope) <= anchor.slope + slack and chord >= -slack
