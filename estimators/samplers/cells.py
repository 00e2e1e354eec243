"""Any law as a table: cells with exact masses, and a compiled draw from the law within a cell.

One compiled sampler thus serves every law, and a new law or new parameters compile nothing.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.samplers import alias, inversion
from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, fma, index, uniform
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum, log_sum_by_group
from ldtools.numerics.compiler import inlined

PIECE = np.dtype([*alias.FIELDS, *((f"c{k}", "f8") for k in range(inversion.DEGREE + 1))], align=True)


@dataclass(frozen=True)
class Cells:
    """A law cut into cells; cell k holds the values in (cuts[k - 1], cuts[k]]."""

    pieces: Array
    first: Array  # of each cell's pieces
    count: Array
    log_mass: Array
    piece_log_chance: Array  # within its cell

    @property
    def piece_cell(self) -> Array:
        return np.repeat(np.arange(len(self.count)), self.count)

    @property
    def cumulative(self) -> Array:
        """The chance, within its cell, of each piece and those before it."""
        by_cell = np.split(exp(self.piece_log_chance), self.first[1:])
        return np.concatenate([np.cumsum(chances) for chances in by_cell])

    def scaled(self, factor: float) -> "Cells":
        pieces = self.pieces.copy()
        for k in range(inversion.DEGREE + 1):
            pieces[f"c{k}"] *= factor
        return dataclasses.replace(self, pieces=pieces)

    def at(self, fraction: float) -> Array:
        """Each piece's quantile."""
        return np.sum([self.pieces[f"c{k}"] * fraction**k for k in range(inversion.DEGREE + 1)], axis=0)

    def average(self, values: Array) -> Array:
        """Each cell's mean of values given by piece."""
        return np.bincount(self.piece_cell, exp(self.piece_log_chance) * values, len(self.count))

    def typical(self, ceiling: float = 1e150) -> Array:
        """Two points a cell that match its mean and variance, and its least; all clipped at `ceiling`."""
        points = np.clip([self.at(0.5 + side / math.sqrt(12)) for side in (-1, 1)], -ceiling, ceiling)
        mean = self.average(points.mean(axis=0))
        deviation = np.sqrt(self.average(((points - mean[self.piece_cell]) ** 2).mean(axis=0)))
        lowest = np.minimum(self.pieces["c0"][np.minimum(self.first, len(self.pieces) - 1)], mean)
        return np.array([np.maximum(mean - deviation, lowest), mean + deviation, lowest])


def tabulate(law: Law, cuts: ArrayLike = (), tilts: ArrayLike = (), split_short_cells: bool = False) -> Cells:
    """`tilts` are those under which a discrete law's far atoms will matter.

    A cell of one piece is drawn faster; `split_short_cells` makes more of them, so that cells no longer
    match the cuts.
    """
    cuts = floats(cuts)
    if measure.is_discrete(law):
        values, log_masses = measure.atoms(law, tilts, up_to=cuts.max(initial=-math.inf))
        values, log_masses = values[log_masses > -np.inf], log_masses[log_masses > -np.inf]
        cell, series = cuts.searchsorted(values, "left"), values[:, None]
    else:
        cell, log_masses, series = inversion.pieces(law, cuts)
    return assemble(cell, log_masses, series, cuts.size + 1, split_short_cells)


def assemble(cell: Array, log_masses: Array, series: Array, cells: int, split_short_cells: bool = False) -> Cells:
    """From pieces in order: the cell, log mass and polynomial coefficients of each."""
    if split_short_cells:
        alone = np.bincount(cell)[cell] <= 3
        cell = np.cumsum(alone | (np.diff(cell, prepend=-1) > 0)) - 1
        cells = cell[-1] + 1
    count, cell_mass = np.bincount(cell, minlength=cells), log_sum_by_group(log_masses, cell, cells)
    pieces = np.zeros(len(cell), PIECE)
    for k, column in enumerate(series.T):
        pieces[f"c{k}"] = column
    within = log_masses - cell_mass[cell]
    alias.fill(pieces, within, count)
    return Cells(pieces, np.cumsum(count) - count, count, cell_mass - log_sum(cell_mass), within)


