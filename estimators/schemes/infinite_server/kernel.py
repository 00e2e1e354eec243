"""The infinite-server queue, arrival by arrival, under any guide.

The time left until the observation is cut into bins. Each bin twists whether a customer is still
there at the end, and points to a row that chooses the arrival process's next move with its gap's cell.
"""

import math
from typing import Any

import numpy as np

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, fma, index, new_stream, start, uniform
from estimators.samplers.cells import draw_in_cell, quantile_in_cell
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

_CELL = [("first", "u4"), ("count", "u4")]
MOVE = np.dtype([*_CELL, ("next_first", "u4"), ("next_width", "u4"), ("arrival", "u4")], align=True)
SIZE = np.dtype(_CELL, align=True)
# A service time above the bin surely outlasts the time left, and one below it surely does not. Of
# those inside, the longest `share` are expected to, and are twisted as if they did.
BIN = np.dtype(
    [
        *((name, "f8") for name in ("lower", "stays", "settled", "inside", "share", "share_slope")),
        *((name, "f8") for name in ("mark", "mark_slope", "row_lower")),
        ("row", "u8"),
        *_CELL,
    ],
    align=True,
)


@inlined
def _customer(stream: Stream, service: Any, here: Any, left: float) -> tuple[int, int, float]:
    """Whether the customer outlasts the time left, whether that was twisted for, and the twist's norm."""
    into = left - here.lower
    mark = fma(here.mark_slope, into, here.mark)
    point = uniform(stream) * mark
    if point < here.settled or here.count == 0:
        stays = int(point < here.stays)
        return stays, stays, mark
    pieces, cumulative = service
    share = here.share + here.share_slope * into
    expected = point - here.settled >= here.inside * (1 - share)
    u = 1 - share * uniform(stream) if expected else (1 - share) * uniform(stream)
    return int(quantile_in_cell(pieces, cumulative, here.first, here.count, u) > left), int(expected), mark


@inlined
def _source(stream: Stream, gaps: Any, stay: Any, batches: Any, tally: Any, stop_above: int, simple: bool) -> Any:
    """Add one source to the tally. `simple` says that every move is one customer's arrival, in one state."""
    (pieces, moves, choices, stride, horizon), (service, bins, shortcuts, per_time) = gaps, stay
    (sizes, size_choices), (present, twisted, log_ratio, marks) = batches, tally
    left, row_lower, gap_row = horizon, math.inf, index(0)
    first, width = stride, index(len(moves)) - stride
    offset = index(len(choices)) - width
    while present <= stop_above:
        chosen = pick(stream, choices, offset, width)
        log_ratio += choices[offset + chosen].log_ratio
        move = moves[first + chosen]
        left -= draw_in_cell(stream, pieces, move.first, move.count)
        at = index(shortcuts[index(int(max(left, 0.0) * per_time))])
        at -= index(left < bins[at].lower) & index(at > 0)
        if left < max(bins[at].lower, row_lower):  # one branch for all that is seldom
            if left < 0:
                break
            while left < bins[at].lower:
                at -= index(1)
            row_lower, gap_row = bins[at].row_lower, bins[at].row
        customers = 1 if simple else int(move.arrival)
        if not simple and len(sizes) and customers:
            chosen = pick(stream, size_choices, at * index(len(sizes)), len(sizes))
            log_ratio += size_choices[at * index(len(sizes)) + chosen].log_ratio
            customers = int(draw_in_cell(stream, pieces, sizes[chosen].first, sizes[chosen].count))
        for _ in range(customers):
            stays, expected, mark = _customer(stream, service, bins[at], left)
            present, twisted, marks = present + stays, twisted + expected, marks * mark
            if marks > 1e100:
                log_ratio, marks = log_ratio + math.log(marks), 1.0
        first, width = (index(0), stride) if simple else (index(move.next_first), index(move.next_width))
        offset = gap_row * stride + first
    return present, twisted, log_ratio, marks


@inlined
def _replications(stream: Stream, logs: Array, tables: Any, numbers: Any, simple: bool) -> None:
    pieces, cumulative, moves, choices, bins, shortcuts, sizes, size_choices = tables
    entry, old_first, old_count, old_log_norm, theta, horizon, sources, level, stop_above = numbers
    gaps = (pieces, moves, choices, index(entry), horizon)
    stay = ((pieces, cumulative), bins, shortcuts, (len(shortcuts) - 1) / horizon)
    for row in range(len(logs)):
        old = int(draw_in_cell(stream, pieces, old_first, old_count))
        tally = (old, old, old_log_norm, 1.0)
        for _ in range(sources):
            tally = _source(stream, gaps, stay, (sizes, size_choices), tally, stop_above, simple)
        present, twisted, log_ratio, marks = tally
        logs[row, 0] = log_ratio + math.log(marks) - theta * twisted if present > level else -math.inf


@Kernel
def renewal_occupancy(state: Array, logs: Array, tables: Any, numbers: Any) -> None:
    stream = new_stream()
    start(stream, state)
    _replications(stream, logs, tables, numbers, True)
    finish(stream, state)


@Kernel
def occupancy(state: Array, logs: Array, tables: Any, numbers: Any) -> None:
    stream = new_stream()
    start(stream, state)
    _replications(stream, logs, tables, numbers, False)
    finish(stream, state)
