"""The interface of an arrival process.

With N(t) arrival epochs by time t, and Tₙ the n-th of them, the two long-run cumulants are

    ψ(θ) = lim log E exp(θ N(t)) / t   and   κ(θ) = lim log E exp(θ Tₙ) / n.

Each gives the other, as ψ(θ) = −κ⁻¹(−θ): Glynn and Whitt, "Large deviations behavior of counting processes
and their inverses". With batches whose size has the cumulant κ_B, customers have ψ_N(θ) = ψ(κ_B(θ)).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.arrivals.dynamics import Dynamics, Transition
from ldtools.arrivals.stated import FULL_ACCURACY, Stated, stated
from ldtools.core.description import Description, checked, derived, optional
from ldtools.errors import InputError, UnstableError
from ldtools.laws import formulas, measure
from ldtools.laws.expressions import inverse_candidates
from ldtools.laws.law import Law, nonnegative_law, numbers
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.isolation import isolated
from ldtools.numerics.roots import ValueAndSlope, solve_increasing
from ldtools.numerics.symbolic import THETA, Formula, Function, Y, named, simplified

if TYPE_CHECKING:
    from ldtools.models.infinite_server.counts.model import Count

PSI = named("psi_N", THETA)

_BRANCH_TEST = -0.5  # over the mean gap: a negative tilt, since κ of the gaps is finite at every such one
_CONSISTENCY_TEST = 0.01  # a tilt small enough to be in nearly any domain, at which two statements are compared
_AGREEMENT = 1e-6  # relative; a cumulant that was stated numerically is less accurate than a formula
_LEAST_GUESS = -0.5  # keeps the argument of log1p in a first guess above −1


class Cumulants(NamedTuple):
    """Those that a subclass states."""

    counts: Stated | None
    gaps: Stated | None


def _psi_from_gaps(gaps: Stated) -> sp.Expr | None:
    """−κ⁻¹(−θ) in closed form, from the branch of the inverse that undoes κ at a test point."""
    if gaps.expression is None:
        return None
    point = max(_BRANCH_TEST / gaps.mean, gaps.lower.last.theta / 2)
    for inverse in inverse_candidates(gaps.expression):
        kappa, _ = gaps(floats([point]))
        if np.isclose(Function(inverse, Y, {})(kappa), point, rtol=_AGREEMENT, atol=0):
            return simplified(-inverse.xreplace({Y: -THETA}))
    return None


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
    def _stated(self) -> Cumulants:
        return Cumulants(stated(self.count_cumulant, "count_cumulant"), stated(self.gap_cumulant, "gap_cumulant"))

    def _why_unsteady(self) -> str | None:
        return None

    def _epoch_psi(self, theta: Array) -> tuple[Array, Array]:
        """ψ of the arrival epochs and its slope, at a flat array of finite points."""
        counts, gaps = self._stated
        if counts is not None:
            return counts(theta)
        if gaps is not None:
            return _stated_dual(gaps, theta, 1 / gaps.mean)
        if (dynamics := dynamics_of(self)) is None:
            raise InputError(f"{type(self).__name__} must define count_cumulant, gap_cumulant or transitions")
        return dynamics.psi(theta)

    def _epoch_formula(self) -> Formula:
        """ψ of the arrival epochs, or the equation that defines it."""
        counts, gaps = self._stated
        if counts is not None and counts.expression is not None:
            return Formula(PSI, counts.expression)
        if gaps is not None and (psi := _psi_from_gaps(gaps)) is not None:
            return Formula(PSI, psi)
        if counts is None and gaps is None:
            kernel = sp.Symbol("p_ij") * sp.exp(THETA * sp.Symbol("arrival_ij") + named("kappa_ij", -sp.Symbol("psi")))
            return Formula(named("spectral_radius", kernel), 1, closed_form=False)
        return Formula(PSI, -named("kappa^-1", -THETA), closed_form=False)

    def _gap_formula(self) -> Formula | None:
        gaps = self._stated.gaps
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
        if counts is not None:
            return _stated_dual(counts, theta, 1.0)
        if (dynamics := dynamics_of(self)) is not None and dynamics.arrival.all():
            return dynamics.kappa(theta)
        _, (epoch_rate,) = self._epoch_psi(np.zeros(1))
        return dual(self._epoch_psi, theta, float(epoch_rate), 1.0)

    @isolated
    def psi(self, theta: ArrayLike, derivative: int = 0) -> Array:
        """ψ_N(θ) = lim log E exp(θ N(t)) / t, or its first derivative; batches are counted in full.

        See Glynn, "Large deviations for the infinite server queue in heavy traffic", assumption A1.
        """
        theta = _argument(theta, derivative)
        require_steady(self)
        if self.batch is None:
            reward = theta.ravel()
            size = np.ones(theta.size)
        else:
            reward = self.batch.kappa(theta.ravel())
            size = self.batch.kappa(theta.ravel(), 1)
        result = np.full(theta.size, np.inf)
        finite = np.isfinite(reward)
        value, slope = self._epoch_psi(reward[finite])
        result[finite] = slope * size[finite] if derivative else value
        return result.reshape(theta.shape)[()]

    @isolated
    def kappa(self, theta: ArrayLike, derivative: int = 0) -> Array:
        """κ(θ) = lim log E exp(θ Tₙ) / n for the n-th arrival epoch Tₙ, or its first derivative.

        Without batches ψ_N(θ) = −κ⁻¹(−θ): Glynn and Whitt, "Large deviations behavior of counting
        processes and their inverses".
        """
        theta = _argument(theta, derivative)
        require_steady(self)
        value, slope = self._epoch_kappa(theta.ravel())
        return (slope if derivative else value).reshape(theta.shape)[()]

    def count(self, above: float, time: float) -> "Count":
        """The event that more than `above` customers arrive at `time` or before; batches are counted in full."""
        from ldtools.models.infinite_server.counts.model import Arrivals

        return Arrivals(self).count(above, time)

    @property
    @derived
    def mean_rate(self) -> float:
        """Customers per unit of time, in the long run."""
        return float(self.psi(0.0, 1))

    @property
    @isolated
    def formulas(self) -> dict[str, Formula]:
        """ψ_N, in the symbols of `symbol_values`."""
        epochs = self._epoch_formula()
        if self.batch is None:
            return {"psi": epochs}
        batch = self.batch.formulas["kappa"]
        inner = formulas.with_role(self.batch, "batch", batch.expression)
        # ψ_N(θ) may stand inside its own equation, and its θ must not be replaced.
        expression = epochs.expression.replace(lambda e: e == PSI, lambda e: sp.Symbol("psi"))
        expression = expression.xreplace({THETA: inner}).xreplace({sp.Symbol("psi"): PSI})
        return {"psi": Formula(epochs.left, expression, epochs.closed_form and batch.closed_form)}

    @property
    def symbol_values(self) -> dict[sp.Symbol, float]:
        """The value of each symbol in `formulas`."""
        sizes = formulas.parameters_with_role(self.batch, "batch") if self.batch else {}
        return self._epoch_parameters() | sizes


def dual(function: ValueAndSlope, theta: Array, mean: float, unit: float) -> tuple[Array, Array]:
    """−f⁻¹(−θ) and its slope, which turns κ into ψ and ψ into κ.

    `mean` is f'(0), and `unit` the scale of f's argument.
    """
    # The first guess inverts a Poisson process's cumulant, so it grows slowly enough not to overflow f.
    start = unit * np.log1p(np.maximum(-theta / mean / unit, _LEAST_GUESS))
    inverse = solve_increasing(function, -theta, (-math.inf, math.inf), start, unit)
    slope = np.full_like(theta, np.inf)
    finite = np.isfinite(inverse)
    with np.errstate(divide="ignore", over="ignore"):
        _, own_slope = function(inverse[finite])
        slope[finite] = 1 / own_slope
    return 0.0 - inverse, slope


def _stated_dual(cumulant: Stated, theta: Array, unit: float) -> tuple[Array, Array]:
    """`dual` of a cumulant with edges. It is infinite where f has levelled off, and constant beyond f's end."""
    values, slopes = np.zeros_like(theta), np.full_like(theta, 1 / cumulant.mean)
    for side in (1, -1):
        if not (here := side * theta < 0).any():
            continue
        last, fault = cumulant.upper if side > 0 else cumulant.lower
        beyond = here & (abs(theta) > abs(last.value))
        if fault is not None and beyond.any():
            raise fault
        values[beyond], slopes[beyond] = (0.0 - last.theta, 0.0) if side > 0 else (np.inf, np.inf)
        within = here & ~beyond
        # The first guess inverts a Poisson process's cumulant, as in `dual`.
        sizes = abs(unit * np.log1p(np.maximum(-theta[within] / cumulant.mean / unit, _LEAST_GUESS)))
        start = side * np.minimum(sizes, abs(last.theta) / 2)
        bounds = min(last.theta, 0.0), max(last.theta, 0.0)
        inverse = solve_increasing(cumulant, -theta[within], bounds, start, unit, cumulant.accuracy)
        values[within] = -inverse
        with np.errstate(divide="ignore", over="ignore"):
            slopes[within] = 1 / cumulant(inverse)[1]
    return values, slopes


