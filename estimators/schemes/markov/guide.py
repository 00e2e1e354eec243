"""The guide V(x, t) ≈ −log P(success from x at time t), up to a function of the regime, the gap and the time.

With g the gap to the target, V = Σₐ Aₐ(g, yₐ) + Bₐ(t, yₐ), where the axes yₐ are the guided variables and g itself.
Each A and B is bilinear between knots. All are in one table: its columns are the knots of each axis in turn, and its
rows are knots of g and then of time. The function that V lacks is in `offsets`, which only the windows read.
"""

from typing import NamedTuple

import numpy as np

from estimators.samplers.bits import index
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

BEYOND = 1.0  # cells past the last knot, after which V is level: an endless slope could draw paths away for ever


class Guide(NamedTuple):
    variables: Array  # the position in the state of each axis but the last, which is the gap
    axis_of: Array  # for each variable of the state, or −1
    knots: Array  # of each axis in turn, and then of the gap's rows
    scales: Array  # 1 / the width of the cell after each knot
    firsts: Array  # where each of those lists starts, and where the last ends
    slice_rows: Array  # for each slice of time, the row before it; empty if time does not matter
    slice_shares: Array  # and its share of the way to the next
    table: Array
    heights: Array  # the same by slice, with that slice's part added to each of the gap's rows
    strides: Array  # by which each axis's knot counts in the number of the regime; 0 for all but a few switches
    offsets: Array  # by regime, slice and the gap's knot

    def knots_of(self, axis: int) -> Array:
        return self.knots[self.firsts[axis] : self.firsts[axis + 1]]

    def with_table(self, table: Array) -> "Guide":
        heights = table[None, : self.firsts[-1] - self.firsts[-2]]
        if self.slice_rows.size:
            before, after = table[self.slice_rows], table[self.slice_rows + 1]
            heights = heights + (before + self.slice_shares[:, None] * (after - before))[:, None]
        return self._replace(table=np.ascontiguousarray(table), heights=np.ascontiguousarray(heights))


class Spot(NamedTuple):
    """A place between two neighbouring knots."""

    cell: int
    share: float


@inlined
def locate(guide: Guide, axis: int, near: int, value: float) -> Spot:
    """The search starts in the cell `near`, since a step seldom goes far."""
    knots, cell = guide.knots, near
    share = (value - knots[index(cell)]) * guide.scales[index(cell)]
    if 0 <= share <= 1:
        return Spot(cell, share)
    while cell > guide.firsts[axis] and value < knots[index(cell)]:
        cell -= 1
    while cell < guide.firsts[axis + 1] - 2 and value > knots[index(cell + 1)]:
        cell += 1
    share = (value - knots[index(cell)]) * guide.scales[index(cell)]
    return Spot(cell, min(max(share, -BEYOND), 1 + BEYOND))


@inlined
def term(guide: Guide, row: Spot, time_slice: int, column: Spot) -> float:
    """One axis's part of V."""
    heights, one = guide.heights, index(1)
    k, r, c = index(time_slice), index(row.cell), index(column.cell)
    near = heights[k, r, c] + column.share * (heights[k, r, c + one] - heights[k, r, c])
    far = heights[k, r + one, c] + column.share * (heights[k, r + one, c + one] - heights[k, r + one, c])
    return near + row.share * (far - near)


@inlined
def _spread(table: Array, row: Spot, column: Spot, amount: float) -> None:
    near, far = amount * (1 - row.share), amount * row.share
    table[row.cell, column.cell] += near * (1 - column.share)
    table[row.cell, column.cell + 1] += near * column.share
    table[row.cell + 1, column.cell] += far * (1 - column.share)
    table[row.cell + 1, column.cell + 1] += far * column.share


@inlined
def add_slope(slopes: Array, guide: Guide, row: Spot, time_slice: int, column: Spot, amount: float) -> None:
    """Add `amount` times the derivative of `term` in each entry of the table."""
    _spread(slopes, row, column, amount)
    if guide.slice_rows.size:
        _spread(slopes, Spot(guide.slice_rows[time_slice], guide.slice_shares[time_slice]), column, amount)
