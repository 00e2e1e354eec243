"""When two numbers are meant to be equal. Every route and kernel takes its lattices and ties from here.

A third, a twelfth or 7 minutes in hours has no exact double, yet three thirds are meant to equal 1. So numbers that
agree to about 13 digits are equal, in any units.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ldtools.numerics.arrays import floats

TIE = 1e-13  # relative; a spreadsheet keeps 15 digits, and a few operations on them lose one more
_MAX_SLACK = 1e-3  # of a step: however large a number, it is no further off its lattice point
_MAX_STEPS = 1e5  # in a typical value; with many more, any doubles would seem to lie on a lattice
_TIDY_DIGITS = 10  # a step that is such a short decimal but for rounding is taken to be it


def exceeds(first: float, second: float) -> bool:
    """Whether the first is greater by more than rounding."""
    return first > second and not math.isclose(first, second, rel_tol=TIE)


def steps_in(length: float, step: float, less: float = 0.0) -> float:
    """(length − less) / step, and a whole number if it is one but for the rounding of length."""
    ratio = (length - less) / step
    if math.isinf(ratio) or abs(ratio - round(ratio)) > min(TIE * abs(length / step), _MAX_SLACK):
        return ratio
    return float(round(ratio))


def threshold(level: float, span: float | None) -> float:
    """A level that the same lattice points exceed, halfway between two of them, where rounding decides nothing."""
    return level if span is None else (math.floor(steps_in(level, span)) + 0.5) * span


def _denominator(number: float, slack: float) -> int | None:
    """The least q above 1 for which q · number is within q · slack of a whole number, by continued fractions."""
    previous, denominator = 0, 1
    rest = number % 1
    while rest and denominator <= _MAX_STEPS:
        whole, rest = divmod(1 / rest, 1)
        previous, denominator = denominator, int(whole) * denominator + previous
        scaled = denominator * number
        if denominator > 1 and abs(scaled - round(scaled)) <= min(denominator * slack, _MAX_SLACK):
            return denominator
    return None


def common_step(values: ArrayLike, tie: float = TIE) -> float | None:
    """The largest d of which all values are multiples, if a typical one is at most 100,000 times d.

    Where all are 0 it is 1. A larger `tie` finds a lattice that noise has blurred.
    """
    sizes = np.unique(abs(floats(values)))
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return 1.0
    typical = float(sizes[(sizes.size - 1) // 2])
    # A difference of two numbers carries their rounding, so small values get the slack of a typical one.
    slacks = tie * np.maximum(sizes / typical, 1.0)
    steps = 1
    while steps <= _MAX_STEPS:
        positions = sizes / typical * steps
        off = abs(positions - np.rint(positions)) > np.minimum(slacks * steps, _MAX_SLACK)
        if not off.any():
            tidy = float(f"{typical / steps:.{_TIDY_DIGITS}g}")
            return tidy if math.isclose(tidy, typical / steps, rel_tol=TIE) else typical / steps
        finer = _denominator(float(positions[off][0]), float(slacks[off][0]) * steps)
        if finer is None:
            return None
        steps *= finer
    return None
