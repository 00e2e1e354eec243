"""The kernel of a walk that is drawn from one of several measures, and weighed against their mixture.

A move, or the cell that a gap, a batch or a service time falls in, is an entry of one table. The measures differ only
in the chances that they give to the entries of a row. Within a cell the draw comes from the plain law.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, index, new_stream, start, uniform
from estimators.samplers.cells import draw_scored
from estimators.schemes.queue.steps import CUSTOMERS, DENOMINATOR, FIRST_LEVEL, write_signed
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

ENTRY = np.dtype(
    [
        ("first", "i8"),  # a cell's pieces, or the row of a move's gap
        ("count", "i8"),
        ("next", "i8"),  # the row of the state that a move leads to
        ("width", "i8"),
        ("arrival", "i8"),  # whether a move brings customers
    ],
    align=True,
)


class Row(NamedTuple):
    first: int
    width: int


class Model(NamedTuple):
    entries: Array
    pieces: Array  # of every cell
    series: Array  # of the scores, by piece and parameter
    move_scores: Array  # by entry and parameter
    opening: Row
    service: Row
    batch: Row  # of width 0 if customers come one by one
    drain: float
    backwards: bool  # in time
    mean_service: float  # what a customer who is yet to be left out adds to the distance
    most_rise: float  # a walk that is further than this below the level cannot reach it


class Measures(NamedTuple):
    shares: Array  # the choice among the measures
    log_shares: Array
    choices: Array  # among the entries, measure after measure; then again for near the level
    log_gains: Array  # by entry, far or near, and measure: its chance over the plain one
    near: Array  # the distance from the level within which the second chances hold
    stopping: Array  # the chance, before each move, that the walk is given up


class Targets(NamedTuple):
    """Neighbouring levels that leave out the same customers are crossed by one walk."""

    heights: Array
    unserved: Array  # the first customers, whose work is left out
    own_service: bool = False  # whether a walk starts with a service time that no gap precedes


class _Path(NamedTuple):
    measure: Any
    log_densities: Array  # by measure: its share, times its chance of the path so far over the plain chance
    scores: Array
    distance: float  # from the next level, as the latest move began


@inlined
def _enter(stream: Stream, measures: Measures, path: _Path, first: Any, width: Any) -> Any:
    """The position of an entry from a row."""
    chosen = index(first)
    if width > 1:
        table = path.measure + index(len(measures.near) if path.distance < measures.near[path.measure] else 0)
        chosen += pick(stream, measures.choices, table * index(len(measures.log_gains)) + chosen, width)
    for k in range(len(path.log_densities)):
        path.log_densities[k] += measures.log_gains[chosen, index(path.distance < measures.near[k]), k]
    return chosen


@inlined
def _move(stream: Stream, model: Model, measures: Measures, path: _Path, first: Any, width: Any) -> Any:
    chosen = _enter(stream, measures, path, first, width)
    for parameter in range(len(path.scores)):
        path.scores[parameter] += model.move_scores[chosen, parameter]
    return model.entries[chosen]


@inlined
def _draw(stream: Stream, model: Model, measures: Measures, path: _Path, first: Any, width: Any) -> float:
    cell = model.entries[_enter(stream, measures, path, first, width)]
    return draw_scored(stream, model.pieces, model.series, path.scores, cell.first, cell.count)


@inlined
def _log_weight(path: _Path) -> float:
    peak = -math.inf
    for k in range(len(path.log_densities)):
        peak = max(peak, path.log_densities[k])
    total = 0.0
    for k in range(len(path.log_densities)):
        total += math.exp(path.log_densities[k] - peak)
    return -peak - math.log(total)


@inlined
def _cross(
    logs: Array, records: Array, row: int, path: _Path, targets: Targets, height: float, level: int, end: int
) -> int:
    """Note the path's weight at each level from `level` to `end` that is below its height; the next one to cross."""
    while level < end and height > targets.heights[level]:
        log_weight = _log_weight(path)
        logs[row, FIRST_LEVEL + level] = log_weight
        for k in range(len(path.scores)):  # with scores there is only one level
            write_signed(logs, row, FIRST_LEVEL + 1 + 2 * k, log_weight, path.scores[k])
        for k in range(records.shape[2]):
            records[row, level, k] = path.log_densities[k]
        level += 1
    return level


@Kernel
def walks(
    state: Array, logs: Array, scratch: Array, model: Model, measures: Measures, targets: Targets, records: Array
) -> None:
    """A pilot run passes `records`, for the path's log densities by replication, level and measure."""
    stream = new_stream()
    start(stream, state)
    count = len(measures.log_shares)
    levels = len(targets.heights)
    for row in range(len(logs)):
        for column in range(logs.shape[1]):
            logs[row, column] = -math.inf
        simulated = level = 0
        while level < levels:
            unserved = targets.unserved[level]
            end = level + 1
            while end < levels and targets.unserved[end] == unserved:
                end += 1
            path = _Path(pick(stream, measures.shares, 0, count), scratch[:count], scratch[count:], math.inf)
            for k in range(len(scratch)):
                scratch[k] = measures.log_shares[k] if k < count else 0.0
            stopping = measures.stopping[path.measure]
            height = 0.0
            customers = 0
            if targets.own_service:
                height = _draw(stream, model, measures, path, model.service.first, model.service.width)
                customers = 1
                level = _cross(logs, records, row, path, targets, height, level, end)
            move = _move(stream, model, measures, path, model.opening.first, model.opening.width)
            while level < end and targets.heights[level] - height < model.most_rise and uniform(stream) >= stopping:
                distance = targets.heights[level] - height + max(unserved - customers, 0) * model.mean_service
                path = _Path(path.measure, path.log_densities, path.scores, distance)
                height -= model.drain * _draw(stream, model, measures, path, move.first, move.count)
                was_arrival = move.arrival
                move = _move(stream, model, measures, path, move.next, move.width)
                # Looking back, a gap's far end is where the move before it brought its customers.
                if not (move.arrival if model.backwards else was_arrival):
                    continue
                size = 1
                if model.batch.width:
                    size = int(_draw(stream, model, measures, path, model.batch.first, model.batch.width))
                customers += size
                for _ in range(min(size, customers - unserved)):
                    height += _draw(stream, model, measures, path, model.service.first, model.service.width)
                    if height > targets.heights[end - 1]:
                        break
                level = _cross(logs, records, row, path, targets, height, level, end)
            level = end
            simulated += customers
        logs[row, DENOMINATOR] = 0.0
        if simulated:
            logs[row, CUSTOMERS] = math.log(simulated)
    finish(stream, state)
