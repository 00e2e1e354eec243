"""What every model and every event has.

Models and events are public, and their hooks are not. So a hook starts with an underscore, a family overrides it, and
everything else calls it through the function of the same name here.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

from ldtools.core.description import Description, entry, with_entry
from ldtools.errors import InputError, NoMethodError


class Foregone(NamedTuple):
    """An event that needs no computing, and why."""

    probability: int
    reason: str


class FoundForegone(Exception):
    """Raised by an exact route that learns only as it works that the event is certain or impossible."""

    def __init__(self, known: Foregone) -> None:
        super().__init__(known)
        self.known = known


def certain(reason: str) -> Foregone:
    return Foregone(1, f"the event is certain: {reason}")


def impossible(reason: str) -> Foregone:
    return Foregone(0, f"the event is impossible: {reason}")


class Levels(NamedTuple):
    """The level of an event, as one thing to vary."""

    key: str  # where it is, from the event: "above", or "model.waiting_room"
    lowest: float
    step: float | None  # between levels that differ, if they are discrete
    scale: float  # of a change that matters
    generous: int = 1  # 1 if the probability falls as the level rises, -1 if it rises, and 0 if only trying can tell
    jumps: float | None = None  # between levels at which the probability may jump, if it also changes in between


class AxisLabels(NamedTuple):
    """Of a picture of paths to the event."""

    across: str
    up: str


class Model(Description):
    """A stochastic model. Its methods make events."""

    key: ClassVar[str]
    _data_key: ClassVar[str | None] = None  # the field whose law, if it is measured data, lacks a tail
    _more_data_keys: ClassVar[tuple[str, ...]] = ()  # and any others that may hold such a law
    _found_elsewhere: ClassVar[Mapping[str, str]] = {}  # keys and events that it lacks, and the kind that has each


class Event(Description):
    """Something that may happen in a model, made by one of the model's methods or by `load`."""

    key: ClassVar[str]
    model: Any
    _axis_labels: ClassVar[AxisLabels]

    def _foregone(self) -> Foregone | None:
        return None

    def _levels(self) -> Levels:
        raise NotImplementedError

    def _lacks_level(self) -> str | None:
        return None

    def _is_count(self, key: str) -> bool:
        return False

    def _refuses_sizing(self) -> str | None:
        return None

    def _reduced(self) -> "Event":
        return self

    def _cautions(self) -> tuple[str, ...]:
        return ()


E = TypeVar("E", bound=Event)


def require_event(event: object) -> Event:
    if not isinstance(event, Event):
        raise InputError(f"expected an event, such as queue.occupancy(above=200, time=500), not {event!r}")
    return event


def foregone(event: object) -> Foregone | None:
    """The answer if the event is certain or impossible. Every verb starts here, so it also checks for an event."""
    return require_event(event)._foregone()


def reduced(event: Event) -> Event:
    """The same event in a simpler model, whose methods answer it; or else the event itself."""
    return event._reduced()


def own_cautions(event: Event) -> tuple[str, ...]:
    """What every answer must say of how the event is to be read."""
    return event._cautions()


def lacks_level(event: Event) -> str | None:
    """Why no one number is the event's level, if none is."""
    return event._lacks_level()


def is_count(event: Event, key: str) -> bool:
    """Whether only whole values of a key matter, although its check takes others too."""
    return event._is_count(key)


def levels_of(event: Event) -> Levels:
    if (reason := lacks_level(event)) is not None:
        raise NoMethodError(reason)
    return event._levels()


def level_of(event: Event) -> float:
    """The event's own level, which may be infinite."""
    return entry(event, levels_of(event).key)


def file_key(key: str) -> str:
    """A key that starts from the event, as a problem file has it."""
    return key if key.startswith("model.") else f"event.{key}"


def at_level(event: E, level: float) -> E:
    """The same event at another level."""
    return with_entry(event, levels_of(event).key, level)


def refuses_sizing(event: Event) -> str | None:
    """Why no level can be the answer to `size`, if none can."""
    return event._refuses_sizing()


def axis_labels(event: Event) -> AxisLabels:
    return event._axis_labels


def found_elsewhere(model: Any, name: object) -> str | None:
    """Which kind of model to use, for a key or an event that this model, or this class of models, lacks."""
    kinds = getattr(model, "_found_elsewhere", {})
    if not isinstance(name, str) or name not in kinds:
        return None
    return f'a {model.key} model has no {name}; for that, give the model kind = "{kinds[name]}"'


def data_key(model: Model) -> str | None:
    return model._data_key


def data_keys(model: Model) -> tuple[str, ...]:
    return (model._data_key, *model._more_data_keys) if model._data_key else ()
