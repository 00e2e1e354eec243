"""Finite Markov chains: the stationary law πQ = 0, the Perron root of a matrix, and α exp(Qt) v."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.numerics.arrays import TINY, Array, exp, finite_or_zero, log, log_sum

_MAX_TICKS = 2.0**62  # a count of ticks must fit in 64 bits
_EXTRA_TERMS = 20  # beyond the steps it may take to reach a state at all; 1/20! is below a double's rounding
_SQUARINGS = 50  # 2^50 steps outlast any time scale that doubles can tell from none
_SETTLED = 1e-9  # the change of a log entry in a squaring, once the power has rank one
_WIDEST_RANGE = 30  # of log entries, up to which an eigenvalue routine can be given the matrix itself
_FEW_STATES = 16  # up to which a product is affordable term by term, where nothing underflows


def reachable(rates: Array) -> Array:
    """Which state can be reached from which, each from itself included."""
    reach = (rates > 0) | np.eye(len(rates), dtype=bool)
    for _ in range(len(rates).bit_length()):
        reach = reach @ reach
    return reach


def stationary(rates: Array) -> Array:
    """The stationary law of an irreducible chain, from its off-diagonal rates or probabilities.

    The elimination of Grassmann, Taksar and Heyman never subtracts, so rare states keep their digits.
    """
    work = np.array(rates, float)
    for k in range(len(work) - 1, 0, -1):
        work[:k, k] /= work[k, :k].sum()
        work[:k, :k] += np.outer(work[:k, k], work[k, :k])
    law = np.ones(len(work))
    for k in range(1, len(work)):
        law[k] = law[:k] @ work[:k, k]
    return law / law.sum()


class Factored:
    """A stack of matrices M, each given by its row sums and by the rates −M[i, j] off its diagonal.

    As in `stationary`, each pivot is a sum of those, so a small row sum is not lost beside large rates.
    """

    def __init__(self, rates: Array, row_sums: Array) -> None:
        self._rates = rates = np.array(np.broadcast_to(rates, (*row_sums.shape, row_sums.shape[1])), row_sums.dtype)
        self._pivots = pivots = row_sums.copy()
        for k in reversed(range(row_sums.shape[1])):
            leak = pivots[:, k].copy()
            pivots[:, k] += rates[:, k, :k].sum(axis=1)
            through = rates[:, :k, k] / pivots[:, k, None]
            rates[:, :k, :k] += through[:, :, None] * rates[:, None, k, :k]
            pivots[:, :k] += through * leak[:, None]

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """X with MX = right, or with M's transpose; `right` is a stack of matrices, or one for all."""
        rates, pivots = self._rates.swapaxes(1, 2) if transposed else self._rates, self._pivots
        x = np.array(np.broadcast_to(right, (*pivots.shape, right.shape[-1])), pivots.dtype)
        for k in reversed(range(pivots.shape[1])):
            x[:, :k] += (rates[:, :k, k] / pivots[:, k, None])[:, :, None] * x[:, None, k]
        for k in range(pivots.shape[1]):
            x[:, k] = (x[:, k] + (rates[:, k, :k, None] * x[:, :k]).sum(axis=1)) / pivots[:, k, None]
        return x


class Perron(NamedTuple):
    value: Array
    left: Array
    right: Array


