"""The cumulant of the rewards of a typical arrival's past, compiled, since a survey asks for it 50,000 times.

Seen from a typical arrival, the process is itself plus that arrival's own cluster: a line of ancestors, each with a
size-biased number of children. The other clusters are worth what `clusters.worth` says. With its g, the reward r, and P
the generating function of the number of children, whose mean is m, let a be the mean exponential of the rewards of a
child's ancestors and their other descendants. Its parent is a centre with the chance q, which is 1 − m in a cascade, so

    a = E y, where the parent lands;    y = P′(exp g) / m · (q exp r₀ + (1 − q) a exp r),

and r₀ is r if centres count, else 0. Before the first edge y is 1.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.clusters.grid import Grid
from estimators.schemes.servers.inflow import DENSE_POINTS, LEAST_REWARD, size_cells, spaced
from ldtools.arrivals.branching import Clusters
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum
from ldtools.numerics.compiler import Kernel, inlined

_LARGEST = 100.0  # a reward or a cumulant above this counts as infinite, so that products of exponentials stay finite
_SLIGHT_TILT = 1e-8  # over the mean number of children; P is straight up to there
_NEAR_END = 1 - np.geomspace(1e-9, 0.3, 600)  # of the offspring's domain, where P may have a pole
_MOST_STEPS = 40  # of Newton's method, which at worst halves its error
_TOLERANCE = 1e-9


class Breeding(NamedTuple):
    """P, at knots between which it is taken as straight, and the kind of cluster."""

    excess: Array  # exp g − 1
    gain: Array  # P − 1
    slope: Array  # P′ / m
    rate: float
    cascade: bool
    count_centres: bool
    centre_share: float  # of the arrivals
    parent_centre_share: float  # q


def breeding_of(clusters: Clusters) -> Breeding:
    law = clusters.offspring
    tilts = np.union1d(spaced(LEAST_REWARD, _LARGEST, _SLIGHT_TILT / max(law.mean, 1), DENSE_POINTS), 0.0)
    if law.heavy_tailed:  # cut off, which only serves to tell how long a plain path must be
        cells = size_cells(law, math.inf)
        terms = cells.log_mass + np.outer(tilts, cells.mean)
        kappas = log_sum(terms) - log_sum(cells.log_mass)
        log_slopes = log_sum(terms + log(cells.mean)) - tilts
    else:
        end = min(law.domain.high, _LARGEST)
        tilts = np.union1d(tilts[tilts < end], end * _NEAR_END)
        kappas = law.kappa(tilts)
        tilts, kappas = tilts[kappas < _LARGEST], kappas[kappas < _LARGEST]
        log_slopes = kappas + log(law.kappa(tilts, 1)) - tilts
    kept = kappas < _LARGEST
    return Breeding(
        excess=np.expm1(tilts[kept]),
        gain=np.expm1(kappas[kept]),
        slope=exp(log_slopes[kept] - log_slopes[tilts == 0]),
        rate=float(clusters.rate),
        cascade=bool(clusters.cascade),
        count_centres=bool(clusters.count_centres),
        centre_share=clusters.count_centres / (clusters.count_centres + clusters.mean_children),
        parent_centre_share=1 - law.mean if clusters.cascade else 1.0,
    )


class Grids(NamedTuple):
    """Several, padded to the same number of bins."""

    bins: Array
    moves: Array
    widths: Array
    late_rates: Array


def stacked(grids: list[Grid]) -> Grids:
    most = max(grid.bins for grid in grids)

    def of(name: str) -> Array:
        return floats([np.pad(getattr(grid, name), (0, most - grid.bins)) for grid in grids])

    return Grids(np.array([grid.bins for grid in grids], np.int64), of("moves"), of("widths"), of("late_rates"))


class Palm(NamedTuple):
    """By row and bin. Where a row's cumulant is infinite, the rest means nothing."""

    excess: Array  # exp g − 1
    child: Array  # exp u − 1
    above: Array  # a
    parent: Array  # y
    others: Array  # by row alone: the cumulant of the other clusters,
    own: Array  # and that of the own, for an arrival in the last bin

    @property
    def cumulant(self) -> Array:
        return self.others + self.own


@inlined
def _read(breeding: Breeding, excess: float) -> tuple[float, float, float]:
    """P − 1, the slope of its straight piece, and P′ / m."""
    knot, high = 0, len(breeding.excess) - 1
    while high - knot > 1:
        middle = (knot + high) >> 1
        knot, high = (middle, high) if breeding.excess[middle] <= excess else (knot, middle)
    width = breeding.excess[high] - breeding.excess[knot]
    rise = breeding.gain[high] - breeding.gain[knot]
    share = (excess - breeding.excess[knot]) / width
    slope = breeding.slope[knot] + max(share, 0.0) * (breeding.slope[high] - breeding.slope[knot])
    return breeding.gain[knot] + share * rise, rise / width, slope


