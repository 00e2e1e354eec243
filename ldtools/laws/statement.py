"""What a law states about itself, as seen by the modules that `Law` is built on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import sympy as sp
from numpy.typing import ArrayLike

from ldtools.laws.cumulant import Domain
from ldtools.laws.expressions import Expressions
from ldtools.numerics.arrays import Array
from ldtools.numerics.symbolic import Function, X


class Facts(Protocol):
    """The part of a law's public interface that derivations and inverses read."""

    @property
    def symbol_values(self) -> dict[sp.Symbol, float]: ...
    @property
    def support(self) -> tuple[float, float]: ...
    @property
    def span(self) -> float | None: ...
    @property
    def domain(self) -> Domain: ...
    @property
    def heavy_tailed(self) -> bool: ...
    @property
    def mean(self) -> float: ...
    @property
    def variance(self) -> float: ...
    @property
    def spread(self) -> float: ...
    def kappa(self, theta: ArrayLike, derivative: int = 0) -> Array: ...
    def saddle_point(self, x: ArrayLike) -> Array: ...


@dataclass(frozen=True, eq=False)
class Statement:
    """A law's public facts, together with those that it does not show to users."""

    law: Facts
    expressions: Expressions
    log_mass_at: Callable[[float], float]
    power_index: Callable[[], float]  # called only when needed, as it probes the density far out

    def function(self, expression: sp.Expr, variable: sp.Symbol = X) -> Function:
        """The expression at the law's parameter values."""
        return Function(expression, variable, self.law.symbol_values)
