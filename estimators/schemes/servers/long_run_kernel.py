"""The kernel of `long_run`: a plain path, and the excursions that are launched from its typical states."""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, new_stream, start, uniform
from estimators.schemes.queue.steps import Tables, batch, choose, gap, service
from estimators.schemes.servers.goal import OwnService, log_add, log_chance_late
from estimators.schemes.servers.line import (
    BACKLOG,
    LOSS,
    Goal,
    Line,
    admit,
    advance,
    empty,
    is_delay,
    is_full,
    next_start,
    place_of,
    present,
    work_left,
)
from estimators.schemes.servers.start import Residuals, residual
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

signed: Any = np.int64  # a move's fields are unsigned, and numba would add the two kinds as floats
COUNTED, HITS, CUSTOMERS = range(3)  # the columns of the output
_LOG_WINDOW = math.log(2.0)  # a path is split once it is worth this much more than at its launch, or thinned if less
_MOST_COPIES = 64  # from one split
# A twisted path is thinned once its weight is this far below the greatest score that it has seen. What thinning adds to
# the weight counts twice, or the survivors who come back would have an infinite variance.
LOG_SPENT = -4.0
LOG_THINNING = math.log(2.0)


class Start(NamedTuple):
    count_slots: Array
    counts: Array
    residual_slots: Array
    residuals: Residuals
    state_slots: Array  # of the arrival process just after an arrival
    rows: Array  # of each state's moves
    widths: Array
    mean_gap: float


class Course(NamedTuple):
    run_in: int  # in arrival epochs
    length: int
    launch_chance: float  # at each typical arrival; with 0, the plain path itself is scored
    memory: float  # the share of a gap that is carried over from the one before
    twisted_offset: int  # from a plain move to the same move, twisted
    depth: int  # of the stack of split paths
    most_customers: float  # in an excursion, after which it is split no more, in case the values are far off


class Worth(NamedTuple):
    """The log value of a state. With a twist it is linear, and without one it is a table by the state's level."""

    twist: float  # for each unit of work
    by_row: Array  # of the arrival process's state
    of_last_gap: float
    typical: float  # the most work, or the highest level, of a typical state
    by_level: Array
    levels_a_time: float  # of work; with 0, the level is the number of customers
    seen: Array  # if not empty, a pilot run adds up here the weights that find each level


class _Path(NamedTuple):
    """At an arrival epoch, before its customers come in."""

    line: Line
    now: float
    row: int
    width: int
    last_gap: float
    log_weight: float


class _Lane(NamedTuple):
    """The arrays of one path."""

    figures: Array  # the rest of the path, while it is on the stack
    heap: Array
    ring: Array
    log_ratios: Array  # of the services of those who wait, by their place in the ring


class _Scored(NamedTuple):
    path: _Path
    log_hits: float
    customers: int
    admitted: int


# The figures of a path on the stack.
_BUSY, _WAITING, _OLDEST, _ENDS, _NOW, _ROW, _WIDTH, _LAST_GAP, _LOG_WEIGHT, _PAR, _COPIES, _FIGURES = range(12)


def lane_size(goal: Goal) -> int:
    return _FIGURES + goal.servers + 2 * goal.places


def scratch_size(goal: Goal, course: Course) -> int:
    """The plain path, an excursion, and the stack."""
    return (2 + course.depth) * lane_size(goal)


@inlined
def _lane(scratch: Array, goal: Goal, number: int) -> _Lane:
    first = number * (_FIGURES + goal.servers + 2 * goal.places)
    heap = first + _FIGURES
    ring = heap + goal.servers
    ratios = ring + goal.places
    return _Lane(scratch[first:heap], scratch[heap:ring], scratch[ring:ratios], scratch[ratios : ratios + goal.places])


@inlined
def _copy(goal: Goal, line: Line, source: _Lane, target: _Lane) -> None:
    for server in range(line.busy):
        target.heap[server] = source.heap[server]
    for position in range(line.waiting):
        place = place_of(goal, line, position)
        target.ring[place] = source.ring[place]
        target.log_ratios[place] = source.log_ratios[place]


@inlined
def _save(figures: Array, path: _Path) -> None:
    figures[_BUSY], figures[_WAITING], figures[_OLDEST], figures[_ENDS] = path.line
    figures[_NOW] = path.now
    figures[_ROW] = path.row
    figures[_WIDTH] = path.width
    figures[_LAST_GAP] = path.last_gap
    figures[_LOG_WEIGHT] = path.log_weight


