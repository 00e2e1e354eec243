"""Formulas derived from a law's own: inverses, the Legendre transform, moments and hazard."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from ldtools.core.description import derived
from ldtools.laws.expressions import in_role, inverse_candidates, saddle_candidates
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.cache import derivation
from ldtools.numerics.roots import solve_increasing
from ldtools.numerics.special import spelled_out
from ldtools.numerics.symbolic import THETA, Formula, Function, X, Y, derivative, named, simplified

if TYPE_CHECKING:
    from ldtools.laws.law import Law


@derivation
def cumulants_at_zero(kappa: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    slopes = [spelled_out(derivative(kappa, THETA, order)) for order in (1, 2)]
    first, second = (slope.subs(THETA, 0) for slope in slopes)
    return first, second


def _verified(law: "Law", candidates: Iterable[sp.Expr], variable: sp.Symbol, order: int) -> Function | None:
    """The candidate that undoes κ (or κ') at a few points: sympy also returns other branches."""
    theta = floats([0.3, 0.7]) * min(1 / law.spread, law.domain.high or -1 / law.spread)
    if order == 0 and law.support[0] < 0:
        theta = theta + max(float(law.saddle_point(0.0)), 0.0)
    if not (np.isfinite(theta).all() and law.variance):
        return None
    for candidate in candidates:
        function = law._function(candidate, variable)
        if np.allclose(function(law.kappa(theta, order)), theta, rtol=1e-6, atol=0):
            return function
    return None


@derived
def inverse(law: "Law") -> Function | None:
    if (kappa := law._expressions.kappa) is None:
        return None
    if not law.variance and law.mean:
        return law._function(Y / derivative(kappa, THETA).subs(THETA, 0), Y)
    return _verified(law, inverse_candidates(kappa), Y, order=0)


def decreasing_inverse(law: "Law", y: Array) -> Array:
    def mirrored(theta: Array) -> tuple[Array, Array]:
        return law.kappa(-theta), -law.kappa(-theta, 1)

    if not law.variance:
        return np.where(y >= 0, -np.inf, np.inf)[()]
    return -solve_increasing(mirrored, y, (-np.inf, -law.domain.low), 0.0, 1 / law.spread)[()]


@derived
def saddle(law: "Law") -> Function | None:
    kappa = law._expressions.kappa
    return None if kappa is None else _verified(law, saddle_candidates(kappa), X, order=1)


def hazard(law: "Law") -> sp.Expr | None:
    known = law._expressions
    if known.log_density is None or known.log_survival is None:
        return None
    if law.span is None:
        return sp.exp(known.log_density - known.log_survival)
    return 1 / (1 + sp.exp(known.log_survival - known.log_density))


def _density(law: "Law") -> sp.Expr:
    log_density = law._expressions.log_density
    return named("f", X) if log_density is None else sp.exp(log_density)


def kappa(law: "Law") -> Formula:
    left = named("kappa", THETA)
    if (expression := law._expressions.kappa) is not None:
        return Formula(left, expression)
    if law._log_mass_at(law.support[0]) > -math.inf:
        k, count = sp.symbols("k n")
        terms = sp.Indexed("p", k) * sp.exp(THETA * sp.Indexed("x", k))
        return Formula(left, sp.log(sp.Sum(terms, (k, 1, count))), False)
    limits = [sp.nsimplify(end, rational=True) for end in law.support]
    return Formula(left, sp.log(sp.Integral(sp.exp(THETA * X) * _density(law), (X, *limits))), False)


def survival(law: "Law") -> sp.Expr | None:
    """P(X > x) for every x ≥ 0."""
    if (log_survival := law._expressions.log_survival) is None:
        return None
    on_support = sp.exp(spelled_out(log_survival))
    low, high = (sp.nsimplify(end, rational=True) for end in law.support)
    return sp.Piecewise((1, sp.Lt(X, low) if low > 0 else False), (on_support, sp.Lt(X, high)), (0, True))


def legendre(law: "Law") -> Formula:
    if (solved := saddle(law)) is None:
        return Formula(named("I", X), named("sup_theta", THETA * X - named("kappa", THETA)), False)
    value = (THETA * X - spelled_out(law._expressions.kappa)).xreplace({THETA: solved.expression})
    return Formula(named("I", X), simplified(value))


def of_law(law: "Law") -> dict[str, Formula]:
    known, solved = law._expressions, inverse(law)
    low, high, closed = law.domain
    end = known.domain_end if known.kappa is not None else sp.nsimplify(high, rational=True)
    domain = sp.Interval(sp.nsimplify(low, rational=True), end, not closed, not closed)
    found = {"kappa": kappa(law), "domain": Formula(named("domain", sp.Symbol("kappa")), domain)}
    left = named("kappa^-1", Y)
    implicit = Formula(named("kappa", left), Y, False)
    found["kappa_inverse"] = Formula(left, solved.expression) if solved else implicit
    found["legendre"] = legendre(law)
    return found | (of_heavy_tail(law) if law.heavy_tailed and math.isfinite(law.mean) else of_tail(law))


def of_tail(law: "Law") -> dict[str, Formula]:
    known, rate = law._expressions, hazard(law)
    tail = named("Fbar", X)
    if known.log_survival is None:
        return {"cumulative_hazard": Formula(named("Lambda", X), -sp.log(tail), False)}
    found = {"cumulative_hazard": Formula(named("Lambda", X), -known.log_survival)}
    if rate is not None:
        found["hazard"] = Formula(named("h", X), _tidy(rate))
    return found


def of_heavy_tail(law: "Law") -> dict[str, Formula]:
    """With the integrated tail and the auxiliary function, for a finite mean."""
    known, found, t = law._expressions, of_tail(law), sp.Symbol("t")
    integrated, auxiliary = named("Fbar_I", X), named("a", X)
    if known.log_excess is None or known.moment is None:
        beyond = sp.Integral(named("Fbar", t), (t, X, sp.oo))
        found["integrated_tail"] = Formula(integrated, beyond / sp.Symbol("mean"), False)
        return found | {"auxiliary": Formula(auxiliary, beyond / named("Fbar", X), False)}
    found["integrated_tail"] = Formula(integrated, _tidy(sp.exp(known.log_excess) / known.moment(1)))
    is_power = math.isfinite(law._power_index)
    scale = sp.exp(known.log_excess - known.log_survival) if is_power else 1 / found["hazard"].expression
    return found | {"auxiliary": Formula(auxiliary, _tidy(scale))}


@derivation
def _tidy(expression: sp.Expr) -> sp.Expr:
    x = sp.Symbol("x", positive=True)
    plain = spelled_out(expression).replace(sp.loggamma, lambda a: sp.log(sp.gamma(a))).xreplace({X: x})
    shortest = min(plain, sp.powsimp(sp.powdenest(plain, force=True)), sp.simplify(plain), key=sp.count_ops)
    return shortest.xreplace({x: X})


def with_role(law: "Law", role: str, expression: sp.Expr) -> sp.Expr:
    return expression.xreplace({symbol: in_role(symbol, role) for symbol in law.symbol_values})


def parameters_with_role(law: "Law", role: str) -> dict[sp.Symbol, float]:
    return {in_role(symbol, role): value for symbol, value in law.symbol_values.items()}


def mean_up_to(law: "Law", stop: sp.Expr) -> sp.Expr | None:
    """E min(X, stop), for a law on all of (0, ∞) with a finite mean."""
    known = law._expressions
    if known.log_excess is None or law.support != (0, np.inf) or np.isinf(law.mean):
        return None
    mean = known.moment(1) if known.moment else cumulants_at_zero(known.kappa)[0]
    return mean if stop == sp.oo else mean - sp.exp(spelled_out(known.log_excess)).xreplace({X: stop})


LOG_SCALE = sp.Dummy("log_scale")


@derived
def scores(law: "Law") -> Any:
    """The log density's derivative in each parameter, and in the log of a factor on X; None without a formula."""
    if (log_density := law._expressions.log_density) is None:
        return None
    slopes = {symbol: derivative(log_density, symbol) for symbol in law.symbol_values}
    slopes[LOG_SCALE] = -1 - X * derivative(log_density, X)
    return {symbol: law._function(slope) for symbol, slope in slopes.items()}
