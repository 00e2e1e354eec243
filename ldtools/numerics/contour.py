"""Tail probabilities from a cumulant, by inversion along a line through the saddle point.

With K(s) = log E exp(sS), P(S > a) is the integral of exp(K(s) − sa) / (2πis) up any line Re s = c > 0.
The trapezoidal rule turns it into a Fourier series whose only error is aliasing, which Chernoff's
bound controls. Through the saddle point no term is much larger than the sum, so doubles keep their
digits at any rarity.

With spacing h and sₖ = c + ikh, the series is

    P(S > a) = (h/π) exp(K(c) − ca) Σ' Re[exp(K(sₖ) − K(c) − (sₖ − c)a) / sₖ],

over k ≥ 0 with the first term halved. Its aliases are copies of the tilted tail, a period 2π/h apart. For
c < 0 the line has crossed the pole at 0, and 1 is added. On a lattice of span d, (1 − exp(−sd))/d replaces
s in the denominator, and the series is finite. See Abate and Whitt, "The Fourier-series method for
inverting transforms of probability distributions".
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
from ldtools.numerics.minimum import minimise

# The choice of the line. A depth is a number of factors of e.
_MAX_HALVINGS = 60  # a step halved this often no longer changes the tilt in doubles
_ALIAS_MARGIN = 8  # more depth, since the probability lies below the Chernoff bound that aliases are measured by
_FIRST_RETREAT = 6  # in units of depth / period, which is about the distance to the domain's end
_MAX_RETREAT_COST = 3.5  # the rise in the log of the terms, and so of their rounding error, that a retreat may cost

# The series.
_DOUBLE_GOAL = 1e-14  # the relative error sought in doubles,
_DOUBLE_DIGITS = 15  # and the digits to which aliases are then suppressed
_GUARD_DIGITS = 20  # carried in mpmath beyond those asked for
_MAX_PRECISE_TERMS = 2**14  # mpmath takes its terms one by one
_LATTICE_ALLOWANCE = 4  # a lattice's series cannot be cut short, so it may exceed the limit on terms by this factor,
_MAX_LATTICE = 8_000_000  # as far as memory allows
_COHERENT_TERMS = 64  # rounding errors are added in full for about this many terms, and then like a random walk
_FIRST_TERMS = 16
_SETTLED = 1e-4  # the change before last must be this small too, as one small change may be luck
_KINK_TOLERANCE = 1e-9  # the relative error at which an extrapolated sum is accepted before the terms run out
_KINK_ADVANTAGE = 8  # extrapolation is used only if it claims an error this many times smaller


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
    precise: Callable[[precision.Context], Callable[[Any], Any]] | None = None  # kappa in mpmath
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


def _one_sided_period(transform: Transform, level: float, tilt: float, base: float, depth: float, side: int) -> float:
    """The least period that Chernoff's bound, at some tilt further to this side, shows to be enough."""
    best = math.inf
    for halvings in range(_MAX_HALVINGS):
        step = side * tilt / 2**halvings
        rise = transform.at(tilt + step) - base - step * level
        needed = (depth + rise) / abs(step)
        if needed > best or tilt + step == tilt:
            break
        best = needed
    return best


def _period(transform: Transform, level: float, tilt: float, depth: float) -> float:
    """A period at which the copies on both sides are below e^-depth of the Chernoff bound."""
    base = transform.at(tilt)
    period = max(_one_sided_period(transform, level, tilt, base, depth, side) for side in (-1, 1))
    if math.isinf(period):
        raise NoMethodError("the saddle point lies at the very edge of the transform's domain")
    return period


class _Line(NamedTuple):
    tilt: float
    period: float


def _line(transform: Transform, level: float, side: int, depth: float) -> _Line:
    """Where to integrate. Near the domain's end, stepping back costs a digit and saves most of the terms."""
    tilt = saddle(transform, level, side)
    period = _period(transform, level, tilt, depth)
    base = transform.at(tilt)
    back = tilt
    distance = min(_FIRST_RETREAT * depth / period, abs(tilt) / 2)
    while distance <= abs(tilt) / 2:
        trial = tilt - side * distance
        cost = transform.at(trial) - base + side * distance * level
        if not cost < _MAX_RETREAT_COST:
            break
        back = trial
        distance *= 4
    if back != tilt and (shorter := _period(transform, level, back, depth)) < period / 2:
        return _Line(back, shorter)
    return _Line(tilt, period)


@dataclass(frozen=True)
class _Arithmetic:
    """Doubles, or mpmath numbers in arrays of objects."""

    dtype: type
    number: Callable[[float], Any]
    exp: Callable[[Array], Array]
    erfc: Callable[[Array], Array]
    real: Callable[[Array], Array]
    kappa: Callable[[Array], Array]
    pi: Any
    epsilon: Any
    noise: float
    max_terms: int

    def range(self, start: int, stop: int) -> Array:
        return np.arange(start, stop).astype(self.dtype)


def _arithmetic(transform: Transform, digits: int | None) -> _Arithmetic:
    if digits is None or transform.precise is None:
        return _Arithmetic(
            dtype=float,
            number=float,
            exp=np.exp,
            erfc=special.erfc,
            real=np.real,
            kappa=transform.kappa,
            pi=math.pi,
            epsilon=EPSILON,
            noise=transform.noise,
            max_terms=transform.max_terms,
        )
    ctx = precision.context(digits + _GUARD_DIGITS)
    return _Arithmetic(
        dtype=object,
        number=lambda value: precision.decimal(ctx, value),
        exp=np.frompyfunc(ctx.exp, 1, 1),
        erfc=np.frompyfunc(ctx.erfc, 1, 1),
        real=np.frompyfunc(ctx.re, 1, 1),
        kappa=np.frompyfunc(transform.precise(ctx), 1, 1),
        pi=+ctx.pi,
        epsilon=ctx.eps,
        noise=0.0,
        max_terms=_MAX_PRECISE_TERMS,
    )


