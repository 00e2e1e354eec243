import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import estimators as est
import ldtools as ld
from tests.support import BURSTY, H2, SIGMAS, assert_covers, assert_estimates, assert_exact, off_by

Queue, Renewal, Exponential, Deterministic = ld.SingleServerQueue, ld.RenewalProcess, ld.Exponential, ld.Deterministic


def mm1(load):
    return Queue(ld.PoissonProcess(load), Exponential(1))


def md1(load):
    return Queue(ld.PoissonProcess(load), Deterministic(1))


def erlangs_series(load, level):
    with mpmath.workdps(200):
        load, level = mpmath.mpf(str(load)), mpmath.mpf(str(level))
        terms = (
            (load * (k - level)) ** k / mpmath.factorial(k) * mpmath.exp(load * (level - k))
            for k in range(int(level) + 1)
        )
        return 1 - (1 - load) * sum(terms)


def gi_m_1_root(transform):
    return optimize.brentq(lambda root: transform(1 - root) - root, 1e-30, 0.99, xtol=1e-40, rtol=1e-14)


def slotted_wait(level):
    """Geometric(0.3) gaps and service 2: the Lindley chain on the whole numbers, solved directly."""
    chain = np.zeros((300, 300))
    for wait in range(300):
        for gap in range(1, 400):
            chain[wait, min(max(wait + 2 - gap, 0), 299)] += 0.3 * 0.7 ** (gap - 1)
    return np.linalg.matrix_power(chain, 2**12)[0, level + 1 :].sum()


AR1 = Queue(ld.AR1Process(0.3, Exponential(0.5)), Exponential(1))
BATCHES = Queue(ld.PoissonProcess(0.25, batch=ld.Poisson(2)), Exponential(1))
UNIFORM_ROOT = gi_m_1_root(lambda s: -math.expm1(-3 * s) / (3 * s))
# Values given as strings were computed independently: by level crossing, matrix-geometric methods,
# Erlang's series or Gerber's closed form.
CASES = {
    "mm1": (mm1(0.6).backlog(40), 0.6**41),
    "mm1-wait": (mm1(0.5).wait(200), 0.5 * math.exp(-100)),
    "md1": (md1(0.3).backlog(20), "5.990882272e-19"),
    "md1-wait": (md1(0.9).wait(50), "2.9640999239e-5"),
    "dm1": (Queue(Renewal(Deterministic(2)), Exponential(1)).backlog(20), "2.923165002e-15"),
    "uniform": (Queue(Renewal(ld.Uniform(0, 3)), Exponential(1)).backlog(30), UNIFORM_ROOT**31),
    "erlangs": (Queue(Renewal(ld.Gamma(2, 1)), ld.Gamma(3, 2.5)).backlog(25), "4.2996581084e-14"),
    "mmpp": (Queue(BURSTY, Exponential(7)).backlog(90), "5.1311986475e-12"),
    "batches": (BATCHES.backlog(70), "2.1871574268e-10"),
    "slotted": (Queue(Renewal(ld.Geometric(0.3)), Deterministic(2)).wait(12), slotted_wait(12)),
    "below-floats": (mm1(0.1).backlog(1000), mpmath.mpf(10) ** -1001),
    "nearly-idle": (Queue(Renewal(Deterministic(30)), Exponential(1)).wait(20), math.exp(-50)),
    "heavy-traffic": (mm1(0.999).wait(9000), 0.999 * math.exp(-9)),
    "ruin": (
        ld.RiskModel(ld.PoissonProcess(3), ld.HyperExponential([0.5, 0.5], [3, 7]), 1).ruin(40),
        "2.9131572036e-18",
    ),
}
every_case = pytest.mark.parametrize("event, truth", CASES.values(), ids=CASES)


@every_case
def test_exact(event, truth):
    assert_exact(event, truth, rtol=1e-8)


