"""The interface of a probability law."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import ClassVar, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.core.description import Description, derived
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import derivations, inverses
from ldtools.laws.cumulant import Cumulant, Domain, FromFormula, FromQuadrature
from ldtools.laws.expressions import Expressions, Symbols, symbols_for
from ldtools.laws.statement import Statement
from ldtools.numerics.arrays import Array, exp, floats
from ldtools.numerics.isolation import isolated
from ldtools.numerics.symbolic import THETA, Formula, Function, X, constant

# A power tail has the same slope, on logarithmic axes, over both stretches between these points (in spreads).
_FAR_POINTS = (1e20, 1e40, 1e60)
_SAME_POWER = 0.05  # the relative difference allowed between those slopes; a lognormal's grows with log x
_FAR_LOG_TAIL = -1e3  # below this, a difference of two logarithms costs the hazard three digits or more
_ROUNDING = 1e-6  # how far quadrature may take a probability above 1, or θx below κ(θ) relative to their size
_ORDINARY_REACH = 1e6  # in spreads: further out a NaN comes from overflow, in a function that has fallen to 0


def numbers(values: ArrayLike, name: str) -> Array:
    """A user's argument as a real or complex array."""
    try:
        array = np.asarray(values) if np.iscomplexobj(values) else floats(values)
    except (TypeError, ValueError):
        raise InputError(f"must be a number or an array of numbers, not {values!r}", name) from None
    if np.isnan(array).any():
        raise InputError("must not be NaN", name)
    return array


class Part(NamedTuple):
    """One of the laws in a mixture, and the log of its chance."""

    log_share: float
    law: "Law"


