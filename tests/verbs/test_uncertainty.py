"""Ranges over resamples, against closed forms for each resample and against the laws that made the data."""

import json
import math
import sys

import numpy as np
import pytest
from scipy import stats

import ldtools as ld
from ldtools.core.origin import Origin, with_origin
from ldtools.verbs.bootstrap.resamples import block_length, bootstrap_of, in_busy_periods, resampled

VALUES = np.random.default_rng(2026).exponential(size=100)
VALUES /= VALUES.mean()
FITTED = ld.fit(VALUES, family="exponential").best


def wait(load, above=20):
    return ld.SingleServerQueue(ld.PoissonProcess(load), FITTED).wait(above)


def rates(count=39):
    """Of the resamples with the seed 1, in order."""
    draws = (resampled(VALUES, 1, np.random.default_rng([1, number, 0])) for number in range(count))
    return np.sort([1 / values.mean() for values in draws])


def test_the_range_of_a_probability_is_that_of_the_closed_form():
    result = ld.exact(wait(0.5), uncertainty=79, rng=1)
    ends = rates(79)[[-2, 1]]
    assert list(map(float, result.uncertainty.interval)) == pytest.approx(0.5 / ends * np.exp((0.5 - ends) * 20), 2e-3)
    assert "95% range" in repr(result)
    assert json.loads(json.dumps(result.to_dict()))["uncertainty"]["seed"] == 1


@pytest.mark.parametrize("method", ["auto", "approximation"])
def test_the_range_of_a_level_is_that_of_the_closed_form(method):
    ends = rates(79)[[-2, 1]]
    found = ld.size(wait(0.5), 1e-9, method, uncertainty=79, rng=1)
    assert found.uncertainty.interval == pytest.approx(np.log(0.5e9 / ends) / (ends - 0.5), rel=1e-3)


def test_sizing_only_some_resamples_finds_the_ends_of_all():
    """With two parameters, their order at the answer is not quite that of their own answers."""
    event = ld.Sum(ld.fit(VALUES, family="lognormal").best, 1).tail(10)
    logs = (np.log(resampled(VALUES, 1, np.random.default_rng([1, number, 0]))) for number in range(119))
    levels = np.sort([math.exp(each.mean() + stats.norm.isf(1e-6) * each.std()) for each in logs])
    assert ld.size(event, 1e-6, uncertainty=True, rng=1).uncertainty.interval == pytest.approx(levels[[2, -3]], 2e-3)


def test_unstable_resamples_count():
    unstable = (rates() <= 0.95).sum()
    exact, size = ld.exact(wait(0.95), uncertainty=39, rng=1), ld.size(wait(0.95), 1e-3, uncertainty=39, rng=1)
    assert exact.uncertainty.unstable == size.uncertainty.unstable == unstable > 0
    assert exact.uncertainty.interval[1] == 1
    assert size.uncertainty.interval[1] == math.inf
    assert size.to_dict()["uncertainty"]["interval"][1] is None
    assert f"{unstable} of 39 resamples have no steady state" in size.warnings[-1]


def test_an_unstable_resample_has_an_answer_if_the_key_can_cure_it():
    found = ld.size(wait(0.5, above=200), 1e-3, over="arrivals.rate", uncertainty=39, rng=1)
    assert found.uncertainty.unstable
    for load, rate in zip(found.uncertainty.interval, rates()[[0, -1]], strict=True):
        assert load / rate * math.exp((load - rate) * 200) == pytest.approx(1e-3, rel=0.03)


def test_a_premium_that_some_resamples_outrun_leaves_no_capital_enough():
    ruin = ld.RiskModel(ld.PoissonProcess(1), FITTED, premium=1.05).ruin(10)
    assert ld.size(ruin, 0.01, uncertainty=39, rng=1).uncertainty.interval[1] == math.inf


def fussy(values):
    if values.mean() > 1.1:
        raise ld.NoMethodError("too large")
    return ld.Exponential(1 / values.mean())


def test_failed_resamples_widen_the_range():
    law = with_origin(ld.Exponential(1), Origin(ld.Empirical(VALUES), fussy, ()))
    result = ld.exact(ld.Sum(law, 1).tail(20), uncertainty=39, rng=1)
    assert result.uncertainty.failed == (rates() < 1 / 1.1).sum() > 0
    assert result.uncertainty.interval == (0, 1)
    assert "too large" in result.warnings[-1]


