"""Heavy tails where arrivals have states or batches."""

import math

import numpy as np
import pytest

import estimators as est
import ldtools as ld
from estimators.schemes.queue import modulated_ladder
from tests.support import BURSTY, SIGMAS, assert_estimates

LOGNORMAL = ld.Lognormal(0, 1)
# Its phases go round, so that it looks different backwards.
CYCLIC = ld.MAP([[-0.3, 0.1, 0], [0, -0.1, 0.02], [0.01, 0, -0.8]], [[0, 0, 0.2], [0.07, 0.01, 0], [0.09, 0.1, 0.6]])


def ruin(arrivals, claims, load, capital):
    return ld.RiskModel(arrivals, claims, arrivals.mean_rate * claims.mean / load).ruin(capital)


def storms(starting, ending, rate, **batch):
    return ld.MMPP([[-starting, starting], [ending, -ending]], [1, rate], **batch)


HUNDREDS = ld.PoissonProcess(1, batch=ld.Deterministic(100))
REGULAR = ld.RenewalProcess(ld.Deterministic(1), batch=ld.Poisson(10))
# By `matrix-analytic`, or for regular gaps `wiener-hopf`, which invert a transform and take seconds.
AGAINST_EXACT = {
    "one rare storm": (ruin(storms(1e-9, 0.05, 10), LOGNORMAL, 0.5, 1000), 4.5450e-9),
    "slow phases": (ruin(storms(1e-9, 3e-9, 1.5), LOGNORMAL, 0.5, 300), 2.6152e-7),
    "forwards": (ld.RiskModel(CYCLIC, LOGNORMAL, 1).ruin(30), 0.011299),
    "backwards": (ld.SingleServerQueue(CYCLIC, LOGNORMAL).wait(30), 0.015207),
    "own service": (ld.SingleServerQueue(CYCLIC, ld.Layer(ld.Weibull(0.5, 1), deductible=1)).response(20), 0.15372),
    "one large batch": (ruin(HUNDREDS, ld.Weibull(0.7, 1), 0.01, 500), 1.0119e-11),
    "batches in a storm": (ruin(storms(0.01, 1, 10, batch=ld.Poisson(0.7)), ld.Lomax(4, 1), 0.5, 100), 1.0400e-6),
    "regular batches": (ruin(REGULAR, LOGNORMAL, 0.8, 200), 1.0285e-5),
    "backlog": (
        ld.SingleServerQueue(storms(1e-4, 0.2, 10, batch=ld.Poisson(0.7)), ld.Lomax(5, 2)).backlog(150),
        2.4070e-5,
    ),
}


@pytest.mark.parametrize("name", AGAINST_EXACT)
def test_against_the_inverted_transform(name):
    result = assert_estimates(*AGAINST_EXACT[name], max_scv=1.5, rtol=0.01)
    assert result.method == "modulated-ladder" and 0 < result.bias < 1e-3


def test_ruin_from_no_capital_is_the_load():
    assert_estimates(ruin(BURSTY, LOGNORMAL, 0.3, 0), 0.3, rtol=1e-3)


def test_a_tail_with_no_variance_at_a_level_that_no_walk_could_step_to():
    assert_estimates(ruin(BURSTY, ld.Lomax(1.3, 1), 0.5, 1e50), 1e-15, rtol=1e-3)  # Pakes's formula


class Alternating(ld.ArrivalProcess):
    """A short gap that ends in an arrival, then a long one that ends in one half of the time."""

    def transitions(self):
        short, long = ld.Uniform(0, 1), ld.Deterministic(4)
        return [ld.Transition(0, 1, 1, short), ld.Transition(1, 0, 0.5, long), ld.Transition(1, 0, 0.5, long, False)]


def test_gaps_without_phases_against_plain_simulation():
    rng = np.random.default_rng(2026)
    runs, cycles = 50, 10_000
    comes = np.ones((runs, 2 * cycles), bool)
    comes[:, 1::2] = rng.random((runs, cycles)) < 0.5
    gaps = np.full(comes.shape, 4.0)
    gaps[:, ::2] = rng.random((runs, cycles))
    work = rng.weibull(0.8, comes.shape) * comes
    walk = np.cumsum(work - gaps, axis=1) - work
    waits = walk - np.minimum.accumulate(walk, axis=1)
    queue = ld.SingleServerQueue(Alternating(), ld.Weibull(0.8, 1))
    # An arrival finds more than one customer if the second latest has not left.
    clocks = np.cumsum(gaps, axis=1)
    times = zip(clocks, clocks + waits + work, comes, strict=True)
    backlogs = [(leaves[real][:-2] > arrives[real][2:]).mean() for arrives, leaves, real in times]
    long_waits = ((waits > 2) & comes).sum(axis=1) / comes.sum(axis=1)
    for event, shares in ((queue.wait(2), long_waits), (queue.backlog(1), backlogs)):
        slack = SIGMAS * np.std(shares) / np.mean(shares) / math.sqrt(runs)
        assert_estimates(event, np.mean(shares), rtol=0.003, slack=slack)


def test_a_way_that_is_never_drawn_is_warned_of(monkeypatch):
    tables = modulated_ladder.record_tables

    def without_storms(*arguments):
        records, batches = tables(*arguments)
        return records._replace(gains=records.gains * [1, 1e-100]), batches

    monkeypatch.setattr(modulated_ladder, "record_tables", without_storms)
    result = est.generate(ruin(storms(1e-6, 0.05, 10), LOGNORMAL, 0.5, 1000)).run(samples=1000, rng=1, workers=1)
    assert result.status == "unreliable" and "seldom be drawn" in result.warnings[0]


def test_a_backlog_too_long_to_draw_is_refused():
    with pytest.raises(ld.NoMethodError, match="too many"):
        est.generate(ld.SingleServerQueue(BURSTY, ld.Lomax(1.5, 0.1)).backlog(1e9))


def test_a_probability_near_underflow_is_refused():
    with pytest.raises(ld.NoMethodError, match="too small"):
        est.generate(ruin(BURSTY, ld.Weibull(0.5, 1), 0.5, 1e6))
