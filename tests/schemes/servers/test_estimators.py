"""Each scheme against values that share nothing with it. `slack` allows for a scheme's stated bias."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import estimators as est
import ldtools as ld
from tests.schemes.servers.truths import BatchChain, erlang_b, erlang_wait, single_server_loss
from tests.support import SIGMAS, assert_covers, assert_estimates

POISSON, MEMORYLESS, CONSTANT = ld.PoissonProcess, ld.Exponential(1), ld.Deterministic(1)
LOGNORMAL = ld.Lognormal(-0.5, 1)
BATCHES = POISSON(1, batch=ld.Empirical([0] * 10 + [1] * 40 + [2] * 30 + [5] * 20))
BATCH_MASSES = [0.1, 0.4, 0.3, 0, 0, 0.2]
GENERAL = ["look-back", "twisted-excursions", "splitting"]


def check(event, truth, method, expected=None, rtol=0.03):
    result = assert_estimates(event, truth, method, rtol=rtol, slack=0.002)
    assert result.method == (expected or method)


# From Franx's formula, the embedded chain, enumerated chains and Takács's formula.
KNOWN = {
    "M/D/5 wait": (ld.Queue(POISSON(4), CONSTANT, 5).wait(30), 5.568536937e-29, "twisted-excursions"),
    "M/D/1/150 loss": (ld.Queue(POISSON(0.8), CONSTANT, 1, 149).loss(), 2.2855883859e-29, "twisted-excursions"),
    "overloaded": (ld.Queue(POISSON(1.3), ld.Gamma(0.5, 0.5), 1, 11).loss(), 0.25264386451, "crude"),
    "MMPP/E2/3/120 loss": (
        ld.Queue(ld.MMPP([[-1, 1], [3, -3]], [1, 5]), ld.Gamma(2, 2), 3, 117).loss(),
        5.5104345305e-18,
        "twisted-excursions",
    ),
    "H2/H2/4 wait": (
        ld.Queue(
            ld.RenewalProcess(ld.HyperExponential([0.8, 0.2], [4, 1])), ld.HyperExponential([0.9, 0.1], [2, 0.25]), 4
        ).wait(40),
        6.6821820469e-12,
        "twisted-excursions",
    ),
    "M/E3/6/30 response": (
        ld.Queue(POISSON(5), ld.Gamma(3, 3), 6, 24).response(12),
        3.7324442785e-11,
        "twisted-excursions",
    ),
    "gamma/M/60/60 loss": (
        ld.Queue(ld.RenewalProcess(ld.Gamma(0.6, 12)), MEMORYLESS, 60, 0).loss(),
        4.2349470044e-10,
        "swapped-rates",
    ),
    "M/M/14 response": (ld.Queue(POISSON(10), MEMORYLESS, 14).response(25), 1.4694055371e-11, "swapped-rates"),
    "M/M/200 wait": (ld.Queue(POISSON(100), MEMORYLESS, 200).wait(0.1), erlang_wait(200, 100, 0.1), "swapped-rates"),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_default(name):
    event, truth, method = KNOWN[name]
    check(event, truth, "auto", method)


@pytest.mark.parametrize("name", ["MMPP/E2/3/120 loss", "gamma/M/60/60 loss", "M/M/14 response"])
def test_looking_back_needs_no_special_case(name):
    """It is not the default on these, and its weights vary more, so it may warn."""
    event, truth, _ = KNOWN[name]
    assert_covers(est.generate(event, "look-back").run(rtol=0.08, rng=2026, workers=1), truth)


@pytest.mark.parametrize("service", [LOGNORMAL, CONSTANT, ld.Lomax(2.5, 1.5), ld.Empirical([0.2] * 50 + [1.8] * 50)])
def test_servers_that_never_all_fall_idle(service):
    check(ld.Queue(POISSON(40), service, 90, 0).loss(), erlang_b(90, 40), "auto", "look-back", rtol=0.05)


def test_a_backlog_below_the_servers_is_poisson_where_nobody_waits_to_speak_of():
    check(ld.Queue(POISSON(20), ld.Gamma(3, 3), 120).backlog(55), stats.poisson.sf(55, 20), "auto", "look-back")


def test_an_endless_room_is_split_into_strata_without_loss():
    disguised = ld.HyperExponential([0.5, 0.5], [1, 1 + 1e-9])
    check(ld.Queue(POISSON(2), disguised, 3).wait(12), erlang_wait(3, 2, 12), "look-back", rtol=0.02)


@pytest.mark.parametrize(
    ("service", "density"),
    [(ld.Lomax(2.5, 1.5), stats.lomax(2.5, scale=1.5).pdf), (LOGNORMAL, stats.lognorm(1, scale=math.exp(-0.5)).pdf)],
)
def test_a_finite_room_with_a_heavy_tail(service, density):
    truth = single_server_loss(0.4, density, 1, room=25)
    check(ld.Queue(POISSON(0.4), service, 1, 25).loss(), truth, "auto", "look-back")


@pytest.mark.parametrize("question, level", [("loss", ()), ("wait", (5,)), ("backlog", (20,))])
def test_a_batch_is_admitted_as_far_as_it_fits(question, level):
    truth = getattr(BatchChain(1, BATCH_MASSES, 4, 22), question)(*level)
    event = getattr(ld.Queue(BATCHES, MEMORYLESS, 4, 22), question)(*level)
    for method in GENERAL:  # which share the event's survey
        check(event, truth, method, rtol=0.04)


@pytest.mark.parametrize("question, level, method", [("loss", (), "crude"), ("wait", (9,), "look-back")])
def test_an_overload(question, level, method):
    truth = getattr(BatchChain(1, BATCH_MASSES, 1, 2), question)(*level)
    check(getattr(ld.Queue(BATCHES, MEMORYLESS, 1, 2), question)(*level), truth, "auto", method)


@pytest.mark.parametrize("unit", [1, 1 / 3])
def test_ties_on_a_lattice(unit):
    """Pairs come in a slot or not, and take two slots each, so the wait is a walk with the steps ±1 on each server."""
    arrivals = ld.RenewalProcess(ld.Deterministic(unit), batch=ld.Empirical([0] * 70 + [2] * 30))
    event = ld.Queue(arrivals, ld.Deterministic(2 * unit), 2).wait(4 * unit)
    for method in [*GENERAL, "crude"]:
        check(event, (3 / 7) ** 5, method)


def test_without_a_wait_a_response_is_the_service():
    check(ld.Queue(POISSON(2), LOGNORMAL, 3, 0).response(100), stats.norm.sf(math.log(100) + 0.5), "auto", "look-back")


def test_correlated_gaps_agree_across_schemes():
    event = ld.Queue(ld.AR1Process(0.6, ld.Exponential(3)), ld.Gamma(2, 2), 4).backlog(14)
    plain, *others = (est.generate(event, method).run(rtol=0.04, rng=5, workers=1) for method in ["crude", *GENERAL])
    for run in others:
        assert abs(run.probability / plain.probability - 1) < SIGMAS * math.hypot(
            run.relative_error, plain.relative_error
        )


def test_splitting_warns_where_one_service_makes_the_event():
    event = ld.Queue(POISSON(0.3), ld.Lomax(4, 3), 1, 30).loss()
    assert "single large values" in repr(est.generate(event, "splitting"))


def test_a_slow_start_is_in_the_interval_or_a_warning():
    estimator = est.generate(ld.Queue(POISSON(1.5), ld.Lomax(1.3, 0.3), 2).wait(1000))
    assert "forgets its start so slowly" in repr(estimator)


def test_the_defaults_are_the_single_server():
    ours, theirs = (kind(POISSON(0.6), ld.Gamma(2, 2)).wait(20) for kind in (ld.Queue, ld.SingleServerQueue))
    assert len({est.generate(event).run(samples=2000, rng=1).probability for event in (ours, theirs)}) == 1


def test_threads_give_the_same_digits():
    estimator = est.generate(ld.Queue(POISSON(3), LOGNORMAL, 5, 10).loss())
    assert len({estimator.run(samples=6000, rng=1, workers=count).probability for count in (1, 3)}) == 1


@pytest.mark.parametrize("servers, room, height", [(3, 40, 43), (60, 0, 60)])
def test_sample_paths_lead_to_a_full_system(servers, room, height):
    event = ld.Queue(POISSON(servers / 2), MEMORYLESS, servers, room).loss()
    *paths, _, level = est.plots.paths(event, count=20, ax=Figure().add_subplot(), rng=1).lines
    assert level.get_ydata()[0] == pytest.approx(height, abs=1)
    assert np.mean([path.get_ydata()[-1] for path in paths]) == pytest.approx(height, abs=SIGMAS * (height / 20) ** 0.5)


def test_a_service_of_no_time_holds_a_place_in_its_batch():
    """The one server takes one of each pair that finds it free, and is busy a third of the time."""
    pairs = ld.Queue(POISSON(1, batch=ld.Deterministic(2)), ld.Discrete([0, 1], [0.5, 0.5]), 1, 0)
    check(pairs.loss(), 2 / 3, "crude")


def test_the_defaults_have_an_estimator_where_the_single_server_has_none():
    """The first of a geometric batch waits as in M/G/1, where the service is the batch's."""
    batches = ld.Queue(POISSON(0.25, batch=ld.Geometric(0.5)), MEMORYLESS)
    check(batches.wait(40), 0.5 * math.exp(-0.25 * 40), "look-back")
    correlated = ld.AR1Process(0.3, ld.Exponential(0.25))
    assert est.generate(ld.Queue(correlated, LOGNORMAL).wait(100)).method == "look-back"


