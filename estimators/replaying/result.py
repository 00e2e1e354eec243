"""What a replay gives."""

from dataclasses import dataclass
from typing import Any

import mpmath

from ldtools.core.results import ProbabilityResult, Rows, finite, remarks
from ldtools.numerics import precision


@dataclass(frozen=True, repr=False)
class Replay(ProbabilityResult):
    """What the recorded arrivals do in a model.

    Attributes
    ----------
    probability : mpmath.mpf
        The share of the record in which the event happened. It is 0 if it never did; `interval` then has a bound.
    log10_probability : float
    relative_error : float
        The standard error over the probability; infinite if the event never happened, or always did.
    interval : tuple of mpmath.mpf
        At 95%, for a longer record of the same traffic. It is too narrow if that drifts, or has a very long memory.
    customers : int
        In the record; with random batches, the mean number.
    largest : float
        The largest value seen of the quantity that the event is about.
    passes : int
        Over the record, each with new draws of what was not recorded.
    seed : int
    notes, warnings : tuple of str
    """

    probability: mpmath.mpf
    relative_error: float
    interval: tuple[mpmath.mpf, mpmath.mpf]
    customers: int
    largest: float
    passes: int
    seed: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def _rows(self) -> Rows:
        rows = [
            ("probability", precision.digits_of(self.probability, 3) if self.probability else "not seen"),
            ("95% interval", " to ".join(precision.digits_of(end, 2) for end in self.interval)),
            ("customers", f"{self.customers:,}"),
            ("largest seen", f"{self.largest:.6g}"),
        ]
        if self.passes > 1:
            rows.append(("passes", f"{self.passes:,} (seed {self.seed})"))
        return rows + remarks("note", self.notes) + remarks("warning", self.warnings)

    def to_dict(self) -> dict[str, Any]:
        return self._probability_keys(17) | {
            "relative_error": finite(self.relative_error),
            "interval": [precision.digits_of(end, 17) for end in self.interval],
            "customers": self.customers,
            "largest": finite(self.largest),
            "passes": self.passes,
            "seed": self.seed,
            "method": "replay",
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
