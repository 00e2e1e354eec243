"""A rough minimum of a convex function on the positive numbers, at any scale: the search for a saddle point."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ldtools.errors import NoMethodError

_GOLDEN = (3 - math.sqrt(5)) / 2
_MAX_SEARCH_STEPS = 3000  # enough to cross the range of doubles by factors of 2, and then close in
_GAIN_INWARDS = 1e-9  # the fall in height that is worth a move towards 0: any that is not rounding
_GAIN_OUTWARDS = 1e-3  # and away from 0, where a function that only levels off must not be followed for ever
_NARROWEST = 1e-13  # the relative width at which the search stops, as it must at a domain's end


class _Point(NamedTuple):
    size: float
    height: float


def _is_settled(left: _Point, middle: _Point, right: _Point, flatness: float) -> bool:
    rise = max(left.height, middle.height, right.height) - middle.height
    return rise < flatness or right.size - left.size < _NARROWEST * middle.size


def minimise(height: Callable[[float], float], start: float, flatness: float = 0.2) -> float:
    """A positive point where a convex function, infinite beyond some point, is within `flatness` of its least.

    Three points slide by factors of 2 until the middle one is lowest, and then close in by golden section.
    """

    def at(size: float) -> _Point:
        return _Point(size, height(size))

    left, middle, right = at(start / 2), at(start), at(start * 2)
    for _ in range(_MAX_SEARCH_STEPS):
        if left.height < middle.height - _GAIN_INWARDS or math.isinf(middle.height):
            left, middle, right = at(left.size / 2), left, middle
        elif right.height < middle.height - _GAIN_OUTWARDS:
            left, middle, right = middle, right, at(right.size * 2)
        elif math.isnan(middle.height):
            break
        elif _is_settled(left, middle, right, flatness):
            return middle.size
        elif right.size - middle.size > middle.size - left.size:
            trial = at(middle.size + _GOLDEN * (right.size - middle.size))
            if trial.height < middle.height:
                left, middle = middle, trial
            else:
                right = trial
        else:
            trial = at(middle.size + _GOLDEN * (left.size - middle.size))
            if trial.height < middle.height:
                middle, right = trial, middle
            else:
                left = trial
    raise NoMethodError("the transform has no saddle point at this level")
