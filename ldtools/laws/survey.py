"""What can be learnt of a law from its density alone: where its mass is, and how its tails fall."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum

LogDensity = Callable[[Array], Array]


class Survey(NamedTuple):
    log_integral: float
    centre: float
    spread: float
    marks: Array  # edges that show later integrals where the mass is


def scan_points(low: float, high: float) -> Array:
    """Points at every scale, as nothing is known of the units."""
    powers = 2.0 ** np.arange(-990, 990)
    points = [powers, -powers, *(end + side * powers for end, side in ((low, 1), (high, -1)) if math.isfinite(end))]
    if math.isfinite(high - low):
        points.append(np.linspace(low, high, 257))
    every = np.unique(np.concatenate(points))
    return every[(every > low) & (every < high)]


def survey(log_density: LogDensity, low: float, high: float, kinks: list[float]) -> Survey:
    edges = panels.ladder(low, high, min(max(0.0, low), high), 1.0, [*scan_points(low, high), *kinks])
    mesh = panels.resolve(log_density, edges)
    if not mesh.left.size:
        return Survey(-math.inf, 0.0, 1.0, floats([]))
    total, nodes = float(log_sum(mesh.log_terms.ravel())), mesh.nodes.ravel()
    with np.errstate(invalid="ignore"):
        running = np.cumsum(exp(mesh.log_terms.ravel() - total))
    lower, centre, upper = np.interp([0.16, 0.5, 0.84], running, nodes)
    marks = mesh.left[log_sum(mesh.log_terms[0]) > total - 25]
    return Survey(total, float(centre), float(upper - lower) / 2, marks[:: marks.size // 100 + 1])


class Tail(NamedTuple):
    rate: float  # the density falls like exp(-rate x): 0 if more slowly than any, inf if faster
    power: float  # the survival function falls like x^-power; inf if faster than any


def tail(log_density: LogDensity, start: float, spread: float, side: int) -> Tail:
    distances = spread * 2.0 ** np.arange(2, 300)
    logs = np.nan_to_num(log_density(start + side * distances), nan=-np.inf, neginf=-np.inf)
    count = int(np.argmin(np.append(np.isfinite(logs), False)))
    if count < 4:
        return Tail(math.inf, math.inf)
    # A density that underflows before its logarithm is taken can only be followed so far.
    far = count > 100
    picked = np.array([count // 2, count - 2] if far else [count - 3, count - 2])
    falls = logs[picked] - logs[picked + 1]
    near, last = falls / distances[picked]
    if abs(falls[1] / falls[0] - 1) < 0.02:
        return Tail(0.0, round(float(falls[1]) / math.log(2) - 1, 9))
    if abs(last / near - 1) > (1e-6 if far else 0.02):
        return Tail(0.0 if last < near else math.inf, math.inf)
    return Tail(float(last if far else 2 * last - near), math.inf)


def moments(log_density: LogDensity, edges: Array, centre: float, powers: tuple[float, float]) -> tuple[float, float]:
    """The mean and variance, given the power with which the lower and the upper tail fall."""
    if min(powers) <= 1:
        return math.inf if powers[1] <= 1 else -math.inf, math.inf

    def integrands(x: Array) -> Array:
        distance = log(abs(x - centre))
        parts = [np.where(x < centre, distance, -np.inf), np.where(x > centre, distance, -np.inf)]
        return log_density(x) + np.array(parts + [2 * distance] * (min(powers) > 2))

    below, above, *square = exp(panels.resolve(integrands, edges).log_integrals()[:, 0]).tolist()
    return centre + above - below, square[0] - (above - below) ** 2 if square else math.inf
