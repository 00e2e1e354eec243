"""What the formulas say of which variables and transitions bear on a condition."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp

from ldtools.models.markov.chain import Chain
from ldtools.models.markov.conditions import Condition, comparisons, symbols_in
from ldtools.numerics.arrays import Array


def _factors(difference: sp.Expr, variables: set[sp.Symbol]) -> dict[sp.Symbol, Any]:
    """Of each variable in a sum; None for one in which the sum is not linear."""
    factors: dict[sp.Symbol, Any] = {}
    for term in sp.Add.make_args(difference):
        present = term.free_symbols & variables
        factor, rest = term.as_independent(*present, as_Add=False)
        for variable in present:
            is_linear = rest == variable and variable not in factors
            factors[variable] = factor if is_linear else None
    return factors


def effects(chain: Chain, conditions: Iterable[Condition]) -> Array:
    """A number for each transition, shared by those that change every comparison alike; 0 if it changes none."""
    variables = set(chain.variables)
    differences = {each.difference for condition in conditions for each in comparisons(condition)}
    sums = [_factors(difference, variables) for difference in differences]
    numbers: dict[Any, int] = {(0,) * len(sums): 0}
    found = []
    for position, move in enumerate(chain.moves):
        amounts = {chain.variables[change.variable]: change.amount for change in move.changes}
        terms = [[(factors[name], amounts[name]) for name in amounts if name in factors] for factors in sums]
        if any(factor is None for pairs in terms for factor, _ in pairs):
            effect: Any = position
        else:
            effect = tuple(sum(factor * amount for factor, amount in pairs) for pairs in terms)
        found.append(numbers.setdefault(effect, len(numbers)))
    return np.array(found, np.int64)


def sources(chain: Chain, conditions: Iterable[Condition]) -> list[int]:
    """The positions of the variables that bear on the conditions, those that do so most directly first."""
    reads: dict[sp.Symbol, set[sp.Symbol]] = {variable: set() for variable in chain.variables}
    for move in chain.moves:
        for change in move.changes:
            read = move.rate.free_symbols | symbols_in(move.when) | change.amount.free_symbols
            reads[chain.variables[change.variable]] |= read
    found: list[int] = []
    named = {symbol for condition in conditions for symbol in symbols_in(condition)}
    while new := [k for k, variable in enumerate(chain.variables) if variable in named and k not in found]:
        found += new
        named = {symbol for k in new for symbol in reads[chain.variables[k]]}
    return found
