"""Which ways to the event matter. A rough pass over all windows finds them, and a fine pass spaces them closely.

A response is a wait of E and then a service that takes the rest, so its ways cost that service too.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes import sizes
from estimators.schemes.servers.calibration import Setting, bends, calibrated
from estimators.schemes.servers.goal import goal_of
from estimators.schemes.servers.inflows import inflow_of
from estimators.schemes.servers.line import BACKLOG, LOSS, RESPONSE, WAIT
from estimators.schemes.servers.start import room_memory
from estimators.schemes.servers.ways import Ways, endings, log_guide, untwisted
from estimators.schemes.sizes import BULK_HAZARD, Sizes
from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.servers.model import QueueEvent, is_overloaded, longest_wait, never_waits
from ldtools.numerics.arrays import TINY, Array, floats, log_sum

MOST_CUSTOMERS = 2e6  # that a replication may look back over
_RELEVANT = 7.0  # ways that cost this much more than the best add under a thousandth

# The rough pass. Its work is the product of its leads, ends and cells.
_SHORTEST_LEAD = 0.3  # in mean times between departures; a shorter one is as good as none
_ROUGH_RATIO = 1.7  # of neighbouring leads
_MOST_ROUGH_LEADS = 36
_SMOOTH_BENDS = 3  # a service time with more comes in distinct rounds,
_LEADS_A_ROUND = 6  # each of which gets leads of its own
_ROUGH_ENDS = 5
_ROUGH_CELLS = 12
_ROUGH_HAZARDS = BULK_HAZARD * 1.15 ** np.arange(54)  # to a chance of about 1e-2000
_BEYOND_WINDOW = 1000.0  # times the longest window, since a service that matters may have begun long before

# A response's ends, by the hazard of the own service that takes the rest.
_END_HAZARD_STEP = 1.5
_FIRST_END_HAZARDS = (0.1, 0.8, 1.3, 2.6)  # some more in the bulk, which is all that matters of a bounded service
_SEARCHED_ENDS = 200

# Caps on long services.
_CAPS = 100  # that are tried for each way
_CAP_ROUNDS = 3  # each corrects the last, and takes a calibration
_HOPELESS = 25.0  # a way that costs this much more than the best is not worth a cap, which only adds to its cost
_LONGER_CAP = 1.4  # of a second way, over the cap that was found

# The fine pass. Its ways and cells fix the size of the kernel's tables.
_MOST_WAYS = 80
_MOST_ENDS = 8
_COST_A_STEP = 2.5  # of a lead over the next: the cost of twisting the customers between them, or not
_WIDEST_RATIO = 1.5  # of neighbouring leads
_BULK_CELLS = (40, 150)  # the fewest and the most;
_CELLS_A_WAIT = 4  # a short wait needs them to tell the services that end during it
_HAZARD_STEP = 0.4  # between cells in the tail,
_MOST_TAIL_CELLS = 80  # unless that would make more than these
_LOG_UNSEEN = -9.0  # a cell that every twist draws less often than this in a replication needs no guide of its own


class Survey(NamedTuple):
    ways: Ways  # the first is the plain measure
    service: Sizes
    leads: Array  # of the rough pass,
    extra_costs: Array  # and what a congestion as long as each, or longer, costs more than the best way


def _own_cost(event: QueueEvent, ends: Array) -> Array:
    goal = goal_of(event)
    if goal.kind != RESPONSE:
        return np.zeros(ends.size)
    return -event.model.service.log_survival(goal.barrier - ends - goal.tie)  # lest an atom be missed


def _ends(event: QueueEvent) -> Array:
    """The waits that can make the event, in order."""
    goal, law = goal_of(event), event.model.service
    if goal.kind != RESPONSE:
        return floats([goal.barrier if goal.kind == WAIT else 0.0])
    depth = min(-float(law.log_survival(goal.barrier)), _ROUGH_HAZARDS[-1])
    hazards = np.arange(_END_HAZARD_STEP / 4, max(depth, _END_HAZARD_STEP), _END_HAZARD_STEP)
    hazards = np.union1d(hazards, _FIRST_END_HAZARDS)
    own = np.append(sizes.at_hazards(law, hazards), law.support[0])
    ends = np.union1d(np.clip(goal.barrier - own, 0.0, None), 0.0)
    possible = (ends < longest_wait(event.model)) & np.isfinite(_own_cost(event, ends))
    return ends[possible] if possible.any() else ends[:1]


def _rough_service(event: QueueEvent) -> Sizes:
    """Cut as far into the tail as any window can tell lengths apart."""
    queue = event.model
    window = min(MOST_CUSTOMERS / inflow_of(queue).rate, 2 * room_memory(queue)) + goal_of(event).barrier
    depth = -float(queue.service.log_survival(_BEYOND_WINDOW * (window + queue.service.mean)))
    return sizes.cut(queue.service, _ROUGH_CELLS, _ROUGH_HAZARDS[: _ROUGH_HAZARDS.searchsorted(depth) + 1])


def _rough_leads(event: QueueEvent, service: Sizes) -> Array:
    queue = event.model
    if is_overloaded(queue):
        return np.zeros(1)
    rate = inflow_of(queue).rate
    shortest = _SHORTEST_LEAD * queue.service.mean / queue.servers
    longest = max(min(MOST_CUSTOMERS / rate, 2 * room_memory(queue)), _ROUGH_RATIO**2 * shortest)
    count = min(math.ceil(math.log(longest / shortest, _ROUGH_RATIO)), _MOST_ROUGH_LEADS)
    # Where services come in distinct rounds, so do the dips in the cost.
    steps = bends(service)
    by_rounds = np.arange(0.0, steps[-1] * (steps.size > _SMOOTH_BENDS), queue.service.mean / _LEADS_A_ROUND)
    return np.union1d([0.0, *by_rounds], np.geomspace(shortest, longest, count))


def _thinned(values: Array, count: int) -> Array:
    return values if values.size <= count else values[np.linspace(0, values.size - 1, count).round().astype(int)]


def _costed(event: QueueEvent, service: Sizes, lead: Array, end: Array, cap: Array) -> Ways:
    """The cost leaves out the customer's own service."""
    queue = event.model
    ways = calibrated(Setting(goal_of(event), inflow_of(queue), service, is_overloaded(queue)), lead, end, cap)
    return ways._replace(cost=np.maximum(ways.cost, 0.0))  # a bound above 1 says nothing


