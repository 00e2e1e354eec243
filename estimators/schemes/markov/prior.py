"""The free parameters of a change to a guide, and the belief that such a change is smooth.

Each axis has a block of the table in the gap's rows, and one in the rows of time. Within a block, the slope between two
knots should be near the next slope, near that in the next row, and very loosely near 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from estimators.schemes.markov.guide import Guide
from ldtools.numerics.arrays import Array

_LEVEL = 0.01  # the weights of those three beliefs
_ALONG = 1.0
_ACROSS = 1.0


class Prior(NamedTuple):
    parameter_of: Array  # for each entry of the table; −1 at the knot where an axis's part of V is held fixed
    precision: Array  # up to a factor


def _block_precision(knots: Array, fixed: int, rows: int) -> Array:
    widths = np.diff(knots)
    widths = widths / min(widths.min(), 1.0) if widths.min() > 1e-6 else np.maximum(widths / np.median(widths), 1.0)
    slopes = np.delete(np.diff(np.eye(knots.size), axis=0), fixed, axis=1) / widths[:, None]
    # Slopes change fast near a boundary, where knots are close, and slowly where they are far apart.
    bends = np.diff(slopes, axis=0) * np.sqrt(np.minimum(widths[:-1], widths[1:]))[:, None]
    within = _LEVEL * slopes.T @ slopes / len(slopes) + _ALONG * bends.T @ bends
    between = np.diff(np.eye(rows), axis=0)
    return np.kron(np.eye(rows) / rows, within) + _ACROSS * np.kron(between.T @ between, slopes.T * widths @ slopes)


def prior_of(guide: Guide, typical: Array) -> Prior:
    """`typical` has a value on each axis, near which its part of V is held fixed."""
    gap_axis = guide.variables.size
    gap_rows = guide.knots_of(gap_axis + 1).size
    parameter_of = np.full(guide.table.shape, -1)
    blocks, count = [], 0
    for axis in range(gap_axis + 1):
        knots = guide.knots_of(axis)
        fixed = int(abs(knots - typical[axis]).argmin())
        columns = np.delete(np.arange(knots.size), fixed) + guide.firsts[axis]
        for part in (parameter_of[:gap_rows], parameter_of[gap_rows:]):
            # The gap's own part of V needs no rows of the gap, so they all share one row of parameters.
            rows = 1 if axis == gap_axis and part.base is not None and np.shares_memory(part, parameter_of[0]) else len(part)
            if rows:
                part[:, columns] = count + np.arange(rows * columns.size).reshape(rows, -1)
                blocks.append(_block_precision(knots, fixed, rows))
                count += rows * columns.size
    return Prior(parameter_of, block_diag(*blocks))
