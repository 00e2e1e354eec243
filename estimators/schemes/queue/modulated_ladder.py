"""Heavy-tailed wait, response and ruin where arrivals have states or batches, by a guided walk from record to record.

The greatest excess of work over gaps is the sum of the amounts by which the walk beats its record, so

    P(greatest excess > u) = E[Π (plain chance / guided chance of each draw); the records add up to more than u].

`ladder_law` gives the law of a record, `modulated_guide` a rough chance of success, and each draw is taken in
proportion to its chance times that of success from where it lands, as in `guided_walk`. The long descents between
records are never simulated, so a walk ends soon however heavy the tail.
"""

import math
from functools import partial

import numpy as np

from estimators.plan import Job, Plan, require_affordable
from estimators.samplers.cells import PIECE
from estimators.schemes.queue import modulated_grid
from estimators.schemes.queue.guided_kernel import GuidedWalk, locator_for
from estimators.schemes.queue.guided_rows import NO_LAW, own_cells, own_law
from estimators.schemes.queue.modulated_guide import Guide
from estimators.schemes.queue.modulated_kernel import Start, walks
from estimators.schemes.queue.modulated_survey import Survey, grids_for, states_of, survey
from estimators.schemes.queue.modulated_tables import record_tables, service_tables
from ldtools.laws import measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.model import Response
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics.arrays import log_sum

_MOST_STATES, _MOST_STATES_WITH_BATCHES = 50, 16  # the table of sequels grows as their square
_RANGES = 64  # of batch sizes; the kernel looks at each after every record
_RANGE_MARGIN = 8.0  # e-foldings beyond the probability, to which those ranges are narrow
_DRAWS_A_RECORD = 6  # in time, against one service time
_LARGEST_BIAS = 0.02  # beyond this the estimate is marked as unreliable
_PILOT_SEED, _PILOT_WALKS, _PILOT_STEPS = 0, 400, 1e7  # at most so many walks, and so many steps in all
_LEAST_PILOT_WALKS = 20
_LEAST_SHARE_FOUND = 0.2  # of the guide's value; guides are seldom off by more than a factor of 2


def _start(event: WorkEvent, guide: Guide) -> Start:
    level = float(level_of(event))
    if not isinstance(event, Response):
        return Start(GuidedWalk(level, log_go_on=0.0), np.empty(0, PIECE), NO_LAW)
    service = event.model.service
    distance = measure.past_ties(service, level)
    walk = GuidedWalk(distance, log_go_on=0.0, log_sure=float(service.log_survival(distance)))
    cells = own_cells(service, guide.axis.above, distance)
    return Start(walk, cells.pieces, own_law(partial(guide.axis.at, guide.logs[-1][0]), cells, cells.first, distance))


def _lost_ways(job: Job, log_expected: float) -> tuple[str, ...]:
    """A warning, if a short run finds far less than the guide, which counts every way to the level."""
    size = int(np.clip(_PILOT_STEPS / job.steps, _LEAST_PILOT_WALKS, _PILOT_WALKS))
    log_found = float(log_sum(job.simulate(_PILOT_SEED, 0, size)[:, 0])) - math.log(size)
    if log_found > log_expected + math.log(_LEAST_SHARE_FOUND):
        return ()
    return (
        f"a pilot run found only {math.exp(log_found - log_expected):.1g} of the probability that the guide expects, "
        "so some way to the level may seldom be drawn, and the estimate may be far too low",
    )


def _steps(found: Survey) -> float:
    by_count = abs(found.law.rests).sum(axis=(1, 2))
    return found.records * (_DRAWS_A_RECORD + np.average(np.arange(by_count.size), weights=by_count))


def plan(event: WorkEvent) -> Plan:
    work = workload_of(event.model)
    level = float(level_of(event))
    grids = grids_for(work, level)
    points = grids.axis.above
    found = survey(work, grids, lambda logs: float(np.interp(level, points, logs[-1])))
    require_affordable(_steps(found))  # before the tables are built
    ranges = modulated_grid.ranges(grids.sizes, _RANGE_MARGIN - found.log_guess, _RANGES)
    records, batches = record_tables(found.law, grids.heights, ranges, found.guide)
    services = service_tables(work.service, found.guide, len(found.law.rests))
    job = Job(walks, (locator_for(points), records, batches, services, _start(event, found.guide)), _steps(found))
    note = f"the ladder heights' law is computed on a grid, for a relative bias of about {found.bias:.0e} at most"
    return Plan(
        job,
        "the walk's ladder heights, the states that they lead to, and the service times left of a batch are drawn in "
        "proportion to their chance times a rough probability of success from where they land",
        "unbiased up to the ladder heights' law; the expected time is finite for any tail",
        bias=found.bias,
        notes=(note,),
        warnings=((note,) if found.bias > _LARGEST_BIAS else ()) + _lost_ways(job, found.log_guess),
    )


def refusal(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    if work.dynamics is None:
        return "needs arrivals that define transitions between finitely many states"
    if lundberg.root(work) is not None and not lundberg.has_far_limit(event):
        return "it is for heavy tails"
    most = _MOST_STATES_WITH_BATCHES if work.batch else _MOST_STATES
    return f"arrivals may lead to at most {most} states" if states_of(work) > most else None
