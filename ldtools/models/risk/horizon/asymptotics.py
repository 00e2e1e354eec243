"""Large deviations of ruin within a horizon.

With κ the claims' cumulant and c the premium, claims less premium have the cumulant K(θ) = ψ_N(κ(θ)) − cθ for each
unit of time. Under the twist θ they grow at the rate K′(θ). The adjustment coefficient w, the positive root of K or
else 0, brings ruin from the capital u at the time u / K′(w). For a shorter horizon T the twist solves K′(θ) = u/T, and

    log P(ruin by T) ~ K(θ) T − θu.

See Asmussen and Albrecher, "Ruin probabilities", chapter V, for Poisson arrivals; Gärtner and Ellis's theorem gives the
rest.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.core.description import derived
from ldtools.core.rate import Rate
from ldtools.errors import NoMethodError
from ldtools.laws import Law, formulas
from ldtools.models.queue import lundberg, rate_formulas
from ldtools.models.queue.workload import LOAD_ROUNDING, Workload, workload_of
from ldtools.models.risk.horizon import chernoff, claims
from ldtools.models.risk.model import Ruin, why_no_long_run
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.roots import solve_one
from ldtools.numerics.special import spelled_out
from ldtools.numerics.symbolic import THETA, Formula, named

_AMPLE_DEPTH = 60  # ruin after the horizon is this many factors of e rarer than before it: far beyond any digit
_BELOW_ROOT = 1 - np.geomspace(1e-4, 0.5, 12)  # twists for that bound, over the adjustment coefficient
_ON_TIME = 1e-6  # relative; a twisted path that misses the horizon by more comes from the end of a domain
_FASTER = np.geomspace(1, 8, 40)  # twists of the paths that ruin sooner than the optimal one, over its own
_NOT_RARE = "the expected claims use up the capital within the horizon, so ruin is not rare and needs no twist"
_AT_THE_END = "the twist is at the end of the cumulant's domain, so one large claim or burst makes up part of the loss"
_ONLY_A_BOUND = "no twist reaches the capital in time, and exp(-exponent) is only a rough bound; use the exact value"


def growth(work: Workload, theta: ArrayLike, derivative: int = 0) -> Array:
    """K or K′; infinite beyond its domain."""
    theta = np.atleast_1d(floats(theta))
    kappa = work.service.kappa(theta)
    finite = np.isfinite(kappa)
    result = np.full(theta.shape, np.inf)
    with np.errstate(over="ignore"):
        psi = work.arrivals.psi(kappa[finite], derivative)
        if derivative:
            result[finite] = psi * work.service.kappa(theta[finite], 1) - work.drain
        else:
            result[finite] = psi - work.drain * theta[finite]
    return result


def adjustment_coefficient(event: Ruin) -> float | None:
    """0 if the premium is too low; None if the claims' tail is too heavy, and infinite if the loss is bounded."""
    if event.model.claims.heavy_tailed:
        return None
    return 0.0 if event.model.safety_loading <= LOAD_ROUNDING else lundberg.root(workload_of(event.model))


def refuses_heavy(event: Ruin) -> str | None:
    return "the tail is too heavy for an exponential twist" if event.model.claims.heavy_tailed else None


@derived
def is_ample(event: Ruin) -> bool:
    """Whether the horizon is as good as endless, by Gerber's bound exp(K(θ)T − θu) on later ruin, where K(θ) < 0."""
    if math.isinf(event.horizon):
        return True
    if why_no_long_run(event.model):
        return False
    w = adjustment_coefficient(event)
    if not w or math.isinf(w):
        return False
    theta = w * _BELOW_ROOT
    log_later = growth(workload_of(event.model), theta) * event.horizon + (w - theta) * event.capital
    return bool(log_later.min() < -_AMPLE_DEPTH)


def twist_for_speed(work: Workload, speed: float) -> float:
    """The θ with K′(θ) = speed, or the end of the domain."""
    scale = 1 / (work.service.spread + work.mean_work)
    bounds = (-math.inf, work.service.domain.high)
    return solve_one(lambda theta: float(growth(work, theta, 1)[0]) - speed, bounds, 0.0, min(scale, bounds[1] / 2))


class Optimum(NamedTuple):
    twist: float | None  # None where only a bound is known
    exponent: float
    time: float  # of ruin
    note: str | None = None


def _bound(event: Ruin) -> Optimum:
    if reason := chernoff.refuses_arrivals(event):
        raise NoMethodError(f"no twist reaches the capital in time, and for a bound {reason}")
    problem = chernoff.problem_of(event)
    best = chernoff.best_twist(problem, claims.capped(problem.claims, problem.most_reserve).kappa)
    return Optimum(None, max(-best.log_bound, 0.0), event.horizon)  # a bound above 1 says no more than 1 does


