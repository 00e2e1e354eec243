"""What rests on twisted sample paths: `rate` at boundaries, the check of an approximation, and the pictures."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import ldtools as ld
from estimators import plots
from tests.models.markov.test_asymptotics import INFINITE_SERVER, PIPELINE, exact_exponent, tandem

BOUNDED = tandem(0.1, 0.2, 0.7).reach("a + b >= 20", before="a + b == 0")
LINEAR = PIPELINE.state("b >= 45", 2)


def axis():
    return Figure().subplots()


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


def test_where_a_guard_binds_the_path_is_the_mean_twisted_one():
    found = pickle.loads(pickle.dumps(ld.rate(BOUNDED)))
    assert found.source == "particles"
    assert "action" not in found.details
    assert "bind" in found.notes[0]
    assert found.exponent == pytest.approx(exact_exponent(BOUNDED), abs=0.5)
    assert found.twist == pytest.approx(math.log(2), abs=0.35)  # that of the slower station
    assert found.states[-1, 0] > 15  # which is the one that fills
    assert "itself a rough simulation" in ld.approximate(BOUNDED).warnings[0]


def test_a_guard_that_never_binds_leaves_the_smooth_path():
    moves = [{**move, "when": "a + b < 500"} for move in PIPELINE.transitions]
    found = ld.rate(ld.MarkovModel(PIPELINE.start, moves).state("b >= 45", 2))
    assert found.source == "smooth"
    assert found.exponent == pytest.approx(ld.rate(LINEAR).exponent)


def test_an_approximation_warns_just_if_it_is_off():
    truth = exact_exponent(LINEAR)
    for method, is_off in (("saddle-point", False), ("large-deviations", True)):
        found = ld.approximate(LINEAR, method)
        assert (abs(found.log10_probability * math.log(10) + truth) > math.log(3)) == is_off
        assert bool(found.warnings) == is_off


@pytest.mark.parametrize("event, label", [(LINEAR, "optimal path"), (BOUNDED, "mean twisted path")])
def test_pictures_show_the_rate_s_path(event, label):
    found = ld.rate(event)
    assert np.array_equal(
        line(plots.plane(event, ("b", "a"), ax=axis(), rng=1), label).get_xydata(), found.states[:, ::-1]
    )
    assert np.array_equal(line(plots.paths(event, ax=axis(), rng=1), "a").get_ydata(), found.states[:, 0])
    assert np.array_equal(line(plots.twist(event, ax=axis()), "b").get_ydata(), found.twists[:, 1])


def test_pictures_that_do_not_apply_say_why():
    with pytest.raises(ld.NoMethodError, match="two variables"):
        plots.plane(INFINITE_SERVER.state("x >= 100"), ax=axis())
    with pytest.raises(ld.InputError, match="variables"):
        plots.plane(LINEAR, ("a", "c"), ax=axis())
    with pytest.raises(ld.NoMethodError, match="no parameter"):
        plots.tail(LINEAR, ax=axis())
