import math
from fractions import Fraction

import pytest
from scipy import optimize, stats

import ldtools as ld
from ldtools.core.description import with_entry
from ldtools.verbs import size as verb
from tests.running.cases import MM1, MM_INF


@pytest.mark.parametrize(
    "event, target, level",
    [
        (MM1.backlog(40), 1e-12, 54),
        (MM1.backlog(4000), 0.6**11, 10),
        (MM1.backlog(3), 0.7, 0),
        (MM1.backlog(3), "1e-1000", math.ceil(1000 / -math.log10(0.6)) - 1),
        (MM1.wait(1), 1e-9, math.log(0.6e9) / 0.4),
        (MM_INF.occupancy(120, 500), 1e-9, stats.poisson(100 * -math.expm1(-5)).isf(1e-9)),
        (ld.Sum(ld.Normal(-5, 1), 4).tail(0), 1e-6, stats.norm(-20, 2).isf(1e-6)),
        (ld.Sum(ld.Bernoulli(0.5), 10).tail(3), 1e-6, 10),
        (ld.Sum(ld.Lomax(2, 1), 1).tail(1), 1e-12, 1e6 - 1),
        (ld.BirthDeath("3", "0").first_passage(5, (0, 2)), 1e-9, stats.poisson(6).isf(1e-9) + 1),
    ],
)
def test_size(event, target, level):
    assert ld.size(event, target).level == pytest.approx(level, rel=1e-8)


def test_size_refuses_what_has_no_answer():
    with pytest.raises(ld.InputError, match="between 0 and 1"):
        ld.size(MM1.wait(1), 0)
    with pytest.raises(ld.NoMethodError, match="no capital is enough"):
        ld.size(ld.RiskModel(ld.PoissonProcess(1), ld.Exponential(1), 1).ruin(1), 0.01)


def mm1(arrivals, service=1):
    return ld.SingleServerQueue(ld.PoissonProcess(arrivals), ld.Exponential(service))


def ruin(premium):
    return ld.RiskModel(ld.PoissonProcess(1), ld.Exponential(1), premium).ruin(10)


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-14)


PREMIUM = root(lambda c: math.exp(-10 * (1 - 1 / c)) / c - 0.005, 1, 9)
POISSON_MEAN = root(lambda mean: stats.poisson(mean).logsf(120) - math.log(1e-9), 50, 100)  # of the number present
TIME = -100 * math.log1p(-POISSON_MEAN / 100)
MOST_TERMS = max(count for count in range(1, 60) if stats.gamma(count).sf(60) <= 1e-6)
OWN_LAW = ld.Custom("a*exp(-a*x)", support=(0, math.inf), parameters={"a": 1})
PURE_BIRTH = ld.BirthDeath("a", "0", parameters={"a": 3, "unused": 1}).first_passage(1, (0, 2))


