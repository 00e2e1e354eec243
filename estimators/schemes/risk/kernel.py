"""Paths of claims up to ruin or the horizon, each under one of several measures, and weighed against their mixture.

Every law is cut into cells. A measure changes only the chances of cells and of moves, so a path's density under each
measure, over its true one, follows from a few sums and counts. The weight is one over the mixture of those ratios:
the balance heuristic of Veach and Guibas, "Optimally combining sampling techniques for Monte Carlo rendering".
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, index, new_stream, start
from estimators.samplers.cells import draw_in_cell
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

# A measure tilts a cell by its `point`.
CELL = np.dtype([("first", "u8"), ("count", "u8"), ("point", "f8")], align=True)
MOVE = np.dtype([("first_cell", "u8"), ("cells", "u8"), ("target", "u8"), ("arrival", "u8")], align=True)
MEASURE = np.dtype(
    [
        ("log_chance", "f8"),
        ("decay", "f8"),  # minus the tilt of gaps
        ("batch_tilt", "f8"),
        ("batch_kappa", "f8"),
        ("twist", "f8"),  # of the claims' common cells
        ("log_norm", "f8"),
    ],
    align=True,
)


class Walk(NamedTuple):
    barrier: float  # the capital, moved past ties
    premium: float
    horizon: float
    common_cells: int  # the claims' first cells, which every measure only twists
    claim_cells: int
    batch_cells: int  # they follow those of the claims; 0 if claims come one by one


class Tables(NamedTuple):
    pieces: Array
    cells: Array  # of the claims, the batches and the gaps
    moves: Array
    rows: Array  # where each state's moves begin, and the last one's end
    measures: Array
    measure_slots: Array
    # A row for each measure.
    cell_slots: Array
    move_slots: Array
    start_slots: Array
    claim_ratios: Array  # logs, by cell
    move_ratios: Array  # they include the constant of the gap's tilt
    start_ratios: Array


@inlined
def _draw(stream: Stream, tables: Tables, slots: Array, first: Any, width: Any) -> tuple[Any, float]:
    """A cell, and a value in it."""
    position = index(first) + pick(stream, slots, first, width)
    cell = tables.cells[position]
    return position, draw_in_cell(stream, tables.pieces, cell.first, cell.count)


@Kernel
def paths(state: Array, logs: Array, scratch: Array, tables: Tables, walk: Walk) -> None:
    """Column 0 is the weight. If there are more, they take each measure's ratio, for a pilot run."""
    stream = new_stream()
    start(stream, state)
    measures, move_count = len(tables.measures), len(tables.moves)
    ratios, taken = scratch[:measures], scratch[measures:]
    for row in range(len(logs)):
        chosen = pick(stream, tables.measure_slots, 0, measures)
        cell_slots, move_slots = tables.cell_slots[chosen], tables.move_slots[chosen]
        phase = pick(stream, tables.start_slots[chosen], 0, len(tables.rows) - 1)
        for j in range(measures):
            ratios[j] = tables.start_ratios[j, phase]
        for k in range(move_count):
            taken[k] = 0.0
        time = total = 0.0
        gap_points = batch_points = claim_points = batches = common_claims = 0.0
        is_ruined = False
        while not is_ruined:
            number = tables.rows[phase]
            width = tables.rows[phase + index(1)] - number
            if width > 1:
                number += pick(stream, move_slots, number, width)
            move = tables.moves[number]
            position, gap = _draw(stream, tables, cell_slots, move.first_cell, move.cells)
            time += gap
            if time > walk.horizon:
                break
            taken[number] += 1
            gap_points += tables.cells[position].point
            phase = move.target
            due = np.int64(move.arrival)
            if due and walk.batch_cells:
                position, size = _draw(stream, tables, cell_slots, walk.claim_cells, walk.batch_cells)
                batch_points += tables.cells[position].point
                batches += 1
                due = np.int64(size + 0.5)
            reserve = walk.barrier + walk.premium * time
            while due > 0 and not is_ruined:
                position, claim = _draw(stream, tables, cell_slots, 0, walk.claim_cells)
                if position < walk.common_cells:
                    claim_points += tables.cells[position].point
                    common_claims += 1
                else:
                    for j in range(measures):
                        ratios[j] += tables.claim_ratios[j, position]
                total += claim
                is_ruined = total > reserve
                due -= 1
        if not is_ruined:
            logs[row, 0] = -math.inf
            continue

        peak = -math.inf
        for j in range(measures):
            measure = tables.measures[j]
            ratios[j] += measure.twist * claim_points - measure.log_norm * common_claims
            ratios[j] += measure.batch_tilt * batch_points - measure.batch_kappa * batches
            ratios[j] -= measure.decay * gap_points
            for k in range(move_count):
                ratios[j] += taken[k] * tables.move_ratios[j, k]
            if logs.shape[1] > 1:
                logs[row, 1 + j] = ratios[j]
            peak = max(peak, measure.log_chance + ratios[j])
        mixture = 0.0
        for j in range(measures):
            mixture += math.exp(tables.measures[j].log_chance + ratios[j] - peak)
        logs[row, 0] = -peak - math.log(mixture)
    finish(stream, state)
