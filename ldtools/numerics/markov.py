"""Finite Markov chains: the stationary law πQ = 0, the Perron root of a matrix, and α exp(Qt) v."""

from typing import NamedTuple

import numpy as np

from ldtools.numerics.arrays import TINY, Array, log

_MAX_TICKS = 2.0**62  # a count of ticks must fit in 64 bits
_EXTRA_TERMS = 20  # beyond the steps it may take to reach a state at all; 1/20! is below a double's rounding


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


def _within_one_tick(initial: Array, step: Array, fractions: Array) -> tuple[Array, Array]:
    """initial · exp(step f) for each fraction f, and the matrix exp(step), by their Taylor series."""
    size = len(initial)
    rows = np.zeros((fractions.size, size))
    whole_tick = np.zeros((size, size))
    term = np.eye(size)
    weight = np.ones(fractions.size)
    for k in range(1, size + _EXTRA_TERMS):
        rows += np.outer(weight, initial @ term)
        whole_tick += term
        term = term @ step / k
        weight = weight * fractions
    return rows, whole_tick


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
    ticks = whole.astype(np.int64)
    # exp(generator t) = exp(−clock t) exp(step clock t). Scales are kept apart, as logarithms.
    rows, power = _within_one_tick(initial, step, fractions)
    log_row_scales = -fractions
    log_power_scale = -1.0
    while ticks.any():
        odd = ticks % 2 == 1
        moved = rows[odd] @ power
        total = np.maximum(moved.sum(axis=1), TINY)
        rows[odd] = moved / total[:, None]
        log_row_scales[odd] = log_row_scales[odd] + log_power_scale + np.log(total)
        ticks = ticks // 2
        power = power @ power
        log_power_scale = 2 * log_power_scale + np.log(power.max())
        power /= power.max()
    with np.errstate(over="ignore"):
        return np.where(endless, -decay * times, log_row_scales + log(rows @ final))
