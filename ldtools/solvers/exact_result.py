"""The result of an exact solver."""

import math
from dataclasses import dataclass
from typing import Any

import mpmath

from ldtools.numerics import precision
from ldtools.results import ProbabilityResult, Rows, remarks


@dataclass(frozen=True, repr=False)
class Exact(ProbabilityResult):
    """A numerically exact probability.

    Attributes
    ----------
    probability : mpmath.mpf
    log10_probability : float
    relative_error : float
        An estimate of the numerical error, over the probability.
    method : str
    notes : tuple of str
    warnings : tuple of str
        Not empty if fewer digits were reached than were asked for.
    """

    probability: mpmath.mpf
    relative_error: float
    method: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def digits(self) -> int:
        """How many significant digits the error estimate vouches for."""
        return max(1, math.floor(-math.log10(self.relative_error))) if self.relative_error else 1

    def _rows(self) -> Rows:
        rows = [
            ("probability", precision.digits_of(self.probability, self.digits)),
            ("relative error", f"{self.relative_error:.0e}" if self.relative_error else "none"),
            ("method", self.method),
        ]
        return rows + remarks("note", self.notes) + remarks("warning", self.warnings)

    def to_dict(self) -> dict[str, Any]:
        return self._probability_keys(self.digits + 2) | {
            "relative_error": self.relative_error,
            "method": self.method,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