def test_raw_data_give_the_binomial_range_and_say_what_they_cannot_see():
    result = ld.exact(
        ld.Sum(ld.Layer(ld.Empirical(np.arange(400.0) * 7 % 400), limit=390), 1).tail(199.5), uncertainty=399, rng=1
    )
    # The 2.5% point of 399 answers has a standard error of 0.0034.
    assert list(map(float, result.uncertainty.interval)) == pytest.approx([0.451, 0.549], abs=0.016)
    assert result.uncertainty.keys == ("model.term.of",)
    assert "cannot see beyond the largest" in result.notes[-1]


def test_gaps_are_resampled_in_blocks():
    gaps = np.arange(1.0, 3001)
    bootstrap = bootstrap_of(ld.RenewalProcess(ld.Empirical(gaps)).count(5, 10), True, 1)
    steps = np.diff(bootstrap.resample(0).model.arrivals.gaps.observations) % gaps.size
    assert (steps != 1).sum() == gaps.size // block_length(gaps.size) - 1 == 29


def test_bursts_are_resampled_whole():
    gaps = np.tile([0.1] * 20 + [2.0] * 40, 30)
    drawn = in_busy_periods(gaps, np.random.default_rng(2026))
    edges = np.flatnonzero(np.diff(drawn < 1, prepend=False))
    assert drawn.size == gaps.size
    assert set(np.diff(edges)[::2]) == {20}


def test_a_periodic_rate_is_resampled_in_whole_cycles():
    rng = np.random.default_rng(2026)
    mornings, evenings = rng.poisson([[40], [4]], (2, 100))
    halves = np.arange(200).repeat(np.column_stack([mornings, evenings]).ravel())
    gaps = np.diff(np.sort(halves + rng.random(halves.size)), prepend=0)
    process = ld.fit(gaps, arrivals=True, family="periodic", period=2).best
    low, high = ld.exact(process.count(80, 1), uncertainty=True, rng=1).uncertainty.interval
    error = stats.sem(mornings)
    for end, side in (low, -1), (high, 1):  # the 3rd of 119 normal values is 2 deviations out, give or take 0.25
        near, far = stats.poisson.sf(80, mornings.mean() + side * error * np.array([1, 3.3]))
        assert min(near, far) < end < max(near, far)
    short = ld.fit(gaps[:200], arrivals=True, family="periodic", period=2).best
    with pytest.raises(ld.NoMethodError, match="10 cycles"):
        ld.exact(short.count(80, 1), uncertainty=True)


def test_a_terminal_shows_the_progress(capsys, clock, monkeypatch):
    clock.a_reading = 1.0
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ld.exact(wait(0.5), uncertainty=39, rng=1)
    shown = capsys.readouterr().err
    assert "resample 39 of 39" in shown and shown.endswith(" \r")


def test_a_fitted_process_in_a_file_has_a_range(tmp_path):
    np.savetxt(tmp_path / "times.txt", np.append(0, VALUES[:50].cumsum()))
    arrivals = '{ process = "fitted", family = "poisson", file = "times.txt", timestamps = true }'
    path = tmp_path / "count.toml"
    path.write_text(f'[model]\nkind = "arrivals"\narrivals = {arrivals}\n[event]\nkind = "count"\nabove = 9\ntime = 1')
    result = ld.exact(ld.load(path), uncertainty=39, rng=1)
    means = [resampled(VALUES[:50], 1, np.random.default_rng([1, number, 0])).mean() for number in range(39)]
    ends = stats.poisson.sf(9, [1 / max(means), 1 / min(means)])
    assert list(map(float, result.uncertainty.interval)) == pytest.approx(ends, rel=2e-3)


def test_the_range_covers_the_truth():
    """With 39 resamples it covers about 93% of the time. Under 20 of 30 is rarer than 1 in 150,000."""
    rng, covered = np.random.default_rng(2026), 0
    for _ in range(30):
        law = ld.fit(rng.exponential(size=100), family="exponential").best
        low, high = ld.exact(ld.Sum(law, 1).tail(20), uncertainty=39, rng=rng).uncertainty.interval
        covered += low < math.exp(-20) < high
    assert covered >= 20


@pytest.mark.parametrize(
    "law, uncertainty, said", [(ld.Exponential(1), True, 'law = "fitted"'), (FITTED, 10, "at least 39")]
)
def test_refusals(law, uncertainty, said):
    with pytest.raises(ld.InputError, match=said):
        ld.exact(ld.Sum(law, 3).tail(20), uncertainty=uncertainty)
