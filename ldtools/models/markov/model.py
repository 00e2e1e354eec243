"""A continuous-time Markov chain written as variables and transitions, and its two events."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ldtools.core.description import Parameters, checked, derived, duration, real, require, window
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model
from ldtools.errors import InputError, unknown
from ldtools.models.markov import formulas, parameters
from ldtools.models.markov.chain import Chain, Change, Move, Question
from ldtools.models.markov.conditions import ALWAYS, NEVER
from ldtools.models.markov.evaluation import fault_at
from ldtools.models.markov.machine_code import LARGEST
from ldtools.models.markov.reachability import Survey, survey

MAX_VARIABLES = 500
MAX_TRANSITIONS = 5000
_PLAIN_NUMBER = re.compile(r"[0-9]{1,15}(\.[0-9]{0,15})?([eE][+-]?[0-9]{1,2})?")
_TRANSITION_KEYS = ("rate", "when", "update", "name")
_A_TRANSITION = '{ rate = "2", when = "q > 0", update = { q = "q - 1" } }'
_HOW_TO_NAME = 'to make one, write it as in "q >= K", with parameters = { K = 100 }'


def _name(given: Any) -> str:
    """A sympy symbol stands for its name."""
    if not str(given).isidentifier() or str(given) in formulas.WORDS:
        raise InputError(f"{str(given)!r} cannot be a name; use letters, digits and _, and not and, or, not")
    return str(given)


def _named_numbers(given: Any) -> Parameters:
    if not isinstance(given, Mapping):
        raise InputError(f"must be a table of names and numbers, not {given!r}")
    return Parameters({_name(name): require(str(name), value, real) for name, value in given.items()})


def _start(given: Any) -> Parameters:
    values = _named_numbers(given)
    if not 0 < len(values) <= MAX_VARIABLES:
        raise InputError(f"must have from 1 to {MAX_VARIABLES} variables, not {len(values):,}")
    for name, value in values.items():
        if not (value.is_integer() and abs(value) < LARGEST):
            raise InputError(f"must be a whole number, less than 2^53 in size, not {value:g}", name)
    return Parameters({name: int(value) for name, value in values.items()})


def _transition(given: Any) -> Parameters:
    if not isinstance(given, Mapping):
        raise InputError(f"must be a table such as {_A_TRANSITION}, not {given!r}")
    for key in given:
        if key not in _TRANSITION_KEYS:
            raise unknown("key", key, _TRANSITION_KEYS)
    for key in ("rate", "update"):
        if key not in given:
            raise InputError(f"needs the key {key!r}, as in {_A_TRANSITION}")
    if not (isinstance(update := given["update"], Mapping) and update):
        raise InputError(f'must give at least one new value, as in {{ q = "q - 1" }}, not {update!r}', "update")
    if isinstance(given["rate"], str) and _PLAIN_NUMBER.fullmatch(given["rate"]):  # so that `size` can vary it
        given = {**given, "rate": float(given["rate"])}
    return Parameters({**given, "update": Parameters({str(name): value for name, value in update.items()})})


def _transitions(given: Any) -> tuple[Any, ...]:
    if not isinstance(given, list | tuple):
        raise InputError(f"must be a list of tables such as {_A_TRANSITION}, not {given!r}")
    if not 0 < len(given) <= MAX_TRANSITIONS:
        raise InputError(f"must have from 1 to {MAX_TRANSITIONS:,} entries, not {len(given):,}")
    return tuple(given)


@dataclass(frozen=True)
class MarkovModel(Model):
    """A continuous-time Markov chain on whole-number variables: a network, a repairable system, a set of reactions.

    Parameters
    ----------
    start : mapping
        Each variable's name, and its value at time 0.
    transitions : sequence of mappings
        Each has a ``rate``, and an ``update`` that gives new values of some variables from the old values of all. It
        may have a guard ``when``, and a ``name`` for messages. Formulas and conditions are text or sympy expressions.
    parameters : mapping, optional
        Values of other names in the formulas and in the events' conditions.
    """

    key = "markov"
    start: Mapping[Any, int] = checked(_start)
    transitions: Sequence[Mapping[str, Any]] = checked(_transitions)
    parameters: Mapping[Any, float] = checked(_named_numbers, default_factory=dict)

    def _validate(self) -> None:
        for name in self.parameters:
            if name in self.start:
                raise InputError(f"{name!r} is also a variable", "parameters")
        tables = (require(f"transitions[{k}]", table, _transition) for k, table in enumerate(self.transitions))
        object.__setattr__(self, "transitions", tuple(tables))
        chain_of(self)

    def reach(self, target: Any, before: Any = None, within: tuple[float, float] = (0.0, math.inf)) -> "Reach":
        """The event that `target` first holds at a time in the window `within`, and before `before` does."""
        return Reach(self, target, before, within)

    def state(self, target: Any, time: float = math.inf) -> "InState":
        """The event that `target` holds at `time`. At infinity, its probability is the long-run share of time."""
        return InState(self, target, time)


def _move(table: Mapping[str, Any], variables: dict[str, sp.Symbol], symbols: formulas.Names) -> Move:
    formula = functools.partial(formulas.formula, symbols=symbols)
    rate = require("rate", table["rate"], formula)
    guard = table.get("when")
    when = ALWAYS if guard is None else require("when", guard, functools.partial(formulas.condition, symbols=symbols))
    positions, changes = list(variables), []
    for name, given in table["update"].items():
        if name not in variables:
            raise unknown("variable", name, variables, "update")
        amount = require(f"update.{name}", given, formula) - variables[name]
        if amount != 0:
            changes.append(Change(positions.index(name), amount))
    return Move(rate, when, tuple(changes))


@derived
def chain_of(model: MarkovModel) -> Chain:
    variables = {name: sp.Symbol(name, integer=True) for name in model.start}
    parameters = tuple(sp.Symbol(name, real=True) for name in model.parameters)
    read = functools.partial(_move, variables=variables, symbols=frozenset((*variables.values(), *parameters)))
    moves = (require(f"transitions[{k}]", table, read) for k, table in enumerate(model.transitions))
    return Chain(tuple(variables.values()), parameters, tuple(moves))


def _label(table: Mapping[str, Any]) -> str:
    update = ", ".join(f"{name} = {value}" for name, value in table["update"].items())
    return f"the transition {table['name']!r}" if "name" in table else f"the transition to {update}"


class MarkovEvent(Event):
    """What the two events share."""

    _axis_labels = AxisLabels("time", "value")
    target: Any

    def _validate(self) -> None:
        question = question_of(self)
        if fault := fault_at(question, question.start):
            raise fault

    def _lacks_level(self) -> str | None:
        names = [parameter.name for parameter in parameters.in_target(question_of(self))]
        if len(names) > 1:
            return f"the target has several parameters ({', '.join(names)}), so no one of them is its level"
        return None if names else f"the target has no parameter to serve as its level; {_HOW_TO_NAME}"

    def _levels(self) -> Levels:
        (parameter,) = parameters.in_target(question_of(self))
        key = f"model.parameters.{parameter}"
        scale = abs(self.model.parameters[parameter.name]) or 1.0
        return Levels(key, -math.inf, 1 if self._is_count(key) else None, scale, generous=0)

    def _is_count(self, key: str) -> bool:
        table, _, name = key.rpartition(".")
        return table == "model.parameters" and parameters.is_count(question_of(self), name)

    def _foregone(self) -> Foregone | None:
        return _survey_of(self).foregone()

    def _cautions(self) -> tuple[str, ...]:
        return _survey_of(self).cautions


@dataclass(frozen=True)
class Reach(MarkovEvent):
    """The event that `target` first holds at a time in the window `within`, and that `before` has not held earlier."""

    key = "reach"
    model: Any
    target: Any
    before: Any = None
    within: tuple[float, float] = checked(window, default=(0.0, math.inf))


@dataclass(frozen=True)
class InState(MarkovEvent):
    """The event that `target` holds at `time`, or in the steady state."""

    key = "state"
    model: Any
    target: Any
    time: float = checked(duration, default=math.inf)


@derived
def question_of(event: Reach | InState) -> Question:
    model = event.model
    chain = chain_of(model)
    condition = functools.partial(formulas.condition, symbols=frozenset((*chain.variables, *chain.parameters)))
    before = event.before if isinstance(event, Reach) else None
    opens, closes = event.within if isinstance(event, Reach) else (event.time, event.time)
    return Question(
        chain=chain,
        values=np.array(list(model.parameters.values()), float),
        start=np.array(list(model.start.values()), float),
        labels=tuple(map(_label, model.transitions)),
        target=require("target", event.target, condition),
        before=NEVER if before is None else require("before", before, condition),
        is_reach=isinstance(event, Reach),
        opens=opens,
        closes=closes,
    )


@derived
def _survey_of(event: Reach | InState) -> Survey:
    return survey(question_of(event))
