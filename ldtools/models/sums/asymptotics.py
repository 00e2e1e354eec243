"""Large deviations and approximations of the tail of a sum S of n independent terms.

For light tails, with κ the cumulant of a term, Cramér's theorem gives

    log P(S > a) ≈ −n I(a / n),   I(x) = sup_θ (θx − κ(θ)),

and the twist is the θ at which κ'(θ) = a / n. Subexponential terms have no twist: one of them makes the
whole excess, and P(S > a) ≈ n P(X > a − (n − 1) E X).
"""

import math

import sympy as sp

from ldtools.core.rate import NO_RATE, NOT_RARE, Rate
from ldtools.laws import formulas
from ldtools.models.sums.approximations import one_big_jump
from ldtools.models.sums.model import Tail
from ldtools.numerics.arrays import floats
from ldtools.numerics.symbolic import Formula, X, named

COUNT = sp.Symbol("count", positive=True)
LEVEL = sp.Symbol("above", real=True)
TWIST = sp.Symbol("theta^*")


def refuses_twist(event: Tail) -> str | None:
    term = event.model.term
    if term.heavy_tailed and (event.above > event.model.count * term.mean or math.isinf(term.mean)):
        return "the terms are heavy-tailed, so no exponential twist exists"
    return None


def rate(event: Tail) -> Rate:
    term, count = event.model.term, event.model.count
    level = event.above / count
    found = term.formulas
    shown = {name: found[name] for name in ("kappa", "domain", "kappa_inverse", "legendre")}
    if (solved := formulas.saddle(term)) is not None:
        shown["twist"] = Formula(TWIST, solved.expression.xreplace({X: LEVEL / COUNT}))
    else:
        shown["twist"] = Formula(named("kappa'", TWIST), LEVEL / COUNT, False)
    shown["exponent"] = Formula(sp.Symbol("exponent"), COUNT * named("I", LEVEL / COUNT))
    typical = max(level, term.mean)
    return Rate(
        twist=float(term.saddle_point(typical)),
        exponent=count * float(term.legendre(typical)),
        formulas=shown,
        parameters=term.symbol_values | {COUNT: count, LEVEL: event.above},
        details={"mean": count * term.mean},
        path=lambda terms: typical * floats(terms),
        notes=(NOT_RARE,) if level <= term.mean else (),
    )


def quick_exponent(event: Tail) -> float:
    """The exponent of `rate`, without its formulas."""
    term, count = event.model.term, event.model.count
    return count * float(term.legendre(max(event.above / count, term.mean)))


def log_cost(event: Tail, found: Rate, theta: float) -> float:
    """log of Chernoff's bound at `theta` over that at the best twist."""
    return event.model.count * float(event.model.term.kappa(theta)) - theta * event.above + found.exponent


def refuses_light(event: Tail) -> str | None:
    return None if event.model.term.heavy_tailed else "it is for heavy tails"


def heavy_rate(event: Tail) -> Rate:
    term = event.model.term
    found = one_big_jump(event)
    shown = formulas.of_tail(term) | {"asymptotics": Formula(named("P", X), COUNT * named("Fbar", X))}
    parameters = term.symbol_values | {COUNT: event.model.count}
    return Rate(None, -found.log_probability, shown, parameters, notes=(NO_RATE, *found.notes))
