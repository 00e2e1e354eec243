from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import checked, positive
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.numerics.special import Log1p
from ldtools.numerics.symbolic import X


@dataclass(frozen=True)
class Lomax(ContinuousLaw):
    """Pareto's law moved to start at 0: P(X > x) = (1 + x / scale)^−shape.

    Parameters
    ----------
    shape, scale : float
        The mean is ``scale / (shape - 1)``, and infinite for a shape of 1 or less.
    """

    key = "lomax"
    shape: float = checked(positive)
    scale: float = checked(positive)

    def _express(self, p: Symbols) -> Expressions:
        stretch = Log1p(X / p.scale)
        return Expressions(
            log_density=sp.log(p.shape / p.scale) - (p.shape + 1) * stretch,
            log_survival=-p.shape * stretch,
            domain_end=sp.S.Zero,
            moment=lambda k: sp.factorial(k) * p.scale**k / sp.ff(p.shape - 1, k) if k < self.shape else sp.oo,
            log_excess=sp.log(p.scale / (p.shape - 1)) - (p.shape - 1) * stretch,
        )

    @property
    def _bulk(self) -> tuple[float, float]:
        return self.scale / self.shape, self.scale / self.shape
