"""The chains at arrivals and at departures, and M/D/c, against formulas in mpmath and the chain with phases."""

import itertools
import math

import mpmath
import numpy as np
import pytest

import ldtools as ld
from ldtools.models.servers.exact import ROUTES, excess_of, mean_of, probability_of, residuals
from tests.support import assert_exact, off_by

H2 = ld.HyperExponential([0.9, 0.1], [2, 0.25])
BY_NAME = {route.name: route for route in ROUTES}


@pytest.fixture(autouse=True)
def coarsest_grids(monkeypatch):
    """They are quick, and their errors are the hardest to estimate."""
    monkeypatch.setattr(residuals, "_PATIENCE", 0.0)


def poisson(rate, **batch):
    return ld.PoissonProcess(rate, **batch)


def renewal(gaps, servers, room=math.inf, rate=1, **batch):
    return ld.Queue(ld.RenewalProcess(gaps, **batch), ld.Exponential(rate), servers, room)


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        (ld.Queue(poisson(4), ld.Deterministic(1), 5).wait(30), "5.568536937e-29"),
        (ld.Queue(poisson(0.8), ld.Deterministic(1), 1, 149).loss(), "2.2855883859e-29"),
        (ld.Queue(poisson(1.3), ld.Gamma(0.5, 0.5), 1, 11).loss(), "0.25264386451"),
        (renewal(ld.Gamma(0.6, 12), 60, 0).loss(), "4.2349470044e-10"),
    ],
)
def test_reference_values(event, truth):
    assert_exact(event, truth, 1e-9)


def questions(queue, number, time):
    events = [queue.backlog(number)] + ([queue.wait(time), queue.response(time)] if queue.waiting_room else [])
    asked = [ask(event) for event in events for ask in (probability_of, excess_of, mean_of)]
    return asked + ([probability_of(queue.loss())] if math.isfinite(queue.waiting_room) else [])


def assert_agree(asked, route, other, worst=1e-8):
    for question in asked:
        (value, error), (truth, slack) = (BY_NAME[name].solve(question, 20) for name in (route, other))
        assert off_by(value, truth) <= error + slack + 2e-16, question
        assert error <= worst, question


@pytest.mark.parametrize(
    ("load", "servers", "room", "number", "time"),
    [
        (0.8, 1, 30, 12, 9),
        (0.7, 3, math.inf, 900, 2000),
        (0.9999, 7, math.inf, 2e4, 1e4),
        (1, 5, 100_000, 99_000.5, 20_100),
        (1e3, 6, 500, 503, 120),
        (1e-6, 30, 50, 60, 4),
        (0.9, 1500, 200, 1400, 0.05),
        (1.2, 400, 0, 390, 0),
        (0.5, 2, 10**12, 20, 30),
    ],
)
def test_arrival_chain_gives_the_closed_forms(load, servers, room, number, time):
    queue = ld.Queue(poisson(3e5 * load * servers), ld.Exponential(3e5), servers, room)
    asked = questions(queue, number, time / 3e5)
    assert_agree(asked[:-1] if room > 1e9 else asked, "arrival-chain", "closed-form")


@pytest.mark.parametrize("gaps", [H2, ld.Gamma(7, 8)])
@pytest.mark.parametrize(("rate", "room"), [(0.1, math.inf), (0.1, 25), (0.02, 25), (3, 4)])
def test_arrival_chain_matches_phases(gaps, rate, room):
    assert_agree(questions(renewal(gaps, 14, room, rate), 16, 3 / rate), "arrival-chain", "matrix-analytic")


def takacs_loss(transform, servers):
    total = term = mpmath.mpf(1)
    for j in range(1, servers + 1):
        term *= (1 / transform(j) - 1) * (servers - j + 1) / j
        total += term
    return 1 / total


