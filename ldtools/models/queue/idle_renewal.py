"""The workload's transform for any independent gaps and any service law.

With B an epoch's work, A the drain during a gap and I an idle period, the work W that an arrival finds has

    E exp(sW) = P(W = 0) (1 − E exp(−sI)) / (1 − E exp(s (B − A))),    P(W = 0) = E(A − B) / E I:

Asmussen, "Applied probability and queues", chapter X. The denominator, which holds the tail, is exact. The idle period
is the descending ladder height of the walk with steps B − A. It only depends on what happens within a gap's length
of 0, so a short grid finds it at any load.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.laws.capped import Cumulant, capped_kappa
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import Workload
from ldtools.numerics import series
from ldtools.numerics.arrays import TINY, Array, floats
from ldtools.numerics.roots import fixed_point

COARSENINGS = np.array([4, 2, 1])  # the steps of the three grids that `exact.extrapolate` takes, over the finest

# Where gaps are cut off.
_LOG_NEGLIGIBLE_TAIL = -34.0  # a gap so unlikely is lost in rounding
_LONGEST = 600.0  # mean gaps; a longer grid would be too coarse for a typical gap
_EMPTYING_DEPTH = 40  # the work outlasts a gap of 40 / w with a chance of about e^-40
_SHORTEST = 4  # mean gaps; in light traffic 40 / w alone could cut into the bulk of the gaps
_CUT_OFF_SAFETY = 4  # the share of the drift that is cut off gives only the order of the error

# The grid over a gap.
_POINTS_PER_SCALE = 2000  # wanted on the finest grid, over the gaps' mean or spread
_MAX_POINTS = 2**15  # every iteration takes Fourier transforms of several times this length
_MAX_LATTICE_POINTS = 4 * _MAX_POINTS  # a lattice needs only one grid, and is exact
_MAX_LATTICE_DEPTH = 2**19  # points, over which the renewal measure is computed
_LATTICE_SLACK = 1e-9  # of a step, so that rounding does not add a point

# The depth to which the renewal measure is computed, and beyond which it is taken to be flat.
_SETTLING_GAPS = 24  # bounded gaps give a short grid, over which it has not yet settled
_EXTRA_DEPTH = 64  # points, for a lattice with only a few to a gap
_SETTLED = 30  # by that depth its ripples are taken to have fallen to e^-30

_TOLERANCE = 1e-11  # on the ladder's masses: the noise of `series.compose` allows little less
_MAX_ITERATIONS = 60
_SAFETY = 10  # the distance to the fixed point is only estimated from the last change


class Idle(NamedTuple):
    """The idle period's law on one grid, and the transform that follows from it."""

    step: float
    survival: Array  # of the idle period, on the grid
    drift: float  # E(A − B)
    gap_kappa: Cumulant  # of the drain in a gap, cut off at the grid's end
    depth: int  # in steps, by which the ladder's renewal measure is flat
    error: float

    @property
    def mean(self) -> float:
        return self.step * self.survival.sum()

    @property
    def mixing(self) -> float:
        """The rate, per unit of work, at which the descending ladder forgets where it started."""
        return _SETTLED / (self.depth * self.step)

    def workload(self, s: Array, work_kappa: Array) -> Array:
        """E exp(sW) for the work W that an arrival finds."""
        idle_less_one = special.expm1(-s * self.step) * series.transform(self.survival, -s * self.step)
        walk_less_one = special.expm1(work_kappa + self.gap_kappa(-s))
        return self.drift * idle_less_one / self.mean / walk_less_one

    def empty(self, on_lattice: bool) -> float:
        """The chance that an arrival finds no work. Off a lattice, ties on the grid count half."""
        with_ties = self.drift / self.mean
        return with_ties if on_lattice else with_ties * math.sqrt(self.survival[0])


class _CutOff(NamedTuple):
    reach: float  # the most drain that a gap is allowed
    error: float  # relative, that this causes


class _CutGaps(NamedTuple):
    """The drain in a gap, once cut off."""

    kappa: Cumulant
    mean: float


