"""A law on a lattice of unit step, endless or very long, that is known only by its masses p(k).

Sums over it take the atoms near the centre one by one. Further out the terms h(k) change slowly, and

    Σ h(k) over k ≥ m  =  ∫ h(t) dt from m − ½  +  (h(m) − h(m − 1)) / 24  +  …    (Euler and Maclaurin),

with log h interpolated between whole numbers. So a power tail, or a tilt near the domain's end, costs no more.
"""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws.atoms import Atoms, FiniteLaw
from ldtools.laws.cumulant import Cumulant, Domain
from ldtools.laws.discrete import MAX_ATOMS, DiscreteLaw, Table, log_tail_sums
from ldtools.laws.landmarks import LogDensity
from ldtools.laws.law import Law
from ldtools.laws.tails import Tails
from ldtools.numerics import panels, ties
from ldtools.numerics.arrays import Array, exp, floats, log, log_difference, log_sum

SINGLE_ATOMS = 2**16  # to each side of the centre; an integral for the rest is off by about 1e-11 at most
_DEPTH = 60.0  # terms this far below the largest, in the logarithm, are left out
_NEAR = 2048  # atoms to each side that are all looked at, in case there are several modes
_OUTWARDS = np.unique(np.append(np.arange(_NEAR), np.rint(_NEAR * 2.0 ** np.arange(0, 980, 0.25))))
_ZOOM = np.linspace(0, 1, 257)
_EVEN_PANELS = 16  # across a far window, for a peak that is narrow beside its distance
_STENCIL = np.arange(-2.0, 4.0)
_TO_POWERS = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_NO_FRACTIONS = 2.0**50  # beyond this, neighbouring whole numbers are hardly different doubles
_SUMMED_TERMS = 200  # of a far tail; what is left is negligible, or changes slowly
_CHUNK = 4096  # far points at a time, which bounds memory
_MARGIN = 1e-12  # the rounding error of a rate that is read off the masses


def interpolated(log_h: LogDensity, t: Array) -> Array:
    """log h between whole numbers, by a polynomial through the nearest six."""
    below = np.floor(t)
    logs = log_h(below[..., None] + _STENCIL)
    at_below = logs[..., 2]
    with np.errstate(invalid="ignore"):
        series = (logs - at_below[..., None]) @ _TO_POWERS.T
        change = (series * (t - below)[..., None] ** np.arange(_STENCIL.size)).sum(axis=-1)
    return at_below + np.where(np.isfinite(change) & (abs(t) < _NO_FRACTIONS), change, 0.0)


def _log_far_sums(log_h: LogDensity, first: Array) -> Array:
    """log Σ h(k) over k ≥ first, for each of these."""
    logs = log_h(first[:, None] + np.arange(_SUMMED_TERMS + 1))
    result = log_sum(logs[:, :-1])
    slow = logs[:, -1] > result - _DEPTH
    if slow.any():
        starts = first[slow] + _SUMMED_TERMS - 0.5
        edges = panels.ladder(starts.min() - 1, math.inf, starts.min(), _SUMMED_TERMS)
        rest = panels.log_tail_integrals(lambda t: interpolated(log_h, t), edges, starts)
        # Past 2⁵³ the terms cannot be told apart, and a light tail's logarithms differ by their rounding.
        log_shares = np.where(starts[:, None] < _NO_FRACTIONS, logs[slow, -2:] - rest[:, None], -np.inf)
        correction = np.diff(exp(log_shares))[:, 0] / 24
        result[slow] = np.logaddexp(result[slow], rest + np.log1p(correction))
    return result


class EveryAtom(Atoms):
    """A table that is never thinned, however long."""

    @property
    def _coarse(self) -> FiniteLaw:
        return self  # a stand-in would not lie on the lattice


