"""A short search from the start, in Python so that no kernel need be loaded.

It mostly takes the state that is nearest to the target, and now and then the oldest.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from ldtools.core.event import Foregone
from ldtools.models.markov.chain import Question
from ldtools.models.markov.evaluation import fault_at
from ldtools.models.markov.machine_code import gaps_function, moves_function
from ldtools.numerics.arrays import Array

_LEAST_STATES = 50  # are looked at in any case, for invalid ones
_TURNS = 3  # one in so many goes to the oldest state
_MOST_STATES = 2000
_MOST_WORK = 20_000  # states found, which take about 5 µs each
_FAR = 2.0**31  # from the start; the search stops here, short of overflows in states that do not matter
HUGE_RATE = 1e200  # likewise

State = tuple[float, ...]


class Slip(NamedTuple):
    """A move that takes a variable below 0."""

    variable: int
    transition: int
    state: Array


class Search:
    def __init__(self, question: Question, watched: list[int]) -> None:
        """`watched` are the variables that should not go below 0, but may."""
        self._question, self._watched = question, set(watched)
        chain = question.chain
        self._state, self._gaps = np.empty(question.start.size), np.empty(2)
        self._rates, self._changes = np.empty(len(chain.moves)), np.empty(chain.slots.variables.size)
        self._functions = gaps, moves = gaps_function(chain, (question.target, question.before)), moves_function(chain)
        self._find_gaps = gaps.bound_to(self._state, question.values, self._gaps)
        self._find_moves = moves.bound_to(self._state, question.values, self._rates, self._changes)
        ends, variables = chain.slots.starts.tolist(), list(enumerate(chain.slots.variables.tolist()))
        self._slots = [variables[first:last] for first, last in itertools.pairwise(ends)]
        self._numbers: dict[State, int] = {}
        self._states: list[State] = []
        self._in_target: list[bool] = []
        self._nearest: list[tuple[float, int]] = []  # a heap of gaps, and minus the states' numbers
        self._open: dict[int, None] = {}  # the states yet to be left, oldest first
        self._moves: list[tuple[int, int]] = []
        self._has_skipped = self._has_failed = False
        self.has_met_target = self.has_missed_target = False
        self.slips: dict[int, Slip] = {}

    def _number_of(self, state: State) -> int:
        if (number := self._numbers.setdefault(state, len(self._states))) < len(self._states):
            return number
        self._state[:] = state
        self._find_gaps()
        target, before = self._gaps.tolist()
        if math.isnan(target + before) and (fault := fault_at(self._question, self._state)):
            raise fault
        self._states.append(state)
        self._in_target.append(target == 0)
        self.has_met_target |= target == 0
        self.has_missed_target |= target != 0
        self._has_failed |= target != 0 and before == 0
        if not self._question.is_reach or (target and before):
            self._open[number] = None
            heapq.heappush(self._nearest, (target, -number))
        return number

    def _leave(self, number: int) -> None:
        del self._open[number]
        state = self._states[number]
        self._state[:] = state
        self._find_moves()
        rates, changes = self._rates.tolist(), self._changes.tolist()
        if HUGE_RATE < max(rates) < math.inf or math.dist(state, self._states[0]) > _FAR:
            self._has_skipped = True
            return
        if not (min(rates) >= 0 and sum(rates) < math.inf) and (fault := fault_at(self._question, self._state)):
            raise fault
        for transition in itertools.compress(itertools.count(), rates):
            new = list(state)
            for slot, variable in self._slots[transition]:
                new[variable] += changes[slot]
            there = self._number_of(tuple(new))
            self._moves.append((number, there))
            for _, variable in self._slots[transition]:
                if new[variable] < 0 and variable in self._watched and there in self._open:
                    self._watched.remove(variable)
                    self.slips[variable] = Slip(variable, transition, np.array(state))

    @property
    def _is_surely_open(self) -> bool:
        """Whether the event is known to be neither certain nor impossible."""
        question = self._question
        if not question.is_reach:
            return self.has_met_target and self.has_missed_target and not question.is_steady
        return self.has_met_target and (self._has_failed or (question.opens, question.closes) != (0, math.inf))

    def _next(self, turn: int) -> int:
        if turn % _TURNS == 0 or self.has_met_target:
            return next(iter(self._open))
        while (number := -heapq.heappop(self._nearest)[1]) not in self._open:
            pass
        return number

    def run(self) -> None:
        self._number_of(tuple(self._question.start.tolist()))
        most_moves = _MOST_WORK / (1 + self._state.size / 50)
        for turn in range(_MOST_STATES):
            has_enough = turn > _LEAST_STATES and self._is_surely_open and not self._watched
            if has_enough or not self._open or len(self._moves) > most_moves:
                return
            self._leave(self._next(turn))

    @property
    def is_complete(self) -> bool:
        return not (self._open or self._has_skipped)

    def foregone(self) -> Foregone | None:
        if self._is_surely_open or not self.is_complete:
            return None
        from scipy import sparse

        from ldtools.models.markov.reachability.graph import foregone_by

        size, ends = len(self._states), np.array(self._moves, np.int32).reshape(-1, 2).T
        moves = sparse.csr_array((np.ones(len(self._moves)), tuple(ends)), shape=(size, size))
        return foregone_by(self._question, moves, np.array(self._in_target))
