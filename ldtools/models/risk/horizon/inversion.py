"""Ruin within a horizon for any claims and any arrivals with transitions, by inversion in money and in time.

`grid` gives the transform of the time of ruin with money in cells, and `time_series` inverts it. The cells are halved
until the extrapolated value is good, or the work runs out. Where claims and premiums lie on one lattice, its own cells
leave no error.

The greatest loss M within the horizon exceeds u just if there is ruin from u. So E(M − u)⁺ is the integral of that
probability from u on. A claim at the cap sets a new greatest loss, so whatever the cap takes off it adds in full.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.risk import extremes
from ldtools.models.risk.horizon import budget, claims, extrapolation, time_series
from ldtools.models.risk.horizon.cells import (
    Question,
    first_step,
    has_atoms_off_grid,
    question_of,
    reach,
    weights_at_capital,
)
from ldtools.models.risk.horizon.chernoff import Problem
from ldtools.models.risk.horizon.echoes import echoes
from ldtools.models.risk.horizon.grid import Grid, Reading
from ldtools.models.risk.horizon.layout import DEPTH, Layout, line_in_money
from ldtools.models.risk.model import Ruin
from ldtools.numerics import precision, ties
from ldtools.numerics.arrays import exp
from ldtools.numerics.contour import Value

_ALIASES = 30 * math.exp(-DEPTH)  # relative; the bound that they are measured by is looser at one end than the other
_GOAL = 2e-8  # just above those
_GRID_WEIGHTS = (1.5, 0.5, 0.03)  # about those of the last three grids in an extrapolated value
_SERIES_LIMITS = 4  # an error within this factor of the series' own is not worth a finer grid
_AFTER_FAILURE = 4  # the work that a failed grid is charged, so that a hopeless problem is given up soon
_SMOOTHING = 8  # cells over which a gap's premium must vary, to smooth what the grids could not resolve
_STEEPENING = 1.3  # a slope that grows by this factor with one halving is that of a cliff
_FEW_CLAIMS = 10
_NOISY = 1e-4  # an error that rounding can account for
_ROUGH_GOAL = 1e-6  # with atoms off the grid
_TWO_DIGITS = 0.01
_SERIES_SHARE = 1 / 20  # of the goal, for the series in time, whose errors the extrapolation raises
_COUNTING = time_series.Effort(least_terms=100, most_terms=400, goal=1e-9)  # the terms of a renewal function are cheap
_MOST_TERMS = 600  # that an echo may ask for
_SPARE_TERMS = 150  # a series that does not settle may go on to twice its first terms, and these
_TERMS_A_ROOT = 10  # of the number of claims, to which the time of ruin is known that much more sharply
_PAST_ECHO = 2.4  # times as many terms as reach an echo, so that the average takes it in full


class _OnGrid(NamedTuple):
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


def _on_grid(question: Question, step: float, effort: time_series.Effort) -> _OnGrid:
    problem, layout = question.problem, question.layout
    grid = Grid(problem, layout, step, time_series.highest_frequency(layout, effort))
    if budget.work_a_term(problem, grid.points) * effort.least_terms > 2 * budget.MOST_WORK:
        raise NoMethodError("it would take too long")
    cell, offset = divmod(ties.steps_in(problem.capital, step), 1.0)
    weights = weights_at_capital(question, grid, int(cell), offset)
    grid.prepare(int(cell), weights)
    size = float(abs(weights[0]).sum())

    def transform(q: complex) -> Reading:
        values, noise = grid.at(q)
        return Reading(values, noise * size)

    found = time_series.invert(transform, layout, extremes.time_span(problem.work), effort)
    value, rougher, further = found.values
    if not value > found.error:
        raise NoMethodError("the inversion lost all its digits")
    log_value = math.log(value) + layout.discount * layout.horizon - grid.theta * step * cell
    slope = abs(further / value - 1) / step
    error = (found.error + abs(rougher - value)) / value + _blur(question, step, slope)
    if question.is_excess and (log_beyond := problem.claims.log_excess(grid.log_tails.size * step)) > log_value - DEPTH:
        count, count_error = _expected_claims(problem, layout)
        log_value, error = float(np.logaddexp(log_value, log_beyond + math.log(count))), error + count_error
    elif question.is_excess:
        expected = problem.work.arrivals.mean_rate * problem.horizon + 1
        error += expected * float(exp(log_beyond - log_value))
    return _OnGrid(
        log_value, error, found.error / value, budget.work_a_term(problem, grid.points) * found.terms, step, slope
    )


def _terms_for_echoes(question: Question, goal: float) -> tuple[int, float]:
    """How many terms reach the echoes that can be afforded, and the size of the others."""
    terms, unheard = time_series.FIRST_TERMS, 0.0
    for echo in echoes(question.problem, question.layout):
        needed = math.ceil(_PAST_ECHO * echo.frequency / time_series.spacing(question.layout))
        # A faint echo is not worth many terms.
        if echo.size > goal and needed <= _MOST_TERMS * min(echo.size / 1e-4, 1.0) ** 0.5:
            terms = max(terms, needed)
        elif needed > terms:
            unheard += echo.size
    return terms, unheard


def _hidden_jump(problem: Problem, grids: list[_OnGrid], is_rough: bool) -> float:
    """The relative size of a jump so near the capital that every grid gives its middle.

    Only a premium that varies from gap to gap smooths a sum of atoms. A jump shows as a slope that grows as the cells
    shrink: rounded with the deviation σ, it has a slope of its size over 2.5 σ.
    """
    if len(grids) < 2:
        return 0.0
    coarser, finer = grids[-2:]
    laws = problem.moves.laws
    is_smoothed = all(
        not measure.has_atoms(law) and problem.premium * law.spread > _SMOOTHING * finer.step for law in laws
    )
    if is_smoothed or not (is_rough or finer.slope > _STEEPENING * coarser.slope):
        return 0.0
    claims = 2 * problem.work.arrivals.mean_rate * problem.horizon + _FEW_CLAIMS  # on a path to ruin, generously
    deviation = finer.step * math.sqrt(claims / 3)
    return 2 * 2.5 * deviation * abs(finer.slope - coarser.slope)


def _extrapolated(problem: Problem, grids: list[_OnGrid], is_rough: bool) -> extrapolation.Limit:
    value, error = extrapolation.limit([grid.log_value for grid in grids], is_rough)
    own_errors = sum(weight * grid.error for weight, grid in zip(_GRID_WEIGHTS, reversed(grids), strict=False))
    return extrapolation.Limit(value, error + own_errors + _hidden_jump(problem, grids, is_rough))


def _better(earlier: extrapolation.Limit, later: extrapolation.Limit) -> extrapolation.Limit:
    """A finer grid may be noisier. But it may also have met what the coarser ones missed, and then it has the say."""
    return earlier if earlier.error < later.error < _NOISY else later


def _refined(question: Question, goal: float) -> Value:
    problem = question.problem
    least_terms, unheard = _terms_for_echoes(question, goal)
    epochs = problem.clock.epoch_rate * problem.horizon
    most_terms = max(2 * least_terms + _SPARE_TERMS, round(_TERMS_A_ROOT * math.sqrt(epochs)))
    step = first_step(question)
    grids: list[_OnGrid] = []
    best = extrapolation.Limit(math.nan, math.inf)
    failure = "it would take too long"
    work = least_terms * budget.work_a_term(problem, reach(question) / step)
    while work <= (allowance := budget.allowance(best.error, is_rough := has_atoms_off_grid(question, step))):
        affordable = int(allowance / budget.work_a_term(problem, reach(question) / step))
        effort = time_series.Effort(
            least_terms,
            max(min(affordable, most_terms), least_terms),
            _SERIES_SHARE * max(goal, _ROUGH_GOAL * is_rough),
        )
        try:
            found = _on_grid(question, step, effort)
        except NoMethodError as error:
            grids, failure = [], str(error)
            work *= _AFTER_FAILURE
        else:
            if step == extremes.loss_span(problem.work):
                best = extrapolation.Limit(found.log_value, found.error)
                break
            grids.append(found)
            best = _better(best, _extrapolated(problem, grids, is_rough))
            failure = "no grid reaches one correct digit; the probability may jump at or near this capital or horizon"
            if best.error <= max(goal, unheard / 4, _SERIES_LIMITS * found.series_error):
                break
            work = 2 * found.work
        step /= 2
    if not best.error < 1:
        raise NoMethodError(failure)
    return Value(precision.from_log(best.value), math.expm1(best.error) + unheard + _ALIASES)


def probability(event: Ruin, digits: int) -> Value:
    return _refined(question_of(event, is_excess=False), max(_GOAL, 10.0**-digits))


def excess(event: Ruin, digits: int) -> Value:
    if math.isinf(event.model.claims.mean):
        return Value(math.inf, 0.0)
    return _refined(question_of(event, is_excess=True), max(_GOAL, 10.0**-digits))


def log_transform(event: Ruin, discount: float, root: float) -> float:
    """log E exp(−discount · τ), to about two digits. `root` is the rate at which that falls with the capital."""
    problem, layout, _, unit = question_of(event, is_excess=False)
    line = line_in_money(problem, claims.capped(problem.claims, layout.cap), root, discount)
    question = Question(problem, layout._replace(discount=discount, line=line), False, unit)
    step, logs = first_step(question), []
    while budget.work_a_term(problem, reach(question) / step) < budget.QUICK_WORK:
        with contextlib.suppress(NoMethodError):  # from a grid that is too coarse
            grid = Grid(problem, question.layout, step, frequency=discount)
            cell, offset = divmod(ties.steps_in(problem.capital, step), 1.0)
            grid.prepare(int(cell), weights_at_capital(question, grid, int(cell), offset))
            (value, *_), noise = grid.at(discount)
            if not value.real > noise / _TWO_DIGITS:
                raise NoMethodError("the constant is lost in rounding")
            logs.append(math.log(value.real) - grid.theta * step * cell)
        if logs and (step == extremes.loss_span(problem.work) or extrapolation.limit(logs, False).error < _TWO_DIGITS):
            break
        step /= 2
    if not logs:
        raise NoMethodError("the constant of the approximation cannot be computed; use an estimate")
    return logs[-1] if step == extremes.loss_span(problem.work) else extrapolation.limit(logs, False).value
