"""Laws with a density, and the two that are made from others: tilted and integrated-tail."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.core.description import derived
from ldtools.laws.cumulant import Cumulant, Domain
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp, floats, log_sum
from ldtools.numerics.log_table import LogTable
from ldtools.numerics.oscillatory import log_fourier
from ldtools.numerics.special import Log1p
from ldtools.numerics.symbolic import THETA, X

_SMALL_KAPPA = 0.01  # below this the logarithm of a transform near 1 has lost two digits
_SLOPE_STEP = 1e-7  # relative to x, for the slope of the log density,
_STEEP_FALL = 1e-4  # which is steep if it falls by more than this over that step
_STEEP_RUNGS = np.array([4.0, 10, 20, 40, 80])  # in lengths of a fall by e: each one panel, down to a negligible rest
_MANY_POINTS = 30_000  # each costs a panel, so that from here on a table of the survival function is quicker


class ContinuousLaw(Law):
    """A law with a density. Whatever has no formula is integrated from that density."""

    @property
    @derived
    def _edges(self) -> Array:
        return panels.ladder(*self.support, *self._bulk, self._marks)

    def _edges_under(self, tilts: Array) -> Array:
        """A law with one mode needs no more edges under a tilt, as the panels close in on its peak."""
        return self._edges

    def _panels(self, tilts: Array, cuts: Array | tuple[float, ...] = ()) -> panels.Panels:
        """Panels for the density times exp(tilt x), one integrand a tilt."""
        edges = self._edges_under(tilts)
        return panels.resolve(lambda x: self.log_density(x) + np.outer(tilts, x), edges, cuts, tilts)

    def _rule(self, tilts: Array) -> tuple[Array, Array]:
        mesh = self._panels(np.append(tilts, 0.0))
        return mesh.nodes.ravel(), mesh.log_terms[-1].ravel()

    def _waves(self, theta: Array) -> Array:
        result = np.empty_like(theta)
        for tilt in np.unique(theta.real):
            line = theta.real == tilt
            result[line] = log_fourier(self._panels(floats([tilt])), theta.imag[line])
            if self.support[0] >= 0 and (small := line & (abs(result) < _SMALL_KAPPA)).any():
                result[small] = self._small_waves(tilt, theta[small])
        return result

    def _small_waves(self, tilt: float, theta: Array) -> Array:
        """Integrating by parts keeps the digits of a small κ, on which a queue in heavy traffic depends."""
        edges = panels.ladder(0.0, self.support[1], *self._bulk, self._marks)
        mesh = panels.resolve(lambda x: self.log_survival(x) + tilt * x, edges)
        return Log1p.numeric(theta * np.exp(log_fourier(mesh, theta.imag)))

    def _edges_beyond(self, x: Array) -> Array:
        """`_edges`, and some just beyond each x where the density falls so steeply that halving would take long."""
        step = _SLOPE_STEP * np.maximum(abs(x), self.spread)
        with np.errstate(all="ignore"):
            here, further = self.log_density(np.array([x, x + step]))
            is_steep = np.isfinite(further) & (here - further > _STEEP_FALL)
            lengths = (step / (here - further))[is_steep]  # over which it falls by e
        more = (x[is_steep, None] + lengths[:, None] * _STEEP_RUNGS).ravel()
        return np.union1d(self._edges, more[(more > self._edges[1]) & (more < self._edges[-2])])

    def _log_survival(self, x: Array) -> Array:
        if self._expressions.log_survival is not None:
            return super()._log_survival(x)
        return self._integrated_survival(x)

    def _integrated_survival(self, x: Array) -> Array:
        return self._survival_table(x) if x.size > _MANY_POINTS else self._survival_by_panels(x)

    @property
    @derived
    def _survival_table(self) -> LogTable:
        return LogTable(self._survival_by_panels, self._edges[np.isfinite(self._edges)])

    def _survival_by_panels(self, x: Array) -> Array:
        flat = x.ravel()
        tails = panels.log_tail_integrals(self.log_density, self._edges_beyond(flat), np.append(flat, self.support[0]))
        return (tails[:-1] - tails[-1]).reshape(x.shape)

    def _log_excess(self, x: Array) -> Array:
        if self._expressions.log_excess is not None:
            return self._function(self._expressions.log_excess)(x)
        return panels.log_tail_moments(self.log_density, self._edges_beyond(x), x)

    def _tilted(self, theta: float) -> Law:
        return Tilted(self, theta)

    def _moments_by_quadrature(self) -> tuple[float, float]:
        """For laws whose second moment is known to be finite."""
        centre, scale = self._bulk
        mesh = panels.resolve(
            lambda x: self.log_density(x) + np.outer([0, 2], np.log(np.hypot(1, (x - centre) / scale))),
            self._edges,
        )
        log_weights = mesh.log_terms[0].ravel()
        root_weights = exp((log_weights - log_sum(log_weights)) / 2)  # a far node's square alone could overflow
        nodes = mesh.nodes.ravel()
        mean = float(root_weights**2 @ nodes)
        return mean, float(((root_weights * (nodes - mean)) ** 2).sum())


@dataclass(frozen=True)
class Tilted(ContinuousLaw):
    """The exponential tilt of a law whose family does not hold it."""

    law: ContinuousLaw
    tilt: float

    @property
    def symbol_values(self) -> dict[sp.Symbol, float]:
        return self.law.symbol_values | {sp.Symbol("tilt", real=True): self.tilt}

    def _express(self, p: Symbols) -> Expressions:
        base = self.law._expressions
        if base.kappa is None or base.log_density is None:
            return Expressions()
        at_tilt = base.kappa.xreplace({THETA: p.tilt})
        return Expressions(
            log_density=base.log_density + p.tilt * X - at_tilt,
            kappa=base.kappa.xreplace({THETA: THETA + p.tilt}) - at_tilt,
            domain_end=base.domain_end - p.tilt,
        )

    @property
    def support(self) -> tuple[float, float]:
        return self.law.support

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return self.law.breakpoints

    @property
    def _marks(self) -> tuple[float, ...]:
        return self.law._marks

    @property
    def domain(self) -> Domain:
        low, high, closed = self.law.domain
        return Domain(low - self.tilt, high - self.tilt, closed)

    @property
    @derived
    def _normaliser(self) -> float:
        return float(self.law.kappa(self.tilt))

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        return float(self.law.kappa(self.tilt, 1)), float(self.law.kappa(self.tilt, 2))

    @property
    def _cumulant(self) -> Cumulant:
        return lambda theta, order: self.law.kappa(theta + self.tilt, order) - (order == 0) * self._normaliser

    def _log_density(self, x: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.law.log_density(x) + self.tilt * x - self._normaliser

    def _tilted(self, theta: float) -> Law:
        return self.law.tilted(self.tilt + theta)


@dataclass(frozen=True)
class IntegratedTail(ContinuousLaw):
    """The law with density P(X > x) / E X: the wait for the next point of a stationary renewal process."""

    law: Law

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, self.law.support[1]

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return (0.0, *self.law.breakpoints)

    @property
    def _marks(self) -> tuple[float, ...]:
        return (0.0, *self.law._marks)

    @property
    def domain(self) -> Domain:
        return self.law.domain._replace(low=-math.inf)

    @property
    def _bulk(self) -> tuple[float, float]:
        return self.law._bulk

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        mean = (self.law.variance + self.law.mean**2) / (2 * self.law.mean)
        if math.isinf(mean):
            return mean, math.inf
        _, variance = self._moments_by_quadrature()
        return mean, variance

    def _log_density(self, x: Array) -> Array:
        return self.law.log_survival(x) - math.log(self.law.mean)

    def _log_survival(self, x: Array) -> Array:
        return self.law.log_excess(x) - math.log(self.law.mean)
