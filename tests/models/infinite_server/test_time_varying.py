"""Occupancy and counts with a rate that changes over time, against Poisson's tail and Panjer's recursion."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import estimators as est
import ldtools as ld
from tests.support import assert_exact, off_by

DAILY = ld.TimeVaryingProcess("a*(1 + 0.8*sin(2*pi*t/24))", {"a": 50})
SHIFTS = ld.TimeVaryingProcess(times=[0, 1], rates=[6, 0], period=3)
SPIKE = ld.TimeVaryingProcess("1 + 1e6*exp(-((t - 3)*1e5)^2)")


def occupancy(arrivals, service, above, time, **keys):
    return ld.InfiniteServerQueue(arrivals, service, **keys).occupancy(above, time)


def daily_mean():
    def integrand(age):
        return 50 * (1 + 0.8 * mpmath.sin(mpmath.pi * (32 - age) / 12)) * mpmath.ncdf(-mpmath.log(age))

    return float(mpmath.quad(integrand, [0, 0.01, 0.1, 1, 4, 16, 32]))


MEANS = {
    "daily": lambda: (occupancy(DAILY, ld.Lognormal(0, 1), 230, 32), daily_mean()),
    "count": lambda: (DAILY.count(1500, 24), 1200),
    "atoms": lambda: (occupancy(SHIFTS, ld.Discrete([0, 2.5, 6], [0.25, 0.25, 0.5]), 30, 9), 0.75 * 3 + 0.5 * 9),
    "no mean service": lambda: (occupancy(SHIFTS, ld.Lomax(1, 1), 30, 3), 6 * math.log(4 / 3)),
    "speed and sources": lambda: (occupancy(SHIFTS, ld.Deterministic(1.25), 60, 3, speed=2, sources=3), 3 * 3),
    "spike": lambda: (
        occupancy(SPIKE, ld.Exponential(1), 40, 4),
        1 - math.exp(-4) + 10 * math.sqrt(math.pi) * math.exp(-1 + 1 / 4e10),
    ),
    "short stays": lambda: (occupancy(ld.TimeVaryingProcess("t"), ld.Exponential(1e6), 9, 1e6), 1 - 1e-12),
}


@pytest.mark.parametrize("name", MEANS)
def test_single_arrivals_are_poisson(name):
    event, mean = MEANS[name]()
    law, counts = stats.poisson(mean), np.arange(event.above + 1, event.above + 400)
    assert_exact(event, law.sf(event.above), rtol=1e-8)
    found = ld.mean(event)
    assert abs(found.value - mean) <= found.error + 1e-15 * mean < 1e-9 * mean
    assert off_by(ld.excess(event).value, law.pmf(counts) @ (counts - event.above)) < 1e-8
    rough = ld.approximate(event)
    assert off_by(rough.probability, law.sf(event.above)) < 0.05 and not rough.warnings
    rate = ld.rate(event)
    assert rate.twist == pytest.approx(math.log(event.above / mean))
    assert rate.exponent == pytest.approx(event.above * (rate.twist - 1) + mean)
    assert rate.path([0, event.time]) == pytest.approx([0, event.above], abs=1e-7)


def test_the_path_follows_the_rate():
    assert ld.rate(SHIFTS.count(36, 5)).path([0.5, 2, 3.25, 5]) == pytest.approx([9, 18, 22.5, 36])


def panjer(intensities, most):
    """The masses of a compound Poisson law, from the mean numbers of jumps of 1, 2, …."""
    masses = [math.exp(-intensities.sum())]
    weighted = np.arange(1, intensities.size + 1) * intensities
    for n in range(1, most):
        masses.append(weighted[:n] @ masses[::-1] / n)
    return np.array(masses)


@pytest.mark.parametrize("scale, above", [(3, 60.5), (9, 2), (1e-9, 30)])
@pytest.mark.parametrize("batch", [ld.Deterministic(5), ld.NegativeBinomial(3, 1)], ids=["fixed", "unbounded"])
def test_batches(batch, scale, above):
    def jumps(time):
        stays, sizes = math.exp(time - 4), np.arange(1, 1000)
        left = stats.binom.pmf(sizes, 5, stays) if batch.mean == 5 else stats.nbinom.pmf(sizes, 1, 1 / (1 + 3 * stays))
        return scale * (1 + math.sin(time)) * left

    intensities, _ = integrate.fixed_quad(lambda times: np.array([*map(jumps, times)]).T, 0, 4, n=120)
    masses = panjer(intensities, 300)
    excesses = np.maximum(np.arange(masses.size) - above, 0)
    event = occupancy(ld.TimeVaryingProcess("a*(1 + sin(t))", {"a": scale}, batch=batch), ld.Exponential(1), above, 4)
    assert_exact(event, truth := masses[excesses > 0].sum())
    assert off_by(ld.excess(event).value, masses @ excesses) < 1e-9
    assert off_by(ld.mean(event).value, masses @ np.arange(masses.size)) < 1e-9
    rough = ld.approximate(event)
    is_lumpy = scale < 1 and not batch.variance  # nearly all its mass is on multiples of 5
    assert bool(rough.warnings) == is_lumpy == (off_by(rough.probability, truth) > 0.3)
    if above > 50:  # the exponent is the Legendre transform of the same masses
        rate = ld.rate(event)
        sizes = np.arange(1, intensities.size + 1)
        assert intensities @ (sizes * np.exp(rate.twist * sizes)) == pytest.approx(above)
        assert rate.exponent == pytest.approx(rate.twist * above - intensities @ np.expm1(rate.twist * sizes))


def test_heavy_batches_make_a_random_sum():
    arrivals = ld.TimeVaryingProcess(times=[0, 1], rates=[2, 1], batch=ld.Custom(stats.zipf(3.5)))
    intensities = 4 * np.append(stats.zipf(3.5).pmf(np.arange(1, 41)), stats.zipf(3.5).sf(40))
    assert off_by(ld.exact(arrivals.count(40, 3)).probability, 1 - panjer(intensities, 41).sum()) < 1e-7


def test_a_mean_below_the_doubles():
    found = ld.exact(occupancy(ld.TimeVaryingProcess(times=[0, 1], rates=[1, 0]), ld.Exponential(1), 1, 1001))
    assert off_by(found.probability, (mpmath.exp(-1000) - mpmath.exp(-1001)) ** 2 / 2) <= found.relative_error < 1e-9


@pytest.mark.parametrize(
    "event",
    [
        ld.TimeVaryingProcess("max(0, t - 5)").count(0, 5),
        ld.TimeVaryingProcess(times=[0], rates=[0]).count(0, 5),
        occupancy(ld.TimeVaryingProcess(times=[0, 0.1], rates=[9, 0]), ld.Deterministic(0.2), 0, 0.3),
    ],
)
def test_nobody_can_be_counted(event):
    assert (ld.exact(event).method, ld.exact(event).probability, ld.mean(event).value) == ("foregone", 0, 0)


def test_the_estimate_agrees():
    arrivals = ld.TimeVaryingProcess("3*(1 + sin(t))", batch=ld.Geometric(0.5))
    assert est.validate(occupancy(arrivals, ld.Weibull(0.5, 1), 90, 4, speed=2), rtol=0.03, rng=1, workers=1).agree


@pytest.mark.parametrize(("rate", "mean"), [("1/sqrt(t)", 8**0.5), ("abs(t - 1)^(-0.3)", 2 / 0.7), ("log(2/t)", 2)])
def test_a_rate_with_a_pole_that_can_be_integrated(rate, mean):
    event = ld.TimeVaryingProcess(rate).count(20, 2)
    found = ld.exact(event)
    assert abs(float(found.probability) / stats.poisson.sf(20, mean) - 1) < found.relative_error < 1e-8
    assert ld.rate(event).twist == pytest.approx(math.log(20 / mean))
