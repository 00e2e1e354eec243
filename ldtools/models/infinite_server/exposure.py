"""The infinite-server queue as marked arrivals, on the clock of one source at speed 1.

An arrival at age s multiplies E exp(θQ) by its mark ζ(s) = 1 + (e^θ − 1) P(service > s), or by the
batch's generating function there: Glynn, "Large deviations for the infinite server queue in heavy
traffic", Proposition 2.1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.arrivals.process import dynamics_of
from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import EPSILON, Array, exp, floats

NO_DYNAMICS = "the arrival process gives no transitions"
MAX_LOG_MARK = 300.0  # the product of two such marks is still a double
_MAX_BREAKPOINTS = 300  # each ends a panel, so a service time with more is smoothed instead
_INSIDE = 8 * EPSILON  # more than the rounding of an age

# Candidates for the steady state's horizon, in mean service times: from under a half to the far end of a power tail.
_HORIZON_RATIO = 1.25
_HORIZON_POWERS = (-4.0, 140)
_OLD_SHARE = 1e-2  # of the tolerance, for customers beyond the horizon


class Accuracy(NamedTuple):
    tolerance: float
    degree: int  # of the polynomials on a panel
    fineness: int  # grid points in a gap, where gaps are moved onto a grid
    max_arrivals: float  # in the steady state's horizon


# ROUGH finds saddle points and guides. An exact value is FINEST's, and its error is the distance from FINE's.
ROUGH = Accuracy(tolerance=1e-6, degree=10, fineness=3, max_arrivals=1e5)
FINE = Accuracy(tolerance=1e-10, degree=13, fineness=5, max_arrivals=1e6)
FINEST = Accuracy(tolerance=1e-12, degree=16, fineness=10, max_arrivals=3e6)


@dataclass(frozen=True)
class Stretch:
    """The solution h over some times, divided by e^log_scale."""

    times: Array
    h: Array  # time, state, column
    marks: Array  # ζ - 1 by time and column
    columns: Array  # those still followed; the others are negligible
    log_scale: float
    integrate: Array | None = None  # from values to running integrals: a matrix, or weights to accumulate


def just_inside(left: float, right: float) -> tuple[float, float]:
    """The ends of a stretch, moved inwards so that a mark that jumps there is taken from the proper side."""
    return left * (1 + _INSIDE), right * (1 - _INSIDE)


class Exposure:
    """What the solvers and the estimators need to know of an event."""

    def __init__(self, event: Occupancy) -> None:
        model = event.model
        if (dynamics := dynamics_of(model.arrivals)) is None:
            raise NoMethodError(NO_DYNAMICS)
        self.dynamics = dynamics
        self.service = model.service
        self.batch = model.arrivals.batch
        self.speed = model.speed
        self.sources = model.sources
        self.horizon = event.time * model.speed
        self.steady = math.isinf(event.time)
        self.has_discrete_gaps = any(map(measure.is_discrete, dynamics.laws))
        self.epoch_rate = float(dynamics.arrival_rates.sum())
        self.customer_rate = self.epoch_rate * (self.batch.mean if self.batch else 1.0)

        points = self.speed * floats([point for point in self.service.breakpoints if point > 0])
        self.is_rough = points.size > _MAX_BREAKPOINTS
        self.breakpoints = points[[0, -1]] if self.is_rough else points

        # A channel is a pair (target state, whether the move is an arrival).
        codes, channel = np.unique(2 * dynamics.target + dynamics.arrival, return_inverse=True)
        self.channel_state = codes // 2
        self.channel_arrives = codes % 2 == 1
        # The chance of a move, by its gap's law, its source and its channel.
        self.routing = np.zeros((len(dynamics.laws), dynamics.states, codes.size))
        np.add.at(self.routing, (dynamics.law_index, dynamics.source, channel), dynamics.probability)
        to_state = np.eye(dynamics.states)[self.channel_state]
        self._silent_targets = to_state * ~self.channel_arrives[:, None]
        self._arriving_targets = to_state * self.channel_arrives[:, None]

    def by_target(self, weights: Array) -> tuple[Array, Array]:
        """Turn a last axis of channels into one of target states: for silent moves, and for arrivals."""
        return weights @ self._silent_targets, weights @ self._arriving_targets

    def log_stay(self, ages: Array) -> Array:
        """log P(service > age)."""
        return self.service.log_survival(ages / self.speed)

    def _marks(self, stay: Array, thetas: Array) -> Array:
        single = stay[..., None] * special.expm1(thetas)
        return single if self.batch is None else special.expm1(self.batch.kappa(special.log1p(single)))

    def marks(self, ages: Array, thetas: Array) -> Array:
        """ζ − 1, by age and θ."""
        return self._marks(exp(self.log_stay(ages)), thetas)

    def largest_log_mark(self, thetas: Array) -> float:
        """log ζ at age 0, for the first θ, which is real."""
        return math.log1p(self.marks(np.zeros(1), thetas[:1]).real.item())

    def marks_on_panel(self, ages: Array, thetas: Array) -> Array:
        """`marks`, smoothed over the panel if the service time has too many atoms to stop at each."""
        if not self.is_rough:
            return self.marks(ages, thetas)
        return self._marks(measure.smoothed_survival(self.service, ages / self.speed), thetas)

    def marked(self, h: Array, marks: Array) -> Array:
        """h by channel, with arrivals marked; the last axes are state and column."""
        factors = 1 + self.channel_arrives[:, None] * marks[..., None, :]
        return np.ascontiguousarray(h[..., self.channel_state, :] * factors)

    def idle(self, times: Array, log_scale: float) -> Array:
        """The chance, by time and state, that the first move takes longer."""
        beyond = exp(np.array([law.log_survival(times) for law in self.dynamics.laws]) - log_scale)
        return beyond.T @ self.routing.sum(axis=2)

    def old_customers(self, ages: Array) -> Array:
        """The mean number present from one source who are older than each age, in the steady state."""
        return self.customer_rate * self.speed * exp(self.service.log_excess(ages / self.speed))

    def steady_horizon(self, theta: float, accuracy: Accuracy, max_arrivals: float = math.inf) -> float:
        """An age beyond which customers are so few, or so thinned out, that they count as Poisson."""
        ages = self.speed * self.service.mean * _HORIZON_RATIO ** np.arange(*_HORIZON_POWERS)
        pull = max(math.expm1(theta), 1.0)
        few = self.sources * pull * self.old_customers(ages) < accuracy.tolerance * _OLD_SHARE
        many = ages * self.epoch_rate > min(accuracy.max_arrivals, max_arrivals)
        # Taking a customer as Poisson errs by the square of the twisted chance of staying.
        thin = self.log_stay(ages) + math.log(pull) < math.log(accuracy.tolerance) / 2
        enough = few | (many & thin)
        enough[-1] = True
        return min(float(ages[enough.argmax()]), self.speed * self.service.support[1])

    @property
    def theta_limit(self) -> float:
        """Where the cumulant becomes infinite, or the marks too large for doubles."""
        reward = min(self.dynamics.reward_limit, MAX_LOG_MARK)
        single = min(float(self.batch.kappa_inverse(reward)), MAX_LOG_MARK) if self.batch else reward
        # Solve log(1 + (e^θ − 1) P(service > 0)) = single.
        theta = math.log1p(math.expm1(single) * float(exp(-self.service.log_survival(0.0))))
        return min(theta, MAX_LOG_MARK)


@derived
def exposure_of(event: Occupancy) -> Exposure:
    return Exposure(event)


def refuses_dynamics(event: Occupancy) -> str | None:
    return NO_DYNAMICS if dynamics_of(event.model.arrivals) is None else None
