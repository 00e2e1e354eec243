"""The symbolic description of a law, and what sympy derives from it."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import sympy as sp

from ldtools.core.description import chance, fields_of, positive
from ldtools.numerics.special import spelled_out
from ldtools.numerics.symbolic import THETA, X, Y, derivative, solutions

Symbols = SimpleNamespace


@dataclass(frozen=True)
class Expressions:
    """What a law states about itself. Whatever is None is computed from the density."""

    log_density: sp.Expr | None = None  # in X; for a discrete law, the log mass at an atom
    log_survival: sp.Expr | None = None  # in X, valid on the support
    kappa: sp.Expr | None = None  # in THETA, valid on the domain
    domain_end: sp.Expr = sp.oo  # kappa is infinite above this; 0 for a heavy tail
    moment: Callable[[int], sp.Expr] | None = None  # E X^k, where kappa does not give it
    log_excess: sp.Expr | None = None  # in X: log E max(X - x, 0), valid on the support


def symbols_for(description: Any) -> tuple[Symbols, dict[sp.Symbol, float]]:
    """A symbol for each numeric field (a list of them for a list), and the symbols' values."""
    symbols, values = Symbols(), {}

    def symbol(name: str, value: Any, is_positive: bool) -> Any:
        if isinstance(value, tuple):
            return [symbol(f"{name}_{k}", entry, is_positive) for k, entry in enumerate(value, 1)]
        made = sp.Symbol(name, positive=True) if is_positive else sp.Symbol(name, real=True)
        values[made] = float(value)
        return made

    for field in fields_of(description):
        value = getattr(description, field.name)
        if _is_numeric(value):
            is_positive = field.metadata.get("check") in (positive, chance)
            setattr(symbols, field.name, symbol(field.name, value, is_positive))
    return symbols, values


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, tuple) else isinstance(value, float | int)


@functools.lru_cache(maxsize=1024)
def in_role(symbol: sp.Symbol, role: str) -> sp.Symbol:
    """`rate` as `rate_service`, so that two laws can stand in one formula."""
    return sp.Symbol(f"{symbol.name}_{role}", **symbol.assumptions0)


def _candidates(left: sp.Expr, right: sp.Symbol) -> Iterator[sp.Expr]:
    # With the unknown in more than two places, sympy is slow and its answers are too long to be of use.
    if spelled_out(left).count(THETA) <= 2:
        yield from solutions(left - right, THETA)


def inverse_candidates(kappa: sp.Expr) -> Iterator[sp.Expr]:
    return _candidates(kappa, Y)


def saddle_candidates(kappa: sp.Expr) -> Iterator[sp.Expr]:
    return _candidates(derivative(kappa, THETA), X)
