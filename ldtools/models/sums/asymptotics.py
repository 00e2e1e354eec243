"""Large deviations and approximations of the tail of a sum S of n independent terms.

For light tails, with κ the cumulant of a term, Cramér's theorem gives

    log P(S > a) ≈ −n I(a / n),   I(x) = sup_θ (θx − κ(θ)),

and the twist is the θ at which κ'(θ) = a / n. Subexponential terms have no twist: one of them makes the
whole excess, and P(S > a) ≈ n P(X > a − (n − 1) E X).

A random count N gives the sum the cumulant K(θ) = κ_N(κ(θ)). The twist solves K'(θ) = a, and the exponent is
θa − K(θ). Under it the terms are tilted by θ and the count by κ(θ). A lower tail has a negative twist.
"""

import math
from dataclasses import replace

import sympy as sp

from ldtools.core.event import level_of, levels_of
from ldtools.core.rate import NO_RATE, NOT_RARE, Rate
from ldtools.laws import formulas
from ldtools.laws.law import Law
from ldtools.models.sums import cumulant
from ldtools.models.sums.approximations import one_big_jump
from ldtools.models.sums.model import Tail, count_of, is_plain
from ldtools.models.sums.question import Question, question_of
from ldtools.numerics.arrays import floats
from ldtools.numerics.symbolic import THETA, Formula, X, derivative, named

COUNT = sp.Symbol("count", positive=True)
LEVEL = sp.Symbol("above", real=True)
TWIST = sp.Symbol("theta^*")
_NOT_RARE_BELOW = "the level is not below the mean, so the event is not rare and needs no twist"
_AT_THE_END = "the level is the least sum, so the twist is infinite and the exponent is that of the sum's own chance"


def _is_rare(question: Question) -> bool:
    return not question.side * question.level <= question.side * question.mean


def _asked(event: Tail) -> Question:
    """At the level as it was given, even on a lattice."""
    return question_of(event)._replace(level=level_of(event))


def refuses_twist(event: Tail) -> str | None:
    question = _asked(event)
    if not (_is_rare(question) or question.side * question.mean == math.inf):
        return None
    if question.has_heavy_terms:
        return "the terms are heavy-tailed, so no exponential twist exists"
    return "the count is heavy-tailed, so no exponential twist exists" if question.has_heavy_count else None


def _plain_rate(event: Tail) -> Rate:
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


def twist_of(question: Question) -> float:
    """0 for an event that is not rare."""
    return cumulant.saddle_point(question) if _is_rare(question) else 0.0


def _is_written(kappa: Formula) -> bool:
    """Whether it can stand inside another formula, and be differentiated there."""
    return kappa.closed_form and not kappa.expression.has(sp.MatrixSymbol)


def _formulas(event: Tail) -> tuple[dict[str, Formula], dict[sp.Symbol, float]]:
    term, count = event.model.term, event.model.count
    level = sp.Symbol(levels_of(event).key, real=True)
    of_term = term.formulas["kappa"]
    shown = {"kappa": of_term, "domain": term.formulas["domain"]}
    parameters = term.symbol_values | {level: level_of(event)}
    inner = of_term.expression if _is_written(of_term) else of_term.left
    if not isinstance(count, Law):
        whole, is_closed = COUNT * inner, _is_written(of_term)
        parameters[COUNT] = count
    else:
        of_count = count.formulas["kappa"]
        outer = formulas.with_role(count, "count", of_count.expression)
        shown["kappa_count"] = Formula(named("kappa_count", THETA), outer, of_count.closed_form)
        whole = outer.xreplace({THETA: inner}) if _is_written(of_count) else named("kappa_count", inner)
        is_closed = _is_written(of_term) and _is_written(of_count)
        parameters |= formulas.parameters_with_role(count, "count")
    shown["kappa_sum"] = Formula(named("K", THETA), whole, is_closed)
    slope = derivative(whole, THETA).xreplace({THETA: TWIST}) if is_closed else named("K'", TWIST)
    shown["twist"] = Formula(slope, level, False)
    shown["exponent"] = Formula(sp.Symbol("exponent"), TWIST * level - named("K", TWIST))
    return shown, parameters


def rate(event: Tail) -> Rate:
    if is_plain(event):
        return _plain_rate(event)
    question = _asked(event)
    term, count = question.term, question.count
    twist = twist_of(question)
    shown, parameters = _formulas(event)
    found = Rate(twist, cumulant.exponent(question, twist), shown, parameters, {"mean": question.mean})
    if math.isinf(twist):
        return replace(found, notes=(_AT_THE_END,))
    u = float(term.kappa(twist))
    twisted = {"term": term.tilted(twist)} | ({"count": count.tilted(u)} if count.variance else {})
    step = float(term.kappa(twist, 1))
    return replace(
        found,
        details=found.details | {"terms": float(count.kappa(u, 1))},
        path=lambda terms: step * floats(terms),
        twisted=twisted,
        notes=() if twist else (NOT_RARE if question.side > 0 else _NOT_RARE_BELOW,),
    )


def quick_exponent(event: Tail) -> float:
    """The exponent of `rate`, without its formulas."""
    if is_plain(event):
        term, count = event.model.term, event.model.count
        return count * float(term.legendre(max(event.above / count, term.mean)))
    if refuses_twist(event):
        return -one_big_jump(event).log_probability
    question = _asked(event)
    return cumulant.exponent(question, twist_of(question))


def log_cost(event: Tail, found: Rate, theta: float) -> float:
    """log of Chernoff's bound at `theta` over that at the best twist."""
    kappa = count_of(event.model).kappa(event.model.term.kappa(theta))
    return float(kappa) - theta * level_of(event) + found.exponent


def refuses_light(event: Tail) -> str | None:
    question = question_of(event)
    return None if question.has_heavy_terms or question.has_heavy_count else "it is for heavy tails"


def heavy_rate(event: Tail) -> Rate:
    question = question_of(event)
    term, count = question.term, question.count
    found = one_big_jump(event)
    shown, parameters, ways = {}, {}, []
    if question.has_heavy_terms:
        mean_count = sp.Symbol("mean_count", positive=True) if isinstance(event.model.count, Law) else COUNT
        shown = formulas.of_tail(term) if question.side > 0 else {}
        parameters = term.symbol_values | {mean_count: count.mean}
        ways.append(mean_count * named("Fbar" if question.side > 0 else "F", X))
    if question.has_heavy_count:
        mean_term = sp.Symbol("mean_term", real=True)
        parameters[mean_term] = term.mean
        ways.append(named("Fbar_count", X / mean_term))
    shown = shown | {"asymptotics": Formula(named("P", X), sp.Add(*ways))}
    return Rate(None, -found.log_probability, shown, parameters, notes=(NO_RATE, *found.notes))
