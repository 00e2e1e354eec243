"""Every approximation warns when it is off by more than 3 times, and a good one does not."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats

import ldtools as ld
from ldtools import Deterministic, Exponential, PoissonProcess, RenewalProcess, Sum
from ldtools import InfiniteServerQueue as Infinite
from ldtools import SingleServerQueue as Single
from ldtools.numerics import enclosure
from ldtools.numerics.contour import Transform


def hyperexponential_wait(rate, chances, speeds, level):
    """The M/PH/1 wait is phase-type: Neuts's formula."""
    generator = -np.diag(speeds)
    start = rate * np.array(chances) / speeds
    return start @ linalg.expm((generator + np.outer(speeds, start)) * level).sum(axis=1)


def linear_passage(birth, level, start, opens, closes):
    """Of M/M/∞ with service rate 1, from the generator with the level absorbing."""
    states = np.arange(level)
    generator = np.diag(np.full(level - 1, birth), 1) + np.diag(states[1:], -1) - np.diag(birth + states)
    waiting = linalg.expm(generator * opens)[start]
    absorbing = np.pad(generator, (0, 1))
    absorbing[-2, -1] = birth
    return waiting @ linalg.expm(absorbing * (closes - opens))[:-1, -1]


def two_point_sum(count, chance, low, high, level):
    return stats.binom.sf(math.floor((level - count * low) / (high - low)), count, chance)


MIXTURE = ([1 - 1e-6, 1e-6], [1, 0.1])
SLOW_PHASE = Single(PoissonProcess(0.5), ld.HyperExponential(*MIXTURE))
BATCHES = Infinite(PoissonProcess(0.001, batch=Deterministic(50)), Deterministic(1))
BOOK = ld.RiskModel(PoissonProcess(100), ld.Lognormal(math.log(9e4), 1.1), 18129397)
OUTLIER = Sum(ld.Empirical([1.0] * 999 + [10 * math.pi]), 3)
AS_RENEWAL = Infinite(RenewalProcess(Exponential(1)), Exponential(1), speed=5000)
CHAIN = ld.BirthDeath("0.5", "x", 20)

# The event, the method and the true probability. Figures are from independent numerical solutions.
BAD = {
    "rare slow phase": (SLOW_PHASE.wait(10), "auto", hyperexponential_wait(0.5, *MIXTURE, 10)),
    "light traffic": (Single(PoissonProcess(0.001), ld.Gamma(0.05, 0.05)).wait(100), "auto", 1.129553303e-6),
    "batches": (BATCHES.occupancy(51), "auto", stats.poisson.sf(1, 0.001)),
    "barely a mean": (Sum(ld.Pareto(1.05, 1), 2).tail(30), "auto", 0.06286306545),
    "lognormal claims": (BOOK.ruin(9064698), "auto", 0.05505207),
    "outlier": (OUTLIER.tail(4), "auto", two_point_sum(3, 0.001, 1, 10 * math.pi, 4)),
    "rare successes": (Sum(ld.Bernoulli(1e-12), 10).tail(0), "auto", 1e-11),
    "far Gaussian": (Sum(Exponential(1), 20).tail(60), "gaussian", stats.gamma.sf(60, 20)),
    "Chernoff": (Sum(ld.Normal(0, 1), 4).tail(12), "large-deviations", stats.norm.sf(6)),
    "wide occupancy": (AS_RENEWAL.occupancy(5400), "large-deviations", stats.poisson.sf(5400, 5000)),
    "short window": (CHAIN.first_passage(30, (1.999, 2), 5), "large-deviations", linear_passage(10, 30, 5, 1.999, 2)),
}
GOOD = {
    "beyond the slow phase": (SLOW_PHASE.wait(80), "auto", hyperexponential_wait(0.5, *MIXTURE, 80)),
    "M/M/1 nearly idle": (Single(PoissonProcess(1e-9), Exponential(1)).wait(5), "auto", 1e-9 * math.exp(-5)),
    "M/M/1 backlog": (Single(PoissonProcess(0.5), Exponential(1)).backlog(900), "auto", 0.5**901),
    "M/M/1 exponent": (Single(PoissonProcess(0.9), Exponential(1)).wait(100), "large-deviations", 0.9 * math.exp(-10)),
    "two terms": (Sum(Exponential(1), 2).tail(200), "auto", stats.gamma.sf(200, 2)),
    "near the end": (Sum(ld.Uniform(0, 1), 3).tail(2.999), "auto", 1e-9 / 6),
    "lattice": (Sum(ld.Bernoulli(0.3), 50).tail(40), "auto", stats.binom.sf(40, 50, 0.3)),
    "near Gaussian": (Sum(Exponential(1), 400).tail(440), "gaussian", stats.gamma.sf(440, 400)),
    "far power tail": (Sum(ld.Pareto(1, 1), 2).tail(1e4), "auto", 2e-4 + 2e-8 * math.log(9999)),
    "wide occupancy": (AS_RENEWAL.occupancy(5400), "auto", stats.poisson.sf(5400, 5000)),
    "passage": (CHAIN.first_passage(30, (1, 3), 5), "auto", linear_passage(10, 30, 5, 1, 3)),
    "late passage": (CHAIN.first_passage(8, (5, 6), 2), "auto", linear_passage(10, 8, 2, 5, 6)),
}