@pytest.mark.parametrize(
    ("gaps", "transform", "servers"),
    [
        (ld.Deterministic(2**-10), lambda s: mpmath.exp(-mpmath.mpf(s) / 1024), 2000),
        (ld.Deterministic(500), lambda s: mpmath.exp(-500 * s), 20),
        (ld.Empirical([0, 0, 0.25]), lambda s: (2 + mpmath.exp(-s / 4)) / 3, 300),
        (ld.Lomax(1.5, 2**-6), lambda s: 1.5 * mpmath.exp(s / 64) * mpmath.expint(2.5, s / 64), 120),
        (ld.Uniform(0, 0.125), lambda s: -mpmath.expm1(-s / 8) * 8 / s, 100),
    ],
)
def test_loss_without_a_room_is_takacs(gaps, transform, servers):
    result = ld.exact(renewal(gaps, servers, 0).loss())
    with mpmath.workdps(40):
        assert off_by(result.probability, takacs_loss(transform, servers)) <= result.relative_error < 1e-9


@pytest.mark.parametrize("service", [H2, ld.Gamma(3, 3.5)])
@pytest.mark.parametrize(
    ("rate", "room", "time"), [(0.8, 12, 9), (5, 6, 14), (1e-3, 20, 0.01), (0.7, 400, 6), (1, 1, 2)]
)
def test_departure_chain_matches_phases(service, rate, room, time):
    queue = ld.Queue(poisson(rate), service, 1, room)
    assert_agree(questions(queue, room - 0.5, time), "departure-chain", "matrix-analytic", worst=1e-5)