class _Series:
    """The terms of the series along one line."""

    def __init__(self, do: _Arithmetic, line: _Line, level: float, span: float | None) -> None:
        self.do = do
        self.tilt = do.number(line.tilt)
        self.span = do.number(span) if span else None
        if span:
            # The period is an even number of lattice points, and the level is the first point above it.
            self.points = 2 * math.ceil(line.period / span / 2) + 2
            if self.points > 2 * min(do.max_terms * _LATTICE_ALLOWANCE, _MAX_LATTICE):
                raise NoMethodError("the lattice is too fine for its spread")
            self.level = do.number(span) * (round(level / span - 0.5) + 1)
            period = self.points * do.number(span)
        else:
            self.level = do.number(level)
            period = do.number(line.period)
        self.spacing = 2 * do.pi / period
        self.kappa_at_tilt = do.real(do.kappa(np.array([self.tilt + 0j])))[0]

    def terms(self, start: int, stop: int) -> tuple[Array, Any]:
        """Terms of the series, and their summed rounding error."""
        do = self.do
        index = do.range(start, stop)
        s = self.tilt + 1j * self.spacing * index
        kappa = do.kappa(s)
        pole = (1 - do.exp(-s * self.span)) / self.span if self.span else s
        values = do.exp(kappa - self.kappa_at_tilt - (s - self.tilt) * self.level) / pole
        noise = do.noise + do.epsilon * (4 + abs(kappa) + abs(s * self.level))
        # Noise far along the series is spread over many terms of independent sign.
        rounding = abs(values) * noise / (1 + index / _COHERENT_TERMS) ** 0.5
        return do.real(values), rounding.sum()


class _Sum(NamedTuple):
    """The sum of a series, and its two absolute errors."""

    total: Any
    truncation: Any
    rounding: Any


def _lattice_sum(series: _Series) -> _Sum:
    """The terms repeat and are symmetric, so half of one cycle is the whole sum."""
    terms, rounding = series.terms(0, series.points // 2 + 1)
    return _Sum(terms.sum() - (terms[0] + terms[-1]) / 2, 0.0, rounding)


def _limit(sums: list[Any], rounding: Any, goal: Any, is_last: bool) -> _Sum | None:
    """The limit of four sums, each with twice the terms of the one before; None if it needs more terms."""
    latest = sums[-1]
    oldest, older, change = (later - earlier for earlier, later in itertools.pairwise(sums))
    enough = goal * abs(latest) + rounding
    if abs(change) <= enough and abs(older) <= _SETTLED * abs(latest):
        return _Sum(latest, abs(change), rounding)
    # Right at a kink the error halves with each doubling, and can be extrapolated away. Just
    # beside one it seems to as well, and is then off by about the geometric mean below.
    bend = max(abs(2 * change - older), abs(2 * older - oldest) / 8)
    extrapolated_error = 2 * (max(bend, enough) * abs(change)) ** 0.5
    at_kink = bend <= enough and extrapolated_error < _KINK_TOLERANCE * abs(latest)
    if not (at_kink or is_last):
        return None
    plain_error = 2 * abs(change) + abs(older) / 4
    if extrapolated_error < plain_error / _KINK_ADVANTAGE:
        return _Sum(latest + change, extrapolated_error, rounding)
    return _Sum(latest, plain_error, rounding)


def _filtered_sum(series: _Series, goal: Any, depth: float) -> _Sum:
    """Sum under a smooth window, which smooths the law locally, and widen it until the sum settles."""
    do = series.do
    edge = math.sqrt(depth)  # erfc has fallen to about e^-depth there
    terms, rounding = series.terms(0, _FIRST_TERMS)
    terms[0] /= 2
    sums = []
    while True:
        size = len(terms)
        position = 2 * do.range(0, size) / do.number(size) - 1
        sums.append((terms * do.erfc(position * edge)).sum() / 2)
        if len(sums) >= 4 and (found := _limit(sums[-4:], rounding, goal, is_last=size >= do.max_terms)):
            return found
        more, more_rounding = series.terms(size, 2 * size)
        terms = np.concatenate([terms, more])
        rounding = rounding + more_rounding


def tail(transform: Transform, level: float, rare: bool, digits: int | None = None) -> Value:
    """P(S > level), in doubles or to `digits` digits. `rare` says that the level is above the mean.

    On a lattice, `level` lies halfway between two values.
    """
    do = _arithmetic(transform, digits)
    if digits is None:
        goal = _DOUBLE_GOAL
        depth = _DOUBLE_DIGITS * LOG_10
    else:
        goal = precision.context(_GUARD_DIGITS).mpf(10) ** (-digits - 1)
        depth = (digits + 1) * LOG_10
    line = _line(transform, level, 1 if rare else -1, depth + _ALIAS_MARGIN)
    series = _Series(do, line, level, transform.span)
    total, truncation, rounding = _lattice_sum(series) if transform.span else _filtered_sum(series, goal, depth)

    # Always in mpmath, as the Chernoff bound may be far below the least double.
    ctx = precision.context((digits or 0) + _GUARD_DIGITS)
    chernoff = ctx.exp(ctx.convert(series.kappa_at_tilt) - ctx.convert(series.tilt) * series.level)
    factor = chernoff * series.spacing / do.pi
    probability = factor * total + (0 if rare else 1)
    error = factor * (truncation + rounding + goal * abs(total))
    if not (probability > 2 * error and abs(total) > 2 * truncation):
        raise NoMethodError("the inversion lost all its digits")
    return Value(min(probability, ctx.one), error / probability)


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
