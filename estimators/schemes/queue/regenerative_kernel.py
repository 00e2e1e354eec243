"""The single server, busy period by busy period.

Each arrival adds its likelihood ratio so far to the sum of the highest level that it finds passed. Helpers take
`simple` as a constant, so that the compiler drops what one kind of gap, with no batches and no scores, does not need.
`responds` is such a constant too: an arrival then draws its own service time first, and adds it to what it finds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers.bits import Stream, finish, new_stream, start
from estimators.samplers.cells import draw_unbranched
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
from ldtools.numerics.compiler import Kernel, inlined

PLAIN, TWISTED = 0, 1  # the order of the measures in the tables


class Rules(NamedTuple):
    is_backlog: bool
    switches: bool  # to the plain measure, once the top level is passed
    is_ratio: bool
    decay: float  # a level's sum is kept in units of exp(−decay × level), so that nothing underflows
    memory: float  # the share of a gap that is carried over from the one before
    tie: float  # work up to this much is none: half a lattice's span, against rounding
    twisted_offset: int  # from a plain move to the same move, twisted


class Block(NamedTuple):
    """A stretch of a plain path, in arrivals. With a length of 0, a replication is one twisted busy period."""

    run_in: int
    length: int
    mean_gap: float  # stands in for the gap before the first arrival


class _Draws(NamedTuple):
    """What fixes a path's likelihood ratio at any twist."""

    net: float  # service times less gaps
    arrivals: int  # epochs
    served: int  # service times drawn
    joined: int  # customers


# `_Draws` until the switch, as a pilot run reads them.
RECORD = np.dtype([(name, "f8") for name in _Draws._fields], align=True)


class _Origin(NamedTuple):
    """The state of the arrival process at an arrival."""

    row: np.int64  # of the plain moves
    width: np.int64
    last_gap: float


class _Period(NamedTuple):
    weights: float  # the sum over its arrivals, if the estimate is a ratio
    arrivals: int
    following: _Origin  # of the next busy period
    until_switch: _Draws


class _Sums(NamedTuple):
    """The parts of the scratch space."""

    scores: Array  # of the path so far, by parameter
    plain_scores: Array  # the plain path's, put aside during a twisted busy period
    weighted_scores: Array
    by_level: Array  # the weights of the arrivals who find that level passed, and no higher one


def scratch_size(parameters: int, levels: int) -> int:
    return 3 * parameters + levels


@inlined
def _sums_in(scratch: Array, parameters: int) -> _Sums:
    return _Sums(
        scratch[:parameters],
        scratch[parameters : 2 * parameters],
        scratch[2 * parameters : 3 * parameters],
        scratch[3 * parameters :],
    )


@inlined
def _copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@inlined
def _service(stream: Stream, tables: Tables, scores: Array, measure: Any, simple: bool) -> tuple[float, float]:
    if not simple:
        return service(stream, tables, scores, measure)
    work = draw_unbranched(stream, tables.pieces, measure.service_first, measure.service_count)
    return work, measure.service_kappa - measure.twist * work


@inlined
def _levels_passed(levels: Array, found: float, passed: int) -> int:
    """How many levels are below `found`, searched from the last arrival's answer."""
    while passed < len(levels) and found > levels[passed]:
        passed += 1
    while passed > 0 and found <= levels[passed - 1]:
        passed -= 1
    return passed


@inlined
def _add_hit(sums: _Sums, level: int, weight: float) -> None:
    sums.by_level[level] += weight
    for parameter in range(len(sums.scores)):
        sums.weighted_scores[parameter] += weight * sums.scores[parameter]


@inlined
def _busy_period(
    stream: Stream,
    tables: Tables,
    sums: _Sums,
    levels: Array,
    rules: Rules,
    origin: _Origin,
    counts: bool,
    simple: bool,
    responds: bool,
) -> _Period:
    """From an arrival who finds the system empty. One that `counts` starts twisted, and adds to the sums."""
    mode = TWISTED if counts else PLAIN
    row, width, last_gap = origin
    found = 0.0  # by this arrival: customers for a backlog, and work for a wait
    left = 0.0  # for a backlog, of the service in progress; for a wait, of all the work
    present = passed = 0
    log_ratio = weights = 0.0
    ratio = 1.0
    net = 0.0
    arrivals = served = joined = 0
    until_switch = _Draws(net, arrivals, served, joined)
    while True:
        # Count what the arrival finds.
        if counts and rules.is_ratio:
            if mode == TWISTED or responds:
                ratio = math.exp(log_ratio)
            weights += ratio
        own = 0.0
        if responds:
            own, change = _service(stream, tables, sums.scores, tables.measures[mode], simple)
            found += own
            net += own
            served += 1
            log_ratio += change
        if counts:
            passed = _levels_passed(levels, found, passed)
            if passed:
                _add_hit(sums, passed - 1, math.exp(log_ratio + rules.decay * levels[passed - 1]))
            if passed == len(levels) and mode == TWISTED and rules.switches:
                mode = PLAIN
                until_switch = _Draws(net, arrivals, served, joined)

        # Its customers join.
        measure = tables.measures[mode]
        size, change = (1, 0.0) if simple else batch(stream, tables, sums.scores, measure)
        log_ratio += change
        starting = size
        if rules.is_backlog:  # a service time is drawn when it starts, so that those who wait are not twisted
            starting = min(size, 1) if present == 0 else 0
        if responds and size:
            left += own
            starting -= 1
        arrivals += 1
        present += size
        joined += size
        for _ in range(starting):
            work, change = _service(stream, tables, sums.scores, measure, simple)
            left += work
            net += work
            served += 1
            log_ratio += change

        # The arrival process moves until the next arrival.
        offset = rules.twisted_offset * mode
        if simple:
            move = tables.moves[offset]
            elapsed = draw_unbranched(stream, tables.pieces, move.first, move.count)
            log_ratio += move.kappa + measure.twist * elapsed + move.log_ratio
        else:
            elapsed = 0.0
            while True:
                move = choose(stream, tables, sums.scores, row + offset, width)
                time, change = gap(stream, tables, sums.scores, measure, move, 1.0)
                elapsed += time
                log_ratio += change
                log_ratio += move.log_ratio
                row = np.int64(move.next) - offset
                width = np.int64(move.width)
                if move.arrival:
                    break
        last_gap = rules.memory * last_gap + (1 - rules.memory) * elapsed
        left -= last_gap
        net -= elapsed

        # Meanwhile customers leave, and others start.
        while rules.is_backlog and present and left <= rules.tie:
            present -= 1
            if present:
                work, change = _service(stream, tables, sums.scores, measure, simple)
                left += work
                net += work
                served += 1
                log_ratio += change
        if left <= rules.tie:
            return _Period(weights, arrivals, _Origin(row, width, last_gap), until_switch)
        found = float(present) if rules.is_backlog else left


