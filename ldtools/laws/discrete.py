"""Laws that live on atoms."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws.law import Law
from ldtools.numerics.arrays import TINY, Array, floats, log, log_sum, log_sum_by_group

MAX_ATOMS = 5_000_000  # bounds the memory of a table
_REACH = 50.0  # standard deviations; enough for an exponential tail to fall by 1e-21
_FAINTEST = -50.0  # the log mass below which an atom's jump is lost in rounding, and is no breakpoint
_SUMMED_TERMS = 200  # of a far tail, after which what is left is either negligible or nearly geometric


class Table(NamedTuple):
    """Distinct values in order, and their log masses."""

    values: Array
    log_masses: Array


def merged(tables: list[Table]) -> Table:
    """All the possible values in order, with the masses of equal ones added."""
    values, log_masses = (np.concatenate(column) for column in zip(Table(floats([]), floats([])), *tables, strict=True))
    order = values.argsort(kind="stable")
    order = order[log_masses[order] > -np.inf]
    distinct, group = np.unique(values[order], return_inverse=True)
    return Table(distinct, log_sum_by_group(log_masses[order], group, distinct.size))


def log_tail_sums(logs: Array) -> Array:
    """The log of the sum from each entry to the last."""
    return np.logaddexp.accumulate(logs[::-1])[::-1]


class DiscreteLaw(Law):
    """A law on countably many atoms; unless overridden, on the whole numbers."""

    @property
    def span(self) -> float | None:
        return 1.0

    def _atoms(self, tilts: Array, up_to: float = -math.inf) -> Table:
        """All atoms that matter under these tilts, and all up to `up_to`."""
        tilts = np.append(tilts, 0.0)
        means = self.kappa(tilts, 1)
        # A very skewed law falls by e over a length that is many standard deviations.
        reach = _REACH * np.maximum(np.sqrt(abs(self.kappa(tilts, 2))) + 1, 1 / (self.domain.high - tilts))
        first = max(self.support[0], math.floor((means - reach).min()))
        last = min(self.support[1], max(means.max(), up_to) + reach.max())
        if last - first > MAX_ATOMS:
            raise NoMethodError(f"{self} spreads over more than {MAX_ATOMS:,} values, which is the limit")
        values = np.arange(first, math.floor(last) + 1, dtype=float)
        return Table(values, self.log_density(values))

    @property
    @derived
    def breakpoints(self) -> tuple[float, ...]:
        values, log_masses = self._atoms(floats([]))
        return tuple(values[log_masses > _FAINTEST].tolist())

    def _rule(self, tilts: Array) -> tuple[Array, Array]:
        return self._atoms(tilts)

    def _log_density(self, x: Array) -> Array:
        if self._is_constant:
            return np.zeros_like(x)
        return np.where(x == np.floor(x), super()._log_density(x), -np.inf)

    def _log_mass_at(self, x: float) -> float:
        return float(self.log_density(x))

    def _log_at_risk(self, x: Array) -> Array:
        return np.logaddexp(self.log_survival(x), self.log_density(x))

    def _log_excess(self, x: Array) -> Array:
        bulk_end = self._atoms(floats([])).values[-1]
        far = x >= bulk_end
        result = np.empty_like(x)
        result[~far] = self._log_excess_by_atoms(x[~far], bulk_end)
        if far.any():
            result[far] = self._log_excess_far_out(x[far])
        return result

    def _log_excess_far_out(self, x: Array) -> Array:
        """Sum the survival function for a stretch, and the rest as a geometric series."""
        logs = self.log_survival(np.floor(x[:, None]) + np.arange(_SUMMED_TERMS))
        log_ratio = np.minimum(logs[:, -1] - logs[:, -2], -TINY)
        logs[:, -1] -= log(-np.expm1(log_ratio))
        logs[:, 0] += log(1 - x % 1)  # only the part of the first step that lies beyond x
        return log_sum(logs)

    def _log_excess_by_atoms(self, x: Array, bulk_end: float) -> Array:
        """The area under the survival function from x to the next atom, and from that atom on."""
        values, log_masses = self._atoms(floats([]), up_to=bulk_end)
        log_at_least = log_tail_sums(log_masses) - log_sum(log_masses)
        from_atom = log_tail_sums(log_at_least[1:] + log(np.diff(values)))
        following = values.searchsorted(x, "right")
        rest = np.append(from_atom, -np.inf)[following]
        return np.logaddexp(rest, log_at_least[following] + log(values[following] - x))
