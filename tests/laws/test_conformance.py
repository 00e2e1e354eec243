import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg

import ldtools as ld
from ldtools.laws import LAWS
from tests.laws.cases import CASES, every_law, tilts

FRACTIONS = np.array([0.05, 0.3, 0.5, 0.9, 0.999])


def is_discrete(peer):
    return hasattr(peer.dist, "pmf")


def expectation(peer, function, low=-math.inf):
    if is_discrete(peer):
        values = np.arange(400.0)
        return (function(values) * peer.pmf(values))[values > low].sum()
    marks = np.unique(np.maximum([peer.support()[0], *peer.ppf([0.5, 0.99]), peer.support()[1]], low))

    def integrand(x):
        return function(x) * density if (density := peer.pdf(x)) else 0.0

    pairs = zip(marks[:-1], marks[1:], strict=True)
    on_atoms = sum(mass * function(x) for x, mass in getattr(peer, "atoms", {}).items() if x > low)
    return on_atoms + sum(integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-11, limit=200)[0] for a, b in pairs)


def test_the_suite_covers_every_law():
    assert {type(law) for law, _ in CASES} == {*LAWS, ld.Empirical}


@every_law
def test_moments_and_support(law, peer):
    assert law.mean == pytest.approx(expectation(peer, lambda x: x), rel=1e-8)
    assert law.variance == pytest.approx(expectation(peer, lambda x: (x - law.mean) ** 2), rel=1e-6)
    assert law.support == pytest.approx(peer.support())


@every_law
def test_kappa_and_its_derivatives(law, peer):
    for theta in tilts(law):
        m0, m1, m2 = (expectation(peer, lambda x, k=k, t=theta: x**k * np.exp(t * x)) for k in range(3))
        assert law.kappa(theta) == pytest.approx(math.log(m0), rel=1e-9)
        assert law.kappa(theta, 1) == pytest.approx(m1 / m0, rel=1e-9)
        assert law.kappa(theta, 2) == pytest.approx(m2 / m0 - (m1 / m0) ** 2, rel=1e-8, abs=1e-12)
    wave = complex(*(expectation(peer, lambda x, f=f: np.exp(-0.7 * x) * f(1.3 * x)) for f in (np.cos, np.sin)))
    assert np.exp(law.kappa(-0.7 + 1.3j)) == pytest.approx(wave, rel=1e-8)


@every_law
def test_kappa_keeps_its_digits_near_zero_and_is_infinite_outside_its_domain(law, peer):
    assert law.kappa(-1e-13) == pytest.approx(-1e-13 * law.mean, rel=1e-9, abs=0)
    if law.domain.high < math.inf:
        assert law.kappa(law.domain.high + 1e-6) == math.inf


@every_law
@given(y=st.floats(-25, 5))
def test_kappa_inverse_undoes_kappa(law, peer, y):
    theta = law.kappa_inverse(y)
    if theta == -math.inf:
        assert law.kappa(np.linspace(-40, 0, 200)).min() >= y - 1e-12
    elif theta == law.domain.high:
        assert law.kappa(theta) <= y
    else:
        assert law.kappa(theta) == pytest.approx(y, rel=1e-9, abs=1e-13)


@every_law
def test_legendre_is_the_conjugate_of_kappa(law, peer):
    assert law.legendre(law.mean) == 0
    for theta in tilts(law) * bool(law.variance):
        x = law.kappa(theta, 1)
        assert law.legendre(x) == pytest.approx(theta * x - law.kappa(theta), rel=1e-9)
    assert law.legendre(law.support[0] - 1) == math.inf


@every_law
def test_tail_functions(law, peer):
    x = peer.ppf(FRACTIONS)
    density = peer.pmf(x) if is_discrete(peer) else peer.pdf(x)
    at_risk = peer.sf(x) + (density if is_discrete(peer) else 0)
    assert np.exp(law.log_density(x)) == pytest.approx(density, rel=1e-9)
    assert np.exp(law.log_survival(x)) == pytest.approx(peer.sf(x), rel=1e-9)
    assert law.hazard(x) == pytest.approx(density / at_risk, rel=1e-9)
    excess = [expectation(peer, lambda v, a=a: v - a, low=a) for a in x - 0.25]
    assert np.exp(law.log_excess(x - 0.25)) == pytest.approx(excess, rel=1e-7)


