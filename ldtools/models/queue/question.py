"""A queue's event, or ruin, as the tail of a variable with a known cumulant K, ready for `contour.tail`.

For a wait or ruin the variable is the walk's maximum W, and the level is the event's. For a backlog it is work less
gaps (see `customers`), and the level is 0. The routes in `transforms` each supply a formula for K in terms of the
service time's cumulant. This module adds what they share: a response's own service, the strip in which K is finite,
the side of 0 on which to invert, and K's rounding error.

The strip ends on the right at the pole w, the positive root of `Workload.growth`. A heavy tail has no such root, so the
service time is replaced by a bounded one that the queue cannot tell from it up to the level. So is one whose limit
is so far that its root would make the series long.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.capped import Cumulant, folded_kappa
from ldtools.models.queue import lundberg, own_service
from ldtools.models.queue.model import Backlog, Response
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import EPSILON, Array, floats
from ldtools.numerics.contour import Transform

# Folding a heavy tail. What is neglected, as a log of its share of the answer, is near the rounding of doubles.
_LOG_NEGLIGIBLE_DRAIN = -32
_LOG_NEGLIGIBLE_FOLD = -30
_CHERNOFF_TWISTS = -(2.0 ** np.arange(-12, 5, 0.5))  # each gives a valid bound, so a coarse search will do
_MARGIN_MULTIPLES = 1.2 ** np.arange(120)  # of the least margin; the first that is wide enough is taken
_LEAST_HAZARD = 8.0  # keeps the least margin within a quarter of a low level
_PILE_SHARE = 1 / 4  # the pile's half-width over the margin: wider is smoother, but lengthens the folded tail

# Left of 0 the formulas have singular points, on the scale of one over a gap. The strip keeps well clear of them.
_LEFT_END_IN_GAPS = 0.02  # over the mean gap
_LEFT_END_IN_DOMAIN = 1 / 4  # of the way to where a gap's cumulant becomes infinite

# Inverting left of 0 gives 1 − P, so it is kept for events that are likely, and for where it has far more room.
_LEFT_ROOM = 20  # the least ratio of the strip's width on the left to that on the right
_LIKELY_EXPONENT = 0.2  # the greatest w · level

_SPREADS_TO_HORIZON = 50  # at most; the search for the saddle point starts at one over the spread
_NOISE_FACTOR = 4  # a formula uses the service time's cumulant several times

# A term costs far more when the service time's cumulant is a sum or a quadrature. A lattice needs all of its terms.
_MAX_NUMERICAL_TERMS = 2**16
_MAX_NUMERICAL_LATTICE_TERMS = 2**18


class Points(NamedTuple):
    """Where a formula is to be evaluated, and the cumulants there that every formula needs."""

    s: Array
    service_kappa: Array  # of one service time
    work_kappa: Array  # of the work of one arrival epoch, which may be a batch


class Solution(NamedTuple):
    """What a route has found out about an event's variable."""

    kappa: Callable[[Points], Array]
    mixing: float  # the rate, per unit of work, at which the arrivals forget their state
    error: float  # relative, of the transform
    max_terms: int  # that the inversion can afford
    empty: float | None = None  # the chance of no work at all, where it is known
    span: float | None = None  # of the lattice that the solution lives on


class Fold(NamedTuple):
    """As `folded_kappa` takes it."""

    cap: float
    width: float
    span: float | None

    @property
    def offset(self) -> float:
        """Of the pile's centre from the cap."""
        return self.width - (self.span or 0.0) / 2


class Question(NamedTuple):
    """The event is that the variable exceeds the level."""

    transform: Transform
    level: float
    rare: bool  # whether to invert right of 0
    error: float  # of the transform itself
    pole: float
    empty: float | None  # the chance of no work at all, where it is known
    other_side: Transform | None = None  # for inverting on the other side of 0, where that is possible
    fold: Fold | None = None  # of the service time, if its tail is heavy


class _Service(NamedTuple):
    """The service time as the formulas see it: itself if it is light, and otherwise folded."""

    kappa: Cumulant
    pole: float  # of the workload's transform, with this service time
    fold: Fold | None = None

    @property
    def light(self) -> bool:
        return self.fold is None


def _horizon(event: WorkEvent, work: Workload) -> float:
    """The typical amount of work that the event is about."""
    if isinstance(event, Backlog):
        return (level_of(event) + 1) * work.mean_gap / work.mean_batch
    return level_of(event)


def _longest_drain(event: Backlog, work: Workload) -> float:
    """A time that the gaps since the (x + 1)-th latest customer exceed with negligible probability.

    By Chernoff's bound, P(at most n arrive in a time t) is about exp(t ψ(θ) − θn) or less, for every θ < 0.
    """
    log_one_long_service = float(work.service.log_survival(_horizon(event, work)))
    depth = -_LOG_NEGLIGIBLE_DRAIN - log_one_long_service
    decays = -work.arrivals.psi(_CHERNOFF_TWISTS)
    usable = decays > 0
    if not usable.any():
        raise NoMethodError("both the gaps and the service times are heavy-tailed")
    customers = level_of(event) + 1
    times = (depth - _CHERNOFF_TWISTS[usable] * customers) / decays[usable]
    return float(times.min())


