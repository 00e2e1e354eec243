"""The closed forms and the chain with phases, against enumerated chains and each other."""

import math

import mpmath
import pytest

import ldtools as ld
from ldtools.models.servers import exact as routes
from tests.models.servers.enumerated import Chain
from tests.support import assert_exact, off_by

H2 = ld.HyperExponential([0.9, 0.1], [2, 0.25])
LOOPING = ld.PhaseType([0.5, 0.2, 0.3], [[-3, 1, 1], [0.5, -2, 0], [0, 2, -2]])
SILENT, ARRIVING = [[-3, 0.5], [0.25, -1]], [[2, 0.5], [0.25, 0.5]]
SINGLY = {1: 1.0}


def poisson(rate):
    return ld.PoissonProcess(rate)


REFERENCES = [
    (ld.Queue(poisson(100), ld.Exponential(1), 200, 0).loss(), "4.7169706028e-19"),
    (ld.Queue(poisson(10), ld.Lognormal(0.5, 1), 70, 0).loss(), "3.2874617917e-12"),
    (ld.Queue(poisson(100), ld.Exponential(1), 200).wait(0.1), "4.2830026812e-23"),
    (ld.Queue(poisson(10), ld.Exponential(1), 14).response(25), "1.4694055371e-11"),
    (ld.Queue(ld.MMPP([[-1, 1], [3, -3]], [1, 5]), ld.Gamma(2, 2), 3, 117).loss(), "5.5104345305e-18"),
    (ld.Queue(ld.RenewalProcess(ld.HyperExponential([0.8, 0.2], [4, 1])), H2, 4).wait(40), "6.6821820469e-12"),
    (ld.Queue(poisson(5), ld.Gamma(3, 3), 6, 24).response(12), "3.7324442785e-11"),
]


@pytest.mark.parametrize(("event", "truth"), REFERENCES)
def test_reference_values(event, truth):
    assert_exact(event, truth, 1e-9)


def assert_like_chain(queue, chain, rtol=1e-10):
    if math.isfinite(queue.waiting_room):
        assert ld.exact(queue.loss()).probability == pytest.approx(chain.loss(), rel=rtol, abs=0)
    assert ld.mean(queue.loss()).value == pytest.approx(chain.backlog(0)[1], rel=rtol)
    cases = [(queue.backlog, level, chain.backlog(level)) for level in (0, 1.5, queue.servers + 2)]
    for level in (0, 2.5):
        cases += [(queue.wait, level, chain.delay(level, False)), (queue.response, level, chain.delay(level, True))]
    for event, level, (tail, excess) in cases:
        assert ld.exact(event(level)).probability == pytest.approx(tail, rel=rtol, abs=0)
        assert ld.excess(event(level)).value == pytest.approx(excess, rel=rtol, abs=0)


BATCHES = [
    (None, SINGLY),
    (ld.Bernoulli(0.7), {0: 0.3, 1: 0.7}),
    (ld.Empirical([0, 1, 1, 4]), {0: 0.25, 1: 0.5, 4: 0.25}),
    (ld.Poisson(1.5), {k: math.exp(-1.5) * 1.5**k / math.factorial(k) for k in range(25)}),
]


@pytest.mark.parametrize(("batch", "sizes"), BATCHES)
@pytest.mark.parametrize(
    ("service", "servers", "room"), [(LOOPING, 3, 5), (H2, 1, 7), (ld.Exponential(2), 2, 6), (ld.Gamma(2, 1), 4, 0)]
)
def test_finite_rooms_match_the_enumerated_chain(batch, sizes, service, servers, room):
    queue = ld.Queue(ld.MAP(SILENT, ARRIVING, batch=batch), service, servers, room)
    chain = Chain(SILENT, ARRIVING, sizes, service, servers, room)
    if room:
        assert_like_chain(queue, chain)
    else:
        assert ld.exact(queue.loss()).probability == pytest.approx(chain.loss(), rel=1e-12)


@pytest.mark.parametrize(("batch", "sizes"), BATCHES[:3])
@pytest.mark.parametrize("service", [ld.Gamma(2, 5), ld.Exponential(2.5)])
def test_endless_rooms_match_a_long_enumerated_chain(batch, sizes, service):
    queue = ld.Queue(ld.MAP(SILENT, ARRIVING, batch=batch), service, 2)
    assert_like_chain(queue, Chain(SILENT, ARRIVING, sizes, service, 2, 120))


@pytest.mark.parametrize(("rate", "servers", "room"), [(2, 3, 6), (3, 3, 6), (7, 3, 6), (0.5, 1, 5), (1, 1, 5)])
def test_closed_forms_match_the_enumerated_chain(rate, servers, room):
    queue = ld.Queue(poisson(rate), ld.Gamma(1, 1), servers, room)
    assert ld.exact(queue.loss()).method == "closed-form"
    assert_like_chain(queue, Chain([[-rate]], [[rate]], SINGLY, queue.service, servers, room))


