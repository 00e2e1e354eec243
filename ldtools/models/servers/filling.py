"""Filling the servers. Until somebody waits or is lost, the queue is an infinite-server queue."""

import math
from typing import NamedTuple

from ldtools.core.description import derived
from ldtools.models.infinite_server import asymptotics as unlimited
from ldtools.models.infinite_server.model import InfiniteServerQueue, Occupancy
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers.model import Queue

_LEAST_PEAKEDNESS = 0.02  # regular arrivals and service have none, and Hayward's formula divides by it
_INSIDE = 0.5  # customers: how far within the fluid limit's reach a level beyond it is put


class Fill(NamedTuple):
    """The likeliest way for the infinite-server queue to hold so many customers."""

    customers: float
    twist: float  # of the number present
    exponent: float


@derived
def _without_limit(queue: Queue) -> InfiniteServerQueue:
    return InfiniteServerQueue(queue.arrivals, queue.service)


def occupancy(queue: Queue, customers: float) -> Occupancy:
    return _without_limit(queue).occupancy(customers)


def _poisson_exponent(customers: float, mean: float) -> float:
    return customers * math.log(customers / mean) - customers + mean


@derived
def _known_fills(queue: Queue) -> dict[float, Fill]:
    return {}


def _solved(queue: Queue, customers: float) -> Fill:
    offered = queue.offered_load
    if customers <= offered:
        return Fill(customers, 0.0, 0.0)
    if workload_of(queue).is_poisson:
        return Fill(customers, math.log(customers / offered), _poisson_exponent(customers, offered))
    event = occupancy(queue, customers)
    twist = unlimited.limit_twist(event)
    if math.isinf(twist):
        # A fluid cannot hold as many as whole customers and batches can, so it goes as far as it can.
        _, most = unlimited.limit_cumulant(event, unlimited.LARGEST_TWIST)
        return _solved(queue, min(customers, most) - _INSIDE)._replace(customers=customers)
    cumulant, _ = unlimited.limit_cumulant(event, twist)
    return Fill(customers, twist, max(twist * customers - cumulant, 0.0))


def fill(queue: Queue, customers: float) -> Fill:
    known = _known_fills(queue)
    if customers not in known:
        known[customers] = _solved(queue, customers)
    return known[customers]


def fill_before_climb(queue: Queue, customers: float, climb_rate: float) -> Fill:
    """The cheapest start of a climb to so many `customers`, in which each further one costs `climb_rate`.

    It is where the servers are just full, unless service is more regular than exponential. The infinite-server queue
    then gains customers more cheaply for a while, and a queue with an endless room always holds as many as it does.
    """
    full = fill(queue, queue.servers)
    if customers <= queue.servers or climb_rate <= full.twist or math.isclose(climb_rate, full.twist):
        return full
    twist = min(climb_rate, unlimited.LARGEST_TWIST)
    cumulant, handover = unlimited.limit_cumulant(occupancy(queue, customers), twist)
    if handover <= queue.servers:
        return full
    return Fill(handover, twist, twist * handover - cumulant) if handover < customers else fill(queue, customers)


def peakedness(queue: Queue, customers: float) -> float:
    """The z for which z times a Poisson variable has the infinite-server queue's mean, and its exponent at this level.

    Near the mean it is the variance over the mean.
    """
    if workload_of(queue).is_poisson:
        return 1.0
    offered = queue.offered_load
    level = max(customers, offered + min(math.sqrt(offered), offered / 4))
    exponent = fill(queue, level).exponent
    return max(_poisson_exponent(level, offered) / exponent, _LEAST_PEAKEDNESS) if exponent else _LEAST_PEAKEDNESS
