"""Pilot runs for a queue: busy periods, at a level that doubles from round to round."""

import dataclasses

import numpy as np

from estimators.schemes.pilot import Pilot, PilotRun
from estimators.schemes.queue import regenerative
from estimators.schemes.queue.regenerative_kernel import RECORD
from estimators.schemes.queue.tables import refuses_dynamics
from ldtools.errors import NoMethodError
from ldtools.models.queue.model import Backlog, ServerEvent
from ldtools.models.queue.workload import workload_of
from ldtools.numerics.arrays import Array

_MIN_HITS = 30  # fewer say too little about a second moment
_SEARCH_SCALE = 0.1  # a small twist, in units of one over an epoch's mean work


def _refusal(event: ServerEvent) -> str | None:
    if event.model.service.heavy_tailed:
        return "the tail is too heavy for an exponential twist"
    return refuses_dynamics(workload_of(event.model))


def _run(event: ServerEvent, twist: float, seed: int, number: int, size: int) -> PilotRun:
    work = workload_of(event.model)
    unit = 1.0 if isinstance(event, Backlog) else work.mean_work
    level = min(event.above, (2.0**number - 1) * unit)
    lowered = dataclasses.replace(event, above=level)
    records = np.zeros(size, RECORD)
    made = regenerative.plan(lowered, twist, switches=True, levels=None, sensitivity=False, records=records)
    logs = made.job.simulate(seed, number, size)[:, made.readout.main]
    is_hit = logs > -np.inf
    hits = records[is_hit]
    if hits.size < _MIN_HITS:
        raise NoMethodError(f"a pilot run hit the level {level:g} only {hits.size} times; use more samples")

    def log_ratio(theta: float) -> Array:
        # `growth` counts a service time for everyone who joined, but those who still wait have drawn none.
        undrawn = hits["joined"] - hits["served"]
        return hits["arrivals"] * work.growth(theta) - undrawn * work.service.kappa(theta) - theta * hits["net"]

    return PilotRun(level, logs[is_hit], log_ratio, scale=_SEARCH_SCALE / work.mean_work)


PILOT = Pilot(_refusal, _run)
