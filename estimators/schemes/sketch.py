"""Slow and simple draws under a twist, for pictures of sample paths. Nothing is estimated from them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ldtools.arrivals.dynamics import Dynamics
from ldtools.laws import Law, measure
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, exp

Random = np.random.Generator
Span = tuple[float, float]
Path = tuple[Array, Array]  # times, and the values from then on
MAX_STEPS = 200_000  # far more than a picture can show


def drawer(law: Law, tilts: Any, rng: Random) -> Callable[[float], float]:
    """Draws from the law's quadrature nodes, which the eye cannot tell from the law."""
    nodes, log_weights = measure.rule(law, tilts)

    def draw(tilt: float) -> float:
        logs = log_weights + tilt * nodes
        running = np.cumsum(exp(logs - logs.max()))
        return float(nodes[running.searchsorted(rng.random() * running[-1])])

    return draw


def epochs(dynamics: Dynamics, times: Array, rewards: Array, rng: Random) -> Iterator[float]:
    """Arrival epochs from times[0] on, when an arrival at each of the times is worth that reward."""
    decays, *_ = dynamics.psi(rewards)
    _, shares = dynamics.tilted(rewards, decays)  # of each move, at each of the times
    extreme_tilts = -decays[[0, -1]]
    draws = [drawer(law, extreme_tilts, rng) for law in dynamics.laws]
    time = times[0]
    state = rng.choice(dynamics.states, p=markov.stationary(dynamics.matrix(shares[0])))
    for _ in range(MAX_STEPS):
        at = min(times.searchsorted(time), times.size - 1)
        running = np.cumsum(shares[at] * (dynamics.source == state))
        move = running.searchsorted(rng.random() * running[-1], "right")
        draw = draws[dynamics.law_index[move]]
        time = time + draw(-decays[at])
        state = dynamics.target[move]
        if dynamics.arrival[move]:
            yield time
