"""What an estimator of the occupancy chooses: its change of measure, and how far back it simulates."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.exposure import Exposure, exposure_of
from ldtools.models.infinite_server.lattice import TIE_BREAK
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import TINY, Array, log_mixture

_BIAS_GOAL = 2e-5  # relative; far below the standard error of any usual run
_OLD_STAY = 0.01  # customers count as Poisson only if each has less than this chance of staying
_WHOLE_SUPPORT = 1 - 1e-9  # a horizon of this share of the longest service time misses it only by rounding


class Outcomes(NamedTuple):
    """Each pair of a move and a cell of its gap."""

    source: Array
    target: Array
    arrival: Array
    log_mass: Array
    gaps: Array  # two typical values each, and the least
    table: Array
    cell: Array

    @property
    def mean_gaps(self) -> Array:
        return self.gaps[:2].mean(axis=0)


@dataclass(frozen=True)
class Design:
    """A change of measure. Times are on the arrivals' clock."""

    theta: float  # the twist of who stays
    log_guide: Callable[[Array, Outcomes], Array]  # by time left, then outcome
    exponent: float  # rarer events need finer tables
    stops_early: bool
    beyond_horizon: bool = False  # whether gaps that overshoot the end are told apart


def log_mark(exposure: Exposure, ages: Array, theta: float) -> Array:
    """log ζ: an arrival's factor in E exp(θQ), by its age."""
    single = log_mixture(exposure.log_stay(ages), theta)
    return single if exposure.batch is None else exposure.batch.kappa(single)


def horizon_and_bias(event: Occupancy) -> tuple[float, float]:
    """How far back to simulate, and the relative bias of taking older customers as Poisson."""
    exposure = exposure_of(event)
    if not exposure.steady:
        horizon = exposure.horizon * (1 + TIE_BREAK) if exposure.has_discrete_gaps else exposure.horizon
        return max(horizon, TINY), 0.0

    tilt = finite_time.saddle(event)
    # At θ = 0 every horizon gives the cumulant 0, so look at least a standard deviation above the mean.
    least_twist = min(1 / math.sqrt(tilt.variance), exposure.theta_limit / 4, 1.0)
    if tilt.theta < least_twist:
        tilt = finite_time.tilt(event, least_twist, Budget())
    times = tilt.solution.times
    cumulants = tilt.solution.by_horizon
    errors = abs(cumulants - cumulants[-1])
    drift = np.maximum.accumulate(errors[::-1])[::-1]  # the worst error of this horizon or any longer one
    enough = (drift < _BIAS_GOAL) & (exposure.log_stay(times) < math.log(_OLD_STAY))
    chosen = enough.argmax() if enough.any() else -1

    longest_service = exposure.speed * exposure.service.support[1]
    if times[chosen] >= longest_service * _WHOLE_SUPPORT:
        return longest_service, 0.0
    return float(times[chosen]), 2 * max(float(drift[chosen]), _BIAS_GOAL)


def bias_notes(bias: float) -> tuple[str, ...]:
    if not bias:
        return ()
    return (f"the oldest customers are drawn as a Poisson number, for a relative bias of about {bias:.0e} at most",)
