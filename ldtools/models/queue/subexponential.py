"""Heavy tails, where one large value makes the event and no exponential rate exists.

With load ρ and a subexponential service time B, as the level u grows,

    P(wait or loss > u) ~ ρ / (1 − ρ) · E(B − u)⁺ / E B:

Boots and Shahabuddin, "Simulating GI/GI/1 queues and insurance risk processes with subexponential
distributions", section 2.2. A response time has the same limit, to which P(B > u) is added as a term of lower order.
"""

import math

import numpy as np
import sympy as sp

from ldtools.core.approximation import Approximated, at_most_one
from ldtools.core.rate import NO_RATE, Rate
from ldtools.laws import formulas, measure
from ldtools.models.queue import own_service
from ldtools.models.queue.asymptotics import decay
from ldtools.models.queue.model import Backlog, Response, Wait
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics.symbolic import Formula, named

_CAUTION = "these asymptotics hold only as the level goes to infinity, and can be far too low before that"


def refuses_light(event: WorkEvent) -> str | None:
    return None if workload_of(event.model).service.heavy_tailed else "it is for heavy tails"


def work_level(event: WorkEvent) -> float:
    """For a backlog, the work that drains while that many customers arrive."""
    work = workload_of(event.model)
    return (level_of(event) + 1) / work.arrivals.mean_rate if isinstance(event, Backlog) else level_of(event)


def pakes(event: WorkEvent) -> Approximated:
    """Pakes, "On the tails of waiting-time distributions"."""
    work = workload_of(event.model)
    log_integrated_tail = float(work.service.log_excess(work_level(event))) - math.log(work.service.mean)
    log_probability = math.log(work.load / (1 - work.load)) + log_integrated_tail
    if isinstance(event, Response):
        log_probability = float(np.logaddexp(log_probability, own_service.log_service_tail(event)))
    return at_most_one(Approximated(log_probability, (_CAUTION,)))


def rootless_rate(event: WorkEvent, figures: dict[str, float], no_rate: str) -> Rate:
    """`figures` are the model's own, and `no_rate` is its note on a heavy tail."""
    work = workload_of(event.model)
    level = work_level(event)
    if not work.service.heavy_tailed:
        end = work.service.domain.high
        note = "the cumulant has no root, so the rate is the end of the service time's domain, and no twist attains it"
        return Rate(None, level_of(event) * decay(event, end), details=figures, notes=(note,))
    load, u = sp.symbols("rho u", positive=True)
    shown = formulas.of_heavy_tail(work.service)
    own = named("Fbar", u) if isinstance(event, Response) else 0
    shown["asymptotics"] = Formula(named("P", u), load / (1 - load) * named("Fbar_I", u) + own)
    found = pakes(event)
    return Rate(
        twist=None,
        exponent=-found.log_probability,
        formulas=shown,
        parameters=work.service.symbol_values | {load: work.load, u: level},
        details=figures | {"auxiliary": measure.auxiliary(work.service, max(level, work.service.mean))},
        notes=(no_rate, *found.notes),
    )


def rate(event: Backlog | Response | Wait) -> Rate:
    return rootless_rate(event, {"load": event.model.load}, NO_RATE)
