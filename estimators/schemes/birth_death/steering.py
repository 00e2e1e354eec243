"""The part of a passage's guide that depends on time.

Let λ and μ be the rates of the chain tilted by s, towards the level and away from it. Its expected payoff
u_i(t), from state i at time t, obeys the backward equation

    −u_i' = λ_i (u_(i+1) − u_i) + μ_i (u_(i−1) − u_i).

At the level u is the payoff: proportional to exp(st) within the window, which undoes the tilt, and 0 outside
it. A rough solution is enough, since a poor guide costs variance and never bias.
"""

import math

import numpy as np
from scipy.linalg import lapack

from ldtools.models.birth_death.chain import Chain, Tilted, Window
from ldtools.numerics.arrays import TINY, Array, exp

_MAX_ENTRIES = 4e6  # stretches × states; the kernel's table takes 32 bytes for each
_SHORTEST_STRETCH = 0.3  # in mean holding times of the fastest state; the guide changes little in less
_STRETCHES_AN_E_FOLD = 2.5  # so that each is about 1.5 times as long as the next
_EVEN_STRETCHES = 16  # and √states more, as the passage time's relative spread shrinks at that rate
_SUBSTEPS = 12  # in a stretch; more would blur time less, at one tridiagonal solve each
_LEAST_LOG_PAYOFF = -600  # clear of underflow
_FLOOR_SHARE = 1e-2  # of the payoff expected at the start: small, so that few paths are spent on hopeless states
_LEAST_FLOOR = 1e-280  # quotients of guides must stay finite
_PADDING = 2  # idle rows, as LAPACK wants three rows at least


def horizon_of(window: Window) -> float:
    """In a window with no end, a path that is still on its way at the opening has a known future."""
    opens, closes = window
    return closes if closes < math.inf else max(opens, TINY)


def stretch_edges(window: Window, tilted: Tilted) -> Array:
    """Stretches of time that shrink towards each end of the window, where the guide changes quickly."""
    horizon = horizon_of(window)
    states = tilted.towards.size
    room = _MAX_ENTRIES / states / 3  # for each of three sets of edges: the even ones, and those before each end
    fastest = (tilted.towards + tilted.away).max()
    shortest = min(_SHORTEST_STRETCH / fastest, horizon)
    count = int(min(_STRETCHES_AN_E_FOLD * math.log(horizon / shortest) + 2, room))
    ahead = np.geomspace(shortest, horizon, max(count, 2))
    ends = [end for end in window if 0 < end <= horizon]
    before_ends = [end - ahead for end in ends]
    even = np.linspace(0, horizon, int(np.clip(room, 2, _EVEN_STRETCHES + math.sqrt(states))))
    return np.unique(np.clip(np.concatenate([even, ends, *before_ends]), 0, horizon))


def _back_over_stretch(tilted: Tilted, at_end: Array, length: float, payoff: float) -> tuple[Array, Array]:
    """u at the start of a stretch, and its mean over the stretch.

    Implicit Euler steps blur time a little, which errs on the safe side.
    """
    size = at_end.size
    step = length / _SUBSTEPS
    # Factorised transposed, where it needs no pivoting and so keeps tiny values accurate.
    below = np.append(-step * tilted.towards[:-1], np.zeros(_PADDING))
    diagonal = np.append(1 + step * (tilted.towards + tilted.away), np.ones(_PADDING))
    above = np.append(-step * tilted.away[1:], np.zeros(_PADDING))
    *factors, _ = lapack.dgttrf(below, diagonal, above)
    value = np.append(at_end, np.zeros(_PADDING))
    mean = np.zeros(value.size)
    for _ in range(_SUBSTEPS):
        value[size - 1] += step * tilted.towards[-1] * payoff
        value, _ = lapack.dgttrs(*factors, value, trans="T")
        mean += value / _SUBSTEPS
    return value[:size], mean[:size]


def expected_payoffs(chain: Chain, window: Window, edges: Array, s: float) -> Array:
    """u, with a row for each stretch, a column for each state, and a last column for the level."""
    opens, closes = window
    tilted = chain.tilted(s)
    best_time = edges[-1] if s > 0 else opens  # where the payoff is largest, and is taken as 1
    value = exp(chain.log_ever - tilted.log_reach) if math.isinf(closes) else np.zeros(tilted.towards.size)
    payoffs = np.empty((edges.size - 1, value.size + 1))
    for stretch in reversed(range(len(payoffs))):
        left, right = edges[stretch], edges[stretch + 1]
        payoff = 0.0
        if left >= opens:
            payoff = math.exp(max(s * ((left + right) / 2 - best_time), _LEAST_LOG_PAYOFF))
        value, mean = _back_over_stretch(tilted, value, right - left, payoff)
        payoffs[stretch] = np.append(mean, payoff)
    # A floor keeps every path that can still succeed in play.
    floor = max(_FLOOR_SHARE * value[chain.route.start], _LEAST_FLOOR)
    payoffs[:, :-1] += floor
    payoffs[edges[:-1] >= opens, -1] += floor
    return payoffs
