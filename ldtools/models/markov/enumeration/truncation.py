"""Widening the region of listed states until the paths that escape from it cannot matter.

For a `reach` or a finite time, the truth lies between counting every escape as a failure and as a success (Munsky and
Khammash, "The finite state projection algorithm for the solution of the chemical master equation"). Each face moves out
as far as the fall of its own doubt suggests. Where there is no such bracket, `far_field` says what may be concluded.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.core.event import FoundForegone
from ldtools.errors import InputError, NoMethodError
from ldtools.models.markov.chain import Question
from ldtools.models.markov.enumeration import far_field
from ldtools.models.markov.enumeration.answers import Answer, answer_in, foregone_in
from ldtools.models.markov.enumeration.states import MAX_MOVES, WIDEST, Region, explore, most_states
from ldtools.numerics import precision
from ldtools.numerics.arrays import Array
from ldtools.numerics.contour import Value

_SMALL = 100_000  # states; a chain with no more is not truncated
_CHEAP = 20_000  # states that are solved only to learn which faces matter
_FIRST_LIMIT = 4
_GROWTH = 8  # the most that a round multiplies the states by, unless it is expected to be the last
_FINEST = 1e-14  # tolerance
_ACCEPTABLE = 1e-6  # an error that is better than a refusal, whatever was asked for
_AIM_BELOW = math.log(10)  # a face aims this far below its share of the tolerance, so that one more round is enough
_INSTEAD = "use `estimate`, which lists no states"


class _Round(NamedTuple):
    limits: Array
    size: int
    answer: Answer
    result: Value

    @property
    def log_doubts(self) -> Array:
        return np.array([precision.to_log(doubt) for doubt in self.answer.doubts])


def _explore(question: Question, limits: Array, most: int) -> Region | None:
    region = explore(question, limits, most)
    if region is not None and (known := foregone_in(question, region)):
        raise FoundForegone(known)
    return region


def _whole(question: Question, tolerance: float) -> Value | None:
    """The value for a small, finite chain."""
    limits = np.full(2 * question.start.size + 1, WIDEST)
    try:
        region = _explore(question, limits, _SMALL)
        if region is None or region.escapes.nnz:
            return None
        return Value(*answer_in(question, region, limits, tolerance)[:2])
    except NoMethodError:  # its fastest states may be ones that do not matter
        return None
    except InputError as fault:
        if "(inf)" in fault.cause:  # and so may one where a rate such as 2^q overflows
            return None
        raise


def _result(question: Question, answer: Answer, rounds: list[_Round]) -> Value:
    doubt = sum(answer.doubts)
    if not answer.value:
        return Value(answer.value, math.inf)
    if not question.is_steady:
        return Value(answer.value + doubt / 2, answer.error + float(doubt / 2 / answer.value))
    if not doubt:
        return Value(answer.value, answer.error)
    if not (rounds and rounds[-1].answer.value and (earlier_doubt := sum(rounds[-1].answer.doubts))):
        return Value(answer.value, math.inf)
    # A doubt is no bound here. If the last one proved too small, so is this one taken to be.
    earlier = rounds[-1].answer
    change = abs(answer.value - earlier.value) - answer.value * (answer.error + earlier.error)
    return Value(answer.value, answer.error + float(doubt * max(1, 2 * change / earlier_doubt) / answer.value))


def _needed_steps(rounds: list[_Round], tolerance: float) -> Array:
    """How far each face should move; infinite where that cannot be told."""
    last = rounds[-1]
    logs = last.log_doubts
    scale = last.answer.value or sum(last.answer.doubts)
    excess = logs - precision.to_log(scale * tolerance / max(np.isfinite(logs).sum(), 1))
    steps = np.where(excess > 0, math.inf, 0.0)
    for face in np.flatnonzero(excess > 0) if last.answer.value else ():
        earlier = next((each for each in reversed(rounds) if each.limits[face] < last.limits[face]), last)
        if (fall := earlier.log_doubts[face] - logs[face]) > 0:
            steps[face] = (excess[face] + _AIM_BELOW) * (last.limits[face] - earlier.limits[face]) / fall + 1
    return steps


def _widened(limits: Array, steps: Array) -> Array:
    """The limit on the sum keeps up with the others, which it would otherwise hide."""
    steps = np.ceil(steps).astype(np.int64)
    steps[-1] = steps.max()
    return np.minimum(limits + steps, WIDEST)


def _grow(question: Question, limits: Array, size: int, steps: Array) -> tuple[Array, Region] | None:
    """Move the faces toward these steps, by no more than doubles a limit or multiplies the states by `_GROWTH`."""
    most = most_states(question)
    room = min(max(_GROWTH * size, _CHEAP), most)
    steps = np.minimum(steps, limits)
    while not np.array_equal(wider := _widened(limits, steps), limits):
        if (region := _explore(question, wider, room)) is not None:
            return wider, region
        if room == most and (steps.max() <= 1 or 2 * size > most or (steps <= limits / _GROWTH).all()):
            break
        if steps.max() <= 1:
            room = most
        steps = np.ceil(steps / 2)
    return None


def _next_region(question: Question, rounds: list[_Round], tolerance: float) -> tuple[Array, Region] | None:
    last, steps = rounds[-1], _needed_steps(rounds, tolerance)
    if not steps.any():  # the value has yet to be confirmed by a wider region
        steps = np.where(np.isfinite(last.log_doubts), last.limits / _GROWTH, 0)
    if last.size < _SMALL or (steps > last.limits).any():
        return _grow(question, last.limits, last.size, steps)
    # Solving is now dear, so go straight to the last region, or learn that it is too large.
    for choice in (steps, _needed_steps(rounds, max(tolerance, _ACCEPTABLE))):
        wider = _widened(last.limits, np.minimum(choice, last.limits))
        if choice.any() and (region := _explore(question, wider, most_states(question))) is not None:
            return wider, region
    return None


def _refusal(question: Question, rounds: list[_Round], reason: str) -> NoMethodError:
    if len(rounds) > 1 and rounds[-1].answer.escapes > rounds[-2].answer.escapes / 3:
        cause = "have no steady state" if question.is_steady else "explode, or grow without bound"
        if question.is_steady or rounds[-1].answer.value:
            reason += f"; paths keep leaving the states listed, so the model may {cause}"
    if rounds and not rounds[-1].answer.value:
        reason += "; the target was not met in the states solved"
    return NoMethodError(f"{reason}; {_INSTEAD}")


def _by_rounds(question: Question, rounds: list[_Round], tolerance: float) -> None:
    """Add rounds until the last is good enough."""
    nothing = np.zeros(2 * question.start.size + 1, np.int64)
    found = _grow(question, nothing + 1, 1, nothing + _FIRST_LIMIT)
    steps = nothing + math.inf
    while found is not None:
        limits, region = found
        is_unchanged = bool(rounds) and region.size == rounds[-1].size
        if is_unchanged or (region.size > _CHEAP and not region.in_target.any()):
            is_open = region.escapes.sum(axis=0) > 0
            is_wanted = is_open & (steps > 0) if (is_open & (steps > 0)).any() and not is_unchanged else is_open
            found = _grow(question, limits, region.size, np.where(is_wanted, math.inf, 0))
            continue
        answer = answer_in(question, region, limits, tolerance / 4)
        result = _result(question, answer, rounds)
        outlook = far_field.Outlook(question, region, limits)
        result, further = outlook.judge([*(each.answer for each in rounds), answer], result, tolerance)
        rounds.append(_Round(limits, region.size, answer, result))
        if result.error <= max(tolerance, 2 * answer.error) and answer.value or not region.escapes.nnz:
            return
        steps = _needed_steps(rounds, tolerance / 2)
        if further.any():
            found = _grow(question, limits, region.size, np.maximum(steps, further))
        else:
            found = _next_region(question, rounds, tolerance / 2)
    raise NoMethodError(f"it needs more than {most_states(question):,} states or {MAX_MOVES:,} moves between them")


def solve(question: Question, digits: int) -> Value:
    tolerance = max(10.0**-digits, _FINEST)
    if (value := _whole(question, tolerance / 2)) is not None:
        return value
    rounds: list[_Round] = []
    try:
        _by_rounds(question, rounds, tolerance)
    except NoMethodError as failure:
        if not (rounds and rounds[-1].result.error <= max(tolerance, _ACCEPTABLE)):
            raise _refusal(question, rounds, str(failure)) from None
    return rounds[-1].result
