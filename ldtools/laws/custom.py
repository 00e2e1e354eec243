"""A law from a user's density: checked, surveyed numerically, and given a formula for κ if sympy finds one."""

import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ldtools.core.description import checked, derived, extended_real, list_of, named_numbers, optional, require
from ldtools.errors import InputError
from ldtools.laws import survey
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.cumulant import Cumulant, Domain, FromFormula, FromQuadrature
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.numerics import panels, parser, precision
from ldtools.numerics.arrays import Array, exp, floats
from ldtools.numerics.cache import derivation
from ldtools.numerics.effort import bounded
from ldtools.numerics.signed_log import SignedLog, signed_log
from ldtools.numerics.symbolic import THETA, Function, X, kinks

_INTEGRAL_TOLERANCE = 1e-6  # admits a constant written to seven digits; the density is then rescaled
_MARGIN = 1e-9  # κ is not taken right to a domain's end, where rounding decides whether it converges
_SIGN_CHECKS = np.linspace(-30, 30, 4001)  # in spreads from the centre: a fine grid, to catch a narrow dip below 0
_OVERFLOW_REACH = 1e6  # in spreads: further out a NaN may come from overflow, and is not held against the density
_ENDLESS = 1e100  # an integral above this has diverged, and only the last panel keeps it finite
_KINK_REACH = 100  # in spreads: how far kinks are looked for, on a grid that must stay fine
_CHECK_DIGITS = 40  # so that a formula that is right, but cancels, passes
_AGREEMENT = 1e-9  # between a formula's transform and quadrature's: loose for the one, strict for a wrong branch
_FAR_TEST_POINTS = np.array([-12, -40, 0.3 + 300j])  # over the spread: where formulas cancel or overflow in doubles


@derivation
def _symbolic_kappa(density: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
    """κ from the Laplace transform, if sympy finds that in functions that can be evaluated."""
    x = sp.Dummy(positive=True) if low.is_nonnegative else sp.Dummy(real=True)
    s = sp.Dummy(positive=True)

    def transform(function: sp.Expr, *ends: sp.Expr) -> sp.Expr:
        return sp.simplify(sp.integrate(sp.exp(-s * x) * function, (x, *ends), conds="none"))

    transform(x * sp.exp(-x), 0, sp.oo)  # sympy builds its tables on first use, which would use up the effort
    found = bounded(lambda: transform(density.subs(X, x), low, high))
    if found is None or found.has(sp.Integral, sp.meijerg, sp.hyper, sp.Piecewise, sp.zoo, sp.nan, sp.oo):
        return None
    return sp.log(found.subs(s, -THETA))


def _interval(value: Any) -> tuple[float, float]:
    ends = list_of(extended_real)(value)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"must be [low, high] with low below high, such as [0, inf], not {list(ends)}")
    return ends


