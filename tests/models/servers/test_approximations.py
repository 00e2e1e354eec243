"""Approximations of the queue with several servers, and their warnings, against independent values."""

import math

import numpy as np
import pytest
from scipy import special, stats

import ldtools as ld
from ldtools import (
    Deterministic,
    Exponential,
    Gamma,
    HyperExponential,
    Lognormal,
    Lomax,
    NoMethodError,
    PoissonProcess,
    Queue,
    RenewalProcess,
    Uniform,
    approximate,
)
from ldtools.models.servers import departures, erlang


def value(event, method="auto"):
    return float(approximate(event, method).probability)


def birth_death(offered, servers, room):
    """The law of the number in M/M/c/K."""
    logs = np.append(0.0, np.cumsum(np.log(offered / np.minimum(np.arange(1, servers + room + 1), servers))))
    return special.softmax(logs)


@pytest.mark.parametrize(
    ("offered", "servers", "room"), [(3, 5, 11), (5, 5, 11), (9, 5, 11), (900, 1000, 40), (0.01, 2, 1), (700, 3, 2)]
)
def test_erlangs_formulas_are_met_exactly(offered, servers, room):
    queue, law = Queue(PoissonProcess(offered), Exponential(1), servers, room), birth_death(offered, servers, room)
    assert value(queue.loss()) == pytest.approx(law[-1], rel=1e-9, abs=0)
    for level in (0, servers - 2, servers - 1, servers):
        assert value(queue.backlog(level)) == pytest.approx(law[level + 1 :].sum(), rel=1e-9, abs=0)
    for wait in (0, 2 / servers, 60 / servers):
        expected = law[servers:-1] @ stats.poisson.cdf(np.arange(room), servers * wait) / law[:-1].sum()
        assert value(queue.wait(wait)) == pytest.approx(expected, rel=1e-8, abs=0)


def test_the_response_of_mmc():
    delayed, drain = birth_death(10, 14, 400)[14:].sum(), 4
    expected = math.exp(-25) + delayed * (math.exp(-25) - math.exp(-25 * drain)) / (drain - 1)
    found = approximate(Queue(PoissonProcess(10), Exponential(1), 14).response(25))
    assert float(found.probability) == pytest.approx(expected, rel=1e-3, abs=0)
    assert not found.warnings


def test_erlang_b_for_a_fraction_of_a_server():
    expected = 7**4.3 * math.exp(-7) / (special.gammaincc(5.3, 7) * special.gamma(5.3))
    assert math.exp(erlang.log_erlang_b(4.3, 7)) == pytest.approx(expected)


def test_the_table_of_departures_has_their_law():
    # An Erlang-2 server is in either phase alike, and passes a Poisson number of phases.
    masses = departures.table(Gamma(2, 2), departures.STEPS[1]).at(np.array([20.0]))[0]
    phases = stats.poisson(40)
    counts = np.arange(40)
    expected = phases.pmf(2 * counts) + (phases.pmf(2 * counts - 1) + phases.pmf(2 * counts + 1)) / 2
    assert masses[:40] == pytest.approx(expected, rel=0.02, abs=0)


def constant_service_backlog(offered, servers, size=400):
    """The law of the number in M/D/c: all who are in service leave within one service time."""
    law, arrivals = np.eye(1, size)[0], stats.poisson.pmf(np.arange(size), offered)
    for _ in range(2000):
        law = np.convolve(np.append(law[: servers + 1].sum(), law[servers + 1 :]), arrivals)[:size]
    return law


@pytest.mark.parametrize(("offered", "servers", "level"), [(3, 5, 30), (60, 100, 110), (60, 100, 200), (0.2, 2, 6)])
def test_constant_service(offered, servers, level):
    expected = constant_service_backlog(offered, servers)[level + 1 :].sum()
    found = value(Queue(PoissonProcess(offered), Deterministic(1), servers).backlog(level))
    assert abs(math.log(found / expected)) < math.log(3)


