"""Named ways of answering a kind of event, and the choice among them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ldtools.errors import InputError, NoMethodError, unknown

T = TypeVar("T")


class NotForThis(str):
    """A refusal by a method for another case altogether, which is only worth saying if there is no other reason."""


@dataclass(frozen=True)
class Method(Generic[T]):
    """An approximation, exact route or simulation scheme."""

    name: str
    events: type | tuple[type, ...]
    run: Callable[..., T]
    refusal: Callable[[Any], str | None] = lambda event: None  # why it cannot take this event
    automatic: bool = True  # whether "auto" may choose it
    last_resort: Callable[[Any], bool] = lambda event: False  # whether those after it are better for this event
    from_paper: bool = False  # whether "paper" may choose it


def candidates(methods: Iterable[Method[T]], event: object, name: str) -> list[Method[T]]:
    """The methods for this kind of event that `name` can mean, best first."""
    for_event = [method for method in methods if isinstance(event, method.events)]
    names: dict[str, list[Method[T]]] = {"auto": [method for method in for_event if method.automatic]}
    for method in for_event:
        names.setdefault(method.name, []).append(method)
        if method.from_paper:
            names.setdefault("paper", []).append(method)
    if not isinstance(name, str):
        raise InputError(f"must be a name, not {name!r}", "method")
    if name not in names:
        raise unknown("method", name, names, "method")
    return names[name]


def first_that_applies(methods: list[Method[T]], event: object) -> Method[T]:
    reasons, fallbacks = [], []
    for method in methods:
        if (reason := method.refusal(event)) is not None:
            reasons.append((method.name, reason))
        elif method.last_resort(event):
            fallbacks.append(method)
        else:
            return method
    if fallbacks:
        return fallbacks[0]
    reasons = [(name, reason) for name, reason in reasons if not isinstance(reason, NotForThis)] or reasons
    said = [f"{name}: {reason}" for name, reason in reasons]
    if len(set(said)) > 1 and len(shared := {reason for _, reason in reasons}) == 1:
        said = list(shared)
    raise NoMethodError("no method applies to this problem. " + "; ".join(dict.fromkeys(said)))
