"""The tail of a sum of atoms, by listing the values of each half of the sum.

With A and B the sums of the first and the second half of the terms,

    P(A + B > a) = Σ P(A = x) P(B > a − x),

as in Horowitz and Sahni, "Computing partitions with applications to the knapsack problem". Masses are tilted, so that
those that matter fit in doubles, and what is left out adds at most its tilted mass times Chernoff's bound.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws.discrete import Table, log_tail_sums
from ldtools.numerics import precision, ties
from ldtools.numerics.arrays import EPSILON, TINY, Array, exp, log_sum
from ldtools.numerics.contour import Value

_SAME = ties.TIE / 10  # sums this close, relatively, are merged; well within a tie, so merging decides none
_FEW = 4096  # values, up to which none is left out
_FAINT = 1e-22  # the tilted mass of a value that is left out of a longer list
_STEP_OVERHEAD = 1000  # what adding a term costs at least, in pairs of values
_MAX_PAIRS = 6e6  # in one step, which bounds memory


class _Partial(NamedTuple):
    """The tilted law of a sum of some terms."""

    values: Array
    masses: Array
    lost: float = 0.0  # the mass left out


def _add(partial: _Partial, term: _Partial) -> _Partial:
    values = np.add.outer(term.values, partial.values).ravel()
    order = values.argsort(kind="stable")  # which merges the sorted runs
    values = values[order]
    # Values of both signs leave their rounding in a sum that is itself small.
    cancelled = max(min(-values[0], values[-1]), 0.0)
    is_new = np.diff(values, prepend=-np.inf) > _SAME * abs(values) + EPSILON * cancelled
    starts = np.flatnonzero(is_new)
    masses = np.add.reduceat(np.outer(term.masses, partial.masses).ravel()[order], starts)
    kept = masses > (_FAINT if masses.size > _FEW else TINY)
    return _Partial(values[starts][kept], masses[kept], partial.lost + float(masses[~kept].sum()))


def _halves(term: _Partial, count: int, budget: float) -> tuple[_Partial, _Partial]:
    """It gives up as soon as the steps to come, were they no dearer than the next, would pass the budget."""
    shorter = longer = term
    for steps_left in range((count - 1) // 2, 0, -1):
        pairs = longer.values.size * term.values.size
        if pairs > _MAX_PAIRS or (pairs + _STEP_OVERHEAD) * steps_left > budget:
            raise NoMethodError("the sum has too many values to list")
        budget -= pairs + _STEP_OVERHEAD
        shorter, longer = longer, _add(longer, term)
    return (shorter if count % 2 else longer), longer


class Listed(NamedTuple):
    log_tail: float
    log_error: float  # absolute


class _Tilted:
    """A table under a tilt. Values are measured from `share` in the exponents, which keeps those small."""

    def __init__(self, table: Table, tilt: float, share: float) -> None:
        self.tilt, self.share = tilt, share
        log_tilted = table.log_masses + tilt * (table.values - share)
        self.kappa = float(log_sum(log_tilted))
        masses = exp(log_tilted - self.kappa)
        self.term = _Partial(table.values[masses > 0], masses[masses > 0])

    def tail(self, first: _Partial, second: _Partial, count: int, level: float) -> Listed:
        """From the laws of the shorter and the longer half."""
        tilt, share = self.tilt, self.share
        log_first = np.log(first.masses) - tilt * (first.values - count // 2 * share)
        log_second = np.log(second.masses) - tilt * (second.values - (count - count // 2) * share)
        log_beyond = np.append(log_tail_sums(log_second), -np.inf)
        log_share = float(log_sum(log_first + log_beyond[second.values.searchsorted(level - first.values, "right")]))
        log_error = math.log(first.lost + second.lost + (count + 1) * TINY) - tilt * (level - count * share)
        if log_share > -np.inf:
            exponents = count * (2 + abs(self.kappa)) + abs(log_share) + abs(tilt * level)
            rounding = EPSILON * (4 * exponents + (1 + abs(log_share)) * second.values.size**0.5)
            log_error = float(np.logaddexp(log_error, log_share + math.log(rounding)))
        return Listed(count * self.kappa + log_share, count * self.kappa + log_error)


def tail(table: Table, count: int, level: float, tilt: float, budget: float) -> Value:
    """P(S > level) for two or more terms and a tilt that is not negative. The budget is in pairs of values."""
    tilted = _Tilted(table, tilt, level / count)
    log_tail, log_error = tilted.tail(*_halves(tilted.term, count, budget), count, level)
    if log_tail == -np.inf:
        raise NoMethodError("the sums above the level are too faint to be listed")
    return Value(precision.from_log(log_tail), float(exp(log_error - log_tail)))


def tails(table: Table, level: float, tilt: float, budget: float) -> Iterator[Listed]:
    """P(S > level) for no terms, for one, for two, and so on until the budget is spent."""
    tilted = _Tilted(table, tilt, 0.0)
    shorter = _Partial(np.zeros(1), np.ones(1))
    for half in itertools.count():
        yield tilted.tail(shorter, shorter, 2 * half, level)
        budget -= shorter.values.size * tilted.term.values.size + _STEP_OVERHEAD
        if budget < 0:
            return
        longer = _add(shorter, tilted.term)
        yield tilted.tail(shorter, longer, 2 * half + 1, level)
        shorter = longer