@pytest.mark.parametrize("name", ["mm1", "md1", "dm1", "uniform", "erlangs", "batches", "ruin", "heavy-traffic"])
def test_the_route_for_any_gaps(name):
    assert_exact(*CASES[name], rtol=1e-6, method="wiener-hopf")


@every_case
def test_default_estimator(event, truth):
    assert_estimates(event, truth, max_scv=5)


@every_case
def test_cramer_lundberg(event, truth):
    assert off_by(ld.approximate(event).probability, truth) < 1e-3


def test_cramer_lundberg_constant():
    assert ld.approximate(CASES["ruin"][0]).details["constant"] == pytest.approx(24 / 35, rel=1e-6)


@pytest.mark.parametrize("level", [0, 0.5, 1, 1.001, 2, 3])
def test_right_at_the_kinks(level):
    result = ld.exact(md1(0.7).wait(level))
    assert off_by(result.probability, erlangs_series(0.7, level)) <= max(result.relative_error, 1e-12) < 1e-5


@pytest.mark.parametrize("level", [0, 3, 2e5])
def test_load_nearly_one(level):
    assert_exact(mm1(0.99999).wait(level), 0.99999 * math.exp(-1e-5 * level), method="matrix-analytic", rtol=1e-8)
    assert_exact(mm1(0.99999).backlog(level), 0.99999 ** (level + 1), method="matrix-analytic", rtol=1e-8)


def test_autoregressive_gaps():
    assert_exact(AR1.backlog(40), "3.517e-13", rtol=1e-3)  # by a gridded chain, to four digits
    assert_estimates(AR1.backlog(40), "3.517e-13", slack=2e-4)
    assert_estimates(AR1.wait(15), ld.exact(AR1.wait(15)).probability, slack=1e-3)


@pytest.mark.parametrize(
    "event",
    [
        ld.RiskModel(
            ld.MAP([[-3, 1, 0], [0, -2, 0], [0, 0, -1]], [[1, 0, 1], [1, 0, 1], [0.9, 0.1, 0]]), ld.Uniform(0, 1), 1.1
        ).ruin(6),
        Queue(ld.MMPP([[-0.1, 0.1], [0.3, -0.3]], [0.1, 0.5], batch=ld.Geometric(0.5)), Deterministic(1)).backlog(30),
        Queue(Renewal(ld.Lognormal(0, 1)), ld.Weibull(2, 1)).wait(20),
    ],
    ids=["map-ruin", "mmpp-batches", "heavy-gaps"],
)
def test_exact_values_and_estimates_agree(event):
    assert_estimates(event, ld.exact(event).probability, rtol=0.005)


@pytest.mark.parametrize("name", ["mm1", "mm1-wait", "md1", "dm1", "mmpp", "batches", "slotted"])
def test_switching_regenerative(name):
    assert_estimates(*CASES[name], method="switching-regenerative")


@pytest.mark.parametrize("method", ["standard-regenerative", "crude"])
def test_estimators_without_switching(method):
    assert_estimates(mm1(0.6).backlog(6), 0.6**7, method)


@pytest.mark.parametrize(
    "event, ratio", [(mm1(0.6).backlog(20), 0.6), (mm1(0.6).wait(20), math.exp(-0.4))], ids=["backlog", "wait"]
)
def test_one_run_gives_a_range_of_levels(event, ratio):
    result = est.generate(event, levels=[0, 10, 40]).run(rtol=0.02, rng=1)
    assert list(result.levels) == [0, 10, 40] and result.status == "converged"
    for level, found in [*result.levels.items(), (20, result)]:
        assert found.relative_error <= 0.02
        assert_covers(found, 0.6 * ratio**level)


