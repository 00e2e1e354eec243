"""Splitting and crude simulation against exact values, other estimators and plain NumPy."""

import dataclasses
import math

import numpy as np
import pytest
import sympy as sp

import estimators as est
import ldtools as ld
from ldtools.core.description import with_entry
from tests.schemes.splitting.cases import BATCHES, BUILT_IN, HAWKES, MODULATED, POISSON
from tests.support import SIGMAS, assert_covers, assert_estimates

UNIT = ld.Exponential(1)
RARE = {
    "ruin": lambda: ld.RiskModel(POISSON, UNIT, 1.5).ruin(50),
    "ruin by few large claims": lambda: ld.RiskModel(POISSON, UNIT, 10).ruin(25),
    "ruin in time": lambda: ld.RiskModel(BATCHES, UNIT, 2).ruin(50, horizon=10),
    "count": lambda: POISSON.count(40, 10),
    "occupancy": lambda: ld.InfiniteServerQueue(BATCHES, UNIT, speed=2, sources=2).occupancy(32, 3),
    "steady occupancy": lambda: ld.InfiniteServerQueue(MODULATED, ld.Exponential(0.2)).occupancy(30),
    "occupancy with a power tail": lambda: ld.InfiniteServerQueue(POISSON, ld.Lomax(4, 3)).occupancy(8),
    "wait": lambda: ld.SingleServerQueue(MODULATED, ld.Exponential(1.5)).wait(50),
    "backlog": lambda: ld.SingleServerQueue(POISSON, ld.Deterministic(0.5)).backlog(12),
    "response of a batch's first": lambda: ld.SingleServerQueue(BATCHES, ld.Exponential(3)).response(12),
    "loss": lambda: ld.Queue(BATCHES, ld.Exponential(0.6), 5, 25).loss(),
    "Erlang's loss": lambda: ld.Queue(POISSON, ld.Gamma(4, 1), 18, 0).loss(),
    "wait in a room": lambda: ld.Queue(BATCHES, ld.Exponential(0.5), 4, 12).wait(15),
    "wait for many servers": lambda: ld.Queue(POISSON, ld.Exponential(0.3), 10).wait(2),
    "response in light traffic": lambda: ld.SingleServerQueue(POISSON, ld.Exponential(20)).response(1.5),
    "response by a long service": lambda: ld.Queue(POISSON, ld.Exponential(0.3), 10).response(60),
}
COMMON = {
    "ruin": lambda: ld.RiskModel(POISSON, UNIT, 1.5).ruin(3),
    "ruin in time": lambda: ld.RiskModel(POISSON, ld.Lomax(2.5, 1), 1).ruin(3, horizon=5),
    "steady occupancy": lambda: ld.InfiniteServerQueue(MODULATED, UNIT).occupancy(1),
    "backlog": lambda: ld.Queue(BATCHES, UNIT, 2, 4).backlog(3),
    "response": lambda: ld.Queue(MODULATED, UNIT, 2).response(2),
}


def exact(event):
    key = "model.arrivals"
    return ld.exact(with_entry(event, key, BUILT_IN[event.model.arrivals]), digits=4).probability


@pytest.mark.parametrize("name", RARE)
def test_splitting(name):
    event = RARE[name]()
    assert (truth := exact(event)) < 2e-4
    assert assert_estimates(event, truth, rtol=0.03, max_scv=300).method == "splitting"


@pytest.mark.parametrize("name", COMMON)
def test_crude(name):
    assert_estimates(event := COMMON[name](), exact(event), "crude", rtol=0.01)


def test_a_hawkes_process_with_and_without_its_cumulant():
    truth, error = 3.117e-5, 0.002  # by `twisted-clusters`, as in benchmarks/simulated.py
    stated = dataclasses.replace(
        HAWKES, count_cumulant=lambda theta: -sp.LambertW(-0.4 * sp.exp(theta - 0.4)) / 0.4 - 1
    )
    for process in (HAWKES, stated):
        event = ld.RiskModel(process, UNIT, 2.2).ruin(80)
        assert_estimates(event, truth, rtol=0.05, max_scv=60, slack=SIGMAS * error)
    assert est.generate(event).settings["twist"] == pytest.approx(0.12300326615)


def test_ar1_against_plain_paths():
    rng, paths = np.random.default_rng(0), 40_000
    gap, times = np.ones(paths), [np.zeros(paths)]
    for step in range(-40, 60):
        gap = 0.7 * gap + 0.3 * rng.exponential(size=paths)
        times += [times[-1] + gap] * (step >= 0)
    times = np.array(times[1:])
    in_time = times <= 10
    is_ruined = ((rng.exponential(size=times.shape).cumsum(axis=0) - 1.2 * times > 6) & in_time).any(axis=0)
    is_full = ((times + rng.exponential(4, times.shape) > 10) & in_time).sum(axis=0) > 6

    process = ld.AR1Process(0.7, UNIT)
    ruin = ld.RiskModel(process, UNIT, 1.2).ruin(6, 10)
    occupancy = ld.InfiniteServerQueue(process, ld.Exponential(0.25)).occupancy(6, 10)
    for event, hits in ((ruin, is_ruined), (occupancy, is_full)):
        assert_estimates(event, hits.mean(), rtol=0.01, slack=SIGMAS / math.sqrt(hits.sum()))


