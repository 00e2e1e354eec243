"""Widening the region of listed states until the paths that escape from it cannot matter."""

import contextlib
import math

import numpy as np

from ldtools.core.event import FoundForegone
from ldtools.errors import NoMethodError, UnstableError
from ldtools.models.markov.chain import Question
from ldtools.models.markov.enumeration.answers import Answer, answer_in
from ldtools.models.markov.enumeration.far_field import Lookout
from ldtools.models.markov.enumeration.rounds import (
    Round,
    dies_out,
    explodes,
    is_foreseeable,
    needed_steps,
    result,
    runs_off,
    unseen_modes,
)
from ldtools.models.markov.enumeration.solvers import require_affordable
from ldtools.models.markov.enumeration.states import MAX_MOVES, WIDEST, Region, explore, most_states
from ldtools.models.markov.reachability.graph import foregone_by
from ldtools.numerics import precision
from ldtools.numerics.arrays import Array
from ldtools.numerics.contour import Value

_SMALL = 100_000  # states; a chain with no more is not truncated
_CHEAP = 20_000  # states that may be solved just to learn something
_CHEAP_WORK = 5e8  # operations, likewise, for the steps through a finite time
_ALWAYS_CHEAP = 300  # states, however long the time
_FIRST_LIMIT = 4  # on every face; small, as there may be many variables
_GROWTH = 8  # the most that a round multiplies the states by, unless it is expected to be the last
_LEAST_WIDENING = 4  # toward a target not yet met, a limit grows by at least one part in this
_NEARLY_WHOLE = 3  # a finite chain of up to this many times the states of a region takes its place
_HOPELESS = 10  # a forecast of this many times the most states is believed
_INNER = 0.75  # of a region, whose states show how fast they grow in number
_FINEST = 1e-14  # tolerance
_ACCEPTABLE = 1e-6  # an error that is better than a refusal, whatever was asked for
_UNFALLEN = 3  # escapes that fall by less than this factor in a round hint at a fault in the model


class _Verdict(Exception):
    """A reason to refuse that no other method would get round."""


def _explore(question: Question, limits: Array, most: int) -> Region | None:
    region = explore(question, limits, most)
    if region is not None and region.is_whole and (known := foregone_by(question, region.rates, region.in_target)):
        raise FoundForegone(known)
    return region


def _whole(question: Question, most: int) -> Region | None:
    """All the states, if there are no more than this."""
    region = _explore(question, np.full(2 * question.start.size + 1, WIDEST), most)
    return region if region is not None and region.is_whole else None


def _widened(limits: Array, steps: Array) -> Array:
    """The limit on the sum keeps up with the others, which it would otherwise hide."""
    steps = np.ceil(np.minimum(steps, WIDEST)).astype(np.int64)
    steps[-1] = steps.max()
    return np.minimum(limits + steps, WIDEST)


def _toward_target(region: Region) -> Array:
    """If the target lies outside, the face whose states are nearest to it on average. Its doubt may be the least."""
    touches = region.escapes.astype(bool)
    counts, gaps = touches.sum(axis=0), np.minimum(region.gaps, WIDEST) @ touches
    nearest = np.where(counts > 0, gaps / np.maximum(counts, 1), math.inf).argmin()
    return (np.arange(counts.size) == nearest) & ~region.in_target.any()


def _is_worth_solving(question: Question, region: Region) -> bool:
    """One that lacks the target can only tell which faces matter."""
    if region.in_target.any():
        return True
    time = question.closes if question.closes < math.inf else question.opens
    steps = time * float(region.rates.sum(axis=1).max()) if time < math.inf else 0.0
    require_affordable(steps, region.size, region.rates.nnz)  # a wider region would only be dearer
    return region.size <= (_CHEAP if steps * region.rates.nnz < _CHEAP_WORK else _ALWAYS_CHEAP)


