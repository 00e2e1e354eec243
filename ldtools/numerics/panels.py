"""Adaptive Gauss-Legendre panels for positive integrands known by their logarithm.

Everything is relative, so an integral of 1e-5000 over a range of 1e200 is as accurate as any other.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import (
    EPSILON,
    Array,
    exp,
    finite_or_zero,
    floats,
    log,
    log_sum,
    log_sum_by_group,
)

ORDER = 20
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, ORDER - 1)).T  # values @ this = coefficients
# Probes just inside the ends catch a peak or kink that hides between an end and the first node.
_PROBES = np.array([-1 + 1e-9, 1 - 1e-9])
_TO_PROBES = TO_LEGENDRE @ legendre.legvander(_PROBES, ORDER - 1).T
_TOLERANCE = 2e-14
_NEGLIGIBLE = 60.0
_MAX_SPLITS = 200_000
_FARTHEST = 1e300

LogIntegrand = Callable[[Array], Array]


@dataclass(frozen=True)
class Panels:
    """Sorted intervals on which some integrands are polynomials; negligible ones are left out."""

    left: Array
    right: Array
    group: Array
    log_values: Array  # integrand, panel, node

    @property
    def nodes(self) -> Array:
        return points_in(self.left, self.right, NODES)

    @property
    def log_terms(self) -> Array:
        """Each node's share of the integral."""
        return self.log_values + log((self.right - self.left)[:, None] / 2 * WEIGHTS)

    def log_integrals(self, groups: int = 1) -> Array:
        return log_sum_by_group(log_sum(self.log_terms), self.group, groups)


def points_in(left: Array, right: Array, positions: Array) -> Array:
    """Map positions in [-1, 1] into each interval."""
    return left[..., None] + (right - left)[..., None] * ((positions + 1) / 2)


def ladder(low: float, high: float, centre: float, spread: float, marks: Iterable[float] = ()) -> Array:
    """First edges for `resolve`: geometric away from the centre and towards each finite end."""
    powers = 16.0 ** np.arange(-249, 250)
    with np.errstate(over="ignore"):
        outwards = spread * np.concatenate([[0.0, 0.5, 1, 2, 4, 8], powers[250:]])
    edges = np.concatenate([centre + outwards, centre - outwards, floats(list(marks))])
    inner = [-_FARTHEST, _FARTHEST]
    for side, (end, inwards) in enumerate([(low, 1), (high, -1)]):
        if math.isfinite(end):
            nearest = min(max(abs(end) * 2.0**-40, 1 / _FARTHEST), (high - low) / 8)
            inner[side] = end + inwards * nearest
            edges = np.append(edges, end + inwards * powers[powers < max(abs(centre - end), spread)])
    edges = edges[(edges > inner[0]) & (edges < inner[1])]
    return np.unique(np.concatenate([[low, high], inner, edges]))


def _evaluate(log_f: LogIntegrand, points: Array) -> Array:
    with np.errstate(all="ignore"):
        values = np.atleast_2d(log_f(points.ravel()))
    return np.where(np.isnan(values), -np.inf, values).reshape(len(values), *points.shape)


def _end_panel(log_f: LogIntegrand, end: float, edge: float) -> tuple[float, float, Array]:
    """The stretch between the outermost edge and the end, as a flat panel with a power law's mass."""
    finite = math.isfinite(end)
    here, inside = _evaluate(log_f, np.array([edge, 2 * edge - end if finite else edge / 2])).T
    with np.errstate(all="ignore"):
        power = (inside - here) / math.log(2) + (1 if finite else -1)
        level = np.where(np.isfinite(here), here - log(np.maximum(power, 1e-3)), here)
    other = end if finite else 2 * edge
    return min(edge, other), max(edge, other), np.repeat(level[:, None, None], ORDER, axis=2)


def _worth_a_look(log_f: LogIntegrand, edges: Array, group: Array, groups: int) -> Array:
    at_edges, between = _evaluate(log_f, edges), _evaluate(log_f, edges[:-1] / 2 + edges[1:] / 2)
    size = np.maximum(np.maximum(at_edges[:, :-1], at_edges[:, 1:]), between) + log(np.diff(edges))
    return np.any(size >= log_sum_by_group(size, group, groups)[:, group] - _NEGLIGIBLE, axis=0)


def _roughness(values: Array, left: Array, right: Array) -> tuple[Array, Array, Array]:
    """Each panel's log peak, its interpolation error over that peak, and the rounding noise in it."""
    peak = values.max(axis=2)
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = exp(values - finite_or_zero(peak)[..., None])
        inner = scaled[..., :ORDER]
        error = abs(inner @ TO_LEGENDRE[:, -2:]).sum(axis=2)
        error += abs(inner @ _TO_PROBES - scaled[..., ORDER:]).max(axis=2) / 4
        position = np.maximum(abs(left), abs(right)) / (right - left)
        noise = 8 * EPSILON * (abs(finite_or_zero(peak)) + position * np.ptp(scaled, axis=2) + 2)
    return peak, np.nan_to_num(error, nan=0.0), np.nan_to_num(noise, nan=1.0)