@inlined
def _least_root(breeding: Breeding, elsewhere: float, staying: float, own: float) -> float:
    """Of x = elsewhere + staying · ((1 + own) P(1 + x) − 1), which is convex; infinite if there is none."""
    excess = max(elsewhere - staying, breeding.excess[0]) if min(own, elsewhere) < 0 else elsewhere
    for _ in range(_MOST_STEPS):
        gain, rise, _ = _read(breeding, excess)
        pivot = 1 - staying * (1 + own) * rise
        if pivot <= 0:
            return math.inf
        step = (elsewhere + staying * (own + (1 + own) * gain) - excess) / pivot
        excess += step
        if abs(step) <= _TOLERANCE * abs(excess):
            break
    return excess


@inlined
def _descendants(breeding: Breeding, grids: Grids, grid: int, rewards: Array, palm: Palm, row: int) -> float:
    """From the last bin back. Returns the cumulant of the other clusters."""
    moves, child, bins = grids.moves[grid], palm.child[row], grids.bins[grid]
    total = 0.0
    for k in range(bins - 1, -1, -1):
        if not rewards[k] < _LARGEST:
            return math.inf
        own, elsewhere = math.expm1(rewards[k]), 0.0
        for later in range(k + 1, bins):
            elsewhere += moves[k, later] * child[later]
        excess = elsewhere + moves[k, k] * own
        if breeding.cascade:
            excess = _least_root(breeding, elsewhere, moves[k, k], own)
        if not excess <= breeding.excess[-1]:
            return math.inf
        gain, _, slope = _read(breeding, excess)
        with_own = own + (1 + own) * gain
        child[k] = with_own if breeding.cascade else own
        palm.excess[row, k], palm.parent[row, k] = excess, slope
        centre = with_own if breeding.count_centres else gain
        total += grids.widths[grid, k] * (breeding.rate * centre + grids.late_rates[grid, k] * child[k])
    return total


@inlined
def _ancestors(breeding: Breeding, grids: Grids, grid: int, rewards: Array, palm: Palm, row: int, first: int) -> float:
    """From the bin `first` on. Returns the cumulant of the own cluster."""
    moves, widths, bins = grids.moves[grid], grids.widths[grid], grids.bins[grid]
    above, parent, q = palm.above[row], palm.parent[row], breeding.parent_centre_share
    for k in range(first, bins):
        factor = math.exp(rewards[k])
        as_centre = parent[k] * q * (factor if breeding.count_centres else 1.0)
        as_child = parent[k] * (1 - q) * factor
        pivot = 1 - moves[k, k] * as_child
        if pivot <= 0:
            return math.inf
        above[k] = max(1 + above[k] / widths[k] + moves[k, k] * (as_centre - 1), 0.0) / pivot
        parent[k] = as_centre + as_child * above[k]
        # Time is even, so the chance of a parent's bin is that of the child's, times the ratio of their widths.
        passed_on = widths[k] * (parent[k] - 1)
        for later in range(k + 1, bins):
            above[later] += moves[k, later] * passed_on
    below = 1 + _read(breeding, palm.excess[row, bins - 1])[0]
    as_child = above[bins - 1] * (below if breeding.cascade else 1.0)
    return math.log(breeding.centre_share * below + (1 - breeding.centre_share) * as_child)


@Kernel
def _solve(breeding: Breeding, grids: Grids, which: Array, firsts: Array, rewards: Array, palm: Palm) -> None:
    for row in range(len(rewards)):
        palm.others[row] = _descendants(breeding, grids, which[row], rewards[row], palm, row)
        if palm.others[row] < math.inf:
            own = _ancestors(breeding, grids, which[row], rewards[row], palm, row, firsts[row])
            palm.own[row] = own if own < math.inf else math.inf


def solve(breeding: Breeding, grids: Grids, rewards: Array, which: Array | int = 0, first: Array | int = 0) -> Palm:
    """`rewards` are an epoch's, by row and bin. Each row has its grid, and no ancestors before its first bin."""
    rows = np.zeros(len(rewards), np.int64)
    palm = Palm(*np.zeros((4, *rewards.shape)), *np.zeros((2, rows.size)))
    _solve(breeding, grids, rows + which, rows + first, np.ascontiguousarray(rewards, float), palm)
    return palm
