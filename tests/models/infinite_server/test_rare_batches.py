"""Large batches that seldom come: their marks all but vanish at most frequencies, yet the system is mostly empty."""

import numpy as np
import pytest
from scipy import stats

import ldtools as ld
from tests.support import assert_exact


@pytest.mark.parametrize(("rate", "mean_size", "level"), [(1e-5, 30, 10), (1e-2, 30, 60), (1e-4, 100, 50)])
def test_poisson_batches_with_exponential_service(rate, mean_size, level):
    """A batch of at least j has exactly j left for a mean time 1 / j, so Q is compound Poisson: Panjer's recursion."""
    sizes = np.arange(1, 1000)
    reaching = rate * stats.poisson.sf(sizes - 1, mean_size)
    masses = [np.exp(-(reaching / sizes).sum())]
    for count in sizes:
        masses.append(reaching[:count] @ masses[::-1] / count)
    queue = ld.InfiniteServerQueue(ld.PoissonProcess(rate, batch=ld.Poisson(mean_size)), ld.Exponential(1))
    assert_exact(queue.occupancy(level), sum(masses[level + 1 :]))
