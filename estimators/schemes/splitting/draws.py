"""The laws that are known, of sizes and of batches, tilted so that splitting need not wait for their large values.

A table has a row of chances for each bin of the guide's axis, after row `PLAIN`. Each tilt gives the mean that a pilot
run found on paths to the event: the cross-entropy method of Rubinstein, "Optimization of computer simulation models
with rare events". A small share of the draws is spread evenly over the tail's cells, so that a way to the event by one
big jump is seen even if no pilot run came upon it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from estimators.samplers.alias import guided_choices, pick
from estimators.samplers.bits import Stream
from estimators.samplers.cells import draw_in_cell
from estimators.schemes import sizes
from estimators.schemes.splitting.rows import LOG_WEIGHT
from ldtools.laws import Deterministic, Law
from ldtools.numerics.arrays import Array, exp, log, log_sum
from ldtools.numerics.compiler import inlined

PLAIN = 0
_BULK_CELLS = 32
_HAZARDS = np.concatenate([np.arange(sizes.BULK_HAZARD, 20, 0.5), np.geomspace(20, 300, 60)])
_LARGEST_BATCH = 1e3  # over the mean; each customer takes time to simulate
_STRONGEST = 50.0  # tilt, over the law's standard deviation
_KEPT = 0.02  # the share of the plain law in a tilted one, so that no draw multiplies a weight by more than 50


class Tilted(NamedTuple):
    choices: Array  # by row and cell
    values: Array  # of the cells, as the tilt sees them
    lows: Array  # of the cells
    masses_from: Array  # of each cell and those above it, and then 0
    first: Array
    number: Array  # of each cell's pieces
    pieces: Array


class Tiltable:
    """`enough` is a value that makes the event by itself. Values above `largest` are not favoured at all."""

    def __init__(self, law: Law, enough: float = math.inf, largest: float = math.inf) -> None:
        self.cells = cells = sizes.cut(law, _BULK_CELLS, _HAZARDS)
        beyond = cells.mean[cells.low > enough]
        self.values = np.minimum(cells.mean, beyond.min(initial=math.inf)) * (cells.low <= largest)
        self.is_rare = (cells.log_from < -sizes.BULK_HAZARD) & (cells.low <= largest)
        masses = exp(cells.log_mass)
        self.mean = float(masses @ self.values)
        self.spread = math.sqrt(masses @ (self.values - self.mean) ** 2)

    @classmethod
    def of_batch(cls, batch: Law | None) -> "Tiltable":
        return cls(batch, largest=_LARGEST_BATCH * max(batch.mean, 1.0)) if batch else cls(Deterministic(1))

    def _log_ratios(self, tilt: float) -> Array:
        return tilt * self.values - log_sum(self.cells.log_mass + tilt * self.values)

    def tilt_for(self, mean: float) -> float:
        """Never negative, since no event here is helped by less work."""

        def excess(scaled: float) -> float:
            return float(exp(self.cells.log_mass + self._log_ratios(scaled / self.spread)) @ self.values) - mean

        if not self.spread or not excess(0.0) < 0:
            return 0.0
        return (_STRONGEST if excess(_STRONGEST) <= 0 else brentq(excess, 0.0, _STRONGEST)) / self.spread

    def table(self, tilts: Array, jump_share: float) -> Tilted:
        cells = self.cells
        jumps = log(self.is_rare * jump_share / max(self.is_rare.sum(), 1)) - cells.log_mass
        floor = np.logaddexp(jumps, math.log(_KEPT))
        ratios = [np.logaddexp(self._log_ratios(tilt) + math.log1p(-_KEPT), floor) for tilt in tilts]
        by_row = np.array([np.zeros(self.values.size), *ratios])
        widths = np.full(len(by_row), self.values.size)
        choices = guided_choices(np.tile(cells.log_mass, len(by_row)), by_row.ravel(), widths)
        is_plain = np.repeat(np.append(True, (tilts == 0) & (jump_share == 0)), widths)
        choices["log_ratio"][is_plain] = 0.0  # and not rounding error
        masses_from = np.append(exp(cells.log_from), 0.0)
        return Tilted(choices, self.values, cells.low, masses_from, cells.first, cells.number, cells.pieces)


@inlined
def draw_tilted(stream: Stream, law: Tilted, tilt: int, row: Array, sum_column: int) -> float:
    """With row `tilt` of the chances. The path's weight, and its sum and count of such draws, take it in."""
    width = len(law.values)
    cell = np.int64(pick(stream, law.choices, tilt * width, width)) if width > 1 else 0
    row[LOG_WEIGHT] += law.choices[tilt * width + cell].log_ratio
    row[sum_column] += law.values[cell]
    row[sum_column + 1] += 1
    return draw_in_cell(stream, law.pieces, law.first[cell], law.number[cell])


@inlined
def chance_above(stream: Stream, law: Tilted, level: float) -> float:
    """An unbiased estimate of P(X > level), in which only the cell that holds the level is left to chance."""
    cell, end = 0, len(law.lows)
    while end - cell > 1:
        middle = (cell + end) >> 1
        cell, end = (cell, middle) if law.lows[middle] > level else (middle, end)
    is_above = draw_in_cell(stream, law.pieces, law.first[cell], law.number[cell]) > level
    return law.masses_from[cell if is_above else cell + 1]
