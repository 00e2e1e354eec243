"""Finite Markov chains."""

import numpy as np

from ldtools.numerics.arrays import Array, log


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


def perron(matrices: Array) -> tuple[Array, Array, Array]:
    """The leading eigenvalue of each matrix, with left and right vectors whose product is 1."""

    def leading(stack: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eig(stack)
        best = values.real.argmax(axis=-1)[..., None]
        vector = np.take_along_axis(vectors, best[..., None], axis=-1)[..., 0]
        return np.take_along_axis(values.real, best, axis=-1)[..., 0], abs(vector)

    value, right = leading(matrices)
    _, left = leading(np.swapaxes(matrices, -1, -2))
    with np.errstate(divide="ignore", invalid="ignore"):
        return value, left / (left * right).sum(axis=-1, keepdims=True), right


def log_transient(initial: Array, generator: Array, final: Array, times: Array, decay: float) -> Array:
    """log(initial · exp(generator t) · final) at each time, for vectors that are not negative.

    Uniformization and squaring only add positive terms, so the far tail keeps its digits. `decay`
    is the rate at which that tail falls.
    """
    size, clock = len(initial), -generator.diagonal().min()
    step = np.eye(size) + generator / clock
    with np.errstate(over="ignore"):
        endless = times * clock > 2.0**62
    whole, part = np.divmod(np.where(endless, 0.0, times) * clock, 1.0)
    ticks = whole.astype(np.int64)
    rows, power = np.zeros((times.size, size)), np.zeros((size, size))
    term, weight = np.eye(size), np.ones(times.size)
    for k in range(1, size + 20):
        rows += np.outer(weight, initial @ term)
        power += term
        term, weight = term @ step / k, weight * part
    logs, log_scale = -part, -1.0
    while ticks.any():
        odd = ticks % 2 == 1
        moved = rows[odd] @ power
        total = np.maximum(moved.sum(axis=1), 1e-300)
        rows[odd], logs[odd] = moved / total[:, None], logs[odd] + log_scale + np.log(total)
        power, ticks = power @ power, ticks // 2
        log_scale = 2 * log_scale + np.log(power.max())
        power /= power.max()
    with np.errstate(over="ignore"):
        return np.where(endless, -decay * times, logs + log(rows @ final))
