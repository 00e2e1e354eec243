"""Large deviations of backlog, wait, response and ruin with light tails.

Let g(θ) be the long-run cumulant of an epoch's work less the drain during a gap (`Workload.growth`), w its positive
root, and κ the service time's cumulant. Then, for constants C,

    P(wait, response or loss > u) ~ C exp(−wu)    and    P(backlog > x) ~ C exp(−κ(w) x).

The corollary and the proposition cited below are those of Kriman and Rubinstein, "Polynomial time algorithms for
estimation of rare events in queueing models".
"""

import math

import numpy as np

from ldtools.arrivals.cluster import clusters_of
from ldtools.core.description import real, require
from ldtools.core.rate import Rate
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import Law
from ldtools.models.queue import bounded, clusters, lundberg, own_service, rate_formulas
from ldtools.models.queue.model import Backlog, Response, Wait
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics import ties
from ldtools.numerics.arrays import exp, floats
from ldtools.numerics.minimum import minimise
from ldtools.numerics.roots import solve_one

_COST_ROUNDING = 1e-6  # of the decay at w: how far below 0 rounding can take a cost exponent, whose partner may be flat
_BOUND_FLATNESS = 1e-6  # of the exponent of a bounded walk, which is only a bound itself
BURST = (
    "the twist is at the end of the domain of the arrivals' cumulant, so the level is reached in one burst of "
    "arrivals, and the probability also falls by a power of the level"
)


def decay(event: WorkEvent, theta: float) -> float:
    """What a twist is worth for each unit of the level: a customer, or a unit of work."""
    if not isinstance(event, Backlog):
        return theta
    work = workload_of(event.model)
    if theta < work.service.domain.high or lundberg.root(work) is not None:
        return float(work.service.kappa(theta))
    # Without a root, the customers gather during one long service, and only their arrivals are twisted.
    per_epoch = -float(work.arrivals.kappa(-work.drain * theta))
    return float(work.batch.kappa_inverse(per_epoch)) if work.batch else per_epoch


def checked_twist(work: Workload, twist: object) -> float:
    twist = require("twist", twist, real)
    if twist < 0 or math.isinf(work.growth(twist)):
        raise InputError(f"must not be negative, and κ must be finite there, which {twist:g} does not meet", "twist")
    return twist


def cost_exponent(event: WorkEvent, twist: float) -> float:
    """z: the cost at this twist grows as exp(z · level), and is infinite with the variance (Corollary 5.1).

    z = 2 decay(w) − decay(twist) − decay(partner), where the partner is the larger root of g(θ) + g(twist) = 0.
    With batches it is counted, like the level, in customers; Proposition 6.3 counts batches.
    """
    work = workload_of(event.model)
    w = lundberg.required_root(work)
    if clusters_of(work.arrivals) and lundberg.is_in_a_burst(work):
        raise NoMethodError("one burst of arrivals reaches the level, so no one twist has a cost exponent")
    critical = lundberg.critical_twist(work)
    growth_at_twist = float(work.growth(twist))
    if growth_at_twist + work.growth(critical) > 0:  # even at its least, g is too high for there to be a partner
        return math.inf

    def residual(theta: float) -> float:
        return float(work.growth(theta)) + growth_at_twist

    partner = solve_one(residual, (critical, math.inf), start=w, scale=w - critical)
    z = 2 * decay(event, w) - decay(event, twist) - decay(event, min(partner, _last_twist(work)))
    if not z >= -_COST_ROUNDING * decay(event, w):
        raise NoMethodError(f"the cost of the twist {twist:g} could not be computed")
    return max(z, 0.0)


def _last_twist(work: Workload) -> float:
    """The largest at which the service time's cumulant is finite."""
    _, end, closed = work.service.domain
    return end if closed else math.nextafter(end, 0.0)


def twisted_laws(work: Workload, w: float) -> dict[str, Law]:
    laws = {work.service_key: work.service.tilted(w)}
    if work.gaps is not None:
        laws["gaps"] = work.gaps.tilted(-work.drain * w)
    if work.autoregressive is not None:
        laws["innovation"] = work.autoregressive.innovation.tilted(-work.drain * w)
    if work.batch is not None:
        laws["batch"] = work.batch.tilted(float(work.service.kappa(w)))
    return laws


def _climbing_speed(event: WorkEvent, work: Workload, w: float) -> float:
    """How fast the twisted system nears the level, in the level's units per unit of time."""
    arrival_rate = float(work.arrivals.psi(work.service.kappa(w), 1))
    mean_service = float(work.service.kappa(w, 1))
    work_speed = arrival_rate * mean_service - work.drain
    return work_speed / mean_service if isinstance(event, Backlog) else work_speed


