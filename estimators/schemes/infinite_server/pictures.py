"""The customers who will still be there at the end, against their time of arrival."""

import math

import numpy as np

import ldtools
from estimators.schemes.family import Pictures
from estimators.schemes.sketch import Path, Random, Span, drawer, epochs
from ldtools.core.rate import Rate
from ldtools.laws import measure
from ldtools.models.infinite_server.exposure import exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import exp, floats


def _typical_level(event: Occupancy) -> float:
    return ldtools.rate(event).details.get("mean", event.above / 10)


def _time_span(event: Occupancy, rate: Rate) -> Span:
    if event.time < math.inf:
        return 0, event.time
    return -measure.quantile_beyond(event.model.service, -6.0), 0


def _sample_path(event: Occupancy, rate: Rate, span: Span, rng: Random) -> Path:
    assert rate.twist_at is not None
    exposure, times = exposure_of(event), np.linspace(*span, 60)
    rewards, batch = rate.twist_at(times), exposure.batch
    size = drawer(batch, rewards[[0, -1]], rng) if batch else lambda tilt: 1.0
    stayers = [span[0]]
    for _ in range(exposure.sources):
        for epoch in epochs(exposure.dynamics, times * exposure.speed, batch.kappa(rewards) if batch else rewards, rng):
            if (time := epoch / exposure.speed) > span[1]:
                break
            reward = float(np.interp(time, times, rewards))
            stays = (
                math.expm1(-reward) / math.expm1(-rate.twist)
                if rate.twist
                else exp(exposure.log_stay(floats(span[1] * exposure.speed - epoch)))
            )
            stayers += [time] * rng.binomial(int(size(reward)), min(stays, 1.0))
    return np.sort(stayers), np.arange(len(stayers), dtype=float)


PICTURES = Pictures(_typical_level, _time_span, _sample_path)