def _forecast(region: Region, steps: Array) -> float:
    """The log of the size after these steps, if it goes on growing as the same power of the distance."""
    distances = abs(region.offsets).sum(axis=1)
    if (inner := distances[distances <= _INNER * distances.max()]).max() == 0:
        return math.log(region.size)
    power = math.log(region.size / inner.size) / math.log(distances.max() / inner.max())
    widening = 1 + np.where(np.isfinite(steps), steps, region.limits).max() / distances.max()
    return math.log(region.size) + power * math.log(widening)


class _Growth:
    def __init__(self, question: Question, tolerance: float) -> None:
        self._question, self._tolerance, self._most = question, tolerance, most_states(question)
        self._lookout = Lookout(question)
        self._last_gap = math.inf  # to the target, from a large region that lacks it
        self.rounds: list[Round] = []

    def _at_once(self, region: Region, steps: Array) -> Region | None:
        wider = _widened(region.limits, steps)
        return None if np.array_equal(wider, region.limits) else _explore(self._question, wider, self._most)

    def _toward(self, region: Region, steps: Array) -> Region | None:
        """Take such a part of these steps as at most doubles a limit, and multiplies the states by `_GROWTH`."""
        limits, steps = region.limits, np.minimum(steps, region.limits)
        room = min(max(_GROWTH * region.size, _CHEAP), self._most)
        while (steps > np.maximum(limits / _GROWTH, 1)).any():
            wider = _widened(limits, steps)
            if wider.sum() > limits.sum() and _forecast(region, steps) < math.log(_GROWTH * room):
                found = _explore(self._question, wider, room)
                if found or 2 * region.size > self._most:  # so near the most, a shorter step would gain little
                    return found
            steps = np.ceil(steps / 2)
        return self._at_once(region, steps)

    def _is_hopeless(self, region: Region, steps: Array) -> bool:
        return _forecast(region, steps) > math.log(_HOPELESS * self._most)

    def _after_round(self, region: Region) -> Region | None:
        last, steps = self.rounds[-1], needed_steps(self.rounds, self._tolerance / 2)
        unseen = unseen_modes(self._question, self.rounds) | _toward_target(region)
        steps[unseen] = math.inf
        if not steps.any():  # the value has yet to be confirmed by a wider region
            share = 1 if region.size < _CHEAP else 1 / _GROWTH
            return self._toward(region, np.where(np.isfinite(last.log_doubts), share * region.limits, 0))
        if region.size < _SMALL or unseen.any():
            return self._toward(region, steps)
        # Solving is now dear, so go straight to the last region, or learn that it is too large.
        fewer_steps = needed_steps(self.rounds, max(self._tolerance, _ACCEPTABLE) / 2)
        if (steps <= region.limits).all():
            return self._at_once(region, steps) or self._at_once(region, fewer_steps)
        if is_foreseeable(self._question, self.rounds, self._tolerance) and self._is_hopeless(region, fewer_steps):
            return self._at_once(region, fewer_steps)
        return self._toward(region, steps)

    def _without_solving(self, region: Region) -> Region | None:
        """Widen the limits that mattered when a region was last solved, or else all that stop a move."""
        is_open = region.escapes.sum(axis=0) > 0
        if self.rounds and region.size > self.rounds[-1].size:
            mattered = is_open & (needed_steps(self.rounds, self._tolerance) > 0)
            is_open = mattered | _toward_target(region) if mattered.any() else is_open
        if region.size <= _CHEAP or region.in_target.any():
            return self._toward(region, np.where(is_open, math.inf, 0))
        # No region short of the target is of use, so a model that is too large is found out in few tries.
        gap = region.gaps.min()
        to_go = gap if gap < self._last_gap else math.inf  # a gap that does not shrink says nothing
        self._last_gap = gap
        steps = is_open * np.clip(to_go, region.limits / _LEAST_WIDENING, region.limits)
        return None if region.size > _SMALL and self._is_hopeless(region, steps) else self._at_once(region, steps)

    def _is_done(self, region: Region) -> bool:
        error = result(self._question, self.rounds, self._tolerance).error
        is_good = error <= max(self._tolerance, 2 * self.rounds[-1].answer.error) and error < 1
        # A wide look costs little, and may show a mode that no ray meets.
        has_looked = not self._question.is_steady or _GROWTH * region.size > _CHEAP
        return region.is_whole or (is_good and has_looked)

    def _answer(self, region: Region) -> Answer:
        """Restarts show an unstable chain but drain a far mode, so an answer that may stand is found without them."""
        answer = answer_in(self._question, region, self._tolerance / 4)
        has_modes = any(each.outlook is not None and each.outlook.second_modes.any() for each in self.rounds)
        may_stand = sum(answer.doubts) < max(self._tolerance, _ACCEPTABLE) * answer.value
        if self._question.is_steady and has_modes and may_stand:
            return answer_in(self._question, region, self._tolerance / 4, reflects=True)
        return answer

    def _check_for_faults(self) -> None:
        question, last = self._question, self.rounds[-1]
        if question.is_steady and last.size > _CHEAP:
            if runs_off(self.rounds):
                raise UnstableError("has no steady state: its variables can run off, never to return", "model")
            if dies_out(question, self.rounds):
                raise _Verdict(
                    f"in the {last.size:,} states listed, the chain leaves the target for good, as when a population "
                    "dies out. The long-run share seems to be 0, but that is not proved; give a `time`, or use `reach`"
                )
        if question.closes < math.inf and explodes(self.rounds):
            chance = precision.digits_of(last.answer.escapes, 1)
            raise _Verdict(
                f"the model explodes: with a chance of about {chance}, it makes endlessly many moves before the time "
                "is up"
            )

    def run(self) -> None:
        """Add rounds until the last is good enough."""
        question, ones = self._question, np.ones(2 * self._question.start.size + 1, np.int64)
        region = _explore(question, _FIRST_LIMIT * ones, _CHEAP) or _explore(question, ones, self._most)
        has_met_target = False
        while region is not None:
            has_met_target = bool(region.in_target.any())
            is_unchanged = bool(self.rounds) and region.size == self.rounds[-1].size
            if is_unchanged or not _is_worth_solving(question, region):
                region = self._without_solving(region)
                continue
            if region.size > _SMALL and not region.is_whole:  # listing is far cheaper than solving once more
                region = _whole(question, min(_NEARLY_WHOLE * region.size, self._most)) or region
            answer = self._answer(region)
            is_stuck = bool(self.rounds) and _UNFALLEN * answer.escapes > self.rounds[-1].answer.escapes
            outlook = self._lookout.outlook(region) if is_stuck or question.closes == math.inf else None
            self.rounds.append(Round(region.limits, region.size, has_met_target, answer, outlook))
            if self._is_done(region):
                return
            self._check_for_faults()
            region = self._after_round(region)
        reason = f"it needs more than {self._most:,} states, or {MAX_MOVES:,} moves between them"
        raise NoMethodError(reason if has_met_target else f"{reason}; the target holds in none of those listed")


def _refusal(question: Question, rounds: list[Round], reason: str) -> NoMethodError:
    answers = [each.answer for each in rounds[-2:]]
    if len(answers) > 1 and answers[1].value and _UNFALLEN * answers[1].escapes > answers[0].escapes:
        cause = "have no steady state" if question.is_steady else "wander without bound"
        reason += f"; paths keep leaving the states listed, so the model may {cause}"
    return NoMethodError(f"{reason}; use `estimate`, which lists no states")


def solve(question: Question, digits: int) -> Value:
    tolerance = max(10.0**-digits, _FINEST)
    if (region := _whole(question, _SMALL)) is not None:
        with contextlib.suppress(NoMethodError):  # its fastest states may be ones that do not matter
            answer = answer_in(question, region, tolerance / 2)
            return Value(answer.value, answer.error)
    growth = _Growth(question, tolerance)
    try:
        growth.run()
    except _Verdict as verdict:
        raise NoMethodError(str(verdict)) from None
    except NoMethodError as failure:
        if not (growth.rounds and result(question, growth.rounds, tolerance).error <= max(tolerance, _ACCEPTABLE)):
            raise _refusal(question, growth.rounds, str(failure)) from None
    return result(question, growth.rounds, tolerance)
