"""Bounds that hold in every state that the chain can reach: on each variable, and on each sum that a guard compares.

They begin as the start's values, and are widened until no transition leads out of them (Cousot and Cousot, "Abstract
interpretation"). A transition only happens where its guard holds and its rate is positive.
"""

import functools
import math
from collections import ChainMap
from collections.abc import MutableMapping

import sympy as sp

from ldtools.models.markov.chain import Move, Question
from ldtools.models.markov.conditions import AllOf, Comparison, Condition, comparisons, negated
from ldtools.models.markov.reachability.intervals import ANYTHING, SLACK, Form, Interval, Reader, point
from ldtools.numerics.ties import TIE

_MOST_WORK = 12_000  # transitions looked at, of about 50 µs each
_NARROWINGS = 2
_MOST_SUMS = 200
_MOST_CHOICES = 20  # of an `or`, that are tried one by one

Box = MutableMapping[Form, Interval]  # of whole numbers


def alone(variable: int) -> Form:
    return ((variable, 1),)


def interval_in(box: Box, form: Form) -> Interval:
    if len(form) == 1:
        return box[form]
    ends = [sorted(factor * end for end in box[alone(k)]) for k, factor in form]
    return Interval(*map(sum, zip(*ends, strict=True))).meet(box.get(form, ANYTHING))


def _allowed(known: Interval, relation: str, threshold: float, is_rising: bool) -> Interval:
    """The whole x of an interval for which x − threshold, or else minus that, may stand in this relation to 0."""
    nearest = round(threshold)
    is_tie = abs(threshold - nearest) <= TIE / 4 * abs(nearest)
    if relation == "!=":
        return Interval(known.low + (is_tie and known.low == nearest), known.high - (is_tie and known.high == nearest))
    low, high = point(threshold).whole()
    if relation == "==":
        return known.meet(Interval(low, high))
    strict = relation == ">" and is_tie
    return known.meet(Interval(low + strict, math.inf) if is_rising else Interval(-math.inf, high - strict))


