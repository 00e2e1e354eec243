"""Binomial numbers, by the transformed rejection of Hörmann, "The generation of binomial random variates"."""

import math

from estimators.samplers.bits import Stream, uniform
from estimators.samplers.ziggurat import exponential
from ldtools.numerics.compiler import inlined

_LEAST_MEAN = 10  # for which the rejection's hat holds


@inlined
def _by_waiting(stream: Stream, trials: float, chance: float) -> float:
    """Count the geometric gaps that fit into the trials."""
    rate = -math.log1p(-chance)
    successes = 0.0
    while rate > 0:
        trials -= (exponential(stream) / rate) // 1 + 1
        if trials < 0:
            break
        successes += 1
    return successes


@inlined
def _by_rejection(stream: Stream, trials: float, chance: float) -> float:
    """Algorithm BTRS, with the paper's letters and constants."""
    spread = math.sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        inset = 0.5 - abs(u) + 1e-300
        k = float(math.floor(min(max((2 * a / inset + b) * u + trials * chance + 0.5, -1.0), trials + 1)))
        if k < 0 or k > trials:
            continue
        if inset >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        mode = float(math.floor((trials + 1) * chance))
        log_ratio = math.lgamma(mode + 1) - math.lgamma(k + 1) + (k - mode) * math.log(chance / (1 - chance))
        log_ratio += math.lgamma(trials - mode + 1) - math.lgamma(trials - k + 1)
        if v * (2.83 + 5.1 / b) * spread / (a / inset**2 + b) <= math.exp(log_ratio):
            return k


@inlined
def binomial(stream: Stream, trials: float, chance: float) -> float:
    """Whole numbers are held in doubles."""
    rarer = min(chance, 1 - chance)
    is_few = trials * rarer < _LEAST_MEAN
    drawn = _by_waiting(stream, trials, rarer) if is_few else _by_rejection(stream, trials, rarer)
    return drawn if rarer == chance else trials - drawn
