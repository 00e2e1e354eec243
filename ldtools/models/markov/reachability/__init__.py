"""What can be told of an event without solving it. Every verb asks, so it is quick, and claims only what it proves.

`search` follows a few thousand states, which is all of a small chain; `graph` then reads the answer off its moves.
For a larger chain, `ranges` bounds each variable, `invariants` and `flags` rule out targets, and `drift` rules out a
steady state.
"""

from typing import NamedTuple

from ldtools.core.event import Foregone, certain, impossible
from ldtools.errors import UnstableError
from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import Condition, negated
from ldtools.models.markov.evaluation import gaps_at
from ldtools.models.markov.reachability import drift, flags, invariants
from ldtools.models.markov.reachability.ranges import Ranges, ranges_of
from ldtools.models.markov.reachability.search import Search
from ldtools.models.markov.reachability.signs import caution_of, never_meant_negative


class Survey(NamedTuple):
    known: Foregone | None
    cautions: tuple[str, ...]
    instability: str | None  # why there is no steady state, if one is asked for

    def foregone(self) -> Foregone | None:
        if self.instability:
            raise UnstableError("; ".join([f"has no steady state: {self.instability}", *self.cautions]), "model")
        return self.known


def _at_the_start(question: Question) -> Foregone | None:
    in_target, has_failed = gaps_at(question, (question.target, question.before), question.start) == 0
    if in_target and question.is_reach and question.opens > 0:
        return impossible("the target holds at the start, which is before the window opens")
    if in_target and (question.is_reach or question.closes == 0):
        return certain("the target holds at the start")
    if has_failed:
        return impossible("`before` holds at the start, and the target does not")
    if question.closes == 0 or (question.is_reach and question.opens == question.closes):
        return impossible("no time passes, and the target does not hold at the start")
    return None


def _why_never(ranges: Ranges, condition: Condition) -> str | None:
    if reason := invariants.why_never(ranges, condition):
        return reason
    return "given the values that its variables can take together" if flags.rule_out(ranges, condition) else None


def survey(question: Question) -> Survey:
    """It raises the error for any invalid state that it finds the chain can reach."""
    if known := _at_the_start(question):
        return Survey(known, (), None)
    ranges = ranges_of(question)
    watched = [k for k in never_meant_negative(question) if ranges is None or ranges.of_variable(k).low < 0]
    search = Search(question, watched)
    search.run()
    cautions = tuple(caution_of(question, each) for each in search.slips.values())
    if search.is_complete or ranges is None:
        return Survey(search.foregone(), cautions, None)
    if not search.has_met_target and (reason := _why_never(ranges, question.target)):
        return Survey(impossible(f"the target can never hold, {reason}"), cautions, None)
    may_always_hold = not (question.is_reach or search.has_missed_target)
    if may_always_hold and (reason := _why_never(ranges, negated(question.target))):
        return Survey(certain(f"the target always holds, {reason}"), cautions, None)
    return Survey(None, cautions, drift.instability(question, ranges) if question.is_steady else None)
