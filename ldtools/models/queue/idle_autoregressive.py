"""The joint transform of work and gap for autoregressive gaps.

An arrival finds the work W after the gap A. The next gap is rA + (1 − r) ε, with ε an innovation, and B is an epoch's
work. Lindley's recursion then gives, for f(s, a) = E exp(sW + aA),

    f(s, a) = g(s, a) + exp(κ_B(s) + κ_ε((1 − r)(a − s))) · f(s, r(a − s)),
    g(s, a) = E[exp(aA) (1 − exp(−sI)); the arrival ends an idle period I].

Only g comes from a grid, so the tail's rate is exact.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.arrivals.autoregressive import AR1Process, memory_length
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.idle_renewal import COARSENINGS, masses_of, work_on_grid
from ldtools.models.queue.workload import Workload
from ldtools.numerics import series
from ldtools.numerics.arrays import Array
from ldtools.numerics.roots import fixed_point

_DEPTH = 15.0  # the grid ends where the tails of the innovation and of the work have fallen to e^-15
_CUT_OFF_ERROR = 1e-6  # allows for those two tails
_STEPS_PER_SCALE = 24  # wanted on the finest grid, over the shortest length in the model
_MAX_CELLS = 4e5  # every iteration convolves the whole grid
_MAX_STRETCH = 3  # of the wanted step; beyond it the coarsest grid has under two steps to that length

_TOLERANCE = 1e-8  # times 1 − load: far below the cut-off's error
_MAX_ITERATIONS = 250
_SAFETY = 10  # the distance to the fixed point is only estimated from the last change
_STARTING_GAP = 8  # the gaps' chain starts an eighth of the way along its grid, and soon forgets that


class Emptying(NamedTuple):
    """The law of gap and idle period on one grid, and the transform that follows from it."""

    process: AR1Process
    step: float
    masses: Array  # of an arrival who finds the system empty, by gap and idle period
    error: float

    def joint(self, s: Array, a: Array, work_kappa: Array) -> Array:
        """f(s, a), by unrolling its equation until a has settled at the fixed point of a ↦ r(a − s)."""
        r = self.process.correlation
        kappa = self.process.innovation.kappa
        grid = self.step * np.arange(len(self.masses))
        by_gap = -special.expm1(-np.outer(s, grid)) @ self.masses.T

        def g(a: Array) -> Array:
            return (by_gap * np.exp(np.outer(a, grid))).sum(axis=1)

        total = np.zeros_like(s)
        log_factor = np.zeros_like(s)
        # Half the memory brings a as near to its fixed point as the grid is accurate.
        for _ in range(memory_length(self.process) // 2):
            total += np.exp(log_factor) * g(a)
            log_factor = log_factor + work_kappa + kappa((1 - r) * (a - s))
            a = r * (a - s)
        # There f is the same on both sides of the equation, and (1 − r)(a − s) = −s.
        settled = g(a) / -special.expm1(work_kappa + kappa(-s))
        return total + np.exp(log_factor) * settled


class _Grid(NamedTuple):
    step: float
    gaps: int  # the number of points for the gap
    levels: int  # and for the work


def _gap_transitions(process: AR1Process, grid: _Grid) -> Array:
    """The chance of the next gap (rows) given the last (columns). Gaps beyond the grid count as its longest."""
    r = process.correlation
    index = np.arange(grid.gaps)
    innovation = masses_of(measure.on_grid(process.innovation, grid.step / (1 - r), grid.gaps))
    # r times the last gap is shared between the two nearest points, which keeps its mean.
    carried = np.maximum(1 - abs(index[:, None] - r * index), 0.0)
    transitions = series.convolve(carried.T, innovation)[:, : grid.gaps].T
    transitions[-1] += 1 - transitions.sum(axis=0)
    return transitions


def _first_guess(work: Workload, process: AR1Process, grid: _Grid, transitions: Array) -> Array:
    """Gap and work as if independent, the work with an atom at 0 and its true rate of decay."""
    gap_law = np.linalg.matrix_power(transitions, memory_length(process))[:, grid.gaps // _STARTING_GAP]
    decay = np.exp(-lundberg.required_root(work) * grid.step * np.arange(grid.levels))
    at_zero = decay == 1
    work_law = work.load * decay / decay.sum() + (1 - work.load) * at_zero
    return np.outer(gap_law, work_law)


def _emptying(work: Workload, process: AR1Process, grid: _Grid) -> Emptying:
    """From the stationary law of an arrival's gap (rows) and the work that it finds (columns)."""
    transitions = _gap_transitions(process, grid)
    epoch_work = work_on_grid(work, grid.step, grid.levels)
    gap = np.arange(grid.gaps)[:, None]
    work_before_drain = gap + np.arange(grid.levels)

    def before_gap(joint: Array) -> Array:
        """By the next gap, and the work just after this arrival."""
        return series.convolve(transitions @ joint, epoch_work)[:, : grid.levels + grid.gaps]

    def advance(joint: Array) -> Array:
        loaded = before_gap(joint)
        following = np.take_along_axis(loaded, work_before_drain, axis=1)
        following[:, 0] = np.cumsum(loaded[:, : grid.gaps], axis=1).diagonal()  # all work up to the gap's length
        return following / following.sum()

    start = _first_guess(work, process, grid, transitions)
    joint, change = fixed_point(advance, start, _TOLERANCE * (1 - work.load), most=_MAX_ITERATIONS)

    # An idle period is the gap less the work at the gap's start, and so is no longer than the gap.
    idle = np.arange(grid.gaps)
    masses = np.take_along_axis(before_gap(joint), np.maximum(gap - idle, 0), axis=1) * np.tri(grid.gaps)
    # The server's idle time makes up for what the gaps exceed the work by.
    mean_idle = grid.step * masses.sum(axis=0) @ idle
    masses *= (work.mean_gap - work.mean_work) / mean_idle
    # The chain takes about 1 / (1 − load)² steps to relax.
    error = _SAFETY * change / (1 - work.load) ** 2 + _CUT_OFF_ERROR
    return Emptying(process, grid.step, masses, error)


def grids(work: Workload) -> list[Emptying]:
    """Three, each twice as fine as the last."""
    process = work.autoregressive
    assert process is not None
    innovation = process.innovation
    narrowing = math.sqrt(1 - process.correlation)  # about a gap's spread over an innovation's
    far_innovation = measure.quantile_beyond(innovation, -_DEPTH)
    longest_gap = min(innovation.mean + narrowing * far_innovation, innovation.support[1])
    most_work = _DEPTH / lundberg.required_root(work) + longest_gap

    shortest_scale = min(innovation.mean, 2 * innovation.spread * narrowing, 2 * work.mean_work)
    wanted_step = shortest_scale / _STEPS_PER_SCALE
    affordable_step = math.sqrt(longest_gap * most_work / _MAX_CELLS)
    finest_step = max(wanted_step, affordable_step)
    if finest_step > _MAX_STRETCH * wanted_step:
        raise NoMethodError("the load or the gaps' spread is too large for a grid over work and gap")

    found = []
    for step in finest_step * COARSENINGS:
        grid = _Grid(step, gaps=int(longest_gap / step) + 2, levels=int(most_work / step) + 2)
        found.append(_emptying(work, process, grid))
    return found
