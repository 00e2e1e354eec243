"""The recorded arrivals, the values that go with them, and what one pass over them shows."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers import bits, cells
from ldtools.arrivals import RenewalProcess
from ldtools.data.empirical import Empirical, lined_up
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import Law, Layer, measure
from ldtools.laws.atoms import Sample
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel

Random = np.random.Generator
_CHUNK = 2**18  # customers in one compiled call, which holds back Ctrl-C
_MOST_IN_CHUNK = 3e7  # a chunk's customers are all in memory at once
_MOST_CUSTOMERS = 1e9  # in one pass


class Seen(NamedTuple):
    """What happened at some consecutive arrivals, or from some consecutive starts."""

    hits: Array  # of the trials
    trials: Array  # customers, time or starts
    peaks: Array  # the largest value of the quantity that the event is about; −∞ where there was no trial


class Replayer(NamedTuple):
    """A family's way to replay one event."""

    trace: "Trace"
    one_pass: Callable[[float, Random], Iterator[Seen]]  # at a level, which a hit exceeds
    length: int  # the entries that a pass gives in all
    level: float  # the event's
    quantity: str  # what the level bounds
    trials: str  # what the probability is a share of
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    overlap: float = 1.0  # how many consecutive entries look at the same stretch of the record


@Kernel
def _fill(state: Array, values: Array, pieces: Array) -> None:
    stream = bits.new_stream()
    bits.start(stream, state)
    for k in range(len(values)):
        values[k] = cells.draw(stream, pieces)
    bits.finish(stream, state)


def _data_in(law: Law | None) -> Empirical | None:
    """If the law is data, or a layer of data."""
    if isinstance(law, Layer):
        return _data_in(law.of)
    return law if isinstance(law, Empirical) else None


def _through_layers(law: Law, values: Array) -> Array:
    return np.clip(_through_layers(law.of, values) - law.deductible, 0, law.limit) if isinstance(law, Layer) else values


class Source:
    """Service times, claims or batch sizes: those that were recorded with the arrivals, or else draws from the law."""

    def __init__(self, law: Law, recorded: Array | None) -> None:
        self.law = law
        self.recorded = recorded
        self.is_random = recorded is None and law.support[0] < law.support[1]
        self._pieces = cells.tabulate(law).pieces if self.is_random and not isinstance(law, Sample) else None

    def take(self, first: int, count: int, rng: Random) -> Array:
        """For `count` customers, of whom `first` went before."""
        if self.recorded is not None:
            return self.recorded[first : first + count].copy()
        values = np.full(count, float(self.law.support[0]))
        if self._pieces is not None:
            _fill(bits.initial_state(int(rng.integers(2**63)), 0), values, self._pieces)
        elif isinstance(self.law, Sample):
            values = rng.choice(self.law.observations, count)
        return values


class Chunk(NamedTuple):
    """Consecutive arrivals."""

    gaps: Array  # before each
    sizes: Array  # of their batches
    work: Array  # by customer


class Clock(NamedTuple):
    """Times on a lattice are counted in its steps, so that sums of them are exact however long a busy period is."""

    step: float | None

    def ticks(self, times: Array) -> Array:
        return np.rint(times / self.step) if self.step else times


class Trace:
    """A model's recorded arrivals, and the work that they bring: the model's law under `work_key`."""

    def __init__(self, arrivals: Any, work: Law, work_key: str) -> None:
        if not (isinstance(arrivals, RenewalProcess) and isinstance(arrivals.gaps, Empirical)):
            raise InputError(
                'replay needs recorded arrivals: process = "renewal", with gaps = { law = "empirical", file = ... }, '
                "and timestamps = true if the file holds times",
                "model.arrivals",
            )
        self.data = arrivals.gaps
        self.notes: list[str] = []
        gaps = self.data.observations
        # There is one more time than there are gaps between times.
        companions = [data.observations.size for law in (work, arrivals.batch) if (data := _data_in(law))]
        self.gaps = np.append(0.0, gaps) if self.data.timestamps or gaps.size + 1 in companions else gaps.copy()
        self.batch = arrivals.batch and self._source(arrivals.batch, "batch")
        self.work = Source(work, None) if self.batch else self._source(work, work_key)
        self.is_random = self.work.is_random or bool(self.batch and self.batch.is_random)
        self.customers = self.gaps.size * (arrivals.batch.mean if arrivals.batch else 1)  # expected, in a pass
        if self.customers > _MOST_CUSTOMERS:
            raise NoMethodError(f"the batches bring over {_MOST_CUSTOMERS:,.0f} customers, too many to replay")

    def _source(self, law: Law, key: str) -> Source:
        if (data := _data_in(law)) is None:
            return Source(law, None)
        if data.observations.size != self.gaps.size:
            reason = f"it has {data.observations.size:,} values for {self.gaps.size:,} arrivals"
        elif (values := lined_up(data, self.data)) is None:
            reason = "some are missing, so its values may not line up with the arrivals"
        else:
            self.notes.append(f"each arrival has its own recorded value of {key}")
            return Source(law, _through_layers(law, values))
        self.notes.append(f"{key} is drawn at random from its data, as {reason}")
        return Source(law, None)

    def chunks(self, rng: Random) -> Iterator[Chunk]:
        length = max(int(_CHUNK * min(self.gaps.size / max(self.customers, 1), 1)), 1)
        for first in range(0, self.gaps.size, length):
            gaps = self.gaps[first : first + length]
            sizes = np.rint(self.batch.take(first, gaps.size, rng)) if self.batch else np.ones(gaps.size)
            if (customers := sizes.sum()) > _MOST_IN_CHUNK:
                raise NoMethodError(f"a batch of {sizes.max():,.0f} customers is too large to replay")
            yield Chunk(gaps, sizes.astype(np.int64), self.work.take(first, int(customers), rng))

    def clock(self, speed: float = 1.0) -> Clock:
        return Clock(measure.common_span([self.data, self.work.law], [1 / speed, 1.0]))

    def times(self) -> Array:
        """Of the arrivals. The sum has extra digits where the machine does, so that its rounding decides no ties."""
        return np.cumsum(self.gaps, dtype=np.longdouble).astype(float)


def starts_within(times: Array, length: float, key: str) -> int:
    """How many of the arrivals are followed by this length of recorded time."""
    if not (starts := int(times.searchsorted(times[-1] - length, "right"))):
        raise NoMethodError(f"the arrivals were recorded for {times[-1] - times[0]:.6g}, which is less than the {key}")
    return starts


def overlap(times: Array, length: float) -> float:
    """The mean number of starts in this length of time."""
    return max(times.size * length / (times[-1] - times[0]), 1.0) if length else 1.0


def with_room(heap: Array, size: int) -> Array:
    """The heap, with at least so many places."""
    return heap if heap.size >= size else np.append(heap, np.empty(size))
