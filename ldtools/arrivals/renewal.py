"""Arrivals with independent gaps of cumulant κ, for which ψ(θ) = −κ⁻¹(−θ)."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.arrivals.dynamics import Transition
from ldtools.arrivals.process import PSI, ArrivalProcess
from ldtools.core.description import checked, derived, positive
from ldtools.errors import InputError
from ldtools.laws import Exponential, formulas
from ldtools.laws.law import Law, nonnegative_law
from ldtools.numerics.arrays import Array
from ldtools.numerics.symbolic import THETA, Formula, Y, named, simplified

_WORTH_SIMPLIFYING = 20  # operations in a formula; sympy is slow on longer ones


class IndependentGaps(ArrivalProcess):
    """A process whose gaps add up, in the long run, like independent ones with one law."""

    _role = "gaps"

    @property
    def _gap_law(self) -> Law:
        raise NotImplementedError

    def transitions(self) -> list[Transition] | None:
        return [Transition(0, 0, 1.0, self._gap_law)]

    def _epoch_psi(self, theta: Array) -> tuple[Array, Array]:
        law = self._gap_law
        tilt = law.kappa_inverse(-theta)
        with np.errstate(divide="ignore", over="ignore"):
            slope = 1 / law.kappa(tilt, 1)
        # With heavy-tailed gaps, one long gap empties the process at no exponential cost.
        return 0.0 - tilt, np.where((tilt == law.domain.high) & (theta < 0), 0.0, slope)

    def _epoch_kappa(self, theta: Array) -> tuple[Array, Array]:
        return self._gap_law.kappa(theta), self._gap_law.kappa(theta, 1)

    def _epoch_formula(self) -> Formula:
        if (inverse := formulas.inverse(self._gap_law)) is None:
            return Formula(PSI, -named("kappa^-1", -THETA), False)
        psi = -inverse.expression.xreplace({Y: -THETA})
        tidy = simplified(psi) if sp.count_ops(psi) < _WORTH_SIMPLIFYING else psi
        return Formula(PSI, formulas.with_role(self._gap_law, self._role, tidy))

    def _gap_formula(self) -> Formula:
        kappa = self._gap_law.formulas["kappa"]
        return Formula(kappa.left, formulas.with_role(self._gap_law, self._role, kappa.expression), kappa.closed_form)

    def _shortest_gap(self) -> float:
        return self._gap_law.support[0]

    def _epoch_parameters(self) -> dict[sp.Symbol, float]:
        return formulas.parameters_with_role(self._gap_law, self._role)


def gap_law(value: object) -> Law:
    law = nonnegative_law(value)
    if law.mean == 0:
        raise InputError("is always 0, so infinitely many customers arrive at once")
    if math.isinf(law.mean):
        raise InputError("has an infinite mean, so there is no arrival rate; choose a law with a finite mean")
    return law


@dataclass(frozen=True)
class RenewalProcess(IndependentGaps):
    """Arrivals with independent gaps; the first gap is a whole one.

    ψ_N(θ) = −κ⁻¹(−θ): Glynn, "Large deviations for the infinite server queue in heavy traffic",
    Example 2.2.

    Parameters
    ----------
    gaps : Law
        The time between arrivals.
    batch : Law, optional
        The number of customers at each arrival.
    """

    key = "renewal"
    gaps: Law = checked(gap_law)

    @property
    def _gap_law(self) -> Law:
        return self.gaps


@dataclass(frozen=True)
class PoissonProcess(IndependentGaps):
    """Poisson arrivals, with ψ_N(θ) = rate · (exp(θ) − 1).

    Parameters
    ----------
    rate : float
        Arrivals per unit of time.
    batch : Law, optional
        The number of customers at each arrival.
    """

    key = "poisson"
    _role = "arrivals"
    rate: float = checked(positive)

    @property
    @derived
    def _gap_law(self) -> Law:
        return Exponential(self.rate)
