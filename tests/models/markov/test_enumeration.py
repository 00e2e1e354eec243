"""Exact values of Markov models, against closed forms and dense algebra in mpmath."""

import math

import mpmath
import numpy as np
import pytest
from mpmath import mpf

import ldtools as ld
from ldtools.errors import UnstableError
from ldtools.models.markov.enumeration import elimination, ordering, squaring, states
from tests.models.markov.chains import from_matrix, law_at, model, move, queue, tandem, walk
from tests.support import off_by


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(40):
        yield


@pytest.fixture(params=["sweep", "dissection", "iteration"])
def any_solver(request, monkeypatch):
    if request.param == "dissection":
        monkeypatch.setattr(ordering, "_NARROW", 0)
    if request.param == "iteration":
        monkeypatch.setattr(elimination, "totals", lambda *_: None)


def check(event, truth, rtol=1e-10):
    found = ld.exact(event)
    assert found.method == "enumeration"
    assert off_by(found.probability, truth) <= found.relative_error <= rtol


def poisson_tail(mean, least):
    return mpmath.gammainc(least, 0, mean, regularized=True)


def endless_servers(rate):
    return model({"n": 0}, move(rate, n=1), move("n", n=-1))


def test_gamblers_ruin_far_below_the_doubles(any_solver):
    check(walk(1, 3, start=-499).reach("x >= 500", before="x <= -500"), 2 / (mpf(3) ** 1000 - 1))


def test_a_closed_network_has_its_product_form(any_solver):
    serve = [move(2, "a > 0", a=-1, b=1), move(30, "b > 0", b=-1, c=1), move(3, "c > 0", c=-1, a=1)]
    weights = {(b, c): mpf(15) ** -b * mpf(1.5) ** -c for b in range(41) for c in range(41 - b)}
    truth = sum(weight for (b, _), weight in weights.items() if b >= 35) / sum(weights.values())
    check(model({"a": 0, "b": 40, "c": 0}, *serve).state("b >= 35"), truth)


def test_a_race_between_two_rare_ends(any_solver):
    """The chain lingers in the middle for 1e19 moves. Each end's chance is in proportion to the other's resistance."""
    pulled = model({"x": 2}, move(1, x=1), move(1, x=-1), move(2, "x > 0", x=-1), move(2, "x < 0", x=1))
    down, up = sum(mpf(3) ** k for k in range(40)) + 1 + 3, sum(mpf(3) ** k for k in range(2, 50))
    check(pulled.reach("x >= 50", before="x <= -40"), down / (down + up))


def test_several_closed_classes_share_the_long_run(any_solver):
    rates = np.zeros((7, 7))
    rates[0, [0, 1, 2, 3]] = 9, 2, 1e-30, 1  # with a move to itself
    rates[1, [0, 5]] = 1, 4
    rates[3, 4], rates[4, 3], rates[5, 6], rates[6, 5] = 1e-29, 1, 1, 2
    truth = sum(law_at(rates, 1e4)[k] for k in (0, 2, 4))
    check(from_matrix(rates).state("s == 0 or s == 2 or s == 4"), truth)


@pytest.mark.parametrize(
    "event, truth",
    [
        (queue(1, 2).state("q >= 2000"), mpf(2) ** -2000),
        (queue(1e-30, 2e-30).state("q >= 20"), 2**-20),
        (tandem(1, 4, 8).state("q0 >= 30 and q1 >= 10"), 2**-90),
        (tandem(1, 32, 32, 32).state("q0 >= 3 and q1 >= 2 and q2 >= 4"), 2**-45),
        (model({"x": 0}, move(1, x=1000), move(2, "x > 0", x=-1000)).state("x >= 20000"), 2**-20),
        (model({"x": 0, "y": 0}, move(1, x=1), move(1, y=1), move(1, x="0", y="0")).state("x >= 30"), 2**-30),
        (model({"q": 0, "n": 0}, *[move(0.5, q=1, n=1)] * 2, move(2, "q > 0", q=-1)).state("q >= 9"), 2**-9),
        (model({"n": 20}, move("2*n", n=1), move("n", n=-1)).state("n == 0"), 2**-20),
        (walk(2, 1, start=100).reach("x < 0"), 2**-101),
        (walk(1, 2, start=100).reach("x < 0"), 1),
    ],
    ids=[
        "deep",
        "units",
        "tandem",
        "three",
        "strides",
        "resets",
        "counter",
        "extinction",
        "away",
        "back",
    ],
)
def test_unbounded_variables(event, truth):
    check(event, truth)


def test_a_second_mode_beyond_a_high_barrier_is_found():
    switch = model({"x": 0}, move(5, "x < 3000", x=1), move(20000, "x >= 3000", x=1), move("x", x=-1))
    weights = [mpf(1)]
    for x in range(22000):
        weights.append(weights[-1] * (5 if x < 3000 else 20000) / (x + 1))
    check(switch.state("x <= 3"), sum(weights[:4]) / sum(weights), rtol=1e-9)