class Law(Description):
    """The law of a real random variable X, with cumulant κ(θ) = log E exp(θX).

    Functions take a number or an array. They evaluate the law's sympy formulas where it has them
    and integrate its density where it has not; `formulas` says which.
    """

    key: ClassVar[str]

    def _express(self, p: Symbols) -> Expressions:
        """The law's formulas, in the symbols `p` of its fields. By default it has none."""
        return Expressions()

    def _rule(self, tilts: Array) -> tuple[Array, Array]:
        """Nodes and log weights that integrate against the law under each of these tilts."""
        raise NotImplementedError

    def _waves(self, theta: Array) -> Array:
        """κ at complex points, without a formula."""
        raise NotImplementedError

    def _log_density(self, x: Array) -> Array:
        return self._function(self._expressions.log_density)(x)

    def _log_survival(self, x: Array) -> Array:
        return self._function(self._expressions.log_survival)(x)

    def _log_excess(self, x: Array) -> Array:
        raise NotImplementedError

    def _tilted(self, theta: float) -> "Law":
        raise NotImplementedError

    def _kappa_inverse(self, y: Array) -> Array:
        return inverses.kappa_inverse(statement_of(self), y)

    def _log_mass_at(self, x: float) -> float:
        return -math.inf

    def _log_at_risk(self, x: Array) -> Array:
        """log P(X ≥ x)."""
        return self.log_survival(x)

    @property
    def _parts(self) -> tuple[Part, ...]:
        """The law as a mixture of pure ones, each of which has either atoms or a density."""
        return (Part(0.0, self),)

    @property
    def _noise(self) -> float:
        """The relative error of the masses or the density, as a user gave them."""
        return 0.0

    @property
    @derived
    def _expressions(self) -> Expressions:
        symbols, _ = symbols_for(self)
        return self._express(symbols)

    def _function(self, expression: sp.Expr, variable: sp.Symbol = X) -> Function:
        return Function(expression, variable, self.symbol_values)

    @property
    @derived
    def _cumulant(self) -> Cumulant:
        if self._expressions.kappa is None:
            return FromQuadrature(self._rule, self._waves)
        return FromFormula(self._function(self._expressions.kappa, THETA), self.spread)

    @property
    def _is_constant(self) -> bool:
        low, high = self.support
        return low == high

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        """Mean and variance."""
        if self._is_constant:
            return self.support[0], 0.0
        if (moment := self._expressions.moment) is not None:
            mean, second = moment(1), moment(2)
            variance = sp.oo if second == sp.oo else second - mean**2
        else:
            mean, variance = derivations.cumulants_at_zero(self._expressions.kappa)
        return constant(mean, self.symbol_values), constant(variance, self.symbol_values)

    @property
    @derived
    def symbol_values(self) -> dict[sp.Symbol, float]:
        """The value of each symbol in `formulas`."""
        _, values = symbols_for(self)
        return values

    @property
    @isolated
    def formulas(self) -> dict[str, Formula]:
        """κ with its domain and inverse, the Legendre transform, and the tail's functions."""
        return derivations.of_law(statement_of(self))

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return 0.0, math.inf

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """Where the distribution function is not smooth."""
        return tuple(end for end in self.support if math.isfinite(end))

    @property
    def _marks(self) -> tuple[float, ...]:
        """Edges that every integral needs: the breakpoints, and some around any mode that it could miss."""
        return self.breakpoints

    @property
    def span(self) -> float | None:
        """The largest d such that every value is a multiple of d, if there is one."""
        return None

    @property
    @derived
    def domain(self) -> Domain:
        """The interval on which κ is finite."""
        end = constant(self._expressions.domain_end, self.symbol_values)
        return Domain(-math.inf, end, closed=end == 0)

    @property
    def heavy_tailed(self) -> bool:
        """Whether κ is infinite at every θ > 0."""
        return self.domain.high == 0

    @property
    @derived
    def _power_index(self) -> float:
        """The α for which P(X > x) falls like x^−α; infinite for any lighter tail."""
        if not self.heavy_tailed:
            return math.inf
        with np.errstate(invalid="ignore"):
            log_densities = self.log_density(self.spread * floats(_FAR_POINTS))
            near, far = -np.diff(log_densities) / math.log(_FAR_POINTS[0]) - 1
        return float(far) if abs(far - near) < _SAME_POWER * near else math.inf

    @functools.cached_property  # unlike a property, this lets a law have a field of the same name
    def mean(self) -> float:
        """The mean, possibly infinite."""
        mean, _ = self._moments
        return mean

    @property
    def variance(self) -> float:
        """The variance, possibly infinite."""
        _, variance = self._moments
        return variance

    @property
    def _bulk(self) -> tuple[float, float]:
        """A typical value, and `spread`."""
        width = max(math.sqrt(self.variance), self.span or 0.0)
        return self.mean, width or abs(self.mean) or 1.0

    @property
    def spread(self) -> float:
        """A positive, finite measure of the law's width, in its own units."""
        _, spread = self._bulk
        return spread

    def phase_type(self) -> tuple[Array, Array] | None:
        """The initial vector and generator of a phase-type representation, if one is known."""
        return None

    @isolated
    def kappa(self, theta: ArrayLike, derivative: int = 0) -> Array:
        """κ(θ) = log E exp(θX), or its first or second derivative; infinite outside `domain`.

        With ``derivative=0``, θ may be complex.
        """
        theta = numbers(theta, "theta")
        if derivative not in (0, 1, 2):
            raise InputError(f"must be 0, 1 or 2, not {derivative!r}", "derivative")
        if self._is_constant:
            return self._kappa_of_constant(theta, derivative)[()]
        result = np.full(theta.shape, np.inf, theta.dtype)
        if derivative == 1:
            result[theta < 0] = -np.inf
        inside = self.domain.contains(theta.real) & (theta != 0)
        if inside.any():
            result[inside] = self._cumulant(theta[inside], derivative)
        if (theta == 0).any():
            result[theta == 0] = self._moments[derivative - 1] if derivative else 0.0
        if self.support[0] >= 0 and (theta == -np.inf).any():
            # An endless tilt to the left piles the law up at its least value.
            limits = {0: self._log_mass_at(0.0), 1: self.support[0], 2: 0.0}
            result[theta == -np.inf] = limits[derivative]
        return result[()]

    def _kappa_of_constant(self, theta: Array, derivative: int) -> Array:
        zeros = np.zeros_like(theta)
        if derivative == 2 or not self.mean:  # spares 0 · ∞ at an infinite θ
            return zeros
        return zeros + (self.mean if derivative else theta * self.mean)

    @isolated
    def kappa_inverse(self, y: ArrayLike) -> Array:
        """κ⁻¹(y): the largest θ with κ(θ) ≤ y, and -inf if there is none.

        For a law with no positive values κ decreases, and this is the smallest such θ.
        """
        y = numbers(y, "y")
        return self._kappa_inverse(y)[()]

    @isolated
    def saddle_point(self, x: ArrayLike) -> Array:
        """The θ at which the tilted law has mean x; the end of the domain if there is none."""
        return inverses.saddle_point(self, numbers(x, "x"))[()]

    @isolated
    def legendre(self, x: ArrayLike) -> Array:
        """Cramér's rate function I(x) = sup over θ of θx − κ(θ)."""
        x = numbers(x, "x")
        theta = np.asarray(self.saddle_point(x))
        result = np.full(x.shape, np.inf)
        solved = np.isfinite(theta) & np.isfinite(x)
        with np.errstate(over="ignore", invalid="ignore"):
            gain = theta[solved] * x[solved]
            values = gain - self.kappa(theta[solved])
        failed = ~(np.isfinite(values) & (values >= -_ROUNDING * (abs(gain) + _ROUNDING)))
        if failed.any():
            raise NoMethodError(f"the rate function cannot be computed at {x[solved][failed][0]:g}")
        result[solved] = np.maximum(values, 0.0)
        for end in filter(math.isfinite, self.support):
            result[x == end] = -self._log_mass_at(end)
        return result[()]

    def _on_support(self, function: Callable[[Array], Array], x: Array, inside: Array, rest: Array) -> Array:
        """`function` where x is `inside` and `rest` elsewhere, with -inf for a NaN that can be excused."""
        result = np.array(np.broadcast_to(rest, x.shape), float)
        if inside.any():
            result[inside] = function(x[inside])
        if (undefined := np.isnan(result)).any():
            self._require_excused(x[undefined & inside])
        return np.where(undefined, -np.inf, result)[()]

    def _is_excused(self, x: Array) -> Array:
        """A formula may be NaN where it is 0 · ∞: next to a breakpoint, and where its terms overflow."""
        centre, spread = self._bulk
        at_breakpoint = (abs(x[:, None] - floats(self.breakpoints)) < spread / _ORDINARY_REACH).any(axis=1)
        return at_breakpoint | ~(abs(x - centre) < _ORDINARY_REACH * spread)

    def _require_excused(self, x: Array) -> None:
        if (unexcused := x[~self._is_excused(x)]).size:
            raise NoMethodError(f"the law's formulas give no number at {unexcused[0]:g}")

    @isolated
    def log_density(self, x: ArrayLike) -> Array:
        """The log of the density, or of the mass for a law that has only atoms."""
        x = numbers(x, "x")
        inside = (x >= self.support[0]) & (x <= self.support[1]) & np.isfinite(x)
        return self._on_support(self._log_density, x, inside, floats(-np.inf))

    @isolated
    def log_survival(self, x: ArrayLike) -> Array:
        """log P(X > x), accurate however far into the tail."""
        x = numbers(x, "x")
        low, high = self.support
        inside = (x >= low) & (x < high) & np.isfinite(x)
        outside = np.where(x < high, 0.0, -np.inf)
        logs = self._on_support(self._log_survival, x, inside, outside)
        if (logs > _ROUNDING).any():
            raise NoMethodError(f"the law's tail cannot be computed: a probability came out as {exp(logs.max()):.7g}")
        return np.minimum(logs, 0.0)

    def cumulative_hazard(self, x: ArrayLike) -> Array:
        """Λ(x) = −log P(X > x)."""
        return 0.0 - self.log_survival(x)

    @isolated
    def hazard(self, x: ArrayLike) -> Array:
        """The density over P(X > x), and P(X = x | X ≥ x) for a discrete law; inf beyond the support."""
        x = numbers(x, "x")
        log_density = np.asarray(self.log_density(x))
        at_risk = np.asarray(self._log_at_risk(x))
        with np.errstate(invalid="ignore"):
            result = np.where(at_risk > -np.inf, exp(log_density - at_risk), np.inf)
        # The two logarithms are huge and nearly equal there, so doubles lose their difference.
        far = (at_risk < _FAR_LOG_TAIL) & (log_density > -np.inf) & (at_risk > -np.inf)
        if far.any() and (formula := derivations.hazard(statement_of(self))) is not None:
            result[far] = self._function(formula).rescued(x[far], doubtful=True)
        return result[()]

    @isolated
    def log_excess(self, x: ArrayLike) -> Array:
        """log E max(X − x, 0), the integral of the survival function from x on."""
        x = numbers(x, "x")
        low, high = self.support
        if math.isinf(self.mean):
            return np.full(x.shape, np.inf)[()]
        with np.errstate(all="ignore"):
            outside = np.where(x <= low, np.log(self.mean - x), -np.inf)
        return self._on_support(self._log_excess, x, (x > low) & (x < high), outside)

    @isolated
    def tilted(self, theta: float) -> "Law":
        """The law with density proportional to exp(θx) times this one's."""
        if not (math.isfinite(theta) and self.domain.contains(floats(theta))):
            low, high, _ = self.domain
            raise InputError(f"κ is infinite at {theta:g}; choose a tilt between {low:g} and {high:g}", "theta")
        return self if theta == 0 or self._is_constant else self._tilted(float(theta))


@derived
def statement_of(law: Law) -> Statement:
    """What the law states about itself, for the modules that derive formulas from it."""
    return Statement(law, law._expressions, law._log_mass_at, lambda: law._power_index)


def a_law(value: object) -> Law:
    if not isinstance(value, Law):
        raise InputError(f"must be a law, such as Exponential(rate=1), not {value!r}")
    return value


def nonnegative_law(value: object) -> Law:
    law = a_law(value)
    if law.support[0] < 0:
        raise InputError(f"must be a law that cannot be negative, but this one reaches {law.support[0]:g}")
    return law


def distinct(laws: Iterable[Law]) -> list[Law]:
    return list(dict.fromkeys(laws))
