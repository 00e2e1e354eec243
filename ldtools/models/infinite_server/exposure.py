"""The infinite-server queue as marked arrivals, on the clock of one source at speed 1.

An arrival at age s multiplies E exp(θQ) by its mark ζ(s) = 1 + (e^θ − 1) P(service > s), or by the
batch's generating function there: Glynn, "Large deviations for the infinite server queue in heavy
traffic", Proposition 2.1.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.process import dynamics_of
from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.discrete import Table
from ldtools.models.infinite_server import forgetting
from ldtools.models.infinite_server.lookup import log_survival_of
from ldtools.models.infinite_server.marks import MarkWork, marks_of, work_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.models.infinite_server.slots import Slots, just_after, slots_in
from ldtools.numerics import panels
from ldtools.numerics.arrays import EPSILON, Array, exp, floats, log_mixture

NO_DYNAMICS = "the arrival process gives no transitions"
MAX_LOG_MARK = 300.0  # the product of two such marks is still a double
_MAX_BREAKPOINTS = 300  # each ends a panel, so a service time with more is smoothed instead
_LOG_HEAVY_ATOM = -4.0  # but for the few atoms that are heavier than this
_INSIDE = 8 * EPSILON  # more than the rounding of an age

# |h| at a complex point never outgrows h at the real one, so a column that has faded stays so, and is dropped.
FADED = 1e-4  # of the tolerance, since such errors add up
WORTH_COPYING = 0.9  # faded columns go only when less than this share would remain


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
    error: float = 0.0  # relative, where the tolerance could not be met
    gridded: bool = False  # whether gaps were moved onto a grid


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
        self.steady = math.isinf(event.time)
        self.has_discrete_gaps = any(map(measure.has_atoms, dynamics.laws))
        self.span = measure.common_span(dynamics.laws)
        if not event.time and self.span is None:
            raise NoMethodError("at time 0 itself it needs gaps on a lattice; choose a time just after it")
        time = event.time * model.speed
        self.slots = self._slots(time)
        self.horizon = self.slots.time if self.slots else just_after(time) if self.has_discrete_gaps else time
        self.delay = self.horizon - time if self.has_discrete_gaps and not self.slots and not self.steady else 0.0
        self.epoch_rate = float(dynamics.arrival_rates.sum())
        self.move_rate = 1 / float(dynamics.time_spent.sum())
        self.customer_rate = self.epoch_rate * (self.batch.mean if self.batch else 1.0)

        points = self.speed * floats([point for point in self.service.breakpoints if point > 0])
        self.is_rough = points.size > _MAX_BREAKPOINTS
        if self.is_rough:
            stands_out = measure.log_prominence(self.service)[-points.size :] > _LOG_HEAVY_ATOM
            stands_out[[0, -1]] = True
            points = points[stands_out]
        self.breakpoints = points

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

    def _slots(self, time: float) -> Slots | None:
        if self.steady or self.span is None:
            return None
        stays = self.speed * measure.atoms(self.service).values
        return slots_in(time, self.span, stays, beside_density=not measure.is_discrete(self.service))

    @functools.cached_property
    def cycle(self) -> forgetting.Cycle | None:
        return forgetting.lattice_cycle(self.dynamics, self.span) if self.span else None

    def by_target(self, weights: Array) -> tuple[Array, Array]:
        """Turn a last axis of channels into one of target states: for silent moves, and for arrivals."""
        return weights @ self._silent_targets, weights @ self._arriving_targets

    def log_stay(self, ages: Array) -> Array:
        """log P(service > age)."""
        return self.service.log_survival(self._stays(ages))

    def _stays(self, ages: Array) -> Array:
        """The service times that end at these ages. An age too young for any arrival counts as the youngest."""
        youngest = self.slots.offset if self.slots else 0.0  # which bounds the marks
        stays = np.maximum(ages, youngest) / self.speed
        if not (self.slots and self.slots.clearance):
            return stays
        points = np.append(0.0, self.service.breakpoints)  # the clearance is taken back, but not past one of these
        return np.maximum(stays - self.slots.clearance / self.speed, points[points.searchsorted(stays, "right") - 1])

    def marks(self, ages: Array, thetas: Array) -> Array:
        """ζ − 1, by age and θ."""
        return marks_of(self.batch, exp(log_survival_of(self.service)(self._stays(ages))), thetas)

    def mark_work(self, thetas: Array) -> MarkWork:
        """For the marks of a solve at these points, of which the first is real."""
        return work_of(self.batch, log_mixture(self.log_stay(np.zeros(1)), thetas[0].real).item())

    def largest_log_mark(self, thetas: Array) -> float:
        """log ζ at age 0, for the first θ, which is real."""
        return math.log1p(self.marks(np.zeros(1), thetas[:1]).real.item())

    def error_of_delay(self, thetas: Array) -> float:
        """How much the generating function may grow between the time asked for and the later one that breaks ties."""
        if not self.delay:
            return 0.0
        growth, _ = self.dynamics.psi(floats([self.largest_log_mark(thetas)]))
        return self.sources * self.delay * (float(growth[0]) + self.epoch_rate)

    def marks_on_panel(self, ages: Array, thetas: Array) -> Array:
        """`marks`, smoothed over the panel if the service time has too many atoms to stop at each."""
        if not self.is_rough:
            return self.marks(ages, thetas)
        stays = ages / self.speed
        survival = measure.smoothed_mass_above(self._atoms, stays)
        atomic, continuous = measure.split(self.service)
        for part, points in ((atomic, stays[-1:]), (continuous, stays)):
            if part:
                survival += exp(part.log_share + log_survival_of(part.law)(points))
        return marks_of(self.batch, np.clip(survival, 0.0, 1.0), thetas)

    def smoothed_atoms(self, young: float, old: float) -> Array:
        """The ages in between at which the marks jump, though `marks_on_panel` do not."""
        if not self.is_rough:
            return floats([])
        stays = self._atoms.values
        return self.speed * stays[slice(*stays.searchsorted([young / self.speed, old / self.speed]))]

    @functools.cached_property
    def _atoms(self) -> Table:
        return measure.atoms(self.service)

    @functools.cached_property
    def _jumps(self) -> Array:
        return self.speed * measure.atoms(measure.coarse(self.service)).values

    def jumps_between(self, young: float, old: float) -> Array:
        """The ages at the service time's atoms."""
        return self._jumps[slice(*self._jumps.searchsorted([young, old]))]

    def mean_marks(self, edges: Array, thetas: Array) -> Array:
        """The mean of `marks` between each two edges, for a service time with atoms."""
        cuts = np.union1d(edges, self.jumps_between(edges[0], edges[-1]))
        areas = self.marks((cuts[:-1] + cuts[1:]) / 2, thetas) * np.diff(cuts)[:, None]
        return np.add.reduceat(areas, cuts.searchsorted(edges[:-1])) / np.diff(edges)[:, None]

    def marked(self, h: Array, marks: Array) -> Array:
        """h by channel, with arrivals marked; the last axes are state and column."""
        factors = 1 + self.channel_arrives[:, None] * marks[..., None, :]
        return np.ascontiguousarray(h[..., self.channel_state, :] * factors)

    def idle(self, times: Array, log_scale: float) -> Array:
        """The chance, by time and state, that the first move takes longer."""
        beyond = exp(np.array([log_survival_of(law)(times) for law in self.dynamics.laws]) - log_scale)
        return beyond.T @ self.routing.sum(axis=2)

    def old_customers(self, ages: Array) -> Array:
        """The mean number present from one source who are older than each age, at the arrivals' long-run rate."""
        service, time = self.service, self.horizon / self.speed
        stays = np.minimum(ages / self.speed, time)
        if self.steady:
            beyond = exp(service.log_excess(stays))
        elif math.isfinite(service.mean):
            beyond = exp(service.log_excess(stays)) - exp(service.log_excess(time))
        else:
            mesh = panels.resolve(
                service.log_survival, panels.ladder(0.0, time, *measure.bulk(service), service.breakpoints)
            )
            up_to = panels.running_integral(mesh, np.append(stays, time))
            beyond = (up_to[-1] - up_to[:-1]).reshape(stays.shape)
        return self.customer_rate * self.speed * np.maximum(beyond, 0.0)  # a difference may round below 0

    @property
    def theta_limit(self) -> float:
        """Where the cumulant becomes infinite, or the marks too large for doubles."""
        reward = min(self.dynamics.reward_limit, MAX_LOG_MARK)
        single = min(float(self.batch.kappa_inverse(reward)), MAX_LOG_MARK) if self.batch else reward
        # Solve log(1 + (e^θ − 1) P(service > 0)) = single.
        theta = math.log1p(math.expm1(single) * float(exp(-self.log_stay(floats(0.0)))))
        return min(theta, MAX_LOG_MARK)


@derived
def exposure_of(event: Occupancy) -> Exposure:
    return Exposure(event)


def refuses_dynamics(event: Occupancy) -> str | None:
    return NO_DYNAMICS if dynamics_of(event.model.arrivals) is None else None