def test_closed_forms_give_any_digits():
    with mpmath.workdps(80):
        weights = [mpmath.mpf("0.3") ** n / (2 ** (n - 1) if n else 1) for n in range(6)]
        result = ld.exact(ld.Queue(poisson(0.3), ld.Exponential(1), 2, 3).loss(), digits=60)
        assert off_by(result.probability, weights[-1] / sum(weights)) < result.relative_error < 1e-60


DISGUISED = ld.PhaseType([0.3, 0.7], [[-3, 2], [0.5, -1.5]])  # exponential, as both phases end at the rate 1


def both(load, servers, room, unit=1.0, service=DISGUISED):
    """M/M/c/K with phases that make no difference, and plainly."""
    rate = load * servers * unit
    initial, generator = service.phase_type()
    arrivals = ld.MMPP([[-unit, unit], [2 * unit, -2 * unit]], [rate, rate])
    return (
        ld.Queue(arrivals, ld.PhaseType(tuple(initial), (generator * unit).tolist()), servers, room),
        ld.Queue(poisson(rate), ld.Exponential(unit), servers, room),
    )


def assert_honest(result, truth, worst=1e-7):
    value = result.probability if isinstance(result, ld.Exact) else result.value
    with mpmath.workdps(30):
        assert off_by(value, truth) <= result.relative_error <= worst


EXTREMES = [
    (both(0.5, 3, 5000), "loss", ()),
    (both(1, 3, 1_000_000), "loss", ()),
    (both(0.9999, 3, 3_000_000), "loss", ()),
    (both(1e3, 4, 10**12), "loss", ()),
    (both(1e-6, 40, 70), "loss", ()),
    (both(1e-6, 40, 70), "response", (3,)),
    (both(1e3, 4, 300), "wait", (400,)),
    (both(1e3, 4, 3000), "response", (20,)),
    (both(1, 4, 777), "response", (150,)),
    (both(1.01, 4, 123_457), "backlog", (123_000.5,)),
    (both(0.9999, 5, math.inf), "wait", (1e6,)),
    (both(0.9999, 5, math.inf), "backlog", (1e6,)),
    (both(0.3, 5, math.inf, 1e-9), "response", (2e12,)),
    (both(0.8, 5, 10**9, 1e7), "response", (1e-5,)),
    (both(1e-6, 60, math.inf), "wait", (30,)),
    (both(0.7, 10_000, math.inf, service=ld.Exponential(1)), "wait", (0.1,)),
    (both(1, 20, 200_000, service=ld.Exponential(1)), "response", (10_100,)),
    (both(2, 20, 50, service=ld.Exponential(1)), "response", (900,)),
]


@pytest.mark.parametrize(("queues", "kind", "level"), EXTREMES)
def test_claimed_errors_hold_at_extremes(queues, kind, level):
    event, plain = (getattr(queue, kind)(*level) for queue in queues)
    assert_honest(ld.exact(event, "matrix-analytic"), ld.exact(plain, digits=20).probability)
    if level and queues[0].servers < 1000:
        assert_honest(ld.excess(event), ld.excess(plain, digits=20).value)
        assert_honest(ld.mean(event), ld.mean(plain, digits=20).value)


def test_erlang_loss_is_insensitive_to_phases():
    queue = ld.Queue(poisson(40), H2, 90, 0)
    assert_honest(ld.exact(queue.loss(), "matrix-analytic"), ld.exact(queue.loss(), "closed-form").probability)


def test_where_nobody_waits_the_response_is_the_service():
    event = ld.Queue(ld.RenewalProcess(ld.Lognormal(0, 1)), ld.Weibull(0.5, 1), 5, 0).response(1e6)
    assert_exact(event, mpmath.exp(-1000))
    assert ld.mean(event).value == pytest.approx(2)
    tied = ld.Queue(poisson(1), ld.Empirical([0.05, 0.1 + 0.2, 1]), 5, 0).response(0.3)
    assert_exact(tied, 1 / 3)


def test_refusals_are_short_and_early():
    event = ld.Queue(poisson(1), ld.Lognormal(0, 1), 5).wait(3)
    with pytest.raises(ld.NoMethodError, match="no exact value; use `estimate`") as refusal:
        ld.exact(event)
    assert str(refusal.value).count("estimate") == 1
    assert routes.forecast(event) == math.inf
    with pytest.raises(ld.NoMethodError, match="has an exact value, but it would take"):
        ld.exact(ld.Queue(poisson(1), ld.Gamma(10, 1), 500).wait(3))
    with pytest.raises(ld.NoMethodError, match="it needs Poisson arrivals"):
        ld.exact(ld.Queue(poisson(1), H2, 5).wait(3), "closed-form")
    with pytest.raises(ld.InputError, match="not for this loss"):
        ld.excess(ld.Queue(poisson(1), H2, 5, 3).loss())