@every_law
def test_tilted_law(law, peer):
    x = peer.ppf(FRACTIONS)
    for theta in tilts(law):
        tilted, norm = law.tilted(theta), math.exp(law.kappa(theta))
        assert tilted.log_density(x) == pytest.approx(law.log_density(x) + theta * x - math.log(norm), abs=1e-9)
        beyond = expectation(peer, lambda v, t=theta: np.exp(t * v), low=x[2]) / norm
        assert np.exp(tilted.log_survival(x[2])) == pytest.approx(beyond, rel=1e-8)
        assert tilted.kappa(-theta) == pytest.approx(-law.kappa(theta), rel=1e-9)


@every_law
def test_printed_formulas_give_the_same_numbers(law, peer):
    formulas, x, theta = law.formulas, float(peer.ppf(0.6)), -0.2
    assert all(formula.latex and str(formula) for formula in formulas.values())
    checks = {
        "kappa": (theta, law.kappa(theta)),
        "kappa_inverse": (law.kappa(theta), theta),
        "legendre": (law.kappa(theta, 1), law.legendre(law.kappa(theta, 1))),
        "cumulative_hazard": (x, law.cumulative_hazard(x)),
        "hazard": (x, law.hazard(x)),
    }
    for name, (argument, value) in checks.items():
        if name in formulas and formulas[name].closed_form and not formulas[name].expression.has(sp.Trace):
            values = law.symbol_values | {formulas[name].left.args[0]: argument}
            assert complex(formulas[name].expression.subs(values)) == pytest.approx(value, rel=1e-9), name
    assert pickle.loads(pickle.dumps(law)).kappa(theta) == law.kappa(theta)


@pytest.mark.parametrize(
    "law, x, survival",
    [
        (ld.Gamma(10, 1), 1000, lambda: mpmath.gammainc(10, 1000, regularized=True)),
        (ld.Gamma(400, 2), 2000, lambda: mpmath.gammainc(400, 4000, regularized=True)),
        (ld.PhaseType([1, 0], [[-1, 1], [0, -1]]), 5000, lambda: 5001 * mpmath.exp(-5000)),
        (ld.Poisson(3), 1000, lambda: mpmath.gammainc(1001, 0, 3, regularized=True)),
        (ld.Normal(0, 1), 200, lambda: mpmath.ncdf(-200)),
        (ld.Lognormal(0, 1), 1e40, lambda: mpmath.ncdf(-mpmath.log(1e40))),
        (ld.HyperExponential([0.8, 0.2], [1, 2]), 1e4, lambda: 0.8 * mpmath.exp(-1e4)),
        (ld.Weibull(2, 1).tilted(0), 100, lambda: mpmath.exp(-1e4)),
    ],
)
def test_far_tails_do_not_underflow(law, x, survival):
    assert law.log_survival(x) == pytest.approx(float(mpmath.log(survival())), rel=1e-12)


def test_hazard_far_out():
    assert ld.Normal(0, 1).hazard(1e8) == pytest.approx(1e8, rel=1e-12)
    assert ld.Gamma(10, 2).hazard(1e12) == pytest.approx(2 - 9e-12, rel=1e-13)


def test_phase_type_with_a_cycle():
    initial, generator = np.array([0.5, 0.5, 0]), np.array([[-3, 1, 1], [0, -2, 2], [0.5, 0, -1]])
    expected = (initial @ linalg.expm(7.3 * generator)).sum()
    assert np.exp(ld.PhaseType(initial, generator).log_survival(7.3)) == pytest.approx(expected, rel=1e-12)


@given(exponent=st.integers(-9, 9))
def test_quadrature_works_in_any_units(exponent):
    unit = 10.0**exponent
    assert ld.Lognormal(math.log(unit), 1).kappa(-2 / unit) == pytest.approx(ld.Lognormal(0, 1).kappa(-2), rel=1e-11)
    assert ld.Uniform(0, unit).kappa_inverse(-3) * unit == pytest.approx(ld.Uniform(0, 1).kappa_inverse(-3))
