"""Step functions for processes whose answers are known in other ways."""

import dataclasses
import math

import ldtools as ld


def poisson_step(state, rng):
    return rng.exponential(1.0), state


def hawkes_step(excess, rng):
    """Immigrants at rate 1; each arrival adds 0.8 to a further rate, which decays at rate 2."""
    gap = rng.exponential(1.0)
    left = 1 - 2 * rng.exponential(1.0) / excess if excess else 0.0
    if left > 0:
        gap = min(gap, -math.log(left) / 2)
    return gap, excess * math.exp(-2 * gap) + 0.8


def modulated_step(phase, rng):
    gap = 0.0
    while True:
        arriving, leaving = (3.0, 0.5) if phase else (0.5, 0.05)
        gap += rng.exponential(1 / (arriving + leaving))
        if rng.random() * (arriving + leaving) < arriving:
            return gap, phase
        phase = 1 - phase


POISSON = ld.SimulatedProcess(poisson_step, None)
HAWKES = ld.SimulatedProcess(hawkes_step, 0)
MODULATED = ld.SimulatedProcess(modulated_step, 0)
BATCHES = dataclasses.replace(POISSON, batch=ld.Binomial(3, 0.5))
BUILT_IN = {
    POISSON: ld.PoissonProcess(1),
    MODULATED: ld.MMPP([[-0.05, 0.05], [0.5, -0.5]], [0.5, 3]),
    BATCHES: ld.PoissonProcess(1, batch=BATCHES.batch),
}
