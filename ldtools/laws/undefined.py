"""Points at which a user's density or mass function gives no number.

That is harmless at a single point, as at a pole or at 0 / 0, and where a tail has fallen so far that its terms
overflow. Anywhere else the law has a hole, and to read it as 0 would give a wrong answer without a sign.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.laws.continuation import LEAST_DEPTH
from ldtools.laws.landmarks import LogDensity
from ldtools.numerics.arrays import EPSILON, Array

_BESIDE = 64 * EPSILON  # of x or the spread: a function that has values this near on both sides lacks just one


class _Known(NamedTuple):
    """Sorted points at which the function has a value, with one of -inf beyond each end."""

    places: Array
    logs: Array


@dataclass(frozen=True)
class Screened:
    """A log density that is -inf where its lack of a value is harmless, and NaN in a hole."""

    log_f: LogDensity
    grid: Array  # sorted, and close enough to show how far the function has fallen before it fails
    spread: float | None  # None for masses, of which not one may be missing

    @functools.cached_property
    def _known(self) -> _Known:
        logs = self.log_f(self.grid)
        defined = logs < np.inf
        places = np.concatenate([[-np.inf], self.grid[defined], [np.inf]])
        return _Known(places, np.pad(logs[defined], 1, constant_values=-np.inf))

    def _is_past_a_tail(self, x: Array) -> Array:
        """Whether there is nothing on one side, and on the other the function is about to underflow, or has."""
        places, logs = self._known
        after = places.searchsorted(x).clip(1, places.size - 1)
        lower, higher = np.sort([logs[after - 1], logs[after]], axis=0)
        return (lower == -np.inf) & (higher < logs.max() - LEAST_DEPTH)

    def _is_isolated(self, x: Array) -> Array:
        if self.spread is None:
            return np.zeros(x.shape, bool)
        step = _BESIDE * np.maximum(abs(x), self.spread)
        return (self.log_f(x - step) < np.inf) & (self.log_f(x + step) < np.inf)

    def __call__(self, x: Array) -> Array:
        logs = self.log_f(x)
        if not (undefined := ~(logs < np.inf)).any():
            return logs
        points = x[undefined]
        harmless = self._is_past_a_tail(points)
        if not harmless.all():
            harmless[~harmless] = self._is_isolated(points[~harmless])
        logs = np.array(logs)
        logs[undefined] = np.where(harmless, -np.inf, np.nan)
        return logs
