"""How exponential servers empty during a gap between arrivals, once nobody waits.

The clock ticks at the rate cμ, and with j busy a tick is a departure with the chance j / c. The servers are alike, so
leaving one out at random gives the chances Cᵢ(j) that at most j of i stay busy from those for i + 1:

    Cᵢ(j) = (1 − (j + 1)/(i + 1)) Cᵢ₊₁(j) + (j + 1)/(i + 1) · Cᵢ₊₁(j + 1).

Both replace alternating sums by positive ones.
"""

import math
from collections.abc import Iterator

import numpy as np

from ldtools.numerics.arrays import Array

TICK_COST = 1e-5  # seconds
_TRIM_EVERY = 32  # ticks


def emptying_ticks(servers: int, depth: float) -> int:
    """After these, some server is still busy with a chance below e^-depth."""
    return math.ceil(servers * (math.log(servers) + depth)) if servers > 1 else 1


def busy_after(servers: int, ticks: int, faint: float) -> Iterator[tuple[slice, Array]]:
    """From all busy, after 0, 1, … ticks: the numbers that may be busy, and their chances."""
    numbers = np.arange(servers + 1)
    leaving, staying = numbers / servers, (servers - numbers) / servers
    chances = np.eye(1, servers + 1, servers)[0]
    low = high = servers
    for tick in range(ticks):
        if not tick % _TRIM_EVERY:
            kept = low + np.flatnonzero(chances[low : high + 1] > faint)
            chances[low : kept[0]] = 0.0
            low, high = max(int(kept[0]) - _TRIM_EVERY, 0), int(kept[-1])
            window = slice(low, high + 1)
            near, leave, stay = chances[window], leaving[low + 1 : high + 1], staying[window]
        yield window, near
        departed = near[1:] * leave
        near *= stay
        near[:-1] += departed


def with_one_fewer(at_most: Array) -> Array:
    """Cᵢ(j) for j < i, from Cᵢ₊₁(j) for j ≤ i."""
    shares = np.arange(1, at_most.size) / at_most.size
    return at_most[:-1] * shares[::-1] + at_most[1:] * shares
