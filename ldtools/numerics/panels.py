"""Adaptive Gauss-Legendre panels for positive integrands known by their logarithm.

∫ f is the sum over panels [a, b] of (b − a)/2 · Σ wᵢ f(xᵢ). A panel is halved until the polynomial through
its nodes matches f, as judged by the last two Legendre coefficients and a probe near each end.
Everything is relative, so an integral of 1e-5000 over a range of 1e200 is as accurate as any other.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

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
_SAMPLED = np.append(NODES, _PROBES)

_TOLERANCE = 2e-14  # a panel's error over the whole integral; just above the rounding error of the test itself
_NEGLIGIBLE = 60.0  # panels this far below the total, in the logarithm, are left out: far beyond a double's digits
_UNDEFINED_SHARE = 1e-12  # of an integral, that may lie where the integrand is NaN
_MAX_SPLITS = 200_000  # panels in one round, which bounds time and memory,
_SPLITS_PER_GROUP = 8  # with this many more for each cut that the caller asks for
_ROUNDING = 8 * EPSILON  # the relative error allowed in a log integrand and in a node's position
_MAX_TILT_NOISE = 1e-3  # so that a huge tilt cannot pass off an unresolved panel as noisy
_UNRESOLVED = 0.01  # a panel with more error than this may overstate its mass,
_DISCOUNT = 10  # so its log mass is lowered by this, lest it loosen the test on all the others
_NOISE_CEILING = 1e-8  # an error below this is the integrand's own noise
_LEAST_GAIN = 1.5  # if halving cuts it by less than this factor

_FARTHEST = 1e300  # where panels stop on an infinite range, with room to double without overflow
_NEAREST = 2.0**-40  # where they stop short of a finite end, relative to it, so that nodes stay distinct
_LEAST_POWER = 1e-9  # a power law at an end diverges if its power is 0 but for rounding, or less,
_ENDLESS = 300.0  # and its log mass is then raised by this: finite for the sums, but never a plausible number
_RUNGS = 16.0 ** np.arange(-249, 250)  # all scales between 1 / _FARTHEST and _FARTHEST
_BULK_RUNGS = (0.0, 0.5, 1, 2, 4, 8)  # in spreads: closer steps, where most of the mass is

LogIntegrand = Callable[[Array], Array]


@dataclass(frozen=True)
class Panels:
    """Sorted intervals on which some integrands are polynomials; negligible ones are left out."""

    left: Array
    right: Array
    group: Array  # the number of cuts at or below each panel
    log_values: Array  # integrand, panel, node

    @property
    def nodes(self) -> Array:
        return points_in(self.left, self.right, NODES)

    @property
    def log_terms(self) -> Array:
        """Each node's share of the integral."""
        return self.log_values + log((self.right - self.left)[:, None] / 2 * WEIGHTS)

    def log_integrals(self, groups: int = 1) -> Array:
        """A row for each integrand and a column for each group."""
        return log_sum_by_group(log_sum(self.log_terms), self.group, groups)


def points_in(left: Array, right: Array, positions: Array) -> Array:
    """Map positions in [-1, 1] into each interval."""
    return left[..., None] + (right - left)[..., None] * ((positions + 1) / 2)


def _outermost_edge(end: float, inwards: int, length: float) -> float:
    """The edge next to an end of the range, where the integrand may be singular and is never evaluated."""
    if not math.isfinite(end):
        return -inwards * _FARTHEST
    distance = max(abs(end) * _NEAREST, 1 / _FARTHEST)
    return end + inwards * min(distance, length / 8)


def ladder(low: float, high: float, centre: float, spread: float, marks: Iterable[float] = ()) -> Array:
    """First edges for `resolve`: geometric away from the centre and towards each finite end."""
    with np.errstate(over="ignore"):
        outwards = spread * np.concatenate([_BULK_RUNGS, _RUNGS[_RUNGS > 1]])
    edges = np.concatenate([centre + outwards, centre - outwards, floats(list(marks))])
    for end, inwards in ((low, 1), (high, -1)):
        if math.isfinite(end):
            reach = max(abs(centre - end), spread)
            edges = np.append(edges, end + inwards * _RUNGS[reach > _RUNGS])
    first = _outermost_edge(low, 1, high - low)
    last = _outermost_edge(high, -1, high - low)
    edges = edges[(edges > first) & (edges < last)]
    return np.unique(np.concatenate([[low, high, first, last], edges]))


