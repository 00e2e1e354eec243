"""Means and mean excesses of a single server's wait, response and backlog."""

import json
import math

import numpy as np
import pytest
from scipy import signal, stats

import ldtools as ld
from ldtools.models.queue.moments import EXCESS_ROUTES, MEAN_ROUTES
from tests.models.queue.references import ModulatedQueue, two_phases
from tests.models.queue.transform_references import (
    PoissonQueue,
    batch_mean,
    lattice_laws,
    lomax,
    mp,
    simulated,
    weibull_half,
)
from tests.support import SIGMAS, assert_exact, off_by

KINDS = ("wait", "response", "backlog")
MM1 = ld.SingleServerQueue(ld.PoissonProcess(0.5), ld.Exponential(1))
WEIBULL = ld.SingleServerQueue(ld.PoissonProcess(0.25), ld.Weibull(0.5, 1))
GAPS, SERVICES = [2, 5, 6], [1, 1, 2, 2, 3, 7]
ROUNDING = 1e-13  # of a reference in doubles


def assert_quantity(found, truth, rtol=1e-8):
    assert off_by(found.value, truth) <= found.relative_error + ROUNDING
    assert found.relative_error <= rtol


def assert_every_route(routes, event, truth):
    for route in routes:
        if isinstance(event, route.events) and route.refusal(event) is None:
            value, error = route.run(event, 10)
            assert off_by(value, truth) <= error + ROUNDING, route.name
            assert error < 1e-4, route.name


@pytest.mark.parametrize("kind, mean", [("wait", 1), ("response", 2), ("backlog", 1)])
def test_mm1_by_every_route(kind, mean):
    event = getattr(MM1, kind)(2000)
    assert_every_route(MEAN_ROUTES, event, mean)
    assert_every_route(EXCESS_ROUTES, event, mp.mpf(2) ** -2000 if kind == "backlog" else mean * mp.exp(-1000))


def test_a_backlog_between_whole_numbers():
    assert_every_route(EXCESS_ROUTES, MM1.backlog(20.25), 2.0**-21 * (0.75 + 1))


def test_more_digits_from_the_closed_form():
    assert abs(mp.mpf(ld.excess(MM1.wait(10), digits=40).value) / mp.exp(-5) - 1) < 1e-40


@pytest.mark.parametrize("kind", KINDS)
def test_modulated_arrivals(kind):
    generator, rates = two_phases(1, 3), [0.25, 1.25]
    known = ModulatedQueue(generator, rates)
    rest = known.identity - known.ratio

    def excess(level):
        fall = known.ratio**level if kind == "backlog" else known.mp.expm(-rest * level)
        start = known.phases if kind == "response" else known.phases * known.ratio
        return (start * fall * rest**-1 * known.seen)[0]

    event = getattr(ld.SingleServerQueue(ld.MMPP(generator, rates), ld.Exponential(1)), kind)(60)
    assert_every_route(MEAN_ROUTES, event, excess(0))
    assert_quantity(ld.excess(event), excess(60))


@pytest.mark.parametrize("level", [1, 80])
def test_batches(level):
    """Across each n, batches carry the count up as often as services bring it down."""
    rate, sizes = 0.2, np.array([0, 1, 1, 6])
    masses = [1 - rate * sizes.mean()]
    for n in range(1, 1500):
        masses.append(rate * sum(masses[k] * (sizes >= n - k).mean() for k in range(max(n - 6, 0), n)))
    counts = np.arange(len(masses))
    queue = ld.SingleServerQueue(ld.PoissonProcess(rate, batch=ld.Empirical(sizes)), ld.Exponential(1))
    assert_quantity(
        ld.excess(queue.backlog(level)), np.maximum(counts - level, 0) @ masses, rtol=1e-4 if level < 6 else 1e-8
    )
    for kind in ("wait", "backlog"):
        assert_quantity(ld.mean(getattr(queue, kind)(level)), counts @ masses)


@pytest.mark.parametrize("kind", ["wait", "response"])
@pytest.mark.parametrize("level", [0, 1, 2.25, 7, 50.5])
def test_a_lattice(kind, level):
    masses = lattice_laws(GAPS, SERVICES)[kind]
    values = np.arange(masses.size)
    gaps, services = (ld.Empirical(np.array(each) / 10) for each in (GAPS, SERVICES))
    event = getattr(ld.SingleServerQueue(ld.RenewalProcess(gaps), services), kind)(level / 10)
    assert_quantity(ld.mean(event), values @ masses / 10)
    assert_quantity(ld.excess(event), np.maximum(values - level, 0) @ masses / 10)


@pytest.mark.parametrize("kind, level", [("wait", 20), ("response", 400), ("wait", 3000)])
def test_a_weibull_tail(kind, level):
    known = PoissonQueue(0.25, weibull_half, 2, 24)
    assert_quantity(ld.mean(getattr(WEIBULL, kind)(level)), known.means[kind])
    assert_quantity(ld.excess(getattr(WEIBULL, kind)(level)), known.excess(kind, level))


