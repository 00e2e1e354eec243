import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, optimize

import ldtools as ld
from tests.models.birth_death.cases import (
    CASES,
    ERLANG_A,
    QUEUE,
    every_case,
    ridder,
)
from tests.support import assert_exact, off_by

ROUTES = ["uniformization", "laplace"]


@every_case
@pytest.mark.parametrize("route", ROUTES)
def test_exact(event, truth, route):
    assert_exact(event, truth, method=route)


@every_case
def test_saddle_point(event, truth):
    assert off_by(ld.approximate(event).probability, truth) < 0.15


TABLE_1 = {10: 3.20e-2, 20: 7.79e-3, 30: 1.43e-3, 40: 2.39e-4, 50: 3.83e-5, 100: 3.11e-9, 150: 2.15e-13}
TABLE_1 |= {200: 1.40e-17, 250: 8.77e-22, 300: 5.40e-26, 350: 3.27e-30, 400: 1.97e-34, 450: 1.17e-38, 500: 6.94e-43}


@pytest.mark.parametrize("n, printed", TABLE_1.items())
def test_table_1_of_ridder(n, printed):
    assert float(f"{float(ld.exact(ridder(n)).probability):.2e}") == printed


def test_far_below_floats():
    assert_exact(ridder(5000), "1.7182224436e-424")
    for route in ROUTES:
        event = ld.BirthDeath("1", "0").first_passage(300, (0, 1))
        assert_exact(event, mpmath.gammainc(300, 0, 1, regularized=True), method=route)


def test_a_start_near_the_level_with_a_later_window():
    event = ld.BirthDeath("50", "x").first_passage(150, (6, 7), start=148)
    assert_exact(event, ld.exact(event, "uniformization").probability, method="laplace")


def test_a_window_of_years():
    event = ridder(100, (0, 1e7))
    assert off_by(ld.exact(event).probability, -mpmath.expm1(-1e7 / ld.mean_passage_time(event).value)) < 1e-5


def test_digits_density_and_mean():
    event = ld.BirthDeath("0.3", "0", scale=10).first_passage(50, (1, 2))
    with mpmath.workdps(70):
        assert off_by(ld.exact(event, digits=50).probability, mpmath.gammainc(50, 3, 6, regularized=True)) < 1e-50
        density = 3 * mpmath.mpf(6) ** 49 * mpmath.exp(-6) / mpmath.factorial(49)
        assert off_by(ld.passage_density(event, 2, digits=30).value, density) < 1e-30
    assert ld.passage_density(event, 0).value == 0
    mean = np.linalg.solve(-QUEUE, np.ones(76))[11]
    assert off_by(ld.mean_passage_time(CASES["downwards"][0]).value, mean) < 1e-10
    assert ld.mean_passage_time(CASES["can-die-out"][0]).value == mpmath.inf


def test_closed_forms_equal_the_papers():
    rate = ld.rate(ld.BirthDeath("gamma", "mu*x", 500, {"gamma": 0.5, "mu": 1}).first_passage(500, (5, 5.5)))
    formulas = {name: formula.expression for name, formula in rate.formulas.items()}
    symbols = {symbol.name: symbol for formula in formulas.values() for symbol in formula.free_symbols}
    gamma, mu, c, t, tau, b, x, y = (symbols[name] for name in ["gamma", "mu", "c", "t", "tau", "b", "x", "y"])
    mean = gamma / mu * (1 - sp.exp(-mu * tau))
    printed = {
        "optimal_path": c / mu * (sp.exp(mu * t) - 1) + mean.subs(tau, t),
        "typical_path": mean.subs(tau, t) + symbols["x_0"] * sp.exp(-mu * t),
        "twist": sp.log(1 + c * sp.exp(mu * t) / gamma),
        "local_twist": sp.log((y + sp.sqrt(y**2 + 4 * x * gamma * mu)) / (2 * gamma)),
        "action": b * sp.log(b / mean) - b + mean,
    }
    point = {gamma: 0.7, mu: 1.3, c: 0.2, t: 0.9, tau: 2.1, b: 3, x: 0.4, y: -0.3, symbols["x_0"]: 0.1}
    for name, expression in printed.items():
        assert rate.formulas[name].closed_form
        assert float(formulas[name].subs(point)) == pytest.approx(float(expression.subs(point)), rel=1e-12)
    assert rate.details["action"] == pytest.approx(0.19519893995, rel=1e-10)
    assert rate.path(5.5) == pytest.approx(500) and rate.typical_path(1.0) == pytest.approx(250 * (1 - 1 / math.e))


