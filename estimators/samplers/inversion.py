"""The inverse of a distribution function, as polynomials on short pieces.

On a piece, let u(x) be the share of its mass below x. Then x(u) = left + c_1 u + … + c_5 u^5 is fitted at
Chebyshev points and tested between them, and a piece that fails is halved. The method is that of Derflinger,
Hörmann and Leydold, "Random variate generation by numerical inversion when only the density is known".
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp, finite_or_zero, log, log_sum

DEGREE = 5  # `cells._quantile` is written out for this degree
_ORDER = 12  # of the Gauss rule that integrates the density on a piece
_NODES, _ = legendre.leggauss(_ORDER)
_MARKS = -np.cos(np.pi * np.arange(2 * DEGREE + 1) / (2 * DEGREE))
_FITTED = slice(2, None, 2)  # of the marks; at the first, a polynomial with no constant term is right already
_TESTED = slice(1, None, 2)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_TO_CDF = legendre.legvander(_MARKS, _ORDER) @ legendre.legint(_TO_SERIES, lbnd=-1)  # from the nodes to the marks
_POSITIONS = (_MARKS + 1) / 2
_POWERS = np.arange(1, DEGREE + 1)
_STRAIGHT = np.eye(DEGREE)[0]

# A piece that no polynomial fits is drawn from uniformly, and so is split until its mass is negligible.
_LEAST_RISE = 1e-3  # share of the mass between two marks; with less, the fit is ill-conditioned
_WORST_FIT = 1e-3  # beyond this error, the polynomial may not even be increasing
_UNFIT_ERROR = 1e3  # above any true error, since the mass of such a piece is in doubt too
# The error allowed in a cell's distribution function. With more cells, each has less of the mass.
_TOLERANCE_A_CELL = 1e-11
_LOOSEST_TOLERANCE = 1e-9
# Halving gains nothing once the width, relative to the position, or the error is down to rounding.
_NARROWEST = 1e-13
_LEAST_ERROR = 1e-15
_NEGLIGIBLE_DEPTH = 48  # a piece with e^-48 of its cell's mass is rarer than any one 64-bit word
_LOG_ZERO = -1e300  # finite, so that a density of 0 counts as flat


class Pieces(NamedTuple):
    """In order of position."""

    cell: Array
    log_mass: Array
    series: Array  # of x(u), from the constant term up


class _Fit(NamedTuple):
    log_mass: Array
    series: Array  # from u to the position within the piece, both on [0, 1]; it has no constant term
    error: Array  # in that position


class _Fitted(NamedTuple):
    left: Array
    right: Array
    cell: Array
    log_mass: Array
    series: Array  # as in _Fit


def _fit(law: Law, left: Array, right: Array) -> _Fit:
    logs = law.log_density(panels.points_in(left, right, _NODES))
    peak = finite_or_zero(logs.max(axis=1))
    cdf = exp(logs - peak[:, None]) @ _TO_CDF.T
    mass = np.maximum(cdf[:, -1], 0.0)
    log_mass = peak + log(mass * (right - left) / 2)

    usable = np.diff(cdf, axis=1).min(axis=1) > _LEAST_RISE * mass
    divisor = np.where(usable, mass, 1.0)
    u = np.where(usable[:, None], cdf / divisor[:, None], _POSITIONS)
    powers = u[..., None] ** _POWERS
    targets = np.broadcast_to(_POSITIONS[_FITTED, None], (len(left), DEGREE, 1))
    series = np.linalg.solve(powers[:, _FITTED], targets)

    tested = (powers[:, _TESTED] @ series)[..., 0]
    error = abs(tested - _POSITIONS[_TESTED]).max(axis=1)
    usable &= error < _WORST_FIT
    return _Fit(log_mass, np.where(usable[:, None], series[..., 0], _STRAIGHT), np.where(usable, error, _UNFIT_ERROR))


def _refine(law: Law, left: Array, right: Array, cell: Array, log_allowed: Array) -> list[_Fitted]:
    """Halve pieces until each one's error times its mass is within what its cell allows."""
    done = []
    while left.size:
        fit = _fit(law, left, right)
        too_rough = log(fit.error) + fit.log_mass > log_allowed[cell]
        wide = right - left > _NARROWEST * np.maximum(abs(left), abs(right))
        split = too_rough & wide & (fit.error > _LEAST_ERROR)
        kept = ~split
        done.append(_Fitted(left[kept], right[kept], cell[kept], fit.log_mass[kept], fit.series[kept]))
        left, right = panels.halves(left[split], right[split])
        cell = cell[split].repeat(2)
    return done


def pieces(law: Law, cuts: Array) -> Pieces:
    """The pieces of the cells between the cuts.

    Within a cell, the distribution function is off by under 1e-11 times the number of cells, and
    never by more than 1e-9.
    """
    cells = cuts.size + 1
    mesh = measure.density_panels(law, cuts=cuts)
    log_cell_mass = mesh.log_integrals(cells)[0]
    log_tolerance = np.log(min(_TOLERANCE_A_CELL * cells, _LOOSEST_TOLERANCE))

    flat = np.ptp(np.maximum(mesh.log_values[0], _LOG_ZERO), axis=1) == 0
    straight = np.tile(_STRAIGHT, (flat.sum(), 1))
    uniform = _Fitted(mesh.left[flat], mesh.right[flat], mesh.group[flat], log_sum(mesh.log_terms[0, flat]), straight)
    curved = _refine(law, mesh.left[~flat], mesh.right[~flat], mesh.group[~flat], log_cell_mass + log_tolerance)
    found = _Fitted(*(np.concatenate(field) for field in zip(uniform, *curved, strict=True)))

    matters = found.log_mass > log_cell_mass[found.cell] - _NEGLIGIBLE_DEPTH
    order = np.argsort(found.left)
    order = order[matters[order]]
    series = np.column_stack([found.left, found.series * (found.right - found.left)[:, None]])
    return Pieces(found.cell[order], found.log_mass[order], series[order])
