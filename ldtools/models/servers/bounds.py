"""What an approximation of a queue with several servers is held against.

In order: an exact value if one is quick; bounds that need no solving; and the neighbours of `stand_ins`.
"""

import math

from ldtools.core.event import foregone
from ldtools.core.methods import first_that_applies
from ldtools.core.validity import Unjudgeable
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers import approximations, climbs, erlang, exact, stand_ins
from ldtools.models.servers.model import (
    Loss,
    QueueBacklog,
    QueueEvent,
    QueueResponse,
    QueueWait,
    fewest_found,
)
from ldtools.numerics import precision
from ldtools.numerics.enclosure import Bounds

_ROUTES = exact.methods((QueueEvent,), exact.probability_of)
_OWN_SECONDS = 0.5  # foreseen, not timed, so that a busy machine judges alike
_NEIGHBOUR_SECONDS = 0.15  # up to five are solved
_DIGITS = 3
_ROUGH = 0.05  # a relative error that the judging allows for
_SENSITIVITY = math.log(1.5)  # how far a service law may take the chance of a delay above Erlang's
_NOTHING = Bounds(-math.inf, 0.0)


def _log_exact(event: QueueEvent, seconds: float) -> float:
    """`NoMethodError` unless the event is possible, and its value is foreseen to take no longer."""
    if foregone(event) is not None:
        raise NoMethodError("the event is foregone")
    queue = event.model
    if workload_of(queue).is_poisson and (measure.exponential_rate(queue.service) or not queue.waiting_room):
        return approximations.by_closed_forms(event).log_probability  # Erlang's formulas
    if exact.forecast(event) > seconds:
        raise NoMethodError("no exact value is quick")
    probability, error = first_that_applies(list(_ROUTES), event).run(event, _DIGITS)
    if not (probability > 0 and error < _ROUGH):
        raise NoMethodError("the exact value is too inaccurate")
    return precision.to_log(probability)


def _of_loss(event: Loss) -> Bounds:
    """The servers cannot clear more than their rate; and a room does not add to the loss (Sonderman)."""
    queue = event.model
    low = math.log1p(-1 / queue.load) if queue.load > 1 else -math.inf
    return Bounds(low, erlang.log_blocking(queue, 1.0) if workload_of(queue).is_poisson else 0.0)


def _of_filling(event: QueueEvent, customers: int) -> Bounds:
    """An endless room holds at least as many as the infinite-server queue. The upper bound is a rule of thumb."""
    queue = event.model
    if customers > queue.servers or math.isfinite(queue.waiting_room) or not workload_of(queue).is_poisson:
        return _NOTHING
    log_erlang = approximations.by_closed_forms(event).log_probability
    return Bounds(erlang.log_poisson_tail(customers, queue.offered_load), min(log_erlang + _SENSITIVITY, 0.0))


def _of_response(event: QueueResponse) -> Bounds:
    """From the customer's own service alone, to the same after far longer waits than are expected."""
    queue = event.model
    log_own = float(queue.service.log_survival(event.above))
    if not queue.waiting_room:
        return Bounds(log_own, log_own)
    return Bounds(log_own, approximations.log_pessimistic_response(event))


def _without_solving(event: QueueEvent) -> Bounds:
    if isinstance(event, Loss):
        return _of_loss(event)
    if isinstance(event, QueueBacklog):
        return _of_filling(event, fewest_found(event))
    if isinstance(event, QueueWait):
        return _NOTHING if event.above else _of_filling(event, event.model.servers)
    assert isinstance(event, QueueResponse)
    return _of_response(event)


def _needs_several_long_services(event: QueueEvent) -> bool:
    """Neighbours with fewer servers or lighter tails get there in another way, so they cannot vouch for it."""
    queue = event.model
    return queue.service.heavy_tailed and math.isinf(queue.waiting_room) and climbs.fewest_blocked(queue) > 1


def enclose(event: QueueEvent, log_claim: float) -> Bounds:
    try:
        log_exact = _log_exact(event, _OWN_SECONDS)
    except NoMethodError:
        pass
    else:
        return Bounds(log_exact, log_exact)
    simple = _without_solving(event)
    if simple.settle(log_claim):
        return simple
    if _needs_several_long_services(event):
        raise Unjudgeable(
            "several long services must overlap, and only the order of that chance is known. Use an estimate"
        )
    if bracket := stand_ins.bracket(
        event, approximations.log_sharpest, lambda other: _log_exact(other, _NEIGHBOUR_SECONDS)
    ):
        return bracket
    if math.isfinite(exact.forecast(event)):
        raise NoMethodError("its exact value is too much work for a quick check")
    raise Unjudgeable("the queue has no exact value, and no two that have a quick one bracket it. Use an estimate")
