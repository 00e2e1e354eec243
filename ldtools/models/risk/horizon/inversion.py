"""Ruin within a horizon for any claims and any arrivals with transitions, by inversion in money and in time.

`grid` gives the transform of the time of ruin with money in cells, and `time_series` inverts it. The cells are halved
until the extrapolated value is good, or the work runs out. Where claims and premiums lie on one lattice, its own cells
leave no error.
"""

import math

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.risk import extremes
from ldtools.models.risk.horizon import budget, extrapolation, time_series
from ldtools.models.risk.horizon.cells import (
    Question,
    first_step,
    has_atoms_off_grid,
    question_of,
    reach,
)
from ldtools.models.risk.horizon.chernoff import Problem
from ldtools.models.risk.horizon.echoes import echoes
from ldtools.models.risk.horizon.layout import DEPTH
from ldtools.models.risk.horizon.one_grid import OnGrid, on_grid
from ldtools.models.risk.model import Ruin
from ldtools.numerics import precision
from ldtools.numerics.contour import Value

_ALIASES = 30 * math.exp(-DEPTH)  # relative; the bound that they are measured by is looser at one end than the other
_GOAL = 2e-8  # just above those
_GRID_WEIGHTS = (1.5, 0.5, 0.03)  # about those of the last three grids in an extrapolated value
_SERIES_LIMITS = 4  # an error within this factor of the series' own is not worth a finer grid
_AFTER_FAILURE = 4  # the work that a failed grid is charged, so that a hopeless problem is given up soon
_SMOOTHING = 8  # cells over which a gap's premium must vary, to smooth what the grids could not resolve
_STEEPENING = 1.3  # a slope that grows by this factor with one halving is that of a cliff
_FEW_CLAIMS = 10  # that a path to ruin may have, however few are expected
_NOISY = 1e-4  # an error that rounding can account for
_ROUGH_GOAL = 1e-6  # with atoms off the grid
_SERIES_SHARE = 1 / 20  # of the goal, for the series in time, whose errors the extrapolation raises
_MOST_TERMS = 600  # that an echo may ask for
_SPARE_TERMS = 150  # a series that does not settle may go on to twice its first terms, and these
_TERMS_A_ROOT = 10  # of the number of claims, to which the time of ruin is known that much more sharply
_PAST_ECHO = 2.4  # times as many terms as reach an echo, so that the average takes it in full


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


def _hidden_jump(problem: Problem, grids: list[OnGrid], is_rough: bool) -> float:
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
    count = 2 * problem.work.arrivals.mean_rate * problem.horizon + _FEW_CLAIMS  # of claims on a path, generously
    deviation = finer.step * math.sqrt(count / 3)
    return 2 * 2.5 * deviation * abs(finer.slope - coarser.slope)


def _extrapolated(problem: Problem, grids: list[OnGrid], is_rough: bool) -> extrapolation.Limit:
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
    grids: list[OnGrid] = []
    best = extrapolation.Limit(math.nan, math.inf)
    failure = "it would take too long"
    work = least_terms * budget.work_a_term(problem, reach(question) / step)
    while work <= (allowance := budget.allowance(best.error, is_rough := has_atoms_off_grid(question, step))):
        affordable = int(allowance / budget.work_a_term(problem, reach(question) / step))
        series_goal = _SERIES_SHARE * max(goal, _ROUGH_GOAL * is_rough)
        effort = time_series.Effort(least_terms, max(min(affordable, most_terms), least_terms), series_goal)
        try:
            found = on_grid(question, step, effort)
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