class MassLaw(DiscreteLaw):
    """The values are `_origin` + k, for whole k."""

    @property
    def _origin(self) -> float:
        """A value in the bulk."""
        raise NotImplementedError

    @property
    def _tails(self) -> Tails:
        raise NotImplementedError

    def _log_masses(self, k: Array) -> Array:
        """At any whole k, inside the support or not."""
        raise NotImplementedError

    @property
    def symbol_values(self) -> dict[sp.Symbol, float]:
        return {}

    @property
    @derived
    def span(self) -> float | None:
        return ties.common_step([self._origin % 1, 1.0])

    @property
    def domain(self) -> Domain:
        below, above = (tail.rate * (1 - _MARGIN) for tail in self._tails)
        return Domain(0.0 - below, above, closed=above == 0)

    @property
    def _power_index(self) -> float:
        return self._tails.upper.power

    @property
    @derived
    def _scan(self) -> Table:
        ends = np.rint(floats(self.support) - self._origin)
        k = np.unique(np.clip(np.append(-_OUTWARDS, _OUTWARDS), *ends))
        return Table(k, self._log_masses(k))

    def _window(self, tilt: float, power: int = 0) -> tuple[float, float]:
        """The first and last k at which p(k) exp(tilt k) |k|^power matters."""

        def narrowed(k: Array, log_masses: Array) -> tuple[float, float]:
            with np.errstate(over="ignore", invalid="ignore"):
                logs = log_masses + tilt * k + (1 + power) * np.log1p(abs(k))
            logs = np.where(log_masses > -np.inf, logs, -np.inf)
            kept = np.flatnonzero(logs >= logs.max() - _DEPTH)
            return k[max(kept[0] - 1, 0)], k[min(kept[-1] + 1, k.size - 1)]

        first, last = narrowed(*self._scan)
        while first > _NEAR or last < -_NEAR:  # a far peak may be much narrower than the scan's steps
            k = np.rint(first + (last - first) * _ZOOM)
            width = last - first
            first, last = narrowed(k, self._log_masses(k))
            if last - first >= width / 2:
                break
        return float(first), float(last)

    def _singly(self, first: float, last: float) -> Table:
        if last - first > MAX_ATOMS:
            raise NoMethodError(f"{self} spreads over more than {MAX_ATOMS:,} values, which is the limit")
        k = np.arange(first, last + 1)
        scan = self._scan
        if k.size and first > -_NEAR and last < _NEAR:
            return Table(k, scan.log_masses[scan.values.searchsorted(k)])
        return Table(k, self._log_masses(k))

    def _in_bulk(self, windows: Array, start: float, side: int) -> Table:
        """Nodes and log weights for the atoms beyond k = side · start."""
        reach = (side * windows).max()
        if reach <= start:
            return Table(floats([]), floats([]))
        doublings = (start + 0.5) * 2.0 ** np.arange(math.log2(reach / start))
        even = np.linspace(side * windows[:, 0], side * windows[:, 1], _EVEN_PANELS + 1).ravel()
        edges = np.unique(np.concatenate([doublings, even[even > start + 1], [reach + 0.5]]))
        nodes = side * panels.points_in(edges[:-1], edges[1:], panels.NODES).ravel()
        logs = interpolated(self._log_masses, nodes) + log(np.outer(np.diff(edges) / 2, panels.WEIGHTS)).ravel()
        return Table(nodes[::side], logs[::side])

    def _terms(self, tilts: Array, power: int = 0) -> Table:
        """Nodes k and log weights that sum smooth functions under these tilts."""
        windows = floats([self._window(tilt, power) for tilt in np.union1d(tilts, [0.0])])
        near = self._singly(max(windows.min(), -SINGLE_ATOMS), min(windows.max(), SINGLE_ATOMS))
        below, above = (self._in_bulk(windows, SINGLE_ATOMS, side) for side in (-1, 1))
        return Table(*map(np.concatenate, zip(below, near, above, strict=True)))

    def _rule(self, tilts: Array) -> tuple[Array, Array]:
        k, logs = self._terms(tilts)
        return self._origin + k, logs

    def _atoms(self, tilts: Array, up_to: float = -math.inf) -> Table:
        """A heavy tail has too many, so beyond `up_to` and `SINGLE_ATOMS` a few stand in for the rest."""
        if self.heavy_tailed and (tilts > 0).any():
            raise NoMethodError("this method needs a light tail, but a discrete law of the model has a heavy one")
        windows = floats([self._window(tilt) for tilt in np.union1d(tilts, [0.0])])
        wanted = np.ceil(min(up_to, self.support[1]) - self._origin)
        last = min(windows.max(), SINGLE_ATOMS) if self.heavy_tailed else windows.max()
        if wanted > last:
            last = min(wanted + (0 if self.heavy_tailed else last - windows.min()), self._scan.values[-1])
        k, logs = self._singly(windows.min(), last)
        if self.heavy_tailed:
            far = self._in_bulk(floats([[last, max(windows.max(), last * windows.max() / SINGLE_ATOMS)]]), last, 1)
            k, logs = np.append(k, np.rint(far.values)), np.append(logs, far.log_masses)
        return Table(self._origin + k[logs > -np.inf], logs[logs > -np.inf])

    def _waves(self, theta: Array) -> Array:
        windows = floats([self._window(tilt) for tilt in (theta.real.min(), theta.real.max())])
        bulk = self._bulk_masses.values  # a small κ is summed as a difference from the whole mass
        k, logs = self._singly(min(windows.min(), bulk[0]), max(windows.max(), bulk[-1]))
        return EveryAtom(self._origin + k, logs)._waves(theta)

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        power = min(tail.power for tail in self._tails)
        if power <= 1:
            return math.inf if self._tails.upper.power <= 1 else -math.inf, math.inf
        k, logs = self._terms(floats([]), power=2 if power > 2 else 1)
        logs = logs - log_sum(logs)
        mean = float(np.sign(k) @ exp(logs + log(abs(k))))
        variance = float(exp(log_sum(logs + 2 * log(abs(k - mean))))) if power > 2 else math.inf
        return self._origin + mean, variance

    @property
    @derived
    def _bulk(self) -> tuple[float, float]:
        if math.isfinite(self.variance):
            return self.mean, max(math.sqrt(self.variance), 1.0)
        return self._origin, max(abs(self._origin), 1.0)

    def _index(self, x: Array) -> Array:
        """x in steps from the origin, and whole if it is so but for rounding."""
        k = x - self._origin
        return np.where(abs(k - np.rint(k)) <= ties.TIE * (self._origin % 1 > 0) * abs(x), np.rint(k), k)

    def _log_density(self, x: Array) -> Array:
        k = self._index(x)
        return np.where(k == np.floor(k), self._log_masses(np.floor(k)), -np.inf)

    @property
    @derived
    def _bulk_masses(self) -> Table:
        first, last = self._window(0.0)
        return self._singly(first, min(last, SINGLE_ATOMS))

    @property
    def _base(self) -> float:
        """A k below the bulk, so that a moment about it has positive terms."""
        return float(self._bulk_masses.values[0] - 1)

    def _log_far_moments(self, first: Array, order: int) -> Array:
        def log_terms(k: Array) -> Array:
            return self._log_masses(k) + order * log(k - self._base)

        far, position = np.unique(first, return_inverse=True)
        parts = np.array_split(far, far.size // _CHUNK + 1)
        return np.concatenate([_log_far_sums(log_terms, part) for part in parts])[position]

    @property
    @derived
    def _bulk_moments(self) -> list[Array]:
        """`_log_moments` from each of the bulk's atoms, by order."""
        k, logs = self._bulk_masses
        return [
            log_tail_sums(np.append(logs + order * log(k - self._base), self._log_far_moments(k[-1:] + 1, order)))
            for order in (0, 1)
        ]

    def _log_moments(self, first: Array, order: int) -> Array:
        """log Σ p(k) (k − base)^order over k ≥ first."""
        k = self._bulk_masses.values
        result = self._bulk_moments[order][k.searchsorted(first)]
        if (far := first > k[-1] + 1).any():
            result[far] = self._log_far_moments(first[far], order)
        return result

    def _log_survival(self, x: Array) -> Array:
        return self._log_moments(np.floor(self._index(x)) + 1, 0)

    def _log_excess(self, x: Array) -> Array:
        """E(X − base; X > x) less (x − base) P(X > x)."""
        steps = self._index(x)
        moment = self._log_moments(np.floor(steps) + 1, 1)
        rest = log(abs(steps - self._base)) + self._log_survival(x)
        return np.where(steps > self._base, log_difference(moment, rest), np.logaddexp(moment, rest))

    def _tilted(self, theta: float) -> Law:
        return _TiltedMasses(self, theta)


@dataclass(frozen=True)
class _TiltedMasses(MassLaw):
    law: MassLaw
    tilt: float

    @property
    def support(self) -> tuple[float, float]:
        return self.law.support

    @property
    @derived
    def _shift(self) -> float:
        return float(np.rint(self.law.kappa(self.tilt, 1) - self.law._origin))

    @property
    def _origin(self) -> float:
        return self.law._origin + self._shift

    @property
    def _tails(self) -> Tails:
        lower, upper = self.law._tails
        return Tails(
            lower._replace(rate=lower.rate + self.tilt, power=math.inf),
            upper._replace(rate=upper.rate - self.tilt, power=math.inf),
        )

    @property
    @derived
    def _normaliser(self) -> float:
        return float(self.law.kappa(self.tilt))

    @property
    def _cumulant(self) -> Cumulant:
        return lambda theta, order: self.law.kappa(theta + self.tilt, order) - (order == 0) * self._normaliser

    def _log_masses(self, k: Array) -> Array:
        logs = self.law._log_masses(k + self._shift)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(logs > -np.inf, logs + self.tilt * (self._origin + k) - self._normaliser, -np.inf)

    def _tilted(self, theta: float) -> Law:
        return self.law.tilted(self.tilt + theta)
