"""Proofs that no state that the chain can reach meets a condition.

Every such state is x = x(0) + Σ n(t) δ(t), where transition t has happened n(t) ≥ 0 times and changes the state by δ(t)
(Murata, "Petri nets: properties, analysis and applications"). If no real n meets the condition within the variables'
ranges, a conservation law forbids it. If no whole n of any sign meets its equalities, parity does.
"""

from collections import ChainMap
from typing import NamedTuple

import numpy as np
import sympy as sp

from ldtools.models.markov.conditions import AllOf, Comparison, Condition, branches
from ldtools.models.markov.reachability.intervals import Form
from ldtools.models.markov.reachability.ranges import Box, Ranges
from ldtools.numerics.arrays import Array

_MOST_BRANCHES = 32
_MOST_ENTRIES = 300_000  # of the programs for all branches
_MOST_EQUALITIES = 20
_LARGEST = 1e9  # bound that a program is trusted with
_INFEASIBLE = 2  # SciPy's status


class _Steps(NamedTuple):
    """The changes that can happen, as columns. One that varies is split into its variables' units."""

    changes: Array
    is_free: Array  # whether its count may be negative


def _steps(ranges: Ranges) -> _Steps:
    question, found = ranges.question, set()
    for move in question.chain.moves:
        if (inner := ranges.where_it_happens(move, ranges.box)) is None:
            continue
        amounts = {k: ranges.interval(amount, inner).whole() for k, amount in move.changes}
        found.add((tuple((k, low) for k, (low, high) in amounts.items() if low == high), False))
        for k, (low, high) in amounts.items():
            if low != high:
                found.add((((k, -1 if high <= 0 else 1),), low < 0 < high))
    ordered = sorted(found)
    changes = np.zeros((question.start.size, len(ordered)), np.int64)
    for column, (entries, _) in enumerate(ordered):
        for k, amount in entries:
            changes[k, column] = amount
    return _Steps(changes, np.array([is_free for _, is_free in ordered], bool))


def _changes_of(form: Form, steps: _Steps) -> Array:
    return np.sum([factor * steps.changes[k] for k, factor in form], axis=0)


def _has_whole_solution(rows: list[list[int]], sides: list[int]) -> bool:
    """Of rows · n = sides. Euclid's algorithm on the columns leaves each row in turn with one entry."""
    columns = [list(column) for column in set(zip(*rows, strict=True))]
    for row in range(len(rows)):
        while len(active := sorted((each for each in columns if each[row]), key=lambda each: abs(each[row]))) > 1:
            for column in active[1:]:
                times = column[row] // active[0][row]
                column[:] = [own - times * least for own, least in zip(column, active[0], strict=True)]
        if active:
            times = sides[row] // active[0][row]
            sides = [side - times * own for side, own in zip(sides, active[0], strict=True)]
            columns.remove(active[0])
        if sides[row]:
            return False
    return True


def _breaks_parity(ranges: Ranges, steps: _Steps, branch: Condition, box: Box) -> bool:
    equalities = [(form, low, 0) for form, (low, high) in box.items() if low == high]
    for part in branch.parts if isinstance(branch, AllOf) else (branch,):
        if isinstance(part, Comparison) and part.relation == "==":
            equalities += _congruence(ranges, part.difference)
    equalities = equalities[-_MOST_EQUALITIES:]
    moduli = np.diag([modulus for _, _, modulus in equalities]).tolist()
    rows = [_changes_of(form, steps).tolist() + own for (form, _, _), own in zip(equalities, moduli, strict=True)]
    return not _has_whole_solution(rows, [int(value - ranges.at_start(form)) for form, value, _ in equalities])


def _congruence(ranges: Ranges, difference: sp.Expr) -> list[tuple[Form, float, int]]:
    """The form, value and modulus of an equality such as mod(x, 2) == 1."""
    for term in sp.Add.make_args(difference):
        sign, inner = term.as_coeff_Mul()
        if isinstance(inner, sp.Mod) and abs(sign) == 1:
            linear, scaled = ranges.reader.linear(inner.args[0]), ranges.reader.scaled_form(inner.args[0])
            value, modulus = ranges.reader.constant(inner - difference / sign), ranges.reader.constant(inner.args[1])
            if linear and scaled and scaled[0] == 1 and value is not None and modulus:
                value -= linear.constant
                return [(scaled[1], value, int(modulus))] if value.is_integer() and modulus.is_integer() else []
    return []


def _breaks_conservation(ranges: Ranges, steps: _Steps, box: Box) -> bool:
    from scipy import optimize

    forms = list(box)
    starts = np.array([ranges.at_start(form) for form in forms])
    low, high = np.array([box[form] for form in forms]).T - starts
    matrix = np.array([_changes_of(form, steps) for form in forms])
    if not 0 < abs(matrix).max(initial=0) < _LARGEST**0.5:
        return False
    low, high = (
        np.where(low > -_LARGEST, np.minimum(low, _LARGEST), -np.inf),
        np.where(high < _LARGEST, np.maximum(high, -_LARGEST), np.inf),
    )
    room = 0.1 / len(forms)  # on each side, so that the solver's tolerance decides nothing
    within = optimize.LinearConstraint(matrix, low - room, high + room)
    counts = optimize.Bounds(np.where(steps.is_free, -np.inf, 0), np.inf)
    return bool(optimize.milp(np.zeros(steps.is_free.size), constraints=within, bounds=counts).status == _INFEASIBLE)


def why_never(ranges: Ranges, condition: Condition) -> str | None:
    """The end of a sentence, if it can be proved."""
    steps, ways, reasons = _steps(ranges), branches(condition, _MOST_BRANCHES), []
    for branch in ways:
        box: Box = ChainMap({}, ranges.box)
        if not (ranges.narrow(branch, box) and ranges.narrow(branch, box)):  # its later parts help with the earlier
            reasons.append("the bounds that the variables keep to")
        elif len(ways) * steps.changes.size > _MOST_ENTRIES:
            return None
        elif _breaks_parity(ranges, steps, branch, box):
            reasons.append("the sizes of the transitions' steps")
        elif _breaks_conservation(ranges, steps, box):
            reasons.append("what the transitions conserve")
        else:
            return None
    return f"given {' and '.join(dict.fromkeys(reasons))}" if reasons else "whatever the state"