@pytest.mark.parametrize(
    ("load", "room"), [(1e-6, 300), (0.5, 100_000), (1, 1_000_000), (0.9999, 500_000), (1e3, 10**5)]
)
def test_departure_chain_gives_the_closed_forms(load, room):
    queue = ld.Queue(poisson(load), ld.Exponential(1), 1, room)
    asked = [probability_of(queue.loss()), excess_of(queue.backlog(room // 2)), mean_of(queue.wait(1))]
    assert_agree(asked, "departure-chain", "closed-form", worst=1e-7)


def textbook_found(chances, load, room):
    """The chances of finding 0, 1, … in M/G/1/K by the usual recursion, which subtracts."""
    left = [mpmath.mpf(1)]
    for j in range(room):
        rest = left[0] * chances[j] + mpmath.fsum(left[i] * chances[j - i + 1] for i in range(1, j + 1))
        left.append((left[j] - rest) / chances[0])
    total = left[0] + load * mpmath.fsum(left)
    return [each / total for each in left] + [1 - mpmath.fsum(left) / total]


def poisson_mass(count, mean):
    return mpmath.exp(-mean) * mpmath.mpf(mean) ** count / mpmath.factorial(count)


@pytest.mark.parametrize(
    ("service", "chance", "digits"),
    [
        (ld.Deterministic(2**-7), lambda k: poisson_mass(k, 2**-7), 400),
        (ld.Deterministic(30), lambda k: poisson_mass(k, 30), 50),
        (ld.Empirical([0, 0.25, 0.5, 0.75]), lambda k: sum(poisson_mass(k, x / 4) for x in range(4)) / 4, 120),
        (ld.Lomax(1.5, 0.25), lambda k: 1.5 * mpmath.mpf(0.25) ** k * mpmath.hyperu(k + 1, k - 0.5, 0.25), 40),
    ],
)
def test_loss_with_one_server_is_the_textbooks(service, chance, digits):
    result = ld.exact(ld.Queue(poisson(1), service, 1, 80).loss())
    with mpmath.workdps(digits):
        truth = textbook_found([chance(k) for k in range(81)], mpmath.mpf(service.mean), 80)[-1]
        assert off_by(result.probability, truth) <= result.relative_error < 1e-10


@pytest.mark.parametrize(
    ("service", "worst"),
    [
        (ld.Deterministic(0.7), 1e-9),
        (ld.Empirical([0, 0.3, 0.3, 1.2, 1.5]), 1e-9),
        (ld.Empirical(np.random.default_rng(1).gamma(2, 0.3, 50)), 1e-3),
        (ld.Gamma(0.5, 0.8), 1e-5),
        (ld.Uniform(0.2, 1.1), 1e-5),
        (ld.Weibull(0.7, 0.4), 1e-5),
    ],
)
def test_delays_in_a_long_room_are_those_of_an_endless_one(service, worst):
    finite, endless = (ld.Queue(poisson(0.9), service, 1, room) for room in (1500, math.inf))
    for verb, name in ((ld.exact, "probability"), (ld.excess, "value")):
        for kind, level in (("wait", 6.3), ("response", 7.45)):
            found, truth = (verb(getattr(queue, kind)(level)) for queue in (finite, endless))
            assert off_by(getattr(found, name), getattr(truth, name)) <= found.relative_error + truth.relative_error
            assert found.relative_error < worst


@pytest.mark.parametrize("level", [0.1, 0.7, 1.4, 2.09])
def test_delays_with_fixed_service_in_a_short_room(level):
    """One who arrives at the age y of a service, to find j, waits j · 0.7 − y."""
    queue = ld.Queue(poisson(2), ld.Deterministic(0.7), 1, 3)
    found = textbook_found([poisson_mass(k, 1.4) for k in range(4)], 1.4, 3)
    starts = {1: found[0] + found[1], 2: found[2], 3: found[3]}
    truth = sum(
        weight * mpmath.gammainc(j - i + 1, 0, 2 * min(max(0.7 * j - level, 0), 0.7), regularized=True)
        for i, weight in starts.items()
        for j in range(i, 4)
    )
    assert_exact(queue.wait(level), truth / sum(starts.values()), 1e-11)
    assert_exact(queue.response(level + 0.7), truth / sum(starts.values()), 1e-11)


def crommelin(servers, offered, most):
    """The chances of 0, 1, … waiting in M/D/c, as a power series from the roots inside the unit circle."""
    load = mpmath.mpf(offered) / servers
    turns = mpmath.unitroots(servers)[1:]
    roots = [-mpmath.lambertw(-load * mpmath.exp(-load) * turn) / load for turn in turns]
    series = [-(servers - mpmath.mpf(offered)), servers - mpmath.mpf(offered)]
    for root in roots:
        series = [(low - root * high) / (1 - root) for low, high in zip([0, *series], [*series, 0], strict=True)]
    divisor = [(k == servers) - poisson_mass(k, offered) for k in range(most)]
    chances = []
    for k in range(most):
        own = mpmath.re(series[k]) if k < len(series) else 0
        chances.append((own - mpmath.fdot(chances, divisor[k:0:-1])) / divisor[0])
    return chances


@pytest.mark.parametrize(
    ("servers", "offered"), [(2, 1.9375), (5, 2), (12, 11.999), (30, 12), (12, 2**-4), (3, 2**-20)]
)
def test_fixed_service_is_crommelins(servers, offered):
    queue = ld.Queue(poisson(offered / 0.1), ld.Deterministic(0.1), servers)
    with mpmath.workdps(500):
        chances = crommelin(servers, offered, 4 * servers)

        def tail(mean, level):
            return 1 - mpmath.fsum(
                chances[q] * mpmath.fsum(poisson_mass(k, mean) for k in range(level - q)) for q in range(level)
            )

        for event, truth in [
            (queue.backlog(0), tail(offered, 1)),
            (queue.backlog(2 * servers), tail(offered, 2 * servers + 1)),
            (queue.wait(0.025), tail(0.75 * offered, servers)),
            (queue.wait(0.3), tail(offered, 4 * servers)),
            (queue.response(0.1), tail(offered, servers)),
        ]:
            result = ld.exact(event)
            assert off_by(result.probability, truth) <= result.relative_error < 1e-9


@pytest.mark.parametrize(("servers", "offered"), [(3, 2.5), (40, 4)])
def test_moments_with_fixed_service_are_integrals_of_the_tail(servers, offered):
    queue = ld.Queue(poisson(offered), ld.Deterministic(1), servers)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    area = (
        sum(w * ld.exact(queue.wait(1.5 + x / 4 + 0.25)).probability for x, w in zip(nodes, weights, strict=True)) / 4
    )
    assert off_by(ld.excess(queue.response(2.5)).value - ld.excess(queue.wait(2)).value, area) < 1e-10
    assert off_by(ld.mean(queue.backlog(0)).value, offered * ld.mean(queue.response(0)).value) < 1e-11


BATCHES = [ld.Empirical([0, 1, 1, 4]), ld.Poisson(2), ld.Deterministic(3)]


def in_turn(laws, queues):
    """Each queue with two of the laws, and each law with about as many queues as any other."""
    turns = itertools.cycle(laws)
    return [(next(turns), *queue) for queue in queues for _ in range(2)]


@pytest.mark.parametrize(
    ("batch", "rate", "servers", "room"),
    in_turn(BATCHES, [(0.4, 12, math.inf), (0.1, 5, 20), (1e4, 3, 90), (1, 40, 0)]),
)
def test_batch_chain_matches_phases(batch, rate, servers, room):
    queue = renewal(H2, servers, room, rate * 2, batch=batch)
    assert_agree(questions(queue, servers - 1.5, 2 / rate), "batch-chain", "matrix-analytic")


def test_batches_of_one_are_single_arrivals():
    single, batched = (renewal(ld.Lognormal(-3, 1), 20, 30, **batch) for batch in ({}, {"batch": ld.Deterministic(1)}))
    assert_exact(batched.loss(), ld.exact(single.loss(), "arrival-chain").probability, method="batch-chain")


@pytest.mark.parametrize(
    ("batch", "scale", "room"), in_turn([None, *BATCHES], [(0.2, 30), (1e-4, 60), (10, 8), (1, 0)])
)
def test_modulated_chain_matches_phases(batch, scale, room):
    arrivals = ld.MAP(scale * np.array([[-3, 0.5], [0.25, -1]]), scale * np.array([[2, 0.5], [0.25, 0.5]]), batch=batch)
    asked = questions(ld.Queue(arrivals, H2, 1, room), room / 2, 1)
    assert_agree(filter(BY_NAME["modulated-chain"].covers, asked), "modulated-chain", "matrix-analytic")


@pytest.mark.parametrize("service", [ld.Lomax(1.5, 0.25), ld.Deterministic(0.5), ld.Lognormal(1, 2)])
def test_phases_that_make_no_difference(service):
    modulated, plain = (ld.Queue(each, service, 1, 200) for each in (ld.MMPP([[-1, 1], [2, -2]], [1, 1]), poisson(1)))
    assert_exact(modulated.loss(), ld.exact(plain.loss()).probability, 1e-10, "modulated-chain")


def test_a_service_that_is_never_without_arrivals():
    arrivals = ld.MMPP([[-250, 250], [250, -250]], [0, 2000])
    assert_exact(ld.Queue(arrivals, ld.Deterministic(2), 1, 3).loss(), 1 - 1 / 2000)


def test_a_likeliest_way_that_underflows_is_refused():
    """In light traffic one huge batch, or one long service, fills the room."""
    for queue in (
        ld.Queue(poisson(1e-4, batch=ld.Geometric(0.9)), ld.Exponential(1), 2, 400),
        ld.Queue(ld.MMPP([[-1e-4, 1e-4], [1e-4, -1e-4]], [1e-4, 2e-4]), ld.Gamma(0.5, 1), 1, 120),
    ):
        with pytest.raises(ld.NoMethodError, match="use `estimate`"):
            ld.exact(queue.loss())


@pytest.mark.parametrize(("servers", "offered"), [(300, 280), (300, 172), (300, 160)])
def test_fixed_service_with_many_servers(servers, offered):
    """Crommelin's recursion, run until it has forgotten its start."""
    arrivals = np.array([float(poisson_mass(k, offered)) for k in range(900)])
    waiting = np.ones(1)
    for _ in range(150):
        found = np.convolve(waiting, arrivals)
        waiting = np.append(found[: servers + 1].sum(), found[servers + 1 : servers + 1000])
        waiting /= waiting.sum()
    assert_exact(ld.Queue(poisson(offered), ld.Deterministic(1), servers).wait(1), found[2 * servers :].sum(), 1e-10)
