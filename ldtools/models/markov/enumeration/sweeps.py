"""Multiplying a law by a sparse matrix again and again, and summing the results with weights."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ldtools.errors import NoMethodError
from ldtools.models.markov.enumeration.wide import NOTHING, Wide, add, normal, power_of_two
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

_WORK_A_CALL = 5 * 10**7  # entries, between two chances of a Ctrl-C
_BLOCK = 512  # exponents are multiples of this here, so that neighbours mostly share theirs and add as doubles do
_SMALL, _LARGE = 2.0 ** -(_BLOCK // 2), 2.0 ** (_BLOCK // 2)
_LEAST_ENTRY = 1e-220  # times _SMALL, it is still a double


class Matrix(NamedTuple):
    """By columns: what each state receives."""

    ends: Array
    senders: Array
    shares: Array

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Matrix":
        by_column = sparse.csc_array(matrix)
        if by_column.data.min(initial=1) < _LEAST_ENTRY:
            raise NoMethodError(f"its rates differ by a factor of more than {1 / _LEAST_ENTRY:.0e}")
        return cls(by_column.indptr.astype(np.uint32), by_column.indices.astype(np.uint32), by_column.data)

    @property
    def work(self) -> int:
        """Of one product."""
        return self.shares.size + self.ends.size


@inlined
def _in_blocks(mantissa: float, exponent: int) -> tuple[float, int]:
    block = (exponent + _BLOCK // 2) & -_BLOCK
    return mantissa * power_of_two(exponent - block), block


@Kernel
def _sweep(matrix: Matrix, old: Wide, new: Wide, weights: Wide, sums: Wide) -> None:
    """Gauss and Seidel's sweep if `old` is `new`; else the two take turns. The sums are of the last states."""
    ends, senders, shares = matrix
    size = old.mantissas.size
    unsummed = size - sums.mantissas.size
    for turn in range(weights.mantissas.size):
        mantissas, exponents = old
        for i in range(np.uint64(size)):
            total, top, unlike = 0.0, exponents[i], 0
            first, last = ends[i], ends[i + np.uint64(1)]
            for k in range(first, last):
                total += shares[k] * mantissas[senders[k]]
                unlike |= exponents[senders[k]] ^ top
            if unlike or not (_SMALL <= total < _LARGE or top == NOTHING):
                total, top = 0.0, NOTHING
                for k in range(first, last):
                    term, exponent = normal(shares[k] * mantissas[senders[k]], exponents[senders[k]])
                    total, top = add(total, top, term, exponent)
                total, top = normal(total, top)
                total, top = _in_blocks(total, top)
            new.mantissas[i], new.exponents[i] = total, top
        weight, shift = weights.mantissas[turn], weights.exponents[turn]
        for i in range(np.uint64(sums.mantissas.size)):
            j = i + np.uint64(unsummed)
            term, exponent = normal(weight * new.mantissas[j], shift + new.exponents[j])
            sums.mantissas[i], sums.exponents[i] = add(sums.mantissas[i], sums.exponents[i], term, exponent)
        old, new = new, old


def sweep(matrix: Matrix, law: Wide, weights: Wide, summed: int, in_place: bool) -> tuple[Wide, Wide]:
    """The law after one product for each weight; and for the last `summed` states, the weighted sum of those laws."""
    blocks = (law.exponents + _BLOCK // 2) & -_BLOCK
    old = Wide(law.doubles(blocks), blocks)
    new = old if in_place else Wide.zeros(blocks.size)
    sums = Wide.zeros(summed)
    turns = _WORK_A_CALL // matrix.work + 1
    for first in range(0, weights.mantissas.size, turns):
        some = weights.at(slice(first, first + turns))
        _sweep(matrix, old, new, some, sums)
        if some.mantissas.size % 2:
            old, new = new, old
    return Wide.of(*old), Wide.of(*sums)
