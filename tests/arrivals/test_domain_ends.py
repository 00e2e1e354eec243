"""A stated cumulant, up to the end of its domain and beyond."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special

import ldtools as ld


def own(hook, function, **fields):
    return type("Own", (ld.ArrivalProcess,), {f"{hook}_cumulant": lambda self, theta: function(theta)})(**fields)


def hawkes(form, immigrants, b):
    """With m the mean of exp(θ · cluster size): θ = log m − b (m − 1) and ψ = immigrants · (m − 1), for m ≤ 1 / b."""

    def psi(lambert, exp):
        return lambda t: immigrants * (-lambert(-b * exp(t - b)) / b - 1)

    real_part = psi(lambda z: special.lambertw(z).real, np.exp)
    forms = {
        "sympy": ("count", psi(sp.LambertW, sp.exp)),
        "complex": ("count", psi(special.lambertw, math.exp)),
        "real part": ("count", real_part),
        "infinite": ("count", lambda t: math.inf if t > b - 1 - math.log(b) else real_part(t)),
        "gaps": ("gap", lambda t: -sp.log(1 - t / immigrants) - b * t / immigrants),
        "numeric gaps": ("gap", lambda t: -math.log(1 - t / immigrants) - b * t / immigrants),
    }
    return own(*forms[form])


HAWKES = [
    ("sympy", 0.1, 1),
    ("sympy", 0.999, 3600),
    ("complex", 0.9, 1e-6),
    ("real part", 0.99, 60),
    ("infinite", 0.9, 1),
    ("gaps", 0.999, 1),
    ("numeric gaps", 0.5, 1e6),
]


@pytest.mark.parametrize("form, b, per_unit", HAWKES)
def test_hawkes_in_any_form_and_unit(form, b, per_unit):
    immigrants, end = 0.5 * (1 - b), b - 1 - math.log(b)
    arrivals = hawkes(form, immigrants * per_unit, b)

    def theta(m):
        return math.log(m) - b * (m - 1)

    m = optimize.brentq(lambda m: immigrants * (m - 1) + 0.7 * math.expm1(-theta(m)), 1 + 1e-6, 1 / b, xtol=1e-15)
    busy = ld.SingleServerQueue(arrivals, ld.Exponential(0.7 * per_unit))
    assert ld.rate(busy.backlog(100)).exponent == pytest.approx(100 * theta(m), rel=1e-6)

    burst = ld.rate(ld.RiskModel(arrivals, ld.Exponential(1), 30 * per_unit).ruin(100))
    assert burst.twist == pytest.approx(-math.expm1(-end), rel=1e-6)
    assert "burst" in burst.notes[0]

    for level in 25, 2000:  # a fixed stay makes v a multiple of ψ
        m = level / (40 * immigrants + b * level)
        event = ld.InfiniteServerQueue(arrivals, ld.Deterministic(1 / per_unit), speed=40).occupancy(level)
        assert ld.rate(event).exponent == pytest.approx(theta(m) * level - 40 * immigrants * (m - 1), rel=1e-6)


@pytest.mark.parametrize(
    "immigrants, b, form, twist", [(0.35, 0.5, "sympy", 0.108978286313), (0.05, 0.9, "infinite", 0.005338567059)]
)
def test_a_wait_with_hawkes_arrivals(immigrants, b, form, twist):
    queue = ld.SingleServerQueue(hawkes(form, immigrants, b), ld.Exponential(1))
    assert ld.rate(queue.wait(100)).twist == pytest.approx(twist, rel=1e-8)


def test_a_gap_cumulant_is_constant_below_its_minimum():
    queue = ld.SingleServerQueue(hawkes("gaps", 0.02, 0.5), ld.Exponential(1))
    assert ld.rate(queue.wait(100)).twist == pytest.approx(1 - math.exp(0.5) / 2, rel=1e-10)


def cox(sqrt, exp):
    return lambda t: 20 * (1 - sqrt(1 - 2 * (exp(t) - 1)))


@pytest.mark.parametrize(
    "function",
    [cox(sp.sqrt, sp.exp), cox(math.sqrt, math.exp), cox(np.sqrt, np.exp), cox(lambda x: abs(x) ** 0.5, math.exp)],
    ids=["sympy", "raises", "nan", "turns back"],
)
@pytest.mark.parametrize("level, time", [(100, math.inf), (300, 2.0)])
def test_a_supremum_on_the_end_of_the_domain(function, level, time):
    found = ld.rate(ld.InfiniteServerQueue(own("count", function), ld.Exponential(1)).occupancy(level, time))
    v = mpmath.quad(lambda s: 20 * (1 - mpmath.sqrt(-mpmath.expm1(-s))), [0, 1, time])
    assert found.twist == pytest.approx(math.log(1.5), rel=1e-9)
    assert found.exponent == pytest.approx(float(level * math.log(1.5) - v), rel=1e-8)
    assert found.path(0.0 if math.isinf(time) else time) == level


def test_the_end_moves_with_batches_and_with_customers_who_never_stay():
    arrivals = own("count", cox(sp.sqrt, sp.exp), batch=ld.Poisson(2))
    queue = ld.InfiniteServerQueue(arrivals, ld.Bernoulli(0.25), speed=2, sources=3)
    # A batch's stayers are Poisson(1 / 2), so v = 6 ψ((e^θ − 1) / 2).
    best = optimize.minimize_scalar(
        lambda t: 6 * cox(math.sqrt, math.exp)(math.expm1(t) / 2) - 900 * t,
        bounds=(0, math.log1p(2 * math.log(1.5))),
        options={"xatol": 1e-12},
    )
    assert ld.rate(queue.occupancy(900)).exponent == pytest.approx(-best.fun, rel=1e-9)


def test_a_finite_slope_at_the_end():
    arrivals = own("count", lambda t: sp.polylog(4, sp.exp(t) / 2) - sp.polylog(4, sp.S.Half))
    found = ld.rate(ld.InfiniteServerQueue(arrivals, ld.Deterministic(1)).occupancy(10))
    assert found.exponent == pytest.approx(10 * math.log(2) - float(mpmath.zeta(4) - mpmath.polylog(4, 0.5)), rel=1e-9)


@pytest.mark.parametrize(
    "hook, function, known",
    [
        ("count", lambda t: np.exp(2 * np.expm1(t)) - 1, ld.PoissonProcess(1, batch=ld.Poisson(2))),
        ("count", lambda t: 0.3 / (sp.exp(-t) - 0.7) - 1, ld.PoissonProcess(1, batch=ld.Geometric(0.3))),
        ("gap", lambda t: math.log((math.exp(3 * t) - math.exp(t)) / (2 * t)), ld.RenewalProcess(ld.Uniform(1, 3))),
        ("gap", lambda t: sp.log(sp.hyper([1], [2], t)), ld.RenewalProcess(ld.Uniform(0, 1))),
        ("gap", lambda t: -np.log(1 - t / 1e9), ld.PoissonProcess(1e9)),
    ],
    ids=["neyman-scott", "pole", "singular at 0", "hypergeometric", "nanoseconds"],
)
def test_a_known_process_restated(hook, function, known):
    restated = own(hook, function)
    for make in (
        lambda arrivals: ld.SingleServerQueue(arrivals, ld.Gamma(2, 3 * known.mean_rate)).backlog(30),
        lambda arrivals: ld.InfiniteServerQueue(arrivals, ld.Gamma(2, known.mean_rate / 5)).occupancy(22),
    ):
        assert ld.rate(make(restated)).exponent == pytest.approx(ld.rate(make(known)).exponent, rel=1e-7)


def test_a_faint_pole_ends_the_domain():
    arrivals = own("count", lambda t: sp.exp(t) - 1 + 1e-9 * (0.3 / (1.3 - sp.exp(t)) - 1))
    assert arrivals.psi(0.26) < math.inf == arrivals.psi(0.27)


@pytest.mark.parametrize(
    "hook, function, message",
    [
        ("count", lambda t: sp.log(1 + t), "convex"),
        ("count", lambda t: t + t**2 - t**3, "convex"),
        ("gap", lambda t: 1 - math.exp(-t), "convex"),
        ("count", lambda t: -t, "positive, finite slope"),
        ("count", lambda t: 1e-9 * np.exp(t), "must be 0 at theta = 0"),
        ("count", lambda t: {}[t], "raised KeyError"),
    ],
)
def test_what_is_not_a_cumulant_is_refused_with_the_reason(hook, function, message):
    with pytest.raises(ld.InputError, match=message):
        ld.InfiniteServerQueue(own(hook, function), ld.Exponential(1))


@pytest.mark.parametrize("exp", [sp.exp, np.exp])
def test_heavy_tailed_bursts_have_no_rate(exp):
    arrivals = own("count", lambda t: exp(t) - 1 + (1 - exp(t)) ** 1.5 / 10)
    for event in (
        ld.InfiniteServerQueue(arrivals, ld.Exponential(1)).occupancy(20),
        ld.SingleServerQueue(arrivals, ld.Exponential(2)).wait(20),
    ):
        with pytest.raises(ld.NoMethodError, match="no exponential rate"):
            ld.rate(event)


@pytest.mark.parametrize("level", [1e12, 1e15, 1e18, 1e100])
def test_a_saddle_point_within_rounding_of_a_pole(level):
    exponent = level - 20 - 20 * math.log(level / 20)
    assert ld.rate(ld.Sum(ld.Exponential(1), 20).tail(level)).exponent == pytest.approx(exponent, rel=1e-11)
