"""From an event to what its kernels look for, and the chance that a customer's own service completes a response."""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers.bits import Stream
from estimators.samplers.cells import PIECE, draw_in_cell, tabulate
from estimators.schemes.servers.line import BACKLOG, LOSS, RESPONSE, WAIT, Goal
from estimators.schemes.sizes import at_hazards, last_cuts
from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.servers.model import Loss, QueueBacklog, QueueEvent, QueueResponse, QueueWait, fewest_found, span_of
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

_MAX_PLACES = 2**24  # a larger room counts as endless, since no replication is long enough to fill it
_SUMMED_TIES = 100  # a wait adds up the roundings of many terms
_OWN_HAZARD_STEP = 0.1  # between the cells of a customer's own service; a tenth of the score is then left to chance
_MAX_OWN_CELLS = 1000


@derived
def goal_of(event: QueueEvent) -> Goal:
    queue = event.model
    span = span_of(queue)
    kind = {Loss: LOSS, QueueBacklog: BACKLOG, QueueWait: WAIT, QueueResponse: RESPONSE}[type(event)]
    found = fewest_found(event) if isinstance(event, QueueBacklog) else 0
    level = event.above if isinstance(event, QueueWait | QueueResponse) else 0.0
    tie = span / 2 if span else _SUMMED_TIES * ties.TIE * queue.service.mean
    is_finite = queue.waiting_room <= _MAX_PLACES
    places = queue.waiting_room if is_finite else max(found - queue.servers, 1)
    if places > _MAX_PLACES or (kind == LOSS and not is_finite):
        raise NoMethodError(f"a simulation can follow at most {_MAX_PLACES:,} waiting customers")
    barrier = ties.threshold(level, span) if span else level * (1 + _SUMMED_TIES * ties.TIE) + tie
    return Goal(kind, queue.servers, int(places), bool(is_finite), found, float(barrier), float(tie), span or 0.0)


class OwnService(NamedTuple):
    """The service time in cells, so that all of its tail but one cell is summed instead of drawn."""

    cuts: Array
    log_from: Array  # the mass of each cell and those above it, and then -inf
    first: Array
    number: Array  # of each cell's pieces
    pieces: Array


def own_service(event: QueueEvent) -> OwnService:
    if not isinstance(event, QueueResponse):
        return OwnService(np.zeros(0), np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, PIECE))
    law = event.model.service
    depth = min(-float(law.log_survival(event.above)), _MAX_OWN_CELLS)
    hazards = np.linspace(0, depth, min(math.ceil(depth / _OWN_HAZARD_STEP), _MAX_OWN_CELLS) + 1)[1:]
    inner = at_hazards(law, hazards)
    cuts = np.union1d(inner[inner < event.above], [event.above, *last_cuts(law, event.above)])
    cells = tabulate(law, cuts)
    log_from = np.append(np.logaddexp.accumulate(cells.log_mass[::-1])[::-1], -np.inf)
    return OwnService(cuts, log_from, cells.first.astype(np.int64), cells.count.astype(np.int64), cells.pieces)


@inlined
def _cell_of(own: OwnService, length: float) -> int:
    cell, high = 0, len(own.cuts)
    while cell < high:
        middle = (cell + high) >> 1
        if own.cuts[middle] < length:
            cell = middle + 1
        else:
            high = middle
    return cell


@inlined
def _length_in(stream: Stream, own: OwnService, cell: int) -> float:
    return draw_in_cell(stream, own.pieces, own.first[cell], own.number[cell]) if own.number[cell] else 0.0


@inlined
def log_chance_late(stream: Stream, goal: Goal, own: OwnService, wait: float, shorter_wait: float) -> float:
    """The log of an unbiased estimate of the chance of being late with this wait, but not with the shorter."""
    needed, needed_after_shorter = goal.barrier - wait, goal.barrier - shorter_wait
    if goal.kind != RESPONSE:
        return 0.0 if needed < 0 <= needed_after_shorter else -math.inf
    cell = _cell_of(own, needed)
    length = _length_in(stream, own, cell)
    log_late = own.log_from[cell + (length <= needed)]
    if shorter_wait == -math.inf:
        return log_late
    other = _cell_of(own, needed_after_shorter)
    if other != cell:
        length = _length_in(stream, own, other)
    log_late_anyway = own.log_from[other + (length <= needed_after_shorter)]
    if log_late <= log_late_anyway:
        return -math.inf
    return log_late + math.log1p(-math.exp(log_late_anyway - log_late))


@inlined
def log_add(first: float, second: float) -> float:
    if first == -math.inf or second == -math.inf:
        return max(first, second)
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))
