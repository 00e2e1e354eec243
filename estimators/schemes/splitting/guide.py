"""The guide: roughly the log of what a path will go on to score.

    log h(x) = Σⱼ Tⱼ(a, xⱼ) + slope · (how far the level lies outside the tables)

Each table Tⱼ is bilinear between knots, and constant beyond them. The axis a is the clock if the event has a deadline,
and else the level. The variables xⱼ are the other columns of the path.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.splitting.rows import EXTRA, LEVEL
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.compiler import Kernel, inlined


class Guide(NamedTuple):
    axis: int  # a column
    axis_knots: Array
    columns: Array  # of the variables
    starts: Array  # of each variable's knots, and their end
    knots: Array
    tables: Array  # by knot of the axis, and knot of a variable
    low: float  # the levels that the tables cover
    high: float
    slope: float
    top: float  # higher levels are worth no more than this one
    ceiling: float = math.inf

    @property
    def bins(self) -> int:
        return self.axis_knots.size - 1

    def at(self, rows: Array) -> Array:
        values = np.empty(len(rows))
        _evaluate(self, np.ascontiguousarray(rows), values)
        return values

    def raised(self, rise: float) -> "Guide":
        """The same guide for a goal that is so much higher."""
        if self.axis == LEVEL:
            return self._replace(top=self.top + rise)
        is_level = np.repeat(self.columns == LEVEL, np.diff(self.starts))
        knots = self.knots + rise * is_level
        return self._replace(knots=knots, low=self.low + rise, high=self.high + rise, top=self.top + rise)


def straight(slope: float = 0.0, top: float = 0.0) -> Guide:
    """slope · min(level, top)."""
    ends = floats([0.0, 1.0])
    return Guide(LEVEL, ends, np.array([EXTRA]), np.array([0, 2]), ends, np.zeros((2, 2)), 0.0, 0.0, slope, top)


@inlined
def _locate(knots: Array, first: int, end: int, x: float) -> tuple[int, float]:
    """The knot before x, and the share of the way to the next."""
    if not x > knots[first]:  # or is NaN
        return first, 0.0
    k = first
    for inner in range(first + 1, end - 1):
        k += x > knots[inner]
    return k, min((x - knots[k]) / (knots[k + 1] - knots[k]), 1.0)


@inlined
def look_up(guide: Guide, row: Array) -> tuple[float, int]:
    """log h, and the bin of the axis."""
    level = row[LEVEL]
    value = guide.slope * (min(level, guide.top) - min(max(level, guide.low), guide.high, guide.top))
    i, along = _locate(guide.axis_knots, 0, len(guide.axis_knots), row[guide.axis])
    tables = guide.tables
    for j in range(len(guide.columns)):
        k, share = _locate(guide.knots, guide.starts[j], guide.starts[j + 1], row[guide.columns[j]])
        before = tables[i, k] + share * (tables[i, k + 1] - tables[i, k])
        after = tables[i + 1, k] + share * (tables[i + 1, k + 1] - tables[i + 1, k])
        value += before + along * (after - before)
    return min(value, guide.ceiling), i


@Kernel
def _evaluate(guide: Guide, rows: Array, values: Array) -> None:
    for k in range(len(rows)):
        values[k], _ = look_up(guide, rows[k])
