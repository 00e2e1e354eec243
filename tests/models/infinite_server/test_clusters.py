"""Occupancy and counts with cluster arrivals, against the mathematics of `cluster_truths`."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import estimators as est
import ldtools as ld
from ldtools import ClusterProcess, Deterministic, Exponential, HawkesProcess
from tests.models.infinite_server import cluster_truths as truths
from tests.support import SIGMAS, assert_covers, off_by

AT_ONCE = Deterministic(0)
SESSIONS = HawkesProcess(20, 0.6, Exponential(1))
TRUTH_ERROR = 3e-11  # of the differential equation, after inversion


def occupancy(arrivals, service, above, time=math.inf, **scaling):
    return ld.InfiniteServerQueue(arrivals, service, **scaling).occupancy(above, time)


def sessions(above=220):
    return occupancy(SESSIONS, Exponential(0.5), above, 15)


def poisson(mean):
    return lambda f: np.exp(mean * (f - 1))


def sessions_cumulant(z, until=15.0):
    return 20 * truths.by_ode(z, lambda age: math.exp(-age / 2), until, poisson(0.6), 1)


def assert_holds(event, truth, claim=1e-8):
    found = ld.exact(event)
    assert off_by(found.probability, truth) <= found.relative_error + TRUTH_ERROR
    assert found.relative_error <= claim


def test_exponential_delays():
    assert_holds(sessions(), truths.inverted(sessions_cumulant, 220, 1.3, 512))


@pytest.mark.parametrize("cascade", [False, True])
@pytest.mark.parametrize("centres", [False, True])
def test_any_offspring_with_batches_speed_and_sources(cascade, centres):
    offspring = ld.NegativeBinomial(0.5, 2)
    arrivals = ClusterProcess(0.5, offspring, Exponential(3), cascade, centres, batch=ld.Poisson(1.5))
    event = occupancy(arrivals, ld.Lomax(1.5, 1), 25, 2, speed=2, sources=3)

    def cumulant(z):
        laws = (lambda f: (1 + (1 - f) / 4) ** -2), 3, poisson(1.5)
        return 1.5 * truths.by_ode(z, lambda age: (1 + age / 2) ** -1.5, 4, *laws, cascade, centres)

    assert_holds(event, truths.inverted(cumulant, 25, 1.3 if not cascade else 1.1, 512))


@pytest.mark.parametrize(("rate", "time"), [(1, 4), (1e-3, 200)])
def test_branching_above_one(rate, time):
    def cumulant(z):
        return rate * truths.by_ode(z, lambda age: 1, time, poisson(1.5), 1)

    assert_holds(HawkesProcess(rate, 1.5, Exponential(1)).count(40, time), truths.inverted(cumulant, 40, 0.9, 384))


@pytest.mark.parametrize(("rate", "above"), [(2, 100), (1e-12, 100), (20, 100), (1e-3, 0)])
def test_no_delay_gives_borel_clusters(rate, above):
    assert_holds(HawkesProcess(rate, 0.5, AT_ONCE).count(above, 3), truths.tail(3 * rate * truths.borel(0.5), above))


@pytest.mark.parametrize("delay", [AT_ONCE, Exponential(1e16)])
def test_steady_state_beyond_the_end_of_the_domain(delay):
    event = occupancy(HawkesProcess(2, 0.5, delay), Exponential(1), 100)
    truth = truths.tail(2 * truths.thinned_for_ever(truths.borel(0.5)), 100)
    assert_holds(event, truth)
    found, rate = ld.approximate(event), ld.rate(event)
    assert found.probability > 3 * truth and found.warnings
    assert rate.twist == pytest.approx(0.5 - 1 - math.log(0.5), rel=1e-5)
    assert "one large cluster" in rate.notes[0]


@pytest.mark.parametrize(("branching", "above"), [(0.7, 150), (1.5, 300)])
def test_fixed_delay_counts_whole_generations(branching, above):
    *whole, last = truths.generations(branching, 3)
    truth = truths.tail(sum(whole) + 0.3 * last, above)
    assert_holds(HawkesProcess(1, branching, Deterministic(1)).count(above, 3.3), truth)


def test_a_short_service_sees_one_generation_at_a_time():
    laws = [np.eye(1, 300, 1)[0]]
    for _ in range(70):  # a Poisson number of the last generation's kind
        laws.append(truths.masses(0.5 * laws[-1]))
    event = occupancy(HawkesProcess(3e3, 0.5, Deterministic(1)), Deterministic(1e-3), 40)
    assert_holds(event, truths.tail(3 * sum(laws), 40), claim=1e-6)


@pytest.mark.parametrize(("shape", "time"), [(0.05, 4), (0.5, 4), (400, 1600)])
def test_chains_with_singular_and_narrow_delays(shape, time):
    arrivals = ClusterProcess(4 / time, ld.Bernoulli(0.8), ld.Gamma(shape, 1), cascade=True, count_centres=True)
    assert_holds(arrivals.count(60, time), truths.tail(4 / time * truths.chains(0.8, shape, time), 60))


@pytest.mark.parametrize(
    ("delay", "same", "above"),
    [
        (ld.Weibull(0.4, 1), stats.weibull_min(0.4), 60),
        (ld.Lomax(0.5, 1), stats.lomax(0.5), 60),
        (ld.Gamma(30, 1), stats.gamma(30), 3),
    ],
)
def test_hidden_centres_with_heavy_and_long_delays(delay, same, above):
    truth = truths.tail(truths.poisson_children(3, same, 3), above)
    assert_holds(ClusterProcess(1, ld.Poisson(3), delay).count(above, 3), truth)


@pytest.mark.parametrize(
    ("delay", "service"),
    [
        (ld.Lomax(0.7, 1), ld.Pareto(1.2, 1)),
        (ld.Mixture([0.5, 0.5], [Deterministic(1), ld.Uniform(0, 2)]), ld.Poisson(2)),
    ],
)
def test_a_displaced_poisson_process_is_one_again(delay, service):
    event = occupancy(ClusterProcess(3, Deterministic(1), delay), service, 60)
    assert_holds(event, stats.poisson.sf(60, 3 * service.mean), claim=1e-6)


def test_measured_service_times():
    stays = np.random.default_rng(1).exponential(size=400)
    ages = np.append(0.0, np.sort(stays))
    shares = 1 - np.arange(stays.size) / stays.size
    sizes = np.diff(ages) @ stats.poisson.pmf(np.arange(300), 3 * shares[:, None])
    event = occupancy(ClusterProcess(2, ld.Poisson(3), AT_ONCE), ld.Empirical(stays), 40)
    assert_holds(event, truths.tail(2 * sizes, 40), claim=1e-3)


def test_a_long_time_is_the_steady_state():
    steady = ld.exact(occupancy(SESSIONS, Exponential(0.5), 220))
    assert_holds(occupancy(SESSIONS, Exponential(0.5), 220, 1e12), steady.probability)


@pytest.mark.parametrize("unit", [1e-200, 1e100])
def test_units_do_not_matter(unit):
    arrivals = HawkesProcess(20 / unit, 0.6, Exponential(1 / unit))
    assert_holds(occupancy(arrivals, Exponential(0.5 / unit), 220, 15 * unit), ld.exact(sessions()).probability)


def test_whole_batches_scale_a_count():
    truth = truths.tail(6 * truths.borel(0.5), 100)
    assert_holds(HawkesProcess(2, 0.5, AT_ONCE, batch=Deterministic(1000)).count(100_000, 3), truth)


def test_heavy_batches_are_exact_while_they_stay_whole_and_else_refused():
    arrivals = ClusterProcess(1, Deterministic(1), Deterministic(1), batch=ld.Custom(stats.zipf(3.5)))
    sizes = np.zeros(1000)
    sizes[:102] = 2 * np.append(stats.zipf.pmf(np.arange(101), 3.5), special.zeta(3.5, 101) / special.zeta(3.5))
    assert_holds(arrivals.count(100, 3), truths.tail(sizes, 100))
    event = occupancy(arrivals, Exponential(1), 100)
    assert float(ld.mean(event).value) == pytest.approx(stats.zipf.mean(3.5), rel=1e-9)
    for verb in (ld.exact, ld.approximate, ld.rate, ld.excess):
        with pytest.raises(ld.NoMethodError, match="heavy-tailed"):
            verb(event)


def test_no_child_can_arrive_before_the_least_delay():
    event = ClusterProcess(1, ld.Poisson(2), ld.Uniform(0.3, 1)).count(0, 0.1 + 0.2)
    assert ld.exact(event).method == "foregone"
    assert ld.exact(event).probability == ld.mean(event).value == 0


def test_means():
    # The intensity is 50 − 30 exp(−0.4 t).
    mean = 100 * (1 - math.exp(-7.5)) - 300 * (math.exp(-6) - math.exp(-7.5))
    assert float(ld.mean(sessions()).value) == pytest.approx(mean, rel=1e-10)
    steady = occupancy(HawkesProcess(1, 0.999, ld.Lomax(0.7, 1)), ld.Pareto(1.2, 1), 0)
    assert float(ld.mean(steady).value) == pytest.approx(6000, rel=1e-9)


@pytest.mark.parametrize("above", [-2, 0, 5.25, 100])
def test_excess(above):
    masses = truths.masses(6 * truths.borel(0.5))
    truth = masses @ np.maximum(np.arange(masses.size) - above, 0)
    found = ld.excess(HawkesProcess(2, 0.5, AT_ONCE).count(above, 3))
    assert off_by(found.value, truth) <= found.relative_error + 1e-13 < 1e-8


def test_rate_is_that_of_the_finite_time_cumulant():
    def exponent(theta):
        return theta * 220 - sessions_cumulant([math.exp(theta)])[0].real

    best = optimize.minimize_scalar(lambda theta: -exponent(theta), bounds=(0, 0.3), options={"xatol": 1e-8})
    rate = ld.rate(sessions())
    assert rate.exponent == pytest.approx(-best.fun, rel=1e-9)
    assert rate.twist == pytest.approx(best.x, rel=1e-6)

    # A little more reward for those who came by time 13 shows how many of them there are.
    z, step = math.exp(best.x), 1e-5

    def with_more(extra):
        def stay(age):
            return math.exp(-age / 2) * (z * math.exp(extra * (age > 2)) - 1) / (z - 1)

        return 20 * truths.by_ode([z], stay, 15, poisson(0.6), 1)[0].real

    by_13 = (with_more(step) - with_more(-step)) / (2 * step)
    assert rate.path([0, 13, 15]) == pytest.approx([0, by_13, 220], rel=1e-4, abs=1e-6)


def test_steady_path_is_that_of_a_long_time():
    arrivals = ClusterProcess(2, ld.Poisson(0.5), ld.Gamma(2, 1), cascade=True)
    steady, long = (ld.rate(occupancy(arrivals, Exponential(1), 20, time)) for time in (math.inf, 300))
    assert steady.path([-3, -1, 0]) == pytest.approx(long.path([297, 299, 300]), rel=1e-4)


def test_approximations_judge_themselves():
    truth = ld.exact(sessions()).probability
    sharp, normal = ld.approximate(sessions()), ld.approximate(sessions(), "gaussian")
    assert off_by(sharp.probability, truth) < 0.01 and not sharp.warnings
    assert normal.probability < truth / 3 and normal.warnings

    # Borel's law has the mean 2 and the second moment 8.
    common = ld.approximate(HawkesProcess(20, 0.5, AT_ONCE).count(130, 3), "gaussian")
    assert float(common.probability) == pytest.approx(stats.norm.sf(130.5, 120, math.sqrt(480)), rel=1e-6)
    assert not common.warnings


def test_size():
    tails = np.cumsum(truths.masses(6 * truths.borel(0.5))[::-1])[::-1][1:]
    assert ld.size(HawkesProcess(2, 0.5, AT_ONCE).count(0, 3), 1e-6).value == np.argmax(tails <= 1e-6)


def test_agrees_with_the_twisted_clusters():
    delay = ld.Mixture([0.3, 0.7], [Deterministic(1), ld.Weibull(0.6, 1)])
    event = occupancy(HawkesProcess(3, 0.5, delay), ld.Uniform(0.5, 2), 45, 6)
    estimate = est.generate(event, "twisted-clusters").run(rtol=0.02, rng=2026, workers=1)
    assert_covers(estimate, ld.exact(event).probability)


def test_a_first_child_that_only_just_arrives():
    time = 1 + 1e-6
    truth = truths.tail((time - 1) * stats.poisson.pmf(np.arange(100), 2), 20)
    assert_holds(ClusterProcess(1, ld.Poisson(2), Deterministic(1)).count(20, time), truth)


def test_sample_paths_end_around_the_level():
    plots = pytest.importorskip("estimators.plots")
    axes = plots.paths(sessions(), count=12, rng=2026)
    ends = [line.get_ydata()[-1] for line in axes.lines[:12]]
    assert abs(np.mean(ends) - 220) < SIGMAS * np.std(ends, ddof=1) / math.sqrt(len(ends))
    pytest.importorskip("matplotlib.pyplot").close(axes.figure)