def test_a_second_mode_that_needs_two_variables_to_move_is_found():
    rivals = (("a", "b"), ("b", "a"))
    births = (move(f"120/(1 + ({other}/3)**6)", **{own: 1}) for own, other in rivals)
    toggle = model({"a": 120, "b": 0}, *births, move("a", a=-1), move("b", b=-1))
    # By symmetry, and as the two are hardly ever equal.
    assert ld.exact(toggle.state("a > b")).probability == pytest.approx(0.5, rel=1e-9)


def test_a_starved_class_has_no_steady_state():
    serve_high, serve_low = move(5, "h > 0", h=-1), move(4, "l > 0 and h == 0", l=-1)
    priority = model({"h": 0, "l": 0}, move(1, h=1), move(3.5, l=1), serve_high, serve_low)  # the load is 1.075
    with pytest.raises(UnstableError):
        ld.exact(priority.state("h >= 10"))


def test_a_population_that_dies_out_is_named():
    with pytest.raises(ld.NoMethodError, match="leaves the target for good"):
        ld.exact(model({"x": 5}, move("x", x=1), move("2*x", x=-1)).state("x >= 30"))


def test_a_rate_that_overflows_only_where_it_does_not_matter():
    weights = [mpf(2) ** (-k * (k + 1) // 2) for k in range(30)]
    check(model({"x": 0}, move(1, x=1), move("2**x", "x > 0", x=-1)).state("x == 10"), weights[10] / sum(weights))


def test_a_state_at_a_time():
    check(endless_servers(3).state("n >= 300", 2), poisson_tail(-3 * mpmath.expm1(-2), 300))


def test_a_long_time_is_extrapolated_once_the_law_settles(monkeypatch):
    monkeypatch.setattr(squaring, "MAX_STATES", 0)
    check(endless_servers(3).state("n >= 40", 1e6), poisson_tail(3, 40), rtol=1e-6)


def test_windows_count_the_first_passage_alone():
    arrivals = model({"n": 0}, move(1, n=1))
    check(arrivals.reach("n >= 300", within=(1, 2)), poisson_tail(2, 300) - poisson_tail(1, 300))
    check(arrivals.reach("n >= 5", within=(2000, math.inf)), mpmath.gammainc(5, 2000, regularized=True))


@pytest.mark.parametrize("most_for_squaring", [0, 100])
def test_the_target_wins_a_tie_within_a_window(monkeypatch, most_for_squaring):
    monkeypatch.setattr(squaring, "MAX_STATES", most_for_squaring)
    rates = np.random.default_rng(1).exponential(size=(6, 6))
    early, late = (law_at(rates, time, absorbing=(4, 5))[5] for time in (0.5, 2))
    check(from_matrix(rates).reach("s == 5", before="s >= 4", within=(0.5, 2)), late - early)


@pytest.mark.parametrize("failure, mission", [(1e-6, 1e6), (1e-3, 1e8), (1e-150, 1e12)])
def test_a_stiff_repairable_system(failure, mission):
    rates = [[0, 3 * failure, 0, 0], [1, 0, 2 * failure, 0], [0, 1, 0, failure], [0] * 4]
    with mpmath.workdps(200):
        check(from_matrix(rates).reach("s == 3", within=(0, mission)), law_at(rates, mission)[3])


def test_digits_are_met_or_the_shortfall_is_said():
    event = queue(7, 8).state("q >= 100")
    rough = ld.exact(event, digits=3)
    assert off_by(rough.probability, mpf(0.875) ** 100) <= rough.relative_error <= 1e-3
    assert "30 digits were asked for" in ld.exact(event, digits=30).warnings[0]


def test_what_only_the_whole_list_shows_is_said_plainly():
    found = ld.exact(walk(1, 1).reach("abs(x) >= 5000"))
    assert (found.probability, found.method) == (1, "foregone")
    assert "10,001 states" in found.notes[0]


def test_too_many_states_point_to_estimate(monkeypatch):
    monkeypatch.setattr(states, "MAX_STATES", 30_000)
    with pytest.raises(ld.NoMethodError, match="more than 30,000 states.*`estimate`"):
        ld.exact(tandem(1, *[2] * 6).state("q5 >= 80"))


def test_an_explosion_is_named():
    with pytest.raises(ld.NoMethodError, match="explodes"):
        ld.exact(model({"n": 1}, move("n**2", n=1), move("n", n=-1)).state("n == 3", 5))


def test_a_server_that_is_too_often_down_has_no_steady_state():
    unreliable = model({"q": 0, "up": 1}, move(1, q=1), move(1.5, "q > 0 and up == 1", q=-1), move(1, up="1 - up"))
    with pytest.raises(UnstableError, match="no steady state"):
        ld.exact(unreliable.state("q >= 20"))


def test_a_far_invalid_state_is_named_only_if_it_can_be_reached():
    chain = model({"q": 0}, move("9000.5 - q", q=1), move(1, "q > 0", q=-1))
    with pytest.raises(ld.InputError, match="negative.*q = 9001"):
        ld.exact(chain.state("q == 3"))
    assert ld.exact(chain.reach("q == 9001")).probability == 1
