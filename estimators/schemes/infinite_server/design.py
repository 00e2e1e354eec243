"""What an estimator of the occupancy chooses: its change of measure, and how far back it simulates."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.exposure import Exposure, exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.models.infinite_server.window import Window, is_long, whole_time
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, floats, log_mixture

_BIAS_GOAL = 2e-5  # relative; far below the standard error of any usual run
_OLD_STAY = (
    0.01  # customers count as Poisson only if each, with those who came with it, has less than this chance of staying
)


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
    log_boost: float = 0.0  # added to the guide where a burst of the stratum's own rank starts; see `boost`


def log_mark(exposure: Exposure, ages: Array, theta: float) -> Array:
    """log ζ: an arrival's factor in E exp(θQ), by its age."""
    single = log_mixture(exposure.log_stay(ages), theta)
    return single if exposure.batch is None else exposure.batch.kappa(single)


def window_and_bias(event: Occupancy) -> tuple[Window, float]:
    """How far back to simulate, and the relative bias of taking older customers as Poisson."""
    exposure = exposure_of(event)
    if not is_long(exposure):
        return whole_time(exposure), 0.0

    tilt = finite_time.saddle(event)
    # At θ = 0 every horizon gives the cumulant 0, so look at least a standard deviation above the mean.
    # But rare, large bursts answer to a far smaller twist than that.
    largest_batch = exposure.batch.support[1] if exposure.batch else 1.0
    burst = max(tilt.variance / tilt.mean, largest_batch if math.isfinite(largest_batch) else 1.0)
    least_twist = min(1 / math.sqrt(tilt.variance), exposure.theta_limit / 4, 1 / burst)
    if tilt.theta < least_twist:
        tilt = finite_time.tilt(event, least_twist, Budget())
    window = tilt.solution.window
    if not window.stationary:
        return window, window.error + (2 * _BIAS_GOAL if exposure.old_customers(floats(window.horizon)) else 0.0)

    horizons = tilt.solution.horizons
    cumulants = tilt.solution.by_horizon + exposure.sources * math.expm1(tilt.theta) * exposure.old_customers(horizons)
    errors = abs(cumulants - cumulants[-1])
    drift = np.maximum.accumulate(errors[::-1])[::-1]  # the worst error of this horizon or any longer one
    # Rare clusters hardly move the cumulant, yet one that is old may be enough to pass the level.
    cluster = max(tilt.variance / tilt.mean, 1.0)
    enough = (drift < _BIAS_GOAL) & (exposure.log_stay(horizons) < math.log(_OLD_STAY / cluster))
    horizon = float(horizons[enough].min(initial=horizons[-1]))

    longest_service = exposure.speed * exposure.service.support[1]
    if not ties.exceeds(longest_service, horizon):
        return window._replace(horizon=longest_service), window.error
    return window._replace(horizon=horizon), window.error + 2 * _BIAS_GOAL


def bias_notes(bias: float) -> tuple[str, ...]:
    if not bias:
        return ()
    return (f"the oldest customers are drawn as a Poisson number, for a relative bias of about {bias:.0e} at most",)
