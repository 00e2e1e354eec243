"""A fitted law or process is a plain one that remembers its data. A copy with any key changed has forgotten them."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from ldtools.core.description import Description, fields_of
from ldtools.numerics.arrays import Array

T = TypeVar("T")


class Origin(NamedTuple):
    """Where a fit came from."""

    data: Any  # a `Sample`
    refit: Callable[[Array], Any] | None  # the same family's fit to other observations
    warnings: tuple[str, ...]


def with_origin(part: T, origin: Origin) -> T:
    marked = copy.copy(part)
    vars(marked)["_origin_of_fit"] = origin
    return marked


def origin_of(part: Description) -> Origin | None:
    return vars(part).get("_origin_of_fit")


def parts_of(whole: Any, key: str = "") -> Iterator[tuple[str, Description]]:
    """Every description in another, with its key. The parts of a fit are not listed apart from it."""
    if isinstance(whole, tuple):
        for position, part in enumerate(whole):
            if isinstance(part, Description):
                yield from parts_of(part, f"{key}[{position}]")
    elif isinstance(whole, Description):
        yield key, whole
        if origin_of(whole) is None and hasattr(whole, "__dataclass_fields__"):
            for field in fields_of(whole):
                yield from parts_of(getattr(whole, field.name), f"{key}.{field.name}".lstrip("."))
