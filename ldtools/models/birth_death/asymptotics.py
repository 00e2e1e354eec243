"""Large deviations and approximations of a birth-death chain's first passage."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.core.approximation import Approximated
from ldtools.core.description import derived
from ldtools.core.rate import Rate
from ldtools.models.birth_death import hamiltonian, optimal_path
from ldtools.models.birth_death.chain import Chain, chain_of
from ldtools.models.birth_death.hamiltonian import BIRTH, CONSTANT, DEATH, HORIZON, LEVEL, START, TIME
from ldtools.models.birth_death.model import FirstPassage, birth_death_of, rate_functions
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.symbolic import THETA, Formula, Function, X, Y, constant, kinks, named

OfTime = Callable[[ArrayLike], Array]
SCALE = sp.Symbol("n", positive=True)


def fluid_rates(event: FirstPassage, x: Array) -> Array:
    """birth and death at scaled positions; kept positive where a formula leaves its range between states."""
    rates = np.array([function(x) for function in rate_functions(birth_death_of(event))])
    return np.maximum(np.nan_to_num(rates, nan=0.0, posinf=1e100), 1e-100)


@derived
def numeric_path(event: FirstPassage) -> optimal_path.Path:
    model, sign = birth_death_of(event), 1 if event.level > event.start else -1
    ends = [state / model.scale for state in (chain_of(event).route.states[0], event.start, event.level)]
    bends = itertools.chain(*(kinks(function, min(ends), max(ends)) for function in rate_functions(model)))
    floor, start, level = (sign * end for end in ends)
    marks = [sign * bend for bend in bends]
    path = optimal_path.solve(lambda x: fluid_rates(event, sign * x)[::sign], floor, start, level, marks, event.within)
    return optimal_path.Path(path.action, path.times, sign * path.positions, sign * path.twists)


def fluid_path(event: FirstPassage, twist: float = 0.0) -> OfTime:
    """The scaled path that the chain follows under a constant twist, held at 0 from below."""

    def drift(time: float, x: Array) -> Array:
        slope = floats([math.exp(twist), -math.exp(-twist)]) @ fluid_rates(event, np.maximum(x, 0.0))
        return np.where(x > 0, slope, np.maximum(slope, 0.0))

    def path(times: ArrayLike) -> Array:
        from scipy.integrate import solve_ivp  # slow to import, and seldom needed

        times, start = floats(times), event.start / birth_death_of(event).scale
        span, size = (0.0, max(times.max(), 1e-300)), max(event.level, event.start) / birth_death_of(event).scale
        solution = solve_ivp(drift, span, [start], "LSODA", dense_output=True, rtol=1e-10, atol=1e-12 * size)
        return np.maximum(solution.sol(np.minimum(times, solution.t[-1]).ravel())[0], 0.0).reshape(times.shape)

    return path


def local_twist(event: FirstPassage, x: Array, slope: float) -> Array:
    """θ(x, y): the twist that gives the scaled chain this slope at x."""
    twist = sp.lambdify((BIRTH, DEATH, Y), hamiltonian.local_forms()[0], "math")
    birth, death = fluid_rates(event, x)
    # Downwards by symmetry, where the formula would cancel.
    return floats(
        [twist(b, d, slope) if slope > 0 else -twist(d, b, -slope) for b, d in zip(birth, death, strict=True)]
    )


def _general_formulas(birth: sp.Expr, death: sp.Expr) -> dict[str, Formula]:
    twist, cost = (form.xreplace({BIRTH: birth, DEATH: death}) for form in hamiltonian.local_forms())
    typical, best = named("phi_m", TIME), named("phi^*", TIME)
    closed = hamiltonian.most_likely_path(birth, death)
    return {
        "hamiltonian": Formula(named("H", X, THETA), hamiltonian.hamiltonian(birth, death)),
        "local_twist": Formula(named("theta", X, Y), twist),
        "local_rate": Formula(named("ell", X, Y), cost),
        "typical_path": Formula(typical.diff(TIME), (birth - death).xreplace({X: typical}), False)
        if closed is None
        else Formula(typical, closed),
        "optimal_path": Formula(named("H", best, named("theta^*", TIME)), CONSTANT, False),
        "twist": Formula(named("theta^*", TIME), named("theta", best, best.diff(TIME)), False),
        "action": Formula(sp.Symbol("J"), sp.Integral(named("ell", best, best.diff(TIME)), (TIME, 0, HORIZON)), False),
        "exponent": Formula(sp.Symbol("exponent"), SCALE * sp.Symbol("J")),
    }


def rate(event: FirstPassage) -> Rate:
    model = birth_death_of(event)
    birth, death = rate_functions(model)
    formulas, scale = _general_formulas(birth.expression, death.expression), model.scale
    values = {**birth.values, SCALE: scale, START: event.start / scale, LEVEL: event.level / scale}
    closed = hamiltonian.optimum(birth.expression, death.expression) if event.start == 0 else None
    values[HORIZON] = horizon = event.within[1]
    path: OfTime
    twist_at: OfTime
    if closed and horizon < math.inf and (energy := constant(closed.constant, values)) > 1e-280:
        values[CONSTANT], action = energy, constant(closed.action, values)
        for name, expression in zip(("twist", "optimal_path", "action"), closed[1:], strict=True):
            formulas[name] = Formula(named("phi^*", TIME) if "path" in name else formulas[name].left, expression)
        formulas["constant"] = Formula(CONSTANT, closed.constant)
        path, twist_at = (_up_to(horizon, Function(part, TIME, values)) for part in (closed.path, closed.twist))
    else:
        found = numeric_path(event)
        values[HORIZON] = horizon = float(found.times[-1])
        action = found.action
        path, twist_at = (_interpolated(found.times, part) for part in (found.positions, found.twists))
    typical = fluid_path(event)
    return Rate(
        twist=float(twist_at(horizon)),
        exponent=scale * action,
        formulas=formulas,
        parameters=values,
        details={"action": action},
        path=lambda times: scale * path(times),
        twist_at=twist_at,
        typical_path=lambda times: scale * typical(times),
        notes=("the most likely path reaches the level in the window, so the event is not rare",) * (action < 1e-10),
    )


def _up_to(horizon: float, function: Function) -> OfTime:
    return lambda times: function.rescued(np.asarray(np.clip(times, 0.0, horizon)))[()]


def _interpolated(times: Array, values: Array) -> OfTime:
    return lambda at: np.interp(floats(at), times, values)


def _log_saddle_point(chain: Chain, window: tuple[float, float]) -> float:
    s = chain.saddle(window, flatness=1e-4)
    step = abs(s) * 1e-3
    while math.isinf(chain.log_transform(s - 30 * step)):
        step /= 8
    left, middle, right = (chain.log_window(s + k * step, window) for k in (-1, 0, 1))
    # The window's factor has the variance of a time spread over the window, which the sum includes.
    return middle - math.log(2 * math.pi * max(left - 2 * middle + right, 1e-300)) / 2 + math.log(step)


def saddle_point(event: FirstPassage) -> Approximated:
    chain, (opens, closes) = chain_of(event), event.within
    log_ever = chain.log_transform(0.0)
    if chain.side(event.within):
        return Approximated(min(_log_saddle_point(chain, event.within), log_ever))
    outside = [ends for ends in ((0.0, opens), (closes, math.inf)) if ends[0] < ends[1] and chain.side(ends)]
    missed = sum(math.exp(_log_saddle_point(chain, ends) - log_ever) for ends in outside)
    if missed < 0.6:
        return Approximated(log_ever + math.log1p(-missed))
    # A narrow window around the mean: its width times the density just before the mean.
    mean = math.exp(chain.log_mean)
    log_density = _log_saddle_point(chain, (0.998 * mean, 0.999 * mean)) - math.log(1e-3 * mean)
    return Approximated(min(log_density + math.log(min(closes, 2 * mean) - opens), log_ever))
