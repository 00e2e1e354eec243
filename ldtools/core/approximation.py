"""The result of an approximation, and the tail formulas that several models share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mpmath
from scipy import special

from ldtools.core.methods import Method, first_that_applies
from ldtools.core.rate import Rate
from ldtools.core.results import ProbabilityResult, Rows, finite, remarks
from ldtools.errors import NoMethodError
from ldtools.numerics import precision

_AT_THE_MEAN = 1e-3  # an exponent below which the saddle-point formula loses its digits


@dataclass(frozen=True, repr=False)
class Approximation(ProbabilityResult):
    """An approximate probability. It has a warning if it may be off by more than 3 times.

    Attributes
    ----------
    probability : mpmath.mpf
    log10_probability : float
    method : str
    notes, warnings : tuple of str
    details : dict of float
        Further figures, such as the Cramér-Lundberg constant.
    """

    probability: mpmath.mpf
    method: str
    notes: tuple[str, ...] = ()
    details: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def _rows(self) -> Rows:
        rows = [("probability", precision.digits_of(self.probability, 5)), ("method", self.method)]
        rows += [(name, f"{value:.6g}") for name, value in self.details.items()]
        return rows + remarks("note", self.notes) + remarks("warning", self.warnings)

    def to_dict(self) -> dict[str, Any]:
        details = {name: finite(value) for name, value in self.details.items()}
        return self._probability_keys(12) | {
            "method": self.method,
            **details,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True)
class Approximated:
    log_probability: float
    notes: tuple[str, ...] = ()
    details: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def at_most_one(found: Approximated) -> Approximated:
    """At a low level a formula for the tail can exceed 1."""
    if found.log_probability <= 0:
        return found
    value = precision.digits_of(precision.from_log(found.log_probability), 3)
    return replace(found, log_probability=0.0, notes=(*found.notes, f"the formula gives {value}, which is cut to 1"))


def from_exponent(rates: Sequence[Method[Rate]]) -> Callable[[Any], Approximated]:
    """The approximation exp(−exponent), with the exponent of the first of `rates` that applies."""

    def approximate(event: Any) -> Approximated:
        exponent = first_that_applies(list(rates), event).run(event).exponent
        if not math.isfinite(exponent):
            raise NoMethodError("the event has no finite exponent")
        return Approximated(-exponent, ("exp(-exponent) gives the order of magnitude only",))

    return approximate


def gaussian_tail(level: float, mean: float, variance: float) -> Approximated:
    if not variance > 0:
        raise NoMethodError("the Gaussian approximation needs a variance above 0; use the exact value")
    return Approximated(float(special.log_ndtr((mean - level) / math.sqrt(variance))))


def saddle_point_tail(theta: float, exponent: float, variance: float, span: float | None) -> float | None:
    """log P(S > level), or None so near the mean that the formula is 0 / 0.

    Barndorff-Nielsen's form of the formula of Lugannani and Rice, which stays between 0 and 1:
    P = 1 − Φ(r + log(u / r) / r), with r = ±√(2 · exponent) and u = θ √variance, the variance being the tilted one.
    On a lattice the level is halfway between two values, and θ in u becomes 2 sinh(θ · span / 2) / span (Daniels's
    second continuity correction).
    """
    if exponent < _AT_THE_MEAN:
        return None
    if not (theta and variance > 0 and math.isfinite(theta + exponent + variance)):
        raise NoMethodError("there is no proper saddle point at this level; use the exact value or an estimate")
    signed_root = math.copysign(math.sqrt(2 * exponent), theta)
    log_pole = math.log(abs(theta))
    if span:
        log_pole = abs(theta) * span / 2 + math.log(-math.expm1(-abs(theta) * span) / span)
    log_ratio = log_pole + math.log(variance) / 2 - math.log(abs(signed_root))
    return float(special.log_ndtr(-signed_root - log_ratio / signed_root))
