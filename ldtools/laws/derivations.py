"""Formulas that sympy derives from those a law states.

With κ the cumulant and F̄(x) = P(X > x), they are

- κ⁻¹(y), and the saddle point θ(x) that solves κ'(θ) = x;
- the Legendre transform I(x) = θ(x) x − κ(θ(x));
- the cumulative hazard Λ = −log F̄ and the hazard h;
- for a heavy tail, the integrated tail E max(X − x, 0) / E X and the auxiliary function a(x).

Where there is no closed form, the formula returned is the definition.
"""

import math
from collections.abc import Iterable

import numpy as np
import sympy as sp

from ldtools.core.description import derived
from ldtools.laws.expressions import inverse_candidates, saddle_candidates
from ldtools.laws.statement import Statement
from ldtools.numerics.arrays import floats
from ldtools.numerics.cache import derivation
from ldtools.numerics.special import spelled_out
from ldtools.numerics.symbolic import THETA, Formula, Function, X, Y, derivative, named, simplified

_TEST_POINTS = (0.3, 0.7)  # as shares of a safe tilt: away from 0, where formulas cancel, and from the domain's end
_BRANCH_TOLERANCE = 1e-6  # only has to tell one branch from another


@derivation
def cumulants_at_zero(kappa: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The mean κ'(0) and the variance κ''(0)."""
    slopes = [spelled_out(derivative(kappa, THETA, order)) for order in (1, 2)]
    first, second = (slope.subs(THETA, 0) for slope in slopes)
    return first, second


def _verified(statement: Statement, candidates: Iterable[sp.Expr], variable: sp.Symbol, order: int) -> Function | None:
    """The candidate that undoes κ (or κ') at a few points: sympy also returns other branches."""
    law = statement.law
    safe_tilt = -1 / law.spread if law.heavy_tailed else min(1 / law.spread, law.domain.high)
    theta = floats(_TEST_POINTS) * safe_tilt
    if order == 0 and law.support[0] < 0:  # κ increases only to the right of its minimum
        theta = theta + max(float(law.saddle_point(0.0)), 0.0)
    if not (np.isfinite(theta).all() and law.variance):
        return None
    for candidate in candidates:
        function = statement.function(candidate, variable)
        if np.allclose(function(law.kappa(theta, order)), theta, rtol=_BRANCH_TOLERANCE, atol=0):
            return function
    return None


@derived
def inverse(statement: Statement) -> Function | None:
    """κ⁻¹ as a function of Y, if it has a closed form."""
    if (kappa := statement.expressions.kappa) is None:
        return None
    if not statement.law.variance and statement.law.mean:
        return statement.function(Y / derivative(kappa, THETA).subs(THETA, 0), Y)
    return _verified(statement, inverse_candidates(kappa), Y, order=0)


@derived
def saddle(statement: Statement) -> Function | None:
    """The inverse of κ' as a function of X, if it has a closed form."""
    if (kappa := statement.expressions.kappa) is None:
        return None
    return _verified(statement, saddle_candidates(kappa), X, order=1)


def hazard(statement: Statement) -> sp.Expr | None:
    """The density over P(X > x), or on a lattice P(X = x | X ≥ x)."""
    known = statement.expressions
    if known.log_density is None or known.log_survival is None:
        return None
    if statement.law.span is None:
        return sp.exp(known.log_density - known.log_survival)
    return 1 / (1 + sp.exp(known.log_survival - known.log_density))


def _kappa_formula(statement: Statement) -> Formula:
    law, known = statement.law, statement.expressions
    left = named("kappa", THETA)
    if known.kappa is not None:
        return Formula(left, known.kappa)
    if statement.log_mass_at(law.support[0]) > -math.inf:
        k, count = sp.symbols("k n")
        terms = sp.Indexed("p", k) * sp.exp(THETA * sp.Indexed("x", k))
        return Formula(left, sp.log(sp.Sum(terms, (k, 1, count))), closed_form=False)
    limits = [sp.nsimplify(end, rational=True) for end in law.support]
    density = named("f", X) if known.log_density is None else sp.exp(known.log_density)
    return Formula(left, sp.log(sp.Integral(sp.exp(THETA * X) * density, (X, *limits))), closed_form=False)


def _domain_formula(statement: Statement) -> Formula:
    known = statement.expressions
    low, high, closed = statement.law.domain
    end = known.domain_end if known.kappa is not None else sp.nsimplify(high, rational=True)
    interval = sp.Interval(sp.nsimplify(low, rational=True), end, left_open=not closed, right_open=not closed)
    return Formula(named("domain", sp.Symbol("kappa")), interval)


def _inverse_formula(statement: Statement) -> Formula:
    left = named("kappa^-1", Y)
    if (solved := inverse(statement)) is None:
        return Formula(named("kappa", left), Y, closed_form=False)
    return Formula(left, solved.expression)


def _legendre_formula(statement: Statement) -> Formula:
    left = named("I", X)
    if (solved := saddle(statement)) is None:
        return Formula(left, named("sup_theta", THETA * X - named("kappa", THETA)), closed_form=False)
    value = (THETA * X - spelled_out(statement.expressions.kappa)).xreplace({THETA: solved.expression})
    return Formula(left, simplified(value))


def of_law(statement: Statement) -> dict[str, Formula]:
    """All that a law shows as its `formulas`."""
    found = {
        "kappa": _kappa_formula(statement),
        "domain": _domain_formula(statement),
        "kappa_inverse": _inverse_formula(statement),
        "legendre": _legendre_formula(statement),
    }
    if statement.law.heavy_tailed and math.isfinite(statement.law.mean):
        return found | of_heavy_tail(statement)
    return found | of_tail(statement)


def of_tail(statement: Statement) -> dict[str, Formula]:
    """The cumulative hazard, and the hazard if it has a closed form."""
    log_survival = statement.expressions.log_survival
    if log_survival is None:
        return {"cumulative_hazard": Formula(named("Lambda", X), -sp.log(named("Fbar", X)), closed_form=False)}
    found = {"cumulative_hazard": Formula(named("Lambda", X), -log_survival)}
    if (rate := hazard(statement)) is not None:
        found["hazard"] = Formula(named("h", X), _tidy(rate))
    return found


def of_heavy_tail(statement: Statement) -> dict[str, Formula]:
    """`of_tail` with the integrated tail and the auxiliary function, for a finite mean."""
    known = statement.expressions
    found = of_tail(statement)
    integrated, auxiliary = named("Fbar_I", X), named("a", X)
    if known.log_excess is None or known.moment is None:
        t = sp.Symbol("t")
        beyond = sp.Integral(named("Fbar", t), (t, X, sp.oo))
        found["integrated_tail"] = Formula(integrated, beyond / sp.Symbol("mean"), closed_form=False)
        found["auxiliary"] = Formula(auxiliary, beyond / named("Fbar", X), closed_form=False)
        return found
    found["integrated_tail"] = Formula(integrated, _tidy(sp.exp(known.log_excess) / known.moment(1)))
    is_power = math.isfinite(statement.power_index())
    scale = sp.exp(known.log_excess - known.log_survival) if is_power else 1 / found["hazard"].expression
    found["auxiliary"] = Formula(auxiliary, _tidy(scale))
    return found


@derivation
def _tidy(expression: sp.Expr) -> sp.Expr:
    """The shortest of a few ways to write an expression for X > 0."""
    x = sp.Symbol("x", positive=True)
    plain = spelled_out(expression).replace(sp.loggamma, lambda a: sp.log(sp.gamma(a))).xreplace({X: x})
    shortest = min(plain, sp.powsimp(sp.powdenest(plain, force=True)), sp.simplify(plain), key=sp.count_ops)
    return shortest.xreplace({x: X})
