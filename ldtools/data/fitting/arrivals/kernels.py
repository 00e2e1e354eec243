"""The loops over arrivals that numpy cannot do. Importing this module imports numba."""

import math

from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel


@Kernel
def forward(matrices: Array, cells: Array, lead: int, before: Array, scales: Array, work: Array) -> None:
    """The phase's law before each gap, given the earlier ones, and the gap's density given those.

    The last `lead` gaps are run first, as the past of the first.
    """
    phases = matrices.shape[1]
    for i in range(phases):
        work[i] = 1.0
    total = 1.0 * phases
    for step in range(-lead, cells.size):
        k = step + cells.size if step < 0 else step
        cell, inverse = cells[k], 1 / total
        for i in range(phases):
            before[k, i] = work[i] * inverse
        total = 0.0
        for j in range(phases):
            entry = 0.0
            for i in range(phases):
                entry += before[k, i] * matrices[cell, i, j]
            work[j] = entry
            total += entry
        scales[k] = total


@Kernel
def backward(matrices: Array, cells: Array, lead: int, before: Array, slopes: Array, after: Array, work: Array) -> None:
    """Add to `slopes` the log likelihood's derivative in each entry of `matrices`.

    The first `lead` gaps are run first, as the future of the last.
    """
    phases = matrices.shape[1]
    for i in range(phases):
        after[i] = 1.0
    for step in range(cells.size + lead - 1, -1, -1):
        k = step if step < cells.size else step - cells.size
        cell, total = cells[k], 0.0
        for i in range(phases):
            entry = 0.0
            for j in range(phases):
                entry += matrices[cell, i, j] * after[j]
            work[i] = entry
            total += before[k, i] * entry
        inverse = 1 / total
        if step < cells.size:
            for i in range(phases):
                weight = before[k, i] * inverse
                for j in range(phases):
                    slopes[cell, i, j] += weight * after[j]
        for i in range(phases):
            after[i] = work[i] * inverse


@Kernel
def walk(thresholds: Array, phase: int, uniforms: Array, moves: Array) -> None:
    """A chain's moves. Move j leads to phase j, and so does move j + phases, which brings an arrival."""
    phases = thresholds.shape[0]
    for k in range(uniforms.size):
        move = 0
        for j in range(2 * phases - 1):
            move += uniforms[k] >= thresholds[phase, j]
        moves[k] = move
        phase = move if move < phases else move - phases


@Kernel
def decay(factors: Array, start: float, values: Array) -> None:
    """In place, values[k] = factors[k] (values[k − 1] + values[k]), from `start`."""
    for k in range(values.size):
        start = factors[k] * (start + values[k])
        values[k] = start


@Kernel
def excite(rate: float, jump: float, fading: float, excess: float, clocks: Array, gaps: Array) -> None:
    """Gaps of a Hawkes process, each the sooner of an immigrant and a child, from two unit exponentials."""
    for k in range(gaps.size):
        gap = clocks[k, 0] / rate
        spent = fading * clocks[k, 1]
        if spent < excess:
            gap = min(gap, -math.log1p(-spent / excess) / fading)
        excess = excess * math.exp(-fading * gap) + jump
        gaps[k] = gap
