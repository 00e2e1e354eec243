"""The random-model study's plain simulator, against closed forms."""

import ast
import math

import numpy as np
import pytest
from scipy import linalg, stats

import ldtools as ld
from benchmarks.networks import move
from benchmarks.study import draws, plain, service
from benchmarks.study.restate import SemiMarkov
from tests.support import ROOT, SIGMAS

WORK = 300_000
SLOTS = ld.RenewalProcess(ld.Deterministic(1), batch=ld.Poisson(3))
MM1 = ld.SingleServerQueue(ld.PoissonProcess(0.5), ld.Exponential(1))
SIX_OR_NONE = ld.RenewalProcess(ld.Deterministic(3), batch=ld.Empirical([0, 0, 0, 6]))
SWITCHING, RATES = np.array([[-0.2, 0.2], [1, -1]]), np.array([0.1, 5])
IN_TWO_STEPS = SemiMarkov(
    [ld.Transition(0, 1, 1, ld.Exponential(1), arrival=False), ld.Transition(1, 0, 1, ld.Exponential(1))]
)
ERLANG_ROOT = (3 - math.sqrt(5)) / 2  # σ = 1 / (2 − σ)², for E2/M/1
WALK = ld.MarkovModel({"q": 1}, [move(1, q=1), move(2, "q > 0", q=-1)], {"K": 4})
TWO_STAGES = ld.MarkovModel({"a": 0, "b": 0}, [move(3, a=1), move("a", a=-1, b=1), move("b", b=-1)], {"K": 3})
MODES = ld.Custom(draws.TWO_MODES, (0, math.inf), {"w": 0.1, "a": 10, "s": 1, "b": 30, "r": 2})


def any_modulated_arrival(time):
    return 1 - np.array([5 / 6, 1 / 6]) @ linalg.expm((SWITCHING - np.diag(RATES)) * time) @ np.ones(2)


def infinite(arrivals, service, **size):
    return ld.InfiniteServerQueue(arrivals, service, **size)


def markov_queue(load, servers, room):
    """M/M/c/K with a mean service time of 1, and the chance of each number in the system."""
    weights = np.cumprod([1, *(load / min(count, servers) for count in range(1, servers + min(room, 200) + 1))])
    return ld.Queue(ld.PoissonProcess(load), ld.Exponential(1), servers, room), weights / weights.sum()


def erlang_b(load, servers):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


MM3, MM3_FOUND = markov_queue(2, 3, math.inf)
OVERLOAD, OVERLOAD_FOUND = markov_queue(3, 2, 4)
# One who finds n ≥ 2 waits for n − 1 departures, which come at rate 2.
OVERLOAD_WAIT = OVERLOAD_FOUND[2:6] @ stats.gamma.sf(2 * 3, np.arange(1, 5)) / OVERLOAD_FOUND[:6].sum()
# Each batch leaves just as the next may come. Of 6, two wait for 0, two for 3, one for 6, and one is lost.
IN_ROUNDS = ld.Queue(
    ld.RenewalProcess(ld.Deterministic(9), batch=ld.Empirical([0, 1, 6])),
    ld.Deterministic(3),
    servers=2,
    waiting_room=3,
)
# The same at moments that are not whole, with batches of 1 and 3 that never meet.
OFF_THE_TICKS = ld.RenewalProcess(ld.Uniform(10, 11), batch=ld.Empirical([1, 3]))

