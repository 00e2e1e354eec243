"""Recorded gaps, made fit for likelihoods: free of units, and with no gap of 0.

A gap of 0 has an unbounded density under most models, so ties are settled first, in the same way for every candidate.
If a rounded clock explains them, each arrival is put at a random place within its tick. Otherwise they are batches.
A Poisson process that fills the share q of the ticks has −log(1 − q)/q − 1 ties for each filled one. Bursts that
outlast a tick have more, but then full ticks follow each other, whereas the sizes of batches are independent.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import InputError
from ldtools.laws import Discrete, Law
from ldtools.numerics.arrays import Array

_FEWEST_GAPS = 20  # five for each parameter of the smallest MMPP
MOST_GAPS = 10**6  # beyond which a fit would take minutes
SHORTEST_GAP = 2.0**-30  # in mean gaps; anything shorter is a tie with rounding error
_TICKS_IN_SHORTEST = range(1, 11)  # the shortest gap need not be a single tick
_TICKS_CHECKED = 100  # in longer gaps, the error of the resolution itself adds up
_OFF_TICK = 0.02  # of a tick: timestamps since 1970 carry this much noise in doubles
_SURPLUS = 2  # times the ties of a Poisson process, which bursts may bring about without batches
_SIGMAS = 4  # standard deviations, beyond which a count is not put down to chance
_COARSE = 0.1  # the share of filled ticks that the next tick follows, from which bursts could fill a tick
_IN_ORDER = 0.99  # the correlation of gaps' ranks with their places, from which they are taken for times


class Trace(NamedTuple):
    """Positive `gaps` with mean 1, in units of `unit`; and the `sizes` of the batches that end them, if any."""

    gaps: Array
    unit: float
    sizes: Array | None = None
    note: str | None = None

    @property
    def batch(self) -> Law | None:
        if self.sizes is None:
            return None
        values, counts = np.unique(self.sizes, return_counts=True)
        return Discrete(values.tolist(), (counts / counts.sum()).tolist())


def _resolution(positive: Array) -> float | None:
    """The tick of which the gaps are multiples."""
    for ticks in _TICKS_IN_SHORTEST:
        tick = positive.min() / ticks
        multiples = positive[positive < (_TICKS_CHECKED + 0.5) * tick] / tick
        if abs(multiples - np.round(multiples)).max() < _OFF_TICK:
            return float(tick * multiples.sum() / np.round(multiples).sum())
    return None


def _come_in_runs(sizes: Array) -> bool:
    """Whether neighbours are more often on the same side of the mean than chance allows."""
    signs = (sizes > sizes.mean()).astype(float)
    signs -= signs.mean()
    return bool(signs[1:] @ signs[:-1] * math.sqrt(sizes.size) > _SIGMAS * (signs @ signs))


def _rounding_explains(sizes: Array, positive: Array, tick: float) -> bool:
    filled = max(int(np.count_nonzero(positive < 1.5 * tick)), 1) / positive.size
    if filled == 1 or (filled > _COARSE and _come_in_runs(sizes)):
        return True
    ties, expected = sizes.sum() - sizes.size, positive.size * (-math.log1p(-filled) / filled - 1)
    return ties <= _SURPLUS * expected + _SIGMAS * math.sqrt(expected)


def _spread(gaps: Array, tick: float) -> Array:
    offsets = np.random.default_rng(0).random(gaps.size + 1)
    ticks = np.append(0, np.cumsum(np.round(gaps / tick)))
    return np.diff(np.sort(ticks + offsets)) * tick


def _scaled(gaps: Array, sizes: Array | None = None, note: str | None = None) -> Trace:
    if gaps.size < _FEWEST_GAPS:
        raise InputError(f"a fit of arrivals needs at least {_FEWEST_GAPS} gaps above 0, and there are {gaps.size}")
    unit = float(gaps.mean())
    return Trace(np.maximum(gaps / unit, SHORTEST_GAP), unit, sizes, note)


def look_like_times(gaps: Array) -> bool:
    """Whether they rise or fall all the way, but for a few rows out of order. No real gaps do."""
    _, which, counts = np.unique(gaps[-MOST_GAPS:], return_inverse=True, return_counts=True)
    if counts.size < _FEWEST_GAPS:
        return False
    ranks = (counts.cumsum() - counts / 2)[which]
    return bool(abs(np.corrcoef(ranks, np.arange(ranks.size))[0, 1]) > _IN_ORDER)


def trace_of(gaps: Array, batches: bool | None = None) -> Trace:
    """`batches` says what ties are; by default the data does. Of a very long trace, only the end is kept."""
    if gaps.min() < 0:
        raise InputError(f"gaps between arrivals cannot be negative, but one is {gaps.min():g}")
    gaps = gaps[-MOST_GAPS:]
    apart = gaps > SHORTEST_GAP * gaps.mean()
    positive, ties = gaps[apart], int(np.count_nonzero(~apart))
    if not ties or not positive.size:
        return _scaled(positive)
    tick = _resolution(positive)
    sizes = np.diff(np.append(np.flatnonzero(apart), gaps.size))
    sizes[-1] += apart.argmax()  # ties with the very first arrival, which ends no gap
    if batches is None:
        batches = tick is None or not _rounding_explains(sizes, positive, tick)
    counted = f"{ties:,} of the {gaps.size:,} gaps are 0"
    if batches:
        return _scaled(positive, sizes, f"{counted}, too many for a rounded clock, so every fit has batches")
    tick = tick or float(positive.min())
    note = f"{counted}, as a clock with ticks of {tick:.4g} explains, so arrivals were spread at random within ticks"
    return _scaled(_spread(gaps, tick), note=note)
