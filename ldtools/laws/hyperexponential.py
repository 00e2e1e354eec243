from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import sympy as sp

from ldtools.core.description import Vector, checked, distribution, list_of, positive, require_length
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array
from ldtools.numerics.special import LogMixedExponentials, LogSumExp
from ldtools.numerics.symbolic import THETA, X


@dataclass(frozen=True)
class HyperExponential(ContinuousLaw):
    """A mixture of exponential laws.

    Parameters
    ----------
    probs : sequence of float
        The probability of each component; they sum to 1.
    rates : sequence of float
        The rate of each component.
    """

    key = "hyperexponential"
    probs: Vector = checked(distribution)
    rates: Vector = checked(list_of(positive))

    def _validate(self) -> None:
        require_length(self.rates, self.probs, "rates", "probs")

    def _express(self, p: Symbols) -> Expressions:
        used = np.flatnonzero(self.probs)
        parts = [SimpleNamespace(prob=p.probs[k], rate=p.rates[k]) for k in used]

        def mixed(power: int) -> sp.Expr:
            return LogSumExp(*(sp.log(part.prob * part.rate**power) - part.rate * X for part in parts))

        return Expressions(
            log_density=mixed(1),
            log_survival=mixed(0),
            kappa=LogMixedExponentials(THETA, *(value for part in parts for value in (part.prob, part.rate))),
            domain_end=p.rates[min(used, key=lambda k: self.rates[k])],
            moment=lambda k: sp.factorial(k) * sum(part.prob / part.rate**k for part in parts),
            log_excess=mixed(-1),
        )

    def _tilted(self, theta: float) -> Law:
        probs, generator = self.phase_type()
        rates = -generator.diagonal()
        weights = probs * rates / (rates - theta)
        return HyperExponential(tuple(weights / weights.sum()), tuple(rates - theta))

    def phase_type(self) -> tuple[Array, Array]:
        used = np.flatnonzero(self.probs)
        return np.array(self.probs)[used], -np.diag(np.array(self.rates)[used])
