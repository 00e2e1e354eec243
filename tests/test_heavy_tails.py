import dataclasses
import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import estimators as est
import ldtools as ld
from estimators.estimator import Estimator
from estimators.schemes import guided_walk
from ldtools.models.single_server import workload_of
from tests.support import assert_covers, assert_estimates, assert_exact, off_by
from tests.test_sums import two_terms

Queue, Renewal = ld.SingleServerQueue, ld.RenewalProcess
WEIBULL, LOMAX = ld.Weibull(0.5, 1), ld.Lomax(2.5, 1.5)


def weibull(load, level):
    return Queue(ld.PoissonProcess(load / 2), WEIBULL).wait(level)


# All true values here were computed independently, by transform inversion or the renewal equation.
TABLE_2 = {
    (0.25, 100): "0.00023144749623",
    (0.25, 200): "4.6237234773e-6",
    (0.25, 400): "1.6663060322e-8",
    (0.25, 800): "5.545710638e-12",
    (0.5, 100): "0.0014029180261",
    (0.5, 200): "2.5361641923e-5",
    (0.5, 400): "7.0369518072e-8",
    (0.5, 800): "2.0142989383e-11",
    (0.75, 100): "0.018972243598",
    (0.75, 200): "0.00074271413686",
    (0.75, 400): "1.7097370426e-6",
    (0.75, 800): "1.3668605626e-10",
}
CASES = {f"weibull-{load}-{level}": (weibull(load, level), truth) for (load, level), truth in TABLE_2.items()} | {
    "erlang-weibull": (Queue(Renewal(ld.Gamma(2, 0.75)), WEIBULL).wait(400), "1.0943272148e-6"),
    "lomax": (Queue(ld.PoissonProcess(0.5), LOMAX).wait(1e6), "1.8371297076e-9"),
    "erlang-lomax": (Queue(Renewal(ld.Gamma(2, 1)), LOMAX).wait(1000), "5.8362550058e-5"),
    "lognormal": (Queue(ld.PoissonProcess(0.3), ld.Lognormal(0, 1)).wait(200), "1.6802708425e-6"),
    "ruin": (ld.RiskModel(ld.PoissonProcess(1), WEIBULL, premium=4).ruin(800), "2.0142989383e-11"),
}
every_case = pytest.mark.parametrize("event, truth", CASES.values(), ids=CASES)


@every_case
def test_exact(event, truth):
    assert_exact(event, truth)


@every_case
def test_default_estimator_is_unbiased_and_sharp(event, truth):
    assert assert_estimates(event, truth, max_scv=0.2, rtol=0.005).bias == 0


def test_the_route_for_any_gaps():
    assert_exact(*CASES["erlang-weibull"], rtol=1e-6, method="wiener-hopf")


@pytest.mark.parametrize("name, method", [("weibull-0.75-400", "guided-walk"), ("erlang-lomax", "guided-ladder")])
def test_the_other_guided_method(name, method):
    assert_estimates(*CASES[name], method, rtol=0.002)


@pytest.mark.parametrize("gaps", [ld.Deterministic(4), ld.Gamma(2, 0.5)], ids=repr)
def test_infinite_variance_takes_finite_time_and_reports_its_bias(gaps):
    event = Queue(Renewal(gaps), ld.Pareto(1.5, 1)).wait(1e9)
    result = assert_estimates(event, 2 / math.sqrt(1e9), slack=1e-3)  # Pakes's formula, whose error is 1e-4 here
    assert 0 < result.bias < 1e-3 and "bias" in result.notes[0]


def test_backlog_with_heavy_tails():
    event = Queue(ld.PoissonProcess(0.25), WEIBULL).backlog(60)
    assert_estimates(event, ld.exact(event).probability)
    assert_exact(Queue(ld.PoissonProcess(0.25), WEIBULL).backlog(0), 0.5, rtol=1e-6)


def test_a_spoilt_guide_costs_variance_but_no_bias():
    event, truth = CASES["weibull-0.5-200"]
    guide, *rest = guided_walk.ladder_guide(workload_of(event.model), 200)
    wrong = 0.9 * guide.before_gap + 0.3 * np.sin(guide.points / 7)
    plan = guided_walk.ladder_plan(event, dataclasses.replace(guide, before_gap=wrong, before_jump=wrong), *rest)
    result = Estimator(event, "spoilt", plan).run(rtol=0.005, rng=1)
    assert result.scv > 10 * est.generate(event).run(rng=1).scv
    assert_covers(result, truth)


@pytest.mark.parametrize("level, x_star", [(100, 23.38), (200, 30.95), (400, 39.58), (800, 49.26)])
def test_table_1(level, x_star):
    assert est.generate(weibull(0.5, level), "paper").settings["x_star"] == pytest.approx(x_star, abs=0.006)


def test_table_1_weights():
    assert est.generate(weibull(0.25, 400), "paper", c1=0.55).settings["w"] == pytest.approx(0.0827, abs=3e-4)


