import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ldtools.core.description import checked, derived, duration, list_of, named_numbers, positive, require, whole
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible
from ldtools.errors import InputError
from ldtools.numerics import parser
from ldtools.numerics.arrays import Array
from ldtools.numerics.symbolic import Function, X

MAX_STATES = 2_000_000


@dataclass(frozen=True)
class BirthDeath(Model):
    """A chain on 0, 1, 2, … whose rates in state k are n·birth(k/n) up and n·death(k/n) down.

    Parameters
    ----------
    birth, death : str or sympy.Expr
        Formulas in x. State 0 has no deaths, whatever the formula says.
    scale : float, default 1
        The n above. It does not multiply levels.
    parameters : mapping, optional
        Values of other names in the formulas.
    """

    key = "birth-death"
    birth: str | sp.Expr
    death: str | sp.Expr
    scale: float = checked(positive, default=1.0)
    parameters: Mapping[str, float] = checked(named_numbers, default_factory=dict)

    def _validate(self) -> None:
        rate_functions(self)

    def first_passage(self, level: int, within: tuple[float, float], start: int = 0) -> "FirstPassage":
        """The event that the chain, from `start`, first visits `level` at a time in (within[0], within[1]]."""
        return FirstPassage(self, level, within, start)

    def _as_birth_death(self) -> "BirthDeath":
        return self


@derived
def rate_functions(model: Any) -> tuple[Function, Function]:
    values = parser.symbols_of(model.parameters)
    birth, death = (
        require(key, getattr(model, key), lambda text: parser.parse(text, X, model.parameters))
        for key in ("birth", "death")
    )
    return Function(birth, X, values), Function(death, X, values)


def _window(value: Any) -> tuple[float, float]:
    times = list_of(duration)(value)
    if len(times) != 2:
        raise InputError(f"must be two times, [from, to], not {len(times)}")
    if times[0] > times[1]:
        raise InputError(f"the window is reversed: it starts at {times[0]:g} and ends at {times[1]:g}")
    return times


@dataclass(frozen=True)
class FirstPassage(Event):
    """The event that the first visit to `level` from `start` falls in (within[0], within[1]]."""

    key = "first-passage"
    _axis_labels = AxisLabels("time", "state")
    model: Any
    level: int = checked(whole)
    within: tuple[float, float] = checked(_window)
    start: int = checked(whole, default=0)

    def _validate(self) -> None:
        for key in ("level", "start"):
            if getattr(self, key) > MAX_STATES:
                raise InputError(f"is above the limit of {MAX_STATES:,}", key)
        route_of(self)

    def _foregone(self) -> Foregone | None:
        if self.level == self.start:
            return impossible("the chain starts at the level, so its first visit is at time 0, before the window opens")
        if self.within[0] == self.within[1]:
            return impossible("the window is empty")
        route = route_of(self)
        if not route.towards[route.start :].all():
            return impossible("a rate of 0 blocks the way to the level")
        if self.within == (0, math.inf) and not route.away[0] and not route.open_ended:
            return certain("the chain reaches the level sooner or later")
        return None

    def _levels(self) -> Levels:
        return Levels("level", lowest=self.start + 1 if self.level >= self.start else 0, step=1, scale=1)

    def _refuses_sizing(self) -> str | None:
        return "sizing looks for a level above the start" if self.level < self.start else None


class Route(NamedTuple):
    """The states that matter, in order towards the level; the level itself would come next.

    A positive `away[0]` leads where the level cannot be reached from, unless `open_ended`: then
    states go on beyond the first, and it is made to reflect.
    """

    states: Array
    towards: Array
    away: Array
    start: int  # its position
    open_ended: bool


@derived
def birth_death_of(event: FirstPassage) -> BirthDeath:
    return event.model._as_birth_death()


def _rates(model: BirthDeath, states: Array) -> Array:
    rates = model.scale * np.array([function(states / model.scale) for function in rate_functions(model)])
    rates[1, states == 0] = 0.0
    # A formula such as 0.3*(1 - x) that is meant to vanish may leave rounding error instead.
    padded = abs(np.pad(np.nan_to_num(rates, posinf=0), ((0, 0), (1, 1))))
    return np.where(abs(rates) < 1e-10 * np.minimum(padded[:, :-2], padded[:, 2:]), 0.0, rates)


def route_to(event: FirstPassage, spare: int) -> Route:
    """On the way down, states up to `spare` above the start are included."""
    model, rising = birth_death_of(event), event.level >= event.start
    states = np.arange(-1, event.level + 1) if rising else np.arange(event.start + spare + 1, event.level - 1, -1)
    rates = _rates(model, states)[:, 1:-1]
    states, (towards, away) = states[1:-1], rates if rising else rates[::-1]
    start = event.start if rising else spare
    walls = np.flatnonzero(away[: start + 1] == 0)
    traps = np.flatnonzero(towards[:start] == 0) + 1
    first = max([0, *walls, *traps]) if states.size else 0
    for key, row in zip(("birth", "death"), rates[:, first:], strict=True):
        if (bad := np.flatnonzero(~(np.isfinite(row) & (row >= 0)))).size:
            k = bad[abs(bad + first - start).argmin()]
            state, fault = states[first + k], "negative" if row[k] < 0 else "not a finite number"
            cause = f"the {key} rate is {fault} ({row[k]:g}) in state {state}, where x = {state / model.scale:g}"
            raise InputError(f"{cause}; the chain can get there on its way to the level", "level")
    open_ended = not (rising or walls.size or traps.size)
    away = away[first:].copy()
    away[: int(open_ended)] = 0.0
    return Route(states[first:], towards[first:], away, start - first, open_ended)


@derived
def route_of(event: FirstPassage) -> Route:
    return route_to(event, spare=64)
