"""The interface of a probability law."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import ClassVar

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.core.description import Description, derived
from ldtools.errors import InputError
from ldtools.laws import formulas
from ldtools.laws.cumulant import Cumulant, Domain, FromFormula, FromQuadrature
from ldtools.laws.expressions import Expressions, Symbols, symbols_for
from ldtools.numerics.arrays import Array, exp, floats
from ldtools.numerics.roots import solve_increasing
from ldtools.numerics.symbolic import THETA, Formula, Function, X, constant


def numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values) if np.iscomplexobj(values) else floats(values)
    except (TypeError, ValueError):
        raise InputError(f"must be a number or an array of numbers, not {values!r}", name) from None
    if np.isnan(array).any():
        raise InputError("must not be NaN", name)
    return array


class Law(Description):
    """The law of a real random variable X, with cumulant κ(θ) = log E exp(θX).

    Functions take a number or an array. They evaluate the law's sympy formulas where it has them
    and integrate its density where it has not; `formulas` says which.
    """

    key: ClassVar[str]

    def _express(self, p: Symbols) -> Expressions:
        """The law's formulas, in the symbols `p` of its fields."""
        raise NotImplementedError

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

    def _log_mass_at(self, x: float) -> float:
        return -math.inf

    @property
    @derived
    def _expressions(self) -> Expressions:
        return self._express(symbols_for(self)[0])

    def _function(self, expression: sp.Expr, variable: sp.Symbol = X) -> Function:
        return Function(expression, variable, self.symbol_values)

    @property
    @derived
    def _cumulant(self) -> Cumulant:
        if self._expressions.kappa is None:
            return FromQuadrature(self._rule, self._waves)
        return FromFormula(self._function(self._expressions.kappa, THETA), self.spread)

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        """Mean and variance."""
        if self.support[0] == self.support[1]:
            return self.support[0], 0.0
        if (moment := self._expressions.moment) is not None:
            mean, second = moment(1), moment(2)
            variance = sp.oo if second == sp.oo else second - mean**2
        else:
            mean, variance = formulas.cumulants_at_zero(self._expressions.kappa)
        return constant(mean, self.symbol_values), constant(variance, self.symbol_values)

    @property
    @derived
    def symbol_values(self) -> dict[sp.Symbol, float]:
        """The value of each symbol in `formulas`."""
        return symbols_for(self)[1]

    @property
    def formulas(self) -> dict[str, Formula]:
        """κ with its domain and inverse, the Legendre transform, and the tail's functions."""
        return formulas.of_law(self)

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return 0.0, math.inf

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """Where the distribution function is not smooth."""
        return tuple(end for end in self.support if math.isfinite(end))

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
            near, far = -np.diff(self.log_density(self.spread * floats([1e20, 1e40, 1e60]))) / math.log(1e20) - 1
        return float(far) if abs(far - near) < 0.05 * near else math.inf

    @functools.cached_property  # unlike a property, this lets a law have a field of the same name
    def mean(self) -> float:
        """The mean, possibly infinite."""
        return self._moments[0]

    @property
    def variance(self) -> float:
        """The variance, possibly infinite."""
        return self._moments[1]

    @property
    def _bulk(self) -> tuple[float, float]:
        """A typical value, and `spread`."""
        return self.mean, max(math.sqrt(self.variance), self.span or 0.0) or abs(self.mean) or 1.0

    @property
    def spread(self) -> float:
        """A positive, finite measure of the law's width, in its own units."""
        return self._bulk[1]

    def phase_type(self) -> tuple[Array, Array] | None:
        """The initial vector and generator of a phase-type representation, if one is known."""
        return None

    def kappa(self, theta: ArrayLike, derivative: int = 0) -> Array:
        """κ(θ) = log E exp(θX), or its first or second derivative; infinite outside `domain`.

        With ``derivative=0``, θ may be complex.
        """
        theta = numbers(theta, "theta")
        if derivative not in (0, 1, 2):
            raise InputError(f"must be 0, 1 or 2, not {derivative!r}", "derivative")
        result = np.full(theta.shape, np.inf, theta.dtype)
        if derivative == 1:
            result[theta < 0] = -np.inf
        inside = self.domain.contains(theta.real) & (theta != 0)
        if self.support[0] == self.support[1]:
            return (np.zeros_like(theta) + (theta * self.mean if self.mean else 0, self.mean, 0)[derivative])[()]
        if inside.any():
            result[inside] = self._cumulant(theta[inside], derivative)
        if (theta == 0).any():
            result[theta == 0] = self._moments[derivative - 1] if derivative else 0.0
        if self.support[0] >= 0 and (theta == -np.inf).any():
            result[theta == -np.inf] = (self._log_mass_at(0.0), self.support[0], 0.0)[derivative]
        return result[()]

    def _solve(self, order: int, targets: Array, bounds: tuple[float, float], guess: Array) -> Array:
        """Invert κ or κ' between bounds where it increases."""
        inner = [max(bounds[0], -1 / self.spread), min(bounds[1], 1 / self.spread)]
        fallback = sum(inner) / 2 if inner[0] < inner[1] else bounds[0] + 1 / self.spread
        fallback = min(fallback, bounds[0] / 2 + bounds[1] / 2) if bounds[0] > 0 else fallback
        start = np.where((guess > bounds[0]) & (guess < bounds[1]), guess, fallback)
        return solve_increasing(
            lambda theta: (self.kappa(theta, order), self.kappa(theta, order + 1)),
            targets,
            bounds,
            start,
            1 / self.spread,
        )

    def kappa_inverse(self, y: ArrayLike) -> Array:
        """κ⁻¹(y): the largest θ with κ(θ) ≤ y, and -inf if there is none.

        For a law with no positive values κ decreases, and this is the smallest such θ.
        """
        y = numbers(y, "y")
        low, high = self.support
        if low == high and low:
            return (y / low)[()]
        if high <= 0:
            return formulas.decreasing_inverse(self, y)
        lowest = float(self.saddle_point(0.0)) if low < 0 else -math.inf
        floor = float(self.kappa(lowest))
        ceiling = float(self.kappa(self.domain.high))
        result = np.where(y >= ceiling, self.domain.high, np.where(y == floor, lowest, -np.inf))
        result[(y == 0) & (self.mean >= 0)] = 0.0
        todo = (y > floor) & (y < ceiling) & ((y != 0) | (self.mean < 0))
        if todo.any():
            closed = formulas.inverse(self)
            guess = closed(y[todo]) if closed else y[todo] / max(min(self.mean, 1e6 * self.spread), self.spread)
            result[todo] = self._solve(0, y[todo], (lowest, self.domain.high), guess)
        return result[()]

    def saddle_point(self, x: ArrayLike) -> Array:
        """The θ at which the tilted law has mean x; the end of the domain if there is none."""
        x = numbers(x, "x")
        ends = self.domain[:2]
        pairs = zip(ends, self.support, strict=True)
        least, most = (float(self.kappa(end, 1)) if math.isfinite(end) else value for end, value in pairs)
        result = np.where(x == self.mean, 0.0, np.where(x <= least, ends[0], ends[1]))
        todo = (x > least) & (x < most) & (x != self.mean)
        if todo.any():
            result[todo] = self._solve(1, x[todo], ends, np.full(todo.sum(), np.nan))
        return result[()]

    def legendre(self, x: ArrayLike) -> Array:
        """Cramér's rate function I(x) = sup over θ of θx − κ(θ)."""
        x = numbers(x, "x")
        theta = np.asarray(self.saddle_point(x))
        result, solved = np.full(x.shape, np.inf), np.isfinite(theta) & np.isfinite(x)
        result[solved] = np.maximum(theta[solved] * x[solved] - self.kappa(theta[solved]), 0.0)
        for end in filter(math.isfinite, self.support):
            result[x == end] = -self._log_mass_at(end)
        return result[()]

    def _on_support(self, function: Callable[[Array], Array], x: Array, inside: Array, rest: Array) -> Array:
        result = np.array(np.broadcast_to(rest, x.shape), float)
        if inside.any():
            result[inside] = function(x[inside])
        return np.where(np.isnan(result), -np.inf, result)[()]

    def log_density(self, x: ArrayLike) -> Array:
        """The log of the density, or of the mass for a discrete law."""
        x = numbers(x, "x")
        inside = (x >= self.support[0]) & (x <= self.support[1]) & np.isfinite(x)
        return self._on_support(self._log_density, x, inside, floats(-np.inf))

    def log_survival(self, x: ArrayLike) -> Array:
        """log P(X > x), accurate however far into the tail."""
        x = numbers(x, "x")
        low, high = self.support
        inside = (x >= low) & (x < high) & np.isfinite(x)
        return np.minimum(self._on_support(self._log_survival, x, inside, np.where(x < high, 0.0, -np.inf)), 0.0)

    def cumulative_hazard(self, x: ArrayLike) -> Array:
        """Λ(x) = −log P(X > x)."""
        return 0.0 - self.log_survival(x)

    def hazard(self, x: ArrayLike) -> Array:
        """The density over P(X > x), and P(X = x | X ≥ x) for a discrete law; inf beyond the support."""
        x = numbers(x, "x")
        log_density = np.asarray(self.log_density(x))
        at_risk = np.asarray(self._log_at_risk(x))
        with np.errstate(invalid="ignore"):
            result = np.where(at_risk > -np.inf, exp(log_density - at_risk), np.inf)
        # The two logarithms are huge and nearly equal there, so doubles lose their difference.
        far = (at_risk < -1e3) & (log_density > -np.inf) & (at_risk > -np.inf)
        if far.any() and (formula := formulas.hazard(self)) is not None:
            result[far] = self._function(formula).rescued(x[far], doubtful=True)
        return result[()]

    def _log_at_risk(self, x: Array) -> Array:
        return self.log_survival(x)

    def log_excess(self, x: ArrayLike) -> Array:
        """log E max(X − x, 0), the integral of the survival function from x on."""
        x = numbers(x, "x")
        low, high = self.support
        if math.isinf(self.mean):
            return np.full(x.shape, np.inf)[()]
        with np.errstate(all="ignore"):
            outside = np.where(x <= low, np.log(self.mean - x), -np.inf)
        return self._on_support(self._log_excess, x, (x > low) & (x < high), outside)

    def tilted(self, theta: float) -> "Law":
        """The law with density proportional to exp(θx) times this one's."""
        if not (math.isfinite(theta) and self.domain.contains(floats(theta))):
            low, high, _ = self.domain
            raise InputError(f"κ is infinite at {theta:g}; choose a tilt between {low:g} and {high:g}", "theta")
        return self if theta == 0 or self.support[0] == self.support[1] else self._tilted(float(theta))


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
