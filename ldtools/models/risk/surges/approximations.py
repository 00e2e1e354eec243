"""The approximations, and what they are held against.

A rate that changes over time has a rough exact value. Clusters have none. Their check is the saddle-point formula
itself, with a wide range for its heuristic part and the error of its grid, and corrected by what it gets wrong for
Poisson arrivals with the same claims and the same cumulant at the twist.
"""

import math

import numpy as np

from ldtools.arrivals.cluster import clusters_of
from ldtools.core.approximation import Approximated
from ldtools.core.description import derived
from ldtools.core.validity import Unjudgeable
from ldtools.errors import NoMethodError
from ldtools.models.risk.model import Ruin
from ldtools.models.risk.surges import exact, seal
from ldtools.models.risk.surges.clusters import ClusterFlow
from ldtools.models.risk.surges.flows import flow_of
from ldtools.models.risk.surges.saddles import Flow, Season
from ldtools.numerics.arrays import floats
from ldtools.numerics.enclosure import Bounds

_CHECK_GOAL = 0.1
_CHECK_WORK = 6e7  # points of transforms, in a second or two
_CHECK_SAFETY = 2  # over the error that so rough a value claims
_PATIENCE = 5.0  # the factor to each side of the heuristic's time scale
_MARGIN = 0.25  # in the log, for what else the formula misses
_SKEW_STEP = 0.05  # of a twist, in the reciprocal of the claims' standard deviation
_STEADY = 1.2  # the most by which the variance may grow over two such steps;
_SHRINK, _MOST_SHRINKS = 10, 4  # else they are made this much shorter, at most so often
_HARMLESS_LUMP = 2.0  # its size times the twist
_PAST_THE_END = 4.0  # over that size; a pole is 3 from the twist, and a cascade's end 2.5
_USELESS = 2.0  # a margin that shows the formula to be out of its depth
_ESTIMATE = "with cluster arrivals, only an estimate can check it"


def is_at_end(flow: Flow) -> bool:
    if isinstance(flow, ClusterFlow):
        return flow.is_at_end
    return math.isclose(flow.best.twists, flow.insurer.last_twist, rel_tol=1e-9)


def refuses_saddle_point(event: Ruin) -> str | None:
    return "no twist inside the cumulant's domain reaches the capital" if is_at_end(flow_of(event)) else None


def saddle_point(event: Ruin) -> Approximated:
    return Approximated(seal.log_ruin(flow_of(event)))


def _by_stepping(flow: Flow) -> Bounds:
    centre, error = exact.log_probability(flow, _CHECK_GOAL, _CHECK_WORK)
    if not (error < 1 and math.isfinite(centre)):
        raise NoMethodError("a rough exact value has no digit")
    return Bounds(centre - _CHECK_SAFETY * error, min(centre + _CHECK_SAFETY * error, 0.0))


def _miss_on_stand_in(flow: ClusterFlow) -> Bounds:
    """On the log of the truth over the formula."""
    twist = max(float(flow.best.twists), 0.0)
    (reward,), (mean,), _ = flow.insurer.rewards(floats([twist]))
    epochs = flow.counts_at(twist).values / math.expm1(reward) if twist else flow.counts.means
    known = flow.landmarks <= flow.best.times if twist else flow.landmarks >= 0
    times, epochs = flow.landmarks[known], epochs[known]
    stand_in = Season(flow.insurer._replace(horizon=times[-1]), lambda at: np.interp(at, times, epochs), times)
    try:
        truth, formula = _by_stepping(stand_in), seal.log_ruin(stand_in)
    except NoMethodError:  # there are many claims, and the formula can only be misled by the grain of the last one
        return Bounds(-twist * mean / 2, twist * mean / 2)
    return Bounds(min(truth.low - formula, 0.0), max(truth.high - formula, 0.0))


def _from_lumps(flow: ClusterFlow, row: int, twist: float, third: float, fourth: float) -> float:
    """A few clusters of much the same great size put the twisted law in humps, and the level may lie between them.

    The higher cumulants give their size and number. Sizes with an exponential tail leave no humps, and the cumulant
    then ends soon after the twist.
    """
    if min(third, fourth) <= 0 or twist * (size := fourth / third) <= _HARMLESS_LUMP:
        return 0.0
    if not (farther := flow.variances(floats([twist + _PAST_THE_END / size]))[row, 0]) < math.inf:
        return 0.0
    number = max(third / size**3, 1.0)
    # Over that step the variance grows exponentially, and faster with the sizes' squared relative spread.
    spread = 2 * max(math.log(farther * size / third) - _PAST_THE_END, 0.0) / _PAST_THE_END**2
    sharpness = math.exp(-2 * math.pi**2 * spread * (number - 1))
    return (twist * size - _HARMLESS_LUMP) * sharpness / number


def _shape_error(flow: ClusterFlow) -> float:
    """The second term in the saddle-point density's expansion, Daniels, "Saddlepoint approximations", and the lumps."""
    best = flow.best
    twist = max(float(best.twists), 0.0)
    row = max(int(flow.landmarks.searchsorted(best.times, "right")) - 1, 1)
    shifts = _SKEW_STEP / math.sqrt(best.variances) * np.arange(3)
    twists = twist - shifts[::-1] if twist > shifts[-1] else twist + shifts
    for _ in range(_MOST_SHRINKS):
        low, middle, high = flow.variances(twists)[row]
        if high < _STEADY * low:
            step = twists[1] - twists[0]
            skew, kurtosis = (high - low) / (2 * step), (high - 2 * middle + low) / step**2
            second_term = abs(kurtosis / middle**2 / 8 - 5 * skew**2 / middle**3 / 24)
            return second_term + _from_lumps(flow, row, twist, skew, kurtosis)
        twists = twist + (twists - twist) / _SHRINK
    raise Unjudgeable(_ESTIMATE)


@derived
def _of_clusters(event: Ruin) -> Bounds:
    if event.model.claims.heavy_tailed or not isinstance(flow := flow_of(event), ClusterFlow) or flow.is_at_end:
        raise Unjudgeable(_ESTIMATE)
    miss = _miss_on_stand_in(flow)
    margin = _MARGIN + _CHECK_SAFETY * flow.grid_error + _shape_error(flow)
    if not margin < _USELESS:
        raise Unjudgeable(_ESTIMATE)
    low, high = seal.log_ruin(flow, 1 / _PATIENCE), seal.log_ruin(flow, _PATIENCE)
    return Bounds(low + miss.low - margin, min(high + miss.high + margin, 0.0))


def enclose(event: Ruin, log_claim: float) -> Bounds:
    return _of_clusters(event) if clusters_of(event.model.arrivals) else _by_stepping(flow_of(event))
