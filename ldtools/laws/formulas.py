"""A law's formulas, in the forms that models and samplers build on."""

import math
from typing import Any

import sympy as sp

from ldtools.core.description import derived
from ldtools.laws import derivations
from ldtools.laws.expressions import in_role
from ldtools.laws.law import Law, statement_of
from ldtools.numerics.special import spelled_out
from ldtools.numerics.symbolic import Formula, Function, X, derivative

LOG_SCALE = sp.Dummy("log_scale")  # the key in `scores` for a factor on X


def inverse(law: Law) -> Function | None:
    """κ⁻¹ as a function of Y, if it has a closed form."""
    return derivations.inverse(statement_of(law))


def saddle(law: Law) -> Function | None:
    """The inverse of κ' as a function of X, if it has a closed form."""
    return derivations.saddle(statement_of(law))


def of_tail(law: Law) -> dict[str, Formula]:
    """The cumulative hazard, and the hazard if it has a closed form."""
    return derivations.of_tail(statement_of(law))


def of_heavy_tail(law: Law) -> dict[str, Formula]:
    """`of_tail` with the integrated tail and the auxiliary function, for a finite mean."""
    return derivations.of_heavy_tail(statement_of(law))


def survival(law: Law) -> sp.Expr | None:
    """P(X > x) for every x ≥ 0."""
    if (log_survival := statement_of(law).expressions.log_survival) is None:
        return None
    on_support = sp.exp(spelled_out(log_survival))
    low, high = (sp.nsimplify(end, rational=True) for end in law.support)
    below_support = sp.Lt(X, low) if low > 0 else False
    return sp.Piecewise((1, below_support), (on_support, sp.Lt(X, high)), (0, True))


def mean_up_to(law: Law, stop: sp.Expr) -> sp.Expr | None:
    """E min(X, stop), for a law on all of (0, ∞) with a finite mean."""
    known = statement_of(law).expressions
    if known.log_excess is None or law.support != (0, math.inf) or math.isinf(law.mean):
        return None
    if known.moment:
        mean = known.moment(1)
    else:
        mean, _ = derivations.cumulants_at_zero(known.kappa)
    if stop == sp.oo:
        return mean
    return mean - sp.exp(spelled_out(known.log_excess)).xreplace({X: stop})


def with_role(law: Law, role: str, expression: sp.Expr) -> sp.Expr:
    """The expression with the law's symbols renamed for its role: `rate` as `rate_service`."""
    return expression.xreplace({symbol: in_role(symbol, role) for symbol in law.symbol_values})


def parameters_with_role(law: Law, role: str) -> dict[sp.Symbol, float]:
    """The values of the symbols that `with_role` brings in."""
    return {in_role(symbol, role): value for symbol, value in law.symbol_values.items()}


@derived
def scores(law: Law) -> Any:
    """The log density's derivative in each parameter, and in the log of a factor on X; None without a formula."""
    statement = statement_of(law)
    if (log_density := statement.expressions.log_density) is None:
        return None
    slopes = {symbol: derivative(log_density, symbol) for symbol in law.symbol_values}
    slopes[LOG_SCALE] = -1 - X * derivative(log_density, X)
    return {symbol: statement.function(slope) for symbol, slope in slopes.items()}