class _Grid(NamedTuple):
    step: float
    points: int  # that cover a gap


def masses_of(survival: Array) -> Array:
    return -np.diff(survival, prepend=1.0)


def _sums_from(masses: Array) -> Array:
    """Entry k is the sum of the masses from k on."""
    return np.cumsum(masses[::-1])[::-1]


def renewal_measure(masses: Array, count: int) -> Array:
    """The expected number of visits to each of the first grid points, by a walk whose steps have these masses."""
    return series.compose(lambda z: 1 / (1 - z), masses, count)


def work_on_grid(work: Workload, step: float, count: int) -> Array:
    """The masses of an epoch's work at the first grid points."""
    masses = masses_of(measure.on_grid(work.service, step, count))
    batch = work.batch
    if batch is None:
        return masses

    def generating_function(z: Array) -> Array:
        return np.exp(batch.kappa(np.log(np.where(z == 0, TINY, z))))

    return series.compose(generating_function, masses, count)


def gaps_on_grid(work: Workload, step: float, count: int) -> Array:
    """The masses of the drain in a gap, cut off at the grid's end."""
    assert work.gaps is not None
    return masses_of(np.append(measure.on_grid(work.gaps, step / work.drain, count), 0.0))


def _cut_off(work: Workload, gaps: Law) -> _CutOff:
    w = lundberg.root(work)
    reach = min(work.drain * measure.quantile_beyond(gaps, _LOG_NEGLIGIBLE_TAIL), _LONGEST * work.mean_gap)
    if w is not None:
        emptying = _EMPTYING_DEPTH / w
        if emptying + work.mean_gap < reach:  # so long a gap empties the system anyway
            shortest = min(reach, _SHORTEST * work.mean_gap)
            return _CutOff(max(emptying, shortest), error=0.0)
    lost_drain = work.drain * math.exp(gaps.log_excess(reach / work.drain))
    still_busy = math.exp(-w * reach) if w else 1.0  # the loss is only felt if there is work left to drain
    return _CutOff(reach, error=_CUT_OFF_SAFETY * lost_drain / (work.mean_gap - work.mean_work) * still_busy)


def _cut_gaps(work: Workload, gaps: Law, reach: float) -> _CutGaps:
    longest = reach / work.drain
    if gaps.log_survival(measure.past_ties(gaps, longest)) <= _LOG_NEGLIGIBLE_TAIL:
        return _CutGaps(lambda s: gaps.kappa(s * work.drain), work.mean_gap)
    kappa = capped_kappa(gaps, longest)
    return _CutGaps(lambda s: kappa(s * work.drain), work.drain * measure.mean_up_to(gaps, longest))


def _descending_ladder(steps: Array, count: int) -> tuple[Array, float]:
    """The law of the first step down to or below 0, and the last change in it. `steps` has masses from −count up.

    By the Wiener–Hopf factorisation each ladder's law is one more step of the walk, taken from the other ladder's
    renewal measure. The two are found from each other in turn.
    """
    down = steps[count::-1]  # of 0, 1, …, count
    up = steps[count + 1 :]  # of 1, 2, …
    depth = up.size - count
    up_beyond_depth = 1 - down.sum() - np.cumsum(up)[depth - 1 : -1]

    def improve(falls: Array) -> Array:
        # The accelerated iteration can leave the set of laws.
        falls = np.maximum(falls, 0.0)
        falls /= falls.sum()
        # Far down, the renewal measure is flat, at one over the mean fall.
        mean_fall = falls @ np.arange(falls.size)
        rises = series.correlate(renewal_measure(falls, depth), up, count) + up_beyond_depth / mean_fall
        rises = np.append(0.0, np.maximum(rises, 0.0))
        rises = rises / max(rises.sum(), 1.0)
        falls = series.correlate(renewal_measure(rises, count + 1), down, count + 1)
        return falls / falls.sum()

    start = _sums_from(down)  # what a flat renewal measure of the rises would give
    return fixed_point(improve, start / start.sum(), _TOLERANCE, most=_MAX_ITERATIONS)


