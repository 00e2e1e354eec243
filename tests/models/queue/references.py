"""Solutions that share nothing with the product."""

import mpmath
import numpy as np


class ModulatedQueue:
    """The MMPP/M/1 queue with service rate 1, by logarithmic reduction in 60 digits (Latouche and Ramaswami)."""

    def __init__(self, generator, rates):
        self.mp = mp = mpmath.mp.clone()
        mp.dps = 60
        size = len(rates)
        switching, arriving, self.identity = mp.matrix(generator), mp.diag(rates), mp.eye(size)
        for k in range(size):
            switching[k, k] -= sum(switching[k, :])
        staying = (arriving + self.identity - switching) ** -1
        up, down = staying * arriving, staying
        passage, path = down, up
        while mp.norm(path) > 1e-50:
            between = (self.identity - up * down - down * up) ** -1
            up, down = between * up * up, between * down * down
            passage, path = passage + path * down, path * up
        self.ratio = arriving * (staying**-1 - arriving * passage) ** -1
        balance = switching.T
        balance[0, :] = mp.ones(1, size)
        self.phases = mp.lu_solve(balance, self.identity[:, 0]).T
        self.seen = mp.matrix(rates) / (self.phases * mp.matrix(rates))[0]

    def backlog(self, level):
        return float((self.phases * self.ratio ** (level + 1) * self.seen)[0])

    def wait(self, level):
        return float((self.phases * self.ratio * self.mp.expm((self.ratio - self.identity) * level) * self.seen)[0])


def two_phases(leaving_first, leaving_second):
    return [[-leaving_first, leaving_first], [leaving_second, -leaving_second]]


def lindley(gaps, services, level, size=400):
    """P(wait > level) for equally likely whole gaps and service times, from the chain's matrix."""
    chain = np.zeros((size, size))
    waits = np.arange(size)
    for gap in gaps:
        for service in services:
            chain[waits, np.clip(waits + service - gap, 0, size - 1)] += 1 / len(gaps) / len(services)
    law = np.linalg.matrix_power(chain, 2**10)[0]
    return law[level + 1 :].sum() / law.sum()


def phase_type_wait(rate, probs, service_rates, level):
    """M/H/1: the wait is phase-type, by Pollaczek and Khinchine."""
    with mpmath.workdps(40):
        starts = mpmath.matrix([rate * p / mpmath.mpf(r) for p, r in zip(probs, service_rates, strict=True)]).T
        generator = mpmath.matrix(service_rates) * starts - mpmath.diag(service_rates)
        return float(sum(starts * mpmath.expm(generator * level)))
