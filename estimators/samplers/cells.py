"""Any law as a table: cells with exact masses, and a compiled draw from the law within a cell.

A cell is made of pieces. A draw picks a piece by the alias method, and evaluates its polynomial, the inverse
of its distribution function, at a uniform number. An atom is a piece whose polynomial is constant.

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
from ldtools.numerics.arrays import TINY, Array, exp, floats, log, log_sum, log_sum_by_group
from ldtools.numerics.compiler import inlined

PIECE = np.dtype([*alias.FIELDS, *((f"c{k}", "f8") for k in range(inversion.DEGREE + 1))], align=True)
_CEILING = 1e150  # its square is still finite
_NEWTON_STEPS = 6  # a piece is nearly straight, so these reach the rounding
_SHORT_CELL = 3  # pieces; splitting longer cells too would swell the tables that have an entry for each cell


@dataclass(frozen=True)
class Cells:
    """A law cut into cells; cell k holds the values in (cuts[k - 1], cuts[k]]."""

    pieces: Array
    first: Array  # of each cell's pieces
    count: Array  # of each cell's pieces; 0 where the law has no mass
    log_mass: Array
    piece_log_chance: Array  # within its cell

    @property
    def piece_cell(self) -> Array:
        """The cell of each piece."""
        return np.repeat(np.arange(len(self.count)), self.count)

    @property
    def cumulative(self) -> Array:
        """The chance, within its cell, of each piece and those before it."""
        by_cell = np.split(exp(self.piece_log_chance), self.first[1:])
        return np.concatenate([np.cumsum(chances) for chances in by_cell])

    def scaled(self, factor: float) -> "Cells":
        """The table of factor × X."""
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

    def typical(self, ceiling: float = _CEILING) -> Array:
        """Three rows: two points a cell that match its mean and variance, and its least; all clipped at `ceiling`."""
        gauss_points = [self.at(0.5 + side / math.sqrt(12)) for side in (-1, 1)]
        points = np.clip(gauss_points, -ceiling, ceiling)
        mean = self.average(points.mean(axis=0))
        squares = (points - mean[self.piece_cell]) ** 2
        deviation = np.sqrt(self.average(squares.mean(axis=0)))
        first = np.minimum(self.first, len(self.pieces) - 1)  # empty cells at the end start past the last piece
        lowest = np.minimum(self.pieces["c0"][first], mean)
        return np.array([np.maximum(mean - deviation, lowest), mean + deviation, lowest])


def _atoms_as_pieces(law: Law, cuts: Array, tilts: ArrayLike) -> inversion.Pieces:
    values, log_masses = measure.atoms(law, tilts, up_to=cuts.max(initial=-math.inf))
    possible = log_masses > -np.inf
    values = values[possible]
    return inversion.Pieces(cuts.searchsorted(values, "left"), log_masses[possible], series=values[:, None])


def _pieces(law: Law, cuts: Array, tilts: ArrayLike) -> inversion.Pieces:
    if measure.is_discrete(law):
        return _atoms_as_pieces(law, cuts, tilts)
    smooth = inversion.pieces(law, cuts)
    if not measure.has_atoms(law):
        return smooth
    atoms = _atoms_as_pieces(law, cuts, tilts)
    atoms = atoms._replace(series=np.pad(atoms.series, ((0, 0), (0, inversion.DEGREE))))
    cell, log_mass, series = map(np.concatenate, zip(atoms, smooth, strict=True))
    order = np.lexsort((series[:, 0], cell))  # which is stable, so an atom comes before the piece that starts at it
    return inversion.Pieces(cell[order], log_mass[order], series[order])


def tabulate(law: Law, cuts: ArrayLike = (), tilts: ArrayLike = (), split_short_cells: bool = False) -> Cells:
    """`tilts` are those under which a law's far atoms will matter.

    A cell of one piece is drawn faster; `split_short_cells` makes more of them, so that cells no longer
    match the cuts.
    """
    cuts = floats(cuts)
    found = _pieces(law, cuts, tilts)
    return assemble(found.cell, found.log_mass, found.series, cuts.size + 1, split_short_cells)


def assemble(cell: Array, log_masses: Array, series: Array, cells: int, split_short_cells: bool = False) -> Cells:
    """From pieces in order: the cell, log mass and polynomial coefficients of each."""
    if split_short_cells:
        alone = np.bincount(cell)[cell] <= _SHORT_CELL
        opens_cell = np.diff(cell, prepend=-1) > 0
        cell = np.cumsum(alone | opens_cell) - 1
        cells = cell[-1] + 1
    count = np.bincount(cell, minlength=cells)
    cell_mass = log_sum_by_group(log_masses, cell, cells)
    pieces = np.zeros(len(cell), PIECE)
    for k, column in enumerate(series.T):
        pieces[f"c{k}"] = column
    within = log_masses - cell_mass[cell]
    alias.fill(pieces, within, count)
    first = np.cumsum(count) - count
    return Cells(pieces, first, count, cell_mass - log_sum(cell_mass), within)


def pool(tables: Sequence[Cells]) -> tuple[Array, list[Array]]:
    """Several tables' pieces in one array, and where each of their cells starts in it."""
    offsets = np.cumsum([0] + [len(table.pieces) for table in tables])
    pieces = np.concatenate([table.pieces for table in tables], dtype=PIECE)
    return pieces, [table.first + offset for table, offset in zip(tables, offsets, strict=False)]


