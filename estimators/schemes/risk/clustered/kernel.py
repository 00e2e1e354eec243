"""Paths of claims up to ruin, each in one of several ways, and weighed against their mixture.

A path is given up at its way's end, so a way has no density for a ruin that comes later. Ruin needs a centre
before that end, so the first is drawn given that it comes in time; else rare centres would leave most paths empty.
"""

import math
from typing import NamedTuple

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, new_stream, start, uniform
from estimators.schemes.clusters.flow import Flow, advance, begin_with, subtract_excess
from estimators.schemes.clusters.tables import Twisted
from estimators.schemes.clusters.warp import Warp, real_time
from estimators.schemes.guided import Drawn, draw
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined


class Insurer(NamedTuple):
    """Its tables have one bin, since no way outlasts its twist."""

    barrier: float  # the capital, moved past ties
    premium: float
    has_batches: bool
    batches: Drawn
    claims: Drawn


class Shares(NamedTuple):
    """By way."""

    slots: Array
    log_chances: Array
    ends: Array  # on the arrivals' clock
    chances_of_any: Array  # of a centre by then, under the twist


@inlined
def _to_ruin(
    stream: Stream,
    arrivals: Twisted,
    warp: Warp,
    insurer: Insurer,
    heap: Array,
    totals: Array,
    way: int,
    shares: Shares,
) -> tuple[Flow, bool]:
    flow = begin_with(-math.log1p(-shares.chances_of_any[way] * uniform(stream)), arrivals, way)
    end = shares.ends[way]
    paid = 0.0
    while True:
        flow = advance(stream, arrivals, flow, heap, totals, way)
        if flow.is_over or flow.now > end:
            return flow, False
        reserve = insurer.barrier + insurer.premium * real_time(warp, flow.now)
        size = int(draw(stream, insurer.batches, totals, way, 0) + 0.5) if insurer.has_batches else 1
        for _ in range(size):
            paid += draw(stream, insurer.claims, totals, way, 0)
            if paid > reserve:
                return flow, True


@Kernel
def paths(
    state: Array, logs: Array, scratch: Array, arrivals: Twisted, warp: Warp, insurer: Insurer, shares: Shares
) -> None:
    """Column 0 is the weight. If there are more, they take each way's ratio, for a pilot run."""
    stream = new_stream()
    start(stream, state)
    ways, lanes = len(shares.ends), arrivals.excess_rates.shape[1]
    totals, heap = scratch[:lanes], scratch[lanes:]
    for row in range(len(logs)):
        for other in range(lanes):
            totals[other] = 0.0
        way = int(pick(stream, shares.slots, 0, ways))
        flow, is_ruined = _to_ruin(stream, arrivals, warp, insurer, heap, totals, way, shares)
        if not is_ruined:
            logs[row, 0] = -math.inf
            continue

        subtract_excess(arrivals, flow, totals)
        peak = -math.inf
        for other in range(ways):
            if shares.chances_of_any[other] < 1:
                totals[other] -= math.log(shares.chances_of_any[other])
            if flow.now > shares.ends[other]:
                totals[other] = -math.inf
            if logs.shape[1] > 1:
                logs[row, 1 + other] = totals[other]
            peak = max(peak, shares.log_chances[other] + totals[other])
        mixture = 0.0
        for other in range(ways):
            mixture += math.exp(shares.log_chances[other] + totals[other] - peak)
        logs[row, 0] = -peak - math.log(mixture)
    finish(stream, state)
