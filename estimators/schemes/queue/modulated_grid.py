"""Where a walk by records cuts distances, heights and batch sizes. The numbers trade set-up time against variance."""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.queue.ladder_law import service_scale
from ldtools.laws import measure
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import TINY, Array, exp

DEEPEST = 600.0  # e-foldings; with the margins below, chances stay clear of underflow
RAREST = DEEPEST - 25  # −log of a probability; nearer to that the guide goes flat
_LEAST_LEVEL = 0.1  # in scales of a service time, so that a level of 0 has a grid too

# Points are geometric near 0, and evenly spaced from where that is closer.
_FIRST_POINT = 0.02  # in scales of a service time
_POINT_RATIO = 1.18
_MOST_GEOMETRIC = 110  # under a very high level, short distances are seldom visited
_EVEN_AN_E_FOLDING = 3  # of the service time's tail
_LEAST_EVEN, _MOST_EVEN = 40, 130
FURTHER = np.cumprod(np.geomspace(1.05, 3, 36))  # in levels, for a walk that may start beyond: about 1e9 at the end
_TABLE_ENTRIES = 1.5e6  # in all tables of rows by cells, which take about a second to fill
_LEAST_POINTS = 70  # whatever the tables cost

# The density of a record's height is taken as flat on an interval.
_INTERVAL_FALL = 0.01  # the e-foldings of the height and the tail in one
_MOST_INTERVALS = 24  # in a cell

_BATCH_MARGIN = 30.0  # e-foldings beyond the service time's tail at the level, to which batch sizes are kept
_RANGE_RATIO = 1.25  # of the counts at a range's ends, at most


class Ranges(NamedTuple):
    """Of the number of customers who are left of a batch."""

    starts: Array  # and the end of the last
    means: Array  # roughly

    def sum(self, by_count: Array) -> Array:
        return np.add.reduceat(by_count, self.starts[:-1])


def _tail_fall(work: Workload, y: Array) -> Array:
    """In e-foldings of the integrated tail. Success is about that likely, or more."""
    return np.clip(math.log(work.service.mean) - work.service.log_excess(y), 0.0, DEEPEST)


def distances(work: Workload, level: float, tables: int) -> Array:
    """From 0 to the level, for so many tables of rows by cells."""
    level = max(level, _LEAST_LEVEL * service_scale(work))
    first = min(_FIRST_POINT * service_scale(work), level / _LEAST_EVEN)
    even = float(np.clip(_EVEN_AN_E_FOLDING * _tail_fall(work, np.array(level)), _LEAST_EVEN, _MOST_EVEN))
    joint = level / even / (_POINT_RATIO - 1)
    geometric = min(math.log(joint / first, _POINT_RATIO), _MOST_GEOMETRIC)
    thinning = min(max(math.sqrt(_TABLE_ENTRIES / tables), _LEAST_POINTS) / (even + geometric), 1)
    joint = level / even / (_POINT_RATIO - 1) / math.sqrt(thinning)
    near = np.geomspace(first, joint, math.ceil(geometric * thinning), endpoint=False)
    return np.concatenate([[0.0], near, np.linspace(joint, level, math.ceil(even * thinning))])


def heights(work: Workload, points: Array) -> Array:
    """The points, and more between them."""
    falls = np.log(points[2:] / points[1:-1]) + np.diff(_tail_fall(work, points[1:]))
    counts = np.clip(np.ceil(falls / _INTERVAL_FALL), 1, _MOST_INTERVALS).astype(int)
    cells = zip(points[1:-1], points[2:], counts, strict=True)
    between = [low * (high / low) ** (np.arange(count) / count) for low, high, count in cells]
    return np.concatenate([np.linspace(0, points[1], _MOST_INTERVALS, endpoint=False), *between, points[-1:]])


def largest_batch(work: Workload, level: float) -> float:
    """That can matter."""
    assert work.batch is not None
    depth = float(_tail_fall(work, np.array(level + work.mean_gap))) + _BATCH_MARGIN
    return measure.quantile_beyond(work.batch, float(work.batch.log_survival(0.0)) - depth)


def batch_sizes(work: Workload, level: float) -> Array:
    """The chances of 0, 1, 2, … customers, up to the largest batch."""
    if work.batch is None:
        return np.array([0.0, 1.0])
    largest = largest_batch(work, level)
    values, log_masses = measure.atoms(work.batch, up_to=largest)
    kept = values <= max(largest, 1)
    return np.trim_zeros(np.bincount(np.rint(values[kept]).astype(int), exp(log_masses[kept])), "b")


def ranges(sizes: Array, depth: float, count: int) -> Ranges:
    """Geometric ones, split into about `count` more until larger batches have become `depth` e-foldings rarer."""
    larger = np.maximum(np.cumsum(sizes[:0:-1])[::-1], TINY)
    geometric = _RANGE_RATIO ** np.arange(math.log(larger.size, _RANGE_RATIO))
    by_rarity = np.log(larger[0] / larger).searchsorted(np.linspace(0, depth, count))
    starts = np.unique([*geometric.astype(int), *by_rarity, larger.size])
    chances, moments = np.add.reduceat([larger, larger * np.arange(larger.size)], starts[:-1], axis=1)
    return Ranges(starts, moments / chances)