def resolve(log_f: LogIntegrand, edges: Array, cuts: ArrayLike = (), tilts: ArrayLike = 0.0) -> Panels:
    """Split `edges` until each integrand is resolved relative to its integral between adjacent `cuts`.

    `log_f` maps n points to n values, or to one row of them for each integrand. Group g is the
    stretch between cuts g - 1 and g. If an integrand holds a term tilt · x, that term's rounding error is
    not taken for roughness: near a cumulant's pole it nearly cancels the log density.
    """
    cuts = floats(cuts)
    groups = cuts.size + 1
    edges = np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])
    done = []
    for end, edge in (edges[:2], edges[:-3:-1]):
        start, stop, values = _end_panel(log_f, end, edge)
        done.append((floats([start]), floats([stop]), cuts.searchsorted([start], "right"), values))
    edges = edges[1:-1]
    group = cuts.searchsorted(edges[:-1], "right")
    keep = _worth_a_look(log_f, edges, group, groups)
    left, right, group = edges[:-1][keep], edges[1:][keep], group[keep]
    settled = np.full((len(values), groups), -np.inf)
    parent_error: Array | float = np.inf
    while left.size:
        if left.size > _MAX_SPLITS + 8 * groups:
            raise NoMethodError("an integrand is too rough to integrate: it oscillates or jumps too often")
        values = _evaluate(log_f, points_in(left, right, np.append(NODES, _PROBES)))
        peak, error, noise = _roughness(values, left, right)
        noise = noise + np.outer(8 * EPSILON * np.abs(tilts), np.maximum(abs(left), abs(right))).clip(max=1e-3)
        log_width = log(right - left)
        mass = log_sum(values[..., :ORDER] + log(WEIGHTS / 2)) + log_width
        # An unresolved panel may overstate its mass, which would loosen the test on all the others.
        total = np.logaddexp(settled, log_sum_by_group(mass - 10 * (error > 0.01), group, groups))
        with np.errstate(invalid="ignore"):
            matters = log(error) + peak + log_width > total[:, group] + math.log(_TOLERANCE)
        stalled = (error < 1e-8) & (error > parent_error / 1.5)
        split = (matters & (error > noise) & ~stalled).any(axis=0)
        done.append((left[~split], right[~split], group[~split], values[:, ~split, :ORDER]))
        settled = np.logaddexp(settled, log_sum_by_group(mass[:, ~split], group[~split], groups))
        left, right = halves(left[split], right[split])
        group, parent_error = group[split].repeat(2), error[:, split].repeat(2, axis=1)
    left, right, group = (np.concatenate([part[k] for part in done]) for k in range(3))
    values = np.concatenate([part[3] for part in done], axis=1)
    order = np.argsort(left)
    mass = log_sum(values[:, order]) + log(right - left)[order]
    total = log_sum_by_group(mass, group[order], groups)[:, group[order]]
    order = order[((mass >= total - _NEGLIGIBLE) & (mass > -np.inf)).any(axis=0)]
    return Panels(left[order], right[order], group[order], values[:, order])


def halves(left: Array, right: Array) -> tuple[Array, Array]:
    middle = left / 2 + right / 2
    return np.column_stack([left, middle]).ravel(), np.column_stack([middle, right]).ravel()


def log_tail_integrals(log_f: LogIntegrand, edges: Array, points: Array) -> Array:
    """log of the integral from each point to the last edge."""
    cuts, position = np.unique(points, return_inverse=True)
    pieces = resolve(log_f, edges, cuts).log_integrals(cuts.size + 1)[0]
    return np.logaddexp.accumulate(pieces[::-1])[::-1][1:][position].reshape(points.shape)


def running_integral(mesh: Panels, points: Array) -> Array:
    """The integral of the mesh's first integrand up to each of the sorted points."""
    series = legendre.legint(exp(mesh.log_values[0]) @ TO_LEGENDRE, lbnd=-1, axis=1)
    series *= (mesh.right - mesh.left)[:, None] / 2
    before = np.append(0.0, np.cumsum(series.sum(axis=1)))
    bounds, result = points.searchsorted(np.append(mesh.left, np.inf)), np.zeros(points.size)
    for k in np.flatnonzero(np.diff(bounds)):
        own = slice(bounds[k], bounds[k + 1])
        position = np.minimum(2 * (points[own] - mesh.left[k]) / (mesh.right[k] - mesh.left[k]) - 1, 1.0)
        result[own] = before[k] + legendre.legval(position, series[k])
    return result
