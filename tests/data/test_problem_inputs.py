"""Problem files and formulas as people write them."""

import math

import pytest
import sympy as sp
from scipy import stats

import ldtools as ld
from ldtools.numerics.parser import parse
from ldtools.numerics.symbolic import Function, X
from tests.support import assert_exact

MICRO, MU = "\u00b5", "\u03bc"


def test_an_occupancy_without_a_time_is_in_the_steady_state(tmp_path):
    model = "kind='infinite-server'\narrivals={process='poisson', rate=1}\nservice={law='exponential', rate=1}"
    (path := tmp_path / "p.toml").write_text(f"[model]\n{model}\n[event]\nkind='occupancy'\nabove=5\n")
    assert_exact(ld.load(path), stats.poisson(1).sf(5))


@pytest.mark.parametrize(
    "text", ["[model" + ".a" * 1500 + "]\n[event]\n", "[model]\nx = " + "[" * 60 + "]" * 60], ids=["tables", "lists"]
)
def test_deep_nesting_is_refused(tmp_path, text):
    (path := tmp_path / "p.toml").write_text(text)
    with pytest.raises(ld.InputError, match="deeper than the limit"):
        ld.load(path)


@pytest.mark.parametrize("given, written", [(MICRO, MICRO), (MICRO, MU), (MU, MICRO), ("ϵ", "ϵ"), ("ℓ", "ℓ")])
def test_names_that_python_respells(given, written):
    assert parse(f"{written}*x", X, {given: 2}) == sp.Symbol(given, positive=True) * X


def test_names_that_python_cannot_tell_apart():
    with pytest.raises(ld.InputError, match="cannot tell the names"):
        parse(f"{MICRO}*x", X, {MICRO: 2, MU: 3})


@pytest.mark.parametrize(
    "formula, truth",
    [
        ("log(1e20)*x", 20 * math.log(10)),
        ("sqrt(2e41)*x", math.sqrt(2e41)),
        ("min(x, 1e30) + atan(1e25)", 1 + math.pi / 2),
    ],
)
def test_whole_numbers_beyond_64_bits(formula, truth):
    assert Function(parse(formula, X, {}), X, {})([1.0])[0] == pytest.approx(truth, rel=1e-14)
