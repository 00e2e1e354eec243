"""SciPy's laws whose densities underflow, its discrete ones, and what results say of a doubtful tail."""

import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import special, stats
from sympy import stats as symbolic

import ldtools as ld
from ldtools.numerics.interpolation import Interpolant
from ldtools.verbs.cautions import cautions
from tests.support import assert_estimates, assert_exact

HALF_LINE = (0, math.inf)


def density_alone(frozen):
    class Bare(stats.rv_continuous):
        def _pdf(self, x):
            return frozen.pdf(x)

    low, high = frozen.support()
    return ld.Custom(Bare(a=low, b=high)())


def test_laplace_terms():
    event = ld.Sum(ld.Custom(stats.laplace()), 2).tail(12)
    assert not assert_estimates(event, 3.5 * math.exp(-12)).warnings


def test_a_service_time_with_a_density_alone():
    event = ld.SingleServerQueue(ld.PoissonProcess(0.5 / 3), density_alone(stats.gamma(3))).wait(60)
    assert_exact(event, 2.904763648e-8, rtol=1e-8)  # Pollaczek and Khinchine
    assert not cautions(event)


@pytest.mark.parametrize(
    "frozen, end",
    [
        (stats.laplace(5e6, 1e5), 1e-5),
        (stats.hypsecant(0, 1e-3), 1e3),
        (stats.invgauss(0.5), 2),
        (stats.rayleigh(3, 2), math.inf),
        (stats.weibull_min(0.5), 0),
        (stats.lognorm(0.1), 0),
        (stats.fisk(3), 0),
    ],
)
def test_a_tail_keeps_its_class_past_underflow(frozen, end):
    law = density_alone(frozen)
    assert law.domain.high == pytest.approx(end, rel=1e-7, abs=0)
    assert not cautions(ld.Sum(law, 2).tail(2 * frozen.isf(1e-6)))


def test_an_answer_from_beyond_underflow_says_so():
    found = ld.exact(ld.Sum(ld.Custom(stats.laplace()), 1).tail(900))
    assert float(found.probability * 2 * np.e**450 * np.e**450) == pytest.approx(1)
    assert "extrapolated" in found.warnings[0]


@pytest.mark.parametrize(
    "density, support",
    [
        ("0.99 * x^-0.01 * exp(-x^0.99)", HALF_LINE),
        ("2 * x^-3 * exp(-1e-12 * x)", (1, math.inf)),
        ("exp(-x) + 1e-30 / (1 + x)^3", HALF_LINE),
        ("exp(-x) + 1e-25 * exp(-x / 10)", HALF_LINE),
        ("exp(-x - 1e-12 * x^2)", HALF_LINE),
    ],
)
def test_a_doubtful_tail_is_named(density, support):
    law = ld.Custom(density, support)
    assert "law of term" in cautions(ld.Sum(law, 2).tail(50))[0]


def test_every_law_of_a_model_is_looked_at():
    gaps = ld.Custom(stats.weibull_min(0.99))
    event = ld.SingleServerQueue(ld.RenewalProcess(gaps), ld.Exponential(3)).wait(9)
    assert "law of arrivals." in ld.rate(event).warnings[0]


@pytest.mark.parametrize(
    "density", ["x * exp(-x)", "3 / (1 + x)^4", "exp(-sqrt(x)) / (2*sqrt(x))", "0.999 * exp(-x) + 1e-4 * exp(-x/10)"]
)
def test_a_plain_tail_is_quiet(density):
    assert not cautions(ld.Sum(ld.Custom(density, HALF_LINE), 2).tail(50))


@pytest.mark.parametrize(
    "given, count, level, truth",
    [
        (stats.nbinom(3, 0.5), 4, 80, stats.nbinom.sf(80, 12, 0.5)),
        (stats.poisson(3, loc=0.5), 4, 52, stats.poisson.sf(50, 12)),
        (stats.geom(p=0.01, loc=-1), 3, 3000, stats.nbinom.sf(3000, 3, 0.01)),
        (stats.binom(10**5, 0.5), 2, 101500, stats.binom.sf(101500, 200000, 0.5)),
        (stats.skellam(3, 2), 4, 45, stats.skellam.pmf(np.arange(46, 150), 12, 8).sum()),
        (stats.randint(1, 7), 10, 58, 11 / 6**10),
        (stats.rv_discrete(values=([0, 1.5], [0.9, 0.1])), 20, 20, stats.binom.sf(13, 20, 0.1)),
        (symbolic.Poisson("N", 3), 4, 50, stats.poisson.sf(50, 12)),
        (symbolic.Die("D", 6), 10, 58, 11 / 6**10),
    ],
)
def test_sums_of_discrete_terms(given, count, level, truth):
    event = ld.Sum(ld.Custom(given), count).tail(level)
    assert_exact(event, truth, rtol=1e-8)
    assert not assert_estimates(event, truth).warnings


def test_a_discrete_law_is_a_custom_that_can_be_copied():
    law = ld.Custom(stats.nbinom(3, 0.5))
    for same in (law, pickle.loads(pickle.dumps(law)), copy.deepcopy(law), dataclasses.replace(law)):
        assert isinstance(same, ld.Custom) and same.mean == pytest.approx(3)


def test_a_power_law_on_the_whole_numbers():
    law = ld.Custom(stats.zipf(3.5))
    assert law.heavy_tailed and law.mean == pytest.approx(special.zeta(2.5) / special.zeta(3.5), rel=1e-10)
    for k in (10, 10**7):
        tail, moment = special.zeta([3.5, 2.5], k + 1) / special.zeta(3.5)
        assert math.exp(law.log_survival(k)) == pytest.approx(tail, rel=1e-9, abs=0)
        assert math.exp(law.log_excess(k)) == pytest.approx(moment - k * tail, rel=1e-9, abs=0)


def test_a_power_law_of_service_times():
    # Pollaczek and Khinchine: the wait is a geometric sum of terms K + U, with P(K = k) ∝ P(X > k) and U uniform.
    law, rate, level = stats.zipf(3.5), 0.2, 8
    steps = rate * law.sf(np.arange(level))
    below, power = 1.0, np.eye(level)[0]
    for n in range(1, 40):
        power = np.convolve(power, steps)[:level]
        irwin_hall = [sum((-1) ** j * math.comb(n, j) * (x - j) ** n for j in range(x)) for x in range(level, 0, -1)]
        below += power @ [value / math.factorial(n) for value in irwin_hall]
    truth = 1 - (1 - rate * law.mean()) * below
    event = ld.SingleServerQueue(ld.PoissonProcess(rate), ld.Custom(law)).wait(level)
    found = ld.exact(event)
    assert float(found.probability) == pytest.approx(truth, rel=min(3 * found.relative_error, 1e-3) + 1e-9)
    assert_estimates(event, truth)


def test_discrete_batches():
    # Geometric batches of exponential services make an M/M/1 queue of batches.
    queue = ld.SingleServerQueue(ld.PoissonProcess(0.2, batch=ld.Custom(stats.geom(0.4))), ld.Exponential(1))
    assert ld.rate(queue.backlog(60)).twist == pytest.approx(0.4 - 0.2)


def test_a_jump_is_not_tabulated():
    with pytest.raises(ld.NoMethodError, match="too rough"):
        Interpolant(np.sign, np.array([-1.0, 2.0]))


def test_a_light_discrete_tail_past_the_whole_numbers_of_doubles():
    assert ld.Custom(stats.geom(0.05)).log_survival(1.5e18) == pytest.approx(1.5e18 * math.log(0.95))