CASES = {
    "sum": (ld.Sum(ld.Exponential(2), 5).tail(5), stats.gamma.sf(10, 5)),
    "random sum": (ld.Sum(ld.Exponential(1), ld.Geometric(0.25)).tail(12), math.exp(-3)),
    "lower tail at a tie": (ld.Sum(ld.Bernoulli(0.5), ld.Poisson(10)).tail(at_most=1), stats.poisson.cdf(1, 5)),
    "sum at a tie": (ld.Sum(ld.Bernoulli(0.3), 10).tail(6), stats.binom.sf(6, 10, 0.3)),
    "occupancy": (
        infinite(ld.PoissonProcess(1), ld.Exponential(1), speed=2, sources=2).occupancy(5, 1),
        stats.poisson.sf(5, 4 * (1 - math.exp(-1))),
    ),
    "steady occupancy": (infinite(ld.PoissonProcess(2), ld.Uniform(0, 3)).occupancy(7), stats.poisson.sf(7, 3)),
    "steady slots": (infinite(SLOTS, ld.Deterministic(4)).occupancy(18), stats.poisson.sf(18, 12)),
    "slots at a tie": (infinite(SLOTS, ld.Deterministic(2)).occupancy(10, 3), stats.poisson.sf(10, 6)),
    "stationary first phase": (
        infinite(ld.MMPP(SWITCHING, RATES), ld.Deterministic(9)).occupancy(0, 1),
        any_modulated_arrival(1),
    ),
    "count at a tie": (SLOTS.count(14, 3), stats.poisson.sf(14, 9)),
    "renewal count": (ld.RenewalProcess(ld.Gamma(0.5, 1)).count(11, 3), stats.gamma.cdf(3, 6)),
    "passage up": (
        ld.BirthDeath("1", "0", 2).first_passage(8, (1.5, 2)),
        stats.gamma.cdf(4, 8) - stats.gamma.cdf(3, 8),
    ),
    "passage down": (ld.BirthDeath("0", "x", 5).first_passage(0, (0, 0.6), 5), (1 - math.exp(-0.6)) ** 5),
    "backlog": (MM1.backlog(4), 0.5**5),
    "wait": (MM1.wait(6), 0.5 * math.exp(-3)),
    "response": (MM1.response(6), math.exp(-3)),
    "semi-Markov backlog": (ld.SingleServerQueue(IN_TWO_STEPS, ld.Exponential(1)).backlog(3), ERLANG_ROOT**4),
    "gambler's backlog": (ld.SingleServerQueue(SIX_OR_NONE, ld.Deterministic(1)).backlog(3), 1 / 9),
    "Erlang's loss": (ld.Queue(ld.PoissonProcess(90), ld.Uniform(0, 2), 100, 0).loss(), erlang_b(90, 100)),
    "Erlang's wait": (MM3.wait(2), MM3_FOUND[3:].sum() * math.exp(-2)),
    "Erlang's response": (MM3.response(4), (1 + 4 * MM3_FOUND[3:].sum()) * math.exp(-4)),
    "Erlang's backlog": (MM3.backlog(7), MM3_FOUND[8:].sum()),
    "overloaded loss": (OVERLOAD.loss(), OVERLOAD_FOUND[6]),
    "overloaded backlog, admitted or not": (OVERLOAD.backlog(4), OVERLOAD_FOUND[5:].sum()),
    "overloaded wait, if admitted": (OVERLOAD.wait(3), OVERLOAD_WAIT),
    "loss of a part of a batch": (IN_ROUNDS.loss(), 1 / 7),
    "wait at a tie": (IN_ROUNDS.wait(3), 1 / 6),
    "response at a tie": (IN_ROUNDS.response(3), 3 / 6),
    "tie between ticks": (ld.Queue(OFF_THE_TICKS, ld.Deterministic(3), 1, 9).wait(3), 1 / 4),
    "first of a batch": (ld.Queue(OFF_THE_TICKS, ld.Uniform(0, 3)).response(2), 1 / 3),
    "gambler's ruin": (ld.RiskModel(SIX_OR_NONE, ld.Deterministic(1), 1).ruin(3), 1 / 9),
    "ruin": (ld.RiskModel(ld.PoissonProcess(1), ld.Exponential(1), 2).ruin(5), 0.5 * math.exp(-2.5)),
}
# Half of all arrivals are followed by one more, 2 ticks later. So those within any 2 ticks are Poisson.
CHAINS = ld.ClusterProcess(0.5, ld.Bernoulli(0.5), ld.Deterministic(2), cascade=True, count_centres=True)
DISPLACED = ld.ClusterProcess(3, ld.Deterministic(1), ld.Exponential(1))  # Poisson at the rate 3(1 − exp(−t))
AT_ONCE = ld.ClusterProcess(0.25, ld.Geometric(0.5), ld.Deterministic(0))  # as batches, whose totals are exponential
# Within 2 ticks only immigrants arrive. Within 4, each of the first half has a Poisson number of children as well.
LATE_ECHOES = ld.HawkesProcess(1, 1.5, ld.Deterministic(2))
_EARLY = np.arange(40)
CASES |= {
    "clusters from no past": (
        infinite(DISPLACED, ld.Deterministic(9), speed=2, sources=2).occupancy(12, 1),
        stats.poisson.sf(12, 6 * (1 + math.exp(-2))),
    ),
    "stationary clusters at a tie": (infinite(CHAINS, ld.Deterministic(2)).occupancy(5), stats.poisson.sf(5, 2)),
    "stationary clusters in a queue": (ld.Queue(DISPLACED, ld.Uniform(0, 2), 6, 0).loss(), erlang_b(3, 6)),
    "Hawkes's children": (
        infinite(LATE_ECHOES, ld.Deterministic(9)).occupancy(15, 4),
        stats.poisson.pmf(_EARLY, 2) @ stats.poisson.sf(15 - _EARLY, 2 + 1.5 * _EARLY),
    ),
    "a rate from a formula": (
        infinite(ld.TimeVaryingProcess("a*t", {"a": 2}), ld.Deterministic(1)).occupancy(9, 3),
        stats.poisson.sf(9, 3**2 - 2**2),
    ),
    "count from no past": (DISPLACED.count(4, 1), stats.poisson.sf(4, 3 * math.exp(-1))),
    "steps that repeat": (
        infinite(ld.TimeVaryingProcess(times=[0, 1], rates=[0, 2], period=3), ld.Deterministic(9)).occupancy(9, 4.5),
        stats.poisson.sf(9, 2 * 2.5),
    ),
    "endless ruin by clusters": (ld.RiskModel(AT_ONCE, ld.Exponential(1), 2).ruin(4), 0.25 * math.exp(-1.5)),
    "ruin by the first of a cluster": (
        ld.RiskModel(DISPLACED, ld.Deterministic(9), 1).ruin(5, 0.2),
        -math.expm1(-3 * (0.2 + math.expm1(-0.2))),
    ),
    "Markov model, a walk": (WALK.reach("q >= K", before="q == 0"), 1 / 15),
    "Markov model, share of time": (WALK.state("q >= K or q == 1"), 1 / 16 + 1 / 4),
    "Markov model, late window": (TWO_STAGES.reach("a + b > 0", within=(0.5, 1)), math.exp(-1.5) - math.exp(-3)),
    "Markov model, independent stages": (
        TWO_STAGES.state("a >= K and b == 0", time=1),
        stats.poisson.sf(2, 3 - 3 / math.e) * math.exp(6 / math.e - 3),
    ),
}
TAILS_AT_2 = [
    (ld.Gamma(2, 1.5), 4 * math.exp(-3)),
    (ld.HyperExponential([0.3, 0.7], [1, 2]), 0.3 * math.exp(-2) + 0.7 * math.exp(-4)),
    (ld.PhaseType([0.5, 0.5], [[-1, 1], [0, -1]]), 2 * math.exp(-2)),
    (ld.Normal(1, 2), stats.norm.sf(0.5)),
    (ld.Geometric(0.6), 0.16),
    (ld.Weibull(0.5, 0.5), math.exp(-2)),
    (ld.Lognormal(1, 2), stats.norm.sf((math.log(2) - 1) / 2)),
    (ld.Lomax(3, 2), 1 / 8),
    (ld.Pareto(2, 0.5), 1 / 16),
]
CASES |= {type(law).__name__: (ld.Sum(law, 1).tail(2), chance) for law, chance in TAILS_AT_2}
CASES["two modes"] = ld.Sum(MODES, 1).tail(32), 0.1 * stats.norm.sf(1)