def test_one_server_with_a_vast_room_has_the_classical_limits():
    # For M/H2/1 the wait's tail is a sum of two exponentials, with the roots of the Pollaczek-Khinchine transform.
    queue = Queue(PoissonProcess(0.5), HyperExponential((0.5, 0.5), (2, 2 / 3)), 1, 10**4)
    root = min(np.roots([1, -(2 + 2 / 3 - 0.5), 4 / 3 - 0.25 * (2 + 2 / 3)]))
    constant = 0.5 / (0.25 * (2 / (2 - root) ** 2 + 2 / 3 / (2 / 3 - root) ** 2) - 1)
    expected = constant * math.exp(-root * 40)
    assert value(queue.wait(40), "cramer-lundberg") == pytest.approx(expected, rel=1e-6, abs=0)
    assert value(queue.wait(40), "busy-period") == pytest.approx(expected, rel=0.15, abs=0)


def test_a_power_tail_in_light_traffic_blocks_every_server():
    # Each of two servers is in a service with more than u to go, and such services are Poisson in number.
    expected = (0.01 * (1 + 1e5 / 2) ** -2) ** 2 / 2
    found = approximate(Queue(PoissonProcess(0.01), Lomax(3, 2), 2).wait(1e5))
    assert found.method == "few-big-jumps"
    assert float(found.probability) == pytest.approx(expected, rel=0.05, abs=0)
    assert "estimate" in found.warnings[0]


def test_the_exponent_alone_is_doubted():
    event = Queue(PoissonProcess(100), Exponential(1), 200, 0).loss()
    assert not approximate(event).warnings
    assert approximate(event, "large-deviations").warnings


@pytest.mark.parametrize(
    "event",
    [
        Queue(PoissonProcess(30), Lognormal(-0.5, 1), 50).response(60),  # the customer's own service
        Queue(PoissonProcess(900), Lognormal(-0.5, 1), 1000).wait(0),
        Queue(PoissonProcess(50), Lognormal(-0.5, 1), 20, 10).loss(),  # overload
        Queue(PoissonProcess(3), Uniform(0, 2), 5).wait(4),  # between neighbours
    ],
)
def test_a_good_value_can_be_quiet_without_an_exact_one(event):
    assert not approximate(event).warnings


def test_a_power_tail_is_not_vouched_for_by_light_neighbours():
    # The last of 6 is admitted early in a very long service; the formula counts all of it, and is 4 times too high.
    assert approximate(Queue(PoissonProcess(0.444), Lomax(2.181, 1.181), 1, 6).wait(59.58), "few-big-jumps").warnings


def test_a_poor_value_without_an_exact_one_warns():
    # A wait needs the services of the last two arrivals to exceed 0.95 + 0.097 and 1.9 + 0.097, or a queue before.
    found = approximate(Queue(RenewalProcess(Deterministic(0.95)), Uniform(0, 2), 2).wait(0.097))
    assert found.warnings or 1e-3 / 3 < found.probability < 3e-3


@pytest.mark.parametrize(
    ("service", "room", "method", "cause"),
    [
        (Lomax(3, 2), 5, "cramer-lundberg", "too heavy"),
        (Gamma(2, 2), 5, "few-big-jumps", "heavy tails"),
        (Gamma(2, 2), 5, "erlang", "exponential service"),
        (Gamma(2, 1), 5, "busy-period", "load below 1"),
    ],
)
def test_a_method_says_why_it_does_not_apply(service, room, method, cause):
    with pytest.raises(NoMethodError, match=cause):
        approximate(Queue(PoissonProcess(3), service, 4, room).loss(), method)


def test_a_time_that_rounds_past_the_table_of_departures():
    arrivals = ld.RenewalProcess(ld.Deterministic(20 / 7), batch=ld.Geometric(0.733))
    event = ld.Queue(arrivals, ld.Deterministic(1289 / 7), 98, 7).response(1338 / 7)
    assert 0 < ld.approximate(event).probability < 1


def test_an_overlap_of_several_long_services_is_not_vouched_for():
    """Four of five servers must be blocked at once."""
    queue = ld.Queue(ld.PoissonProcess(0.7), ld.Weibull(0.559, 1), 5)
    assert any("several long services" in warning for warning in ld.approximate(queue.wait(1000)).warnings)
