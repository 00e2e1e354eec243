"""The tail, the excess and the mean of an occupancy with cluster arrivals.

With z = exp s and μ = E Q, the tails and the excesses have the generating functions

    T(z) = Σ P(Q > n) zⁿ = (exp K(s) − 1) / (z − 1),    Σ E (Q − n)⁺ zⁿ = (z T(z) − μ) / (z − 1).

The trapezoidal rule on the circle Re s = θ gives one coefficient, plus those at multiples of the number of points from
it. No coefficient is negative, so the function at any other real θ bounds those aliases. θ lies a little below the
saddle point or the end of the domain. See Abate and Whitt, "The Fourier-series method for
inverting transforms of probability distributions". The error of the mesh is the distance from a coarser one's answer.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.core.exact import DEFAULT_DIGITS
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.infinite_server.budget import SECOND, Budget
from ldtools.models.infinite_server.clustered.circle import lattice_span, on_circle
from ldtools.models.infinite_server.clustered.equation import Equation
from ldtools.models.infinite_server.clustered.heavy import capped, require_light
from ldtools.models.infinite_server.clustered.mesh import FINE, FINEST, ROUGH, Mesh, clusters_in
from ldtools.models.infinite_server.clustered.saddle import TRUSTED, moments, saddle
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON, Array, exp
from ldtools.numerics.contour import Value

_MOST_POINTS = 2**22  # bounds the memory
_LEAST_POINTS = 16
# A depth is a number of factors of e.
_ALIAS_DEPTH = 42.0  # below the least bound, which may itself be far above the answer
_RETREATS = (1.5, 4.0, 8.0)  # the depths of accuracy that a circle with fewer points may cost, in the order tried
_NEAREST_TILT = 0.02  # from the saddle point, over the level and the spread
_FARTHEST_TILT = 8.0
_TILTS_A_DEPTH = 3
_ARC_SHARE = 1e-5  # of a mesh's tolerance, for the interpolation on the circle
_ROUNDING = 4 * EPSILON
_SAFETY = 2  # on the distance between two meshes' answers
_UNCHECKED = 3  # more, where a third mesh was called for and could not be afforded
_MANY_PANELS = 200  # the work grows as the square of their number
# Where no digits are asked for, the goal is lower once the first two meshes have taken this much work.
_CHEAP_WORK = 2 * SECOND
_CHEAP_GOAL = 1e-9
_DEAR_GOAL = 2e-7


class Found(NamedTuple):
    log_value: float
    error: float  # relative, and all but that of the mesh


class _Scaled(NamedTuple):
    """A generating function over exp(log_unit), and its derivative in K."""

    values: Array
    slopes: Array
    log_unit: Array | float


class _Line(NamedTuple):
    theta: float
    points: int
    log_aliases: float


def _series(event: Occupancy, s: Array, cumulants: Array, log_unit: Array | float, mean: float | None) -> _Scaled:
    """That of the tails; or given the mean, that of the excesses over levels with the event's fractional part."""
    whole = np.exp(cumulants - log_unit)
    is_small = abs(cumulants) < 1
    gain = np.where(is_small, special.expm1(cumulants * is_small) * exp(-log_unit), whole - exp(-log_unit))
    pole = 1 / special.expm1(s)
    if mean is None:
        return _Scaled(gain * pole, whole * pole, log_unit)
    factor = pole * (1 + pole - (event.above - whole_level(event)))
    return _Scaled(gain * factor - mean * exp(-log_unit) * pole, whole * factor, log_unit)


def _log_bounds(mesh: Mesh, mean: float | None) -> tuple[Array, Array]:
    """Tilts on both sides of the saddle point, and the bound that each puts on the coefficient."""
    event, level = mesh.event, whole_level(mesh.event)
    centre = spread = 0.0
    with contextlib.suppress(NoMethodError):  # a mean beyond floats, say. Any θ below 0 is in the domain
        found = saddle(event)
        if centre := found.tilt.theta:
            mesh.restore(found.layout)
            spread = min(math.sqrt(found.tilt.variance), 1 / centre)
    nearest = _NEAREST_TILT / (level + spread + 1)
    steps = np.geomspace(
        nearest, _FARTHEST_TILT + centre, math.ceil(_TILTS_A_DEPTH * math.log(_FARTHEST_TILT / nearest))
    )
    thetas = np.concatenate([[centre - nearest / 2 if centre else -1 / (level + 1)], centre - steps, centre + steps])
    solution = Equation(mesh, thetas + 0j).solve(guides=1)
    cumulants = solution.cumulants[0].real
    with np.errstate(all="ignore"):
        series = _series(event, thetas, cumulants, np.maximum(cumulants, 0.0), mean)
        log_bounds = np.log(series.values) + series.log_unit - thetas * level
    is_sound = np.isfinite(log_bounds) & ((solution.roughness < TRUSTED) | (thetas < centre))
    if not is_sound.any():
        raise NoMethodError("the clusters' generating function is beyond the range of floats")
    return thetas[is_sound], log_bounds[is_sound]