def factor(found, truth):
    ratio = float(found.probability) / truth
    return max(ratio, 1 / ratio)


@pytest.mark.parametrize(("event", "method", "truth"), BAD.values(), ids=BAD)
def test_a_bad_approximation_warns(event, method, truth):
    found = ld.approximate(event, method)
    assert factor(found, truth) > 3
    assert "more than 3 times" in found.warnings[0] and "exact value" in found.warnings[0]


@pytest.mark.parametrize(("event", "method", "truth"), GOOD.values(), ids=GOOD)
def test_a_good_approximation_is_quiet(event, method, truth):
    found = ld.approximate(event, method)
    assert factor(found, truth) < 1.5
    assert not found.warnings


@pytest.mark.parametrize("level", [3.5, 33.3, 33.5, 64.0])
@pytest.mark.parametrize("wrong_by", [-5, 0, 5])
def test_bounds_hold_beside_atoms_whatever_the_claim(level, wrong_by):
    law = OUTLIER.term
    transform = Transform(lambda s: 3 * law.kappa(s), law.spread)
    truth = math.log(two_point_sum(3, 0.001, 1, 10 * math.pi, level))
    tilts = enclosure.tilts_around_saddle(transform, level)
    bounds = enclosure.tail(transform, level, truth + wrong_by, tilts, max_terms=2**15)
    assert bounds.low <= truth <= bounds.high
    assert bounds.confirm(truth + wrong_by) == (not wrong_by)


def test_an_exponent_alone_cannot_be_vouched_for():
    class PoissonByCumulant(ld.ArrivalProcess):
        def gap_cumulant(self, theta):
            return -sp.log(1 - theta)

    arrivals = PoissonByCumulant()
    for event in (Single(arrivals, Exponential(2)).wait(20), Infinite(arrivals, Exponential(1)).occupancy(20)):
        assert "cannot be checked" in ld.approximate(event).warnings[0]


def test_a_formula_above_one_says_so_and_no_note_quotes_another_problem():
    event = Single(PoissonProcess(0.45), ld.Weibull(0.5, 1)).wait(1)
    formula = 9 * 2 / math.e
    for found in (ld.approximate(event), ld.rate(event)):
        assert f"gives {formula:.3g}" in found.notes[-1]
        assert not any(character.isdigit() for note in found.notes[:-1] for character in note)


def test_a_very_fine_lattice_takes_a_coarser_grid():
    def wait(gap):
        return Single(RenewalProcess(Deterministic(gap)), ld.Poisson(0.5)).wait(4.5)

    # A slightly longer gap changes little between two whole levels.
    assert factor(ld.approximate(wait(1.00001)), float(ld.exact(wait(1)).probability)) < 1.5


def test_a_near_tie_at_level_zero_is_not_blurred():
    # A service time of 1 ends just before the next arrival, so nearly all waits come from those of 2 or more.
    found = ld.approximate(Single(RenewalProcess(Deterministic(1.001)), ld.Poisson(0.1)).wait(0))
    assert factor(found, stats.poisson.sf(1, 0.1)) > 10 and found.warnings


@pytest.mark.parametrize("level", [34, 36, 45, 2000])
def test_a_heavy_tail_on_a_lattice(level):
    term, count = stats.zipf(4), 30
    within = np.ones(1)
    for _ in range(count):
        within = np.convolve(within, term.pmf(np.arange(level + 1)))[: level + 1]
    found = ld.approximate(Sum(ld.Custom(term), count).tail(level))
    off = factor(found, 1 - within.sum())
    assert off > 1.5 if found.warnings else off < 3


def test_a_passage_whose_saddle_point_is_nearly_zero():
    # The walk climbs 24 steps against its drift early on, with the chance 0.155^24, or after an age.
    found = ld.approximate(ld.BirthDeath("0.155", "1", 77).first_passage(67, (0.2, 1.62), 43))
    assert factor(found, 0.155**24) < 3 or found.warnings
    assert found.probability < 1e-18


def test_an_exponent_beyond_the_digits_of_doubles_cannot_be_vouched_for():
    result = ld.approximate(ld.Sum(ld.Normal(1, 1), 2).tail(1e12))
    assert result.log10_probability == pytest.approx(-1e24 / 4 / math.log(10))
    assert "lost in its rounding" in result.warnings[0]
