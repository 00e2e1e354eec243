"""The law of X − d, given that X lies above d and below some top: what a layer has between its two atoms."""

import math
from dataclasses import dataclass

import numpy as np

from ldtools.core.description import derived
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.cumulant import Domain
from ldtools.laws.custom_masses import MassLaw
from ldtools.laws.law import Law
from ldtools.laws.tails import LIGHTEST, Tail, Tails
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp, floats, log, log_difference, log_sum

_NEAR_END = 0.05  # of a window's scale; no edge is needed that near an end,
_FLAT = 0.2  # where the log density is within this of its value there
_THIN = 0.05  # of the tail at its start; a window that holds less is integrated, as a difference of tails would cancel


@dataclass(frozen=True)
class DensityWindow(ContinuousLaw):
    law: ContinuousLaw
    start: float
    width: float

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.law.support
        return max(low - self.start, 0.0), min(high - self.start, self.width)

    @property
    def _is_endless(self) -> bool:
        return math.isinf(self.support[1])

    def _moved(self, points: tuple[float, ...] | Array) -> Array:
        """The law's points that lie inside, and the window's finite ends."""
        moved = np.clip(np.append(floats(points) - self.start, self.support), *self.support)
        return np.unique(moved[np.isfinite(moved)])

    @property
    @derived
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(self._moved(self.law.breakpoints).tolist())

    @property
    @derived
    def _marks(self) -> tuple[float, ...]:
        return tuple(self._moved(self.law._marks).tolist())

    @property
    def _size(self) -> float:
        low, high = self.support
        return min(high - low, max(self.law.spread, self.start))

    def _edges_from(self, edges: Array) -> Array:
        """Those of the law, with new ones towards both ends."""
        low, high = self.support
        return panels.ladder(low, high, low + self._size / 2, self._size, self._moved(edges))

    @property
    @derived
    def _edges(self) -> Array:
        return self._edges_from(self.law._edges)

    def _edges_under(self, tilts: Array) -> Array:
        """Each edge slows every transform, so none is kept near an end where the tilted density is flat."""
        own = self.law._edges_under(tilts)
        edges = self._edges if own is self.law._edges else self._edges_from(own)
        inner, logs = edges[2:-2], self._unscaled(edges[1:-1])
        near = 1 / max(abs(tilts).max(), 1 / (_NEAR_END * self._size))
        is_needless = np.zeros(inner.size, bool)
        with np.errstate(invalid="ignore"):
            for end, at_end in zip(self.support, logs[[0, -1]], strict=True):
                is_needless |= (abs(inner - end) < near) & (abs(logs[1:-1] - at_end) < _FLAT)
        return np.concatenate([edges[:2], inner[~is_needless | np.isin(inner, self._marks)], edges[-2:]])

    @property
    def domain(self) -> Domain:
        return self.law.domain._replace(low=-math.inf) if self._is_endless else Domain(-math.inf, math.inf, False)

    @property
    def _power_index(self) -> float:
        return self.law._power_index if self._is_endless else math.inf

    @property
    def _noise(self) -> float:
        return self.law._noise

    def _unscaled(self, x: Array) -> Array:
        return self.law.log_density(np.clip(x + self.start, *self.law.support))

    @property
    @derived
    def _log_tails(self) -> Array:
        """The law's at both ends."""
        return self.law.log_survival(floats([self.start, self.start + self.width]))

    @property
    def _is_thin(self) -> bool:
        at_start, at_top = self._log_tails
        return not -math.expm1(at_top - at_start) > _THIN

    @property
    @derived
    def log_share(self) -> float:
        """The log of the law's mass in the window."""
        if self._is_thin:
            return float(panels.resolve(self._unscaled, self._edges).log_integrals()[0, 0])
        return float(log_difference(*self._log_tails))

    def _log_density(self, x: Array) -> Array:
        return self._unscaled(x) - self.log_share

    def _log_survival(self, x: Array) -> Array:
        if self._is_thin:
            return self._integrated_survival(x)
        return log_difference(self.law.log_survival(x + self.start), self._log_tails[1]) - self.log_share

    def _log_excess(self, x: Array) -> Array:
        return self.law.log_excess(x + self.start) - self.log_share if self._is_endless else super()._log_excess(x)

    def _integral(self, power: int, centre: float) -> float:
        """E |X − centre|^power. As an integrand of its own, it keeps what a slow tail holds beyond the last panel."""
        mesh = panels.resolve(lambda x: self.log_density(x) + np.outer([0, power], log(abs(x - centre))), self._edges)
        log_mass, log_moment = mesh.log_integrals()[:, 0]
        return float(exp(log_moment - log_mass))

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        if not self._is_endless:
            mean = self._integral(1, 0.0)
        elif math.isinf(mean := float(exp(self._log_excess(floats(0.0))))) or self._lacks_variance:
            return mean, math.inf
        return mean, self._integral(2, mean)

    @property
    def _lacks_variance(self) -> bool:
        return self.heavy_tailed and math.isinf(self.law.variance)

    @property
    @derived
    def _bulk(self) -> tuple[float, float]:
        """From the quartiles if the law is heavy-tailed, as even a window's moments may then lie far out."""
        if not self.law.heavy_tailed:
            return super()._bulk
        nodes, log_weights = self._rule(floats([]))
        lower, median, upper = np.interp([0.25, 0.5, 0.75], np.cumsum(exp(log_weights - log_sum(log_weights))), nodes)
        return float(median), float(upper - lower)


@dataclass(frozen=True)
class LatticeWindow(MassLaw):
    """Of a law whose values are a unit apart: those from `first` to `last`, each less `start`."""

    law: Law
    first: float
    last: float
    start: float
    log_share: float

    @property
    def support(self) -> tuple[float, float]:
        return self.first - self.start, self.last - self.start

    @property
    def _typical(self) -> float:
        """One of the law's values."""
        centre, _ = self.law._bulk
        return min(self.first + max(round(centre - self.first), 0), self.last)

    @property
    def _origin(self) -> float:
        return self._typical - self.start

    @property
    def _tails(self) -> Tails:
        upper = Tail(self.law.domain.high, self.law._power_index)
        return Tails(LIGHTEST, upper if math.isinf(self.last) else LIGHTEST)

    @property
    def _noise(self) -> float:
        return self.law._noise

    def _log_masses(self, k: Array) -> Array:
        values = self._typical + k
        is_inside = (values > self.first - 0.5) & (values < self.last + 0.5)
        return np.where(is_inside, self.law.log_density(values) - self.log_share, -np.inf)
