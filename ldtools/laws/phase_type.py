import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.core.description import (
    Matrix,
    Vector,
    checked,
    derived,
    distribution,
    rate_matrix,
    require_length,
    row_sums,
)
from ldtools.errors import InputError
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.cumulant import Cumulant, Domain
from ldtools.laws.law import Law
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array
from ldtools.numerics.special import Log1p
from ldtools.numerics.symbolic import THETA, Formula, named

_CHUNK_ENTRIES = 2**20  # of the resolvents held at one time, which bounds memory


@dataclass(frozen=True)
class PhaseType(ContinuousLaw):
    """The time until a finite Markov chain is absorbed.

    Parameters
    ----------
    initial : sequence of float
        The law of the first phase; it sums to 1.
    generator : matrix
        Rates between phases. What a row lacks of summing to 0 is the rate of absorption.
    """

    key = "phase-type"
    initial: Vector = checked(distribution)
    generator: Matrix = checked(rate_matrix)

    def _validate(self) -> None:
        require_length(self.initial, self.generator, "initial", "generator")
        exits = -np.array(row_sums(self.generator))
        if (exits < 0).any():
            row = exits.argmin()
            raise InputError(f"no row may sum to more than 0, but row {row + 1} sums to {-exits[row]:g}", "generator")
        trapped = ~(markov.reachable(np.array(self.generator)) @ (exits > 0))
        if trapped.any():
            cause = f"phase {trapped.argmax() + 1} is never absorbed; some row it leads to must sum to less than 0"
            raise InputError(cause, "generator")

    @property
    def formulas(self) -> dict[str, Formula]:
        size = len(self.initial)
        initial, generator = sp.MatrixSymbol("initial", 1, size), sp.MatrixSymbol("generator", size, size)
        resolvent = sp.Inverse(-generator - THETA * sp.Identity(size))
        transform = sp.Trace(initial * resolvent * -generator * sp.OneMatrix(size, 1))
        return super().formulas | {"kappa": Formula(named("kappa", THETA), sp.log(transform))}

    @derived
    def phase_type(self) -> tuple[Array, Array]:
        initial, generator = np.array(self.initial), np.array(self.generator)
        used = (initial > 0) @ markov.reachable(generator)
        return initial[used], generator[np.ix_(used, used)]

    @property
    @derived
    def _exits(self) -> Array:
        return -np.array(row_sums(self.phase_type()[1]))

    @property
    @derived
    def domain(self) -> Domain:
        # Class by class, since a repeated eigenvalue of the whole matrix is computed poorly.
        generator = self.phase_type()[1]
        reach = markov.reachable(generator)
        blocks = (generator[np.ix_(members, members)] for members in np.unique(reach & reach.T, axis=0))
        return Domain(-math.inf, -max(float(markov.perron(block).value) for block in blocks), False)

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        return float(self._kappa(np.zeros(1), 1)[0]), float(self._kappa(np.zeros(1), 2)[0])

    @property
    def _cumulant(self) -> Cumulant:
        chunk = _CHUNK_ENTRIES // len(self.initial) ** 2 + 1
        return lambda theta, order: np.concatenate(
            [self._kappa(theta[k : k + chunk], order) for k in range(0, theta.size, chunk)]
        )

    def _kappa(self, theta: Array, order: int) -> Array:
        initial, generator = self.phase_type()
        resolvent = np.linalg.inv(-generator - theta[:, None, None] * np.eye(len(initial)))
        row, column = initial @ resolvent, resolvent @ self._exits
        with np.errstate(all="ignore"):
            transform = row @ self._exits
            if order == 0:
                change = theta * row.sum(axis=1)
                return np.where(abs(change) < 0.5, Log1p.numeric(change), np.log(transform))
            mean = (row * column).sum(axis=1) / transform
            second = 2 * np.einsum("ni,nij,nj->n", row, resolvent, column) / transform
            return mean if order == 1 else second - mean**2

    def _log_density(self, x: Array) -> Array:
        return markov.log_transient(*self.phase_type(), self._exits, x, self.domain.high)

    def _log_survival(self, x: Array) -> Array:
        return markov.log_transient(*self.phase_type(), np.ones_like(self._exits), x, self.domain.high)

    def _log_excess(self, x: Array) -> Array:
        initial, generator = self.phase_type()
        remaining = np.linalg.solve(-generator, np.ones_like(initial))
        return markov.log_transient(initial, generator, remaining, x, self.domain.high)

    def _tilted(self, theta: float) -> Law:
        initial, generator = self.phase_type()
        shifted = generator + theta * np.eye(len(initial))
        weight = np.linalg.solve(-shifted, self._exits)
        return PhaseType(tuple(initial * weight / (initial @ weight)), (shifted * weight / weight[:, None]).tolist())