def _argument(theta: ArrayLike, derivative: int) -> Array:
    if derivative not in (0, 1):
        raise InputError(f"must be 0 or 1, not {derivative!r}", "derivative")
    if np.isinf(theta := floats(numbers(theta, "theta"))).any():
        raise InputError("must be finite", "theta")
    return theta


@derived
def dynamics_of(process: ArrivalProcess) -> Dynamics | None:
    """The process as a Markov renewal process, if it states its transitions."""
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
    if dynamics is None or not dynamics.is_renewal or process.batch is not None:
        return 0.0
    return measure.exponential_rate(dynamics.laws[0])


def why_unsteady(process: ArrivalProcess) -> str | None:
    """Why the process has no steady state, and so no ψ_N and no mean rate; None if it has."""
    return process._why_unsteady()


def require_steady(process: ArrivalProcess, remedy: str = "", key: str = "") -> None:
    if (reason := why_unsteady(process)) is not None:
        raise UnstableError(f"the arrivals have no steady state, as {reason}{remedy and '; '}{remedy}", key)


def is_only_a_cumulant(process: object) -> bool:
    """Whether it is a user's process that nothing can simulate."""
    return isinstance(process, ArrivalProcess) and process.key == "custom" and dynamics_of(process) is None


def shortest_gap(process: ArrivalProcess) -> float:
    return process._shortest_gap()


