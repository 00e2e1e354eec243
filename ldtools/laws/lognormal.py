import math
from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import checked, positive, real
from ldtools.errors import InputError
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.numerics.special import Expm1, LogNormalTail
from ldtools.numerics.symbolic import X


@dataclass(frozen=True)
class Lognormal(ContinuousLaw):
    """The lognormal law, which is heavy-tailed.

    Parameters
    ----------
    mu, sigma : float
        The mean and standard deviation of the logarithm.
    """

    key = "lognormal"
    mu: float = checked(real)
    sigma: float = checked(positive)

    def _validate(self) -> None:
        if abs(self.mu) > 300:
            raise InputError(f"is the mean of the logarithm, and must lie within ±300, not {self.mu:g}", "mu")

    def _express(self, p: Symbols) -> Expressions:
        score = (sp.log(X) - p.mu) / p.sigma
        log_mean_beyond = p.mu + p.sigma**2 / 2 + LogNormalTail(score - p.sigma)
        log_level_beyond = sp.log(X) + LogNormalTail(score)
        return Expressions(
            log_density=-(score**2) / 2 - sp.log(X) - sp.log(p.sigma * sp.sqrt(2 * sp.pi)),
            log_survival=LogNormalTail(score),
            domain_end=sp.S.Zero,
            moment=lambda k: sp.exp(k * p.mu + k**2 * p.sigma**2 / 2),
            log_excess=log_mean_beyond + sp.log(-Expm1(log_level_beyond - log_mean_beyond)),
        )

    @property
    def _bulk(self) -> tuple[float, float]:
        return math.exp(self.mu), math.exp(self.mu) * min(self.sigma, 1)
