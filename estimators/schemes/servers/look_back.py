"""Any queue, by twisting the past of one arrival.

A replication draws that past under one of the twists Q₁ … Qₙ in `ways`, the j-th with the chance πⱼ, and runs the queue
through it. Its weight is that of the mixture,

    1 / Σ πⱼ dQⱼ/dP,

so a path that any one of the twists finds likely has a small weight (Hesterberg, "Weighted average importance sampling
and defensive mixture distributions"). No regeneration is needed, so the servers need never fall idle.

In an endless room a longer past only lengthens a wait. So the event is split into strata: it holds for a queue that
starts empty at the k-th horizon, but not at the one before. Far horizons add little, and are seldom drawn. In a finite
room, hits come in clumps, so the latest arrivals are all scored.
"""

import math

import numpy as np

from estimators.plan import Job, Plan, Readout
from estimators.samplers import alias
from estimators.schemes.guided import padded
from estimators.schemes.servers.bins import distances
from estimators.schemes.servers.goal import goal_of, own_service
from estimators.schemes.servers.horizon import horizon_of, share_from_before
from estimators.schemes.servers.inflows import inflow_of
from estimators.schemes.servers.line import RESPONSE, WAIT
from estimators.schemes.servers.look_back_kernel import HITS, Design, look_back, scratch_size
from estimators.schemes.servers.look_back_tables import past_for
from estimators.schemes.servers.survey import survey_of
from estimators.schemes.servers.ways import Way, Ways
from ldtools.core.description import derived
from ldtools.models.servers.model import QueueEvent, is_overloaded
from ldtools.numerics.arrays import TINY, Array, exp, floats, log

PLAIN_SHARE = 0.05  # which bounds every weight by its inverse
_PLAIN_SHARE_IF_BURSTS = 0.5  # a path that starts in a rare phase may need no twist at all
GROUP = 8  # where the admitted must be counted too, each replication has one plain path among so many
_DISTINCT = 0.15  # the distance at which a way needs its own twist, and as much again for each unit of extra cost
_TEMPERING = 0.5  # costs are only exponents, so shares follow them at this power
_STRATUM_RATIO = 2.5  # of each horizon to the one before
_FIRST_STRATUM = 2.0  # in likeliest congestions and mean services
_MOST_BEYOND_FIRST = 0.3  # the share of the probability that the first stratum may leave to the others
_FAVOUR = 2.0  # in a far stratum, the shares of the ways that reach into it, over those of all
_LEAST_SHARE = 1e-4  # that a stratum is assumed to hold
_WINDOW_COST = 0.7  # in the log weight, of the drift back to normal during the window
_WINDOW_SHARE = 0.3  # at most, of the likeliest congestion and a mean service


def shares_for(costs: Array, least_plain: float) -> Array:
    shares = exp(-_TEMPERING * (costs - costs.min()))
    shares *= (1 - least_plain) / shares.sum()
    shares[0] += least_plain
    return shares


def merged(costs: Array, shares: Array, apart: Array) -> tuple[Array, Array]:
    """Every way slows every draw, so one that is near a cheaper one is left to it. The plain way stays first."""
    kept = [0]
    for way in 1 + np.argsort(costs[1:]):
        if len(kept) == 1 or apart[way, kept[1:]].min() > _DISTINCT * (1 + costs[way] - costs.min()):
            kept.append(way)
    nearest = np.append(0, 1 + apart[1:, kept[1:]].argmin(axis=1)) if len(kept) > 1 else np.zeros(1, int)
    return np.array(kept), np.bincount(nearest, shares, len(kept))


def customers_scored(event: QueueEvent, likeliest: Way) -> float:
    """How many of the latest see about the same congestion."""
    queue, inflow = event.model, inflow_of(event.model)
    for_a_customer = max(likeliest.reward, TINY)
    drift = max(abs(1 / queue.load - 1), for_a_customer * max(inflow.dispersion, 1))
    for_a_wait = likeliest.twist_after * queue.servers / inflow.rate  # the slow services come too late for it
    cost = max(for_a_customer * drift, for_a_wait, TINY)
    most = _WINDOW_SHARE * inflow.rate * (likeliest.lead + queue.service.mean)
    return min(_WINDOW_COST / cost, most)


