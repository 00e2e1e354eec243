"""Servers, trunks, buffers and link speeds, against Erlang's formulas and the M/M/1/K queue."""

import itertools
import json
import math

import pytest
from scipy import optimize, stats

import ldtools as ld
from estimators.diagnostics import Z_95
from tests.support import SIGMAS


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def erlang_c(servers, load):
    blocked = erlang_b(servers, load)
    return blocked / (1 - load / servers * (1 - blocked))


def mm1k_loss(room, load):
    return (1 - load) * load ** (room + 1) / (1 - load ** (room + 2))


def first(condition, start=0):
    return next(filter(condition, itertools.count(start)))


def markovian(arrivals, service=1.0, **size):
    return ld.Queue(ld.PoissonProcess(arrivals), ld.Exponential(service), **size)


@pytest.mark.parametrize("start", [1, 10, 11, 14, 500, 10_000])
def test_call_centre_agents(start):
    found = ld.size(markovian(10 / 3, 1 / 3, servers=start).wait(1 / 3), "20%", over="servers")
    assert (found.key, found.value, found.bound, found.level) == ("model.servers", 14, "at least", 1 / 3)
    assert float(found.probability) == pytest.approx(erlang_c(14, 10) * math.exp(-4 / 9))


@pytest.mark.parametrize("load, target", [(0.001, 0.01), (10, 0.01), (200, 1e-9), (5000, 1e-3)])
def test_trunks(load, target):
    calls = ld.Queue(ld.PoissonProcess(load), ld.Uniform(0, 2), waiting_room=0)
    trunks = first(lambda servers: erlang_b(servers, load) <= target, max(int(load * (1 - target)), 1))
    assert ld.size(calls.loss(), target, over="servers").value == trunks


@pytest.mark.parametrize("start", [0, 1000, math.inf])
def test_a_loss_is_sized_by_its_waiting_room(start):
    found = ld.size(markovian(0.9, waiting_room=start).loss(), 1e-12)
    room = first(lambda room: mm1k_loss(room, 0.9) <= 1e-12)
    assert (found.key, found.value, found.level) == ("model.waiting_room", room, room)


def test_an_overloaded_buffer_loses_at_least_the_excess():
    loss = markovian(1.25).loss()
    assert ld.size(loss, 0.21).value == first(lambda room: mm1k_loss(room, 1.25) <= 0.21)
    with pytest.raises(ld.NoMethodError, match=r"no value of model.waiting_room .* levels off at 0.2,"):
        ld.size(loss, 0.19)


def test_the_largest_room_that_keeps_waits_short():
    def tail(room):  # an admitted customer finds n with a chance in proportion to 2^n, and waits for n services
        return sum(2**n * stats.gamma(n).sf(10) for n in range(1, room + 1)) / (2 ** (room + 1) - 1)

    found = ld.size(markovian(2).wait(10), 0.05, over="waiting_room")
    assert (found.bound, found.value) == ("at most", first(lambda room: tail(room) > 0.05) - 1)


def test_link_speed():
    load = optimize.brentq(lambda load: math.log(mm1k_loss(50, load) / 1e-12), 0.1, 0.9, xtol=1e-14)
    link = markovian(1e9, waiting_room=50)
    assert ld.size(link.loss(), 1e-12, over="service.rate").value == pytest.approx(1e9 / load, rel=1e-8)


def test_the_longest_transmission_time_by_simulation():
    link = ld.Queue(ld.PoissonProcess(1e6), ld.Deterministic(2e-7), waiting_room=1)
    # M/D/1/2 loses 1 − 1/(a + exp(−a)) at a load of a.
    load = optimize.brentq(lambda a: 1 - 1 / (a + math.exp(-a)) - 1e-3, 1e-3, 1, xtol=1e-14)
    found = ld.size(link.loss(), 1e-3, "simulation", "service.value", rtol=0.05, rng=2026)
    low, high = found.interval
    assert abs(found.value - load / 1e6) <= SIGMAS / Z_95 * (high - low) / 2 <= 0.15 * found.value


def test_the_highest_arrival_rate_from_an_overload():
    load = optimize.brentq(lambda load: erlang_c(5, load) - 0.01, 0.1, 4.9, xtol=1e-14)
    assert ld.size(markovian(1e6, servers=5).wait(0), 0.01, over="arrivals.rate").value == pytest.approx(load, rel=1e-8)


def test_no_number_of_servers_shortens_the_service():
    with pytest.raises(ld.NoMethodError, match=r"no value of model.servers .* 0.3679"):
        ld.size(markovian(10).response(1), 0.01, over="servers")


@pytest.mark.parametrize("over, load", [(None, 10), ("above", 10), ("servers", 20_000)])
def test_an_overload_that_the_key_cannot_cure_is_bad_input(over, load):
    with pytest.raises(ld.InputError, match="no steady state; it takes at least"):
        ld.size(markovian(load).wait(1), 0.01, over=over)


def test_an_endless_room_is_null_in_json():
    found = ld.size(markovian(10.5).loss(), 0.01, over="servers")
    assert found.value == 11 and json.loads(json.dumps(found.to_dict(), allow_nan=False))["level"] is None
