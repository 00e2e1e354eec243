from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ldtools.core.description import Vector, checked, derived, distribution, list_of, real, require_length
from ldtools.laws.atoms import FiniteLaw
from ldtools.laws.discrete import Table
from ldtools.laws.expressions import symbols_for
from ldtools.numerics.symbolic import THETA, Formula, named

_MAX_VALUES = 1_000_000  # each is checked in Python; more than this is data, for `Empirical`
_WRITTEN_OUT = 12  # values, beyond which a formula or a list of them is too long to read


def _probabilities(values: Any) -> Vector:
    return distribution(values, _MAX_VALUES)


@dataclass(frozen=True, repr=False)
class Discrete(FiniteLaw):
    """A law on finitely many values.

    Parameters
    ----------
    values : sequence of float
        In any order. The probabilities of equal values are added.
    probs : sequence of float
        The probability of each value; they sum to 1.
    """

    key = "discrete"
    values: Vector = checked(list_of(real, _MAX_VALUES))
    probs: Vector = checked(_probabilities)

    def _validate(self) -> None:
        require_length(self.probs, self.values, "probs", "values")

    @property
    @derived
    def _table(self) -> Table:
        values, position = np.unique(self.values, return_inverse=True)
        masses = np.bincount(position, self.probs)
        return Table(values[masses > 0], np.log(masses[masses > 0]))

    @property
    def _is_short(self) -> bool:
        return len(self.values) <= _WRITTEN_OUT

    @property
    def symbol_values(self) -> dict[sp.Symbol, float]:
        if not self._is_short:
            return {}
        _, values = symbols_for(self)
        return values

    @property
    def formulas(self) -> dict[str, Formula]:
        if not self._is_short:
            return super().formulas
        p, _ = symbols_for(self)
        transform = sum(prob * sp.exp(THETA * value) for prob, value in zip(p.probs, p.values, strict=True))
        return super().formulas | {"kappa": Formula(named("kappa", THETA), sp.log(transform))}

    def __repr__(self) -> str:
        if self._is_short:
            return f"Discrete(values={self.values}, probs={self.probs})"
        return f"Discrete({len(self.values):,} values, mean {self.mean:.6g}, largest {self.support[1]:.6g})"
