"""The integral of a rate, against antiderivatives found by hand."""

import math

import numpy as np
import pytest

import ldtools as ld
from ldtools.arrivals.time_varying import intensity_of

ROOT_PI = math.sqrt(math.pi)
INTEGRALS = [
    ("50*(1 + 0.8*sin(2*pi*t/24))", 32, 1600 + 480 / math.pi * 1.5),
    ("1 + sin(t)", 2000 * math.pi, 2000 * math.pi),
    ("1 + 1e6*exp(-((t - 7.3)*1e6)**2)", 100, 100 + ROOT_PI),
    ("1 + 1e3*exp(-1e6*sin(t)**2)", 4, 4 + 1.5 * ROOT_PI * (1 + 0.25e-6)),
    ("1 + 1e4*(tanh(1e6*(t - 3)) - tanh(1e6*(t - 3.0001)))", 50, 52),
    ("1/(1e-10 + (t - 2)**2)", 4, 2e5 * math.atan(2e5)),
    ("max(0, 1 - 1e4*abs(mod(t, 24) - 9))", 240, 1e-3),
    ("max(0, sin(t))", 20 * math.pi, 20),
    ("floor(t/0.1)", 1.05, 5),
    ("ceil(t) + min(t, 2, 5 - t)", 4, 15.5),
    ("1/sqrt(t)", 9, 6),
    ("t**0.3", 1, 1 / 1.3),
    ("sqrt(4 - t)", 4, 16 / 3),
    ("1 - cos(t)", 0.5, 0.5 - math.sin(0.5)),
    ("sin(t)**2 + cos(t)**2", 7, 7),
    ("exp(t)", 200, math.expm1(200)),
    ("t*exp(-t)", 1e9, 1),
    (3, 2, 6),
    (0, 2, 0),
]


@pytest.mark.parametrize(("rate", "time", "expected"), INTEGRALS)
def test_integral(rate, time, expected):
    assert intensity_of(ld.TimeVaryingProcess(rate)).cumulative(time) == pytest.approx(expected, rel=1e-9, abs=0)


def test_integral_between_edges():
    times = np.linspace(0, 100, 50_001)
    found = intensity_of(ld.TimeVaryingProcess("a + cos(t)", {"a": 1})).cumulative(times)
    np.testing.assert_allclose(found, times + np.sin(times), rtol=1e-14)


def test_steps_and_their_formula_agree():
    table = intensity_of(ld.TimeVaryingProcess(times=[0, 1, 2], rates=[0, 2, 4], period=3))
    formula = intensity_of(ld.TimeVaryingProcess("2*floor(mod(t, 3))"))
    for intensity in (table, formula):
        np.testing.assert_allclose(intensity.cumulative([0.5, 1.5, 3.5, 8.25]), [0, 1, 6, 15], atol=1e-13)
        np.testing.assert_allclose(intensity.breaks(4.5), [1, 2, 3, 4])
        assert intensity.is_silent(3, 4)
        assert not intensity.is_silent(2.9, 4)


def test_underflow_is_not_silence():
    assert not intensity_of(ld.TimeVaryingProcess("exp(-(t - 100)**2)")).is_silent(0, 1)


@pytest.mark.parametrize(
    ("rate", "complaint"),
    [
        ("5 - t", "negative at t = 5;"),
        ("1 - 2*exp(-1e12*(t - 7)**2)", "negative at t = 7;"),
        ("sqrt(6 - t)", "not a real number from t = 6"),
        ("1/(t - 8)**2", "t = 8"),
        ("1/t", "t = 0"),
    ],
)
def test_a_bad_rate_is_placed(rate, complaint):
    queue = ld.InfiniteServerQueue(ld.TimeVaryingProcess(rate), ld.Exponential(1))
    with pytest.raises(ld.InputError, match=complaint):
        queue.occupancy(above=3, time=10)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({}, "needs the key"),
        ({"rate": "x"}, "unknown name"),
        ({"rate": "t", "period": 2}, "mod"),
        ({"times": [1, 2], "rates": [1, 1]}, "first must be 0"),
        ({"times": [0, 2, 2], "rates": [1, 1, 1]}, "must rise"),
        ({"times": [0, 2], "rates": [1, -1]}, "negative"),
        ({"times": [0, 2], "rates": [1, 1], "period": 2}, "beyond"),
    ],
)
def test_bad_keys(keys, complaint):
    with pytest.raises(ld.InputError, match=complaint):
        ld.TimeVaryingProcess(**keys)


def test_steady_state_is_refused():
    arrivals, law = ld.TimeVaryingProcess("1 + sin(t)"), ld.Exponential(9)
    for ask in (
        lambda: ld.InfiniteServerQueue(arrivals, law).occupancy(3),
        lambda: ld.SingleServerQueue(arrivals, law),
        lambda: ld.Queue(arrivals, law, servers=2),
        lambda: ld.RiskModel(arrivals, law, 1).ruin(3),
    ):
        with pytest.raises(ld.InputError, match="rate changes over time"):
            ask()


def test_a_problem_file_names_the_rate_that_goes_negative(tmp_path):
    path = tmp_path / "count.toml"
    model = 'kind = "arrivals"\narrivals = { process = "time-varying", rate = "1 - t" }'
    path.write_text(f'[model]\n{model}\n[event]\nkind = "count"\nabove = 5\ntime = 2')
    with pytest.raises(ld.InputError, match=r"^model\.arrivals\.rate: goes negative at t = 1;"):
        ld.load(path)


def test_a_formula_that_cannot_be_read_lists_the_steps_too():
    with pytest.raises(ld.InputError, match="min, mod, sin"):
        ld.TimeVaryingProcess("t % 24")
