import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import ldtools as ld
from ldtools.numerics import contour
from tests.models.sums.awkward_cases import ATOMS, SLOW_BRANCHES, STUDENTS
from tests.support import assert_exact, off_by


@pytest.mark.parametrize("name", ATOMS)
def test_atoms(name):
    assert_exact(*ATOMS[name])


@pytest.mark.parametrize("event, truth", SLOW_BRANCHES + STUDENTS)
def test_rare_large_terms(event, truth):
    assert_exact(event, truth, rtol=1e-8)


def test_two_measured_values_at_a_tie():
    data = np.random.default_rng(1).lognormal(0, 1, 1000)
    level = data[3] + data[7]
    assert_exact(ld.Sum(ld.Empirical(data), 2).tail(level), (np.add.outer(data, data) > level).mean())


def test_many_values_in_cents():
    cents = np.random.default_rng(1).integers(1, 12000, 20000)
    masses = np.bincount(cents) / cents.size
    truth = np.convolve(np.convolve(masses, masses), masses)[33001:].sum()
    assert_exact(ld.Sum(ld.Empirical(cents / 100), 3).tail(330), truth)


def test_a_lattice_too_long_to_sum():
    # Three geometric terms exceed n if n trials have at most two successes.
    trials, chance = 2 * 10**8, 1e-7
    terms = (math.comb(trials, k) * chance**k * math.exp((trials - k) * math.log1p(-chance)) for k in range(3))
    assert_exact(ld.Sum(ld.Geometric(chance), 3).tail(trials), sum(terms))


def test_a_heavy_left_tail():
    # Four Lévy terms add up to 16 times one.
    term = ld.Custom("exp(1/(2*x))/sqrt(-2*pi*x**3)", (-math.inf, 0))
    for level in (0.5, 1000):
        assert_exact(ld.Sum(term, 4).tail(-level), stats.levy.cdf(level / 16))


def _coins_with_noise(count, noise, **known):
    def kappa(s):
        return count * (np.log((1 + np.exp(s)) / 2) + (noise * s) ** 2 / 2)

    return contour.Transform(kappa, math.sqrt(count) / 2, count=count, **known)


def test_narrow_modes_are_not_smoothed_over():
    count, noise, level = 1000, 0.003, 550.1
    heads = np.arange(count + 1)
    truth = stats.binom(count, 0.5).pmf(heads) @ stats.norm.sf(level, heads, noise * math.sqrt(count))
    assert off_by(contour.tail(_coins_with_noise(count, noise), level, rare=True).probability, truth) < 1e-10


def test_an_atom_at_the_level_is_counted_in_the_error():
    found = contour.tail(_coins_with_noise(10000, 0, atomic=True, max_terms=2**14), 5050 + 1e-9, rare=True)
    assert off_by(found.probability, stats.binom(10000, 0.5).sf(5050)) < found.error < 0.1


def test_an_inversion_far_above_1_is_a_failure():
    twice_a_normal = contour.Transform(lambda s: s**2 / 2 + math.log(2), 1.0)
    with pytest.raises(ld.NoMethodError, match="no probability"):
        contour.tail(twice_a_normal, -1, rare=True)


def test_size_on_thirds():
    masses = np.polynomial.polynomial.polypow([0, 1 / 3, 1 / 3, 1 / 3], 30)
    thirds = next(k for k in range(91) if masses[k + 1 :].sum() <= mpmath.mpf("1e-9"))
    event, _ = ATOMS["thirds"]
    assert ld.size(event, 1e-9).level == pytest.approx(thirds / 3, rel=1e-14)