@inlined
def _saved(figures: Array) -> _Path:
    line = Line(int(figures[_BUSY]), int(figures[_WAITING]), int(figures[_OLDEST]), figures[_ENDS])
    return _Path(
        line, figures[_NOW], int(figures[_ROW]), int(figures[_WIDTH]), figures[_LAST_GAP], figures[_LOG_WEIGHT]
    )


@inlined
def _reweighed(path: _Path, row: int, log_weight: float) -> _Path:
    return _Path(path.line, path.now, row, path.width, path.last_gap, log_weight)


@inlined
def _opening(stream: Stream, goal: Goal, tables: Tables, begin: Start, lane: _Lane) -> _Path:
    line = empty()
    count = begin.counts[pick(stream, begin.count_slots, 0, len(begin.counts))]
    for customer in range(count):
        if customer < goal.servers:
            cell = pick(stream, begin.residual_slots, 0, len(begin.residual_slots))
            length = residual(stream, goal, begin.residuals, cell)
        else:
            length, _ = service(stream, tables, lane.heap[:0], tables.measures[0])
        line = admit(goal, line, lane.heap, lane.ring, 0.0, length)
    state = pick(stream, begin.state_slots, 0, len(begin.rows))
    return _Path(line, 0.0, begin.rows[state], begin.widths[state], begin.mean_gap, 0.0)


@inlined
def _log_weight_of_count(goal: Goal, line: Line, lane: _Lane, log_weight: float) -> float:
    """A count does not depend on the services of those who wait, so their ratios are left out."""
    for position in range(line.waiting):
        log_weight -= lane.log_ratios[place_of(goal, line, position)]
    return log_weight


@inlined
def _log_scoring(goal: Goal, lane: _Lane, path: _Path) -> float:
    """The weight that a hit would have now."""
    return path.log_weight if is_delay(goal) else _log_weight_of_count(goal, path.line, lane, path.log_weight)


@inlined
def _step(
    stream: Stream, goal: Goal, tables: Tables, course: Course, own: OwnService, lane: _Lane, path: _Path, twisted: int
) -> _Scored:
    """Let this epoch's customers in, score them, and go on to the next epoch."""
    measure, no_scores = tables.measures[twisted], lane.heap[:0]
    line, now, row, width, last_gap, log_weight = path
    log_hits = -math.inf
    if goal.kind == BACKLOG and present(line) >= goal.found:
        log_hits = _log_weight_of_count(goal, line, lane, log_weight) if twisted else log_weight
    size, change = batch(stream, tables, no_scores, measure)
    log_weight += change
    admitted = 0
    while admitted < size and not is_full(goal, line):
        if is_delay(goal):
            wait = next_start(goal, line, lane.heap, now) - now
            log_hits = log_add(log_hits, log_weight + log_chance_late(stream, goal, own, wait, -math.inf))
        length, change = service(stream, tables, no_scores, measure)
        log_weight += change
        if line.busy == goal.servers:
            lane.log_ratios[place_of(goal, line, line.waiting)] = change
        line = admit(goal, line, lane.heap, lane.ring, now, length)
        admitted += 1
    if goal.kind == LOSS and admitted < size:
        log_each = _log_weight_of_count(goal, line, lane, log_weight) if twisted else log_weight
        log_hits = log_each + math.log(size - admitted)

    drained = 0.0
    while True:
        move = choose(stream, tables, no_scores, row, width)
        part, change = gap(stream, tables, no_scores, measure, move, float(goal.servers))
        drained += part
        log_weight += change + move.log_ratio
        row, width = signed(move.next), signed(move.width)
        if move.arrival:
            break
    last_gap = course.memory * last_gap + (1 - course.memory) * (drained / goal.servers)
    now += last_gap
    line = advance(goal, line, lane.heap, lane.ring, now)
    return _Scored(_Path(line, now, row, width, last_gap, log_weight), log_hits, size, admitted)


@inlined
def _level(worth: Worth, path: _Path) -> int:
    level = float(present(path.line))
    if worth.levels_a_time:
        level = work_left(path.line, path.now) * worth.levels_a_time
    return int(min(max(level, 0.0), len(worth.by_level) - 1))


@inlined
def _is_typical(worth: Worth, path: _Path) -> bool:
    if worth.twist:
        return path.line.waiting == 0 and work_left(path.line, path.now) <= worth.typical
    return _level(worth, path) <= worth.typical