@pytest.mark.parametrize("question, level", [("loss", ()), ("wait", (6,)), ("backlog", (5,))])
def test_an_overload_with_exponential_service(question, level):
    truth = getattr(BatchChain(5, [0, 1], 3, 4), question)(*level)
    check(getattr(ld.Queue(POISSON(5), MEMORYLESS, 3, 4), question)(*level), truth, "auto", "swapped-rates")


def test_a_common_loss_forgets_a_start_that_is_too_variable():
    """Takács's formula for D/M/c/c."""
    servers = 300
    stays = np.exp(-np.arange(1, servers + 1) / servers)
    log_terms = np.log(special.comb(servers, np.arange(1, servers + 1))) + np.cumsum(np.log((1 - stays) / stays))
    queue = ld.Queue(ld.RenewalProcess(ld.Deterministic(1 / servers)), MEMORYLESS, servers, 0)
    check(queue.loss(), 1 / (1 + np.exp(log_terms).sum()), "crude", rtol=0.005)


def ticks(gap, batch=None):
    return ld.RenewalProcess(ld.Deterministic(gap), batch=batch and ld.Deterministic(batch))


def lindley(gaps, services, above):
    wait, late = 0.0, 0
    for step in (services - gaps).tolist():
        wait = max(wait + step, 0.0)
        late += wait > above
    return late / gaps.size


