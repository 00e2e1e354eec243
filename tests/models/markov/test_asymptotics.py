"""Optimal paths of Markov models, against closed forms, the birth-death family and exact values."""

import json
import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from scipy.linalg import expm

import ldtools as ld
from ldtools.models.markov.asymptotics import saddle_point
from ldtools.models.markov.asymptotics.derivatives import NotSmooth
from ldtools.models.markov.asymptotics.optimum import optimum_of
from ldtools.models.markov.model import question_of


def model(start, *moves, **parameters):
    """A move is a rate, the changes, and perhaps a guard."""
    tables = [
        {"rate": rate, "update": {name: f"{name} + ({step})" for name, step in steps.items()}}
        | dict(zip(["when"], guard, strict=False))
        for rate, steps, *guard in moves
    ]
    return ld.MarkovModel(start, tables, parameters)


def chain(birth, death, start, *guard):
    return model({"x": start}, (birth, {"x": 1}), (death, {"x": -1}, *guard))


def tandem(arrive, first, second):
    moves = (arrive, {"a": 1}), (first, {"a": -1, "b": 1}, "a > 0"), (second, {"b": -1}, "b > 0")
    return model({"a": 1, "b": 0}, *moves)


def poisson_rate(level, mean):
    return level * math.log(level / mean) - level + mean


def exact_exponent(event):
    return -ld.exact(event, digits=4).log10_probability * math.log(10)


INFINITE_SERVER = chain("50", "x", 0)
PIPELINE = model({"a": 0, "b": 0}, ("40", {"a": 1}), ("a", {"a": -1, "b": 1}), ("2*b", {"b": -1}))
GENERATOR = np.array([[-1.0, 1.0], [0.0, -2.0]])
BY_MIN = ("0.2*min(a, 1)", {"a": -1, "b": 1}), ("0.7*min(b, 1)", {"b": -1})
SIS = model({"S": 100, "I": 100}, ("S*I/100", {"S": -1, "I": 1}), ("I", {"S": 1, "I": -1}))


def pipeline_means(time):
    return np.linalg.solve(GENERATOR.T, (expm(time * GENERATOR.T) - np.eye(2)) @ [40, 0])


@pytest.mark.parametrize(
    "birth, death, start, level, within",
    [
        ("0.5", "x", 0, 100, (0, 2)),
        ("0.5", "x", 10, 100, (3, 4)),
        ("0.3 + x/(1 + x)", "x + x**2", 50, 120, (0, 0.5)),
        ("1", "x", 100, 40, (0, 1)),
    ],
)
def test_one_variable_gives_the_birth_death_results(birth, death, start, level, within):
    theirs = ld.rate(ld.BirthDeath(birth, death, 100).first_passage(level, within, start=start))
    scaled = (f"100*({rate.replace('x', '(x/100)')})" for rate in (birth, death))
    ours = optimum_of(question_of(chain(*scaled, start).reach(f"x == {level}", within=within)))
    assert ours.action == pytest.approx(theirs.exponent, rel=1e-5)
    assert ours.states[:, 0] == pytest.approx(theirs.path(ours.times), abs=0.05)
    assert ours.twists[:, 0] == pytest.approx(theirs.twist_at(ours.times), abs=2e-3)


@pytest.mark.parametrize(
    "event, exponent, twist",
    [
        (INFINITE_SERVER.state("x > 99"), poisson_rate(100, 50), math.log(2)),
        (INFINITE_SERVER.state("x >= 99.5", 1e6), poisson_rate(100, 50), math.log(2)),
        (INFINITE_SERVER.state("x <= 20 or x >= 100"), poisson_rate(20, 50), math.log(0.4)),
        (chain("5e-1", "1e-9*x", 0).state("x >= 1e9"), poisson_rate(1e9, 5e8), math.log(2)),
        (chain("1", "2", 1, "x > 0").reach("x >= 50", before="x == 0"), 49 * math.log(2), math.log(2)),
        (chain("1", "2", 0, "x > 0").state("x >= 50"), 50 * math.log(2), math.log(2)),
        (chain("10", "0", 0).state("x <= 2", 5), poisson_rate(2, 50), math.log(2 / 50)),
        (PIPELINE.state("a + b >= 120"), poisson_rate(120, 60), math.log(2)),
        (PIPELINE.state("a >= 50 and b == 60"), poisson_rate(50, 40) + poisson_rate(60, 20), math.log(3)),
    ],
)
def test_closed_forms(event, exponent, twist):
    found = ld.rate(event)
    assert found.source == "smooth"
    assert found.exponent == pytest.approx(exponent, rel=1e-6)
    assert found.twist == pytest.approx(twist, rel=1e-4)


def test_a_network_of_infinite_servers_has_the_twisted_poisson_path():
    found, mean = ld.rate(PIPELINE.state("b >= 50", 2)), pipeline_means(2)[1]
    assert found.exponent == pytest.approx(poisson_rate(50, mean), rel=1e-6)
    for time in (0.5, 1.5, 2):
        worth = 1 + (50 / mean - 1) * expm((2 - time) * GENERATOR)[:, 1]  # of a customer at each station
        assert found.twist_at(time) == pytest.approx(np.log(worth), abs=1e-3)
        assert found.path(time) == pytest.approx(pipeline_means(time) * worth, rel=1e-3)
        assert found.typical_path(time) == pytest.approx(pipeline_means(time), rel=1e-2)


def test_a_curved_target_is_met_at_its_cheapest_point():
    least = min(poisson_rate(a, 40) + poisson_rate(2000 / a, 20) for a in np.linspace(40, 100, 6000))
    assert ld.rate(PIPELINE.state("a*b >= 2000")).exponent == pytest.approx(least, rel=1e-5)


