"""Poisson arrivals whose rate changes over time."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ldtools.arrivals.intensity import FormulaIntensity, Intensity, StepIntensity
from ldtools.arrivals.process import ArrivalProcess
from ldtools.core.description import (
    Vector,
    checked,
    derived,
    list_of,
    named_numbers,
    nonnegative,
    optional,
    positive,
    require,
    require_length,
)
from ldtools.errors import InputError, nested
from ldtools.laws import formulas
from ldtools.numerics import parser
from ldtools.numerics.isolation import isolated
from ldtools.numerics.symbolic import THETA, Formula, Function, named

__all__ = ["Intensity", "TimeVaryingProcess", "intensity_of", "require_valid_until"]

T = sp.Symbol("t", real=True)
_MOST_STEPS = 10**6
_steps = optional(list_of(nonnegative, _MOST_STEPS))


@dataclass(frozen=True)
class TimeVaryingProcess(ArrivalProcess):
    """Poisson arrivals whose rate is a formula in t, or a step function.

    The numbers in disjoint stretches of time are independent and Poisson, with the rate's integrals as their means:
    Kingman, "Poisson processes". There is no steady state, so events need a finite time or horizon.

    Parameters
    ----------
    rate : str, float or sympy.Expr, optional
        A formula in t, which may also use ``floor``, ``ceil`` and ``mod``. It must not be negative up to the event's
        time.
    parameters : mapping, optional
        Values of other names in the formula.
    times, rates : sequence of float, optional
        In place of `rate`: each of the rates holds from its time on. The times rise from 0.
    period : float, optional
        After which the steps repeat. Without it the last rate holds for ever.
    batch : Law, optional
        The number of customers at each arrival.
    """

    key = "time-varying"
    rate: Any = None
    parameters: Mapping[str, float] = checked(lambda values: named_numbers(values or {}), default=None)
    times: Vector | None = checked(_steps, default=None)
    rates: Vector | None = checked(_steps, default=None)
    period: float | None = checked(optional(positive), default=None)

    def _validate(self) -> None:
        if self.rate is None:
            self._validate_steps()
            return
        if self.times is not None or self.rates is not None:
            raise InputError("stands for the whole rate, so give either it or 'times' and 'rates'", "rate")
        if self.period is not None:
            raise InputError("is for 'times' and 'rates'; in a formula, write mod(t, period) for t", "period")
        if T.name in self.parameters:
            raise InputError("t is the time, and cannot name a parameter", "parameters")
        intensity_of(self)

    def _validate_steps(self) -> None:
        if self.times is None or self.rates is None:
            raise InputError("time-varying needs the key 'rate', a formula in t, or both 'times' and 'rates'")
        if self.parameters:
            raise InputError("are for a formula, and there is no 'rate'", "parameters")
        require_length(self.rates, self.times, "rates", "times")
        if self.times[0]:
            raise InputError(f"are when each rate starts, so the first must be 0, not {self.times[0]:g}", "times")
        for earlier, later in itertools.pairwise(self.times):
            if later <= earlier:
                raise InputError(f"must rise, but {later:g} follows {earlier:g}", "times")
        if self.period is not None and self.period <= self.times[-1]:
            raise InputError(f"must be beyond the start of the last step, at {self.times[-1]:g}", "period")

    def _why_unsteady(self) -> str | None:
        return "their rate changes over time"

    @property
    @derived
    def _intensity(self) -> Intensity:
        if self.times is not None and self.rates is not None:
            return StepIntensity(self.times, self.rates, self.period)
        expression = require("rate", self.rate, lambda rate: parser.parse(rate, T, self.parameters, steps=True))
        return FormulaIntensity(Function(expression, T, parser.symbols_of(self.parameters)))

    def _epoch_parameters(self) -> dict[sp.Symbol, float]:
        return parser.symbols_of(self.parameters)

    @property
    @isolated
    def formulas(self) -> dict[str, Formula]:
        """The `intensity` if it is a formula, and `psi`: the rate at which log E exp(θ N(t)) grows at time t."""
        rate = named("lambda", T)
        batch = self.batch.formulas["kappa"] if self.batch else Formula(THETA, THETA)
        reward = formulas.with_role(self.batch, "batch", batch.expression) if self.batch else THETA
        found = {"psi": Formula(named("psi_N", THETA, T), rate * (sp.exp(reward) - 1), batch.closed_form)}
        if isinstance(self._intensity, FormulaIntensity):
            found["intensity"] = Formula(rate, self._intensity.function.expression)
        return found


def intensity_of(process: ArrivalProcess) -> Intensity | None:
    """None for any other process."""
    return process._intensity if isinstance(process, TimeVaryingProcess) else None


def require_valid_until(process: ArrivalProcess, time: float) -> None:
    """For an event to call, with its finite time: a formula need be a rate only up to then."""
    if (intensity := intensity_of(process)) is None:
        return
    try:
        intensity.require_valid(time)
    except InputError as error:
        raise nested(error, "model.arrivals") from None
