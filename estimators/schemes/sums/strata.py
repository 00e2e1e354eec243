"""The ways in which a sum can pass a level a, each with its own twist.

The far values of a term are split into bands. A stratum is a range of the count n, the band of the largest term, and
the number k of terms in that band. With m(t) and M(t) the transforms of a term within the band and below it, it has
Chernoff's bound

    P(N in the range) · C(n, k) · m(t)ᵏ · M(t)ⁿ⁻ᵏ · exp(−ta),

and is drawn in proportion to the least of these over t, under that t. So no weight exceeds the sum of the bounds. A
band's last k stands for all larger ones too. The lowest bands are merged into one, which counts no terms, as far as
that lowers the sum. For a light tail this leaves one twist for each range of the count. For a heavy one it leaves one
large term among ordinary ones, as in Asmussen and Kroese, "Improved algorithms for rare event simulation with heavy
tails".
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.schemes.sums.count_tree import CountTree
from estimators.schemes.sums.term_cells import TermCells
from ldtools.laws.discrete import log_tail_sums
from ldtools.numerics.arrays import Array, log_sum

_MAX_BANDS = 24
_LEAST_BAND = 0.7  # in the log of the tail: the largest few observations of data then have a band each
_FAR_BANDS = 2 ** np.arange(3, 10)  # in cells beyond the level, which only terms of both signs need told apart
_COUNTED = 4  # terms in a band
_COUNTED_AT_TOP = 40  # the last band may be a policy's limit, which the level is many times
_FIRST_TWISTS = np.append(0.0, 2.0 ** np.arange(-16, 34))  # per unit; beyond them rounding would spoil a bound
_MAX_ROUNDS = 60  # of halving ranges of the count and gaps between twists
_LOG_MATTERS = -7.0  # a stratum with a smaller share is not worth a closer bound
_LOG_NEGLIGIBLE = -32.0  # and one with less than this, about 1e-14, is left out
_LOOSE_COUNT = 0.5  # the change in the log bound over a range of the count,
_LOOSE_TWIST = 0.7  # and from one twist to the next, that is worth halving them


class Shapes(NamedTuple):
    """Strata without their count."""

    band: Array
    counted: Array  # k, or 0 where the bands up to this one are merged
    others_top: Array  # the highest band of the other terms


class Strata(NamedTuple):
    node: Array  # of the count's tree
    shape: Array
    twist: Array
    log_bound: Array
    count_slack: Array  # by how much the log bound may fall if the range is halved,
    twist_slack: Array  # and if the twists are closer

    def only(self, chosen: Array) -> "Strata":
        return Strata(*(column[chosen] for column in self))


class Design(NamedTuple):
    starts: Array  # the first cell of each band
    shapes: Shapes
    strata: Strata


def _band_starts(cells: TermCells) -> Array:
    depths = -log_tail_sums(cells.log_mass)
    last = depths.size - 1
    first = min(cells.sparse_from, last)
    past_level = int(np.count_nonzero(cells.high <= cells.level))
    reach = min(max(cells.decisive, past_level), last) if cells.level > 0 else last
    step = max((depths[reach] - depths[first]) / _MAX_BANDS, _LEAST_BAND)
    by_depth = depths.searchsorted(np.arange(depths[first], depths[reach], step))
    starts = np.concatenate([[first, cells.decisive, reach, last], by_depth, reach + _FAR_BANDS])
    return np.union1d(0, np.clip(starts, first, last))


def _shapes(bands: int) -> Shapes:
    rows = [(band, 0, band) for band in range(bands)]
    for band in range(1, bands):
        most = _COUNTED_AT_TOP if band == bands - 1 else _COUNTED
        rows += [(band, counted, band - (counted < most)) for counted in range(1, most + 1)]
    return Shapes(*np.array(rows).T)


class _Search:
    def __init__(self, cells: TermCells, tree: CountTree) -> None:
        self.cells, self.tree = cells, tree
        self.starts = _band_starts(cells)
        self.shapes = _shapes(self.starts.size)
        self.tops = np.maximum.reduceat(cells.high, self.starts)
        self.twists = np.empty(0)
        self.log_within = np.empty((0, self.starts.size))
        self.add_twists(_FIRST_TWISTS)

    def add_twists(self, more: Array) -> None:
        more = np.setdiff1d(more, self.twists)
        rows = np.logaddexp.reduceat(self.cells.log_mass + self.cells.guides(more), self.starts, axis=1)
        order = np.append(self.twists, more).argsort()
        self.twists = np.append(self.twists, more)[order]
        self.log_within = np.vstack([self.log_within, rows])[order]
        self.log_up_to = np.logaddexp.accumulate(self.log_within, axis=1)

    def _exponents(self, row: Array, shape: Shapes, others: Array) -> Array:
        of_terms = shape.counted * self.log_within[row, shape.band] + others * self.log_up_to[row, shape.others_top]
        return of_terms - self.twists[row] * self.cells.level

    def _best_rows(self, shape: Shapes, others: Array) -> Array:
        """By bisection, as the exponent is convex in the twist."""
        low, high = np.zeros(others.shape, int), np.full(others.shape, self.twists.size - 1)
        for _ in range(self.twists.size.bit_length()):
            middle = np.minimum((low + high) // 2, self.twists.size - 2)
            falls = self._exponents(middle + 1, shape, others) < self._exponents(middle, shape, others)
            low, high = np.where(falls, middle + 1, low), np.where(falls, high, middle)
        return np.minimum(low, self.twists.size - 1)

    def bounded(self, node: Array, shape_index: Array) -> Strata:
        """Those of these strata that can pass the level."""
        shape = Shapes(*(column[shape_index] for column in self.shapes))
        others = np.array([self.tree.first[node], self.tree.last[node]]) - shape.counted  # at each end of the range
        is_short, others = others < 0, np.maximum(others, 0)
        largest_sums = shape.counted * self.tops[shape.band] + others * self.tops[shape.others_top]
        can_pass = (largest_sums > self.cells.level) & ~is_short[1]
        log_ways = -special.betaln(others + 1, shape.counted + 1) - np.log(others + shape.counted + 1)

        rows = self._best_rows(shape, others)
        at_ends = np.where(can_pass & ~is_short, log_ways + self._exponents(rows, shape, others), -np.inf)
        is_upper = at_ends[1] >= at_ends[0]
        row, own_others = np.where(is_upper, rows[1], rows[0]), np.where(is_upper, others[1], others[0])
        log_bound = log_ways[1] + self._exponents(row, shape, others).max(axis=0)
        neighbours = np.clip([row - 1, row + 1], 0, self.twists.size - 1)
        rise = self._exponents(neighbours, shape, own_others).max(axis=0) - self._exponents(row, shape, own_others)
        found = Strata(
            node=node,
            shape=shape_index,
            twist=self.twists[row],
            log_bound=log_bound + self.tree.log_mass[node],
            count_slack=np.where(node < self.tree.leaves, log_bound - at_ends.min(axis=0), 0.0),
            twist_slack=np.where((row > 0) & (row < self.twists.size - 1), rise, 0.0),
        )
        return found.only(can_pass.any(axis=0) & (found.log_bound > -np.inf))

    def best_merger(self, strata: Strata) -> tuple[int, float]:
        """Up to which band they are best merged, and the log of the sum of the bounds then."""
        by_band = np.full((2, self.starts.size), -np.inf)
        is_counted = (self.shapes.counted[strata.shape] > 0).astype(int)
        np.logaddexp.at(by_band, (is_counted, self.shapes.band[strata.shape]), strata.log_bound)
        merged, counted = by_band
        totals = np.logaddexp(merged, np.append(log_tail_sums(counted)[1:], -np.inf))
        return int(totals.argmin()), float(totals.min())

    def refined(self, strata: Strata) -> Strata | None:
        """With closer bounds for those that matter; None if there are none to be had."""
        _, log_total = self.best_merger(strata)
        matters = strata.log_bound > log_total + _LOG_MATTERS
        to_split = matters & (strata.count_slack > _LOOSE_COUNT)
        to_retwist = matters & ~to_split & (strata.twist_slack > _LOOSE_TWIST)
        if not (to_split.any() or to_retwist.any()):
            return None
        row = self.twists.searchsorted(strata.twist[matters & (strata.twist_slack > _LOOSE_TWIST)])
        gaps = np.unique([row - 1, row])
        gaps = gaps[np.diff(self.twists)[gaps] > 0]
        self.add_twists((self.twists[gaps] + self.twists[gaps + 1]) / 2)
        split, retwisted = strata.only(to_split), strata.only(to_retwist)
        nodes = np.concatenate([2 * split.node, 2 * split.node + 1, retwisted.node])
        again = self.bounded(nodes, np.concatenate([split.shape, split.shape, retwisted.shape]))
        return Strata(*map(np.concatenate, zip(strata.only(~to_split & ~to_retwist), again, strict=True)))


def best_design(cells: TermCells, tree: CountTree) -> Design:
    """It has no strata if none can pass the level."""
    search = _Search(cells, tree)
    shapes = search.shapes
    strata = search.bounded(np.ones(shapes.band.size, int), np.arange(shapes.band.size))
    for _ in range(_MAX_ROUNDS):
        if (closer := search.refined(strata)) is None:
            break
        strata = closer
    merged, log_total = search.best_merger(strata)
    is_used = np.where(shapes.counted > 0, shapes.band > merged, shapes.band == merged)
    kept = is_used[strata.shape] & (strata.log_bound > log_total + _LOG_NEGLIGIBLE)
    return Design(search.starts, shapes, strata.only(kept))


def one_twist(cells: TermCells, tree: CountTree, twist: float, ranges: int) -> Design:
    """The terms are tilted by the twist, and up to so many ranges of the count by κ(twist)."""
    first = min(2 ** math.floor(math.log2(ranges)), tree.leaves)
    nodes = first + np.flatnonzero(tree.log_mass[first : 2 * first] > -np.inf)
    kappa = log_sum(cells.log_mass + twist * cells.mean)
    log_shares = tree.log_mass[nodes] + kappa * (tree.first[nodes] + tree.last[nodes]) / 2
    zeros = np.zeros(nodes.size)
    return Design(
        np.zeros(1, int), _shapes(1), Strata(nodes, zeros.astype(int), zeros + twist, log_shares, zeros, zeros)
    )
