"""Integrals of a gap's law against piecewise polynomials, for `collocation`.

For g known at the nodes of consecutive panels, ∫ f(x) g(s − x) dx = Σ weight(s, panel, node) · g(panel, node).
The weights come from Gauss rules on pieces where both the density f and the polynomial are smooth. For a law
with atoms the integral is a sum.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.infinite_server.lookup import log_density_of
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, exp, log
from ldtools.numerics.panels import NODES, WEIGHTS, points_in

SAME_TIME = 10 * ties.TIE  # relative; sums of gaps that are closer differ only by rounding

# h grows like an exponential, which tilts the density. The mesh resolves tilts up to that of a somewhat larger mark.
_LOG_MARK_MARGIN = 3
_TILT_RATIO = 4.0  # between one resolved tilt and the next

# Prices, in the budget's units.
_PART_WORK = 700.0  # for each part of a gap's law,
_PIECE_WORK = 1.5  # and for each target and piece of a density,
_ATOM_WORK = 0.2  # or atom


class Basis:
    """Polynomials through the left end and the right Radau points of [-1, 1]."""

    def __init__(self, degree: int) -> None:
        radau_polynomial = [0] * (degree - 1) + [-1, 1]  # P_degree − P_(degree − 1)
        radau = np.sort(legendre.legroots(radau_polynomial).real)
        self.nodes = np.concatenate([[-1.0], radau[:-1], [1.0]])
        self.size = degree + 1
        # Both matrices act on values at the nodes.
        self.to_chebyshev = np.linalg.inv(chebyshev.chebvander(self.nodes, degree))
        antiderivatives = chebyshev.chebint(self.to_chebyshev, lbnd=-1)
        self.integrate = chebyshev.chebvander(self.nodes, degree + 1) @ antiderivatives


class Convolution:
    """Weights that integrate one gap's density against the polynomials of earlier panels."""

    def __init__(self, law: Law, log_mark: float, basis: Basis) -> None:
        self.log_density = log_density_of(law)
        self.basis = basis
        steepest = -float(law.kappa_inverse(-log_mark - _LOG_MARK_MARGIN))
        rungs = np.arange(1 + math.ceil(math.log(max(steepest * law.spread, 1), _TILT_RATIO)))
        mesh = measure.density_panels(law, -steepest / _TILT_RATIO**rungs)
        self.edges = np.union1d(mesh.left, mesh.right)
        # The mesh puts a flat stand-in for a singularity at the start of the support.
        first_panel = mesh.log_values[-1, 0]
        varies = np.ptp(first_panel) > 0
        self.flat_log_density = first_panel[0] if mesh.left[0] == law.support[0] and not varies else None
        # How far the density is from integrating to 1. A narrow one's formula cancels large terms.
        self.lost_mass = abs(math.fsum(self._masses(mesh.left, mesh.right)[1].ravel()) - 1)

    def _masses(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The gaps and their masses in a Gauss rule, a row for each piece."""
        gaps = points_in(low, high, NODES)
        log_density = self.log_density(gaps)
        if self.flat_log_density is not None:
            log_density[high <= self.edges[1]] = self.flat_log_density
        return gaps, exp(log_density + log((high - low) / 2)[:, None]) * WEIGHTS

    def work(self, borders: Array) -> float:
        """The price of one target's weights."""
        return _PIECE_WORK * (borders.size + self.edges.searchsorted(borders[-1] - borders[0]))

    def weights(self, targets: Array, borders: Array) -> Array:
        """By target, panel and node, for panels between consecutive `borders`."""
        reach = targets[:, None] - borders  # the gap that leads from each target to each border
        cuts, is_border = self._cuts(reach)
        target, piece = np.nonzero(np.diff(cuts, axis=1) > 0)
        low, high = cuts[target, piece], cuts[target, piece + 1]
        panel = borders.size - 1 - np.cumsum(is_border, axis=1)[target, piece]

        gaps, masses = self._masses(low, high)
        position = 2 * (reach[target, panel, None] - gaps) / np.diff(borders)[panel, None] - 1

        moments = _chebyshev_moments(masses, position, self.basis.size)
        return _totals(moments, target, panel, len(targets), len(borders) - 1) @ self.basis.to_chebyshev

    def _cuts(self, reach: Array) -> tuple[Array, Array]:
        """For each target, the sorted gaps at which the density's mesh or the landing panel changes, and which."""
        edges = self.edges[: self.edges.searchsorted(reach.max()) + 1]
        cuts = np.hstack([reach[:, ::-1], np.tile(edges, (len(reach), 1))])
        order = cuts.argsort(axis=1, kind="stable")  # which merges two sorted runs in one pass
        longest = np.maximum(np.minimum(reach[:, :1], edges[-1]), edges[0])
        return np.clip(np.take_along_axis(cuts, order, axis=1), edges[0], longest), order < reach.shape[1]


class AtomSum:
    """`Convolution` for a discrete gap."""

    lost_mass = 0.0

    def __init__(self, law: Law, basis: Basis) -> None:
        self.atoms = measure.atoms(law)
        self.basis = basis

    def work(self, borders: Array) -> float:
        return _ATOM_WORK * (borders.size + self.atoms.values.searchsorted(borders[-1] - borders[0]))

    def weights(self, targets: Array, borders: Array) -> Array:
        """By target, panel and node. g may jump at a border, so the last panel's ends are taken from inside it."""
        count = self.atoms.values.searchsorted(borders[-1] - borders[0], "right")
        gaps, masses = self.atoms.values[:count], exp(self.atoms.log_masses[:count])
        landing_panel = borders.searchsorted(clear_of_ends(targets, *borders[-2:])[:, None] - gaps, "right") - 1
        target, atom = np.nonzero(landing_panel >= 0)
        panel = landing_panel[target, atom]
        position = 2 * (targets[target] - gaps[atom] - borders[panel]) / np.diff(borders)[panel] - 1

        moments = _chebyshev_moments(masses[atom, None], np.clip(position, -1, 1)[:, None], self.basis.size)
        return _totals(moments, target, panel, len(targets), len(borders) - 1) @ self.basis.to_chebyshev


class GapIntegral:
    """The weights for any gap, which may have both atoms and a density."""

    def __init__(self, law: Law, log_mark: float, basis: Basis) -> None:
        self.parts = [
            (
                math.exp(log_share),
                AtomSum(pure, basis) if measure.is_discrete(pure) else Convolution(pure, log_mark, basis),
            )
            for log_share, pure in measure.parts(law)
        ]
        self.lost_mass = max(part.lost_mass for _, part in self.parts)

    def work(self, targets: int, borders: Array) -> float:
        """The price of `weights`."""
        return sum(_PART_WORK + targets * part.work(borders) for _, part in self.parts)

    def weights(self, targets: Array, borders: Array) -> Array:
        return np.sum([share * part.weights(targets, borders) for share, part in self.parts], axis=0)


def clear_of_ends(times: Array, left: float, right: float) -> Array:
    """Times in a panel, with those at its ends moved inwards by more than the rounding of a sum of gaps."""
    margin = min(SAME_TIME * right, (right - left) / 4)
    return np.clip(times, left + margin, right - margin)


def _totals(rows: Array, target: Array, panel: Array, targets: int, panels: int) -> Array:
    """The sum of the rows of each target and panel, which follow one another."""
    place = target * panels + panel
    starts = np.flatnonzero(np.diff(place, prepend=-1))
    totals = np.zeros((targets * panels, rows.shape[1]))
    totals[place[starts]] = np.add.reduceat(rows, starts)
    return totals.reshape(targets, panels, -1)


def _chebyshev_moments(masses: Array, position: Array, count: int) -> Array:
    """Σ mass · T_k(position) along each row, for k below `count`, by T_(k + 1) = 2x T_k − T_(k − 1)."""
    moments = np.empty((count, len(masses)))
    ones = np.ones(masses.shape[1])  # a product sums short rows faster than `sum` does
    twice = 2 * position
    term = masses
    previous = masses * position  # T_(−1) is T_1
    for k in range(count):
        moments[k] = term @ ones
        previous, term = term, twice * term - previous
    return moments.T
