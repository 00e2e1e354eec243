"""First passage under Doob's transform by a guide that depends on state and time.

Under a guide g, a jump from i to j has its rate multiplied by g_j / g_i. While g stays the same, a path from i
to k has the likelihood ratio

    g_i / g_k · exp ∫ (guided total rate − plain total rate) dt.

Here g = h u. Tilting the passage time, by h(i) = E_i exp(−sT), does the large-deviations work: it makes the window
typical. The factor u of `steering`, constant on each stretch of time, then steers paths into the window.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan, require_affordable
from estimators.samplers.bits import finish, index, new_stream, start, threshold, word
from estimators.samplers.ziggurat import exponential
from estimators.schemes.birth_death.steering import expected_payoffs, horizon_of, stretch_edges
from ldtools.core.methods import Method
from ldtools.models.birth_death.chain import Chain, Window, chain_of
from ldtools.models.birth_death.model import FirstPassage, Route
from ldtools.numerics.arrays import TINY, Array, exp, floats, log, log_sum
from ldtools.numerics.compiler import Kernel

STATE = np.dtype(
    [
        ("rises_below", "u8"),  # a random word below this makes the jump go towards the level
        ("mean_hold", "f8"),
        ("excess_rate", "f8"),  # the guided total rate less the plain one
        ("log_guide", "f8"),
    ],
    align=True,
)
_ALWAYS = np.uint64(2**64 - 1)


class _Guided(NamedTuple):
    """The guided chain, as the kernel needs it."""

    states: Array  # of STATE, by stretch and position on the route
    edges: Array  # of the stretches
    log_arrived: Array  # by stretch: the last factor of a path that reaches the level in it
    log_unfinished: Array  # by position: the chance of success from there at the last edge
    first: int  # the start's position


@Kernel
def _passages(state: Array, logs: Array, chain: _Guided) -> None:
    stream = new_stream()
    start(stream, state)
    stretches, size = chain.states.shape
    for row in range(len(logs)):
        at = index(chain.first)
        time = 0.0
        log_ratio = 0.0
        for stretch in range(stretches):
            states = chain.states[stretch]
            end = chain.edges[stretch + 1]
            log_ratio += states[at].log_guide  # the jumps' ratios telescope
            while at < size:  # a step below state 0 wraps around
                here = states[at]
                hold = exponential(stream) * here.mean_hold
                if time + hold > end:
                    log_ratio += here.excess_rate * (end - time) - here.log_guide
                    time = end
                    break
                time += hold
                log_ratio += here.excess_rate * hold
                rises = word(stream) < here.rises_below
                at += index(2) * index(rises) - index(1)  # ±1 without a branch
            if at >= size:
                log_ratio += chain.log_arrived[stretch] if at == size else -math.inf
                break
        if at < size:
            log_ratio += chain.log_unfinished[at]
        logs[row, 0] = log_ratio
    finish(stream, state)


def _steps(chain: Chain, horizon: float, s: float) -> float:
    """About how many jumps the tilted chain makes before it reaches the level or the horizon."""
    tilted = chain.tilted(s)
    log_times = chain.log_times(s)
    log_jumps = log_sum(log_times + np.log(tilted.towards + tilted.away))
    log_share_in_time = min(0.0, float(log(horizon) - log_sum(log_times)))
    return 2 + float(exp(log_jumps + log_share_in_time))


def _guided_states(route: Route, log_guide: Array) -> Array:
    here = log_guide[:, :-1]
    ahead = log_guide[:, 1:]
    trap = np.full(len(here), -np.inf if log_guide.any() else 0.0)  # a guide avoids the trap behind the route
    behind = np.column_stack([trap, here[:, :-1]])
    towards = route.towards * exp(ahead - here)
    away = route.away * exp(behind - here)
    total = np.maximum(towards + away, TINY)
    states = np.empty(here.shape, STATE)
    states["rises_below"] = np.where(away > 0, threshold(towards / total), _ALWAYS)
    states["mean_hold"] = 1 / total
    states["excess_rate"] = total - route.towards - route.away
    states["log_guide"] = here
    return states


def _job(chain: Chain, window: Window, edges: Array, log_guide: Array, steps: float) -> Job:
    """`log_guide` has a row for each stretch of time, and a last column for the level."""
    opens, closes = window
    route = chain.route
    log_unfinished = chain.log_ever if math.isinf(closes) else np.full(route.states.size, -np.inf)
    guided = _Guided(
        states=_guided_states(route, log_guide),
        edges=edges,
        log_arrived=np.where(edges[:-1] >= opens, -log_guide[:, -1], -np.inf),
        log_unfinished=np.ascontiguousarray(log_unfinished),
        first=int(route.start),
    )
    return Job(_passages, (guided,), steps)


def _doob(event: FirstPassage) -> Plan:
    chain, window = chain_of(event), event.within
    s = chain.saddle(window)
    steps = _steps(chain, horizon_of(window), s)
    require_affordable(steps)
    tilted = chain.tilted(s)
    edges = stretch_edges(window, tilted)
    log_guide = log(expected_payoffs(chain, window, edges, s)) + np.append(tilted.log_reach, 0.0)
    return Plan(
        _job(chain, window, edges, log_guide, steps + edges.size),
        "Doob's transform of the rates: paths are weighed by exp(−tilt · T), with T the passage time, and "
        "steered into the window",
        "unbiased; the SCV stays bounded as the chain grows, until at about 10,000 states the steering table is "
        "full, and from there grows at most as the square root",
        settings={"tilt": s},
    )


def _crude(event: FirstPassage) -> Plan:
    chain = chain_of(event)
    opens, _ = event.within
    horizon = horizon_of(event.within)
    edges = np.unique(floats([0.0, opens, horizon]))
    no_guide = np.zeros((edges.size - 1, chain.route.states.size + 1))
    job = _job(chain, event.within, edges, no_guide, _steps(chain, horizon, 0.0))
    return Plan(job, NO_CHANGE, CRUDE_GUARANTEE, crude=True)


PASSAGE_DOOB = Method("doob-transform", FirstPassage, _doob)
PASSAGE_CRUDE = Method("crude", FirstPassage, _crude, automatic=False)