def _ever_finer_grids(work: Workload, gaps: Law, reach: float) -> list[_Grid]:
    scale = min(work.mean_gap, gaps.spread * work.drain)
    wanted = 2 ** math.ceil(math.log2(_POINTS_PER_SCALE * reach / scale))
    return [_Grid(reach / points, points) for points in min(wanted, _MAX_POINTS) // COARSENINGS]


def _reaches_to_settle(work: Workload, reach: float) -> int:
    return int(np.clip(_SETTLING_GAPS * work.mean_gap / reach, 1, _SETTLING_GAPS))


def finest_lattice(work: Workload) -> float:
    """The least span for which a grid can be afforded."""
    assert work.gaps is not None
    reach = _cut_off(work, work.gaps).reach
    return reach * max(1 / _MAX_LATTICE_POINTS, _reaches_to_settle(work, reach) / _MAX_LATTICE_DEPTH)


def _idle(work: Workload, grid: _Grid, cut_off: _CutOff, cut_gaps: _CutGaps) -> Idle:
    depth = int(grid.points) * _reaches_to_settle(work, cut_off.reach) + _EXTRA_DEPTH
    size = depth + 2 * grid.points + 1  # from a gap's length below 0 to a gap's length beyond the depth
    gap_masses = gaps_on_grid(work, grid.step, grid.points)
    steps = series.convolve(work_on_grid(work, grid.step, size), gap_masses[::-1])[:size]
    ladder, change = _descending_ladder(steps, grid.points)
    return Idle(
        step=grid.step,
        survival=_sums_from(floats(ladder))[1:],
        drift=cut_gaps.mean - work.mean_work,
        gap_kappa=cut_gaps.kappa,
        depth=depth,
        error=cut_off.error + _SAFETY * change,
    )


def _on_grids(work: Workload, gaps: Law, cut_off: _CutOff, plans: list[_Grid]) -> list[Idle]:
    cut_gaps = _cut_gaps(work, gaps, cut_off.reach)
    if cut_gaps.mean <= work.mean_work:
        raise NoMethodError("the gaps' tail is too heavy for this load")
    return [_idle(work, grid, cut_off, cut_gaps) for grid in plans]


def _on_lattice(work: Workload, gaps: Law, cut_off: _CutOff, span: float) -> list[Idle]:
    points = math.ceil(cut_off.reach / span - _LATTICE_SLACK)
    return _on_grids(work, gaps, cut_off._replace(reach=span * points), [_Grid(span, points)])


def grids(work: Workload) -> list[Idle]:
    """One exact grid for laws on a lattice; else three, each twice as fine as the last."""
    gaps = work.gaps
    assert gaps is not None
    cut_off = _cut_off(work, gaps)
    span = work.span
    if span is not None and span >= finest_lattice(work):
        return _on_lattice(work, gaps, cut_off, span)
    return _on_grids(work, gaps, cut_off, _ever_finer_grids(work, gaps, cut_off.reach))


class Fineness(NamedTuple):
    """Of the one grid for the idle period of renewal arrivals."""

    points_per_scale: int  # over the gaps' mean or spread
    max_points: int  # over all the length that the solver follows, which sets its cost


def quick_grid(work: Workload, fineness: Fineness) -> tuple[Idle, bool]:
    """One grid, and whether it is the laws' own lattice, as it is wherever that is affordable."""
    gaps = work.gaps
    assert gaps is not None
    cut_off = _cut_off(work, gaps)
    share_of_length = min(cut_off.reach / work.mean_gap / _SETTLING_GAPS, 1.0)
    affordable = math.ceil(fineness.max_points * share_of_length)
    span = work.span
    if span is not None and cut_off.reach / span <= affordable:
        return _on_lattice(work, gaps, cut_off, span)[0], True
    scale = min(work.mean_gap, gaps.spread * work.drain)
    points = min(math.ceil(fineness.points_per_scale * cut_off.reach / scale), affordable)
    return _on_grids(work, gaps, cut_off, [_Grid(cut_off.reach / points, points)])[0], False
