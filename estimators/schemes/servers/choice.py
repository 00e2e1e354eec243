"""Which scheme suits a queue. Each is right wherever it applies, so this only decides how fast the answer comes."""

import numpy as np

from estimators.schemes.queue import mixed_twists
from estimators.schemes.queue.tables import refuses_dynamics
from estimators.schemes.servers import look_back, splitting
from estimators.schemes.servers.goal import goal_of
from estimators.schemes.servers.inflows import inflow_of
from estimators.schemes.servers.long_run import typical_work
from estimators.schemes.servers.look_back_kernel import HITS
from estimators.schemes.servers.survey import survey_of
from ldtools.errors import NoMethodError
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers.model import QueueEvent, is_for_first_of_batch, is_overloaded, never_waits
from ldtools.numerics.arrays import log_sum

# Exponents up to which a plain path does best. Where one long service makes the event, hits come in rare, large clumps.
_COMMON = 4.5
_COMMON_IF_SUDDEN = 0.5
_MOST_IDLE_COST = 2.5  # the log of the splits that filling the idle servers may take
_MOST_OVERSHOOT = 4.0  # the variance of the log weight that comes from the services under way at the event,
_MOST_MISMATCH = 2.0  # and from a finite room, where a wait may call for a stronger twist than the root
_PILOT_STEPS = 1e7  # about a third of a second
_PILOT_SAMPLES = 20_000
_POOR_SCV = 1000  # a sound mixture stays below about 100


def refuses_arrivals(event: QueueEvent) -> str | None:
    return refuses_dynamics(workload_of(event.model))


def refuses_plain_path(event: QueueEvent) -> str | None:
    return "it scores every customer of a batch" if is_for_first_of_batch(event) else refuses_arrivals(event)


def refuses_rare(event: QueueEvent) -> str | None:
    if reason := refuses_plain_path(event):
        return reason
    if inflow_of(event.model).has_rare_phase:
        return "the arrivals have a rare phase"
    common = _COMMON_IF_SUDDEN if splitting.doubts(event) else _COMMON
    return "the event is rare" if survey_of(event).ways.cost.min() > common else None


def refuses_twist(event: QueueEvent) -> str | None:
    queue = event.model
    if reason := refuses_plain_path(event):
        return reason
    if is_overloaded(queue) or never_waits(queue):
        return "needs a load below 1, and customers who wait"
    work = workload_of(queue)
    if lundberg.root(work) is None or lundberg.is_bounded(work):
        return "needs a light tail, and a queue that can grow without bound"
    return None


def twist_is_poor(event: QueueEvent) -> bool:
    """The root assumes that all servers are busy, that many small steps make the climb, and that there is room."""
    queue, work = event.model, workload_of(event.model)
    twist = lundberg.required_root(work)
    variance = float(queue.service.kappa(twist, 2))
    if twist * typical_work(queue) * (1 / queue.load - 1) > _MOST_IDLE_COST:
        return True
    if queue.servers * twist**2 * variance > _MOST_OVERSHOOT or mixed_twists.are_needed(work):
        return True
    likeliest = survey_of(event).ways.likeliest
    if not likeliest.lead:
        return True
    services = queue.servers * likeliest.end / queue.service.mean
    shortfall = max(likeliest.twist_after - twist, 0.0) * goal_of(event).is_finite
    return bool(services * shortfall**2 * variance > _MOST_MISMATCH)


def refuses_poor_twist(event: QueueEvent) -> str | None:
    return refuses_twist(event) or ("one twist does not describe this event" if twist_is_poor(event) else None)


def look_back_is_poor(event: QueueEvent) -> bool:
    """By a pilot run with a fixed seed, where one is affordable."""
    try:
        job = look_back.plan(event).job
    except NoMethodError:
        return True
    size = min(int(_PILOT_STEPS / job.steps), _PILOT_SAMPLES)
    if size < _POOR_SCV:
        return False
    logs = job.simulate(seed=0, number=0, size=size)[:, HITS]
    return bool(logs.max() == -np.inf or 2 * log_sum(logs) - log_sum(2 * logs) < np.log(size / _POOR_SCV))


def splitting_is_poor(event: QueueEvent) -> bool:
    return bool(splitting.doubts(event))
