"""A user's own law. `Custom` computes with a density, and hands a discrete law to one of two virtual subclasses."""

import abc
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ldtools.core.description import checked, derived, extended_real, list_of, named_numbers, optional, require
from ldtools.errors import InputError
from ldtools.laws import sources, survey, tails
from ldtools.laws.atoms import FiniteLaw
from ldtools.laws.custom_density import DensityLaw
from ldtools.laws.custom_masses import MassLaw
from ldtools.laws.discrete import DiscreteLaw, Table
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.landmarks import LogDensity
from ldtools.laws.law import Law
from ldtools.laws.undefined import Screened
from ldtools.numerics.arrays import EPSILON, Array, exp, floats, log_sum

_FIRST_ATOMS = np.arange(4096.0)  # from 0 and from each end, all of which are tried in search of the mode
_ZOOM = np.linspace(0, 1, 65)
_HOLE_CHECKS = np.union1d(_FIRST_ATOMS, np.rint(2.0 ** np.arange(12, 52, 1 / 16)))  # to each side of the mode
_FAR_ATOM = 2**20  # from the mode; SciPy's factorials lose their digits far out, and a failure there counts as 0
_FLAT = 1e-3  # a fall of the log mass that is too small to call the top narrow


def _interval(value: Any) -> tuple[float, float]:
    ends = list_of(extended_real)(value)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"must be [low, high] with low below high, such as [0, inf], not {list(ends)}")
    return ends


@dataclass(frozen=True, repr=False)
class _Given(Law):
    """What the user gave, which decides the class that computes with it."""

    key = "custom"
    density: Any
    support: tuple[float, float] = checked(optional(lambda ends: tuple(list_of(extended_real)(ends))), default=None)
    parameters: Mapping[str, float] = checked(lambda values: named_numbers(values or {}), default=None)

    def __new__(cls, density: Any, support: Any = None, parameters: Any = None) -> Any:
        kind: type[_Given] = Custom
        if sources.is_discrete(density):
            kind = _ByTable if sources.is_listed(density) else _ByMasses
        return object.__new__(cls) if kind in cls.__mro__ else kind(density, support, parameters)

    def __getnewargs__(self) -> tuple[Any]:
        return (self.density,)

    def __repr__(self) -> str:
        name = "Custom" if isinstance(self, DiscreteLaw) else type(self).__name__
        return f"{name}(density={self.density!r}, support={self.support!r}, parameters={self.parameters!r})"

    def _take_support(self, own: tuple[float, float]) -> None:
        if self.support is not None and not (self.support[0] <= own[0] and own[1] <= self.support[-1]):
            raise InputError(f"must be left out for a discrete law; this one lies on {list(own)}", "support")
        object.__setattr__(self, "support", own)


def _require_unit_sum(log_masses: Array) -> None:
    log_total = float(log_sum(np.append(log_masses, -np.inf)))
    if not abs(log_total) <= survey.INTEGRAL_TOLERANCE:
        raise InputError(f"has masses that sum to {float(exp(log_total)):.9g}, not to 1", "density")


@dataclass(frozen=True, repr=False)
class Custom(_Given, DensityLaw, metaclass=abc.ABCMeta):
    """A law from its density, or from a discrete distribution of SciPy's or sympy's.

    κ is derived by sympy within a bounded effort and checked, or else integrated numerically. Its
    domain, and so whether the tail is heavy, is read off the density far out. Results warn where
    that reading is in doubt.

    Parameters
    ----------
    density : str, sympy.Expr, sympy.stats variable or frozen scipy.stats distribution
        A formula is in x. It must not be negative, and must integrate to 1 within 1e-6.
    support : pair of float, optional
        Needed with a formula; an end may be infinite.
    parameters : mapping, optional
        Values of other names in the formula.
    """

    def _validate(self) -> None:
        support = sources.support(self.density) if self.support is None else self.support
        object.__setattr__(self, "support", require("support", support, _interval))
        self._require_density()


