"""Backlog, wait, response and ruin as a random walk that crosses a level, under the twist by the Lundberg root.

A wait is the maximum of the walk S of work less gaps, looking back in time. Twisted by θ the walk climbs, and passes
the level u at some step τ. If its steps are independent, with the cumulant generating function κ, then

    P(max S > u) = E_θ exp(τ κ(θ) − θ S_τ),

and at the Lundberg root κ(θ) = 0 (Siegmund, "Importance sampling in the Monte Carlo study of sequential tests").
More than x customers are present if the walk gets above 0 without the work of the latest x, so a backlog needs no
cycles and no ratio. A response's walk starts with the customer's own service time.
"""

import math
from typing import Any

import numpy as np

from estimators.plan import Job, Plan
from estimators.samplers.cells import PIECE, tabulate
from estimators.schemes.queue import mixed_twists
from estimators.schemes.queue.mixed_kernel import Targets
from estimators.schemes.queue.mixed_walk import mixture
from estimators.schemes.queue.request import asked_for
from estimators.schemes.queue.tables import tables_for
from estimators.schemes.queue.twisted_kernel import LadderHeights, RenewalWalk, Walk, renewal_walks, walks
from ldtools.errors import InputError
from ldtools.laws import measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.asymptotics import checked_twist, cost_exponent
from ldtools.models.queue.model import Backlog, Response
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import Array, floats

_HEAVY_TRAFFIC = 0.9  # above this load the walk barely climbs, and one ladder height saves many steps
_ABOVE_CRITICAL = 1.001  # a user's twist over the critical one, at which the walk has no drift and no mean length
_MOST_CAUTION = 0.1  # a walk takes about one move untwisted, but a short walk no more than this share

TWISTING = (
    "gaps are tilted by −twist and service times by twist (phases by the Perron eigenvector, batches by κ(twist))"
)
_NO_LADDER = LadderHeights(np.zeros(0, PIECE), 0.0)


def infinite_variance(event: WorkEvent, twist: float) -> tuple[str, ...]:
    """A warning, if one is due."""
    if math.isinf(cost_exponent(event, twist)):
        return (f"at a twist of {twist:g} the variance is infinite, so no error bar can be trusted",)
    return ()


def _climbing_twist(work: Workload, twist: Any) -> float:
    """The user's twist, or else the Lundberg root."""
    if twist is None:
        return lundberg.required_root(work)
    theta = checked_twist(work, twist)
    least = _ABOVE_CRITICAL * lundberg.critical_twist(work)
    if theta <= least:
        cause = f"must be above {least:.6g} for the walk to climb; a queue's switching-regenerative method takes any"
        raise InputError(cause, "twist")
    return theta


def _ladder_heights(work: Workload, theta: float) -> LadderHeights:
    """With Poisson arrivals a new record comes with the chance of the load, and by the service's integrated tail."""
    rises = measure.integrated_tail(work.service)
    return LadderHeights(tabulate(rises.tilted(theta)).pieces, math.log(work.load) + float(rises.kappa(theta)))


def _mean_draws(work: Workload, theta: float, top: float, unserved: int, by_ladder: bool) -> float:
    """Roughly, for a twisted walk to pass the height `top`."""
    batch_size = float(work.batch.kappa(work.service.kappa(theta), 1)) if work.batch else 1.0
    # These three are means for one customer.
    drained = work.drain * float(work.arrivals.kappa(-work.drain * theta, 1)) / batch_size
    moves = 1 / (batch_size * (work.dynamics.flow @ work.dynamics.arrival)) if work.dynamics else 1.0
    if by_ladder:
        climb = float(measure.integrated_tail(work.service).kappa(theta, 1))
    else:
        climb = float(work.service.kappa(theta, 1)) - drained
    descending = unserved + 1
    climbing = (top + descending * drained) / climb
    return (1 + moves) * (descending + climbing)


