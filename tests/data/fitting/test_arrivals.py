"""Fits of arrival processes, against the processes that made the data."""

import functools
import json
import math
import pickle

import numpy as np
import pytest
from scipy.linalg import expm

import ldtools as ld
from benchmarks.traces import MMPPS, buffer, hawkes_times, mmpp_times, thinned_times
from estimators import plots
from ldtools.data.fitting.arrivals import hawkes, judge, likelihood, paths, ranking, renewal
from ldtools.data.fitting.arrivals.trace import trace_of
from tests.support import SIGMAS

SLOW = MMPPS["slow switching"]
HAWKES = ld.HawkesProcess(1, 0.6, ld.Exponential(2))


def rng():
    return np.random.default_rng(2026)


def fit(times, **options):
    return ld.fit(times, arrivals=True, timestamps=True, **options)


@functools.cache
def bursty_fit():
    return fit(mmpp_times(SLOW, 8000, rng()))


def ring_log_likelihood(rates, gaps):
    silent, arriving = likelihood.matrices_of(rates)
    return math.log(np.trace(functools.reduce(np.matmul, [expm(silent * gap) @ arriving for gap in gaps])))


@pytest.mark.parametrize("is_defective", [False, True])
def test_the_likelihood_and_its_slopes_are_those_of_the_matrix_product(is_defective):
    rates = rng().uniform(0.1, 2, (2, 3, 3))
    np.fill_diagonal(rates[0], 0)
    if is_defective:
        rates = np.array([2 * np.eye(3, k=1), [[0.5, 0.5, 0], [0, 0.5, 0.5], [2, 0, 1]]])
    gaps = np.exp2(rng().integers(-100, 30, 60) / likelihood.COARSE)  # on the grid
    found = likelihood.expected(rates, likelihood.grid_of(gaps))
    assert found.log_likelihood == pytest.approx(ring_log_likelihood(rates, gaps), abs=1e-6)
    assert (found.times.sum(), found.moves[1].sum()) == pytest.approx((gaps.sum(), gaps.size))
    for move in map(tuple, np.argwhere(rates)):
        step = np.zeros_like(rates)
        step[move] = 1e-4  # SciPy's exponential loses digits where eigenvalues are much nearer than this
        slope = (ring_log_likelihood(rates + step, gaps) - ring_log_likelihood(rates - step, gaps)) / 2e-4
        assert found.moves[move] / rates[move] - found.times[move[1]] == pytest.approx(slope, abs=1e-4)


def test_the_hawkes_likelihood_is_the_sum_over_all_pairs():
    gaps = rng().exponential(size=50)
    times = np.cumsum(gaps)

    def by_pairs(branching, log_fading):
        fading = math.exp(log_fading)
        weights = np.append(1 + 1 / fading, np.ones(times.size))  # the first arrival stands for the past too
        ages = times[:, None] - np.append(0, times)
        intensity = 1 - branching + branching * fading * ((ages > 0) * np.exp(-fading * abs(ages))) @ weights
        integral = (1 - branching) * times[-1] + branching * -np.expm1(-fading * ages[-1]) @ weights
        return np.log(intensity).sum() - integral

    value, slope = hawkes.log_likelihood(gaps, 0.4, math.exp(0.5))
    assert value == pytest.approx(by_pairs(0.4, 0.5))
    differences = [by_pairs(0.4 + a, 0.5 + b) - by_pairs(0.4 - a, 0.5 - b) for a, b in 1e-6 * np.eye(2)]
    assert slope == pytest.approx(np.array(differences) / 2e-6, rel=1e-5)


@pytest.mark.parametrize(
    ("process", "dispersion"),
    [
        (ld.MMPP([[-1, 1], [3, -3]], [2, 10]), 1 + 2 * 3 * 8**2 / (4**3 * 4)),  # Heffes and Lucantoni's limit
        (HAWKES, 1 / 0.4**2),
        (ld.RenewalProcess(ld.Gamma(0.5, 3)), 2),
    ],
)
def test_simulated_paths_have_the_rate_and_dispersion_of_their_process(process, dispersion):
    count, window = 400_000, 256
    profile = judge.profile_of(paths.sampler_of(process)(rng(), count), None)
    assert profile.mean_gap[0] * process.mean_rate == pytest.approx(1, abs=SIGMAS * math.sqrt(dispersion / count))
    assert profile.dispersion[8] == pytest.approx(dispersion, rel=SIGMAS * math.sqrt(2 * window / count))


def test_the_backlog_of_poisson_arrivals_is_pollaczek_and_khinchines():
    loads = np.array(judge.LOADS)
    backlog = judge.profile_of(rng().exponential(size=10**6), None).backlog
    assert backlog == pytest.approx(1 + loads / (2 * (1 - loads)), rel=0.05)


def test_a_fitted_mmpp_asks_for_the_true_buffer():
    result = fit(mmpp_times(SLOW, 200_000, rng()), family="mmpp")
    assert len(result.best.rates) == 2
    assert buffer(result.best, 1.25) == pytest.approx(buffer(SLOW, 1.25), rel=0.2)
    assert not result.warnings


def test_switching_that_is_faster_than_arrivals_is_found():
    truth = ld.MMPP([[-5, 5], [5, -5]], [0.5, 1.5])
    gaps = np.diff(mmpp_times(truth, 30_000, rng()))
    rates = np.array([[[0.0, 5], [5, 0]], np.diag(truth.rates)])
    of_truth = likelihood.expected(rates, likelihood.grid_of(gaps, likelihood.FINE)).log_likelihood
    assert ld.fit(gaps, arrivals=True, family="mmpp").candidates[0].log_likelihood > of_truth - 0.5


