"""Evaluating a cumulant generating function inside its domain, from a formula or by quadrature.

κ(θ) = log E exp(θX), and κ'(θ) and κ''(θ) are the mean and the variance of the law tilted by θ. Both ways keep
κ's relative accuracy as θ goes to 0, on which a queue in heavy traffic depends.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import polynomial

from ldtools.numerics import precision
from ldtools.numerics.arrays import Array, exp, log_sum
from ldtools.numerics.special import Expm1, Log1p
from ldtools.numerics.symbolic import THETA, Function

_SERIES_TERMS = 24  # more would widen the series' radius, but each is a numerical derivative in mpmath
_SERIES_DIGITS = 20  # a few more than a double holds
_SERIES_ERROR = 1e-18  # the last terms over the quadratic one, at the radius: below a double's rounding
_NEAR_ZERO = 0.5  # |θ| times the law's spread, beyond which a formula no longer cancels
_FAR = 15.0  # and beyond which its derivatives may, so that they are taken in mpmath
_SMALL_KAPPA = 0.1  # below this the logarithm of a sum near 1 has lost a digit
_CHUNK = 64  # tilts that share one rule, whose size grows with their number


class Domain(NamedTuple):
    """Where κ is finite: from `low` to `high`, with a finite end included only if `closed`."""

    low: float
    high: float
    closed: bool

    def contains(self, theta: Array) -> Array:
        """Whether κ is finite at each θ."""
        at_end = ((theta == self.low) | (theta == self.high)) & np.isfinite(theta)
        return ((theta > self.low) & (theta < self.high)) | (at_end & self.closed) | (theta == 0)


class Cumulant(Protocol):
    def __call__(self, theta: Array, order: int) -> Array:
        """A derivative (order 0, 1 or 2) at a flat array of points; complex ones only for order 0."""


class FromFormula:
    """The lambdified formula, with its Taylor series near 0, where formulas cancel."""

    def __init__(self, formula: Function, scale: float) -> None:
        self.formula = formula
        self.scale = scale
        expression = formula.expression
        self.cancels = not (expression.has(Log1p, Expm1) or expression.is_polynomial(THETA))

    @functools.cached_property
    def _series(self) -> tuple[float, Array]:
        """A radius within which the series is exact in doubles, and the series in θ / radius."""
        ctx = precision.context(_SERIES_DIGITS)
        kappa = self.formula.in_context(ctx)
        terms = ctx.taylor(lambda u: ctx.re(kappa(u / self.scale)), 0, _SERIES_TERMS, singular=True, chop=False)
        radius = ctx.mpf(_NEAR_ZERO)
        for k in range(_SERIES_TERMS - 2, _SERIES_TERMS + 1):  # several, as symmetry can make some 0
            if terms[k] and terms[2]:
                radius = min(radius, ctx.root(abs(_SERIES_ERROR * terms[2] / terms[k]), k - 2))
        scaled = [0.0] + [float(terms[k] * radius**k) for k in range(1, _SERIES_TERMS + 1)]
        return float(radius) / self.scale, np.array(scaled)

    def __call__(self, theta: Array, order: int) -> Array:
        with np.errstate(over="ignore"):  # a search may try a point near the largest double
            size = abs(theta) * self.scale
        result = np.empty_like(theta)
        near = np.zeros(theta.shape, bool)
        if self.cancels and (size < _NEAR_ZERO).any():
            radius, series = self._series
            near = abs(theta) < radius
            result[near] = polynomial.polyval(theta[near] / radius, polynomial.polyder(series, order))
            result[near] /= radius**order
        # Far out, derivatives are small differences of large terms.
        cancels_far_out = order == 2 or (order == 1 and self.cancels)
        doubtful = (size[~near] > _FAR) & cancels_far_out
        result[~near] = self.formula.derivative(order).rescued(theta[~near], doubtful)
        return result


class FromQuadrature:
    """Moments of the tilted law, from a rule (nodes, log weights) made for the tilts at hand."""

    def __init__(self, rule: Callable[[Array], tuple[Array, Array]], waves: Callable[[Array], Array]) -> None:
        self.rule = rule
        self.waves = waves
        # Solvers ask for κ and its derivatives at the same tilts, one after the other.
        self._moments = functools.lru_cache(maxsize=4)(self._compute)

    def _compute(self, raw: bytes) -> Array:
        """κ and its two derivatives, a row each. The tilts come as bytes, which can key a cache."""
        theta = np.frombuffer(raw)
        nodes, log_weights = self.rule(np.append(theta, 0.0))
        log_weights = log_weights - log_sum(log_weights)
        with np.errstate(over="ignore", invalid="ignore"):
            exponents = np.outer(theta, nodes)
            kappa = log_sum(exponents + log_weights)
            tilted = exp(exponents + log_weights - kappa[:, None])
            mean = tilted @ nodes
            variance = ((np.sqrt(tilted) * (nodes - mean[:, None])) ** 2).sum(axis=1)
            # A small κ is log1p of the sum of weight · (exp(θx) − 1), by expm1 wherever that cancels.
            small = abs(kappa) < _SMALL_KAPPA
            careful = np.where(exponents[small] < 1, exp(log_weights) * np.expm1(exponents[small]), np.nan)
        plain = tilted[small] * exp(kappa[small, None]) - exp(log_weights)
        kappa[small] = np.log1p(np.where(np.isnan(careful), plain, careful).sum(axis=1))
        return np.array([kappa, mean, variance])

    def __call__(self, theta: Array, order: int) -> Array:
        if np.iscomplexobj(theta):
            return self.waves(theta)
        chunks = np.array_split(theta, math.ceil(theta.size / _CHUNK))
        return np.concatenate([self._moments(chunk.tobytes())[order] for chunk in chunks])
