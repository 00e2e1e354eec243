"""The interface of an arrival process."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.arrivals.dynamics import Dynamics, Transition
from ldtools.description import Description, checked, derived, optional
from ldtools.errors import InputError
from ldtools.laws import formulas, measure
from ldtools.laws.law import Law, nonnegative_law, numbers
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.roots import solve_increasing
from ldtools.numerics.symbolic import THETA, Formula, named


def _batch_law(value: object) -> Law:
    law = nonnegative_law(value)
    if law.span is None or not law.span.is_integer():
        raise InputError("must be a law on 0, 1, 2, …, such as poisson, geometric or a whole deterministic value")
    if law.mean == 0:
        raise InputError("is always 0, so nobody ever arrives")
    return law


@dataclass(frozen=True, eq=False)
class ArrivalProcess(Description):
    """A stream of customers, with N(t) the number who arrive by time t.

    Parameters
    ----------
    batch : Law, optional
        The number of customers at each arrival epoch, a law on 0, 1, 2, …. One by default.
    """

    key: ClassVar[str]
    batch: Law | None = checked(optional(_batch_law), default=None, kw_only=True)

    def transitions(self) -> Iterable[Transition] | None:
        """The moves of the process's hidden state, which exact solvers and estimators follow."""
        return None

    def _epoch_psi(self, theta: Array) -> tuple[Array, Array]:
        """ψ of the arrival epochs and its slope, at a flat array of finite points."""
        raise NotImplementedError

    def _epoch_formula(self) -> Formula:
        raise NotImplementedError

    def _gap_formula(self) -> Formula | None:
        return None

    def _shortest_gap(self) -> float:
        """Between arrival epochs."""
        dynamics = dynamics_of(self)
        return dynamics.shortest_gap if dynamics else 0.0

    def _epoch_parameters(self) -> dict[sp.Symbol, float]:
        return {}

    def _epoch_kappa(self, theta: Array) -> tuple[Array, Array]:
        """κ of the gaps and its slope, by inverting ψ."""
        start = np.log1p(np.maximum(-theta / self._epoch_psi(np.zeros(1))[1], -0.5))
        reward = solve_increasing(self._epoch_psi, -theta, (-math.inf, math.inf), start, 1.0)
        slope, finite = np.full_like(theta, np.inf), np.isfinite(reward)
        with np.errstate(divide="ignore"):
            slope[finite] = 1 / self._epoch_psi(reward[finite])[1]
        return -reward, slope

    def psi(self, theta: ArrayLike, derivative: int = 0) -> Array:
        """ψ_N(θ) = lim log E exp(θ N(t)) / t, or its first derivative; batches are counted in full.

        See Glynn, "Large deviations for the infinite server queue in heavy traffic", assumption A1.
        """
        theta = _argument(theta, derivative)
        reward, size = theta.ravel(), np.ones(theta.size)
        if self.batch is not None:
            reward, size = self.batch.kappa(reward), self.batch.kappa(reward, 1)
        result, finite = np.full(theta.size, np.inf), np.isfinite(reward)
        value, slope = self._epoch_psi(reward[finite])
        result[finite] = slope * size[finite] if derivative else value
        return result.reshape(theta.shape)[()]

    def kappa(self, theta: ArrayLike, derivative: int = 0) -> Array:
        """κ(θ) = lim log E exp(θ Tₙ) / n for the n-th arrival epoch Tₙ, or its first derivative.

        Without batches ψ_N(θ) = −κ⁻¹(−θ): Glynn and Whitt, "Large deviations behavior of counting
        processes and their inverses".
        """
        theta = _argument(theta, derivative)
        return self._epoch_kappa(theta.ravel())[derivative].reshape(theta.shape)[()]

    @property
    @derived
    def mean_rate(self) -> float:
        """Customers per unit of time, in the long run."""
        return float(self.psi(0.0, 1))

    @property
    def formulas(self) -> dict[str, Formula]:
        """ψ_N, in the symbols of `parameters`."""
        epochs = self._epoch_formula()
        if self.batch is None:
            return {"psi": epochs}
        batch = self.batch.formulas["kappa"]
        inner = formulas.with_role(self.batch, "batch", batch.expression)
        expression = epochs.expression.replace(lambda e: e == PSI, lambda e: sp.Symbol("psi"))
        expression = expression.xreplace({THETA: inner}).xreplace({sp.Symbol("psi"): PSI})
        return {"psi": Formula(epochs.left, expression, epochs.closed_form and batch.closed_form)}

    @property
    def parameters(self) -> dict[sp.Symbol, float]:
        """The value of each symbol in `formulas`."""
        sizes = formulas.parameters_with_role(self.batch, "batch") if self.batch else {}
        return self._epoch_parameters() | sizes


PSI = named("psi_N", THETA)


def _argument(theta: ArrayLike, derivative: int) -> Array:
    if derivative not in (0, 1):
        raise InputError(f"must be 0 or 1, not {derivative!r}", "derivative")
    if np.isinf(theta := floats(numbers(theta, "theta"))).any():
        raise InputError("must be finite", "theta")
    return theta


@derived
def dynamics_of(process: ArrivalProcess) -> Dynamics | None:
    moves = process.transitions()
    return None if moves is None else Dynamics(moves)


def poisson_rate(process: ArrivalProcess) -> float:
    """The rate if customers arrive one by one in a Poisson process, under whatever name; else 0."""
    dynamics = dynamics_of(process)
    single = dynamics is not None and dynamics.is_renewal and process.batch is None
    return measure.exponential_rate(dynamics.laws[0]) if dynamics and single else 0.0


def shortest_gap(process: ArrivalProcess) -> float:
    return process._shortest_gap()


def gap_formula(process: ArrivalProcess) -> Formula | None:
    """κ of the gaps, where the process states it."""
    return process._gap_formula()


def a_process(value: object) -> ArrivalProcess:
    if not isinstance(value, ArrivalProcess):
        hint = "; for independent gaps with this law, use RenewalProcess(gaps)" * isinstance(value, Law)
        raise InputError(f"must be an arrival process, such as PoissonProcess(rate=1), not {value!r}{hint}")
    return value
