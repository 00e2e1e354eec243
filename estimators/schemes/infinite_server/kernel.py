"""The infinite-server queue, arrival by arrival, under any guide.

The time left until the observation is cut into bins. Each bin twists whether a customer is still
there at the end, and points to a row that chooses the arrival process's next move with its gap's cell.
A replication that passes the level has the likelihood ratio

    Π (chance of a move or batch / chance it was drawn with) · Π marks · exp(−θ · twisted),

where a customer's mark is the norm of the twist of who stays, and `twisted` counts those whom it favoured.
See Szechtman and Glynn, "Rare-event simulation for infinite server queues".
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, fma, index, new_stream, start, uniform
from estimators.samplers.cells import draw_in_cell, quantile_in_cell
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

_LARGE_PRODUCT = 1e100  # marks are multiplied, to save a log for each customer, until they near overflow

_CELL = [("first", "u4"), ("count", "u4")]  # the cell's pieces in the pool
MOVE = np.dtype(
    [
        *_CELL,
        ("next_first", "u4"),  # the first of the moves from the state that this one leads to
        ("next_width", "u4"),  # and their number
        ("arrival", "u4"),
        ("rank", "i4"),  # as a burst; see `strata`
    ],
    align=True,
)
SIZE = np.dtype([*_CELL, ("rank", "i4")], align=True)
# A service time above the bin surely outlasts the time left, and one below it surely does not. Of
# those inside, the longest `share` are expected to, and are twisted as if they did.
BIN = np.dtype(
    [
        ("lower", "f8"),  # the least time left
        ("stays", "f8"),  # the twisted mass of service times above the bin
        ("settled", "f8"),  # that, plus the mass below the bin
        ("inside", "f8"),  # the mass inside, before the twist
        ("share", "f8"),  # at `lower`
        ("share_slope", "f8"),
        ("mark", "f8"),  # the whole twisted mass, at `lower`
        ("mark_slope", "f8"),
        ("row_lower", "f8"),  # the least time left at which `row` applies
        ("row", "u8"),
        *_CELL,
    ],
    align=True,
)


class Tables(NamedTuple):
    pieces: Array  # of every law's cells, the service time's first
    service_cumulative: Array
    moves: Array  # MOVE: those of each state in turn, then the opening ones
    move_choices: Array  # alias tables: a row for each stretch of time, then one for the opening move
    bins: Array  # BIN
    shortcuts: Array  # the last bin that each of some equal parts of the horizon touches
    sizes: Array  # SIZE; empty without batches
    size_choices: Array  # alias tables, a row for each bin


class Settings(NamedTuple):
    row_width: int  # the number of moves, without the opening ones
    old_first: int  # the cell of the twisted number of customers from before the horizon
    old_count: int
    old_log_norm: float
    theta: float
    horizon: float
    sources: int
    level: int
    stop_above: int
    rank: int  # only paths whose highest burst has this rank count
    lowest_rank: int  # of a path without bursts


class _Customer(NamedTuple):
    stays: int  # 1 if the service outlasts the time left
    twisted: int  # 1 if the draw was favoured by e^θ
    mark: float


class _Tally(NamedTuple):
    present: int
    twisted: int
    log_ratio: float
    marks: float  # the product of those that are not yet in `log_ratio`
    rank: int  # the highest so far


@inlined
def _customer(stream: Stream, tables: Tables, at: int, left: float) -> _Customer:
    """Draw the fate of a customer who arrives in bin `at`, with the time `left` to go."""
    here = tables.bins[at]
    into = left - here.lower
    mark = fma(here.mark_slope, into, here.mark)
    point = uniform(stream) * mark
    if point < here.settled or here.count == 0:
        stays = int(point < here.stays)
        return _Customer(stays, stays, mark)
    share = here.share + here.share_slope * into
    expected = point - here.settled >= here.inside * (1 - share)
    rank = 1 - share * uniform(stream) if expected else (1 - share) * uniform(stream)
    service = quantile_in_cell(tables.pieces, tables.service_cumulative, here.first, here.count, rank)
    return _Customer(int(service > left), int(expected), mark)


@inlined
def _source(stream: Stream, tables: Tables, settings: Settings, per_time: float, tally: _Tally, simple: bool) -> _Tally:
    """Add one source to the tally.

    `per_time` is the number of shortcuts in a unit of time. `simple` says that every move is one customer's
    arrival, in one state.
    """
    present, twisted, log_ratio, marks, rank = tally
    bins = tables.bins
    sizes = tables.sizes
    row_width = index(settings.row_width)
    left = settings.horizon
    row = index(0)
    row_lower = math.inf  # so that the first arrival looks its row up
    # The moves on offer are `width` from `first` on, and their alias table starts at `offset`.
    first = row_width
    width = index(len(tables.moves)) - row_width
    offset = index(len(tables.move_choices)) - width
    while present <= settings.stop_above:
        chosen = pick(stream, tables.move_choices, offset, width)
        log_ratio += tables.move_choices[offset + chosen].log_ratio
        move = tables.moves[first + chosen]
        left -= draw_in_cell(stream, tables.pieces, move.first, move.count)

        at = index(tables.shortcuts[index(int(max(left, 0.0) * per_time))])
        at -= index(left < bins[at].lower) & index(at > 0)  # one step down, with no branch to mispredict
        if left < max(bins[at].lower, row_lower):  # one branch for all that is seldom
            if left < 0:
                break
            while left < bins[at].lower:
                at -= index(1)
            row = bins[at].row
            row_lower = bins[at].row_lower

        customers = 1 if simple else int(move.arrival)
        if not simple:
            rank = max(rank, int(move.rank))
        if not simple and len(sizes) and customers:
            size_offset = at * index(len(sizes))
            chosen = pick(stream, tables.size_choices, size_offset, len(sizes))
            log_ratio += tables.size_choices[size_offset + chosen].log_ratio
            customers = int(draw_in_cell(stream, tables.pieces, sizes[chosen].first, sizes[chosen].count))
            rank = max(rank, int(sizes[chosen].rank))
        for _ in range(customers):
            customer = _customer(stream, tables, at, left)
            present += customer.stays
            twisted += customer.twisted
            marks *= customer.mark
            if marks > _LARGE_PRODUCT:
                log_ratio += math.log(marks)
                marks = 1.0

        first = index(0) if simple else index(move.next_first)
        width = row_width if simple else index(move.next_width)
        offset = row * row_width + first
    return _Tally(present, twisted, log_ratio, marks, rank)


@inlined
def _replications(stream: Stream, logs: Array, tables: Tables, settings: Settings, simple: bool) -> None:
    per_time = (len(tables.shortcuts) - 1) / settings.horizon
    for replication in range(len(logs)):
        old = int(draw_in_cell(stream, tables.pieces, settings.old_first, settings.old_count))
        tally = _Tally(present=old, twisted=old, log_ratio=settings.old_log_norm, marks=1.0, rank=settings.lowest_rank)
        for _ in range(settings.sources):
            tally = _source(stream, tables, settings, per_time, tally, simple)
        if tally.present > settings.level and tally.rank == settings.rank:
            logs[replication, 0] = tally.log_ratio + math.log(tally.marks) - settings.theta * tally.twisted
        else:
            logs[replication, 0] = -math.inf


@Kernel
def renewal_occupancy(state: Array, logs: Array, tables: Tables, settings: Settings) -> None:
    """`occupancy` for single renewal arrivals, compiled without the branches for states and batches."""
    stream = new_stream()
    start(stream, state)
    _replications(stream, logs, tables, settings, True)
    finish(stream, state)


@Kernel
def occupancy(state: Array, logs: Array, tables: Tables, settings: Settings) -> None:
    stream = new_stream()
    start(stream, state)
    _replications(stream, logs, tables, settings, False)
    finish(stream, state)


class _Caller(Kernel):
    """A kernel that only calls others, and so needs no compiling."""

    def __call__(self, *arguments: Any) -> None:
        self._function(*arguments)


@_Caller
def stratified_occupancy(state: Array, logs: Array, *strata: tuple[Tables, Settings]) -> None:
    """A replication is the sum of one path from each stratum."""
    part = np.empty_like(logs)
    logs[:] = -math.inf
    for tables, settings in strata:
        occupancy(state, part, tables, settings)
        np.logaddexp(logs, part, out=logs)
