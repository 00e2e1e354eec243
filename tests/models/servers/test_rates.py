"""Rates of the queue with several servers, against closed forms and independently computed probabilities."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import ldtools as ld
from ldtools import (
    ArrivalProcess,
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    HyperExponential,
    InfiniteServerQueue,
    InputError,
    Lomax,
    PoissonProcess,
    Queue,
    RenewalProcess,
    Transition,
    Uniform,
    rate,
)


def poisson_exponent(level, mean):
    return level * math.log(level / mean) - level + mean


def mmc(offered, servers, room=math.inf):
    return Queue(PoissonProcess(offered), Exponential(1), servers, room)


def test_mmc_pays_for_filling_and_then_for_climbing():
    queue, fill = mmc(60, 100), poisson_exponent(100, 60)
    found = rate(queue.wait(0.5))
    assert found.twist == pytest.approx(0.4)
    assert found.details["wait_decay_rate"] == pytest.approx(40)
    assert found.details["backlog_decay_rate"] == pytest.approx(-math.log(0.6))
    assert found.details["infinite_server_exponent"] == pytest.approx(fill)
    assert found.exponent == pytest.approx(fill + 20)
    assert rate(queue.backlog(129)).exponent == pytest.approx(fill - 30 * math.log(0.6))
    assert rate(mmc(60, 100, 30).loss()).exponent == pytest.approx(fill - 30 * math.log(0.6))


def test_the_twist_is_derived_in_the_servers_and_swaps_the_rates():
    found = rate(mmc(3, 5).backlog(20))
    symbols = {str(symbol): symbol for symbol in found.parameters}
    expected = symbols["rate_service"] - symbols["rate_arrivals"] / symbols["servers"]
    assert sp.simplify(found.formulas["twist"].expression - expected) == 0
    assert found.twisted["gaps"].mean == pytest.approx(1 / 5)
    assert found.twisted["service"].mean == pytest.approx(5 / 3)
    assert found.path([0, 1, 100]) == pytest.approx([5, 7, 21])


@pytest.mark.parametrize("event", [mmc(60, 100).backlog(89), mmc(60, 90, 0).loss()])
def test_without_a_queue_the_exponent_is_the_infinite_servers(event):
    found = rate(event)
    assert (found.twist, found.exponent) == pytest.approx((math.log(1.5), poisson_exponent(90, 60)))
    assert found.path(0.0) == pytest.approx(90, rel=1e-6)


def test_any_arrivals_link_to_the_infinite_server_queue():
    arrivals, service = RenewalProcess(Gamma(2, 40)), Uniform(0, 2)
    unlimited = rate(InfiniteServerQueue(arrivals, service).occupancy(35))
    assert rate(Queue(arrivals, service, 35, 0).loss()).exponent == pytest.approx(unlimited.exponent)


def test_constant_service_has_no_cost_of_filling_at_a_long_wait():
    # Every c-th customer makes a single-server queue, whose Lundberg constant does not fall exponentially in c.
    theta = optimize.brentq(lambda t: 60 * math.expm1(t) - 100 * t, 0.1, 5)
    assert rate(Queue(PoissonProcess(60), Deterministic(1), 100).wait(3)).exponent == pytest.approx(300 * theta)


def test_batches_enter_the_root():
    theta = optimize.brentq(lambda t: (1 - t) ** -3 - 1 - 5 * t, 0.01, 0.9)
    queue = Queue(PoissonProcess(1, batch=Deterministic(3)), Exponential(1), 5)
    assert rate(queue.wait(10)).twist == pytest.approx(theta)


def test_a_cumulant_is_enough():
    class Stated(ArrivalProcess):
        def count_cumulant(self, theta):
            return 3 * (sp.exp(theta) - 1)

    assert rate(Queue(Stated(), Exponential(1), 5).wait(4)).exponent == pytest.approx(poisson_exponent(5, 3) + 8)


def test_a_response_decays_as_the_slower_of_wait_and_service():
    own = rate(mmc(10, 14).response(30))
    assert (own.exponent, own.details["response_decay_rate"]) == pytest.approx((30, 1))
    waiting = rate(mmc(3.75, 4).response(400))
    assert waiting.details["response_decay_rate"] == pytest.approx(0.25)
    assert waiting.exponent == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize("offered", [3, 5, 8])
def test_a_long_wait_in_a_finite_room_needs_slow_services(offered):
    # The last of 11 to be admitted waits for 11 departures, of a Poisson number with mean 5 · 20.
    found = rate(mmc(offered, 5, 11).wait(20))
    to_fill = poisson_exponent(5, offered) + 10 * math.log(5 / offered) if offered < 5 else 0
    assert found.exponent == pytest.approx(to_fill + poisson_exponent(10, 100), rel=1e-6)
    assert found.twist == pytest.approx(0.9, rel=1e-3)


def test_a_room_that_does_not_bind_changes_nothing():
    assert rate(mmc(3, 5, 500).wait(20)).exponent == rate(mmc(3, 5).wait(20)).exponent


@pytest.mark.parametrize("offered", [5, 8])
def test_loss_is_not_rare_from_a_load_of_1(offered):
    found = rate(mmc(offered, 5, 30).loss())
    assert (found.twist, found.exponent) == (0, 0)


@pytest.mark.parametrize(("offered", "blocked"), [(0.5, 4), (1.5, 3), (3.5, 1)])
def test_a_power_tail_needs_as_many_long_services_as_there_are_spare_servers(offered, blocked):
    queue = Queue(PoissonProcess(offered), Lomax(3, 2), 4)
    near, far = rate(queue.wait(1e6)), rate(queue.wait(1e7))
    assert near.twist is None
    assert near.details["long_services"] == blocked
    assert far.exponent - near.exponent == pytest.approx(2 * blocked * math.log(10), rel=1e-3)


def test_a_rare_slow_branch_does_not_set_a_short_wait():
    # A millionth of the services, with a thousandth of the work, leave M/M/6 nearly as it is.
    queue = Queue(PoissonProcess(3), HyperExponential((1 - 1e-6, 1e-6), (1, 1e-3)), 6)
    found = rate(queue.wait(1))
    assert found.details["wait_decay_rate"] < 0.01
    assert found.exponent == pytest.approx(poisson_exponent(6, 3) + 3, abs=0.3)


def test_a_bounded_walk_has_no_twist_and_a_reach():
    class Triplets(ArrivalProcess):
        def transitions(self):
            return [Transition(k, (k + 1) % 3, 1, Deterministic(gap)) for k, gap in enumerate((0.1, 0.1, 3))]

    queue = Queue(Triplets(), Uniform(0, 1), 2)
    found = rate(queue.wait(0))
    assert found.twist is None
    assert found.warnings
    assert found.exponent < -math.log(0.8 * 0.9 / 3)  # the third of three waits if both others still stay
    assert rate(queue.wait(10)).exponent == math.inf


def test_another_twist_is_refused():
    with pytest.raises(InputError, match="twist"):
        rate(mmc(3, 5).wait(4), twist=0.3)


def rests_on_few(event):
    return any("largest" in warning for warning in rate(event).warnings)


def test_data_is_doubted_only_where_its_tail_matters():
    data = Empirical(stats.lognorm(1).ppf((np.arange(200) + 0.5) / 200))
    arrivals = PoissonProcess(20 / data.mean)
    assert not rests_on_few(Queue(arrivals, data, 60, 0).loss())
    assert not rests_on_few(Queue(arrivals, data, 60).wait(0))
    assert not rests_on_few(Queue(arrivals, data, 10, 5).loss())
    assert rests_on_few(Queue(arrivals, data, 24).wait(30))
    assert rests_on_few(Queue(arrivals, data, 60).response(11))


def test_a_wait_that_needs_services_beyond_the_table():
    """With one place, every server must stay busy throughout the wait."""
    service = ld.Custom("exp(-(x-1)**2/(2*s**2))/(s*sqrt(2*pi))", (0, math.inf), {"s": 0.1})
    deviations = 30
    log_residual = -(deviations**2) / 2 - math.log(math.sqrt(2 * math.pi) * deviations**2 / 0.1)
    found = ld.rate(ld.Queue(ld.PoissonProcess(2.9), service, 3, 1).wait(1 + 0.1 * deviations))
    assert found.exponent == pytest.approx(-3 * log_residual, rel=1e-3)
