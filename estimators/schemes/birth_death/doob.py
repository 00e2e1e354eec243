"""First passage under Doob's transform by a guide that depends on state and time.

Tilting the passage time, by h(i) = E_i exp(−sT), does the large-deviations work: it makes the window
typical. A rough solution of the tilted chain's backward equation then steers paths into the window.
"""

import math

import numpy as np
from scipy.linalg import lapack

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan, require_affordable
from estimators.samplers.bits import finish, index, new_stream, start, threshold, word
from estimators.samplers.ziggurat import exponential
from ldtools.core.methods import Method
from ldtools.models.birth_death.chain import Chain, chain_of
from ldtools.models.birth_death.model import FirstPassage
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum
from ldtools.numerics.compiler import Kernel

STATE = np.dtype([("rises_below", "u8"), ("mean_hold", "f8"), ("excess_rate", "f8"), ("log_guide", "f8")], align=True)
_MAX_ENTRIES = 4e6
_SUBSTEPS = 12


@Kernel
def _passages(
    state: Array, logs: Array, table: Array, edges: Array, log_arrived: Array, log_unfinished: Array, first: int
) -> None:
    stream = new_stream()
    start(stream, state)
    size = table.shape[1]
    for row in range(len(logs)):
        at, time, log_ratio = index(first), 0.0, 0.0
        for stretch in range(len(table)):
            states, end = table[stretch], edges[stretch + 1]
            log_ratio += states[at].log_guide  # the jumps' ratios telescope
            while at < size:  # a step below state 0 wraps around
                here = states[at]
                hold = exponential(stream) * here.mean_hold
                if time + hold > end:
                    log_ratio += here.excess_rate * (end - time) - here.log_guide
                    time = end
                    break
                time, log_ratio = time + hold, log_ratio + here.excess_rate * hold
                at += index(2) * index(word(stream) < here.rises_below) - index(1)
            if at >= size:
                log_ratio += log_arrived[stretch] if at == size else -math.inf
                break
        logs[row, 0] = log_ratio + log_unfinished[at] if at < size else log_ratio
    finish(stream, state)


def _horizon(window: tuple[float, float]) -> float:
    """In a window with no end, a path that is still on its way at the opening has a known future."""
    return window[1] if window[1] < math.inf else max(window[0], 1e-300)


def _steps(chain: Chain, horizon: float, s: float) -> float:
    towards, away, _ = chain.tilted(s)
    log_times = chain.log_times(s)
    cut_short = min(0.0, float(log(horizon) - log_sum(log_times)))
    return 2 + float(exp(log_sum(log_times + np.log(towards + away)) + cut_short))


def _job(chain: Chain, window: tuple[float, float], edges: Array, log_guide: Array, steps: float) -> Job:
    """`log_guide` has a row for each stretch of time, and a last column for the level."""
    route, inner = chain.route, log_guide[:, :-1]
    towards = route.towards * exp(log_guide[:, 1:] - inner)
    lost = np.full(len(inner), -np.inf if log_guide.any() else 0.0)  # a guide avoids the trap behind the route
    away = route.away * exp(np.column_stack([lost, inner[:, :-1]]) - inner)
    total = np.maximum(towards + away, 1e-300)
    table = np.empty(inner.shape, STATE)
    table["rises_below"] = np.where(away > 0, threshold(towards / total), np.uint64(2**64 - 1))
    table["mean_hold"], table["excess_rate"] = 1 / total, total - route.towards - route.away
    table["log_guide"] = inner
    arrived = np.where(edges[:-1] >= window[0], -log_guide[:, -1], -np.inf)
    unfinished = chain.tilted(0.0)[2] if math.isinf(window[1]) else np.full(route.states.size, -np.inf)
    return Job(_passages, (table, edges, arrived, unfinished, int(route.start)), steps)


