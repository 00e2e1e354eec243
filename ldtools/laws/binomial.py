"""The binomial and negative binomial laws, whose tails are incomplete beta functions."""

from dataclasses import dataclass

import numpy as np

from ldtools.core.description import chance, checked, positive, whole
from ldtools.laws.discrete import DiscreteLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array, log, log_difference
from ldtools.numerics.binomial import log_incomplete_beta
from ldtools.numerics.special import Expm1, Log1p, LogBinomialTerm
from ldtools.numerics.symbolic import THETA, X


def _log_excess(law: Law, x: Array) -> Array:
    """From de Moivre's identity for both laws: E(X − mean; X ≥ k) = k P(X = k) · variance / mean."""
    first = np.floor(x) + 1
    about_mean = log(first * law.variance / law.mean) + law.log_density(first)
    rest = log(abs(x - law.mean)) + law.log_survival(x)
    return np.where(x > law.mean, log_difference(about_mean, rest), np.logaddexp(about_mean, rest))


@dataclass(frozen=True)
class Binomial(DiscreteLaw):
    """The number of successes in independent trials.

    Parameters
    ----------
    trials : int
    p : float
        The probability of success in each.
    """

    key = "binomial"
    trials: int = checked(whole)
    p: float = checked(chance)

    def _express(self, p: Symbols) -> Expressions:
        return Expressions(
            log_density=LogBinomialTerm(X, p.trials - X, p.p, 1 - p.p),
            kappa=p.trials * Log1p(p.p * Expm1(THETA)),
        )

    @property
    def support(self) -> tuple[float, float]:
        return float(self.trials * (self.p == 1)), float(self.trials * (self.p > 0))

    def _log_survival(self, x: Array) -> Array:
        return log_incomplete_beta(np.floor(x) + 1, self.trials - np.floor(x), self.p, 1 - self.p)

    def _log_excess(self, x: Array) -> Array:
        return _log_excess(self, x)

    def _tilted(self, theta: float) -> Law:
        return Binomial(self.trials, min(float(self.kappa(theta, 1)) / self.trials, 1.0))


@dataclass(frozen=True)
class NegativeBinomial(DiscreteLaw):
    """A Poisson law on 0, 1, 2, … whose mean is itself drawn from a gamma law.

    Parameters
    ----------
    mean : float
    shape : float
        That of the gamma law. The variance is ``mean + mean**2 / shape``.
    """

    key = "negative-binomial"
    mean: float = checked(positive)
    shape: float = checked(positive)

    def _express(self, p: Symbols) -> Expressions:
        total = p.mean + p.shape
        return Expressions(
            log_density=LogBinomialTerm(X, p.shape, p.mean / total, p.shape / total) - Log1p(X / p.shape),
            kappa=-p.shape * Log1p(-p.mean / p.shape * Expm1(THETA)),
            domain_end=Log1p(p.shape / p.mean),
        )

    def _log_survival(self, x: Array) -> Array:
        total = self.mean + self.shape
        return log_incomplete_beta(np.floor(x) + 1, self.shape, self.mean / total, self.shape / total)

    def _log_excess(self, x: Array) -> Array:
        return _log_excess(self, x)

    def _tilted(self, theta: float) -> Law:
        mean = float(self.kappa(theta, 1))
        return NegativeBinomial(mean, self.shape) if mean else Binomial(0, 0.0)
