import math
from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import checked, positive, real
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics.special import LogNormalTail
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class Normal(ContinuousLaw):
    """The normal law.

    Parameters
    ----------
    mean, sd : float
        The mean and the standard deviation.
    """

    key = "normal"
    mean: float = checked(real)
    sd: float = checked(positive)

    def _express(self, p: Symbols) -> Expressions:
        score = (X - p.mean) / p.sd
        return Expressions(
            log_density=-(score**2) / 2 - sp.log(p.sd * sp.sqrt(2 * sp.pi)),
            log_survival=LogNormalTail(score),
            kappa=p.mean * THETA + p.sd**2 * THETA**2 / 2,
        )

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _tilted(self, theta: float) -> Law:
        return Normal(float(self.kappa(theta, 1)), self.sd)