@pytest.mark.parametrize(
    "event, over, target, bound, value",
    [
        (mm1(0.6).backlog(2), "model.arrivals.rate", 1e-3, "at most", 0.1),
        (mm1(0.6).backlog(4000), "arrivals.rate", 0.5, "at most", 0.5 ** (1 / 4001)),  # next to instability
        (mm1(0.6).backlog(4), "arrivals.rate", "1e-100", "at most", 1e-20),
        (mm1(1, 1e12).backlog(2), "arrivals.rate", 1e-3, "at most", 1e11),
        (mm1(1e-9).backlog(2), "service.rate", 1e-3, "at least", 1e-8),
        (MM1.backlog(3), "event.above", 1e-12, "at least", 54),
        *[(ruin(start), "premium", 0.005, "at least", PREMIUM) for start in (0, 0.5, 1, 4, 1e9)],
        *[(MM_INF.occupancy(120, start), "time", 1e-9, "at most", TIME) for start in (0, 5, 1e9, math.inf)],
        *[(ld.Sum(ld.Exponential(1), start).tail(60), "count", 1e-6, "at most", MOST_TERMS) for start in (1, 20_000)],
        (MM_INF.occupancy(120), "speed", 1e-9, "at most", POISSON_MEAN / 100),
        (MM_INF.occupancy(1200), "sources", 1e-9, "at most", 10),  # the tail is 4e-10 at a mean of 1,000
        (ld.Sum(ld.Normal(0, 1), 4).tail(0), "mean", 1e-6, "at most", -stats.norm.isf(1e-6) / 2),
        (ld.Sum(ld.Normal(1e3, 1), 4).tail(0), "mean", 1e-6, "at most", -stats.norm.isf(1e-6) / 2),
        *[(ld.Sum(ld.Bernoulli(start), 10).tail(9), "p", 0.99, "at most", 0.99**0.1) for start in (0, 1)],
        (ld.Sum(ld.Uniform(0, 1), 5).tail(4), "low", 0.5, "at most", 0.6),
        (ld.Sum(ld.Uniform(-5, 10), 1).tail(-4), "high", 0.5, "at most", -3),
        (ld.Sum(ld.HyperExponential([0.5, 0.5], [1, 1e3]), 1).tail(1), "rates[0]", 0.05, "at least", math.log(10)),
        (ld.Sum(OWN_LAW, 1).tail(2), "a", 1e-3, "at least", math.log(1e3) / 2),
        (PURE_BIRTH, "parameters.a", 0.5, "at most", math.log(2) / 2),
        (PURE_BIRTH, "within[1]", 0.5, "at most", math.log(2) / 3),
    ],
)
def test_size_over_any_key(event, over, target, bound, value):
    found = ld.size(event, target, over=over)
    assert (found.bound, found.value, found.warnings) == (bound, pytest.approx(value, rel=1e-8), ())
    assert isinstance(found.value, int) == (over in ("count", "sources", "event.above"))
    assert found.probability <= found.target * (1 + 1e-11) and found.key.endswith(over)
    assert ld.exact(with_entry(event, found.key.removeprefix("event."), found.value)).probability == found.probability


def test_a_jump_at_a_round_number_is_found_exactly():
    assert ld.size(ld.Sum(ld.Deterministic(1), 4).tail(10), 0.1, over="value").value == 2.5


def test_a_step_that_equals_the_target_is_followed_to_its_end():
    two_values = ld.Sum(ld.Empirical([1, math.pi]), 1)
    assert ld.size(two_values.tail(3), 0.5000001).level == pytest.approx(1)


def test_stability_may_be_the_only_limit():
    clockwork = ld.SingleServerQueue(ld.RenewalProcess(ld.Deterministic(1)), ld.Deterministic(0.5))
    found = ld.size(clockwork.wait(5), 1e-6, over="service.value")
    assert 1 - 1e-8 < found.value < 1 and "stability sets this limit" in found.notes[-1]


def test_the_last_valid_value_is_the_answer_if_it_meets_the_target():
    found = ld.size(ld.Sum(ld.Normal(-3, 1), 20).tail(0), 0.01, over="count")
    assert found.value == 1 and "even the lowest" in found.notes[-1]


@pytest.mark.parametrize(
    "written", ["0.5%", " 0.5 % ", "1/200", "1 in 200", "5 in 1,000", "1 IN 2e2", Fraction(1, 200)]
)
def test_ways_to_write_a_target(written):
    assert float(ld.size(MM1.backlog(3), written).target) == pytest.approx(0.005, rel=1e-15)


@pytest.mark.parametrize(
    "written", ["", "%", "1/0", "0,5%", "1 in", "200 in 1", "100%", "nan", "-1/200", None, 1j, [0.1]]
)
def test_bad_targets(written):
    with pytest.raises(ld.InputError, match="probability: must"):
        ld.size(MM1.backlog(3), written)


