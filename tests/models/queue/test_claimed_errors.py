"""Exact values are within the errors that they claim: on far-apart time scales, on lattices, and at atoms."""

import math

import mpmath
import numpy as np
import pytest
from scipy import signal

import ldtools as ld
from ldtools.models.queue.exact import extrapolate
from ldtools.numerics.contour import Value
from tests.models.queue.cases import Deterministic, Exponential, Queue, Renewal
from tests.models.queue.references import ModulatedQueue, lindley, phase_type_wait, two_phases
from tests.support import off_by


def assert_honest(event, truth, at_most):
    found = ld.exact(event)
    assert off_by(found.probability, truth) <= found.relative_error + 1e-15 <= at_most


@pytest.mark.parametrize(
    "generator, rates",
    [
        (two_phases(1e6, 1e6), [0, 1.5]),
        (two_phases(1e12, 3e12), [0.1, 1.7]),
        (two_phases(1e-8, 1e-8), [0.1, 1.5]),
        (two_phases(1e-12, 1e-6), [0.5, 2]),
        (two_phases(1e-9, 1e-9), [0.3, 0.8]),
        (two_phases(1e-3, 1e-3), [0.5, 1.499]),
        ([[-1e5 - 1e-5, 1e5, 1e-5], [1e5, -1e5, 0], [1e-2, 0, -1e-2]], [0, 1, 1.5]),
    ],
    ids=["fast", "very-fast", "slow-overload", "rare-long-burst", "slow", "heavy-traffic", "fast-and-slow"],
)
def test_far_apart_time_scales(generator, rates):
    queue, truth = Queue(ld.MMPP(generator, rates), Exponential(1)), ModulatedQueue(generator, rates)
    assert_honest(queue.backlog(60), truth.backlog(60), 1e-5)
    assert_honest(queue.backlog(0), truth.backlog(0), 1e-5)
    assert_honest(queue.wait(30), truth.wait(30), 1e-5)


def test_a_rare_and_very_slow_branch_of_service():
    probs, rates = [1 - 1e-9, 1e-9], [1, 1e-3]
    event = Queue(ld.PoissonProcess(0.5), ld.HyperExponential(probs, rates)).wait(28)
    assert_honest(event, phase_type_wait(0.5, probs, rates, 28), 1e-3)


def test_three_services_a_slot():
    slots = Renewal(Deterministic(1), batch=ld.Empirical([0] * 7 + [6] * 5))
    assert_honest(Queue(slots, Deterministic(1 / 3)).backlog(60), (5 / 7) ** 21, 1e-8)  # gambler's ruin


def test_minutes_in_hours():
    queue = Queue(Renewal(ld.Empirical([5 / 60, 7 / 60, 11 / 60])), ld.Empirical([4 / 60, 8 / 60]))
    assert_honest(queue.wait(20 / 60), lindley([5, 7, 11], [4, 8], 20), 1e-8)


def test_a_premium_that_makes_a_lattice():
    insurer = ld.RiskModel(Renewal(ld.Empirical([1 / 7, 3 / 7])), ld.Empirical([0.1, 0.3]), 1.4)
    assert_honest(insurer.ruin(0.9), lindley([2, 6], [1, 3], 9), 1e-8)


@pytest.mark.parametrize("gap, whole_level", [(1.00001, 4), (1 - math.pi * 1e-7, 3)])
def test_atoms_just_beside_the_level(gap, whole_level):
    """A wait of 4 in whole gaps is a little less with longer ones, and a little more with shorter ones."""
    services = [0, 0, 0, 0, 1, 3]
    event = Queue(Renewal(Deterministic(gap)), ld.Empirical(services)).wait(4)
    assert_honest(event, lindley([1], services, whole_level), 1e-2)


def test_an_extrapolation_out_of_range_is_refused():
    with pytest.raises(ld.NoMethodError):
        extrapolate([Value(probability, 0.0) for probability in (0.9, 0.5, 0.01)])


def test_a_very_rare_and_very_slow_branch():
    # Pollaczek and Khinchine's transform has two poles, the roots of a quadratic. Only the slower one is felt.
    with mpmath.workdps(50):
        rare, slow = mpmath.mpf("1e-9"), mpmath.mpf("1e-6")

        def ladder(s):
            return ((1 - rare) / (1 - s) + rare / (slow - s)) / 2

        pole = mpmath.findroot(lambda s: (ladder(s) - 1) * (slow - s), slow * 0.999)
        truth = (1 - ladder(0)) / (pole * mpmath.diff(ladder, pole)) * mpmath.exp(-pole * 10**7)
    service = ld.HyperExponential([1 - 1e-9, 1e-9], [1, 1e-6])
    found = ld.exact(ld.SingleServerQueue(ld.PoissonProcess(0.5), service).wait(1e7))
    assert off_by(found.probability, truth) <= found.relative_error < 1e-7


def test_gaps_on_a_fine_lattice_that_noise_has_blurred():
    """Times to the microsecond, less each other. Noise decides the ties, so the truth may lie on either side."""
    steps = np.random.default_rng(1).geometric(1 / 500, 300)
    gaps = np.diff(100 + 1e-6 * np.cumsum(np.append(0, steps)))
    drops = np.bincount(steps)[::-1] / steps.size
    waits, zero = np.eye(1, 12_000)[0], drops.size - 1 - 250
    for _ in range(300):  # Lindley's recursion, in microseconds
        moved = signal.fftconvolve(waits, drops)
        waits = np.append(moved[: zero + 1].sum(), moved[zero + 1 : zero + waits.size])
    event = Queue(Renewal(ld.Empirical(gaps)), Deterministic(250e-6)).wait(2000e-6)
    for truth in (waits[2000:].sum(), waits[2001:].sum()):
        assert_honest(event, truth, at_most=0.02)
