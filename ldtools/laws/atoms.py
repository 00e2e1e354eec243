"""A law on finitely many given values xₖ with masses pₖ, for which κ(θ) = log Σ pₖ exp(θxₖ)."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.core.description import derived
from ldtools.laws.discrete import DiscreteLaw, Table, log_tail_sums
from ldtools.laws.expressions import Expressions
from ldtools.laws.law import Law
from ldtools.numerics import ties
from ldtools.numerics.arrays import TINY, Array, exp, log, log_sum
from ldtools.numerics.special import Expm1, Log1p

# Standing in for many values.
_MANY = 6000  # a stand-in has up to 2 values in each of about 1900 bins, so below this it saves little
_GRADED_CUTS = np.geomspace(1e-8, 1, 700)
# As shares of the range. They crowd towards the ends, where a strong tilt puts all the mass.
_CUTS = np.concatenate([_GRADED_CUTS, 1 - _GRADED_CUTS[::4], np.linspace(0, 1, 1000)])

# κ at complex points.
_WORTH_FACTORING = 64  # points, below which factoring the exponentials saves little
_EVEN_STEPS = 1e-9  # the relative scatter of steps that is put down to rounding
_CHUNK = 256  # rows of exponentials at a time, which bounds memory
_SMALL_KAPPA = 0.01  # below this the logarithm of a sum near 1 has lost two digits, so κ is summed again
_SMALL_PHASE = 10  # unless |θx| exceeds this, where κ is small only because the waves come round


def two_points_a_bin(table: Table, cuts: Array = _CUTS) -> Table:
    """Replace the values in each bin by two points with the same mass and first three moments.

    The bins start at `cuts`, which are shares of the range.
    """
    values = table.values
    masses = exp(table.log_masses)
    low, high = values[0], values[-1]
    starts = np.unique(np.minimum(values.searchsorted(low + (high - low) * cuts), values.size - 1))
    bin_of = np.repeat(np.arange(starts.size), np.diff(starts, append=values.size))

    total = np.add.reduceat(masses, starts)
    mean = np.add.reduceat(masses * values, starts) / np.maximum(total, TINY)
    deviations = values - mean[bin_of]
    second = np.add.reduceat(masses * deviations**2, starts)
    third = np.add.reduceat(masses * deviations**3, starts)

    # The two-point Gauss rule of a bin has its nodes at mean + lean ± reach.
    lean = third / np.maximum(2 * second, TINY)
    reach = np.sqrt(lean**2 + second / np.maximum(total, TINY))
    upper_share = 0.5 - 0.5 * lean / np.maximum(reach, TINY)
    points = np.clip(np.append(mean + lean - reach, mean + lean + reach), low, high)
    weights = np.append(total * (1 - upper_share), total * upper_share)

    points, position = np.unique(points, return_inverse=True)
    merged = np.bincount(position, weights)
    return Table(points[merged > 0], np.log(merged[merged > 0]))


def _block_width(theta: Array) -> int:
    """The square root of the number of points, if they go up a vertical line in even steps; else 1."""
    if theta.size <= _WORTH_FACTORING:
        return 1
    steps = np.diff(theta)
    is_even = not steps.real.any() and np.ptp(steps.imag) <= _EVEN_STEPS * abs(steps[0])
    return int(math.sqrt(theta.size)) if is_even else 1


def log_transform(table: Table, theta: Array) -> Array:
    """κ at complex points.

    Inversion asks for points in arithmetic progression. Each is then the start of a block plus an offset,
    and exp(θx) factors into far fewer exponentials.
    """
    width = _block_width(theta)
    offsets = np.arange(width) * (theta[-1] - theta[0]) / max(theta.size - 1, 1)
    offset_waves = np.exp(np.outer(table.values, offsets))
    parts = []
    for starts in np.array_split(theta[::width], theta.size // width // _CHUNK + 1):
        exponents = table.log_masses + np.outer(starts, table.values)
        peak = exponents.real.max(axis=1, keepdims=True)
        parts.append(peak + np.log(np.exp(exponents - peak) @ offset_waves + TINY))
    return np.concatenate(parts).ravel()[: theta.size]


def _frequencies(observations: Array) -> Table:
    values, counts = np.unique(observations, return_counts=True)
    return Table(values, log(counts / counts.sum()))


class FiniteLaw(DiscreteLaw):
    """A law given by a table."""

    @property
    def _table(self) -> Table:
        raise NotImplementedError

    @property
    def _expressions(self) -> Expressions:
        return Expressions()

    @property
    def symbol_values(self) -> dict[sp.Symbol, float]:
        return {}

    @property
    def support(self) -> tuple[float, float]:
        return float(self._table.values[0]), float(self._table.values[-1])

    @property
    @derived
    def span(self) -> float | None:
        return ties.common_step(self._table.values)

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        values = self._table.values
        masses = exp(self._table.log_masses)
        mean = float(masses @ values) if values.size > 1 else float(values[0])
        return mean, float(masses @ (values - mean) ** 2)

    def _atoms(self, tilts: Array, up_to: float = -math.inf) -> Table:
        return self._table

    @property
    @derived
    def _coarse(self) -> "FiniteLaw":
        """The law itself, or if its values are too many a stand-in with the same local moments."""
        if self._table.values.size <= _MANY:
            return self
        return Atoms(*two_points_a_bin(self._table))

    def _rule(self, tilts: Array) -> tuple[Array, Array]:
        return self._coarse._table

    def _waves(self, theta: Array) -> Array:
        table = self._coarse._table
        result = log_transform(table, theta)
        is_small = (abs(result) < _SMALL_KAPPA) & (abs(theta) * abs(table.values).max() < _SMALL_PHASE)
        for small in np.array_split(np.flatnonzero(is_small), is_small.sum() // _CHUNK + 1):
            result[small] = Log1p.numeric(Expm1.numeric(np.outer(theta[small], table.values)) @ exp(table.log_masses))
        return result

    @property
    @derived
    def _tail_table(self) -> Array:
        """log P(X ≥ x) at each value, and beyond the last."""
        return np.append(log_tail_sums(self._table.log_masses), -np.inf)

    def _log_density(self, x: Array) -> Array:
        values, logs = self._table
        position = np.minimum(values.searchsorted(x), values.size - 1)
        return np.where(values[position] == x, logs[position], -np.inf)

    def _log_survival(self, x: Array) -> Array:
        return self._tail_table[self._table.values.searchsorted(x, "right")]

    def _tilted(self, theta: float) -> Law:
        values, logs = self._table
        weights = logs + theta * values
        return Atoms(values, weights - log_sum(weights))


@dataclass(frozen=True, eq=False, repr=False)
class Atoms(FiniteLaw):
    values: Array
    log_masses: Array

    @property
    def _table(self) -> Table:
        return Table(self.values, self.log_masses)

    def __repr__(self) -> str:
        return f"<{self.values.size:,} weighted values with mean {self.mean:.6g}>"


class Sample(FiniteLaw):
    """Equal mass on each observation."""

    @property
    def observations(self) -> Array:
        """The data, in the order given; gaps, if timestamps were given."""
        raise NotImplementedError

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences on what was left out or sorted in reading the data."""
        return ()

    @property
    @derived
    def _table(self) -> Table:
        return _frequencies(self.observations)


def without_largest(sample: Sample, count: int) -> Law:
    """The law of the sample without its `count` largest observations."""
    return Atoms(*_frequencies(np.sort(sample.observations)[:-count]))
