"""Tail probabilities from a cumulant, by inversion along a line through the saddle point.

With K(s) = log E exp(sS), P(S > a) is the integral of exp(K(s) − sa) / (2πis) up any line Re s = c > 0.
The trapezoidal rule turns it into a Fourier series whose only error is aliasing, which Chernoff's
bound controls. Through the saddle point no term is much larger than the sum, so doubles keep their
digits at any rarity.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ldtools.errors import NoMethodError
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON, LOG_10, Array, floats

_GOLDEN = (3 - math.sqrt(5)) / 2
_MAX_LATTICE = 8_000_000


class Value(NamedTuple):
    """A probability and an estimate of its relative error."""

    probability: Any
    error: float


@dataclass(frozen=True)
class Transform:
    """A cumulant, and what inversion needs to know of it."""

    kappa: Callable[[Array], Array]  # at real and complex points; infinite outside its domain
    spread: float
    span: float | None = None  # of the lattice that the variable lives on
    noise: float = 0.0  # absolute error of kappa, beyond rounding
    precise: Callable[[precision.Context], Callable[[Any], Any]] | None = None
    max_terms: int = 2**20

    def at(self, theta: float) -> float:
        value = float(self.kappa(floats([theta]))[0])
        return math.inf if math.isnan(value) else value


def saddle(transform: Transform, level: float, side: int) -> float:
    """Roughly the c, of sign `side`, that minimises K(c) − c·level − log |c|."""

    def height(size: float) -> float:
        pole = -math.expm1(-size * transform.span) if transform.span else size
        return transform.at(side * size) - side * size * level - math.log(pole)

    return side * minimise(height, 1 / transform.spread)


def minimise(height: Callable[[float], float], start: float, flatness: float = 0.2) -> float:
    """A positive point where a convex function, infinite beyond some point, is within `flatness` of its least."""
    sizes = [start / 2, start, start * 2]
    heights = [height(size) for size in sizes]
    for _ in range(3000):
        if heights[0] < heights[1] - 1e-9 or math.isinf(heights[1]):
            sizes, heights = [sizes[0] / 2, *sizes[:2]], [height(sizes[0] / 2), *heights[:2]]
        elif heights[2] < heights[1] - 1e-3:
            sizes, heights = [*sizes[1:], sizes[2] * 2], [*heights[1:], height(sizes[2] * 2)]
        elif max(heights) - heights[1] < flatness or sizes[2] - sizes[0] < 1e-13 * sizes[1]:
            return sizes[1]
        else:
            wide = 2 if sizes[2] - sizes[1] > sizes[1] - sizes[0] else 0
            trial = sizes[1] + _GOLDEN * (sizes[wide] - sizes[1])
            if (trial_height := height(trial)) < heights[1]:
                sizes[2 - wide], heights[2 - wide] = sizes[1], heights[1]
                wide = 1
            sizes[wide], heights[wide] = trial, trial_height
    raise NoMethodError("the transform has no saddle point at this level")


def _period(transform: Transform, level: float, tilt: float, depth: float) -> float:
    """A period at which the copies on both sides are below e^-depth of the Chernoff bound."""
    base, needs = transform.at(tilt), []
    for direction in (-1, 1):
        best = math.inf
        for halvings in range(60):
            step = direction * tilt / 2**halvings
            rise = transform.at(tilt + step) - base - step * level
            if (need := (depth + rise) / abs(step)) > best or tilt + step == tilt:
                break
            best = need
        needs.append(best)
    if math.isinf(max(needs)):
        raise NoMethodError("the saddle point lies at the very edge of the transform's domain")
    return max(needs)


def _line(transform: Transform, level: float, side: int, depth: float) -> tuple[float, float]:
    """The tilt and the period. Near the domain's end, stepping back costs a digit and saves most of the terms."""
    tilt = back = saddle(transform, level, side)
    period, base = _period(transform, level, tilt, depth), transform.at(tilt)
    distance = min(6 * depth / period, abs(tilt) / 2)
    while distance <= abs(tilt) / 2 and transform.at(tilt - side * distance) - base + side * distance * level < 3.5:
        back, distance = tilt - side * distance, 4 * distance
    if back != tilt and (shorter := _period(transform, level, back, depth)) < period / 2:
        return back, shorter
    return tilt, period


class _Arithmetic:
    """Doubles, or mpmath numbers in arrays of objects."""

    def __init__(self, transform: Transform, digits: int | None) -> None:
        self.number: Callable[[float], Any] = float
        self.exp: Any = np.exp
        self.erfc: Any = special.erfc
        self.real: Any = np.real
        self.pi, self.epsilon, self.noise = math.pi, EPSILON, transform.noise
        self.kappa: Any = transform.kappa
        self.max_terms = transform.max_terms
        if digits is not None and transform.precise is not None:
            ctx = precision.context(digits + 20)
            self.number = lambda value: precision.decimal(ctx, value)
            functions = (ctx.exp, ctx.erfc, ctx.re, transform.precise(ctx))
            self.exp, self.erfc, self.real, self.kappa = (np.frompyfunc(f, 1, 1) for f in functions)
            self.pi, self.epsilon, self.noise, self.max_terms = +ctx.pi, ctx.eps, 0.0, 2**14

    def range(self, start: int, stop: int) -> Array:
        return np.arange(start, stop).astype(float if self.number is float else object)


