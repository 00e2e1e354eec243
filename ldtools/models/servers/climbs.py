"""Closed forms for how high a queue climbs once all servers are busy, with an endless room and a load below 1.

A climb is to a number `waiting` or to a `wait`, and the other of the two is 0. Each function gives the log of its
chance, given that all servers are busy.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.core.description import derived
from ldtools.laws import measure
from ldtools.models.queue import bounded, lundberg
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers import departures, erlang, reach
from ldtools.models.servers.model import Queue, is_overloaded
from ldtools.numerics import ties
from ldtools.numerics.arrays import log_sum
from ldtools.numerics.minimum import minimise

_SLIGHT_TILT = 1e-3  # at which the arrivals' dispersion is read off
_LEAST_VARIABILITY = 1e-3  # constant gaps and services have none, and the decay rate divides by it
_BULK = 4  # mean service times: a service up to so long is ordinary, and blocks no server


class Root(NamedTuple):
    """Sadowsky's root θ of κ_gap(−cθ) + κ_service(θ) = 0, and the decay rates that it gives."""

    twist: float
    per_wait: float
    per_customer: float


@derived
def root(queue: Queue) -> Root | None:
    """None in overload, for too heavy a tail, and for a walk that cannot climb for ever."""
    theta = None if is_overloaded(queue) else lundberg.root(workload_of(queue))
    if theta is None or math.isinf(theta):
        return None
    return Root(theta, queue.servers * theta, float(queue.service.kappa(theta)))


def is_bounded(queue: Queue) -> bool:
    return not is_overloaded(queue) and lundberg.is_bounded(workload_of(queue))


def log_constant(queue: Queue, found: Root) -> float:
    """What the servers add to the constant before the exponential decay: c log b, which is 0 for exponential service.

    It is far below 0 if the root rests on rare long services, since all servers must then be caught in one.
    """
    if measure.exponential_rate(queue.service):
        return 0.0
    return queue.servers * departures.log_constant(queue.service, found.twist)


def tilted_departure_rate(queue: Queue, theta: float) -> float:
    return queue.servers / float(queue.service.kappa(theta, 1))


def speed(queue: Queue, found: Root) -> float:
    """Of the number waiting, under the twist; infinite if they come in one burst."""
    if queue.arrivals.kappa(-found.per_wait, 1) == 0:
        return math.inf
    return float(queue.arrivals.psi(found.per_customer, 1)) - tilted_departure_rate(queue, found.twist)


def cramer_lundberg(queue: Queue, waiting: float, wait: float) -> float:
    """The limit of `busy_period`'s count of crossings. For exponential service the decay is exact from the start."""
    found = root(queue)
    assert found is not None
    log_decay = -found.per_customer * waiting - found.per_wait * wait
    if measure.exponential_rate(queue.service) or not log_decay:
        return log_decay
    steps_down = found.per_wait / -math.expm1(-found.per_customer)
    climbing = speed(queue, found)
    log_crossings = math.log(steps_down * (1 - queue.load) / climbing) if 0 < climbing < math.inf else 0.0
    return min(log_constant(queue, found) + log_crossings + log_decay, 0.0)


@derived
def _dispersion(queue: Queue) -> float:
    """The arrivals' variance over their mean, in the long run."""
    tilt = _SLIGHT_TILT / workload_of(queue).mean_batch
    for side in (tilt, -tilt):
        if 0 < (rate := float(queue.arrivals.psi(side, 1))) < math.inf:
            return math.log(rate / queue.arrivals.mean_rate) / side
    return 1.0


def variability(queue: Queue, customers: float) -> float:
    """The mean of the arrivals' and the services' SCV, as felt on the way to so many waiting; 1 for M/M/c."""
    service = queue.service
    scv = service.variance / service.mean**2
    if service.heavy_tailed:
        scv = departures.second_moment_up_to(service, (customers + _BULK) * service.mean) / service.mean**2 - 1
    return max((_dispersion(queue) + max(scv, 0.0)) / 2, _LEAST_VARIABILITY)


def diffusion(queue: Queue, waiting: float, wait: float) -> float:
    """M/M/c with the level scaled by the variability, which is right in heavy traffic."""
    served = wait * queue.servers / queue.service.mean
    return (waiting * math.log(queue.load) - served * (1 - queue.load)) / variability(queue, waiting + served)


def fewest_blocked(queue: Queue) -> int:
    """The least number of servers without which the others are overloaded."""
    return queue.servers + 1 - math.ceil(max(ties.steps_in(queue.offered_load, 1), 1))


def big_jumps(queue: Queue, waiting: float, wait: float, fewest: int = 0) -> float:
    """k long services overlap for as long as the other servers need to fall that far behind, for any k that will do.

    The services of more than t that overlap for t are about Poisson in number, with mean a P(residual service > t).
    """
    service, offered = queue.service, queue.offered_load
    blocked = np.arange(max(fewest, fewest_blocked(queue)), queue.servers + 1)
    overloads = offered - (queue.servers - blocked)
    overlaps = np.maximum((waiting * service.mean + wait * offered) / overloads, _BULK * service.mean)
    log_means = math.log(queue.arrivals.mean_rate) + service.log_excess(overlaps)
    logs = blocked * log_means - np.exp(log_means) - special.gammaln(blocked + 1)
    # With one server free again the queue drains slowly, but no slower than its fluctuations take it down.
    least_drain = math.sqrt(service.mean / (service.mean + overlaps[0])) if queue.servers > 1 else 0.0
    if blocked[0] == fewest_blocked(queue):
        logs[0] -= math.log(max(1 - overloads[0], least_drain))
    return float(log_sum(logs)) - erlang.log_all_busy(queue)


def blocked_within_room(queue: Queue, wait: float) -> float:
    """`big_jumps` with so many servers blocked that the others take the wait to serve a full room."""
    working = math.floor(queue.waiting_room * queue.service.mean / wait)
    if not working or wait < _BULK * queue.service.mean:
        return -math.inf
    return big_jumps(queue, 0.0, wait, queue.servers - working)


def few_big_jumps(queue: Queue, waiting: float, wait: float) -> float:
    """Long services, or the many ordinary ones that win at a low level."""
    return min(float(np.logaddexp(big_jumps(queue, waiting, wait), diffusion(queue, waiting, wait))), 0.0)


def bounded_walk(queue: Queue, waiting: float, wait: float) -> float:
    """Chernoff's bound on the chance itself, for a walk that cannot climb for ever; -inf beyond its reach.

    The work ahead of a customer is at most the walk's, that of the own batch, and what the other servers held when
    one was last idle.
    """
    work, longest = workload_of(queue), queue.service.support[1]
    if work.dynamics is None:
        return 0.0
    beyond_held = queue.servers * wait - (queue.servers - 1) * longest
    most = bounded.greatest_work(work) + longest * reach.largest_batch(queue.arrivals)
    if not ties.exceeds(most, beyond_held + waiting * longest):
        return -math.inf

    def log_bound(theta: float) -> float:
        kappa = queue.service.kappa(theta)
        log_found = np.logaddexp(0.0, bounded.log_total(work, theta))
        return float(log_found + work.per_epoch(kappa) - theta * beyond_held - kappa * waiting)

    return min(log_bound(minimise(log_bound, 1 / work.mean_work)), 0.0)
