"""The twisted walk's kernels. A replication walks until it has crossed every level, and notes its weight at each."""

import math
from typing import NamedTuple

from estimators.samplers.bits import finish, new_stream, start
from estimators.samplers.cells import draw
from estimators.schemes.queue.steps import (
    CUSTOMERS,
    DENOMINATOR,
    FIRST_LEVEL,
    Tables,
    batch,
    choose,
    gap,
    parameter_count,
    service,
    write_signed,
)
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel


class Walk(NamedTuple):
    drain: float
    unserved: int  # the first customers, whose work is left out
    backwards: bool  # in time
    own_service: bool  # whether the walk starts with a service time that no gap precedes


class LadderHeights(NamedTuple):
    """The twisted law of the amount by which the walk beats its record."""

    pieces: Array  # empty if the walk goes customer by customer
    log_norm: float  # log E[exp(twist × height); there is a new record]


class RenewalWalk(NamedTuple):
    unserved: int
    twist: float
    gap_kappa: float
    step_kappa: float  # of a service time less a gap; 0 at the Lundberg root
    own_services: int  # 1 if the walk starts with a service time that no gap precedes, else 0


@Kernel
def walks(
    state: Array, logs: Array, scores: Array, tables: Tables, levels: Array, walk: Walk, ladder: LadderHeights
) -> None:
    stream = new_stream()
    start(stream, state)
    twisted = tables.measures[0]
    for row in range(len(logs)):
        for parameter in range(len(scores)):
            scores[parameter] = 0.0
        height = log_ratio = 0.0
        customers = crossed = 0
        if walk.own_service:
            height, log_ratio = service(stream, tables, scores, twisted)
            customers = 1
            while crossed < len(levels) and height > levels[crossed]:
                logs[row, FIRST_LEVEL + crossed] = log_ratio
                crossed += 1
        move = choose(stream, tables, scores, twisted.opening_row, twisted.opening_width)
        log_ratio += move.log_ratio
        while crossed < len(levels):
            if len(ladder.pieces) and customers > walk.unserved:
                rise = draw(stream, ladder.pieces)
                height += rise
                log_ratio = log_ratio + ladder.log_norm - twisted.twist * rise
                customers += 1
            else:
                drained, change = gap(stream, tables, scores, twisted, move, walk.drain)
                height -= drained
                log_ratio += change
                was_arrival = move.arrival
                move = choose(stream, tables, scores, move.next, move.width)
                log_ratio += move.log_ratio
                # Looking back, a gap's far end is where the move before it brought its customers.
                arrives = move.arrival if walk.backwards else was_arrival
                if not arrives:
                    continue
                size, change = batch(stream, tables, scores, twisted)
                log_ratio += change
                customers += size
                for _ in range(min(size, customers - walk.unserved)):
                    work, change = service(stream, tables, scores, twisted)
                    height += work
                    log_ratio += change
            while crossed < len(levels) and height > levels[crossed]:
                logs[row, FIRST_LEVEL + crossed] = log_ratio + (move.last_log_ratio - move.log_ratio)
                crossed += 1
        logs[row, DENOMINATOR] = 0.0
        logs[row, CUSTOMERS] = math.log(customers)
        for parameter in range(parameter_count(tables)):
            write_signed(logs, row, FIRST_LEVEL + len(levels) + 2 * parameter, log_ratio, scores[parameter])
    finish(stream, state)


@Kernel
def renewal_walks(state: Array, logs: Array, gaps: Array, services: Array, levels: Array, walk: RenewalWalk) -> None:
    """`walks` for single arrivals with independent gaps, where the weight follows from the height and the count."""
    opening_kappa = walk.unserved * walk.gap_kappa + walk.own_services * (walk.step_kappa - walk.gap_kappa)
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        height = 0.0
        steps = 0
        for _ in range(walk.unserved):
            height -= draw(stream, gaps)
        if walk.own_services:
            height += draw(stream, services)
        for crossed in range(len(levels)):
            level = levels[crossed]
            while height <= level:
                height += draw(stream, services) - draw(stream, gaps)
                steps += 1
            log_norm = opening_kappa + steps * walk.step_kappa
            logs[row, FIRST_LEVEL + crossed] = log_norm - walk.twist * height
        logs[row, DENOMINATOR] = 0.0
        logs[row, CUSTOMERS] = math.log(walk.unserved + walk.own_services + steps)
    finish(stream, state)