def tail(transform: Transform, level: float, rare: bool, digits: int | None = None) -> Value:
    """P(S > level), in doubles or to `digits` digits. `rare` says that the level is above the mean.

    On a lattice, `level` lies halfway between two values.
    """
    do = _Arithmetic(transform, digits)
    goal = 1e-14 if digits is None else precision.context(20).mpf(10) ** (-digits - 1)
    depth = (15 if digits is None else digits + 1) * LOG_10
    tilt, period = _line(transform, level, 1 if rare else -1, depth + 8)
    c, a, span = do.number(tilt), do.number(level), transform.span
    if span:
        points = 2 * math.ceil(period / span / 2) + 2
        if points > 2 * min(do.max_terms * 4, _MAX_LATTICE):
            raise NoMethodError("the lattice is too fine for its spread")
        a = do.number(span) * (round(level / span - 0.5) + 1)
    spacing = 2 * do.pi / (points * do.number(span) if span else do.number(period))
    base = do.real(do.kappa(np.array([c + 0j])))[0]

    def terms(start: int, stop: int) -> tuple[Array, Any]:
        """Terms of the series, and their summed rounding error."""
        s = c + 1j * spacing * do.range(start, stop)
        kappa = do.kappa(s)
        pole = (1 - do.exp(-s * do.number(span))) / do.number(span) if span else s
        values = do.exp(kappa - base - (s - c) * a) / pole
        noise = do.noise + do.epsilon * (4 + abs(kappa) + abs(s * a))
        # Noise far along the series is spread over many terms of independent sign.
        return do.real(values), (abs(values) * noise / (1 + do.range(start, stop) / 64) ** 0.5).sum()

    if span:
        series, rounding = terms(0, points // 2 + 1)
        total, truncation = series.sum() - (series[0] + series[-1]) / 2, 0.0
    else:
        total, truncation, rounding = _filtered_sum(terms, do, goal, math.sqrt(depth))
    ctx = precision.context(20 if digits is None else digits + 20)
    factor = ctx.exp(ctx.convert(base) - ctx.convert(c) * a) * spacing / do.pi
    probability = factor * total + (0 if rare else 1)
    error = factor * (truncation + rounding + goal * abs(total))
    if not (probability > 2 * error and abs(total) > 2 * truncation):
        raise NoMethodError("the inversion lost all its digits")
    return Value(min(probability, ctx.one), error / probability)


def _filtered_sum(terms: Callable[..., tuple[Array, Any]], do: _Arithmetic, goal: Any, edge: float) -> Any:
    """Sum under a smooth window, which smooths the law locally, and widen it until the sum settles."""
    series, rounding = terms(0, 16)
    series[0] /= 2
    sums = []
    while True:
        size = len(series)
        sums.append((series * do.erfc((2 * do.range(0, size) / do.number(size) - 1) * edge)).sum() / 2)
        if len(sums) >= 4:
            oldest, older, change = (later - earlier for earlier, later in itertools.pairwise(sums[-4:]))
            enough = goal * abs(sums[-1]) + rounding
            if abs(change) <= enough and abs(older) <= 1e-4 * abs(sums[-1]):
                return sums[-1], abs(change), rounding
            # Right at a kink the error halves with each doubling, and can be extrapolated away. Just
            # beside one it seems to as well, and is then off by about the geometric mean below.
            bend = max(abs(2 * change - older), abs(2 * older - oldest) / 8)
            kinked = 2 * (max(bend, enough) * abs(change)) ** 0.5
            if (bend <= enough and kinked < 1e-9 * abs(sums[-1])) or size >= do.max_terms:
                plain = 2 * abs(change) + abs(older) / 4
                return (sums[-1] + change, kinked, rounding) if kinked < plain / 8 else (sums[-1], plain, rounding)
        more, noise = terms(size, 2 * size)
        series, rounding = np.concatenate([series, more]), rounding + noise


def tail_to(digits: int, transform: Transform, level: float, rare: bool) -> Value:
    """`tail` in doubles, and again in mpmath if those fall short and the transform has a formula."""
    best = None
    try:
        best = tail(transform, level, rare)
    except NoMethodError:
        if transform.precise is None:
            raise
    if best is not None and (best.error <= 10.0**-digits or transform.precise is None):
        return best
    try:
        precise = tail(transform, level, rare, digits + 1)
    except NoMethodError:
        if best is None:
            raise
        return best
    return precise if best is None or precise.error < best.error else best
