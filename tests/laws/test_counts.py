"""Binomial laws of any size, against their masses in mpmath."""

import mpmath
import numpy as np
import pytest

import ldtools as ld
from ldtools.laws import measure

mp = mpmath.mp.clone()
mp.dps = 40


def mass_and_ratio(law, k):
    """P(X = k), and the function j ↦ P(X = j + 1) / P(X = j)."""
    if isinstance(law, ld.Binomial):
        n, p = law.trials, mp.mpf(law.p)
        return mp.binomial(n, k) * p**k * (1 - p) ** (n - k), lambda j: (n - j) / (j + 1) * law.p / (1 - law.p)
    shape = mp.mpf(law.shape)
    q = law.mean / (law.mean + shape)
    return mp.binomial(k + shape - 1, k) * q**k * (1 - q) ** shape, lambda j: (j + law.shape) / (j + 1) * float(q)


@pytest.mark.parametrize(
    "law, k",
    [
        (ld.Binomial(10**7, 0.1), 1_003_000),
        (ld.Binomial(10**7, 0.1), 1_050_000),
        (ld.Binomial(10**9, 1e-12), 200),
        (ld.Binomial(500, 0.999), 499),
        (ld.NegativeBinomial(1e6, 1e5), 1_010_000),
        (ld.NegativeBinomial(1e6, 1e5), 1_200_000),
        (ld.NegativeBinomial(0.001, 2), 150),
        (ld.NegativeBinomial(5, 0.01), 500_000),
        (ld.NegativeBinomial(5, 1e9), 30),
    ],
)
def test_mass_tail_and_excess_keep_their_digits(law, k):
    mass, ratio = mass_and_ratio(law, k)
    beyond = np.cumprod(ratio(np.arange(k, min(k + 50_000, law.support[1]))))
    assert law.log_density(k) == pytest.approx(float(mp.log(mass)), rel=1e-12)
    # In SciPy 1.13 the incomplete beta function keeps only 10 digits at a million trials, and the excess 9.
    assert law.log_survival(k) == pytest.approx(float(mp.log(mass * beyond.sum())), rel=1e-12, abs=3e-10)
    excess = mass * (beyond @ np.arange(1, beyond.size + 1))
    assert law.log_excess(k) == pytest.approx(float(mp.log(excess)), rel=1e-10, abs=5e-9)


def test_the_table_of_a_very_skewed_count_holds_all_of_its_mean():
    values, log_masses = measure.atoms(ld.NegativeBinomial(2, 0.002))
    assert values @ np.exp(log_masses) == pytest.approx(2, rel=1e-13)