class Ranges:
    def __init__(self, question: Question) -> None:
        self.question, self.reader = question, Reader(question)
        moves = question.chain.moves
        compared = [each.difference for move in moves for each in comparisons(move.when)]
        compared += [each.difference for each in (*comparisons(question.target), *comparisons(question.before))]
        compared += [factor for move in moves for factor in sp.Mul.make_args(move.rate)]
        scaled = filter(None, map(self.reader.scaled_form, compared))
        sums = list(dict.fromkeys(form for _, form in scaled if len(form) > 1))[:_MOST_SUMS]
        forms = [*map(alone, range(question.start.size)), *sums]
        self._first: Box = {form: point(self.at_start(form)) for form in forms}
        self._forms_with: dict[int, list[Form]] = {}
        for form in forms:
            for k, _ in form:
                self._forms_with.setdefault(k, []).append(form)
        self.box = dict(self._first)

    def at_start(self, form: Form) -> float:
        return sum(factor * float(self.question.start[k]) for k, factor in form)

    def of_variable(self, variable: int) -> Interval:
        return self.box[alone(variable)]

    def interval(self, expression: sp.Expr, box: Box) -> Interval:
        return self.reader.interval(expression, functools.partial(interval_in, box))

    def _compare(self, difference: sp.Expr, relation: str, box: Box) -> bool:
        if isinstance(difference, sp.Min) and relation in (">", ">="):
            return all(self._compare(part, relation, box) for part in difference.args)
        linear, scaled = self.reader.linear(difference), self.reader.scaled_form(difference)
        if linear is None or scaled is None or not math.isfinite(threshold := -linear.constant / scaled[0]):
            low, high = self.interval(difference, box)
            sizes = (abs(end) for term in sp.Add.make_args(difference) for end in self.interval(term, box))
            slack = SLACK * sum(filter(math.isfinite, sizes))
            may_hold = {">=": high >= -slack, ">": high > 0, "==": low <= slack and high >= -slack}
            return may_hold.get(relation, low != 0 or high != 0)
        scale, form = scaled
        box[form] = allowed = _allowed(interval_in(box, form), relation, threshold, scale > 0)
        if len(form) > 1 and allowed.low <= allowed.high:
            self._share_out(form, box)
        return allowed.low <= allowed.high

    def _share_out(self, form: Form, box: Box) -> None:
        """Bound each variable by what the sum's bounds leave for it."""
        terms = [box[alone(k)].times(point(factor)) for k, factor in form]
        low, high = sum(term.low for term in terms), sum(term.high for term in terms)
        for (k, factor), term in zip(form, terms, strict=True):
            least = box[form].low - (high - term.high) if math.isfinite(high) else -math.inf
            most = box[form].high - (low - term.low) if math.isfinite(low) else math.inf
            box[alone(k)] = box[alone(k)].meet(Interval(least, most).times(point(1 / factor)).whole())

    def narrow(self, condition: Condition, box: Box) -> bool:
        """Shrink the box toward the states that meet the condition. False if none does."""
        if isinstance(condition, Comparison):
            return self._compare(condition.difference, condition.relation, box)
        if isinstance(condition, AllOf):
            return all(self.narrow(part, box) for part in condition.parts)
        if len(condition.parts) > _MOST_CHOICES:
            return True
        possible = [part for part in condition.parts if self.narrow(part, ChainMap({}, box))]
        return self.narrow(possible[0], box) if len(possible) == 1 else bool(possible)

    def _narrow_by_rate(self, rate: sp.Expr, box: Box) -> bool:
        factors = sp.Mul.make_args(rate)
        varying = [k for k, factor in enumerate(factors) if self.reader.constant(factor) is None]
        for k in varying * min(len(varying), 2):  # in x·(x − 1), each factor's sign helps with the other's
            others = [self.interval(factor, box) for j, factor in enumerate(factors) if j != k]
            is_positive = functools.reduce(Interval.times, others, point(1)).low >= 0
            if not self._compare(factors[k], ">" if is_positive else "!=", box):
                return False
        return self.interval(rate, box) != (0, 0)

    def where_it_happens(self, move: Move, box: Box) -> Box | None:
        inner: Box = ChainMap({}, box)
        return inner if self.narrow(move.when, inner) and self._narrow_by_rate(move.rate, inner) else None

    def _after(self, move: Move, box: Box) -> Box:
        """How low it can take each form that it may lower, and how high each that it may raise."""
        if (inner := self.where_it_happens(move, box)) is None:
            return {}
        amounts = {k: self.interval(amount, inner).whole() for k, amount in move.changes}
        news = {  # as in q = 0, where the new value says more than the change
            alone(k): self.interval(amount + self.question.chain.variables[k], inner).whole()
            for k, amount in move.changes
            if not amount.is_number
        }
        after = {}
        for form in {form for k in amounts for form in self._forms_with[k]}:
            terms = (amounts[k].times(point(factor)) for k, factor in form if k in amounts)
            change = functools.reduce(Interval.plus, terms)
            low, high = interval_in(inner, form).plus(change).meet(news.get(form, ANYTHING))
            after[form] = Interval(low if change.low < 0 else math.inf, high if change.high > 0 else -math.inf)
        return after

    @functools.cached_property
    def _goes_on(self) -> Condition:
        question = self.question
        return AllOf((negated(question.target), negated(question.before)) if question.is_reach else ())

    def _image(self) -> Box:
        """The start, and all that one move leads to."""
        image, box = dict(self._first), dict(self.box)
        for move in self.question.chain.moves if self.narrow(self._goes_on, box) else ():
            for form, after in self._after(move, box).items():
                image[form] = image[form].join(after)
        return image

    def settle(self) -> bool:
        """False if it takes too long."""
        for _ in range(_MOST_WORK // len(self.question.chain.moves)):
            image, before = self._image(), self.box
            self.box = {form: _widened(known, image[form]) for form, known in before.items()}
            if self.box == before:
                break
        else:
            return False
        for turn in range(_NARROWINGS):
            image = self._image() if turn else image
            self.box = {form: known.meet(image[form]) for form, known in self.box.items()}
        return True


def _widened(known: Interval, needed: Interval) -> Interval:
    """An end that must move goes to infinity, but a falling one stops at 1 and at 0, which counts keep to."""
    low = known.low if needed.low >= known.low else next(each for each in (1, 0, -math.inf) if each <= needed.low)
    return Interval(low, known.high if needed.high <= known.high else math.inf)


def ranges_of(question: Question) -> Ranges | None:
    """None if the model is too large to find them quickly."""
    ranges = Ranges(question)
    return ranges if ranges.settle() else None
