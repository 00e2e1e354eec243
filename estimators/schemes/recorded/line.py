"""Recorded arrivals through a first come, first served queue that starts empty.

A customer who finds a server free starts at once, and any other when the first of the busy servers is done with all who
came before: Kiefer and Wolfowitz's recursion, which for one server is Lindley's.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers import heap
from estimators.schemes.recorded.trace import Chunk, Random, Replayer, Seen, Trace, with_room
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel

_BACKLOG, _LOSS, _WAIT, _RESPONSE = range(4)
_GOALS = {"backlog": _BACKLOG, "loss": _LOSS, "wait": _WAIT, "response": _RESPONSE}
_NOW, _PRESENT, _BUSY = range(3)  # what is carried from one chunk to the next


class _Rules(NamedTuple):
    goal: int
    level: float
    capacity: float
    is_for_first: bool  # of a batch


@Kernel
def _serve(rules: _Rules, chunk: Chunk, carried: Array, free_at: Array, leaving: Array, seen: Seen) -> None:
    """`free_at` is a heap with an entry for each busy server, and `leaving` one with an entry for each customer."""
    now, present, busy = carried[_NOW], int(carried[_PRESENT]), int(carried[_BUSY])
    customer = 0
    for k in range(len(chunk.gaps)):
        now += chunk.gaps[k]
        present = heap.pop_through(leaving, present, now * (1 + ties.TIE))
        busy = heap.pop_through(free_at, busy, now * (1 + ties.TIE))
        if present == 0:  # a clock that starts again keeps its digits
            now = 0.0
        found = present
        hits, trials, peak = 0, 0, -math.inf
        for place in range(chunk.sizes[k]):
            service = chunk.work[customer]
            customer += 1
            start = now if busy < len(free_at) else free_at[0]
            is_admitted = present < rules.capacity
            if is_admitted:
                heap.push(leaving, present, start + service)
                present += 1
                if busy < len(free_at):
                    heap.push(free_at, busy, start + service)
                    busy += 1
                else:
                    heap.replace_least(free_at, busy, start + service)

            if rules.goal == _BACKLOG:
                counts, value, slack = place == 0, float(found), 0.0
            elif rules.goal == _LOSS:  # the places that it takes to admit this customer
                counts, value, slack = True, float(found + place + 1), 0.0
            else:
                end = start + service if rules.goal == _RESPONSE else start
                counts = is_admitted and (place == 0 or not rules.is_for_first)
                value, slack = end - now, ties.TIE * end
            if counts:
                trials += 1
                hits += value > rules.level + slack
                peak = max(peak, value)
        seen.hits[k], seen.trials[k], seen.peaks[k] = hits, trials, peak
    carried[_NOW], carried[_PRESENT], carried[_BUSY] = now, present, busy


def _of_endless_room(goal: int, load: float) -> tuple[str, ...]:
    if goal == _LOSS:
        return ("the waiting room is endless, so nobody can be lost; give the model a waiting_room",)
    if load < 1:
        return ()
    return (f"the load is {load:.3g}, so the queue grows for as long as the record lasts, and so does this share",)


def replayer(event: Any, servers: int = 1, waiting_room: float = math.inf) -> Replayer:
    """For a backlog, loss, wait or response."""
    model, goal, capacity = event.model, _GOALS[event.key], float(servers + waiting_room)
    trace = Trace(model.arrivals, model.service, "service")
    clock = trace.clock()
    unit = (clock.step or 1.0) if goal in (_WAIT, _RESPONSE) else 1.0
    is_endless = math.isinf(waiting_room)
    is_for_first = is_endless and servers == 1

    def one_pass(level: float, rng: Random) -> Iterator[Seen]:
        rules = _Rules(goal, ties.steps_in(level, unit), capacity, is_for_first)
        carried, free_at, leaving = np.zeros(3), np.empty(servers), np.empty(0)
        for gaps, sizes, work in trace.chunks(rng):
            leaving = with_room(leaving, int(carried[_PRESENT]) + work.size)
            seen = Seen(*np.empty((3, gaps.size)))
            _serve(rules, Chunk(clock.ticks(gaps), sizes, clock.ticks(work)), carried, free_at, leaving, seen)
            yield seen._replace(peaks=seen.peaks * unit)

    if goal == _LOSS:
        level, quantity, trials = capacity, "number of places needed", "customers"
    elif goal == _BACKLOG:
        level, quantity, trials = event.above, event.key, "arrivals"
    else:
        trials = "first customers of batches" if trace.batch and is_for_first else "admitted customers"
        level, quantity = event.above, event.key
    warnings = _of_endless_room(goal, model.load) if is_endless else ()
    return Replayer(trace, one_pass, trace.gaps.size, level, quantity, trials, ("the queue starts empty",), warnings)
