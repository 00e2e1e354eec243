"""Laws that live on atoms."""

import math

import numpy as np

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array, floats, log, log_sum

MAX_ATOMS = 5_000_000
_REACH = 50.0  # standard deviations; enough for an exponential tail to fall by 1e-21


class DiscreteLaw(Law):
    """A law on countably many atoms; unless overridden, on the whole numbers."""

    @property
    def span(self) -> float | None:
        return 1.0

    def _atoms(self, tilts: Array, up_to: float = -math.inf) -> tuple[Array, Array]:
        """Sorted values and log masses: all that matter under these tilts, and all up to `up_to`."""
        tilts = np.append(tilts, 0.0)
        means, reach = self.kappa(tilts, 1), _REACH * (np.sqrt(abs(self.kappa(tilts, 2))) + 1)
        first = max(self.support[0], math.floor((means - reach).min()))
        last = min(self.support[1], max(means.max(), up_to) + reach.max())
        if last - first > MAX_ATOMS:
            raise NoMethodError(f"{self} spreads over more than {MAX_ATOMS:,} values, which is the limit")
        values = np.arange(first, math.floor(last) + 1, dtype=float)
        return values, self.log_density(values)

    @property
    @derived
    def breakpoints(self) -> tuple[float, ...]:
        values, log_masses = self._atoms(floats([]))
        return tuple(values[log_masses > -_REACH].tolist())

    def _rule(self, tilts: Array) -> tuple[Array, Array]:
        return self._atoms(tilts)

    def _log_density(self, x: Array) -> Array:
        if self.support[0] == self.support[1]:
            return np.zeros_like(x)
        return np.where(x == np.floor(x), super()._log_density(x), -np.inf)

    def _log_mass_at(self, x: float) -> float:
        return float(self.log_density(x))

    def _log_at_risk(self, x: Array) -> Array:
        return np.logaddexp(self.log_survival(x), self.log_density(x))

    def _log_excess(self, x: Array) -> Array:
        bulk_end = self._atoms(floats([]))[0][-1]
        result, far = np.empty_like(x), x >= bulk_end
        result[~far] = self._log_excess_by_atoms(x[~far], bulk_end)
        if far.any():
            # Sum the survival function for a stretch, and the rest as a geometric series.
            logs = self.log_survival(np.floor(x[far, None]) + np.arange(200))
            logs[:, -1] -= log(-np.expm1(np.minimum(logs[:, -1] - logs[:, -2], -1e-300)))
            logs[:, 0] += log(1 - x[far] % 1)
            result[far] = log_sum(logs)
        return result

    def _log_excess_by_atoms(self, x: Array, bulk_end: float) -> Array:
        values, log_masses = self._atoms(floats([]), up_to=bulk_end)
        log_survival = np.logaddexp.accumulate(log_masses[::-1])[::-1] - log_sum(log_masses)
        from_atom = np.logaddexp.accumulate((log_survival[1:] + log(np.diff(values)))[::-1])[::-1]
        following = values.searchsorted(x, "right")
        rest = np.append(from_atom, -np.inf)[following]
        return np.logaddexp(rest, log_survival[following] + log(values[following] - x))
