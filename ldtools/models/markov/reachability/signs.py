"""A count that goes below 0 is nearly always a forgotten guard."""

import sympy as sp

from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import comparisons
from ldtools.models.markov.reachability.intervals import Reader
from ldtools.models.markov.reachability.search import Slip


def never_meant_negative(question: Question) -> list[int]:
    """The variables that start at 0 or above, and that no condition compares with a negative number."""
    reader, meant = Reader(question), set()
    of_event = {*comparisons(question.target), *comparisons(question.before)}
    for comparison in of_event.union(*(comparisons(move.when) for move in question.chain.moves)):
        if (linear := reader.linear(comparison.difference)) is None:
            sizes = {each.args[0] for each in comparison.difference.atoms(sp.Abs)}
            meant |= {k for k, variable in enumerate(question.chain.variables) if variable in sizes}
        elif len(linear.factors) == 1:
            ((variable, factor),) = linear.factors.items()
            threshold = -linear.constant / factor
            asks_if_negative = comparison in of_event and factor < 0 and comparison.relation == ">"
            if threshold < 0 or (threshold == 0 and asks_if_negative):
                meant.add(variable)
    return [k for k, value in enumerate(question.start) if value >= 0 and k not in meant]


def caution_of(question: Question, slip: Slip) -> str:
    name = question.chain.variables[slip.variable]
    return (
        f"{name} can go below 0, by {question.labels[slip.transition]} in the state {question.describe(slip.state)}; "
        f'if it should not, add a guard such as when = "{name} > 0"'
    )
