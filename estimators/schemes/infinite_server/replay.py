"""The occupancy, or a count, under recorded arrivals.

The steady state becomes a share of the recorded time. For a finite time t, the queue starts empty just after each
arrival i in turn, and customer j > i, who comes at Tⱼ and stays for Sⱼ, is present if Tⱼ ≤ Tᵢ + t < Tⱼ + Sⱼ.
"""

import math
from collections.abc import Iterator

import numpy as np

from estimators.samplers import heap
from estimators.schemes.recorded.trace import Chunk, Random, Replayer, Seen, Trace, overlap, starts_within, with_room
from ldtools.errors import NoMethodError
from ldtools.models.infinite_server.counts.model import Counted
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel

_NOW, _PRESENT = range(2)  # what is carried from one chunk to the next
_LONG_STAY = 0.02  # of the record; filling up from empty then takes a share of it that matters


@Kernel
def _occupy(level: float, chunk: Chunk, carried: Array, leaving: Array, seen: Seen) -> None:
    """The time above the level in the gap before each arrival."""
    now, present = carried[_NOW], int(carried[_PRESENT])
    customer = 0
    for k in range(len(chunk.gaps)):
        arrival = now + chunk.gaps[k]
        slack = ties.TIE * arrival
        above, peak = 0.0, -math.inf
        while now < arrival:
            change = leaving[0] if present > 0 and leaving[0] < arrival else arrival
            if change > now + slack:
                peak = max(peak, present)
                above += (change - now) * (present > level)
            now = change
            present = heap.pop_through(leaving, present, now)
        if present == 0:  # a clock that starts again keeps its digits
            now = 0.0
        for _ in range(chunk.sizes[k]):
            heap.push(leaving, present, now + chunk.work[customer])
            present += 1
            customer += 1
        seen.hits[k], seen.trials[k], seen.peaks[k] = min(above, chunk.gaps[k]), chunk.gaps[k], peak
    carried[_NOW], carried[_PRESENT] = now, present


def _over_time(event: Occupancy, trace: Trace) -> Replayer:
    model = event.model
    clock = trace.clock(model.speed)

    def one_pass(level: float, rng: Random) -> Iterator[Seen]:
        carried, leaving = np.zeros(2), np.empty(0)
        for gaps, sizes, work in trace.chunks(rng):
            leaving = with_room(leaving, int(carried[_PRESENT]) + work.size)
            seen = Seen(*np.empty((3, gaps.size)))
            chunk = Chunk(clock.ticks(gaps / model.speed), sizes, clock.ticks(work))
            _occupy(ties.steps_in(level, 1.0), chunk, carried, leaving, seen)
            yield seen

    stay = model.service.mean * model.speed / trace.gaps.sum()
    warnings = (f"a mean stay is {stay:.0%} of the record, so the empty start makes the share too low",)
    notes = ("the queue starts empty",)
    return Replayer(
        trace, one_pass, trace.gaps.size, event.above, "occupancy", "time", notes, warnings * int(stay > _LONG_STAY)
    )


def _from_each_start(event: Occupancy, trace: Trace) -> Replayer:
    times = trace.times() / event.model.speed
    starts = starts_within(times, event.time, "time")
    looks = (times[:starts] + event.time) * (1 + ties.TIE)

    def one_pass(level: float, rng: Random) -> Iterator[Seen]:
        changes = np.zeros(starts + 1)  # in the number present, from one start to the next
        first = 0
        for gaps, sizes, work in trace.chunks(rng):
            arrival = np.arange(first, first + gaps.size).repeat(sizes)
            first += gaps.size
            since = looks.searchsorted(times[arrival])
            until = np.minimum(looks.searchsorted(times[arrival] + work), arrival)
            np.add.at(changes, since[since < until], 1.0)
            np.add.at(changes, until[since < until], -1.0)
        present = np.cumsum(changes[:-1])
        yield Seen(present > ties.steps_in(level, 1.0), np.ones(starts), present)

    quantity = "count" if isinstance(event, Counted) else "occupancy"
    trials = "starts, one just after each arrival"
    return Replayer(trace, one_pass, starts, event.above, quantity, trials, overlap=overlap(times, event.time))


def replayer(event: Occupancy) -> Replayer:
    model = event.model
    trace = Trace(model.arrivals, model.service, "service")
    if model.sources > 1:
        raise NoMethodError("one record cannot stand for several independent sources; record them together")
    return _over_time(event, trace) if math.isinf(event.time) else _from_each_start(event, trace)
