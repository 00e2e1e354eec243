"""What one run is asked to estimate besides the event itself: other levels, or derivatives in the parameters."""

from typing import Any, NamedTuple

import numpy as np

from estimators.plan import Readout
from estimators.schemes.queue.scores import Change, changes_of
from estimators.schemes.queue.steps import CUSTOMERS, FIRST_LEVEL
from ldtools.core.description import list_of, nonnegative, require
from ldtools.core.event import at_level, foregone
from ldtools.errors import InputError, NoMethodError
from ldtools.models.queue.workload import WorkEvent, level_of
from ldtools.numerics.arrays import Array, floats

MAX_LEVELS = 10_000  # each is a column of every replication's output


class Request(NamedTuple):
    levels: Array  # sorted, with the event's own among them
    changes: dict[str, Change]  # the parameters to score, by name
    readout: Readout
    notes: tuple[str, ...]

    @property
    def columns(self) -> int:
        return FIRST_LEVEL + self.levels.size + 2 * len(self.changes)


def asked_for(event: WorkEvent, levels: Any, sensitivity: Any) -> Request:
    """Check the user's options, and give each level and each score its columns."""
    if not isinstance(sensitivity, bool):
        raise InputError(f"must be true or false, not {sensitivity!r}", "sensitivity")
    if levels is not None and sensitivity:
        raise InputError("can only be estimated for one level at a time", "sensitivity")
    wanted = floats(() if levels is None else require("levels", levels, list_of(nonnegative, MAX_LEVELS)))
    effective = floats([level_of(at_level(event, level)) for level in wanted])
    if wanted.size and (known := foregone(at_level(event, wanted.max()))):
        raise InputError(f"at {wanted.max():g} {known.reason}", "levels")
    every = np.union1d(effective, [level_of(event)])

    changes, notes = changes_of(event) if sensitivity else ({}, ())
    if sensitivity and not changes:
        raise NoMethodError(notes[0] if notes else "the model has no parameters")

    level_columns = FIRST_LEVEL + every.searchsorted(effective)
    first_score = FIRST_LEVEL + every.size
    readout = Readout(
        main=FIRST_LEVEL + int(every.searchsorted(level_of(event))),
        customers=CUSTOMERS,
        levels=dict(zip(wanted.tolist(), level_columns.tolist(), strict=True)),
        scores={name: first_score + 2 * k for k, name in enumerate(changes)},
    )
    return Request(every, changes, readout, notes)