class _Integrand:
    """Reads a NaN as no mass, as it comes from ∞ − ∞ far out or 0 · ∞ at an end; but keeps what is needed to check."""

    def __init__(self, log_f: LogIntegrand) -> None:
        self._log_f = log_f
        self._points: list[Array] = []
        self._values: list[Array] = []
        self._has_nan = False

    def __call__(self, points: Array) -> Array:
        """The values, with a first axis for the integrand."""
        with np.errstate(all="ignore"):
            values = np.atleast_2d(self._log_f(points.ravel()))
        undefined = np.isnan(values)
        self._points.append(points.ravel())
        self._values.append(values)
        self._has_nan |= bool(undefined.any())
        return np.where(undefined, -np.inf, values).reshape(len(values), *points.shape)

    def require_defined(self, mesh: Panels) -> None:
        """Refuse if a stretch of NaN would matter, were it as high as the values on either side of it."""
        if not self._has_nan:
            return
        points, first_seen = np.unique(np.concatenate(self._points), return_index=True)
        rows = np.concatenate(self._values, axis=1)[:, first_seen]
        for values, log_terms in zip(rows, mesh.log_terms.reshape(len(rows), -1), strict=True):
            starts, stops = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False)).reshape(-1, 2).T
            if np.isnan(values).all():
                raise NoMethodError("an integrand is not a number anywhere")
            if not (starts.size and log_terms.size):
                continue
            padded = np.pad(values, 1, constant_values=-np.inf)
            before, after = padded[starts], padded[stops + 1]
            border = np.where(before > after, points[starts], points[stops - 1])
            # An integrand does not stay level for ever, but only over about the scale of where it is.
            scale = np.maximum(abs(border), abs(mesh.nodes.ravel()[log_terms.argmax()]))
            length = np.minimum(points[stops - 1] - points[starts], scale)
            with np.errstate(invalid="ignore"):
                matters = np.maximum(before, after) + log(length) > log_sum(log_terms) + math.log(_UNDEFINED_SHARE)
            if matters.any():
                raise NoMethodError(f"an integrand is not a number near {border[matters][0]:g}, where it may matter")


def _end_panel(integrand: _Integrand, end: float, edge: float, cuts: Array) -> Panels:
    """The stretch between the outermost edge and the end, as a flat panel with a power law's mass.

    The power is fitted to the edge and a point further in, at twice the distance from a finite end or half
    the distance from 0.
    """
    finite = math.isfinite(end)
    further_in = 2 * edge - end if finite else edge / 2
    here, inside = integrand(np.array([edge, further_in])).T
    with np.errstate(all="ignore"):
        power = (inside - here) / math.log(2) + (1 if finite else -1)
        level = np.where(np.isfinite(here), here + np.where(power > _LEAST_POWER, -log(power), _ENDLESS), here)
    other = end if finite else 2 * edge
    left, right = floats([min(edge, other)]), floats([max(edge, other)])
    return Panels(left, right, cuts.searchsorted(left, "right"), np.repeat(level[:, None, None], ORDER, axis=2))


def _log_totals(logs: Array, onwards: bool) -> Array:
    """What each group's panels are measured against: the group's own mass, or that with all the later groups'."""
    return np.logaddexp.accumulate(logs[:, ::-1], axis=1)[:, ::-1] if onwards else logs


