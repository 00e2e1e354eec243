"""The mean wait as the slope at 0 of the transforms in `idle_markovian` and `idle_renewal`, whose symbols these are.

Only two moments of an epoch's work B enter, so heavy tails cost nothing. With phases, whose long-run law is π and whose
rates of arrival are d, the slope v′ of v(s) solves

    v′ (D₀ + D₁) = π − y − E B · π D₁    and    v′ (1 − E B · d) = E B² · πd / 2,

and E W = v′d / πd. With independent gaps, E W = E(A − B)² / 2E(A − B) − E I² / 2E I (Marshall, "Some inequalities in
queuing"). Both are differences, which lose digits in light traffic; their errors say so.
"""

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.queue import exact, idle_markovian
from ldtools.models.queue.excess import square_up_to
from ldtools.models.queue.idle_renewal import Idle
from ldtools.models.queue.transforms import renewal_grids
from ldtools.models.queue.workload import Workload
from ldtools.numerics import markov
from ldtools.numerics.arrays import EPSILON
from ldtools.numerics.contour import Value

_ROUNDING = 16 * EPSILON  # of a small linear system, before its condition magnifies it
_QUADRATURE_ERROR = 1e-12  # of the gaps' second moment


def work_variance(work: Workload) -> float:
    """Of an epoch's work."""
    batch_variance = work.batch.variance if work.batch else 0.0
    return work.mean_batch * work.service.variance + batch_variance * work.service.mean**2


def _difference(mean: float, error: float) -> Value:
    if not mean > error:
        raise NoMethodError("the mean is lost in rounding")
    return Value(mean, error / mean)


def _of_phases(work: Workload, phases: idle_markovian.Phases) -> Value:
    matrix = phases.silent + phases.arriving
    law = markov.stationary(matrix)
    loading = work.mean_work * law @ phases.arriving
    known, sizes = law - phases.idle - loading, law + phases.idle + loading
    # The first equations sum to 0 = 0, so one of them makes room for the last.
    matrix[:, 0] = 1 - work.mean_work * phases.arrival_rates
    known[0] = sizes[0] = (work_variance(work) + work.mean_work**2) * phases.mean_arrival_rate / 2
    slope = np.linalg.solve(matrix.T, known)
    weights = np.linalg.solve(matrix, phases.arrival_rates / phases.mean_arrival_rate)
    rounding = _ROUNDING * (sizes + abs(slope) @ abs(matrix)) @ abs(weights) / (1 - work.load)
    from_idle = phases.error * (1 - work.load) * abs(weights[1:]).sum()
    return _difference(float(known @ weights), float(rounding + from_idle))


def with_phases(work: Workload) -> Value:
    return exact.combined([_of_phases(work, phases) for phases in idle_markovian.forwards(work)])


def _on_grid(work: Workload, idle: Idle) -> Value:
    assert work.gaps is not None
    points = np.arange(idle.survival.size)
    mean_gap = idle.drift + work.mean_work  # as it is cut off at the grid's end
    gap_square = square_up_to(work.gaps, idle.step * points.size)
    spread = (gap_square - mean_gap**2 + work_variance(work) + idle.drift**2) / (2 * idle.drift)
    residual_idle = idle.step**2 * float((2 * points + 1) @ idle.survival) / (2 * idle.mean)
    error = idle.error * spread + _QUADRATURE_ERROR * gap_square / idle.drift
    return _difference(spread - residual_idle, error + _ROUNDING * spread / (1 - work.load))


def with_independent_gaps(work: Workload) -> Value:
    grids = renewal_grids(work)
    if work.is_atomic and len(grids) > 1:
        raise NoMethodError("a grid cannot tell the ties between atoms")
    return exact.combined([_on_grid(work, idle) for idle in grids], most=np.inf)
