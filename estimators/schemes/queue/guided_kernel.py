"""The guided walk's kernel.

A walk's state is its distance below the level. Gaps add to it, jumps take from it, and the walk ends below 0. The
distance picks a row of a table, the row picks a cell of the law, and the draw comes from the plain law in that cell.

Each step waits on the last through several table look-ups, so a few walks take turns and overlap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, index, new_stream, start
from estimators.samplers.cells import draw_unbranched
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

LANES = 8  # the walks that take turns
SCRATCH = 2 * LANES  # each one's distance, then each one's log ratio
_SHIFT = 52 - 8  # a double's exponent and first 8 bits index a table with steps of 0.4%
_ROUNDING = 1 + 1e-12  # a shortcut may be too high but never too low, since the search goes down from it

CELL = np.dtype([("first", "i8"), ("count", "i8")], align=True)  # a cell's pieces


class Locator(NamedTuple):
    """Finds a distance's row from the leading bits of distance + offset."""

    points: Array  # the rows' lower ends
    shortcuts: Array  # the last row that each pattern of leading bits can be in
    offset: float  # keeps the patterns few near a distance of 0
    first_pattern: int


class GuidedLaw(NamedTuple):
    cells: Array  # empty if the walk has no such draws
    choices: Array  # among the cells, row after row


class GuidedWalk(NamedTuple):
    distance: float  # at the start
    log_go_on: float  # the log chance that there is another jump
    leading_gaps: int = 0  # a backlog starts with a run of gaps that have no jumps between them
    mean_gap: float = 0.0
    log_sure: float = -math.inf  # the log chance that a response's own service time is enough


def locator_for(points: Array) -> Locator:
    offset = float(points[1])
    first, last = np.array([offset, points[-1] + offset]).view(np.int64) >> _SHIFT
    next_patterns = np.arange(first + 1, last + 3)
    upper_ends = (next_patterns << _SHIFT).view(float) - offset
    shortcuts = points.searchsorted(upper_ends * _ROUNDING, "right") - 1
    return Locator(points, shortcuts.astype(np.uint16), offset, int(first))


@inlined
def row_of(locator: Locator, distance: float) -> Any:
    pattern = (np.float64(distance + locator.offset).view(np.int64) >> _SHIFT) - locator.first_pattern
    row = index(locator.shortcuts[index(min(pattern, len(locator.shortcuts) - 1))])
    row -= index(distance < locator.points[row])  # the usual correction, made without a branch
    while distance < locator.points[row]:
        row -= index(1)
    return row


@inlined
def guided_draw(stream: Stream, pieces: Array, law: GuidedLaw, row: Any) -> tuple[float, float]:
    """A draw and its log likelihood ratio."""
    width = len(law.cells)
    row_start = row * index(width)
    chosen = pick(stream, law.choices, row_start, width)
    cell = law.cells[chosen]
    return draw_unbranched(stream, pieces, cell.first, cell.count), law.choices[row_start + chosen].log_ratio


@inlined
def after_own_service(stream: Stream, pieces: Array, own: GuidedLaw, walk: GuidedWalk) -> tuple[float, float]:
    """The distance and log ratio after a service time that is not enough by itself."""
    work, log_ratio = guided_draw(stream, pieces, own, index(0))
    return max(walk.distance - work, 0.0), log_ratio


@inlined
def log_add(first: float, second: float) -> float:
    peak = max(first, second)
    return peak + math.log1p(math.exp(min(first, second) - peak)) if peak > -math.inf else peak


@inlined
def _set_out(stream: Stream, pieces: Array, locator: Locator, gaps: GuidedLaw, walk: GuidedWalk) -> tuple[float, float]:
    """The distance and log ratio after the leading gaps, each guided from about where their run will end."""
    distance = walk.distance
    log_ratio = 0.0
    for remaining in range(walk.leading_gaps, 0, -1):
        gap, change = guided_draw(stream, pieces, gaps, row_of(locator, distance + remaining * walk.mean_gap))
        distance += gap
        log_ratio += change
    return distance, log_ratio


@Kernel
def walks(
    state: Array,
    logs: Array,
    scratch: Array,
    pieces: Array,
    locator: Locator,
    gaps: GuidedLaw,
    jumps: GuidedLaw,
    own: GuidedLaw,
    walk: GuidedWalk,
) -> None:
    stream = new_stream()
    start(stream, state)
    distances = scratch[:LANES]
    log_ratios = scratch[LANES:]
    has_gaps = len(gaps.cells) > 0
    last_row = len(locator.points) - 1
    started = done = active = 0
    while done < len(logs):
        while active < LANES and started < len(logs):
            if len(own.cells):
                distances[active], log_ratios[active] = after_own_service(stream, pieces, own, walk)
            else:
                distances[active], log_ratios[active] = _set_out(stream, pieces, locator, gaps, walk)
            active += 1
            started += 1

        if has_gaps:
            for lane in range(active):
                gap, change = guided_draw(stream, pieces, gaps, row_of(locator, distances[lane]))
                distances[lane] += gap
                log_ratios[lane] += change

        any_ended = False
        for lane in range(active):
            row = row_of(locator, distances[lane])
            jump, change = guided_draw(stream, pieces, jumps, row)
            distances[lane] -= jump
            log_ratios[lane] += change + walk.log_go_on
            if has_gaps and row == last_row:  # give up: what is left from here is below a double's resolution
                distances[lane] = -1.0
                log_ratios[lane] = -math.inf
            any_ended |= distances[lane] < 0

        if any_ended:
            for lane in range(active - 1, -1, -1):
                if distances[lane] < 0:
                    logs[done, 0] = log_ratios[lane]
                    done += 1
                    active -= 1  # the last walk moves into the lane that is free
                    distances[lane] = distances[active]
                    log_ratios[lane] = log_ratios[active]
    if len(own.cells):
        for k in range(len(logs)):
            logs[k, 0] = log_add(logs[k, 0], walk.log_sure)
    finish(stream, state)
