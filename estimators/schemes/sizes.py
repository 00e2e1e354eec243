"""A law cut into cells that reach far into its tail. A guide then needs one number for each cell."""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers.cells import Cells, good_cuts, tabulate
from ldtools.laws import Law, measure
from ldtools.numerics.arrays import TINY, Array, exp, floats

BULK_HAZARD = 3.0  # −log P(X > x), beyond which cells are spaced by the hazard
_SEARCH_POINTS = 600  # on which a tail is read
_STRIDE = 8.0  # of the search for where to stop reading it,
_FARTHEST = 1e60  # which gives up at this many spreads
_ATOMS_BEYOND = 25.0  # in hazard: atoms are listed this far past the last cell that matters
_BULK_AGES = (16, 200)  # the fewest and the most
_AGES_BY_CELLS = 600
_AGE_RATIO = 1.7  # of the ages in the tail


class Sizes(NamedTuple):
    """The cells that have mass. To a guide, each is uniform between `low` and `high`, which keeps its mean."""

    low: Array
    high: Array
    log_mass: Array
    first: Array
    number: Array  # of each cell's pieces
    pieces: Array
    piece_log_chance: Array  # within its cell

    @property
    def mean(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def log_from(self) -> Array:
        """The mass of each cell and those above it."""
        return np.logaddexp.accumulate(self.log_mass[::-1])[::-1]


def at_hazards(law: Law, hazards: Array) -> Array:
    """Roughly where −log P(X > x) reaches each of the sorted hazards, as far as doubles go."""
    if not hazards.size or not law.variance:
        return np.zeros(0)
    centre, spread = measure.bulk(law)
    end = centre + spread
    while end < min(law.support[1], _FARTHEST * spread) and law.log_survival(end) > -hazards[-1]:
        end *= _STRIDE
    end = min(end, law.support[1])
    start = law.support[0]
    points = np.union1d(
        np.linspace(start, end, _SEARCH_POINTS),
        start + np.geomspace(spread / _SEARCH_POINTS, end - start, _SEARCH_POINTS),
    )
    logs = -law.log_survival(points)
    finite = np.isfinite(logs)
    return np.unique(np.interp(hazards, np.maximum.accumulate(logs[finite]), points[finite]))


def last_cuts(law: Law, reach: float) -> list[float]:
    """A table lists an endless law's atoms only up to its last cut, so one is put well past what matters."""
    if not measure.has_atoms(law) or law.heavy_tailed or math.isfinite(law.support[1]):
        return []
    return [measure.quantile_beyond(law, float(law.log_survival(reach)) - _ATOMS_BEYOND)]


def of_cells(cells: Cells) -> Sizes:
    gauss_points = [cells.at(0.5 + side / math.sqrt(12)) for side in (-1, 1)]
    kept = cells.count > 0
    mean = cells.average(np.mean(gauss_points, axis=0))[kept]
    first = cells.first[kept].astype(np.int64)
    low = np.minimum(cells.pieces["c0"][first], mean)
    number = cells.count[kept].astype(np.int64)
    return Sizes(low, 2 * mean - low, cells.log_mass[kept], first, number, cells.pieces, cells.piece_log_chance)


def cut(law: Law, bulk_cells: int, hazards: Array) -> Sizes:
    """With about so many cells in the bulk, and further cuts at the given hazards."""
    tail = at_hazards(law, floats(hazards))
    return cut_at(law, np.union1d(good_cuts(law, [], bulk_cells, up_to=tail[0] if tail.size else math.inf), tail))


def cut_at(law: Law, cuts: Array) -> Sizes:
    return of_cells(tabulate(law, np.union1d(cuts, last_cuts(law, cuts.max(initial=0.0)))))


def share_above(low: Array, high: Array, level: Array | float) -> Array:
    """Of a uniform law between `low` and `high`, which may be equal."""
    with np.errstate(over="ignore"):
        return np.clip((high - level) / np.maximum(high - low, TINY), 0.0, 1.0)


class Ages(NamedTuple):
    """A rule for integrals over the ages of customers who may still be in service."""

    edges: Array
    points: Array
    widths: Array


def ages_for(service: Sizes) -> Ages:
    """Evenly spaced in the law of a service's age, and geometrically in its tail."""
    masses = exp(service.log_mass)
    mean = float(masses @ service.mean)
    points = np.union1d(0.0, service.mean)
    passed = np.minimum(points[:, None], service.mean) @ masses / mean
    count = int(np.clip(_AGES_BY_CELLS // masses.size, *_BULK_AGES))  # the fewer cells, the sharper their steps
    bulk = np.interp(np.arange(count) / count, passed, points)
    tail = np.geomspace(bulk[-1], service.high[-1], math.ceil(math.log(service.high[-1] / bulk[-1], _AGE_RATIO)) + 1)
    edges = np.union1d(bulk, tail)
    points = (edges[:-1] + edges[1:]) / 2
    widths = np.diff(edges)
    in_service = share_above(service.low, service.high, points[:, None]) @ masses
    return Ages(edges, points, widths * mean / (widths @ in_service))  # so that the offered load is right
