"""A smooth function as a table that kernels can evaluate."""

from collections.abc import Callable

import numpy as np

from ldtools.laws import Law
from ldtools.numerics.arrays import Array, exp, floats, log
from ldtools.numerics.compiler import inlined
from ldtools.numerics.interpolation import Interpolant
from ldtools.numerics.roots import solve_increasing


def _tabulate(function: Callable[[Array], Array], low: float, high: float, marks: Array) -> Array:
    """A row for each piece: its ends, then its Chebyshev series."""
    edges = np.union1d(np.linspace(low, high, 12), marks[(marks > low) & (marks < high)])
    fit = Interpolant(function, edges, tolerance=1e-11)
    return np.column_stack([fit.left, fit.right, fit.series[:, 0]])


def log_survival_curve(law: Law, low: float, high: float) -> Array:
    """log P(X > x) against log x."""
    marks = log([point for point in law.breakpoints if point > 0])
    return _tabulate(lambda t: law.log_survival(exp(t)), np.log(low), np.log(high), marks)


def inverse_hazard(law: Law, hazards: Array) -> Array:
    """The x at which the cumulative hazard takes each positive value."""

    def at(t: Array) -> tuple[Array, Array]:
        x = law.support[0] + law.spread * exp(t)
        with np.errstate(all="ignore"):
            total = law.cumulative_hazard(x)
            return log(total), exp(law.log_density(x) + total + t) * law.spread / total

    return law.support[0] + law.spread * exp(solve_increasing(at, np.log(hazards), (-np.inf, np.inf), 0.0, 1.0, 1e-10))


def inverse_hazard_curve(law: Law, low: float, high: float) -> Array:
    """log x against the log of its cumulative hazard."""
    return _tabulate(lambda t: np.log(inverse_hazard(law, exp(t))), np.log(low), np.log(high), floats([]))


@inlined
def evaluate(curve: Array, x: float) -> float:
    """Constant beyond the table's ends."""
    low, high = 0, len(curve) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if curve[middle, 1] < x else (low, middle)
    position = min(max(2 * (x - curve[low, 0]) / (curve[low, 1] - curve[low, 0]) - 1, -1.0), 1.0)
    latest = earlier = 0.0
    for k in range(curve.shape[1] - 1, 2, -1):
        latest, earlier = curve[low, k] + 2 * position * latest - earlier, latest
    return curve[low, 2] + position * latest - earlier
