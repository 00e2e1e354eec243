"""A proof that a condition never holds, from how the variables with few values go together.

A server may never be both busy and down, though its queue has no end. So the joint values of such *flags* are listed,
and every other variable is taken to be anywhere in its range (Graf and Saïdi, "Construction of abstract state graphs
with PVS").
"""

import itertools
from collections import ChainMap
from collections.abc import Iterator

from ldtools.models.markov.chain import Move
from ldtools.models.markov.conditions import Condition
from ldtools.models.markov.reachability.intervals import point
from ldtools.models.markov.reachability.ranges import Box, Ranges, alone

_MOST_VALUES = 16  # of a flag
_MOST_WORK = 5000  # transitions looked at and joint values found, of about 50 µs each


def _after(ranges: Ranges, move: Move, box: Box, values: dict[int, int]) -> Iterator[tuple[int, ...]]:
    """The joint values that a move may lead to."""
    if (inner := ranges.where_it_happens(move, box)) is None:
        return iter(())
    choices = {k: range(value, value + 1) for k, value in values.items()}
    for k, amount in move.changes:
        if k in values:
            low, high = ranges.interval(amount, inner).whole().plus(point(values[k])).meet(ranges.of_variable(k))
            choices[k] = range(int(low), int(high) + 1)
    return itertools.product(*choices.values())


def rule_out(ranges: Ranges, condition: Condition) -> bool:
    question = ranges.question
    bounds = {k: ranges.of_variable(k) for k, matters in enumerate(question.matters) if matters}
    flags = [k for k, (low, high) in bounds.items() if 0 < high - low < _MOST_VALUES]
    waiting = [tuple(int(question.start[k]) for k in flags)]
    seen, work = set(waiting), 0
    while waiting:
        values = dict(zip(flags, waiting.pop(), strict=True))
        box: Box = ChainMap({alone(k): point(value) for k, value in values.items()}, ranges.box)
        if (work := work + len(question.chain.moves)) > _MOST_WORK or ranges.narrow(condition, ChainMap({}, box)):
            return False
        for move in question.chain.moves:
            for new in _after(ranges, move, box, values):
                if (work := work + 1) > _MOST_WORK:
                    return False
                if new not in seen:
                    seen.add(new)
                    waiting.append(new)
    return True
