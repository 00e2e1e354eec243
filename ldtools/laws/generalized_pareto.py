import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.core.description import checked, positive, real
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.numerics.arrays import Array
from ldtools.numerics.special import Log1p
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class GeneralizedPareto(ContinuousLaw):
    """P(X > x) = (1 + shape · z)^(−1 / shape), with z = (x − location) / scale.

    It is the limiting law of an excess over a high threshold: Pickands, "Statistical inference using extreme order
    statistics".

    Parameters
    ----------
    shape : float
        ξ. Above 0 the tail is heavy, and from 1 on there is no mean. At 0 it is exponential, and below 0 the law
        ends at ``location - scale / shape``.
    scale : float
    location : float, default 0
        The least value.
    """

    key = "generalized-pareto"
    shape: float = checked(real)
    scale: float = checked(positive)
    location: float = checked(real, default=0.0)

    def _express(self, p: Symbols) -> Expressions:
        z = (X - p.location) / p.scale
        shape = p.shape if self.shape else sp.S.Zero
        stretch = Log1p(shape * z) if self.shape else sp.S.Zero
        log_survival = -stretch / shape if self.shape else -z

        def moment(k: int) -> sp.Expr:
            if k * self.shape >= 1:
                return sp.oo
            of_excess = [math.prod(i * p.scale / (1 - i * shape) for i in range(1, j + 1)) for j in range(k + 1)]
            return sum(math.comb(k, j) * p.location ** (k - j) * of_excess[j] for j in range(k + 1))

        return Expressions(
            log_density=log_survival - stretch - sp.log(p.scale),
            log_survival=log_survival,
            kappa=None if self.shape else THETA * p.location - Log1p(-THETA * p.scale),
            domain_end=sp.S.Zero if self.shape > 0 else sp.oo if self.shape < 0 else 1 / p.scale,
            moment=moment,
            log_excess=log_survival + stretch + sp.log(p.scale / (1 - shape)),
        )

    @property
    def support(self) -> tuple[float, float]:
        return self.location, self.location - self.scale / self.shape if self.shape < 0 else math.inf

    @property
    def _power_index(self) -> float:
        return 1 / self.shape if self.shape > 0 else math.inf

    @property
    def _bulk(self) -> tuple[float, float]:
        return (self.location + self.scale, self.scale) if self.shape > 0 else super()._bulk

    def phase_type(self) -> tuple[Array, Array] | None:
        return None if self.shape or self.location else (np.ones(1), np.array([[-1 / self.scale]]))
