"""Quick bounds on a queue's event or on ruin, from the transforms that the exact routes invert in full."""

import numpy as np

from ldtools.arrivals.cluster import clusters_of
from ldtools.core.validity import Unjudgeable
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.queue import clusters, idle_renewal, lundberg, own_service, transforms
from ldtools.models.queue.idle_renewal import Fineness
from ldtools.models.queue.model import Backlog, Response
from ldtools.models.queue.question import Question, pose
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics import enclosure
from ldtools.numerics.enclosure import Bounds

_SHARE_OF_TERMS = 8  # an exact value may take this many times more,
_LEAST_TERMS = 2**14  # but a probability near the least double needs about these
_MAX_BATCH_WORK = 1e9  # terms × customers × batch sizes, in the recursion of a backlog with batches
_LOG_RAREST_BATCH = -45.0  # about where that recursion cuts the sizes off
_LOW_TILTS = (1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8)  # over the pole; the best tilt for a low level can be far from it
_EMPTY_ROUNDING = 1e-14  # the absolute error of P(empty)
_GRID_SAFETY = 2  # over the change in P(empty) between the two grids


FINE = Fineness(points_per_scale=2000, max_points=2**15)
_COARSE = Fineness(points_per_scale=32, max_points=2**12)


def _renewal_question(event: WorkEvent, fineness: Fineness) -> Question:
    work = workload_of(event.model)
    idle, on_lattice = idle_renewal.quick_grid(work, fineness)
    return pose(event, transforms.renewal_on_grid(event, work, idle, on_lattice))


def quick_question(event: WorkEvent, fineness: Fineness) -> Question:
    """From the first route that succeeds, on one grid if it needs any."""
    failures = []
    for route in transforms.ROUTES:
        if route.refusal(event) is not None:
            continue
        try:
            if route.questions is transforms.renewal:
                return _renewal_question(event, fineness)
            return route.questions(event)[-1 if fineness is FINE else 0]
        except NoMethodError as failure:
            failures.append(str(failure))
    if failures:
        raise NoMethodError("; ".join(failures))
    if workload_of(event.model).dynamics is None:
        raise Unjudgeable("only the exponent is known; arrivals that are stated by `transitions` have an estimate")
    raise Unjudgeable("only the asymptotics are known for these arrivals. Use an estimate")


def _max_terms(event: WorkEvent, question: Question) -> int:
    terms = max(question.transform.max_terms // _SHARE_OF_TERMS, _LEAST_TERMS)
    batch = workload_of(event.model).batch
    if batch is None or not isinstance(event, Backlog):
        return terms
    work_a_term = (level_of(event) + 1) * measure.quantile_beyond(batch, _LOG_RAREST_BATCH)
    return min(terms, int(_MAX_BATCH_WORK / work_a_term))


def enclose(event: WorkEvent, log_claim: float) -> Bounds:
    if isinstance(event, Response) and own_service.is_alone(event):
        log_tail = own_service.log_service_tail(event)
        return Bounds(log_tail, log_tail)
    if clusters_of(event.model.arrivals):
        return clusters.enclose(event)
    if (cut := own_service.cut_of(event)) is None:
        return _enclose_variable(event, log_claim)
    within = _enclose_variable(own_service.as_wait(event) or event, min(log_claim - cut.log_within, 0.0))
    return Bounds(*(min(float(np.logaddexp(cut.log_beyond, cut.log_within + end)), 0.0) for end in within))


def _enclose_variable(event: WorkEvent, log_claim: float) -> Bounds:
    question = quick_question(event, _COARSE)
    if level_of(event) == 0 and question.empty is not None and lundberg.refuses_heavy(event):
        # Only a heavy tail's transform keeps the atom at 0, which is right at the level.
        finer = quick_question(event, FINE).empty
        assert finer is not None
        error = _GRID_SAFETY * abs(finer - question.empty) + _EMPTY_ROUNDING
        return enclosure.around(1 - finer, error + question.error * (1 - finer), log_unit=0.0)
    customers = level_of(event) if isinstance(event, Backlog) else 0.0
    shares = enclosure.shrinking_shares(customers + question.pole * question.level - log_claim)
    tilts = question.pole * np.append(_LOW_TILTS, 1 - shares)
    bounds = enclosure.tail(question.transform, question.level, log_claim, tilts, _max_terms(event, question))
    return Bounds(bounds.low - question.error, min(bounds.high + question.error, 0.0))
