"""The customers who will still be there at the end, against their time of arrival."""

import math

import numpy as np

import ldtools
from estimators.schemes.clusters.refusals import refuses_other_arrivals
from estimators.schemes.family import Pictures
from estimators.schemes.infinite_server.clustered import pictures as clustered
from estimators.schemes.sketch import Path, Random, Span, drawer, epochs
from ldtools.core.rate import Rate
from ldtools.laws import measure
from ldtools.models.infinite_server.exposure import Exposure, exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import exp, floats

_LOG_STAY_SHOWN = -6.0  # a steady state is drawn back to where 1 customer in 400 stays to the end
_TWIST_POINTS = 60  # between which the twist is interpolated; enough for the eye


def _typical_level(event: Occupancy) -> float:
    return ldtools.rate(event).details.get("mean", event.above / 10)


def _time_span(event: Occupancy, rate: Rate) -> Span:
    if event.time < math.inf:
        return 0, event.time
    return -measure.quantile_beyond(event.model.service, _LOG_STAY_SHOWN), 0


def _chance_to_stay(exposure: Exposure, twist: float | None, reward: float, age: float) -> float:
    """e^θ P(service > age) / ζ, which the reward log ζ determines unless the twist θ is 0."""
    if twist:
        return math.expm1(-reward) / math.expm1(-twist)
    return float(exp(exposure.log_stay(floats(age))))


def _sample_path(event: Occupancy, rate: Rate, span: Span, rng: Random) -> Path:
    if not refuses_other_arrivals(event.model.arrivals):
        return clustered.sample_path(event, span, rng)
    assert rate.twist_at is not None
    exposure = exposure_of(event)
    start, end = span
    times = np.linspace(start, end, _TWIST_POINTS)
    rewards = rate.twist_at(times)
    batch = exposure.batch
    draw_size = drawer(batch, rewards[[0, -1]], rng) if batch else lambda tilt: 1.0
    epoch_rewards = batch.kappa(rewards) if batch else rewards
    stayers = [start]
    for _ in range(exposure.sources):
        for epoch in epochs(exposure.dynamics, times * exposure.speed, epoch_rewards, rng):
            time = epoch / exposure.speed
            if time > end:
                break
            reward = float(np.interp(time, times, rewards))
            stays = _chance_to_stay(exposure, rate.twist, reward, age=end * exposure.speed - epoch)
            stayers += [time] * rng.binomial(int(draw_size(reward)), min(stays, 1.0))
    return np.sort(stayers), np.arange(len(stayers), dtype=float)


PICTURES = Pictures(_typical_level, _time_span, _sample_path)
