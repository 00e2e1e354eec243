"""Piecewise Chebyshev interpolation of functions that are smooth but costly."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.panels import halves, points_in

_DEGREE = 20
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_MAX_HALVINGS = 14  # bounds the work at a kink, which no piece ever resolves
_MAX_PIECES = 16  # with this many more in one round than in the first, halving is chasing noise
_WORST_ERROR = 1e-6  # a piece that halving cannot mend is kept up to this error, which no result would show
_LARGE = 10  # for values above this the tolerance becomes relative, as their rounding error is


class Interpolant:
    """Of a function with several rows of values, to an absolute tolerance."""

    def __init__(self, function: Callable[[Array], Array], edges: Array, tolerance: float = 1e-12) -> None:
        left, right = edges[:-1], edges[1:]
        lefts, rights, accepted = [], [], []
        for halvings in range(_MAX_HALVINGS + 1):
            values = floats(function(points_in(left, right, _NODES).ravel())).reshape(-1, left.size, _DEGREE + 1)
            series = values @ _TO_SERIES
            error = abs(series[..., -2:]).max(axis=(0, 2))
            error /= 1 + abs(values).max(axis=(0, 2)) / _LARGE
            rough = (error > tolerance) & (halvings < _MAX_HALVINGS and left.size <= _MAX_PIECES + edges.size)
            if not (error[~rough] <= max(tolerance, _WORST_ERROR)).all():
                raise NoMethodError("a function that must be tabulated is too rough: it jumps, or is not finite")
            lefts.append(left[~rough])
            rights.append(right[~rough])
            accepted.append(series[:, ~rough].swapaxes(0, 1))
            left, right = halves(left[rough], right[rough])
            if not left.size:
                break
        order = np.concatenate(lefts).argsort()
        self.left = np.concatenate(lefts)[order]
        self.right = np.concatenate(rights)[order]
        self.series = np.concatenate(accepted)[order]  # piece, row, coefficient

    def __call__(self, x: Array) -> Array:
        """Constant beyond the edges."""
        x = np.clip(x, self.left[0], self.right[-1])
        piece = self.left.searchsorted(x, "right") - 1
        position = 2 * (x - self.left[piece]) / (self.right - self.left)[piece] - 1
        return np.einsum("nrk,nk->rn", self.series[piece], chebyshev.chebvander(position, _DEGREE))
