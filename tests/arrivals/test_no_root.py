"""Light tails for which Lundberg's equation has no root."""

import math

import pytest

import ldtools as ld


class Alternating(ld.ArrivalProcess):
    """With a service time of 1, only the customer after a short gap waits: for Uniform(0.4, 0.8)."""

    def transitions(self):
        return [ld.Transition(0, 1, 1, ld.Uniform(0.2, 0.6)), ld.Transition(1, 0, 1, ld.Uniform(3, 4))]


QUEUE = ld.SingleServerQueue(Alternating(), ld.Deterministic(1))


@pytest.mark.parametrize("level", [0.5, 0.7, 0.799])
def test_a_bounded_wait_gets_chernoffs_bound_and_a_warning(level):
    found = ld.rate(QUEUE.wait(level))
    assert found.twist is None
    assert "upper bound" in found.warnings[0]
    assert 1 <= math.exp(-found.exponent) / ((0.8 - level) / 0.8) <= math.e + 1e-3


@pytest.mark.parametrize(
    "event",
    [QUEUE.wait(0.8), QUEUE.wait(50), QUEUE.backlog(1), ld.RiskModel(Alternating(), ld.Deterministic(2), 2).ruin(1.6)],
)
def test_a_level_beyond_the_bound_is_impossible(event):
    assert ld.rate(event).exponent == math.inf


def test_a_backlog_gathers_during_one_long_service():
    """This inverse Gaussian's κ ends at 0.5, so the Poisson arrivals in it fall off as (1 + 0.5 / rate)⁻ˣ."""
    service = ld.Custom("exp(-(x - 1)**2 / (2*x)) / sqrt(2*pi*x**3)", (0, math.inf))
    found = ld.rate(ld.SingleServerQueue(ld.PoissonProcess(0.05), service).backlog(100))
    assert found.exponent == pytest.approx(100 * math.log(11), rel=1e-6)