def test_a_few_rare_bursts_are_a_warning():
    times = mmpp_times(ld.MMPP([[-0.001, 0.001], [0.1, -0.1]], [1, 10]), 12_000, rng())
    assert any("rarest swings" in warning for warning in fit(times, family="mmpp").warnings)


def test_a_fit_that_passes_with_far_too_little_backlog_warns():
    trace = trace_of(np.ones(50))
    entry = ranking._Entry("poisson", renewal.fit_poisson(trace), 0.0, judge.Verdict(None, 0.5))
    assert "only 0.50 times the trace's" in next(ranking._doubts(entry, trace))


def test_bursts_are_told_from_independent_gaps():
    result = bursty_fit()
    assert isinstance(result.best, ld.MMPP)
    assert result.best.mean_rate == pytest.approx(1 / result.data.mean)
    passed = {each.name: each.figures["reproduces"] for each in result.candidates}
    assert (passed["mmpp"], passed["poisson"], passed["renewal"]) == (1, 0, 0)
    assert any("say little about" in warning for warning in result.warnings)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["best"]["process"] == "mmpp"


def test_units_change_nothing():
    result = bursty_fit()
    scaled = ld.fit(result.data.observations * 1e6, arrivals=True, family="mmpp")
    assert np.array(scaled.best.generator) * 1e6 == pytest.approx(np.array(result.best.generator), rel=1e-6)
    assert scaled.candidates[0].figures == pytest.approx(result.candidates[0].figures, rel=1e-4)


def test_each_refit_follows_new_gaps():
    result = bursty_fit()
    for each in result.candidates:
        if each.name != "periodic":
            again = pickle.loads(pickle.dumps(each.refit))(result.data.observations / 2)
            assert type(again) is type(each.model)
            assert again.mean_rate == pytest.approx(2 * each.model.mean_rate, rel=0.01)


def test_the_picture_shows_the_data_and_each_fit():
    labels = plots.dispersion(bursty_fit()).get_legend_handles_labels()[1]
    assert {"data", "mmpp", "poisson (fails)"} <= set(labels)
    with pytest.raises(ld.NoMethodError, match="fit of arrivals"):
        plots.dispersion(ld.fit([1.0, 2.5, 4.1], family="exponential"))


def test_self_excitation_is_recovered():
    best = fit(hawkes_times(HAWKES, 20_000, rng()), family="hawkes").best
    assert (best.rate, best.branching, best.delay.rate) == pytest.approx((1, 0.6, 2), rel=0.12)


@pytest.mark.parametrize("period", [None, 168])
def test_a_week_is_found_though_its_days_are_stronger(period):
    def rate(t):
        return np.where(t % 24 < 12, 8, 1) * np.where(t % 168 < 120, 1, 0.25)

    times = np.append(0, thinned_times(rate, 8, 168 * 20, rng()))
    result = fit(times, family="periodic", period=period)
    assert result.best.period == pytest.approx(168, rel=1e-3)
    hours = np.arange(6, 168, 12)
    rates = np.array(result.best.rates)[np.searchsorted(result.best.times, hours) - 1]
    assert (abs(rates - rate(hours)) < SIGMAS * np.sqrt(rate(hours) / (12 * 20))).all()
    assert result.candidates[0].figures["reproduces"]


def test_a_coarse_clock_does_not_hide_a_poisson_process():
    result = fit(np.floor(np.cumsum(rng().exponential(0.5, 1500))))
    assert isinstance(result.best, ld.PoissonProcess)
    assert result.best.batch is None
    assert "ticks of 1 " in result.notes[0]


def test_bursts_on_a_coarse_clock_are_no_batches():
    result = fit(mmpp_times(SLOW, 30_000, rng()) // 3 * 3, family="mmpp")
    assert result.best.batch is None
    assert result.best.rates == pytest.approx(SLOW.rates, rel=0.1)


@pytest.mark.parametrize("decimals", [0, 2, 12])
def test_ties_beyond_rounding_are_batches(decimals):
    draws = rng()
    times = np.cumsum(draws.exponential(size=3000)).round(decimals).repeat(draws.integers(1, 8, 3000))
    trace = trace_of(np.diff(times))
    assert trace.sizes.sum() == times.size - 1
    tick = 10.0**-decimals  # the batches within one merge
    assert trace.batch.mean == pytest.approx(4 * tick / -math.expm1(-tick), rel=SIGMAS * 0.015)


def test_equal_gaps_are_deterministic():
    result = fit(np.arange(100) / 10)
    assert result.best == ld.RenewalProcess(ld.Deterministic(0.1))
    assert result.candidates[0].figures["reproduces"]


def test_a_trace_that_no_fit_reproduces_points_to_replay():
    draws = rng()
    gaps = draws.gamma(20, size=1000) * np.linspace(1, 2, 1000)  # regular, and ever slower
    warning = ld.fit(gaps, arrivals=True, family="renewal").warnings[0]
    assert "no fit reproduces the trace" in warning
    assert "replay" in warning


@pytest.mark.parametrize(
    ("gaps", "options", "message"),
    [
        ([1, 2, 3], {}, "at least 20 gaps"),
        ([0] * 50, {}, "at least 20 gaps"),
        ([-1, *range(50)], {}, "negative"),
        ([2, 1, *range(3, 50)], {}, "give --timestamps"),
        (range(1, 50), {"family": "mmp"}, "did you mean 'mmpp'"),
        ([1, 2, 4] * 20, {"period": 1e4}, "longer than the trace"),
        (range(1, 50), {"period": 0}, "period"),
        (range(1, 50), {"period": 5, "family": "hawkes"}, "is for the family periodic"),
    ],
)
def test_bad_input_is_named(gaps, options, message):
    with pytest.raises(ld.InputError, match=message):
        ld.fit(list(gaps), arrivals=True, **options)