def _worth_a_look(integrand: _Integrand, edges: Array, group: Array, groups: int, onwards: bool) -> Array:
    """Which first panels are not negligible, judging by their ends and their middle."""
    at_edges = integrand(edges)
    between = integrand(edges[:-1] / 2 + edges[1:] / 2)
    size = np.maximum(np.maximum(at_edges[:, :-1], at_edges[:, 1:]), between) + log(np.diff(edges))
    total = _log_totals(log_sum_by_group(size, group, groups), onwards)
    return np.any(size >= total[:, group] - _NEGLIGIBLE, axis=0)


class _Roughness(NamedTuple):
    """A row for each integrand and a column for each panel."""

    log_peak: Array
    error: Array  # of interpolation, over the peak
    noise: Array  # how much of that error rounding alone could cause


def _roughness(values: Array, left: Array, right: Array, tilts: ArrayLike) -> _Roughness:
    """From the log values at the nodes and the probes."""
    log_peak = values.max(axis=2)
    farthest = np.maximum(abs(left), abs(right))
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = exp(values - finite_or_zero(log_peak)[..., None])
        at_nodes, at_probes = scaled[..., :ORDER], scaled[..., ORDER:]
        error = abs(at_nodes @ TO_LEGENDRE[:, -2:]).sum(axis=2)
        error += abs(at_nodes @ _TO_PROBES - at_probes).max(axis=2) / 4
        # In a narrow panel far from 0, the rounding of the nodes themselves moves the values.
        from_nodes = farthest / (right - left) * np.ptp(scaled, axis=2)
        noise = _ROUNDING * (abs(finite_or_zero(log_peak)) + from_nodes + 2)
    from_tilts = np.outer(_ROUNDING * np.abs(tilts), farthest).clip(max=_MAX_TILT_NOISE)
    return _Roughness(log_peak, np.nan_to_num(error, nan=0.0), np.nan_to_num(noise, nan=1.0) + from_tilts)


def _refine(
    integrand: _Integrand, edges: Array, cuts: Array, tilts: ArrayLike, integrands: int, onwards: bool
) -> list[Panels]:
    """Halve the rough panels, round by round; returns the panels accepted in each round."""
    groups = cuts.size + 1
    group = cuts.searchsorted(edges[:-1], "right")
    keep = _worth_a_look(integrand, edges, group, groups, onwards)
    left, right, group = edges[:-1][keep], edges[1:][keep], group[keep]
    accepted = []
    accepted_mass = np.full((integrands, groups), -np.inf)
    parent_error: Array | float = np.inf
    while left.size:
        if left.size > _MAX_SPLITS + _SPLITS_PER_GROUP * groups:
            raise NoMethodError("an integrand is too rough to integrate: it oscillates or jumps too often")
        values = integrand(points_in(left, right, _SAMPLED))
        log_peak, error, noise = _roughness(values, left, right, tilts)
        log_width = log(right - left)
        mass = log_sum(values[..., :ORDER] + log(WEIGHTS / 2)) + log_width
        trusted_mass = mass - _DISCOUNT * (error > _UNRESOLVED)
        total = _log_totals(np.logaddexp(accepted_mass, log_sum_by_group(trusted_mass, group, groups)), onwards)

        with np.errstate(invalid="ignore"):
            matters = log(error) + log_peak + log_width > total[:, group] + math.log(_TOLERANCE)
        stalled = (error < _NOISE_CEILING) & (error > parent_error / _LEAST_GAIN)
        split = (matters & (error > noise) & ~stalled).any(axis=0)

        done = ~split
        accepted.append(Panels(left[done], right[done], group[done], values[:, done, :ORDER]))
        accepted_mass = np.logaddexp(accepted_mass, log_sum_by_group(mass[:, done], group[done], groups))
        left, right = halves(left[split], right[split])
        group = group[split].repeat(2)
        parent_error = error[:, split].repeat(2, axis=1)
    return accepted


