"""The smallest buffer, number of circuits or capital that keeps a probability under a target."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mpmath

from ldtools.core.event import Event, at_level, foregone, levels_of, refuses_sizing
from ldtools.core.results import ProbabilityResult, Rows, remarks
from ldtools.errors import InputError, NoMethodError
from ldtools.numerics import precision
from ldtools.verbs.approximate import approximate
from ldtools.verbs.exact import exact

_RTOL = 1e-9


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


def _bracket(excess: Callable[[float], float], start: float, lowest: float, stride: float) -> tuple[float, float]:
    """An unsafe and a safe position; they are the same if even the lowest is safe."""
    here, rising = start, excess(start) > 0
    while abs(here) < 1e290:
        there = here + stride if rising else max(here - stride, lowest)
        if (excess(there) > 0) != rising:
            return min(here, there), max(here, there)
        if there == lowest:
            return there, there
        gained = abs(excess(here) - excess(there)) if math.isfinite(excess(there)) else 0.0
        ahead = 1.1 * abs(excess(there)) / gained if gained else math.inf
        here, stride = there, stride * min(max(ahead, 1), 4) // 1
    raise NoMethodError("no level within the range of doubles is that safe")


def _narrow(excess: Callable[[float], float], unsafe: float, safe: float, whole: bool) -> float:
    """By false position on the log probability, with the Illinois rule against stalling."""
    weights, last = [1.0, 1.0], None
    while safe - unsafe > (1 if whole else _RTOL * max(abs(safe), 1e-3)) and (whole or excess(safe) < -_RTOL):
        high, low = excess(unsafe) * weights[0], excess(safe) * weights[1]
        share = min(max(high / (high - low), 1e-6), 1 - 1e-6) if math.isfinite(low) else 0.5
        trial = unsafe + share * (safe - unsafe)
        trial = min(max(math.ceil(trial), unsafe + 1), safe - 1) if whole else trial
        side = int(excess(trial) <= 0)
        unsafe, safe = (unsafe, trial) if side else (trial, safe)
        weights[side], weights[1 - side], last = 1.0, weights[1 - side] / (2 if side == last else 1), side
    return safe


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
    target, levels = _log_target(probability), levels_of(event)
    if (reason := refuses_sizing(event)) is not None:
        raise NoMethodError(reason)
    unit, whole = levels.step or levels.scale, levels.step is not None
    lowest = math.floor(levels.lowest / unit + 1e-9) if whole else levels.lowest / unit
    start = max(getattr(event, levels.key) / unit, lowest)
    start = math.floor(start) if whole else start

    def level(position: float) -> float:
        value = float(f"{position * unit:.15g}")
        return int(value) if whole and value.is_integer() else value

    solve: Any = functools.cache(lambda position: exact(at_level(event, level(position)), method))
    warnings: tuple[str, ...] = ()
    try:
        solve(start)
    except NoMethodError as error:
        if method != "auto":
            raise
        solve = functools.cache(lambda position: approximate(at_level(event, level(position))))
        warnings = (f"the level rests on an approximation, since {error}",)

    def excess(position: float) -> float:
        return precision.to_log(solve(position).probability) - target - 1e-12 * whole

    best = _narrow(excess, *_bracket(excess, start, lowest, max(abs(start) // 16, 1)), whole)
    found = solve(best)
    return Sizing(level(best), found.probability, found.method, found.notes, warnings + found.warnings)
