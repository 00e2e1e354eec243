import math

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import estimators as est
import ldtools as ld
from estimators.schemes import schemes_of
from tests.running.cases import MM1, MM_INF

matplotlib.use("agg")


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label().startswith(label))
    return np.array(line.get_data(), float)


def test_the_tail_picture_holds_the_probabilities():
    x, y = drawn(est.plots.tail(MM1.backlog(40), [0, 1000, 2000], Figure().add_subplot(), rng=1), "exact")
    assert y == pytest.approx((x + 1) * math.log10(0.6))


def test_the_sizing_picture_marks_the_target_and_the_answer():
    event = MM1.backlog(2)
    ax = est.plots.sizing(event, ld.size(event, 1e-3, over="arrivals.rate"), Figure().add_subplot())
    x, y = np.array(ax.lines[0].get_data(), float)
    assert y == pytest.approx(3 * np.log10(x)) and x[0] < 0.1 < x[-1]
    assert drawn(ax, "target")[1] == pytest.approx(-3) and drawn(ax, "at most")[0] == pytest.approx(0.1)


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
    pictures = schemes_of(event).pictures
    span = pictures.time_span(event, rate)
    ends = [pictures.sample_path(event, rate, span, rng)[column][-1] for _ in range(60)]
    assert np.mean(ends) == pytest.approx(mean, abs=4.5 * deviation / math.sqrt(60))
