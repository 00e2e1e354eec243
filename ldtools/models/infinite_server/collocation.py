"""The occupancy's renewal equation, by Radau collocation on adaptive panels.

With s the time left, h_i(s) = E[product of the marks ζ of later arrivals | a move starts in state i]
solves h_i(s) = Σ p [P(gap > s) + ∫ f(x) (ζ h_j)(s − x) dx]. Panels may be far longer than a gap,
so the work grows with how much h changes, not with the number of arrivals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.infinite_server.exposure import Accuracy, Exposure, Stretch
from ldtools.numerics.arrays import EPSILON, Array, exp, floats, log
from ldtools.numerics.panels import NODES, WEIGHTS, points_in

_MAX_PANELS = 50_000


class _Basis:
    """Polynomials through the left end and the right Radau points of [-1, 1]."""

    def __init__(self, degree: int) -> None:
        radau = np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]).real)
        self.nodes = np.concatenate([[-1.0], radau[:-1], [1.0]])
        self.size = degree + 1
        self.to_chebyshev = np.linalg.inv(chebyshev.chebvander(self.nodes, degree))
        antiderivatives = chebyshev.chebint(self.to_chebyshev, lbnd=-1)
        self.integrate = chebyshev.chebvander(self.nodes, degree + 1) @ antiderivatives


class _Kernel:
    """Weights that integrate a gap's density against the polynomials of earlier panels."""

    def __init__(self, law: Law, log_mark: float, basis: _Basis) -> None:
        steepest = -float(law.kappa_inverse(-log_mark - 3))
        rungs = np.arange(1 + math.ceil(math.log(max(steepest * law.spread, 1), 4)))
        mesh = measure.density_panels(law, -steepest / 4.0**rungs)
        self.law, self.basis = law, basis
        self.edges = np.union1d(mesh.left, mesh.right)
        self.first_level = mesh.log_values[-1, 0, 0] if mesh.left[0] == law.support[0] else None
        if np.ptp(mesh.log_values[-1, 0]) > 0:
            self.first_level = None

    def weights(self, targets: Array, borders: Array) -> Array:
        """By target, panel and node, for panels between consecutive `borders`."""
        reach = targets[:, None] - borders
        edges = self.edges[: self.edges.searchsorted(reach.max()) + 1]
        cuts = np.sort(np.hstack([reach, np.tile(edges, (len(targets), 1))]), axis=1)
        cuts = np.clip(cuts, edges[0], np.maximum(np.minimum(reach[:, :1], edges[-1]), edges[0]))
        target, piece = np.nonzero(np.diff(cuts, axis=1) > 0)
        low, high = cuts[target, piece], cuts[target, piece + 1]
        panel = (reach[target] >= high[:, None]).sum(axis=1) - 1
        x = points_in(low, high, NODES)
        log_density = self.law.log_density(x)
        if self.first_level is not None:  # the flat stand-in for a singularity at the start of the support
            log_density[high <= self.edges[1]] = self.first_level
        term = exp(log_density + log((high - low) / 2)[:, None]) * WEIGHTS
        position = 2 * (reach[target, panel, None] - x) / np.diff(borders)[panel, None] - 1
        moments, previous, twice = np.empty((len(low), self.basis.size)), term * position, 2 * position
        for k in range(self.basis.size):
            moments[:, k] = term.sum(axis=1)
            previous, term = term, twice * term - previous
        total = np.zeros((len(targets), len(borders) - 1, self.basis.size))
        np.add.at(total, (target, panel), moments)
        return total @ self.basis.to_chebyshev


@dataclass
class _Past:
    left: float
    right: float
    log_scale: float
    marked: Array  # (ζ h) by node and channel, then column
    strength: Array  # of each column, against the real one


def _stops(exposure: Exposure, horizon: float) -> tuple[Array, Array]:
    """Where h has kinks, and the service's own breakpoints, after which a boundary layer follows."""
    layers = exposure.breakpoints[exposure.breakpoints < horizon]
    echoes = floats([point for law in exposure.dynamics.laws for point in law.breakpoints if point > 0])
    kinks = np.append(layers, 0.0)
    for _ in range(6):
        if kinks.size * (echoes.size + 1) < 200:
            kinks = np.union1d(kinks, np.add.outer(kinks, echoes))
    kinks = np.append(kinks[kinks < horizon], horizon)
    return kinks[np.append(np.diff(kinks) > 1e-12 * kinks[1:], True)], layers


