"""The workload's transform for any independent gaps and any service law.

E exp(sW) = P(W = 0) (1 − E exp(−sI)) / (1 − E exp(s (work − gap))), with I an idle period: Asmussen,
"Applied probability and queues", chapter X. The denominator, which holds the tail, is exact. The idle
period only depends on what happens within a gap's length of 0, so a short grid finds it at any load.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.capped import capped_kappa
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import Workload
from ldtools.numerics import series
from ldtools.numerics.arrays import Array, exp, floats, log_sum
from ldtools.numerics.roots import fixed_point

_MAX_POINTS = 2**15
_LONGEST = 600.0  # mean gaps


class Idle(NamedTuple):
    step: float
    survival: Array  # of the idle period, on the grid
    drift: float
    gap_kappa: Callable[[Array], Array]  # of the drain in a gap, cut off at the grid's end
    mixing: float
    error: float

    def workload(self, s: Array, work_kappa: Array) -> Array:
        """E exp(sW) for the work W that an arrival finds."""
        idle = special.expm1(-s * self.step) * series.transform(self.survival, -s * self.step)
        return self.drift * idle / (self.step * self.survival.sum()) / special.expm1(work_kappa + self.gap_kappa(-s))

    def empty(self, on_lattice: bool) -> float:
        """The chance that an arrival finds no work. Off a lattice, ties on the grid count half."""
        return self.drift / (self.step * self.survival.sum()) * (1.0 if on_lattice else math.sqrt(self.survival[0]))


def masses_of(survival: Array) -> Array:
    return -np.diff(survival, prepend=1.0)


def work_on_grid(work: Workload, step: float, count: int) -> Array:
    """The masses of an epoch's work at the first grid points."""
    masses, batch = masses_of(measure.on_grid(work.service, step, count)), work.batch
    if batch is None:
        return masses
    return series.compose(lambda z: np.exp(batch.kappa(np.log(np.where(z == 0, 1e-300, z)))), masses, count)


def gaps_on_grid(work: Workload, step: float, count: int) -> Array:
    """The masses of the drain in a gap, cut off at the grid's end."""
    assert work.gaps is not None
    return masses_of(np.append(measure.on_grid(work.gaps, step / work.drain, count), 0.0))


def _reach(work: Workload) -> tuple[float, float]:
    """Where gaps are cut off, in work, and the relative error of that."""
    gaps, w = work.gaps, lundberg.root(work)
    assert gaps is not None
    reach = min(work.drain * measure.quantile_beyond(gaps, -34.0), _LONGEST * work.mean_gap)
    if w is not None and 40 / w + work.mean_gap < reach:  # so long a gap empties the system anyway
        return max(40 / w, min(reach, 4 * work.mean_gap)), 0.0
    lost = work.drain * math.exp(gaps.log_excess(reach / work.drain))
    return reach, 4 * lost / (work.mean_gap - work.mean_work) * (math.exp(-w * reach) if w else 1.0)


def _cut_gaps(work: Workload, reach: float) -> tuple[Callable[[Array], Array], float]:
    gaps, end = work.gaps, reach / work.drain
    assert gaps is not None
    if gaps.log_survival(end) <= -34:
        return lambda s: gaps.kappa(s * work.drain), work.mean_gap
    if measure.is_discrete(gaps):
        values, logs = measure.atoms(gaps)
        values, logs = np.append(values[values < end], end), np.append(logs[values < end], log_sum(logs[values >= end]))

        def over_atoms(s: Array) -> Array:
            return np.array([np.log(exp(logs + point * values).sum() + 1e-300) for point in s])

    kappa = over_atoms if measure.is_discrete(gaps) else capped_kappa(gaps, end)
    return lambda s: kappa(s * work.drain), work.drain * measure.mean_up_to(gaps, end)


def _descending_ladder(steps: Array, count: int) -> tuple[Array, float]:
    """The law of the first step down to or below 0. `steps` has the masses from −count upwards."""
    down, up = steps[count::-1], steps[count + 1 :]
    depth = up.size - count
    beyond = 1 - down.sum() - np.cumsum(up)[depth - 1 : -1]

    def renewals(ladder: Array, length: int) -> Array:
        return series.compose(lambda z: 1 / (1 - z), ladder, length)

    def step(ladder: Array) -> Array:
        ladder = np.maximum(ladder, 0.0)
        ladder /= ladder.sum()
        # Far down, the renewal measure is flat.
        rises = series.correlate(renewals(ladder, depth), up, count) + beyond / (ladder @ np.arange(ladder.size))
        rises = np.append(0.0, np.maximum(rises, 0.0))
        falls = series.correlate(renewals(rises / max(rises.sum(), 1.0), count + 1), down, count + 1)
        return falls / falls.sum()

    start = np.cumsum(down[::-1])[::-1]
    return fixed_point(step, start / start.sum(), 1e-11, most=60)


def grids(work: Workload) -> list[Idle]:
    """One exact grid for laws on a lattice; else three, each twice as fine as the last."""
    reach, error = _reach(work)
    assert work.gaps is not None
    if (span := work.span) is not None and reach / span <= 4 * _MAX_POINTS:
        plans = [(span, math.ceil(reach / span - 1e-9))]
        reach = span * plans[0][1]
    else:
        finest = 2 ** math.ceil(math.log2(2000 * reach / min(work.mean_gap, work.gaps.spread * work.drain)))
        plans = [(reach / count, count) for count in min(finest, _MAX_POINTS) // np.array([4, 2, 1])]
    kappa, mean_gap = _cut_gaps(work, reach)
    if mean_gap <= work.mean_work:
        raise NoMethodError("the gaps' tail is too heavy for this load")
    found = []
    for step, count in plans:
        gaps = gaps_on_grid(work, step, count)
        # Bounded gaps give a short grid, over which the renewal measure has not yet settled.
        depth = count * int(np.clip(24 * work.mean_gap / reach, 1, 24)) + 64
        steps = series.convolve(work_on_grid(work, step, depth + 2 * count + 1), gaps[::-1])[: depth + 2 * count + 1]
        ladder, change = _descending_ladder(steps, count)
        survival = np.cumsum(floats(ladder)[::-1])[::-1][1:]
        found.append(Idle(step, survival, mean_gap - work.mean_work, kappa, 30 / (depth * step), error + 10 * change))
    return found
