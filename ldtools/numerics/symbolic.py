"""The bridge from sympy expressions to functions of NumPy arrays and mpmath numbers."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from sympy.printing.numpy import SciPyPrinter

from ldtools.numerics import fallback, precision
from ldtools.numerics.arrays import Array
from ldtools.numerics.cache import derivation
from ldtools.numerics.effort import bounded
from ldtools.numerics.special import NUMERICS, spelled_out

THETA, X, Y = sp.symbols("theta x y", real=True)
Values = Mapping[sp.Symbol, float]
_RESCUE_DIGITS = 60
_SIMPLE_FRACTION = 12  # the largest numerator or denominator that the solver is shown


@functools.lru_cache(maxsize=1024)
def _for_arrays(expression: sp.Expr, arguments: tuple[sp.Symbol, ...]) -> Callable[..., Any]:
    # Naming the printer instead of the module spares `from scipy import *`, which takes half a second.
    printer = SciPyPrinter(fallback.SETTINGS)
    expression, stand_ins = fallback.with_stand_ins(expression, arguments)
    # NumPy takes a whole number of more than 64 bits for an object, which has no logarithm.
    expression = expression.xreplace({n: sp.Float(n, 17) for n in expression.atoms(sp.Integer) if abs(n.p) >= 2**63})
    return sp.lambdify(arguments, expression, [NUMERICS | stand_ins], printer, dummify=True, docstring_limit=0)


@functools.lru_cache(maxsize=1024)
def derivative(expression: sp.Expr, variable: sp.Symbol, order: int = 1) -> sp.Expr:
    return derivative(expression, variable, order - 1).diff(variable) if order else expression


@derivation
def solutions(equation: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """Candidate roots. sympy may miss some and add others, so callers check them numerically."""
    # sympy would take exp(0.999 x) for a polynomial of degree 999, so it gets symbols for such numbers.
    awkward = [n for n in equation.atoms(sp.Float, sp.Rational) if n.is_Float or max(abs(n.p), n.q) > _SIMPLE_FRACTION]
    stand_ins = {number: sp.Dummy(real=True) for number in sp.ordered(awkward)}
    general = spelled_out(equation).xreplace(stand_ins)
    found = bounded(lambda: sp.solve(general, variable, check=False, simplify=False)) or []
    roots = [root.xreplace({symbol: number for number, symbol in stand_ins.items()}) for root in found]
    return [root for root in roots if not root.has(sp.zoo, sp.nan, sp.oo, -sp.oo)]


@derivation
def simplified(expression: sp.Expr) -> sp.Expr:
    tidy = bounded(lambda: sp.simplify(expression))
    return expression if tidy is None else tidy


class Function:
    """An expression in one variable, with values for its parameters."""

    def __init__(self, expression: sp.Expr, variable: sp.Symbol, values: Values) -> None:
        self.expression, self.variable, self.values = sp.S(expression), variable, values
        self._arguments = (variable, *values)

    def derivative(self, order: int = 1) -> "Function":
        return Function(derivative(self.expression, self.variable, order), self.variable, self.values)

    def __call__(self, points: ArrayLike) -> Array:
        """Evaluate in double precision; overflow and points outside the domain give inf or NaN."""
        points = np.asarray(points)
        parameters = map(np.float64, self.values.values())
        with np.errstate(all="ignore"):
            result = _for_arrays(self.expression, self._arguments)(points, *parameters)
            result = np.asarray(result + np.zeros(points.shape))
        if fallback.is_short_ranged(self.expression) and not np.iscomplexobj(points):
            return self._redone(points, result, ~np.isfinite(result) & np.isfinite(points))
        return result

    def in_context(self, ctx: precision.Context) -> Callable[[Any], Any]:
        function = fallback.for_context(self.expression, self._arguments, ctx)
        parameters = [precision.decimal(ctx, value) for value in self.values.values()]
        return lambda point: ctx.convert(function(ctx.convert(point), *parameters))

    def rescued(self, points: Array, doubtful: ArrayLike = False) -> Array:
        """Evaluate in doubles, then again in mpmath where that overflowed or is `doubtful`."""
        result = self(points)
        return self._redone(points, result, (~np.isfinite(result) | np.asarray(doubtful)) & np.isfinite(points))

    def _redone(self, points: Array, result: Array, again: Array) -> Array:
        if again.any():
            precise = self.in_context(precision.context(_RESCUE_DIGITS))
            exact = np.array([fallback.complex_or_nan(precise, point.item()) for point in points[again]])
            result[again] = exact if np.iscomplexobj(result) else np.where(exact.imag, np.nan, exact.real)
        return result


def constant(expression: sp.Expr, values: Values) -> float:
    """The value of an expression of the parameters alone, correctly rounded."""
    expression = sp.S(expression)
    if expression.is_Number:
        return float(expression)
    return float(Function(expression, X, values).in_context(precision.context(_RESCUE_DIGITS))(0))


@dataclass(frozen=True)
class Formula:
    """One derived formula, ``left = expression``.

    Attributes
    ----------
    left, expression : sympy.Expr
        The two sides. Parameters are symbols, named after the model's keys.
    closed_form : bool
        False if the formula defines its object implicitly (by an integral or an equation), so
        that values are found numerically.
    """

    left: sp.Expr
    expression: sp.Expr
    closed_form: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "expression", spelled_out(sp.S(self.expression)))

    @property
    def latex(self) -> str:
        """The formula in LaTeX, without dollar signs."""
        return f"{sp.latex(self.left)} = {sp.latex(self.expression)}"

    def __str__(self) -> str:
        return f"{self.left} = {self.expression}"

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


def named(name: str, *arguments: sp.Expr) -> sp.Expr:
    """An unevaluated function such as kappa(theta)."""
    return sp.Function(name)(*arguments)


def kinks(function: Function, low: float, high: float) -> list[float]:
    """Where a min, max or abs in the expression switches branch, between two finite points."""
    expression = function.expression
    switches = [part.args[0] for part in expression.atoms(sp.Abs)]
    switches += [a - b for part in expression.atoms(sp.Min, sp.Max) for a, b in itertools.combinations(part.args, 2)]
    switches += [part.lhs - part.rhs for part in expression.atoms(sp.core.relational.Relational)]
    grid = np.linspace(low, high, 2049)
    points: set[float] = set()
    for switch in switches:
        sign = Function(switch, function.variable, function.values)
        crossings = np.flatnonzero(np.diff(sign(grid) > 0))
        left, right = grid[crossings], grid[crossings + 1]
        for _ in range(60 * bool(crossings.size)):
            middle = left / 2 + right / 2
            moved = (sign(middle) > 0) == (sign(left) > 0)
            left, right = np.where(moved, middle, left), np.where(moved, right, middle)
        points.update(float(f"{point:.15g}") for point in left)
    return sorted(points)
