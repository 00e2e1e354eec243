"""Formulas of a state with their first and second derivatives, taken by sympy and evaluated at many points at once."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.printing.numpy import SciPyPrinter

from ldtools.errors import NoMethodError
from ldtools.models.markov.chain import Chain
from ldtools.numerics import fallback
from ldtools.numerics.arrays import Array

_STEPS = (sp.floor, sp.ceiling, sp.Mod, sp.Piecewise)


class NotSmooth(NoMethodError):
    """No smooth path describes the event, or none was found. The message says why."""


class Entries(NamedTuple):
    """The derivatives of one order that are not 0."""

    places: Array  # a row for each: its formula, and the variables that it is taken by
    function: Callable[..., Any]

    def at(self, points: Array, values: Array) -> Array:
        """A row for each point. What is undefined comes out as NaN."""
        results = np.empty((len(self.places), len(points)))
        with np.errstate(all="ignore"):
            for row, result in enumerate(self.function(points.T, values)):
                results[row] = result
        return results.T


class Derivatives(NamedTuple):
    plain: Entries
    first: Entries
    second: Entries
    kinked: Array  # the variables that are inside a min, max or abs

    @property
    def has_kinks(self) -> bool:
        return self.kinked.size > 0


@functools.lru_cache(maxsize=64)
def derivatives_of(chain: Chain, formulas: tuple[sp.Expr, ...]) -> Derivatives:
    # Symbols of our own keep a user's names out of the generated code, and are not whole.
    variables = sp.symbols(f"x:{len(chain.variables)}", real=True)
    parameters = sp.symbols(f"p:{len(chain.parameters)}", real=True) if chain.parameters else ()
    ours = dict(zip((*chain.variables, *chain.parameters), (*variables, *parameters), strict=True))
    positions = {variable: k for k, variable in enumerate(variables)}

    def inside(kinds: Sequence[type]) -> Array:
        used = {symbol for formula in formulas for part in formula.atoms(*kinds) for symbol in part.free_symbols}
        return np.flatnonzero([variable in used for variable in chain.variables])

    def differentiated(entries: dict[tuple[int, ...], sp.Expr]) -> dict[tuple[int, ...], sp.Expr]:
        slopes = {
            (*place, positions[variable]): formula.diff(variable).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
            for place, formula in entries.items()
            for variable in sorted(formula.free_symbols & positions.keys(), key=positions.__getitem__)
        }
        return {place: slope for place, slope in slopes.items() if slope != 0}

    def compiled(entries: dict[tuple[int, ...], sp.Expr], order: int) -> Entries:
        printer = SciPyPrinter(fallback.SETTINGS)
        function = sp.lambdify((variables, parameters), list(entries.values()), [{}], printer, docstring_limit=0)
        return Entries(np.array(list(entries), int).reshape(-1, order + 1), function)

    if inside(_STEPS).size:
        raise NotSmooth("a formula changes in steps")
    plain: dict[tuple[int, ...], sp.Expr] = {(k,): formula.xreplace(ours) for k, formula in enumerate(formulas)}
    first = differentiated(plain)
    second = differentiated(first)
    return Derivatives(compiled(plain, 0), compiled(first, 1), compiled(second, 2), inside((sp.Min, sp.Max, sp.Abs)))
