import math

import mpmath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldtools as ld
from tests.models.queue.cases import (
    AR1,
    CASES,
    Deterministic,
    Exponential,
    Queue,
    Renewal,
    every_case,
    md1,
    mm1,
)
from tests.support import assert_exact, off_by


def erlangs_series(load, level):
    with mpmath.workdps(200):
        load, level = mpmath.mpf(str(load)), mpmath.mpf(str(level))
        terms = (
            (load * (k - level)) ** k / mpmath.factorial(k) * mpmath.exp(load * (level - k))
            for k in range(int(level) + 1)
        )
        return 1 - (1 - load) * sum(terms)


@every_case
def test_exact(event, truth):
    assert_exact(event, truth, rtol=1e-8)


@pytest.mark.parametrize("name", ["mm1", "md1", "dm1", "uniform", "erlangs", "batches", "ruin", "heavy-traffic"])
def test_the_route_for_any_gaps(name):
    assert_exact(*CASES[name], rtol=1e-6, method="wiener-hopf")


@every_case
def test_cramer_lundberg(event, truth):
    assert off_by(ld.approximate(event).probability, truth) < 1e-3


def test_cramer_lundberg_constant():
    assert ld.approximate(CASES["ruin"][0]).details["constant"] == pytest.approx(24 / 35, rel=1e-6)


@pytest.mark.parametrize("level", [0, 0.5, 1, 1.000001, 1.001, 2, 3])
def test_right_at_the_kinks(level):
    result = ld.exact(md1(0.7).wait(level))
    assert off_by(result.probability, erlangs_series(0.7, level)) <= max(result.relative_error, 1e-12) < 1e-5


@pytest.mark.parametrize("level", [0, 3, 2e5])
def test_load_nearly_one(level):
    assert_exact(mm1(0.99999).wait(level), 0.99999 * math.exp(-1e-5 * level), method="matrix-analytic", rtol=1e-8)
    assert_exact(mm1(0.99999).backlog(level), 0.99999 ** (level + 1), method="matrix-analytic", rtol=1e-8)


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


@pytest.mark.parametrize("load", [1, 1.77])
def test_an_unstable_queue_is_refused(load):
    with pytest.raises(ld.InputError, match=f"the load is {load}"):
        mm1(load)


def test_grids_that_have_not_begun_to_converge_claim_no_more_than_they_show():
    """The fast gaps are far shorter than a step. With phases the same queue needs no grid."""
    rates = (0.1645, 3.5e-7), (0.002597973318302332, 1.5175077793822033e-06)
    with_phases = [ld.HyperExponential([0.5, 0.5], pair) for pair in rates]
    formulas = [ld.Custom("(a*exp(-a*x) + b*exp(-b*x))/2", (0, math.inf), {"a": a, "b": b}) for a, b in rates]
    truth, gridded = (
        ld.exact(ld.SingleServerQueue(ld.RenewalProcess(gaps), service).wait(7.05e6))
        for gaps, service in (with_phases, formulas)
    )
    assert abs(gridded.probability / truth.probability - 1) < 1.5 * gridded.relative_error
