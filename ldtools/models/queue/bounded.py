"""Walks that cannot climb for ever, although work does build up: no cycle of moves brings more than it drains.

Lundberg's equation then has no root. With S_n the work less the drain up to the n-th arrival, the greatest wait or
loss is the heaviest path through the moves, each with its most work and its shortest gap. Below that, Boole's and
Chernoff's inequalities give, for every θ > 0,

    P(wait or loss > u) ≤ exp(−θu) Z(θ)    and    P(backlog > x) ≤ exp(−κ(θ) x) Z(θ),

where Z(θ) = Σ_n E exp(θ S_n), and κ is the service time's cumulant.
"""

import math

import numpy as np

from ldtools.arrivals.dynamics import Dynamics
from ldtools.core.description import derived
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum

_ROUNDING = 1e-12  # of an epoch's most work: a cycle that gains less than this breaks even


def _first_states(work: Workload, dynamics: Dynamics) -> Array:
    """The law of the state in which the walk starts: just after an arrival, or for an insurer at time 0."""
    return dynamics.arrival_rates / dynamics.arrival_rates.sum() if work.looks_back else dynamics.initial


@derived
def _heights(work: Workload) -> Array | None:
    """The most that the walk can gain from each state up to an arrival, by Bellman and Ford; None if unbounded."""
    dynamics = work.dynamics
    most_work = work.service.support[1] * (work.batch.support[1] if work.batch else 1)
    if dynamics is None or not math.isfinite(most_work):
        return None
    gains = most_work * dynamics.arrival - work.drain * floats([move.gap.support[0] for move in dynamics.moves])
    heights = np.full(dynamics.states, -np.inf)
    for _ in range(2 * dynamics.states + 1):
        onwards = np.where(dynamics.arrival, np.maximum(heights[dynamics.target], 0.0), heights[dynamics.target])
        earlier, heights = heights, heights.copy()
        np.maximum.at(heights, dynamics.source, gains + onwards)
        if (heights <= earlier + _ROUNDING * most_work).all():
            return heights
    return None


def greatest_work(work: Workload) -> float:
    """The most that an arrival can find, or an insurer lose; infinite if there is no bound, or none is known."""
    heights = _heights(work)
    if heights is None or work.dynamics is None:
        return math.inf
    return max(float(heights[_first_states(work, work.dynamics) > 0].max()), 0.0)


def log_total(work: Workload, theta: float) -> float:
    """log Z(θ), for a bounded walk."""
    dynamics, heights = work.dynamics, _heights(work)
    assert dynamics is not None and heights is not None
    gaps = floats([law.kappa(-work.drain * theta) for law in dynamics.laws])[dynamics.law_index]
    logs = log(dynamics.probability) + gaps + dynamics.arrival * work.per_epoch(work.service.kappa(theta))
    # Measured from each state's height, no weight exceeds 1, however large θ is.
    logs -= theta * heights[dynamics.source]
    onwards = dynamics.matrix(exp(logs + theta * heights[dynamics.target]))
    ending = np.bincount(dynamics.source, exp(np.where(dynamics.arrival, logs, -np.inf)), dynamics.states)
    totals = np.linalg.solve(np.eye(dynamics.states) - onwards, ending)
    return float(log_sum(log(_first_states(work, dynamics) * abs(totals)) + theta * heights))
