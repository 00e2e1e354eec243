"""Steady states of queues, from textbook formulas and listed chains."""

import itertools
import math

import numpy as np
from scipy import integrate, linalg, stats


def erlang_b(servers, load):
    loss = 1.0
    for count in range(1, servers + 1):
        loss = load * loss / (count + load * loss)
    return loss


def erlang_wait(servers, load, level):
    loss = erlang_b(servers, load)
    return servers * loss / (servers - load * (1 - loss)) * math.exp(-(servers - load) * level)


def single_server_loss(rate, density, mean, room):
    """M/G/1/K, from the balance of the crossings of each level by the chain at departures."""

    def more_than_each_count(times):
        return density(times) * stats.poisson.sf(np.arange(room + 1)[:, None], rate * times)

    edges = np.append(0, np.geomspace(mean / 100, 1e5 * mean, 30))
    tails = sum(integrate.fixed_quad(more_than_each_count, *ends, n=40)[0] for ends in itertools.pairwise(edges))
    left = [1.0]
    for level in range(1, room + 1):
        left.append((left[0] * tails[level - 1] + np.dot(left[1:], tails[level - 1 : 0 : -1])) / (1 - tails[0]))
    return 1 - 1 / (1 / sum(left) + rate * mean)


class BatchChain:
    """Poisson batches with the given masses on 0, 1, 2, …, and service at the rate 1."""

    def __init__(self, rate, masses, servers, room):
        self.masses, self.servers, self.most = np.array(masses), servers, servers + room
        rates = np.zeros((self.most + 1, self.most + 1))
        for count in range(self.most + 1):
            for size, mass in enumerate(masses):
                rates[count, min(count + size, self.most)] += rate * mass
            rates[count, max(count - 1, 0)] += min(count, servers)
        np.fill_diagonal(rates, 0)
        found = linalg.null_space((rates - np.diag(rates.sum(axis=1))).T)[:, 0]
        self.found = found / found.sum()
        at_least = np.cumsum(self.masses[::-1])[::-1][1:]
        self.ahead = np.convolve(self.found, at_least / at_least.sum())  # of a customer, with batch-mates

    def loss(self):
        return self.ahead[self.most :].sum()

    def backlog(self, above):
        return self.found[above + 1 :].sum()

    def wait(self, above):
        ahead = np.arange(self.most)
        return (
            self.ahead[: self.most] @ stats.poisson.cdf(ahead - self.servers, self.servers * above) / (1 - self.loss())
        )
