"""The level of any event, as one thing to vary."""

import dataclasses
import math
from typing import Any, NamedTuple

from ldtools.models import Backlog, FirstPassage, Occupancy, Ruin, Tail
from ldtools.models.single_server import workload_of


class Levels(NamedTuple):
    key: str
    lowest: float
    step: float | None  # between levels that differ, if they are discrete
    scale: float


def levels_of(event: Any) -> Levels:
    if isinstance(event, Tail):
        term, count = event.model.term, event.model.count
        return Levels("above", count * term.support[0], term.span, term.spread * math.sqrt(count))
    if isinstance(event, FirstPassage):
        return Levels("level", event.start + 1 if event.level >= event.start else 0, 1, 1)
    if isinstance(event, Occupancy | Backlog):
        return Levels("above", 0, 1, 1)
    work = workload_of(event.model)
    return Levels("capital" if isinstance(event, Ruin) else "above", 0, work.span, work.mean_work or 1)


def at_level(event: Any, level: float) -> Any:
    return dataclasses.replace(event, **{levels_of(event).key: level})
