"""Estimates of a single server's response time."""

import math

import numpy as np
import pytest

import estimators as est
import ldtools as ld
from estimators import plots
from tests.models.queue.references import ModulatedQueue, two_phases
from tests.models.queue.transform_references import PoissonQueue, batch_mean, lattice_laws, simulated, weibull_half
from tests.support import SIGMAS, assert_covers, assert_estimates

MM1 = ld.SingleServerQueue(ld.PoissonProcess(0.5), ld.Exponential(1))
GAPS, SERVICES = [2, 5, 6], [1, 1, 2, 2, 3, 7]


class Pairs(ld.ArrivalProcess):
    """Only the second of a pair can wait, and for at most 0.8."""

    def transitions(self):
        return [ld.Transition(0, 1, 1, ld.Uniform(0.2, 0.5)), ld.Transition(1, 0, 1, ld.Uniform(3, 4))]


@pytest.mark.parametrize(
    "method, level",
    [("auto", 0.5), ("auto", 200), ("switching-regenerative", 30), ("standard-regenerative", 5), ("crude", 3)],
)
def test_mm1(method, level):
    assert_estimates(MM1.response(level), math.exp(-level / 2), method, max_scv=1 if method == "auto" else math.inf)


@pytest.mark.parametrize("rate, level", [(0.95, 300), (1e-4, 20)])
def test_heavy_and_light_traffic(rate, level):
    queue = ld.SingleServerQueue(ld.PoissonProcess(rate), ld.Exponential(1))
    assert_estimates(queue.response(level), math.exp((rate - 1) * level), max_scv=10)


@pytest.mark.parametrize("method", ["auto", "switching-regenerative"])
def test_levels_and_sensitivity(method):
    found = assert_estimates(MM1.response(10), math.exp(-5), method, levels=[0.2, 20])
    for level, each in found.levels.items():
        assert_covers(each, math.exp(-level / 2))
    found = assert_estimates(MM1.response(2), math.exp(-1), method, rtol=0.005, sensitivity=True)
    for name, sign in (("arrivals.rate", 1), ("service.rate", -1)):
        value, error = found.sensitivity[name]
        assert abs(value - sign * 2 * math.exp(-1)) < SIGMAS * error


@pytest.mark.parametrize("leaving, rates", [((1, 3), [0.25, 1.25]), ((1e-5, 1), [0.3, 3])])
def test_modulated_arrivals(leaving, rates):
    known = ModulatedQueue(two_phases(*leaving), rates)
    truth = (known.phases * known.mp.expm((known.ratio - known.identity) * 15) * known.seen)[0]
    assert_estimates(ld.SingleServerQueue(ld.MMPP(two_phases(*leaving), rates), ld.Exponential(1)).response(15), truth)


@pytest.mark.parametrize("method", ["auto", "switching-regenerative"])
def test_batches_that_may_be_empty(method):
    """Half of the epochs bring one customer, so the queue is M/M/1."""
    queue = ld.SingleServerQueue(ld.PoissonProcess(1, batch=ld.Bernoulli(0.5)), ld.Exponential(1))
    assert_estimates(queue.response(10), math.exp(-5), method)


@pytest.mark.parametrize("method, level", [("auto", 2), ("auto", 50), ("crude", 3)])
def test_a_lattice(method, level):
    gaps, services = (ld.Empirical(np.array(values) / 10) for values in (GAPS, SERVICES))
    truth = lattice_laws(GAPS, SERVICES)["response"][level + 1 :].sum()
    assert_estimates(ld.SingleServerQueue(ld.RenewalProcess(gaps), services).response(level / 10), truth, method)


@pytest.mark.parametrize("method", ["guided-ladder", "guided-walk"])
@pytest.mark.parametrize("level", [0.5, 400])
def test_a_heavy_tail(method, level):
    event = ld.Queue(ld.PoissonProcess(0.25), ld.Weibull(0.5, 1)).response(level)
    truth = PoissonQueue(0.25, weibull_half, 2, 24).tail("response", level)
    assert_estimates(event, truth, method, max_scv=0.1, rtol=0.002)


def test_a_bounded_walk():
    """Above 1.5 only the second of a pair counts, with the chance E (0.5 − gap)² / 2."""
    queue = ld.SingleServerQueue(Pairs(), ld.Uniform(0, 1))
    for level in (1.5, 1.79):
        truth = (1.8 - level) ** 3 / 6 / 0.3 / 2
        assert_estimates(queue.response(level), truth, max_scv=10)
        assert math.exp(-ld.rate(queue.response(level)).exponent) > truth
    assert ld.exact(queue.response(1.8)).probability == 0
    rng = np.random.default_rng(2026)
    gaps = np.column_stack([rng.uniform(3, 4, 10**5), rng.uniform(0.2, 0.5, 10**5)]).ravel()
    share, error = batch_mean(simulated(gaps, rng.random(gaps.size))["response"] > 0.5)
    assert_estimates(queue.response(0.5), share, slack=SIGMAS * error / share)


def test_where_nobody_waits():
    queue = ld.SingleServerQueue(ld.RenewalProcess(ld.Uniform(2, 3)), ld.Uniform(0, 1))
    assert_estimates(queue.response(1 - 2**-30), 2**-30, max_scv=0)


def test_tuning_finds_about_the_root():
    assert est.tune(MM1.response(20), rng=2026).twist == pytest.approx(0.5, rel=0.1)


def test_pictures():
    assert plots.paths(MM1.response(10)).lines
