"""A single server's response time: its exact values, rates and approximations."""

import math

import mpmath
import numpy as np
import pytest
from scipy import signal

import ldtools as ld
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

GAPS, SERVICES = [2, 5, 6], [1, 1, 2, 2, 3, 7]
ALONE = ld.SingleServerQueue(ld.RenewalProcess(ld.Uniform(2, 3)), ld.Uniform(0, 1))


def poisson(rate, service):
    return ld.SingleServerQueue(ld.PoissonProcess(rate), service)


@pytest.mark.parametrize("method", ["closed-form", "matrix-analytic", "wiener-hopf"])
@pytest.mark.parametrize("level", [0.5, 30, 3000])
def test_mm1_is_exponential(method, level):
    assert_exact(poisson(0.5, ld.Exponential(1)).response(level), mpmath.exp(-level / 2), 1e-7, method)


def test_the_default_queue_reduces_to_it():
    event = ld.Queue(ld.PoissonProcess(0.25), ld.Weibull(0.5, 1)).response(400)
    assert_exact(event, PoissonQueue(0.25, weibull_half, 2, 24).tail("response", 400))


def test_a_power_tail():
    truth = PoissonQueue(0.25, lomax(1.5), 2, mp.inf).tail("response", 1e5)
    assert_exact(poisson(0.25, ld.Lomax(1.5, 1)).response(1e5), truth)


def test_modulated_arrivals():
    """An arrival who finds n stays for n + 1 exponential times."""
    generator, rates = two_phases(1, 3), [0.25, 1.25]
    known = ModulatedQueue(generator, rates)
    truth = (known.phases * known.mp.expm((known.ratio - known.identity) * 40) * known.seen)[0]
    assert_exact(ld.SingleServerQueue(ld.MMPP(generator, rates), ld.Exponential(1)).response(40), truth)


@pytest.mark.parametrize("level", [1, 1.5, 12.5])
def test_constant_service_shifts_erlangs_formula(level):
    wait = mp.mpf(level) - 1
    terms = (((k - wait) / 2) ** k / mp.factorial(k) * mp.exp((wait - k) / 2) for k in range(int(wait) + 1))
    assert_exact(poisson(0.5, ld.Deterministic(1)).response(level), 1 - sum(terms) / 2)


@pytest.mark.parametrize("level, truth", [(2, 1 - 0.2), (2.5, 1 - 0.2 * math.exp(0.1))])
def test_at_and_beside_an_atom(level, truth):
    """Below the shortest service, P(W ≤ x) = (1 − load) exp(rate · x)."""
    assert_exact(poisson(0.2, ld.Empirical([2, 4])).response(level), truth)


@pytest.mark.parametrize("level", [1.001, 1.5, 1.999, 2])
def test_inside_a_bounded_support(level):
    truth = 1 - 0.7 * math.expm1(0.2 * (level - 1)) / 0.2
    assert_exact(poisson(0.2, ld.Uniform(1, 2)).response(level), truth)


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 3])
@pytest.mark.parametrize("level", [1, 2, 3.5, 7, 50])
def test_a_lattice_in_any_unit(unit, level):
    gaps, services = (ld.Empirical(unit * np.array(values)) for values in (GAPS, SERVICES))
    truth = lattice_laws(GAPS, SERVICES)["response"][int(level) + 1 :].sum()
    assert_exact(ld.SingleServerQueue(ld.RenewalProcess(gaps), services).response(unit * level), truth)


def test_autoregressive_gaps():
    rng = np.random.default_rng(2026)
    gaps = signal.lfilter([0.7], [1, -0.3], rng.exponential(2.5, 10**6))
    share, error = batch_mean(simulated(gaps, rng.gamma(2, 0.5, gaps.size))["response"] > 1)
    found = ld.exact(ld.SingleServerQueue(ld.AR1Process(0.3, ld.Exponential(0.4)), ld.Gamma(2, 2)).response(1))
    assert abs(found.probability - share) < SIGMAS * error
    assert found.relative_error < 1e-4


def test_where_nobody_waits_it_is_the_service_tail():
    event = ALONE.response(0.75)
    assert_exact(event, 0.25)
    assert off_by(ld.approximate(event).probability, 0.25) < 1e-12
    assert not ld.approximate(event, "paper").warnings
    assert ld.rate(event).exponent == pytest.approx(math.log(4))
    assert ld.size(event, 0.01).level == pytest.approx(0.99)


@pytest.mark.parametrize(
    "event, probability",
    [
        (ALONE.response(1), 0),
        (ALONE.response(0), 1),
        (poisson(0.5, ld.Exponential(1)).response(0), 1),
        (poisson(0.5, ld.Deterministic(1)).response(0.999), 1),
        (poisson(0.5, ld.Deterministic(0)).response(0), 0),
    ],
)
def test_foregone(event, probability):
    found = ld.exact(event)
    assert (found.method, found.probability) == ("foregone", probability)


def test_approximations_judge_themselves():
    light = ld.approximate(poisson(0.5, ld.Exponential(1)).response(30))
    assert off_by(light.probability, math.exp(-15)) < 1e-6
    assert not light.warnings
    heavy = poisson(0.25, ld.Weibull(0.5, 1))
    known = PoissonQueue(0.25, weibull_half, 2, 24)
    assert off_by(ld.approximate(heavy.response(2000)).probability, known.tail("response", 2000)) < 0.25
    assert not ld.approximate(heavy.response(2000)).warnings
    assert ld.approximate(poisson(1e-5, ld.Uniform(0.5, 1.5)).response(1.6)).warnings


def test_sizing():
    assert ld.size(poisson(0.5, ld.Exponential(1)).response(1), 1e-9).level == pytest.approx(2 * math.log(1e9))


@pytest.mark.parametrize("change", [{"model.servers": 2}, {"model.waiting_room": 5}, {"event.kind": "loss"}])
def test_what_only_a_queue_has_points_to_it(change, tmp_path):
    (path := tmp_path / "problem.toml").write_text(
        '[model]\nkind = "single-server"\narrivals = { process = "poisson", rate = 1 }\n'
        'service = { law = "exponential", rate = 2 }\n[event]\nkind = "response"\nabove = 3\n'
    )
    with pytest.raises(ld.InputError, match='kind = "queue"') as refusal:
        ld.load(path, change)
    assert [refusal.value.key] == list(change)


@pytest.mark.parametrize("rate, servers", [(1, 2), (2.5, 3), (3, 4)])
def test_an_overload_says_how_many_servers_it_takes(rate, servers):
    with pytest.raises(ld.InputError, match=f"stable with {servers} servers"):
        poisson(rate, ld.Exponential(1))
