"""Poisson cluster processes, Hawkes's among them, and the formulas that sympy derives from their branching equation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from ldtools.arrivals.branching import Clusters
from ldtools.arrivals.dynamics import Transition
from ldtools.arrivals.process import PSI, ArrivalProcess, why_unsteady
from ldtools.core.description import checked, derived, flag, nonnegative, positive
from ldtools.errors import InputError
from ldtools.laws import Deterministic, Exponential, Poisson, formulas, measure
from ldtools.laws.law import Law, nonnegative_law
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.isolation import isolated
from ldtools.numerics.special import spelled_out
from ldtools.numerics.symbolic import THETA, Formula, Function, Values, named, simplified, solutions

_RATE = sp.Symbol("rate_arrivals", positive=True)
_BRANCHING = sp.Symbol("branching", positive=True)
_F = sp.Symbol("F", positive=True)  # exp u: the generating function of a child and its descendants
_Z = sp.Symbol("z", positive=True)  # exp θ
_TEST_REWARD = -0.5  # negative, so that it is in every domain
_AGREEMENT = 1e-8  # of a candidate root with the numerical one
_HIGHEST_POWER = 2  # roots of a cubic are too long to be of use


class _Offspring(NamedTuple):
    """The generating function of the number of children, in `_F`."""

    function: sp.Expr
    values: Values
    closed_form: bool

    def versions(self) -> Iterator[sp.Expr]:
        """With any small whole exponent put in, since sympy cannot solve for a general one."""
        powers = {power.exp for power in self.function.atoms(sp.Pow) if power.base.has(_F)}
        exponents = set().union(*(power.free_symbols for power in powers)) & set(self.values)
        if self.closed_form and all(self.values[symbol] in range(_HIGHEST_POWER + 1) for symbol in exponents):
            version = self.function.xreplace({symbol: sp.Integer(self.values[symbol]) for symbol in exponents})
            if not version.is_polynomial(_F) or sp.degree(version, _F) <= _HIGHEST_POWER:
                yield version


def _generating_function(kappa: sp.Expr) -> sp.Expr:
    """exp K(log F), with powers where sympy would leave exp(a log b)."""
    exponent, base = sp.Wild("exponent", exclude=[_F]), sp.Wild("base")
    function = sp.exp(spelled_out(kappa).xreplace({THETA: sp.log(_F)}))
    return function.replace(sp.exp(exponent * sp.log(base)), base**exponent)


def _root(clusters: Clusters, offspring: _Offspring) -> sp.Expr | None:
    """F(θ), from the root of F = z P(F) that agrees with the numerical one."""
    (expected,) = np.exp(clusters.child_worth(floats([_TEST_REWARD])))
    for function in offspring.versions():
        for root in solutions(_F - _Z * function, _F):
            in_theta = sp.powsimp(sp.together(root).xreplace({_Z: sp.exp(THETA)}))
            if np.isclose(Function(in_theta, THETA, offspring.values)(_TEST_REWARD), expected, rtol=_AGREEMENT, atol=0):
                return in_theta
    return None


def _domain_end(clusters: Clusters, offspring: _Offspring) -> sp.Expr | None:
    """log(F / P(F)) at the F where it is greatest."""
    end = clusters.domain_end
    for function in offspring.versions():
        if math.isinf(end.worth):
            return -sp.log(function.diff(_F)) if math.isfinite(end.reward) else None
        for root in solutions(sp.factor_terms(_F * function.diff(_F) / function) - 1, _F):
            value = root.xreplace(dict(offspring.values))
            if value.is_real and math.isclose(float(value), math.exp(end.worth), rel_tol=_AGREEMENT):
                return simplified(sp.expand_log(sp.log((_F / function).xreplace({_F: root}))))
    return None


class Clustered(ArrivalProcess):
    """A Poisson cluster process."""

    @property
    def _clusters(self) -> Clusters:
        raise NotImplementedError

    def _offspring(self) -> _Offspring:
        law = self._clusters.offspring
        kappa = law.formulas["kappa"]
        if not kappa.closed_form:
            return _Offspring(named("P_offspring", _F), {}, closed_form=False)
        function = _generating_function(formulas.with_role(law, "offspring", kappa.expression))
        return _Offspring(function, formulas.parameters_with_role(law, "offspring"), closed_form=True)

    def _require_finite_bursts(self, key: str) -> None:
        clusters = self._clusters
        at_once = clusters.offspring.mean * math.exp(measure.log_mass_at(clusters.delay, 0.0))
        if clusters.cascade and at_once >= 1:
            cause = f"each arrival sets off {at_once:g} others with no delay, so a burst has no finite mean"
            raise InputError(f"{cause}; that number must be below 1", key)

    def _why_unsteady(self) -> str | None:
        if self._clusters.is_steady:
            return None
        mean = self._clusters.offspring.mean
        return f"each arrival sets off {mean:g} others on average, which is not below 1, so the rate grows without end"

    def transitions(self) -> list[Transition] | None:
        clusters = self._clusters
        return None if clusters.offspring.mean else [Transition(0, 0, 1.0, Exponential(clusters.rate))]

    def _epoch_psi(self, theta: Array) -> tuple[Array, Array]:
        return self._clusters.psi(theta)

    def _epoch_kappa(self, theta: Array) -> tuple[Array, Array]:
        return self._clusters.kappa(theta)

    def _epoch_formula(self) -> Formula:
        clusters, offspring = self._clusters, self._offspring()
        child = _root(clusters, offspring) if clusters.cascade and clusters.offspring.mean else sp.exp(THETA)
        is_solved = child is not None and offspring.closed_form
        child = named("F", THETA) if child is None else child
        if clusters.cascade:
            whole = child if clusters.count_centres else child * sp.exp(-THETA)
        else:
            whole = offspring.function.xreplace({_F: child}) * (sp.exp(THETA) if clusters.count_centres else 1)
        return Formula(PSI, _RATE * (whole - 1), is_solved)

    def _epoch_parameters(self) -> dict[sp.Symbol, float]:
        return {_RATE: self._clusters.rate, **self._offspring().values}

    @property
    @isolated
    def formulas(self) -> dict[str, Formula]:
        """ψ_N; for a cascade also its `branching_equation`, and the `domain_end` where that has a closed form.

        F(θ) is the mean of exp(θn), over the n arrival epochs that a child and its descendants make. So with batches,
        the θ of the last two formulas is the reward of a whole batch.
        """
        clusters, offspring = self._clusters, self._offspring()
        found = {} if why_unsteady(self) else super().formulas
        if not (clusters.cascade and clusters.offspring.mean):
            return found
        child = named("F", THETA)
        found["branching_equation"] = Formula(child, sp.exp(THETA) * offspring.function.xreplace({_F: child}), False)
        if clusters.is_steady and (end := _domain_end(clusters, offspring)) is not None:
            found["domain_end"] = Formula(sp.Symbol("theta_max"), end)
        return found


def _offspring_law(value: object) -> Law:
    law = nonnegative_law(value)
    if law.support[1] and (law.span is None or not law.span.is_integer()):
        raise InputError("must be a law on 0, 1, 2, …, such as poisson, negative-binomial or discrete")
    if math.isinf(law.mean):
        raise InputError("has an infinite mean, so there is no arrival rate; choose a law with a finite mean")
    return law


@dataclass(frozen=True)
class ClusterProcess(Clustered):
    """Arrivals in clusters, whose centres come as a Poisson process.

    By default this is Neyman and Scott's process: the centres are hidden, and their children arrive. With Poisson or
    negative binomial offspring it is a shot-noise Cox process, whose shots have a fixed or a gamma-distributed size and
    the shape of the delay's density. At time 0 there is no past; steady-state events use the stationary process.

    ψ_N is that of Bordenave and Torrisi, "Large deviations of Poisson cluster processes".

    Parameters
    ----------
    rate : float
        Centres per unit of time.
    offspring : Law
        The number of a parent's children, a law on 0, 1, 2, ….
    delay : Law
        From a parent to each child, independently.
    cascade : bool, default False
        Whether children have children in their turn. A steady state then needs a mean offspring below 1.
    count_centres : bool, default False
        Whether the centres are arrivals too.
    batch : Law, optional
        The number of customers at each arrival. It does not change the number of children.
    """

    key = "cluster"
    rate: float = checked(positive)
    offspring: Law = checked(_offspring_law)
    delay: Law = checked(nonnegative_law)
    cascade: bool = checked(flag, default=False)
    count_centres: bool = checked(flag, default=False)

    def _validate(self) -> None:
        if not (self.offspring.mean or self.count_centres):
            raise InputError("is always 0 and the centres do not count, so nobody ever arrives", "offspring")
        self._require_finite_bursts("offspring")

    @property
    @derived
    def _clusters(self) -> Clusters:
        return Clusters(self.rate, self.offspring, self.delay, self.cascade, self.count_centres)


@dataclass(frozen=True)
class HawkesProcess(Clustered):
    """Self-exciting arrivals: each one sets off a Poisson number of others, each after its own delay.

    The intensity is `rate`, plus `branching` times the delay's density at the age of each earlier arrival. That makes
    it a cluster process: Hawkes and Oakes, "A cluster process representation of a self-exciting process". At time 0
    there is no past; steady-state events use the stationary process.

    Parameters
    ----------
    rate : float
        Immigrants per unit of time. The long-run rate of arrivals is ``rate / (1 - branching)``.
    branching : float
        The mean number that an arrival sets off. A steady state needs it to be below 1.
    delay : Law
        From an arrival to each one that it sets off.
    batch : Law, optional
        The number of customers at each arrival. It does not change the number that are set off.
    """

    key = "hawkes"
    rate: float = checked(positive)
    branching: float = checked(nonnegative)
    delay: Law = checked(nonnegative_law)

    def _validate(self) -> None:
        self._require_finite_bursts("branching")

    @property
    @derived
    def _clusters(self) -> Clusters:
        offspring = Poisson(self.branching) if self.branching else Deterministic(0)
        return Clusters(self.rate, offspring, self.delay, cascade=True, count_centres=True)

    def _offspring(self) -> _Offspring:
        return _Offspring(sp.exp(_BRANCHING * (_F - 1)), {_BRANCHING: self.branching}, closed_form=True)


def clusters_of(process: ArrivalProcess) -> Clusters | None:
    """None for any other process, and for one without children, which is Poisson and has transitions."""
    return process._clusters if isinstance(process, Clustered) and process._clusters.offspring.mean else None
