"""Splitting, for any queue. It needs no twist: paths that rise are copied, and those that fall are thinned.

A state's level is the number of customers, or for a wait or response the work in the system. Its value is
one over the chance that an arrival finds that level or a higher one, which makes each level equally well sampled
(Villén-Altamirano and Villén-Altamirano, "Analysis of RESTART simulation: theoretical basis and sensitivity study").
Pilot runs with fixed seeds find those chances, some levels further each time.
"""

import dataclasses
import math

import numpy as np

from estimators.plan import Plan
from estimators.schemes.servers.goal import goal_of
from estimators.schemes.servers.inflows import inflow_of
from estimators.schemes.servers.line import BACKLOG, LOSS
from estimators.schemes.servers.long_run import PlainPath, by_levels, typical_work
from estimators.schemes.servers.survey import largest_step
from ldtools.models.servers.model import QueueEvent, longest_wait, never_waits
from ldtools.numerics.arrays import Array, log

_WORK_LEVELS = 300
_SHORT_WAIT = 0.05  # in mean services; it only takes all the servers to be busy
_MOST_PILOTS = 40
_LOG_LARGE_STEP = math.log(20.0)
_LOG_REACH = 4.0  # a pilot's chances are believed this far below those of the last level that it split at
_MOST_VALUE = 600.0  # so that weights stay within doubles


def _top_level(event: QueueEvent) -> tuple[int, float]:
    """At about which the event comes to hold, and the levels for each unit of work."""
    queue, goal = event.model, goal_of(event)
    if goal.kind in (LOSS, BACKLOG):
        return (goal.servers + goal.places if goal.kind == LOSS else goal.found), 0.0
    if never_waits(queue):
        return 0, 0.0
    wait = min(goal.barrier, longest_wait(queue))
    if wait < _SHORT_WAIT * queue.service.mean:
        return goal.servers, 0.0
    work = goal.servers * wait + typical_work(queue) / queue.load
    return _WORK_LEVELS, _WORK_LEVELS / work


def _believed(seen: Array, values: Array) -> Array:
    """The values that a pilot's weights give, as far as it reaches beyond the last ones, and level from there on."""
    found = -log(np.cumsum(seen[::-1])[::-1] / seen.sum())
    return np.minimum(found, min(values[-1] + _LOG_REACH, _MOST_VALUE))


def doubts(event: QueueEvent) -> tuple[str, ...]:
    """Copies of a path differ only in what is drawn after the split, so one rare draw stays as rare as it was."""
    batch = event.model.arrivals.batch
    has_rare_arrivals = inflow_of(event.model).has_rare_phase or (batch is not None and batch.heavy_tailed)
    if largest_step(event) < _LOG_LARGE_STEP and not has_rare_arrivals:
        return ()
    return (
        "splitting cannot favour the single large values or rare phases that make this event, so it may be far too low",
    )


def plan(event: QueueEvent) -> Plan:
    top, levels_a_time = _top_level(event)
    path = PlainPath(event)
    values = np.zeros(top + 1)
    typical, launched_work = top, 1.0
    for number in range(_MOST_PILOTS):
        seen = np.zeros(top + 1)
        launched_work = path.pilot(by_levels(typical, values, levels_a_time, seen), launched_work, number)
        if not seen.any():
            continue
        if not number:
            typical = int(np.searchsorted(np.cumsum(seen), seen.sum() / 2))
        highest, values = values[-1], _believed(seen, values)
        if values[-1] < highest + _LOG_REACH / 2 or not seen[values > highest].any():
            break
    made = path.plan(
        by_levels(typical, values, levels_a_time, np.zeros(0)),
        launched_work,
        "none; in excursions from typical states, paths are split as the queue grows and thinned as it shrinks",
        "nothing bounds the variance, which is small only where the event builds up in many small steps",
    )
    return dataclasses.replace(made, warnings=made.warnings + doubts(event))
