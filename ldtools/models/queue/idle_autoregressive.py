"""The joint transform of work and gap for autoregressive gaps.

Lindley's recursion ties f(s, a) = E exp(sW + aA) to f(s, r(a − s)) and to a term from the arrivals who
find the system empty. Only that term comes from a grid, so the tail's rate is exact.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.arrivals.autoregressive import memory_length
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.idle_renewal import masses_of, work_on_grid
from ldtools.models.queue.workload import Workload
from ldtools.numerics import series
from ldtools.numerics.arrays import Array
from ldtools.numerics.roots import fixed_point

_MAX_CELLS = 4e5


class Emptying(NamedTuple):
    work: Workload
    step: float
    masses: Array  # of an arrival who finds the system empty, by gap and idle period
    error: float

    def joint(self, s: Array, a: Array, work_kappa: Array) -> Array:
        """E exp(sW + aA), with A the gap before the arrival who finds the work W."""
        process = self.work.autoregressive
        assert process is not None
        r, kappa, grid = process.correlation, process.innovation.kappa, self.step * np.arange(len(self.masses))
        by_gap = -special.expm1(-np.outer(s, grid)) @ self.masses.T
        total, log_factor = np.zeros_like(s), np.zeros_like(s)
        for _ in range(memory_length(process) // 2):
            total += np.exp(log_factor) * (by_gap * np.exp(np.outer(a, grid))).sum(axis=1)
            log_factor, a = log_factor + work_kappa + kappa((1 - r) * (a - s)), r * (a - s)
        settled = (by_gap * np.exp(np.outer(a, grid))).sum(axis=1) / -special.expm1(work_kappa + kappa(-s))
        return total + np.exp(log_factor) * settled


def _emptying(work: Workload, step: float, gaps: int, levels: int) -> Emptying:
    process = work.autoregressive
    assert process is not None
    r, index = process.correlation, np.arange(gaps)
    fresh = masses_of(measure.on_grid(process.innovation, step / (1 - r), gaps))
    kept = np.maximum(1 - abs(index[:, None] - r * index), 0.0)
    follow = series.convolve(kept.T, fresh)[:, :gaps].T
    follow[-1] += 1 - follow.sum(axis=0)
    lumps = work_on_grid(work, step, levels)
    shifted = np.minimum(index[:, None] + np.arange(levels), levels + gaps - 1)

    def before_gap(joint: Array) -> Array:
        """By the next gap, and the work just after this arrival."""
        return series.convolve(follow @ joint, lumps)[:, : levels + gaps]

    def advance(joint: Array) -> Array:
        loaded = before_gap(joint)
        following = np.take_along_axis(loaded, shifted, axis=1)
        following[:, 0] = np.cumsum(loaded[:, :gaps], axis=1).diagonal()
        return following / following.sum()

    gap_law = np.linalg.matrix_power(follow, memory_length(process))[:, gaps // 8]
    decay = np.exp(-lundberg.required_root(work) * step * np.arange(levels))
    start = np.outer(gap_law, work.load * decay / decay.sum() + (1 - work.load) * (decay == 1))
    joint, change = fixed_point(advance, start, 1e-8 * (1 - work.load), most=250)
    masses = np.take_along_axis(before_gap(joint), np.maximum(index[:, None] - index, 0), axis=1) * np.tri(gaps)
    # The server's idle time makes up for what the gaps exceed the work by.
    masses *= (work.mean_gap - work.mean_work) / (step * masses.sum(axis=0) @ index)
    return Emptying(work, step, masses, 10 * change / (1 - work.load) ** 2 + 1e-6)


def grids(work: Workload) -> list[Emptying]:
    """Three, each twice as fine as the last."""
    process = work.autoregressive
    assert process is not None
    r, law = process.correlation, process.innovation
    longest = min(law.mean + math.sqrt(1 - r) * measure.quantile_beyond(law, -15.0), law.support[1])
    deepest = 15 / lundberg.required_root(work) + longest
    finest = min(law.mean, 2 * law.spread * math.sqrt(1 - r), 2 * work.mean_work) / 24
    step = max(finest, math.sqrt(longest * deepest / _MAX_CELLS))
    if step > 3 * finest:
        raise NoMethodError("the load or the gaps' spread is too large for a grid over work and gap")
    return [
        _emptying(work, size, int(longest / size) + 2, int(deepest / size) + 2) for size in step * np.array([4, 2, 1])
    ]
