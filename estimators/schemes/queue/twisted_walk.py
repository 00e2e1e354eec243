"""Backlog, wait and ruin as a random walk that crosses a level, under the twist by the Lundberg root.

A wait is the maximum of the walk of work less gaps, looking back in time (Siegmund, "Importance
sampling in the Monte Carlo study of sequential tests"). More than x customers are present if that walk
gets above 0 without the work of the latest x, so a backlog needs no cycles and no ratio.
"""

import math
from typing import Any

import numpy as np

from estimators.plan import Job, Plan
from estimators.samplers.bits import finish, new_stream, start
from estimators.samplers.cells import PIECE, draw, tabulate
from estimators.schemes.queue.steps import batch, choose, gap, service, write_signed
from estimators.schemes.queue.tables import CUSTOMERS, DENOMINATOR, FIRST_LEVEL, asked_for, tables
from ldtools.errors import InputError
from ldtools.laws import measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.asymptotics import checked_twist, cost_exponent
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.compiler import Kernel

_HEAVY_TRAFFIC = 0.9


@Kernel
def _walks(
    state: Array,
    logs: Array,
    scores: Array,
    parts: Any,
    levels: Array,
    drain: float,
    unserved: int,
    backwards: bool,
    ladder: Array,
    ladder_norm: float,
) -> None:
    stream = new_stream()
    start(stream, state)
    moves, twisted = parts[2], parts[4][0]
    for row in range(len(logs)):
        for parameter in range(len(scores)):
            scores[parameter] = 0.0
        height, log_ratio, customers, crossed = 0.0, 0.0, 0, 0
        move = moves[choose(stream, parts, scores, twisted.entry, twisted.entries)]
        log_ratio += move.log_ratio
        while crossed < len(levels):
            if len(ladder) and customers > unserved:
                rise = draw(stream, ladder)
                height, log_ratio, customers = (
                    height + rise,
                    log_ratio + ladder_norm - twisted.twist * rise,
                    customers + 1,
                )
            else:
                drained, change = gap(stream, parts, scores, twisted, move, drain)
                height, log_ratio, arrives = height - drained, log_ratio + change, move.arrival
                move = moves[choose(stream, parts, scores, move.next, move.width)]
                log_ratio += move.log_ratio
                # Looking back, a gap's far end is where the move before it brought its customers.
                if not (move.arrival if backwards else arrives):
                    continue
                size, change = batch(stream, parts, scores, twisted)
                log_ratio += change
                for _ in range(min(size, customers + size - unserved)):
                    work, change = service(stream, parts, scores, twisted)
                    height, log_ratio = height + work, log_ratio + change
                customers += size
            while crossed < len(levels) and height > levels[crossed]:
                logs[row, FIRST_LEVEL + crossed] = log_ratio + (move.last_log_ratio - move.log_ratio)
                crossed += 1
        logs[row, DENOMINATOR], logs[row, CUSTOMERS] = 0.0, math.log(customers)
        for parameter in range(parts[3].shape[1]):
            write_signed(logs, row, FIRST_LEVEL + len(levels) + 2 * parameter, log_ratio, scores[parameter])
    finish(stream, state)


@Kernel
def _renewal_walks(
    state: Array, logs: Array, gaps: Array, rises: Array, levels: Array, unserved: int, twist: float, norms: Any
) -> None:
    """`_walks` for single arrivals with independent gaps, where the weight follows from the height and the count.

    `norms` are the cumulants of a gap and of a whole step.
    """
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        height, steps = 0.0, 0
        for _ in range(unserved):
            height -= draw(stream, gaps)
        for crossed in range(len(levels)):
            level = levels[crossed]
            while height <= level:
                height += draw(stream, rises) - draw(stream, gaps)
                steps += 1
            logs[row, FIRST_LEVEL + crossed] = unserved * norms[0] + steps * norms[1] - twist * height
        logs[row, DENOMINATOR], logs[row, CUSTOMERS] = 0.0, math.log(unserved + steps)
    finish(stream, state)


def infinite_variance(event: WorkEvent, twist: float) -> tuple[str, ...]:
    warning = f"at a twist of {twist:g} the variance is infinite, so no error bar can be trusted"
    return (warning,) * math.isinf(cost_exponent(event, twist))


def plan(event: WorkEvent, twist: Any = None, levels: Any = None, sensitivity: bool = False) -> Plan:
    work, is_backlog = workload_of(event.model), isinstance(event, Backlog)
    theta = lundberg.required_root(work) if twist is None else checked_twist(work, twist)
    if twist is not None and theta <= (least := 1.001 * lundberg.critical_twist(work)):
        cause = f"must be above {least:.6g} for the walk to climb; a queue's switching-regenerative method takes any"
        raise InputError(cause, "twist")
    every, found, readout, notes = asked_for(event, levels, sensitivity)
    unserved = int(level_of(event)) if is_backlog else 0
    heights = floats([work.threshold(0.0 if is_backlog else level) for level in every])
    size = float(work.batch.kappa(work.service.kappa(theta), 1)) if work.batch else 1.0
    drained = work.drain * float(work.arrivals.kappa(-work.drain * theta, 1)) / size
    climb, ladder, ladder_norm = float(work.service.kappa(theta, 1)) - drained, np.zeros(0, PIECE), 0.0
    # In heavy traffic the walk barely climbs. With Poisson arrivals its ladder heights are known.
    if work.is_poisson and work.load > _HEAVY_TRAFFIC and twist is None and not found:
        rises = measure.integrated_tail(work.service)
        ladder, climb = tabulate(rises.tilted(theta)).pieces, float(rises.kappa(theta, 1))
        ladder_norm = math.log(work.load) + float(rises.kappa(theta))
    moves_a_customer = 1 / (size * (work.dynamics.flow @ work.dynamics.arrival)) if work.dynamics else 1.0
    steps = (1 + moves_a_customer) * (unserved + 1 + (heights[-1] + (unserved + 1) * drained) / climb)
    columns = FIRST_LEVEL + every.size + 2 * len(found)
    if work.gaps is not None and not (work.batch or found or ladder.size):
        gaps = tabulate(work.gaps.tilted(-work.drain * theta)).scaled(work.drain).pieces
        norms = float(work.gaps.kappa(-work.drain * theta)), float(work.growth(theta))
        services = tabulate(work.service.tilted(theta)).pieces
        job = Job(_renewal_walks, (gaps, services, heights, unserved, theta, norms), steps, columns)
    else:
        parts = tables(work, [theta], work.looks_back, found, caution=min(0.1, 1 / steps))
        arguments = (tuple(parts), heights, work.drain, unserved, work.looks_back, ladder, ladder_norm)
        job = Job(_walks, arguments, steps, columns, scratch=len(found) + 1)
    return Plan(
        job,
        "gaps are tilted by −twist and service times by twist (phases by the Perron eigenvector, batches by "
        "κ(twist)) until the walk of work less gaps crosses the level" + ", by ladder heights" * bool(ladder.size),
        "unbiased" + ", with bounded relative error (Siegmund)" * (twist is None),
        readout,
        settings={"twist": theta},
        notes=notes,
        warnings=() if twist is None else infinite_variance(event, theta),
    )


def backlog_plan(event: Backlog, sensitivity: bool = False) -> Plan:
    return plan(event, sensitivity=sensitivity)


def refusal(event: WorkEvent) -> str | None:
    if workload_of(event.model).dynamics is None:
        return "needs arrivals that define transitions between finitely many states"
    return lundberg.refuses_heavy(event)
