"""The inverse of a distribution function, as polynomials on short pieces.

The method is that of Derflinger, Hörmann and Leydold, "Random variate generation by numerical
inversion when only the density is known".
"""

import numpy as np
from numpy.polynomial import legendre

from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp, finite_or_zero, log, log_sum

DEGREE = 5
_NODES, _ = legendre.leggauss(12)
_MARKS = -np.cos(np.pi * np.arange(2 * DEGREE + 1) / (2 * DEGREE))  # even ones fit, odd ones test
_TO_CDF = legendre.legvander(_MARKS, 12) @ legendre.legint(np.linalg.inv(legendre.legvander(_NODES, 11)), lbnd=-1)
_POSITIONS = (_MARKS + 1) / 2
_POWERS = np.arange(1, DEGREE + 1)
_STRAIGHT = np.eye(DEGREE)[0]


def _fit(law: Law, left: Array, right: Array) -> tuple[Array, Array, Array]:
    """Each piece's log mass, the polynomial from probability to position within it, and its error."""
    logs = law.log_density(panels.points_in(left, right, _NODES))
    peak = finite_or_zero(logs.max(axis=1))
    cdf = exp(logs - peak[:, None]) @ _TO_CDF.T
    mass = np.maximum(cdf[:, -1], 0.0)
    usable = np.diff(cdf, axis=1).min(axis=1) > 1e-3 * mass
    cdf = np.where(usable[:, None], cdf / np.where(usable, mass, 1.0)[:, None], _POSITIONS)
    powers = cdf[..., None] ** _POWERS
    targets = np.broadcast_to(_POSITIONS[2::2, None], (len(left), DEGREE, 1))
    series = np.linalg.solve(powers[:, 2::2], targets)
    error = abs((powers[:, 1::2] @ series)[..., 0] - _POSITIONS[1::2]).max(axis=1)
    usable &= error < 1e-3
    log_mass = peak + log(mass * (right - left) / 2)
    return log_mass, np.where(usable[:, None], series[..., 0], _STRAIGHT), np.where(usable, error, 1e3)


def pieces(law: Law, cuts: Array) -> tuple[Array, Array, Array]:
    """Cell, log mass and polynomial coefficients of each piece, sorted by position.

    Within a cell, the distribution function is off by under 1e-11 times the number of cells, and
    never by more than 1e-9.
    """
    mesh = measure.density_panels(law, cuts=cuts)
    cell_mass = mesh.log_integrals(cuts.size + 1)[0]
    log_tolerance = np.log(min(1e-11 * (cuts.size + 1), 1e-9))
    flat = np.ptp(np.maximum(mesh.log_values[0], -1e300), axis=1) == 0
    straight = np.tile(_STRAIGHT, (flat.sum(), 1))
    done = [(mesh.left[flat], mesh.right[flat], mesh.group[flat], log_sum(mesh.log_terms[0, flat]), straight)]
    left, right, cell = mesh.left[~flat], mesh.right[~flat], mesh.group[~flat]
    while left.size:
        log_mass, series, error = _fit(law, left, right)
        split = log(error) + log_mass > cell_mass[cell] + log_tolerance
        split &= (right - left > 1e-13 * np.maximum(abs(left), abs(right))) & (error > 1e-15)
        done.append(tuple(part[~split] for part in (left, right, cell, log_mass, series)))
        (left, right), cell = panels.halves(left[split], right[split]), cell[split].repeat(2)
    left, right, cell, log_mass, series = (np.concatenate(parts) for parts in zip(*done, strict=True))
    order = np.argsort(left)
    order = order[log_mass[order] > cell_mass[cell[order]] - 48]
    return cell[order], log_mass[order], np.column_stack([left, series * (right - left)[:, None]])[order]
