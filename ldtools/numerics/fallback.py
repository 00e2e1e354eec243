"""Evaluating in mpmath the parts of an expression that NumPy and SciPy lack or get wrong."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from mpmath.libmp import NoConvergence
from numpy.polynomial import Chebyshev
from sympy.core.function import AppliedUndef
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.pycode import MpmathPrinter
from sympy.utilities.lambdify import MPMATH_TRANSLATIONS

from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON, Array, floats
from ldtools.numerics.special import Stable, spelled_out

SETTINGS = {"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True}
_DIGITS = 20
_DEGREE = 16  # of a polynomial that stands in for a function between nearby points
_FEW = 2 * _DEGREE  # points, which cost less to evaluate than to fit
_FIT = 3e-14  # its last coefficients over its least value; just above their rounding error
_REMEMBERED = 2**15  # values of one function

# SciPy's Lambert function is complex, and wrong near −1/e. The others are printed as code that takes no array.
_MISPRINTED = (sp.LambertW, sp.Sum, sp.Product, sp.Integral, sp.zeta)
_RECIPROCALS = {sp.cot: sp.tan, sp.sec: sp.cos, sp.csc: sp.sin, sp.coth: sp.tanh, sp.sech: sp.cosh, sp.csch: sp.sinh}
# These overflow or underflow long before a product or a ratio of them does.
_SHORT_RANGED = (sp.besseli, sp.besselk, sp.erfi, sp.Ei, sp.airyai, sp.airybi)


class _Printer(MpmathPrinter):
    def _print_Sum(self, total: sp.Sum) -> str:  # noqa: N802
        code = self._print(total.function)
        for limits in total.limits:
            index, first, last = map(self._print, limits)
            code = f"{self._module_format('mpmath.nsum')}(lambda {index}: {code}, [{first}, {last}])"
        return str(code)

    def _print_betainc_regularized(self, part: sp.Expr) -> str:  # sympy's own printer forgets to regularize
        return f"{self._module_format('mpmath.betainc')}({', '.join(map(self._print, part.args))}, regularized=True)"


def _in_context(kind: Any, ctx: precision.Context) -> Callable[..., Any]:
    """mpmath's function of this name, or else sympy's own evaluation."""

    def through_sympy(*arguments: Any) -> Any:
        value = kind(*map(sp.sympify, arguments)).evalf(ctx.dps)
        return ctx.mpc(*map(str, value.as_real_imag())) if value.has(sp.I) else ctx.mpf(str(value))

    return getattr(ctx, MPMATH_TRANSLATIONS.get(kind.__name__, kind.__name__), through_sympy)


@functools.lru_cache(maxsize=1024)
def for_context(expression: sp.Expr, arguments: tuple[sp.Symbol, ...], ctx: precision.Context) -> Callable[..., Any]:
    expression = spelled_out(expression).replace(sp.erfcinv, lambda z: sp.erfinv(1 - z))
    printer = _Printer(SETTINGS)
    printer.doprint(expression)
    # A function that the printer does not know keeps sympy's name.
    kinds = {type(part) for part in expression.atoms(sp.Function) if not isinstance(part, AppliedUndef)}
    names = {kind.__name__: _in_context(kind, ctx) for kind in kinds}
    names |= {name: getattr(ctx, name) for name in printer.module_imports["mpmath"]}
    return sp.lambdify(arguments, expression, [names], printer, dummify=True, docstring_limit=0)


def complex_or_nan(function: Callable[..., Any], *arguments: Any) -> complex:
    try:
        return complex(function(*arguments))
    except (ArithmeticError, ValueError, NoConvergence):
        return complex("nan")


def _is_lacking(part: sp.Basic) -> bool:
    if isinstance(part, _MISPRINTED) or (isinstance(part, sp.uppergamma) and part.args[0].is_nonpositive):
        return True
    if not isinstance(part, sp.Function) or isinstance(part, Stable | AppliedUndef):
        return False
    return not hasattr(SciPyPrinter, f"_print_{type(part).__name__}")


@functools.lru_cache(maxsize=1024)
def is_short_ranged(expression: sp.Expr) -> bool:
    """Whether an infinity or a NaN in doubles may come from a special function's range alone."""
    return any(expression.has(kind) and not isinstance(expression, kind) for kind in _SHORT_RANGED)


