"""Splitting, for any queue. It needs no twist: paths that rise are copied, and those that fall are thinned.

A state's level is the number of customers, or for a wait or response the busy servers and then the wait. Its value is
one over the chance that an arrival finds that level or a higher one, which makes each level equally well sampled
(Villén-Altamirano and Villén-Altamirano, "Analysis of RESTART simulation: theoretical basis and sensitivity study").
Pilot runs with fixed seeds find those chances, some levels further each time.
"""

import dataclasses
import math

import numpy as np

from estimators.plan import Plan
from estimators.schemes.servers.goal import goal_of
from estimators.schemes.servers.line import BACKLOG, LOSS
from estimators.schemes.servers.long_run import block_of, by_levels, job_for, plan_for
from estimators.schemes.servers.long_run_kernel import CUSTOMERS
from ldtools.models.servers.model import QueueEvent, longest_wait, never_waits
from ldtools.numerics.arrays import Array, exp, log

_WAIT_LEVELS = 200
_PILOT_STEPS = 1e6
_MOST_PILOTS = 60
_LOG_REACH = 5.0  # a pilot's chances are believed this far below those of the last level that it split at
_MOST_VALUE = 600.0  # so that weights stay within doubles
_LARGEST_RISE = math.log(30.0)  # in value, at a level that no pilot reached
_RARE = math.log(1e4)  # a value from which on one long service may be too rare to be drawn


def _top_level(event: QueueEvent) -> tuple[int, float]:
    """From which on the event holds, and the levels for each unit of a wait."""
    queue, goal = event.model, goal_of(event)
    if goal.kind in (LOSS, BACKLOG):
        return (goal.servers + goal.places if goal.kind == LOSS else goal.found), 0.0
    wait = min(goal.barrier, longest_wait(queue))
    if never_waits(queue) or wait <= goal.tie:
        return (0 if never_waits(queue) else goal.servers), 0.0
    return goal.servers + _WAIT_LEVELS, _WAIT_LEVELS / wait


def _believed(seen: Array, values: Array) -> Array:
    """The values that a pilot's weights give, up to its reach, and level from there on."""
    found = -log(np.cumsum(seen[::-1])[::-1] / seen.sum())
    is_believed = found <= min(values[-1] + _LOG_REACH, _MOST_VALUE)
    last = is_believed.sum() - 1
    if last + 1 < found.size and found[last] <= values[-1] + _LOG_REACH / 2:  # the next level is a long step up
        return np.minimum(found, min(found[last] + _LARGEST_RISE + _LOG_REACH, values[-1] + _LARGEST_RISE, _MOST_VALUE))
    return np.minimum(found, found[last])


def _doubts(event: QueueEvent, values: Array) -> tuple[str, ...]:
    queue = event.model
    is_heavy = queue.service.heavy_tailed or bool(queue.arrivals.batch and queue.arrivals.batch.heavy_tailed)
    if not is_heavy or values[-1] < _RARE:
        return ()
    return ("splitting cannot favour the single large values that make this event, so it may be far too low",)


def plan(event: QueueEvent) -> Plan:
    top, levels_a_time = _top_level(event)
    block = block_of(event)
    values = np.zeros(top + 1)
    typical, launched_work = top, 1.0
    for pilot in range(_MOST_PILOTS):
        seen = np.zeros(top + 1)
        job = job_for(event, block, by_levels(typical, values, levels_a_time, seen), launched_work)
        logs = job.simulate(seed=0, number=pilot, size=math.ceil(_PILOT_STEPS / job.steps))
        if not seen.any():
            continue
        chance = job.arguments[3].launch_chance
        drawn = (
            exp(logs[:, CUSTOMERS]).mean() / event.model.arrivals.batch.mean
            if event.model.arrivals.batch
            else exp(logs[:, CUSTOMERS]).mean()
        )
        launched_work = max((drawn - block.run_in - block.length) / block.length / chance, 1.0)
        is_reached = pilot > 0 and values[-1] + _LOG_REACH / 2 > -log(seen[-1] / seen.sum())
        if not pilot:
            typical = int(np.searchsorted(np.cumsum(seen), seen.sum() / 2))
        values = _believed(seen, values)
        if is_reached:
            break
    job = job_for(event, block, by_levels(typical, values, levels_a_time, np.zeros(0)), launched_work)
    made = plan_for(
        event,
        job,
        "none; in excursions from typical states, paths are split as the queue grows and thinned as it shrinks",
        "unbiased; nothing bounds the variance, which is small only where the event builds up in many small steps",
    )
    return dataclasses.replace(made, warnings=made.warnings + _doubts(event, values))
