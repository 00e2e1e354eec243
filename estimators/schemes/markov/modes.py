"""The ways in which a guide may change, in groups of like size.

A mode is a shape along one axis, times a shape over the rows of the gap or of time. Along an axis it is a straight
line, a smooth bend, or a kink such as a boundary makes. Over the gap's rows it is one of those or a constant, and over
time it is a mode of a random walk.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from estimators.schemes.markov.guide import Guide
from ldtools.numerics.arrays import Array

_MOST_MODES = 500  # a fit inverts a matrix of this size several times
_BENDS = 3  # polynomials past the line; finer detail is left to the kinks
_STEPS_A_CELL = 100  # at most, in a typical one
_CONSTANT_RANK = 0.1  # so that modes which are the same in all rows are the last to be dropped
_LINE, _BEND, _KINK = range(3)
_CONSTANT, _SMOOTH_IN_GAP, _ROUGH_IN_GAP, _BY_TIME = range(4)
_COUNT, _SWITCH, _GAP = range(3)  # sorts of axis


class Shapes(NamedTuple):
    values: Array  # a column for each
    kinds: Array
    ranks: Array  # within the kind, from 1 for the largest


class Modes(NamedTuple):
    blocks: list[Array]  # for each axis: a column for each mode, over its part of the table read column by column
    groups: Array

    def of(self, entries: Array) -> Array:
        """The modes' products with a vector over the table's entries, or with each column of a matrix."""
        parts = np.split(entries, np.cumsum([len(block) for block in self.blocks[:-1]]))
        return np.concatenate([block.T @ part for block, part in zip(self.blocks, parts, strict=True)])

    def table(self, amounts: Array, rows: int) -> Array:
        parts = np.split(amounts, np.cumsum([block.shape[1] for block in self.blocks[:-1]]))
        entries = np.concatenate([block @ part for block, part in zip(self.blocks, parts, strict=True)])
        return entries.reshape(-1, rows).T


def _walk_modes(strides: Array, weights: Array) -> Array:
    """Of a random walk with these standard deviations, less its weighted mean; the largest first."""
    walk = np.tril(np.ones((strides.size + 1, strides.size)), -1) * strides
    shapes, sizes, _ = np.linalg.svd(walk - np.average(walk, axis=0, weights=weights), full_matrices=False)
    return shapes * sizes


def _along(knots: Array, typical: float) -> Shapes:
    """Each is 0 at the typical value, so that a change between rows does not also act as one along the gap."""
    widths = np.diff(knots)
    step = max(min(widths.min(), 1.0), np.median(widths) / _STEPS_A_CELL)  # a gap need not be a whole number
    widths = widths / step
    span = widths.sum()
    middles = (np.cumsum(widths) - widths / 2) / span * 2 - 1
    # A variable with a wide range tends to have gentle slopes.
    smooth = np.polynomial.legendre.legvander(middles, min(widths.size - 1, _BENDS)) / np.sqrt(span)
    smooth[:, 1:] /= np.arange(1, smooth.shape[1])
    kinks = _walk_modes(1 / np.minimum(widths[:-1], widths[1:]), widths) if widths.size > 1 else np.zeros((1, 0))
    rises = np.hstack([smooth, kinks]) * widths[:, None]
    values = np.pad(rises.cumsum(axis=0), ((1, 0), (0, 0)))
    counts = [1, smooth.shape[1] - 1, kinks.shape[1]]
    ranks = np.concatenate([np.arange(1, count + 1) for count in counts])
    return Shapes(values - values[abs(knots - typical).argmin()], np.repeat([_LINE, _BEND, _KINK], counts), ranks)


def _over_rows(by_gap: Shapes, time_rows: int) -> Shapes:
    gap_rows, time_modes = len(by_gap.values), max(time_rows - 1, 0)
    by_time = _walk_modes(np.ones(time_modes), np.ones(time_rows)) if time_rows else np.zeros((0, 0))
    values = block_diag(np.column_stack([np.ones(gap_rows), by_gap.values]), by_time)
    kinds = [_CONSTANT, *np.where(by_gap.kinds == _KINK, _ROUGH_IN_GAP, _SMOOTH_IN_GAP), *[_BY_TIME] * time_modes]
    ranks = [_CONSTANT_RANK, *(by_gap.ranks + by_gap.kinds + 1), *range(2, time_modes + 2)]
    return Shapes(values, np.array(kinds), np.array(ranks))


def modes_of(guide: Guide, typical: Array) -> Modes:
    """`typical` has a value for each axis."""
    gap_axis = guide.variables.size
    by_gap = _along(guide.knots_of(gap_axis + 1), typical[gap_axis])
    rows = _over_rows(by_gap, len(guide.table) - len(by_gap.values))
    blocks, groups, fineness = [], [], []
    for axis in range(gap_axis + 1):
        knots = guide.knots_of(axis)
        along = _along(knots, typical[axis])
        sort = _GAP if axis == gap_axis else _SWITCH if knots.size == 2 else _COUNT
        # The gap's own axis needs no change with the gap.
        used = np.tile((sort != _GAP) | np.isin(rows.kinds, (_CONSTANT, _BY_TIME)), along.kinds.size)
        blocks.append(np.kron(along.values, rows.values)[:, used])
        groups.append(np.ravel_multi_index((sort, along.kinds[:, None], rows.kinds), (3, 3, 4)).ravel()[used])
        fineness.append(np.outer(along.ranks + along.kinds, rows.ranks).ravel()[used])
    finest = np.sort(np.concatenate(fineness))[:_MOST_MODES][-1]
    kept = [each <= finest for each in fineness]
    return Modes(
        [block[:, keep] for block, keep in zip(blocks, kept, strict=True)],
        np.concatenate([group[keep] for group, keep in zip(groups, kept, strict=True)]),
    )
