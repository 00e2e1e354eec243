"""Exact values, means and excesses of the queue. Each route answers a `Question`, and forecasts its own work.

- `no_wait`, `lone_batches` and `erlang` are closed forms.
- `phases` solves the Markov chain of a queue with phases, by `blocks`, `climb`, `stretches` and `phase_delays`.
- `arrival_chain` and `batch_chain` take any gaps under exponential service, by `deaths` and `exponential_service`.
- `departure_chain` and `modulated_chain` take any service at one server; `residuals` gives the former's delays.
- `fixed_service` is M/D/c.

They share `counts`, `renewal`, `poisson`, `batches`, `cutoffs` and the algebra in `positive`.
"""

import math
from collections.abc import Callable
from typing import Any

from ldtools.arrivals.cluster import clusters_of
from ldtools.core.methods import Method
from ldtools.models.queue.clusters import NO_EXACT_VALUE
from ldtools.models.servers.exact import (
    arrival_chain,
    batch_chain,
    departure_chain,
    erlang,
    fixed_service,
    lone_batches,
    modulated_chain,
    no_wait,
    phases,
)
from ldtools.models.servers.exact.question import BACKLOG, LIMIT, LOSS, Question, Route, too_dear
from ldtools.numerics.contour import Value

ROUTES = (
    no_wait.ROUTE,
    erlang.ROUTE,
    arrival_chain.ROUTE,
    phases.ROUTE,
    batch_chain.ROUTE,
    departure_chain.ROUTE,
    modulated_chain.ROUTE,
    fixed_service.ROUTE,
    lone_batches.ROUTE,
)

_NONE = (
    "This has no exact value; use `estimate`. Exact values need phases in both arrivals and service, or exponential "
    "service with independent gaps, or Poisson arrivals with one of: a single server, no waiting room, a fixed "
    "service time and an endless room"
)
_ASK_BACKLOG = "Nobody is turned away here; for the mean number that an arrival finds, ask it of a backlog"


def probability_of(event: Any) -> Question:
    return Question(event.model, event.key, 0.0 if event.key == LOSS else event.above)


def mean_of(event: Any) -> Question:
    """For a loss, that of the number that an arrival finds."""
    return Question(event.model, BACKLOG if event.key == LOSS else event.key, excess=True)


def excess_of(event: Any) -> Question:
    return Question(event.model, event.key, event.above, excess=True)


def _first_affordable(question: Question) -> float:
    works = []
    for route in ROUTES:
        if route.covers(question):
            works.append(route.work(question))
            if works[-1] <= LIMIT:
                break
    return min(works, default=math.inf)


def forecast(event: Any) -> float:
    """Roughly the seconds that `exact` takes for an event that is not foregone; infinite if no route covers it."""
    return _first_affordable(probability_of(event))


def _refusal(route: Route, question: Question) -> str | None:
    """Where no route can answer, all give the same reason, which is then said once."""
    covers = route.covers(question)
    if covers and route.work(question) <= LIMIT:
        return None
    if not any(other.covers(question) for other in ROUTES):
        queue = question.queue
        if clusters_of(queue.arrivals):
            return NO_EXACT_VALUE
        is_plain = not queue.service.mean or (queue.servers == 1 and math.isinf(queue.waiting_room))
        return _ASK_BACKLOG if is_plain else _NONE
    if (least := _first_affordable(question)) > LIMIT:
        return f"This queue has an exact value, but {too_dear(least)}"
    return too_dear(route.work(question)) if covers else f"it needs {route.needs}"


def methods(events: tuple[type, ...], ask: Callable[[Any], Question]) -> tuple[Method[Value], ...]:
    """The routes, for the question that `ask` makes of an event."""

    def method(route: Route) -> Method[Value]:
        return Method(
            route.name,
            events,
            lambda event, digits: route.solve(ask(event), digits),
            lambda event: _refusal(route, ask(event)),
        )

    return tuple(map(method, ROUTES))
