"""The tables of the twisted process, for one or more ways."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.samplers.cells import good_cuts, tabulate
from estimators.schemes import sizes
from estimators.schemes.clusters.aim import NO_AIM, Aim, aim_at, peaks
from estimators.schemes.clusters.caps import NO_CAP, Cap
from estimators.schemes.clusters.grid import Grid
from estimators.schemes.clusters.worth import Worth, excess_rates
from estimators.schemes.guided import Drawn, drawn, padded
from estimators.schemes.sizes import Sizes
from ldtools.laws import Deterministic, Law, measure
from ldtools.numerics.arrays import TINY, Array, exp, floats, log

_COUNT_CELLS = (64, 1024)  # the fewest and the most, of a number of children or a batch's size,
_TABLE_SIZE = 2e5  # for about this many in all ways and bins
_LEAST_WORTH = -30.0  # so that every child can still be drawn
_LEAST_KEPT = -45.0  # the log chance, under every tilt, of a count that is listed by itself
_HEAVY_HAZARDS = np.linspace(sizes.BULK_HAZARD, 20, 18)  # at which a heavy tail is cut
CENTRE, LATE_CHILD = 0, 1  # the two kinds of root


class Twisted(NamedTuple):
    """A root is a centre, or a child whose parent came before the first edge. Ways are padded as in `Guided`."""

    edges: Array
    root_rates: Array  # by way and bin
    late_shares: Array  # of those
    root_ratios: Array  # logs, by bin, kind and way
    excess_rates: Array  # by bin and way
    excess_before: Array  # their integral up to the bin
    has_children: bool
    cascade: bool
    count_centres: bool
    offspring: Drawn
    delays: Drawn
    aim: Aim


def count_cells(law: Law, tilts: Array) -> Sizes:
    """Of a law on 0, 1, 2, …, fine wherever it has mass under tilts within the range of these."""
    count = int(np.clip(_TABLE_SIZE / tilts.size, *_COUNT_CELLS))
    if law.heavy_tailed:  # it has no tilt, and too many values to list
        return sizes.cut(law, _COUNT_CELLS[0], _HEAVY_HAZARDS)
    tilts = np.linspace(min(tilts.min(), 0.0), max(tilts.max(), 0.0), 5)
    values, log_masses = measure.atoms(law, tilts)
    log_tilted = log_masses + np.outer(tilts, values) - law.kappa(tilts)[:, None]
    listed = values[log_tilted.max(axis=0) > _LEAST_KEPT]
    if listed.size <= count:
        return sizes.of_cells(tabulate(law, listed, tilts))
    # Next to the end of the domain a tilt spreads over huge counts, but the moderate ones make the event.
    cuts = np.union1d(good_cuts(law, tilts, count // 2), np.floor(np.geomspace(1, listed[-1], count // 2)))
    return sizes.of_cells(tabulate(law, cuts, tilts))


def tilted_counts(law: Law | None, tilts: Array, caps: ArrayLike = math.inf, boosts: ArrayLike = 0.0) -> Drawn:
    """For tilts by way and bin. No law stands for a count of 1. Beyond its cap, a way favours all counts alike."""
    tops, log_factors = (np.broadcast_to(floats(by_way), len(tilts))[:, None, None] for by_way in (caps, boosts))
    cells = count_cells(law or Deterministic(1), tilts[np.isinf(tops.ravel())])
    return drawn(cells, tilts[..., None] * np.minimum(cells.mean, tops) + log_factors * (cells.mean > tops))


def tilted_batches(law: Law | None, tilts: Array, caps: Sequence[Cap]) -> Drawn:
    return tilted_counts(law, tilts, [cap.batch for cap in caps], [cap.batch_boost for cap in caps])


def _by_bin(values: Array) -> Array:
    """From the way first to the way last, and padded."""
    last = np.moveaxis(values, 0, -1)
    widths = [(0, 0)] * (last.ndim - 1) + [(0, padded(len(values)) - len(values))]
    return np.ascontiguousarray(np.pad(last, widths))


def twisted(grid: Grid, worth: Worth, may_aim: bool = False, caps: Sequence[Cap] = (NO_CAP,)) -> Twisted:
    """The worth must be finite. Aiming is for a single way. `caps` are by way."""
    clusters = grid.clusters
    late = grid.late_rates * exp(worth.child)
    root_rates = clusters.rate * exp(worth.centre) + late
    excess = excess_rates(grid, worth)
    excess_before = np.pad(np.cumsum(excess[:, :-1] * grid.widths[:-1], axis=1), ((0, 0), (1, 0)))
    tops, boosts = [cap.children for cap in caps], [cap.children_boost for cap in caps]
    landing_gains, aim = 1 + grid.over_landings(np.expm1(worth.child)), NO_AIM
    if may_aim:
        heights = peaks(grid, worth)
        landing_gains, aim = landing_gains - grid.over_landings_by_parent(heights), aim_at(grid, worth, heights)
    return Twisted(
        edges=grid.edges,
        root_rates=np.ascontiguousarray(root_rates),
        late_shares=np.ascontiguousarray(late / np.maximum(root_rates, TINY)),
        root_ratios=_by_bin(np.stack([worth.centre, worth.child], axis=-1)),
        excess_rates=_by_bin(excess),
        excess_before=_by_bin(excess_before),
        has_children=bool(clusters.offspring.mean),
        cascade=bool(clusters.cascade),
        count_centres=bool(clusters.count_centres),
        offspring=tilted_counts(clusters.offspring, worth.offspring_tilt, tops, boosts),
        delays=drawn(grid.delays, log(np.maximum(landing_gains, math.exp(_LEAST_WORTH)))),
        aim=aim,
    )