def test_clockwork_has_ties_and_no_favoured_phase():
    thirds = ld.SimulatedProcess(lambda state, rng: (1 / 3, state), None)
    assert_estimates(ld.InfiniteServerQueue(thirds, ld.Deterministic(0.75)).occupancy(2), 0.25, rtol=0.01)
    # The ninth claim comes at the very horizon, and all nine must be 1.
    assert_estimates(ld.RiskModel(thirds, ld.Bernoulli(0.2), 0).ruin(8, horizon=3), 0.2**9, rtol=0.03)


def test_arrivals_that_end():
    five = ld.SimulatedProcess(lambda left, rng: (rng.random() if left else math.inf, left - 1), 5)
    assert_estimates(five.count(4, 0.5), 0.5**5 / 120, rtol=0.03)
    with pytest.raises(ld.InputError, match="infinite gap"):
        ld.SingleServerQueue(five, UNIT)


def test_an_arrival_at_time_0():
    prompt = ld.SimulatedProcess(lambda count, rng: (float(count or rng.random() > 0.25), count + 1), 0)
    assert_estimates(prompt.count(0, 0), 0.25, "crude")
    assert_estimates(ld.RiskModel(prompt, UNIT, 1).ruin(1, horizon=0), 0.25 / math.e, "crude")


def test_measured_claims():
    event = ld.RiskModel(POISSON, ld.Empirical([0.5, 1, 2, 3.5]), 2.5).ruin(30)
    assert "largest observations" in assert_estimates(event, exact(event), rtol=0.03).warnings[0]


def test_the_answer_does_not_depend_on_units():
    slow = ld.SimulatedProcess(lambda state, rng: (rng.exponential(1e9), state), None)
    assert_estimates(ld.RiskModel(slow, ld.Exponential(1e6), 1.5e-15).ruin(5e-5), math.exp(-50 / 3) / 1.5, rtol=0.03)


def test_a_heavy_tail_is_never_converged():
    result = est.generate(ld.RiskModel(POISSON, ld.Lomax(2.5, 1), 1.2).ruin(600, 20)).run(rtol=0.1, rng=1, workers=1)
    assert result.status == "unreliable" and "heavy" in result.warnings[0]


def burst_step(state, rng):
    left, is_heavy = state
    if left:
        return rng.exponential(0.2), (left - 1, is_heavy)
    if rng.random() < 0.05:
        left = int(rng.pareto(4.0) if is_heavy else rng.exponential(0.5))
    return rng.exponential(1.0), (left, is_heavy)


@pytest.mark.parametrize("is_heavy", [True, False])
def test_heavy_bursts_inside_the_function_are_noticed(is_heavy):
    """Ruin by one heavy burst is then far likelier than by the ways that a run can find."""
    event = ld.RiskModel(ld.SimulatedProcess(burst_step, (0, is_heavy)), UNIT, 2).ruin(40, 200)
    assert est.generate(event).run(rtol=0.1, rng=1, workers=1).status == ("unreliable" if is_heavy else "converged")


def test_a_cumulant_tells_of_a_regime_that_no_run_enters():
    """Storms would come once in 1e12 arrivals. The function leaves them out, and no run could tell."""

    def with_storms(theta):
        calm, storm = math.expm1(theta) - 1e-12, 10 * math.expm1(theta) - 0.1
        return (calm + storm) / 2 + math.sqrt((calm - storm) ** 2 / 4 + 1e-13)

    event = ld.RiskModel(dataclasses.replace(POISSON, count_cumulant=with_storms), UNIT, 2).ruin(40)
    result = est.generate(event).run(rtol=0.1, rng=1, workers=1)
    assert result.status == "unreliable" and "by the cumulant" in result.warnings[0]


def test_a_rare_kind_of_claim_is_not_missed():
    """The common claims alone would give 5e-11, and not 3e-6."""
    event = ld.RiskModel(POISSON, ld.Mixture([1 - 1e-7, 1e-7], [UNIT, ld.Exponential(0.02)]), 1.5).ruin(70)
    assert_covers(est.generate(event).run(samples=50_000, rng=1, workers=1), exact(event))


def test_the_seed_fixes_the_digits():
    event = ld.RiskModel(HAWKES, UNIT, 2.2).ruin(30, 20)
    one, three = (est.generate(event).run(samples=9000, rng=7, workers=workers) for workers in (1, 3))
    assert (one.probability, one.relative_error) == (three.probability, three.relative_error)


def rare_overload(entering):
    """The backlog of an on-off source whose bursts overload the server, and its exact value."""

    def step(phase, rng):
        gap = 0.0
        while True:
            arriving, leaving = (2.0, 0.01) if phase else (0.3, entering)
            gap += rng.exponential(1 / (arriving + leaving))
            if rng.random() * (arriving + leaving) < arriving:
                return gap, phase
            phase = 1 - phase

    processes = ld.SimulatedProcess(step, 0), ld.MMPP([[-entering, entering], [0.01, -0.01]], [0.3, 2])
    event, built_in = (ld.SingleServerQueue(arrivals, UNIT).backlog(15) for arrivals in processes)
    return event, ld.exact(built_in, digits=4).probability


def test_a_common_event_that_a_rare_regime_makes():
    event, truth = rare_overload(1e-4)
    assert_covers(est.generate(event).run(samples=1000, rng=1, workers=1), truth)


def test_a_regime_that_pilot_runs_miss_is_warned_of():
    event, _ = rare_overload(1e-6)
    assert any("rare regime" in warning for warning in est.generate(event).run(samples=10, rng=1, workers=1).warnings)