@dataclass(frozen=True)
class Custom(ContinuousLaw):
    """A law from its density.

    κ is derived by sympy within a bounded effort and checked, or else integrated numerically. Its
    domain, and so whether the tail is heavy, is read off the density far out.

    Parameters
    ----------
    density : str, sympy.Expr, sympy.stats variable or frozen scipy.stats distribution
        A formula is in x. It must not be negative, and must integrate to 1 within 1e-6.
    support : pair of float, optional
        Needed with a formula; an end may be infinite.
    parameters : mapping, optional
        Values of other names in the formula.
    """

    key = "custom"
    density: Any
    support: tuple[float, float] = checked(optional(_interval), default=None)
    parameters: Mapping[str, float] = checked(lambda values: named_numbers(values or {}), default=None)

    def _validate(self) -> None:
        if self.support is None:
            object.__setattr__(self, "support", require("support", self._own_support(), _interval))
        self._require_nonnegative()
        self._require_unit_integral()
        if self._tails.lower.power <= 1 and self._tails.upper.power <= 1:
            raise InputError("has no mean, as both its tails are too heavy", "density")

    def _require_nonnegative(self) -> None:
        scan = survey.scan_points(*self.support)
        centre, spread = self._bulk
        x = np.append(scan, np.clip(centre + spread * _SIGN_CHECKS, scan[0], scan[-1]))
        signs, logs = self._signed_log(x)
        distance = abs(x - centre)
        faults = {
            "negative": (signs < 0) & (logs > -np.inf),
            "not a real number": np.isnan(signs) & (distance < _OVERFLOW_REACH * spread),
        }
        for fault, bad in faults.items():
            if bad.any():
                nearest = x[bad][distance[bad].argmin()]
                cause = f"is {fault} at x = {nearest:.6g}{self._integral_text()}; mend it or the support"
                raise InputError(cause, "density")

    def _require_unit_integral(self) -> None:
        if not abs(self._survey.log_integral) <= _INTEGRAL_TOLERANCE:
            integral = float(exp(self._survey.log_integral))
            shown = f"{integral:.9g}" if integral < _ENDLESS else "infinity"
            raise InputError(f"integrates to {shown} over {list(self.support)}, not to 1", "density")

    def _integral_text(self) -> str:
        """The integral of a density that changes sign, from its positive and its negative part."""

        def parts(x: Array) -> Array:
            signs, logs = self._signed_log(x)
            return np.where(signs == [[1], [-1]], logs, -np.inf)

        above, below = exp(panels.resolve(parts, self._edges).log_integrals()[:, 0]).tolist()
        return f" (it integrates to {above - below:.9g})"

    def _own_support(self) -> tuple[float, float]:
        if hasattr(self.density, "logpdf"):
            return tuple(self.density.support())
        if hasattr(self.density, "pspace"):
            values = self.density.pspace.domain.set
            return float(values.inf), float(values.sup)
        if hasattr(self.density, "logpmf"):
            raise InputError("must be a continuous distribution; give whole numbers to Empirical instead", "density")
        raise InputError("is needed with a formula, as in [0, inf]", "support")

    @property
    @derived
    def symbol_values(self) -> dict[sp.Symbol, float]:
        return parser.symbols_of(self.parameters)

    @property
    @derived
    def _formula(self) -> Function | None:
        density = self.density
        if hasattr(density, "logpdf"):
            return None
        if hasattr(density, "pspace"):
            from sympy import stats  # slow to import, and loaded already by whoever made the variable

            density = stats.density(density)(sp.Symbol("x", real=True))
        return self._function(require("density", density, lambda text: parser.parse(text, X, self.parameters)))

    @property
    @derived
    def _signed_log(self) -> SignedLog:
        if self._formula is not None:
            return signed_log(self._formula)

        def from_scipy(x: Array) -> tuple[Array, Array]:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # SciPy warns of overflow at the far points that we probe
                return np.ones(x.shape), floats(self.density.logpdf(x))

        return from_scipy

    def _unscaled(self, x: Array) -> Array:
        """The log density as given, and -inf at a pole or where it is undefined."""
        _, logs = self._signed_log(x)
        return np.where(logs < np.inf, logs, -np.inf)

    def _log_density(self, x: Array) -> Array:
        return self._unscaled(x) - self._survey.log_integral

    @property
    @derived
    def _survey(self) -> survey.Survey:
        return survey.survey(self._unscaled, *self.support, [])

    @property
    def _bulk(self) -> tuple[float, float]:
        return self._survey.centre, self._survey.spread or 1.0

    @property
    @derived
    def breakpoints(self) -> tuple[float, ...]:
        ends = tuple(filter(math.isfinite, self.support))
        if self._formula is None:
            return ends
        centre, spread = self._bulk
        low, high = self.support
        start = max(low, centre - _KINK_REACH * spread)
        stop = min(high, centre + _KINK_REACH * spread)
        return (*ends, *kinks(self._formula, start, stop))

    @property
    @derived
    def _edges(self) -> Array:
        return panels.ladder(*self.support, *self._bulk, [*self.breakpoints, *self._survey.marks])

    @property
    @derived
    def _tails(self) -> survey.Tails:
        def towards(end: float, side: int) -> survey.Tail:
            return survey.LIGHTEST if math.isfinite(end) else survey.tail(self._unscaled, *self._bulk, side)

        low, high = self.support
        return survey.Tails(towards(low, -1), towards(high, 1))

    @property
    def domain(self) -> Domain:
        below, above = (tail.rate * (1 - _MARGIN) for tail in self._tails)
        return Domain(0.0 - below, above, closed=True)

    @property
    def _power_index(self) -> float:
        return self._tails.upper.power

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        return survey.moments(self.log_density, self._edges, self._survey.centre, self._tails)

    @property
    @derived
    def _quadrature(self) -> FromQuadrature:
        return FromQuadrature(self._rule, self._waves)

    def _matches(self, kappa: Callable[[complex], Any], points: Array) -> bool:
        """Whether a formula agrees with quadrature at those of the points that are well inside the domain."""
        points = points[self.domain.contains(2 * points.real)]
        try:
            values = np.array([complex(kappa(point)) for point in points])
        except (ArithmeticError, ValueError, TypeError, NameError, AttributeError, NotImplementedError):
            return False  # sympy used a function that cannot be evaluated this way
        with np.errstate(all="ignore"):
            misses = (np.exp(values) - np.exp(self._waves(points))) / np.exp(self._waves(points.real + 0j))
        return bool((abs(misses) < _AGREEMENT).all())

    @functools.cached_property
    def _test_points(self) -> Array:
        """Tilts on both sides of 0, and complex ones, where a formula may take a wrong branch."""
        rise = min(self.domain.high * 0.4, 0.4 / self.spread)
        return np.array([-0.6 / self.spread, rise, rise + 2j / self.spread, (-0.1 + 9j) / self.spread])

    def _express(self, p: Symbols) -> Expressions:
        if self._formula is None:
            return Expressions()
        density = self._formula.expression
        domain_end = sp.Float(self._tails.upper.rate, 9)
        return Expressions(log_density=sp.log(density), kappa=self._checked_kappa(density), domain_end=domain_end)

    def _checked_kappa(self, density: sp.Expr) -> sp.Expr | None:
        if self.heavy_tailed:
            return None
        low, high = (sp.nsimplify(end, rational=True) for end in self.support)
        if (kappa := _symbolic_kappa(density, low, high)) is None:
            return None

        def precise(theta: complex) -> Any:
            return self._function(kappa, THETA).in_context(precision.context(_CHECK_DIGITS))(theta)

        return kappa if self._matches(precise, self._test_points) else None

    @property
    @derived
    def _cumulant(self) -> Cumulant:
        """The formula, if it also keeps its digits in doubles far from 0."""
        if (kappa := self._expressions.kappa) is not None:
            formula = FromFormula(self._function(kappa, THETA), self.spread)
            points = np.append(self._test_points, _FAR_TEST_POINTS / self.spread)
            if self._matches(lambda s: formula(np.array([s]), 0)[0], points):
                return formula
        return self._quadrature
