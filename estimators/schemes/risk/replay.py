"""Ruin under recorded arrivals. The insurer starts with the capital just after each claim in turn.

With Wⱼ the claims less the premium up to claim j at time Tⱼ, the start at i is ruined if Wⱼ − Wᵢ exceeds the capital
for some j > i with Tⱼ ≤ Tᵢ + horizon.
"""

import math
from collections.abc import Iterator

import numpy as np

from estimators.schemes.recorded.trace import Chunk, Random, Replayer, Seen, Trace, overlap, starts_within
from ldtools.errors import NoMethodError
from ldtools.models.risk.model import Ruin
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel

_CUT_SHORT = "each start is followed only to the end of the record, so the share is too low; give a horizon"


@Kernel
def _highest(walk: Array, ends: Array, records: Array, tops: Array) -> None:
    """tops[i] is where the walk is highest from i up to ends[i]. `records` queues the places that may yet be."""
    head, tail, ahead = 0, 0, 0
    for start in range(len(tops)):
        while ahead < ends[start]:
            while tail > head and walk[records[tail - 1]] <= walk[ahead]:
                tail -= 1
            records[tail] = ahead
            tail += 1
            ahead += 1
        while records[head] < start:
            head += 1
        tops[start] = records[head]


def _totals(chunk: Chunk) -> Array:
    """By batch."""
    return np.bincount(np.arange(chunk.sizes.size).repeat(chunk.sizes), chunk.work, chunk.sizes.size)


def replayer(event: Ruin) -> Replayer:
    model = event.model
    trace = Trace(model.arrivals, model.claims, "claims")
    times = trace.times()
    if times.size == 1:
        raise NoMethodError("only one claim was recorded, and a start comes after it")
    is_endless = math.isinf(event.horizon)
    starts = times.size - 1 if is_endless else starts_within(times, event.horizon, "horizon")
    ends = times.searchsorted((times[:starts] + event.horizon) * (1 + ties.TIE), "right")

    def one_pass(level: float, rng: Random) -> Iterator[Seen]:
        claims = np.concatenate([_totals(chunk) for chunk in trace.chunks(rng)])
        paid = np.cumsum(claims, dtype=np.longdouble).astype(float)
        walk = paid - model.premium_rate * times
        tops = np.empty(starts, np.int64)
        _highest(walk, ends, np.empty(times.size, np.int64), tops)
        losses = walk[tops] - walk[:starts]
        yield Seen(losses > level + ties.TIE * paid[tops], np.ones(starts), losses)

    made = Replayer(trace, one_pass, starts, event.capital, "loss", "starts, one just after each claim")
    return made._replace(warnings=(_CUT_SHORT,)) if is_endless else made._replace(overlap=overlap(times, event.horizon))
