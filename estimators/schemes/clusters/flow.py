"""Drawing twisted clusters inside a kernel, arrival by arrival.

Children who are drawn but not yet born wait in a heap. `totals` gathers the log density of all draws under each way,
over their true one. It is complete once `subtract_excess` has been called, which may be at any arrival.
"""

import math
from typing import NamedTuple

from estimators.samplers.bits import Stream, uniform
from estimators.samplers.heap import push, replace_least
from estimators.samplers.ziggurat import exponential
from estimators.schemes.clusters.aim import birth_time
from estimators.schemes.clusters.tables import CENTRE, LATE_CHILD, Twisted
from estimators.schemes.guided import draw
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

HEAP_SIZE = 2**23  # the memory is only touched as far as it is used
_TOO_MANY = f"a replication has more than {HEAP_SIZE:,} arrivals that are set off and still to come"


class Flow(NamedTuple):
    now: float  # of the latest arrival, or the last edge once it is over
    time_bin: int
    pending: int  # the heap's size
    next_root: float
    is_parent: bool  # whether the latest arrival's children are still to be drawn
    is_over: bool


@inlined
def _root_after(mass: float, tables: Twisted, way: int, time: float, time_bin: int) -> float:
    """The time by which that many more roots are expected."""
    for later in range(time_bin, len(tables.edges) - 1):
        rate, end = tables.root_rates[way, later], tables.edges[later + 1]
        if mass < rate * (end - time):
            return time + mass / rate
        mass -= rate * (end - time)
        time = end
    return math.inf


@inlined
def _next_root(stream: Stream, tables: Twisted, way: int, time: float, time_bin: int) -> float:
    return _root_after(exponential(stream), tables, way, time, time_bin)


@inlined
def begin_with(mass: float, tables: Twisted, way: int) -> Flow:
    """At the first edge, with the first root where that many are expected."""
    return Flow(tables.edges[0], 0, 0, _root_after(mass, tables, way, tables.edges[0], 0), False, False)


@inlined
def begin(stream: Stream, tables: Twisted, way: int) -> Flow:
    return begin_with(exponential(stream), tables, way)


@inlined
def switch(stream: Stream, tables: Twisted, flow: Flow, way: int) -> Flow:
    """Go on in another way. The next root was drawn ahead in the old one, and is drawn again."""
    root = _next_root(stream, tables, way, flow.now, flow.time_bin)
    return Flow(flow.now, flow.time_bin, flow.pending, root, flow.is_parent, flow.is_over)


@inlined
def advance(stream: Stream, tables: Twisted, flow: Flow, heap: Array, totals: Array, way: int) -> Flow:
    """To the next arrival epoch."""
    now, time_bin, pending, next_root, is_parent, _ = flow
    end = tables.edges[-1]
    while True:
        children = int(draw(stream, tables.offspring, totals, way, time_bin) + 0.5) if is_parent else 0
        if pending + children > len(heap):
            raise NoMethodError(_TOO_MANY)
        for _child in range(children):
            birth = birth_time(stream, tables.aim, tables.delays, totals, way, time_bin, now)
            if birth < end:
                push(heap, pending, birth)
                pending += 1

        is_root = pending == 0 or next_root < heap[0]
        now = next_root if is_root else heap[0]
        if now >= end:
            return Flow(end, len(tables.edges) - 2, 0, math.inf, False, True)
        while now >= tables.edges[time_bin + 1]:
            time_bin += 1

        is_child = True
        if is_root:
            late_share = tables.late_shares[way, time_bin]
            is_child = late_share > 0 and uniform(stream) < late_share
            ratios = tables.root_ratios[time_bin, LATE_CHILD if is_child else CENTRE]
            for other in range(len(tables.root_rates)):
                totals[other] += ratios[other]
            next_root = _next_root(stream, tables, way, now, time_bin)
        else:
            pending -= 1
            replace_least(heap, pending, heap[pending])
        is_parent = tables.has_children and (tables.cascade or not is_child)
        if is_child or tables.count_centres:
            return Flow(now, time_bin, pending, next_root, is_parent, False)


@inlined
def excess_so_far(tables: Twisted, flow: Flow, way: int) -> float:
    """How many more roots than usual the way expects up to now."""
    in_bin = flow.now - tables.edges[flow.time_bin]
    return tables.excess_before[flow.time_bin, way] + in_bin * tables.excess_rates[flow.time_bin, way]


@inlined
def subtract_excess(tables: Twisted, flow: Flow, totals: Array) -> None:
    """Complete the ratios of a path from the first edge to now."""
    for way in range(len(tables.root_rates)):
        totals[way] -= excess_so_far(tables, flow, way)
