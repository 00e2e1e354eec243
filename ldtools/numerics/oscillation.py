"""Finding the fastest oscillation of a function from its Laplace transform.

A term r exp(iωt) of f(t) is a pole of F(s) at iω with residue r. An inverter that stops below the frequency ω
converges well, to f without that term. So the line of frequencies is cut into octaves, and F is fitted by a Chebyshev
series on each, a little to the right of the poles. The series' last terms are tiny unless a singularity lies close by,
and then they are about r ρ⁻ⁿ / width at degree n, with ρ its Bernstein ellipse. A suspect panel is halved and moved
closer, until the singularity is either located or seen to be damped.
"""

import math
from collections.abc import Callable
from typing import Any

from ldtools.numerics import precision

InContext = Callable[[precision.Context], Callable[[Any], Any]]

_OFFSET = 0.25  # of a panel's line from the abscissa, in widths
_NEAR_RHO = 1.62  # of a pole at the abscissa below the panel's middle: ½ + √(1 + ¼). The origin's is about 6.
_LEAST_DEGREE = 12
_DEGREES_A_DIGIT = 2  # (6 / 1.62)² > 10, so that the origin's singularities stay below the threshold
_MAX_DEGREE = 700  # enough for 300 digits
_NARROW = 128.0  # over the time: a singularity that so narrow a panel misses has died out by a factor of e^-60
_MAX_CYCLES = 1e7  # by the time asked for, that are looked for
_MAX_FREQUENCY = 1e6  # and in the caller's own units, if that is more
_MAX_PANELS = 200  # in one octave; a transform that needs more is rough all along it


def _has_singularity(transform: InContext, abscissa: float, low: float, high: float, residue: Any) -> bool:
    """Whether a pole with about this residue, or more, may lie beside the frequencies from `low` to `high`."""
    width = high - low

    def sample(ctx: precision.Context, positions: list[Any]) -> list[Any]:
        function = transform(ctx)
        middle = ctx.mpc(ctx.mpf(abscissa) + _OFFSET * width, low / 2 + high / 2)
        return [function(middle + ctx.mpc(0, position * width / 2)) for position in positions]

    rough = precision.context(20)
    size = max(abs(value) for value in sample(rough, [-1, 0, 1])) * width
    if size <= residue / _LEAST_DEGREE:
        return False
    digits = max(float(rough.log10(size / residue)), 0.0)
    degree = min(_LEAST_DEGREE + math.ceil(_DEGREES_A_DIGIT * digits), _MAX_DEGREE)
    ctx = precision.context(digits + degree * math.log10(_NEAR_RHO) + 5)
    positions = [ctx.cospi(ctx.mpf(k) / degree) for k in range(degree + 1)]
    terms = [(-1) ** k * value for k, value in enumerate(sample(ctx, positions))]
    terms[0] /= 2
    terms[-1] /= 2
    last_two = abs(ctx.fsum(terms)) + abs(ctx.fdot(terms, positions))
    resolved = max(residue, size * ctx.mpf(10) ** ((_LEAST_DEGREE - degree) / _DEGREES_A_DIGIT))
    return bool(last_two / degree * width * _NEAR_RHO**degree > resolved)


def highest_frequency(transform: InContext, abscissa: float, time: float, above: float, residue: Any) -> float:
    """A bound on the frequencies of the singularities that matter at `time`; 0 if none is above `above`."""
    top = max(2 * math.pi * _MAX_CYCLES / time, _MAX_FREQUENCY)
    for octave in range(math.ceil(math.log2(top / above)), 0, -1):
        suspects = [(above * 2 ** (octave - 1), above * 2**octave)]
        examined = 0
        while suspects:
            low, high = suspects.pop()  # the highest first
            examined += 1
            if not _has_singularity(transform, abscissa, low, high, residue):
                continue
            if (high - low) * time < _NARROW or high - low < 1e-13 * high or examined > _MAX_PANELS:
                return high
            middle = low / 2 + high / 2
            suspects += [(low, middle), (middle, high)]
    return 0.0
