from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.core.description import checked, positive
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array
from ldtools.numerics.special import Log1p
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class Exponential(ContinuousLaw):
    """The exponential law.

    Parameters
    ----------
    rate : float
        One over the mean.
    """

    key = "exponential"
    rate: float = checked(positive)

    def _express(self, p: Symbols) -> Expressions:
        return Expressions(
            log_density=sp.log(p.rate) - p.rate * X,
            log_survival=-p.rate * X,
            kappa=-Log1p(-THETA / p.rate),
            domain_end=p.rate,
            log_excess=-p.rate * X - sp.log(p.rate),
        )

    def _tilted(self, theta: float) -> Law:
        return Exponential(self.rate - theta)

    def phase_type(self) -> tuple[Array, Array]:
        return np.ones(1), np.array([[-self.rate]])
