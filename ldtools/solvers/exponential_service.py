"""With independent gaps and exponential service, backlog is geometric and wait exponential (GI/M/1)."""

from ldtools.laws import measure
from ldtools.methods import Method
from ldtools.models import Backlog
from ldtools.models.risk import WORK_EVENTS, WorkEvent, level_of
from ldtools.models.single_server import workload_of
from ldtools.numerics import precision
from ldtools.numerics.contour import Value
from ldtools.transforms import lundberg


def _refusal(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    fits = work.gaps and work.batch is None and measure.exponential_rate(work.service)
    return None if fits else "needs single arrivals with independent gaps, and exponential service"


def _solve(event: WorkEvent, digits: int) -> Value:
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


EXPONENTIAL_SERVICE = Method("closed-form", WORK_EVENTS, _solve, _refusal)
