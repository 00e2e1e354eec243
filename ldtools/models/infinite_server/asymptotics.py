"""Large deviations of the infinite-server queue.

Glynn, "Large deviations for the infinite server queue in heavy traffic": Theorem 2.4 for one fast
source and the steady state, Cramér's theorem on one source's finite-time cumulant for many sources.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.arrivals.process import PSI, ArrivalProcess, dynamics_of
from ldtools.core.approximation import Approximated, gaussian_tail, saddle_point_tail
from ldtools.core.description import derived
from ldtools.core.rate import NOT_RARE, Rate
from ldtools.laws import formulas, measure
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.exposure import FINEST
from ldtools.models.infinite_server.model import Occupancy, occupancy_range
from ldtools.numerics.arrays import Array, exp, floats, log, log_mixture
from ldtools.numerics.interpolation import Interpolant
from ldtools.numerics.roots import solve_one
from ldtools.numerics.symbolic import THETA, Formula, X, named, simplified, solutions

AGE, TIME, SPEED, SOURCES = sp.symbols("s time speed sources", positive=True)
LEVEL, TWIST = sp.Symbol("above", positive=True), sp.Symbol("theta^*", real=True)
_LARGEST_TWIST = 600.0


@derived
def _psi_table(arrivals: ArrivalProcess) -> Callable[[int], Interpolant | None]:
    """log(ψ(a) / a) and log ψ'(a) against log a, up to a = 2^k; None if ψ is infinite there."""
    return functools.cache(lambda k: _interpolate_psi(arrivals, 2.0**k))


def _interpolate_psi(arrivals: ArrivalProcess, top: float) -> Interpolant | None:
    if not np.isfinite([arrivals.psi(top), arrivals.psi(top, 1)]).all():
        return None
    edges = math.log(top) - floats([45, 20, 8, 3, 1, 0])
    return Interpolant(lambda t: log([arrivals.psi(exp(t)) / exp(t), arrivals.psi(exp(t), 1)]), edges)


def _integrands(event: Occupancy, theta: float) -> Callable[[Array], Array]:
    """Logs of the integrands of v and v', as functions of the log chance of staying."""
    arrivals, top = (
        event.model.arrivals,
        max(float(log_mixture(event.model.service.log_survival(0.0), theta)), 1e-3),
    )
    table = _psi_table(arrivals)(math.ceil(math.log2(top))) or _interpolate_psi(arrivals, top)
    assert table is not None, "callers keep to where ψ is finite"

    def integrands(log_stay: Array) -> Array:
        reward = log_mixture(log_stay, theta)
        log_reward = np.where(reward > 1e-200, log(reward), log_stay + log(math.expm1(theta)))
        return table(log_reward) + np.array([log_reward, theta + log_stay - reward])

    return integrands


def limit_cumulant(event: Occupancy, theta: float) -> tuple[float, float]:
    """v(θ) and v'(θ) for θ ≥ 0, times speed and sources."""
    model = event.model
    top = log_mixture(model.service.log_survival(0.0), theta)
    if not np.isfinite([model.arrivals.psi(top), model.arrivals.psi(top, 1)]).all():
        return math.inf, math.inf
    logs = measure.log_survival_integral(model.service, _integrands(event, theta), event.time)
    value, slope = model.speed * model.sources * exp(logs)
    return float(value), float(slope)


def limit_mean(event: Occupancy) -> float:
    model = event.model
    return model.speed * model.sources * model.arrivals.mean_rate * measure.mean_up_to(model.service, event.time)


def _limit_ceiling(event: Occupancy) -> float:
    """The limit of v' as θ grows: finite if gaps have a positive minimum and batches a maximum."""
    model, dynamics = event.model, dynamics_of(event.model.arrivals)
    if dynamics is None or not dynamics.shortest_gap:
        return math.inf
    batch = model.arrivals.batch.support[1] if model.arrivals.batch else 1
    return model.speed * model.sources * batch * min(event.time, model.service.support[1]) / dynamics.shortest_gap


@derived
def limit_twist(event: Occupancy) -> float:
    """θ* with v'(θ*) = level; 0 at or below the mean, and infinite beyond the fluid model's reach."""
    mean = limit_mean(event)
    if event.above <= mean:
        return 0.0
    if event.above >= _limit_ceiling(event):
        return math.inf
    start = min(math.log(event.above / mean), 1.0)

    def miss(theta: float) -> float:
        return math.log(limit_cumulant(event, theta)[1] / event.above) if theta < _LARGEST_TWIST else math.inf

    theta = solve_one(miss, (0.0, math.inf), start, 1.0)
    return math.inf if theta > 0.999 * _LARGEST_TWIST else theta


