"""Rates, approximations and refusals for queues with cluster arrivals."""

import math

import pytest
from scipy import optimize

import ldtools as ld
from ldtools.errors import UnstableError
from tests.schemes.clusters.chain import Chain, poisson_masses
from tests.support import off_by

UNIT = ld.Exponential(1)


def server(rate, branching, delay):
    return ld.SingleServerQueue(ld.HawkesProcess(rate, branching, ld.Exponential(1 / delay)), UNIT)


def test_lundbergs_root():
    """F = exp(branching · (F − 1)) / (1 − w), and rate · (F − 1) = w."""
    root = optimize.brentq(lambda w: (1 + w / 0.3) * (1 - w) - math.exp(0.4 * w / 0.3), 0.01, 0.4, xtol=1e-14)
    found = ld.rate(server(0.3, 0.4, 0.5).wait(100))
    assert (found.twist, found.warnings) == (pytest.approx(root, rel=1e-9), ())


@pytest.mark.parametrize("servers", [1, 3])
def test_without_a_root_the_decay_is_the_end_of_the_domain(servers):
    found = ld.rate(ld.Queue(server(0.05, 0.5, 0.5).arrivals, UNIT, servers).backlog(100))
    assert found.details["backlog_decay_rate"] == pytest.approx(0.5 - 1 - math.log(0.5), rel=1e-9)
    assert "sup_domain" in str(found.formulas["twist"])
    assert any("burst" in note for note in found.notes)


def test_the_constant_is_right_without_delays():
    at_once = ld.ClusterProcess(0.2, ld.Deterministic(2), ld.Deterministic(0), count_centres=True)
    batches = Chain(0.2, [1.0], 1, 1, 400, batch=(0, 0, 0, 1), unborn=2)
    found = ld.approximate(ld.SingleServerQueue(at_once, UNIT).response(100))
    assert off_by(found.probability, batches.delay(100, with_service=True)) < 1e-6
    assert not found.warnings


@pytest.mark.parametrize("rate, delay, is_good", [(0.3, 0.5, True), (0.3, 30, False), (0.05, 0.5, False)])
def test_an_approximation_warns_if_it_is_poor(rate, delay, is_good):
    truth = Chain(rate, poisson_masses(0.4), delay, 1, 160, unborn=90).backlog(80)
    found = ld.approximate(server(rate, 0.4, delay).backlog(80))
    assert (1 / 3 < found.probability / truth < 3) == is_good == (not found.warnings)


def test_an_exponent_warns_of_long_delays():
    assert "delays" in ld.rate(server(0.3, 0.4, 30).backlog(60)).warnings[0]


def test_servers_fill_as_the_delays_allow():
    """Broods that are spread over a very long time are a Poisson process."""
    spread = ld.ClusterProcess(2, ld.Poisson(5), ld.Exponential(1e-6))
    assert ld.rate(ld.Queue(spread, UNIT, 40, 0).loss()).exponent == pytest.approx(40 * math.log(4) - 30, rel=1e-3)


@pytest.mark.parametrize("verb", [ld.exact, ld.mean, ld.excess])
@pytest.mark.parametrize("servers", [1, 3])
def test_there_is_no_exact_value(verb, servers):
    with pytest.raises(ld.NoMethodError, match=r"problem\. a queue with cluster arrivals has no exact value; use an"):
        verb(ld.Queue(server(0.3, 0.4, 1).arrivals, UNIT, servers).wait(5))


@pytest.mark.parametrize("model", [ld.SingleServerQueue, ld.Queue])
@pytest.mark.parametrize(
    "arrivals, cause",
    [
        (ld.HawkesProcess(0.1, 1, UNIT), "not below 1"),
        (ld.HawkesProcess(0.6, 0.5, UNIT), "the load is 1.2"),
        (ld.TimeVaryingProcess("0.5 + 0.1 * sin(t)"), "no steady state"),
    ],
)
def test_there_must_be_a_steady_state(model, arrivals, cause):
    with pytest.raises(UnstableError, match=cause):
        ld.rate(model(arrivals, UNIT).wait(5))


def test_foregone_events():
    queue = ld.Queue(server(0.3, 0.4, 1).arrivals, ld.Uniform(1, 2), 2, 3)
    assert [ld.exact(event).probability for event in (queue.backlog(5), queue.wait(4), queue.response(1))] == [0, 0, 1]
