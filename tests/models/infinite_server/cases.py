import math

import numpy as np
import pytest
from scipy import integrate, stats

import ldtools as ld
from tests.support import BURSTY, H2

Queue, Renewal, Exponential = ld.InfiniteServerQueue, ld.RenewalProcess, ld.Exponential
MM = Queue(ld.PoissonProcess(1), Exponential(0.01))
H2M = Queue(Renewal(H2), Exponential(0.01))


def bernoulli_sum_tail(chances, level):
    masses = np.ones(1)
    for chance in chances:
        masses = np.convolve(masses, [1 - chance, chance])
    return masses[level + 1 :].sum()


def batch_poisson_tail(level):
    """Poisson(2) batches at rate 1 that stay for exactly 10: a Poisson(20)-type compound sum."""
    batches = np.arange(1, 200)
    return stats.poisson(10).pmf(batches) @ stats.poisson(2 * batches).sf(level)


def steady_clockwork_tail(level):
    def given_phase(phase):
        return bernoulli_sum_tail(np.exp(-0.1 * (phase + np.arange(400))), level)

    return integrate.fixed_quad(np.vectorize(given_phase), 0, 1, n=12)[0]


# Values given as strings were computed independently: by uniformization, convolution, the
# generating function's ODE or binomial moments.
CASES = {
    "mm-300": (MM.occupancy(300, 500), stats.poisson(100 * -math.expm1(-5)).sf(300)),
    "h2m-120": (H2M.occupancy(120, 500), "0.17258158684"),
    "h2m-300": (H2M.occupancy(300, 500), "1.7725282415e-48"),
    "steady": (H2M.occupancy(200, math.inf), "4.5435356628e-14"),
    "fast-source": (Queue(Renewal(H2), Exponential(1), speed=1000).occupancy(1400, 2), "1.5196292078e-38"),
    "many-sources": (Queue(Renewal(H2), Exponential(1), sources=50).occupancy(110, 2), "3.3320981199e-14"),
    "mmpp": (Queue(BURSTY, Exponential(0.1)).occupancy(110, 30), "6.5311658685e-12"),
    "mmpp-lognormal": (Queue(BURSTY, ld.Lognormal(2, 1)).occupancy(110, 30), "2.8521362651e-10"),
    "gamma": (Queue(Renewal(ld.Gamma(2.5, 2.5)), Exponential(0.05)).occupancy(45, 60), "6.8966792555e-11"),
    "uniform": (Queue(Renewal(ld.Uniform(0, 2)), Exponential(0.05)).occupancy(45, 60), "1.0464142436e-10"),
    "batches": (
        Queue(ld.PoissonProcess(1, batch=ld.Poisson(2)), ld.Deterministic(10)).occupancy(90, 25),
        batch_poisson_tail(90),
    ),
    "erlang-window": (
        Queue(Renewal(ld.Gamma(3, 3)), ld.Deterministic(50)).occupancy(45, 20),
        stats.gamma(138).cdf(60),
    ),
    "clockwork": (
        Queue(Renewal(ld.Deterministic(0.1)), Exponential(1)).occupancy(22, 5),
        bernoulli_sum_tail(np.exp(-0.1 * np.arange(50)), 22),
    ),
    "clockwork-steady": (
        Queue(Renewal(ld.Deterministic(1)), Exponential(0.1)).occupancy(22),
        steady_clockwork_tail(22),
    ),
    "slots": (
        Queue(Renewal(ld.Geometric(0.2)), ld.Deterministic(50)).occupancy(30, 80),
        stats.binom(50, 0.2).sf(30),
    ),
    "power-tail-steady": (
        Queue(Renewal(Exponential(20)), ld.Lomax(1.5, 0.5)).occupancy(60),
        stats.poisson(20).sf(60),
    ),
    "nearly-empty": (
        Queue(Renewal(Exponential(1e-6)), ld.Uniform(0, 2)).occupancy(3, 5),
        stats.poisson(1e-6).sf(3),
    ),
    "five-phases": (
        Queue(ld.MMPP((np.ones((5, 5)) - 5 * np.eye(5)) / 8, [0.5] * 5), ld.Weibull(0.5, 1)).occupancy(14),
        stats.poisson(1).sf(14),
    ),
}
every_case = pytest.mark.parametrize("event, truth", CASES.values(), ids=CASES)