def test_a_regular_queue_is_not_judged_by_a_congested_start():
    """With a fixed service time, each of two servers takes every other customer. Lindley's run has an error near 3%."""
    gaps = np.random.default_rng(0).uniform(0.7, 1.3, (2, 1_000_000)).sum(axis=0)
    event = ld.Queue(ld.RenewalProcess(ld.Uniform(0.7, 1.3)), ld.Deterministic(1.8), 2).wait(0.4)
    seen = pytest.approx(lindley(gaps, 1.8, 0.4), rel=SIGMAS * math.hypot(0.03, 0.02))
    for method in ("auto", "look-back", "crude"):
        assert est.generate(event, method).run(rtol=0.02, rng=1, workers=1).probability == seen, method


PERIODIC = {
    "waits of 0, 0, 1, 1 and 2": (ld.Queue(ticks(3, 5), CONSTANT, 2).wait(1), 1 / 5),
    "and a response at a tie": (ld.Queue(ticks(4, 5), CONSTANT, 2).response(2), 1 / 5),
    "only the fifth is late": (ld.Queue(ticks(4, 5), ld.Uniform(0.9, 1.1), 2).response(2.5), 1 / 5),
    "two long services in a full room": (ld.Queue(ticks(1), ld.Empirical([2, 3] * 50), 1, 2).wait(5), 1 / 4),
}


@pytest.mark.parametrize("name", PERIODIC)
def test_periodic_queues(name):
    result = est.generate(PERIODIC[name][0]).run(rtol=0.005, rng=1, workers=1)
    assert_covers(result, PERIODIC[name][1])


@pytest.mark.parametrize(
    "event",
    [
        ld.Queue(POISSON(20), CONSTANT, 10, 5).wait(0.7),
        ld.Queue(ticks(1), ld.Empirical([4, 6] * 50), 2, 4).response(15),
        ld.Queue(ticks(3, 3), CONSTANT, 1, 5).wait(1),
    ],
)
def test_a_queue_that_never_forgets_its_start_warns(event):
    assert "forgets its start so slowly" in repr(est.generate(event))


def test_but_an_overloads_loss_does_not_depend_on_it():
    check(ld.Queue(POISSON(20), CONSTANT, 10, 30).loss(), 1 - 10 / 20, "auto", "crude")


# From the listed chains, solved without subtraction.
def test_a_system_that_was_full_long_before():
    event = ld.Queue(POISSON(8), ld.HyperExponential([0.9, 0.1], [2, 2 / 11]), 30, 1).wait(2)
    check(event, 6.9096e-22, "auto", "look-back", rtol=0.02)


def test_a_rare_burst():
    event = ld.Queue(ld.MMPP([[-1e-8, 1e-8], [1, -1]], [0.5, 30]), MEMORYLESS, 4, 30).loss()
    assert_estimates(event, 1.51e-7, slack=0.005)


@pytest.mark.parametrize("ask", [lambda queue: queue.loss(), lambda queue: queue.wait(0.5)], ids=["loss", "wait"])
def test_looking_back_over_batches_that_may_be_empty(ask):
    """Poisson arrivals are the same without their empty batches."""
    sizes = stats.binom.pmf([1, 2, 3], 3, 0.3)
    thinned = ld.PoissonProcess(15 * sizes.sum(), batch=ld.Discrete([1, 2, 3], sizes / sizes.sum()))
    given = ld.PoissonProcess(15, batch=ld.Binomial(3, 0.3))
    event, same = (ask(ld.Queue(arrivals, ld.Gamma(2, 14), 3, 11)) for arrivals in (given, thinned))
    assert_estimates(event, ld.exact(same).probability, "look-back", rtol=0.015)


def test_a_response_in_very_small_units_of_time():
    """M/M/1's response is exponential."""
    event = ld.Queue(POISSON(1e-9), ld.Exponential(2.5e-9), 1).response(2e10)
    assert_estimates(event, math.exp(-30), "look-back", rtol=0.05, slack=0.002)
