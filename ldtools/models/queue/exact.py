"""Backlog, wait, response and ruin, numerically exact.

In general the transforms of `transforms` are inverted through the saddle point. The GI/M/1 queue has a closed form:
with service rate μ and A the drain during a gap, let w solve μ (1 − E exp(−wA)) = w, and let σ = E exp(−wA). Then

    P(backlog > x) = σˣ⁺¹,    P(wait > u) = σ exp(−wu)    and    P(response > u) = exp(−wu):

Asmussen, "Applied probability and queues", chapter X.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ldtools.core.methods import Method
from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.models.queue import atoms, lattices, lundberg, own_service
from ldtools.models.queue.model import Backlog, Response
from ldtools.models.queue.question import Question
from ldtools.models.queue.transforms import ROUTES, Route
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics import contour, precision
from ldtools.numerics.contour import Value

_RATIO_SLACK = 1  # halving the step should divide the change by 4; within this of 4, extrapolation is trusted
_LEAST_BUSY = 1e-3  # below this, 1 − P(empty) loses too many digits, and the transform is inverted instead
_EMPTY_ROUNDING = 1e-14  # the absolute rounding error of P(empty)
_POOR = 1e-3  # an error at which another way is worth its time
_SAFETY = 20  # two roundings can agree by luck
_DIGITS = 20  # of sums of doubles that may be far below the least one

# The closed form.
_GUARD_DIGITS = 40  # worked with beyond those asked for, as heavy traffic makes the root ill-conditioned
_TRUSTED_GUARD_DIGITS = 20
_DOUBLE_ROOT_ERROR = 2e-15  # relative, in doubles, before heavy traffic magnifies it
_SECANT_OFFSET = 1e-9  # relative; the second starting point lies below w, away from the service time's pole


class Root(NamedTuple):
    """Of the closed form, in mpmath numbers."""

    w: Any
    log_sigma: Any
    error: float  # relative


def _richardson(coarse: Any, fine: Any) -> Any:
    return fine + (fine - coarse) / 3


def extrapolate(values: list[Value], most: float = 1.0) -> Value:
    """From three grids, each twice as fine as the last, whose errors fall about as the step squared."""
    coarse, middle, fine = (value.probability for value in values)
    best = _richardson(middle, fine)
    error = abs(best - _richardson(coarse, middle))
    last_change = fine - middle
    ratio = (middle - coarse) / (last_change or 1)
    if not 4 - _RATIO_SLACK < ratio < 4 + _RATIO_SLACK:
        error += abs(last_change)
    if ratio < 4 - _RATIO_SLACK:  # the grids have not begun to converge, so the last two may agree by chance
        error += abs(middle - coarse)
    if not 0 < best <= most + error:
        raise NoMethodError("the grids' answers do not converge to a possible value")
    return Value(min(best, most), float(error / best) + 2 * values[-1].error)


def _best(attempts: list[Callable[[], Value]]) -> Value:
    """The first answer that is not poor, or else the least poor."""
    found, failures = [], []
    for attempt in attempts:
        try:
            found.append(attempt())
        except NoMethodError as failure:
            failures.append(failure)
        if any(value.error < _POOR for value in found):
            break
    if not found:
        raise failures[0]
    return min(found, key=lambda value: value.error)


def _on_best_side(question: Question) -> Value:
    """Far-apart time scales can leave the expected side of 0 with too few digits, and the other with more."""
    attempts = [lambda: contour.tail(question.transform, question.level, question.rare)]
    if (other_side := question.other_side) is not None:
        attempts.append(lambda: contour.tail(other_side, question.level, not question.rare))
    return _best(attempts)


def _answer(event: WorkEvent, question: Question) -> Value:
    if level_of(event) == 0 and question.empty is not None:
        busy = 1 - question.empty
        if busy > _LEAST_BUSY:
            return Value(precision.from_log(math.log(busy)), (question.error + _EMPTY_ROUNDING) / busy)
    work = workload_of(event.model)
    inverted = atoms.tail(question, work) if work.is_atomic else _on_best_side(question)
    return Value(inverted.probability, inverted.error + question.error)


def _compared(other: Value, value: Value) -> Value:
    """Of two answers that differ only in their rounding."""
    return Value(value.probability, value.error + _SAFETY * float(abs(other.probability / value.probability - 1)))


def combined(values: list[Value], most: float = 1.0) -> Value:
    """The answers to a route's questions, as one."""
    if len(values) == 1:
        return values[0]
    return _compared(*values) if len(values) == 2 else extrapolate(values, most)


