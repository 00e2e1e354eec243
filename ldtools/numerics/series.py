"""Power series with coefficients that are probabilities, by the fast Fourier transform."""

import math
from collections.abc import Callable

import numpy as np

from ldtools.numerics.arrays import Array

# Coefficients that wrap round are damped by _WRAPPED. Undoing the damping magnifies rounding errors by
# _WRAPPED^(-1 / _PADDING) at most, so the two trade accuracy against length.
_WRAPPED = 1e-13
_PADDING = 4
_CHUNK = 512  # points at a time, which keeps their powers in the processor's cache


def fast_length(length: int) -> int:
    """The least length from this on whose only factors are 2 and one 3 or 5."""
    candidates = []
    for odd in (1, 3, 5):
        doublings = (math.ceil(int(length) / odd) - 1).bit_length()
        candidates.append(odd << doublings)
    return min(candidates)


def convolve(first: Array, second: Array) -> Array:
    """Along the last axis."""
    length = first.shape[-1] + second.shape[-1] - 1
    size = fast_length(length)
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)[..., :length]


def correlate(weights: Array, values: Array, count: int) -> Array:
    """The sums of weights[j] · values[k + j], for k below `count`."""
    sums = convolve(weights[::-1], values)[weights.size - 1 :][:count]
    return np.pad(sums, (0, count - sums.size))


def compose(function: Callable[[Array], Array], series: Array, count: int) -> Array:
    """The first coefficients of function(series(z)), if they are bounded. Damping keeps the rest from wrapping."""
    size = fast_length(_PADDING * count)
    damping = _WRAPPED ** (np.arange(count) / size)
    on_circle = np.fft.rfft(series[:count] * damping[: series.size], size)
    return np.fft.irfft(function(on_circle), size)[:count] / damping


def _powers(s: Array, count: int) -> Array:
    """exp(s k) by k below `count` and by s. A product costs a tenth of a complex exponential."""
    width = math.isqrt(count) + 1
    coarse, fine = (np.exp(np.outer(k, s)) for k in (np.arange(0, count, width), np.arange(width)))
    return (coarse[:, None] * fine).reshape(-1, s.size)[:count]


def transform(masses: Array, s: Array) -> Array:
    """The sums of masses[k] · exp(s k), in blocks to spare exponentials."""
    width = int(np.sqrt(masses.shape[-1])) + 1
    blocks = np.pad(masses, (0, -masses.size % width)).reshape(-1, width)
    result = np.empty(s.size, np.result_type(s, float))
    for first in range(0, s.size, _CHUNK):
        part = s[first : first + _CHUNK].astype(result.dtype)
        inner = (blocks @ _powers(part, width).view(float)).view(part.dtype)  # real masses need only a real product
        result[first : first + _CHUNK] = (inner * _powers(part * width, len(blocks))).sum(axis=0)
    return result
