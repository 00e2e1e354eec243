"""The interface of an arrival process."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.arrivals.dynamics import Dynamics, Transition
from ldtools.arrivals.stated import Stated, stated
from ldtools.core.description import Description, checked, derived, optional
from ldtools.errors import InputError
from ldtools.laws import formulas, measure
from ldtools.laws.expressions import inverse_candidates
from ldtools.laws.law import Law, nonnegative_law, numbers
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.roots import ValueAndSlope, solve_increasing
from ldtools.numerics.symbolic import THETA, Formula, Function, Y, named, simplified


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

    To add a process, subclass this and define any one of `count_cumulant`, `gap_cumulant` and
    `transitions`. Either cumulant gives rates, twists and rough approximations; transitions give those
    too, estimators, and exact occupancy. Exact values for one server need gaps that are independent or
    have phases.

    Parameters
    ----------
    batch : Law, optional
        The number of customers at each arrival epoch, a law on 0, 1, 2, …. One by default.
    """

    key: ClassVar[str] = "custom"
    batch: Law | None = checked(optional(_batch_law), default=None, kw_only=True)

    def count_cumulant(self, theta: Any) -> Any:
        """For a subclass to state: lim log E exp(θ N(t)) / t, counting arrival epochs.

        It is tried with a sympy symbol first, and if it cannot take one it is called with floats.
        """
        return None

    def gap_cumulant(self, theta: Any) -> Any:
        """For a subclass to state: lim log E exp(θ Tₙ) / n, for the n-th arrival epoch Tₙ.

        It is tried with a sympy symbol first, and if it cannot take one it is called with floats.
        """
        return None

    def transitions(self) -> Iterable[Transition] | None:
        """For a subclass to state: the moves of the process's hidden state, a Markov renewal process.

        At time 0 the state has its long-run law, and a whole move lies ahead.
        """
        return None

    @property
    @derived
    def _stated(self) -> tuple[Stated | None, Stated | None]:
        return stated(self.count_cumulant), stated(self.gap_cumulant)

    def _epoch_psi(self, theta: Array) -> tuple[Array, Array]:
        """ψ of the arrival epochs and its slope, at a flat array of finite points."""
        counts, gaps = self._stated
        if counts is not None:
            return counts(theta)
        if gaps is not None:
            return dual(gaps, theta, gaps.mean, 1 / gaps.mean)
        if (dynamics := dynamics_of(self)) is None:
            raise InputError(f"{type(self).__name__} must define count_cumulant, gap_cumulant or transitions")
        return dynamics.psi(theta)

    def _epoch_formula(self) -> Formula:
        counts, gaps = self._stated
        if counts is not None and counts.expression is not None:
            return Formula(PSI, counts.expression)
        if gaps is not None and gaps.expression is not None:
            point = -0.5 / gaps.mean
            for inverse in inverse_candidates(gaps.expression):
                if np.isclose(Function(inverse, Y, {})(gaps(floats([point]))[0]), point, rtol=1e-6, atol=0):
                    return Formula(PSI, simplified(-inverse.xreplace({Y: -THETA})))
        if counts is None and gaps is None:
            kernel = sp.Symbol("p_ij") * sp.exp(THETA * sp.Symbol("arrival_ij") + named("kappa_ij", -sp.Symbol("psi")))
            return Formula(named("spectral_radius", kernel), 1, False)
        return Formula(PSI, -named("kappa^-1", -THETA), False)

    def _gap_formula(self) -> Formula | None:
        gaps = self._stated[1]
        return Formula(named("kappa", THETA), gaps.expression) if gaps and gaps.expression is not None else None

    def _shortest_gap(self) -> float:
        """Between arrival epochs."""
        dynamics = dynamics_of(self)
        return dynamics.shortest_gap if dynamics else 0.0

    def _epoch_parameters(self) -> dict[sp.Symbol, float]:
        return {}

    def _epoch_kappa(self, theta: Array) -> tuple[Array, Array]:
        """κ of the gaps and its slope."""
        counts, gaps = self._stated
        if gaps is not None:
            return gaps(theta)
        if counts is None and (dynamics := dynamics_of(self)) is not None and dynamics.arrival.all():
            return dynamics.kappa(theta)
        return dual(self._epoch_psi, theta, float(self._epoch_psi(np.zeros(1))[1][0]), 1.0)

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
        """ψ_N, in the symbols of `symbol_values`."""
        epochs = self._epoch_formula()
        if self.batch is None:
            return {"psi": epochs}
        batch = self.batch.formulas["kappa"]
        inner = formulas.with_role(self.batch, "batch", batch.expression)
        expression = epochs.expression.replace(lambda e: e == PSI, lambda e: sp.Symbol("psi"))
        expression = expression.xreplace({THETA: inner}).xreplace({sp.Symbol("psi"): PSI})
        return {"psi": Formula(epochs.left, expression, epochs.closed_form and batch.closed_form)}

    @property
    def symbol_values(self) -> dict[sp.Symbol, float]:
        """The value of each symbol in `formulas`."""
        sizes = formulas.parameters_with_role(self.batch, "batch") if self.batch else {}
        return self._epoch_parameters() | sizes


PSI = named("psi_N", THETA)


def dual(function: ValueAndSlope, theta: Array, mean: float, unit: float) -> tuple[Array, Array]:
    """−f⁻¹(−θ) and its slope, which turns κ into ψ and ψ into κ."""
    start = unit * np.log1p(np.maximum(-theta / mean / unit, -0.5))
    inverse = solve_increasing(function, -theta, (-math.inf, math.inf), start, unit)
    slope, finite = np.full_like(theta, np.inf), np.isfinite(inverse)
    with np.errstate(divide="ignore", over="ignore"):
        slope[finite] = 1 / function(inverse[finite])[1]
    return 0.0 - inverse, slope


def _argument(theta: ArrayLike, derivative: int) -> Array:
    if derivative not in (0, 1):
        raise InputError(f"must be 0 or 1, not {derivative!r}", "derivative")
    if np.isinf(theta := floats(numbers(theta, "theta"))).any():
        raise InputError("must be finite", "theta")
    return theta


@derived
def dynamics_of(process: ArrivalProcess) -> Dynamics | None:
    moves = process.transitions()
    if moves is None:
        return None
    moves = list(moves)
    if not all(isinstance(move, Transition) for move in moves):
        raise InputError("must all be Transition objects", "transitions")
    return Dynamics(moves)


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
    if value.key == "custom":
        psi, dynamics = float(value._epoch_psi(floats([0.01]))[0][0]), dynamics_of(value)
        if dynamics is not None and not math.isclose(psi, moved := dynamics.psi(floats([0.01]))[0][0], rel_tol=1e-6):
            raise InputError(f"its cumulant gives ψ(0.01) = {psi:.8g}, but its transitions give {moved:.8g}")
    return value
