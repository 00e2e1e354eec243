"""The Wiener-Hopf equation V = b + KV on the cells 0, 1, 2, …, for a convolution K with matrix entries.

On the whole line it reads (I − K)V = b − r, where the spill r is whatever b + KV puts below 0. So V = R(b − r) with
the resolvent R = (I − K)⁻¹, which is a division of spectra, and r follows from V = 0 below 0. The spill reaches only as
far as one gap's premium, so that is a small Toeplitz system.

Spectra are on a circle of cells, along the first axis. The other axes are states.
"""

import numpy as np
from scipy import fft

from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array

_TOLERANCE = 1e-13  # relative, of the residual
_USABLE = 1e-9
_MOST_ITERATIONS = 80  # about one for each phase that it takes to imitate the gaps' laws


def times(matrices: Array, vectors: Array) -> Array:
    return matrices[:, 0] * vectors if vectors.shape[1] == 1 else np.einsum("nij,nj->ni", matrices, vectors)


def resolvent(kernel: Array) -> Array:
    states = kernel.shape[1]
    if states == 1:
        return 1 / (1 - kernel)
    if states > 2:
        return np.linalg.inv(np.eye(states) - kernel)
    # Cramer's rule is several times as fast as LAPACK on so small a matrix.
    first, second = 1 - kernel[:, 0, 0], 1 - kernel[:, 1, 1]
    adjugate = np.stack([second, kernel[:, 0, 1], kernel[:, 1, 0], first], axis=-1)
    determinant = first * second - kernel[:, 0, 1] * kernel[:, 1, 0]
    return (adjugate / determinant[:, None]).reshape(-1, 2, 2)


def geometric_spill(inverse: Array, free: Array, shapes: Array, first_below: Array) -> Array:
    """The spectrum of r, where each state's is a multiple of its column of `shapes`.

    `free` is Rb, and `first_below` reads the cell −1 off a spectrum.
    """
    responses = np.tensordot(first_below, inverse * shapes[:, None, :], 1)
    return shapes * np.linalg.solve(responses, first_below @ free)


def _section(spectrum: Array, cells: int, size: int) -> Array:
    """The spectrum, on a circle of `size`, of the same convolution between neighbouring `cells`."""
    lags = fft.ifft(spectrum, axis=0)
    near = np.arange(1 - cells, cells)
    section = np.zeros((size, *spectrum.shape[1:]), complex)
    section[near] = lags[near]
    return fft.fft(section, axis=0)


def general_spill(kernel: Array, inverse: Array, free: Array, cells: int) -> Array:
    """The spectrum of r on so many cells below 0. The section of I − K undoes that of R but for a low rank."""
    from scipy.sparse.linalg import LinearOperator, gmres  # slow to import, and seldom needed

    points, states = free.shape
    size = fft.next_fast_len(2 * cells)
    forward, backward = _section(inverse, cells, size), _section(np.eye(states) - kernel, cells, size)

    def convolve(section: Array, values: Array) -> Array:
        spectrum = fft.fft(values.reshape(cells, states), size, axis=0)
        return fft.ifft(times(section, spectrum), axis=0)[:cells].ravel()

    system = LinearOperator((cells * states,) * 2, lambda r: convolve(backward, convolve(forward, r)), dtype=complex)
    target = convolve(backward, fft.ifft(free, axis=0)[-cells:])
    found, failed = gmres(system, target, rtol=_TOLERANCE, restart=_MOST_ITERATIONS, maxiter=1)
    if failed and not np.linalg.norm(system @ found - target) <= _USABLE * np.linalg.norm(target):
        raise NoMethodError("the equation for the time of ruin could not be solved")
    spill = np.zeros((points, states), complex)
    spill[-cells:] = found.reshape(cells, states)
    return fft.fft(spill, axis=0)
