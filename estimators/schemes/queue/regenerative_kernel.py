"""The single server, busy period by busy period.

Scratch space holds three vectors of scores (the running one, the plain path's, and the weighted sum),
then a sum of weights for each level.
"""

import math
from typing import Any

from estimators.samplers.bits import Stream, finish, new_stream, start
from estimators.samplers.cells import draw_unbranched
from estimators.schemes.queue.steps import batch, choose, gap, service, write_signed
from estimators.schemes.queue.tables import CUSTOMERS, DENOMINATOR, FIRST_LEVEL
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

PLAIN, TWISTED = 0, 1


@inlined
def _service(stream: Stream, parts: Any, scratch: Array, measure: Any, simple: bool) -> tuple[float, float]:
    if not simple:
        return service(stream, parts, scratch, measure)
    work = draw_unbranched(stream, parts[0], measure.service, measure.services)
    return work, measure.service_kappa - measure.twist * work


@inlined
def _busy_period(
    stream: Stream,
    parts: Any,
    scratch: Array,
    levels: Array,
    rules: Any,
    mode: int,
    counts: bool,
    origin: Any,
    simple: bool,
) -> Any:
    """From an arrival who finds the system empty, in `origin` = (state's row, its width, last gap).

    Returns the summed weights, the arrivals, the next origin, and the draws until the top level was passed.
    """
    is_backlog, switches, decay, memory, tie, twisted_offset, is_ratio = rules
    moves, parameters = parts[2], 0 if simple else parts[3].shape[1]
    first, width, last_gap = origin
    found, present, left, log_ratio, weights, arrivals, below = 0.0, 0, 0.0, 0.0, 0.0, 0, 0
    record, served, drawn, net, ratio = (0.0, 0.0, 0.0, 0.0), 0, 0, 0.0, 1.0
    while True:
        if counts:
            if is_ratio:
                ratio = math.exp(log_ratio) if mode == TWISTED else ratio
                weights += ratio
            while below < len(levels) and found > levels[below]:
                below += 1
            while below > 0 and found <= levels[below - 1]:
                below -= 1
            if below:  # in units of the level's own decay, so that nothing underflows
                weight = math.exp(log_ratio + decay * levels[below - 1])
                scratch[3 * parameters + below - 1] += weight
                for parameter in range(parameters):
                    scratch[2 * parameters + parameter] += weight * scratch[parameter]
            if below == len(levels) and mode == TWISTED and switches:
                mode, record = PLAIN, (net, float(arrivals), float(served), float(drawn))
        measure = parts[4][mode]
        size, change = (1, 0.0) if simple else batch(stream, parts, scratch, measure)
        # For a backlog a service time is drawn when it starts, so that those who wait are not twisted.
        starting = min(size, 1) * (present == 0) if is_backlog else size
        arrivals, present, drawn, log_ratio = arrivals + 1, present + size, drawn + size, log_ratio + change
        for _ in range(starting):
            work, change = _service(stream, parts, scratch, measure, simple)
            left, net, served, log_ratio = left + work, net + work, served + 1, log_ratio + change
        elapsed, offset = 0.0, twisted_offset * mode
        if simple:
            move = moves[offset]
            elapsed = draw_unbranched(stream, parts[0], move.first, move.count)
            log_ratio += move.kappa + measure.twist * elapsed + move.log_ratio
        while not simple:
            move = moves[choose(stream, parts, scratch, first + offset, width)]
            time, change = gap(stream, parts, scratch, measure, move, 1.0)
            elapsed, log_ratio = elapsed + time, log_ratio + change + move.log_ratio
            first, width = int(move.next) - offset, int(move.width)
            if move.arrival:
                break
        last_gap = memory * last_gap + (1 - memory) * elapsed
        left, net = left - last_gap, net - elapsed
        while is_backlog and present and left <= tie:
            present -= 1
            if present:
                work, change = _service(stream, parts, scratch, measure, simple)
                left, net, served, log_ratio = left + work, net + work, served + 1, log_ratio + change
        if left <= tie:
            return weights, arrivals, (first, width, last_gap), record
        found = float(present) if is_backlog else left


@inlined
def _cycles(
    stream: Stream,
    logs: Array,
    scratch: Array,
    parts: Any,
    levels: Array,
    rules: Any,
    block: tuple[int, int, float],
    records: Array,
    simple: bool,
) -> None:
    """A replication is one twisted busy period if `block` is empty.

    Otherwise a plain path is run in, and each busy period that it starts in the block is also run twisted.
    """
    (run_in, length, mean_gap), decay = block, rules[2]
    plain, parameters = parts[4][PLAIN], parts[3].shape[1]
    for row in range(len(logs)):
        for k in range(len(scratch)):
            scratch[k] = 0.0
        move = parts[2][choose(stream, parts, scratch, plain.entry, plain.entries)]
        origin, clock, customers, weights = (int(move.next), int(move.width), mean_gap), 0, 0, float(length)
        counts = run_in == 0
        while counts or clock < run_in + length:
            for parameter in range(parameters * counts):
                scratch[parameters + parameter] = scratch[parameter]
            summed, arrivals, following, record = _busy_period(
                stream, parts, scratch, levels, rules, TWISTED if counts else PLAIN, counts, origin, simple
            )
            customers += arrivals
            if length == 0:
                weights = summed
                if len(records):
                    records[row, 0], records[row, 1], records[row, 2], records[row, 3] = record
                break
            for parameter in range(parameters * counts):
                scratch[parameter] = scratch[parameters + parameter]
            if not counts:
                origin, clock = following, clock + arrivals
            counts = not counts and run_in <= clock < run_in + length
        log_norm = math.log(length) if length else 0.0
        logs[row, DENOMINATOR], logs[row, CUSTOMERS], total = math.log(weights), math.log(customers), 0.0
        for k in range(len(levels) - 1, -1, -1):
            if total > 0:
                total *= math.exp(decay * (levels[k] - levels[k + 1]))
            total += scratch[3 * parameters + k]
            logs[row, FIRST_LEVEL + k] = math.log(total) - decay * levels[k] - log_norm if total > 0 else -math.inf
        for parameter in range(parameters):
            column = FIRST_LEVEL + 1 + 2 * parameter
            write_signed(logs, row, column, -decay * levels[0] - log_norm, scratch[2 * parameters + parameter])


@Kernel
def cycles(
    state: Array, logs: Array, scratch: Array, parts: Any, levels: Array, rules: Any, block: Any, records: Array
) -> None:
    stream = new_stream()
    start(stream, state)
    _cycles(stream, logs, scratch, parts, levels, rules, block, records, False)
    finish(stream, state)


@Kernel
def simple_cycles(
    state: Array, logs: Array, scratch: Array, parts: Any, levels: Array, rules: Any, block: Any, records: Array
) -> None:
    """For one kind of gap, with no batches and no scores."""
    stream = new_stream()
    start(stream, state)
    _cycles(stream, logs, scratch, parts, levels, rules, block, records, True)
    finish(stream, state)