def perron(matrices: Array) -> Perron:
    """The leading eigenvalue of each matrix, with left and right vectors whose product is 1."""

    def leading(stack: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eig(stack)
        best = values.real.argmax(axis=-1)[..., None]
        vector = np.take_along_axis(vectors, best[..., None], axis=-1)[..., 0]
        return np.take_along_axis(values.real, best, axis=-1)[..., 0], abs(vector)

    value, right = leading(matrices)
    _, left = leading(np.swapaxes(matrices, -1, -2))
    with np.errstate(divide="ignore", invalid="ignore"):
        return Perron(value, left / (left * right).sum(axis=-1, keepdims=True), right)


def _log_square(logs: Array) -> Array:
    if len(logs) <= _FEW_STATES:
        return np.logaddexp.reduce(logs[:, :, None] + logs, axis=1)
    rows, columns = (finite_or_zero(logs.max(axis=axis, keepdims=True)) for axis in (1, 0))
    return rows + columns + log(exp(logs - rows) @ exp(logs - columns))


def log_perron_root(logs: Array) -> float:
    """Of the matrix whose entries have these logarithms, however far apart they are; −inf if it has no cycle."""
    finite = logs[np.isfinite(logs)]
    if len(logs) == 1 or not finite.size:
        return float(logs.max())
    if np.ptp(finite) < _WIDEST_RANGE:
        return float(finite.max() + log(abs(np.linalg.eigvals(exp(logs - finite.max()))).max()))
    log_root = 0.0
    for squarings in range(_SQUARINGS):
        if (peak := float(logs.max())) == -math.inf:
            return peak
        log_root += peak / 2**squarings
        logs = _log_square(logs - peak)
    return log_root


def log_perron_vectors(logs: Array) -> tuple[Array, Array]:
    """The logarithms of its left and right vectors, from a high power. Nothing is subtracted, so tiny entries hold."""
    power = logs - log_perron_root(logs)
    np.fill_diagonal(power, np.logaddexp(power.diagonal(), 0.0))  # the same vectors, and no period
    for _ in range(_SQUARINGS):
        before, power = power, _log_square(power)
        power -= power.max()
        if np.allclose(power, before, rtol=0, atol=_SETTLED):
            break
    return log_sum(power, axis=0), log_sum(power, axis=1)


def _within_one_tick(initial: Array, step: Array, fractions: Array) -> tuple[Array, Array]:
    """initial · exp(step f) for each fraction f, and the matrix exp(step), by their Taylor series."""
    terms = [np.eye(len(initial))]
    powers = np.ones((len(initial) + _EXTRA_TERMS - 1, fractions.size))
    for k in range(1, len(powers)):
        terms.append(terms[-1] @ step / k)
        np.multiply(powers[k - 1], fractions, out=powers[k])
    return powers.T @ (initial @ np.array(terms)), np.sum(terms, axis=0)


def log_transient(initial: Array, generator: Array, final: Array, times: Array, decay: float) -> Array:
    """log(initial · exp(generator t) · final) at each time, for vectors that are not negative.

    Uniformization and squaring only add positive terms, so the far tail keeps its digits. `decay`
    is the rate at which that tail falls.
    """
    clock = -generator.diagonal().min()
    step = np.eye(len(initial)) + generator / clock
    with np.errstate(over="ignore"):
        endless = times * clock > _MAX_TICKS
    whole, fractions = np.divmod(np.where(endless, 0.0, times) * clock, 1.0)
    ticks, which = np.unique(whole.astype(np.int64), return_inverse=True)  # many times share their whole ticks
    # exp(generator t) = exp(−clock t) exp(step clock t). Scales are kept apart, as logarithms.
    rows, power = _within_one_tick(initial, step, fractions)
    columns = np.tile(final, (ticks.size, 1)).astype(float)
    log_column_scales = np.zeros(ticks.size)
    log_power_scale = -1.0
    while ticks.any():
        odd = ticks % 2 == 1
        moved = columns[odd] @ power.T
        total = np.maximum(moved.sum(axis=1), TINY)
        columns[odd] = moved / total[:, None]
        log_column_scales[odd] = log_column_scales[odd] + log_power_scale + np.log(total)
        ticks = ticks // 2
        power = power @ power
        log_power_scale = 2 * log_power_scale + np.log(power.max())
        power /= power.max()
    logs = log_column_scales[which] - fractions + log(np.einsum("ni,ni->n", rows, columns[which]))
    with np.errstate(over="ignore"):
        return np.where(endless, -decay * times, logs)
