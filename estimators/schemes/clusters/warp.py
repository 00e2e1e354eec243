"""The clock on which arrivals are Poisson clusters with a constant rate, and the way back from it to real time.

For cluster arrivals that is time itself. Time-varying Poisson arrivals have rate 1 on the clock of their expected
number, and no children.
"""

from typing import NamedTuple

import numpy as np

from estimators.samplers.bits import fma
from ldtools.arrivals.branching import Clusters
from ldtools.arrivals.cluster import clusters_of
from ldtools.arrivals.process import ArrivalProcess
from ldtools.arrivals.time_varying import Intensity, intensity_of
from ldtools.errors import NoMethodError
from ldtools.laws import Deterministic
from ldtools.numerics.arrays import TINY, Array
from ldtools.numerics.compiler import inlined

_UNIT_POISSON = Clusters(1.0, Deterministic(0), Deterministic(0), cascade=False, count_centres=True)
# Between two knots the rate is taken as constant. What an arrival is worth changes little there, and so does the true
# rate, so the error is the product of two small numbers.
_KNOTS_A_BIN = 32
_UNEVENNESS = 1e-3  # how far from a half the first half's share of the arrivals may be
_NEGLIGIBLE = 1e-9  # of the arrivals in a bin
_MOST_HALVINGS = 16  # they would go on for ever where the rate touches 0
_MOST_KNOTS = 2**22


class Warp(NamedTuple):
    """Real time is straight between knots. Without any, it is the clock's own."""

    readings: Array
    times: Array
    slopes: Array
    shortcuts: Array  # the last knot before each of as many even steps of the clock
    steps_a_reading: float


def clusters_on_clock(process: ArrivalProcess) -> Clusters:
    return clusters_of(process) or _UNIT_POISSON


def readings(process: ArrivalProcess, times: Array) -> Array:
    """Of the clock, at rising real times."""
    intensity = intensity_of(process)
    return times if intensity is None else np.maximum.accumulate(intensity.cumulative(times))


def _knots(intensity: Intensity, edges: Array) -> Array:
    inner = edges[:-1, None] + np.outer(np.diff(edges), np.arange(_KNOTS_A_BIN) / _KNOTS_A_BIN)
    breaks = intensity.breaks(edges[-1])
    found = [np.union1d(np.append(inner, edges[-1]), breaks[breaks > edges[0]])]
    early, late = found[0][:-1], found[0][1:]
    negligible = _NEGLIGIBLE * np.diff(intensity.cumulative(edges))
    for _ in range(_MOST_HALVINGS):
        middle = (early + late) / 2
        before, at_middle, after = map(intensity.cumulative, (early, middle, late))
        error = abs(at_middle - (before + after) / 2)
        floor = np.maximum(negligible[edges.searchsorted(early, "right") - 1], 8 * np.spacing(after))
        is_uneven = error > np.maximum(_UNEVENNESS * (after - before), floor)
        found.append(middle[is_uneven])
        if sum(map(len, found)) > _MOST_KNOTS:
            raise NoMethodError("the rate goes up and down too often for a table of it to be simulated")
        if not is_uneven.any():
            break
        early, late = np.append(early[is_uneven], found[-1]), np.append(found[-1], late[is_uneven])
    return np.unique(np.concatenate(found))


def warp_for(process: ArrivalProcess, edges: Array) -> Warp:
    """Between the first and last of these real times, which are the edges of bins."""
    if (intensity := intensity_of(process)) is None:
        return Warp(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, np.int64), 0.0)
    times = _knots(intensity, edges)
    clock = readings(process, times)
    is_ticking = np.diff(clock) > 0
    slopes = np.diff(times)[is_ticking] / np.diff(clock)[is_ticking]
    starts = clock[:-1][is_ticking]
    steps_a_reading = starts.size / max(clock[-1] - clock[0], TINY)
    # One step back, since the kernel searches forwards only and rounds differently.
    shortcuts = starts.searchsorted(clock[0] + (np.arange(starts.size + 2) - 1) / steps_a_reading, "right") - 1
    return Warp(np.append(starts, np.inf), times[:-1][is_ticking], slopes, shortcuts.clip(min=0), steps_a_reading)


@inlined
def real_time(warp: Warp, reading: float) -> float:
    if not len(warp.slopes):
        return reading
    knot = warp.shortcuts[min(int((reading - warp.readings[0]) * warp.steps_a_reading), len(warp.shortcuts) - 1)]
    while warp.readings[knot + 1] <= reading:
        knot += 1
    return fma(reading - warp.readings[knot], warp.slopes[knot], warp.times[knot])
