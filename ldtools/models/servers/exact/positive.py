"""Linear algebra that never subtracts, on numbers that carry their own powers of two.

A chain's rates A between states and its rates e of leaving them give the expected times N = (diag(A1 + e) − A)⁻¹. As in
Grassmann, Taksar and Heyman's elimination each pivot is a sum of rates, so every entry keeps its relative accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.numerics.arrays import Array, log, log_sum

_SMALL = 24  # states, up to which pivoting one by one beats products of halves
_LEAK = 1e-100  # a rate of leaving far below any by which a chain mixes,
_RESTARTS = 4  # so that after this many restarts its start has left less than the least double
_NO_POWER = -(2**60)  # that of a row of zeros
_WIDEST_SHIFT = 2200  # takes any double to 0 or infinity
_MOST_STATES = 6000  # of a chain that is held whole, with a few copies: a gigabyte
_STATE_COST, _ENTRY_COST, _TERM_COST = 1e-4, 1e-7, 2.5e-10  # seconds, for such a chain
LOG_2 = math.log(2)


def flushed(values: Array, faint: float) -> Array:
    """With 0 for entries below `faint`, in place. Numbers near underflow slow a product a hundredfold."""
    values[values < faint] = 0.0
    return values


def _by_pivots(rates: Array, exits: Array) -> Array:
    size = len(exits)
    work = np.concatenate([rates, exits[:, None], np.eye(size)], axis=1)
    for k, row in enumerate(work):
        row[k] = 0.0
        row /= row[: size + 1].sum()
        work += work[:, k, None] * row
        work[:, k] = 0.0
    return work[:, size + 1 :]


def times(rates: Array, exits: Array, faint: float) -> Array:
    """The expected time in each state before leaving, from each state. The diagonal of `rates` is ignored."""
    if len(exits) <= _SMALL:
        return flushed(_by_pivots(rates, exits), faint)
    half = len(exits) // 2
    across, back = rates[:half, half:], rates[half:, :half]
    first = times(rates[:half, :half], exits[:half] + across.sum(axis=1), faint)
    landing, visits = flushed(first @ across, faint), flushed(back @ first, faint)
    second = times(rates[half:, half:] + back @ landing, exits[half:] + visits @ exits[:half], faint)
    result = np.empty_like(rates)
    result[half:, half:] = second
    result[half:, :half] = flushed(second @ visits, faint)
    result[:half, half:] = landing @ second
    result[:half, :half] = first + landing @ result[half:, :half]
    return flushed(result, faint)


def stationary(rates: Array, faint: float) -> Array:
    """The stationary law, even if some states are transient or too rare for doubles."""
    spent = times(rates, np.full(len(rates), _LEAK), faint)
    law = np.ones(len(rates))
    for _ in range(_RESTARTS):
        law = law @ spent
        law = flushed(law / law.sum(), faint)
    return law


def log_stationary(rates: Array, faint: float) -> Array:
    """Log weights of any range, with the largest at 0. The first state must be recurrent, and `rates` is used up."""
    size = len(rates)
    leaving = np.ones(size)
    for k in range(size - 1, 0, -1):
        rates[k, :k] += rates[k, k + 1 :] @ rates[k + 1 :, :k]
        rates[:k, k] += rates[:k, k + 1 :] @ rates[k + 1 :, k]
        leaving[k] = max(rates[k, :k].sum(), faint)  # if less, the earlier states are negligible anyway
        rates[k, :k] = flushed(rates[k, :k] / leaving[k], faint)
        flushed(rates[:k, k], faint)
    logs = np.zeros(size)
    for k in range(1, size):
        logs[k] = log_sum(logs[:k] + log(rates[:k, k])) - np.log(leaving[k])
        if logs[k] > 1:
            logs[: k + 1] -= np.floor(logs[k])  # logarithms near 0 keep more digits
    return logs - logs.max()


def stationary_work(states: float) -> float:
    """Of `log_stationary`."""
    return states * (_STATE_COST + states * (_ENTRY_COST + states * _TERM_COST)) if states <= _MOST_STATES else math.inf


def shifted(values: Array | float, powers: Array) -> Array:
    return np.ldexp(values, np.clip(powers, -_WIDEST_SHIFT, _WIDEST_SHIFT).astype(np.int32))


class Rows(NamedTuple):
    """Vectors values[i] · 2^powers[i]."""

    values: Array
    powers: Array

    def logs(self, weights: Array) -> Array:
        """Of each vector's product with `weights`."""
        return log(self.values @ weights) + self.powers * LOG_2

    def part(self, index: slice | Array) -> "Rows":
        return Rows(self.values[index], self.powers[index])


def rows(values: Array, powers: Array | int, faint: float) -> Rows:
    """Rescaled to sums near 1."""
    sums, more = np.frexp(values.sum(axis=1))
    powers = np.where(sums > 0, more.astype(np.int64) + powers, _NO_POWER)
    return Rows(flushed(np.ldexp(values, -more[:, None]), faint), powers)


def stacked(parts: list[Rows]) -> Rows:
    return Rows(np.concatenate([part.values for part in parts]), np.concatenate([part.powers for part in parts]))


def added(first: Rows, second: Rows, faint: float) -> Rows:
    powers = np.maximum(first.powers, second.powers)
    one, other = (shifted(part.values, (part.powers - powers)[:, None]) for part in (first, second))
    return rows(one + other, powers, faint)


class Matrix(NamedTuple):
    """values · 2^power."""

    values: Array
    power: int

    @property
    def plain(self) -> Array:
        """As doubles, which may underflow."""
        return np.ldexp(self.values, min(max(self.power, -_WIDEST_SHIFT), _WIDEST_SHIFT))

    def after(self, vectors: Rows, faint: float) -> Rows:
        return rows(vectors.values @ self.values, vectors.powers + self.power, faint)


def matrix(values: Array, power: int, faint: float) -> Matrix:
    """Rescaled to a largest entry near 1."""
    _, more = math.frexp(values.max())
    return Matrix(flushed(np.ldexp(values, -more), faint), power + more)