def _with_caps(event: QueueEvent, service: Sizes, ways: Ways) -> Ways:
    """Chernoff's bound lets a fraction of one huge service do the work of a whole shorter one, for less.

    The bound of Fuk and Nagaev does not: services are capped where a way costs as much as one that reaches the cap.
    """
    queue = event.model
    window = ways.lead + ways.end
    caps = np.geomspace(queue.service.mean, np.clip(window, queue.service.mean, service.mean[-1]), _CAPS, axis=1)
    services = queue.servers * (1 + window / queue.service.mean)
    cap_costs = -np.interp(caps, service.low, service.log_from) - np.log(services)[:, None]
    for _ in range(_CAP_ROUNDS):
        # A way's cost goes as one over its cap, while long services make it.
        predicted = ways.cost[:, None] * np.minimum(ways.cap, caps[:, -1])[:, None] / caps
        crossing = np.minimum((cap_costs < np.maximum(predicted, ways.cost[:, None])).sum(axis=1), _CAPS - 1)
        cap = np.where(crossing < _CAPS - 1, caps[np.arange(window.size), crossing], np.inf)
        # Where the twist never draws a service that long, a cap changes nothing.
        theta = -ways.values[:, -1] / np.maximum(window, TINY)
        matters = theta * np.minimum(ways.cap, caps[:, -1]) > cap_costs[np.arange(window.size), crossing] + _LOG_UNSEEN
        changed = np.flatnonzero(matters & (cap != ways.cap) & (ways.cost < ways.cost.min() + _HOPELESS))
        if not changed.size:
            break
        ways = ways.replaced(changed, _costed(event, service, ways.lead[changed], ways.end[changed], cap[changed]))
    return ways


def _first_guide(ways: Ways, service: Sizes) -> Array:
    """By way and cell, of a service that starts as the congestion does."""
    starts = -ways.lead[:, None, None]
    return log_guide(ways, endings(ways, starts, starts, service.low, service.high))[:, 0]


def _fine_service(event: QueueEvent, rough: Sizes, ways: Ways) -> Sizes:
    """With cells as far into the tail as these ways draw from."""
    queue = event.model
    guide = _first_guide(ways, rough)
    draws = 1 + inflow_of(queue).rate * (ways.lead[:, None] + rough.high) + queue.servers
    is_drawn = (rough.log_mass + guide - guide[:, :1].clip(min=0) + np.log(draws) > _LOG_UNSEEN).any(axis=0)
    beyond = min(np.flatnonzero(is_drawn).max(initial=0) + 1, rough.log_mass.size - 1)
    depth = max(-rough.log_from[beyond], BULK_HAZARD + _HAZARD_STEP)
    count = min(math.ceil((depth - BULK_HAZARD) / _HAZARD_STEP), _MOST_TAIL_CELLS)
    wait = ways.likeliest.end or math.inf
    bulk_cells = int(np.clip(_CELLS_A_WAIT * queue.service.mean / wait, *_BULK_CELLS))
    return sizes.cut(queue.service, bulk_cells, np.linspace(BULK_HAZARD, depth, count + 1))


def _fine_leads(leads: Array, costs: Array, best: float, most: int) -> Array:
    """Over the stretches where the rough costs are relevant, and around their least, where they may dip unseen."""
    if leads.size == 1:
        return leads
    ratio = min(1 + _COST_A_STEP / max(best, 1.0), _WIDEST_RATIO)
    logs = np.log(leads[1:])
    dense = np.arange(logs[0], logs[-1], math.log(ratio))
    limit = max(best + _RELEVANT, costs.min())
    is_near_least = (abs(dense - logs[costs[1:].argmin()]) < math.log(_ROUGH_RATIO)) & (costs[1:].min() <= limit)
    wanted = np.exp(dense[(np.interp(dense, logs, costs[1:]) <= limit) | is_near_least])
    return np.append(np.zeros(int(costs[0] <= limit)), _thinned(wanted, most))


