"""The plans: twisted clusters, and crude simulation."""

import math
from typing import NamedTuple

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan, require_affordable
from estimators.samplers.cells import tabulate
from estimators.schemes import sizes
from estimators.schemes.clusters import worth
from estimators.schemes.clusters.refusals import refuses_clusters, refuses_other_arrivals, refuses_rate, refuses_twist
from estimators.schemes.clusters.summary import twisted_figures
from estimators.schemes.clusters.tables import tilted_counts, twisted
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
_USUAL_LEVERAGE = 300.0  # a normal law has 2.5 θσ, and a small pilot run may fall short by a few times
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


def _stays(past: Past, twist: float) -> Drawn:
    """Cut at the ages of the edges, so that only one cell for each bin leaves it open whether a customer stays."""
    model = past.event.model
    cuts = past.ages[::-1] / model.speed
    cells = tabulate(model.service, np.union1d(cuts, sizes.last_cuts(model.service, cuts[-1])))
    stays = sizes.of_cells(cells.scaled(model.speed))
    shares = np.clip((stays.mean - past.ages[1:, None]) / -np.diff(past.ages)[:, None], 0.0, 1.0)
    # However low its typical value, the last cell lies beyond every age.
    shares[:, stays.low >= past.ages[0]] = 1.0
    return drawn(stays, log_mixture(log(shares), twist)[None])


def _roots(half: Past, window: Window) -> float:
    """The true mean number in a half, with the old customers."""
    return float((half.grid.clusters.rate + half.grid.late_rates) @ half.grid.widths) + window.old_customers / 2


def _twist_given_any(half: Past, window: Window) -> float:
    """The plain one would reach the level on average only by very rare, huge clusters among empty paths."""

    def cumulant(twists: Array) -> Array:
        whole = 2 * half.cumulant(twists) + window.old_customers * np.expm1(twists)
        return log_difference(whole, -2 * _roots(half, window))

    return half.saddle(cumulant)[0]


def _job(half: Past, window: Window, twist: float, found: worth.Worth, halves: int) -> Job:
    """Without a twist it is plain simulation, in which a half may be empty."""
    event, batch = half.event, half.event.model.arrivals.batch
    rewards = half.customer_rewards(floats([twist]))
    old_mean = window.old_customers / 2
    arrivals = twisted(half.grid, found, may_aim=True)
    question = kernel.Question(whole_level(event), halves, chance_of_any=1.0, log_empty=_NEVER)
    if twist:
        twisted_roots = float(arrivals.root_rates[0] @ half.grid.widths) + old_mean * math.exp(twist)
        question = question._replace(
            chance_of_any=max(-math.expm1(-twisted_roots), TINY), log_empty=-_roots(half, window)
        )
    mean_sizes = batch.kappa(rewards[0], 1) if batch else 1.0
    centres = half.grid.clusters.rate * half.grid.widths.sum()
    drawn_in_half = float((worth.epochs(half.grid, found)[0] * mean_sizes).sum()) + centres + old_mean * math.exp(twist)
    require_affordable(steps := halves * (_DRAWS_A_CUSTOMER * drawn_in_half / question.chance_of_any + half.grid.bins))
    customers = kernel.Customers(
        has_batches=batch is not None,
        batches=tilted_counts(batch, rewards),
        stays=_stays(half, twist),
        end=float(half.times[-1]),
        old_mean=old_mean * math.exp(twist),
        old_excess=old_mean * math.expm1(twist),
        twist=twist,
    )
    arguments = arrivals, warp_for(event.model.arrivals, half.times), customers, question
    return Job(kernel.pairs_of_halves, arguments, steps, scratch=kernel.scratch_size(question))


def _bias_warnings(window: Window) -> tuple[str, ...]:
    if window.bias < _DOUBTFUL_BIAS:
        return ()
    return (f"the arrivals forget their past so slowly that the estimate may be off by {window.bias:.0%} or more",)


class _Design(NamedTuple):
    window: Window
    half: Past
    twist: float
    found: worth.Worth
    job: Job


def _design(past: Past, twist: float, leverage: float = 0.0) -> _Design:
    window = window_of(past, twist, leverage)
    half = Past(past.event, window.ages, window.steady, past.cells, share=0.5)
    if _roots(half, window) < _FEW_ROOTS:
        twist = _twist_given_any(half, window)
    twist, found = carried(half, twist)
    return _Design(window, half, twist, found, _job(half, window, twist, found, _HALVES))


def _checked_design(event: Occupancy) -> _Design:
    """A pilot run shows whether the probability is so far below its bound that the window must be longer."""
    past, twist = whole_past(event)
    design = _design(past, twist)
    size = min(int(_PILOT_STEPS / design.job.steps), _MOST_PILOT)
    has_lumps = clusters_of(event.model.arrivals) or event.model.arrivals.batch
    if not (design.window.bias and has_lumps and size >= _LEAST_PILOT):
        return design
    log_mean = float(log_sum(design.job.simulate(_PILOT_SEED, 0, size)[:, 0])) - math.log(size)
    log_bound = float(past.cumulant(floats([twist]))[0]) - twist * (whole_level(event) + 1)
    leverage = min(float(exp(log_bound - log_mean)), _MOST_LEVERAGE)
    return _design(past, twist, leverage) if leverage > _USUAL_LEVERAGE else design


def _twisted(event: Occupancy) -> Plan:
    window, half, twist, found, job = _checked_design(event)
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
    job = _job(half, window, 0.0, half.worth(np.zeros(1)), halves=2)
    notes, warnings = bias_notes(window.bias), _bias_warnings(window)
    return Plan(job, NO_CHANGE, CRUDE_GUARANTEE, crude=True, bias=window.bias, notes=notes, warnings=warnings)


TWISTED_CLUSTERS = Method("twisted-clusters", Occupancy, _twisted, lambda event: refuses_clusters(event.model.arrivals))
TWISTED_RATE = Method("twisted-rate", Occupancy, _twisted, lambda event: refuses_rate(event.model.arrivals))
CRUDE_CLUSTERS = Method("crude", Occupancy, _crude, _refusal, automatic=False)
