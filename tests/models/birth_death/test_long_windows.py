"""Windows with no end or a very late one, and chains with a highest state."""

import math
from math import inf

import mpmath
import pytest
from scipy import integrate, special

import estimators as est
import ldtools as ld
from tests.support import assert_estimates, assert_exact, off_by

QUEUE = ld.BirthDeath("0.5", "1", 100)
MEAN_TO_100 = (2**101 - 102) / 50  # the step up from state k takes (2^(k+1) − 1) / 50
RISING = ld.BirthDeath("1", "0.5", 100)


@pytest.mark.parametrize(
    "event",
    [
        QUEUE.first_passage(100, (1, inf)),
        QUEUE.first_passage(100, (1, 1e40)),
        ld.BirthDeath("1", "x", 50).first_passage(100, (1, inf)),
        ld.BirthDeath("2*x*(1-x)", "x", 200).first_passage(0, (1, inf), start=100),
    ],
    ids=str,
)
def test_a_recurrent_chain_gets_there(event):
    assert ld.rate(event).exponent < 1e-6
    assert_exact(event, 1)


def test_a_rare_passage_takes_an_exponential_time():
    assert ld.rate(QUEUE.first_passage(100, (0, 1e15))).exponent == pytest.approx(math.log(MEAN_TO_100 / 1e15), abs=2)
    assert ld.rate(QUEUE.first_passage(100, (1e35, inf))).exponent == pytest.approx(1e35 / MEAN_TO_100, rel=1e-3)


def test_a_late_short_window_has_room_for_one_attempt():
    assert ld.rate(QUEUE.first_passage(100, (1e27, 1e27 + 1e13))).details["action"] == pytest.approx(math.log(2))
    assert ld.rate(QUEUE.first_passage(100, (1e9, 1e9 + 1))).exponent == pytest.approx(100 * math.log(2))


@pytest.mark.parametrize("chain", [RISING, ld.BirthDeath("2*x", "x", 100)], ids=str)
def test_a_transient_chain_comes_down_as_a_gambler_is_ruined(chain):
    event = chain.first_passage(0, (0, inf), start=50)
    assert ld.rate(event).exponent == pytest.approx(50 * math.log(2))
    assert_exact(event, 2.0**-50)
    assert_estimates(event, 2.0**-50)


@pytest.mark.parametrize("birth, death", [(1, 2), (2, 1), (1, 1)])
def test_a_busy_period_that_ends_late(birth, death):
    def density(t):
        swing = 2 * math.sqrt(birth * death) * t
        return (death / birth) ** 1.5 * 3 / t * special.ive(3, swing) * math.exp(swing - (birth + death) * t)

    truth = min(death / birth, 1) ** 3 - integrate.quad(density, 0, 10, epsabs=0, epsrel=1e-13)[0]
    event = ld.BirthDeath(str(birth), str(death)).first_passage(0, (10, inf), start=3)
    assert_exact(event, truth)
    assert_estimates(event, truth)


@pytest.mark.parametrize("birth", ["1 - x", "sqrt(1 - x)"])
def test_a_level_beyond_a_zero_rate_is_impossible(birth):
    assert ld.exact(ld.BirthDeath(birth, "x", 5).first_passage(8, (0, 2))).probability == 0


@pytest.mark.parametrize("start_at", [12, 500])
def test_size_on_a_finite_chain(start_at):
    # All 20 are up about a millionth of the time, so only the impossible level is rare enough.
    assert ld.size(ld.BirthDeath("1-x", "x", 20).first_passage(start_at, (0, 10)), 1e-9).level == 21


@pytest.mark.parametrize("method", ["uniformization", "laplace"])
@pytest.mark.parametrize("window", [(0, 1e-3), (2, 2 + 2.0**-14), (60, 61), (60, inf)])
def test_claimed_errors_hold_on_a_stiff_chain(method, window):
    births, deaths = [1, 10, 100, 1000], [0, 1, 4, 9]
    with mpmath.workdps(120):
        generator = mpmath.diag([-birth - death for birth, death in zip(births, deaths, strict=True)])
        for k in range(3):
            generator[k, k + 1], generator[k + 1, k] = births[k], deaths[k + 1]
        opens, closes = (sum(mpmath.expm(generator * mpmath.mpf(str(t)))[0, :]) if t < inf else 0 for t in window)
        truth = opens - closes
        found = ld.exact(ld.BirthDeath("10**x", "x**2").first_passage(4, window), method)
        assert off_by(found.probability, truth) <= 3 * found.relative_error


def test_too_many_intervals_are_owned_up_to():
    event = ld.BirthDeath("1", "x", 10).first_passage(15, (0, 2))
    result = est.generate(event, "ridder-piecewise", intervals=10**6).run(rtol=0.2, rng=1, workers=1)
    assert any("4096 intervals" in note for note in result.notes)