class _Rough(NamedTuple):
    ends: Array
    leads: Array
    ways: Ways  # for each end, at all the leads

    def at_end(self, values: Array, end: float) -> Array:
        """By lead, from values by way."""
        return floats([np.interp(end, self.ends, column) for column in values.reshape(self.ends.size, -1).T])


def _rough_pass(event: QueueEvent, service: Sizes, all_ends: Array) -> _Rough:
    ends, leads = _thinned(all_ends, _ROUGH_ENDS), _rough_leads(event, service)
    lead, end = np.tile(leads, ends.size), ends.repeat(leads.size)
    uncapped = _costed(event, service, lead, end, cap=np.full(lead.size, np.inf))
    return _Rough(ends, leads, _with_caps(event, service, uncapped))


def _fine_pass(event: QueueEvent, service: Sizes, rough: _Rough, ends: Array, best: float) -> Ways:
    """The cost includes the customer's own service."""
    windows = np.maximum(rough.ways.lead + rough.ways.end, TINY)
    parts = []
    for end, own in zip(ends, _own_cost(event, ends), strict=True):
        leads = _fine_leads(rough.leads, rough.at_end(rough.ways.cost, end) + own, best, _MOST_WAYS // ends.size)
        shares = np.interp(leads, rough.leads, rough.at_end(np.minimum(rough.ways.cap, windows) / windows, end))
        parts.append([leads, np.full(leads.size, end), np.where(shares < 1, shares * (leads + end), np.inf)])
    ways = _costed(event, service, *np.hstack(parts))
    # The likeliest long service is longer than the cap, with less help from the others, and may outlast a short window.
    capped = ways.at(np.isfinite(ways.cap))
    if capped.cap.size:
        is_short = (capped.lead <= capped.end) | (capped.cap * _LONGER_CAP >= capped.lead + capped.end)
        longer = _costed(event, service, capped.lead, capped.end, np.where(is_short, np.inf, capped.cap * _LONGER_CAP))
        ways = ways.joined(longer._replace(cost=capped.cost))
    return ways._replace(cost=ways.cost + _own_cost(event, ways.end))


def _plain(event: QueueEvent, service: Sizes) -> Ways:
    """Only a response can come about with no twist at all."""
    way = untwisted(np.zeros(1), np.zeros(1), floats([np.inf]), bends(service))
    return way._replace(cost=_own_cost(event, way.end) if goal_of(event).kind == RESPONSE else floats([np.inf]))


def _relevant(costs: Array, best: float) -> Array:
    """Never none."""
    return costs <= max(best + _RELEVANT, costs.min())


@derived
def survey_of(event: QueueEvent) -> Survey:
    queue, goal = event.model, goal_of(event)
    rough_service = _rough_service(event)
    if never_waits(queue) and goal.kind not in (LOSS, BACKLOG):
        return Survey(_plain(event, rough_service), rough_service, np.zeros(1), np.zeros(1))

    ends = _ends(event)
    rough = _rough_pass(event, rough_service, ends)
    # The own service's cost is known at every end, and only the wait's has to be interpolated.
    ends = _thinned(ends, _SEARCHED_ENDS)
    costs = floats([rough.at_end(rough.ways.cost, end) for end in ends])
    costs += _own_cost(event, ends)[:, None]
    by_end, by_lead = costs.min(axis=1), costs.min(axis=0)
    best = min(float(costs.min()), float(_plain(event, rough_service).cost[0]))
    if math.isinf(best):
        raise NoMethodError("no way to the event was found; it may be impossible")
    kept_ends = np.union1d(_thinned(ends[_relevant(by_end, best)], _MOST_ENDS - 1), ends[by_end.argmin()])

    rough_costs = rough.ways.cost + _own_cost(event, rough.ways.end)
    service = _fine_service(event, rough_service, rough.ways.at(_relevant(rough_costs, rough_costs.min())))
    plain = _plain(event, service)
    fine = _fine_pass(event, service, rough, kept_ends, best)
    fine = fine.at(_relevant(fine.cost, min(fine.cost.min(), plain.cost[0])))
    from_each_on = np.minimum.accumulate(by_lead[::-1])[::-1]
    return Survey(plain.joined(fine), service, rough.leads, from_each_on - best)


def largest_step(event: QueueEvent) -> float:
    """How much the likeliest way asks of a single service: the log of the mean square of its likelihood ratio."""
    ways, service, *_ = survey_of(event)
    guide = _first_guide(ways, service)[ways.cost.argmin()]
    return float(log_sum(service.log_mass + 2 * guide) - 2 * log_sum(service.log_mass + guide))