class _March:
    def __init__(self, exposure: Exposure, thetas: Array, accuracy: Accuracy) -> None:
        self.exposure, self.thetas, self.tolerance = exposure, thetas, accuracy.tolerance
        self.dynamics, self.basis = exposure.dynamics, _Basis(accuracy.degree)
        self.log_mark = math.log1p(float(exposure.marks(np.zeros(1), thetas[:1])[0, 0].real))
        self.kernels = [_Kernel(law, self.log_mark, self.basis) for law in self.dynamics.laws]
        self.alive = np.arange(thetas.size)
        self.start = np.ones((self.dynamics.states, thetas.size), complex)
        self.log_scale = 0.0
        self.past: list[_Past] = []

    def attempt(self, left: float, right: float) -> tuple[Stretch, Array, float]:
        """Solve on one panel; returns it with ζh and its error over the tolerance."""
        exposure, size, states = self.exposure, self.basis.size, self.dynamics.states
        times = points_in(floats(left), floats(right), self.basis.nodes)
        times[-1] = right
        inside = np.clip(times, left * (1 + 8 * EPSILON), right * (1 - 8 * EPSILON))
        marks = exposure.marks_on_panel(inside, self.thetas[self.alive])
        borders = floats([panel.left for panel in self.past] + [left, right])
        by_law = np.stack([kernel.weights(times[1:], borders) for kernel in self.kernels])
        weights = np.einsum("lic,ltpn->ptinc", exposure.routing, by_law, optimize=len(self.kernels) > 1)
        weights = weights.reshape(len(borders) - 1, (size - 1) * states, -1)
        known = np.zeros((weights.shape[1], self.alive.size), complex)
        known += exposure.idle(times[1:], self.log_scale).reshape(-1, 1)
        for panel, matrix in zip(self.past, weights, strict=False):
            known += (matrix * math.exp(panel.log_scale - self.log_scale) @ panel.marked.view(float)).view(complex)
        own = weights[-1].reshape(-1, size, len(exposure.channel_state))
        silent, arriving = (own @ selector for selector in exposure.selectors)
        system = silent + arriving + arriving * marks.T[:, None, :, None]
        known = known.T + np.einsum("zrj,jz->zr", system[:, :, 0], self.start)
        system = np.eye(len(own)) - system[:, :, 1:].reshape(self.alive.size, len(own), -1)
        solved = np.linalg.solve(system, known[..., None])[..., 0].T.reshape(size - 1, states, -1)
        h = np.concatenate([self.start[None], solved])
        marked = exposure.marked(h, marks)
        floor = marked[..., 0].real.min(axis=0)
        if not (floor > 0).all() or not np.isfinite(marked).all():
            return Stretch(times, h, marks, self.alive, self.log_scale), marked, 1e30
        tail = abs(np.tensordot(self.basis.to_chebyshev[-2:], marked, 1)).max(axis=(0, 2))
        # A panel that few arrivals fall in may be rough.
        share = max(abs(own).sum(axis=(1, 2)).max(), (right - left) * exposure.epoch_rate)
        error = (tail / floor).max() * min(1.0, share * math.exp(self.log_mark)) / self.tolerance
        stretch = Stretch(times, h, marks, self.alive, self.log_scale, (right - left) / 2 * self.basis.integrate)
        return stretch, marked, float(error)

    def accept(self, stretch: Stretch, marked: Array) -> None:
        left, right = stretch.times[[0, -1]]
        strength = (abs(marked) / abs(marked[..., :1])).max(axis=(0, 1))
        self.past.append(_Past(left, right, self.log_scale, marked.reshape(-1, self.alive.size), strength))
        peak = abs(stretch.h[-1, :, 0]).max()
        self.start, self.log_scale = stretch.h[-1] / peak, self.log_scale + math.log(peak)
        ages = right - floats([panel.right for panel in self.past])
        reach = np.max([law.log_survival(ages) for law in self.dynamics.laws], axis=0)
        sizes = floats([panel.log_scale for panel in self.past[1:]] + [self.log_scale])
        log_floor = self.log_scale + math.log(abs(self.start[:, 0]).min())
        weight = reach + sizes + self.log_mark - log_floor
        first = min(int(np.argmax(weight > math.log(self.tolerance) - 18)), len(self.past) - 1)
        self.past, weight = self.past[first:], np.minimum(weight[first:], 0.0)
        # |h| at a complex point never outgrows h at the real one, so a column that has faded stays so.
        influence = (exp(weight)[:, None] * np.array([panel.strength for panel in self.past])).max(axis=0)
        keep = influence > self.tolerance * 1e-4
        if keep.mean() < 0.9:
            self.alive, self.start = self.alive[keep], self.start[:, keep]
            for panel in self.past:
                panel.marked, panel.strength = (
                    np.ascontiguousarray(panel.marked[:, keep]),
                    panel.strength[keep],
                )


def stretches(exposure: Exposure, thetas: Array, horizon: float, accuracy: Accuracy) -> Iterator[Stretch]:
    march = _March(exposure, thetas, accuracy)
    stops, layers = _stops(exposure, horizon)
    layer = 0.2 * min(law.spread for law in exposure.dynamics.laws) * math.exp(-min(march.log_mark, 3))
    left, width = 0.0, layer
    for _ in range(_MAX_PANELS):
        stop = stops[stops.searchsorted(left, "right")]
        right = stop if left + 1.05 * width > stop else min(left + width, left / 2 + stop / 2)
        stretch, marked, error = march.attempt(left, right)
        change = 0.85 * max(error, 1e-30) ** (-1 / accuracy.degree)
        if error > 1 and right - left > max(1e-11 * right, 1e-290):
            width = (right - left) * (min(max(change, 0.25), 0.7) if left else 1 / 16)
            continue
        march.accept(stretch, marked)
        yield stretch
        if right == horizon:
            return
        width = max(min(change, 2.5) * (right - left), width if right == stop else 0.0, 4e-12 * right)
        if np.isclose(layers, right, rtol=1e-11, atol=0).any():
            width = min(width, max(layer, 1e-10 * right))
        left = right
    raise NoMethodError(f"the generating function needs more than {_MAX_PANELS:,} steps, which is the limit")
