"""Filling the servers. Until somebody waits or is lost, the queue is an infinite-server queue."""

import math
from typing import NamedTuple

from ldtools.arrivals.cluster import clusters_of
from ldtools.arrivals.process import dynamics_of, shortest_gap
from ldtools.core.description import derived
from ldtools.core.event import foregone
from ldtools.errors import NoMethodError
from ldtools.models.infinite_server import asymptotics as unlimited
from ldtools.models.infinite_server.bounds import quick_tilt
from ldtools.models.infinite_server.clustered.saddle import saddle_at
from ldtools.models.infinite_server.cumulant import Tilt
from ldtools.models.infinite_server.model import InfiniteServerQueue, Occupancy
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers.model import Queue

_LEAST_PEAKEDNESS = 0.02  # regular arrivals and service have none, and Hayward's formula divides by it
_STRONG_TWIST = 10.0  # at which spaced arrivals come about as fast as they can
_NEARLY = 0.98  # nearer to the fluid limit's reach, its twist is huge and slow to find
_CONTINUITY = 0.5  # at least n customers are more than n − 1/2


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


@derived
def _fluid_reach(queue: Queue) -> float:
    """Nearly the most that the fluid limit can hold; it is finite only for bounded services and spaced arrivals."""
    longest = queue.service.support[1]
    if math.isinf(longest) or not shortest_gap(queue.arrivals):
        return math.inf
    return _NEARLY * longest * float(queue.arrivals.psi(_STRONG_TWIST, 1))


def _quick_tilt(queue: Queue, customers: float) -> Tilt | None:
    """Of the occupancy itself, not its fluid limit, to near this level; None unless that is quick."""
    event = occupancy(queue, customers - _CONTINUITY)
    if dynamics_of(queue.arrivals) is None or foregone(event) is not None:
        return None
    try:
        return quick_tilt(event)
    except NoMethodError:
        return None


def _solved(queue: Queue, customers: float) -> Fill:
    offered = queue.offered_load
    if customers <= offered:
        return Fill(customers, 0.0, 0.0)
    if workload_of(queue).is_poisson:
        return Fill(customers, math.log(customers / offered), _poisson_exponent(customers, offered))
    if clusters_of(queue.arrivals):  # ψ_N would put all of a cluster at one instant
        theta, cumulant, *_ = saddle_at(occupancy(queue, customers), customers).tilt
        return Fill(customers, theta, max(theta * customers - cumulant, 0.0))
    if customers > (most := _fluid_reach(queue)):  # whole customers and batches can hold more than a fluid
        tilt = _quick_tilt(queue, customers)
        if tilt and (exponent := tilt.theta * customers - tilt.cumulant) > 0:
            return Fill(customers, tilt.theta, exponent)
        return _solved(queue, most)._replace(customers=customers)
    event = occupancy(queue, customers)
    if math.isinf(twist := unlimited.limit_twist(event)):
        raise NoMethodError("the arrivals' cumulant does not let the servers fill")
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
    if clusters_of(queue.arrivals):
        return full
    cumulant, handover = unlimited.limit_cumulant(occupancy(queue, customers), climb_rate)
    if handover <= queue.servers or min(handover, customers) > _fluid_reach(queue):
        return full
    return (
        Fill(handover, climb_rate, climb_rate * handover - cumulant) if handover < customers else fill(queue, customers)
    )


def _near_level(queue: Queue, customers: float) -> tuple[float, float]:
    """A level and its exponent: without the fluid limit if that is quick, for it overrates slow phases."""
    tilt = _quick_tilt(queue, customers + _CONTINUITY)
    if tilt is None:
        return customers, fill(queue, customers).exponent
    if tilt.theta > 0:
        return tilt.mean, tilt.theta * tilt.mean - tilt.cumulant
    return customers, _poisson_exponent(customers, queue.offered_load) * tilt.mean / tilt.variance


@derived
def _known_peakedness(queue: Queue) -> dict[float, float]:
    return {}


def peakedness(queue: Queue, customers: float) -> float:
    """The z for which z times a Poisson variable has the infinite-server queue's mean, and its exponent at this level.

    Near the mean it is the variance over the mean.
    """
    if workload_of(queue).is_poisson:
        return 1.0
    known, offered = _known_peakedness(queue), queue.offered_load
    if customers not in known:
        level, exponent = _near_level(queue, max(customers, offered + min(math.sqrt(offered), offered / 4)))
        known[customers] = _poisson_exponent(level, offered) / exponent if exponent > 0 else 0.0
    return max(known[customers], _LEAST_PEAKEDNESS)
