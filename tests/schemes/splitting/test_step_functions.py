"""What a user's step function may be, and what is said when it is at fault."""

import dataclasses
import math
import pickle
import random
import time
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from estimators.halt import Halt
from tests.schemes.splitting.cases import POISSON, poisson_step
from tests.support import assert_estimates

UNIT = ld.Exponential(1)


class Memory(NamedTuple):
    count: int
    last: float


def with_tuple(state, rng):
    gap = rng.exponential(1.0)
    return gap, Memory(state.count + 1, gap)


def with_array(state, rng):
    state[0], state[1] = state[1], rng.exponential(1.0)  # in place
    return state[1], state


def with_dictionary(state, rng):
    state["count"] += 1
    return rng.exponential(1.0), state


@pytest.mark.parametrize(
    "step, start, is_compiled",
    [(with_tuple, Memory(0, 0), True), (with_array, np.zeros(2), True), (with_dictionary, {"count": 0}, False)],
)
def test_kinds_of_state(step, start, is_compiled):
    event = ld.SimulatedProcess(step, start).count(6, 2)
    result = assert_estimates(event, stats.poisson.sf(6, 2), "auto" if is_compiled else "crude", rtol=0.1)
    assert any("runs as Python" in note for note in result.notes) != is_compiled


@pytest.mark.parametrize(
    "step, start, message",
    [
        (3, None, "must be a function"),
        (lambda state, rng: 1.0, None, "must return a pair"),
        (lambda state, rng: ([1.0], state), None, "one real number"),
        (lambda state, rng: (-2.0, state), None, "negative gap -2"),
        (lambda state, rng: (math.nan, state), None, "NaN"),
        (lambda state, rng: (1.0, (1, 2)), 0, "must keep the type of the state"),
        (lambda state, rng: (1 / state, state), 0, "ZeroDivisionError"),
        (lambda state, rng: (random.random(), state), None, "from rng alone"),
        (lambda state, rng: (0.0, state), None, "time never passes"),
    ],
)
def test_faults_that_show_at_once(step, start, message):
    with pytest.raises(ld.InputError, match=message) as caught:
        ld.SimulatedProcess(step, start)
    assert caught.value.key == "step"


def late_fault(state, rng):
    kind, count = state
    if count >= 500 and rng.random() < 0.5:
        if kind == 0:
            raise ValueError("no more")
        return (-1.5 if kind == 1 else math.nan), state
    return rng.exponential(1.0), (kind, count + 1)


def late_fault_in_python(state, rng):
    gap, (kind, count) = late_fault(tuple(state), rng)
    return gap, [kind, count]


@pytest.mark.parametrize(
    "step, start, message",
    [
        (late_fault, (0, 0), r"from the state \(0, 5\d\d\) it raised ValueError: no more"),
        (late_fault, (1, 0), "negative gap -1.5"),
        (late_fault, (2, 0), "NaN"),
        (late_fault_in_python, [0, 0], "ValueError: no more"),
        (lambda count, rng: (1.0 * (count < 500), count + 1), 0, "time never passes"),
    ],
)
def test_faults_deep_in_a_run(step, start, message):
    with pytest.raises(ld.InputError, match=message):
        est.generate(ld.SimulatedProcess(step, start).count(10**6, 1000), "crude").run(samples=10)


def slow_after_the_pilot(state, rng):
    time.sleep(PAUSE[0])
    return rng.exponential(1.0), state


PAUSE = [0.0]


def test_limits_hold_in_a_slow_function(clock, monkeypatch, ctrl_c):
    estimator = est.generate(ld.SimulatedProcess(slow_after_the_pilot, None).count(10**4, 10**4), "crude")
    PAUSE[0] = 0.01  # a replication now takes minutes
    clock.a_reading = 0.01
    result = estimator.run(max_seconds=0.05, workers=2)
    assert (result.status, result.samples) == ("budget-spent", 0)

    def press_in_mid_replication(halt, future, *_):
        while not halt._states:
            time.sleep(0.001)
        ctrl_c()

    monkeypatch.setattr(Halt, "wait_for", press_in_mid_replication)
    assert estimator.run(samples=10, workers=1).status == "interrupted"


def test_a_job_can_be_sent_to_another_process():
    job = est.generate(POISSON.count(3, 2), "crude")._plan.job
    sent = pickle.loads(pickle.dumps(job))
    assert np.array_equal(sent.simulate(1, 0, 100), job.simulate(1, 0, 100))


@pytest.mark.parametrize("verb", [ld.rate, ld.approximate, ld.exact])
def test_other_verbs_say_what_is_missing(verb):
    events = [
        POISSON.count(30, 5),
        ld.InfiniteServerQueue(POISSON, UNIT).occupancy(10),
        ld.RiskModel(POISSON, UNIT, 2).ruin(10),
        ld.RiskModel(POISSON, UNIT, 2).ruin(10, 5),
        ld.RiskModel(POISSON, ld.Lomax(3, 1), 2).ruin(10),
        ld.SingleServerQueue(POISSON, ld.Exponential(2)).wait(10),
        ld.Queue(POISSON, UNIT, 3, 5).loss(),
    ]
    for event in events:
        with pytest.raises(ld.NoMethodError, match="without a cumulant"):
            verb(event)


def test_stability_is_judged_by_a_pilot_run():
    assert POISSON.mean_rate == pytest.approx(1, rel=0.01)
    with pytest.raises(ld.InputError, match="no steady state"):
        ld.SingleServerQueue(POISSON, ld.Exponential(0.9))
    with pytest.raises(ld.InputError, match="too near 1"):
        ld.SingleServerQueue(POISSON, UNIT)
    assert est.generate(ld.RiskModel(POISSON, UNIT, 0.9).ruin(50)).run().probability == 1
    slowing = ld.SimulatedProcess(lambda count, rng: (rng.exponential(1.0 + count), count + 1), 0)
    with pytest.raises(ld.InputError, match="drift"):
        ld.InfiniteServerQueue(slowing, UNIT).occupancy(5)


def test_a_cumulant_must_be_the_functions():
    twice = ld.SimulatedProcess(poisson_step, None, count_cumulant=lambda theta: 2 * math.expm1(theta))
    with pytest.raises(ld.InputError, match="not the same process"):
        est.generate(ld.RiskModel(twice, UNIT, 3).ruin(10))
    right = dataclasses.replace(twice, count_cumulant=math.expm1)
    assert ld.rate(ld.RiskModel(right, UNIT, 2).ruin(10)).twist == pytest.approx(0.5)