def accuracy(process: ArrivalProcess) -> float:
    """The relative error to expect in ψ and its slope."""
    return max((cumulant.accuracy for cumulant in process._stated if cumulant), default=FULL_ACCURACY)


def gap_formula(process: ArrivalProcess) -> Formula | None:
    """κ of the gaps, where the process states it."""
    return process._gap_formula()


def _require_consistent(process: ArrivalProcess) -> None:
    """A user's process must state something, and its cumulant must agree with its transitions."""
    theta = floats([_CONSISTENCY_TEST])
    process._epoch_psi(np.zeros(1))
    if (dynamics := dynamics_of(process)) is None:
        return
    (psi,), _ = process._epoch_psi(theta)
    (from_moves,), _ = dynamics.psi(theta)
    if not math.isclose(psi, from_moves, rel_tol=_AGREEMENT):
        cause = f"its cumulant gives ψ({_CONSISTENCY_TEST}) = {psi:.8g}, but its transitions give {from_moves:.8g}"
        raise InputError(cause)


def a_process(value: object) -> ArrivalProcess:
    if not isinstance(value, ArrivalProcess):
        hint = "; for independent gaps with this law, use RenewalProcess(gaps)" if isinstance(value, Law) else ""
        raise InputError(f"must be an arrival process, such as PoissonProcess(rate=1), not {value!r}{hint}")
    if value.key == "custom":
        _require_consistent(value)
    return value
