import numpy as np
from scipy import stats

from estimators.samplers.bits import initial_state, new_stream, start, word
from estimators.samplers.ziggurat import exponential
from ldtools.numerics.compiler import Kernel


@Kernel
def _exponentials(state, out):
    stream = new_stream()
    start(stream, state)
    for k in range(len(out)):
        out[k] = exponential(stream)


def test_ziggurat():
    draws = np.empty(2_000_000)
    _exponentials(initial_state(1, 0), draws)
    edges = np.append(np.linspace(0, 10, 200), np.inf)
    expected = -np.diff(np.exp(-edges)) * draws.size
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-5


@Kernel
def _words(state, out):
    stream = new_stream()
    start(stream, state)
    for k in range(len(out)):
        out[k] = word(stream)


def test_inlined_generator_is_numpys_sfc64():
    words = np.empty(1000, np.uint64)
    _words(initial_state(5, 3), words)
    assert (words == np.random.SFC64(np.random.SeedSequence(5, spawn_key=(3,))).random_raw(1000)).all()
