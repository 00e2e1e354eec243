"""Tables that choose a cell of a law in proportion to its mass times a guide, with a row for each range of distances.

The guide of a cell in a row is a root mean square of the chance of success after the move over that before it: over
two places in the row and two in the cell, and with a little weight on their most hopeful corner, so that a success
there cannot have a huge weight.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.samplers import alias
from estimators.samplers.cells import Cells, tabulate
from estimators.schemes.queue.guided_kernel import CELL, GuidedLaw
from ldtools.laws import Law
from ldtools.numerics.arrays import Array, log_sum

_PLACES_IN_ROW = (0.2, 0.8)  # about Gauss's two nodes
_INNER_WEIGHT = 0.24
_CORNER_WEIGHT = 0.04

NO_LAW = GuidedLaw(np.empty(0, CELL), np.empty(0, alias.CHOICE))
LogChance = Callable[[Array], Array]  # of success, from some distances


class Moves(NamedTuple):
    """What each cell adds to the distance."""

    inner: tuple[Array, Array]
    best: Array


def gap_moves(cells: Cells) -> Moves:
    low, high, least = cells.typical()[:, cells.count > 0]
    return Moves((low, high), least)


def jump_moves(cells: Cells) -> Moves:
    low, high, least = cells.typical()[:, cells.count > 0]
    return Moves((-low, -high), -np.append(least[1:], high[-1]))  # a cell ends where the next begins


def places(cells: Cells, first: Array, used: Array) -> Array:
    table = np.empty(used.size, CELL)
    table["first"] = first[used]
    table["count"] = cells.count[used]
    return table


def row_guides(points: Array, moves: Moves, before: LogChance, after: LogChance) -> Array:
    """Their logs, by row and cell. `after` is given distances in that shape."""
    widths = np.append(np.diff(points), 0.0)

    def log_square_gain(place: float, changes: Array) -> Array:
        y = points + place * widths
        return 2 * (after(y[:, None] + changes) - before(y)[:, None])

    terms = []
    for place in _PLACES_IN_ROW:
        for changes in moves.inner:
            terms.append(log_square_gain(place, changes) + math.log(_INNER_WEIGHT))
    terms.append(log_square_gain(0.0, moves.best) + math.log(_CORNER_WEIGHT))
    return log_sum(terms, axis=0) / 2


def choices_by_row(log_masses: Array, log_guide: Array) -> Array:
    """One row after another."""
    rows, cells = log_guide.shape
    return alias.guided_choices(np.tile(log_masses, rows), log_guide.ravel(), np.full(rows, cells))


def own_cells(service: Law, points: Array, distance: float) -> Cells:
    """A response's own service time, cut wherever it leaves the walk at a point. The last cell is beyond them."""
    return tabulate(service, np.unique(distance - points[points <= distance]))


def own_law(after: LogChance, cells: Cells, first: Array, distance: float) -> GuidedLaw:
    """One row, for the service times up to the distance. Its ratios carry their chance."""
    used = np.flatnonzero(cells.count[:-1])
    left = np.maximum(distance - cells.typical()[:2, used], 0.0)
    log_guide = log_sum(2 * after(left), axis=0) / 2
    choices = alias.guided_choices(cells.log_mass[used], log_guide, np.array([used.size]))
    choices["log_ratio"] += log_sum(cells.log_mass[used])
    return GuidedLaw(places(cells, first, used), choices)
