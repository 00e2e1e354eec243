"""Backlog, wait and ruin, by inverting their transforms through the saddle point."""

import math
from collections.abc import Callable

from ldtools.core.methods import Method
from ldtools.laws import measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.transforms import ROUTES, Question
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics import contour, precision
from ldtools.numerics.contour import Value


def extrapolate(values: list[Value]) -> Value:
    """From three grids, each twice as fine as the last, whose errors fall about as the step squared."""
    coarse, middle, fine = (value.probability for value in values)
    first, second = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    regular = 3 < (middle - coarse) / ((fine - middle) or 1) < 5
    error = abs(second - first) + (0 if regular else abs(fine - middle))
    return Value(second, float(error / abs(second)) + 2 * values[-1].error)


def _solver(questions: Callable[[WorkEvent], list[Question]]) -> Callable[[WorkEvent, int], Value]:
    def solve(event: WorkEvent, digits: int) -> Value:
        values = []
        for question in questions(event):
            if level_of(event) == 0 and question.empty is not None and (busy := 1 - question.empty) > 1e-3:
                values.append(Value(precision.from_log(math.log(busy)), (question.error + 1e-14) / busy))
                continue
            probability, error = contour.tail(question.transform, question.level, question.rare)
            values.append(Value(probability, error + question.error))
        return extrapolate(values) if len(values) > 1 else values[0]

    return solve


def _refuses_closed_form(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    fits = work.gaps and work.batch is None and measure.exponential_rate(work.service)
    return None if fits else "needs single arrivals with independent gaps, and exponential service"


def _closed_form(event: WorkEvent, digits: int) -> Value:
    work, ctx = workload_of(event.model), precision.context(digits + 40)
    assert work.gaps is not None
    w, error = ctx.mpf(lundberg.required_root(work)), 2e-15 / (1 - work.load)
    log_root = ctx.mpf(float(work.gaps.kappa(-work.drain * float(w))))
    if measure.has_closed_kappa(work.gaps):
        kappa = measure.precise_kappa(work.gaps, ctx)
        rate, drain = (precision.decimal(ctx, value) for value in (measure.exponential_rate(work.service), work.drain))
        w = ctx.findroot(lambda w: -rate * ctx.expm1(kappa(-drain * w)) / w - 1, (w, w * (1 - 1e-9)), verify=False)
        log_root, error = kappa(-drain * w), 10.0 ** -(digits + 20)
    level = precision.decimal(ctx, level_of(event))
    log_tail = log_root * (level + 1) if isinstance(event, Backlog) else log_root - w * level
    return Value(ctx.exp(log_tail), error * float(1 + abs(log_tail)))


EXACT_ROUTES = (
    Method("closed-form", WorkEvent, _closed_form, _refuses_closed_form),
    *(Method(name, WorkEvent, _solver(ask), refusal) for name, (ask, refusal) in ROUTES.items()),
)
