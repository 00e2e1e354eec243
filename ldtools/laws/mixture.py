from dataclasses import dataclass

import sympy as sp

from ldtools.core.description import Vector, checked, derived, distribution, list_of, require_length
from ldtools.laws.composite import Composite, purified
from ldtools.laws.expressions import Expressions, Symbols, symbols_for
from ldtools.laws.formulas import parameters_with_role, with_role
from ldtools.laws.law import Law, Part, a_law
from ldtools.numerics.arrays import log
from ldtools.numerics.special import LogSumExp
from ldtools.numerics.symbolic import THETA, Formula, named


@dataclass(frozen=True)
class Mixture(Composite):
    """One of several laws, chosen at random.

    The laws may be of any kind, so a mixture can have both atoms and a density. `log_density` and `hazard` are then
    those of the density.

    Parameters
    ----------
    probs : sequence of float
        The probability of each law; they sum to 1.
    laws : sequence of Law
    """

    key = "mixture"
    probs: Vector = checked(distribution)
    laws: tuple[Law, ...] = checked(list_of(a_law))

    def _validate(self) -> None:
        require_length(self.laws, self.probs, "laws", "probs")

    @property
    @derived
    def _parts(self) -> tuple[Part, ...]:
        return purified(map(Part, log(self.probs).tolist(), self.laws))

    @property
    def _used(self) -> dict[int, Law]:
        """By their number from 1, which their symbols carry."""
        return {number: law for number, law in enumerate(self.laws, 1) if self.probs[number - 1]}

    @property
    @derived
    def symbol_values(self) -> dict[sp.Symbol, float]:
        _, values = symbols_for(self)
        for number, law in self._used.items():
            values |= parameters_with_role(law, str(number))
        return values

    def _express(self, p: Symbols) -> Expressions:
        terms = []
        for number, law in self._used.items():
            log_survival = law._expressions.log_survival
            if log_survival is None or law.support != self.support:  # a formula holds only on its law's support
                return Expressions()
            terms.append(sp.log(p.probs[number - 1]) + with_role(law, str(number), log_survival))
        return Expressions(log_survival=LogSumExp(*terms))

    @property
    def formulas(self) -> dict[str, Formula]:
        p, _ = symbols_for(self)
        transform = sp.S.Zero
        for number, law in self._used.items():
            own = law._expressions.kappa
            kappa = named(f"kappa_{number}", THETA) if own is None else with_role(law, str(number), own)
            transform += p.probs[number - 1] * sp.exp(kappa)
        is_closed = all(law._expressions.kappa is not None for law in self._used.values())
        return super().formulas | {"kappa": Formula(named("kappa", THETA), sp.log(transform), is_closed)}
