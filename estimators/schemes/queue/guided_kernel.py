"""The guided walk's kernel.

Each step waits on the last through several table look-ups, so a few walks take turns and overlap.
"""

import math
from typing import Any

import numpy as np

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, index, new_stream, start
from estimators.samplers.cells import draw_unbranched
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

LANES = 8
_SHIFT = 52 - 8  # a double's exponent and first 8 bits index a table with steps of 0.4%


def locator(points: Array) -> tuple[Array, Array, float, int]:
    """What `_row` needs: the rows' lower ends, and the last row that each leading bit pattern can be in."""
    offset = float(points[1])
    first, last = np.array([offset, points[-1] + offset]).view(np.int64) >> _SHIFT
    uppers = (np.arange(first + 1, last + 3) << _SHIFT).view(float) - offset
    return points, (points.searchsorted(uppers * (1 + 1e-12), "right") - 1).astype(np.uint16), offset, int(first)


@inlined
def _row(locate: Any, y: float) -> Any:
    points, shortcuts, offset, first = locate
    pattern = (np.float64(y + offset).view(np.int64) >> _SHIFT) - first
    at = index(shortcuts[index(min(pattern, len(shortcuts) - 1))])
    at -= index(y < points[at])
    while y < points[at]:
        at -= index(1)
    return at


@inlined
def _guided(stream: Stream, pieces: Array, table: Any, at: Any) -> tuple[float, float]:
    cells, choices = table
    row = at * index(len(cells))
    chosen = pick(stream, choices, row, len(cells))
    return draw_unbranched(stream, pieces, cells[chosen, 0], cells[chosen, 1]), choices[row + chosen].log_ratio


@Kernel
def walks(
    state: Array, logs: Array, lanes: Array, pieces: Array, locate: Any, gaps: Any, jumps: Any, numbers: Any
) -> None:
    """`lanes` holds each walk's distance, then each one's log ratio."""
    stream = new_stream()
    start(stream, state)
    level, behind, mean_gap, log_go_on = numbers
    has_gaps, last_row = len(gaps[0]) > 0, len(locate[0]) - 1
    started = done = active = 0
    while done < len(logs):
        while active < LANES and started < len(logs):
            y, log_ratio = level, 0.0
            # A backlog starts with a run of gaps, each guided from about where the run will end.
            for later in range(behind, 0, -1):
                gap, change = _guided(stream, pieces, gaps, _row(locate, y + later * mean_gap))
                y, log_ratio = y + gap, log_ratio + change
            lanes[active], lanes[LANES + active] = y, log_ratio
            active, started = active + 1, started + 1
        if has_gaps:
            for lane in range(active):
                gap, change = _guided(stream, pieces, gaps, _row(locate, lanes[lane]))
                lanes[lane] += gap
                lanes[LANES + lane] += change
        ended = False
        for lane in range(active):
            at = _row(locate, lanes[lane])
            jump, change = _guided(stream, pieces, jumps, at)
            lanes[lane] -= jump
            lanes[LANES + lane] += change + log_go_on
            if has_gaps and at == last_row:  # what is left from here is below a double's resolution
                lanes[lane], lanes[LANES + lane] = -1.0, -math.inf
            ended |= lanes[lane] < 0
        for lane in range(active * ended - 1, -1, -1):
            if lanes[lane] < 0:
                logs[done, 0], done, active = lanes[LANES + lane], done + 1, active - 1
                lanes[lane], lanes[LANES + lane] = lanes[active], lanes[LANES + active]
    finish(stream, state)