@pytest.mark.parametrize("name", CASES)
def test_it_finds_a_closed_form(name):
    event, truth = CASES[name]
    found = plain.frequency(event, np.random.default_rng(0), WORK)
    assert abs(found.probability / truth - 1) <= SIGMAS * found.relative_error


def test_autoregressive_gaps_have_their_mean_and_correlation():
    gaps = draws.stream(ld.AR1Process(0.4, ld.Exponential(0.5)), np.random.default_rng(0), WORK).gaps
    assert abs(gaps.mean() - 2) <= SIGMAS * 2 / math.sqrt(WORK)
    assert abs(np.corrcoef(gaps[1:], gaps[:-1])[0, 1] - 0.4) <= SIGMAS / math.sqrt(WORK)


def test_the_standard_error_of_a_long_run_is_its_true_spread():
    runs = [plain.frequency(MM1.backlog(2), np.random.default_rng(seed), 50_000) for seed in range(200)]
    scores = [(run.probability / 0.5**3 - 1) / run.relative_error for run in runs]
    assert abs(np.mean(scores)) <= SIGMAS / math.sqrt(200)
    assert abs(np.std(scores) - 1) <= SIGMAS / math.sqrt(400)


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (MM1.backlog(12), "too few hits"),
        (ld.SingleServerQueue(ld.PoissonProcess(0.1), ld.Lomax(1.5, 1)).wait(5), "too heavy"),
        (infinite(ld.MMPP([[-2e-4, 2e-4], [2e-4, -2e-4]], [1, 2]), ld.Exponential(1)).occupancy(1), "mixes too slowly"),
    ],
)
def test_it_declines_what_it_cannot_judge(event, reason):
    with pytest.raises(draws.CannotJudge, match=reason):
        plain.frequency(event, np.random.default_rng(0), WORK)


