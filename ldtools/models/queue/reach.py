"""Which levels can be passed at all, where the walk is bounded (see `bounded`).

Take every gap at its shortest and every epoch's work B at its greatest. With a the drain during a move from state i to
state j, Lindley's recursion for the most work on entering each state is

    W(j) = max over such moves of (W(i) − a)⁺ + B,    where B is 0 if the move brings no customers.

That is a longest path, which Bellman and Ford's iteration finds.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.dynamics import Dynamics
from ldtools.core.description import derived
from ldtools.models.queue.bounded import greatest_work
from ldtools.models.queue.workload import Workload
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, floats


class _Extremes(NamedTuple):
    moves: Dynamics
    drains: Array  # the least, by move
    service: float  # the longest
    batch: float  # the largest

    @property
    def epoch_work(self) -> float:
        return self.service * self.batch

    def entering(self, by_move: Array) -> Array:
        """The greatest value of the moves into each state."""
        greatest = np.full(self.moves.states, -np.inf)
        np.maximum.at(greatest, self.moves.target, by_move)
        return greatest

    def at_next_arrival(self, left: Array) -> Array:
        """The most that remains, by state, of work that is `left` in each state."""
        moves = self.moves
        for _ in range(moves.states):
            left = np.maximum(left, self.entering(np.where(moves.arrival, -np.inf, left[moves.source] - self.drains)))
        return self.entering(np.where(moves.arrival, left[moves.source] - self.drains, -np.inf))


@derived
def _extremes(work: Workload) -> _Extremes | None:
    batch = work.batch.support[1] if work.batch else 1.0
    service = work.service.support[1]
    if work.dynamics is None or math.isinf(greatest_work(work)):
        return None
    drains = work.drain * floats([move.gap.support[0] for move in work.dynamics.moves])
    return _Extremes(work.dynamics, drains, service, batch)


@derived
def _most_found(work: Workload) -> Array | None:
    """The most work that an arrival finds, by the state that it leads to; None if there is no bound."""
    if (extremes := _extremes(work)) is None:
        return None
    moves = extremes.moves
    found = extremes.entering(np.where(moves.arrival, 0.0, -np.inf))
    for _ in range(moves.states):
        found = np.maximum(found, extremes.at_next_arrival(found + extremes.epoch_work))
    return found


def most_work(work: Workload) -> float:
    """Just after an arrival; infinite if there is no bound. No stretch of the walk rises by more."""
    found, extremes = _most_found(work), _extremes(work)
    return math.inf if found is None or extremes is None else float(found.max()) + extremes.epoch_work


def can_exceed(work: Workload, level: float) -> bool:
    """Whether a wait, or an insurer's loss, can be more than the level."""
    highest = greatest_work(work)
    # The bound is a difference, and carries the rounding of the work that it was taken from.
    return math.isinf(highest) or ties.exceeds(highest + most_work(work), level + most_work(work))


def can_hold_more(work: Workload, customers: float) -> bool:
    """Whether an arrival can find more than so many: whether one with that many behind can still be there."""
    found, extremes = _most_found(work), _extremes(work)
    if found is None or extremes is None:
        return True
    rounding = ties.TIE * most_work(work)
    later_batches, own_behind = divmod(customers, extremes.batch)
    left = extremes.at_next_arrival(found + extremes.epoch_work)
    while later_batches and left.max() > rounding:
        left = extremes.at_next_arrival(left)
        later_batches -= 1
    # Those who remain to be placed are last in the customer's own batch, or come in one more.
    return bool(max(left.max() - own_behind * extremes.service, extremes.at_next_arrival(left).max()) > rounding)
