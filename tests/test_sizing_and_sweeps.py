import csv
import io
import math

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import estimators as est
import ldtools as ld
from estimators.paths import sample_path
from tests.support import EXAMPLES, assert_covers

matplotlib.use("agg")
MM1 = ld.SingleServerQueue(ld.PoissonProcess(0.6), ld.Exponential(1))
MM_INF = ld.InfiniteServerQueue(ld.PoissonProcess(1), ld.Exponential(0.01))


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


def test_a_sweep_over_a_parameter():
    result = est.sweep(MM1.backlog(10), "model.arrivals.rate", [0.3, 0.5, 1.2], rng=1, rtol=0.02)
    for point in result.points[:2]:
        assert float(point.exact.probability) == pytest.approx(point.value**11)
        assert_covers(point.estimate, point.value**11)
    assert "the load is 1.2" in result.points[2].notes[0] and not result.trustworthy
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert float(rows[1]["exact"]) == pytest.approx(0.5**11) and rows[2]["exact"] == ""


def test_sweep_keys():
    event = ld.load(EXAMPLES / "h2m-infinity.toml")
    (point,) = est.sweep(event, "model.arrivals.gaps.rates[1]", [1], "exact").points
    assert float(point.exact.probability) == pytest.approx(stats.poisson(100 * -math.expm1(-5)).sf(200))
    with pytest.raises(ld.InputError, match="did you mean 'above'"):
        est.sweep(event, "event.abov", [1])


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label().startswith(label))
    return np.array(line.get_data(), float)


def test_the_tail_picture_holds_the_probabilities():
    x, y = drawn(est.plots.tail(MM1.backlog(40), [0, 1000, 2000], Figure().add_subplot(), rng=1), "exact")
    assert y == pytest.approx((x + 1) * math.log10(0.6))


def test_the_other_pictures():
    event, axes = MM1.backlog(40), Figure().subplots(5)
    x, y = np.array(est.plots.rate_function(event, ax=axes[0]).lines[0].get_data())
    assert y == pytest.approx(-x * math.log(0.6))
    assert drawn(est.plots.paths(event, ax=axes[1], rng=1), "optimal")[:, -1] == pytest.approx([100, 40])
    assert est.plots.twist(event, axes[2]).lines[0].get_ydata() == pytest.approx(0.4)
    assert drawn(est.plots.convergence(event, 5000, axes[3], rng=1), "estimate")[1, -1] == pytest.approx(
        -9.096, abs=0.02
    )
    twists, losses = np.array(est.plots.cost(event, axes[4]).lines[0].get_data())
    assert twists[losses.argmin()] == pytest.approx(0.4)


@pytest.mark.parametrize(
    "event, column, mean, deviation",
    [
        (MM1.backlog(40), 0, 42 / 0.4 - 0.6 / 0.4**2, 32),  # the hitting time of a walk reflected at 0
        (MM_INF.occupancy(140, 500), 1, 140, math.sqrt(140)),
        (ld.Sum(ld.Exponential(1), 20).tail(60), 1, 60, 3 * math.sqrt(20)),
    ],
)
def test_sample_paths_follow_the_twist(event, column, mean, deviation):
    rate, rng = ld.rate(event), np.random.default_rng(1)
    ends = [sample_path(event, rate, rng)[column][-1] for _ in range(60)]
    assert np.mean(ends) == pytest.approx(mean, abs=4.5 * deviation / math.sqrt(60))
