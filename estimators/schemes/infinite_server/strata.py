"""Splitting an occupancy's paths by the rare bursts that they hold, so that each part has its own twist.

A rare fast phase or a rare large batch can raise the mean of the twisted occupancy to the level all alone. The twist
is then weak, and paths that pass the level without a burst are never drawn, though they may be most of the event.

So bursts are ranked, and with R the highest rank that a path meets before it passes the level,

    P(Q > level) = Σ_k P(Q > level, R = k).

Term k is drawn under the twist of a calmer model, which has no bursts above rank k. This is stratified sampling:
Asmussen and Glynn, "Stochastic simulation", chapter V.
"""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.dynamics import Dynamics, Transition
from ldtools.arrivals.process import ArrivalProcess
from ldtools.core.event import foregone
from ldtools.errors import LdtoolsError
from ldtools.laws import measure
from ldtools.laws.atoms import Atoms
from ldtools.laws.law import Law
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.exposure import exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import TINY, Array, floats, log_sum

_TORN = 4  # a twist that raises variance over mean this many times has torn the law into far-apart modes
_RARE = 4.0  # the twist times a burst's size, which is about the log of the burst's rarity
_CALMER = 0.75  # of the fastest rate or the largest batch; bursts that are closer can share a twist
_MAX_STRATA = 12  # each has its own tables, and its own path in every replication


class Stratum(NamedTuple):
    event: Occupancy  # of the model with no higher bursts
    calm: Array  # by state: whether that model has the arrivals that lead to it
    largest_batch: float = math.inf
    log_batch_share: float = 0.0  # the chance that a real batch is no larger
    silent: bool = False  # whether no arrival is left, so that `event` only stands in
    drawn: bool = True  # if not, it only tells what a burst is, and the next stratum takes its paths


class Ranks(NamedTuple):
    """Of the bursts, as one stratum's tables need them."""

    own: int
    lowest: int  # that is drawn
    states: Array
    size_cuts: Array  # a batch's rank is the number of these below it
    log_batch_share: float


@dataclass(frozen=True, eq=False)
class _ByMoves(ArrivalProcess):
    moves: tuple[Transition, ...] = ()

    def transitions(self) -> Iterable[Transition]:
        return self.moves


def _whole(event: Occupancy) -> Stratum:
    return Stratum(event, np.ones(exposure_of(event).dynamics.states, bool))


def _is_torn(event: Occupancy) -> bool:
    """Variance over mean is about the size of a burst, where bursts make up the occupancy."""
    twisted = finite_time.saddle(event)
    usual = finite_time.without_twist(event)
    size = twisted.variance / max(twisted.mean, TINY)
    if size > _TORN * max(usual.variance / max(usual.mean, TINY), 1.0):
        return True
    # A system that is mostly empty has nothing but bursts, with or without the twist.
    return size > max(_TORN, twisted.mean) and twisted.theta * size > _RARE


def with_arrivals(event: Occupancy, moves: Iterable[Transition], batch: Law | None) -> Occupancy:
    model = dataclasses.replace(event.model, arrivals=_ByMoves(moves=tuple(moves), batch=batch))
    return dataclasses.replace(event, model=model)


def _state_rates(dynamics: Dynamics) -> Array:
    """Of arrival epochs, while in each state."""
    arrivals = np.bincount(dynamics.source, dynamics.flow * dynamics.arrival)
    return arrivals / np.maximum(np.bincount(dynamics.source, dynamics.time_spent), TINY)


def _without_fastest(stratum: Stratum, rates: Array) -> Stratum | None:
    exposure = exposure_of(stratum.event)
    calm = rates < _CALMER * rates[stratum.calm].max()
    if not calm.any():
        return None
    moves = [dataclasses.replace(m, arrival=bool(m.arrival and calm[m.target])) for m in exposure.dynamics.moves]
    if not any(move.arrival for move in moves):
        return stratum._replace(calm=calm, silent=True)
    return stratum._replace(event=with_arrivals(stratum.event, moves, exposure.batch), calm=calm)


def _without_largest(stratum: Stratum) -> Stratum | None:
    exposure = exposure_of(stratum.event)
    if exposure.batch is None or math.isinf(exposure.batch.support[1]):
        return None
    sizes, log_masses = measure.atoms(exposure.batch)
    kept = sizes < _CALMER * sizes.max()
    if not kept.any():
        return None
    if not sizes[kept].any():
        return stratum._replace(largest_batch=0.0, silent=True)
    log_share = float(log_sum(log_masses[kept]))
    batch = Atoms(sizes[kept], log_masses[kept] - log_share)
    event = with_arrivals(stratum.event, exposure.dynamics.moves, batch)
    return Stratum(event, stratum.calm, float(sizes[kept].max()), stratum.log_batch_share + log_share)


def _has_twist(event: Occupancy) -> bool:
    """If not, the level is out of the model's reach, or too extreme for its paths to matter."""
    try:
        return foregone(event) is None and finite_time.saddle(event).theta > 0
    except LdtoolsError:
        return False


def strata_of(event: Occupancy) -> list[Stratum]:
    """From the calmest to the event's own model, which is usually the only one."""
    rates = _state_rates(exposure_of(event).dynamics)
    strata = [_whole(event)]
    while len(strata) < _MAX_STRATA and _is_torn(strata[0].event):
        calmer = [stratum for stratum in (_without_fastest(strata[0], rates), _without_largest(strata[0])) if stratum]
        usable = [stratum for stratum in calmer if not stratum.silent and _has_twist(stratum.event)]
        if not usable:
            return [stratum._replace(drawn=False) for stratum in calmer[:1]] + strata
        strata.insert(0, max(usable, key=lambda stratum: finite_time.saddle(stratum.event).theta))
    return strata


def ranks_in(strata: list[Stratum], own: int) -> Ranks:
    states = np.sum([~stratum.calm for stratum in strata], axis=0)
    largest = floats([stratum.largest_batch for stratum in strata])
    lowest = int(not strata[0].drawn)
    return Ranks(own, lowest, states, largest[np.isfinite(largest)] + 0.5, strata[own].log_batch_share)


def one_rank(event: Occupancy) -> Ranks:
    return ranks_in([_whole(event)], 0)
