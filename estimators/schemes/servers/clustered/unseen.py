"""A warning for the part of an event that the twists do not bring.

Rare large broods or batches hold every twist down. If ordinary ones can make the event too, but need a far stronger
twist, then a run never sees their part.
"""

import dataclasses
import math

from estimators.plan import Plan
from estimators.schemes.clusters.caps import USUAL_LEVERAGE, caps_of
from estimators.schemes.servers.survey import survey_of
from ldtools.core.event import foregone
from ldtools.models.servers.model import QueueEvent
from ldtools.numerics.arrays import log_sum

_PILOT_SEED = 20_261  # fixed, so that the estimator depends on the problem alone
_PILOT_STEPS = 4e6
_PILOT_PATHS = (100, 4000)  # the least and the most
_STRONGER = 1.3  # a twist up to this many times another's is still seen under that
_SEEN = 3.0  # and so is a way whose bound is within this many factors of e
_MATTERS = 0.05  # a bound's share of the pilot's mean; what it bounds is ten times less, or more
_WARNING = (
    "rare large broods or batches set the twist, but ordinary ones may make much of the event, so the estimate may be "
    "far too low; estimate the queue without those too, and add the two"
)


def _pilot_log_mean(plan: Plan) -> float:
    least, most = _PILOT_PATHS
    size = int(min(max(_PILOT_STEPS / plan.job.steps, least), most))
    totals = log_sum(plan.job.simulate(_PILOT_SEED, 0, size).T)
    return float(totals[plan.readout.main] - (totals[0] if plan.readout.is_ratio else math.log(size)))


def unseen_warnings(event: QueueEvent, plan: Plan) -> tuple[str, ...]:
    queue, ways = event.model, survey_of(event).ways
    if not (caps := caps_of(queue.arrivals)):
        return ()
    log_mean = _pilot_log_mean(plan)
    if -ways.cost.min() < log_mean + math.log(USUAL_LEVERAGE):
        return ()
    for cap in caps:
        capped = dataclasses.replace(event, model=dataclasses.replace(queue, arrivals=cap.on(queue.arrivals)))
        if foregone(capped) is not None:
            continue
        ordinary = survey_of(capped).ways
        is_stronger = ordinary.likeliest.reward > _STRONGER * ways.likeliest.reward
        is_unseen = is_stronger and ordinary.cost.min() > ways.cost.min() + _SEEN
        if is_unseen and -ordinary.cost.min() > log_mean + math.log(_MATTERS):
            return (_WARNING,)
    return ()
