import math
from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import chance, checked
from ldtools.errors import InputError
from ldtools.laws.discrete import DiscreteLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics.special import Expm1, Log1p
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class Geometric(DiscreteLaw):
    """The number of trials up to the first success, on 1, 2, …

    Parameters
    ----------
    p : float
        The probability of success; the mean is ``1 / p``.
    """

    key = "geometric"
    p: float = checked(chance)

    def _validate(self) -> None:
        if self.p == 0:
            raise InputError("must be above 0, or no trial ever succeeds", "p")

    def _express(self, p: Symbols) -> Expressions:
        return Expressions(
            log_density=sp.log(p.p) + (X - 1) * Log1p(-p.p),
            log_survival=sp.floor(X) * Log1p(-p.p),
            kappa=-Log1p(Expm1(-THETA) / p.p),
            domain_end=-Log1p(-p.p),
        )

    @property
    def support(self) -> tuple[float, float]:
        return 1.0, 1.0 if self.p == 1 else math.inf

    def _tilted(self, theta: float) -> Law:
        return Geometric(min(1 / float(self.kappa(theta, 1)), 1.0))