def _window(event: QueueEvent, likeliest: Way) -> int:
    """In epochs."""
    inflow = inflow_of(event.model)
    if not goal_of(event).is_finite or inflow.memory:
        return 1
    return max(int(customers_scored(event, likeliest) / inflow.mean_batch), 1)


def _horizons(event: QueueEvent, likeliest: Way, longest: float) -> Array:
    if goal_of(event).is_finite or inflow_of(event.model).memory:
        return floats([longest])
    first = _FIRST_STRATUM * (likeliest.lead + event.model.service.mean)
    count = max(math.floor(math.log(longest / first, _STRATUM_RATIO)), 0)
    horizons = np.geomspace(first, longest, count + 1) if count else floats([longest])
    is_long_enough = share_from_before(event, horizons) < _MOST_BEYOND_FIRST
    return np.append(horizons[:-1][is_long_enough[:-1]], longest)


def _on_lattice(event: QueueEvent, times: Array) -> Array:
    span = goal_of(event).span
    return np.ceil(times / span) * span if span else times


def _design(event: QueueEvent, ways: Ways, shares: Array, horizons: Array, group: int, window: int) -> Design:
    inner = np.append(0.0, horizons[:-1])
    # Neyman's allocation, if a stratum's variance is in proportion to its share.
    held = np.append(1.0, np.maximum(share_from_before(event, horizons[:-1]), _LEAST_SHARE))
    chances = np.sqrt(held / horizons)
    chances /= chances.sum()

    by_stratum = shares * (ways.lead <= horizons[:, None])
    by_stratum /= by_stratum.sum(axis=1, keepdims=True)
    reaching = by_stratum * (ways.lead * _STRATUM_RATIO > inner[:, None]) * (inner[:, None] > 0)
    by_stratum += _FAVOUR * reaching / np.maximum(reaching.sum(axis=1, keepdims=True), TINY)
    by_stratum /= by_stratum.sum(axis=1, keepdims=True)
    cumulative = np.cumsum(by_stratum, axis=1)
    return Design(
        horizons=horizons,
        stratum_slots=alias.slots(np.log(chances)),
        log_stratum_chances=np.log(chances),
        cumulative_shares=cumulative / cumulative[:, -1:],
        log_shares=log(np.pad(by_stratum, ((0, 0), (0, padded(shares.size) - shares.size)))),
        group=group,
        window=window,
        least_run_in=float(_on_lattice(event, horizons[0] / 2)),
    )


@derived
def plan(event: QueueEvent) -> Plan:
    queue, goal, inflow = event.model, goal_of(event), inflow_of(event.model)
    survey, horizon = survey_of(event), horizon_of(event)
    ways = survey.ways.at(survey.ways.lead < horizon.length)
    likeliest = ways.likeliest
    is_ratio = goal.is_finite and goal.kind in (WAIT, RESPONSE)
    group = GROUP if is_ratio else 1
    window = _window(event, likeliest)
    horizons = _on_lattice(event, _horizons(event, likeliest, horizon.length + (window - 1) / inflow.epoch_rate))

    least_plain = 1 / GROUP if is_ratio else PLAIN_SHARE
    shares = shares_for(ways.cost, _PLAIN_SHARE_IF_BURSTS if inflow.has_rare_phase else least_plain)
    kept, shares = merged(ways.cost, shares, distances(queue, ways, survey.service, horizons[-1]))
    past = past_for(event, ways.at(kept), survey.service, horizons[-1], window)
    design = _design(event, ways.at(kept), shares, horizons, group, window)

    customers = inflow.rate * (exp(design.log_stratum_chances) @ horizons)
    customers += queue.servers + goal.places * is_overloaded(queue)
    job = Job(
        look_back,
        (goal, past, design, own_service(event)),
        steps=group * (4 * customers + shares.size),
        columns=HITS + 1,
        coupled=int(is_ratio),
        scratch=scratch_size(goal, design),
    )
    return Plan(
        job,
        f"the past of one arrival follows one of {shares.size} twists, for congestions of different lengths, and is "
        "weighed against their mixture",
        "unbiased, up to the start of that past; weights are bounded, but a small relative error is not proved",
        Readout(main=HITS, is_ratio=is_ratio),
        bias=horizon.bias,
        settings={
            "twist": likeliest.twist,
            "congestion": likeliest.lead,
            "run_in": float(horizons[-1]),
        },
        warnings=horizon.warnings,
    )