def test_it_aims_near_one_in_a_thousand():
    level = plain.aim(ld.Sum(ld.Exponential(1), 2).tail(0), np.random.default_rng(0)).above
    assert 5e-4 < stats.gamma.sf(level, 2) < 2e-3


@pytest.mark.parametrize("room", [0, math.inf])
def test_it_aims_a_loss_through_the_servers_or_an_endless_room(room):
    queue = plain.aim(markov_queue(8, 10, room)[0].loss(), np.random.default_rng(0)).model
    assert queue.servers == 10 if room else queue.waiting_room == 0
    assert 1e-4 < markov_queue(8, queue.servers, queue.waiting_room)[1][-1] < 4e-3


def test_a_departure_makes_room_for_an_arrival_at_that_moment():
    found, waits = service.serve(service.Traffic(np.array([1.0, 2, 3]), np.array([1, 2, 1]), np.full(4, 2.0)), 1, 1.0)
    assert found.tolist() == [0, 1, 1]
    np.testing.assert_array_equal(waits, [0, 1, np.nan, 2])


def test_it_knows_every_law_and_event():
    laws = {item for item in vars(ld).values() if isinstance(item, type) and issubclass(item, ld.Law)}
    assert set(draws.LAWS) == laws - {ld.Law}
    assert set(plain.SIMULATORS) == {event for events in ld.models.EVENTS.values() for event in events}


@pytest.mark.parametrize("name", ["draws", "jumps", "paths", "plain", "service"])
def test_it_uses_only_the_products_classes(name):
    text = (ROOT / "benchmarks" / "study" / f"{name}.py").read_text(encoding="utf-8")
    nodes = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Attribute)]
    assert all(isinstance(getattr(ld, node.attr), type) for node in nodes if getattr(node.value, "id", "") == "ld")
    assert "estimators" not in text
