"""The kernel of a guided walk by records, whose arrivals have states or batches.

A walk has a distance below the level, a state, and a number of customers whose work is still to come. While there are
any, it draws their service times. Otherwise it draws the height of the next record, and then its "sequel": the next
state, and a range for the number who are left of the batch. It ends when the distance is below 0.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, index, new_stream, start, uniform
from estimators.schemes.queue.guided_kernel import (
    GuidedLaw,
    GuidedWalk,
    Locator,
    after_own_service,
    guided_draw,
    log_add,
    row_of,
)
from estimators.schemes.queue.latest_kernel import Latest, latest_arrivals, search
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined


class Records(NamedTuple):
    """Heights lie in intervals, and the intervals in cells."""

    choices: Array  # among the cells, by state and row; their ratios carry the chance that there is a record
    cell_starts: Array  # the first interval of each cell, and the end of the last
    slots: Array  # the alias tables within the cells, by state and interval
    edges: Array  # of the intervals
    sequels: Array  # their chances, by state, interval and sequel
    gains: Array  # their guides, by the row where the record lands and by sequel


class Batches(NamedTuple):
    range_starts: Array  # the least count of each range, and the end of the last
    rises: Array  # by state, interval and phase, and
    rests: Array  # by count, next state and phase: their product is a count's chance


class Services(NamedTuple):
    pieces: Array
    law: GuidedLaw  # its rows go by state, stage and distance; each stage's last row is plain
    stage_of: Array  # by count
    stages: int
    mean: float


class Start(NamedTuple):
    walk: GuidedWalk
    pieces: Array  # of a response's own service time
    own: GuidedLaw
    latest: Latest


@inlined
def _sequel(stream: Stream, chances: Array, gains: Array) -> tuple[int, float]:
    """The choice and its likelihood ratio."""
    total = 0.0
    for sequel in range(len(gains)):
        total += chances[sequel] * gains[sequel]
    chosen = search(uniform(stream) * total, chances, gains)
    return chosen, total / gains[chosen]


@inlined
def _count(stream: Stream, batches: Batches, rise: Array, following: int, count_range: int, chance: float) -> int:
    """From the plain law in its range. The search is short beside the service times that follow."""
    count, last = batches.range_starts[count_range], batches.range_starts[count_range + 1] - 1
    left = uniform(stream) * chance if count < last else 0.0
    while count < last:
        for k in range(len(rise)):
            left -= rise[k] * batches.rests[count, following, k]
        if left < 0:
            break
        count += 1
    return count


@Kernel
def walks(
    state: Array, logs: Array, locator: Locator, records: Records, batches: Batches, services: Services, first: Start
) -> None:
    stream = new_stream()
    start(stream, state)
    rows = len(locator.points)
    cells = len(records.cell_starts) - 1
    ranges = len(batches.range_starts) - 1
    for replication in range(len(logs)):
        distance, log_ratio = first.walk.distance, 0.0
        if len(first.own.cells):
            distance, log_ratio = after_own_service(stream, first.pieces, first.own, first.walk)
        phase = len(records.sequels) - 1
        pending = 0
        if len(first.latest.openings):
            duration, phase, pending, log_ratio = latest_arrivals(stream, first.latest, batches.range_starts)
            distance += duration
            if distance > locator.points[-1]:  # given up, which the plan counts as bias
                distance, log_ratio = -1.0, -math.inf
        while distance >= 0:
            if pending:
                pending -= 1
                beyond_mean = distance - pending * services.mean
                row = np.int64(row_of(locator, beyond_mean)) if beyond_mean >= 0 else rows
                table = phase * services.stages + services.stage_of[pending]
                work, change = guided_draw(stream, services.pieces, services.law, index(table * (rows + 1) + row))
                distance -= work
                log_ratio += change
                continue

            choices = records.choices[phase, row_of(locator, distance)]
            cell = np.int64(pick(stream, choices, 0, cells))
            log_ratio += choices[cell].log_ratio
            interval = records.cell_starts[cell]
            interval += np.int64(pick(stream, records.slots[phase], interval, records.cell_starts[cell + 1] - interval))
            low = records.edges[interval]
            distance -= low + uniform(stream) * (records.edges[interval + 1] - low)
            if distance < 0:
                break

            chances = records.sequels[phase, interval]
            sequel, ratio = _sequel(stream, chances, records.gains[row_of(locator, distance)])
            following = sequel // ranges
            pending = _count(
                stream, batches, batches.rises[phase, interval], following, sequel % ranges, chances[sequel]
            )
            phase = following
            log_ratio += math.log(ratio)
        logs[replication, 0] = log_add(log_ratio, first.walk.log_sure)
    finish(stream, state)