def _optimal_path(event: Occupancy, theta: float) -> dict[str, Callable[[ArrayLike], Array]]:
    model = event.model

    def ages(times: ArrayLike) -> Array:
        return np.maximum(-floats(times) if math.isinf(event.time) else event.time - floats(times), 0.0)

    def twist_at(times: ArrayLike) -> Array:
        return log_mixture(model.service.log_survival(ages(times)), theta)

    def path(times: ArrayLike) -> Array:
        integrands = _integrands(event, theta)
        stops = [event.time, *ages(times).ravel()]
        younger = np.array(
            [exp(measure.log_survival_integral(model.service, integrands, s)[1]) if s else 0 for s in stops]
        )
        return model.speed * model.sources * np.maximum(younger[0] - younger[1:], 0).reshape(np.shape(times))

    return {"twist_at": twist_at, "path": path}


def _formulas(event: Occupancy, many_sources: bool) -> dict[str, Formula]:
    model, service = event.model, event.model.service
    psi, stay, end = (
        model.arrivals.formulas["psi"],
        named("Fbar", AGE),
        TIME if event.time < math.inf else sp.oo,
    )
    shown = {"psi": psi}
    if (survival := formulas.survival(service)) is not None:
        shown["survival"] = Formula(stay, formulas.with_role(service, "service", survival.xreplace({X: AGE})))
    reward = sp.log(1 + (sp.exp(THETA) - 1) * stay)
    v, size = named("v", THETA), SPEED * SOURCES
    shown["v"] = Formula(v, sp.Integral(PSI.xreplace({THETA: reward}), (AGE, 0, end)), False)
    shown["twist"] = Formula(size * named("v'", TWIST), LEVEL, False)
    if many_sources:
        marks = sp.Product(sp.exp(reward).xreplace({AGE: named("age", k := sp.Symbol("k"))}), (k, 1, sp.Symbol("N")))
        shown["v"] = Formula(v, sp.log(named("E", marks)) / SPEED, False)
    elif psi.closed_form and model.arrivals.key == "poisson" and model.arrivals.batch is None:
        per_stay = simplified(psi.expression.xreplace({THETA: reward}) / stay)
        mean_stay = formulas.mean_up_to(service, end)
        closed = mean_stay is not None
        mean_stay = formulas.with_role(service, "service", mean_stay) if closed else sp.Integral(stay, (AGE, 0, end))
        shown["v"] = Formula(v, per_stay * mean_stay, closed)
        (twist,) = solutions(size * per_stay.diff(THETA) * X - LEVEL, THETA)
        shown["twist"] = Formula(TWIST, twist.xreplace({X: mean_stay}), closed)
    shown["exponent"] = Formula(sp.Symbol("exponent"), TWIST * LEVEL - size * named("v", TWIST))
    shown["twist_at_age"] = Formula(named("twist", AGE), reward.xreplace({THETA: TWIST}))
    return shown


def _twist_and_exponent(event: Occupancy, many_sources: bool) -> tuple[float, float, float]:
    if many_sources:
        found = finite_time.saddle_at(event, event.above, 1e-10, FINEST)
        return found.theta, found.theta * event.above - found.cumulant, finite_time.untilted(event).mean
    theta = limit_twist(event)
    value = limit_cumulant(event, theta)[0] if 0 < theta < math.inf else 0.0
    return theta, theta and theta * event.above - value, limit_mean(event)


def rate(event: Occupancy) -> Rate:
    model = event.model
    finite = dynamics_of(model.arrivals) is not None and occupancy_range(event)[1] > event.above
    many_sources = model.sources > 1 and finite
    notes: tuple[str, ...] = ()
    theta, exponent, mean = _twist_and_exponent(event, many_sources)
    if math.isinf(theta) and finite:
        theta, exponent, mean = _twist_and_exponent(event, many_sources := True)
        notes += ("the level is beyond the reach of the fluid limit, so this uses the finite-time cumulant",)
    elif model.sources > 1 and not many_sources:
        notes += ("the process gives no transitions, so each source is taken to be fast",)
    parameters = model.arrivals.symbol_values | formulas.parameters_with_role(model.service, "service")
    parameters |= {SPEED: model.speed, SOURCES: model.sources, LEVEL: event.above, TIME: event.time}
    paths = _optimal_path(event, theta) if math.isfinite(theta) else {}
    return Rate(
        twist=theta,
        exponent=max(exponent, 0.0),
        formulas=_formulas(event, many_sources),
        parameters=parameters,
        details={"mean": mean},
        path=None if many_sources else paths.get("path"),
        twist_at=paths.get("twist_at"),
        notes=notes + (NOT_RARE,) * (theta == 0),
    )


def gaussian(event: Occupancy) -> Approximated:
    typical = finite_time.untilted(event)
    return gaussian_tail(finite_time.threshold(event), typical.mean, typical.variance)


def saddle_point(event: Occupancy) -> Approximated:
    found, level = finite_time.saddle(event), finite_time.threshold(event)
    # One more Newton step, taken on paper.
    step = (level - found.mean) / found.variance if found.theta else 0.0
    exponent = found.theta * level - found.cumulant + found.variance * step**2 / 2
    log_tail = saddle_point_tail(found.theta + step, exponent, found.variance, span=1.0)
    return gaussian(event) if log_tail is None else Approximated(log_tail)
