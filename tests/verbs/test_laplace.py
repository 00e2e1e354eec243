import math
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
import sympy as sp

import ldtools as ld
from ldtools.verbs import laplace
from tests.support import off_by

S = sp.Symbol("s")


@pytest.mark.parametrize(
    "transform, t, truth",
    [
        (lambda s: 1 / (s + 1), 2, lambda: mpmath.exp(-2)),
        (lambda s: 0.5 / (s + 0.5), 200, lambda: mpmath.exp(-100) / 2),
        (lambda s: 1 / (s * s + 1), 30, lambda: mpmath.sin(30)),
        (lambda s: mpmath.exp(-mpmath.sqrt(s)) / s, 1e-4, lambda: mpmath.erfc(50)),
        (lambda s: mpmath.exp(-s) / (s + 1), 3, lambda: mpmath.exp(-2)),
        (1 / sp.sqrt(S), 1e9, lambda: 1 / mpmath.sqrt(mpmath.pi * 1e9)),
        (1 / (S + 3), 0, lambda: 1),
    ],
    ids=["decay", "tiny", "wave", "below-floats", "delay", "sympy", "at-zero"],
)
def test_inversion(transform, t, truth):
    result = ld.invert_laplace(transform, t, digits=12)
    assert mpmath.mp.dps == 15
    with mpmath.workdps(40):
        assert off_by(result.value, truth()) <= max(result.relative_error, 1e-30) * 3 <= 3e-12
    assert not result.warnings


def test_growth_needs_the_abscissa():
    assert off_by(ld.invert_laplace(lambda s: 1 / (s - 2), 50, abscissa=2).value, mpmath.exp(100)) < 1e-10


def test_zero_and_unbounded_at_zero():
    assert ld.invert_laplace(lambda s: 1 / (s + 1) ** 2, 0).value == 0
    with pytest.raises(ld.NoMethodError, match="unbounded"):
        ld.invert_laplace(lambda s: 1 / mpmath.sqrt(s), 0)


def test_near_a_kink_the_error_estimate_holds():
    result = ld.invert_laplace(lambda s: (1 - mpmath.exp(-s)) / s**2, 1, digits=5)
    assert result.warnings and abs(result.value - 1) <= result.error < 0.01


def test_a_failing_transform_leaves_the_precision_alone():
    with pytest.raises(ld.InputError, match="mpmath"):
        ld.invert_laplace(lambda s: complex(1 / s), 1)
    assert mpmath.mp.dps == 15


@pytest.mark.parametrize(
    "transform, t, truth",
    [
        (lambda s: 1 / s / (s * s + 1), 1000, 1 - mpmath.cos(1000)),
        (50 / (S**2 + 2500), 30, mpmath.sin(1500)),
        (lambda s: 1 / s + 1 / ((s + 0.01) ** 2 + 1), 400, 1 + mpmath.exp(-4) * mpmath.sin(400)),
        (1 / S + 1 / (S**2 + 10**4) / 10**6, 20, 1 + mpmath.sin(2000) / 10**8),
        (1 / sp.sqrt(S**2 + 1), 500, mpmath.besselj(0, 500)),
    ],
)
def test_oscillations_are_followed(transform, t, truth):
    found = ld.invert_laplace(transform, t)
    assert not found.warnings and off_by(found.value, truth) <= found.relative_error <= 1e-10


def test_a_square_wave_owns_up_to_its_overtones():
    found = ld.invert_laplace(lambda s: mpmath.tanh(s / 2) / s, 40.5, digits=4)
    assert found.warnings and abs(found.value - 1) <= found.error


def test_too_many_cycles_are_refused():
    with pytest.raises(ld.NoMethodError, match="oscillates about 2e"):
        ld.invert_laplace(1 / S / (S**2 + 1), 1e6)


@pytest.mark.parametrize("transform", [lambda s: np.exp(-s) / s, lambda s: math.exp(-s), lambda s: np.arctan(1 / s)])
def test_a_transform_in_doubles_is_told_to_use_mpmath(transform):
    with pytest.raises(ld.InputError, match="mpmath's functions"):
        ld.invert_laplace(transform, 2)


def test_threads_leave_the_precision_alone():
    def invert(t):
        return ld.invert_laplace(lambda s: mpmath.exp(-mpmath.sqrt(s)) / s, t, digits=10 + t).value

    with ThreadPoolExecutor(3) as pool:
        values = list(pool.map(invert, range(1, 7)))
    assert mpmath.mp.dps == 15
    assert max(off_by(value, math.erfc(0.5 / math.sqrt(t))) for t, value in enumerate(values, 1)) < 1e-10


@pytest.mark.parametrize(
    "transform, t", [(sp.exp(-3 * S) / S, 1), (((1 - sp.exp(-S)) / S) ** 2, 3), (-sp.log(S) / S - sp.EulerGamma / S, 1)]
)
def test_a_true_zero_takes_bounded_work(transform, t, monkeypatch):
    monkeypatch.setattr(laplace, "_EVALUATIONS", 0)  # which leaves the allowance for the digits
    found = ld.invert_laplace(transform, t)
    assert abs(found.value) <= found.error < 1e-10 and "cannot be told from 0" in found.warnings[0]


def test_a_missing_abscissa_is_named():
    assert "set abscissa" in ld.invert_laplace(1 / (S - 3), 20).warnings[0]