def _folding_margin(work: Workload, level: float, mixing: float) -> float:
    """How far beyond the level to fold the service time's tail. It is felt until the arrivals' phase has mixed."""
    service = work.service
    hazard = max(-float(service.log_survival(level)), _LEAST_HAZARD)
    least = 2 * level / hazard  # about the distance over which the tail falls by e²
    margins = least * _MARGIN_MULTIPLES
    log_share_folded = service.log_excess(level + margins) - service.log_excess(level)
    log_felt = log_share_folded - mixing * margins
    wide_enough = margins[log_felt < _LOG_NEGLIGIBLE_FOLD]
    if not wide_enough.size:
        raise NoMethodError("the arrivals forget their state too slowly for so heavy a tail")
    return float(wide_enough[0])


def _folded_service(event: WorkEvent, work: Workload, solution: Solution) -> _Service:
    most_work = _longest_drain(event, work) if isinstance(event, Backlog) else level_of(event)
    level = max(most_work, work.service.mean)
    margin = _folding_margin(work, level, solution.mixing)
    cap, width = level + margin, margin * _PILE_SHARE
    if span := solution.span:  # a lattice's series would spread any mass between its points over all of them
        cap, width = span * math.ceil(cap / span), span * math.ceil(width / span)
    fold = Fold(cap, width, span)
    kappa = folded_kappa(work.service, *fold)

    def growth(theta: float) -> Array:
        return work.arrivals.kappa(-work.drain * theta) + work.per_epoch(kappa(floats([theta])))[0]

    pole = lundberg.positive_root(growth, work.load, max(work.mean_work, level))
    return _Service(kappa, pole, fold)


def _service(event: WorkEvent, work: Workload, solution: Solution) -> _Service:
    w = lundberg.root(work)
    if w is None or lundberg.has_far_limit(event):
        return _folded_service(event, work, solution)
    return _Service(work.service.kappa, w)


def _left_end(work: Workload) -> float:
    """The least real s at which the formulas are used."""
    limits = [_LEFT_END_IN_GAPS / work.mean_gap]
    if work.dynamics:
        limits += [law.domain.high / work.drain * _LEFT_END_IN_DOMAIN for law in work.dynamics.laws]
    return -min(limits)


def _is_rare(work: Workload, service: _Service, left_end: float, horizon: float) -> bool:
    """In heavy traffic a low level is far nearer than the tail's scale, and is approached from below."""
    if not (service.light and work.dynamics):
        return True
    heavy_traffic = _LEFT_ROOM * service.pole < -left_end
    low_level = service.pole * horizon < _LIKELY_EXPONENT
    return not (heavy_traffic and low_level)


def _kappa_on_strip(event: WorkEvent, solution: Solution, service: _Service, left_end: float) -> Cumulant:
    """K at any points: infinite at real ones outside the strip, and 0 at 0, where the formulas are 0 / 0."""
    work = workload_of(event.model)
    cut = own_service.cut_of(event)

    def kappa(s: Array) -> Array:
        result = np.full(s.shape, np.inf, s.dtype)
        result[s == 0] = 0.0
        in_strip = (left_end < s.real) & (s.real < service.pole)
        wanted = (in_strip | (s.imag != 0)) & (s != 0)
        if wanted.any():
            service_kappa = service.kappa(s[wanted])
            with np.errstate(all="ignore"):  # within rounding of the pole the answer is NaN, read as infinite
                result[wanted] = solution.kappa(Points(s[wanted], service_kappa, work.per_epoch(service_kappa)))
                if isinstance(event, Response):
                    result[wanted] += service_kappa if cut is None else cut.kappa(s[wanted])
        return result

    return kappa


def _noise(event: WorkEvent, work: Workload, exponent: float) -> float:
    """The absolute error of K. That of the service time's cumulant grows with the rarity and with the load."""
    noise = _NOISE_FACTOR * measure.kappa_noise(work.service) * (1 + exponent) / (1 - work.load)
    if isinstance(event, Backlog):
        noise += EPSILON * level_of(event)  # a rounding for each gap
    return noise


def _max_terms(event: WorkEvent, solution: Solution, service: _Service) -> int:
    cut = own_service.cut_of(event)
    is_whole = cut is None or cut.log_beyond == -np.inf
    if service.light and is_whole and measure.has_closed_kappa(workload_of(event.model).service):
        return solution.max_terms
    return min(solution.max_terms, _MAX_NUMERICAL_LATTICE_TERMS if solution.span else _MAX_NUMERICAL_TERMS)


def pose(event: WorkEvent, solution: Solution) -> Question:
    """Complete a route's formula to all that the inversion needs."""
    work = workload_of(event.model)
    service = _service(event, work, solution)
    horizon = _horizon(event, work)
    left_end = _left_end(work)
    rare = _is_rare(work, service, left_end, horizon)

    def transform(right: bool) -> Transform:
        spread = 2 / (service.pole if right else -left_end)  # starts the search halfway across that side of the strip
        return Transform(
            kappa=_kappa_on_strip(event, solution, service, left_end),
            spread=max(spread, horizon / _SPREADS_TO_HORIZON) if service.light else spread,
            span=solution.span,
            noise=_noise(event, work, service.pole * horizon),
            max_terms=_max_terms(event, solution, service),
        )

    other_side = transform(not rare) if service.light and work.dynamics and left_end < 0 else None
    level = work.threshold(0.0 if isinstance(event, Backlog) else level_of(event))
    empty = None if isinstance(event, Response) else solution.empty
    return Question(transform(rare), level, rare, solution.error, service.pole, empty, other_side, service.fold)
