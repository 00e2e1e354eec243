"""Counts of arrivals, against closed forms and matrix exponentials."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from matplotlib import pyplot
from scipy import linalg, stats

import estimators as est
import ldtools as ld
from estimators import plots
from tests.support import BURSTY, assert_estimates, assert_exact, off_by

GAMMA_GAPS = ld.RenewalProcess(ld.Gamma(0.7, 0.7))
SOME_AT_ONCE = ld.RenewalProcess(ld.Discrete([0, 1], [0.3, 0.7]))
SIZES = np.arange(1, 400)
# Logarithmic batches make a Poisson count negative binomial: here with shape 2 · time / log 2, and p = 1/2.
LOGARITHMIC = ld.PoissonProcess(2, batch=ld.Discrete(SIZES, stats.logser(0.5).pmf(SIZES)))


def bursty_masses(time, most=120):
    """Of the count, from the chain of the count and the phase."""
    arriving = np.diag([2.0, 10.0])
    silent = np.array([[-1, 1], [3, -3]]) - arriving
    generator = np.kron(np.eye(most), silent) + np.kron(np.eye(most, k=1), arriving)
    return (np.array([0.75, 0.25]) @ linalg.expm(generator * time)[:2]).reshape(most, 2).sum(axis=1)


CASES = {
    "poisson": (ld.PoissonProcess(2).count(40, 5), stats.poisson(10).sf(40)),
    "gamma gaps": (GAMMA_GAPS.count(250, 100), stats.gamma(0.7 * 251).cdf(70)),
    "negative binomial": (LOGARITHMIC.count(50, 3), stats.nbinom(6 / math.log(2), 0.5).sf(50)),
    "modulated": (BURSTY.count(30.5, 2), bursty_masses(2)[31:].sum()),
    "at the very time": (ld.RenewalProcess(ld.Discrete([0.1, 0.2], [0.5, 0.5])).count(2, 0.3), 1 / 8),
    "at time 0 and later": (SOME_AT_ONCE.count(9, 2), stats.binom(10, 0.7).cdf(2)),
    "at time 0": (SOME_AT_ONCE.count(3, 0), 0.3**4),
    "clockwork": (
        ld.RenewalProcess(ld.Deterministic(0.1), batch=ld.Poisson(2)).count(20, 0.3),
        stats.poisson(6).sf(20),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_three_answers(name):
    event, truth = CASES[name]
    assert_exact(event, truth, rtol=1e-8)
    assert off_by(ld.approximate(event).probability, truth) < 0.35
    assert_estimates(event, truth, max_scv=40, rtol=0.03)


@pytest.mark.parametrize(
    "event, probability",
    [
        (ld.RenewalProcess(ld.Deterministic(0.1)).count(2, 0.3), 1),
        (ld.RenewalProcess(ld.Deterministic(0.1)).count(3, 0.3), 0),
        (ld.RenewalProcess(ld.Uniform(1, 2)).count(2, 3), 0),
        (ld.PoissonProcess(1).count(0, 0), 0),
        (ld.PoissonProcess(1).count(-1, 0), 1),
    ],
)
def test_foregone(event, probability):
    found = ld.exact(event)
    assert (found.probability, found.method) == (probability, "foregone")
    assert "arrive by then" in found.notes[0]


def test_times_that_are_refused():
    gaps = ld.Mixture([0.3, 0.7], [ld.Deterministic(0), ld.Exponential(1)])
    with pytest.raises(ld.NoMethodError, match="choose a time just after"):
        ld.rate(ld.RenewalProcess(gaps).count(3, 0))
    assert_exact(ld.RenewalProcess(gaps).count(3, 1e-9), 0.3**4, rtol=1e-7)
    with pytest.raises(ld.InputError, match="time.*must be finite"):
        BURSTY.count(3, math.inf)


class CumulantOnly(ld.ArrivalProcess):
    def count_cumulant(self, theta):
        return 2 * (sp.exp(theta) - 1)


@pytest.mark.parametrize("arrivals", [ld.PoissonProcess(2), CumulantOnly()])
def test_the_rate(arrivals):
    event = arrivals.count(40, 5)
    rate = ld.rate(event)
    assert (rate.twist, rate.exponent) == pytest.approx((math.log(4), 40 * math.log(4) - 30))
    assert rate.path([0, 2.5, 5]) == pytest.approx([0, 20, 40], abs=1e-9)
    assert ld.approximate(event, "large-deviations").log10_probability * math.log(10) == pytest.approx(-rate.exponent)
    assert "service" not in repr(rate) and "speed" not in repr(rate)


@pytest.mark.parametrize("above", [3, 30.5])
def test_mean_and_excess(above):
    masses = bursty_masses(2)
    assert off_by(ld.mean(BURSTY.count(above, 2)).value, 8) < 1e-10
    truth = masses @ np.maximum(np.arange(masses.size) - above, 0)
    assert off_by(ld.excess(BURSTY.count(above, 2)).value, truth) < 1e-8


def test_a_renewal_function():
    found = ld.mean(ld.RenewalProcess(ld.Gamma(2, 1)).count(0, 3))
    assert abs(found.value - (3 / 2 - (1 - math.exp(-6)) / 4)) <= found.error < 1e-9


def test_a_file_and_the_other_verbs(tmp_path):
    (path := tmp_path / "count.toml").write_text(
        '[model]\nkind = "arrivals"\narrivals = { process = "poisson", rate = 2 }\n'
        '[event]\nkind = "count"\nabove = 30\ntime = 5\n'
    )
    event = ld.load(path)
    assert pickle.loads(pickle.dumps(event)) == ld.PoissonProcess(2).count(30, 5)
    assert ld.size(event, 1e-9).level == stats.poisson(10).isf(1e-9)
    assert stats.poisson(2 * ld.size(event, 1e-9, over="time").value).sf(30) == pytest.approx(1e-9, rel=1e-6)
    (point,) = est.sweep(event, "model.arrivals.rate", [3], ("exact",)).points
    assert off_by(point.exact.probability, stats.poisson(15).sf(30)) < 1e-9
    assert plots.paths(event, count=1, rng=0).get_ylabel() == "arrivals so far"
    assert plots.twist(event).lines[0].get_ydata() == pytest.approx(math.log(3))
    assert plots.rate_function(event).lines[0].get_xdata()[0] == 10
    pyplot.close("all")
