"""A table of a dear logarithm, such as a log density, that fills itself where it is read.

Each cell between two given edges is halved until the polynomials through its pieces match the function to rounding.
So the function is asked for a bounded number of points, however often the table is read.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ldtools.numerics.arrays import EPSILON, TINY, Array, finite_or_zero
from ldtools.numerics.panels import halves, points_in

_DEGREE = 17
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
# Horner's rule takes half the work of Clenshaw's, and loses nothing on a series that falls as fast as these.
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _DEGREE - k)) for k in range(_DEGREE + 1)]).T
_PROBES = np.array([-1 + 1e-9, 1 - 1e-9])  # catch a kink between an end and the first node
_AT_PROBES = chebyshev.chebvander(_PROBES, _DEGREE)
_SAMPLED = np.append(_NODES, _PROBES)

_ROUNDING = 16 * EPSILON  # of a value, and of a node's position
_NOISE_CEILING = 1e-9  # an error below this is the function's own noise
_LEAST_GAIN = 10  # if halving cuts it by less than this factor in both halves; a kink spares one
# What these leave unresolved is not tabulated: the function itself answers there.
_MAX_HALVINGS = 30
_MAX_PIECES = 256  # of one cell in one round


class _Pieces(NamedTuple):
    """Intervals in order, which cover all the cells. The last axis runs over them."""

    left: Array
    right: Array
    powers: Array  # coefficients in the position from −1 to 1, by power; NaN where there is no polynomial
    is_filled: Array


def _blank(left: Array, right: Array, is_filled: bool) -> _Pieces:
    return _Pieces(left, right, np.full((_DEGREE + 1, left.size), np.nan), np.full(left.size, is_filled))


def _joined(parts: list[_Pieces]) -> _Pieces:
    fields = [np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)]
    order = fields[0].argsort()
    return _Pieces(*(field[..., order] for field in fields))


class _Fit(NamedTuple):
    powers: Array
    error: Array  # over the size of the values; infinite if only some of them are finite
    noise: Array  # the part that rounding could cause


def _fit(values: Array, left: Array, right: Array) -> _Fit:
    """From values by node or probe, and by piece."""
    finite = finite_or_zero(values)
    level = finite[_DEGREE // 2]  # taken out, so that its rounding does not spread over all the coefficients
    series = _TO_SERIES @ (finite[: _NODES.size] - level)
    at_probes = abs(_AT_PROBES @ series + level - finite[_NODES.size :]).max(axis=0) / 4
    size = 1 + abs(finite).min(axis=0)
    error = np.maximum(abs(series[-2:]).max(axis=0), at_probes) / size
    from_nodes = np.maximum(abs(left), abs(right)) / (right - left) * np.ptp(finite, axis=0) / size
    is_zero = (values == -np.inf).all(axis=0)
    powers = _TO_POWERS @ series
    powers[0] += np.where(is_zero, -np.inf, level)
    error[~(np.isfinite(values).all(axis=0) | is_zero)] = np.inf
    return _Fit(powers, error, _ROUNDING * (1 + from_nodes / 4))


def _fill(function: Callable[[Array], Array], left: Array, right: Array) -> list[_Pieces]:
    """The pieces of one cell."""
    parts = []
    parent_error = np.full(1, np.inf)
    for _ in range(_MAX_HALVINGS):
        powers, error, noise = _fit(function(points_in(left, right, _SAMPLED)).T, left, right)
        siblings = error.reshape(parent_error.size, -1)
        is_stalled = (siblings.min(axis=1) > parent_error / _LEAST_GAIN).repeat(siblings.shape[1])
        done = (error <= noise) | (is_stalled & (error < _NOISE_CEILING))
        parts.append(_Pieces(left[done], right[done], powers[:, done], done[done]))
        left, right, parent_error = left[~done], right[~done], error[~done]
        is_halvable = (right - left > _ROUNDING * abs(right) + TINY).all()
        if not (0 < left.size <= _MAX_PIECES and is_halvable):
            break
        left, right = halves(left, right)
    return [*parts, _blank(left, right, is_filled=True)]


def _horner(pieces: _Pieces, index: Array, x: Array) -> Array:
    """The polynomials of these pieces; `index` broadcasts against x."""
    left = pieces.left[index]
    position = (x - left) * (2 / (pieces.right[index] - left)) - 1
    powers = pieces.powers.take(index, axis=1)
    result = powers[-1] * position
    for coefficient in powers[-2:0:-1]:
        result += coefficient
        result *= position
    return result + powers[0]


class LogTable:
    """Stands for `function`, which may be −inf. It should be smooth between the edges, or else is slow."""

    def __init__(self, function: Callable[[Array], Array], edges: Array) -> None:
        self._function = function
        self._pieces = _blank(edges[:-1], edges[1:], is_filled=False)

    def _locate(self, x: Array) -> tuple[_Pieces, Array]:
        """The pieces, filled wherever an x lies, and the index of each x."""
        pieces = self._pieces  # which another thread may replace
        index = pieces.left[1:].searchsorted(x, "right")
        if pieces.is_filled[index].all():
            return pieces, index
        wanted = np.zeros(pieces.left.size, bool)
        wanted[index] = True
        wanted &= ~pieces.is_filled
        parts = [_Pieces(*(field[..., ~wanted] for field in pieces))]
        for cell in np.flatnonzero(wanted):  # one by one, so that no value depends on what else is asked
            parts += _fill(self._function, pieces.left[[cell]], pieces.right[[cell]])
        self._pieces = pieces = _joined(parts)
        return pieces, pieces.left[1:].searchsorted(x, "right")

    def __call__(self, x: Array) -> Array:
        x = np.asarray(x)
        result = np.full(x.shape, np.nan)
        inside = (x >= self._pieces.left[0]) & (x < self._pieces.right[-1])
        result[inside] = _horner(*self._locate(x[inside]), x[inside])
        if (missing := np.isnan(result)).any():
            result[missing] = self._function(x[missing])
        return result

    def on_rows(self, x: Array) -> Array:
        """The same for a matrix with sorted rows, and faster if most rows lie within one piece."""
        pieces, index = self._locate(x[:, 0])
        with np.errstate(over="ignore", invalid="ignore"):  # in rows that reach further, and are done again
            result = _horner(pieces, index, np.ascontiguousarray(x.T)).T
        again = (x[:, 0] < pieces.left[index]) | (x[:, -1] >= pieces.right[index]) | np.isnan(result[:, 0])
        result[again] = self(x[again])
        return result
