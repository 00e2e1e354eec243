"""Where a guide's knots go on each axis, and carrying a guide over to new ones."""

import numpy as np

from estimators.schemes.markov.clock import Clock
from estimators.schemes.markov.guide import BEYOND, Guide
from ldtools.models.markov.chain import Question
from ldtools.numerics.arrays import Array

MOST_VARIABLES = 40  # that a guide reads, the nearest to the target first; a fit costs their square
_MOST_ENTRIES = 1200  # of the table, since the curvature has their square
_VARIABLE_KNOTS, _GAP_ROWS, _GAP_KNOTS = 10, 8, 24  # at most
_SWITCH_KNOTS, _MOST_REGIMES = 3, 12  # a variable with so few values is a switch, and those set the regime
_SHARES = (1, 1, 1.5, 1)  # of the knots: by weight, even, near the low end, and near the high end
_MARGIN = 0.25  # of the range that winning paths cover, by which knots go beyond it


def blank(question: Question, clock: Clock, variables: list[int], knots: list[Array] | None = None) -> Guide:
    """V = 0. There is a list of knots for each variable, one for the gap, and one for the gap's rows."""
    knots = knots or [np.array([0.0, 1.0])] * (len(variables) + 2)
    axis_of = np.full(question.start.size, -1)
    axis_of[variables] = np.arange(len(variables))
    firsts = np.cumsum([0, *map(len, knots)])
    gap_rows, time_rows = len(knots[-1]), int(clock.positions.max(initial=-2)) + 2
    strides, regimes = np.zeros(len(variables), np.int64), 1
    for axis, count in enumerate(map(len, knots[:-2])):
        if count <= _SWITCH_KNOTS and regimes * count <= _MOST_REGIMES:
            strides[axis], regimes = regimes, regimes * count
    return Guide(
        variables=np.array(variables, np.int64),
        axis_of=axis_of,
        knots=np.concatenate(knots),
        scales=np.concatenate([np.append(1 / np.diff(each), 0.0) for each in knots]),
        firsts=firsts,
        slice_rows=gap_rows + clock.positions.astype(np.int64),
        slice_shares=clock.positions % 1,
        table=np.zeros((gap_rows + time_rows, firsts[-2])),
        heights=np.zeros((max(clock.positions.size, 1), gap_rows, firsts[-2])),
        strides=strides,
        offsets=np.zeros((regimes, max(clock.positions.size, 1), len(knots[-2]))),
    )


def _spread(values: Array, weights: Array, count: int) -> Array:
    """Knots among the values: some by weight, some evenly, and some close to the ends, where boundaries are felt."""
    low, high = values[weights > 0].min(), values[weights > 0].max()
    margin = 1 + _MARGIN * (high - low)
    near = (values >= low - margin) & (values <= high + margin)
    seen, inverse = np.unique(values[near], return_inverse=True)
    if seen.size <= count:
        return seen if seen.size > 1 else np.append(seen, seen + 1)
    masses = np.bincount(inverse, weights[near])
    ranks = np.arange(seen.size, dtype=float)
    scales = [np.cumsum(masses) - masses / 2, ranks, np.log1p(ranks), -np.log1p(ranks[::-1])]
    warp = np.array(_SHARES) @ [scale / np.ptp(scale) for scale in scales]
    chosen = [0, seen.size - 1]
    while len(chosen) < count:  # the farthest from those so far
        chosen.append(int(abs(warp[:, None] - warp[chosen]).min(axis=1).argmax()))
    return seen[np.sort(chosen)]


def _reading(old: Array, new: Array, beyond: float) -> Array:
    """The matrix that takes values at the old knots to values at the new."""
    cells = np.clip(np.searchsorted(old, new, side="right") - 1, 0, old.size - 2)
    shares = np.clip((new - old[cells]) / np.diff(old)[cells], -beyond, 1 + beyond)
    matrix = np.zeros((new.size, old.size))
    matrix[np.arange(new.size), cells] = 1 - shares
    matrix[np.arange(new.size), cells + 1] = shares
    return matrix


def _affordable(spans: Array, time_rows: int) -> tuple[int, int]:
    """The most knots for a variable, and the gap's rows, that keep the table small enough to fit quickly."""
    count, rows = _VARIABLE_KNOTS, _GAP_ROWS
    while count > 2 and (np.minimum(spans, count) - 1).sum() * (rows + time_rows) > _MOST_ENTRIES:
        count, rows = count - 1, max(rows - 1, 2)
    return count, rows


def renewed(question: Question, clock: Clock, old: Guide, states: Array, gaps: Array, weights: Array) -> Guide:
    """Nearly the same guide, on knots that suit these states of winning paths."""
    axes = old.variables.size
    old_rows = old.knots_of(axes + 1)
    count, rows = _affordable(np.ptp(states[:, old.variables], axis=0) + 1, len(old.table) - old_rows.size)
    knots = [_spread(states[:, variable], weights, count) for variable in old.variables]
    # Paths end at a gap of 0, and a move that loses may leave a gap beyond all that are seen.
    gaps, weights = np.append(gaps, 0.0), np.append(weights, weights.max())
    knots += [_spread(gaps, weights, _GAP_KNOTS), _spread(gaps, weights, rows)]
    new = blank(question, clock, list(old.variables), knots)
    columns = [
        old.table[:, old.firsts[axis] : old.firsts[axis + 1]] @ _reading(old.knots_of(axis), knots[axis], BEYOND).T
        for axis in range(axes + 1)
    ]
    by_gap, by_time = np.split(np.hstack(columns), [old_rows.size])
    return new.with_table(np.vstack([_reading(old_rows, knots[-1], 0) @ by_gap, by_time]))
