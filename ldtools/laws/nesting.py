"""The laws that a user's law is made of."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ldtools.laws.law import Law
from ldtools.laws.layer import Layer
from ldtools.laws.mixture import Mixture


class Ingredient(NamedTuple):
    key: str
    law: Law  # which is not itself made of others
    cap: float  # the layers around it tell no values apart from here on


def ingredients(law: Law, key: str, cap: float = math.inf) -> Iterator[Ingredient]:
    """With keys that begin with the law's own."""
    if isinstance(law, Layer):
        yield from ingredients(law.of, f"{key}.of", law.deductible + min(law.limit, cap))
    elif isinstance(law, Mixture):
        for position, (prob, part) in enumerate(zip(law.probs, law.laws, strict=True)):
            if prob:
                yield from ingredients(part, f"{key}.laws[{position}]", cap)
    else:
        yield Ingredient(key, law, cap)
