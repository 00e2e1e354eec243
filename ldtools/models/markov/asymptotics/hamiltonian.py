"""A Markov model's Hamiltonian and Hamilton's equations, derived by sympy.

With the rates a_j(x), the changes ν_j and a twist θ on each variable,

    H(x, θ) = Σ_j a_j(x) (exp(θ·ν_j) − 1),    x' = ∂H/∂θ,    θ' = −∂H/∂x.

The optimal path solves these equations, and its action is J = ∫ (θ·x' − H) dt. See Shwartz and Weiss, "Large
deviations for performance analysis".
"""

import functools
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from ldtools.models.markov.chain import Chain, Move
from ldtools.models.markov.conditions import ALWAYS, AllOf, Comparison, Condition
from ldtools.numerics.symbolic import Formula

# Nobody reads more, and sympy is slow to print it. A larger model gets the general formulas.
_MOST_VARIABLES = 24
_MOST_TRANSITIONS = 60
_DIGITS = 15  # a fraction with at most so many decimals is shown as the user wrote it
_TIME, _END = sp.symbols("t T")


class indicator(sp.Function):  # noqa: N801, since the name is printed
    """1 where a guard holds, and 0 elsewhere. Its derivative is that on either side of the edge."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class _dot(sp.Function):  # noqa: N801
    """A derivative in time."""

    def _sympystr(self, printer: Any) -> str:
        return f"{printer.doprint(self.args[0])}'"

    def _latex(self, printer: Any) -> str:
        return f"{printer.doprint(self.args[0])}'"


def _in_decimals(formula: sp.Expr) -> sp.Expr:
    """As the user wrote it: 3.959, and not 3959/1000."""
    decimals = (number for number in formula.atoms(sp.Rational) if number.q > 1 and 10**_DIGITS % number.q == 0)
    return formula.xreplace({number: sp.Float(number, _DIGITS) for number in decimals})


def _as_sympy(condition: Condition) -> Boolean:
    if not isinstance(condition, Comparison):
        return (sp.And if isinstance(condition, AllOf) else sp.Or)(*map(_as_sympy, condition.parts))
    taken = sp.Add(*(term for term in sp.Add.make_args(condition.difference) if term.could_extract_minus_sign()))
    return sp.Rel(condition.difference - taken, -taken, condition.relation, evaluate=False)


def _term(move: Move, twists: list[sp.Symbol]) -> sp.Expr:
    gain = sp.exp(sp.Add(*(twists[change.variable] * change.amount for change in move.changes))) - 1
    return sp.Mul(_in_decimals(move.rate), 1 if move.when == ALWAYS else indicator(_as_sympy(move.when)), gain)


def _slope(terms: list[sp.Expr], symbol: sp.Symbol) -> sp.Expr:
    return sp.Add(*(term.diff(symbol) for term in terms if term.has(symbol)))


def _equations(chain: Chain) -> dict[str, Formula]:
    twists = [sp.Symbol(f"theta_{variable}", real=True) for variable in chain.variables]
    terms = [_term(move, twists) for move in chain.moves]
    formulas = {"hamiltonian": Formula(sp.Symbol("H"), sp.Add(*terms))}
    for variable, twist in zip(chain.variables, twists, strict=True):
        formulas[f"path_{variable}"] = Formula(_dot(variable), _slope(terms, twist), False)
    for variable, twist in zip(chain.variables, twists, strict=True):
        formulas[f"twist_{variable}"] = Formula(_dot(twist), -_slope(terms, variable), False)
    momentum = sp.Add(*(twist * _dot(variable) for variable, twist in zip(chain.variables, twists, strict=True)))
    return formulas | {"action": _action(momentum)}


def _general_equations(chain: Chain) -> dict[str, Formula]:
    x, theta, j = sp.symbols("x theta j")
    rate, change, every = sp.Function("a")(j, x), sp.Function("nu")(j), (j, 1, len(chain.moves))
    term = rate * (sp.exp(theta * change) - 1)
    return {
        "hamiltonian": Formula(sp.Symbol("H"), sp.Sum(term, every), False),
        "path": Formula(_dot(x), sp.Sum(term.diff(theta), every), False),
        "twist": Formula(_dot(theta), -sp.Sum(term.diff(x), every), False),
        "action": _action(theta * _dot(x)),
    }


def _action(momentum: sp.Expr) -> Formula:
    return Formula(sp.Symbol("J"), sp.Integral(momentum - sp.Symbol("H"), (_TIME, 0, _END)), False)


def is_spelled_out(chain: Chain) -> bool:
    return len(chain.variables) <= _MOST_VARIABLES and len(chain.moves) <= _MOST_TRANSITIONS


@functools.lru_cache(maxsize=32)
def formulas_of(chain: Chain) -> dict[str, Formula]:
    return _equations(chain) if is_spelled_out(chain) else _general_equations(chain)
