"""Large deviations of the infinite-server queue.

With ψ the arrivals' cumulant per unit time, the occupancy at time t has the limiting cumulant

    v(θ) = ∫_0^t ψ(log(1 + (e^θ − 1) P(service > s))) ds.

The twist θ* solves speed · sources · v'(θ*) = level, and the exponent is θ* · level − speed · sources · v(θ*).
Where ψ's domain ends before v' reaches the level, θ* is at that end, and a last burst of arrivals makes up the rest.
Glynn, "Large deviations for the infinite server queue in heavy traffic": Theorem 2.4 for one fast
source and the steady state, Cramér's theorem on one source's finite-time cumulant for many sources.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.arrivals.process import PSI, dynamics_of
from ldtools.core.description import derived
from ldtools.core.rate import NOT_RARE, Rate
from ldtools.errors import NoMethodError
from ldtools.laws import formulas, measure
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.exposure import FINEST
from ldtools.models.infinite_server.model import Occupancy, occupancy_range
from ldtools.models.infinite_server.psi_table import is_finite, tables_of
from ldtools.numerics.arrays import Array, exp, floats, log, log_mixture
from ldtools.numerics.roots import solve_one
from ldtools.numerics.symbolic import THETA, Formula, X, named, simplified, solutions

AGE, TIME, SPEED, SOURCES = sp.symbols("s time speed sources", positive=True)
LEVEL, TWIST = sp.Symbol("above", positive=True), sp.Symbol("theta^*", real=True)

_LARGEST_TWIST = 600.0  # e^θ overflows soon after
_STRIDE = 4  # the factor between twists on the way out; each needs a table of ψ of its own
_LEVELLED_OFF = 1e-6  # the growth of v' over the upper half of those twists, below which it has reached its limit
# Relative distances from the end of ψ's domain. By concavity, stopping at the last costs the exponent about as much.
_APPROACH = (1e-1, 2.5e-3, 1e-4, 1e-6, 1e-8, 1e-10)
_ROUNDING = 1e-6  # of θ · level: how far below 0 the error of v can take an exponent
_CLOSENESS = 1e-10  # in standard deviations; the twist is itself an answer here
_TINY_REWARD = 1e-200  # a smaller one may underflow, and is (e^θ − 1) P(service > s) to all digits
_BURST = (
    "the twist is at the end of the domain of the arrivals' cumulant, so a last burst of arrivals makes up the level, "
    "and the exponent grows in proportion to it"
)


class _Twist(NamedTuple):
    theta: float
    at_end: bool  # of ψ's domain


class _Saddle(NamedTuple):
    twist: float
    exponent: float
    mean: float  # without a twist


class _Paths(NamedTuple):
    """Functions of time, on the likeliest way to the level."""

    twist_at: Callable[[ArrayLike], Array]
    path: Callable[[ArrayLike], Array]  # the customers so far who will be there at the end


def _largest_reward(event: Occupancy, theta: float) -> float:
    """That of a customer who has only just arrived."""
    return float(log_mixture(event.model.service.log_survival(0.0), theta))


def _integrands(event: Occupancy, theta: float) -> Callable[[Array], Array]:
    """Logs of the integrands of v and v', as functions of the log chance of staying."""
    log_first_stay = float(event.model.service.log_survival(0.0))
    largest = _largest_reward(event, theta)
    table = tables_of(event.model.arrivals).table(largest)

    def integrands(log_stay: Array) -> Array:
        reward = log_mixture(log_stay, theta)
        log_reward = np.where(reward > _TINY_REWARD, log(reward), log_stay + log(math.expm1(theta)))
        # Next to the end of ψ's domain, largest − reward would be mostly rounding error.
        lost = math.expm1(-largest) * np.expm1(np.minimum(log_stay - log_first_stay, 0.0))
        shortfall = np.where(lost < 0.5, -np.log1p(-np.minimum(lost, 0.5)), largest - reward)
        return table(log_reward, shortfall) + np.array([log_reward, theta + log_stay - reward])

    return integrands


def limit_cumulant(event: Occupancy, theta: float) -> tuple[float, float]:
    """v(θ) and v'(θ) for θ ≥ 0, times speed and sources."""
    model = event.model
    if not is_finite(model.arrivals, _largest_reward(event, theta)):
        return math.inf, math.inf
    if event.time < model.service.support[0]:  # nobody leaves, so there is one reward, and no need for a table of ψ
        span = model.speed * model.sources * event.time
        return span * float(model.arrivals.psi(theta)), span * float(model.arrivals.psi(theta, 1))
    logs = measure.log_survival_integral(model.service, _integrands(event, theta), event.time)
    value, slope = exp(logs + math.log(model.speed * model.sources))
    return float(value), float(slope)


