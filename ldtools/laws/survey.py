"""What can be learnt of a law from its density alone: where its mass is, and its moments."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.laws.landmarks import LogDensity
from ldtools.laws.tails import Tails
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum

INTEGRAL_TOLERANCE = 1e-6  # admits a constant written to seven digits; the density is then rescaled
_SCALES = 2.0 ** np.arange(-990, 990)  # nearly the whole range of doubles
_EVEN_POINTS = 257  # across a finite support, whose middle the scales pass over quickly
_QUANTILES = (0.16, 0.5, 0.84)  # a normal law's mean, and one standard deviation to each side
_MARKED_DEPTH = 25  # panels down to e^-25 of the mass are marked, so that later integrals find a faint mode,
_MAX_MARKS = 100  # but thinned to this many, as every such integral starts from them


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


def survey(log_density: LogDensity, low: float, high: float, marks: list[float]) -> Survey:
    """Integrate a density of which nothing is known but its support, and some points to look at."""
    nearest_to_zero = min(max(0.0, low), high)
    edges = panels.ladder(low, high, nearest_to_zero, 1.0, [*scan_points(low, high), *marks])
    mesh = panels.resolve(log_density, edges)
    if not mesh.left.size:
        return Survey(-math.inf, 0.0, 1.0, floats([]))
    total = float(log_sum(mesh.log_terms.ravel()))
    with np.errstate(invalid="ignore"):
        running = np.cumsum(exp(mesh.log_terms.ravel() - total))
    lower, centre, upper = np.interp(_QUANTILES, running, mesh.nodes.ravel())
    seen = mesh.left[log_sum(mesh.log_terms[0]) > total - _MARKED_DEPTH]
    return Survey(total, float(centre), float(upper - lower) / 2, seen[:: seen.size // _MAX_MARKS + 1])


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