def _renewal_job(event: WorkEvent, theta: float, heights: Array, unserved: int, steps: float, columns: int) -> Job:
    work = workload_of(event.model)
    assert work.gaps is not None
    gap_tilt = -work.drain * theta
    gaps = tabulate(work.gaps.tilted(gap_tilt)).scaled(work.drain).pieces
    walk = RenewalWalk(
        unserved,
        float(theta),
        gap_kappa=float(work.gaps.kappa(gap_tilt)),
        step_kappa=float(work.growth(theta)),
        own_services=int(isinstance(event, Response)),
    )
    services = tabulate(work.service.tilted(theta)).pieces
    return Job(renewal_walks, (gaps, services, heights, walk), steps, columns)


def mixed_plan(event: WorkEvent, levels: Any = None, sensitivity: bool = False) -> Plan:
    """With several twists. Each level of a backlog is a walk of its own."""
    work = workload_of(event.model)
    request = asked_for(event, levels, sensitivity)
    is_backlog = isinstance(event, Backlog)
    unserved = (request.levels * is_backlog).astype(np.int64)
    heights = floats([work.barrier(0.0, level) if is_backlog else work.barrier(level) for level in request.levels])
    mixed = mixture(work, Targets(heights, unserved, isinstance(event, Response)), request.changes)
    return Plan(
        mixed.job,
        f"each walk follows one of {mixed.measures} twists, for the different ways to the level, and is weighed "
        "against their mixture",
        "unbiased; no weight exceeds that of the best twist for its path by more than a fixed factor",
        request.readout,
        settings={"twist": mixed.twist},
        notes=request.notes,
    )


def needs_mixture(event: WorkEvent) -> bool:
    return refusal(event) is None and mixed_twists.are_needed(workload_of(event.model))


def one_twist_misleads(event: WorkEvent) -> tuple[str, ...]:
    """A warning, if one is due."""
    if not needs_mixture(event):
        return ()
    return (
        "this model can reach the level in ways that one twist almost never samples, so the estimate may be far too "
        "low; use the default",
    )


def plan(event: WorkEvent, twist: Any = None, levels: Any = None, sensitivity: bool = False) -> Plan:
    work = workload_of(event.model)
    if twist is None and needs_mixture(event):
        return mixed_plan(event, levels, sensitivity)
    if lundberg.is_bounded(work):
        raise InputError("cannot make the walk climb, since the work in this system is bounded", "twist")
    theta = _climbing_twist(work, twist)
    request = asked_for(event, levels, sensitivity)
    is_backlog = isinstance(event, Backlog)
    unserved = int(level_of(event)) if is_backlog else 0
    heights = floats([work.barrier(0.0 if is_backlog else level, unserved) for level in request.levels])

    by_ladder = work.is_poisson and work.load > _HEAVY_TRAFFIC and twist is None and not request.changes
    ladder = _ladder_heights(work, theta) if by_ladder else _NO_LADDER
    steps = _mean_draws(work, theta, heights[-1], unserved, by_ladder)
    if work.gaps is not None and not (work.batch or request.changes or by_ladder):
        job = _renewal_job(event, theta, heights, unserved, steps, request.columns)
    else:
        tables = tables_for(work, [theta], work.looks_back, request.changes, caution=min(_MOST_CAUTION, 1 / steps))
        walk = Walk(float(work.drain), unserved, work.looks_back, isinstance(event, Response))
        scratch = len(request.changes) + 1  # never 0, since the kernel always takes the array
        job = Job(walks, (tables, heights, walk, ladder), steps, request.columns, scratch=scratch)

    change_of_measure = f"{TWISTING} until the walk of work less gaps crosses the level"
    if by_ladder:
        change_of_measure += ", by ladder heights"
    return Plan(
        job,
        change_of_measure,
        "unbiased, with bounded relative error (Siegmund)" if twist is None else "unbiased",
        request.readout,
        settings={"twist": theta},
        notes=request.notes,
        warnings=() if twist is None else infinite_variance(event, theta) + one_twist_misleads(event),
    )


def backlog_plan(event: Backlog, sensitivity: bool = False) -> Plan:
    """`plan` with fewer options: each level of a backlog is a walk of its own."""
    return plan(event, sensitivity=sensitivity)


def refusal(event: WorkEvent) -> str | None:
    if workload_of(event.model).dynamics is None:
        return "needs arrivals that define transitions between finitely many states"
    return lundberg.refuses_heavy(event)