def limit_mean(event: Occupancy) -> float:
    model = event.model
    return model.speed * model.sources * model.arrivals.mean_rate * measure.mean_up_to(model.service, event.time)


def _limit_ceiling(event: Occupancy) -> float:
    """The limit of v' as θ grows: finite if gaps have a positive minimum and batches a maximum."""
    model = event.model
    dynamics = dynamics_of(model.arrivals)
    if not event.time:
        return 0.0
    if dynamics is None or not dynamics.shortest_gap:
        return math.inf
    batch = model.arrivals.batch.support[1] if model.arrivals.batch else 1
    return model.speed * model.sources * batch * min(event.time, model.service.support[1]) / dynamics.shortest_gap


def _twist_for(event: Occupancy, reward: float) -> float:
    """The θ whose largest reward is this one."""
    return float(log_mixture(-event.model.service.log_survival(0.0), reward))


def _next_twist(event: Occupancy, theta: float) -> float:
    """One stride further out, in θ or in a whole batch's reward. That may grow far faster, and make ψ overflow."""
    further = min(_STRIDE * theta, _LARGEST_TWIST)
    batch = event.model.arrivals.batch
    if batch is None or math.isfinite(batch.domain.high):
        return further
    reward = float(batch.kappa_inverse(_STRIDE * batch.kappa(_largest_reward(event, theta))))
    return min(further, _twist_for(event, reward))


@derived
def _limit_search(event: Occupancy) -> _Twist:
    """Walk outwards until v' passes the level, and then solve. The walk may meet the end of ψ's domain first."""
    arrivals = event.model.arrivals

    def miss(theta: float) -> float:
        _, slope = limit_cumulant(event, theta)
        return float(log(slope / event.above))

    def solved(low: float, high: float) -> _Twist:
        return _Twist(solve_one(miss, (low, high), low / 2 + high / 2, 1.0), at_end=False)

    low, high = 0.0, min(math.log(event.above / limit_mean(event)), 1.0)
    while is_finite(arrivals, _largest_reward(event, high)):
        if miss(high) >= 0:
            return solved(low, high)
        if high == _LARGEST_TWIST:
            return _Twist(math.inf, at_end=False)
        low, high = high, _next_twist(event, high)
    for distance in _APPROACH:
        high = _twist_for(event, tables_of(arrivals).end * (1 - distance))
        if high > low and miss(high) >= 0:
            return solved(low, high)
        low = max(low, high)
    return _Twist(low, at_end=True)


def _limit_twist(event: Occupancy) -> _Twist:
    if event.above <= limit_mean(event):
        return _Twist(0.0, at_end=False)
    if event.above >= _limit_ceiling(event):
        return _Twist(math.inf, at_end=False)
    return _limit_search(event)


def limit_twist(event: Occupancy) -> float:
    """The θ* that maximises θ · level − v(θ); 0 at or below the mean, and infinite beyond the fluid model's reach."""
    return _limit_twist(event).theta


def _require_out_of_reach(event: Occupancy) -> None:
    """An infinite twist makes the exponent infinite only if v' has stopped growing short of the level."""
    if event.above >= _limit_ceiling(event):
        return
    (_, halfway), (_, last) = (limit_cumulant(event, theta) for theta in (_LARGEST_TWIST / 2, _LARGEST_TWIST))
    if not last <= halfway * (1 + _LEVELLED_OFF):
        raise NoMethodError(f"the level is so high that its twist is above {_LARGEST_TWIST:g}, beyond floats")


def optimal_path(event: Occupancy, theta: float, at_end: bool) -> _Paths:
    model = event.model
    end = 0.0 if math.isinf(event.time) else event.time  # the steady state is observed at time 0

    def ages(times: ArrayLike) -> Array:
        return np.maximum(end - floats(times), 0.0)

    def twist_at(times: ArrayLike) -> Array:
        return log_mixture(model.service.log_survival(ages(times)), theta)

    def path(times: ArrayLike) -> Array:
        integrands = _integrands(event, theta)

        def younger_than(age: float) -> float:
            if not age:
                return 0.0
            _, log_slope = measure.log_survival_integral(model.service, integrands, age)
            return float(exp(log_slope))

        older = younger_than(event.time) - floats([younger_than(age) for age in ages(times).ravel()])
        present = model.speed * model.sources * np.maximum(older, 0).reshape(np.shape(times))
        return np.where(ages(times) == 0, event.above, present) if at_end else present

    return _Paths(twist_at, path)


