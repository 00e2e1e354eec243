"""Y = min(max(X − d, 0), L) is 0 with the chance P(X ≤ d), L with the chance P(X ≥ d + L), and X − d in between.

Each pure part of X is cut in that way, into at most three.
"""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ldtools.core.description import checked, derived, duration, nonnegative
from ldtools.laws.atoms import Atoms, FiniteLaw
from ldtools.laws.composite import LISTED_ATOMS, Composite, purified
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.custom_masses import MassLaw
from ldtools.laws.deterministic import Deterministic
from ldtools.laws.discrete import Table, merged
from ldtools.laws.expressions import Expressions, Symbols, symbols_for
from ldtools.laws.formulas import parameters_with_role, with_role
from ldtools.laws.law import Law, Part, a_law
from ldtools.laws.windows import DensityWindow, LatticeWindow
from ldtools.numerics import ties
from ldtools.numerics.arrays import EPSILON, Array, floats, log, log_difference, log_sum
from ldtools.numerics.symbolic import THETA, Formula, X, named

_SHORT_DIGITS = 12  # a difference that has no more digits than these, but for rounding, is taken to have just those
_DROWNED = 1000.0  # in the logarithm; far beyond a double's digits, yet short of where a log density gets noisy
_ROLE = "of"


def _less(values: Array, deductible: float) -> Array:
    """The differences, without the rounding error that would hide that decimals lie on a lattice."""
    differences = values - deductible
    if not deductible:
        return differences
    sizes = np.maximum(abs(values), deductible)
    with np.errstate(over="ignore", invalid="ignore"):
        scales = 10.0 ** (_SHORT_DIGITS - np.ceil(np.log10(sizes)))
        short = np.rint(differences * scales) / scales
    return np.where(abs(short - differences) <= 2 * EPSILON * sizes, short, differences)


@dataclass(frozen=True)
class Layer(Composite):
    """min(max(X − deductible, 0), limit): what is paid of a claim X.

    It has an atom at 0 if X can be below the deductible, and one at the limit if X can pass that. Beside a density,
    `log_density` and `hazard` are those of the density. With a limit the tail is light, whatever that of X.

    Parameters
    ----------
    of : Law
        The law of X.
    deductible : float, default 0
    limit : float, default inf
    """

    key = "layer"
    of: Law = checked(a_law)
    deductible: float = checked(nonnegative, default=0.0)
    limit: float = checked(duration, default=math.inf)

    @property
    def _top(self) -> float:
        """The value of X from which on the limit is paid."""
        return self.deductible + self.limit

    @property
    @derived
    def _parts(self) -> tuple[Part, ...]:
        uncut = purified(self.of._parts)  # which makes a table of a constant
        felt = [part._replace(law=Deterministic(0.0)) if self._is_drowned(part) else part for part in uncut]
        return purified(Part(outer + inner, law) for outer, whole in felt for inner, law in self._cut(whole))

    def _is_drowned(self, part: Part) -> bool:
        """Whether what it pays is lost beside a heavier part, all through the layer.

        That is so of a light body under a high deductible, where its log density is mostly rounding error.
        """
        log_paying = part.log_share + part.law.log_survival(self.deductible)
        is_lighter = math.isinf(self.limit) and part.law.domain.high > self.of.domain.high
        log_others = self.of.log_survival(self.deductible if is_lighter else self._top)
        return bool(log_paying < log_others - _DROWNED)

    def _cut(self, law: Law) -> list[Part]:
        low, high = law.support
        if not self.deductible and low >= 0 and high <= self.limit:
            return [Part(0.0, law)]
        if isinstance(law, FiniteLaw):
            return [self._paid(law._table)]
        return self._cut_density(law) if isinstance(law, ContinuousLaw) else self._cut_lattice(law)

    def _paid(self, table: Table) -> Part:
        """What is paid of these atoms."""
        paid = _less(table.values, self.deductible)
        paid[table.values <= self.deductible * (1 + ties.TIE)] = 0.0
        paid[table.values >= self._top * (1 - ties.TIE)] = self.limit
        values, log_masses = merged([Table(paid, table.log_masses)])
        log_share = float(log_sum(log_masses))
        return Part(log_share, Atoms(values, log_masses - log_share))

    def _ends(self, law: Law, below: float, above: float) -> list[Part]:
        """The atoms for X ≤ below and for X > above."""
        ends = [Part(float(log(-np.expm1(law.log_survival(below)))), Deterministic(0.0))]
        if math.isfinite(self.limit):
            ends.append(Part(float(law.log_survival(above)), Deterministic(self.limit)))
        return ends

    def _cut_density(self, law: ContinuousLaw) -> list[Part]:
        ends = self._ends(law, self.deductible, self._top)
        if not ties.exceeds(min(law.support[1], self._top), max(law.support[0], self.deductible)):
            return ends
        window = DensityWindow(law, self.deductible, self.limit)
        return [*ends, Part(window.log_share, window)]

    def _cut_lattice(self, law: Law) -> list[Part]:
        """For a law whose values are a unit apart."""
        anchor = law._origin if isinstance(law, MassLaw) else 0.0
        first = max(anchor + np.floor(ties.steps_in(self.deductible, 1, less=anchor)) + 1, law.support[0])
        last = min(anchor + np.ceil(ties.steps_in(self._top, 1, less=anchor)) - 1, law.support[1])
        ends = self._ends(law, first - 0.5, max(last, first - 1) + 0.5)
        if last - first > LISTED_ATOMS:
            log_share = float(log_difference(*law.log_survival(floats([first - 0.5, last + 0.5]))))
            return [*ends, Part(log_share, LatticeWindow(law, first, last, self.deductible, log_share))]
        values = first + np.arange(round(last - first) + 1)
        log_masses = law.log_density(values)
        return [*ends, self._paid(Table(values, log_masses))] if (log_masses > -np.inf).any() else ends

    @property
    @derived
    def symbol_values(self) -> dict[sp.Symbol, float]:
        _, own = symbols_for(self)
        finite = {symbol: value for symbol, value in own.items() if value < math.inf}
        return finite | parameters_with_role(self.of, _ROLE)

    def _express(self, p: Symbols) -> Expressions:
        log_survival = self.of._expressions.log_survival
        if log_survival is None or not self._densities:  # among atoms, the rounding of x + d would decide ties
            return Expressions()
        return Expressions(log_survival=with_role(self.of, _ROLE, log_survival).xreplace({X: X + p.deductible}))

    @property
    def formulas(self) -> dict[str, Formula]:
        p, _ = symbols_for(self)
        log_survival = self._expressions.log_survival
        is_written = log_survival is not None and self.support[0] == 0 and self.of.support[1] >= self._top
        survival = sp.exp(log_survival) if is_written else named("Fbar", X)
        area = sp.Integral(sp.exp(THETA * X) * survival, (X, 0, p.limit if math.isfinite(self.limit) else sp.oo))
        return super().formulas | {"kappa": Formula(named("kappa", THETA), sp.log(1 + THETA * area), closed_form=False)}
