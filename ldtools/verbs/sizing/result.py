"""The answer of `size`."""

from dataclasses import dataclass, field
from typing import Any, Literal

import mpmath

from ldtools.core.event import lacks_level, level_of
from ldtools.core.results import ProbabilityResult, Rows, finite, remarks
from ldtools.core.uncertainty import Uncertainty, range_keys, range_rows
from ldtools.numerics import precision
from ldtools.verbs.sizing.dial import Dial
from ldtools.verbs.sizing.search import Bracket
from ldtools.verbs.sizing.trials import Trials


@dataclass(frozen=True, repr=False)
class Sizing(ProbabilityResult):
    """The least generous value of a key that meets a target.

    Attributes
    ----------
    key : str
        What was sized, as a problem file names it.
    value : int or float
        The answer.
    bound : {"at least", "at most"}
        Which values of the key meet the target.
    level : int or float
        The event's level at the answer: its `above`, `level` or `capital`, or for a loss the waiting room. For a
        Markov model it is the target's one parameter, or else `value`.
    probability : mpmath.mpf
        At the answer.
    log10_probability : float
    target : mpmath.mpf
    method : str
        Of the probabilities that were compared with the target: an exact route, an approximation, or "simulation".
    interval : pair of numbers or None
        After a simulation, a 95% confidence interval for `value`.
    seed : int or None
        After a simulation; passing it as `rng` repeats that.
    trustworthy : bool
        False if the answer needed estimates that were unreliable or unfinished. A warning says which.
    uncertainty : Uncertainty or None
        If it was asked for, the range of `value` over resamples of the data.
    notes, warnings : tuple of str
    """

    level: float
    probability: mpmath.mpf
    method: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    key: str = ""
    value: Any = None
    bound: Literal["at least", "at most"] = "at least"
    target: mpmath.mpf | None = None
    interval: tuple[float, float] | None = None
    seed: int | None = None
    trustworthy: bool = True
    uncertainty: Uncertainty | None = None
    _is_of_level: bool = field(default=True, kw_only=True)

    def _rows(self) -> Rows:
        if self._is_of_level:
            rows = [("level", f"{self.level:.10g}")]
        else:
            rows = [(self.key, f"{self.bound} {self.value:.10g}")]
        rows += range_rows(self.uncertainty)
        if self.interval is not None:
            rows.append(("95% interval", " to ".join(f"{end:.10g}" for end in self.interval)))
        rows.append(("probability", precision.digits_of(self.probability, 6 if self.interval is None else 3)))
        rows.append(("method", self.method))
        if self.seed is not None:
            rows.append(("seed", str(self.seed)))
        return rows + remarks("note", self.notes) + remarks("warning", self.warnings)

    def to_dict(self) -> dict[str, Any]:
        return {
            "key": self.key,
            "value": self.value,
            "bound": self.bound,
            "level": _json_number(self.level),
            **self._probability_keys(12),
            "target": self.target and precision.digits_of(self.target, 12),
            "method": self.method,
            "interval": self.interval and [_json_number(end) for end in self.interval],
            "seed": self.seed,
            "trustworthy": self.trustworthy,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            **range_keys(self.uncertainty),
        }


def _json_number(value: float) -> float | None:
    return value if isinstance(value, int) else finite(value)


def _level_at(dial: Dial, value: float) -> float:
    """An event without a level has the answer in its place."""
    return value if dial.is_level or lacks_level(dial.event) else level_of(dial.at(value))


def sizing_of(trials: Trials, bracket: Bracket) -> Sizing:
    """The safe end of a narrowed bracket, with what the search saw on the way."""
    dial, (unsafe, safe, generous) = trials.dial, bracket
    notes, warnings = list(safe.answer.notes), list(safe.answer.warnings)
    if unsafe is None:
        notes.append(f"even the {'lowest' if generous > 0 else 'highest'} valid value meets the target")
    elif unsafe.is_unstable:
        notes.append(f"stability sets this limit: at {unsafe.value:.10g} the model has no steady state")
    else:  # that the value is the least generous rests on its neighbour
        warnings += unsafe.answer.warnings if dial.is_stepped or not safe.is_computed else ()
    if (pair := trials.against(generous)) is not None:
        seen = " and ".join(f"{trial} at {trial.value:.6g}" for trial in pair)
        warnings.append(
            f"the probability is not monotone in {dial.key}: it is {seen}. This answer is where it crosses the "
            "target near the starting value; there may be other crossings"
        )
    return Sizing(
        level=_level_at(dial, safe.value),
        probability=safe.answer.probability,
        method=safe.answer.method,
        notes=tuple(notes),
        warnings=tuple(dict.fromkeys(warnings)),
        key=dial.key,
        value=safe.value,
        bound="at least" if generous > 0 else "at most",
        target=trials.target,
        _is_of_level=dial.is_threshold,
    )
