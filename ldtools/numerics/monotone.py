"""Cut a range of a formula's variable into pieces on which the formula, and every part of it, is monotone and tame.

No sampling of the whole formula can find a narrow spike. But a spike sits where some part turns, or passes a value that
is special to the function around it. So the parts are taken from the inside out: each is monotone on the pieces so far,
which makes it easy to find where the next one jumps or turns. Every feature then lies at the end of a piece.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import TINY, Array, floats
from ldtools.numerics.panels import NODES, ORDER, TO_LEGENDRE, points_in
from ldtools.numerics.symbolic import Function

MOST_PIECES = 2**18
INSET = 8  # roundings: how far inside a piece its end is sampled, so as to be on the right side of a jump
_NEAREST = 2.0**-60  # of a piece's width: the same at 0, where a formula may be singular
_TO_ENDS = TO_LEGENDRE @ np.polynomial.legendre.legvander([-1.0, 1.0], ORDER - 1).T
_TAME = 1e-4  # a part's error of interpolation over its size in the piece; the nodes then show all its turns
_FAINT = 1e-9  # of a part's greatest size: a smaller error may be rounding
_MOST_HALVINGS = 50  # they would go on for ever at a pole
_NEXT_TO_END = 1e-6  # of a piece: where a further sample shows a turn between the end and the first node
_LEVEL = 1e-13  # a relative rise that may be rounding
_THIRDS = 80  # steps of a search for a turn, each of which keeps two thirds: down to rounding

_STEPS = {sp.floor: 1.0, sp.ceiling: 1.0, sp.frac: 1.0, sp.sin: math.pi / 2, sp.cos: math.pi / 2, sp.tan: math.pi / 2}
_JUMPS = (sp.floor, sp.ceiling, sp.frac, sp.sign, sp.Heaviside)
_SWITCHES = (sp.Min, sp.Max, sp.core.relational.Relational)
_KINKS = (*_JUMPS, *_SWITCHES, sp.Abs)

Curve = Callable[[Array], Array]


class Pieces(NamedTuple):
    edges: Array
    breaks: Array  # those of them at which the formula may jump or have a kink


def require_few(pieces: float) -> None:
    if pieces > MOST_PIECES:
        raise NoMethodError(f"the rate turns or jumps too often by then: it takes over {MOST_PIECES:,} pieces")


def inner_ends(left: Array, right: Array) -> tuple[Array, Array]:
    inset = np.maximum(INSET * np.spacing(left), _NEAREST * (right - left))
    middle = left / 2 + right / 2
    return np.minimum(left + inset, middle), np.maximum(right - INSET * np.spacing(right), middle)


def sample_points(left: Array, right: Array) -> Array:
    """A row for each piece: its start, its Gauss nodes and its end."""
    start, end = inner_ends(left, right)
    return np.column_stack([start, points_in(left, right, NODES).clip(start[:, None], end[:, None]), end])


def misfit(values: Array) -> Array:
    """The error of the polynomial through the nodes, from values at the `sample_points`."""
    at_nodes = values[:, 1:-1]
    with np.errstate(invalid="ignore", over="ignore"):
        at_ends = abs(at_nodes @ _TO_ENDS - values[:, [0, -1]]).max(axis=1)
        return abs(at_nodes @ TO_LEGENDRE[:, -2:]).sum(axis=1) + at_ends / 4


def is_divisible(left: Array, right: Array) -> Array:
    return right - left > 8 * INSET * np.spacing(right)


def _merged(edges: Array, more: Array) -> Array:
    """Without new points that equal another but for rounding."""
    more = np.unique(more[(more > edges[0]) & (more < edges[-1])])
    after = edges.searchsorted(more)
    room = np.minimum(np.diff(more, prepend=-np.inf), np.minimum(edges[after] - more, more - edges[after - 1]))
    edges = np.union1d(edges, more[room > INSET / 2 * np.spacing(more)])
    require_few(edges.size)
    return edges


def first_past(is_past: Curve, before: Array, after: Array) -> Array:
    """The least doubles at which a test holds, between points ≥ 0 where it does not and where it does."""
    low, high = floats(before).view(np.int64), floats(after).view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        passed = is_past(middle.view(float))
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return high.view(float)


def _crossings(curve: Curve, edges: Array, step: float | None) -> Array:
    """Where a curve that is monotone on each piece passes 0, or any multiple of `step`."""
    start, end = inner_ends(edges[:-1], edges[1:])
    first, last = curve(start), curve(end)
    low, high = np.minimum(first, last), np.maximum(first, last)
    if step is None:
        (piece,) = np.nonzero((low <= 0) & (high >= 0) & (low < high))
        levels = np.zeros(piece.size)
    else:
        counts = np.nan_to_num(np.floor(high / step) - np.floor(low / step), posinf=math.inf)
        require_few(counts.sum())
        piece = np.repeat(np.arange(counts.size), counts.astype(int))
        levels = step * (np.floor(low[piece] / step) + 1 + np.arange(piece.size) - piece.searchsorted(piece))
    rises = (last > first)[piece]
    found = first_past(lambda points: (curve(points) >= levels) == rises, start[piece], end[piece])
    return found[is_divisible(start[piece], found)]


def _turns(curve: Curve, edges: Array) -> Array:
    """The peaks and troughs of a curve that is tame on each piece."""
    points = sample_points(edges[:-1], edges[1:])
    near = _NEXT_TO_END * (points[:, -1] - points[:, 0])
    points = np.sort(np.column_stack([points, points[:, 0] + near, points[:, -1] - near]), axis=1)
    values = curve(points)
    with np.errstate(invalid="ignore"):
        rises = np.diff(values, axis=1)
        piece, place = np.nonzero(abs(rises) > _LEVEL * abs(values).max(axis=1, keepdims=True))
    signs = np.sign(rises[piece, place])
    (turn,) = np.nonzero((np.diff(piece) == 0) & (np.diff(signs) != 0))
    low, high = points[piece[turn], place[turn]], points[piece[turn], place[turn + 1] + 1]
    for _ in range(_THIRDS if turn.size else 0):
        early, late = low + (high - low) / 3, high - (high - low) / 3
        is_later = signs[turn] * curve(late) > signs[turn] * curve(early)
        low, high = np.where(is_later, early, low), np.where(is_later, high, late)
    return low / 2 + high / 2


def _tamed(curve: Curve, edges: Array) -> Array:
    left, right, faint = edges[:-1], edges[1:], None
    for _ in range(_MOST_HALVINGS):
        values = curve(sample_points(left, right))
        sizes = abs(values).max(axis=1)
        if faint is None:
            faint = TINY + _FAINT * abs(values[:, 1:-1]).max(initial=0.0, where=np.isfinite(values[:, 1:-1]))
        is_wild = (misfit(values) > np.maximum(_TAME * sizes, faint)) & is_divisible(left, right)
        if not is_wild.any():
            break
        left, right = left[is_wild], right[is_wild]
        middle = left / 2 + right / 2
        edges = _merged(edges, middle)
        left, right = np.append(left, middle), np.append(middle, right)
    return edges


def _parts(function: Function) -> Iterator[sp.Basic]:
    """Those that vary, each after its own parts."""
    return iter(dict.fromkeys(p for p in sp.postorder_traversal(function.expression) if p.has(function.variable)))


def pieces(function: Function, until: float) -> Pieces:
    """Of the range from 0."""

    def curve(expression: sp.Basic) -> Curve:
        return Function(expression, function.variable, function.values)

    edges, breaks = floats([0.0, until]), [floats([])]
    for part in _parts(function):
        varying = [argument for argument in part.args if argument.has(function.variable)]
        if isinstance(part, sp.Add | sp.Mul):
            if len(varying) > 1:
                edges = _merged(edges, _turns(curve(part), edges))
            continue
        if isinstance(part, _SWITCHES):
            arguments = [first - second for first, second in itertools.combinations(part.args, 2)]
            for difference in arguments:
                edges = _merged(edges, _turns(curve(difference), edges))
        elif isinstance(part, sp.Function | sp.Pow) and not isinstance(part, sp.Piecewise):
            arguments = varying
        else:
            continue
        for argument in arguments:
            found = _crossings(curve(argument), edges, _STEPS.get(type(part)))
            edges = _merged(edges, found)
            if isinstance(part, _KINKS):
                breaks.append(found)
        if not isinstance(part, _KINKS):
            edges = _tamed(curve(part), edges)
            if len(varying) > 1 or isinstance(part, sp.gamma):
                edges = _merged(edges, _turns(curve(part), edges))
    return Pieces(edges, _merged(edges[[0, -1]], np.concatenate(breaks))[1:-1])
