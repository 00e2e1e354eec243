"""A law from a user's density: checked, surveyed numerically, and given a formula for κ if sympy finds one."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from ldtools.core.description import derived, require
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import landmarks, sources, survey, tails
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.cumulant import Cumulant, Domain, FromFormula, FromQuadrature
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.undefined import Screened
from ldtools.numerics import panels, parser, precision
from ldtools.numerics.arrays import EPSILON, Array, exp
from ldtools.numerics.cache import derivation
from ldtools.numerics.effort import bounded
from ldtools.numerics.signed_log import SignedLog, signed_log
from ldtools.numerics.symbolic import THETA, Function, X

_MARGIN = 1e-9  # κ is not taken right to a domain's end, where rounding decides whether it converges
_SIGN_CHECKS = np.linspace(-30, 30, 4001)  # in spreads from the centre: a fine grid, to catch a narrow dip below 0
_OVERFLOW_REACH = 1e6  # in spreads: further out a NaN may come from overflow, and is not held against the density
_HOLE_CHECKS = 2.0 ** np.arange(-19, 19, 1 / 16)  # in spreads from the centre and from each end
_LOST_MASS = 1e-4  # far above the error of a quadrature that has found all of the law
_ENDLESS = 1e100  # an integral above this has diverged, and only the last panel keeps it finite
_KINK_GRID = np.linspace(-100, 100, 2049)  # in spreads: a fine grid, for kinks that come too often for the scan
_FINE_SCAN = 2.0 ** np.arange(-6, 24, 1 / 512)  # in spreads; it meets a normal bump as narrow as 2e-5 of its distance
_FAINTEST_MODE = 500  # a tail starts at the last mode within e^-500 of the highest; fainter ones may be noise
_POLE_RISE = 1e-3  # of the log density, over the last halving of the distance to an end
_POLE_ROUNDINGS = 4  # of x, over which the mass beside a pole is in doubt
_CHECK_DIGITS = 40  # so that a formula that is right, but cancels, passes
_STRONG_TILT = 16  # over a mode's width, by as many widths as it moves; the edges around it reach further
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


class DensityLaw(ContinuousLaw):
    """What a `Custom` law with a density computes."""

    density: Any
    parameters: Mapping[str, float]

    def _require_density(self) -> None:
        self._require_nonnegative()
        self._require_no_hole()
        self._require_unit_integral()
        self._require_all_found()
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

    def _require_no_hole(self) -> None:
        """One that is too narrow to show here is reported by the integral that meets it."""
        x = self._screened.grid
        holes = x[np.isnan(self._screened(x))]
        holes = holes[~self._is_excused(holes)]
        if holes.size:
            nearest = holes[abs(holes - self._survey.centre).argmin()]
            raise InputError(f"is not a finite number at x = {nearest:.6g}; mend it or the support", "density")

    def _require_unit_integral(self) -> None:
        if not abs(self._survey.log_integral) <= survey.INTEGRAL_TOLERANCE:
            integral = float(exp(self._survey.log_integral))
            shown = f"{integral:.9g}" if integral < _ENDLESS else "infinity"
            raise InputError(f"integrates to {shown} over {list(self.support)}, not to 1", "density")

    def _require_all_found(self) -> None:
        """Later integrals start from fewer edges than the survey, and some rescale whatever mass they find."""
        found = float(exp(panels.resolve(self.log_density, self._edges).log_integrals()[0, 0]))
        if not abs(found - 1) <= _LOST_MASS:
            raise NoMethodError(f"the density is too sharply peaked to integrate: {found:.6g} of its mass is found")

    def _integral_text(self) -> str:
        """The integral of a density that changes sign, from its positive and its negative part."""

        def parts(x: Array) -> Array:
            signs, logs = self._signed_log(x)
            return np.where(signs == [[1], [-1]], logs, -np.inf)

        above, below = exp(panels.resolve(parts, self._edges).log_integrals()[:, 0]).tolist()
        return f" (it integrates to {above - below:.9g})"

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

        log_density = sources.quietly(self.density.logpdf)
        return lambda x: (np.ones(x.shape), log_density(x))

    def _unscaled(self, x: Array) -> Array:
        """The log density as given, and -inf wherever it is undefined: for a first look at the law."""
        _, logs = self._signed_log(x)
        return np.where(logs < np.inf, logs, -np.inf)

    @property
    @derived
    def _screened(self) -> Screened:
        scan = survey.scan_points(*self.support)
        centre, spread = self._bulk
        origins = [centre, *filter(math.isfinite, self.support)]
        close = np.add.outer(origins, spread * np.append(-_HOLE_CHECKS, _HOLE_CHECKS)).ravel()
        grid = np.union1d(scan, close[(close > scan[0]) & (close < scan[-1])])
        return Screened(lambda x: self._signed_log(x)[1], grid, spread)

    def _log_density(self, x: Array) -> Array:
        return self._tails.continuing(self._screened)(x) - self._survey.log_integral

    def _log_survival(self, x: Array) -> Array:
        # There is no formula to look for, and checking the one for κ may need this.
        return self._integrated_survival(x)

    @property
    @derived
    def _summands(self) -> list[landmarks.LogDensity]:
        """The logs of the terms of a formula, or of the components of a mixture."""
        if self._formula is None:
            return [sources.quietly(part.logpdf) for part in getattr(self.density, "components", [])]
        signed = [signed_log(part) for part in landmarks.parts(self._formula)]
        return [lambda x, f=part: f(x)[1] for part in signed]  # type: ignore[misc]

    @property
    @derived
    def _modes(self) -> list[landmarks.Mode]:
        """Those of the density and of its parts."""
        scan = survey.scan_points(*self.support)
        if self._formula is not None:
            found = [mode for part in self._summands for mode in landmarks.modes(part, scan)]
            return found + landmarks.modes(self._unscaled, np.union1d(scan, self._far_kinks))
        if not sources.is_textbook(self.density):  # code has no parts to show, so it is searched closely
            rough = survey.survey(self._unscaled, *self.support, [])
            fine = rough.centre + (rough.spread or 1.0) * np.append(-_FINE_SCAN, _FINE_SCAN)
            scan = np.union1d(scan, fine[(fine > scan[0]) & (fine < scan[-1])])
        return [mode for part in (self._unscaled, *self._summands) for mode in landmarks.modes(part, scan)]

    @property
    @derived
    def _far_kinks(self) -> list[float]:
        return [] if self._formula is None else landmarks.kinks(self._formula, survey.scan_points(*self.support))

    @property
    @derived
    def _survey(self) -> survey.Survey:
        return survey.survey(self._unscaled, *self.support, [*self._far_kinks, *landmarks.edges_around(self._modes)])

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
        scan = survey.scan_points(*self.support)
        grid = np.union1d(scan, np.clip(centre + spread * _KINK_GRID, scan[0], scan[-1]))
        return (*ends, *landmarks.kinks(self._formula, grid))

    @property
    @derived
    def _marks(self) -> tuple[float, ...]:
        if all(landmarks.is_bulk(mode, *self._bulk) for mode in self._modes):
            return self.breakpoints
        centre, spread = self._bulk
        # The bulk is marked too, since a tilted law's own centre may lie far from it.
        around = landmarks.edges_around([*self._modes, landmarks.Mode(centre, spread)])
        towards = [edge for spike in self._spikes for edge in landmarks.edges_towards(spike, spread)]
        return (*self.breakpoints, *np.union1d(around, towards))

    @property
    def _spikes(self) -> list[landmarks.Mode]:
        _, spread = self._bulk
        return [mode for mode in self._modes if landmarks.is_spike(mode, spread)]

    @property
    @derived
    def _noise(self) -> float:
        """The relative error of an integral. Beside a pole away from 0, the rounding of x moves the density."""
        ends, outermost = self._edges[[0, -1]], self._edges[[1, -2]]
        ends, outermost = ends[np.isfinite(ends)], outermost[np.isfinite(ends)]
        is_pole = self.log_density(outermost) > self.log_density(2 * outermost - ends) + _POLE_RISE
        beside_spikes = [spike.place + side * 2 * spike.width for spike in self._spikes for side in (-1, 1)]
        x = np.append(outermost[is_pole], beside_spikes)
        return _POLE_ROUNDINGS * EPSILON * float(abs(x) @ exp(self.log_density(x)))

    @property
    @derived
    def _edges(self) -> Array:
        return panels.ladder(*self.support, *self._bulk, [*self._marks, *self._survey.marks])

    def _edges_under(self, tilts: Array) -> Array:
        """A strong tilt moves each mode away from its edges, where another could pass for the only one."""
        if all(landmarks.is_bulk(mode, *self._bulk) for mode in self._modes):
            return self._edges
        widest = max(mode.width for mode in self._modes)
        inner = self._edges[1:-1]
        moved = []
        for tilt in tilts[abs(tilts) * widest > _STRONG_TILT]:
            for part in self._summands or [self._unscaled]:
                moved += landmarks.modes(lambda x, f=part, tilt=tilt: f(x) + tilt * x, inner)  # type: ignore[misc]
        around = landmarks.edges_around(moved)
        return np.union1d(self._edges, around[(around > inner[0]) & (around < inner[-1])])

    @property
    @derived
    def _tails(self) -> tails.Tails:
        centre, spread = self._bulk
        tops = np.array([centre, *(mode.place for mode in self._modes)])
        logs = self._unscaled(tops)
        tops = np.append(tops[logs > logs.max() - _FAINTEST_MODE], centre)

        def towards(end: float, other_end: float, side: int) -> tails.Tail:
            if math.isfinite(end):
                return tails.LIGHTEST
            outermost = float(tops[(side * tops).argmax()])
            return tails.read(self._unscaled, outermost, side * spread, other_end, self._far_kinks)

        low, high = self.support
        return tails.Tails(towards(low, high, -1), towards(high, low, 1))

    @property
    def domain(self) -> Domain:
        below, above = (min(tail.rate * (1 - _MARGIN), tail.safe_tilt) for tail in self._tails)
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
