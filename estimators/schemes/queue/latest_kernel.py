"""The compiled draw of a backlog's latest arrivals, under the mixture of twists that `latest_arrivals` builds."""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, uniform
from estimators.samplers.cells import draw_in_cell
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

MOVE = np.dtype([("weight", "f8"), ("first", "i8"), ("count", "i8"), ("node", "i8")], align=True)
# A twist, and the epoch that brought the earliest of the customers: its state, and a range for those ahead of the rest.
OPENING = np.dtype([("twist", "i8"), ("phase", "i8"), ("state", "i8"), ("range", "i8"), ("total", "f8")], align=True)


class Latest(NamedTuple):
    """A "node" is a state, or that plus the number of states if an arrival has just led to it."""

    openings: Array  # empty unless the event is a backlog
    slots: Array  # their alias table
    twists: Array
    log_shares: Array  # log φ over the sum of Zφ, by phase, range and twist
    behind: Array  # by twist, phase and the customers behind in the first batch, and
    in_range: Array  # by range and those customers: their products sum to an opening's total
    sizes: Array  # the chances of batches of 0, 1, 2, …
    tilted_sizes: Array  # by twist
    onward: Array  # F and E, by twist, node and the customers who have come
    moves: Array  # by twist, in order of their sources
    move_starts: Array  # by state
    pieces: Array  # of the twisted gaps


@inlined
def search(left: float, first: Array, second: Array) -> int:
    """Where the running sum of the products passes `left`. Rounding cannot choose a product of 0."""
    chosen = 0
    for k in range(min(len(first), len(second))):
        term = first[k] * second[k]
        if term > 0:
            chosen = k
            left -= term
            if left < 0:
                break
    return chosen


@inlined
def _ahead(stream: Stream, chances: Array) -> int:
    total = 0.0
    for chance in chances:
        total += chance
    left = uniform(stream) * total
    chosen = 0
    while chosen < len(chances) - 1 and left >= chances[chosen]:
        left -= chances[chosen]
        chosen += 1
    return chosen


@inlined
def _duration(stream: Stream, latest: Latest, twist: int, state: int, come: int) -> float:
    """From an epoch in this state to the arrival that finds the backlog."""
    onward, moves = latest.onward[twist], latest.moves[twist]
    states = len(latest.move_starts) - 1
    duration = 0.0
    while True:
        chosen = latest.move_starts[state]
        left = uniform(stream) * onward[state, come]
        for k in range(chosen, latest.move_starts[state + 1]):
            term = moves[k].weight * onward[moves[k].node, come]
            if term > 0 and left >= 0:
                chosen = k
                left -= term
        move = moves[chosen]
        duration += draw_in_cell(stream, latest.pieces, move.first, move.count)
        state = move.node
        if state >= states:
            left = uniform(stream) * onward[state, come]
            if come == onward.shape[1] - 1:
                left -= 1
                if left < 0:
                    return duration
            state -= states
            come += search(left, latest.tilted_sizes[twist], onward[state, come:])


@inlined
def latest_arrivals(stream: Stream, latest: Latest, range_starts: Array) -> tuple[float, int, int, float]:
    """Their duration, the walk's first state, the customers whose work it starts with, and the log ratio."""
    opening = latest.openings[pick(stream, latest.slots, 0, len(latest.slots))]
    left = uniform(stream) * opening.total
    behind = search(left, latest.behind[opening.twist, opening.phase], latest.in_range[opening.range])
    least, end = range_starts[opening.range] + 1, range_starts[opening.range + 1] + 1
    pending = least + _ahead(stream, latest.sizes[behind + least : behind + end])
    duration = _duration(stream, latest, opening.twist, opening.state, behind)

    log_shares = latest.log_shares[opening.phase, opening.range]
    peak = -math.inf
    for twist in range(len(log_shares)):
        peak = max(peak, log_shares[twist] - latest.twists[twist] * duration)
    mixture = 0.0
    for twist in range(len(log_shares)):
        mixture += math.exp(log_shares[twist] - latest.twists[twist] * duration - peak)
    return duration, opening.phase, pending, -peak - math.log(mixture)
