"""Bounds that hold on every path, where service times are bounded. They tell which events are impossible."""

import math

from ldtools.arrivals.process import ArrivalProcess, shortest_gap
from ldtools.laws.law import Law
from ldtools.numerics import ties


def largest_batch(arrivals: ArrivalProcess) -> float:
    return arrivals.batch.support[1] if arrivals.batch else 1


def most_found(arrivals: ArrivalProcess, service: Law, servers: int) -> float:
    """The most customers that an arrival can find; infinite if a queue can form, or no bound is known."""
    longest = service.support[1]
    gap = shortest_gap(arrivals)
    if not longest:
        return 0
    if not gap or math.isinf(longest * largest_batch(arrivals)):
        return math.inf
    epochs = math.ceil(ties.steps_in(longest, gap))  # whose customers can be present together, if nobody waits
    if epochs * largest_batch(arrivals) > servers:
        return math.inf
    return (epochs - 1) * largest_batch(arrivals)


def longest_wait(service: Law, servers: int, waiting_room: float) -> float:
    """The customer who takes the last place waits for this many rounds of the longest service."""
    rounds = math.ceil(waiting_room / servers) if math.isfinite(waiting_room) else math.inf
    longest = service.support[1]
    return rounds * longest if longest else 0.0
