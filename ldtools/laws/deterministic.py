import math
from dataclasses import dataclass

import numpy as np

from ldtools.core.description import checked, real
from ldtools.laws.discrete import DiscreteLaw, Table
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.numerics.arrays import Array
from ldtools.numerics.symbolic import THETA


@dataclass(frozen=True)
class Deterministic(DiscreteLaw):
    """A constant.

    Parameters
    ----------
    value : float
    """

    key = "deterministic"
    value: float = checked(real)

    def _express(self, p: Symbols) -> Expressions:
        return Expressions(kappa=THETA * p.value)

    @property
    def support(self) -> tuple[float, float]:
        return self.value, self.value

    @property
    def span(self) -> float:
        return abs(self.value) or 1.0

    def _atoms(self, tilts: Array, up_to: float = -math.inf) -> Table:
        return Table(np.array([self.value]), np.zeros(1))
