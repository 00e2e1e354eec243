"""How much of the past the solvers and the estimators follow arrival by arrival.

Customers older than the window are few, or so thinned out that they count as Poisson. If the arrivals have forgotten
their start when the window opens, a finite time needs no more work than the steady state.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.infinite_server import forgetting
from ldtools.models.infinite_server.exposure import Accuracy, Exposure
from ldtools.models.infinite_server.slots import Slots
from ldtools.numerics.arrays import exp, floats

# Candidates for the oldest age, in typical service times: from under a half to the far end of a power tail.
_AGE_RATIO = 1.25
_AGE_POWERS = (-4.0, 140)
_OLD_SHARE = 1e-2  # of the tolerance, for customers beyond it
_GRID_ARRIVALS = 1e-3  # of the collocation's: a grid pays for every arrival

_LONG = 1e4  # moves; fewer are cheap to follow from the very start
_LEAST_SAVING = 2  # a window is at least this many times shorter than the time
# With more moves than this the start is out of reach, so a window may leave a larger error, which is reported.
_ENDLESS = 1e6
_MAX_ERROR = 1e-2


class Window(NamedTuple):
    horizon: float  # its length
    stationary: bool  # whether the arrivals are so when it opens; if not, they start then
    slots: Slots | None = None  # if they start on a lattice
    error: float = 0.0  # relative, from forgetting the real start


def is_long(exposure: Exposure) -> bool:
    """Whether the window may be shorter than the time."""
    return exposure.horizon * exposure.move_rate > _LONG


def whole_time(exposure: Exposure) -> Window:
    return Window(exposure.horizon, stationary=False, slots=exposure.slots)


def _oldest_age(exposure: Exposure, pull: float, accuracy: Accuracy) -> float:
    """The age beyond which customers count as Poisson, if each weighs `pull`; infinite if there is none."""
    service = exposure.service
    typical = service.mean if math.isfinite(service.mean) else max(measure.bulk(service))
    ages = exposure.speed * typical * _AGE_RATIO ** np.arange(*_AGE_POWERS)
    # In a system that is mostly empty, the old must be few beside those who are there.
    present = float(exposure.old_customers(floats(0.0)))
    few = exposure.old_customers(ages) < accuracy.tolerance * _OLD_SHARE * min(1 / exposure.sources / pull, present)
    many = ages * exposure.epoch_rate > accuracy.max_arrivals * (_GRID_ARRIVALS if exposure.has_discrete_gaps else 1)
    # Taking a customer as Poisson errs by the square of the twisted chance of staying.
    thin = exposure.log_stay(ages) + math.log(pull) < math.log(accuracy.tolerance) / 2
    return float(ages[few | (many & thin)].min(initial=exposure.speed * service.support[1]))


def _early_customers(exposure: Exposure, age: float, settling: float) -> float:
    """The mean number still present at this age, of those who come while the arrivals settle."""
    return exposure.sources * exposure.customer_rate * settling * float(exp(exposure.log_stay(floats(age))))


def _shortened(exposure: Exposure, oldest: float, pull: float) -> Window | None:
    """A window that opens long after the start, if the arrivals have settled by then."""
    slots, dynamics = exposure.slots, exposure.dynamics
    if slots and (cycle := exposure.cycle):
        needed = cycle.settled + math.ceil(oldest / slots.span) + 1
        kept = slots._replace(whole=needed + (slots.whole - needed) % cycle.period)
        early = _early_customers(exposure, oldest, (cycle.settled + cycle.period) * slots.span)
        return Window(kept.time, stationary=False, slots=kept, error=pull * early)

    unseen = exposure.horizon - oldest
    settling = forgetting.settling_time(dynamics)
    if unseen < settling:
        return None
    error = pull * _early_customers(exposure, exposure.horizon - settling, settling)
    if settling:
        error += 2 * exposure.sources * forgetting.share_of_longer_gaps(dynamics, unseen / 2)
    if slots:  # too fine to follow; the time's place in its slot is worth at most one slot's arrivals
        error += pull * exposure.sources * exposure.customer_rate * slots.span
    return Window(oldest, stationary=True, error=error)


def window_at(exposure: Exposure, theta: float, accuracy: Accuracy) -> Window:
    if not is_long(exposure):
        return whole_time(exposure)
    pull = max(math.expm1(theta), 1.0)
    oldest = _oldest_age(exposure, pull, accuracy)
    if exposure.steady:
        if math.isinf(oldest):
            raise NoMethodError("the service time's tail is too heavy to follow at this level; choose a finite time")
        return Window(oldest, stationary=True)

    room = exposure.horizon / _LEAST_SAVING
    window = _shortened(exposure, oldest, pull) if oldest < room else None
    endless = exposure.horizon * exposure.move_rate > _ENDLESS
    if window and window.horizon < room and window.error < (_MAX_ERROR if endless else accuracy.tolerance):
        return window
    return whole_time(exposure)