def _line(event: Occupancy, mean: float | None) -> _Line:
    """The circle with the fewest points. It has a mesh of its own, since the saddle point may strain one needlessly."""
    thetas, log_bounds = _log_bounds(Mesh(event, ROUGH, Budget()), mean)
    log_aliases = float(log_bounds.min()) - _ALIAS_DEPTH
    distances = thetas - thetas[:, None]
    with np.errstate(divide="ignore"):
        periods = (log_bounds - log_aliases) / abs(distances)
    upwards = np.where(distances > 0, periods, np.inf).min(axis=1)
    downwards = np.where(distances < 0, periods, np.inf).min(axis=1)
    needed = np.maximum(upwards, np.minimum(downwards, whole_level(event) + 1))  # no coefficient lies below 0
    for retreat in _RETREATS:
        affordable = np.where(log_bounds <= log_bounds.min() + retreat, needed, np.inf)
        if (points := affordable.min()) <= _MOST_POINTS:
            step = 2 * lattice_span(event)
            points = step * math.ceil(max(points, _LEAST_POINTS) / step)
            return _Line(float(thetas[affordable.argmin()]), points, log_aliases)
    raise NoMethodError(f"the occupancy spreads too widely for a circle of {_MOST_POINTS:,} points, which is the limit")


def _law_noise(event: Occupancy) -> float:
    """The relative error of K that comes from the laws' own, which each generation adds to."""
    clusters = clusters_in(event)
    generations = 1 + clusters.mean_children if clusters.cascade and clusters.is_steady else 1.0
    counts = [law for law in (clusters.offspring, event.model.arrivals.batch) if law]
    return generations * (measure.QUADRATURE_NOISE + sum(map(measure.kappa_noise, counts)))


def _coefficient(mesh: Mesh, line: _Line, mean: float | None) -> Found:
    event, level = mesh.event, whole_level(mesh.event)
    circle = on_circle(mesh, line.theta, line.points, _ARC_SHARE * mesh.accuracy.tolerance)
    index = np.arange(line.points // 2 + 1)
    peak = float(circle.cumulants[0].real)
    series = _series(event, line.theta + 2j * np.pi / line.points * index, circle.cumulants, max(peak, 0.0), mean)
    weights = np.where((index == 0) | (index == index[-1]), 1, 2) / line.points
    turns = index * (level % line.points) % line.points  # in whole numbers, so that the phases are exact
    total = float(weights @ (series.values * np.exp(-2j * np.pi / line.points * turns)).real)
    errors = circle.errors + _law_noise(event) * abs(circle.cumulants)
    error = float(weights @ (abs(series.slopes) * errors + _ROUNDING * abs(series.values)))
    if not total > error:
        raise NoMethodError("the answer is lost in the rounding of its generating function")
    log_value = float(series.log_unit) - line.theta * level + math.log(total)
    rounding = _ROUNDING * (abs(peak) + abs(line.theta) * level + abs(log_value))
    return Found(log_value, error / total + rounding + 2 * float(exp(line.log_aliases - log_value)))


def _goal(budget: Budget, digits: int) -> float:
    """The distance between two meshes' answers at which no finer one is tried."""
    if digits != DEFAULT_DIGITS:
        return 10.0**-digits / _SAFETY
    return _CHEAP_GOAL if budget.spent < _CHEAP_WORK else _DEAR_GOAL


def _on_finer_meshes(rough: Mesh, solve: Callable[[Mesh], Found], digits: int) -> Value:
    event, budget = rough.event, rough.budget
    first = solve(rough)
    fine = Mesh(event, FINE, budget, rough.layout)
    last = solve(fine)
    distance = abs(last.log_value - first.log_value)
    if fine.is_strained or distance > max(_goal(budget, digits), last.error):
        finest = Mesh(event, FINEST, budget, fine.layout)
        by_chance = distance if fine.is_strained else 0.0  # two such meshes may agree
        if fine.is_strained and fine.size > _MANY_PANELS:  # so only their polynomials get finer
            finest.restore(fine.layout)
        try:
            second, last = last, solve(finest)
            distance = max(abs(last.log_value - second.log_value), by_chance)
        except NoMethodError:  # too much work, so the first two must do
            distance *= _UNCHECKED
    return Value(precision.from_log(last.log_value), math.expm1(min(_SAFETY * distance, 1.0)) + last.error)


def rough_tail(event: Occupancy) -> Found:
    mesh = Mesh(capped(event), ROUGH, Budget())
    return _coefficient(mesh, _line(mesh.event, None), None)


def tail(event: Occupancy, digits: int) -> Value:
    rough = Mesh(capped(event), ROUGH, Budget())
    line = _line(rough.event, None)
    return _on_finer_meshes(rough, lambda mesh: _coefficient(mesh, line, None), digits)


def _has_no_mean(event: Occupancy) -> bool:
    batch = event.model.arrivals.batch
    return batch is not None and math.isinf(batch.mean)


def _mean_on(mesh: Mesh) -> float:
    return float(moments(mesh, 1)[0])


def mean(event: Occupancy, digits: int) -> Value:
    if _has_no_mean(event):
        return Value(math.inf, 0.0)

    def solve(mesh: Mesh) -> Found:
        log_mean = math.log(_mean_on(mesh))
        return Found(log_mean, _law_noise(event) + _ROUNDING * (mesh.size + abs(log_mean)))

    return _on_finer_meshes(Mesh(event, ROUGH, Budget()), solve, digits)


def excess(event: Occupancy, digits: int) -> Value:
    if _has_no_mean(event):
        return Value(math.inf, 0.0)
    require_light(event)
    rough = Mesh(event, ROUGH, Budget())
    line = _line(event, _mean_on(rough))
    return _on_finer_meshes(rough, lambda mesh: _coefficient(mesh, line, _mean_on(mesh)), digits)
