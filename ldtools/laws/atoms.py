"""A law on finitely many given values."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.core.description import derived
from ldtools.laws.discrete import DiscreteLaw
from ldtools.laws.expressions import Expressions, Symbols
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array, exp, log, log_sum
from ldtools.numerics.special import Expm1, Log1p

_MANY = 6000
_MAX_LATTICE = 1e5


class FiniteLaw(DiscreteLaw):
    @property
    def _table(self) -> tuple[Array, Array]:
        """The distinct values in order, and their log masses."""
        raise NotImplementedError

    def _express(self, p: Symbols) -> Expressions:
        return Expressions()

    @property
    def symbol_values(self) -> dict[sp.Symbol, float]:
        return {}

    @property
    def support(self) -> tuple[float, float]:
        return float(self._table[0][0]), float(self._table[0][-1])

    @property
    @derived
    def span(self) -> float | None:
        values = self._table[0]
        if not (largest := abs(values).max()):
            return 1.0
        for digits in range(-math.ceil(math.log10(largest)), 8 - math.ceil(math.log10(largest))):
            scaled = values * 10.0**digits
            if abs(scaled - np.rint(scaled)).max() <= 1e-13 * largest * 10.0**digits:
                span = float(f"{np.gcd.reduce(np.rint(scaled).astype(np.int64))}e{-digits}")
                return span if largest / span <= _MAX_LATTICE else None
        return None

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        values, masses = self._table[0], exp(self._table[1])
        mean = float(masses @ values) if values.size > 1 else float(values[0])
        return mean, float(masses @ (values - mean) ** 2)

    def _atoms(self, tilts: Array, up_to: float = -math.inf) -> tuple[Array, Array]:
        return self._table

    @property
    @derived
    def _coarse(self) -> "FiniteLaw":
        """Crowded values, replaced bin by bin by two points with the same first three moments."""
        values, logs = self._table
        if values.size <= _MANY:
            return self
        low, width = values[0], values[-1] - values[0]
        graded = np.geomspace(1e-8, 1, 700)
        cuts = low + width * np.concatenate([graded, 1 - graded[::4], np.linspace(0, 1, 1000)])
        starts = np.unique(np.minimum(values.searchsorted(cuts), values.size - 1))
        bin_of, masses = np.repeat(np.arange(starts.size), np.diff(starts, append=values.size)), exp(logs)
        total = np.add.reduceat(masses, starts)
        mean = np.add.reduceat(masses * values, starts) / np.maximum(total, 1e-300)
        second, third = (np.add.reduceat(masses * (values - mean[bin_of]) ** k, starts) for k in (2, 3))
        lean = third / np.maximum(2 * second, 1e-300)
        reach = np.sqrt(lean**2 + second / np.maximum(total, 1e-300))
        upper = 0.5 - 0.5 * lean / np.maximum(reach, 1e-300)
        points = np.clip(np.append(mean + lean - reach, mean + lean + reach), low, values[-1])
        points, position = np.unique(points, return_inverse=True)
        merged = np.bincount(position, np.append(total * (1 - upper), total * upper))
        return Atoms(points[merged > 0], np.log(merged[merged > 0]))

    def _rule(self, tilts: Array) -> tuple[Array, Array]:
        return self._coarse._table

    def _waves(self, theta: Array) -> Array:
        values, logs = self._coarse._table
        # Points in arithmetic progression, as inversion asks for, factor into far fewer exponentials.
        steps = np.diff(theta)
        regular = theta.size > 64 and not steps.real.any() and np.ptp(steps.imag) <= 1e-9 * abs(steps[0])
        width = int(math.sqrt(theta.size)) if regular else 1
        offsets = np.exp(np.outer(values, np.arange(width) * (theta[-1] - theta[0]) / max(theta.size - 1, 1)))
        parts = []
        for starts in np.array_split(theta[::width], theta.size // width // 256 + 1):
            exponents = logs + np.outer(starts, values)
            peak = exponents.real.max(axis=1, keepdims=True)
            parts.append(peak + np.log(np.exp(exponents - peak) @ offsets + 1e-300))
        result = np.concatenate(parts).ravel()[: theta.size]
        small = np.flatnonzero((abs(result) < 0.01) & (abs(theta) * abs(values).max() < 10))[:512]
        result[small] = Log1p.numeric(Expm1.numeric(np.outer(theta[small], values)) @ exp(logs))
        return result

    @property
    @derived
    def _tail_table(self) -> Array:
        return np.append(np.logaddexp.accumulate(self._table[1][::-1])[::-1], -np.inf)

    def _log_density(self, x: Array) -> Array:
        values, logs = self._table
        position = np.minimum(values.searchsorted(x), values.size - 1)
        return np.where(values[position] == x, logs[position], -np.inf)

    def _log_survival(self, x: Array) -> Array:
        return self._tail_table[self._table[0].searchsorted(x, "right")]

    def _tilted(self, theta: float) -> Law:
        values, logs = self._table
        return Atoms(values, logs + theta * values - log_sum(logs + theta * values))


@dataclass(frozen=True, eq=False, repr=False)
class Atoms(FiniteLaw):
    values: Array
    log_masses: Array

    @property
    def _table(self) -> tuple[Array, Array]:
        return self.values, self.log_masses

    def __repr__(self) -> str:
        return f"<{self.values.size:,} weighted values with mean {self.mean:.6g}>"


class Sample(FiniteLaw):
    """Equal mass on each observation."""

    @property
    def observations(self) -> Array:
        """The data, in the order given; gaps, if timestamps were given."""
        raise NotImplementedError

    @property
    @derived
    def _table(self) -> tuple[Array, Array]:
        values, counts = np.unique(self.observations, return_counts=True)
        return values, log(counts / counts.sum())


def without_largest(sample: Sample, count: int) -> Law:
    values, counts = np.unique(np.sort(sample.observations)[:-count], return_counts=True)
    return Atoms(values, log(counts / counts.sum()))
