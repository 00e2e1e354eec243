"""Conditions on a state: comparisons joined by `and` and `or`. A `not` is worked into them as they are read."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import sympy as sp

Relation = Literal[">=", ">", "==", "!="]


@dataclass(frozen=True)
class Comparison:
    """`difference` stands in this relation to 0."""

    difference: sp.Expr
    relation: Relation


@dataclass(frozen=True)
class AllOf:
    parts: tuple["Condition", ...]


@dataclass(frozen=True)
class AnyOf:
    parts: tuple["Condition", ...]


Condition = Comparison | AllOf | AnyOf
ALWAYS = AllOf(())
NEVER = AnyOf(())


def all_of(parts: Iterable[Condition]) -> Condition:
    flat = tuple(inner for part in parts for inner in (part.parts if isinstance(part, AllOf) else (part,)))
    return flat[0] if len(flat) == 1 else AllOf(flat)


def any_of(parts: Iterable[Condition]) -> Condition:
    flat = tuple(inner for part in parts for inner in (part.parts if isinstance(part, AnyOf) else (part,)))
    return flat[0] if len(flat) == 1 else AnyOf(flat)


def negated(condition: Condition) -> Condition:
    match condition:
        case AllOf(parts):
            return any_of(map(negated, parts))
        case AnyOf(parts):
            return all_of(map(negated, parts))
        case Comparison(difference, ">="):
            return Comparison(-difference, ">")
        case Comparison(difference, ">"):
            return Comparison(-difference, ">=")
    return Comparison(condition.difference, "!=" if condition.relation == "==" else "==")


def comparisons(condition: Condition) -> Iterator[Comparison]:
    if isinstance(condition, Comparison):
        yield condition
    else:
        for part in condition.parts:
            yield from comparisons(part)


def symbols_in(condition: Condition) -> set[sp.Symbol]:
    return {symbol for comparison in comparisons(condition) for symbol in comparison.difference.free_symbols}


def _opened(comparison: Comparison) -> Condition:
    """An `or` that hides in a comparison with one max or abs, as in max(a, b) >= c or abs(a) > c."""
    if comparison.relation not in (">=", ">"):
        return comparison
    for term in sp.Add.make_args(comparison.difference):
        factor, inner = term.as_coeff_Mul()
        if isinstance(inner, sp.Max if factor > 0 else sp.Min):
            choices = inner.args
        elif isinstance(inner, sp.Abs) and factor > 0:
            choices = (inner.args[0], -inner.args[0])
        else:
            continue
        rest = comparison.difference - term
        return any_of(Comparison(rest + factor * choice, comparison.relation) for choice in choices)
    return comparison


def branches(condition: Condition, most: int) -> tuple[Condition, ...]:
    """Ways for the condition to hold, at least one of which then does. They are split as finely as `most` allows."""
    if isinstance(condition, Comparison):
        opened = _opened(condition)
        return (condition,) if opened is condition else branches(opened, most)
    choices = [branches(part, most) for part in condition.parts]
    if isinstance(condition, AllOf):
        if math.prod(map(len, choices)) > most:
            return (condition,)
        return tuple(all_of(chosen) for chosen in itertools.product(*choices))
    finest = tuple(dict.fromkeys(itertools.chain(*choices)))
    return next(ways for ways in (finest, condition.parts, (condition,)) if len(ways) <= most)
