"""The kernel: the past of a typical arrival, drawn in one of several ways and weighed against them all.

The arrival falls anywhere in a window, and the score is the share of the window's arrivals that see the event. A
typical arrival favours a window in proportion to their number, so that share has the probability as its mean.
"""

import math
from typing import NamedTuple

from estimators.samplers.bits import Stream, finish, new_stream, start, uniform
from estimators.schemes.clusters.flow import HEAP_SIZE, Flow, advance, begin, subtract_excess
from estimators.schemes.clusters.tables import Twisted
from estimators.schemes.guided import Drawn, draw
from estimators.schemes.servers import line as queue
from estimators.schemes.servers.clustered.ancestry import Ancestry, own_cluster
from estimators.schemes.servers.goal import OwnService, log_add, log_chance_late
from estimators.schemes.servers.line import BACKLOG, LOSS, Goal
from estimators.schemes.servers.serving import Serving, log_mixture, next_service, opening
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

ADMITTED, HITS = 0, 1  # the columns of the output
_MOST_EPOCHS = 2**25  # in a path; the memory is only touched as far as it is used
_MOST_ANCESTORS = 2**22
_TOO_MANY = f"a replication has more than {_MOST_EPOCHS:,} arrivals"


class Customers(NamedTuple):
    has_batches: bool
    batches: Drawn
    scores_first: bool  # whether a batch counts as its first customer
    mean_scored: float  # of an arrival epoch
    serving: Serving
    own: OwnService


class Design(NamedTuple):
    cumulative_shares: Array  # of the ways
    log_shares: Array  # padded with −inf
    group: int  # paths in a replication, whose ways are spread evenly over the shares


class _Space(NamedTuple):
    totals: Array  # the log ratios of the path so far, by way
    heap: Array
    ring: Array
    unborn: Array
    ancestors: Array
    times: Array


def scratch_size(goal: Goal, design: Design) -> int:
    return len(design.log_shares) + goal.servers + goal.places + HEAP_SIZE + _MOST_ANCESTORS + _MOST_EPOCHS


@inlined
def _space_in(scratch: Array, goal: Goal, design: Design) -> _Space:
    heap = len(design.log_shares)
    ring = heap + goal.servers
    unborn = ring + goal.places
    ancestors = unborn + HEAP_SIZE
    times = ancestors + _MOST_ANCESTORS
    return _Space(
        scratch[:heap],
        scratch[heap:ring],
        scratch[ring:unborn],
        scratch[unborn:ancestors],
        scratch[ancestors:times],
        scratch[times:],
    )


@inlined
def _arrivals(stream: Stream, tables: Twisted, ancestry: Ancestry, space: _Space, way: int) -> tuple[int, float]:
    """The number of epochs, whose rising times go to the space, and the log of the own cluster's size bias."""
    left, pending, log_bias = own_cluster(stream, tables, ancestry, space.unborn, space.ancestors, space.totals, way)
    flow = begin(stream, tables, way)
    flow = Flow(flow.now, flow.time_bin, pending, flow.next_root, flow.is_parent, flow.is_over)
    epochs = 0
    while True:
        flow = advance(stream, tables, flow, space.unborn, space.totals, way)
        if epochs + left >= _MOST_EPOCHS:
            raise NoMethodError(_TOO_MANY)
        while left and (flow.is_over or space.ancestors[left - 1] <= flow.now):
            left -= 1
            space.times[epochs] = space.ancestors[left]
            epochs += 1
        if flow.is_over:
            subtract_excess(tables, flow, space.totals)
            return epochs, log_bias
        space.times[epochs] = flow.now
        epochs += 1


@inlined
def _scores(
    stream: Stream, goal: Goal, customers: Customers, space: _Space, way: int, epochs: int, edges: Array, since: float
) -> tuple[float, float]:
    """The logs of the shares of the customers since that time who see the event, and who are admitted."""
    serving, totals, heap, ring = customers.serving, space.totals, space.heap, space.ring
    line, service_bin = opening(stream, goal, serving, heap, ring, totals, way, edges[0])
    log_hits = -math.inf
    time_bin = scored = counted = admitted = 0
    for epoch in range(epochs):
        now = space.times[epoch]
        is_scored, is_last = now >= since, epoch == epochs - 1
        scored += is_scored
        line = queue.advance(goal, line, heap, ring, now)
        if is_scored and goal.kind == BACKLOG:
            counted += queue.present(line) >= goal.found
        elif is_scored and customers.scores_first:
            wait = queue.next_start(goal, line, heap, now) - now
            log_hits = log_add(log_hits, log_chance_late(stream, goal, customers.own, wait, -math.inf))
        if is_last and (goal.kind == BACKLOG or customers.scores_first):
            break

        while now > edges[time_bin + 1]:
            time_bin += 1
        size = int(draw(stream, customers.batches, totals, way, time_bin) + 0.5) if customers.has_batches else 1
        while size and not queue.is_full(goal, line):
            size -= 1
            begins = queue.next_start(goal, line, heap, now)
            if is_scored and queue.is_delay(goal) and not customers.scores_first:
                log_hits = log_add(log_hits, log_chance_late(stream, goal, customers.own, begins - now, -math.inf))
                admitted += 1
            if is_last and not size:  # the last customer's service changes nothing
                break
            length, service_bin = next_service(stream, serving, totals, way, service_bin, begins)
            line = queue.admit(goal, line, heap, ring, now, length)
        if is_scored and goal.kind == LOSS:
            counted += size
    log_all = math.log(scored * customers.mean_scored)
    return log_add(log_hits, math.log(counted)) - log_all, math.log(admitted) - log_all


@Kernel
def typical_pasts(
    state: Array,
    logs: Array,
    scratch: Array,
    goal: Goal,
    arrivals: Twisted,
    ancestry: Ancestry,
    customers: Customers,
    design: Design,
) -> None:
    stream = new_stream()
    start(stream, state)
    space = _space_in(scratch, goal, design)
    since = arrivals.edges[ancestry.first_scored]
    for row in range(len(logs)):
        logs[row, ADMITTED] = logs[row, HITS] = -math.inf
        offset = uniform(stream)
        way = 0
        for member in range(design.group):
            while design.cumulative_shares[way] < (member + offset) / design.group:
                way += 1
            for other in range(len(space.totals)):
                space.totals[other] = design.log_shares[other]
            epochs, log_bias = _arrivals(stream, arrivals, ancestry, space, way)
            log_hits, log_admitted = _scores(stream, goal, customers, space, way, epochs, arrivals.edges, since)
            log_weight = log_bias - log_mixture(space.totals) - math.log(design.group)
            logs[row, ADMITTED] = log_add(logs[row, ADMITTED], log_weight + log_admitted)
            logs[row, HITS] = log_add(logs[row, HITS], log_weight + log_hits)
    finish(stream, state)
