import dataclasses
import math

import numpy as np
import pytest

import estimators as est
import ldtools as ld
from estimators.estimator import Estimator
from estimators.schemes.queue import guided_walk
from ldtools.models.queue.workload import workload_of
from tests.models.queue.heavy_cases import CASES, TABLE_2, WEIBULL, Queue, Renewal, every_case, weibull
from tests.support import assert_covers, assert_estimates, assert_exact


@every_case
def test_default_estimator_is_unbiased_and_sharp(event, truth):
    assert assert_estimates(event, truth, max_scv=0.2, rtol=0.005).bias == 0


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
    ladder = guided_walk.ladder_guide(workload_of(event.model), 200)
    guide = ladder.guide
    wrong = 0.9 * guide.before_gap + 0.3 * np.sin(guide.points / 7)
    spoilt = dataclasses.replace(guide, before_gap=wrong, before_jump=wrong)
    plan = guided_walk.ladder_plan(event, ladder._replace(guide=spoilt))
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


@pytest.mark.parametrize("method", ["boots-shahabuddin", "hazard-twist"])
def test_hazard_twists_warn_far_from_the_asymptotics(method):
    def run(load):
        event = ld.SingleServerQueue(ld.PoissonProcess(load / 2), ld.Weibull(0.5, 1)).wait(400)
        return est.generate(event, method).run(samples=2000, rng=1)

    assert "one large jump explains only" in run(0.75).warnings[0]
    assert not any("one large jump" in warning for warning in run(0.25).warnings)