def test_table_4_1():
    def rate(gaps, service):
        return ld.rate(Queue(Renewal(gaps), service).wait(1))

    exponentials = rate(Exponential(0.6), Exponential(1))
    assert str(exponentials.formulas["twist"]) == "w = -rate_gaps + rate_service"
    assert (exponentials.twisted["gaps"].rate, exponentials.twisted["service"].rate) == pytest.approx((1, 0.6))
    gammas = rate(ld.Gamma(2, 1), ld.Gamma(3, 2.5))
    assert (1 + gammas.twist) ** 2 * (2.5 - gammas.twist) ** 3 == pytest.approx(2.5**3)
    assert gammas.twisted == {"service": ld.Gamma(3, 2.5 - gammas.twist), "gaps": ld.Gamma(2, 1 + gammas.twist)}
    poissons = rate(ld.Poisson(5), ld.Poisson(2))
    assert str(poissons.formulas["twist"]) == "w = log(mean_gaps/mean_service)"
    assert (poissons.twisted["gaps"].mean, poissons.twisted["service"].mean) == pytest.approx((2, 5))


@settings(max_examples=6)
@given(exponent=st.integers(-9, 9))
def test_the_root_in_heavy_traffic_and_any_units(exponent):
    unit = 10.0**exponent
    with mpmath.workdps(40):
        root = mpmath.findroot(lambda w: mpmath.mpf("0.99999") * mpmath.expm1(w) / w - 1, 2e-5)
    queue = Queue(ld.PoissonProcess(0.99999 / unit), Deterministic(unit))
    assert ld.rate(queue.wait(unit)).twist * unit == pytest.approx(float(root), rel=1e-9)


COST_EXPONENTS = {
    "5.1": [(mm1(0.2), 0.64, 1.0e-1), (mm1(0.4), 0.48, 5.6e-2), (mm1(0.6), 0.32, 3.1e-2), (mm1(0.8), 0.16, 1.3e-2)],
    "7.1": [(mm1(0.6), t, z) for t, z in [(0.3, 0.0453), (0.35, 0.0133), (0.43, 0.0074), (0.46, 0.0413)]],
    "7.2": [(md1(0.3), t, z) for t, z in [(1.3, 0.1644), (1.6, 0.0613), (2.4, 0.0405), (2.7, 0.1939)]],
    "7.3": [(AR1, t, z) for t, z in [(0.4, 0.0419), (0.45, 0.0122), (0.54, 0.0123), (0.58, 0.0779)]],
    "7.4": [(mm1(0.3), t, z) for t, z in [(0.5, 0.1329), (0.6, 0.0421), (0.75, 0.0214), (0.8, 0.171)]],
}


@pytest.mark.parametrize("table", COST_EXPONENTS)
def test_cost_exponents_of_the_papers_tables(table):
    for queue, twist, z in COST_EXPONENTS[table]:
        details = ld.rate(queue.backlog(40), twist=twist).details
        assert details["cost_exponent"] == pytest.approx(z, rel=0.04 if table == "5.1" else 0.01)
        assert details["predicted_loss"] == pytest.approx(math.exp(40 * details["cost_exponent"]))


def test_a_run_at_another_twist():
    event = mm1(0.6).backlog(40)
    assert_estimates(event, 0.6**41, twist=0.35)
    assert ld.rate(event, twist=0.6).details["cost_exponent"] == math.inf
    assert "variance is infinite" in est.generate(event, twist=0.6).run(samples=2000, rng=1).warnings[0]
    with pytest.raises(ld.InputError, match="finite"):
        est.generate(event, twist=1.5)


def test_samples_for_an_accuracy():
    result = est.generate(mm1(0.6).backlog(40), "paper").run(rng=1)
    cost = result.cost(epsilon=0.05, delta=0.1)
    assert cost.samples == math.ceil(result.scv * (stats.norm.ppf(0.95) / 0.05) ** 2)
    assert cost.customers > 20 * cost.samples  # 40% of busy periods climb 40 levels


