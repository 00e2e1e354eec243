"""The regenerative estimators: switching, standard and crude.

Let X_k be what the k-th arrival of a busy period finds, and L_k the likelihood ratio of the draws until then. With
sums over one busy period, drawn at the twist θ,

    P(X > x) = E_θ Σ L_k 1{X_k > x} / E_θ Σ L_k.

Kriman and Rubinstein, "Polynomial time algorithms for estimation of rare events in queueing models". Their standard
estimator (section 3.1) twists throughout, and their switching one (3.2) only until x is passed.

With dependent arrivals busy periods are not independent. As in their section 6.2 a plain path then
supplies their starts; a replication is a whole block of that path, so replications stay independent.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan, require_affordable
from estimators.schemes.queue.regenerative_kernel import (
    RECORD,
    Block,
    Rules,
    cycles,
    response_cycles,
    scratch_size,
    simple_cycles,
)
from estimators.schemes.queue.request import asked_for
from estimators.schemes.queue.tables import dynamics_for, memory_of, refuses_dynamics, tables_for
from estimators.schemes.queue.twisted_walk import TWISTING, infinite_variance, needs_mixture, one_twist_misleads
from ldtools.arrivals.autoregressive import memory_length
from ldtools.arrivals.dynamics import Dynamics
from ldtools.core.methods import Method
from ldtools.errors import InputError, NoMethodError
from ldtools.models.queue import lundberg, reach
from ldtools.models.queue.asymptotics import checked_twist, decay
from ldtools.models.queue.model import Backlog, Response, ServerEvent, Wait
from ldtools.models.queue.workload import Workload, workload_of
from ldtools.numerics.arrays import EPSILON, Array

_RUN_IN = 14.0  # e-foldings of the start's effect, which leave a bias below 1e-6
_RUN_INS_A_BLOCK = 4  # a block is at most the run-in over this, so that replications are short and many
_TWISTED_ARRIVALS = 3e4  # that a block's twisted busy periods may climb through, even if the run-in is shorter
# The standard estimator's twist, as shares of the critical one, at which busy periods have no mean length.
_STANDARD_DEFAULT = 0.7
_STANDARD_MOST = 0.99

_NO_RECORDS = np.zeros(0, RECORD)


def _period(dynamics: Dynamics, lengths: Array) -> int:
    """The greatest common divisor of the lengths of the cycles of moves, given the length of each move."""
    distances = np.where(np.arange(dynamics.states) == 0, 0.0, np.inf)
    for _ in range(dynamics.states):
        np.minimum.at(distances, dynamics.target, distances[dynamics.source] + lengths)
    return int(np.gcd.reduce((distances[dynamics.source] + lengths - distances[dynamics.target]).astype(int)))


def run_in(work: Workload) -> float:
    """The arrivals that a plain path needs to forget its start: the queue's, and then the arrival process's."""
    if lundberg.is_bounded(work):  # the work drains in about this many arrivals
        arrivals = _RUN_IN * reach.most_work(work) / (work.mean_gap - work.mean_work)
    elif lundberg.root(work) is None:
        raise NoMethodError("with heavy tails a queue forgets its start too slowly")
    else:  # a busy period outlasts n arrivals with a chance of about exp(n × the least value of the cumulant)
        arrivals = _RUN_IN / -float(work.growth(lundberg.critical_twist(work)))
    if work.autoregressive is not None:
        arrivals += memory_length(work.autoregressive) / 2  # the whole length is about twice _RUN_IN e-foldings
    elif work.dynamics is not None and work.dynamics.states > 1:
        eigenvalues = np.linalg.eigvals(work.dynamics.matrix(work.dynamics.probability))
        # As many have the modulus 1 as the period is long. A block averages those out, and the others must fade.
        period = _period(work.dynamics, np.ones(len(work.dynamics.moves)))
        second = np.sort(abs(eigenvalues))[::-1][period:].max(initial=0.0)
        arrivals += work.dynamics.states + _RUN_IN / max(1 - second, EPSILON)
    return arrivals


def _block(work: Workload, climb: float) -> Block:
    """`climb` is the rough number of arrivals that a twisted busy period takes to reach the level."""
    settling = run_in(work)
    require_affordable(settling)
    busy_periods = max(settling, _TWISTED_ARRIVALS) / (1 + climb)
    length = min(settling / _RUN_INS_A_BLOCK, busy_periods / (1 - work.load))
    dynamics = dynamics_for(work)
    period = _period(dynamics, dynamics.arrival)  # no run-in forgets the place in a cycle, so a block holds whole ones
    return Block(math.ceil(settling), period * math.ceil(length / period), float(work.mean_gap))


def _mean_draws(work: Workload, block: Block, climb: float) -> float:
    """Roughly, in a replication. An arrival takes two, and a twisted busy period goes up and comes down."""
    idle = 1 - work.load  # also about the share of arrivals that start a busy period
    require_affordable(climb / idle + 1 / idle**2)  # a long busy period, which the mean does not show
    a_busy_period = 2 / idle + 4 * climb
    return a_busy_period * (1 + block.length * idle) + 2 * block.run_in


def plan(
    event: ServerEvent, twist: float, switches: bool, levels: Any, sensitivity: Any, records: Array = _NO_RECORDS
) -> Plan:
    """With `records`, a replication is a single busy period, whose draws the kernel writes there for tuning."""
    work = workload_of(event.model)
    request = asked_for(event, levels, sensitivity)
    is_backlog = isinstance(event, Backlog)
    # Scores are simpler without a ratio, so they use blocks too.
    is_ratio = records.size > 0 or (work.gaps is not None and not request.changes)
    tables = tables_for(work, [0.0, twist], backwards=False, changes=request.changes)
    heights = request.levels if is_backlog else np.array([work.barrier(level) for level in request.levels])
    rules = Rules(
        is_backlog=is_backlog,
        switches=switches,
        is_ratio=is_ratio,
        decay=float(decay(event, twist)),
        memory=float(memory_of(work)),
        tie=float(work.barrier(0.0, request.levels[-1] / (1 if is_backlog else work.service.mean))),
        twisted_offset=len(tables.moves) // 2,
    )

    rise_an_arrival = 1.0 if is_backlog else work.mean_gap
    climb = heights[-1] / rise_an_arrival if twist else 0.0
    block = Block(0, 0, float(work.mean_gap)) if is_ratio else _block(work, climb)
    is_simple = len(dynamics_for(work).moves) == 1 and not (work.batch or request.changes)
    kernel = simple_cycles if is_simple else cycles
    job = Job(
        response_cycles if isinstance(event, Response) else kernel,
        (tables, heights, rules, block, records),
        _mean_draws(work, block, climb),
        request.columns,
        coupled=int(is_ratio),
        scratch=scratch_size(len(request.changes), heights.size),
    )

    if is_ratio:
        guarantee = "consistent, as a ratio of two unbiased means"
    else:
        guarantee = "unbiased, up to the run-in of the plain path that starts the busy periods"
    return Plan(
        job,
        TWISTING + (" from the start of a busy period until the level is passed" if switches else ", throughout"),
        guarantee,
        dataclasses.replace(request.readout, is_ratio=is_ratio),
        bias=0.0 if is_ratio else math.exp(-_RUN_IN),
        settings={"twist": twist},
        notes=request.notes,
    )


def _switching(event: ServerEvent, twist: Any = None, levels: Any = None, sensitivity: bool = False) -> Plan:
    work = workload_of(event.model)
    theta = lundberg.required_root(work) if twist is None else checked_twist(work, twist)
    made = plan(event, theta, switches=True, levels=levels, sensitivity=sensitivity)
    if twist is None:
        guarantee = f"{made.guarantee}; the work grows linearly with the level (Theorem 4.1)"
        return dataclasses.replace(made, guarantee=guarantee, warnings=one_twist_misleads(event))
    return dataclasses.replace(made, warnings=infinite_variance(event, theta) + one_twist_misleads(event))


def _standard(event: ServerEvent, twist: Any = None, levels: Any = None, sensitivity: bool = False) -> Plan:
    work = workload_of(event.model)
    critical = lundberg.critical_twist(work)
    theta = _STANDARD_DEFAULT * critical if twist is None else checked_twist(work, twist)
    most = _STANDARD_MOST * critical
    if theta > most:
        raise InputError(f"must be below {most:.6g}, or the twisted queue never empties", "twist")
    made = plan(event, theta, switches=False, levels=levels, sensitivity=sensitivity)
    guarantee = f"{made.guarantee}; the work grows exponentially with the level"
    warnings = infinite_variance(event, theta) + one_twist_misleads(event)
    return dataclasses.replace(made, guarantee=guarantee, warnings=warnings)


def _crude(event: ServerEvent, levels: Any = None, sensitivity: bool = False) -> Plan:
    made = plan(event, 0.0, switches=False, levels=levels, sensitivity=sensitivity)
    guarantee = CRUDE_GUARANTEE.replace("unbiased", made.guarantee)
    return dataclasses.replace(made, change_of_measure=NO_CHANGE, guarantee=guarantee, settings={})


def _refuses_crude(event: ServerEvent) -> str | None:
    return refuses_dynamics(workload_of(event.model))


def refuses_twist(event: ServerEvent) -> str | None:
    if reason := _refuses_crude(event):
        return reason
    if lundberg.is_bounded(workload_of(event.model)):
        return "the work in this system is bounded, so no twist makes it climb"
    return lundberg.refuses_heavy(event)


def _others_are_better(event: ServerEvent) -> bool:
    return lundberg.is_degenerate(event) or needs_mixture(event)


REGENERATIVE = (
    Method(
        "switching-regenerative",
        (Backlog, Wait, Response),
        _switching,
        refuses_twist,
        last_resort=_others_are_better,
        from_paper=True,
    ),
    Method("standard-regenerative", (Backlog, Wait, Response), _standard, refuses_twist, automatic=False),
    Method("crude", (Backlog, Wait, Response), _crude, _refuses_crude, automatic=False),
)
