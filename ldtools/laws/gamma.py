from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.core.description import MAX_PHASES, checked, positive
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array
from ldtools.numerics.special import Log1p, LogPower, LogUpperGamma
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class Gamma(ContinuousLaw):
    """The gamma law; with a whole shape, Erlang's.

    Parameters
    ----------
    shape, rate : float
        The mean is ``shape / rate``.
    """

    key = "gamma"
    shape: float = checked(positive)
    rate: float = checked(positive)

    def _express(self, p: Symbols) -> Expressions:
        scaled = p.rate * X
        return Expressions(
            log_density=sp.log(p.rate) + LogPower(scaled, p.shape - 1) - scaled - sp.loggamma(p.shape),
            log_survival=LogUpperGamma(p.shape, scaled),
            kappa=-p.shape * Log1p(-THETA / p.rate),
            domain_end=p.rate,
        )

    def _tilted(self, theta: float) -> Law:
        return Gamma(self.shape, self.rate - theta)

    def phase_type(self) -> tuple[Array, Array] | None:
        if not self.shape.is_integer() or self.shape > MAX_PHASES:
            return None
        stages = int(self.shape)
        return np.eye(stages)[0], self.rate * (np.eye(stages, k=1) - np.eye(stages))
