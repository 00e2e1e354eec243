"""The transform of the time of ruin at one real discount, which gives the saddle-point formula its constant."""

import contextlib
import math

from ldtools.errors import NoMethodError
from ldtools.models.risk import extremes
from ldtools.models.risk.horizon import budget, claims, extrapolation
from ldtools.models.risk.horizon.cells import Question, first_step, prepare_at_capital, question_of, reach
from ldtools.models.risk.horizon.grid import Grid
from ldtools.models.risk.horizon.layout import line_in_money
from ldtools.models.risk.model import Ruin

_TWO_DIGITS = 0.01


def log_transform(event: Ruin, discount: float, root: float) -> float:
    """log E exp(−discount · τ), to about two digits. `root` is the rate at which that falls with the capital."""
    problem, layout, _, unit = question_of(event, is_excess=False)
    line = line_in_money(problem, claims.capped(problem.claims, layout.cap), root, discount)
    question = Question(problem, layout._replace(discount=discount, line=line), False, unit)
    step, logs = first_step(question), []
    while budget.work_a_term(problem, reach(question) / step) < budget.QUICK_WORK:
        with contextlib.suppress(NoMethodError):  # from a grid that is too coarse
            grid = Grid(problem, question.layout, step, frequency=discount)
            readout = prepare_at_capital(question, grid)
            (value, *_), noise = grid.at(discount)
            if not value.real > noise / _TWO_DIGITS:
                raise NoMethodError("the constant is lost in rounding")
            logs.append(math.log(value.real) - readout.log_tilt)
        if logs and (step == extremes.loss_span(problem.work) or extrapolation.limit(logs, False).error < _TWO_DIGITS):
            break
        step /= 2
    if not logs:
        raise NoMethodError("the constant of the approximation cannot be computed; use an estimate")
    return logs[-1] if step == extremes.loss_span(problem.work) else extrapolation.limit(logs, False).value