def _bounded_exponent(event: WorkEvent) -> float:
    """Minus the log of Chernoff's bound on a bounded walk; infinite for a level that it cannot pass."""
    if isinstance(event, Response) and own_service.is_alone(event):
        return -own_service.log_service_tail(event)
    work = workload_of(event.model)
    greatest = bounded.greatest_work(work)
    if math.isinf(greatest):
        raise NoMethodError(
            "the work in the system is bounded, so it has no exponential rate, and a cumulant does not tell the "
            "bound; state the arrivals' transitions"
        )
    level = level_of(event)
    longest = work.service.support[1]
    if isinstance(event, Response):
        greatest += longest
    if not ties.exceeds(greatest, level * longest if isinstance(event, Backlog) else level):
        return math.inf

    def log_bound(theta: float) -> float:
        log_total = bounded.log_total(work, theta)
        if isinstance(event, Response):
            log_no_wait = 0.0 if ties.exceeds(longest, level) else -math.inf
            log_total = float(np.logaddexp(log_total, log_no_wait) + work.service.kappa(theta))
        return log_total - level * decay(event, theta)

    best = minimise(log_bound, 1 / work.mean_work, _BOUND_FLATNESS)
    return max(-log_bound(best), 0.0)  # a bound above 1 says no more than 1 does


def _bounded_rate(event: WorkEvent, figures: dict[str, float]) -> Rate:
    exponent = _bounded_exponent(event)
    if own_service.is_alone(event):
        note = "nobody waits, so exp(-exponent) is the service time's own tail"
        return Rate(None, exponent, details=figures, notes=(note,))
    work = workload_of(event.model)
    what = "work that an arrival finds" if work.looks_back else "loss"
    reach = f"the {what} never exceeds {bounded.greatest_work(work):.10g}"
    if math.isinf(exponent):
        return Rate(math.inf, exponent, details=figures, notes=(f"the event is impossible: {reach}",))
    warning = (
        "no exponential rate exists, and exp(-exponent) is only an upper bound on the probability; use an estimate"
    )
    return Rate(None, exponent, details=figures, notes=(reach,), warnings=(warning,))


def lundberg_rate(event: WorkEvent, figures: dict[str, float], twist: float | None) -> Rate:
    """`figures` are the model's own, and lead the result's details."""
    work = workload_of(event.model)
    w = lundberg.required_root(work)
    if math.isinf(w):
        if twist is not None:
            raise NoMethodError("the work in the system is bounded, so a twist has no cost exponent")
        return _bounded_rate(event, figures)
    level = level_of(event)
    details = dict(figures)
    notes: tuple[str, ...] = ()
    if twist is not None:
        z = cost_exponent(event, checked_twist(work, twist))
        details["cost_exponent"] = z
        details["predicted_loss"] = float(exp(z * level)) if z < math.inf else z
        if math.isinf(z):
            notes = (f"at a twist of {twist:g} the estimator's variance is infinite",)
    shown = rate_formulas.of_light_tail(event, work, w)
    in_a_burst = lundberg.is_in_a_burst(work)
    speed = math.inf if in_a_burst else _climbing_speed(event, work, w)
    return Rate(
        twist=w,
        exponent=level * decay(event, w),
        formulas=shown.formulas,
        parameters=shown.parameters,
        details=details,
        path=None if in_a_burst else lambda times: np.minimum(speed * floats(times), level),
        twist_at=lambda times: w + 0 * floats(times),
        twisted=twisted_laws(work, w),
        notes=notes + (BURST,) * in_a_burst,
        warnings=clusters.delay_warnings(work, level * decay(event, w)),
    )


def rate(event: Backlog | Response | Wait, twist: float | None = None) -> Rate:
    work = workload_of(event.model)
    w = lundberg.required_root(work)
    per_customer = float(work.service.kappa(w)) if math.isfinite(w) else w
    figures = {"load": work.load, "wait_decay_rate": w, "backlog_decay_rate": per_customer}
    return lundberg_rate(event, figures, twist)


def quick_exponent(event: WorkEvent) -> float:
    """The rate's exponent, without the cost of its formulas."""
    w = lundberg.required_root(workload_of(event.model))
    return level_of(event) * decay(event, w) if math.isfinite(w) else _bounded_exponent(event)


def log_cost(event: WorkEvent, found: Rate, theta: float) -> float:
    """The log of the factor by which the twist θ costs more than w."""
    finite = math.isfinite(workload_of(event.model).growth(theta))
    return cost_exponent(event, theta) * level_of(event) if finite else math.inf
