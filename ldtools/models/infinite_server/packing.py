"""The most arrivals that a process with several moves can bring in a given time.

Let A[i, j] be the least time from state i to the next arrival, if that leads to state j. The least time for n arrivals
is then the n-th power of A, with sums in place of products and minima in place of sums.
"""

import math

import numpy as np

from ldtools.arrivals.dynamics import Dynamics
from ldtools.laws import measure
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, floats

_MAX_STATES = 40  # a product costs their cube
_DOUBLINGS = 40  # more arrivals than this gives are as good as unbounded
_UNATTAINED = 100 * ties.TIE  # of the time: added to a least gap that has no chance, so that it loses a tie
_MAX_ADDED = 1e-6  # of the time; if those additions come to more, they may be all that bounds the arrivals


def _chained(first: Array, second: Array) -> Array:
    return (first[..., None] + second).min(axis=-2)


def _least_times(dynamics: Dynamics, length: float) -> Array:
    """A."""
    least = floats([law.support[0] for law in dynamics.laws])
    attained = [measure.log_mass_at(law, law.support[0]) > -math.inf for law in dynamics.laws]
    gaps = np.where(attained, least, least + _UNATTAINED * length)[dynamics.law_index]
    by_kind = np.full((2, dynamics.states, dynamics.states), np.inf)
    np.minimum.at(by_kind, (dynamics.arrival.astype(int), dynamics.source, dynamics.target), gaps)
    silent, arriving = by_kind
    np.fill_diagonal(silent, 0.0)
    for _ in range(dynamics.states.bit_length()):
        silent = _chained(silent, silent)
    return _chained(silent, arriving)


def _most_within(least_times: Array, start: Array, length: float) -> float:
    """The most arrivals in `length`, from the states at which `start` is 0."""
    powers = [least_times]
    while _chained(start, powers[-1]).min() <= length:
        if len(powers) > _DOUBLINGS:
            return math.inf
        powers.append(_chained(powers[-1], powers[-1]))
    count = 0
    for exponent in reversed(range(len(powers))):
        if (later := _chained(start, powers[exponent])).min() <= length:
            start, count = later, count + 2**exponent
    return count


def most_epochs(dynamics: Dynamics, stay: float, time: float) -> float:
    """A bound on the arrival epochs that are younger than `stay` at `time`."""
    length = min(stay, time)
    spaced = any(law.support[0] for law in dynamics.laws)
    if dynamics.is_renewal or dynamics.states > _MAX_STATES or not spaced or not 0 < length < math.inf:
        return math.inf
    least_times = _least_times(dynamics, length)
    if ties.exceeds(stay, time):
        most = _most_within(least_times, np.where(dynamics.initial > 0, 0.0, np.inf), time * (1 + ties.TIE))
    else:
        after_an_arrival = np.where(dynamics.arrival_rates > 0, 0.0, np.inf)
        most = 1 + _most_within(least_times, after_an_arrival, stay * (1 - ties.TIE))
    return most if most * _UNATTAINED < _MAX_ADDED else math.inf
