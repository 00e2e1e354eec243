"""Fourier integrals of a piecewise polynomial at any frequency (Filon's method).

On a panel mapped to [−1, 1] the integrand is a Legendre series, and ∫ Pₖ(t) exp(iωt) dt = 2 iᵏ jₖ(ω), with jₖ
the spherical Bessel function. So the work does not grow with the frequency ω.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from ldtools.numerics.arrays import TINY, Array, exp
from ldtools.numerics.panels import NODES, ORDER, TO_LEGENDRE, WEIGHTS, Panels, points_in

# Below this many radians on half a panel the Gauss rule is exact; above it the Bessel recurrence is stable.
_SWITCH = 12.0
_NEGLIGIBLE = 1e-19  # a panel's share of the integral that is far below the rounding of the others
_TAYLOR_TERMS = 20  # 1 / 20! is below a double's rounding


def _fast_waves(coefficients: Array, phase: Array) -> Array:
    """Integrate a Legendre series against e^(i phase t): term k gives 2 i^k j_k(phase)."""
    previous, bessel = np.cos(phase) / phase, np.sin(phase) / phase
    real, imaginary = np.zeros((2, phase.size))
    for k in range(ORDER):
        part = imaginary if k % 2 else real
        part += (-1) ** (k // 2) * 2 * coefficients[k] * bessel
        previous, bessel = bessel, (2 * k + 1) / phase * bessel - previous
    return real + 1j * imaginary


def _slow_waves(values: Array, phase: Array) -> Array:
    """The Gauss rule, with each node paired with its mirror image to halve the sines and cosines."""
    terms = values * WEIGHTS
    half = ORDER // 2
    angles = np.outer(phase, NODES[half:])
    mirrored = terms[half - 1 :: -1]
    return np.cos(angles) @ (terms[half:] + mirrored) + 1j * (np.sin(angles) @ (terms[half:] - mirrored))


def _short_waves(masses: Array, offsets: Array, frequencies: Array) -> Array:
    """Σ mass · e^(i frequency offset) by its Taylor series, for phases of at most a radian."""
    reach = offsets.max()
    orders = np.arange(_TAYLOR_TERMS)
    moments = masses @ np.vander(offsets / reach, _TAYLOR_TERMS, increasing=True)
    return polynomial.polyval(1j * reach * frequencies, moments / special.factorial(orders))


def log_fourier(panels: Panels, frequencies: Array) -> Array:
    """log of the integral of f(x) e^(i frequency x), for the panels' one integrand f."""
    log_scale = panels.log_integrals()[0, 0]
    half = (panels.right - panels.left) / 2
    scaled = exp(panels.log_values[0] + np.log(half)[:, None] - log_scale)
    total = np.zeros(frequencies.shape, complex)
    # Dozens of panels may close in on the start, and one series serves them all.
    start = panels.left[0]
    with np.errstate(over="ignore"):
        first = np.count_nonzero((panels.right - start) * abs(frequencies).max(initial=0.0) <= 1)
    if first:
        offsets = points_in(panels.left[:first] - start, panels.right[:first] - start, NODES)
        masses = scaled[:first] * WEIGHTS
        total += _short_waves(masses.ravel(), offsets.ravel(), frequencies) * np.exp(1j * frequencies * start)
    for values, radius, left in zip(scaled[first:], half[first:], panels.left[first:], strict=True):
        if values.max() < _NEGLIGIBLE:
            continue
        phase = frequencies * radius
        fast = abs(phase) > _SWITCH
        part = np.empty_like(total)
        part[~fast] = _slow_waves(values, phase[~fast])
        if fast.any():
            part[fast] = _fast_waves(values @ TO_LEGENDRE, phase[fast])
        total += part * np.exp(1j * frequencies * (left + radius))
    return np.log(np.where(total == 0, TINY, total)) + log_scale
