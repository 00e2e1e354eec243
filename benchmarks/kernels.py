"""Each default kernel against its random draws alone, from NumPy's generator in a compiled loop.

The draws are those that the model itself needs for a step. Usage: python -m benchmarks.kernels
"""

import numba
import numpy as np

import estimators as est
import ldtools as ld
from benchmarks import support
from benchmarks.support import report, side_by_side
from estimators.samplers import bits

# The event; exponentials and uniforms that a step needs; and words that our kernel draws for one.
STEPS = {
    "sum of exponentials, a term": (support.exponential_sum(), 1, 0, 2),
    "sum of lognormals, a term": (support.heavy_sum(), 1, 1, 3),
    "H2/M/∞ at 300, an arrival": (support.h2m_infinity(300), 1, 2, 3),
    "H2/M/∞ with 50 sources, an arrival": (support.many_sources(), 1, 2, 3),
    "MMPP/M/∞, a move": (support.mmpp_infinity(), 1, 2, 3),
    "first passage at n = 500, a jump": (support.ridder(500), 1, 1, 2),
    "M/M/1 backlog, a gap or service time": (support.mm1().backlog(40), 1, 0, 2),
    "MMPP/M/1 backlog, a move with its service time": (support.mmpp_backlog(), 2, 1, 5),
    "AR(1)/M/1 backlog, a gap or service time": (support.ar1_backlog(), 1, 0, 2),
    "M/Weibull/1 wait, a ladder height": (support.weibull_wait(0.75, 400), 1, 1, 3),
    "E2/Weibull/1 wait, a gap or service time": (support.erlang_weibull_wait(), 1, 1, 3),
}


@numba.njit
def _draws(generator: np.random.Generator, steps: int, exponentials: int, uniforms: int) -> float:
    total = 0.0
    for _ in range(steps * exponentials):
        total += generator.standard_exponential()
    for _ in range(steps * uniforms):
        total += generator.random()
    return total


def against_draws(event: ld.Event, exponentials: int, uniforms: int, words_a_step: int) -> float:
    job = est.generate(event)._plan.job
    logs, scratch = np.empty((8 * job.batch_size, job.columns)), [np.zeros(job.scratch)] * bool(job.scratch)

    def kernel() -> int:
        state = bits.initial_state(1, 0)
        job.kernel(state, logs, *scratch, *job.arguments)
        return int(state[bits.DRAWS] - bits.initial_state(1, 0)[bits.DRAWS])

    steps, generator = kernel() // words_a_step, np.random.default_rng(1)
    ours, theirs = side_by_side(kernel, lambda: _draws(generator, steps, exponentials, uniforms))
    return ours / theirs


def main() -> None:
    for name, case in STEPS.items():
        report(name, against_draws(*case), "≤ 2")
    estimator = est.generate(support.h2m_infinity(300))
    one, two = side_by_side(*(lambda n=n: estimator.run(samples=100_000, workers=n, rng=1) for n in (1, 2)), rounds=4)
    report("two workers against one, H2/M/∞ at 300", one / two, "≥ 1.7")


if __name__ == "__main__":
    main()
