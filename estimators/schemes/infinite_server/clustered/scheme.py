"""The plans: twisted clusters, and crude simulation."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan, require_affordable
from estimators.samplers.cells import tabulate
from estimators.schemes import sizes
from estimators.schemes.clusters import worth
from estimators.schemes.clusters.caps import MATTERS, NO_CAP, USUAL_LEVERAGE, Cap, caps_of
from estimators.schemes.clusters.refusals import refuses_clusters, refuses_other_arrivals, refuses_rate, refuses_twist
from estimators.schemes.clusters.summary import twisted_figures
from estimators.schemes.clusters.tables import tilted_batches, twisted
from estimators.schemes.clusters.warp import warp_for
from estimators.schemes.guided import Drawn, drawn
from estimators.schemes.infinite_server.clustered import kernel
from estimators.schemes.infinite_server.clustered.past import Past, carried, first_ages, whole_past
from estimators.schemes.infinite_server.clustered.window import Window, window_of
from estimators.schemes.infinite_server.design import bias_notes
from ldtools.arrivals.cluster import clusters_of
from ldtools.core.methods import Method
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.numerics.arrays import TINY, Array, exp, floats, log, log_difference, log_mixture, log_sum

_HALVES = 16  # more would help little, since a run takes a thousand replications anyway
_DRAWS_A_CUSTOMER = 6
_DOUBTFUL_BIAS = 0.02
_FEW_ROOTS = 2.0  # in a half; with more, an empty path is too rare to move the twist
_PILOT_SEED = 20_260  # fixed, so that the estimator depends on the problem alone
_PILOT_STEPS = 1e7  # draws,
_LEAST_PILOT, _MOST_PILOT = 4, 200  # in this many replications
_OTHER_TWIST = 1.1  # over the first; a capped way with less adds nothing
_MOST_LEVERAGE = 1e12  # which stands in if the pilot run has no hit
_NEVER = -1e300  # a log chance; an infinite one would give a NaN in a sum of weights
_CLUSTERS = (
    "paths are weighed by exp(twist · Q). The arrivals are again a cluster process, whose rate, offspring and delays "
    "depend on the time left; the figures are those of its busiest moment"
)
_POISSON = "paths are weighed by exp(twist · Q): the rate rises with an arrival's chance of being counted in Q"


def _refusal(event: Occupancy) -> str | None:
    """Of crude simulation. The twist says how much of an endless past must be drawn."""
    refuses = refuses_twist if math.isinf(event.time) else refuses_other_arrivals
    return refuses(event.model.arrivals)


def _stays(past: Past, twists: Array) -> Drawn:
    """Cut at the ages of the edges, so that only one cell for each bin leaves it open whether a customer stays."""
    model = past.event.model
    cuts = past.ages[::-1] / model.speed
    cells = tabulate(model.service, np.union1d(cuts, sizes.last_cuts(model.service, cuts[-1])))
    stays = sizes.of_cells(cells.scaled(model.speed))
    shares = np.clip((stays.mean - past.ages[1:, None]) / -np.diff(past.ages)[:, None], 0.0, 1.0)
    # However low its typical value, the last cell lies beyond every age.
    shares[:, stays.low >= past.ages[0]] = 1.0
    return drawn(stays, floats([log_mixture(log(shares), twist) for twist in twists]))


def _roots(half: Past, window: Window) -> float:
    """The true mean number in a half, with the old customers."""
    return float((half.grid.clusters.rate + half.grid.late_rates) @ half.grid.widths) + window.old_customers / 2


def _twist_given_any(half: Past, window: Window) -> float:
    """The plain one would reach the level on average only by very rare, huge clusters among empty paths."""

    def cumulant(twists: Array) -> Array:
        whole = 2 * half.cumulant(twists) + window.old_customers * np.expm1(twists)
        return log_difference(whole, -2 * _roots(half, window))

    return half.saddle(cumulant)[0]


class _Way(NamedTuple):
    half: Past  # of the capped arrivals
    twist: float
    found: worth.Worth
    cap: Cap = NO_CAP

    def drawn(self, old_mean: float) -> float:
        """The mean number of customers and centres."""
        grid, batch = self.half.grid, self.half.event.model.arrivals.batch
        (rewards,) = self.half.customer_rewards(floats([self.twist]))
        customers = worth.epochs(grid, self.found)[0] * (batch.kappa(rewards, 1) if batch else 1.0)
        return float(customers.sum() + grid.clusters.rate * grid.widths.sum()) + old_mean * math.exp(self.twist)


def _job(ways: list[_Way], window: Window, halves: int) -> Job:
    """The first way has no cap. Without a twist it is plain simulation, in which a half may be empty."""
    half, twists, old_mean = ways[0].half, floats([way.twist for way in ways]), window.old_customers / 2
    event, batch = half.event, half.event.model.arrivals.batch
    caps = [way.cap for way in ways]
    arrivals = twisted(half.grid, worth.joined(way.found for way in ways), len(ways) == 1, caps)
    question = kernel.Question(whole_level(event), halves, chances_of_any=np.ones(1), log_empty=_NEVER)
    if twists.any():
        chances = -np.expm1(-arrivals.root_rates @ half.grid.widths - old_mean * exp(twists))
        question = question._replace(chances_of_any=np.maximum(chances, TINY), log_empty=-_roots(half, window))
    drawn_in_half = float(np.mean([way.drawn(old_mean) for way in ways] / question.chances_of_any))
    require_affordable(steps := halves * (_DRAWS_A_CUSTOMER * drawn_in_half + half.grid.bins))
    customers = kernel.Customers(
        has_batches=batch is not None,
        batches=tilted_batches(batch, half.customer_rewards(twists), caps),
        stays=_stays(half, twists),
        end=float(half.times[-1]),
        old_mean=old_mean,
        twists=twists,
    )
    arguments = arrivals, warp_for(event.model.arrivals, half.times), customers, question
    return Job(kernel.pairs_of_halves, arguments, steps, scratch=kernel.scratch_size(question))


def _bias_warnings(window: Window) -> tuple[str, ...]:
    if window.bias < _DOUBTFUL_BIAS:
        return ()
    return (f"the arrivals forget their past so slowly that the estimate may be off by {window.bias:.0%} or more",)


def _way(past: Past, window: Window, twist: float, cap: Cap = NO_CAP) -> _Way:
    """`twist` is that of the whole past, without a cap."""
    event, model = past.event, past.event.model
    if cap != NO_CAP:
        event = Occupancy(dataclasses.replace(model, arrivals=cap.on(model.arrivals)), event.above, event.time)
    half = Past(event, window.ages, window.steady, past.cells, share=0.5)
    if cap != NO_CAP or _roots(half, window) < _FEW_ROOTS:
        twist = _twist_given_any(half, window)
    return _Way(half, *carried(half, twist), cap)


def _log_bound(past: Past, twist: float, share: float = 1.0, old_customers: float = 0.0) -> float:
    """Chernoff's, from the past of that share of the centres."""
    cumulant = float(past.cumulant(floats([twist]))[0]) / share + old_customers * math.expm1(twist)
    return cumulant - twist * (whole_level(past.event) + 1)


