"""What part a parameter plays, for the verbs that vary one."""

from collections.abc import Iterator

import sympy as sp

from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import comparisons, symbols_in


def in_target(question: Question) -> list[sp.Symbol]:
    used = symbols_in(question.target)
    return [parameter for parameter in question.chain.parameters if parameter in used]


def _is_beside_whole_terms(total: sp.Expr, parameter: sp.Symbol, question: Question) -> bool:
    """Whether the sum holds the parameter itself, and its terms with variables are whole, as in K − 2·q."""
    terms = sp.Add.make_args(total)
    with_variables = (term for term in terms if term.has(*question.chain.variables))
    return (parameter in terms or -parameter in terms) and all(term.is_integer for term in with_variables)


def _bounds(formula: sp.Expr, parameter: sp.Symbol) -> Iterator[sp.Expr]:
    """The differences at which a formula vanishes or turns, as in (N − i)·i or min(q, c)."""
    for extreme in formula.atoms(sp.Min, sp.Max):
        yield from (parameter - other for other in extreme.args if parameter in extreme.args and other.is_integer)
    for total in formula.atoms(sp.Add):
        taken = (term for term in total.args if term.is_integer and term.free_symbols)
        if any(term.could_extract_minus_sign() == (parameter in total.args) for term in taken):
            yield total


def is_count(question: Question, name: str) -> bool:
    """Whether it is a threshold for whole numbers, a capacity or a batch, so that only whole values matter."""
    moves = question.chain.moves
    position = [parameter.name for parameter in question.chain.parameters].index(name)
    parameter = question.chain.parameters[position]
    amounts = [change.amount for move in moves for change in move.changes]
    conditions = (question.target, question.before, *(move.when for move in moves))
    differences = (part.difference for condition in conditions for part in comparisons(condition))
    sums = amounts + [difference for difference in differences if difference.has(*question.chain.variables)]
    if question.values[position].is_integer():  # a rate alone does not forbid a fraction
        formulas = (formula for formula in (*sums, *(move.rate for move in moves)) if formula.has(parameter))
        sums += [bound for formula in formulas for bound in _bounds(formula, parameter)]
    return any(_is_beside_whole_terms(total, parameter, question) for total in sums)