@inlined
def _write_record(record: Any, draws: _Draws) -> None:
    record.net = draws.net
    record.arrivals = draws.arrivals
    record.served = draws.served
    record.joined = draws.joined


@inlined
def _write_sums(logs: Array, row: int, sums: _Sums, levels: Array, decay: float, log_norm: float) -> None:
    """From the top level down, since an arrival who finds one level passed finds all lower ones passed."""
    total = 0.0
    for k in range(len(levels) - 1, -1, -1):
        if total > 0:
            total *= math.exp(decay * (levels[k] - levels[k + 1]))
        total += sums.by_level[k]
        logs[row, FIRST_LEVEL + k] = math.log(total) - decay * levels[k] - log_norm if total > 0 else -math.inf
    for parameter in range(len(sums.scores)):  # with scores there is only one level
        column = FIRST_LEVEL + 1 + 2 * parameter
        write_signed(logs, row, column, -decay * levels[0] - log_norm, sums.weighted_scores[parameter])


@inlined
def _cycles(
    stream: Stream,
    logs: Array,
    scratch: Array,
    tables: Tables,
    levels: Array,
    rules: Rules,
    block: Block,
    records: Array,
    simple: bool,
    responds: bool,
) -> None:
    """A replication is one twisted busy period if `block` is empty.

    Otherwise a plain path is run in, and each busy period that it starts in the block is also run twisted. One loop
    serves all of these, so that `_busy_period` is inlined only once.
    """
    sums = _sums_in(scratch, 0 if simple else parameter_count(tables))
    plain = tables.measures[PLAIN]
    end = block.run_in + block.length
    for row in range(len(logs)):
        for k in range(len(scratch)):
            scratch[k] = 0.0
        move = choose(stream, tables, sums.scores, plain.opening_row, plain.opening_width)
        origin = _Origin(np.int64(move.next), np.int64(move.width), block.mean_gap)
        clock = 0  # the plain path's arrivals
        customers = 0
        denominator = float(block.length)
        counts = block.run_in == 0
        while counts or clock < end:
            if counts:
                _copy(sums.scores, sums.plain_scores)
            period = _busy_period(stream, tables, sums, levels, rules, origin, counts, simple, responds)
            customers += period.arrivals
            if block.length == 0:
                denominator = period.weights
                if len(records):
                    _write_record(records[row], period.until_switch)
                break
            if counts:  # the plain path goes on from the same origin
                _copy(sums.plain_scores, sums.scores)
                counts = False
            else:
                origin = period.following
                clock += period.arrivals
                counts = block.run_in <= clock < end
        logs[row, DENOMINATOR] = math.log(denominator)
        logs[row, CUSTOMERS] = math.log(customers)
        log_norm = math.log(block.length) if block.length else 0.0
        _write_sums(logs, row, sums, levels, rules.decay, log_norm)


@Kernel
def cycles(
    state: Array, logs: Array, scratch: Array, tables: Tables, levels: Array, rules: Rules, block: Block, records: Array
) -> None:
    stream = new_stream()
    start(stream, state)
    _cycles(stream, logs, scratch, tables, levels, rules, block, records, False, False)
    finish(stream, state)


@Kernel
def simple_cycles(
    state: Array, logs: Array, scratch: Array, tables: Tables, levels: Array, rules: Rules, block: Block, records: Array
) -> None:
    """For one kind of gap, with no batches and no scores."""
    stream = new_stream()
    start(stream, state)
    _cycles(stream, logs, scratch, tables, levels, rules, block, records, True, False)
    finish(stream, state)


@Kernel
def response_cycles(
    state: Array, logs: Array, scratch: Array, tables: Tables, levels: Array, rules: Rules, block: Block, records: Array
) -> None:
    stream = new_stream()
    start(stream, state)
    _cycles(stream, logs, scratch, tables, levels, rules, block, records, False, True)
    finish(stream, state)
