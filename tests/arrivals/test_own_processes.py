import math

import numpy as np
import pytest
import sympy as sp

import estimators as est
import ldtools as ld
from tests.support import H2, assert_estimates, assert_exact


class ByCounts(ld.ArrivalProcess):
    def count_cumulant(self, theta):
        return sp.exp(theta / 2) - 1


class ByGaps(ld.ArrivalProcess):
    def gap_cumulant(self, theta):
        return -2 * sp.log(1 - theta)


class ByNumbers(ld.ArrivalProcess):
    def gap_cumulant(self, theta):
        return -2 * math.log1p(-theta)


class ByMoves(ld.ArrivalProcess):
    def transitions(self):
        stage = ld.Exponential(1)
        return [ld.Transition(0, 1, 1, stage, arrival=False), ld.Transition(1, 0, 1, stage)]


@pytest.mark.parametrize(
    "process", [ByCounts(), ByGaps(), ByNumbers(), ByMoves()], ids=lambda process: type(process).__name__
)
def test_any_one_hook_gives_rates_and_twists(process):
    erlang = ld.RenewalProcess(ld.Gamma(2, 1))
    for make in (
        lambda arrivals: ld.SingleServerQueue(arrivals, ld.Gamma(3, 2.5)).backlog(25),
        lambda arrivals: ld.InfiniteServerQueue(arrivals, ld.Exponential(0.02)).occupancy(60, 100),
    ):
        own, known = ld.rate(make(process)), ld.rate(make(erlang))
        assert (own.twist, own.exponent) == pytest.approx((known.twist, known.exponent), rel=1e-7)
        assert ld.approximate(make(process)).probability > 0


def test_transitions_give_estimators_too():
    event = ld.SingleServerQueue(ByMoves(), ld.Gamma(3, 2.5)).backlog(25)
    assert_exact(event, "4.2996581084e-14")
    assert_estimates(event, "4.2996581084e-14")
    with pytest.raises(ld.NoMethodError, match="transitions, or .* SimulatedProcess"):
        est.generate(ld.InfiniteServerQueue(ByGaps(), ld.Exponential(1)).occupancy(9))


def test_a_semi_markov_process_that_is_a_renewal_process_in_disguise():
    class Disguised(ld.ArrivalProcess):
        def transitions(self):
            chances, gaps = H2.probs, [ld.Weibull(1, 1 / rate) for rate in H2.rates]
            return [ld.Transition(i, j, chances[j], gaps[i]) for i, j in np.ndindex(2, 2)]

    event = ld.InfiniteServerQueue(Disguised(), ld.Exponential(0.01)).occupancy(200)
    assert_exact(event, "4.5435356628e-14")
    assert_estimates(event, "4.5435356628e-14")


@pytest.mark.parametrize(
    "hooks, message",
    [
        ({}, "must define"),
        ({"count_cumulant": lambda self, theta: sp.exp(theta)}, "must be 0 at theta = 0"),
        ({"transitions": lambda self: [ld.Transition(0, 0, 0.5, H2)]}, "must sum to 1"),
        ({"transitions": ByMoves.transitions, "count_cumulant": lambda self, theta: theta}, "but its transitions give"),
    ],
)
def test_a_bad_process_is_refused(hooks, message):
    with pytest.raises(ld.InputError, match=message):
        ld.InfiniteServerQueue(type("Bad", (ld.ArrivalProcess,), hooks)(), H2)
