"""The kernel: the number present, as the sum of two independent halves.

Half of the centres, with their clusters, make a process of the same kind. So a replication draws several such halves,
and averages over all pairs of them, as in Hoeffding, "A class of statistics with asymptotically normal distribution".
A twisted sum seldom lands right next to the level, where the weight is, and among many pairs some do.
"""

import math
from typing import NamedTuple

from estimators.samplers.bits import Stream, finish, new_stream, start
from estimators.samplers.ziggurat import exponential
from estimators.schemes.clusters.flow import HEAP_SIZE, advance, begin, subtract_excess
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
    old_mean: float  # of those in a half who came before the window, under the twist
    old_excess: float  # over their true mean
    twist: float


class Question(NamedTuple):
    level: int
    halves: int


def scratch_size(question: Question) -> int:
    return LANES + 2 * question.halves + HEAP_SIZE


@inlined
def _half(stream: Stream, arrivals: Twisted, warp: Warp, customers: Customers, heap: Array, totals: Array) -> int:
    """The number present. `totals[0]` becomes the log of the half's density over its true one."""
    present = 0
    mass = exponential(stream)
    while mass < customers.old_mean:
        present += 1
        mass += exponential(stream)
    totals[0] = customers.twist * present - customers.old_excess

    flow = begin(stream, arrivals, 0)
    while True:
        flow = advance(stream, arrivals, flow, heap, totals, 0)
        if flow.is_over:
            break
        age = customers.end - real_time(warp, flow.now)
        size = int(draw(stream, customers.batches, totals, 0, flow.time_bin) + 0.5) if customers.has_batches else 1
        for _ in range(size):
            present += draw(stream, customers.stays, totals, 0, flow.time_bin) > age
    subtract_excess(arrivals, flow, totals)
    return present


@Kernel
def pairs_of_halves(
    state: Array, logs: Array, scratch: Array, arrivals: Twisted, warp: Warp, customers: Customers, question: Question
) -> None:
    stream = new_stream()
    start(stream, state)
    halves = question.halves
    totals, heap = scratch[:LANES], scratch[LANES + 2 * halves :]
    counts, log_weights = scratch[LANES : LANES + halves], scratch[LANES + halves : LANES + 2 * halves]
    for row in range(len(logs)):
        for half in range(halves):
            counts[half] = _half(stream, arrivals, warp, customers, heap, totals)
            log_weights[half] = -totals[0]
        peak, total = -math.inf, 0.0
        for first in range(halves):
            for second in range(first):
                if counts[first] + counts[second] <= question.level:
                    continue
                log_weight = log_weights[first] + log_weights[second]
                if log_weight > peak:
                    peak, total = log_weight, total * math.exp(peak - log_weight)
                total += math.exp(log_weight - peak)
        logs[row, 0] = peak + math.log(total / (halves * (halves - 1) / 2))
    finish(stream, state)
