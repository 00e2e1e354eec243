"""The times by which ruin may come, and the bins of time that the twists need."""

import math

import numpy as np

from estimators.schemes.clusters.grid import Grid
from estimators.schemes.clusters.scales import landmarks
from estimators.schemes.clusters.warp import clusters_on_clock, readings
from ldtools.arrivals.time_varying import intensity_of
from ldtools.models.risk.model import Ruin
from ldtools.numerics.arrays import Array, floats

_END_RATIO = 1.3  # of neighbouring ends,
_MOST_ENDS = 40  # unless that would take more
_EARLIEST = 0.1  # of the shortest scale of time
_EVEN_BINS = 24
_LAYER_BINS = 12  # before a single end, where the worth falls since children come too late,
_ALL_LAYER_BINS = 120  # and before several
_SCAN = 4096  # times at which a rate is read, besides its breaks
_SLOPES = 24


class Timeline:
    """Bins between real `times`, of which the last is the horizon."""

    def __init__(self, event: Ruin, times: Array) -> None:
        arrivals = event.model.arrivals
        self.times = np.union1d(times[times < event.horizon], [0.0, event.horizon])
        self.grid = Grid(clusters_on_clock(arrivals), readings(arrivals, self.times))

    def until(self, ends: Array, rewards: Array) -> Array:
        """By way and bin: each reward up to its end, and 0 after it."""
        return np.where(self.times[:-1] < ends[:, None], rewards[:, None], 0.0)


def _seasons(event: Ruin) -> Array:
    """Where a time-varying rate has brought the most claims, less each of several steady incomes."""
    if (intensity := intensity_of(event.model.arrivals)) is None:
        return floats([])
    times = np.union1d(np.linspace(0, event.horizon, _SCAN), intensity.breaks(event.horizon))
    expected = intensity.cumulative(times)
    rates = np.diff(expected) / np.diff(times)
    slopes = np.append(np.linspace(0, rates.max(), _SLOPES), np.quantile(rates, np.linspace(0, 1, _SLOPES)))
    return times[[np.argmax(expected - slope * times) for slope in slopes]]


def ends_of(event: Ruin, latest: float) -> Array:
    """Rising times, each of which is tried as the time of ruin."""
    model = event.model
    delays = landmarks(clusters_on_clock(model.arrivals).delay)
    to_earn = (event.capital + model.claims.spread) / model.premium_rate if model.premium_rate else latest
    earliest = _EARLIEST * min(latest, to_earn, np.median(delays) if delays.size else latest)
    count = min(math.ceil(math.log(latest / earliest, _END_RATIO)), _MOST_ENDS)
    ends = np.union1d(np.geomspace(earliest, latest, count)[:-1], [*_seasons(event), latest])
    return ends[ends > 0]


def rough(event: Ruin, ends: Array) -> Timeline:
    return Timeline(event, np.append(ends, np.linspace(0, ends.max(), _EVEN_BINS)[:-1]))


def fine(event: Ruin, ends: Array) -> Timeline:
    """For ways with these ends, which may be infinite."""
    ends = np.unique(ends[np.isfinite(ends)])
    if not ends.size:
        return Timeline(event, ends)
    delays = landmarks(clusters_on_clock(event.model.arrivals).delay)
    layers = min(_LAYER_BINS, max(_ALL_LAYER_BINS // ends.size, 1))
    depths = np.geomspace(np.median(delays) / 4, 8 * delays[-4:][0], layers) if delays.size else floats([])
    before_ends = (ends[:, None] - depths).ravel()
    even = np.linspace(0, ends.max(), _EVEN_BINS)[:-1]
    return Timeline(event, np.concatenate([ends, before_ends[before_ends > 0], even, _seasons(event)]))
