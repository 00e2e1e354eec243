"""The probability of ruin, or the excess, with money in cells of one width; and its errors but for that rounding.

The greatest loss M within the horizon exceeds u just if there is ruin from u. So E(M − u)⁺ is the integral of that
probability from u on. A claim at the cap sets a new greatest loss, so whatever the cap takes off it adds in full.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.risk import extremes
from ldtools.models.risk.horizon import budget, time_series
from ldtools.models.risk.horizon.cells import Question, prepare_at_capital
from ldtools.models.risk.horizon.chernoff import Problem
from ldtools.models.risk.horizon.grid import Grid, Reading
from ldtools.models.risk.horizon.layout import DEPTH, Layout
from ldtools.numerics.arrays import exp
from ldtools.numerics.contour import Value

_COUNTING = time_series.Effort(least_terms=100, most_terms=400, goal=1e-9)  # the terms of a renewal function are cheap


class OnGrid(NamedTuple):
    log_value: float
    error: float  # relative, of all but the rounding to cells
    series_error: float  # the part of it that a finer grid would not cut
    work: float
    step: float
    slope: float  # of the log of the value, in the capital


def _expected_claims(problem: Problem, layout: Layout) -> Value:
    """Their number within the horizon, from the transform of the renewal function."""
    moves = problem.moves

    def transform(q: complex) -> Reading:
        weights = moves.probability * np.exp([law.kappa(-q) for law in moves.laws])[moves.law_index]
        first = moves.matrix(weights * moves.arrival).sum(axis=1)
        return Reading(moves.initial @ np.linalg.solve(np.eye(moves.states) - moves.matrix(weights), first[:, None]), 0)

    plain = layout._replace(half_periods=1, discount=(DEPTH + 2) / (2 * layout.horizon))
    found = time_series.invert(transform, plain, extremes.time_span(problem.work), _COUNTING)
    count = problem.work.mean_batch * math.exp(plain.discount * plain.horizon) * found.values[0]
    return Value(count, found.error / abs(found.values[0]))


def _blur(question: Question, step: float, slope: float) -> float:
    """The relative error that cells wider than most claims hide from every grid.

    After one large claim, the rounded small ones can tip the reserve over, where the premium would have covered them.
    """
    problem = question.problem
    claim = measure.mean_up_to(problem.claims, question.layout.cap)
    if step <= claim / exp(problem.claims.log_survival(0.0)) or step == extremes.loss_span(problem.work):
        return 0.0
    return slope * min(step, claim * problem.work.arrivals.mean_rate * problem.horizon)


def on_grid(question: Question, step: float, effort: time_series.Effort) -> OnGrid:
    problem, layout = question.problem, question.layout
    grid = Grid(problem, layout, step, time_series.highest_frequency(layout, effort))
    if budget.work_a_term(problem, grid.points) * effort.least_terms > 2 * budget.MOST_WORK:
        raise NoMethodError("it would take too long")
    readout = prepare_at_capital(question, grid)

    def transform(q: complex) -> Reading:
        values, noise = grid.at(q)
        return Reading(values, noise * readout.noise_gain)

    found = time_series.invert(transform, layout, extremes.time_span(problem.work), effort)
    value, rougher, further = found.values
    if not value > found.error:
        raise NoMethodError("the inversion lost all its digits")
    log_value = math.log(value) + layout.discount * layout.horizon - readout.log_tilt
    slope = abs(further / value - 1) / step
    error = (found.error + abs(rougher - value)) / value + _blur(question, step, slope)
    if question.is_excess and (log_beyond := problem.claims.log_excess(grid.log_tails.size * step)) > log_value - DEPTH:
        count, count_error = _expected_claims(problem, layout)
        log_value, error = float(np.logaddexp(log_value, log_beyond + math.log(count))), error + count_error
    elif question.is_excess:
        expected = problem.work.arrivals.mean_rate * problem.horizon + 1
        error += expected * float(exp(log_beyond - log_value))
    work = budget.work_a_term(problem, grid.points) * found.terms
    return OnGrid(log_value, error, found.error / value, work, step, slope)
