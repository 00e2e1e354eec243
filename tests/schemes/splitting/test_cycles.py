"""Step functions whose rate follows the clock, asked about the steady state."""

import math

import numpy as np
import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from ldtools.errors import UnstableError
from tests.support import assert_estimates


def daily_step(time, rng):
    """By thinning, at the rate 10 + 8 sin(2πt / 24)."""
    later = time
    while True:
        later += rng.exponential(1 / 18)
        if 18 * rng.random() < 10 + 8 * math.sin(2 * math.pi * later / 24):
            return later - time, later


def test_steady_occupancy_is_averaged_over_a_cycle():
    swing = 8 / math.hypot(2, 2 * math.pi / 24)
    means = 5 + swing * np.sin(np.linspace(0, 2 * math.pi, 200, endpoint=False))
    event = ld.InfiniteServerQueue(ld.SimulatedProcess(daily_step, 0.0), ld.Exponential(2)).occupancy(10)
    assert_estimates(event, stats.poisson.sf(10, means).mean(), rtol=0.01)


def test_a_queue_is_averaged_over_a_cycle():
    """Three in every 100 come too soon after another."""

    def step(k, rng):
        return (0.5 if k in (10, 12, 14) else 2.0), (k + 1) % 100

    event = ld.SingleServerQueue(ld.SimulatedProcess(step, 0), ld.Deterministic(1)).wait(0.25)
    assert_estimates(event, 0.03, method="crude", rtol=0.01)


def test_a_late_rush_is_not_overlooked():
    def step(time, rng):
        gap = rng.exponential(0.25 if 30_000 < time % 86_400 < 60_000 else 1.0)
        return gap, time + gap

    with pytest.raises(UnstableError, match="cycle"):
        est.generate(ld.SingleServerQueue(ld.SimulatedProcess(step, 0.0), ld.Exponential(5)).backlog(20))
