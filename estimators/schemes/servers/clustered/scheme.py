"""The plans: twisted clusters, and crude simulation."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan, Readout, require_affordable
from estimators.schemes.clusters import worth
from estimators.schemes.clusters.summary import twisted_figures
from estimators.schemes.clusters.tables import tilted_counts, twisted
from estimators.schemes.guided import drawn, padded
from estimators.schemes.servers import look_back
from estimators.schemes.servers.bins import bins_for, distances
from estimators.schemes.servers.clustered import excursions, kernel
from estimators.schemes.servers.clustered.ancestry import ancestry_for
from estimators.schemes.servers.clustered.edges import from_horizon
from estimators.schemes.servers.clustered.inflow import cluster_inflow_of
from estimators.schemes.servers.clustered.past import Past, far_past, reach_of
from estimators.schemes.servers.clustered.unseen import unseen_warnings
from estimators.schemes.servers.goal import goal_of, own_service
from estimators.schemes.servers.horizon import DOUBTFUL_BIAS, horizon_of
from estimators.schemes.servers.line import BACKLOG, RESPONSE, WAIT
from estimators.schemes.servers.serving import serving_for
from estimators.schemes.servers.survey import survey_of
from ldtools.arrivals.cluster import clusters_of
from ldtools.core.description import derived
from ldtools.core.methods import Method, NotForThis
from ldtools.errors import NoMethodError
from ldtools.models.queue.model import Backlog, Response, ServerEvent, Wait
from ldtools.models.servers.model import Queue, QueueEvent, is_for_first_of_batch, is_overloaded
from ldtools.numerics.arrays import Array, exp, log

T = TypeVar("T")
_DRAWS_A_CUSTOMER = 8
_LEAST_WINDOW = 1e-3  # of the time between two departures while all servers are busy
# Of the look-back's window. Twisted clusters climb in spurts, so a short one has the lighter weights; but where many
# servers only have to fill, a long one takes about a third off the variance.
_WINDOW_FACTORS = (0.3, 3.0)
_MANY_ERLANGS = 10.0
_CRUDE_WINDOW = 4.0  # in run-ins,
_MOST_CRUDE_CUSTOMERS = 1e5  # unless that would be more than these
_CRUDE_BINS = 4  # of the run-in
_COMMON = 1.5  # the exponent up to which a plain path does best,
_COMMON_IF_SUDDEN = 0.5  # or this where one long service brings a whole clump of hits
_MOST_HEAVY_CUSTOMERS = 1e6  # in a replication; a run of a minute would have too few of longer ones
_NO_TWIST = 'heavy-tailed offspring have no twist, nor have such batches in an endless room; try method "crude"'
_TOO_FAR_BACK = (
    f"with cluster arrivals and this heavy a service, a congestion may have begun over {_MOST_HEAVY_CUSTOMERS:,.0f} "
    'customers earlier, which is too long to simulate; try a lower level, a finite room or method "crude"'
)
_TWISTED = (
    "the past of a typical arrival follows one of several twists, for congestions of different lengths, and is weighed "
    "against their mixture. The arrivals are again a cluster process; the figures are those of the likeliest twist at "
    "its busiest moment"
)
_GUARANTEE = "unbiased, up to the start of that past; weights are bounded, but a small relative error is not proved"
_HEAVY_OFFSPRING = "the offspring are heavy-tailed, so a run may miss the huge clusters that matter, and be far too low"


class _Setting(NamedTuple):
    far_past: Past  # with all the ways
    window: float
    run_in: float
    bias: float
    warnings: tuple[str, ...]


def _is_ratio(event: QueueEvent) -> bool:
    """Whether the admitted must be counted too."""
    return goal_of(event).is_finite and goal_of(event).kind in (WAIT, RESPONSE)


def _setting(event: QueueEvent) -> _Setting:
    queue, inflow = event.model, cluster_inflow_of(event.model)
    survey, horizon = survey_of(event), horizon_of(event)
    ways = survey.ways.at(survey.ways.lead < horizon.length)
    window = look_back.customers_scored(event, ways.likeliest) / inflow.rate
    filling = 0.0 if ways.likeliest.lead else queue.offered_load / _MANY_ERLANGS
    window *= float(np.clip(filling, *_WINDOW_FACTORS))
    window = max(window, _LEAST_WINDOW * queue.service.mean / queue.servers)
    past = far_past(event, ways, survey.service, window, horizon.length + window)
    reach = reach_of(past, horizon.length + window)

    warnings = horizon.warnings + (_HEAVY_OFFSPRING,) * inflow.clusters.offspring.heavy_tailed
    if reach.bias > DOUBTFUL_BIAS:
        warnings += (f"the arrivals forget their past so slowly that the estimate may be off by {reach.bias:.0%}",)
    return _Setting(past, window, reach.horizon - window, min(horizon.bias + reach.bias, 1.0), warnings)


def _distinct_ways(setting: _Setting) -> tuple[Past, Array]:
    """On no more bins than they need, and their shares."""
    far, window, run_in, _, _ = setting
    event, ways = far.event, far.ways
    shares = look_back.shares_for(ways.cost, 1 / look_back.GROUP if _is_ratio(event) else look_back.PLAIN_SHARE)
    apart = np.maximum(distances(event.model, ways, far.service, horizon_of(event).length), far.distances())
    kept, shares = look_back.merged(ways.cost, shares, apart)
    edges = from_horizon(far.inflow, far.needed_edges(kept), ways.at(kept), window, run_in + window)
    return Past(event, ways.at(kept), far.service, window, far.bins.averaged(kept, edges)), shares


def _job(past: Past, shares: Array, group: int) -> tuple[Job, worth.Worth]:
    event, inflow, grid = past.event, past.inflow, past.grid
    queue, goal = event.model, goal_of(event)
    found = past.solve(past.rewards)
    worths = past.worth(found, past.rewards)
    epochs = inflow.epoch_rate * exp(np.maximum(worths.centre, worths.child)) @ grid.widths
    drawn_in_path = float(shares @ epochs) * inflow.mean_batch + inflow.dispersion + queue.servers
    drawn_in_path += goal.places * is_overloaded(queue) + grid.clusters.rate * grid.widths.sum()
    require_affordable(steps := group * (_DRAWS_A_CUSTOMER * drawn_in_path + grid.bins))

    scores_first = is_for_first_of_batch(event)
    batches = drawn(inflow.batch, inflow.batch_guide(past.bins.rewards)) if inflow.batch else None
    customers = kernel.Customers(
        has_batches=batches is not None,
        batches=batches or tilted_counts(None, np.zeros((1, 1))),
        scores_first=scores_first,
        mean_scored=1.0 if scores_first or goal.kind == BACKLOG else float(inflow.mean_batch),
        serving=serving_for(queue, past.ways, past.service, past.bins),
        own=own_service(event),
    )
    cumulative = np.cumsum(shares)
    log_shares = log(np.pad(shares, (0, padded(shares.size) - shares.size)))
    design = kernel.Design(cumulative / cumulative[-1], log_shares, group)
    arguments = goal, twisted(grid, worths), ancestry_for(past, found, worths), customers, design
    scratch = kernel.scratch_size(goal, design)
    return Job(kernel.typical_pasts, arguments, steps, kernel.HITS + 1, int(_is_ratio(event)), scratch), worths


def _looking_back(event: QueueEvent) -> Plan:
    _, _, run_in, bias, warnings = setting = _setting(event)
    past, shares = _distinct_ways(setting)
    ways = past.ways
    job, worths = _job(past, shares, look_back.GROUP if _is_ratio(event) else 1)
    way = int(ways.cost.argmin())
    settings = {"twist": ways.likeliest.twist, "reward": ways.likeliest.reward}
    settings |= twisted_figures(past.grid, worths, way, int(worths.centre[way].argmax()))
    settings |= {"congestion": ways.likeliest.lead, "twists": shares.size, "run_in": run_in}
    readout = Readout(main=kernel.HITS, is_ratio=_is_ratio(event))
    return Plan(job, _TWISTED, _GUARANTEE, readout, bias=bias, settings=settings, warnings=warnings)


@derived
def _twisted(event: QueueEvent) -> Plan:
    queue, inflow = event.model, cluster_inflow_of(event.model)
    has_heavy_batches = bool(queue.arrivals.batch and queue.arrivals.batch.heavy_tailed)
    if inflow.clusters.offspring.heavy_tailed or (has_heavy_batches and not goal_of(event).is_finite):
        raise NoMethodError(_NO_TWIST)
    if queue.service.heavy_tailed and horizon_of(event).length * inflow.rate > _MOST_HEAVY_CUSTOMERS:
        raise NoMethodError(_TOO_FAR_BACK)
    plan = (None if has_heavy_batches else excursions.plan(event)) or _looking_back(event)
    return dataclasses.replace(plan, warnings=plan.warnings + unseen_warnings(event, plan))


def _crude(event: QueueEvent) -> Plan:
    far, _, run_in, bias, warnings = _setting(event)
    inflow, service, plain = far.inflow, far.service, far.ways.at(np.zeros(1, int))
    window = min(_CRUDE_WINDOW * run_in, _MOST_CRUDE_CUSTOMERS / inflow.rate)
    edges = from_horizon(inflow, -np.geomspace(window, run_in + window, _CRUDE_BINS), plain, window, run_in + window)
    past = Past(event, plain, service, window, bins_for(event.model, plain, service, edges))
    job, _ = _job(past, np.ones(1), group=1)
    readout = Readout(main=kernel.HITS, is_ratio=_is_ratio(event))
    settings = {"run_in": run_in, "window": window}
    return Plan(job, NO_CHANGE, CRUDE_GUARANTEE, readout, crude=True, bias=bias, settings=settings, warnings=warnings)


def _refusal(event: QueueEvent) -> str | None:
    return None if clusters_of(event.model.arrivals) else NotForThis("it is for cluster arrivals")


def _refuses_rare(event: QueueEvent) -> str | None:
    if reason := _refusal(event):
        return reason
    common = _COMMON_IF_SUDDEN if event.model.service.heavy_tailed else _COMMON
    return "the event is rare" if survey_of(event).ways.cost.min() > common else None


METHODS = (
    Method("crude", QueueEvent, _crude, _refuses_rare),
    Method("twisted-clusters", QueueEvent, _twisted, _refusal),
    Method("crude", QueueEvent, _crude, _refusal, automatic=False),
)


@derived
def _in_a_queue(event: ServerEvent) -> QueueEvent:
    return getattr(Queue(event.model.arrivals, event.model.service), event.key)(event.above)


def _for_one_server(function: Callable[[Any], T]) -> Callable[[ServerEvent], T]:
    return lambda event: function(_in_a_queue(event))


SINGLE_SERVER_METHODS = tuple(
    dataclasses.replace(
        method,
        events=(Backlog, Wait, Response),
        run=_for_one_server(method.run),
        refusal=_for_one_server(method.refusal),
    )
    for method in METHODS
)
