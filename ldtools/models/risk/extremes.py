"""The most and the least that an insurer can lose within a horizon, and the lattices that losses and times lie on."""

import math

import numpy as np

from ldtools.arrivals.cluster import clusters_of
from ldtools.arrivals.dynamics import Dynamics
from ldtools.arrivals.process import shortest_gap
from ldtools.arrivals.simulated import SimulatedProcess
from ldtools.arrivals.time_varying import intensity_of
from ldtools.core.event import Foregone, certain, impossible
from ldtools.laws import Law, measure
from ldtools.models.queue.workload import Workload
from ldtools.numerics import ties


def loss_span(work: Workload) -> float | None:
    """Of the claims less the premium, at the moments of claims."""
    return work.span if work.drain else work.service.span


def time_span(work: Workload) -> float | None:
    """Of the moments of claims."""
    return measure.common_span(work.dynamics.laws) if work.dynamics else None


def _has_atom(law: Law, value: float) -> bool:
    return measure.log_mass_at(law, value) > -math.inf


def _most_epochs(work: Workload, horizon: float) -> float:
    gap = shortest_gap(work.arrivals)
    laws = work.dynamics.laws if work.dynamics else []
    is_attained = isinstance(work.arrivals, SimulatedProcess) or any(_has_atom(law, gap) for law in laws)
    if not gap:
        return math.inf if horizon or is_attained else 0
    epochs = ties.steps_in(horizon, gap)
    return math.floor(epochs) if is_attained else max(math.ceil(epochs) - 1, 0)


def _soonest_epoch(moves: Dynamics) -> float:
    """From any state, by Bellman and Ford's shortest paths."""
    shortest = np.array([move.gap.support[0] for move in moves.moves])
    soonest = np.full(moves.states, np.inf)
    for _ in range(moves.states):
        np.minimum.at(soonest, moves.source, shortest + np.where(moves.arrival, 0.0, soonest[moves.target]))
    return float(soonest.min())


def _is_too_soon(work: Workload, horizon: float) -> bool:
    """For any claim to come."""
    if (intensity := intensity_of(work.arrivals)) is not None:
        return intensity.is_silent(0.0, horizon)
    if (clusters := clusters_of(work.arrivals)) is not None:
        return not ties.exceeds(horizon, 0.0 if clusters.count_centres else clusters.delay.support[0])
    return work.dynamics is not None and ties.exceeds(_soonest_epoch(work.dynamics), horizon)


def _epoch_claims(work: Workload, end: int) -> float:
    """The least (`end` = 0) or the most (1) that one epoch brings."""
    claim = work.service.support[end]
    return claim * work.batch.support[end] if work.batch and claim else claim


def _is_certain(work: Workload, capital: float, horizon: float) -> bool:
    """Whether the longest gaps and the smallest claims still bring ruin."""
    if work.gaps is None or math.isinf(longest := work.gaps.support[1]):
        return False
    epochs = math.floor(ties.steps_in(horizon, longest))
    return ties.exceeds(epochs * _epoch_claims(work, 0), capital + epochs * longest * work.drain)


def foregone(work: Workload, capital: float, horizon: float) -> Foregone | None:
    """The answer, if the horizon settles it."""
    epochs = _most_epochs(work, horizon)
    if not epochs or _is_too_soon(work, horizon):
        return impossible("no claim can come within the horizon")
    if math.isfinite(epochs):
        least_income = epochs * shortest_gap(work.arrivals) * work.drain
        if not ties.exceeds(epochs * _epoch_claims(work, 1), capital + least_income):
            return impossible("too few claims can come within the horizon to use up that capital")
    if _is_certain(work, capital, horizon):
        return certain("even the fewest and smallest claims use up that capital within the horizon")
    return None
