"""What is known so far of the probability at each value of a key.

The excess is log P − log target. A value is safe where it is not positive. An unstable model counts as P = 1.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import mpmath

from ldtools.core.event import Event, foregone
from ldtools.errors import InputError, LdtoolsError, NoMethodError, UnstableError
from ldtools.numerics import precision
from ldtools.verbs.sizing.dial import Dial

Solver = Callable[[Event], Any]  # gives a result with a probability, or raises NoMethodError

_TIE = 1e-12  # a probability that equals the target but for rounding meets it
_LEAST_NOISE = 1e-9  # in log P
_SIGMAS = 4.5  # errors by which two probabilities must differ to be told apart
_PATIENCE = 8  # refusals after which a solver is given up; each may have taken seconds
_COLD_PATIENCE = 3  # the same, for one that has never answered


class Trial(NamedTuple):
    """The answer at one value."""

    value: float
    excess: float
    error: float  # of the excess
    answer: Any  # the solver's result, or an UnstableError
    is_computed: bool  # rather than foregone or unstable

    @property
    def is_safe(self) -> bool:
        return self.excess <= 0

    @property
    def is_unstable(self) -> bool:
        return isinstance(self.answer, UnstableError)

    def differs_from(self, other: "Trial") -> bool:
        if math.isinf(self.excess) or math.isinf(other.excess):
            return self.excess != other.excess
        return abs(self.excess - other.excess) > _SIGMAS * math.hypot(self.error, other.error) + _LEAST_NOISE

    def __str__(self) -> str:
        return "1 (unstable)" if self.is_unstable else precision.digits_of(self.answer.probability, 4)


class Trials:
    """Solves at each value once, and remembers where that failed."""

    def __init__(self, dial: Dial, target: mpmath.mpf, solve: Solver) -> None:
        self.dial, self.target, self._solve = dial, target, solve
        self.log_target = precision.to_log(target)
        self.made: dict[float, Trial] = {}
        self.failures: dict[float, LdtoolsError] = {}  # an InputError for an invalid value, else the solver's refusal

    @property
    def refusals(self) -> list[NoMethodError]:
        return [error for error in self.failures.values() if isinstance(error, NoMethodError)]

    def in_order(self, direction: int = 1) -> list[Trial]:
        return sorted(self.made.values(), key=lambda trial: direction * trial.value)

    def needs_computing(self, value: float) -> bool:
        """This is quick to tell."""
        try:
            return foregone(self.dial.at(value)) is None
        except LdtoolsError:
            return False

    def solved(self, value: float, solve: Solver) -> Trial:
        """A fresh trial, which is not remembered."""
        try:
            event = self.dial.at(value)
            is_computed = foregone(event) is None
            answer = solve(event)
        except UnstableError as instability:
            return Trial(value, -self.log_target, 0.0, instability, is_computed=False)
        is_strict = self.dial.is_level and not self.dial.is_stepped  # a real level can always be raised a little
        excess = precision.to_log(answer.probability) - self.log_target - (0.0 if is_strict else _TIE)
        error = getattr(answer, "relative_error", 0.0) + getattr(answer, "bias", 0.0)
        return Trial(value, excess, error, answer, is_computed)

    def at(self, value: float) -> Trial | None:
        """None if the value is invalid, or the solver refuses it."""
        if value not in self.made and value not in self.failures:
            try:
                self.made[value] = self.solved(value, self._solve)
            except (InputError, NoMethodError) as error:
                self.failures[value] = error
                has_answered = any(trial.is_computed for trial in self.made.values())
                if len(self.refusals) >= (_PATIENCE if has_answered else _COLD_PATIENCE):
                    raise self.refusals[0] from None
        return self.made.get(value)

    def is_near_certain(self, trial: Trial) -> bool:
        return trial.excess + self.log_target >= -(_SIGMAS * trial.error + _LEAST_NOISE)

    def against(self, generous: int) -> tuple[Trial, Trial] | None:
        """Two trials of which the more generous has the higher probability, if there are such."""
        pairs = itertools.combinations(self.in_order(generous), 2)
        return next(
            ((one, other) for one, other in pairs if other.excess > one.excess and other.differs_from(one)), None
        )
