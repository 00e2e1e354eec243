"""All that the estimators know of a family of models."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from estimators.plan import Plan
from estimators.schemes.pilot import Pilot
from estimators.schemes.recorded.trace import Replayer
from estimators.schemes.sketch import Path, Random, Span
from ldtools.core.event import Event, level_of
from ldtools.core.methods import Method
from ldtools.core.rate import Rate
from ldtools.numerics.arrays import Array


class Pictures(NamedTuple):
    """How to draw a family's events. Each function takes the event first."""

    typical_level: Callable[[Any], float]  # where a curve against the level starts
    time_span: Callable[[Any, Rate], Span]  # from when to when the optimal path runs
    sample_path: Callable[[Any, Rate, Span, Random], Path]  # under the optimal twist
    height: Callable[[Any], float] = level_of  # that the paths must reach


class Story(NamedTuple):
    """What a picture of a path with several variables needs, besides its rate."""

    order: list[int]  # the variables that move, with those that matter most first
    label: str  # of the rate's path
    samples: list[Path]  # each with a column for each variable
    regions: dict[str, Callable[[Array], bool]]  # whether a state is in the target, and whether it is to be avoided


class VectorPictures(NamedTuple):
    """In place of `Pictures`, for a family whose paths have several variables."""

    typical_level: Callable[[Any], float]
    story: Callable[[Any, Rate, int, Random], Story]  # with at most this many samples


@dataclass(frozen=True)
class Schemes:
    """A family's changes of measure, of which "auto" takes the first that applies, and how to draw and tune it."""

    events: tuple[type[Event], ...]
    methods: tuple[Method[Plan], ...]
    pictures: Pictures | VectorPictures
    pilot: Pilot | None = None  # None if no one twist can be tuned
    replayer: Callable[[Any], Replayer] | None = None  # None if its models have no arrivals
