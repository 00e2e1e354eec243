"""A queue as a path that can be split. A step admits one batch, and moves on to what the next one finds.

A service time that has been drawn is shared by all later copies, so each is drawn as late as the event allows: when it
starts if customers are counted, and on arrival if a wait must be known.

After the arrivals' state a row holds some counts; a heap of the times at which the busy servers will be free; and,
for delays in a finite room, a ring of the times at which those who wait will start.
"""

from typing import Any, NamedTuple

from estimators.samplers.bits import Stream
from estimators.samplers.heap import push, replace_least
from estimators.schemes.splitting import sources, trees
from estimators.schemes.splitting.draws import chance_above, draw_tilted
from estimators.schemes.splitting.rows import BATCH_SUM, CLOCK, EXTRA, LEVEL, SIZE_SUM, SOURCE
from estimators.schemes.splitting.trees import Diary, Kit, Rules
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

BACKLOG, LOSS, WAIT, RESPONSE = range(4)
_BUSY, _WAITING, _FRONT, _HEAP = range(4)  # positions after the arrivals' state; `_FRONT` is the ring's start
_SLACK = 10 * ties.TIE  # of the clock, which adds up many roundings


class Line(NamedTuple):
    event: int
    above: float
    servers: int
    room: float
    first_only: bool  # whether a batch counts as its first customer
    ring: int  # its length
    most_work: float  # of one server's that the guide counts, since a wait needs all servers to have much

    @property
    def columns(self) -> int:
        return _HEAP + self.servers + self.ring


@inlined
def _begin(stream: Stream, context: Array, kit: Kit, line: Line, row: Array, window: int) -> int:
    return 0


@inlined
def _serve(line: Line, own: Array, now: float, service: float) -> float:
    """Give it to the server who is free first. Returns its start."""
    heap, busy = own[_HEAP:], int(own[_BUSY])
    if busy < line.servers:
        push(heap, busy, now + service)
        own[_BUSY] += 1
        return now
    start = heap[0]
    replace_least(heap, busy, start + service)
    return start


@inlined
def _admit(stream: Stream, kit: Kit, line: Line, row: Array, own: Array, tilt: int) -> tuple[float, float]:
    """The batch's score, and the number that it counts as."""
    now, size = row[CLOCK], int(draw_tilted(stream, kit.batches, tilt, row, BATCH_SUM) + 0.5)
    found = own[_BUSY] + own[_WAITING]
    admitted = int(min(size, line.servers + line.room - found))
    if line.event in (BACKLOG, LOSS):
        starting = min(admitted, line.servers - int(own[_BUSY]))
        for _ in range(starting):
            _serve(line, own, now, draw_tilted(stream, kit.sizes, tilt, row, SIZE_SUM))
        own[_WAITING] += admitted - starting
        return (1.0 * (found > line.above), 1.0) if line.event == BACKLOG else (1.0 * (size - admitted), 1.0 * size)

    late, scored = 0.0, min(admitted, 1) if line.first_only else admitted
    for customer in range(admitted):
        must_wait = own[_BUSY] == line.servers
        start = _serve(line, own, now, draw_tilted(stream, kit.sizes, tilt, row, SIZE_SUM))
        if must_wait and line.ring:
            own[_HEAP + line.servers + int(own[_FRONT] + own[_WAITING]) % line.ring] = start
            own[_WAITING] += 1
        if customer < scored:
            time_left = (now + line.above) * (1 + _SLACK) - start
            late += chance_above(stream, kit.sizes, time_left) if line.event == RESPONSE else 1.0 * (time_left < 0)
    return late, 1.0 * scored


@inlined
def _catch_up(stream: Stream, kit: Kit, line: Line, row: Array, own: Array, tilt: int) -> None:
    """Let all happen that is due by the clock."""
    heap, due = own[_HEAP:], row[CLOCK] * (1 + _SLACK)
    while line.ring and own[_WAITING] and heap[line.servers + int(own[_FRONT])] <= due:
        own[_FRONT] = (int(own[_FRONT]) + 1) % line.ring
        own[_WAITING] -= 1
    while own[_BUSY] and heap[0] <= due:
        if own[_WAITING]:
            _serve(line, own, heap[0], draw_tilted(stream, kit.sizes, tilt, row, SIZE_SUM))
            own[_WAITING] -= 1
        else:
            own[_BUSY] -= 1
            replace_least(heap, int(own[_BUSY]), heap[int(own[_BUSY])])


@inlined
def _move(stream: Stream, context: Array, kit: Kit, line: Line, row: Array, tilt: int) -> tuple[float, float, bool]:
    own = row[SOURCE + len(kit.source.start) :]
    score, among = _admit(stream, kit, line, row, own, tilt)
    sources.to_next_arrival(stream, context, kit.source, row)
    sources.require_endless(row)
    _catch_up(stream, kit, line, row, own, tilt)

    work = 0.0
    for server in range(int(own[_BUSY])):
        work += min(own[_HEAP + server] - row[CLOCK], line.most_work)
    work /= line.servers
    if line.event in (BACKLOG, LOSS):
        row[LEVEL], row[EXTRA] = own[_BUSY] + own[_WAITING], work
    else:
        row[LEVEL] = work
        row[EXTRA] = own[_BUSY] + own[_WAITING] if line.servers > 1 or line.ring else 0.0
    return score, among, False


_replications = trees.replications(_begin, _move)


@Kernel
def paths(state: Array, logs: Array, context: Array, rows: Array, diary: Diary, kit: Kit, rules: Rules, m: Any) -> None:
    _replications(state, logs, context, rows, diary, kit, rules, m)
