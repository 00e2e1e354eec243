"""A Markov model as sympy formulas, without the values of its parameters; and a question about it, with them."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from ldtools.models.markov.conditions import Condition, symbols_in
from ldtools.numerics.arrays import Array


class Change(NamedTuple):
    variable: int  # its position in the state
    amount: sp.Expr  # the new value less the old; most are plain numbers


class Move(NamedTuple):
    """One transition."""

    rate: sp.Expr
    when: Condition
    changes: tuple[Change, ...]


class Slots(NamedTuple):
    """All the transitions' changes in one list. Those of transition t are at starts[t] … starts[t + 1] − 1."""

    starts: Array
    variables: Array


@dataclass(frozen=True)
class Chain:
    variables: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    moves: tuple[Move, ...]

    def __hash__(self) -> int:
        """It is the key to the compiled code at each evaluation, and hashing every formula would take far longer."""
        return hash((self.variables[0], len(self.variables), len(self.moves), self.moves[0], self.moves[-1]))

    @functools.cached_property
    def slots(self) -> Slots:
        counts = [len(move.changes) for move in self.moves]
        variables = [change.variable for move in self.moves for change in move.changes]
        return Slots(np.cumsum([0, *counts], dtype=np.int64), np.array(variables, np.int64))


class Question(NamedTuple):
    """All that a method needs of an event. A state is an array of doubles that hold whole numbers."""

    chain: Chain
    values: Array  # of the parameters
    start: Array
    labels: tuple[str, ...]  # of the transitions, for messages
    target: Condition
    before: Condition  # `NEVER` if there is none
    is_reach: bool  # else the target must hold at the time `closes`
    opens: float
    closes: float

    @property
    def is_steady(self) -> bool:
        return not self.is_reach and self.closes == math.inf

    @property
    def matters(self) -> Array:
        """Whether any formula reads each variable. One that none does only counts something."""
        read = symbols_in(self.target) | symbols_in(self.before)
        for move in self.chain.moves:
            read.update(
                move.rate.free_symbols, symbols_in(move.when), *(each.amount.free_symbols for each in move.changes)
            )
        return np.array([variable in read for variable in self.chain.variables])

    def describe(self, state: Array) -> str:
        return ", ".join(f"{name} = {value:.0f}" for name, value in zip(self.chain.variables, state, strict=True))
