"""Formulas from text, through a whitelist. Nothing is ever evaluated as Python."""

import ast
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import sympy as sp

from ldtools.errors import InputError, unknown

MAX_LENGTH = 2000
MAX_NODES = 400
MAX_DEPTH = 60
MAX_EXPONENT = 1000
_MAX_BITS = 4096

FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "abs": sp.Abs,
    "atan": sp.atan,
    "cos": sp.cos,
    "cosh": sp.cosh,
    "erf": sp.erf,
    "erfc": sp.erfc,
    "exp": sp.exp,
    "gamma": sp.gamma,
    "log": sp.log,
    "max": sp.Max,
    "min": sp.Min,
    "sin": sp.sin,
    "sinh": sp.sinh,
    "sqrt": sp.sqrt,
    "tanh": sp.tanh,
}


def _mod(dividend: sp.Expr, divisor: sp.Expr) -> sp.Expr:
    return divisor * sp.frac(dividend / divisor)


# Only for callers that look for jumps.
STEP_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {"ceil": sp.ceiling, "floor": sp.floor, "mod": _mod}
_ARGUMENTS = {"min": range(2, 21), "max": range(2, 21), "mod": range(2, 3)}
_CONSTANTS = {"pi": sp.pi, "e": sp.E}
_OPERATORS: dict[type, Callable[..., sp.Expr]] = {
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_PREFIX = "n_"  # so that a parameter may be called lambda


def _allowed(functions: Mapping[str, Any]) -> str:
    return "a formula holds only numbers, names, + - * / ** and the functions " + ", ".join(sorted(functions))


def _within_limits(expression: sp.Expr) -> sp.Expr:
    """Checked after every operation, so that the next one cannot be asked for anything huge."""
    if expression.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
        raise InputError("has a part that is not a real number, such as a division by 0")
    too_long = any(max(abs(n.p), n.q).bit_length() > _MAX_BITS for n in expression.atoms(sp.Rational))
    exponents = [power.exp for power in expression.atoms(sp.Pow) if power.exp.is_number]
    if too_long or any(abs(exponent) > MAX_EXPONENT for exponent in exponents):
        raise InputError(f"is past the size limit: exponents up to {MAX_EXPONENT}, numbers up to 1e300")
    if expression.is_number and not abs(expression.evalf(5)) <= 1e300:
        raise InputError("is past the size limit: it holds a number above 1e300")
    return expression


def _apply(function: Callable[..., sp.Expr], arguments: list[sp.Expr]) -> sp.Expr:
    grows = function in (operator.pow, sp.gamma, sp.exp)
    parts = sp.Add.make_args(arguments[-1]) if grows else ()
    # sympy works out gamma(n), and turns exp(n log 9) into 9**n, as soon as it sees them.
    factors = [part.as_coeff_Mul()[0] for part in parts if part.is_number or part.has(sp.log)]
    if any(abs(factor) > MAX_EXPONENT for factor in factors):
        raise InputError(f"is past the size limit: exponents go up to {MAX_EXPONENT}")
    try:
        return _within_limits(function(*arguments))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("has a part that is not a real number") from None


def _terms(node: ast.expr) -> list[tuple[int, ast.expr]]:
    """Those of a sum, with their signs. Python nests a sum as deep as it is long."""
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        terms.append((1 if isinstance(node.op, ast.Add) else -1, node.right))
        node = node.left
    return [(1, node), *reversed(terms)]


def _convert(node: ast.AST, names: Mapping[str, sp.Expr], functions: Mapping[str, Any], depth: int) -> sp.Expr:
    if depth > MAX_DEPTH:
        raise InputError(f"is past the size limit: it nests more than {MAX_DEPTH} deep")
    operands: list[ast.expr]
    match node:
        case ast.Constant(value=int() | float() as value):
            if not abs(value) <= 1e300:
                raise InputError("is past the size limit: it holds a number above 1e300")
            return sp.Rational(repr(value))
        case ast.Name(id=name):
            if (name := name.removeprefix(_PREFIX)) not in names:
                raise unknown("name", name, names)
            return names[name]
        case ast.BinOp(_, ast.Add() | ast.Sub(), _):
            terms = [sign * _convert(term, names, functions, depth + 1) for sign, term in _terms(node)]
            return _apply(sp.Add, terms)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            function, operands = _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            function, operands = _OPERATORS[type(op)], [operand]
        case ast.Call(ast.Name(id=name), operands, []):
            if (name := name.removeprefix(_PREFIX)) not in functions:
                raise unknown("function", name, functions)
            function, counts = functions[name], _ARGUMENTS.get(name, range(1, 2))
            if len(operands) not in counts:
                several = f"from {counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
                raise InputError(f"{name} takes {'one argument' if several == 1 else f'{several} arguments'}")
        case _:
            raise InputError(f"holds Python that is not arithmetic; {_allowed(functions)}")
    return _apply(function, [_convert(operand, names, functions, depth + 1) for operand in operands])


def symbols_of(parameters: Mapping[str, float]) -> dict[sp.Symbol, float]:
    """A symbol for each parameter. It knows the value's sign, which also sets it apart from our own."""
    signs = {1: "positive", 0: "nonnegative", -1: "negative"}
    return {sp.Symbol(name, **{signs[(value > 0) - (value < 0)]: True}): value for name, value in parameters.items()}


class Grammar(NamedTuple):
    """What a kind of formula may hold."""

    functions: Mapping[str, Callable[..., sp.Expr]]
    signs: str = ""  # besides those of arithmetic
    words: tuple[str, ...] = ()  # of Python's, which keep their meaning
    size: int = 1  # times the usual limits on length and parts


def syntax_tree(formula: str, grammar: Grammar) -> ast.expr:
    """The text as Python reads it, with a prefix on every name."""
    longest, most_nodes = grammar.size * MAX_LENGTH, grammar.size * MAX_NODES
    allowed = _allowed(grammar.functions)
    if len(formula) > longest:
        raise InputError(f"is past the size limit: it has {len(formula):,} characters, not up to {longest:,}")
    if stray := re.search(rf"[^\w\s.,()+\-*/^{grammar.signs}]", formula):
        raise InputError(f"holds {stray.group()!r}, which is not arithmetic; {allowed}")

    def prefixed(name: re.Match[str]) -> str:
        return name.group() if name.group() in grammar.words else _PREFIX + name.group()

    text = _NAME.sub(prefixed, " ".join(formula.split())).replace("^", "**")
    try:
        if re.search(r"(?<![\w.])[\d.]+(?:e[+-]?\d+)?(?!e[+-]?\d)[a-z]", text, re.IGNORECASE):
            raise SyntaxError  # 2x; Python's own parser would warn of some of these on standard error
        tree = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"cannot be read as arithmetic (write products with *); {allowed}") from None
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > most_nodes:
        raise InputError(f"is past the size limit: it has more than {most_nodes} numbers, names and operations")
    return tree


