"""A birth-death chain, its first passage, and the states that a passage can visit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ldtools.core.description import checked, derived, named_numbers, positive, require, whole, window
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible
from ldtools.errors import InputError
from ldtools.numerics import parser
from ldtools.numerics.arrays import Array
from ldtools.numerics.symbolic import Function, X

MAX_STATES = 2_000_000  # each value of the transform is a Python loop over the states
_ROUNDING = 1e-10  # a rate this far below both its neighbours is a 0 with rounding error
_FIRST_SPARE = 64  # states above the start on the way down; methods add more until the cut does no harm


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


class RateFunctions(NamedTuple):
    birth: Function
    death: Function


@derived
def rate_functions(model: Any) -> RateFunctions:
    values = parser.symbols_of(model.parameters)

    def parse(text: str | sp.Expr) -> sp.Expr:
        return parser.parse(text, X, model.parameters)

    birth = require("birth", model.birth, parse)
    death = require("death", model.death, parse)
    return RateFunctions(Function(birth, X, values), Function(death, X, values))


@dataclass(frozen=True)
class FirstPassage(Event):
    """The event that the first visit to `level` from `start` falls in (within[0], within[1]]."""

    key = "first-passage"
    _axis_labels = AxisLabels("time", "state")
    model: Any
    level: int = checked(whole)
    within: tuple[float, float] = checked(window)
    start: int = checked(whole, default=0)

    def _validate(self) -> None:
        for key in ("level", "start"):
            if getattr(self, key) > MAX_STATES:
                raise InputError(f"is above the limit of {MAX_STATES:,}", key)
        route_of(self)

    def _foregone(self) -> Foregone | None:
        if self.level == self.start:
            return impossible("the chain starts at the level, so its first visit is at time 0, before the window opens")
        opens, closes = self.within
        if opens == closes:
            return impossible("the window is empty")
        route = route_of(self)
        if route.blocked:
            return impossible("a rate of 0 blocks the way to the level")
        if self.within == (0, math.inf) and not route.has_trap and not route.open_ended:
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

    @property
    def blocked(self) -> bool:
        """Whether a rate of 0 lies between the start and the level."""
        return not self.towards[self.start :].all()

    @property
    def has_trap(self) -> bool:
        """Whether the chain can leave behind the first state, and never come back."""
        return bool(self.away[0])


@derived
def birth_death_of(event: FirstPassage) -> BirthDeath:
    return event.model._as_birth_death()


def _rates(model: BirthDeath, states: Array) -> Array:
    """A row of birth rates and a row of death rates, for consecutive states."""
    rates = model.scale * np.array([function(states / model.scale) for function in rate_functions(model)])
    rates[1, states == 0] = 0.0
    # A formula such as 0.3*(1 - x) that is meant to vanish may leave rounding error instead.
    padded = abs(np.pad(np.nan_to_num(rates, posinf=0), ((0, 0), (1, 1))))
    smaller_neighbour = np.minimum(padded[:, :-2], padded[:, 2:])
    return np.where(abs(rates) < _ROUNDING * smaller_neighbour, 0.0, rates)


def _require_valid(key: str, rates: Array, states: Array, start: int, scale: float) -> None:
    """Of the states whose rate is no rate, complain of the nearest to position `start`."""
    bad = np.flatnonzero(~(np.isfinite(rates) & (rates >= 0)))
    if not bad.size:
        return
    nearest = bad[abs(bad - start).argmin()]
    state, rate = states[nearest], rates[nearest]
    fault = "negative" if rate < 0 else "not a finite number"
    cause = f"the {key} rate is {fault} ({rate:g}) in state {state}, where x = {state / scale:g}"
    raise InputError(f"{cause}; the chain can get there on its way to the level", "level")


def route_to(event: FirstPassage, spare: int) -> Route:
    """On the way down, states up to `spare` above the start are included."""
    model = birth_death_of(event)
    rising = event.level >= event.start
    # One more state at each end gives every rate two neighbours to be compared with.
    if rising:
        padded = np.arange(-1, event.level + 1)
        start = event.start
    else:
        padded = np.arange(event.start + spare + 1, event.level - 1, -1)
        start = spare
    states = padded[1:-1]
    births, deaths = _rates(model, padded)[:, 1:-1]
    towards, away = (births, deaths) if rising else (deaths, births)

    # The chain never gets past a rate of 0, so what the formulas say beyond it is of no account.
    stops = start + np.flatnonzero(towards[start:] == 0)
    if stops.size:
        towards[stops[0] + 1 :] = away[stops[0] + 1 :] = 0.0

    # The chain cannot get behind a wall, and cannot come back from behind a trap.
    walls = np.flatnonzero(away[: start + 1] == 0)
    traps = np.flatnonzero(towards[:start] == 0) + 1
    first = max([0, *walls, *traps]) if states.size else 0
    _require_valid("birth", births[first:], states[first:], start - first, model.scale)
    _require_valid("death", deaths[first:], states[first:], start - first, model.scale)

    open_ended = not (rising or walls.size or traps.size)
    away = away[first:].copy()
    if open_ended:
        away[0] = 0.0
    return Route(states[first:], towards[first:], away, start - first, open_ended)


@derived
def route_of(event: FirstPassage) -> Route:
    return route_to(event, _FIRST_SPARE)
