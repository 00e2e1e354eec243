"""The smallest buffer, number of circuits or capital that keeps a probability under a target.

It solves excess(x) = log P(x) − log target = 0 for the position x, the level in units of its step or scale. A position
is safe where the excess is not positive. The search strides until it has a safe and an unsafe one, then narrows.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import mpmath
import numpy as np

from ldtools.core.event import Event, at_level, foregone, level_of, levels_of, refuses_sizing
from ldtools.core.results import ProbabilityResult, Rows, remarks
from ldtools.errors import InputError, NoMethodError
from ldtools.numerics import precision, ties
from ldtools.numerics.isolation import isolated
from ldtools.verbs.approximate import approximate
from ldtools.verbs.exact import exact

_RTOL = 1e-9  # of a level that is not whole; about what exact routes reach
_NEAR_ZERO = 1e-3  # in units of the level's scale: below this, _RTOL is applied to this instead
_TIE = 1e-12  # a probability that equals the target but for rounding meets it
_FARTHEST = 1e290  # leaves room for one more stride within doubles
_OVERSHOOT = 1.1  # a stride aims a little past the target, so that it brackets it
_MAX_GROWTH = 4  # of one stride over the last, since a far level can be slow to solve
_LEAST_SHARE = 1e-6  # of the bracket, by which a trial stays off its ends
_ROUGH = 1e-3  # a probability with a larger relative error makes the level doubtful
_FIRST_STRIDES = 16  # the first stride is the starting position over this


@dataclass(frozen=True, repr=False)
class Sizing(ProbabilityResult):
    """The smallest level that meets a target.

    Attributes
    ----------
    level : int or float
        To be used as the event's `above`, `level` or `capital`.
    probability : mpmath.mpf
        At that level.
    log10_probability : float
    method : str
        Of the probabilities that were compared with the target.
    notes, warnings : tuple of str
    """

    level: float
    probability: mpmath.mpf
    method: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def _rows(self) -> Rows:
        rows = [("level", f"{self.level:.10g}"), ("probability", precision.digits_of(self.probability, 6))]
        return [*rows, ("method", self.method), *remarks("note", self.notes), *remarks("warning", self.warnings)]

    def to_dict(self) -> dict[str, Any]:
        texts = {"method": self.method, "notes": list(self.notes), "warnings": list(self.warnings)}
        return {"level": self.level} | self._probability_keys(12) | texts


def _log_target(probability: Any) -> float:
    try:
        target = precision.context(20).mpf(probability)
    except (TypeError, ValueError):
        raise InputError(f"must be a number, not {probability!r}", "probability") from None
    if not 0 < target < 1:
        raise InputError(f"must lie strictly between 0 and 1, not {probability}", "probability")
    return precision.to_log(target)


def _bracket(excess: Callable[[float], float], start: float, lowest: float) -> tuple[float, float]:
    """An unsafe and a safe position; they are the same if even the lowest is safe."""
    here = start
    stride = max(abs(start) // _FIRST_STRIDES, 1)
    rising = excess(start) > 0
    while abs(here) < _FARTHEST:
        there = here + stride if rising else max(here - stride, lowest)
        try:
            is_unsafe = excess(there) > 0
        except InputError as error:  # the model ends before there, but perhaps not before the answer
            if stride == 1:
                raise InputError(
                    f"no valid level is that safe; the next one fails with: {error}", "probability"
                ) from None
            stride //= 2
            continue
        if is_unsafe != rising:
            return min(here, there), max(here, there)
        if there == lowest:
            return there, there
        gained = abs(excess(here) - excess(there)) if math.isfinite(excess(there)) else 0.0
        strides_left = _OVERSHOOT * abs(excess(there)) / gained if gained else math.inf
        stride = stride * min(max(strides_left, 1), _MAX_GROWTH) // 1
        here = there
    raise NoMethodError("no level within the range of doubles is that safe")


def _narrow(excess: Callable[[float], float], unsafe: float, safe: float, whole: bool) -> float:
    """By false position. An end that stays twice in a row has its weight halved, against stalling (Illinois rule)."""

    def is_narrow() -> bool:
        if whole:
            return safe - unsafe <= 1
        return safe - unsafe <= _RTOL * max(abs(safe), _NEAR_ZERO) or excess(safe) >= -_RTOL

    unsafe_weight = safe_weight = 1.0
    was_safe = None
    while not is_narrow():
        high = excess(unsafe) * unsafe_weight
        low = excess(safe) * safe_weight
        share = min(max(high / (high - low), _LEAST_SHARE), 1 - _LEAST_SHARE) if math.isfinite(low) else 0.5
        trial = unsafe + share * (safe - unsafe)
        if whole:
            trial = min(max(math.ceil(trial), unsafe + 1), safe - 1)
        is_safe = excess(trial) <= 0
        damping = 2 if is_safe == was_safe else 1
        if is_safe:
            safe, safe_weight = trial, 1.0
            unsafe_weight /= damping
        else:
            unsafe, unsafe_weight = trial, 1.0
            safe_weight /= damping
        was_safe = is_safe
    return safe


def _search(event: Event, target: float, solve: Callable[[Event], Any]) -> Sizing:
    """The smallest level at which the log of the probability that `solve` gives is at most `target`."""
    levels = levels_of(event)
    unit = levels.step or levels.scale
    whole = levels.step is not None
    lowest = ties.steps_in(levels.lowest, unit)
    start = max(level_of(event) / unit, lowest) if math.isfinite(level_of(event)) else lowest
    if whole:
        start, lowest = math.floor(start), float(np.floor(lowest))

    def level(position: float) -> float:
        value = float(f"{position * unit:.15g}")  # as a user would write it, without the product's rounding error
        return int(value) if whole and value.is_integer() else value

    @functools.cache
    def answer(position: float) -> Any:
        return solve(at_level(event, level(position)))

    def excess(position: float) -> float:
        return precision.to_log(answer(position).probability) - target - (_TIE if whole else 0.0)

    unsafe, safe = _bracket(excess, start, lowest)
    best = _narrow(excess, unsafe, safe, whole)
    found = answer(best)
    # That the level is the smallest rests on the one below it, which may be all that was not a foregone answer.
    is_below_needed = best > lowest and (whole or not found.probability)
    deciding = [found, answer(best - 1 if whole else unsafe)] if is_below_needed else [found]
    warnings = [warning for result in deciding for warning in result.warnings]
    if (error := max(getattr(result, "relative_error", 0.0) for result in deciding)) > _ROUGH:
        warnings.append(f"the level rests on probabilities with a relative error of {error:.0e}")
    return Sizing(level(best), found.probability, found.method, found.notes, tuple(dict.fromkeys(warnings)))


@isolated
def size(event: Event, probability: Any, method: str = "auto") -> Sizing:
    """The smallest level at which an event's probability is at most `probability`.

    Parameters
    ----------
    event : Event
        Its own level is only where the search starts. For a first passage in a window that opens after
        time 0, low levels are passed too early to count, so start above the likeliest level.
    probability : float, str or mpmath.mpf
        The target, between 0 and 1.
    method : str, default "auto"
        The exact route. If "auto" finds none, the best approximation is used, with a warning.

    Returns
    -------
    Sizing

    Notes
    -----
    The search relies on the tail falling with the level, and takes few steps because its logarithm is
    nearly linear (the large-deviations principle).
    """
    foregone(event)
    target = _log_target(probability)
    if (reason := refuses_sizing(event)) is not None:
        raise NoMethodError(reason)
    try:
        return _search(event, target, lambda moved: exact(moved, method))
    except NoMethodError as error:
        if method != "auto":
            raise
        warning = f"the level rests on an approximation, since {error}"
    found = _search(event, target, approximate)
    return replace(found, warnings=(warning, *found.warnings))