def _assemble(parts: list[Panels], groups: int) -> Panels:
    """All the panels in order, without those that are negligible for every integrand."""
    left = np.concatenate([part.left for part in parts])
    right = np.concatenate([part.right for part in parts])
    group = np.concatenate([part.group for part in parts])
    values = np.concatenate([part.log_values for part in parts], axis=1)
    order = np.argsort(left)
    mass = log_sum(values[:, order]) + log(right - left)[order]
    total = log_sum_by_group(mass, group[order], groups)[:, group[order]]
    matters = (mass >= total - _NEGLIGIBLE) & (mass > -np.inf)
    kept = order[matters.any(axis=0)]
    return Panels(left[kept], right[kept], group[kept], values[:, kept])


def resolve(
    log_f: LogIntegrand, edges: Array, cuts: ArrayLike = (), tilts: ArrayLike = 0.0, onwards: bool = False
) -> Panels:
    """Split `edges` until each integrand is resolved relative to its integral between adjacent `cuts`.

    `log_f` maps n points to n values, or to one row of them for each integrand. Group g is the
    stretch between cuts g - 1 and g. If an integrand holds a term tilt · x, that term's rounding error is
    not taken for roughness: near a cumulant's pole it nearly cancels the log density. With `onwards`, it is
    enough to resolve a stretch relative to the integral from there on, which spares the gaps between modes.
    """
    cuts = floats(cuts)
    edges = np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])
    integrand = _Integrand(log_f)
    first = _end_panel(integrand, edges[0], edges[1], cuts)
    last = _end_panel(integrand, edges[-1], edges[-2], cuts)
    inner = _refine(integrand, edges[1:-1], cuts, tilts, len(first.log_values), onwards)
    mesh = _assemble([first, last, *inner], groups=cuts.size + 1)
    integrand.require_defined(mesh)
    return mesh


def halves(left: Array, right: Array) -> tuple[Array, Array]:
    """The left and right ends of both halves of each interval, in order."""
    middle = left / 2 + right / 2
    return np.column_stack([left, middle]).ravel(), np.column_stack([middle, right]).ravel()


def log_tail_integrals(log_f: LogIntegrand, edges: Array, points: Array) -> Array:
    """log of the integral from each point to the last edge."""
    cuts, position = np.unique(points, return_inverse=True)
    pieces = resolve(log_f, edges, cuts, onwards=True).log_integrals(cuts.size + 1)[0]
    from_cut = np.logaddexp.accumulate(pieces[::-1])[::-1][1:]
    return from_cut[position].reshape(points.shape)


def log_tail_moments(log_f: LogIntegrand, edges: Array, points: Array) -> Array:
    """log of the integral of (x − point) f(x) from each point to the last edge."""
    cuts, position = np.unique(points, return_inverse=True)

    def integrands(x: Array) -> Array:
        logs = log_f(x)
        cut_below = cuts[np.maximum(cuts.searchsorted(x) - 1, 0)]
        return np.array([logs, logs + log(abs(x - cut_below))])

    masses, moments = resolve(integrands, edges, cuts, onwards=True).log_integrals(cuts.size + 1)[:, 1:]
    # From one cut to the next, add the stretch's own moment and its length times the mass beyond it.
    beyond = np.logaddexp.accumulate(masses[::-1])[::-1][1:]
    moments[:-1] = np.logaddexp(moments[:-1], log(np.diff(cuts)) + beyond)
    return np.logaddexp.accumulate(moments[::-1])[::-1][position].reshape(points.shape)


def running_integral(mesh: Panels, points: Array) -> Array:
    """The integral of the mesh's first integrand up to each of the sorted points."""
    series = legendre.legint(exp(mesh.log_values[0]) @ TO_LEGENDRE, lbnd=-1, axis=1)
    series *= (mesh.right - mesh.left)[:, None] / 2
    before = np.append(0.0, np.cumsum(series.sum(axis=1)))
    bounds = points.searchsorted(np.append(mesh.left, np.inf))
    result = np.zeros(points.size)
    for k in np.flatnonzero(np.diff(bounds)):
        own = slice(bounds[k], bounds[k + 1])
        position = np.minimum(2 * (points[own] - mesh.left[k]) / (mesh.right[k] - mesh.left[k]) - 1, 1.0)
        result[own] = before[k] + legendre.legval(position, series[k])
    return result
