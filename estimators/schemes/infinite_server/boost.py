"""Making one stratum's rare bursts common, so that its twist need not.

A twist that must also pay for a burst's rarity makes the burst far larger than the level needs. Bursts that only just
suffice then have huge weights, and are seldom drawn. So the guide is that of a model whose bursts start b times as
often. With K that model's cumulant and K₀ the next calmer one's, a path has about

    K(θ) − K₀(θ)

bursts at K's saddle point θ. This grows with b, which is chosen to give about every other path a burst.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.infinite_server.strata import Stratum, with_arrivals
from ldtools.errors import LdtoolsError
from ldtools.laws import Exponential, Law, measure
from ldtools.laws.atoms import Atoms
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.exposure import ROUGH, exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import TINY, exp, floats, log_sum

_BURSTS = 0.7  # in a path; with many more, the single burst that usually matters would be drawn too seldom
_LOG_TOLERANCE = 1.0  # of b; the variance is flat near its best
_DEEP_GAP = 7.0  # the twist times a burst's size; a path with one burst fewer then weighs a thousand times more


class Boost(NamedTuple):
    event: Occupancy  # of the model whose guide is used
    log_factor: float


def _hastened(gap: Law, factor: float) -> Law:
    """Where moves have rates, a burst's rate grows and the others stay: its rarity may lie in the gap alone."""
    rate = measure.exponential_rate(gap)
    return Exponential(rate * factor) if rate else gap


def _boosted(stratum: Stratum, calmer: Stratum, log_factor: float) -> Boost:
    exposure = exposure_of(stratum.event)
    dynamics, batch = exposure.dynamics, exposure.batch
    starts = calmer.calm[dynamics.source] & (stratum.calm & ~calmer.calm)[dynamics.target]
    weights = dynamics.probability * exp(log_factor * starts)
    totals = np.bincount(dynamics.source, weights)[dynamics.source]
    moves = [
        dataclasses.replace(move, probability=weight / total, gap=_hastened(move.gap, total))
        for move, weight, total in zip(dynamics.moves, weights, totals, strict=True)
    ]
    if batch and calmer.largest_batch < stratum.largest_batch:
        sizes, log_masses = measure.atoms(batch)
        log_masses = log_masses + log_factor * (sizes > calmer.largest_batch)
        batch = Atoms(sizes, log_masses - log_sum(log_masses))
    return Boost(with_arrivals(stratum.event, moves, batch), log_factor)


def _usual_bursts(stratum: Stratum, calmer: Stratum, horizon: float) -> float:
    """The mean number in the window, without a twist."""
    exposure = exposure_of(stratum.event)
    dynamics = exposure.dynamics
    bursting = stratum.calm & ~calmer.calm
    starts = dynamics.flow @ (~bursting[dynamics.source] & bursting[dynamics.target]) * exposure.move_rate
    large = exp(exposure.batch.log_survival(calmer.largest_batch)) * exposure.epoch_rate if exposure.batch else 0.0
    return exposure.sources * float(dynamics.initial @ bursting + (starts + large) * horizon)


def _twisted_bursts(event: Occupancy, calmer: Stratum) -> float:
    tilt = finite_time.saddle(event)
    if calmer.silent:
        return tilt.cumulant
    calm = finite_time.solve(exposure_of(calmer.event), floats([tilt.theta]) + 0j, ROUGH, Budget())
    return tilt.cumulant - calm.cumulant[0].real


def _has_room(boost: Boost, calmer: Stratum) -> bool:
    """Whether the model still needs a twist, and that gives too few bursts."""
    try:
        return finite_time.saddle(boost.event).theta > 0 and _twisted_bursts(boost.event, calmer) < _BURSTS
    except LdtoolsError:
        return False


def boost_of(stratum: Stratum, calmer: Stratum, horizon: float) -> Boost:
    """The largest that has room, by bisection. Bursts too old to matter add variance, so they stay few too."""
    best = Boost(stratum.event, 0.0)
    if not _has_room(best, calmer):
        return best
    too_much = math.log(_BURSTS / max(_usual_bursts(stratum, calmer, horizon), TINY))
    batch = exposure_of(stratum.event).batch
    if batch and calmer.largest_batch < stratum.largest_batch:  # a batch's chance cannot grow past 1
        too_much = min(too_much, -float(batch.log_survival(calmer.largest_batch)))
    while too_much - best.log_factor > _LOG_TOLERANCE:
        trial = _boosted(stratum, calmer, (best.log_factor + too_much) / 2)
        if _has_room(trial, calmer):
            best = trial
        else:
            too_much = trial.log_factor
    return best


def falls_between_bursts(stratum: Stratum, calmer: Stratum) -> bool:
    """Whether the level needs several rare bursts, or else one fewer and much luck, which the twist never draws."""
    if stratum.event.model.sources == 1 and calmer.largest_batch == stratum.largest_batch:
        return False  # one source's fast phases cannot overlap, and may last any time
    tilt = finite_time.saddle(stratum.event)
    return tilt.theta * tilt.variance / tilt.mean > _DEEP_GAP and _twisted_bursts(stratum.event, calmer) > 1
