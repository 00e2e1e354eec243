"""sympy expressions as plain JSON data, which can be read back without running any code that it names.

A node is a list: its kind, then its parts. The kinds are a few containers and numbers, symbols, and the classes of
sympy's arithmetic, logic and functions. sympy is never handed text from a node, as it would evaluate it; and a symbol's
name must be a bare identifier, as `lambdify` pastes it into code.
"""

import functools
from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy.core.singleton import Singleton

from ldtools.numerics.special import Stable

_HOMES = ("sympy.core.", "sympy.functions.", "sympy.logic.boolalg")
_CONTAINERS = {"list": list, "tuple": tuple}


def _descendants(kind: Any) -> Iterator[type]:
    yield kind
    for child in kind.__subclasses__():
        yield from _descendants(child)


@functools.cache
def _classes() -> dict[str, Any]:
    every = set(_descendants(sp.Basic))
    known = (kind for kind in every if str(kind.__module__).startswith(_HOMES) or issubclass(kind, Stable))
    return {kind.__name__: kind for kind in known}


def to_tree(value: Any) -> Any:
    """Raises ValueError for what `from_tree` would not read."""
    if value is None:
        return None
    if isinstance(value, list | tuple):
        return ["list" if isinstance(value, list) else "tuple", *map(to_tree, value)]
    if isinstance(value, sp.Rational):
        return ["rational", hex(value.p), hex(value.q)]
    if isinstance(value, sp.Float):
        sign, mantissa, exponent, _ = value._mpf_
        return ["float", hex(-mantissa if sign else mantissa), int(exponent), value._prec]
    if type(value) is sp.Symbol:
        return ["symbol", value.name, value.assumptions0]
    if _classes().get(type(value).__name__) is not type(value):
        raise ValueError(f"{type(value).__name__} has no tree")
    return [type(value).__name__, *map(to_tree, value.args)]


def from_tree(tree: Any) -> Any:
    match tree:
        case None:
            return None
        case ["rational", str(above), str(below)]:
            return sp.Rational(int(above, 16), int(below, 16))
        case ["float", str(mantissa), int(exponent), int(bits)]:
            return sp.Float(sp.Integer(int(mantissa, 16)) * sp.Integer(2) ** exponent, precision=bits)
        case ["symbol", str(name), dict(assumptions)] if name.isidentifier():
            return sp.Symbol(name, **{fact: bool(holds) for fact, holds in assumptions.items()})
        case [str(kind), *parts] if kind in _CONTAINERS:
            return _CONTAINERS[kind](map(from_tree, parts))
        case [str(kind), *parts] if kind in _classes() and (parts or isinstance(_classes()[kind], Singleton)):
            return _classes()[kind](*map(from_tree, parts))
    raise ValueError("this is not the tree of an expression")