@derived
def optimum(event: Ruin) -> Optimum:
    work, capital, horizon = workload_of(event.model), event.capital, event.horizon
    w = adjustment_coefficient(event)
    if w is None:
        end = work.service.domain.high
        return Optimum(end, end * capital, 0.0, _AT_THE_END)
    if math.isinf(w) or not horizon:
        return _bound(event)
    speed = float(growth(work, w, 1)[0])
    if speed * horizon >= capital or not capital:
        return Optimum(w, w * capital, capital / speed if capital else 0.0, None if w else _NOT_RARE)
    theta = twist_for_speed(work, capital / horizon)
    gain, speed = (float(growth(work, theta, derivative)[0]) for derivative in (0, 1))
    if not math.isfinite(theta + gain):
        return _bound(event)
    is_on_time = abs(speed * horizon - capital) <= _ON_TIME * (capital + work.drain * horizon)
    return Optimum(theta, theta * capital - gain * horizon, horizon, None if is_on_time else _AT_THE_END)


def _shown(event: Ruin, best: Optimum, theta: float) -> rate_formulas.Shown:
    work = workload_of(event.model)
    premium, capital, horizon, twist = sp.symbols("premium capital horizon w", positive=True)
    values = work.arrivals.symbol_values | formulas.parameters_with_role(work.service, "claims")
    values |= {premium: work.drain, capital: event.capital, horizon: event.horizon}

    own, psi = work.service.formulas["kappa"], work.arrivals.formulas["psi"]
    kappa = formulas.with_role(work.service, "claims", own.expression)
    shown = {"claims": Formula(named("kappa_claims", THETA), kappa, own.closed_form), "psi": psi}
    # sympy cannot differentiate the matrices of a phase-type law or of Markov arrivals.
    is_explicit = own.closed_form and psi.closed_form and not (kappa + psi.expression).has(sp.MatrixExpr, sp.Trace)
    if is_explicit:
        total = spelled_out(psi.expression.xreplace({THETA: kappa})) - premium * THETA
        slope = sp.diff(total, THETA)
    else:
        total = named("psi_N", named("kappa_claims", THETA)) - premium * THETA
        slope = named("K_prime", THETA)
    shown["growth"] = Formula(named("K", THETA), total, is_explicit)

    exponent = twist * capital
    if best.time < event.horizon:
        shown["twist"] = rate_formulas.root_formula(total, values, theta) if theta else Formula(twist, 0)
        shown["likeliest_time"] = Formula(sp.Symbol("likeliest_time"), capital / slope.xreplace({THETA: twist}))
    else:
        shown["twist"] = rate_formulas.root_formula(slope - capital / horizon, values, theta)
        exponent -= horizon * named("K", twist)
    shown["exponent"] = Formula(sp.Symbol("exponent"), exponent)
    return rate_formulas.Shown(shown, values | {twist: theta})


def _twisted_laws(work: Workload, theta: float) -> dict[str, Law]:
    kappa = float(work.service.kappa(theta))
    laws = {"claims": work.service.tilted(theta)}
    if work.gaps is not None:
        laws["gaps"] = work.gaps.tilted(-float(work.arrivals.psi(kappa)))
    if work.batch is not None:
        laws["batch"] = work.batch.tilted(kappa)
    return laws


def rate(event: Ruin) -> Rate:
    best = optimum(event)
    details = {"safety_loading": event.model.safety_loading}
    if (theta := best.twist) is None:
        return Rate(None, best.exponent, details=details, warnings=(_ONLY_A_BOUND,))
    if w := adjustment_coefficient(event):
        details["adjustment_coefficient"] = w
    shown = _shown(event, best, theta)
    speed = event.capital / best.time if best.time and best.note != _AT_THE_END else None
    return Rate(
        twist=theta,
        exponent=best.exponent,
        formulas=shown.formulas,
        parameters=shown.parameters,
        details=details | {"likeliest_time": best.time},
        path=None if speed is None else lambda times: np.minimum(speed * floats(times), event.capital),
        twist_at=lambda times: theta + 0 * floats(times),
        twisted=_twisted_laws(workload_of(event.model), theta),
        notes=(best.note,) if best.note else (),
    )


def log_cost(event: Ruin, found: Rate, theta: float) -> float:
    """Sampling at θ, a path that ruins at the time t has the weight exp(K(θ)t − θu). The worst path sets the cost."""
    work = workload_of(event.model)
    assert found.twist is not None
    paths = found.twist * np.concatenate([1 / _FASTER, _FASTER])
    speeds = growth(work, paths, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        times = np.where(speeds > 0, event.capital / speeds, np.inf)
        log_moments = (growth(work, theta) + growth(work, paths)) * times - (theta + paths) * event.capital
    in_time = (times > 0) & (times <= event.horizon * (1 + _ON_TIME))
    return max(float(log_moments[in_time].max(initial=-np.inf)) + 2 * found.exponent, 0.0)  # below 0 by rounding only
