"""A run ends when it is told to. Nothing here is timed: a limit that fails to hold ends in the wrong status."""

import pickle
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import pytest

import estimators as est
import ldtools as ld
from estimators.halt import Halt, Halted
from estimators.plan import Batch, Job, Plan
from estimators.samplers import bits
from estimators.samplers.bits import new_stream, start, uniform
from ldtools.numerics.compiler import Kernel
from tests.support import assert_covers

EVENT = ld.SingleServerQueue(ld.PoissonProcess(0.6), ld.Exponential(1)).backlog(40)


@Kernel
def _endless(state, logs):
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        while uniform(stream) < 1:
            logs[row, 0] = 0.0


JOB = Job(_endless, (), steps=10)
ENDLESS = est.Estimator(EVENT, "endless", Plan(JOB, "none", "none"))


@pytest.mark.parametrize("workers", [1, 3])
def test_the_time_limit_stops_a_replication(clock, workers):
    clock.a_reading = 0.01
    threads = threading.active_count()
    result = ENDLESS.run(max_seconds=0.05, workers=workers)
    assert (result.status, result.samples, result.probability) == ("budget-spent", 0, None)
    assert "not one batch" in result.warnings[0] and threading.active_count() <= threads


def test_ctrl_c_stops_a_replication(monkeypatch, ctrl_c):
    def press_in_mid_replication(halt, future, *_):
        while not halt._states:
            time.sleep(0.001)
        ctrl_c()

    monkeypatch.setattr(Halt, "wait_for", press_in_mid_replication)
    monkeypatch.setattr(bits, "MAX_DRAWS", 2**62)  # so that nothing else can stop it
    assert ENDLESS.run(samples=10, workers=1).status == "interrupted"


def test_a_task_in_another_process_stops_itself(clock):
    clock.a_reading = 0.01
    JOB.compile()
    with pytest.raises(Halted):
        JOB.run(1, [Batch(0, 1)], pickle.loads(pickle.dumps(Halt(0.05))))


def test_a_kernel_cannot_run_for_ever(monkeypatch):
    monkeypatch.setattr(bits, "MAX_DRAWS", 10**6)
    with pytest.raises(ld.NoMethodError, match="did not end within"):
        ENDLESS.run(samples=1)


class Failing(Executor):
    """Does a few tasks. The rest fail in the given way."""

    def __init__(self, fail):
        self.inner, self.left, self.fail = ThreadPoolExecutor(1), 6, fail

    def submit(self, *arguments):
        self.left -= 1
        if self.left >= 0:
            return self.inner.submit(*arguments)
        future = Future()
        self.fail(future)
        return future


def test_the_time_limit_holds_with_no_worker_left(clock):
    def wait_in_vain(timeout):
        clock.now += timeout
        raise TimeoutError

    stuck = Failing(lambda future: setattr(future, "exception", wait_in_vain))
    result = est.generate(EVENT).run(rtol=1e-9, max_seconds=2, executor=stuck, workers=1, rng=1)
    assert result.status == "budget-spent"
    assert_covers(result, 0.6**41)


@pytest.mark.parametrize("fail", [Future.cancel, lambda future: future.set_exception(BrokenExecutor("gone"))])
def test_a_lost_executor_keeps_the_samples(fail):
    result = est.generate(EVENT).run(rtol=1e-9, executor=Failing(fail), workers=1, rng=1)
    (warning,) = result.warnings
    assert result.status == "interrupted" and "workers were lost" in warning
    assert_covers(result, 0.6**41)
