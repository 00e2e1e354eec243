from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import checked, real
from ldtools.errors import InputError
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class Uniform(ContinuousLaw):
    """The uniform law on an interval.

    Parameters
    ----------
    low, high : float
        The ends of the interval.
    """

    key = "uniform"
    low: float = checked(real)
    high: float = checked(real)

    def _validate(self) -> None:
        if self.high <= self.low:
            raise InputError(f"must be above low ({self.low:g}), not {self.high:g}", "high")

    def _express(self, p: Symbols) -> Expressions:
        width = p.high - p.low
        return Expressions(
            log_density=-sp.log(width),
            log_survival=sp.log((p.high - X) / width),
            kappa=THETA * p.low + sp.log((sp.exp(THETA * width) - 1) / (THETA * width)),
            moment=lambda k: (p.high ** (k + 1) - p.low ** (k + 1)) / ((k + 1) * width),
            log_excess=sp.log((p.high - X) ** 2 / (2 * width)),
        )

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high
