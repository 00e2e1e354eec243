import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ldtools.numerics import ties


@settings(max_examples=300)
@given(st.lists(st.integers(-3000, 90_000), min_size=1, max_size=8), st.integers(1, 3600), st.floats(1e-9, 1e9))
def test_the_step_of_whole_numbers_in_any_unit(counts, parts, unit):
    if any(counts):
        values = np.array(counts) / parts * unit
        assert ties.common_step(values) == pytest.approx(math.gcd(*counts) / parts * unit, rel=1e-12)


@pytest.mark.parametrize(
    "values, step",
    [
        ([1, 2, 3, 2e9], 1),
        ([0.1 * 3, 0.7], 0.1),
        ([0.0166666666666667, 0.116666666666667], pytest.approx(1 / 60)),
        ([1, math.pi], None),
        (np.random.default_rng(1).random(50), None),
    ],
)
def test_common_step(values, step):
    assert ties.common_step(values) == step


@given(st.integers(-1000, 10**6), st.integers(1, 3600))
def test_a_level_on_a_lattice_point_is_not_exceeded_by_it(count, parts):
    assert ties.threshold(count / parts, 1 / parts) == pytest.approx((count + 0.5) / parts, rel=1e-12)
    just_below = count / parts - 1e-11 * max(abs(count), 1) / parts
    assert ties.threshold(just_below, 1 / parts) == pytest.approx((count - 0.5) / parts, rel=1e-12)
