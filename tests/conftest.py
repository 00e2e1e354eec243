import gc
import os
import signal

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")

# Two test processes share two cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """All that is imported by now stays. Searching it for garbage again and again slows sympy and numba."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


class Clock:
    """The runner's time in every test. It counts work, so a time limit falls at the same sample on any machine."""

    A_BATCH = 1e-3  # seconds; less than a real one takes, so that no limit comes sooner than it would for a user

    def __init__(self):
        self.now = 0.0
        self.a_reading = 0.0  # set this for time to pass while no batch ends

    def monotonic(self):
        self.now += self.a_reading
        return self.now

    perf_counter = monotonic


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    from estimators import halt  # after the threads of BLAS are set
    from estimators.tally import Tally
    from ldtools.core import progress

    counted, merge = Clock(), Tally.__add__

    def merge_and_tick(*tallies):
        counted.now += Clock.A_BATCH
        return merge(*tallies)

    monkeypatch.setattr(Tally, "__add__", merge_and_tick)
    for module in (halt, progress):
        monkeypatch.setattr(module, "time", counted)
    return counted


@pytest.fixture
def ctrl_c():
    """Presses it. A job that a shell starts in the background would ignore the signal."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, handler)