def solved_or_bracketed(event: WorkEvent, solve: Callable[[WorkEvent], Value]) -> Value:
    """For any quantity that grows with the work."""
    work = workload_of(event.model)
    attempts = [lambda: solve(event)]
    if lattices.has_ties_beside_density(work) and lundberg.root(work) is not None:
        attempts.insert(0, lambda: lattices.extrapolated(event, solve))
    if work.is_atomic:
        attempts.append(lambda: atoms.bracket(event, solve))
    return _best(attempts)


def _by_route(route: Route, event: WorkEvent) -> Value:
    asked = own_service.as_wait(event) or event
    found = combined([_answer(asked, question) for question in route.questions(asked)])
    if not isinstance(event, Response) or (cut := own_service.cut_of(event)) is None or cut.log_beyond == -math.inf:
        return found
    within = precision.context(_DIGITS).exp(cut.log_within) * found.probability
    beyond = _service_tail(event, _DIGITS)
    total = within + beyond.probability
    return Value(total, float((within * found.error + beyond.probability * beyond.error) / total))


def invert(route: Route, event: WorkEvent, digits: int) -> Value:
    """In doubles, whatever `digits` is."""
    solve = functools.partial(_by_route, route)
    attempts = [lambda: solved_or_bracketed(event, solve)]
    work = workload_of(event.model)
    if lattices.has_ties_beside_density(work) and (work.service.heavy_tailed or lundberg.has_far_limit(event)):
        attempts.append(lambda: lattices.extrapolated(lattices.with_tail_piled(event), solve))
    return _best(attempts)


def refuses_closed_form(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    fits = work.gaps and work.batch is None and measure.exponential_rate(work.service)
    return None if fits else "needs single arrivals with independent gaps, and exponential service"


def _root_in_doubles(work: Workload, gaps: Law, ctx: precision.Context) -> Root:
    w = lundberg.required_root(work)
    log_sigma = float(gaps.kappa(-work.drain * w))
    noise = max(_DOUBLE_ROOT_ERROR, measure.quadrature_noise(gaps))
    return Root(ctx.mpf(w), ctx.mpf(log_sigma), noise / (1 - work.load))


def _precise_root(work: Workload, gaps: Law, ctx: precision.Context, digits: int) -> Root:
    kappa = measure.precise_kappa(gaps, ctx)
    service_rate = precision.decimal(ctx, measure.exponential_rate(work.service))
    drain = precision.decimal(ctx, work.drain)

    def residual(w: Any) -> Any:
        return -service_rate * ctx.expm1(kappa(-drain * w)) / w - 1

    start = ctx.mpf(lundberg.required_root(work))
    w = ctx.findroot(residual, (start, start * (1 - _SECANT_OFFSET)), verify=False)
    return Root(w, kappa(-drain * w), 10.0 ** -(digits + _TRUSTED_GUARD_DIGITS))


def closed_root(event: WorkEvent, digits: int) -> Root:
    work = workload_of(event.model)
    assert work.gaps is not None
    ctx = precision.context(digits + _GUARD_DIGITS)
    if measure.has_closed_kappa(work.gaps):
        return _precise_root(work, work.gaps, ctx, digits)
    return _root_in_doubles(work, work.gaps, ctx)


def closed_tail(event: WorkEvent, root: Root) -> Value:
    ctx = root.w.context
    level = precision.decimal(ctx, level_of(event))
    if isinstance(event, Backlog):
        log_tail = root.log_sigma * (level + 1)
    else:
        log_tail = (0 if isinstance(event, Response) else root.log_sigma) - root.w * level
    return Value(ctx.exp(log_tail), root.error * float(1 + abs(log_tail)))


def _closed_form(event: WorkEvent, digits: int) -> Value:
    return closed_tail(event, closed_root(event, digits))


def _service_tail(event: Response, digits: int) -> Value:
    service = event.model.service
    return measure.tail(service, measure.past_ties(service, event.above), digits)


SERVICE_ALONE = Method("service-tail", Response, _service_tail, own_service.refuses_company)
EXACT_ROUTES = (
    Method("closed-form", WorkEvent, _closed_form, refuses_closed_form),
    *(Method(route.name, WorkEvent, functools.partial(invert, route), route.refusal) for route in ROUTES),
)