def _as_python_spells(names: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Its parser normalizes names, so that a keyboard's micro sign becomes the Greek mu."""
    written: dict[str, str] = {}
    for name in names:
        if (other := written.setdefault(unicodedata.normalize("NFKC", name), name)) != name:
            raise InputError(f"cannot tell the names {other!a} and {name!a} apart; rename one")
    return {spelling: names[name] for spelling, name in written.items()}


def expression_of(tree: ast.expr, names: Mapping[str, sp.Expr], grammar: Grammar) -> sp.Expr:
    return _convert(tree, _CONSTANTS | _as_python_spells(names), grammar.functions, 0)


def with_our_symbols(formula: sp.Basic, names: Mapping[str, sp.Expr]) -> Any:
    """A user's sympy formula, whose symbols are told apart by their names alone."""
    names = {**_CONSTANTS, **names}
    for symbol in formula.free_symbols:
        if symbol.name not in names:
            raise unknown("name", symbol.name, names)
    return formula.xreplace({symbol: names[symbol.name] for symbol in formula.free_symbols})


def parse(formula: Any, variable: sp.Symbol, parameters: Mapping[str, float], steps: bool = False) -> sp.Expr:
    """Text, a number or a sympy expression, as an expression in `variable` and the parameters' symbols.

    With `steps` it may hold floor, ceil and mod.
    """
    names = {symbol.name: symbol for symbol in (*symbols_of(parameters), variable)}
    if isinstance(formula, sp.Expr):
        return with_our_symbols(formula.replace(sp.Mod, _mod) if steps else formula, names)
    if isinstance(formula, int | float) and not isinstance(formula, bool) and math.isfinite(formula):
        formula = repr(float(formula))
    if not isinstance(formula, str):
        raise InputError(f'must be a formula in {variable}, such as "2*{variable}", not {formula!r}')
    grammar = Grammar(FUNCTIONS | STEP_FUNCTIONS if steps else FUNCTIONS)
    return expression_of(syntax_tree(formula, grammar), names, grammar)
