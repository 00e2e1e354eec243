"""Power series with coefficients that are probabilities, by the fast Fourier transform."""

from collections.abc import Callable

import numpy as np

from ldtools.numerics.arrays import Array


def fast_length(length: int) -> int:
    """The least length from this on whose only factors are 2 and one 3 or 5."""
    return min(odd << max(0, (-(-int(length) // odd) - 1).bit_length()) for odd in (1, 3, 5))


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
    size = fast_length(4 * count)
    damping = 1e-13 ** (np.arange(count) / size)
    return np.fft.irfft(function(np.fft.rfft(series[:count] * damping[: series.size], size)), size)[:count] / damping


def transform(masses: Array, s: Array) -> Array:
    """The sums of masses[k] · exp(s k), in blocks to spare exponentials."""
    width = int(np.sqrt(masses.shape[-1])) + 1
    blocks = np.pad(masses, (0, -masses.size % width)).reshape(-1, width)
    result = np.empty(s.size, np.result_type(s, float))
    for first in range(0, s.size, 4096):
        part = s[first : first + 4096, None]
        inner = np.exp(part * np.arange(width)) @ blocks.T
        result[first : first + 4096] = (inner * np.exp(part * width * np.arange(len(blocks)))).sum(axis=1)
    return result
