"""Bounds that hold on every path, where service times are bounded. They tell which events are impossible."""

import math

from ldtools.arrivals.process import ArrivalProcess, shortest_gap
from ldtools.models.queue import bounded
from ldtools.models.queue.workload import Workload
from ldtools.numerics import ties


def largest_batch(arrivals: ArrivalProcess) -> float:
    return arrivals.batch.support[1] if arrivals.batch else 1


def longest_wait(work: Workload, waiting_room: float) -> float:
    """Of an admitted customer. `work` is the walk that the servers drain together."""
    longest, servers = work.service.support[1], work.drain
    if not (longest and waiting_room):
        return 0.0
    # The customer who takes the last place waits for so many rounds of the longest service.
    rounds = math.ceil(waiting_room / servers) if math.isfinite(waiting_room) else math.inf
    # Ahead are at most the walk's work, the own batch, and what the other servers held when one was last idle.
    ahead = bounded.greatest_work(work) + longest * (largest_batch(work.arrivals) - 1 + servers - 1)
    return min(rounds * longest, ahead / servers)


def _most_within(arrivals: ArrivalProcess, stay: float) -> float:
    """The most customers of earlier epochs who are less than `stay` old at an arrival."""
    gap = shortest_gap(arrivals)
    if not stay:
        return 0
    if not gap or math.isinf(stay):
        return math.inf
    epochs = math.ceil(ties.steps_in(stay, gap)) - 1
    return epochs * largest_batch(arrivals) if epochs else 0


def is_never_short_of_servers(work: Workload) -> bool:
    longest = work.service.support[1]
    return not longest or _most_within(work.arrivals, longest) + largest_batch(work.arrivals) <= work.drain


def most_found(work: Workload, waiting_room: float) -> float:
    """The most customers that an arrival can find."""
    wait = 0.0 if is_never_short_of_servers(work) else longest_wait(work, waiting_room)
    return min(_most_within(work.arrivals, wait + work.service.support[1]), work.drain + waiting_room)
