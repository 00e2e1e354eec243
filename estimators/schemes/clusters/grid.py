"""Bins of time and cells of the delay, and where the children of a parent in each bin land."""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes import sizes
from estimators.schemes.sizes import BULK_HAZARD, Sizes
from ldtools.arrivals.branching import Clusters
from ldtools.numerics.arrays import TINY, Array, exp, floats, log_difference

DELAY_CELLS = 32  # in the bulk, and as many again in the tail
_DEEPEST = 60.0  # −log of the chance of a delay, beyond which all share a cell


class Landings(NamedTuple):
    """One entry for each bin of a parent, cell of a delay and bin that the child can land in, sorted in that order."""

    starts: Array  # of the entries of each bin and cell
    target: Array  # the bin, or the number of bins for a child who comes after them all
    share: Array


def _below(x: Array, first_width: Array, second_width: Array) -> Array:
    """P(U + V < x), for uniform numbers from 0 to these widths."""
    short = np.maximum(np.minimum(first_width, second_width), TINY)
    long = np.maximum(np.maximum(first_width, second_width), TINY)
    x = np.clip(x, 0.0, short + long)
    rising, falling = np.minimum(x, short), np.maximum(x - long, 0.0)
    return np.minimum((rising * (rising / short) / 2 + (x - rising) - falling * (falling / short) / 2) / long, 1.0)


def _landings(edges: Array, delays: Sizes) -> Landings:
    """Parents are spread evenly over their bin, and delays over their cell. An endless bin keeps its children."""
    bins, cells = edges.size - 1, delays.low.size
    widths = np.nan_to_num(np.diff(edges), posinf=0.0).repeat(cells)
    spreads = np.tile(delays.high - delays.low, bins)
    earliest = (edges[:-1, None] + delays.low).ravel()
    first = np.minimum(edges.searchsorted(earliest, "right") - 1, bins)
    last = np.clip(edges.searchsorted(earliest + widths + spreads, "left") - 1, first, bins)
    counts = last - first + 1
    starts = np.cumsum(counts) - counts
    source = np.arange(counts.size).repeat(counts)
    target = first[source] + np.arange(source.size) - starts[source]
    ends = np.append(edges[1:], np.inf)[target]
    reached = np.where(target == last[source], 1.0, _below(ends - earliest[source], widths[source], spreads[source]))
    before = np.where(target == first[source], 0.0, np.roll(reached, 1))
    return Landings(starts, target, np.maximum(reached - before, 0.0))


def delay_cells(clusters: Clusters, longest: float, count: int) -> Sizes:
    """With cuts as far as `longest`, since all children who come later are alike."""
    depth = min(-float(clusters.delay.log_survival(longest)), _DEEPEST)
    if depth < BULK_HAZARD:
        # A strong twist packs several generations into the time, so short delays get more of the cuts.
        return sizes.cut_at(clusters.delay, longest * np.linspace(0, 1, 2 * count + 1)[1:] ** 2)
    # Squares, since the nearer tail has more of the children.
    hazards = BULK_HAZARD + (depth - BULK_HAZARD) * np.linspace(0, 1, count) ** 2
    return sizes.cut(clusters.delay, count, hazards)


class Grid:
    """The clusters over a stretch of time, cut at `edges`, of which the last may be infinite.

    With `steady`, the stretch begins in the steady state: children whose parents came before it arrive as a Poisson
    process, at their true mean rate in each bin. That leaves out only how they bunch.
    """

    def __init__(
        self, clusters: Clusters, edges: Array, steady: bool = False, cells: int | Sizes = DELAY_CELLS
    ) -> None:
        """`cells` are the delay's, or how many to cut it into."""
        self.clusters, self.edges = clusters, floats(edges)
        self.widths = np.diff(self.edges)
        self.bins = self.widths.size
        self.delays = cells if isinstance(cells, Sizes) else delay_cells(clusters, float(np.ptp(self.edges)), cells)
        self.landings = _landings(self.edges, self.delays)
        self.late_rates = late_rates(clusters, self.edges) if steady else np.zeros(self.bins)
        self.moves = self._moves()

    def _sources(self) -> tuple[Array, Array]:
        """The parent's bin and the delay's cell of each landing."""
        starts, target, _ = self.landings
        return np.divmod(np.arange(starts.size).repeat(np.diff(starts, append=target.size)), self.delays.low.size)

    def _moves(self) -> Array:
        """The chance that a child lands in each bin, for a parent in each."""
        _, target, share = self.landings
        parent, cell = self._sources()
        chances = share * exp(self.delays.log_mass)[cell]
        moves = np.bincount(parent * (self.bins + 1) + target, chances, self.bins * (self.bins + 1))
        return moves.reshape(self.bins, -1)[:, :-1]

    def over_landings(self, values: Array) -> Array:
        """From values by way and bin, their mean where a child lands: by way, parent's bin and cell. It is 0 beyond."""
        starts, target, share = self.landings
        means = np.add.reduceat(np.pad(values, ((0, 0), (0, 1)))[:, target] * share, starts, axis=1)
        return means.reshape(len(values), self.bins, -1)

    def over_landings_by_parent(self, values: Array) -> Array:
        """Likewise from values by the bins of parent and child."""
        starts, target, share = self.landings
        parent, _ = self._sources()
        return np.add.reduceat(np.pad(values, ((0, 0), (0, 1)))[parent, target] * share, starts).reshape(self.bins, -1)


def late_rates(clusters: Clusters, edges: Array) -> Array:
    """In the steady state, by bin: the mean rate of children whose parents came before the first edge."""
    ages = edges - edges[0]
    delay = clusters.delay
    finite = np.isfinite(ages[1:])
    early, late = ages[:-1][finite], ages[1:][finite]
    if math.isfinite(delay.mean):
        log_excess = delay.log_excess(np.append(early, late[-1:]))
        with np.errstate(invalid="ignore"):
            pending = np.nan_to_num(exp(log_difference(log_excess[:-1], log_excess[1:]))) / (late - early)
    else:
        nodes, weights = np.polynomial.legendre.leggauss(8)
        pending = exp(delay.log_survival(early[:, None] + np.outer(late - early, (nodes + 1) / 2))) @ weights / 2
    return clusters.rate * clusters.mean_children * np.pad(pending, (0, int(not finite.all())))
