"""The event as it would be with other data from the same source.

Values are drawn from the data with replacement: Efron, "Bootstrap methods: another look at the jackknife". Gaps between
arrivals are drawn in blocks of neighbours, which keep their correlation: Politis and Romano, "A circular
block-resampling procedure for stationary data". A fit is made again, in the same family.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ldtools.arrivals.process import ArrivalProcess
from ldtools.core.description import counting, require, with_entry_even_if_unstable
from ldtools.core.event import Event
from ldtools.core.origin import origin_of, parts_of
from ldtools.core.seeds import seed_from
from ldtools.errors import InputError, NoMethodError, UnstableError
from ldtools.laws.atoms import Sample
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array

_RESAMPLES = 119  # the 3rd from each end then cuts off exactly 2.5%
_FEWEST_RESAMPLES = 39  # with fewer, even the extremes do not span 95%
_FEWEST_BLOCKS = 30  # with fewer, the range itself is too uncertain to hold 95% of the time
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
    is_trace: bool

    @property
    def is_raw(self) -> bool:
        return self.remake is _Resample


def _sources(event: Event) -> Iterator[Source]:
    for key, part in parts_of(event.model, "model"):
        is_trace = isinstance(part, ArrivalProcess) or ".gaps" in key
        if (origin := origin_of(part)) is not None:
            if origin.refit is None:
                raise NoMethodError(f"the fit of {key} has no range, since resampled gaps lose their place in time")
            yield Source(key, origin.data, origin.refit, is_trace)
        elif isinstance(part, Sample):
            yield Source(key, part, _Resample, is_trace)


def block_length(size: int) -> int:
    """Each joint between blocks cuts a burst short, so they are long: there are ∛n of them, but not too few."""
    return max(int(size / max(size ** (1 / 3), _FEWEST_BLOCKS)), 1)


def resampled(values: Array, length: int, rng: np.random.Generator) -> Array:
    """In blocks of this length, with the last value followed by the first."""
    starts = rng.integers(values.size, size=math.ceil(values.size / length))
    return values.take((starts[:, None] + np.arange(length)).ravel()[: values.size], mode="wrap")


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
            values = source.data.observations
            length = block_length(values.size) if source.is_trace else 1
            part = source.remake(resampled(values, length, np.random.default_rng([self.seed, number, stream])))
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
