"""The mean of a wait, response or backlog, and its mean excess over the level.

The mean is the excess over 0, which `excess` inverts; but `mean_wait` is mostly quicker. With Poisson epochs at the
rate λ, each bringing the work B, there is Pollaczek and Khinchine's

    E W = λ E B² / 2(1 − ρ),

and Little's law gives the backlog. The GI/M/1 queue has the tails of `exact`, which are summed or integrated. Service
times without a variance make every one of these infinite: Kiefer and Wolfowitz, "On the characteristics of the general
queueing process, with applications to random walk".
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from ldtools.core.methods import Method
from ldtools.laws import measure
from ldtools.models.queue import exact, excess, mean_wait, own_service
from ldtools.models.queue.model import Backlog, Response, ServerEvent, Wait
from ldtools.models.queue.transforms import ROUTES, Route, refuses_markovian, refuses_renewal
from ldtools.models.queue.workload import Workload, level_of, workload_of
from ldtools.numerics import precision, ties
from ldtools.numerics.arrays import EPSILON
from ldtools.numerics.contour import Value

_EVENTS = (Backlog, Response, Wait)
_TIMES = (Response, Wait)

_MOMENT_ERROR = 4 * EPSILON  # of a law's mean or variance from a formula or a table
_INTEGRAL_ERROR = 1e-13  # of one by quadrature, and of a log excess for each factor of e
_DIGITS = 20


def _sum(*parts: Value) -> Value:
    total = sum(part.probability for part in parts)
    return Value(total, float(sum(part.probability * part.error for part in parts) / total))


def _scaled(value: Value, factor: Any) -> Value:
    return Value(value.probability * factor, value.error)


def _moment_error(event: ServerEvent) -> float:
    return _INTEGRAL_ERROR if measure.has_integrated_moments(event.model.service) else _MOMENT_ERROR


def _mean_service(event: ServerEvent, digits: int = 0) -> Value:
    return Value(precision.context(_DIGITS).mpf(event.model.service.mean), _moment_error(event))


def _service_excess(event: Response, digits: int = 0) -> Value:
    service = event.model.service
    log_excess = float(service.log_excess(event.above))
    # The level's rounding counts as often as the mean overshoot fits into it.
    from_level = EPSILON * event.above * math.exp(own_service.log_service_tail(event) - log_excess)
    return Value(precision.context(_DIGITS).exp(log_excess), _INTEGRAL_ERROR * (1 + abs(log_excess)) + from_level)


def _refuses_infinite(event: ServerEvent) -> str | None:
    return None if math.isinf(event.model.service.variance) else "it is for service times without a variance"


def _infinite(event: ServerEvent, digits: int) -> Value:
    return Value(math.inf, 0.0)


def _refuses_poisson_formula(event: ServerEvent) -> str | None:
    return None if measure.exponential_rate(workload_of(event.model).gaps) else "needs Poisson arrivals"


def _pollaczek_khinchine(event: ServerEvent, digits: int) -> Value:
    work = workload_of(event.model)
    ctx = precision.context(_DIGITS)
    service, batch = ctx.mpf(work.service.mean), ctx.mpf(work.mean_batch)
    work_square = mean_wait.work_variance(work) + (batch * service) ** 2
    mean = work_square / work.mean_gap / (2 * (1 - work.load))
    if isinstance(event, Response):
        mean += service
    if isinstance(event, Backlog):
        batch_square = (work.batch.variance if work.batch else 0) + batch**2
        place_in_batch = (batch_square + batch) / (2 * batch)  # of a random customer
        mean = work.arrivals.mean_rate * (mean + place_in_batch * service)
    return Value(mean, _moment_error(event) * (2 + 1 / (1 - work.load)))


def _from_slope(solve: Callable[[Workload], Value], event: Wait | Response, digits: int) -> Value:
    work = workload_of(event.model)
    mean, error = solve(work)
    wait = Value(precision.context(_DIGITS).mpf(mean), error + _moment_error(event) / (1 - work.load))
    return _sum(wait, _mean_service(event)) if isinstance(event, Response) else wait


def _share_of_customer(event: Backlog) -> float:
    """How far the level is below the next whole number; 1 if it is whole."""
    return level_of(event) + 1 - ties.steps_in(event.above, 1)


def _closed_excess(event: ServerEvent, digits: int) -> Value:
    root = exact.closed_root(event, digits)
    tail = exact.closed_tail(event, root)
    if not isinstance(event, Backlog):
        return Value(tail.probability / root.w, tail.error + root.error)
    ctx = root.w.context
    share = level_of(event) + 1 - precision.decimal(ctx, ties.steps_in(event.above, 1))
    further = 1 / ctx.expm1(-root.log_sigma)
    return Value(tail.probability * (share + further), tail.error + root.error * float(1 + abs(root.log_sigma)))


def _closed_mean(event: ServerEvent, digits: int) -> Value:
    return _closed_excess(type(event)(event.model, 0.0), digits)


def _inverted(route: Route, event: ServerEvent) -> Value:
    """Of a cut response, given that the service is within the level; of a backlog, over the level's whole part."""
    return exact.combined([excess.of(event, question) for question in route.excess_questions(event)], most=math.inf)


