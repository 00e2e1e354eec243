"""Clusters with exponential delays into the M/M/c/K queue, as a Markov chain of the unborn and of those present."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply, spsolve

_NEGLIGIBLE = 1e-25


def _shifts(masses, size):
    """Adding a number with these masses, up to a wall."""
    start, step = np.meshgrid(np.arange(size), np.flatnonzero(masses > _NEGLIGIBLE), indexing="ij")
    places = start.ravel(), np.minimum(start + step, size - 1).ravel()
    return sparse.csr_matrix((masses[step].ravel(), places), (size, size))


def poisson_masses(mean):
    return stats.poisson.pmf(np.arange(200), mean)


class Chain:
    """Services have rate 1. `offspring` and `batch` are the masses of 0, 1, 2, …."""

    def __init__(self, rate, offspring, delay, servers, room, *, cascade=True, centres=True, batch=(0, 1), unborn=80):
        self.servers, self.size, self.batch = servers, servers + room + 1, np.array(batch, float)
        brood, same = _shifts(np.array(offspring), unborn), sparse.identity(self.size)
        births = sparse.diags(np.arange(1, unborn) / delay, -1) @ (brood if cascade else sparse.identity(unborn))
        arriving = births + rate * brood * centres
        departures = sparse.diags(np.minimum(np.arange(1.0, self.size), servers), -1)
        rates = sparse.kron(_shifts(self.batch, self.size), arriving) + sparse.kron(same, rate * brood * (not centres))
        rates += sparse.kron(departures, sparse.identity(unborn))
        balance = (rates - sparse.diags(np.ravel(rates.sum(axis=1)))).T.tocsc()

        # Relative to a likely state, so that small chances keep their digits.
        mean = np.arange(len(offspring)) @ offspring
        children = rate * mean / (1 - mean * cascade)
        present = min(int((children + rate * centres) * (np.arange(len(batch)) @ self.batch)), servers)
        pinned = present * unborn + int(children * delay)
        free = np.arange(balance.shape[0]) != pinned
        law = np.ones(free.size)
        law[free] = spsolve(balance[free][:, free], -balance[free][:, pinned].toarray().ravel(), "NATURAL")
        found = law.reshape(self.size, unborn) @ np.ravel(arriving.sum(axis=1))
        self.found = found / found.sum()

    def backlog(self, level):
        return self.found[level + 1 :].sum()

    def _ahead(self):
        """The law of the number whom a customer finds, with those before it in its batch."""
        return np.convolve(self.found, np.cumsum(self.batch[::-1])[::-1][1:]) / (
            np.arange(self.batch.size) @ self.batch
        )

    def loss(self):
        return self._ahead()[self.size - 1 :].sum()

    def delay(self, level, with_service=False, first=False):
        """Of an admitted customer, or of the first of a batch."""
        ahead = (self.found if first else self._ahead())[: self.size - 1]
        # The state is the number of departures to wait for, and 0 is the own service.
        start = np.append(ahead[: self.servers].sum(), ahead[self.servers :]) / ahead.sum()
        rates = np.append(1.0, np.full(start.size - 1, float(self.servers)))
        left = expm_multiply((sparse.diags(rates[1:], 1) - sparse.diags(rates)).tocsc() * level, start)
        return left[0 if with_service else 1 :].sum()
