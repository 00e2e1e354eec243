"""Sizing by simulation, against closed forms."""

import dataclasses
import math

import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from estimators import sizing
from estimators.diagnostics import Z_95
from tests.running.cases import MM1
from tests.support import SIGMAS

WAIT = math.log(0.6e9) / 0.4  # exceeded with probability 1e-9
HEAVY_TRAFFIC = ld.SingleServerQueue(ld.PoissonProcess(0.998), ld.Exponential(1))


def simulated(event, target, over=None, rng=2026, **run):
    return ld.size(event, target, "simulation", over, rng=rng, workers=1, **run)


@pytest.mark.parametrize(
    "event, over, target, truth, width",
    [
        (MM1.wait(1), None, 1e-9, WAIT, 0.15),
        (MM1.backlog(40), "service.rate", 0.5**41, 1.2, 0.002),
        (MM1.backlog(1), "arrivals.rate", 0.25, 0.5, 0.015),
        (ld.Sum(ld.Normal(0, 1), 4).tail(0), "mean", 1e-6, -stats.norm.isf(1e-6) / 2, 0.006),
        (HEAVY_TRAFFIC.backlog(3), None, 0.3, math.ceil(math.log(0.3, 0.998)) - 1, 30),  # steps finer than the noise
    ],
)
def test_a_smooth_probability_gives_a_narrow_interval(event, over, target, truth, width):
    found = simulated(event, target, over)
    low, high = found.interval
    assert found.trustworthy and not found.warnings and "rests on simulation" in found.notes[0]
    assert low <= found.value <= high <= low + width and found.probability <= target
    assert abs(found.value - truth) <= SIGMAS / Z_95 * (high - low) / 2 + isinstance(truth, int)


@pytest.mark.parametrize(
    "event, over, target, truth",
    [
        (MM1.backlog(3), None, 1e-12, 54),
        (MM1.backlog(3), None, 0.7, 0),
        (ld.Sum(ld.Exponential(1), 1).tail(60), "count", 1e-6, 27),  # 6.4e-7, and 28 terms give 1.5e-6
        (ld.Sum(ld.Bernoulli(0.5), 10).tail(3), None, 1e-6, 10),
    ],
)
def test_whole_steps_are_decided(event, over, target, truth):
    found = simulated(event, target, over)
    assert (found.value, found.interval, found.trustworthy) == (truth, (truth, truth), True)


def test_a_step_on_the_target_is_left_open():
    found = simulated(MM1.backlog(3), 0.6**11 * 1.0001)
    assert found.interval == (10, 11) and "too near the target" in found.notes[-1]


def test_a_jump_in_a_real_key_is_bracketed():
    found = simulated(ld.Sum(ld.Empirical([1, math.pi, 7.1]), 2).tail(3), 0.2)  # 3/9 below 7.1 + π, and 1/9 from it
    assert found.interval[0] <= 7.1 + math.pi <= found.interval[1] <= found.interval[0] + 1e-3


def test_the_interval_covers():
    runs = 40
    intervals = [simulated(MM1.wait(50), 1e-9, rng=seed, rtol=0.05).interval for seed in range(runs)]
    assert sum(low <= WAIT <= high for low, high in intervals) >= stats.binom(runs, 0.95).ppf(1e-5)


def test_the_seed_repeats_it_with_any_workers():
    first = ld.size(MM1.wait(1), 1e-9, "simulation", workers=2)
    assert simulated(MM1.wait(1), 1e-9, rng=first.seed) == first


def test_unreliable_estimates_are_reported(monkeypatch):
    def doubtful(event):
        estimator = est.generate(event)
        estimator._plan = dataclasses.replace(estimator._plan, warnings=("its variance is infinite",))
        return estimator

    monkeypatch.setattr(sizing, "generate", doubtful)
    found = simulated(MM1.backlog(3), 0.01)
    assert not found.trustworthy and "its variance is infinite" in found.warnings[0]


def test_a_run_without_one_batch_is_given_more_time(monkeypatch):
    run, allowed = est.Estimator.run, []

    def slow_at_first(estimator, max_seconds, **options):
        allowed.append(max_seconds)
        result = run(estimator, max_seconds=max_seconds, **options)
        return result if len(allowed) > 1 else dataclasses.replace(result, probability=None, samples=0)

    monkeypatch.setattr(est.Estimator, "run", slow_at_first)
    assert simulated(MM1.backlog(3), 1e-12).value == 54 and allowed[1] > allowed[0]


def test_a_dead_end_says_that_it_rests_on_simulation():
    with pytest.raises(ld.NoMethodError, match=r"levels off .* simulation"):
        simulated(ld.Sum(ld.Normal(0, 1), 4).tail(1), 0.6, "sd")
