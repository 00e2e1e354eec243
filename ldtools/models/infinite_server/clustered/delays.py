"""Convolution with the delay's law, for functions that are polynomials on panels.

The convolution y(a) = ∫ x(a − d) dG(d) is projected onto the polynomials of each panel, as in Galerkin's method. That
keeps its integral, so a peak that is too narrow for a panel shows there as roughness, and is never lost. For a
polynomial p on a target panel and q on a source panel,

    ∫ p y = ∫ C(d) dG(d),    C(d) = ∫ p(s + d) q(s) ds.

C is a polynomial on each of three intervals of d. So a few moments of G on them give the weights exactly, whether G has
atoms, a singular density or a scale far from the panels'.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ldtools.laws import measure
from ldtools.laws.discrete import MAX_ATOMS, Table
from ldtools.laws.law import Law
from ldtools.numerics import panels
from ldtools.numerics.arrays import EPSILON, Array, exp

_SMOOTH = 1e-8  # a density's relative roughness; the error of Gauss's rule is that times the roughness of x
_LOG_NOTHING = -300.0  # a tail that no twist makes up for


class Basis(NamedTuple):
    """Polynomials on [−1, 1], known by their values at Gauss's nodes."""

    nodes: Array
    weights: Array
    to_series: Array  # this @ values = Legendre coefficients


@functools.cache
def basis_of(order: int) -> Basis:
    nodes, weights = legendre.leggauss(order)
    return Basis(nodes, weights, (np.arange(order) + 0.5)[:, None] * legendre.legvander(nodes, order - 1).T * weights)


def atoms_up_to(law: Law, stop: float) -> Table:
    return measure.atoms(law, up_to=stop if law.heavy_tailed and stop < MAX_ATOMS else -np.inf)


def _ranges(first: Array, stop: Array) -> tuple[Array, Array]:
    """All the indices from each `first` to its `stop`, and the range that each is in."""
    counts = np.maximum(stop - first, 0)
    owner = np.arange(counts.size).repeat(counts)
    return np.arange(owner.size) + (first - np.cumsum(counts) + counts)[owner], owner


def _positions(points: Array, low: Array | float, high: Array) -> Array:
    return np.clip((points - low) / (high - low) * 2 - 1, -1.0, 1.0)


def _add_by_owner(totals: Array, owner: Array, terms: Array) -> None:
    if owner.size:
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        totals[owner[starts]] += np.add.reduceat(terms, starts)


