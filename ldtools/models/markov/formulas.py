"""A Markov model's formulas and conditions, from text or from sympy."""

import ast
import functools
import itertools
import math
import numbers
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from ldtools.errors import InputError
from ldtools.models.markov.conditions import ALWAYS, NEVER, Comparison, Condition, all_of, any_of, negated
from ldtools.numerics import parser

WORDS = ("and", "or", "not")
_SIZE = 10  # times the usual limits, since a target may name each of hundreds of variables
_REMEMBERED = 2**14  # formulas: those of the largest model, so that new parameter values parse nothing
_ARITHMETIC = parser.Grammar(
    parser.FUNCTIONS | parser.STEP_FUNCTIONS | {"mod": functools.partial(sp.Mod, evaluate=False)}, size=_SIZE
)
_LOGIC = _ARITHMETIC._replace(signs="<>=!", words=WORDS)
_SIGNS = {ast.GtE: ">=", ast.Gt: ">", ast.LtE: "<=", ast.Lt: "<", ast.Eq: "==", ast.NotEq: "!="}
_A_CONDITION = 'must be a condition such as "q >= 10 and up == 0"'
_OTHER_SPELLINGS = {"&": "and", "|": "or", "≥": ">=", "≤": "<=", "≠": "!=", "=>": ">=", "=<": "<=", "<>": "!="}

Names = frozenset[sp.Symbol]


@functools.lru_cache(maxsize=8)
def _by_name(symbols: Names) -> dict[str, sp.Symbol]:
    return {symbol.name: symbol for symbol in symbols}


@functools.lru_cache(maxsize=_REMEMBERED)
def _formula_in(text: str, symbols: Names) -> sp.Expr:
    return parser.expression_of(parser.syntax_tree(text, _ARITHMETIC), _by_name(symbols), _ARITHMETIC)


def formula(given: Any, symbols: Names) -> sp.Expr:
    if isinstance(given, sp.Expr):
        return parser.with_our_symbols(given, _by_name(symbols))
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and math.isfinite(given):
        given = repr(float(given))
    if not isinstance(given, str):
        raise InputError(f'must be a formula such as "2*q", not {given!r}')
    return _formula_in(given, symbols)


def _comparison(left: sp.Expr, sign: str, right: sp.Expr) -> Comparison:
    if sign in ("<", "<="):
        return Comparison(right - left, ">" if sign == "<" else ">=")
    return Comparison(left - right, sign)  # type: ignore[arg-type]


def _from_tree(node: ast.expr, symbols: Names) -> Condition:
    match node:
        case ast.BoolOp(joint, parts):
            join = all_of if isinstance(joint, ast.And) else any_of
            return join(_from_tree(part, symbols) for part in parts)
        case ast.UnaryOp(ast.Not(), operand):
            return negated(_from_tree(operand, symbols))
        case ast.Compare(first, signs, others):
            sides = [parser.expression_of(side, _by_name(symbols), _LOGIC) for side in (first, *others)]
            pairs = zip(itertools.pairwise(sides), signs, strict=True)
            return all_of(_comparison(left, _SIGNS[type(sign)], right) for (left, right), sign in pairs)
    raise InputError(f"{_A_CONDITION}, but a part of it compares nothing")


@functools.lru_cache(maxsize=_REMEMBERED)
def _condition_in(text: str, symbols: Names) -> Condition:
    for theirs, ours in _OTHER_SPELLINGS.items():
        if theirs in text:
            raise InputError(f"holds {theirs!r}; write {ours!r}")
    rest = functools.reduce(lambda left, sign: left.replace(sign, ""), (">=", "<=", "==", "!="), text)
    if "=" in rest or "!" in rest:
        raise InputError("holds a lone = or !; write ==, != or not")
    try:
        return _from_tree(parser.syntax_tree(text, _LOGIC), symbols)
    except RecursionError:
        raise InputError("is past the size limit: it nests too deep") from None


def from_sympy(given: Boolean) -> Condition:
    if given in (sp.true, sp.false):
        return ALWAYS if given else NEVER
    if isinstance(given, sp.Rel):
        return _comparison(given.lhs, given.rel_op, given.rhs)
    if isinstance(given, sp.Not):
        return negated(from_sympy(given.args[0]))
    if isinstance(given, sp.And | sp.Or):
        return (all_of if isinstance(given, sp.And) else any_of)(map(from_sympy, given.args))
    raise InputError(f"{_A_CONDITION}, made of comparisons, And, Or and Not, but it holds {given}")


def condition(given: Any, symbols: Names) -> Condition:
    if isinstance(given, Boolean):
        return from_sympy(parser.with_our_symbols(given, _by_name(symbols)))
    if isinstance(given, bool):
        raise InputError(f"{_A_CONDITION}, not {given}; in sympy, write Eq(a, b) for a == b")
    if not isinstance(given, str):
        raise InputError(f"{_A_CONDITION}, not {given!r}")
    return _condition_in(given, symbols)