def _edges(window: tuple[float, float], fastest: float, states: int) -> Array:
    """Stretches of time that shrink towards each end of the window, where the guide changes quickly."""
    horizon, room = _horizon(window), _MAX_ENTRIES / states
    shortest = min(0.3 / fastest, horizon)
    count = int(min(2.5 * math.log(horizon / shortest) + 2, room / 3))
    ahead = np.geomspace(shortest, horizon, max(count, 2))
    ends = [end for end in window if 0 < end <= horizon]
    even = np.linspace(0, horizon, int(np.clip(room / 3, 2, 16 + math.sqrt(states))))
    return np.unique(np.clip(np.concatenate([even, ends, *(end - ahead for end in ends)]), 0, horizon))


def _steering(chain: Chain, window: tuple[float, float], edges: Array, s: float) -> Array:
    """The tilted chain's expected payoff by stretch and state, from implicit Euler steps.

    They blur time a little, which errs on the safe side.
    """
    towards, away, log_reach = chain.tilted(s)
    reference = edges[-1] if s > 0 else window[0]
    value = exp(chain.tilted(0.0)[2] - log_reach) if math.isinf(window[1]) else np.zeros(towards.size)
    rows = []
    for left, right in zip(edges[-2::-1], edges[:0:-1], strict=True):
        step, payoff = (right - left) / _SUBSTEPS, 0.0
        if left >= window[0]:
            payoff = math.exp(max(s * ((left + right) / 2 - reference), -600))
        # Factorised transposed, where it needs no pivoting and so keeps tiny values accurate.
        bands = (-step * towards[:-1], 1 + step * (towards + away), -step * away[1:])
        *factors, _ = lapack.dgttrf(
            *(np.append(band, pad) for band, pad in zip(bands, ([0, 0], [1, 1], [0, 0]), strict=True))
        )
        value, mean = np.append(value, [0.0, 0.0]), 0.0  # LAPACK wants three rows at least
        for _ in range(_SUBSTEPS):
            value[-3] += step * towards[-1] * payoff
            value = lapack.dgttrs(*factors, value, trans="T")[0]
            mean = mean + value / _SUBSTEPS
        value = value[:-2]
        rows.append(np.append(np.asarray(mean)[:-2], payoff))
    steering = np.array(rows[::-1])
    # A floor keeps every path that can still succeed in play.
    floor = max(1e-2 * value[chain.route.start], 1e-280)
    steering[:, :-1] += floor
    steering[:, -1] += floor * (edges[:-1] >= window[0])
    return steering


def _doob(event: FirstPassage) -> Plan:
    chain, window = chain_of(event), event.within
    s, horizon = chain.saddle(window), _horizon(window)
    require_affordable(steps := _steps(chain, horizon, s))
    towards, away, log_reach = chain.tilted(s)
    edges = _edges(window, (towards + away).max(), towards.size)
    log_guide = log(_steering(chain, window, edges, s)) + np.append(log_reach, 0.0)
    return Plan(
        _job(chain, window, edges, log_guide, steps + edges.size),
        "Doob's transform of the rates: paths are weighed by exp(−tilt · T), with T the passage time, and "
        "steered into the window",
        "unbiased; the SCV stays bounded as the chain grows, until at about 10,000 states the steering table is "
        "full, and from there grows at most as the square root",
        settings={"tilt": s},
    )


def _crude(event: FirstPassage) -> Plan:
    chain, horizon = chain_of(event), _horizon(event.within)
    edges = np.unique(floats([0.0, event.within[0], horizon]))
    no_guide = np.zeros((edges.size - 1, chain.route.states.size + 1))
    job = _job(chain, event.within, edges, no_guide, _steps(chain, horizon, 0.0))
    return Plan(job, NO_CHANGE, CRUDE_GUARANTEE, crude=True)


PASSAGE_DOOB = Method("doob-transform", FirstPassage, _doob)
PASSAGE_CRUDE = Method("crude", FirstPassage, _crude, automatic=False)
