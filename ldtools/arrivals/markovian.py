"""Arrivals driven by a finite Markov chain.

D1 holds the rates of the chain's moves that bring an arrival and D0 those of the rest, so that D0 + D1 is its
generator. ψ(θ) is the leading eigenvalue of D0 + exp(θ) D1, and with left and right eigenvectors u and v such
that uv = 1, its slope is exp(θ) u D1 v.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.arrivals.dynamics import Transition
from ldtools.arrivals.process import PSI, ArrivalProcess, dual
from ldtools.core.description import (
    Matrix,
    Vector,
    checked,
    derived,
    list_of,
    nonnegative,
    rate_matrix,
    require_length,
    require_zero_rows,
    square,
)
from ldtools.errors import InputError
from ldtools.laws import Exponential
from ldtools.laws.expressions import Symbols, symbols_for
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array
from ldtools.numerics.cache import derivation
from ldtools.numerics.symbolic import THETA, Formula, named

_LARGEST_TILT = 600  # beyond this ψ counts as infinite: exp(θ) times a rate would soon overflow
_SMALL_TILT = 1  # below this the eigenvalue may be small beside the rates, and is found without subtracting them
_CLOSED_FORM_PHASES = 2  # with more, the eigenvalue's formula is too long to be of use, if there is one


@derivation
def _leading_eigenvalue(matrix: sp.ImmutableMatrix) -> sp.Expr:
    """Of a matrix with one or two rows and no negative entry off its diagonal."""

    def placeholder(row: int, column: int) -> sp.Dummy:
        return sp.Dummy(real=True) if row == column else sp.Dummy(positive=True)

    entries = sp.Matrix(*matrix.shape, placeholder)
    # The same root leads for all such matrices, so any one of them shows which it is.
    ones = dict.fromkeys(entries, 1)
    leading = max(entries.eigenvals(), key=lambda value: value.xreplace(ones))
    return leading.xreplace(dict(zip(entries, matrix, strict=True)))


class Markovian(ArrivalProcess):
    """A process driven by a finite Markov chain, whose moves D1 bring an arrival and D0 do not."""

    def _split(self, p: Symbols, dtype: type) -> tuple[Array, Array]:
        """D0 and D1, from numbers or from symbols."""
        raise NotImplementedError

    @property
    @derived
    def _matrices(self) -> tuple[Array, Array]:
        """D0 and D1, with the diagonal recomputed so that rows sum to 0 as nearly as doubles allow."""
        silent, arriving = self._split(Symbols(**vars(self)), float)
        np.fill_diagonal(silent, 0.0)
        return silent - np.diag(silent.sum(axis=1) + arriving.sum(axis=1)), arriving

    @property
    def _has_closed_form(self) -> bool:
        silent, _ = self._matrices
        return len(silent) <= _CLOSED_FORM_PHASES

    def _require_irreducible(self, key: str) -> None:
        silent, arriving = self._matrices
        reach = markov.reachable(silent + arriving)
        if not reach.all():
            source, target = np.argwhere(~reach)[0] + 1
            cause = f"phase {source} never leads to phase {target}; every phase must lead to every other"
            raise InputError(cause, key)

    def transitions(self) -> list[Transition]:
        silent, arriving = self._matrices
        leaving = -silent.diagonal()
        stays = [Exponential(rate) for rate in leaving]
        moves = []
        for rates, arrival in ((silent, False), (arriving, True)):
            for source, target in np.argwhere(rates > 0):
                chance = min(rates[source, target] / leaving[source], 1.0)
                moves.append(Transition(source, target, chance, stays[source], arrival))
        return moves

    def _epoch_psi(self, theta: Array) -> tuple[Array, Array]:
        silent, arriving = self._matrices
        weight = np.exp(np.minimum(theta, _LARGEST_TILT))
        matrices = silent + weight[:, None, None] * arriving
        # Taken from the sum, the diagonal would lose the slow rates between phases beside those of arrivals.
        own = np.eye(len(silent), dtype=bool)
        leaving = np.where(own, 0.0, silent + arriving).sum(axis=1)
        matrices[:, own] = np.outer(np.expm1(np.minimum(theta, _LARGEST_TILT)), arriving.diagonal()) - leaving
        value, left, right = markov.perron(matrices)
        # The same eigenvalue without cancellation, as the stationary law annihilates D0 + D1.
        phases = markov.stationary(silent + arriving)
        near_zero = np.expm1(np.minimum(theta, _SMALL_TILT)) * (right @ (phases @ arriving)) / (right @ phases)
        slope = weight * ((left @ arriving) * right).sum(axis=1)
        slope[theta == 0] = phases @ arriving.sum(axis=1)  # to full accuracy, however stiff the chain
        value = np.where(abs(theta) < _SMALL_TILT, near_zero, value)
        return np.where(theta > _LARGEST_TILT, np.inf, value), slope

    def _epoch_kappa(self, theta: Array) -> tuple[Array, Array]:
        mean_batch = self.batch.mean if self.batch else 1
        return dual(self._epoch_psi, theta, self.mean_rate / mean_batch, 1.0)

    def _epoch_formula(self) -> Formula:
        if self._has_closed_form:
            symbols, _ = symbols_for(self)
            silent, arriving = self._split(symbols, object)
            return Formula(PSI, _leading_eigenvalue(sp.ImmutableMatrix(silent + sp.exp(THETA) * arriving)))
        d0, d1 = (sp.Symbol(name, commutative=False) for name in ("D_0", "D_1"))
        return Formula(PSI, named("leading_eigenvalue", d0 + sp.exp(THETA) * d1), closed_form=False)

    def _epoch_parameters(self) -> dict[sp.Symbol, float]:
        _, values = symbols_for(self)
        return values if self._has_closed_form else {}


@dataclass(frozen=True)
class MMPP(Markovian):
    """A Poisson process whose rate follows a Markov chain, started in its stationary law.

    ψ_N(θ) is the leading eigenvalue of ``generator + (exp(θ) − 1) diag(rates)``: Glynn, "Large
    deviations for the infinite server queue in heavy traffic", Example 2.3.

    Parameters
    ----------
    generator : matrix
        The chain's generator; each row sums to 0.
    rates : sequence of float
        The arrival rate in each phase.
    batch : Law, optional
        The number of customers at each arrival.
    """

    key = "mmpp"
    generator: Matrix = checked(rate_matrix)
    rates: Vector = checked(list_of(nonnegative))

    def _validate(self) -> None:
        require_length(self.rates, self.generator, "rates", "generator")
        require_zero_rows(self.generator, "the generator", "generator")
        if not any(self.rates):
            raise InputError("are all 0, so nobody ever arrives", "rates")
        self._require_irreducible("generator")

    def _split(self, p: Symbols, dtype: type) -> tuple[Array, Array]:
        arriving: Array = np.diag(np.array(p.rates, dtype))
        return np.array(p.generator, dtype) - arriving, arriving


@dataclass(frozen=True)
class MAP(Markovian):
    """A Markovian arrival process, started in its stationary phase.

    ψ_N(θ) is the leading eigenvalue of ``d0 + exp(θ) d1``.

    Parameters
    ----------
    d0, d1 : matrix
        Rates of the moves without and with an arrival; each row of their sum adds up to 0.
    batch : Law, optional
        The number of customers at each arrival.
    """

    key = "map"
    d0: Matrix = checked(rate_matrix)
    d1: Matrix = checked(square)

    def _validate(self) -> None:
        require_length(self.d1, self.d0, "d1", "d0")
        if np.min(self.d1) < 0:
            raise InputError(f"holds rates, which must not be negative, but one is {np.min(self.d1):g}", "d1")
        require_zero_rows(np.hstack([self.d0, self.d1]), "d0 + d1", "d0")
        if not np.any(self.d1):
            raise InputError("is all 0, so nobody ever arrives", "d1")
        self._require_irreducible("d0")

    def _split(self, p: Symbols, dtype: type) -> tuple[Array, Array]:
        return np.array(p.d0, dtype), np.array(p.d1, dtype)
