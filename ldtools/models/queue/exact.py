"""Backlog, wait and ruin, numerically exact.

In general the transforms of `transforms` are inverted through the saddle point. The GI/M/1 queue has a closed form:
with service rate μ and A the drain during a gap, let w solve μ (1 − E exp(−wA)) = w, and let σ = E exp(−wA). Then

    P(backlog > x) = σˣ⁺¹    and    P(wait > u) = σ exp(−wu):

Asmussen, "Applied probability and queues", chapter X.
"""

import functools
import math
from typing import Any, NamedTuple

from ldtools.core.methods import Method
from ldtools.laws import Law, measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.question import Question
from ldtools.models.queue.transforms import ROUTES, Route
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics import contour, precision
from ldtools.numerics.contour import Value

_RATIO_SLACK = 1  # halving the step should divide the change by 4; within this of 4, extrapolation is trusted
_LEAST_BUSY = 1e-3  # below this, 1 − P(empty) loses too many digits, and the transform is inverted instead
_EMPTY_ROUNDING = 1e-14  # the absolute rounding error of P(empty)

# The closed form.
_GUARD_DIGITS = 40  # worked with beyond those asked for, as heavy traffic makes the root ill-conditioned
_TRUSTED_GUARD_DIGITS = 20
_DOUBLE_ROOT_ERROR = 2e-15  # relative, in doubles, before heavy traffic magnifies it
_SECANT_OFFSET = 1e-9  # relative; the second starting point lies below w, away from the service time's pole


class _Root(NamedTuple):
    """Of the closed form, in mpmath numbers."""

    w: Any
    log_sigma: Any
    error: float  # relative


def _richardson(coarse: Any, fine: Any) -> Any:
    return fine + (fine - coarse) / 3


def extrapolate(values: list[Value]) -> Value:
    """From three grids, each twice as fine as the last, whose errors fall about as the step squared."""
    coarse, middle, fine = (value.probability for value in values)
    best = _richardson(middle, fine)
    error = abs(best - _richardson(coarse, middle))
    last_change = fine - middle
    ratio = (middle - coarse) / (last_change or 1)
    if not 4 - _RATIO_SLACK < ratio < 4 + _RATIO_SLACK:
        error += abs(last_change)
    return Value(best, float(error / abs(best)) + 2 * values[-1].error)


def _answer(event: WorkEvent, question: Question) -> Value:
    if level_of(event) == 0 and question.empty is not None:
        busy = 1 - question.empty
        if busy > _LEAST_BUSY:
            return Value(precision.from_log(math.log(busy)), (question.error + _EMPTY_ROUNDING) / busy)
    inverted = contour.tail(question.transform, question.level, question.rare)
    return Value(inverted.probability, inverted.error + question.error)


def _invert(route: Route, event: WorkEvent, digits: int) -> Value:
    """In doubles, whatever `digits` is."""
    values = [_answer(event, question) for question in route.questions(event)]
    return extrapolate(values) if len(values) > 1 else values[0]


def _refuses_closed_form(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    fits = work.gaps and work.batch is None and measure.exponential_rate(work.service)
    return None if fits else "needs single arrivals with independent gaps, and exponential service"


def _root_in_doubles(work: Workload, gaps: Law, ctx: precision.Context) -> _Root:
    w = lundberg.required_root(work)
    log_sigma = float(gaps.kappa(-work.drain * w))
    return _Root(ctx.mpf(w), ctx.mpf(log_sigma), _DOUBLE_ROOT_ERROR / (1 - work.load))


def _precise_root(work: Workload, gaps: Law, ctx: precision.Context, digits: int) -> _Root:
    kappa = measure.precise_kappa(gaps, ctx)
    service_rate = precision.decimal(ctx, measure.exponential_rate(work.service))
    drain = precision.decimal(ctx, work.drain)

    def residual(w: Any) -> Any:
        return -service_rate * ctx.expm1(kappa(-drain * w)) / w - 1

    start = ctx.mpf(lundberg.required_root(work))
    w = ctx.findroot(residual, (start, start * (1 - _SECANT_OFFSET)), verify=False)
    return _Root(w, kappa(-drain * w), 10.0 ** -(digits + _TRUSTED_GUARD_DIGITS))


def _closed_form(event: WorkEvent, digits: int) -> Value:
    work = workload_of(event.model)
    assert work.gaps is not None
    ctx = precision.context(digits + _GUARD_DIGITS)
    if measure.has_closed_kappa(work.gaps):
        root = _precise_root(work, work.gaps, ctx, digits)
    else:
        root = _root_in_doubles(work, work.gaps, ctx)
    level = precision.decimal(ctx, level_of(event))
    log_tail = root.log_sigma * (level + 1) if isinstance(event, Backlog) else root.log_sigma - root.w * level
    return Value(ctx.exp(log_tail), root.error * float(1 + abs(log_tail)))


EXACT_ROUTES = (
    Method("closed-form", WorkEvent, _closed_form, _refuses_closed_form),
    *(Method(route.name, WorkEvent, functools.partial(_invert, route), route.refusal) for route in ROUTES),
)