def test_extinction_under_a_conservation_law():
    found = ld.rate(SIS.reach("I == 0", within=(0, 50)))
    assert found.details["action"] == pytest.approx(200 * (math.log(2) - 0.5), rel=1e-5)
    assert found.states.sum(axis=1) == pytest.approx(200)
    assert found.twist == pytest.approx(-math.log(2), abs=0.01)


def test_slow_transitions_are_waited_for():
    moves = ("50000", {"a": 1}), ("1000*a", {"a": -1}), ("0.03", {"b": 1}), ("0.001*b", {"b": -1})
    found = ld.rate(model({"a": 0, "b": 0}, *moves).state("a + b >= 130"))
    assert found.exponent == pytest.approx(poisson_rate(130, 80), rel=0.01)


def test_the_action_is_the_slope_of_scaled_exact_values():
    def dimers(size):
        moves = ("a*a/n", {"a": -2, "b": 1}, "a > 1"), ("b", {"a": 2, "b": -1})
        return model({"a": size, "b": 0}, *moves, n=size).state("a <= n/10")

    slope = (exact_exponent(dimers(2000)) - exact_exponent(dimers(1000)) - math.log(2) / 2) / 1000
    assert ld.rate(dimers(1000)).exponent / 1000 == pytest.approx(slope, rel=1e-4)


def test_a_long_window_has_many_attempts():
    event = INFINITE_SERVER.reach("x >= 120", within=(0, 1e7))
    theirs = ld.BirthDeath("50", "x", 1).first_passage(120, (0, 1e7))
    found = ld.rate(event)
    assert found.details["action"] == pytest.approx(poisson_rate(120, 50), rel=1e-5)
    assert found.exponent == pytest.approx(exact_exponent(theirs), abs=1.5)


def test_of_two_rare_exits_the_harder_loses_by_the_difference_of_their_actions():
    found = ld.rate(chain("50", "x", 50).reach("x >= 120", before="x <= 10"))
    assert found.exponent == pytest.approx(poisson_rate(120, 50) - poisson_rate(10, 50), rel=1e-4)


def test_an_event_on_the_typical_path_is_not_rare():
    found = ld.rate(INFINITE_SERVER.reach("x >= 30", within=(0, 5)))
    assert (found.exponent, found.twist) == (0, 0)
    assert found.details["duration"] == pytest.approx(math.log(50 / 20), rel=0.02)


def test_a_second_resting_point_is_a_warning():
    bistable = chain("10 + 3*x*x/100", "1.5*x + x**3/10000", 10)
    assert "another resting point" in ld.rate(bistable.state("x >= 30")).warnings[0]
    assert not ld.rate(chain("10", "x + x*x/100", 10).state("x >= 30")).warnings
    assert "another resting point" in ld.rate(SIS.reach("I >= 190", within=(0, 1e30))).warnings[0]


@pytest.mark.parametrize(
    "event, reason",
    [
        (tandem(0.18, 0.42, 0.4).reach("a + b >= 30", before="a + b == 0"), "bind"),
        (INFINITE_SERVER.reach("x >= 30", within=(5, 6)), "until the window opens"),
        (PIPELINE.reach("b >= 50", before="a >= 45", within=(0, 2)), "clear of `before`"),
        (model({"a": 1, "b": 0}, (0.1, {"a": 1}), *BY_MIN).reach("a + b >= 20", before="a + b == 0"), "b stays small"),
        (chain("1 + floor(x/3)", "x", 0).state("x >= 30"), "steps"),
        (model({"a": 0, "b": 0}, ("1", {"a": 1}), ("a*b", {"b": 1})).state("b >= 9", 9), "no smooth path"),
    ],
)
def test_no_smooth_path_is_given_where_it_would_be_wrong(event, reason):
    with pytest.raises(NotSmooth, match=reason):
        optimum_of(question_of(event))


def test_the_formulas_are_hamiltons_equations():
    formulas = ld.rate(PIPELINE.state("b >= 50", 2)).formulas
    names = {symbol.name: symbol for symbol in formulas["hamiltonian"].expression.free_symbols}
    a, b, on_a, on_b = (names[name] for name in ("a", "b", "theta_a", "theta_b"))
    energy = 40 * (sp.exp(on_a) - 1) + a * (sp.exp(on_b - on_a) - 1) + 2 * b * (sp.exp(-on_b) - 1)
    for name, expected in {"hamiltonian": energy, "path_b": energy.diff(on_b), "twist_a": -energy.diff(a)}.items():
        assert sp.expand(formulas[name].expression - expected) == 0


def test_a_result_pickles_and_is_strict_json():
    found = ld.rate(chain("1", "2", 0, "x > 0").state("x >= 50"))
    again = pickle.loads(pickle.dumps(found))
    assert again.path(25.0) == pytest.approx([25], rel=1e-3)  # the twisted queue grows at the rate 2 − 1
    assert json.loads(json.dumps(again.to_dict(), allow_nan=False))["path"]["x"][-1] == pytest.approx(50)
    assert "indicator(x > 0)" in repr(again)


@pytest.mark.parametrize(
    "event, truth",
    [
        (PIPELINE.state("b >= 50", 2), stats.poisson.sf(49, pipeline_means(2)[1])),
        (PIPELINE.state("2*a <= 31 or b > 44"), stats.poisson.cdf(15, 40) + stats.poisson.sf(44, 20)),
        (chain("0.01*(7 - x)", "x", 0).state("x >= 5"), stats.binom.sf(4, 7, 1 / 101)),
    ],
)
def test_the_saddle_point_of_a_linear_model(event, truth):
    assert saddle_point.refusal(event) is None
    assert math.exp(saddle_point.approximate(event).log_probability) == pytest.approx(truth, rel=0.05)
