"""Queues with cluster arrivals, against an enumerated chain, Poisson arrivals in disguise, and a plain simulation."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import estimators as est
import ldtools as ld
from estimators import plots
from tests.schemes.clusters import plain
from tests.schemes.clusters.chain import Chain, poisson_masses
from tests.support import SIGMAS, assert_covers, assert_estimates

UNIT = ld.Exponential(1)
PAIRS = ld.Discrete([0, 1, 3], [0.2, 0.5, 0.3]), (0.2, 0.5, 0, 0.3)


def hawkes(rate, branching, delay, servers, room, batch=(None, (0, 1)), unborn=50):
    """A queue with unit exponential service, and its chain. A room of 200 stands for an endless one."""
    arrivals = ld.HawkesProcess(rate, branching, ld.Exponential(1 / delay), batch=batch[0])
    chain = Chain(rate, poisson_masses(branching), delay, servers, min(room, 200), batch=batch[1], unborn=unborn)
    return ld.Queue(arrivals, UNIT, servers, room), chain


def check(event, truth, max_scv, rtol=0.05):
    result = assert_estimates(event, truth, max_scv=max_scv, rtol=rtol)
    assert result.method == "twisted-clusters"


def test_a_long_climb_at_one_server():
    queue, chain = hawkes(0.3, 0.4, 0.5, 1, math.inf)
    single = ld.SingleServerQueue(queue.arrivals, UNIT)
    check(single.backlog(85), chain.backlog(85), max_scv=15, rtol=0.03)
    check(single.wait(95), chain.delay(95), max_scv=15, rtol=0.03)
    check(queue.response(95), chain.delay(95, with_service=True), max_scv=15, rtol=0.03)


def test_a_long_climb_loses_part_of_a_batch():
    queue, chain = hawkes(1.2, 0.2, 0.3, 3, 100, PAIRS, unborn=30)
    check(queue.loss(), chain.loss(), max_scv=15, rtol=0.03)


def test_one_burst_reaches_the_level():
    queue, chain = hawkes(0.05, 0.5, 0.5, 1, math.inf, unborn=90)
    check(queue.backlog(90), chain.backlog(90), max_scv=200)
    # Some arrivals see what is left of a burst that came long before. If no twist draws those, a few weights are huge.
    check(queue.backlog(20), chain.backlog(20), max_scv=16, rtol=0.01)


def test_a_rare_brood_that_hides_the_ordinary_way_is_warned_of():
    # One cluster in 1e9 loses 85 customers, and single arrivals lose 1.2e-7 of theirs.
    arrivals = ld.ClusterProcess(1, ld.Discrete([1, 100], [1 - 1e-9, 1e-9]), ld.Deterministic(0))
    result = est.generate(ld.Queue(arrivals, UNIT, 3, 12).loss()).run(rtol=0.1, rng=2026, workers=1)
    assert result.status == "unreliable"
    assert any("ordinary ones" in warning for warning in result.warnings)


def test_delays_that_outlast_the_climb():
    queue, chain = hawkes(0.3, 0.4, 30, 1, 25, unborn=90)
    check(queue.loss(), chain.loss(), max_scv=40)


def test_many_servers_and_no_room():
    queue, chain = hawkes(8, 0.4, 0.5, 55, 0, unborn=90)
    check(queue.loss(), chain.loss(), max_scv=120, rtol=0.07)


def test_the_wait_of_those_who_are_admitted():
    queue, chain = hawkes(0.8, 0.3, 1, 2, 6, PAIRS)
    check(queue.wait(12), chain.delay(12), max_scv=30)


def test_the_first_of_a_batch():
    queue, chain = hawkes(0.1, 0.3, 1, 1, math.inf, PAIRS)
    check(ld.SingleServerQueue(queue.arrivals, UNIT).wait(40), chain.delay(40, first=True), max_scv=100)


@pytest.mark.parametrize("cascade, centres", [(False, False), (False, True), (True, False)])
def test_other_kinds_of_cluster(cascade, centres):
    masses = [0.7, 0.1, 0.0, 0.2]
    offspring = ld.Discrete([0, 1, 3], [0.7, 0.1, 0.2])
    arrivals = ld.ClusterProcess(0.1, offspring, UNIT, cascade=cascade, count_centres=centres)
    chain = Chain(0.1, masses, 1, 4, 4, cascade=cascade, centres=centres, unborn=100)
    assert_estimates(ld.Queue(arrivals, UNIT, 4, 4).loss(), chain.loss(), "twisted-clusters", max_scv=60, rtol=0.03)


def test_a_common_event_takes_a_plain_path():
    queue, chain = hawkes(4, 0.4, 0.5, 5, 20)
    assert assert_estimates(queue.loss(), chain.loss(), rtol=0.005).method == "crude"
    assert_estimates(queue.wait(3), chain.delay(3), "crude", rtol=0.005)


@pytest.mark.parametrize("servers, room", [(2, 40), (12, 0)])
def test_without_delays_a_cluster_is_a_batch(servers, room):
    at_once = ld.ClusterProcess(0.2, ld.Deterministic(2), ld.Deterministic(0), count_centres=True)
    chain = Chain(0.2, [1.0], 1, servers, room, batch=(0, 0, 0, 1), unborn=2)
    check(ld.Queue(at_once, UNIT, servers, room).loss(), chain.loss(), max_scv=60)


def test_only_children_are_poisson_under_a_heavy_tail():
    displaced, service = ld.ClusterProcess(0.2, ld.Deterministic(1), ld.Gamma(2, 1)), ld.Weibull(0.5, 1)
    truth = ld.exact(ld.SingleServerQueue(ld.PoissonProcess(0.2), service).wait(500)).probability
    check(ld.SingleServerQueue(displaced, service).wait(500), truth, max_scv=15)


def test_ties_of_fixed_delays_and_services_against_a_plain_simulation():
    rng = np.random.default_rng(2026)
    times = plain.epochs(rng, 1, lambda size: rng.poisson(0.3, size), np.ones, 4e5)
    found, _ = plain.seen(times, np.ones(times.size), 4, 3)
    truth, error = plain.share(found == 7)
    queue = ld.Queue(ld.HawkesProcess(1, 0.3, ld.Deterministic(1)), ld.Deterministic(1), 4, 3)
    assert_estimates(queue.loss(), truth, slack=SIGMAS * error)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(unit):
    _, chain = hawkes(0.05, 0.5, 0.5, 2, 15)
    arrivals = ld.HawkesProcess(0.05 / unit, 0.5, ld.Exponential(2 / unit))
    check(ld.Queue(arrivals, ld.Exponential(1 / unit), 2, 15).loss(), chain.loss(), max_scv=60)


def test_what_cannot_be_twisted_is_refused():
    arrivals = ld.HawkesProcess(0.2, 0.4, UNIT)
    with pytest.raises(ld.NoMethodError, match="too long to simulate"):
        est.generate(ld.SingleServerQueue(arrivals, ld.Lomax(2.5, 1.5)).wait(1e6))


def test_an_estimator_shows_the_twisted_process():
    """At the root, rate · (exp u − 1) is the twist, and the branching grows by exp u too."""
    settings = est.generate(ld.SingleServerQueue(ld.HawkesProcess(0.3, 0.4, ld.Exponential(2)), UNIT).wait(60)).settings
    factor = 1 + settings["twist"] / 0.3
    assert settings["twisted_rate"] == pytest.approx(0.3 * factor, rel=1e-4)
    assert settings["twisted_branching"] == pytest.approx(0.4 * factor, rel=1e-4)


def test_validation_and_sizing_do_without_an_exact_value():
    queue, chain = hawkes(0.3, 0.4, 0.5, 1, math.inf)
    checked = est.validate(queue.backlog(40), rtol=0.05, rng=2026, workers=1)
    assert checked.exact is None
    assert_covers(checked.estimate, chain.backlog(40))
    between = math.sqrt(chain.backlog(40) * chain.backlog(39))
    assert ld.size(queue.backlog(30), between, rtol=0.03, rng=2026, workers=1).value == 40


@pytest.mark.parametrize("rate, servers, room", [(0.3, 1, math.inf), (0.05, 1, math.inf), (0.1, 3, 40), (8, 40, 0)])
def test_twisted_paths_come_near_the_level(rate, servers, room):
    queue = ld.Queue(ld.HawkesProcess(rate, 0.4, ld.Exponential(2)), UNIT, servers, room)
    ax = plots.paths(queue.backlog(35), count=4, ax=Figure().subplots(), rng=2026)
    assert max(line.get_ydata().max() for line in ax.lines[:4]) > 25
