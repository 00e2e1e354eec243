"""The occupancy's generating function for arrivals with many phases, as a differential equation.

For a Markovian arrival process with silent moves D0 and arrivals D1, the renewal equation of `cumulant` becomes

    h'(s) = (D0 + ζ(s) D1) h(s),    h(0) = 1,

with s the time left and ζ an arrival's mark. To keep h in range, the growth of its real column is taken out, and the
log of that growth is integrated as one more unknown.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.exposure import Accuracy, Exposure, Stretch, just_inside
from ldtools.numerics.arrays import EPSILON, Array, floats

_MANY_PHASES = 4  # with fewer, collocation's systems are small
_MAX_MOVES = 3e4  # of the fastest phase over the horizon, with that many phases; explicit steps cannot skip them
_FIRST_STEP = 1e-3  # of the fastest phase's mean stay; the solver's own guess depends on the unit of time
_STEP_SAFETY = 10  # the errors of many steps add up
_LEAST_TOLERANCE = 200 * EPSILON  # SciPy warns below half of this
_SMALL_COLUMN = 1e-2  # values below this share of the real column need only absolute accuracy

# The prices of one slope, in the budget's units.
_SLOPE_WORK = 130.0
_UNKNOWN_WORK = 0.03  # for each phase and column
_PRODUCT_WORK = 3e-4  # for each pair of phases and column


class _Matrices(NamedTuple):
    generator: Array  # D0 + D1
    arriving: Array  # D1
    fastest_rate: float  # of leaving a phase


def _matrices(exposure: Exposure) -> _Matrices | None:
    """None unless every gap is exponential, so that the phases are the process's own states."""
    if exposure.dynamics.markovian is None:
        return None
    silent, arriving, _ = exposure.dynamics.markovian
    if len(silent) != exposure.dynamics.states:
        return None
    return _Matrices(silent + arriving, arriving, -silent.min())


def suits(exposure: Exposure, horizon: float) -> bool:
    """Collocation costs the cube of the phases a step, this their square; but its steps are short."""
    matrices = _matrices(exposure)
    phases = exposure.dynamics.states
    if matrices is None or phases < _MANY_PHASES or exposure.is_rough:
        return False
    return bool(matrices.fastest_rate * horizon < _MAX_MOVES * phases / _MANY_PHASES)


def stretches(
    exposure: Exposure, thetas: Array, horizon: float, accuracy: Accuracy, budget: Budget
) -> Iterator[Stretch]:
    """h at the end of each step, from 0 to `horizon`."""
    from scipy.integrate import DOP853  # slow to import, and seldom needed

    matrices = _matrices(exposure)
    assert matrices is not None
    phases = exposure.dynamics.states
    shape = (phases, thetas.size)
    columns = np.arange(thetas.size)
    mark_work = exposure.mark_work(thetas)
    column_work = mark_work.each + phases * (_UNKNOWN_WORK + phases * _PRODUCT_WORK)

    def slope(inside: tuple[float, float], time: float, state: Array) -> Array:
        budget.charge(_SLOPE_WORK + mark_work.call, on_columns=column_work * thetas.size)
        h = state[:-1].reshape(shape)
        marks = exposure.marks(np.clip([time], *inside), thetas)
        change = matrices.generator @ h + matrices.arriving @ h * marks
        growth = change[:, 0].sum().real / h[:, 0].sum().real
        return np.append(change - growth * h, growth)

    tolerance = max(accuracy.tolerance / _STEP_SAFETY, _LEAST_TOLERANCE)
    stops = np.unique(np.clip(np.append(exposure.breakpoints, [0.0, horizon]), 0.0, horizon))
    state = np.append(np.ones(shape, complex), 0.0)  # h over its real column's growth, and the log of that
    for left, right in itertools.pairwise(stops):
        solver = DOP853(
            functools.partial(slope, just_inside(left, right)),
            left,
            state,
            right,
            rtol=tolerance,
            atol=tolerance * _SMALL_COLUMN,
            first_step=min(right - left, _FIRST_STEP / matrices.fastest_rate),
        )
        while solver.status == "running":
            if (complaint := solver.step()) is not None:
                raise NoMethodError(f"the generating function's equation could not be solved: {complaint}")
            state = solver.y
            times = floats([solver.t])
            h = state[:-1].reshape(1, *shape)
            yield Stretch(times, h, exposure.marks(times, thetas), columns, log_scale=state[-1].real)
    assert math.isfinite(state[-1].real)
