"""The queue itself, compiled. All kernels of this family move customers through these steps.

First come first served fixes a customer's start and departure on arrival (Kiefer and Wolfowitz, "On the theory of
queues with many servers"). So the state is a heap of the times at which the busy servers fall free, and a ring of the
times at which those who wait will start.
"""

from typing import NamedTuple

from estimators.samplers.heap import push, replace_least
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

LOSS, BACKLOG, WAIT, RESPONSE = range(4)
_CLOCK_ROUNDING = 2e-14  # of the time on the clock, which has added up many gaps


class Goal(NamedTuple):
    """The queue's sizes and the event, as a kernel reads them."""

    kind: int
    servers: int
    places: int  # of the ring. In an endless room, the count of those who wait stops here
    is_finite: bool  # whether `places` is the whole room
    found: int  # the fewest customers that make a backlog
    barrier: float  # what a wait or a response must exceed
    tie: float  # times that are this close are the same
    span: float  # of the lattice of all times, or 0


class Line(NamedTuple):
    busy: int  # the heap's size
    waiting: int
    oldest: int  # in the ring
    ends: float  # the sum of the heap


@inlined
def is_delay(goal: Goal) -> bool:
    """Whether the event is about a time, and not about a number of customers."""
    return goal.kind == WAIT or goal.kind == RESPONSE


@inlined
def empty() -> Line:
    return Line(0, 0, 0, 0.0)


@inlined
def just_after(goal: Goal, now: float) -> float:
    """What happens up to this time has happened by `now`."""
    return now + goal.tie + _CLOCK_ROUNDING * abs(now)


@inlined
def _next_place(goal: Goal, place: int) -> int:
    return place + 1 if place + 1 < goal.places else 0


@inlined
def place_of(goal: Goal, line: Line, position: int) -> int:
    """In the ring, of the customer who has so many waiting ahead."""
    place = line.oldest + position
    return place if place < goal.places else place - goal.places


@inlined
def advance(goal: Goal, line: Line, heap: Array, ring: Array, now: float) -> Line:
    """Let everybody start and leave whose time has come."""
    busy, waiting, oldest, ends = line
    passed = just_after(goal, now)
    while waiting > 0 and ring[oldest] <= passed:
        oldest = _next_place(goal, oldest)
        waiting -= 1
    while busy > 0 and heap[0] <= passed:
        busy -= 1
        ends -= heap[0]
        replace_least(heap, busy, heap[busy])
    return Line(busy, waiting, oldest, ends if busy else 0.0)


@inlined
def is_full(goal: Goal, line: Line) -> bool:
    return goal.is_finite and line.busy == goal.servers and line.waiting == goal.places


@inlined
def present(line: Line) -> int:
    return line.busy + line.waiting


@inlined
def work_left(line: Line, now: float) -> float:
    return line.ends - line.busy * now


@inlined
def next_start(goal: Goal, line: Line, heap: Array, now: float) -> float:
    """When a customer who is admitted now starts service."""
    return heap[0] if line.busy == goal.servers else now


@inlined
def admit(goal: Goal, line: Line, heap: Array, ring: Array, now: float, service: float) -> Line:
    """Even a service that takes no time holds a place until `advance`, since a batch comes in all at once."""
    busy, waiting, oldest, ends = line
    if busy < goal.servers:
        push(heap, busy, now + service)
        return Line(busy + 1, waiting, oldest, ends + now + service)
    start = heap[0]
    replace_least(heap, busy, start + service)
    ring[place_of(goal, line, waiting)] = start
    if waiting == goal.places:
        return Line(busy, waiting, _next_place(goal, oldest), ends + service)
    return Line(busy, waiting + 1, oldest, ends + service)
