import math

import mpmath
import numpy as np
import pytest
from scipy import optimize

import ldtools as ld
from tests.support import BURSTY

Queue, Renewal, Exponential, Deterministic = ld.SingleServerQueue, ld.RenewalProcess, ld.Exponential, ld.Deterministic


def mm1(load):
    return Queue(ld.PoissonProcess(load), Exponential(1))


def md1(load):
    return Queue(ld.PoissonProcess(load), Deterministic(1))


def gi_m_1_root(transform):
    return optimize.brentq(lambda root: transform(1 - root) - root, 1e-30, 0.99, xtol=1e-40, rtol=1e-14)


def slotted_wait(level):
    """Geometric(0.3) gaps and service 2: the Lindley chain on the whole numbers, solved directly."""
    chain = np.zeros((300, 300))
    for wait in range(300):
        for gap in range(1, 400):
            chain[wait, min(max(wait + 2 - gap, 0), 299)] += 0.3 * 0.7 ** (gap - 1)
    return np.linalg.matrix_power(chain, 2**12)[0, level + 1 :].sum()


AR1 = Queue(ld.AR1Process(0.3, Exponential(0.5)), Exponential(1))
BATCHES = Queue(ld.PoissonProcess(0.25, batch=ld.Poisson(2)), Exponential(1))
UNIFORM_ROOT = gi_m_1_root(lambda s: -math.expm1(-3 * s) / (3 * s))
# Values given as strings were computed independently: by level crossing, matrix-geometric methods,
# Erlang's series or Gerber's closed form.
CASES = {
    "mm1": (mm1(0.6).backlog(40), 0.6**41),
    "mm1-wait": (mm1(0.5).wait(200), 0.5 * math.exp(-100)),
    "md1": (md1(0.3).backlog(20), "5.990882272e-19"),
    "md1-wait": (md1(0.9).wait(50), "2.9640999239e-5"),
    "dm1": (Queue(Renewal(Deterministic(2)), Exponential(1)).backlog(20), "2.923165002e-15"),
    "uniform": (Queue(Renewal(ld.Uniform(0, 3)), Exponential(1)).backlog(30), UNIFORM_ROOT**31),
    "erlangs": (Queue(Renewal(ld.Gamma(2, 1)), ld.Gamma(3, 2.5)).backlog(25), "4.2996581084e-14"),
    "mmpp": (Queue(BURSTY, Exponential(7)).backlog(90), "5.1311986475e-12"),
    "batches": (BATCHES.backlog(70), "2.1871574268e-10"),
    "slotted": (Queue(Renewal(ld.Geometric(0.3)), Deterministic(2)).wait(12), slotted_wait(12)),
    "below-floats": (mm1(0.1).backlog(1000), mpmath.mpf(10) ** -1001),
    "nearly-idle": (Queue(Renewal(Deterministic(30)), Exponential(1)).wait(20), math.exp(-50)),
    "heavy-traffic": (mm1(0.999).wait(9000), 0.999 * math.exp(-9)),
    "ruin": (
        ld.RiskModel(ld.PoissonProcess(3), ld.HyperExponential([0.5, 0.5], [3, 7]), 1).ruin(40),
        "2.9131572036e-18",
    ),
}
every_case = pytest.mark.parametrize("event, truth", CASES.values(), ids=CASES)
