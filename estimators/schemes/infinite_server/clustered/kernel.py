"""The kernel: the number present, as the sum of two independent halves.

Half of the centres, with their clusters, make a process of the same kind. So a replication draws several such halves,
and averages over all pairs of them, as in Hoeffding, "A class of statistics with asymptotically normal distribution".
A twisted sum seldom lands right next to the level, where the weight is, and among many pairs some do.

Where centres are rare, one cluster makes the event and most halves would be empty. So each half is drawn given that
it has a root or an old customer, and the pairs with an empty half are added with their known chance.
If there are several ways, each half follows one at random, and is weighed against their mixture.
"""

import math
from typing import NamedTuple

from estimators.samplers.bits import Stream, finish, new_stream, start, uniform
from estimators.samplers.ziggurat import exponential
from estimators.schemes.clusters.flow import HEAP_SIZE, advance, begin_with, subtract_excess
from estimators.schemes.clusters.tables import Twisted
from estimators.schemes.clusters.warp import Warp, real_time
from estimators.schemes.guided import LANES, Drawn, draw
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined


class Customers(NamedTuple):
    has_batches: bool
    batches: Drawn
    stays: Drawn
    end: float  # the time of the observation
    old_mean: float  # of those in a half who came before the window
    twists: Array  # by way


class Question(NamedTuple):
    level: int
    halves: int
    chances_of_any: Array  # by way, that a half is not empty
    log_empty: float  # the true chance that a half is


def scratch_size(question: Question) -> int:
    return LANES + 2 * question.halves + HEAP_SIZE


@inlined
def _half(
    stream: Stream, arrivals: Twisted, warp: Warp, customers: Customers, heap: Array, totals: Array, chances: Array
) -> int:
    """The number present, given that the half is not empty, which has those chances.

    `totals` become the logs of the half's density in each way, over its true one.
    """
    ways = len(chances)
    way = int(ways * uniform(stream)) if ways > 1 else 0
    old_mean = customers.old_mean * math.exp(customers.twists[way])
    present = 0
    # One Poisson stream gives the old customers, and then the roots.
    mass = -math.log1p(-chances[way] * uniform(stream))
    while mass < old_mean:
        present += 1
        mass += exponential(stream)
    for other in range(ways):
        twist = customers.twists[other]
        totals[other] = twist * present - customers.old_mean * math.expm1(twist) - math.log(chances[other])

    flow = begin_with(mass - old_mean, arrivals, way)
    while True:
        flow = advance(stream, arrivals, flow, heap, totals, way)
        if flow.is_over:
            break
        age = customers.end - real_time(warp, flow.now)
        size = int(draw(stream, customers.batches, totals, way, flow.time_bin) + 0.5) if customers.has_batches else 1
        for _ in range(size):
            present += draw(stream, customers.stays, totals, way, flow.time_bin) > age
    subtract_excess(arrivals, flow, totals)
    return present


@inlined
def _add(peak: float, total: float, log_term: float) -> tuple[float, float]:
    """To the sum exp(peak) · total."""
    if log_term > peak:
        return log_term, total * math.exp(peak - log_term) + 1
    return peak, total + math.exp(log_term - peak)


@Kernel
def pairs_of_halves(
    state: Array, logs: Array, scratch: Array, arrivals: Twisted, warp: Warp, customers: Customers, question: Question
) -> None:
    stream = new_stream()
    start(stream, state)
    halves, ways = question.halves, len(question.chances_of_any)
    totals, heap = scratch[:LANES], scratch[LANES + 2 * halves :]
    counts, log_weights = scratch[LANES : LANES + halves], scratch[LANES + halves : LANES + 2 * halves]
    for row in range(len(logs)):
        for half in range(halves):
            counts[half] = _half(stream, arrivals, warp, customers, heap, totals, question.chances_of_any)
            peak, total = -math.inf, 0.0
            for way in range(ways):
                peak, total = _add(peak, total, totals[way])
            log_weights[half] = -peak - math.log(total / ways)
        peak, total = -math.inf, 0.0
        for first in range(halves):
            if counts[first] > question.level:  # with any of the others empty
                peak, total = _add(peak, total, log_weights[first] + question.log_empty + math.log(halves - 1))
            for second in range(first):
                if counts[first] + counts[second] > question.level:
                    peak, total = _add(peak, total, log_weights[first] + log_weights[second])
        logs[row, 0] = peak + math.log(total / (halves * (halves - 1) / 2))
    finish(stream, state)
