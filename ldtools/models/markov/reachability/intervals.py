"""Formulas, with the parameters' values in them, as linear forms of the variables or as intervals."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp

from ldtools.models.markov.chain import Question

_LARGEST_DENOMINATOR = 1000  # of the ratio of two factors in a form
_ROUNDING = 1e-14  # relative
SLACK = 1e-9  # relative; it is far more than rounding and ties can move a value

Form = tuple[tuple[int, int], ...]  # variables and their whole factors, which share no divisor; the first is positive


class Interval(NamedTuple):
    low: float
    high: float

    def meet(self, other: "Interval") -> "Interval":
        return Interval(max(self.low, other.low), min(self.high, other.high))

    def join(self, other: "Interval") -> "Interval":
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def plus(self, other: "Interval") -> "Interval":
        """As in the machine code, terms that cancel but for rounding give 0."""
        ends = [(0.0 if abs(a + b) < _ROUNDING * abs(a) else a + b) for a, b in zip(self, other, strict=True)]
        return ANYTHING if math.isnan(ends[0]) or math.isnan(ends[1]) else Interval(*ends)

    def times(self, other: "Interval") -> "Interval":
        products = [a * b if a and b else 0.0 for a in self for b in other]
        return Interval(min(products), max(products))

    def whole(self) -> "Interval":
        """The whole numbers that are in it, or that rounding may have put outside."""
        low, high = self.low - SLACK * (1 + abs(self.low)), self.high + SLACK * (1 + abs(self.high))
        if not low <= high:
            return ANYTHING
        return Interval(max(np.ceil(low), np.floor(self.low)), min(np.floor(high), np.ceil(self.high)))


ANYTHING = Interval(-math.inf, math.inf)


def point(value: float) -> Interval:
    return Interval(value, value)


class Linear(NamedTuple):
    factors: dict[int, float]  # by variable; none is 0
    constant: float

    def scaled_form(self) -> tuple[float, Form] | None:
        """s and f such that this is s · f + constant."""
        pairs = sorted(self.factors.items())
        if len(pairs) <= 1:
            return (pairs[0][1], ((pairs[0][0], 1),)) if pairs else None
        ratios = [factor / pairs[0][1] for _, factor in pairs]
        fractions = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in ratios]
        if any(abs(near - ratio) > _ROUNDING * abs(ratio) for near, ratio in zip(fractions, ratios, strict=True)):
            return None
        multiple = math.lcm(*(each.denominator for each in fractions))
        form = tuple((k, int(each * multiple)) for (k, _), each in zip(pairs, fractions, strict=True))
        return pairs[0][1] / multiple, form


def _size(value: Interval) -> Interval:
    return Interval(max(value.low, -value.high, 0), max(value.high, -value.low))


def _mapped(function: Callable[[float], float], value: Interval) -> Interval:
    """By a monotone function."""
    with np.errstate(all="ignore"):
        ends = [float(function(np.float64(end))) for end in value]
    return ANYTHING if any(map(math.isnan, ends)) else Interval(*sorted(ends))


def _power(base: Interval, exponent: Interval) -> Interval:
    if exponent.low != exponent.high:
        return Interval(0, math.inf) if base.low >= 0 else ANYTHING
    base = _size(base) if exponent.low % 2 == 0 else base
    is_monotone = base.low >= 0 or base.high < 0 or exponent.low > 0
    return _mapped(lambda end: (end + 0.0) ** exponent.low, base) if is_monotone else ANYTHING


def _applied(expression: sp.Expr, parts: list[Interval]) -> Interval:
    first = parts[0]
    match expression:
        case sp.Add():
            return functools.reduce(Interval.plus, parts)
        case sp.Mul():
            return functools.reduce(Interval.times, parts)
        case sp.Pow():
            return _power(*parts)
        case sp.Max() | sp.Min():
            return Interval(*map(max if isinstance(expression, sp.Max) else min, zip(*parts, strict=True)))
        case sp.Abs():
            return _size(first)
        case sp.floor():
            return Interval(float(np.floor(first.low)), first.whole().high)
        case sp.ceiling():
            return Interval(first.whole().low, float(np.ceil(first.high)))
        case sp.Mod() if parts[1].low > 0:
            return Interval(0, parts[1].high - bool(expression.args[0].is_integer and expression.args[1].is_integer))
        case sp.exp() | sp.log() | sp.tanh():
            return _mapped(getattr(np, type(expression).__name__), first)
    return ANYTHING


class Reader:
    def __init__(self, question: Question) -> None:
        chain = question.chain
        self._known: dict[sp.Expr, Linear | None] = {
            name: Linear({k: 1.0}, 0.0) for k, name in enumerate(chain.variables)
        }
        self._known |= {
            name: Linear({}, float(value)) for name, value in zip(chain.parameters, question.values, strict=True)
        }
        self._forms: dict[sp.Expr, tuple[float, Form] | None] = {}

    def _read(self, expression: sp.Expr) -> Linear | None:
        if expression.is_Atom:
            return Linear({}, float(expression)) if expression.is_real else None
        if isinstance(expression, sp.Piecewise):
            return None
        parts = [part for each in expression.args if (part := self.linear(each)) is not None]
        if len(parts) < len(expression.args):
            return None
        varying = [part for part in parts if part.factors]
        if not (varying and isinstance(expression, sp.Add) or len(varying) == 1 and isinstance(expression, sp.Mul)):
            value = ANYTHING if varying else _applied(expression, [point(part.constant) for part in parts])
            return Linear({}, value.low) if value.low == value.high and math.isfinite(value.low) else None
        factors: dict[int, float] = {}
        scale = math.prod(part.constant for part in parts if not part.factors) if isinstance(expression, sp.Mul) else 1
        for part in varying:
            for k, factor in part.factors.items():
                factors[k] = factors.get(k, 0.0) + scale * factor
        constant = _applied(expression, [point(part.constant) for part in parts]).low
        is_finite = math.isfinite(constant + sum(factors.values()))
        return Linear({k: factor for k, factor in factors.items() if factor}, constant) if is_finite else None

    def linear(self, expression: sp.Expr) -> Linear | None:
        if expression not in self._known:
            self._known[expression] = self._read(expression)
        return self._known[expression]

    def constant(self, expression: sp.Expr) -> float | None:
        linear = self.linear(expression)
        return None if linear is None or linear.factors else linear.constant

    def scaled_form(self, expression: sp.Expr) -> tuple[float, Form] | None:
        if expression not in self._forms:
            linear = self.linear(expression)
            self._forms[expression] = None if linear is None else linear.scaled_form()
        return self._forms[expression]

    def interval(self, expression: sp.Expr, of_form: Callable[[Form], Interval]) -> Interval:
        """Of its values, given those of each form."""
        if (linear := self.linear(expression)) is not None:
            if not linear.factors:
                return point(linear.constant)
            if (scaled := self.scaled_form(expression)) is not None:
                return of_form(scaled[1]).times(point(scaled[0])).plus(point(linear.constant))
        if isinstance(expression, sp.Piecewise):
            return functools.reduce(Interval.join, (self.interval(piece, of_form) for piece, _ in expression.args))
        parts = [self.interval(part, of_form) for part in expression.args]
        return _applied(expression, parts) if parts else ANYTHING
