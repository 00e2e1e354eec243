"""Large deviations of a birth-death chain's first passage.

At the scale n the probability is about exp(−nJ), where J is the least action of a scaled path that reaches
the level in the window: Shwartz and Weiss, "Large deviations for performance analysis". `hamiltonian` has
the path in closed form for M/M/∞ from empty, and `optimal_path` finds it for any other chain.

That limit holds the window fixed as n grows. In a very long one the chain tries again and again, or must keep failing
for very long, which no single path describes. The exponent then comes from the passage time's transform at the given n.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.core.description import derived
from ldtools.core.rate import Rate
from ldtools.errors import NoMethodError
from ldtools.models.birth_death import hamiltonian, optimal_path
from ldtools.models.birth_death.chain import chain_of
from ldtools.models.birth_death.hamiltonian import BIRTH, CONSTANT, DEATH, HORIZON, LEVEL, START, TIME
from ldtools.models.birth_death.model import FirstPassage, birth_death_of, rate_functions, route_of
from ldtools.numerics.arrays import TINY, Array, floats
from ldtools.numerics.symbolic import THETA, Formula, Function, X, Y, constant, kinks, named

OfTime = Callable[[ArrayLike], Array]
Values = dict[sp.Symbol, float]
SCALE = sp.Symbol("n", positive=True)

# Rates that stand in for 0 and for infinity; products and quotients of two of them stay finite.
_LEAST_RATE = 1e-100
_INFINITE_RATE = 1e100
_PATH_RTOL = 1e-10  # of the typical path's differential equation
_PATH_ATOL = 1e-12  # relative to the higher of the start and the level
_LEAST_ENERGY = 1e-280  # the closed forms hold for a positive energy, which must not be near underflow
_NO_ACTION = 1e-10  # less is the quadrature's error on an action of 0
_LONG_WINDOW = 100  # times what the jumps straight to the level take; a shorter window leaves room for few attempts
# The path's exponent stands if the transform's is this near: a share of it, and what factors before the exponential do.
_SAME_SHARE = 0.05
_SAME_MARGIN = 3.0
_MANY_ATTEMPTS = (
    "the window is so long that the chain makes many attempts, so the exponent comes from the transform of the passage "
    "time at this scale; the action and the path are those of one attempt"
)
_NOT_RARE = "the most likely path reaches the level in the window, so the event is not rare"


class _Solution(NamedTuple):
    """The optimal path of the scaled chain."""

    action: float
    path: OfTime
    twist_at: OfTime
    values: Values  # of the symbols that it settles, HORIZON among them
    formulas: dict[str, Formula]  # closed forms, which replace the general ones


def fluid_rates(event: FirstPassage, x: Array) -> Array:
    """birth and death at scaled positions; kept positive where a formula leaves its range between states."""
    model = birth_death_of(event)

    def rates_at(x: Array) -> Array:
        return np.array([function(x) for function in rate_functions(model)])

    rates = rates_at(x)
    if np.isnan(rates).any():  # only the states' own rates define the chain, so a neighbour's stands in
        below, above = (rates_at(to_state(x * model.scale) / model.scale) for to_state in (np.floor, np.ceil))
        rates = np.where(np.isnan(rates), np.fmin(below, above), rates)
    if (undefined := np.isnan(rates).any(axis=0)).any():
        raise NoMethodError(f"a rate is not a number at x = {x[undefined][0]:g}, where the scaled path goes")
    return np.clip(rates, _LEAST_RATE, _INFINITE_RATE)


@derived
def numeric_path(event: FirstPassage) -> optimal_path.Path:
    """The optimal path by quadrature. That looks upwards only, so a passage downwards is mirrored."""
    model = birth_death_of(event)
    rising = event.level > event.start
    sign = 1 if rising else -1
    ends = [state / model.scale for state in (chain_of(event).route.states[0], event.start, event.level)]
    floor, start, level = (sign * end for end in ends)
    marks = [sign * kink for function in rate_functions(model) for kink in kinks(function, min(ends), max(ends))]

    def towards_and_away(x: Array) -> Array:
        rates = fluid_rates(event, sign * x)
        return rates if rising else np.flipud(rates)

    path = optimal_path.solve(towards_and_away, floor, start, level, marks, event.within)
    return optimal_path.Path(path.action, path.times, sign * path.positions, sign * path.twists)


def fluid_path(event: FirstPassage, twist: float = 0.0) -> OfTime:
    """The scaled path that the chain follows under a constant twist, held at 0 from below."""
    scale = birth_death_of(event).scale
    start = event.start / scale
    size = max(event.level, event.start) / scale

    def drift(time: float, x: Array) -> Array:
        slope = floats([math.exp(twist), -math.exp(-twist)]) @ fluid_rates(event, np.maximum(x, 0.0))
        return np.where(x > 0, slope, np.maximum(slope, 0.0))

    def path(times: ArrayLike) -> Array:
        from scipy.integrate import solve_ivp  # slow to import, and seldom needed

        times = floats(times)
        span = (0.0, max(times.max(), TINY))
        solution = solve_ivp(drift, span, [start], "LSODA", dense_output=True, rtol=_PATH_RTOL, atol=_PATH_ATOL * size)
        # A path that explodes stops the solver, and is held where that happens. Any other stop is a failure.
        if not (solution.success or solution.y[0, -1] > size):
            raise NoMethodError(f"the typical path cannot be followed beyond time {solution.t[-1]:g}")
        reached = np.minimum(times, solution.t[-1])
        (positions,) = solution.sol(reached.ravel())
        return np.maximum(positions, 0.0).reshape(times.shape)

    return path


def local_twist(event: FirstPassage, x: Array, slope: float) -> Array:
    """θ(x, y): the twist that gives the scaled chain this slope at x."""
    twist = sp.lambdify((BIRTH, DEATH, Y), hamiltonian.local_forms().twist, "math")
    rates = zip(*fluid_rates(event, x), strict=True)
    if slope > 0:
        return floats([twist(birth, death, slope) for birth, death in rates])
    # Downwards by symmetry, where the formula would cancel.
    return floats([-twist(death, birth, -slope) for birth, death in rates])


def _typical_formula(birth: sp.Expr, death: sp.Expr) -> Formula:
    """The typical path, or else its differential equation."""
    typical = named("phi_m", TIME)
    closed = hamiltonian.most_likely_path(birth, death)
    if closed is None:
        return Formula(typical.diff(TIME), (birth - death).xreplace({X: typical}), False)
    return Formula(typical, closed)


def _general_formulas(birth: sp.Expr, death: sp.Expr) -> dict[str, Formula]:
    local = hamiltonian.local_forms()
    rates = {BIRTH: birth, DEATH: death}
    best = named("phi^*", TIME)
    return {
        "hamiltonian": Formula(named("H", X, THETA), hamiltonian.hamiltonian(birth, death)),
        "local_twist": Formula(named("theta", X, Y), local.twist.xreplace(rates)),
        "local_rate": Formula(named("ell", X, Y), local.cost.xreplace(rates)),
        "typical_path": _typical_formula(birth, death),
        "optimal_path": Formula(named("H", best, named("theta^*", TIME)), CONSTANT, False),
        "twist": Formula(named("theta^*", TIME), named("theta", best, best.diff(TIME)), False),
        "action": Formula(sp.Symbol("J"), sp.Integral(named("ell", best, best.diff(TIME)), (TIME, 0, HORIZON)), False),
        "exponent": Formula(sp.Symbol("exponent"), SCALE * sp.Symbol("J")),
    }


def _up_to(horizon: float, function: Function) -> OfTime:
    return lambda times: function.rescued(np.asarray(np.clip(times, 0.0, horizon)))[()]


def _interpolated(times: Array, values: Array) -> OfTime:
    return lambda at: np.interp(floats(at), times, values)


def _closed_solution(event: FirstPassage, values: Values) -> _Solution | None:
    """For M/M/∞ from empty, if the typical path is still below the level when the window closes."""
    if event.start != 0:
        return None
    birth, death = rate_functions(birth_death_of(event))
    closed = hamiltonian.optimum(birth.expression, death.expression)
    _, horizon = event.within
    if closed is None or math.isinf(horizon):
        return None
    energy = constant(closed.constant, values | {HORIZON: horizon})
    if not energy > _LEAST_ENERGY:
        return None
    settled = {HORIZON: horizon, CONSTANT: energy}
    values = values | settled
    return _Solution(
        action=constant(closed.action, values),
        path=_up_to(horizon, Function(closed.path, TIME, values)),
        twist_at=_up_to(horizon, Function(closed.twist, TIME, values)),
        values=settled,
        formulas={
            "twist": Formula(named("theta^*", TIME), closed.twist),
            "optimal_path": Formula(named("phi^*", TIME), closed.path),
            "action": Formula(sp.Symbol("J"), closed.action),
            "constant": Formula(CONSTANT, closed.constant),
        },
    )


def _numeric_solution(event: FirstPassage) -> _Solution:
    found = numeric_path(event)
    return _Solution(
        action=found.action,
        path=_interpolated(found.times, found.positions),
        twist_at=_interpolated(found.times, found.twists),
        values={HORIZON: float(found.times[-1])},
        formulas={},
    )


def _exponent_of_many_attempts(event: FirstPassage, of_one: float) -> float | None:
    """The exponent in a window so long that the optimal path's is far off; None in any other."""
    _, closes = event.within
    route = route_of(event)
    straight_there = (1 / (route.towards + route.away)[route.start :]).sum()
    if closes < _LONG_WINDOW * straight_there:
        return None
    chain = chain_of(event)
    if math.isnan(log_chance := chain.rough_log_chance(event.within)):
        raise NoMethodError("the exponent could not be computed: the passage time's transform is not a number")
    exponent = max(0.0, -log_chance)  # at a rough saddle point, a bound near 1 may be above it
    is_sure = math.isinf(closes) and exponent < _NO_ACTION <= of_one
    return exponent if is_sure or abs(exponent - of_one) > _SAME_SHARE * of_one + _SAME_MARGIN else None


def rate(event: FirstPassage) -> Rate:
    model = birth_death_of(event)
    scale = model.scale
    birth, death = rate_functions(model)
    formulas = _general_formulas(birth.expression, death.expression)
    values = {**birth.values, SCALE: scale, START: event.start / scale, LEVEL: event.level / scale}
    best = _closed_solution(event, values) or _numeric_solution(event)
    typical = fluid_path(event)
    exponent = scale * best.action
    notes = (_NOT_RARE,) if best.action < _NO_ACTION else ()
    if (of_many := _exponent_of_many_attempts(event, exponent)) is not None:
        exponent, notes = of_many, (_MANY_ATTEMPTS,)
        formulas["exponent"] = Formula(sp.Symbol("exponent"), sp.Float(exponent))
    return Rate(
        twist=float(best.twist_at(best.values[HORIZON])),
        exponent=exponent,
        formulas=formulas | best.formulas,
        parameters=values | best.values,
        details={"action": best.action},
        path=lambda times: scale * best.path(times),
        twist_at=best.twist_at,
        typical_path=lambda times: scale * typical(times),
        notes=notes,
    )
