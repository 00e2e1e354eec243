"""Widening the region of listed states until the paths that escape from it cannot matter."""

import math

import numpy as np

from ldtools.core.event import FoundForegone
from ldtools.errors import NoMethodError, UnstableError
from ldtools.models.markov.chain import Question
from ldtools.models.markov.enumeration.answers import answer_in
from ldtools.models.markov.enumeration.far_field import Lookout
from ldtools.models.markov.enumeration.rounds import (
    Round,
    changes_beyond,
    explodes,
    needed_steps,
    result,
    runs_off,
    unseen_modes,
)
from ldtools.models.markov.enumeration.states import MAX_MOVES, WIDEST, Region, explore, most_states
from ldtools.models.markov.reachability.graph import foregone_by
from ldtools.numerics import precision
from ldtools.numerics.arrays import Array
from ldtools.numerics.contour import Value

_SMALL = 100_000  # states; a chain with no more is not truncated
_CHEAP = 20_000  # states that may be solved just to learn something
_FIRST_LIMIT = 4
_GROWTH = 8  # the most that a round multiplies the states by, unless it is expected to be the last
_LEAST_WIDENING = 4  # toward a target not yet met, a limit grows by at least one part in this
_HOPELESS = 10  # a forecast of this many times the most states is not put to the test
_FINEST = 1e-14  # tolerance
_ACCEPTABLE = 1e-6  # an error that is better than a refusal, whatever was asked for
_UNFALLEN = 3  # escapes that fall by less than this factor in a round hint at a fault in the model


class _Explosion(Exception):
    pass


def _explore(question: Question, limits: Array, most: int) -> Region | None:
    region = explore(question, limits, most)
    if region is not None and region.is_whole and (known := foregone_by(question, region.rates, region.in_target)):
        raise FoundForegone(known)
    return region


def _whole(question: Question, tolerance: float) -> Value | None:
    """The value for a small, finite chain."""
    try:
        region = _explore(question, np.full(2 * question.start.size + 1, WIDEST), _SMALL)
        if region is None or not region.is_whole:
            return None
        answer = answer_in(question, region, tolerance)
        return Value(answer.value, answer.error)
    except NoMethodError:  # its fastest states may be ones that do not matter
        return None


def _widened(limits: Array, steps: Array) -> Array:
    """By no more than doubles a limit. That on the sum keeps up with the others, which it would otherwise hide."""
    steps = np.ceil(np.minimum(steps, limits)).astype(np.int64)
    steps[-1] = steps.max()
    return np.minimum(limits + steps, WIDEST)


def _toward_target(region: Region) -> Array:
    """If the target lies outside, the face whose states are nearest to it on average. Its doubt may be the least."""
    touches = region.escapes.astype(bool)
    counts, gaps = touches.sum(axis=0), np.minimum(region.gaps, WIDEST) @ touches
    nearest = np.where(counts > 0, gaps / np.maximum(counts, 1), math.inf).argmin()
    return (np.arange(counts.size) == nearest) & ~region.in_target.any()