@pytest.mark.parametrize(
    "load, level, printed, half_width",
    [(0.25, 100, 2.31e-4, 0.017), (0.25, 200, 4.71e-6, 0.02), (0.25, 400, 1.65e-8, 0.025), (0.5, 800, 2.04e-11, 0.031)],
)
def test_algorithm_4_1_against_table_2(load, level, printed, half_width):
    result = assert_estimates(weibull(load, level), printed, "boots-shahabuddin", slack=half_width)
    assert "truncated" in result.notes[0] and 0 < result.bias <= 0.001


def test_algorithm_4_1_is_biased_low_when_cut_short():
    result = est.generate(weibull(0.5, 800), "paper", k0=20).run(rtol=0.02, rng=1)
    assert result.bias == pytest.approx(math.exp(-20 * 2 / (2 * math.sqrt(800))))
    assert result.probability / float(TABLE_2[0.5, 800]) == pytest.approx(1 - result.bias, abs=0.12)


def test_algorithm_4_1_warns_on_pareto_tails():
    assert "Pareto" in est.generate(CASES["erlang-lomax"][0], "paper").run(samples=100, rng=1).warnings[0]


@pytest.mark.parametrize(
    "name, method",
    [
        ("weibull-0.25-400", "hazard-twist"),
        ("lomax", "hazard-twist"),
        ("weibull-0.5-100", "asmussen-kroese"),
        ("lomax", "asmussen-kroese"),
    ],
)
def test_pollaczek_khinchine_methods(name, method):
    assert_estimates(*CASES[name], method)


@pytest.mark.parametrize("method", ["auto", "asmussen-kroese", "hazard-twist"])
def test_heavy_sums(method):
    assert_estimates(ld.Sum(WEIBULL, 2).tail(900), two_terms(stats.weibull_min(0.5), 900), method)
    event = ld.Sum(ld.Pareto(1.5, 1), 5).tail(1e5)
    assert_estimates(event, ld.exact(event).probability, method)


def test_a_sum_that_many_terms_share():
    event = ld.Sum(ld.Weibull(0.8, 1), 30).tail(150)
    assert_estimates(event, ld.exact(event).probability, max_scv=100)


def test_rate_explains_and_pakes_cautions():
    event = weibull(0.75, 400)
    rate, pakes = ld.rate(event), ld.approximate(event)
    assert (
        rate.twist is None and "no exponential rate" in rate.notes[0] and rate.details["auxiliary"] == pytest.approx(40)
    )
    assert pakes.method == "pakes" and "too low" in pakes.notes[0]
    assert off_by(pakes.probability, 3 * 21 * math.exp(-20)) < 1e-10
    assert round(float(TABLE_2[0.75, 400]) / float(pakes.probability)) == 13


def test_symbolic_tail_functions():
    law = ld.Weibull(0.5, 4)
    values = law.symbol_values | {sp.Symbol("x", real=True): 100}
    expected = {"hazard": 1 / 40, "cumulative_hazard": 5, "integrated_tail": 6 * math.exp(-5), "auxiliary": 40}
    for name, value in expected.items():
        assert float(law.formulas[name].expression.subs(values)) == pytest.approx(value)


def test_an_infinite_mean_is_refused():
    with pytest.raises(ld.InputError, match="claims: has an infinite mean"):
        ld.RiskModel(ld.PoissonProcess(1), ld.Pareto(1, 1), 100)


@pytest.mark.parametrize("premium", [2, 1, 0])
def test_too_little_premium_is_certain_ruin(premium):
    result = est.validate(ld.RiskModel(ld.PoissonProcess(1), WEIBULL, premium).ruin(1e6))
    assert result.exact.probability == result.estimate.probability == 1 and "safety loading" in result.exact.notes[0]


@settings(max_examples=4)
@given(exponent=st.sampled_from([-6, 6, 9]))
def test_money_in_other_units(exponent):
    unit = 10.0**exponent
    event = ld.RiskModel(ld.PoissonProcess(1), ld.Weibull(0.5, unit), 4 * unit).ruin(800 * unit)
    assert_exact(event, CASES["ruin"][1])
    assert_estimates(event, CASES["ruin"][1], max_scv=0.2)


@pytest.mark.parametrize("method", ["boots-shahabuddin", "hazard-twist"])
def test_hazard_twists_warn_far_from_the_asymptotics(method):
    def run(load):
        event = ld.SingleServerQueue(ld.PoissonProcess(load / 2), ld.Weibull(0.5, 1)).wait(400)
        return est.generate(event, method).run(samples=2000, rng=1)

    assert "one large jump explains only" in run(0.75).warnings[0]
    assert not any("one large jump" in warning for warning in run(0.25).warnings)


@pytest.mark.parametrize(
    "term, count, level",
    [(ld.Lognormal(-5.216, 0.537), 201, 1.692), (ld.Lognormal(0, 0.3), 10, 25), (ld.Weibull(0.7, 1), 20, 100)],
)
def test_a_sum_between_many_small_terms_and_one_large(term, count, level):
    event = ld.Sum(term, count).tail(level)
    assert_estimates(event, ld.exact(event).probability, max_scv=12)
