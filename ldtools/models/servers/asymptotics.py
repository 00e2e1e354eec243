"""Large deviations of the queue with c servers: the likeliest route, with its figures, formulas, path and notes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ldtools.arrivals.cluster import clusters_of
from ldtools.core.rate import Rate
from ldtools.errors import NoMethodError
from ldtools.laws import Law
from ldtools.models.infinite_server import asymptotics as unlimited
from ldtools.models.infinite_server.clustered import asymptotics as clustered
from ldtools.models.queue import lundberg
from ldtools.models.queue.asymptotics import BURST, twisted_laws
from ldtools.models.queue.clusters import delay_warnings
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers import climbs, filling, rate_formulas, routes
from ldtools.models.servers.model import Loss, Queue, QueueBacklog, QueueEvent, QueueResponse, is_overloaded
from ldtools.models.servers.routes import Route, Way
from ldtools.numerics.arrays import Array, floats

Curve = Callable[[ArrayLike], Array]

_NOTES = {
    Way.TYPICAL: "nothing unusual has to happen, so the event is not rare and needs no twist",
    Way.FILL: (
        "no queue has to build up, so the exponent is the infinite-server queue's, and the twist is that of the number "
        "present; this holds as the servers grow many"
    ),
    Way.CLIMB: (
        "the decay rates are Sadowsky's, a theorem for independent gaps as the level grows; adding the cost of filling "
        "the servers is a heuristic, which is right for M/M/c"
    ),
    Way.RARE_SERVICES: (
        "the twist rests on rare long services, and its decay rates set in only once every server is caught in one; "
        "the exponent is a heuristic that counts the cost of that, and of blocking only some servers"
    ),
    Way.BLOCKED: (
        "the tail is too heavy for a twist: long services block some servers until the others fall behind. Their least "
        "number at a high level is a theorem for power tails, unless the offered load is whole; the exponent is a "
        "heuristic that also counts ordinary services"
    ),
    Way.BOUNDED: "the arrivals are too regular for a queue to grow without bound, so no twist exists",
    Way.SLOW: (
        "a full room does not typically give such a wait, so the services must be slow too, and the twist is theirs; "
        "the exponent is a heuristic, from Chernoff's bound on their departures"
    ),
    Way.OWN_SERVICE: "the customer's own service is likelier to take that long than a wait; the twist, if any, is its",
}
_OVERLOAD = "the load is above 1, so the room is nearly full most of the time, and at least 1 - 1/load are lost"
_CRITICAL = "the load is 1, so the number waiting spreads over the whole room, and chances fall as a power of its size"
_TABULATED = "the departures are read from a table, which leaves the exponent about three digits"
_ONLY_A_BOUND = "no exponential rate exists, and the probability may be far below exp(-exponent); use an estimate"


def _decay_rates(event: QueueEvent, route: Route) -> dict[str, float]:
    queue = event.model
    found = climbs.root(queue) if queue.waiting_room and route.way not in (Way.FILL, Way.TYPICAL) else None
    rates = {"wait_decay_rate": found.per_wait, "backlog_decay_rate": found.per_customer} if found else {}
    if route.way is Way.SLOW:  # at this level; the rate goes on rising
        rates.pop("wait_decay_rate", None)
        rates |= {"wait_decay_rate": queue.servers * route.twist} if route.twist else {}
    if isinstance(event, QueueResponse) and found and math.isinf(queue.waiting_room):
        rates["response_decay_rate"] = min(found.per_wait, queue.service.domain.high)
    return rates


def _details(event: QueueEvent, route: Route) -> dict[str, float]:
    queue = event.model
    details = {"load": queue.load, "offered_load": queue.offered_load} | _decay_rates(event, route)
    if route.way is not Way.OWN_SERVICE:
        details["infinite_server_exponent"] = route.fill.exponent
        details["infinite_server_level"] = route.fill.customers or queue.servers
    if route.way is Way.BLOCKED:
        details["long_services"] = climbs.fewest_blocked(queue)
    if isinstance(event, QueueResponse):
        details["likeliest_wait"] = route.level
    return details


def _notes(queue: Queue, route: Route) -> tuple[str, ...]:
    if route.way is Way.TYPICAL and is_overloaded(queue) and queue.waiting_room:
        if math.isclose(queue.load, 1):
            return (_CRITICAL,)
        return _OVERLOAD, _NOTES[route.way]
    if route.way in (Way.RARE_SERVICES, Way.BLOCKED, Way.SLOW):
        return _NOTES[route.way], _TABULATED
    if route.way is Way.CLIMB and lundberg.is_in_a_burst(workload_of(queue)):
        return _NOTES[route.way], BURST
    return (_NOTES[route.way],)


def _warnings(queue: Queue, route: Route) -> tuple[str, ...]:
    if route.way in (Way.CLIMB, Way.RARE_SERVICES):
        return delay_warnings(workload_of(queue), route.climb)
    return (_ONLY_A_BOUND,) * (route.way is Way.BOUNDED)


def _twisted(queue: Queue, route: Route) -> dict[str, Law]:
    if not route.twist or route.way is Way.FILL:
        return {}
    if route.way in (Way.CLIMB, Way.RARE_SERVICES):
        return twisted_laws(workload_of(queue), route.twist)
    return {"service": queue.service.tilted(route.twist)}


def _climbing_path(event: QueueEvent, route: Route) -> Curve | None:
    """From the moment, at time 0, when all servers are busy."""
    queue = event.model
    found = climbs.root(queue)
    if found is None or route.way not in (Way.CLIMB, Way.RARE_SERVICES, Way.SLOW):
        return None
    speed = climbs.speed(queue, found)
    if math.isinf(speed):
        return None
    if isinstance(event, Loss | QueueBacklog):
        return lambda times: np.minimum(queue.servers + speed * floats(times), route.level)
    rise = speed / climbs.tilted_departure_rate(queue, found.twist)
    return lambda times: np.minimum(rise * floats(times), route.level)


def _curves(event: QueueEvent, route: Route) -> tuple[Curve | None, Curve | None]:
    """The path and the twist. Servers that only have to fill do so by time 0, as in the infinite-server queue."""
    if route.way is Way.FILL and clusters_of(event.model.arrivals):
        filled = clustered.rate(filling.occupancy(event.model, route.level))
        return filled.path, filled.twist_at
    if route.way is Way.FILL:
        paths = unlimited.optimal_path(filling.occupancy(event.model, route.level), route.fill.twist, at_end=False)
        return paths.path, paths.twist_at
    if not (twist := route.twist):
        return None, None
    return _climbing_path(event, route), lambda times: twist + 0 * floats(times)


def rate(event: QueueEvent) -> Rate:
    route = routes.likeliest(event)
    if math.isinf(route.exponent) and climbs.is_bounded(event.model):
        return Rate(math.inf, math.inf, notes=("the event is impossible: that much work never builds up",))
    if not math.isfinite(route.exponent):
        raise NoMethodError("the level is too near the greatest possible for an exponent; use an estimate")
    shown = rate_formulas.of_route(event, route)
    path, twist_at = _curves(event, route)
    return Rate(
        twist=route.twist,
        exponent=route.exponent,
        formulas=shown.formulas,
        parameters=shown.parameters,
        details=_details(event, route),
        path=path,
        twist_at=twist_at,
        twisted=_twisted(event.model, route),
        notes=_notes(event.model, route),
        warnings=_warnings(event.model, route),
    )