def _poisson_formulas(event: Occupancy, per_stay: sp.Expr, end: sp.Expr) -> dict[str, Formula]:
    """With single Poisson arrivals v is `per_stay` times the mean stay, and the twist can be solved for."""
    service = event.model.service
    mean_stay = formulas.mean_up_to(service, end)
    closed = mean_stay is not None
    if closed:
        mean_stay = formulas.with_role(service, "service", mean_stay)
    else:
        mean_stay = sp.Integral(named("Fbar", AGE), (AGE, 0, end))
    (twist,) = solutions(SPEED * SOURCES * per_stay.diff(THETA) * X - LEVEL, THETA)
    return {
        "v": Formula(named("v", THETA), per_stay * mean_stay, closed),
        "twist": Formula(TWIST, twist.xreplace({X: mean_stay}), closed),
    }


def _formulas(event: Occupancy, many_sources: bool) -> dict[str, Formula]:
    arrivals, service = event.model.arrivals, event.model.service
    psi = arrivals.formulas["psi"]
    stay = named("Fbar", AGE)
    end = TIME if event.time < math.inf else sp.oo
    reward = sp.log(1 + (sp.exp(THETA) - 1) * stay)
    v = named("v", THETA)
    size = SPEED * SOURCES

    shown = {"psi": psi}
    if (survival := formulas.survival(service)) is not None:
        shown["survival"] = Formula(stay, formulas.with_role(service, "service", survival.xreplace({X: AGE})))
    shown["v"] = Formula(v, sp.Integral(PSI.xreplace({THETA: reward}), (AGE, 0, end)), False)
    shown["twist"] = Formula(size * named("v'", TWIST), LEVEL, False)
    if many_sources:
        k = sp.Symbol("k")
        marks = sp.Product(sp.exp(reward).xreplace({AGE: named("age", k)}), (k, 1, sp.Symbol("N")))
        shown["v"] = Formula(v, sp.log(named("E", marks)) / SPEED, False)
    elif psi.closed_form and arrivals.key == "poisson" and arrivals.batch is None:
        per_stay = simplified(psi.expression.xreplace({THETA: reward}) / stay)
        shown |= _poisson_formulas(event, per_stay, end)
    shown["exponent"] = Formula(sp.Symbol("exponent"), TWIST * LEVEL - size * named("v", TWIST))
    shown["twist_at_age"] = Formula(named("twist", AGE), reward.xreplace({THETA: TWIST}))
    return shown


def _finite_time_saddle(event: Occupancy) -> _Saddle:
    found = finite_time.saddle_at(event, event.above, _CLOSENESS, FINEST)
    return _Saddle(found.theta, found.theta * event.above - found.cumulant, finite_time.untilted(event).mean)


def _limit_saddle(event: Occupancy) -> _Saddle:
    theta = limit_twist(event)
    if theta == 0:
        return _Saddle(theta, 0.0, limit_mean(event))
    value = 0.0
    if math.isfinite(theta):
        value, _ = limit_cumulant(event, theta)
    return _Saddle(theta, theta * event.above - value, limit_mean(event))


def rate(event: Occupancy) -> Rate:
    model = event.model
    has_finite_time_saddle = False
    if dynamics_of(model.arrivals) is not None:
        _, most = occupancy_range(event)
        has_finite_time_saddle = most > event.above
    many_sources = model.sources > 1 and has_finite_time_saddle
    saddle = _finite_time_saddle(event) if many_sources else _limit_saddle(event)
    notes: tuple[str, ...] = ()
    if math.isinf(saddle.twist) and has_finite_time_saddle:
        many_sources = True
        saddle = _finite_time_saddle(event)
        notes += ("the level is beyond the reach of the fluid limit, so this uses the finite-time cumulant",)
    elif model.sources > 1 and not many_sources:
        notes += ("the process gives no transitions, so each source is taken to be fast",)
    if math.isinf(saddle.twist):
        _require_out_of_reach(event)
    elif not saddle.exponent >= -_ROUNDING * (saddle.twist * event.above + _ROUNDING):
        raise NoMethodError("the exponent could not be computed: the cumulant is too inaccurate at its twist")
    if saddle.twist == 0:
        notes += (NOT_RARE,)
    at_end = not many_sources and _limit_twist(event).at_end
    shown = _formulas(event, many_sources)
    if at_end:
        notes += (_BURST,)
        shown["twist"] = Formula(TWIST, named("sup_domain", sp.Symbol("v")), False)
    parameters = model.arrivals.symbol_values | formulas.parameters_with_role(model.service, "service")
    parameters |= {SPEED: model.speed, SOURCES: model.sources, LEVEL: event.above, TIME: event.time}
    paths = optimal_path(event, saddle.twist, at_end) if math.isfinite(saddle.twist) else None
    return Rate(
        twist=saddle.twist,
        exponent=max(saddle.exponent, 0.0),
        formulas=shown,
        parameters=parameters,
        details={"mean": saddle.mean},
        path=paths.path if paths and not many_sources else None,
        twist_at=paths.twist_at if paths else None,
        notes=notes,
    )
