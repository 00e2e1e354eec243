"""The time that a backlog's latest customers took to arrive, drawn under a mixture of twists.

An arrival finds more than x customers if the (x + 1)-th latest is still there. Let that customer's epoch be a time Y
ago, in the state j, with n of its batch up to and including that customer. Then

    P(backlog > x) = E V_jn(Y),

where V_jn(y) is the chance that the work found at that epoch and the n service times exceed y. With G the transform
E exp(−θ · gap) by the states at two successive epochs, and N a batch's size, the transform of the time from an epoch to
an arrival that comes after exactly k more customers is

    F(k) = G E(k),    E(k) = 1{k = 0} + Σ P(N = m) F(k − m).

That gives Z_θ(j, n) = E[exp(−θY); j, n], and draws of the whole path in proportion to exp(−θY) φ_θ(j, n). Each θ serves
the y at which its Chernoff bound Z exp(θy) is the least, and φ exp(−θy) covers V there. So V over the mixture never
exceeds the sum of all Zφ, whether the customers came in a storm, in one large batch, or as usual behind a long service.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from estimators.samplers import alias
from estimators.samplers.cells import PIECE, pool, tabulate
from estimators.schemes.queue.ladder_law import service_scale
from estimators.schemes.queue.latest_kernel import MOVE, OPENING, Latest
from estimators.schemes.queue.modulated_grid import Ranges
from estimators.schemes.queue.modulated_guide import Guide, floored_log
from ldtools.arrivals.dynamics import Dynamics
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import TINY, Array, exp, log, log_sum

_LEAST_TWIST = 0.1  # over the mean of Y; less changes little
_MOST_TWIST = 10.0  # over the scale of a service time; V is seldom steeper
_TWIST_RATIO = 1.4  # halfway between two, a bound of e^-30 loses about an e-folding
_LEAST_ROOT = 1e-100  # of G; a greater twist would underflow
_PLACES = np.linspace(0, 1, 5)  # among the durations that a twist serves, at which V is covered
_LEAST_SHARE = 1e-5  # of the mixture, for a twist to be worth its tables
_MOST_ENTRIES = 1e7  # of F, over all twists
_MOST_PRODUCTS = 5e9  # in its recursion: some seconds

NO_LATEST = Latest(
    openings=np.empty(0, OPENING),
    slots=np.empty(0, np.dtype(alias.FIELDS, align=True)),
    twists=np.empty(0),
    log_shares=np.empty((0, 0, 0)),
    behind=np.empty((0, 0, 0)),
    in_range=np.empty((0, 0)),
    sizes=np.empty(0),
    tilted_sizes=np.empty((0, 0)),
    onward=np.empty((0, 0, 0)),
    moves=np.empty((0, 0), MOVE),
    move_starts=np.empty(0, np.int64),
    pieces=np.empty(0, PIECE),
)


class _Twisted(NamedTuple):
    """By twist. F and E are kept in range by a factor exp(tilt) for each customer to come."""

    twists: Array
    weights: Array  # by move: its chance times the transform of its gap
    tilts: Array
    sizes: Array  # the chances of a batch, tilted
    onward: Array  # F and then E, by state and by the customers who have come


def mean_duration(work: Workload, customers: float) -> float:
    """Of Y, roughly."""
    return (customers * work.service.mean + work.mean_work) / work.load


def _twists(work: Workload, customers: float) -> Array:
    least, most = _LEAST_TWIST / mean_duration(work, customers), _MOST_TWIST / service_scale(work)
    return np.append(0.0, least * _TWIST_RATIO ** np.arange(math.log(most / least, _TWIST_RATIO)))


def are_too_many(work: Workload, customers: float, sizes: Array) -> bool:
    assert work.dynamics is not None
    entries = _twists(work, customers).size * work.dynamics.states * customers
    return entries > _MOST_ENTRIES or entries * min(sizes.size, customers / 2) > _MOST_PRODUCTS


def _tilt(sizes: Array, root: float) -> float:
    """At which F neither grows nor falls."""

    def growth(tilt: float) -> float:
        return float(log_sum(log(sizes[1:]) + tilt * np.arange(1, sizes.size))) + math.log(root)

    return optimize.brentq(growth, -1.0, max(-growth(0.0), 0.0) + 1)


def _twisted(moves: Dynamics, twists: Array, sizes: Array, customers: int) -> _Twisted:
    weights = moves.probability * exp([law.kappa(-twists) for law in moves.laws]).T[:, moves.law_index]
    arriving = moves.matrix(weights * moves.arrival)
    idle = moves.matrix(weights * ~moves.arrival) + sizes[0] * arriving
    to_customers = np.maximum(np.linalg.solve(np.eye(moves.states) - idle, arriving), 0.0)  # G, past empty batches
    roots = abs(np.linalg.eigvals(to_customers)).max(axis=1)
    kept = roots > _LEAST_ROOT
    to_customers = to_customers[kept]
    tilts = np.array([_tilt(sizes, root) for root in roots[kept]])
    tilted = exp(log(sizes) + np.outer(tilts, np.arange(sizes.size)))

    after_gap, at_epoch = np.zeros((2, tilts.size, moves.states, customers + 1))
    at_epoch[..., customers] = 1.0
    for come in range(customers, -1, -1):
        later = after_gap[..., come + 1 : come + sizes.size]
        at_epoch[..., come, None] += later @ tilted[:, 1 : 1 + later.shape[2], None]
        after_gap[..., come, None] = to_customers @ at_epoch[..., come, None]
    onward = np.concatenate([after_gap, at_epoch + sizes[0] * after_gap], axis=1)
    return _Twisted(twists[kept], weights[kept], tilts, tilted, onward)


def _log_covers(twists: Array, log_transforms: Array, guide: Guide, pending: Array) -> Array:
    """log φ, from log Z; both are by twist, phase and range."""
    ties = np.maximum(-np.diff(log_transforms, axis=0) / np.diff(twists)[:, None, None], 0.0)
    longest, shortest = np.concatenate([ties[:1], ties]), np.concatenate([ties, 0 * ties[:1]])
    durations = shortest[..., None] + (longest - shortest)[..., None] * _PLACES
    logs = twists[:, None, None, None] * durations
    for phase, number in np.ndindex(logs.shape[1:3]):
        by_distance = guide.logs[phase][guide.stages.nearest(pending[number])]
        beyond_mean = durations[:, phase, number] - pending[number] * guide.stages.mean
        logs[:, phase, number] += guide.axis.at(by_distance, beyond_mean)
    return logs.max(axis=-1)


def _move_table(moves: Dynamics, twists: Array, weights: Array) -> tuple[Array, Array]:
    """And the pieces of its gaps."""
    gaps = [tabulate(law.tilted(-twist)) for twist in twists for law in moves.laws]
    pieces, starts = pool(gaps)
    table = np.empty(weights.shape, MOVE)
    table["weight"] = weights
    table["first"] = np.reshape(starts, (twists.size, -1))[:, moves.law_index]
    table["count"] = np.reshape([gap.count for gap in gaps], (twists.size, -1))[:, moves.law_index]
    table["node"] = moves.target + moves.states * moves.arrival
    return table, pieces


def latest_tables(work: Workload, customers: int, sizes: Array, ranges: Ranges, guide: Guide) -> tuple[Latest, float]:
    """And the log of the sum of all Zφ, which is above the probability."""
    moves = work.dynamics
    assert moves is not None
    states = np.flatnonzero(moves.arrival_rates)
    twisted = _twisted(moves, _twists(work, customers), sizes, customers)

    # The first batch has some customers behind the one who must still be there.
    counts = np.arange(min(customers + 1, sizes.size - 1))
    larger = np.append(np.cumsum(sizes[:0:-1])[::-1], 0.0)
    in_range = -np.diff(larger[np.minimum(ranges.starts[:, None] + counts, sizes.size - 1)], axis=0) / larger[counts]
    log_behind = log(larger[counts]) + np.outer(twisted.tilts, counts - customers)
    log_units = log_behind.max(axis=1)
    behind = exp(log_behind - log_units[:, None])[:, None] * twisted.onward[:, states, : counts.size]
    totals = behind @ in_range.T
    log_phase_chances = log(moves.arrival_rates[states] / moves.arrival_rates.sum())
    log_transforms = floored_log(totals) + log_units[:, None, None] + log_phase_chances[:, None]

    log_covers = _log_covers(twisted.twists, log_transforms, guide, ranges.means + 1)
    log_chances = np.where(totals > TINY, log_transforms + log_covers, -np.inf)
    log_by_twist = log_sum(log_chances.reshape(len(log_chances), -1))
    kept = (twisted.twists == 0) | (log_by_twist > log_sum(log_by_twist) + math.log(_LEAST_SHARE))
    log_total = float(log_sum(log_by_twist[kept]))
    is_possible = log_chances[kept] > -np.inf

    openings = np.empty(np.count_nonzero(is_possible), OPENING)
    openings["twist"], openings["phase"], openings["range"] = np.nonzero(is_possible)
    openings["state"] = states[openings["phase"]]
    openings["total"] = totals[kept][is_possible]
    move_table, pieces = _move_table(moves, twisted.twists[kept], twisted.weights[kept])
    log_shares = np.where(is_possible, log_covers[kept] - log_total, -np.inf)
    latest = Latest(
        openings=openings,
        slots=alias.slots(log_chances[kept][is_possible] - log_total),
        twists=twisted.twists[kept],
        log_shares=np.moveaxis(log_shares, 0, -1),
        behind=behind[kept],
        in_range=in_range,
        sizes=sizes,
        tilted_sizes=twisted.sizes[kept],
        onward=twisted.onward[kept],
        moves=move_table,
        move_starts=moves.source.searchsorted(np.arange(moves.states + 1)),
        pieces=pieces,
    )
    return Latest(*map(np.ascontiguousarray, latest)), log_total  # one layout, so that one kernel serves all
