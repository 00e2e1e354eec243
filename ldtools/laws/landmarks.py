"""Where a density has its modes and kinks, however far out, narrow or faint.

Quadrature sees only what is near its nodes. But the logarithm of one bump rises towards its top from any distance,
so a coarse scan finds it, unless another bump covers it. So each part of a formula is scanned by itself.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import sympy as sp

from ldtools.numerics.arrays import EPSILON, TINY, Array, floats
from ldtools.numerics.symbolic import Function

LogDensity = Callable[[Array], Array]

_ZOOM = np.linspace(0, 1, 17)  # each round narrows a bracket 8 times,
_ZOOMS = 18  # so these many reach the rounding of its ends
_FLAT = 1e-3  # a bracket over which the logarithm varies less than this is at the top
_LEAST_RISE = 1e-9  # relative; a top that stands out less from its neighbours is rounding noise
_MAX_MODES = 64  # of one part, the highest first; one that has more oscillates
_OFFSETS = 2.0 ** np.arange(-52, 12)  # over a mode's distance from its neighbours in the scan: candidates for its width
_RUNGS = 2.0 ** np.arange(9)  # in widths; a tilt moves a mode, and the outer ones still bracket it
_SAME_SCALE = 4  # a mode within this many spreads of the centre, and at most this many times narrower, is the bulk
_SPIKE = 1e-12  # a mode this much narrower than the law may be a pole,
_TOWARDS_SPIKE = 16.0 ** -np.arange(250)  # and gets edges at these shares of the law's spread, down to 1e-300
_MAX_KINKS = 256  # of one switch, those nearest to 0 first
_BISECTIONS = 60


class Mode(NamedTuple):
    place: float
    width: float  # over which the logarithm falls by about a half, on the steeper side


def _values(log_f: LogDensity, x: Array) -> Array:
    with np.errstate(all="ignore"):
        logs = log_f(x.ravel()).reshape(x.shape)
    return np.where(np.isnan(logs), -np.inf, logs)


def _climb(log_f: LogDensity, left: Array, right: Array) -> Array:
    """The top within each bracket."""
    rows = np.arange(left.size)
    for _ in range(_ZOOMS):
        x = left[:, None] + (right - left)[:, None] * _ZOOM
        logs = _values(log_f, x)
        best = logs.argmax(axis=1)
        if (logs.min(axis=1) > logs.max(axis=1) - _FLAT).all():
            break
        left, right = x[rows, np.maximum(best - 1, 0)], x[rows, np.minimum(best + 1, _ZOOM.size - 1)]
    return x[rows, best]


def modes(log_f: LogDensity, scan: Array) -> list[Mode]:
    """The local maxima that show at the sorted points of a scan."""
    logs = _values(log_f, scan)
    before, here, after = logs[:-2], logs[1:-1], logs[2:]
    with np.errstate(invalid="ignore", over="ignore"):
        stands_out = here - np.minimum(before, after) > _LEAST_RISE * (1 + abs(here))
    tops = np.flatnonzero((here > before) & (here >= after) & stands_out)
    tops = tops[np.argsort(-here[tops])[:_MAX_MODES]]
    if not tops.size:
        return []
    left, right = scan[tops], scan[tops + 2]
    places = _climb(log_f, left, right)
    offsets = (right - left)[:, None] * _OFFSETS
    sides = [_values(log_f, np.clip(places[:, None] + side * offsets, scan[0], scan[-1])) for side in (-1, 1)]
    is_near_top = np.minimum(*sides) > _values(log_f, places)[:, None] - 0.5
    widths = np.where(is_near_top, offsets, 0.0).max(axis=1)
    return [
        Mode(*pair) for pair in zip(places.tolist(), np.maximum(widths, EPSILON * abs(places)).tolist(), strict=True)
    ]


def edges_around(found: Iterable[Mode]) -> Array:
    """Edges of panels that resolve these modes."""
    steps = np.concatenate([-_RUNGS, [0.0], _RUNGS])
    return np.unique([mode.place + mode.width * steps for mode in found])


def is_spike(mode: Mode, spread: float) -> bool:
    return mode.width < _SPIKE * spread


def edges_towards(spike: Mode, spread: float) -> Array:
    """Edges at every scale. A long panel that ended at a pole would seem to outweigh all the others."""
    distances = spread * _TOWARDS_SPIKE
    distances = distances[distances > max(spike.width, TINY / EPSILON)]
    return spike.place + np.append(-distances, distances)


def is_bulk(mode: Mode, centre: float, spread: float) -> bool:
    """Whether the panels that are laid around any law's centre resolve this mode."""
    return abs(mode.place - centre) < _SAME_SCALE * spread < _SAME_SCALE**2 * mode.width


def parts(formula: Function) -> list[Function]:
    """The terms of each sum in a formula and the branches of each choice."""
    found = []
    for node in sp.preorder_traversal(formula.expression):
        if isinstance(node, sp.Piecewise):
            found += [branch.expr for branch in node.args]
        elif isinstance(node, sp.Add | sp.Max | sp.Min):
            found += node.args
    curved = [part for part in dict.fromkeys(found) if not part.is_polynomial(formula.variable)]
    return [Function(part, formula.variable, formula.values) for part in curved]


def _switches(expression: sp.Expr) -> list[sp.Expr]:
    """Expressions that change sign where a min, max, abs or condition changes branch, the innermost first."""
    found = []
    for node in sp.postorder_traversal(expression):
        if isinstance(node, sp.Abs | sp.sign | sp.Heaviside):
            found.append(node.args[0])
        elif isinstance(node, sp.Min | sp.Max):
            found += [a - b for a, b in itertools.combinations(node.args, 2)]
        elif isinstance(node, sp.core.relational.Relational):
            found.append(node.lhs - node.rhs)
    return list(dict.fromkeys(found))


def _crossings(switch: Function, scan: Array) -> list[float]:
    # A switch may cross 0 and return between two points of the scan, but then it has an extreme there.
    extremes = [mode.place for mode in modes(switch, scan) + modes(lambda x: -switch(x), scan)]
    grid = np.union1d(scan, extremes)
    crossings = np.flatnonzero(np.diff(switch(grid) > 0))
    crossings = crossings[np.argsort(abs(grid[crossings]))[:_MAX_KINKS]]
    left, right = grid[crossings], grid[crossings + 1]
    is_positive = switch(left) > 0
    at_zero = (left <= 0) & (right >= 0) & (switch(floats(0.0)) == 0)
    for _ in range(_BISECTIONS * bool(crossings.size)):
        middle = left / 2 + right / 2
        moved = (switch(middle) > 0) == is_positive
        left, right = np.where(moved, middle, left), np.where(moved, right, middle)
    return [float(f"{point:.15g}") for point in np.where(at_zero, 0.0, left)]


def kinks(formula: Function, scan: Array) -> list[float]:
    """Where the formula changes branch, between the ends of a scan."""
    found: list[float] = []
    for switch in _switches(formula.expression):
        found += _crossings(Function(switch, formula.variable, formula.values), np.union1d(scan, found))
    return sorted(filter(math.isfinite, set(found)))