class _Curve:
    """A costly function of one number. Where points crowd, a polynomial that matches it to rounding stands in."""

    def __init__(self, function: Callable[[float], float]) -> None:
        self._function = functools.lru_cache(_REMEMBERED)(function)
        self._pieces: list[Chebyshev] = []

    def __call__(self, points: Array) -> Array:
        distinct, places = np.unique(points, return_inverse=True)
        values, known = np.full(distinct.size, np.nan), ~np.isfinite(distinct)
        for piece in self._pieces:
            low, high = piece.domain
            if (inside := (low <= distinct) & (distinct <= high)).any():
                values[inside], known[inside] = piece(distinct[inside]), True
        values[~known] = self._fitted(distinct[~known])
        return values[places].reshape(points.shape)

    def _each(self, points: Array) -> Array:
        return floats([self._function(point) for point in points.tolist()])

    def _fitted(self, points: Array) -> Array:
        """At sorted points, which are halved until a polynomial fits or few are left."""
        if points.size <= _FEW:
            return self._each(points)
        checks = points[[0, points.size // 2, -1]]  # the nodes could all miss the part where the points crowd
        piece = Chebyshev.interpolate(self._each, _DEGREE, checks[::2])
        values = piece(points)
        misses = np.append(piece.coef[-2:], piece(checks) - self._each(checks))
        if abs(misses).max() <= _FIT * abs(values).min() < np.inf:
            self._pieces.append(piece)
            return values
        return np.concatenate([self._fitted(half) for half in np.array_split(points, 2)])


def _stand_in(part: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Callable[..., Array]:
    """The part as a function of arrays, one for each of its symbols."""

    def at(*point: float) -> float:
        ctx = precision.context(_DIGITS)
        value = complex_or_nan(for_context(part, symbols, ctx), *map(ctx.mpf, point))
        return np.nan if abs(value.imag) > EPSILON * abs(value.real) else value.real

    @functools.lru_cache(maxsize=16)
    def curve(*parameters: float) -> _Curve:
        return _Curve(lambda first: at(first, *parameters))

    def evaluate(*arrays: Array) -> Array:
        if any(map(np.iscomplexobj, arrays)):  # a contour has too many points, and its callers turn to quadrature
            raise TypeError(f"{type(part).__name__} is evaluated at real points only")
        if not any(map(np.ndim, arrays)):
            return floats(at(*map(float, arrays)))
        points, *parameters = arrays
        return curve(*map(float, parameters))(floats(points))

    return evaluate


def with_stand_ins(
    expression: sp.Expr, arguments: tuple[sp.Symbol, ...]
) -> tuple[sp.Expr, dict[str, Callable[..., Array]]]:
    """The expression with a named function in place of each part that needs mpmath, and those functions.

    Only the first argument may be an array.
    """
    expression = expression.replace(lambda e: type(e) in _RECIPROCALS, lambda e: 1 / _RECIPROCALS[type(e)](*e.args))
    stand_ins: dict[sp.Expr, sp.Expr] = {}
    functions: dict[str, Callable[..., Array]] = {}
    parts = sp.preorder_traversal(expression)
    for part in parts:
        if _is_lacking(part):
            parts.skip()
            name = f"in_mpmath_{len(functions)}"
            symbols = tuple(symbol for symbol in arguments if symbol in part.free_symbols)
            stand_ins[part] = sp.Function(name)(*symbols)
            functions[name] = _stand_in(part, symbols)
    return expression.xreplace(stand_ins), functions
