"""Fitting a guide to a pilot run, by penalised Poisson regression.

A recorded state xᵢ had weight wᵢ, and its descendants scored yᵢ, whose mean is wᵢ·h(xᵢ). With η = log h linear in the
tables' entries β, the fit minimises the convex function

    Σᵢ (wᵢ exp η(xᵢ) − yᵢ η(xᵢ)) + ½ |Dβ|²,

in which D takes the tables' bends. Where the run says little, the guide thus goes straight on. The true log h is
concave as a rule, so that errs on the side of too many paths, which costs time and hides nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from estimators.schemes.splitting.guide import Guide
from estimators.schemes.splitting.pilot import Outcome, Pilot
from estimators.schemes.splitting.problem import Problem
from estimators.schemes.splitting.rows import CLOCK, EXTRA, LEVEL, LOG_WEIGHT
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum

_AXIS_QUANTILES = (0.0, 0.03, 0.12, 0.25, 0.4, 0.55, 0.7, 0.82, 0.92, 0.98, 1.0)
_QUANTILES = (0.0, 0.1, 0.4, 0.7, 0.93, 1.0)
_FEW_VALUES = 8  # a variable with no more, such as a phase, has a knot at each
_CLOSEST = 1e-4  # of two knots, as a share of their range
_LARGEST = 1e150  # a state may hold infinity
# The sizes to expect, in the log, of a table's bend at a knot; of that along the clock; and of a step or an entry.
_BEND, _CLOCK_BEND, _STEP, _ENTRY = 0.4, 3.0, 30.0, 1e4
_NEWTON_STEPS = 25
_SETTLED = 0.05  # the gain in log likelihood that is not worth a step
_HALVINGS = 20


class _Sample(NamedTuple):
    rows: Array
    log_weights: Array  # in the units of the scores, and times the number of states that each stands for
    scores: Array


def _knots(values: Array, masses: Array, quantiles: tuple[float, ...]) -> Array:
    distinct = np.unique(values)
    if distinct.size > _FEW_VALUES:
        order = np.argsort(values)
        running = np.cumsum(masses[order])
        inner = values[order][running.searchsorted(floats(quantiles[1:-1]) * running[-1])]
        distinct = np.unique([distinct[0], *inner, distinct[-1]])
    knots = distinct[np.diff(distinct, prepend=-math.inf) > _CLOSEST * np.ptp(distinct)]
    return knots if knots.size > 1 else floats([knots[0], knots[0] + max(abs(knots[0]), 1.0)])


def _hats(knots: Array, values: Array) -> tuple[Array, Array]:
    """The two knots around each value, and their weights."""
    position = np.interp(values, knots, np.arange(knots.size))
    before = np.minimum(position.astype(np.int64), knots.size - 2)
    return np.column_stack([before, before + 1]), np.column_stack([1 - (position - before), position - before])


def _design(guide: Guide, rows: Array) -> sparse.csr_array:
    """From the tables' entries to the guide at each row."""
    axis_knots, axis_weights = _hats(guide.axis_knots, rows[:, guide.axis])
    hats = [
        _hats(knots, rows[:, column])
        for column, knots in zip(guide.columns, np.split(guide.knots, guide.starts[1:-1]), strict=True)
    ]
    knots = np.hstack([own + first for (own, _), first in zip(hats, guide.starts, strict=False)])
    entries = axis_knots[:, :, None] * guide.knots.size + knots[:, None, :]
    weights = axis_weights[:, :, None] * np.hstack([own for _, own in hats])[:, None, :]
    row_starts = np.arange(len(rows) + 1) * entries[0].size
    return sparse.csr_array((weights.ravel(), entries.ravel(), row_starts), (len(rows), guide.tables.size))


def _steps(knots: Array) -> Array:
    return np.diff(np.eye(knots.size), axis=0)


def _bends(knots: Array) -> Array:
    """The change of slope at each inner knot, times the geometric mean of the widths beside it."""
    widths = np.diff(knots)[:, None]
    return np.diff(_steps(knots) / widths, axis=0) * np.sqrt(widths[1:]) * np.sqrt(widths[:-1])


def _penalty(guide: Guide) -> Array:
    """DᵀD."""
    by_variable = np.split(guide.knots, guide.starts[1:-1])
    steps, bends = (linalg.block_diag(*map(part, by_variable)) for part in (_steps, _bends))
    means = linalg.block_diag(*(np.full((1, knots.size), 1 / knots.size) for knots in by_variable))
    along = np.eye(guide.axis_knots.size)
    axis_bend = _CLOCK_BEND if guide.axis == CLOCK else _BEND
    terms = [
        (along, bends / _BEND),
        (_steps(guide.axis_knots), steps / _BEND),
        (_bends(guide.axis_knots), means / axis_bend),
        (along, steps / _STEP),
        (_steps(guide.axis_knots), means / _STEP),
    ]
    return sum(np.kron(a.T @ a, b.T @ b) for a, b in terms) + np.eye(guide.tables.size) / _ENTRY**2


