"""A quick slice of the study in benchmarks/random_models.py.

`validate` allows 4 standard errors, so a correct product fails one of these about once in 900 choices of seeds.
"""

import pytest

from benchmarks.problems import KINDS, problem
from benchmarks.random_models import verdict


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_a_random_model_agrees_or_is_refused(kind, seed):
    word, figures = verdict(problem(seed, kind), seed, seconds=60)
    assert word == "agree" or "no method applies" in figures, figures