@Custom.register
class _ByTable(_Given, FiniteLaw):
    def _validate(self) -> None:
        values, log_masses = sources.table(self.density)
        _require_unit_sum(log_masses)
        self._take_support((float(values[0]), float(values[-1])))

    @property
    @derived
    def _table(self) -> Table:
        values, log_masses = sources.table(self.density)
        return Table(values, log_masses - log_sum(log_masses))


@Custom.register
class _ByMasses(_Given, MassLaw):
    def _validate(self) -> None:
        self._take_support(sources.support(self.density))
        self._as_given(self._screened.grid)  # which finds a hole
        _, log_masses = self._terms(floats([]))
        _require_unit_sum(log_masses)

    @property
    @derived
    def _given(self) -> tuple[LogDensity, float]:
        """The log mass at the whole number nearest to k, or NaN; and the shift from k to the law's values."""
        function, shift = sources.log_masses(self.density)
        low, high = np.rint(floats(self.support) - shift)

        def log_masses(k: Array) -> Array:
            k = np.rint(k)
            logs = function(np.clip(k, low, high))
            return np.where((k >= low) & (k <= high), np.where(logs <= 0, logs, np.nan), -np.inf)

        return log_masses, shift

    @property
    @derived
    def _mode(self) -> float:
        log_masses, shift = self._given
        low, high = np.rint(floats(self.support) - shift)
        guesses = [survey.scan_points(low, high), _FIRST_ATOMS, -_FIRST_ATOMS, low + _FIRST_ATOMS, high - _FIRST_ATOMS]
        if sources.is_textbook(self.density):  # its masses may underflow at all of those
            guesses.append(sources.quietly(lambda _: [self.density.mean() - shift])(np.zeros(1)))
        k = np.unique(np.rint(np.concatenate(guesses)))
        k = k[abs(k) < 2**52]
        while True:
            logs = np.fmax(log_masses(k), -np.inf)  # a NaN is judged once the mode is known
            best = int(logs.argmax())
            if logs[best] == -np.inf:
                raise InputError("has no mass at any value that was tried", "density")
            left, right = k[max(best - 1, 0)], k[min(best + 1, k.size - 1)]
            if right - left <= 2 or logs.min() > logs[best] - _FLAT:
                return float(k[best])
            k = np.union1d(np.rint(left + (right - left) * _ZOOM), k[best])

    @property
    def _origin(self) -> float:
        _, shift = self._given
        return shift + self._mode

    @property
    @derived
    def _noise(self) -> float:
        # SciPy takes a mass at k from logarithms of factorials, which are near k log k and cancel.
        size = abs(self._mode) + 1
        _, log_masses = self._terms(floats([]))
        return abs(float(log_sum(log_masses))) + EPSILON * size * math.log(size)

    @property
    @derived
    def symbol_values(self) -> dict[sp.Symbol, float]:
        _, values = sources.known_kappa(self.density)
        return values

    def _express(self, p: Symbols) -> Expressions:
        kappa, _ = sources.known_kappa(self.density)
        return Expressions(kappa=kappa, domain_end=sp.Float(self._tails.upper.rate, 9))

    @property
    @derived
    def _screened(self) -> Screened:
        log_masses, _ = self._given
        return Screened(lambda k: log_masses(self._mode + k), np.union1d(-_HOLE_CHECKS, _HOLE_CHECKS), spread=None)

    def _as_given(self, k: Array) -> Array:
        logs = self._screened(k)
        undefined = np.isnan(logs)
        if (holes := k[undefined & (abs(k) < _FAR_ATOM)]).size:
            raise InputError(f"has no mass between 0 and 1 at {self._origin + holes[abs(holes).argmin()]:g}", "density")
        return np.where(undefined, -np.inf, logs)

    @property
    @derived
    def _tails(self) -> tails.Tails:
        def towards(end: float, other_end: float, side: int) -> tails.Tail:
            if math.isfinite(end):
                return tails.LIGHTEST
            return tails.read(self._as_given, 0.0, side, other_end - self._origin - side, whole=True)

        low, high = self.support
        return tails.Tails(towards(low, high, -1), towards(high, low, 1))

    def _log_masses(self, k: Array) -> Array:
        return self._tails.continuing(self._as_given)(k)
