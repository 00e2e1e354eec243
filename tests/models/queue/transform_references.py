"""The M/G/1 queue from Pollaczek and Khinchine's transforms, and a queue on a lattice from its chain."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 50


def weibull_half(s):
    """The Laplace transform of Weibull(1/2, 1), whose mean is 2 and whose second moment is 24."""
    root = 1 / (2 * mp.sqrt(s))
    return mp.sqrt(mp.pi) * root * mp.exp(root**2) * mp.erfc(root)


def lomax(shape):
    """The Laplace transform of Lomax(shape, 1)."""
    return lambda s: shape * mp.exp(s) * mp.expint(shape + 1, s)


class PoissonQueue:
    """For a service time whose transform is singular only on the negative axis, so that Talbot's contour serves."""

    def __init__(self, rate, transform, mean, square):
        self.rate, self.service = mp.mpf(rate), transform
        self.load = self.rate * mean
        self.means = {"wait": self.rate * square / 2 / (1 - self.load)}
        self.means["response"] = self.means["wait"] + mean

    def transform(self, kind, s):
        service = self.service(s)
        wait = (1 - self.load) * s / (s - self.rate * (1 - service))
        return wait * service if kind == "response" else wait

    def tail(self, kind, level):
        return mp.invertlaplace(lambda s: (1 - self.transform(kind, s)) / s, level, method="talbot")

    def excess(self, kind, level):
        def of_excess(s):
            return (self.means[kind] - (1 - self.transform(kind, s)) / s) / s

        return mp.invertlaplace(of_excess, level, method="talbot")

    def backlog_excess(self, level, points=128):
        """The mean less the first tails, which Cauchy's formula reads off the generating function."""
        circle = [mp.expjpi(mp.mpf(2 * k) / points) / 2 for k in range(points)]
        tails = [(1 - self.transform("response", self.rate * (1 - z))) / (1 - z) for z in circle]
        first = sum(tail / z**k for k in range(level) for tail, z in zip(tails, circle, strict=True)) / points
        return self.rate * self.means["response"] - first.real


def lattice_laws(gaps, services, size=600):
    """The masses of the wait and the response, for equally likely whole gaps and service times."""
    chain = np.zeros((size, size))
    waits = np.arange(size)
    for gap in gaps:
        for service in services:
            chain[waits, np.clip(waits + service - gap, 0, size - 1)] += 1 / len(gaps) / len(services)
    wait = np.linalg.matrix_power(chain, 2**11)[0]
    wait /= wait.sum()
    return {"wait": wait, "response": np.convolve(wait, np.bincount(services) / len(services))}


def simulated(gaps, services):
    """Each customer's wait, response and backlog, by Lindley's recursion as a running minimum."""
    walk = np.append(0.0, np.cumsum(services[:-1] - gaps[1:]))
    wait = walk - np.minimum.accumulate(walk)
    arrivals = np.cumsum(gaps)
    gone = np.searchsorted(arrivals + wait + services, arrivals, "right")
    return {"wait": wait, "response": wait + services, "backlog": np.arange(gaps.size) - gone}


def batch_mean(values, batches=100):
    """A mean of dependent values, and its standard error."""
    means = values.reshape(batches, -1).mean(axis=1)
    return means.mean(), means.std(ddof=1) / batches**0.5
