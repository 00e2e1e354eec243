"""A model at one state, from Python; and what to say of a state where a kernel has found it invalid."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import InputError
from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import Condition
from ldtools.models.markov.machine_code import LARGEST, formulas_function, gaps_function, moves_function
from ldtools.numerics.arrays import Array


class Moves(NamedTuple):
    rates: Array
    changes: Array  # in the order of `Chain.slots`


def _doubles(state: Array) -> Array:
    return np.ascontiguousarray(state, float)


def moves_at(question: Question, state: Array) -> Moves:
    chain = question.chain
    moves = Moves(np.empty(len(chain.moves)), np.empty(chain.slots.variables.size))
    moves_function(chain)(_doubles(state), question.values, *moves)
    return moves


def gaps_at(question: Question, conditions: tuple[Condition, ...], state: Array) -> Array:
    gaps = np.empty(len(conditions))
    gaps_function(question.chain, conditions)(_doubles(state), question.values, gaps)
    return gaps


def _fault_of_move(question: Question, number: int, state: Array) -> str:
    chain = question.chain
    move = chain.moves[number]
    if math.isnan(gaps_at(question, (move.when,), state)[0]):
        return "has a guard that is undefined"
    results = np.empty(1 + len(move.changes))
    formulas = (move.rate, *(change.amount for change in move.changes))
    formulas_function(chain, formulas)(_doubles(state), question.values, results)
    rate, *amounts = results
    if not 0 <= rate < math.inf:
        return f"has a rate that is {'negative' if rate < 0 else 'undefined'} ({rate:g})"
    news = {
        change.variable: state[change.variable] + amount for change, amount in zip(move.changes, amounts, strict=True)
    }
    worst = max(news, key=lambda k: abs(news[k] - round(news[k])) if abs(news[k]) < LARGEST else math.inf)
    fault = "past the limit of 2^53" if abs(news[worst]) >= LARGEST else "not a whole number"
    return f"sets {chain.variables[worst]} to {news[worst]:.12g}, which is {fault},"


def fault_at(question: Question, state: Array) -> InputError | None:
    """What is wrong with the model in a state that it can reach, if anything is."""
    place = f"in the state {question.describe(state)}"
    target, before = gaps_at(question, (question.target, question.before), state)
    if math.isnan(target) or (target > 0 and math.isnan(before)):
        return InputError(f"is undefined {place}", "target" if math.isnan(target) else "before")
    if question.is_reach and not (target and before):  # the path ends here
        return None
    rates = moves_at(question, state).rates
    for number in np.flatnonzero(~((rates >= 0) & (rates < math.inf))):
        fault = _fault_of_move(question, int(number), state)
        return InputError(f"{question.labels[number]} {fault} {place}", f"model.transitions[{number}]")
    return None
