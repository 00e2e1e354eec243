"""The result of a large-deviations analysis."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import sympy as sp

from ldtools.core.results import Result, Rows, finite, remarks
from ldtools.numerics.arrays import Array
from ldtools.numerics.symbolic import Formula

if TYPE_CHECKING:
    from ldtools.laws import Law


@dataclass(frozen=True, repr=False)
class Rate(Result):
    """How fast an event's probability decays, and the change of measure that makes it typical.

    Attributes
    ----------
    twist : float or None
        The optimal exponential twist θ*; 0 for an event that is not rare, and None for a heavy tail.
    exponent : float
        The probability is exp(−exponent) to logarithmic accuracy.
    formulas : dict of Formula
        The derivation, in sympy.
    parameters : dict
        The value of each symbol in `formulas`.
    details : dict of float
        Further figures, which depend on the kind of event.
    path, twist_at : callable or None
        The optimal path and the twist along it, as functions of time.
    typical_path : callable or None
        For a first passage, the most likely path when nothing rare happens.
    twisted : dict of Law
        The model's laws under the optimal change of measure, where that is constant in time.
    notes, warnings : tuple of str
    """

    twist: float | None
    exponent: float
    formulas: dict[str, Formula] = field(default_factory=dict)
    parameters: dict[sp.Symbol, float] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
    path: Callable[[Any], Array] | None = None
    twist_at: Callable[[Any], Array] | None = None
    typical_path: Callable[[Any], Array] | None = None
    twisted: dict[str, "Law"] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def _rows(self) -> Rows:
        figures = {"twist": self.twist, "exponent": self.exponent} | self.details
        rows = [
            (name.replace("_", " "), "none" if value is None else f"{value:.10g}") for name, value in figures.items()
        ]
        rows += [("formula", str(formula)) for formula in self.formulas.values()]
        rows += [(f"twisted {name}", repr(law)) for name, law in self.twisted.items()]
        values = ", ".join(f"{symbol} = {value:g}" for symbol, value in self.parameters.items())
        return (
            rows + [("where", values)] * bool(values) + remarks("note", self.notes) + remarks("warning", self.warnings)
        )

    def _repr_html_(self) -> str:
        plain = replace(self, formulas={})
        return Result._repr_html_(plain) + "".join(f"<p>$${f.latex}$$</p>" for f in self.formulas.values())

    def to_dict(self) -> dict[str, Any]:
        return {
            "twist": finite(self.twist),
            "exponent": finite(self.exponent),
            **{name: finite(value) for name, value in self.details.items()},
            "formulas": {
                name: {"plain": str(formula), "latex": formula.latex, "closed_form": formula.closed_form}
                for name, formula in self.formulas.items()
            },
            "parameters": {str(symbol): finite(value) for symbol, value in self.parameters.items()},
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


NOT_RARE = "the level is not above the mean, so the event is not rare and needs no twist"
NO_RATE = (
    "the tail is heavy, so no exponential rate or twist exists: the event comes from one very large value, "
    "and the exponent is minus the log of the subexponential asymptotics"
)
