"""The likeliest way to each event, and its exponent: the cost of filling the servers plus that of the climb beyond."""

import enum
import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.servers import busy_period, climbs, departures, filling
from ldtools.models.servers.filling import Fill
from ldtools.models.servers.model import (
    Loss,
    Queue,
    QueueBacklog,
    QueueEvent,
    QueueResponse,
    QueueWait,
    capacity_of,
    fewest_found,
    is_overloaded,
    longest_wait,
    never_waits,
)

_FAR_CONSTANT = -math.log(20)  # a constant this far below 1 shows that the root rests on rare long services
_SPLITS = np.linspace(0, 1, 17)  # the wait's share of a response
_NO_FILL = Fill(0.0, 0.0, 0.0)


class Way(enum.Enum):
    TYPICAL = enum.auto()  # nothing rare is needed
    FILL = enum.auto()  # nobody need wait
    CLIMB = enum.auto()  # under Sadowsky's twist
    RARE_SERVICES = enum.auto()  # there is a root, but at this level it rests on too few services
    BLOCKED = enum.auto()  # there is no root
    BOUNDED = enum.auto()  # the walk cannot climb for ever
    SLOW = enum.auto()  # the room is full, and the services must be slow too
    OWN_SERVICE = enum.auto()  # a response without a wait


class Route(NamedTuple):
    way: Way
    twist: float | None
    fill: Fill
    climb: float = 0.0  # the rest of the exponent, with a response's own service
    level: float = 0.0  # the customers, or the wait, that it leads to

    @property
    def exponent(self) -> float:
        return self.fill.exponent + self.climb


def _rests_on_rare_services(queue: Queue) -> bool:
    found = climbs.root(queue)
    return found is not None and climbs.log_constant(queue, found) < _FAR_CONSTANT


def _rootless_climb(queue: Queue, waiting: float, wait: float) -> float:
    log_chance = busy_period.log_climb(queue, waiting, wait)
    return -(climbs.few_big_jumps(queue, waiting, wait) if log_chance is None else log_chance)


def _climb(queue: Queue, waiting: float, wait: float, with_fill: bool) -> Route:
    """With an endless room, at a load below 1."""
    level = wait or queue.servers + waiting
    full = filling.fill(queue, queue.servers) if with_fill else _NO_FILL
    if climbs.is_bounded(queue):
        return Route(Way.BOUNDED, None, full, max(-climbs.bounded_walk(queue, waiting, wait) - full.exponent, 0), level)
    if (found := climbs.root(queue)) is None:
        return Route(Way.BLOCKED, None, full, _rootless_climb(queue, waiting, wait), level)
    climb = found.per_customer * waiting + found.per_wait * wait
    if _rests_on_rare_services(queue):
        log_chance = busy_period.log_climb(queue, waiting, wait)
        finite_time = climb - climbs.log_constant(queue, found) if log_chance is None else -log_chance
        return Route(Way.RARE_SERVICES, found.twist, full, max(finite_time, climb), level)
    if with_fill:
        full = filling.fill_before_climb(queue, queue.servers + climb / found.per_customer, found.per_customer)
        climb = max(climb - found.per_customer * (full.customers - queue.servers), 0.0)
    return Route(Way.CLIMB, found.twist, full, climb, level)


def _to_customers(queue: Queue, customers: float, with_fill: bool) -> Route:
    if customers <= queue.servers:
        fill = filling.fill(queue, customers) if with_fill else _NO_FILL
        return Route(Way.FILL if fill.twist else Way.TYPICAL, fill.twist, fill, level=customers)
    if is_overloaded(queue):
        return Route(Way.TYPICAL, 0.0, _NO_FILL, level=customers)
    return _climb(queue, customers - queue.servers, 0.0, with_fill)


def _service_twist(queue: Queue, tilt: float) -> float | None:
    """The tilt of the service time that is worth `tilt` for each departure."""
    theta = float(queue.service.kappa_inverse(tilt))
    return theta if 0 < theta < queue.service.domain.high else None


def _to_wait(queue: Queue, wait: float, with_fill: bool) -> Route:
    endless = Route(Way.TYPICAL, 0.0, _NO_FILL, level=wait)
    if not is_overloaded(queue):
        endless = _climb(queue, 0.0, wait, with_fill)._replace(level=wait)
    if math.isinf(queue.waiting_room) or math.isinf(endless.exponent):
        return endless
    ahead = queue.waiting_room - 1  # of the last to be admitted
    slow = departures.slowdown(queue, wait, ahead)
    found = climbs.root(queue)
    per_customer = found.per_customer if found else 0.0
    if slow.tilt <= per_customer or not slow.exponent:  # the likeliest queue ahead fits in the room
        return endless
    full = filling.fill(queue, queue.servers) if with_fill else _NO_FILL
    route = Route(Way.SLOW, _service_twist(queue, slow.tilt), full, per_customer * ahead + slow.exponent, wait)
    return route if route.exponent >= endless.exponent or found else endless


def _own_service(queue: Queue, response: float) -> Route:
    service = queue.service
    hazard = float(service.cumulative_hazard(response))
    if response <= service.mean and not service.heavy_tailed:
        return Route(Way.OWN_SERVICE, 0.0, _NO_FILL, hazard)
    theta = 0.0 if math.isinf(hazard) or service.heavy_tailed else float(service.saddle_point(response))
    return Route(Way.OWN_SERVICE, theta if 0 < theta < service.domain.high else None, _NO_FILL, hazard)


def _to_response(queue: Queue, response: float, with_fill: bool) -> Route:
    """The cheapest split into a wait and the customer's own service."""
    best = _own_service(queue, response)
    if never_waits(queue):
        return best
    service = queue.service
    shortest, longest = service.support
    least, most = max(response - longest, 0.0), min(response - shortest, longest_wait(queue))
    waits = least + (most - least) * _SPLITS
    if found := climbs.root(queue):  # under the twist, the customer's service is as long as it takes to cost no more
        typical = float(service.kappa(found.per_wait, 1)) if found.per_wait < service.domain.high else math.inf
        waits = np.append(waits, np.clip(response - typical, least, most))
    for wait in np.unique(waits):
        own = response - wait
        hazard = -float(np.logaddexp(service.log_survival(own), measure.log_mass_at(service, own)))
        if own <= shortest or wait == response - shortest:
            hazard = 0.0
        if hazard < best.exponent and wait < longest_wait(queue):
            route = _to_wait(queue, float(wait), with_fill)
            if route.exponent >= best.exponent:  # a longer wait costs more still
                break
            best = min(best, route._replace(climb=route.climb + hazard), key=lambda each: each.exponent)
    return best


def likeliest(event: QueueEvent, with_fill: bool = True) -> Route:
    queue = event.model
    if isinstance(event, Loss):
        return _to_customers(queue, capacity_of(queue), with_fill)
    if isinstance(event, QueueBacklog):
        return _to_customers(queue, fewest_found(event), with_fill)
    if isinstance(event, QueueWait):
        return _to_wait(queue, event.above, with_fill)
    assert isinstance(event, QueueResponse)
    return _to_response(queue, event.above, with_fill)


def quick_exponent(event: QueueEvent) -> float:
    """The part of the exponent that feels the service time's tail. Filling the servers feels its mean, and is left out.

    A response keeps it, since it decides between waiting and a long service of one's own.
    """
    try:
        return likeliest(event, with_fill=isinstance(event, QueueResponse)).climb
    except NoMethodError:  # no exponential rate exists, whatever the service time
        return 0.0