def test_the_numeric_route_agrees_with_the_closed_forms():
    closed, numeric = (
        ld.rate(ld.BirthDeath("0.5", death, 500).first_passage(500, (5, 5.5))) for death in ("x", "abs(x)")
    )
    assert not numeric.formulas["optimal_path"].closed_form
    assert (numeric.twist, numeric.exponent) == pytest.approx((closed.twist, closed.exponent), rel=1e-10)
    times = np.linspace(0, 5.5, 12)
    assert numeric.path(times) == pytest.approx(closed.path(times), abs=0.5)
    assert numeric.twist_at(times) == pytest.approx(closed.twist_at(times), abs=2e-3)


def test_a_kink_against_shooting_on_hamiltons_equations():
    def flow(time, state):
        x, theta, _ = state
        death, slope = (x, 1) if x < 1 else (1 + (x - 1) / 2, 0.5)
        speed = 0.8 * math.exp(theta) - death * math.exp(-theta)
        energy = 0.8 * math.expm1(theta) + death * math.expm1(-theta)
        return speed, -slope * math.expm1(-theta), theta * speed - energy

    def end(theta):
        return integrate.solve_ivp(flow, (0, 3), [0.8, theta, 0], rtol=1e-11, atol=1e-13).y[:, -1]

    _, twist, action = end(optimize.brentq(lambda theta: end(theta)[0] - 1.6, 0.01, 0.3))
    rate = ld.rate(ERLANG_A.first_passage(160, (0, 3), start=80))
    assert (rate.twist, rate.exponent) == pytest.approx((twist, 100 * action), rel=1e-6)


@pytest.mark.parametrize(
    "birth, death, level, within, first",
    [
        ("0.5", "1", 1, (10, 11), 0),
        ("0.5", "x", 1, (3, 3.5), 0.9),
        ("2", "x", 1, (3, 4), 0),
        ("1", "x", 0.3, (0, 1), 1),
    ],
    ids=["waits-at-the-wall", "turns-back", "too-late", "downwards"],
)
def test_the_action_is_the_limit_of_the_exact_exponents(birth, death, level, within, first):
    events = [
        ld.BirthDeath(birth, death, n).first_passage(round(level * n), within, round(first * n)) for n in (400, 800)
    ]
    small, large = (-ld.exact(event).log10_probability * math.log(10) for event in events)
    # Prefactors differ by up to log 2; waiting just under the level adds a term in the cube root of n.
    assert ld.rate(events[0]).exponent == pytest.approx(large - small, abs=6 if birth == "2" else 0.8)


@pytest.mark.parametrize(
    "formula, message",
    [
        ("__import__('os').getcwd()", "not arithmetic"),
        ("x.real", "not arithmetic"),
        ("x if x else 1", "cannot be read"),
        ("[x][0]", "not arithmetic"),
        ("open(x)", "unknown function 'open'"),
        ("2x", "write products with"),
        ("lamda*x", "did you mean 'lambda'"),
        ("9**9**9**9", "size limit"),
        ("(((9*x)**999)**999)**999", "size limit"),
        ("exp(exp(exp(100)))", "size limit"),
        ("exp(1e9*log(9))", "size limit"),
        ("gamma(1e9)", "size limit"),
        ("x" + "+x" * 2000, "size limit"),
        ("-" * 300 + "x", "size limit"),
        ("1/0", "not a real number"),
        ("0.55 - x", "birth rate is negative"),
        ("sqrt(0.55 - x)", "not a finite number"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_formulas_are_refused(formula, message):
    with pytest.raises(ld.InputError, match=message):
        ld.BirthDeath(formula, "x", 10, {"lambda": 1}).first_passage(10, (0, 1))


def test_formulas_as_people_write_them():
    written = ld.BirthDeath("lambda * (1 + x^2) / 2e0", sp.Symbol("x"), 10, {"lambda": 1})
    plain = ld.BirthDeath("0.5 + 0.5*x*x", "x", 10)
    assert_exact(written.first_passage(9, (0, 1)), ld.exact(plain.first_passage(9, (0, 1))).probability)


def test_bad_events_are_refused():
    with pytest.raises(ld.InputError, match="reversed"):
        ridder(10, (5.5, 5))
    with pytest.raises(ld.InputError, match="exponential service"):
        ld.InfiniteServerQueue(ld.PoissonProcess(1), ld.Uniform(0, 1)).first_passage(5, (0, 1))


def test_certain_and_impossible():
    assert ld.exact(ridder(10, (0, math.inf))).probability == 1
    assert ld.exact(ridder(10, (2, 2))).probability == 0
    assert ld.exact(ld.BirthDeath("0.3*(1 - x)", "x", 200).first_passage(201, (0, 4))).probability == 0