@inlined
def _log_worth(worth: Worth, path: _Path) -> float:
    """Of the path: its weight times its state's value."""
    if not worth.twist:
        return path.log_weight + worth.by_level[_level(worth, path)]
    of_arrivals = worth.by_row[path.row] + worth.of_last_gap * path.last_gap
    return path.log_weight + worth.twist * work_left(path.line, path.now) + of_arrivals


@inlined
def _excursion(
    stream: Stream,
    scratch: Array,
    goal: Goal,
    tables: Tables,
    course: Course,
    worth: Worth,
    own: OwnService,
    path: _Path,
) -> tuple[float, int]:
    """From a typical arrival up to the next, with all its splits. Returns the log score, and the customers drawn."""
    lane = _lane(scratch, goal, 1)
    _copy(goal, path.line, _lane(scratch, goal, 0), lane)
    path = _reweighed(path, path.row + course.twisted_offset, 0.0)
    twisted = 1 if worth.twist else 0
    par = first_par = _log_worth(worth, path)
    log_total = log_greatest = -math.inf
    customers = stacked = 0
    while True:
        if len(worth.seen):
            worth.seen[_level(worth, path)] += math.exp(path.log_weight)
        path, log_hits, size, _ = _step(stream, goal, tables, course, own, lane, path, twisted)
        customers += size
        if log_hits > -math.inf:
            log_total = log_add(log_total, log_hits)
            log_greatest = max(log_greatest, log_hits)

        is_over = _is_typical(worth, path)
        surplus = 0.0 if is_over else _log_worth(worth, path) - par
        is_spent = False
        if twisted and log_hits > -math.inf:
            log_thinned = par - first_par
            is_spent = _log_scoring(goal, lane, path) + log_thinned < log_greatest + LOG_SPENT
        if not is_over and (is_spent or surplus < -_LOG_WINDOW):
            log_survival = -LOG_THINNING if is_spent else surplus
            is_over = uniform(stream) >= math.exp(log_survival)
            path = _reweighed(path, path.row, path.log_weight - log_survival)
            par += LOG_THINNING * is_spent  # or the survivor would be split again
        elif surplus >= _LOG_WINDOW and stacked < course.depth and customers < course.most_customers:
            copies = max(int(math.exp(min(surplus, math.log(_MOST_COPIES)))), 2)
            path = _reweighed(path, path.row, path.log_weight - math.log(copies))
            kept = _lane(scratch, goal, 2 + stacked)
            _save(kept.figures, path)
            _copy(goal, path.line, lane, kept)
            kept.figures[_PAR] = par
            kept.figures[_COPIES] = copies - 1
            stacked += 1

        if is_over:
            if not stacked:
                return log_total, customers
            kept = _lane(scratch, goal, 1 + stacked)
            path, par = _saved(kept.figures), kept.figures[_PAR]
            _copy(goal, path.line, kept, lane)
            kept.figures[_COPIES] -= 1
            stacked -= kept.figures[_COPIES] == 0


@Kernel
def long_run(
    state: Array,
    logs: Array,
    scratch: Array,
    goal: Goal,
    tables: Tables,
    begin: Start,
    course: Course,
    worth: Worth,
    own: OwnService,
) -> None:
    stream = new_stream()
    start(stream, state)
    lane = _lane(scratch, goal, 0)
    for row in range(len(logs)):
        path = _opening(stream, goal, tables, begin, lane)
        log_total = -math.inf
        counted = customers = 0
        for epoch in range(-course.run_in, course.length):
            may_launch = epoch >= 0 and course.launch_chance and _is_typical(worth, path)
            if may_launch and uniform(stream) < course.launch_chance:
                log_hits, drawn = _excursion(stream, scratch, goal, tables, course, worth, own, path)
                log_total = log_add(log_total, log_hits - math.log(course.launch_chance))
                customers += drawn
            path, log_hits, size, admitted = _step(stream, goal, tables, course, own, lane, path, 0)
            customers += size
            if epoch >= 0:
                counted += 1 if goal.kind == BACKLOG else (size if goal.kind == LOSS else admitted)
                if not course.launch_chance:
                    log_total = log_add(log_total, log_hits)
        logs[row, COUNTED] = math.log(counted)
        logs[row, HITS] = log_total
        logs[row, CUSTOMERS] = math.log(customers)
    finish(stream, state)
