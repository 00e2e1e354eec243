"""The results of exact solvers."""

import math
from dataclasses import dataclass
from typing import Any

import mpmath

from ldtools.core.description import counting
from ldtools.core.results import ProbabilityResult, Result, Rows, finite, remarks
from ldtools.core.uncertainty import Uncertainty, range_keys, range_rows
from ldtools.errors import InputError
from ldtools.numerics import precision

MAX_DIGITS = 300
DEFAULT_DIGITS = 10


def digit_count(value: Any) -> int:
    if (digits := counting(value)) > MAX_DIGITS:
        raise InputError(f"must be at most {MAX_DIGITS}, not {digits}")
    return digits


def _digits_within(relative_error: float) -> int:
    return max(1, math.floor(-math.log10(relative_error))) if 0 < relative_error < math.inf else 1


@dataclass(frozen=True, repr=False)
class Quantity(Result):
    """A numerically exact number that is not a probability.

    Attributes
    ----------
    value : mpmath.mpf
    error : mpmath.mpf
        An estimate of the absolute error.
    relative_error : float
    method : str
    warnings : tuple of str
        Not empty if fewer digits were reached than were asked for.
    """

    value: mpmath.mpf
    error: mpmath.mpf
    method: str
    warnings: tuple[str, ...] = ()

    @property
    def relative_error(self) -> float:
        if not self.value:
            return math.inf if self.error else 0.0
        return abs(float(precision.quotient(self.error, self.value)))

    def _rows(self) -> Rows:
        value = precision.digits_of(self.value, _digits_within(self.relative_error))
        rows = [("value", value), ("error", precision.digits_of(self.error, 2)), ("method", self.method)]
        return rows + remarks("warning", self.warnings)

    def to_dict(self) -> dict[str, Any]:
        return {
            "value": precision.digits_of(self.value, _digits_within(self.relative_error) + 2),
            "error": precision.digits_of(self.error, 2),
            "relative_error": finite(self.relative_error),
            "method": self.method,
            "warnings": list(self.warnings),
        }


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
        If fewer digits were reached than were asked for, or the answer rests on a few observations.
    uncertainty : Uncertainty or None
        If it was asked for, the range of the probability over resamples of the data.
    """

    probability: mpmath.mpf
    relative_error: float
    method: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    uncertainty: Uncertainty | None = None

    @property
    def digits(self) -> int:
        """How many significant digits the error estimate vouches for."""
        return _digits_within(self.relative_error)

    def _rows(self) -> Rows:
        rows = [
            ("probability", precision.digits_of(self.probability, self.digits)),
            *range_rows(self.uncertainty),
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
            **range_keys(self.uncertainty),
        }


def quantity(value: Any, error: Any, method: str, digits: int) -> Quantity:
    warnings: tuple[str, ...] = ()
    if error and abs(value) <= error:
        value, error, warnings = 0, 2 * error, ("the value cannot be told from 0",)
    elif error > abs(value) / 10**digits:
        warnings = (f"{digits} digits were not reached; the function may have a jump or kink nearby",)
    return Quantity(precision.public(value), precision.public(error), method, warnings)
