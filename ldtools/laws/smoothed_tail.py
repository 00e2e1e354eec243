"""The integrated tail of a heavy-tailed law on a lattice, whose density P(X > x) / E X has endlessly many steps.

Far out the steps are smoothed: with p the mass interpolated between atoms, P(X > x) ≈ ∫ p(t) dt from x on. Over a
whole step that is off by about (α / x)² for a tail like x^−α.
"""

import math
from dataclasses import dataclass

import numpy as np

from ldtools.core.description import derived
from ldtools.laws.continuous import IntegratedTail
from ldtools.laws.custom_masses import MassLaw, interpolated
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp
from ldtools.numerics.interpolation import Interpolant

EXACT_STEPS = 8192  # beyond these, smoothing moves a probability by about 1e-7 of itself
_FARTHEST = 1e290  # of the table, beyond which the density counts as 0
_FIRST_PIECES = 16
_TOLERANCE = 1e-10  # of the table of logarithms; below the error of smoothing


@dataclass(frozen=True)
class SmoothedTail(IntegratedTail):
    law: MassLaw

    @property
    def _last_step(self) -> float:
        return self.law._origin + EXACT_STEPS

    @property
    @derived
    def breakpoints(self) -> tuple[float, ...]:
        return (0.0, *np.arange(self.law.support[0], self._last_step + 0.5).tolist())

    @property
    @derived
    def _far_table(self) -> Interpolant:
        """log P(X > x), smoothed, against the log of the steps from the origin."""
        edges = panels.ladder(EXACT_STEPS - 1, math.inf, EXACT_STEPS, EXACT_STEPS)

        def log_survival(t: Array) -> Array:
            return panels.log_tail_integrals(lambda k: interpolated(self.law._log_masses, k), edges, exp(t))

        pieces = np.geomspace(math.log(EXACT_STEPS), math.log(_FARTHEST), _FIRST_PIECES)
        return Interpolant(log_survival, pieces, _TOLERANCE)

    def _log_density(self, x: Array) -> Array:
        near = x < self._last_step
        far = ~near & (x < _FARTHEST)
        result = np.full(x.shape, -np.inf)
        result[near] = self.law.log_survival(x[near])
        result[far] = self._far_table(np.log(x[far] - self.law._origin))[0]
        return result - math.log(self.law.mean)

    def _log_survival(self, x: Array) -> Array:
        far = x > self._last_step
        result = np.empty(x.shape)
        result[~far] = super()._log_survival(x[~far])
        if far.any():
            edges = panels.ladder(self._last_step, math.inf, self._last_step, EXACT_STEPS)
            result[far] = panels.log_tail_integrals(self.log_density, edges, x[far])
        return result
