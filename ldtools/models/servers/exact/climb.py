"""Eliminating levels one by one from the empty queue upwards, with batches.

The queue falls by one level at a time. So the chain watched only at levels n and above differs from the queue only in
the rates from level n, where Fₙ(r) is that of an arrival with r customers still to enter. With Nₙ the expected times at
level n before such an arrival, Dₙ the departures and Eₙ the entry of one customer,

    Lₙ = Dₙ₊₁ Nₙ,   πₙ = πₙ₊₁ Lₙ,   Fₙ₊₁(r) = P(B = r) D₁ + Lₙ Fₙ(r + 1) Eₙ,

and Lₙ Fₙ(1) Eₙ is added to the rates within level n + 1. This extends Gaver, Jacobs and Latouche, "Finite
birth-and-death models in randomly changing environments".
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.servers.exact import positive
from ldtools.models.servers.exact.blocks import Blocks
from ldtools.models.servers.exact.positive import LOG_2, Rows
from ldtools.numerics.arrays import Array, log


class Climb(NamedTuple):
    descents: list[Array]  # L, from level 0
    within: Array  # the rates within the top level, by way of lower ones too
    beyond: Array  # the rates of arrivals that would pass it


def climb(blocks: Blocks, sizes: Array, top: int, faint: float) -> Climb:
    """`sizes` are the chances of batches of 1, 2, … customers."""
    servers = blocks.servers.count
    within, epochs = blocks.within(0), blocks.epochs(0)
    pending = fresh = epochs[:, None] * sizes[:, None]  # from state, customers still to enter, to state
    descents = []
    for level in range(top):
        if level <= servers:
            own, down = blocks.within(level + 1), blocks.down(level + 1)
        if level < servers:
            fresh = blocks.epochs(level + 1)[:, None] * sizes[:, None]
        states = len(within)
        flat = pending.reshape(states, -1)
        descent = positive.flushed(down @ positive.times(within, flat.sum(axis=1), faint), faint)
        carried = (descent @ flat).reshape(-1, states)
        if level < servers:
            carried = carried @ blocks.lifted(blocks.servers.starts(level))
        carried = positive.flushed(carried, faint).reshape(len(own), len(sizes), len(own))
        within = own + carried[:, 0]
        pending = fresh.copy()
        pending[:, :-1] += carried[:, 1:]
        descents.append(descent)
    return Climb(descents, within, pending.sum(axis=1))


class Level(NamedTuple):
    """Weights values · 2^power."""

    values: Array
    power: int


def descend(descents: list[Array], top: Level, faint: float) -> list[Level]:
    """The weights of the states at each level up to the top."""
    levels = [top]
    for descent in reversed(descents):
        values = levels[-1].values @ descent
        _, more = math.frexp(values.sum())
        levels.append(Level(positive.flushed(np.ldexp(values, -more), faint), levels[-1].power + more))
    return levels[::-1]


def log_weights(blocks: Blocks, levels: list[Level]) -> tuple[Array, Array]:
    """Of each level, as arrivals find it and over time."""
    scales = LOG_2 * np.array([level.power for level in levels])
    found = [blocks.seen(level.values).sum() for level in levels]
    return log(found) + scales, log([level.values.sum() for level in levels]) + scales


def entries(blocks: Blocks, sizes: Array, levels: list[Level], faint: float) -> tuple[Array, Rows]:
    """The rates at which customers enter behind so many others: logs while a server is free, then by configuration."""
    servers = blocks.servers.count
    pending, power = np.zeros((len(sizes), 1)), levels[0].power
    rates, powers = [], []
    for number, level in enumerate(levels):
        _, more = math.frexp(pending.sum())
        common = max(power + more, level.power) if pending.any() else level.power
        fresh = np.outer(sizes, blocks.seen(level.values))
        pending = positive.Matrix(pending, power - common).plain + positive.Matrix(fresh, level.power - common).plain
        power = common
        rates.append(pending.sum(axis=0))
        powers.append(power)
        pending = positive.flushed(np.concatenate([pending[1:], np.zeros_like(pending[:1])]), faint)
        if number < servers:
            pending = pending @ blocks.servers.starts(number)
    at_once = log([each.sum() for each in rates[:servers]]) + LOG_2 * np.array(powers[:servers])
    waiting = np.array(rates[servers:]).reshape(-1, blocks.servers.size(servers))
    return at_once, positive.rows(waiting, np.array(powers[servers:], np.int64), faint)
