"""A search that fails is as slow as one that succeeds, and several verbs may ask for it."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from ldtools.core.description import derived
from ldtools.errors import NoMethodError

T = TypeVar("T")


def tried_once(compute: Callable[[Any], T]) -> Callable[[Any], T]:
    """As `derived`, but a refusal is kept with the event too, and raised again."""

    @derived
    def outcome(event: Any) -> T | NoMethodError:
        try:
            return compute(event)
        except NoMethodError as failure:
            return type(failure)(str(failure))  # without the traceback, which holds the search's arrays

    @functools.wraps(compute)
    def remembered(event: Any) -> T:
        if isinstance(found := outcome(event), NoMethodError):
            raise type(found)(str(found))
        return found

    return remembered