class _Growth:
    def __init__(self, question: Question, tolerance: float) -> None:
        self._question, self._tolerance, self._most = question, tolerance, most_states(question)
        self._lookout = Lookout(question)
        self.rounds: list[Round] = []

    def _toward(self, limits: Array, size: int, steps: Array) -> Region | None:
        """Take these steps, or such a part of them as multiplies the states by at most `_GROWTH`."""
        room = min(max(_GROWTH * size, _CHEAP), self._most)
        steps = np.minimum(steps, limits)
        while not np.array_equal(wider := _widened(limits, steps), limits):
            if (region := _explore(self._question, wider, room)) is not None:
                return region
            is_least = bool((steps <= np.maximum(limits / _GROWTH, 1)).all())
            if room == self._most and (is_least or 2 * size > self._most):
                break
            room, steps = (min(_GROWTH * room, self._most), steps) if is_least else (room, np.ceil(steps / 2))
        return None

    def _is_hopeless(self, steps: Array) -> bool:
        """By the power of the limits that the states have grown as. Only a chain with no time limit stays as it is."""
        earlier, last = self.rounds[-2:][0], self.rounds[-1]
        if self._question.closes < math.inf or earlier is last:
            return False
        if not last.answer.value or changes_beyond(last, self._tolerance):
            return False
        power = math.log(last.size / earlier.size) / math.log((last.limits / earlier.limits).max())
        widening = np.where(np.isfinite(steps), 1 + steps / last.limits, 2).max()
        return bool(power * math.log(widening) > math.log(_HOPELESS * self._most / last.size))

    def _after_round(self, region: Region) -> Region | None:
        last, steps = self.rounds[-1], needed_steps(self.rounds, self._tolerance / 2)
        steps[unseen_modes(self._question, self.rounds) | _toward_target(region)] = math.inf
        if not steps.any():  # the value has yet to be confirmed by a wider region
            share = 1 if last.size < _CHEAP else 1 / _GROWTH
            return self._toward(last.limits, last.size, np.where(np.isfinite(last.log_doubts), share * last.limits, 0))
        if last.size < _SMALL:
            return self._toward(last.limits, last.size, steps)
        fewer_steps = needed_steps(self.rounds, max(self._tolerance, _ACCEPTABLE) / 2)
        if (steps > last.limits).any():
            return None if self._is_hopeless(fewer_steps) else self._toward(last.limits, last.size, steps)
        # Solving is now dear, so go straight to the last region, or learn that it is too large.
        for choice in (steps, fewer_steps):
            if choice.any() and (wider := _explore(self._question, _widened(last.limits, choice), self._most)):
                return wider
        return None

    def _without_solving(self, region: Region) -> Region | None:
        """Widen the limits that mattered when a region was last solved, or else all that stop a move."""
        is_open = region.escapes.sum(axis=0) > 0
        if self.rounds and region.size > self.rounds[-1].size:
            mattered = is_open & (needed_steps(self.rounds, self._tolerance) > 0)
            is_open = mattered | _toward_target(region) if mattered.any() else is_open
        if region.size <= _CHEAP or region.in_target.any():
            return self._toward(region.limits, region.size, np.where(is_open, math.inf, 0))
        # No region short of the target is of use, so a model that is too large is found out in few tries.
        wider = _widened(region.limits, is_open * np.maximum(region.gaps.min(), region.limits / _LEAST_WIDENING))
        return None if np.array_equal(wider, region.limits) else _explore(self._question, wider, self._most)

    def _is_done(self, region: Region) -> bool:
        error = result(self._question, self.rounds, self._tolerance).error
        is_good = error <= max(self._tolerance, 2 * self.rounds[-1].answer.error) and error < 1
        # A wide look costs little, and may show a mode that no ray meets.
        has_looked = not self._question.is_steady or _GROWTH * region.size > _CHEAP
        return region.is_whole or (is_good and has_looked)

    def run(self) -> None:
        """Add rounds until the last is good enough."""
        question, ones = self._question, np.ones(2 * self._question.start.size + 1, np.int64)
        region = _explore(question, _FIRST_LIMIT * ones, _CHEAP) or _explore(question, ones, self._most)
        while region is not None:
            is_unchanged = bool(self.rounds) and region.size == self.rounds[-1].size
            is_blind = region.size > _CHEAP and not region.in_target.any()
            if is_unchanged or is_blind:
                region = self._without_solving(region)
                continue
            answer = answer_in(question, region, self._tolerance / 4)
            is_stuck = bool(self.rounds) and _UNFALLEN * answer.escapes > self.rounds[-1].answer.escapes
            outlook = self._lookout.outlook(region) if is_stuck or question.closes == math.inf else None
            self.rounds.append(Round(region.limits, region.size, answer, outlook))
            if self._is_done(region):
                return
            if question.is_steady and region.size > _CHEAP and runs_off(self.rounds):
                raise UnstableError("has no steady state: its variables can run off, never to return", "model")
            if question.closes < math.inf and explodes(self.rounds):
                raise _Explosion
            region = self._after_round(region)
        raise NoMethodError(f"it needs more than {self._most:,} states, or {MAX_MOVES:,} moves between them")


def _refusal(question: Question, rounds: list[Round], reason: str) -> NoMethodError:
    answers = [each.answer for each in rounds[-2:]]
    if answers and not answers[-1].value:
        reason += "; the target was not met in those that were solved"
    elif len(answers) > 1 and _UNFALLEN * answers[1].escapes > answers[0].escapes:
        cause = "have no steady state" if question.is_steady else "wander without bound"
        reason += f"; paths keep leaving the states listed, so the model may {cause}"
    return NoMethodError(f"{reason}; use `estimate`, which lists no states")


def solve(question: Question, digits: int) -> Value:
    tolerance = max(10.0**-digits, _FINEST)
    if (value := _whole(question, tolerance / 2)) is not None:
        return value
    growth = _Growth(question, tolerance)
    try:
        growth.run()
    except _Explosion:
        chance = precision.digits_of(growth.rounds[-1].answer.escapes, 1)
        raise NoMethodError(
            f"the model explodes: with a chance of about {chance}, it makes endlessly many moves before the time is up"
        ) from None
    except NoMethodError as failure:
        if not (growth.rounds and result(question, growth.rounds, tolerance).error <= max(tolerance, _ACCEPTABLE)):
            raise _refusal(question, growth.rounds, str(failure)) from None
    return result(question, growth.rounds, tolerance)
