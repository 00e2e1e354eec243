"""How far an answer could move with other data from the same source."""

from dataclasses import dataclass
from typing import Any

import mpmath

from ldtools.core.results import Result, Rows, finite, log10
from ldtools.numerics import precision

CONFIDENCE = 0.95


@dataclass(frozen=True, repr=False)
class Uncertainty(Result):
    """The range of an answer over resamples of its data.

    Attributes
    ----------
    interval : pair
        The middle 95% of the answers: probabilities from `exact`, and values of the key from `size`. An end is
        infinite if no value would do.
    keys : tuple of str
        The parts of the model that were resampled.
    resamples : int
    unstable : int
        Resamples whose model has no steady state. Each counts as a probability of 1.
    failed : int
        Resamples that could not be fitted or solved. Each counts as lying beyond both ends.
    seed : int
        Passing it as `rng` repeats the range.
    """

    interval: tuple[Any, Any]
    keys: tuple[str, ...]
    resamples: int
    unstable: int
    failed: int
    seed: int

    @property
    def _is_of_probability(self) -> bool:
        return isinstance(self.interval[0], mpmath.mpf)

    def _rows(self) -> Rows:
        ends = (precision.digits_of(end, 3) if self._is_of_probability else f"{end:.7g}" for end in self.interval)
        how = f"{self.resamples:,} resamples of the data of {', '.join(self.keys)}, with seed {self.seed}"
        return [(f"{CONFIDENCE:.0%} range", " to ".join(ends)), ("range from", how)]

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON data."""
        if self._is_of_probability:
            ends: dict[str, Any] = {
                "interval": [precision.digits_of(end, 4) for end in self.interval],
                "log10_interval": [finite(log10(end)) for end in self.interval],
            }
        else:
            ends = {"interval": [end if isinstance(end, int) else finite(end) for end in self.interval]}
        counts = {"resamples": self.resamples, "unstable": self.unstable, "failed": self.failed}
        return ends | {"confidence": CONFIDENCE, "keys": list(self.keys), **counts, "seed": self.seed}


def range_rows(uncertainty: Uncertainty | None) -> Rows:
    return uncertainty._rows() if uncertainty else []


def range_keys(uncertainty: Uncertainty | None) -> dict[str, Any]:
    return {"uncertainty": uncertainty.to_dict()} if uncertainty else {}
