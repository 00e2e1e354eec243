"""The limit of values on grids that are halved again and again, by Romberg's table, as far as they bear it out."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.numerics.arrays import floats

_AS_EXPECTED = (0.7, 1.4)  # the ratio of two changes, over the one that the next extrapolation assumes
_STEADY = 2.5  # changes that shrink by this factor add up to less than the last one,
_UNSTEADY = 3  # and otherwise the limit may be this many times further
_BEST_GAIN = 100  # one extrapolation is not trusted to cut the error by more
_ROUGH_GAIN = 4  # and with atoms off the grid, whose errors follow no pattern


class Limit(NamedTuple):
    value: float
    error: float


def limit(values: list[float], is_rough: bool) -> Limit:
    """It takes three values to have an error."""
    if len(values) < 3:
        return Limit(values[-1], math.inf)
    column, expected, least_error = floats(values), 4.0, 0.0
    while True:
        changes = np.diff(column)
        last = abs(changes[-1])
        if changes.size == 1:
            return Limit(column[-1], max(last, least_error))
        ratio = changes[-2] / changes[-1] if last else math.inf
        can_go_on = _AS_EXPECTED[0] < ratio / expected < _AS_EXPECTED[1] and not (is_rough and least_error)
        if not can_go_on:
            error = max(last, abs(changes[-2]) / expected) * (1 if ratio > _STEADY else _UNSTEADY)
            return Limit(column[-1], max(error, least_error))
        least_error = last / (_ROUGH_GAIN if is_rough else _BEST_GAIN)
        column = column[1:] + changes / (expected - 1)
        expected *= 4
