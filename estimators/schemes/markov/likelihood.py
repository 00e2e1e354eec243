"""The kernel of fitting: the weighted log likelihood of recorded moves under a guide, and its derivatives.

On the clock, a wait w that ends in a move has the log likelihood log r̃ − R̃·w. Elsewhere it is log(r̃ / R̃).
"""

import math
from typing import NamedTuple

from estimators.samplers import bits
from estimators.schemes.markov import steps
from estimators.schemes.markov.guide import Guide, Spot, add_slope, locate
from estimators.schemes.markov.scene import SLICE, STATE, TIME, Code, Scene
from estimators.schemes.markov.steps import NO_MOVE, Work
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

DECADES = 8
_RARE = 0.01  # a chance


class Sample(NamedTuple):
    """Segments of paths. The steps of segment k are at firsts[k] … firsts[k + 1] − 1."""

    starts: Array
    firsts: Array
    moves: Array
    waits: Array
    weights: Array
    curvature_weights: Array  # mostly 0, since the curvature costs more and need not be precise


class Sums(NamedTuple):
    log_likelihood: Array  # of one entry
    slopes: Array  # in each entry of the table
    curvature: Array  # in the entries, column by column
    rare_moves: Array  # how many were made, and how many the guide expects, by the decade of their chance


class Room(NamedTuple):
    path: Array
    by_effect: Array
    table: Array  # all 0 between uses
    entries: Array
    amounts: Array


@inlined
def _add_height(slopes: Array, guide: Guide, work: Work, time_slice: int, effect: int, amount: float) -> None:
    row, column = steps.spots_after(work, effect)
    add_slope(slopes, guide, row, time_slice, column, amount)
    for axis in range(guide.variables.size):
        add_slope(slopes, guide, row, time_slice, Spot(work.cells[axis], work.shares[axis]), amount)


@inlined
def _add_changes(slopes: Array, scene: Scene, guide: Guide, work: Work, path: Array, move: int, amount: float) -> None:
    """The part of a move's rise that does not come through the gap."""
    row = steps.spots_after(work, scene.effects[move])[0]
    for slot in steps.slots_of(scene, move):
        variable = scene.slot_variables[slot]
        axis = guide.axis_of[variable]
        if axis >= 0:
            here = Spot(work.cells[axis], work.shares[axis])
            there = locate(guide, axis, here.cell, path[STATE + variable] + work.changes[slot])
            add_slope(slopes, guide, row, int(path[SLICE]), there, amount)
            add_slope(slopes, guide, row, int(path[SLICE]), here, -amount)


@inlined
def _add_surprises(slopes: Array, scene: Scene, guide: Guide, work: Work, room: Room, surprises: Array) -> None:
    """The slopes of Σ surprise × rise over the moves. Those with one effect share the work on the gap."""
    for effect in range(room.by_effect.size):
        room.by_effect[effect] = 0.0
    for move in range(surprises.size):
        if surprises[move]:
            _add_changes(slopes, scene, guide, work, room.path, move, surprises[move])
            effect = scene.effects[move]
            if effect:
                room.by_effect[effect] += surprises[move]
                room.by_effect[0] -= surprises[move]
    for effect in range(room.by_effect.size):
        if room.by_effect[effect]:
            _add_height(slopes, guide, work, int(room.path[SLICE]), effect, room.by_effect[effect])


@inlined
def _add_square(curvature: Array, room: Room, weight: float) -> None:
    """Of the slopes in `room.table`, which is cleared."""
    count = 0
    for row in range(room.table.shape[0]):
        for column in range(room.table.shape[1]):
            amount = room.table[row, column]
            if amount:
                room.table[row, column] = 0.0
                room.entries[count], room.amounts[count] = column * room.table.shape[0] + row, amount
                count += 1
    for first in range(count):
        line, amount = curvature[room.entries[first]], weight * room.amounts[first]
        for second in range(count):
            line[bits.index(room.entries[second])] += amount * room.amounts[second]


@inlined
def _count_rare_moves(counts: Array, work: Work, made: int, pace: float, exposure: float, weight: float) -> None:
    """A move's chance is its rate over the pace."""
    for move in range(work.twisted.size):
        rate = work.twisted[move]
        if 0 < rate < _RARE * pace:
            decade = int(min(math.log10(_RARE * pace / rate), counts.shape[1] - 1))
            counts[0, decade] += weight * (move == made)
            counts[1, decade] += weight * exposure * rate


@Kernel
def accumulate(
    state: Array, code: Code, scene: Scene, guide: Guide, work: Work, sample: Sample, sums: Sums, room: Room
) -> None:
    """The curvature is taken half at the moves that were made, and half at moves drawn by the guide."""
    stream = bits.new_stream()
    bits.start(stream, state)
    path, surprises = room.path, work.twisted
    for segment in range(sample.starts.shape[0]):
        steps.copy(sample.starts[segment], path)
        weight, curvature_weight = sample.weights[segment], sample.curvature_weights[segment] / 2
        for k in range(sample.firsts[segment], sample.firsts[segment + 1]):
            bits.heed_limit_now(stream)
            steps.first_branch(code, scene, work, path[STATE:])
            height = steps.read_guide(scene, guide, work, path)[0]
            made, wait = sample.moves[k], sample.waits[k]
            steps.total_rate(code, scene, work, path[STATE:])
            twisted = steps.twist(code, scene, guide, work, path, height)
            if twisted > 0:
                is_on_the_clock = steps.is_on_the_clock(scene, path)
                exposure = wait if is_on_the_clock else 1 / twisted
                gain = 0.0 if made == NO_MOVE else math.log(work.twisted[made])
                sums.log_likelihood[0] += weight * (gain - (twisted * wait if is_on_the_clock else math.log(twisted)))
                drawn = steps.pick(work.twisted, bits.uniform(stream) * twisted) if curvature_weight else NO_MOVE
                pace = max(twisted, 1 / scene.edges[int(path[SLICE]) + 1]) if is_on_the_clock else twisted
                _count_rare_moves(sums.rare_moves, work, made, pace, exposure, weight)
                for move in range(surprises.size):
                    surprises[move] = weight * (exposure * work.twisted[move] - (move == made))
                # One call serves all three sums, since each copy of it would be compiled anew.
                for turn in range(3 if curvature_weight else 1):
                    for move in range(surprises.size if turn else 0):
                        surprises[move] = move == (made if turn == 1 else drawn)
                    _add_surprises(room.table if turn else sums.slopes, scene, guide, work, room, surprises)
                    if turn:
                        _add_square(sums.curvature, room, curvature_weight * (1 if turn == 1 else exposure * twisted))
            path[TIME] += wait
            if made != NO_MOVE:
                steps.apply(scene, work, path[STATE:], made, 1.0)
            elif steps.is_on_the_clock(scene, path):
                path[SLICE] += 1
                path[TIME] = scene.edges[int(path[SLICE])]
    bits.finish(stream, state)