def _boosted(first: _Way, cap: Cap, window: Window) -> _Way:
    plain = _Way(first.half, 0.0, first.half.worth(np.zeros(1)))
    return plain._replace(cap=cap.boosted(first.half.event.model.arrivals, plain.drawn(window.old_customers / 2)))


def _leverage(past: Past, twist: float, job: Job) -> float:
    """Chernoff's bound over the mean of a pilot run; 0 if that would take too long."""
    if (size := min(int(_PILOT_STEPS / job.steps), _MOST_PILOT)) < _LEAST_PILOT:
        return 0.0
    log_mean = float(log_sum(job.simulate(_PILOT_SEED, 0, size)[:, 0])) - math.log(size)
    return min(float(exp(_log_bound(past, twist) - log_mean)), _MOST_LEVERAGE)


def _design(event: Occupancy) -> tuple[Window, _Way, Job]:
    """A probability far below its bound needs a longer window, and may have a part that the twist passes over."""
    past, twist = whole_past(event)
    window, arrivals = window_of(past, twist), event.model.arrivals
    way = _way(past, window, twist)
    job = _job([way], window, _HALVES)
    caps = caps_of(arrivals)
    may_mislead = caps or (window.bias and clusters_of(arrivals))
    if not may_mislead or (leverage := _leverage(past, twist, job)) < USUAL_LEVERAGE:
        return window, way, job
    window = window_of(past, twist, leverage)
    way, *capped = (_way(past, window, twist, cap) for cap in (NO_CAP, *caps))
    least = _log_bound(past, twist) - math.log(leverage) - MATTERS
    others = [other for other in capped if other.twist > _OTHER_TWIST * way.twist]
    others = [other for other in others if _log_bound(other.half, other.twist, 0.5, window.old_customers) > least]
    boosted = [_boosted(way, cap, window) for cap in caps]
    return window, way, _job([way, *others, *boosted], window, _HALVES)


def _twisted(event: Occupancy) -> Plan:
    window, (half, twist, found, _), job = _design(event)
    settings = {"twist": twist}
    if is_clusters := clusters_of(event.model.arrivals) is not None:
        settings |= twisted_figures(half.grid, found, way=0, time_bin=int(found.centre[0].argmax()))
        settings["twisted_rate"] *= 2 * event.model.speed / event.model.sources
    return Plan(
        job,
        _CLUSTERS if is_clusters else _POISSON,
        "unbiased up to the horizon" if window.bias else "unbiased",
        bias=window.bias,
        settings=settings,
        notes=bias_notes(window.bias),
        warnings=_bias_warnings(window),
    )


def _crude(event: Occupancy) -> Plan:
    if refuses_twist(event.model.arrivals):
        window = Window(first_ages(event), steady=False, old_customers=0.0, bias=0.0)
    else:
        window = window_of(*whole_past(event))
    half = Past(event, window.ages, window.steady, share=0.5)
    job = _job([_Way(half, 0.0, half.worth(np.zeros(1)))], window, halves=2)
    notes, warnings = bias_notes(window.bias), _bias_warnings(window)
    return Plan(job, NO_CHANGE, CRUDE_GUARANTEE, crude=True, bias=window.bias, notes=notes, warnings=warnings)


TWISTED_CLUSTERS = Method("twisted-clusters", Occupancy, _twisted, lambda event: refuses_clusters(event.model.arrivals))
TWISTED_RATE = Method("twisted-rate", Occupancy, _twisted, lambda event: refuses_rate(event.model.arrivals))
CRUDE_CLUSTERS = Method("crude", Occupancy, _crude, _refusal, automatic=False)
