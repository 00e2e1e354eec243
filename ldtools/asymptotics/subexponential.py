"""Heavy tails, where one large value makes the event and no exponential rate exists.

Boots and Shahabuddin, "Simulating GI/GI/1 queues and insurance risk processes with subexponential
distributions", section 2.2.
"""

import math

import sympy as sp

from ldtools.asymptotics.approximation import Approximated
from ldtools.asymptotics.queue import decay, figures
from ldtools.asymptotics.rate_result import Rate
from ldtools.laws import formulas, measure
from ldtools.models import Backlog, Ruin, Tail
from ldtools.models.risk import WorkEvent, level_of
from ldtools.models.single_server import workload_of
from ldtools.numerics.symbolic import Formula, X, named

_NO_RATE = (
    "the tail is heavy, so no exponential rate or twist exists: the event comes from one very large value, "
    "and the exponent is minus the log of the subexponential asymptotics"
)
_CAUTION = (
    "these asymptotics hold only as the level goes to infinity, and can be far too low: 13 times at 1e-6 for Weibull "
    "service of shape 0.5 at load 0.75. Use the exact value or an estimate"
)


def refuses_light(event: WorkEvent | Tail) -> str | None:
    law = event.model.term if isinstance(event, Tail) else workload_of(event.model).service
    return None if law.heavy_tailed else "it is for heavy tails"


def work_level(event: WorkEvent) -> float:
    """For a backlog, the work that drains while that many customers arrive."""
    work = workload_of(event.model)
    return (level_of(event) + 1) / work.arrivals.mean_rate if isinstance(event, Backlog) else level_of(event)


def pakes(event: WorkEvent) -> Approximated:
    """Pakes, "On the tails of waiting-time distributions"."""
    work = workload_of(event.model)
    log_tail = float(work.service.log_excess(work_level(event))) - math.log(work.service.mean)
    return Approximated(min(math.log(work.load / (1 - work.load)) + log_tail, 0.0), (_CAUTION,))


def queue_rate(event: WorkEvent) -> Rate:
    work, level = workload_of(event.model), work_level(event)
    if not work.service.heavy_tailed:
        end = work.service.domain.high
        note = "the cumulant has no root, so the rate is the end of the service time's domain, and no twist attains it"
        return Rate(None, level_of(event) * decay(event, end), details=figures(event), notes=(note,))
    load, u = sp.symbols("rho u", positive=True)
    shown = formulas.of_heavy_tail(work.service)
    shown["asymptotics"] = Formula(named("P", u), load / (1 - load) * named("Fbar_I", u))
    return Rate(
        twist=None,
        exponent=-pakes(event).log_probability,
        formulas=shown,
        parameters=work.service.symbol_values | {load: work.load, u: level},
        details=figures(event) | {"auxiliary": measure.auxiliary(work.service, max(level, work.service.mean))},
        notes=(_NO_RATE + "; there is no adjustment coefficient" * isinstance(event, Ruin), _CAUTION),
    )


def one_big_jump(event: Tail) -> Approximated:
    term, count = event.model.term, event.model.count
    others = (count - 1) * term.mean if math.isfinite(term.mean) else 0.0
    log_tail = math.log(count) + float(term.log_survival(event.above - others))
    caution = "these asymptotics hold only as the level goes to infinity; use the exact value or an estimate"
    return Approximated(min(log_tail, 0.0), (caution,))


def sum_rate(event: Tail) -> Rate:
    term, count, found = event.model.term, sp.Symbol("count", positive=True), one_big_jump(event)
    shown = formulas.of_tail(term) | {"asymptotics": Formula(named("P", X), count * named("Fbar", X))}
    parameters = term.symbol_values | {count: event.model.count}
    return Rate(None, -found.log_probability, shown, parameters, notes=(_NO_RATE, *found.notes))
