import os

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")

# Two test processes share two cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")
