"""Occupancy with cluster arrivals, by mathematics that shares nothing with the product.

It is compound Poisson. So most functions give `sizes`, the mean number of clusters with each number 0, 1, 2, … of
customers present, and Panjer's recursion does the rest.
"""

import numpy as np
from scipy import integrate, special, stats

COUNTS = 1200  # far beyond every level, so that tails are sums of positive terms


def masses(sizes):
    found = np.zeros(sizes.size)
    found[0] = np.exp(-sizes[1:].sum())
    weighted = np.arange(sizes.size) * sizes
    for n in range(1, sizes.size):
        found[n] = weighted[1 : n + 1] @ found[n - 1 :: -1] / n
    return found


def tail(sizes, level):
    return masses(sizes)[level + 1 :].sum()


def borel(branching, counts=COUNTS):
    """The law of a Hawkes cluster's size."""
    n = np.arange(1, counts)
    return np.append(0.0, np.exp(special.xlogy(n - 1, branching * n) - branching * n - special.gammaln(n + 1)))


def thinned_for_ever(law):
    """Clusters at one instant, at rate 1, with unit exponential services: k are left for a mean time 1 / k."""
    return np.append(0.0, np.cumsum(law[::-1])[::-1][1:] / np.arange(1, law.size))


def generations(branching, most, counts=COUNTS):
    """The laws of a Hawkes cluster's size, up to each generation from 0 to `most`."""
    laws = [np.eye(1, counts, 1)[0]]
    for _ in range(most):
        laws.append(np.append(0.0, masses(branching * laws[-1])[:-1]))
    return laws


def chains(chance, shape, time, counts=COUNTS):
    """Counts, where each arrival has one child with this chance, after a gamma delay of rate 1. Centres have rate 1."""
    k = np.arange(counts)
    # A chain has more than k members for as long as the time exceeds k delays.
    spare = time * special.gammainc(k * shape, time) - k * shape * special.gammainc(k * shape + 1, time)
    longer = chance**k * np.append(time, spare[1:])
    return np.append(0.0, -np.diff(longer))


def poisson_children(mean, delay, time, counts=400):
    """Counts, of the Poisson numbers of children of hidden centres of rate 1. `delay` is from scipy.stats."""

    def by_age(age):
        return stats.poisson.pmf(np.arange(counts), mean * delay.cdf(age))

    ages = np.append(0.0, time * np.geomspace(1e-12, 1, 49))
    nodes, weights = np.polynomial.legendre.leggauss(30)
    points = ages[:-1, None] + np.outer(np.diff(ages), (nodes + 1) / 2)
    return np.outer(np.diff(ages), weights / 2).ravel() @ by_age(points.reshape(-1, 1))


def by_ode(z, stay, time, offspring, delay_rate, batch=lambda z: z, cascade=True, centres=True):
    """log E z^Q for centres of rate 1. With exponential delays the renewal equation is a differential one."""
    z = np.asarray(z, complex)

    def slopes(age, state):
        own, children = batch(1 + (z - 1) * stay(age)), offspring(1 + state[: z.size])
        child = own * children if cascade else own
        return np.append(delay_rate * (child - 1 - state[: z.size]), (own * children if centres else children) - 1)

    start = np.zeros(2 * z.size, complex)
    return integrate.solve_ivp(slopes, (0, time), start, "DOP853", rtol=1e-13, atol=1e-15).y[z.size :, -1]


def inverted(cumulant, level, radius, points=2048):
    """P(Q > level), by Cauchy's formula."""
    z = radius * np.exp(2j * np.pi * np.arange(points) / points)
    return np.mean(np.expm1(cumulant(z)) / (z - 1) / z**level).real