def _by_route(route: Route, event: Any) -> Value:
    if (cut := own_service.cut_of(event)) is None:
        return _inverted(route, event)
    ctx = precision.context(_DIGITS)
    within = _scaled(_inverted(route, own_service.as_wait(event) or event), ctx.exp(cut.log_within))
    if cut.log_beyond == -math.inf:
        return within
    mean_wait = _inverted(route, Wait(event.model, 0.0))
    return _sum(within, _service_excess(event), _scaled(mean_wait, ctx.exp(cut.log_beyond)))


def whole_excess(route: Route, event: Any) -> Value:
    return exact.solved_or_bracketed(event, functools.partial(_by_route, route))


def _inverted_mean(route: Route, event: ServerEvent, digits: int) -> Value:
    if isinstance(event, Backlog):
        return whole_excess(route, Backlog(event.model, 0.0))
    wait = whole_excess(route, Wait(event.model, 0.0))
    return _sum(wait, _mean_service(event)) if isinstance(event, Response) else wait


def _inverted_excess(route: Route, event: ServerEvent, digits: int) -> Value:
    if isinstance(event, Backlog) and (share := _share_of_customer(event)) < 1:
        further = whole_excess(route, Backlog(event.model, level_of(event) + 1))
        return _sum(further, _scaled(exact.invert(route, event, digits), share))
    return whole_excess(route, event)


def _inversions(solve: Callable[[Route, ServerEvent, int], Value]) -> tuple[Method[Value], ...]:
    return tuple(Method(route.name, _EVENTS, functools.partial(solve, route), route.refusal) for route in ROUTES)


_INFINITE = Method("foregone", _EVENTS, _infinite, _refuses_infinite)

MEAN_ROUTES = (
    _INFINITE,
    Method("service-tail", Response, _mean_service, own_service.refuses_company),
    Method("closed-form", _EVENTS, _closed_mean, exact.refuses_closed_form),
    Method("pollaczek-khinchine", _EVENTS, _pollaczek_khinchine, _refuses_poisson_formula),
    Method("matrix-analytic", _TIMES, functools.partial(_from_slope, mean_wait.with_phases), refuses_markovian),
    Method("wiener-hopf", _TIMES, functools.partial(_from_slope, mean_wait.with_independent_gaps), refuses_renewal),
    *_inversions(_inverted_mean),
)
EXCESS_ROUTES = (
    _INFINITE,
    Method("service-tail", Response, _service_excess, own_service.refuses_company),
    Method("closed-form", _EVENTS, _closed_excess, exact.refuses_closed_form),
    *_inversions(_inverted_excess),
)
