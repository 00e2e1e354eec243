from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import chance, checked
from ldtools.laws.discrete import DiscreteLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics.special import Expm1, Log1p
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class Bernoulli(DiscreteLaw):
    """1 with probability `p`, else 0.

    Parameters
    ----------
    p : float
    """

    key = "bernoulli"
    p: float = checked(chance)

    def _express(self, p: Symbols) -> Expressions:
        return Expressions(
            log_density=X * sp.log(p.p) + (1 - X) * Log1p(-p.p),
            log_survival=sp.log(p.p),
            kappa=Log1p(p.p * Expm1(THETA)),
        )

    @property
    def support(self) -> tuple[float, float]:
        return float(self.p == 1), float(self.p > 0)

    def _tilted(self, theta: float) -> Law:
        return Bernoulli(min(float(self.kappa(theta, 1)), 1.0))
