from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import checked, positive
from ldtools.laws.discrete import DiscreteLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics.special import Expm1, LogLowerGamma
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class Poisson(DiscreteLaw):
    """The Poisson law on 0, 1, 2, …

    Parameters
    ----------
    mean : float
    """

    key = "poisson"
    mean: float = checked(positive)

    def _express(self, p: Symbols) -> Expressions:
        return Expressions(
            log_density=X * sp.log(p.mean) - p.mean - sp.loggamma(X + 1),
            log_survival=LogLowerGamma(sp.floor(X) + 1, p.mean),
            kappa=p.mean * Expm1(THETA),
        )

    def _tilted(self, theta: float) -> Law:
        return Poisson(float(self.kappa(theta, 1)))
