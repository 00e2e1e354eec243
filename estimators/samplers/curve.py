"""A smooth function as a table that kernels can evaluate: a Chebyshev series on each of a few pieces."""

from collections.abc import Callable

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.numerics.arrays import Array, exp, floats, log
from ldtools.numerics.compiler import inlined
from ldtools.numerics.interpolation import Interpolant
from ldtools.numerics.roots import solve_increasing

_LEFT, _RIGHT, _SERIES = range(3)  # a row's columns: the piece's ends, and where its series starts
_FIRST_EDGES = 12  # the interpolant halves the pieces that need it
_TOLERANCE = 1e-11  # curves hold logarithms, so this is a relative error, and far below any sampling error
_ROOT_TOLERANCE = 1e-10  # of Newton's last step, which leaves a much smaller error


def _tabulate(function: Callable[[Array], Array], low: float, high: float, marks: Array) -> Array:
    """A row for each piece. No piece straddles a mark."""
    edges = np.union1d(np.linspace(low, high, _FIRST_EDGES), marks[(marks > low) & (marks < high)])
    fit = Interpolant(function, edges, tolerance=_TOLERANCE)
    return np.column_stack([fit.left, fit.right, fit.series[:, 0]])


def _require_density(law: Law) -> None:
    if measure.has_atoms(law):
        raise NoMethodError("this estimator needs a density and no atoms, since it takes no two values to be equal")


def log_survival_curve(law: Law, low: float, high: float) -> Array:
    """log P(X > x) against log x."""
    _require_density(law)
    marks = log([point for point in measure.marks(law) if point > 0])
    return _tabulate(lambda t: law.log_survival(exp(t)), np.log(low), np.log(high), marks)


def inverse_hazard(law: Law, hazards: Array) -> Array:
    """The x at which the cumulative hazard takes each positive value."""
    _require_density(law)

    def position(t: Array) -> Array:
        """Any real t gives a point above the law's least value."""
        return law.support[0] + law.spread * exp(t)

    def log_hazard_and_slope(t: Array) -> tuple[Array, Array]:
        x = position(t)
        with np.errstate(all="ignore"):
            total = law.cumulative_hazard(x)
            return log(total), exp(law.log_density(x) + total + t) * law.spread / total

    bounds = (-np.inf, np.inf)
    t = solve_increasing(log_hazard_and_slope, np.log(hazards), bounds, start=0.0, scale=1.0, rtol=_ROOT_TOLERANCE)
    return position(t)


def inverse_hazard_curve(law: Law, low: float, high: float) -> Array:
    """log x against the log of its cumulative hazard."""
    return _tabulate(lambda t: np.log(inverse_hazard(law, exp(t))), np.log(low), np.log(high), floats([]))


@inlined
def _piece_at(curve: Array, x: float) -> int:
    low, high = 0, len(curve) - 1
    while low < high:
        middle = (low + high) >> 1
        if curve[middle, _RIGHT] < x:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def evaluate(curve: Array, x: float) -> float:
    """By Clenshaw's recurrence; constant beyond the table's ends."""
    piece = _piece_at(curve, x)
    left, right = curve[piece, _LEFT], curve[piece, _RIGHT]
    position = min(max(2 * (x - left) / (right - left) - 1, -1.0), 1.0)
    latest = earlier = 0.0
    for k in range(curve.shape[1] - 1, _SERIES, -1):
        latest, earlier = curve[piece, k] + 2 * position * latest - earlier, latest
    return curve[piece, _SERIES] + position * latest - earlier
