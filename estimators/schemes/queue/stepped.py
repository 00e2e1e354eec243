"""A queue's events by splitting. The level is the number of customers, or for a delay the work for each server."""

import math
from typing import Any

from estimators.schemes.queue import stepped_kernel as kernel
from estimators.schemes.splitting import plans, sources, steady
from estimators.schemes.splitting.draws import Tiltable
from estimators.schemes.splitting.problem import Problem
from ldtools.arrivals.simulated import is_only_simulated
from ldtools.errors import NoMethodError
from ldtools.models.queue import lundberg
from ldtools.models.queue.model import Backlog, Response, Wait
from ldtools.models.queue.workload import Workload, workload_of
from ldtools.numerics import ties

_EVENTS = {"backlog": kernel.BACKLOG, "loss": kernel.LOSS, "wait": kernel.WAIT, "response": kernel.RESPONSE}
_LEAST_WORK = 0.1  # in mean services: what the guide counts of a server's work, however short the delay
_NEARLY = 1 - 1e-9  # a mean of equal numbers may round below them
_LARGEST_RING = 100_000  # places, each of which is copied with a path


def twist_of(work: Workload) -> float | None:
    """The root of Lundberg's equation, if the arrivals have a cumulant and there is one."""
    if is_only_simulated(work.arrivals):
        return None
    try:
        root = lundberg.root(work)
    except NoMethodError:
        return None
    return root if root and math.isfinite(root) else None


def problem_of(event: Any, servers: int = 1, room: float = math.inf) -> Problem:
    work, kind = workload_of(event.model), _EVENTS[event.key]
    is_count, is_single = kind in (kernel.BACKLOG, kernel.LOSS), servers == 1 and math.isinf(room)
    if is_count:
        above = servers + room - 1 if kind == kernel.LOSS else math.floor(ties.steps_in(event.above, 1))
    else:
        above = event.above
    ring = 0 if is_count or math.isinf(room) else int(room)
    if ring > _LARGEST_RING:
        raise NoMethodError(f"delays are simulated in a room of at most {_LARGEST_RING:,} places, or an endless one")
    twist = twist_of(work) if is_single else None
    if twist and is_count:
        twist = float(work.service.kappa(twist))
    most_work = math.inf if is_count or servers == 1 else max(above, _LEAST_WORK * work.service.mean)
    line = kernel.Line(kind, float(above), servers, float(room), is_single, ring, float(most_work))
    problem = Problem(
        kernel.paths,
        line,
        work.arrivals,
        Tiltable(work.service),
        Tiltable.of_batch(work.batch),
        goal=float(above) if math.isinf(most_work) else most_work * _NEARLY,
        is_count=is_count,
        scores_early=kind in (kernel.RESPONSE, kernel.LOSS),
        own_columns=line.columns,
        twist=twist,
        splitting_warnings=plans.heavy_tail_warnings(service=work.service if room else None, batches=work.batch),
    )
    return steady.with_cycles(problem)


STEPPED = plans.methods((Backlog, Wait, Response), problem_of, sources.refuses_built_in)  # AR(1) gaps have better
