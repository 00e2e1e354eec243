"""Pilot runs for a queue: busy periods, at a level that doubles from round to round."""

import dataclasses

import numpy as np

from estimators.schemes.pilot import Pilot, PilotRun
from estimators.schemes.queue import regenerative
from estimators.schemes.queue.tables import refuses_dynamics
from ldtools.errors import NoMethodError
from ldtools.models.queue.model import Backlog, Wait
from ldtools.models.queue.workload import workload_of
from ldtools.numerics.arrays import Array

_MIN_HITS = 30


def _refusal(event: Backlog | Wait) -> str | None:
    if event.model.service.heavy_tailed:
        return "the tail is too heavy for an exponential twist"
    return refuses_dynamics(workload_of(event.model))


def _run(event: Backlog | Wait, twist: float, seed: int, number: int, size: int) -> PilotRun:
    work = workload_of(event.model)
    level = min(event.above, (2.0**number - 1) * (1.0 if isinstance(event, Backlog) else work.mean_work))
    made = regenerative.plan(dataclasses.replace(event, above=level), twist, True, None, False, pilot=size)
    logs = made.job.simulate(seed, number, size)[:, made.readout.main]
    net, arrivals, served, drawn = made.job.arguments[-1][logs > -np.inf].T
    if net.size < _MIN_HITS:
        raise NoMethodError(f"a pilot run hit the level {level:g} only {net.size} times; use more samples")

    def log_ratio(theta: float) -> Array:
        return arrivals * work.growth(theta) + (served - drawn) * work.service.kappa(theta) - theta * net

    return PilotRun(level, logs[logs > -np.inf], log_ratio, scale=0.1 / work.mean_work)


PILOT = Pilot(_refusal, _run)