def slope(make, value):
    lower, upper = (ld.exact(make(value * factor)).probability for factor in (1 - 1e-5, 1 + 1e-5))
    return (upper - lower) / (2e-5 * value)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_table_7_4(method):
    found = est.generate(mm1(0.3).backlog(30), method, sensitivity=True).run(rtol=0.02, rng=1).sensitivity
    for name, truth in {"arrivals.rate": 6.3826e-15, "service.rate": -0.3 * 6.3826e-15}.items():
        assert abs(found[name].value - truth) <= SIGMAS * found[name].standard_error < 0.15 * abs(truth)


@pytest.mark.parametrize(
    "name, make, value",
    [
        ("service.shape", lambda k: Queue(Renewal(H2), ld.Gamma(k, 1.5)).wait(10), 0.8),
        (
            "arrivals.gaps.probs[0]",
            lambda p: Queue(Renewal(ld.HyperExponential([p, 1 - p], [1, 2])), Exponential(2)).wait(5),
            0.8,
        ),
        ("service.value", lambda d: Queue(ld.PoissonProcess(0.3), Deterministic(d)).backlog(10), 1.0),
        ("arrivals.rates[1]", lambda r: Queue(ld.MMPP([[-1, 1], [3, -3]], [2, r]), Exponential(7)).backlog(3), 10.0),
        (
            "arrivals.generator[0][1]",
            lambda q: Queue(ld.MMPP([[-q, q], [3, -3]], [2, 10]), Exponential(7)).backlog(3),
            1.0,
        ),
        (
            "arrivals.batch.mean",
            lambda m: Queue(ld.PoissonProcess(0.25, batch=ld.Poisson(m)), Exponential(1)).backlog(20),
            2.0,
        ),
        ("premium", lambda c: ld.RiskModel(ld.PoissonProcess(1), ld.Uniform(0, 2), c).ruin(10), 1.5),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sensitivities_match_differences_of_exact_values(name, make, value):
    found, truth = (
        est.generate(make(value), sensitivity=True).run(samples=200_000, rng=1).sensitivity[name],
        slope(make, value),
    )
    assert abs(found.value - truth) <= SIGMAS * found.standard_error < 0.25 * abs(truth)


def test_a_parameter_that_moves_the_support_gets_a_note_and_no_number():
    result = est.generate(Queue(ld.PoissonProcess(0.5), ld.Uniform(0, 2)).wait(5), sensitivity=True).run(rng=1)
    assert list(result.sensitivity) == ["arrivals.rate"] and "service.high" in result.notes[0]


@pytest.mark.parametrize("event", [mm1(0.6).backlog(40), mm1(0.6).wait(50)], ids=["backlog", "wait"])
def test_tuning_finds_the_root(event):
    assert est.tune(event, rng=1).twist == pytest.approx(0.4, rel=0.1)


def test_example_2_1_and_table_2_1():
    event = ld.Sum(Exponential(1), 1).tail(20)
    assert 1 - est.tune(event, rng=1).twist == pytest.approx(1 + 1 / 20 - math.sqrt(1 + 1 / 400), rel=0.05)
    for reference, printed in {
        0.4: 9.6e-6,
        0.2: 3.1e-7,
        0.1: 7.8e-8,
        0.075: 6.2e-8,
        0.05: 5.5e-8,
        0.025: 6.7e-8,
    }.items():
        result = est.generate(event, twist=1 - reference).run(rtol=0.02, rng=1)
        assert 1 / result.variance_reduction == pytest.approx(printed, rel=0.12)  # 4.5 standard errors, and rounding


@pytest.mark.parametrize("load", [1, 1.77])
def test_an_unstable_queue_is_refused(load):
    with pytest.raises(ld.InputError, match=f"the load is {load}"):
        mm1(load)


def test_a_queue_that_never_builds_up():
    queue = Queue(Renewal(ld.Uniform(1, 2)), ld.Uniform(0, 1))
    assert ld.exact(queue.wait(0)).probability == est.generate(queue.backlog(0)).run().probability == 0