class Delays:
    """The delay's law as atoms, and panels on which its density is a polynomial.

    Between each two `cuts` the density is accurate relative to its mass there, however little that is.
    """

    def __init__(self, law: Law, cuts: Array) -> None:
        self._atoms, log_masses = atoms_up_to(law, cuts[-1])
        self._masses = exp(log_masses)
        self._left = self._right = np.empty(0)
        terms = np.empty((0, panels.ORDER))
        if not measure.is_discrete(law):
            inside = (cuts > law.support[0]) & (law.log_survival(cuts) > _LOG_NOTHING)
            mesh = measure.density_panels(law, cuts=cuts[inside])
            self._left, self._right, terms = mesh.left, mesh.right, exp(mesh.log_terms[-1])
        self._series = terms / panels.WEIGHTS @ panels.TO_LEGENDRE  # of the density times half the panel's width
        self._mass_before = np.append(0.0, np.cumsum(terms.sum(axis=1)))
        self.terms_used = 0  # a measure of the work done

    def _moments(self, low: Array, high: Array, count: int, first_panel: int) -> Array:
        """The integrals of Legendre's polynomials on each interval (low, high]."""
        moments = np.zeros((low.size, count))
        atom, owner = _ranges(self._atoms.searchsorted(low, "right"), self._atoms.searchsorted(high, "right"))
        values = legendre.legvander(_positions(self._atoms[atom], low[owner], high[owner]), count - 1)
        _add_by_owner(moments, owner, values * self._masses[atom, None])

        first = np.maximum(self._right.searchsorted(low, "right"), first_panel)
        panel, owner = _ranges(first, self._left.searchsorted(high))
        left, right = self._left[panel, None], self._right[panel, None]
        start, end = np.maximum(left, low[owner, None]), np.minimum(right, high[owner, None])
        points = panels.points_in(start[:, 0], end[:, 0], panels.NODES)
        density = legendre.legval(_positions(points, left, right), self._series[panel].T[..., None], tensor=False)
        masses = density * panels.WEIGHTS * ((end - start) / (right - left))
        values = legendre.legvander(_positions(points, low[owner, None], high[owner, None]), count - 1)
        _add_by_owner(moments, owner, np.einsum("in,ink->ik", masses, values))
        self.terms_used += atom.size + points.size
        return moments

    def _smooth_blocks(self, edges: Array, order: int) -> tuple[Array, Array]:
        """The sources across which the density is so smooth that Gauss's rule will do, and their weights."""
        basis = basis_of(order)
        low, high = edges[-2] - edges[1:], edges[-1] - edges[:-1]
        panel = self._right.searchsorted(high)
        is_within = np.append(self._left, np.inf)[panel] < low
        source = np.flatnonzero(is_within & (self._atoms.searchsorted(low) == self._atoms.searchsorted(high, "right")))
        left, right = (ends[panel[source], None, None] for ends in (self._left, self._right))
        nodes = panels.points_in(edges[:-1], edges[1:], basis.nodes)
        positions = _positions(nodes[-1, :, None] - nodes[source, None, :], left, right)
        density = legendre.legval(positions, self._series[panel[source]].T[..., None, None], tensor=False)
        last = basis.to_series[-2:]
        roughness = np.maximum(abs(last @ density).max(axis=(1, 2)), abs(density @ last.T).max(axis=(1, 2)))
        is_smooth = roughness <= _SMOOTH * density.min(axis=(1, 2))
        blocks = density * basis.weights * (np.diff(edges)[source, None, None] / (right - left))
        self.terms_used += density.size
        return source[is_smooth], blocks[is_smooth]

    def _exact_blocks(self, starts: Array, ends: Array, order: int) -> Array:
        """The weights from these sources, of which the last is the target itself."""
        basis, outer = basis_of(order), basis_of(2 * order)
        left, right = starts[-1], ends[-1]
        corners = np.maximum(np.sort([left - ends, left - starts, right - ends, right - starts], axis=0).T, 0.0)
        source, piece = np.nonzero(np.diff(corners) > 0)
        low, high = corners[source, piece], corners[source, piece + 1]
        # A singular density has panels down to the least doubles, and most are as good as no delay.
        instant = int(self._right.searchsorted(EPSILON * (right - left)))
        moments = self._moments(low, high, 2 * order, instant)
        is_felt = moments[:, 0] > 0
        source, low, high = source[is_felt], low[is_felt], high[is_felt]
        masses = moments[is_felt] @ outer.to_series

        # In the source's own coordinate, the target begins at this offset.
        offset = (left - starts[source, None]) - panels.points_in(low, high, outer.nodes)
        width = (ends - starts)[source, None]
        start, end = np.clip(offset, 0.0, width), np.clip(offset + (right - left), 0.0, width)
        points = panels.points_in(start, end, basis.nodes)
        weights = (masses * (end - start) / (right - left))[..., None] * basis.weights
        shape = source.size, 2 * order * order, order
        on_target = legendre.legvander(_positions(points - offset[..., None], 0.0, right - left), order - 1)
        on_source = legendre.legvander(_positions(points, 0.0, width[..., None]), order - 1)
        products = (on_target * weights[..., None]).reshape(shape).transpose(0, 2, 1) @ on_source.reshape(shape)
        self.terms_used += points.size

        blocks = np.zeros((starts.size, order, order))
        _add_by_owner(blocks, source, products)
        blocks = (basis.to_series / basis.weights).T @ blocks @ basis.to_series
        blocks[-1] += np.eye(order) * (self._mass_before[instant] + self._masses[self._atoms == 0].sum())
        return blocks

    def row(self, edges: Array, order: int) -> Array:
        """The weights from x at the nodes of all the panels between `edges` to y at those of the last."""
        blocks = np.empty((edges.size - 1, order, order))
        smooth, blocks_of_smooth = self._smooth_blocks(edges, order)
        others = np.setdiff1d(np.arange(edges.size - 1), smooth)
        blocks[smooth], blocks[others] = blocks_of_smooth, self._exact_blocks(edges[others], edges[others + 1], order)
        return blocks.transpose(1, 0, 2).reshape(order, -1)
