"""What every model and every event has."""

from typing import Any, ClassVar, NamedTuple

from ldtools.description import Description
from ldtools.errors import InputError


class Foregone(NamedTuple):
    """An event that needs no computing, and why."""

    probability: int
    reason: str


def certain(reason: str) -> Foregone:
    return Foregone(1, f"the event is certain: {reason}")


def impossible(reason: str) -> Foregone:
    return Foregone(0, f"the event is impossible: {reason}")


class Model(Description):
    """A stochastic model. Its methods make events."""

    key: ClassVar[str]


class Event(Description):
    """Something that may happen in a model, made by one of the model's methods or by `load`."""

    key: ClassVar[str]
    model: Any

    def _foregone(self) -> Foregone | None:
        return None


def foregone(event: object) -> Foregone | None:
    if not isinstance(event, Event):
        raise InputError(f"expected an event, such as queue.occupancy(above=200, time=500), not {event!r}")
    return event._foregone()
