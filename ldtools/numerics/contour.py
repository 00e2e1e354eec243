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

import math
from typing import Any, NamedTuple

from ldtools.errors import NoMethodError
from ldtools.numerics import precision
from ldtools.numerics.arrays import LOG_10
from ldtools.numerics.contour_series import GUARD_DIGITS, Line, Series, arithmetic, filtered_sum, lattice_sum
from ldtools.numerics.contour_series import Transform as Transform
from ldtools.numerics.minimum import minimise

# The choice of the line. A depth is a number of factors of e.
_MAX_HALVINGS = 60  # a step halved this often no longer changes the tilt in doubles
_ALIAS_MARGIN = 8  # more depth, since the probability lies below the Chernoff bound that aliases are measured by
_FIRST_RETREAT = 6  # in units of depth / period, which is about the distance to the domain's end
_MAX_RETREAT_COST = 3.5  # the rise in the log of the terms, and so of their rounding error, that a retreat may cost

_DOUBLE_GOAL = 1e-14  # the relative error sought in doubles,
_DOUBLE_DIGITS = 15  # and the digits to which aliases are then suppressed
_ERROR_SLACK = 3  # a value further above 1 than this many errors, and than rounding, is a failure
_ROUNDING_ABOVE_ONE = 1e-9


class Value(NamedTuple):
    """A probability and an estimate of its relative error."""

    probability: Any
    error: float


def saddle(transform: Transform, level: float, side: int) -> float:
    """Roughly the c, of sign `side`, that minimises K(c) − c·level − log |c|."""

    def height(size: float) -> float:
        pole = -math.expm1(-size * transform.span) if transform.span else size
        return transform.at(side * size) - side * size * level - math.log(pole) if pole else math.inf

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


def _line(transform: Transform, level: float, side: int, depth: float) -> Line:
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
        return Line(back, shorter)
    return Line(tilt, period)


def tail(transform: Transform, level: float, rare: bool, digits: int | None = None) -> Value:
    """P(S > level), in doubles or to `digits` digits. `rare` says that the level is above the mean.

    On a lattice, `level` lies halfway between two values.
    """
    do = arithmetic(transform, digits)
    if digits is None:
        goal = _DOUBLE_GOAL
        depth = _DOUBLE_DIGITS * LOG_10
    else:
        goal = precision.context(GUARD_DIGITS).mpf(10) ** (-digits - 1)
        depth = (digits + 1) * LOG_10
    line = _line(transform, level, 1 if rare else -1, depth + _ALIAS_MARGIN)
    series = Series(do, line, level, transform)
    total, truncation, rounding = lattice_sum(series) if series.is_whole else filtered_sum(series, goal, depth)

    # Always in mpmath, as the Chernoff bound may be far below the least double.
    ctx = precision.context((digits or 0) + GUARD_DIGITS)
    chernoff = ctx.exp(ctx.convert(series.kappa_at_tilt) - ctx.convert(series.tilt) * series.level)
    factor = chernoff * series.spacing / do.pi
    probability = factor * total + (0 if rare else 1)
    aliases = 2 * chernoff * ctx.exp(-depth - _ALIAS_MARGIN)
    error = factor * (truncation + rounding + goal * abs(total)) + aliases
    if not (probability > 2 * error and abs(total) > 2 * truncation):
        raise NoMethodError("the inversion lost all its digits")
    if probability - 1 > _ERROR_SLACK * error + _ROUNDING_ABOVE_ONE:
        raise NoMethodError(f"the inversion gives {float(probability):.9g}, which is no probability")
    return Value(min(probability, ctx.one), max(error, probability - 1) / probability)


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