def _minimise(design: sparse.csr_array, penalty: Array, sample: _Sample, guess: Array) -> Array:
    """By Newton's method, from the tables that come nearest to a guess at η."""

    def loss(entries: Array) -> float:
        eta = design @ entries
        with np.errstate(over="ignore"):
            return float(np.exp(sample.log_weights + eta).sum() - sample.scores @ eta + entries @ penalty @ entries / 2)

    entries = np.linalg.solve((design.T @ design).toarray() + penalty, design.T @ guess)
    tables = design.sum() / design.shape[0]
    entries += (math.log(sample.scores.sum()) - log_sum(sample.log_weights + design @ entries)) / tables
    for _ in range(_NEWTON_STEPS):
        expected = exp(sample.log_weights + design @ entries)
        gradient = design.T @ (expected - sample.scores) + penalty @ entries
        step = np.linalg.solve((design.T @ design.multiply(expected[:, None])).toarray() + penalty, gradient)
        if gradient @ step < 2 * _SETTLED:
            break
        now = loss(entries)
        trials = (entries - step / 2**halving for halving in range(_HALVINGS))
        entries = next((trial for trial in trials if loss(trial) < now), entries)
    return entries


def _blank(problem: Problem, sample: _Sample) -> Guide:
    """With knots both where paths went, and where they went on their way to the target."""
    rows = sample.rows
    masses = 1 / len(rows) + sample.scores / sample.scores.sum()
    axis = CLOCK if problem.is_timed else LEVEL
    axis_knots = _knots(rows[:, axis], masses, _AXIS_QUANTILES) if problem.clock_knots is None else problem.clock_knots
    others = range(axis + 1, rows.shape[1])
    columns = [column for column in others if np.ptp(rows[:, column])] or [EXTRA]
    knots = [_knots(rows[:, column], masses, _QUANTILES) for column in columns]
    starts = np.cumsum([0, *map(len, knots)])
    low, high = float(rows[:, LEVEL].min()), float(rows[:, LEVEL].max())
    tables = np.zeros((axis_knots.size, starts[-1]))
    return Guide(axis, axis_knots, np.array(columns), starts, np.concatenate(knots), tables, low, high, 0.0, high)


def _rising(guide: Guide, rows: Array) -> Guide:
    """Raised, so that the states at a level are on average worth no less than those at any lower one.

    A few high states that scored nothing make the fit plunge. Roulette would then hide them from every later run.
    """
    knots, weights = _hats(guide.axis_knots, rows[:, LEVEL])
    means = np.empty(guide.axis_knots.size)
    for k, level in enumerate(guide.axis_knots):
        nearness = (weights * (knots == k)).sum(axis=1)
        near = rows[nearness > 0]
        near[:, LEVEL] = level
        means[k] = np.average(guide.at(near), weights=nearness[nearness > 0]) if len(near) else math.nan
    lifts = np.nan_to_num(np.fmax.accumulate(means) - means)
    return guide._replace(tables=guide.tables + lifts[:, None] / guide.columns.size)


def _slope(guide: Guide, sample: _Sample) -> float:
    """In the level, on paths to the target. Without a deadline, what else rises on the way is counted in."""
    rows, levels = sample.rows, sample.rows[:, LEVEL]
    extent = (guide.high - guide.low) or 1.0
    if guide.axis == CLOCK:
        lower, upper = rows.copy(), rows.copy()
        lower[:, LEVEL] = np.maximum(levels - extent / len(_QUANTILES), guide.low)
        upper[:, LEVEL] = np.minimum(levels + extent / len(_QUANTILES), guide.high)
        rise, run = sample.scores @ (guide.at(upper) - guide.at(lower)), sample.scores @ (upper - lower)[:, LEVEL]
    else:
        centred = levels - np.average(levels, weights=sample.scores)
        rise, run = sample.scores @ (centred * guide.at(rows)), sample.scores @ centred**2
    return max(float(rise / run) if run > 0 else 0.0, 1 / extent)


def fitted(problem: Problem, pilot: Pilot, outcome: Outcome) -> Guide | None:
    """None if no state that was picked led to the target."""
    picked = outcome.is_open & (pilot.entries.share > 0)
    shares = pilot.entries.share[picked]
    rows = np.clip(np.nan_to_num(pilot.rows[picked]), -_LARGEST, _LARGEST)
    if problem.clock_knots is not None:  # a long and dull stretch must not drown the short ones that matter
        bins = problem.clock_knots[1:-1].searchsorted(rows[:, CLOCK])
        shares = shares / np.bincount(bins, shares)[bins]
    scores = (pilot.onward(outcome) - outcome.credits)[picked] * shares
    if not scores.any():
        return None
    # The states of one tree are far from independent. Each knot of the axis is taken to see every tree once.
    scale = outcome.effective * len(_AXIS_QUANTILES) / scores.sum()
    log_weights = rows[:, LOG_WEIGHT] - outcome.log_unit + log(shares * scale)
    sample = _Sample(rows, log_weights, scores * scale)

    guide = _blank(problem, sample)
    # The windows kept each weight near the inverse of the last guide.
    entries = _minimise(_design(guide, rows), _penalty(guide), sample, guess=outcome.log_unit - rows[:, LOG_WEIGHT])
    guide = guide._replace(tables=entries.reshape(guide.tables.shape))
    if guide.axis == LEVEL:
        guide = _rising(guide, rows)
    ceiling = math.inf if problem.cycles.steps or not problem.is_timed else 0.0
    return guide._replace(slope=_slope(guide, sample), ceiling=ceiling)
