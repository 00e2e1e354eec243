"""The likelihood of a Markovian arrival process, and the expectations that EM needs.

With rates D0 of silent moves and D1 of those with an arrival, gaps t_k have the likelihood α Π exp(D0 t_k) D1 1. A
rate times the log likelihood's derivative in it is the expected number of such moves, and the derivative in D0's
diagonal is the expected time in each phase: Rydén, "An EM algorithm for estimation in Markov-modulated Poisson
processes".

The trace is closed into a ring, so that its end is the past of its start. Then each phase is entered as often as it is
left, no phase can be fitted as a transient, and a step of EM gives the process the trace's own mean rate.

Gaps are rounded to a geometric grid, on which each octave's exponentials are the squares of those an octave lower. So
a gap costs one product with a vector, and nothing is subtracted, however stiff or defective D0 is.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.numerics.arrays import Array

COARSE = 16  # cells in an octave, for fitting: the rounding moves an estimate by about 1% of its standard error
FINE = 2048  # for comparing: it moves the log likelihood of a million gaps by about 0.1
_TERMS = 11  # of the exponential's series, which reach a double's precision
_SMALL = 1 / 8  # where the fastest rate times the gap is at most this
_LEAD = 2000  # gaps within which the phase at the ring's seam is forgotten


class Grid(NamedTuple):
    """Gap k is 2^(lowest + cells[k] / per_octave), and `total` is the sum of those."""

    cells: Array
    lowest: int
    per_octave: int
    octaves: int
    total: float


class Expected(NamedTuple):
    """Given the gaps: the `times` in each phase, and the `moves`, shaped like the rates."""

    log_likelihood: float
    times: Array
    moves: Array


def grid_of(gaps: Array, per_octave: int = COARSE) -> Grid:
    steps = np.round(np.log2(gaps) * per_octave).astype(np.int64)
    lowest = int(steps.min()) // per_octave
    cells = (steps - lowest * per_octave).astype(np.uint32)
    total = float(np.exp2(steps / per_octave).sum())
    return Grid(cells, lowest, per_octave, int(cells.max()) // per_octave + 1, total)


def matrices_of(rates: Array) -> tuple[Array, Array]:
    """D0 and D1. Throughout, `rates` stacks the two, with 0 on D0's diagonal."""
    return rates[0] - np.diag(rates.sum(axis=(0, 2))), rates[1]


class _Exponentials:
    """exp(A t) at each of a grid's gaps, and the chain rule back from those to A."""

    def __init__(self, matrix: Array, grid: Grid) -> None:
        first = min(grid.lowest, math.floor(math.log2(_SMALL / max(abs(matrix).max(), 1))) - 1)
        gaps = np.exp2(first + np.arange(grid.per_octave) / grid.per_octave)
        self._matrix, self._unused = matrix, grid.lowest - first
        self._weights = np.array([gaps**k / math.factorial(k) for k in range(_TERMS)])
        self._powers = [np.eye(len(matrix))]
        for _ in range(1, _TERMS):
            self._powers.append(self._powers[-1] @ matrix)
        self._octaves = np.empty((self._unused + grid.octaves, grid.per_octave, *matrix.shape))
        self._octaves[0] = np.maximum(np.tensordot(self._weights.T, self._powers, 1), 0)
        for lower, upper in zip(self._octaves, self._octaves[1:], strict=False):
            np.matmul(lower, lower, out=upper)
        self.values = self._octaves[self._unused :].reshape(-1, *matrix.shape)

    def slope(self, in_values: Array) -> Array:
        """A function's derivative in A, from its derivatives in `values`."""
        slopes = np.zeros_like(self._octaves)
        slopes[self._unused :] = in_values.reshape(-1, *slopes.shape[1:])
        transposed = self._octaves.swapaxes(2, 3).copy()
        for k in reversed(range(len(slopes) - 1)):
            slopes[k] += slopes[k + 1] @ transposed[k] + transposed[k] @ slopes[k + 1]
        in_powers = np.tensordot(self._weights, slopes[0], 1)
        slope = np.zeros_like(self._matrix)
        for k in reversed(range(1, _TERMS)):
            slope += self._powers[k - 1].T @ in_powers[k]
            in_powers[k - 1] += in_powers[k] @ self._matrix.T
        return slope


def expected(rates: Array, grid: Grid) -> Expected:
    """By the scaled forward and backward recursions."""
    from ldtools.data.fitting.arrivals import kernels

    silent, arriving = matrices_of(rates)
    phases, count = len(silent), grid.cells.size
    slowest = -np.linalg.eigvals(silent).real.max()  # taken out, so that a long gap does not underflow
    exponentials = _Exponentials(silent + slowest * np.eye(phases), grid)
    steps = exponentials.values @ arriving
    lead, before, scales = min(count, _LEAD), np.empty((count, phases)), np.empty(count)
    kernels.forward(steps, grid.cells, lead, before, scales, np.empty(phases))
    in_steps = np.zeros_like(steps)
    kernels.backward(steps, grid.cells, lead, before, in_steps, np.empty(phases), np.empty(phases))
    in_silent = exponentials.slope(in_steps @ arriving.T)
    in_arriving = exponentials.values.reshape(-1, phases).T @ in_steps.reshape(-1, phases)
    log_likelihood = float(np.log(scales).sum() - slowest * grid.total)
    return Expected(log_likelihood, in_silent.diagonal(), rates * np.array([in_silent, in_arriving]))
