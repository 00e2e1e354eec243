"""The law at a time for a small chain, however stiff: exp(Qt) is exp(Qt / 2ˢ), squared s times.

The first matrix is a series in Q + ΛI ≥ 0, so nothing is subtracted (Xue and Ye, "Computing exponentials of essentially
non-negative matrices entrywise to high relative accuracy"). A row's sum would double its error with each squaring, so
the leak is kept as a state and each row is scaled to 1.
"""

import math

import numpy as np
from scipy import sparse

from ldtools.models.markov.enumeration.flows import Flows
from ldtools.models.markov.enumeration.uniformization import Evolved, clock_rate
from ldtools.models.markov.enumeration.wide import Wide, number
from ldtools.numerics.arrays import EPSILON, Array

MAX_STATES = 3000  # its matrices are dense, and a product takes the cube of this
_TERMS = 24  # of the series
_STEPS_A_MOVE = 8  # short times for each move of the longest path, so that none needs many terms
_BLOCK = 500  # a matrix is a sum of layers, in units of 2^(−_BLOCK · k); the product of two entries is still a double
_SPEEDUP = 50  # of an operation in a dense product, over one in a sparse one
_WORK_A_CALL = 4 * 10**9  # between two chances of a Ctrl-C

Layers = list[Array]


def _squarings(flows: Flows, time: float, depth: float) -> int:
    longest_path = flows.depth + depth
    return math.ceil(max(math.log2(clock_rate(flows)) + math.log2(time) + 1, math.log2(_STEPS_A_MOVE * longest_path)))


def _layer_count(flows: Flows, time: float, depth: float) -> int:
    """What is dropped from the first matrix is lost 2ˢ times over."""
    return math.ceil((depth / math.log(2) + _squarings(flows, time, depth) + 2 * math.log2(flows.size + 2)) / _BLOCK)


def work(flows: Flows, time: float, depth: float) -> float:
    if flows.size > MAX_STATES:
        return math.inf
    products = math.comb(_layer_count(flows, time, depth) + 1, 2) * _squarings(flows, time, depth)
    return products * flows.size**2 * (flows.size / _SPEEDUP + 10)


def _tidied(layers: Layers) -> Layers:
    """With each entry in the first layer in which it is above 2^−_BLOCK. What no layer can hold is dropped."""
    small = 2.0**-_BLOCK
    for upper, lower in zip(layers, [*layers[1:], None], strict=True):
        sinking = upper < small
        if lower is not None:
            lower += np.where(sinking, upper, 0) / small
            rising = ~sinking | (lower >= 1)
            upper[sinking] = 0
            upper += np.where(rising, lower, 0) * small
            lower[rising] = 0
        else:
            upper[sinking] = 0
    return layers


def _squared(layers: Layers) -> Layers:
    size = len(layers[0])
    rows = _WORK_A_CALL // size**2 + 1
    square = [np.zeros_like(layer) for layer in layers]
    for k, layer in enumerate(square):
        for j in range(k + 1):
            for first in range(0, size, rows):
                layer[first : first + rows] += layers[j][first : first + rows] @ layers[k - j]
    return _tidied(square)


def _series(step: sparse.csr_array, count: int) -> Layers:
    """exp(step), by Horner's rule."""
    layers = [np.eye(step.shape[0]) * (k == 0) for k in range(count)]
    for term in range(_TERMS, 0, -1):
        layers = [(step / term) @ layer for layer in layers]
        layers[0] += np.eye(step.shape[0])
        layers = _tidied(layers)
    return layers


def evolve(flows: Flows, law: Wide, time: float, depth: float) -> Evolved:
    """Chances below exp(−depth) may be dropped."""
    size, count = flows.rewards.shape
    rate, squarings = clock_rate(flows), _squarings(flows, time, depth)
    moving = [
        flows.rates + sparse.diags_array(rate - flows.exits),
        sparse.csr_array(flows.leaks[:, None]),
        flows.rewards,
    ]
    kept = sparse.eye_array(1 + count, size + 1 + count, k=size) * rate
    step = sparse.csr_array(sparse.vstack([sparse.hstack(moving), kept])) * math.ldexp(time, -squarings)
    with np.errstate(under="ignore"):
        layers = _series(step, _layer_count(flows, time, depth))
        for turn in range(squarings + 1):
            layers = _squared(layers) if turn else layers
            sums = layers[0][:, : size + 1].sum(axis=1, keepdims=True)
            for layer in layers:
                layer[: size + 1] /= sums[: size + 1]
            layers[0][size + 1 :, size + 1 :] = np.eye(count)
    after = Wide.zeros(size + 1 + count)
    for k, layer in enumerate(layers):
        after = after.plus(Wide.from_numbers(law.dot(sparse.csc_array(layer[:size]))).times(number(1, -_BLOCK * k)))
    error = EPSILON * 8 * (squarings * math.sqrt(size) + flows.depth + depth)
    lost = number(1, math.ceil(-depth / math.log(2)))
    return Evolved(after.at(slice(size)), after.at(slice(size + 1, None)).numbers(), error, lost)
