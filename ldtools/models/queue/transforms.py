"""Three routes to the cumulant of an event's variable, one for each kind of arrivals.

Each takes the transform of the work W that an arrival finds from its own module, `idle_*`. With B an epoch's work and
A the drain during a gap, the variable is

    for a wait or ruin    W, or W + B − A, which by Lindley's recursion has the same tail above 0;
    for a response        either, to which `question` adds the customer's own service (see `own_service`);
    for a backlog of x    W plus work less gaps, up to the arrival x + 1 customers later (see `customers`).

A route returns one question if it is exact, and two that differ only in their rounding if that may be large. Otherwise
it returns three, on ever finer grids, to extrapolate from. Questions for an excess differ in that a backlog's transform
is summed over all levels from x on, and that a wait always takes the smoother W + B − A.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.arrivals import AR1Process
from ldtools.core.description import derived
from ldtools.laws.capped import log_add
from ldtools.models.queue import idle_autoregressive, idle_markovian, idle_renewal, lundberg, own_service
from ldtools.models.queue.customers import Gap, log_outlasting
from ldtools.models.queue.model import Backlog, Response
from ldtools.models.queue.question import Points, Question, Solution, pose
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import TINY, Array

# The most terms that an inversion may take. The dearer a term, the fewer.
_MARKOVIAN_ENTRIES = 2**20  # over all terms, each of which holds a matrix of phases by phases
_MARKOVIAN_LEAST_TERMS = 2**12  # allowed however many phases there are
_BATCH_BACKLOG_TERMS = 2**14  # each is a recursion over the customers
_RENEWAL_TERMS = 2**15  # each is a sum over the idle period's grid
_SHORT_LATTICE_TERMS = 2**19  # the same sum, over fewer than _SHORT_LATTICE points
_SHORT_LATTICE = 2000
_AUTOREGRESSIVE_TERMS = 2**10  # each is a sum over a grid in two dimensions

_LOG_ROUNDING = -37  # 1 − e^-37 is 1 to the precision of doubles
_LOG_FORGOTTEN = -18  # a share of an AR(1) gap that is far below the error of the grid

renewal_grids = derived(idle_renewal.grids)
_autoregressive_grids = derived(idle_autoregressive.grids)


class Route(NamedTuple):
    name: str
    questions: Callable[[WorkEvent], list[Question]]
    excess_questions: Callable[[WorkEvent], list[Question]]
    refusal: Callable[[WorkEvent], str | None]


def _log(values: Array) -> Array:
    return np.log(values + TINY)


def _takes_extra_step(event: WorkEvent, for_excess: bool) -> bool:
    """Whether to use W + B − A for W. That removes the atom at 0, which in light traffic would drown a light tail."""
    if isinstance(event, Response):
        return own_service.cut_of(event) is not None
    return for_excess or lundberg.root(workload_of(event.model)) is not None


def _refuses_alone(event: WorkEvent) -> str | None:
    return "nobody waits" if own_service.is_alone(event) else None


def refuses_markovian(event: WorkEvent) -> str | None:
    dynamics = workload_of(event.model).dynamics
    return None if dynamics and dynamics.markovian else "needs Markovian arrivals or phase-type gaps"


def _markovian_terms(event: WorkEvent, work: Workload, phases: idle_markovian.Phases) -> int:
    if isinstance(event, Backlog) and work.batch is not None:
        return _BATCH_BACKLOG_TERMS
    return max(_MARKOVIAN_ENTRIES // len(phases.idle) ** 2, _MARKOVIAN_LEAST_TERMS)


def _markovian_at_arrivals(
    event: WorkEvent, work: Workload, phases: idle_markovian.Phases, for_excess: bool
) -> Solution:
    def kappa(at: Points) -> Array:
        found = phases.at_arrivals(at.s, at.work_kappa)
        if not (isinstance(event, Backlog) or _takes_extra_step(event, for_excess)):
            return _log(found.sum(axis=1))
        gap = Gap(phases.gap(at.s), log_scale=0 * at.s)
        if isinstance(event, Backlog):
            return log_outlasting(found, gap, at.service_kappa, work.batch, int(level_of(event)), for_excess)
        return log_outlasting(found, gap, at.work_kappa, batch=None, level=0)

    return Solution(kappa, phases.mixing, phases.error, _markovian_terms(event, work, phases), phases.empty)


def _markovian_in_reverse(event: WorkEvent, work: Workload, phases: idle_markovian.Phases) -> Solution:
    """An insurer's greatest loss is the work present at a random time, when the claims arrive in reverse."""

    def kappa(at: Points) -> Array:
        return _log(phases.workload(at.s, at.work_kappa) @ phases.start_weights)

    empty = float(phases.idle @ phases.start_weights)
    return Solution(kappa, phases.mixing, phases.error, _markovian_terms(event, work, phases), empty)


def _markovian(event: WorkEvent, for_excess: bool = False) -> list[Question]:
    work = workload_of(event.model)
    if work.looks_back or work.gaps is not None:  # independent gaps are the same in reverse
        solutions = idle_markovian.forwards(work)
        return [pose(event, _markovian_at_arrivals(event, work, each, for_excess)) for each in solutions]
    return [pose(event, _markovian_in_reverse(event, work, each)) for each in idle_markovian.backwards(work)]