def pool(tables: Sequence[Cells]) -> tuple[Array, list[Array]]:
    """Several tables' pieces in one array, and where each of their cells starts in it."""
    offsets = np.cumsum([0] + [len(table.pieces) for table in tables])
    pieces = np.concatenate([table.pieces for table in tables], dtype=PIECE)
    return pieces, [table.first + offset for table, offset in zip(tables, offsets, strict=False)]


def good_cuts(law: Law, tilts: ArrayLike, count: int, up_to: float = math.inf) -> Array:
    """About `count` cuts below `up_to`, dense wherever the law or one of its tilts has mass."""
    tilts = np.append(tilts, 0.0)
    if measure.is_discrete(law):
        x, log_mass = measure.atoms(law, tilts)
    else:
        mesh = measure.density_panels(law, tilts, [up_to] if up_to < math.inf else [])
        x, log_mass = mesh.nodes.ravel(), mesh.log_terms[-1].ravel()
    x, log_mass = x[x <= up_to], log_mass[x <= up_to]
    if x.size <= count and measure.is_discrete(law) or x.size < 2:
        return x
    tilted = log_mass + np.outer(tilts, x)
    # Cells spaced by the cube root of the density lose the least variance (Panter and Dite), and
    # cells of equal mass lose the least at a jump of the guide.
    even = tilted / 3 + 2 * log(np.maximum(np.gradient(x), 0.0)) / 3
    by_mass, by_root = (exp(logs - log_sum(logs)[:, None]).sum(axis=0) for logs in (tilted, even))
    shares = by_mass + 2 * by_root
    running = np.cumsum(shares) - shares / 2
    return np.unique(np.interp(np.arange(1, count) / count * shares.sum(), running, x))


@inlined
def _quantile(piece: Any, u: float) -> float:
    square = u * u
    upper = fma(square, fma(piece.c5, u, piece.c4), fma(piece.c3, u, piece.c2))
    return fma(square, upper, fma(piece.c1, u, piece.c0))


@inlined
def draw(stream: Stream, pieces: Array) -> float:
    """From a table with one cell."""
    return _quantile(pieces[pick(stream, pieces, 0, len(pieces))], uniform(stream))


@inlined
def draw_in_cell(stream: Stream, pieces: Array, first: Any, count: Any) -> float:
    position = index(first)
    if count > 1:
        position += pick(stream, pieces, first, count)
    return _quantile(pieces[position], uniform(stream))


@inlined
def draw_unbranched(stream: Stream, pieces: Array, first: Any, count: Any) -> float:
    """`draw_in_cell` for tables in which cells of one piece are not the rule."""
    return _quantile(pieces[index(first) + pick(stream, pieces, first, count)], uniform(stream))


@inlined
def quantile_in_cell(pieces: Array, cumulative: Array, first: Any, count: Any, u: float) -> float:
    low, high = index(first), index(first) + index(count) - index(1)
    while low < high:
        middle = (low + high) >> index(1)
        low, high = (middle + index(1), high) if cumulative[middle] < u else (low, middle)
    before = cumulative[low - index(1)] if low > first else 0.0
    return _quantile(pieces[low], min((u - before) / max(cumulative[low] - before, 1e-300), 1.0))


@inlined
def draw_scored(stream: Stream, pieces: Array, series: Array, scores: Array, first: Any, count: Any) -> float:
    """`draw_in_cell`, which also adds the draw's score in each parameter to `scores`."""
    position = index(first)
    if count > 1:
        position += pick(stream, pieces, first, count)
    u = uniform(stream)
    for parameter in range(series.shape[1]):
        score = 0.0
        for k in range(series.shape[2] - 1, -1, -1):
            score = score * u + series[position, parameter, k]
        scores[parameter] += score
    return _quantile(pieces[position], u)
