import math
from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import checked, positive
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.numerics.symbolic import X


@dataclass(frozen=True)
class Pareto(ContinuousLaw):
    """Pareto's law: P(X > x) = (x / minimum)^−shape from `minimum` on.

    Parameters
    ----------
    shape, minimum : float
        The mean is ``minimum * shape / (shape - 1)``, and infinite for a shape of 1 or less.
    """

    key = "pareto"
    shape: float = checked(positive)
    minimum: float = checked(positive)

    def _express(self, p: Symbols) -> Expressions:
        stretch = sp.log(X / p.minimum)
        return Expressions(
            log_density=sp.log(p.shape / p.minimum) - (p.shape + 1) * stretch,
            log_survival=-p.shape * stretch,
            domain_end=sp.S.Zero,
            moment=lambda k: p.shape * p.minimum**k / (p.shape - k) if k < self.shape else sp.oo,
            log_excess=sp.log(p.minimum / (p.shape - 1)) - (p.shape - 1) * stretch,
        )

    @property
    def support(self) -> tuple[float, float]:
        return self.minimum, math.inf

    @property
    def _bulk(self) -> tuple[float, float]:
        return self.minimum * (1 + 1 / self.shape), self.minimum / self.shape
