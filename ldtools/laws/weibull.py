import math
from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import checked, positive
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.numerics.special import Log1p, LogPower, LogUpperGamma
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class Weibull(ContinuousLaw):
    """The Weibull law, P(X > x) = exp(−(x / scale)^shape); heavy-tailed for a shape below 1.

    Parameters
    ----------
    shape, scale : float
    """

    key = "weibull"
    shape: float = checked(positive)
    scale: float = checked(positive)

    def _express(self, p: Symbols) -> Expressions:
        hazard = (X / p.scale) ** p.shape
        return Expressions(
            log_density=sp.log(p.shape / p.scale) + LogPower(X / p.scale, p.shape - 1) - hazard,
            log_survival=-hazard,
            kappa=-Log1p(-THETA * p.scale) if self.shape == 1 else None,
            domain_end=sp.S.Zero if self.shape < 1 else 1 / p.scale if self.shape == 1 else sp.oo,
            moment=lambda k: p.scale**k * sp.gamma(1 + k / p.shape),
            log_excess=sp.log(p.scale) + sp.loggamma(1 + 1 / p.shape) + LogUpperGamma(1 / p.shape, hazard),
        )

    @property
    def _bulk(self) -> tuple[float, float]:
        return self.scale * math.log(2) ** (1 / self.shape), self.scale / max(self.shape, 1)