@pytest.mark.parametrize(
    "event, over, message",
    [
        (MM1.wait(1), "rate", "ambiguous; choose from: model.arrivals.rate, model.service.rate"),
        (MM1.wait(1), "model.service", "not one number; choose from: model.service.rate"),
        (MM1.wait(1), "abov", "did you mean 'event.above'"),
        (MM1.wait(1), "servers", "a model of kind 'queue' has it"),
        (MM1.wait(1), 3, "must be a key"),
        (PURE_BIRTH, "unused", "has no effect"),
        (ld.Sum(ld.Bernoulli(0.5), 10).tail(10), "p", "has no effect.*the sum is at most 10"),
        (ld.Sum(ld.HyperExponential([0.5, 0.5], [1, 2]), 1).tail(9), "probs[0]", "by itself.*must sum to 1"),
    ],
)
def test_keys_that_cannot_be_sized(event, over, message):
    with pytest.raises(ld.InputError, match=message):
        ld.size(event, 1e-3, over=over)


DRIFTING_DOWN = ld.Sum(ld.Normal(-1, 1), 20).tail(10)  # likeliest with 10 terms, at 1.27e-10


@pytest.mark.parametrize(
    "event, over, target, message",
    [
        (ld.Sum(ld.Exponential(1), 20).tail(1), "count", 1e-6, "no value .* is 0.3679 at 1,"),
        (MM_INF.occupancy(200, 5), "time", 1e-9, "every value .* levels off at 4.626e-19"),
        (ld.Sum(ld.HyperExponential([0.5, 0.5], [1, 1]), 1).tail(1), "rates[0]", 0.1, "no value .* off at 0.1839"),
        (DRIFTING_DOWN, "count", 0.1, "every value .* not monotone, and is highest near 10,"),
    ],
)
def test_targets_that_set_no_limit(event, over, target, message):
    with pytest.raises(ld.NoMethodError, match=message):
        ld.size(event, target, over=over)


def test_a_peak_that_was_stepped_over_is_found_and_reported():
    found = ld.size(ld.Sum(ld.Normal(-1, 1), 40).tail(10), 1.2e-10, over="count")
    assert found.value == 12 and "not monotone" in found.warnings[0]  # 11 terms give 1.21e-10


def spy(monkeypatch, refuses=lambda event: False):
    """The events at which exact values are computed."""
    asked = []

    def exact(event, method="auto"):
        result = ld.exact(event, method)
        if result.method != "foregone":
            asked.append(event)
            if refuses(event):
                raise ld.NoMethodError("too many states")
        return result

    monkeypatch.setattr(verb, "exact", exact)
    return asked


@pytest.mark.parametrize(
    "event, over, most", [(MM1.backlog(40), None, 6), (ruin(0), "premium", 9), (MM1.wait(9), "service.rate", 9)]
)
def test_few_exact_values_are_needed(monkeypatch, event, over, most):
    asked = spy(monkeypatch)
    ld.size(event, 0.005, over=over)
    assert len(asked) <= most


@pytest.mark.parametrize("start", [1, 5000])
def test_an_exact_route_need_only_apply_near_the_answer(monkeypatch, start):
    spy(monkeypatch, refuses=lambda event: event.model.count > MOST_TERMS + 1)
    found = ld.size(ld.Sum(ld.Exponential(1), start).tail(60), 1e-6, over="count", rng=1)
    assert (found.value, found.interval) == (MOST_TERMS, None)


def test_with_no_exact_route_it_simulates(monkeypatch):
    spy(monkeypatch, refuses=lambda event: True)
    found = ld.size(MM1.backlog(3), 1e-12, rng=1)
    assert (found.level, found.interval, found.method, found.seed) == (54, (54, 54), "simulation", 1)
    with pytest.raises(ld.NoMethodError, match="too many states"):
        ld.size(MM1.backlog(3), 1e-12, "closed-form")


def test_with_no_estimator_either_it_approximates_and_warns():
    class CumulantOnly(ld.ArrivalProcess):
        def count_cumulant(self, theta):
            return 0.4 * math.expm1(theta)

    insurer = ld.RiskModel(CumulantOnly(), ld.Gamma(2, 2), 1)
    found = ld.size(insurer.ruin(10), 1e-6)
    assert "rests on an approximation" in found.warnings[0] and found.trustworthy
    assert ld.size(insurer.ruin(10), 1e-6, "approximation").level == found.level
