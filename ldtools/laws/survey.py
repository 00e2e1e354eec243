"""What can be learnt of a law from its density alone: where its mass is, and how its tails fall."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum

LogDensity = Callable[[Array], Array]

_SCALES = 2.0 ** np.arange(-990, 990)  # nearly the whole range of doubles
_EVEN_POINTS = 257  # across a finite support, whose middle the scales pass over quickly
_QUANTILES = (0.16, 0.5, 0.84)  # a normal law's mean, and one standard deviation to each side
_MARKED_DEPTH = 25  # panels down to e^-25 of the mass are marked, so that later integrals find a faint mode,
_MAX_MARKS = 100  # but thinned to this many, as every such integral starts from them

_DISTANCES = 2.0 ** np.arange(2, 300)  # in spreads, at which a tail is probed; their cubes are still doubles
_FEWEST_PROBES = 4  # a density that vanishes sooner falls faster than any exponential
_MANY_PROBES = 100  # one that can be followed this far has left its lower-order terms behind
_ROUGHLY = 0.02  # the relative difference at which two readings count as the same,
_CLOSELY = 1e-6  # and the same for a rate read far out
_POWER_DECIMALS = 9  # rounding keeps a whole power whole, which decides whether a moment exists


class Survey(NamedTuple):
    log_integral: float
    centre: float  # the median
    spread: float
    marks: Array  # edges that show later integrals where the mass is


def scan_points(low: float, high: float) -> Array:
    """Points at every scale, as nothing is known of the units."""
    points = [_SCALES, -_SCALES]
    if math.isfinite(low):
        points.append(low + _SCALES)
    if math.isfinite(high):
        points.append(high - _SCALES)
    if math.isfinite(high - low):
        points.append(np.linspace(low, high, _EVEN_POINTS))
    every = np.unique(np.concatenate(points))
    return every[(every > low) & (every < high)]


def survey(log_density: LogDensity, low: float, high: float, kinks: list[float]) -> Survey:
    """Integrate a density of which nothing is known but its support."""
    nearest_to_zero = min(max(0.0, low), high)
    edges = panels.ladder(low, high, nearest_to_zero, 1.0, [*scan_points(low, high), *kinks])
    mesh = panels.resolve(log_density, edges)
    if not mesh.left.size:
        return Survey(-math.inf, 0.0, 1.0, floats([]))
    total = float(log_sum(mesh.log_terms.ravel()))
    with np.errstate(invalid="ignore"):
        running = np.cumsum(exp(mesh.log_terms.ravel() - total))
    lower, centre, upper = np.interp(_QUANTILES, running, mesh.nodes.ravel())
    marks = mesh.left[log_sum(mesh.log_terms[0]) > total - _MARKED_DEPTH]
    return Survey(total, float(centre), float(upper - lower) / 2, marks[:: marks.size // _MAX_MARKS + 1])


class Tail(NamedTuple):
    rate: float  # the density falls like exp(-rate x): 0 if more slowly than any, inf if faster
    power: float  # the survival function falls like x^-power; inf if faster than any


LIGHTEST = Tail(math.inf, math.inf)


class Tails(NamedTuple):
    lower: Tail
    upper: Tail


def tail(log_density: LogDensity, start: float, spread: float, side: int) -> Tail:
    """Read a tail off the fall of the log density as the distance doubles, at two distances.

    The fall is constant for a power, and in proportion to the distance for an exponential.
    """
    distances = spread * _DISTANCES
    logs = np.nan_to_num(log_density(start + side * distances), nan=-np.inf, neginf=-np.inf)
    usable = int(np.argmin(np.append(np.isfinite(logs), False)))  # the probes before the first that is not finite
    if usable < _FEWEST_PROBES:
        return LIGHTEST
    # A density that underflows before its logarithm is taken can only be followed so far.
    is_far = usable > _MANY_PROBES
    inner = usable // 2 if is_far else usable - 3
    outer = usable - 2
    inner_fall = logs[inner] - logs[inner + 1]
    outer_fall = logs[outer] - logs[outer + 1]
    if abs(outer_fall / inner_fall - 1) < _ROUGHLY:
        return Tail(0.0, round(float(outer_fall) / math.log(2) - 1, _POWER_DECIMALS))
    inner_rate = inner_fall / distances[inner]
    outer_rate = outer_fall / distances[outer]
    if abs(outer_rate / inner_rate - 1) > (_CLOSELY if is_far else _ROUGHLY):
        return Tail(0.0, math.inf) if outer_rate < inner_rate else LIGHTEST
    # A power of x in front of the exponential shifts the rate by c / distance, which extrapolation removes.
    rate = outer_rate if is_far else 2 * outer_rate - inner_rate
    return Tail(float(rate), math.inf)


def moments(log_density: LogDensity, edges: Array, centre: float, tails: Tails) -> tuple[float, float]:
    """The mean and variance, either of which the tails may make infinite."""
    power = min(tails.lower.power, tails.upper.power)
    if power <= 1:
        mean = math.inf if tails.upper.power <= 1 else -math.inf
        return mean, math.inf
    has_variance = power > 2

    def integrands(x: Array) -> Array:
        # Panels need positive integrands, so the two sides of the centre are taken apart.
        distance = log(abs(x - centre))
        parts = [np.where(x < centre, distance, -np.inf), np.where(x > centre, distance, -np.inf)]
        if has_variance:
            parts.append(2 * distance)
        return log_density(x) + np.array(parts)

    below, above, *square = exp(panels.resolve(integrands, edges).log_integrals()[:, 0]).tolist()
    variance = square[0] - (above - below) ** 2 if has_variance else math.inf
    return centre + above - below, variance
