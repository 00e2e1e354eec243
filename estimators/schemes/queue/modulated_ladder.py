"""Heavy-tailed ruin, wait, response and backlog where arrivals have states or batches, by a walk from record to record.

The greatest excess of work over gaps is the sum of the amounts by which the walk beats its record, so

    P(greatest excess > u) = E[Π (plain chance / guided chance of each draw); the records add up to more than u].

`ladder_law` gives the law of a record, `modulated_guide` a rough chance of success, and each draw is taken in
proportion to its chance times that of success from where it lands, as in `guided_walk`. The long descents between
records are never simulated, so a walk ends soon however heavy the tail. A response starts with the customer's own
service time, and a backlog with `latest_arrivals`.
"""

import math
from functools import partial

import numpy as np

from estimators.plan import Job, Plan, require_affordable
from estimators.samplers.cells import PIECE
from estimators.schemes.queue import latest_arrivals, modulated_grid
from estimators.schemes.queue.guided_kernel import GuidedWalk, locator_for
from estimators.schemes.queue.guided_rows import NO_LAW, own_cells, own_law
from estimators.schemes.queue.latest_arrivals import NO_LATEST, latest_tables
from estimators.schemes.queue.latest_kernel import Latest
from estimators.schemes.queue.modulated_guide import Guide
from estimators.schemes.queue.modulated_kernel import Start, walks
from estimators.schemes.queue.modulated_survey import Survey, grids_for, states_of, survey
from estimators.schemes.queue.modulated_tables import record_tables, service_tables
from ldtools.laws import measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.model import Backlog, Response
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics.arrays import log_sum

_MOST_STATES, _MOST_STATES_WITH_BATCHES = 50, 16  # the table of sequels grows as their square
_LARGEST_BATCH = 500_000  # the records' law has a row of phases for each size
_RANGES = 64  # of batch sizes; the kernel looks at each after every record
_RANGE_MARGIN = 8.0  # e-foldings beyond the probability, to which those ranges are narrow
_DRAWS_A_RECORD, _DRAWS_A_MOVE = 6, 2  # in time, against one service time
_LARGEST_BIAS = 0.02  # beyond this the estimate is marked as unreliable

_PILOT_SEED = 0
_PILOT_STEPS = 1e7  # in all its walks, within these bounds on their number
_LEAST_PILOT_WALKS, _MOST_PILOT_WALKS = 20, 400
_LEAST_SHARE_FOUND = 0.2  # of the guide's value; guides are seldom off by more than a factor of 2
_LOOSE_BOUND = 100.0  # a backlog's sum of Chernoff bounds may be this many times the probability


def _distance(event: WorkEvent) -> float:
    """The work that the records must add up to; for a backlog, a typical value."""
    level = level_of(event)
    return latest_arrivals.mean_duration(workload_of(event.model), level) if isinstance(event, Backlog) else level


def _steps(event: WorkEvent, found: Survey) -> float:
    by_count = abs(found.law.rests).sum(axis=(1, 2))
    steps = found.records * (_DRAWS_A_RECORD + float(np.average(np.arange(by_count.size), weights=by_count)))
    if not isinstance(event, Backlog):
        return steps
    work = workload_of(event.model)
    assert work.dynamics is not None
    epochs = level_of(event) / work.mean_batch + 1
    return steps + level_of(event) + _DRAWS_A_MOVE * epochs / float(work.dynamics.flow @ work.dynamics.arrival)


def _start(event: WorkEvent, guide: Guide, latest: Latest) -> Start:
    work = workload_of(event.model)
    level = float(level_of(event))
    if not isinstance(event, Response):
        distance = work.barrier(0.0, level) if isinstance(event, Backlog) else level
        return Start(GuidedWalk(distance, log_go_on=0.0), np.empty(0, PIECE), NO_LAW, latest)
    distance = measure.past_ties(work.service, level)
    walk = GuidedWalk(distance, log_go_on=0.0, log_sure=float(work.service.log_survival(distance)))
    cells = own_cells(work.service, guide.axis.above, distance)
    own = own_law(partial(guide.axis.at, guide.logs[-1][0]), cells, cells.first, distance)
    return Start(walk, cells.pieces, own, latest)


def _lost_ways(job: Job, log_expected: float) -> tuple[str, ...]:
    """A warning, if a short run finds far less than the guide, which counts every way to the level."""
    size = int(np.clip(_PILOT_STEPS / job.steps, _LEAST_PILOT_WALKS, _MOST_PILOT_WALKS))
    log_found = float(log_sum(job.simulate(_PILOT_SEED, 0, size)[:, 0])) - math.log(size)
    if log_found > log_expected + math.log(_LEAST_SHARE_FOUND):
        return ()
    return (
        f"a pilot run found only {math.exp(log_found - log_expected):.1g} of the probability that the guide expects, "
        "so some way to the level may seldom be drawn, and the estimate may be far too low",
    )


def plan(event: WorkEvent) -> Plan:
    work = workload_of(event.model)
    is_backlog = isinstance(event, Backlog)
    distance = _distance(event)
    grids = grids_for(work, distance, is_backlog)
    points = grids.axis.above
    found = survey(work, grids, distance)
    steps = _steps(event, found)
    require_affordable(steps)  # before the tables are built

    ranges = modulated_grid.ranges(grids.sizes, _RANGE_MARGIN - found.log_guess, _RANGES)
    latest, log_expected, bias = NO_LATEST, found.log_guess, found.bias
    if is_backlog:
        latest, log_bound = latest_tables(work, int(level_of(event)), grids.sizes, ranges, found.guide)
        log_expected = log_bound - math.log(_LOOSE_BOUND)
        bias += distance / float(points[-1])  # by Markov's inequality, the share that starts too far and is given up
    records, batches = record_tables(found.law, grids.heights, ranges, found.guide)
    services = service_tables(work.service, found.guide, len(found.law.rests) - 1 + is_backlog)
    job = Job(walks, (locator_for(points), records, batches, services, _start(event, found.guide, latest)), steps)

    note = f"the ladder heights' law is computed on a grid, for a relative bias of about {bias:.0e} at most"
    doubts = (note,) if bias > _LARGEST_BIAS else ()
    return Plan(
        job,
        "the walk's ladder heights, the states that they lead to, and the service times left of a batch are drawn in "
        "proportion to their chance times a rough probability of success from where they land",
        "unbiased up to the ladder heights' law; the expected time is finite for any tail",
        bias=bias,
        notes=() if doubts else (note,),
        warnings=doubts + _lost_ways(job, log_expected),
    )


def refusal(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    if work.dynamics is None:
        return "needs arrivals that define transitions between finitely many states"
    if lundberg.root(work) is not None and not lundberg.has_far_limit(event):
        return "it is for heavy tails"
    most = _MOST_STATES_WITH_BATCHES if work.batch else _MOST_STATES
    if states_of(work) > most:
        return f"arrivals may lead to at most {most} states"
    if work.batch and (
        work.batch.heavy_tailed or modulated_grid.largest_batch(work, _distance(event)) > _LARGEST_BATCH
    ):
        return f"batches of over {_LARGEST_BATCH:,} customers are too common"
    if isinstance(event, Backlog):
        sizes = modulated_grid.batch_sizes(work, _distance(event))
        if latest_arrivals.are_too_many(work, level_of(event), sizes):
            return f"the arrivals of {level_of(event):,.0f} customers are too many to draw one by one"
    return None
