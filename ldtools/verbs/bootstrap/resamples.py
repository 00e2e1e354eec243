"""The event as it would be with other data from the same source.

Values are drawn from the data with replacement: Efron, "Bootstrap methods: another look at the jackknife". Gaps between
arrivals are drawn in blocks of neighbours, which keep their correlation: Politis and Romano, "A circular
block-resampling procedure for stationary data". A fit is made again, in the same family.

A joint between blocks cuts a burst short, and a process fitted to such gaps asks for too small a buffer. So for a
process with a memory, the blocks are whole busy periods of a queue that the gaps feed: compare Bertail and Clémençon,
"Regenerative block bootstrap for Markov chains". For a periodic rate they are whole cycles.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ldtools.arrivals.process import ArrivalProcess
from ldtools.arrivals.renewal import PoissonProcess, RenewalProcess
from ldtools.arrivals.time_varying import TimeVaryingProcess
from ldtools.core.description import counting, require, with_entry_even_if_unstable
from ldtools.core.event import Event
from ldtools.core.origin import origin_of, parts_of
from ldtools.core.seeds import seed_from
from ldtools.errors import InputError, NoMethodError, UnstableError
from ldtools.laws.atoms import Sample
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array

Draw = Callable[[Array, np.random.Generator], Array]

_RESAMPLES = 119  # the 3rd from each end then cuts off exactly 2.5%
_FEWEST_RESAMPLES = 39  # with fewer, even the extremes do not span 95%
_FEWEST_BLOCKS = 30  # with fewer, the range itself is too uncertain to hold 95% of the time
_LOAD = 0.8  # of the queue whose busy periods are kept whole; at a higher one they would be too few
_NO_DATA = (
    'nothing in the model comes from data. A table of numbers has forgotten its data: use law = "empirical", or the '
    'table with law = "fitted" or process = "fitted" that `fit` prints, or in Python the fit\'s `best`'
)


@dataclass(frozen=True, eq=False, repr=False)
class _Resample(Sample):
    values: Array

    @property
    def observations(self) -> Array:
        return self.values

    def __repr__(self) -> str:
        return f"<a resample of {self.values.size:,} values>"


class Source(NamedTuple):
    """A part of a model that comes from data."""

    key: str
    data: Sample
    remake: Callable[[Array], Any]
    draw: Draw

    @property
    def is_trace(self) -> bool:
        return self.draw is not _singly

    @property
    def is_raw(self) -> bool:
        return self.remake is _Resample


def _sources(event: Event) -> Iterator[Source]:
    for key, part in parts_of(event.model, "model"):
        if (origin := origin_of(part)) is not None:
            if origin.refit is None:
                raise NoMethodError(
                    f"the periodic fit of {key} has a range only for 10 cycles or more, in up to 1e6 gaps"
                )
            yield Source(key, origin.data, origin.refit, _draw_for(key, part))
        elif isinstance(part, Sample):
            yield Source(key, part, _Resample, _draw_for(key, part))


def block_length(size: int) -> int:
    """Correlation is lost at each joint between blocks, so they are long: there are ∛n of them, but not too few."""
    return max(int(size / max(size ** (1 / 3), _FEWEST_BLOCKS)), 1)


def resampled(values: Array, length: int, rng: np.random.Generator) -> Array:
    """In blocks of this length, with the last value followed by the first."""
    starts = rng.integers(values.size, size=math.ceil(values.size / length))
    return values.take((starts[:, None] + np.arange(length)).ravel()[: values.size], mode="wrap")


def _singly(values: Array, rng: np.random.Generator) -> Array:
    return resampled(values, 1, rng)


def _in_blocks(gaps: Array, rng: np.random.Generator) -> Array:
    return resampled(gaps, block_length(gaps.size), rng)


def in_busy_periods(gaps: Array, rng: np.random.Generator) -> Array:
    """In blocks of equally many busy periods, each of which starts at an arrival who finds the queue empty."""
    walk = np.cumsum(_LOAD * gaps.mean() - gaps)
    starts = np.flatnonzero(walk <= np.minimum.accumulate(walk).clip(max=0)) + 1  # Lindley's recursion
    ends = np.append(starts, starts + gaps.size)[block_length(starts.size) :]
    blocks, drawn = [], 0
    while drawn < gaps.size:
        first = rng.integers(starts.size)
        blocks.append(np.arange(starts[first], ends[first]))
        drawn += blocks[-1].size
    return gaps.take(np.concatenate(blocks)[: gaps.size], mode="wrap")


def _in_cycles(period: float, gaps: Array, rng: np.random.Generator) -> Array:
    """In whole cycles, so that each arrival keeps its place in the period."""
    cycles, places = np.divmod(np.cumsum(gaps), period)
    whole = np.split(places, cycles.searchsorted(np.arange(1, cycles[-1] + 1)))[:-1]
    drawn = [turn * period + whole[k] for turn, k in enumerate(rng.integers(len(whole), size=len(whole)))]
    return np.diff(np.concatenate(drawn), prepend=0).clip(min=0)[: gaps.size]


def _draw_for(key: str, part: Any) -> Draw:
    if isinstance(part, TimeVaryingProcess) and part.period:
        return partial(_in_cycles, part.period)
    if isinstance(part, PoissonProcess | RenewalProcess) or ".gaps" in key:
        return _in_blocks
    return in_busy_periods if isinstance(part, ArrivalProcess) else _singly


class Bootstrap(NamedTuple):
    """Resamples of an event, each known by its number."""

    event: Event
    sources: tuple[Source, ...]
    resamples: int
    seed: int

    def resample(self, number: int) -> Event:
        """It may be unstable, since a change of some key could cure that."""
        event = self.event
        for source in self.sources:
            stream = [each.data for each in self.sources].index(source.data)  # the same data, the same resample
            rng = np.random.default_rng([self.seed, number, stream])
            part = source.remake(source.draw(source.data.observations, rng))
            try:
                event = with_entry_even_if_unstable(event, source.key, part)
            except InputError as error:
                if isinstance(part, Law) and math.isinf(part.mean):
                    raise UnstableError(error.cause, error.key) from None
                raise
        return event


def require_stable(event: Any) -> Event:
    """The event made anew, which raises `UnstableError` if its model has no steady state."""
    return dataclasses.replace(event, model=dataclasses.replace(event.model))


def _resample_count(value: Any) -> int:
    if isinstance(value, bool | np.bool_):
        return _RESAMPLES if value else 0
    if (count := counting(value)) < _FEWEST_RESAMPLES:
        raise InputError(f"a 95% range needs at least {_FEWEST_RESAMPLES} resamples, not {count}")
    return count


def bootstrap_of(event: Event, uncertainty: Any, rng: Any) -> Bootstrap | None:
    """None if no range is asked for."""
    if not (count := require("uncertainty", uncertainty, _resample_count)):
        return None
    if not (sources := tuple(_sources(event))):
        raise InputError(_NO_DATA, "uncertainty")
    return Bootstrap(event, sources, count, seed_from(rng))