@pytest.mark.parametrize("shape", [2.0625, 2.25, 4.5])
def test_a_power_tail(shape):
    known = PoissonQueue(0.5, lomax(shape), 1 / (mp.mpf(shape) - 1), 2 / (mp.mpf(shape) - 1) / (shape - 2))
    queue = ld.SingleServerQueue(ld.PoissonProcess(0.5), ld.Lomax(shape, 1))
    assert_quantity(ld.excess(queue.wait(1e4)), known.excess("wait", 1e4))


def test_a_heavy_backlog():
    assert_quantity(ld.excess(WEIBULL.backlog(20)), PoissonQueue(0.25, weibull_half, 2, 24).backlog_excess(20))


def test_a_heavy_tail_with_phases_agrees_with_its_slope_at_0():
    """The excess over 0 takes the folded tail, and the mean does not."""
    event = ld.SingleServerQueue(ld.MMPP(two_phases(1, 3), [0.25, 1.25]), ld.Lomax(3, 2)).wait(0)
    assert_quantity(ld.excess(event), ld.mean(event).value, rtol=1e-6)


def test_a_heavy_tail_on_a_lattice():
    """With a gap of 2, waits up to the level solve a triangular system, but for the chances of the two lowest."""
    service = ld.Custom(stats.zipf(4.5))
    masses = stats.zipf(4.5).pmf(np.arange(1, 40))  # of B − 1
    drift = 2 - stats.zipf(4.5).mean()
    waits = [drift / masses[0]]
    for n in range(20):
        reached = sum(waits[k] * masses[n + 1 - k] for k in range(n + 1)) + (n == 0) * drift
        waits.append((waits[n] - reached) / masses[0])
    mean = (stats.zipf(4.5).var() + drift**2) / (2 * drift) - 1 / 2
    queue = ld.SingleServerQueue(ld.RenewalProcess(ld.Deterministic(2)), service)
    tails = 1 - np.cumsum(waits)
    assert_quantity(ld.mean(queue.wait(10)), mean, rtol=1e-7)
    assert_quantity(ld.excess(queue.wait(10)), mean - tails[:10].sum(), rtol=1e-5)
    response = 1 - np.convolve(waits, masses)[:10].sum()
    assert_exact(queue.response(10), response, rtol=1e-8)
    assert_exact(queue.wait(10), tails[10], rtol=1e-8)


def test_nearly_constant_gaps_behind_a_rare_long_service():
    """The jitter hardly ever changes how many arrive during a service, so the lattice is within 1e-4."""
    service = ld.Empirical([0.0] * 99_999 + [600.5])
    constant, jittery = (
        ld.excess(ld.SingleServerQueue(ld.RenewalProcess(gaps), service).backlog(150))
        for gaps in (ld.Deterministic(2), ld.Uniform(1.999, 2.001))
    )
    assert off_by(jittery.value, constant.value) < jittery.relative_error + 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_autoregressive_gaps(kind):
    rng = np.random.default_rng(2026)
    gaps = signal.lfilter([0.9], [1, -0.1], rng.exponential(2.5, 10**6))
    truth, error = batch_mean(np.maximum(simulated(gaps, rng.gamma(2, 0.5, gaps.size))[kind] - 2, 0))
    queue = ld.SingleServerQueue(ld.AR1Process(0.1, ld.Exponential(0.4)), ld.Gamma(2, 2))
    assert abs(ld.excess(getattr(queue, kind)(2)).value - truth) < SIGMAS * error


@pytest.mark.parametrize("verb", [ld.mean, ld.excess])
@pytest.mark.parametrize("kind", KINDS)
def test_service_without_a_variance(verb, kind):
    found = verb(getattr(ld.Queue(ld.PoissonProcess(0.1), ld.Pareto(1.5, 1)), kind)(10))
    shown = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert float(shown["value"]) == math.inf
    assert "infinite" in shown["warnings"][0]


def test_foregone_events():
    alone = ld.SingleServerQueue(ld.RenewalProcess(ld.Uniform(2, 3)), ld.Uniform(0, 1))
    assert_quantity(ld.mean(MM1.wait(-3)), 1)
    assert_quantity(ld.excess(MM1.backlog(-2.5)), 3.5)
    assert_quantity(ld.mean(alone.response(5)), 0.5)
    assert_quantity(ld.excess(alone.response(0.5)), 0.125)
    assert_quantity(ld.excess(alone.wait(-2)), 2)
    assert ld.mean(alone.wait(1)).value == ld.excess(alone.response(1)).value == 0


def test_other_events_are_refused():
    with pytest.raises(ld.InputError, match="not for this loss event"):
        ld.excess(ld.Queue(ld.PoissonProcess(1), ld.Exponential(1), waiting_room=2).loss())
