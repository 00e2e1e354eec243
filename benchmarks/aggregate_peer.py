"""The 99.9% quantile of Poisson(100) lognormal(0, 2) claims, by `ldtools.size` and by the `aggregate` package's FFT.

Usage: python -m benchmarks.aggregate_peer

Times are processor times of a second call, with each model built afresh, so that neither side's imports count.
"""

import math
import time
from collections.abc import Callable
from functools import partial

import aggregate
import mpmath

import ldtools as ld

ROUNDS = 5
# Buckets as a power of 2, and their size: the package's own choice, then some that just hold the quantile.
GRIDS = [(16, 0), (13, 1), (14, 1 / 2), (16, 1 / 8), (17, 1 / 16), (19, 1 / 64)]


def true_quantile() -> float:
    """By de Hoog's inversion in mpmath, which shares nothing with either side. It takes some seconds."""

    def transform(s: mpmath.mpc) -> mpmath.mpc:
        # The lognormal's transform, along the ray on which exp(−sx) does not oscillate.
        turn = mpmath.arg(s)

        def integrand(y: mpmath.mpf) -> mpmath.mpc:
            return mpmath.expm1(-abs(s) * mpmath.exp(y)) * mpmath.exp(-((y - 1j * turn) ** 2) / 8)

        less_one = mpmath.fsum(integrand(mpmath.mpf(k) / 8) for k in range(-200, 240)) / 8 / mpmath.sqrt(8 * mpmath.pi)
        return -mpmath.expm1(100 * less_one) / s

    with mpmath.workdps(15):
        levels = [5853.06, 5853.061]
        near, far = (mpmath.invertlaplace(transform, level, method="dehoog") for level in levels)
        return float(levels[0] + (near - 0.001) / (near - far) * (levels[1] - levels[0]))


def ours() -> float:
    return ld.size(ld.Sum(ld.Lognormal(0, 2), ld.Poisson(100)).tail(0), 0.001).level


def theirs(log2: int, size: float) -> float:
    """Without `normalize`, which would spread the claims beyond the grid over it, and move the quantile."""
    claims = aggregate.build("agg Year 100 claims sev lognorm 2 poisson", log2=log2, bs=size, normalize=False)
    return float(claims.q(0.999))


def _timed(work: Callable[[], float]) -> tuple[float, float]:
    started = time.process_time()
    value = work()
    return time.process_time() - started, value


def main() -> None:
    truth = true_quantile()
    works = {"ldtools.size": ours}
    for log2, size in GRIDS:
        works[f"aggregate, 2^{log2} buckets of {size or 'its own size'}"] = partial(theirs, log2, size)
    # Taking turns lets a busy machine slow all alike.
    rounds = [[_timed(work) for work in works.values()] for _ in range(ROUNDS + 1)]
    print(f"true quantile {truth:.7f}")
    for name, runs in zip(works, zip(*rounds[1:], strict=True), strict=True):
        seconds, value = min(runs)
        print(f"{name:45} {value:12.6f} {-math.log10(abs(value / truth - 1)):5.1f} digits {1000 * seconds:7.0f} ms")


if __name__ == "__main__":
    main()