def refuses_renewal(event: WorkEvent) -> str | None:
    return _refuses_alone(event) if workload_of(event.model).gaps else "needs independent gaps"


def renewal_on_grid(
    event: WorkEvent, work: Workload, idle: idle_renewal.Idle, on_lattice: bool, for_excess: bool = False
) -> Solution:
    gaps = work.gaps
    assert gaps is not None

    def kappa(at: Points) -> Array:
        found = idle.workload(at.s, at.work_kappa)
        if not (isinstance(event, Backlog) or _takes_extra_step(event, for_excess)):
            return _log(found)
        gap_kappa = gaps.kappa(-work.drain * at.s)
        if isinstance(event, Backlog):
            one_phase = Gap(np.ones((at.s.size, 1, 1)), log_scale=gap_kappa)
            level = int(level_of(event))
            return log_outlasting(found[:, None], one_phase, at.service_kappa, work.batch, level, for_excess)
        return _log(found) + at.work_kappa + gap_kappa

    short_lattice = on_lattice and idle.survival.size < _SHORT_LATTICE
    max_terms = _SHORT_LATTICE_TERMS if short_lattice else _RENEWAL_TERMS
    # Off a lattice the grid cannot tell the ties that atoms make.
    empty = idle.empty(on_lattice) if on_lattice or not work.is_atomic else None
    return Solution(kappa, idle.mixing, idle.error, max_terms, empty, work.span if on_lattice else None)


def _renewal(event: WorkEvent, for_excess: bool = False) -> list[Question]:
    work = workload_of(event.model)
    grids = renewal_grids(work)
    on_lattice = len(grids) == 1
    return [pose(event, renewal_on_grid(event, work, idle, on_lattice, for_excess)) for idle in grids]


def refuses_autoregressive(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    if work.autoregressive is None or not work.looks_back:
        return "needs a queue with AR(1) gaps"
    if work.autoregressive.innovation.heavy_tailed or (work.batch and isinstance(event, Backlog)):
        return "needs light-tailed innovations, and for a backlog no batches"
    return _refuses_alone(event) or lundberg.refuses_heavy(event)


def _after_gaps(process: AR1Process, emptying: idle_autoregressive.Emptying, n: int, at: Points) -> Array:
    """The cumulant of W + B less n gaps.

    With correlation r, the next n gaps add up to (r + … + rⁿ) times the last one, plus Σ (1 − rʲ) innovationⱼ.
    """
    r, innovation = process.correlation, process.innovation
    last_gap_share = r * (1 - r**n) / (1 - r)
    partial = min(n, math.ceil(_LOG_ROUNDING / math.log(r)))  # the other innovations count in full
    shares = -np.expm1(np.arange(1, partial + 1) * math.log(r))
    partial_kappa = sum(innovation.kappa(-share * at.s) for share in shares)
    innovations_kappa = partial_kappa + (n - partial) * innovation.kappa(-at.s)
    found = emptying.joint(at.s, -last_gap_share * at.s, at.work_kappa)
    return _log(found) + at.work_kappa + innovations_kappa


def _after_more_gaps(process: AR1Process, emptying: idle_autoregressive.Emptying, n: int, at: Points) -> Array:
    """`_after_gaps`, summed from n on. Once the last gap is forgotten, the terms are a geometric series."""
    last = max(n, math.ceil(_LOG_FORGOTTEN / math.log(process.correlation)))
    rest = _after_gaps(process, emptying, last, at) - np.log(-special.expm1(process.innovation.kappa(-at.s)))
    return functools.reduce(log_add, (_after_gaps(process, emptying, k, at) for k in range(n, last)), rest)


def _autoregressive_on_grid(event: WorkEvent, emptying: idle_autoregressive.Emptying, for_excess: bool) -> Solution:
    process = emptying.process

    def kappa(at: Points) -> Array:
        if isinstance(event, Backlog):
            return (_after_more_gaps if for_excess else _after_gaps)(process, emptying, int(level_of(event)) + 1, at)
        if _takes_extra_step(event, for_excess):
            return _after_gaps(process, emptying, 1, at)
        return _log(emptying.joint(at.s, 0 * at.s, at.work_kappa))

    # Mixing only matters to a heavy tail, which this route refuses.
    return Solution(kappa, mixing=math.inf, error=emptying.error, max_terms=_AUTOREGRESSIVE_TERMS)


def _autoregressive(event: WorkEvent, for_excess: bool = False) -> list[Question]:
    grids = _autoregressive_grids(workload_of(event.model))
    return [pose(event, _autoregressive_on_grid(event, emptying, for_excess)) for emptying in grids]


markovian, renewal, autoregressive = derived(_markovian), derived(_renewal), derived(_autoregressive)

# Best first.
ROUTES = (
    Route("matrix-analytic", markovian, functools.partial(_markovian, for_excess=True), refuses_markovian),
    Route("wiener-hopf", renewal, functools.partial(_renewal, for_excess=True), refuses_renewal),
    Route("gridded-chain", autoregressive, functools.partial(_autoregressive, for_excess=True), refuses_autoregressive),
)
