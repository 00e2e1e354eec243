"""The one linear problem behind every event: what a chain earns until it leaks away."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ldtools.models.markov.enumeration.wide import Number, Wide
from ldtools.numerics.arrays import Array


class Flows(NamedTuple):
    rates: sparse.csr_array  # from state to state, with none on the diagonal
    leaks: Array  # the rate at which each state leaves them all
    rewards: sparse.csc_array  # a column for each quantity: the rate at which each state earns it
    offsets: Array  # where the states lie
    depth: int  # about how many moves it takes to cross them

    @property
    def size(self) -> int:
        return self.leaks.size

    @property
    def exits(self) -> Array:
        """The rate at which each state is left."""
        return self.rates.sum(axis=1) + self.leaks

    def within(self, kept: Array) -> "Flows":
        """With a move to any other state as a leak."""
        if kept.all():
            return self
        rows = self.rates[kept]
        leaks = self.leaks[kept] + rows @ (~kept).astype(float)
        return Flows(rows[:, kept], leaks, self.rewards[kept], self.offsets[kept], self.depth)


class Totals(NamedTuple):
    values: list[Number]  # one for each column of rewards
    error: float  # relative, of each


def columns(*parts: Array | sparse.sparray) -> sparse.csc_array:
    """Vectors and matrices, side by side."""
    blocks = [sparse.csc_array(part[:, None].astype(float) if part.ndim == 1 else part) for part in parts]
    return sparse.csc_array(sparse.hstack(blocks, format="csc"))


def only_first(size: int) -> Wide:
    """The law of a chain that is in its first state."""
    return Wide.of((np.arange(size) == 0).astype(float))