def _point_masses(law: Law, tilts: Array, up_to: float) -> tuple[Array, Array]:
    """The law's atoms or quadrature nodes up to a point, and their log masses."""
    x, log_mass = measure.point_masses(law, tilts, cuts=[up_to] if up_to < math.inf else [])
    below = x <= up_to
    return x[below], log_mass[below]


def _pooled(log_weights: Array) -> Array:
    """The sum of the rows, each scaled to a total of 1."""
    return exp(log_weights - log_sum(log_weights)[:, None]).sum(axis=0)


def good_cuts(law: Law, tilts: ArrayLike, count: int, up_to: float = math.inf) -> Array:
    """About `count` cuts below `up_to`, dense wherever the law or one of its tilts has mass."""
    tilts = np.append(tilts, 0.0)
    x, log_mass = _point_masses(law, tilts, up_to)
    if (x.size <= count and measure.is_discrete(law)) or x.size < 2:
        return x
    log_tilted = log_mass + np.outer(tilts, x)
    # Cells spaced by the cube root of the density lose the least variance (Panter and Dite), and
    # cells of equal mass lose the least at a jump of the guide. A third of the cuts go by mass.
    log_widths = log(np.maximum(np.gradient(x), 0.0))
    log_cube_root = log_tilted / 3 + 2 * log_widths / 3
    shares = _pooled(log_tilted) + 2 * _pooled(log_cube_root)
    running = np.cumsum(shares) - shares / 2
    targets = np.arange(1, count) / count * shares.sum()
    return np.unique(np.interp(targets, running, x))


@inlined
def _quantile(piece: Any, u: float) -> float:
    """The piece's polynomial, in pairs of terms that the processor can work on at once."""
    square = u * u
    upper = fma(square, fma(piece.c5, u, piece.c4), fma(piece.c3, u, piece.c2))
    return fma(square, upper, fma(piece.c1, u, piece.c0))


@inlined
def density_in_piece(piece: Any, x: float) -> float:
    """Of the values that a piece gives, at any point. It must not be an atom."""
    top = _quantile(piece, 1.0)
    if not piece.c0 <= x < top:
        return 0.0
    u, slope = (x - piece.c0) / (top - piece.c0), 1.0
    for _ in range(_NEWTON_STEPS):
        slope = piece.c1 + u * (2 * piece.c2 + u * (3 * piece.c3 + u * (4 * piece.c4 + u * 5 * piece.c5)))
        u -= (_quantile(piece, u) - x) / slope
    return 1 / slope


@inlined
def draw(stream: Stream, pieces: Array) -> float:
    """From a table with one cell."""
    return _quantile(pieces[pick(stream, pieces, 0, len(pieces))], uniform(stream))


@inlined
def draw_in_cell(stream: Stream, pieces: Array, first: Any, count: Any) -> float:
    """From the cell whose `count` pieces start at `first`."""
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
    """The point below which the share u of a cell's mass lies. `cumulative` is that of `Cells`."""
    low = index(first)
    high = low + index(count) - index(1)
    while low < high:
        middle = (low + high) >> index(1)
        if cumulative[middle] < u:
            low = middle + index(1)
        else:
            high = middle
    before = cumulative[low - index(1)] if low > first else 0.0
    chance = max(cumulative[low] - before, TINY)
    return _quantile(pieces[low], min((u - before) / chance, 1.0))


@inlined
def draw_scored(stream: Stream, pieces: Array, series: Array, scores: Array, first: Any, count: Any) -> float:
    """`draw_in_cell`, which also adds the draw's score in each parameter to `scores`.

    `series` holds the scores as polynomials in the uniform number, by piece, parameter and power.
    """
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
