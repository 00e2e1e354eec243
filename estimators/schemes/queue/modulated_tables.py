"""The tables that `modulated_kernel` reads, from the law of the records and a guide."""

import itertools
from functools import partial

import numpy as np

from estimators.samplers import alias
from estimators.samplers.cells import PIECE, tabulate
from estimators.schemes.queue.guided_kernel import GuidedLaw
from estimators.schemes.queue.guided_rows import NO_LAW, Moves, choices_by_row, jump_moves, places, row_guides
from estimators.schemes.queue.ladder_law import LadderLaw
from estimators.schemes.queue.modulated_grid import Ranges
from estimators.schemes.queue.modulated_guide import Guide, floored_log, with_rest
from estimators.schemes.queue.modulated_kernel import Batches, Records, Services
from ldtools.laws import Law
from ldtools.numerics.arrays import TINY, Array, log

_PLACES_IN_CELL = (0.2, 0.8)  # about Gauss's two nodes


def _interpolated(points: Array, logs: Array, y: Array) -> Array:
    """Row c of `logs` at column c of y, and 0 below 0."""
    return np.column_stack([np.interp(column, points, row, left=0.0) for column, row in zip(y.T, logs, strict=True)])


def _height_choices(guide: Guide, state: int, masses: Array, success: Array) -> Array:
    """By row and cell, from the masses by cell and sequel and the chances of success by sequel and point."""
    points = guide.axis.above
    edges = np.append(points, 2 * points[-1])
    low, high = (edges[:-1] + place * np.diff(edges) for place in _PLACES_IN_CELL)
    totals = masses.sum(axis=1)
    after = partial(_interpolated, points, floored_log(masses / totals[:, None] @ success))
    before = partial(guide.axis.at, guide.logs[state][0])
    choices = choices_by_row(log(totals), row_guides(points, Moves((-low, -high), -edges[1:]), before, after))
    choices["log_ratio"] += log(totals.sum())
    return choices.reshape(points.size, points.size)


def record_tables(law: LadderLaw, heights: Array, ranges: Ranges, guide: Guide) -> tuple[Records, Batches]:
    """The guide's points must be among the heights, and end with them."""
    by_sequel = ranges.sum(law.rests).swapaxes(0, 1).reshape(-1, law.rests.shape[-1])
    masses = np.maximum(law.rises @ by_sequel.T, 0.0)
    sums = np.maximum(masses.sum(axis=2, keepdims=True), TINY)
    sequels = masses / sums
    totals = np.maximum(np.maximum(law.masses, 0.0).sum(axis=1), TINY)
    sequels[~sequels.any(axis=2), 0] = 1.0  # a height so rare that it has underflowed
    success = np.vstack([with_rest(guide.axis, guide.stages, logs, ranges.means) for logs in guide.logs[:-1]])

    cell_starts = np.append(heights.searchsorted(guide.axis.above), heights.size)
    widths = np.diff(cell_starts)
    cell_masses = np.add.reduceat(sequels * totals[..., None], cell_starts[:-1], axis=1)
    within = totals / np.repeat(cell_masses.sum(axis=2), widths, axis=1)
    records = Records(
        choices=np.array([_height_choices(guide, state, each, success) for state, each in enumerate(cell_masses)]),
        cell_starts=cell_starts,
        slots=np.array([alias.slots(log(chances), widths) for chances in within]),
        edges=np.append(heights, 2 * heights[-1]),
        sequels=sequels,
        gains=np.ascontiguousarray((success / success.max(axis=0)).T),
    )
    batches = Batches(
        range_starts=ranges.starts,
        rises=np.ascontiguousarray(law.rises / sums),
        rests=np.ascontiguousarray(law.rests),
    )
    return records, batches


def service_tables(service: Law, guide: Guide, most: int) -> Services:
    """For at most so many customers whose work is still to come."""
    axis, stages = guide.axis, guide.stages
    stage_of = stages.nearest(np.arange(most))
    if not most:
        return Services(np.empty(0, PIECE), NO_LAW, stage_of, stages.counts.size, stages.mean)
    cells = tabulate(service, axis.above[1:])
    used = np.flatnonzero(cells.count)
    moves = jump_moves(cells)
    choices = []
    for logs in itertools.chain(*guide.logs[:-1]):
        chance = partial(axis.at, logs)
        log_guide = np.vstack([row_guides(axis.above, moves, chance, chance), np.zeros(used.size)])
        choices.append(choices_by_row(cells.log_mass[used], log_guide))
    law = GuidedLaw(places(cells, cells.first, used), np.concatenate(choices, dtype=alias.CHOICE))
    return Services(cells.pieces, law, stage_of, stages.counts.size, stages.mean)
