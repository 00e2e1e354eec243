import math

import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from tests.models.queue.cases import (
    AR1,
    CASES,
    Deterministic,
    Exponential,
    Queue,
    Renewal,
    every_case,
    mm1,
)
from tests.support import H2, SIGMAS, assert_covers, assert_estimates, assert_exact


@every_case
def test_default_estimator(event, truth):
    assert_estimates(event, truth, max_scv=5)


def test_autoregressive_gaps():
    assert_exact(AR1.backlog(40), "3.517e-13", rtol=1e-3)  # by a gridded chain, to four digits
    assert_estimates(AR1.backlog(40), "3.517e-13", slack=2e-4)
    assert_estimates(AR1.wait(15), ld.exact(AR1.wait(15)).probability, slack=1e-3)


@pytest.mark.parametrize(
    "event",
    [
        ld.RiskModel(
            ld.MAP([[-3, 1, 0], [0, -2, 0], [0, 0, -1]], [[1, 0, 1], [1, 0, 1], [0.9, 0.1, 0]]), ld.Uniform(0, 1), 1.1
        ).ruin(6),
        Queue(ld.MMPP([[-0.1, 0.1], [0.3, -0.3]], [0.1, 0.5], batch=ld.Geometric(0.5)), Deterministic(1)).backlog(30),
        Queue(Renewal(ld.Lognormal(0, 1)), ld.Weibull(2, 1)).wait(20),
    ],
    ids=["map-ruin", "mmpp-batches", "heavy-gaps"],
)
def test_exact_values_and_estimates_agree(event):
    assert_estimates(event, ld.exact(event).probability, rtol=0.005)


@pytest.mark.parametrize("name", ["mm1", "mm1-wait", "md1", "dm1", "mmpp", "batches", "slotted"])
def test_switching_regenerative(name):
    assert_estimates(*CASES[name], method="switching-regenerative")


@pytest.mark.parametrize("method", ["standard-regenerative", "crude"])
def test_estimators_without_switching(method):
    assert_estimates(mm1(0.6).backlog(6), 0.6**7, method)


@pytest.mark.parametrize(
    "event, ratio", [(mm1(0.6).backlog(20), 0.6), (mm1(0.6).wait(20), math.exp(-0.4))], ids=["backlog", "wait"]
)
def test_one_run_gives_a_range_of_levels(event, ratio):
    result = est.generate(event, levels=[0, 10, 40]).run(rtol=0.02, rng=1)
    assert list(result.levels) == [0, 10, 40] and result.status == "converged"
    for level, found in [*result.levels.items(), (20, result)]:
        assert found.relative_error <= 0.02
        assert_covers(found, 0.6 * ratio**level)


def test_a_run_at_another_twist():
    event = mm1(0.6).backlog(40)
    assert_estimates(event, 0.6**41, twist=0.35)
    assert ld.rate(event, twist=0.6).details["cost_exponent"] == math.inf
    assert "variance is infinite" in est.generate(event, twist=0.6).run(samples=2000, rng=1).warnings[0]
    with pytest.raises(ld.InputError, match="finite"):
        est.generate(event, twist=1.5)


def test_samples_for_an_accuracy():
    result = est.generate(mm1(0.6).backlog(40), "paper").run(rng=1)
    cost = result.cost(epsilon=0.05, delta=0.1)
    assert cost.samples == math.ceil(result.scv * (stats.norm.ppf(0.95) / 0.05) ** 2)
    assert cost.customers > 20 * cost.samples  # 40% of busy periods climb 40 levels


def slope(make, value):
    lower, upper = (ld.exact(make(value * factor)).probability for factor in (1 - 1e-5, 1 + 1e-5))
    return (upper - lower) / (2e-5 * value)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_table_7_4(method):
    found = est.generate(mm1(0.3).backlog(30), method, sensitivity=True).run(rtol=0.02, rng=1).sensitivity
    for name, truth in {"arrivals.rate": 6.3826e-15, "service.rate": -0.3 * 6.3826e-15}.items():
        assert abs(found[name].value - truth) <= SIGMAS * found[name].standard_error < 0.15 * abs(truth)


@pytest.mark.parametrize(
    "name, make, value",
    [
        ("service.shape", lambda k: Queue(Renewal(H2), ld.Gamma(k, 1.5)).wait(10), 0.8),
        (
            "arrivals.gaps.probs[0]",
            lambda p: Queue(Renewal(ld.HyperExponential([p, 1 - p], [1, 2])), Exponential(2)).wait(5),
            0.8,
        ),
        ("service.value", lambda d: Queue(ld.PoissonProcess(0.3), Deterministic(d)).backlog(10), 1.0),
        ("arrivals.rates[1]", lambda r: Queue(ld.MMPP([[-1, 1], [3, -3]], [2, r]), Exponential(7)).backlog(3), 10.0),
        (
            "arrivals.generator[0][1]",
            lambda q: Queue(ld.MMPP([[-q, q], [3, -3]], [2, 10]), Exponential(7)).backlog(3),
            1.0,
        ),
        (
            "arrivals.batch.mean",
            lambda m: Queue(ld.PoissonProcess(0.25, batch=ld.Poisson(m)), Exponential(1)).backlog(20),
            2.0,
        ),
        ("premium", lambda c: ld.RiskModel(ld.PoissonProcess(1), ld.Uniform(0, 2), c).ruin(10), 1.5),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sensitivities_match_differences_of_exact_values(name, make, value):
    found, truth = (
        est.generate(make(value), sensitivity=True).run(samples=200_000, rng=1).sensitivity[name],
        slope(make, value),
    )
    assert abs(found.value - truth) <= SIGMAS * found.standard_error < 0.25 * abs(truth)


def test_a_parameter_that_moves_the_support_gets_a_note_and_no_number():
    result = est.generate(Queue(ld.PoissonProcess(0.5), ld.Uniform(0, 2)).wait(5), sensitivity=True).run(rng=1)
    assert list(result.sensitivity) == ["arrivals.rate"] and "service.high" in result.notes[0]


@pytest.mark.parametrize("event", [mm1(0.6).backlog(40), mm1(0.6).wait(50)], ids=["backlog", "wait"])
def test_tuning_finds_the_root(event):
    assert est.tune(event, rng=1).twist == pytest.approx(0.4, rel=0.1)


def test_example_2_1_and_table_2_1():
    event = ld.Sum(Exponential(1), 1).tail(20)
    assert 1 - est.tune(event, rng=1).twist == pytest.approx(1 + 1 / 20 - math.sqrt(1 + 1 / 400), rel=0.05)
    for reference, printed in {
        0.4: 9.6e-6,
        0.2: 3.1e-7,
        0.1: 7.8e-8,
        0.075: 6.2e-8,
        0.05: 5.5e-8,
        0.025: 6.7e-8,
    }.items():
        result = est.generate(event, twist=1 - reference).run(rtol=0.02, rng=1)
        assert 1 / result.variance_reduction == pytest.approx(printed, rel=0.12)  # 4.5 standard errors, and rounding


def test_a_queue_that_never_builds_up():
    queue = Queue(Renewal(ld.Uniform(1, 2)), ld.Uniform(0, 1))
    assert ld.exact(queue.wait(0)).probability == est.generate(queue.backlog(0)).run().probability == 0
