"""Choices whose chances depend on the way and on the bin of time, and that keep every way's likelihood ratio."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from estimators.samplers import alias
from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, index
from estimators.samplers.cells import draw_unbranched
from estimators.schemes.sizes import Sizes
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array, log_sum_by_group
from ldtools.numerics.compiler import inlined

LANES = 8  # ways whose ratios are added at once
_MAX_ENTRIES = 2e7  # in one table
_LEAST_LOG_RATIO = -1e30  # within single precision


class Guided(NamedTuple):
    slots: Array  # of the alias method, by way, bin and outcome
    # Of each chance to the plain one, by bin, outcome and way. Single precision errs by 1e-7, and halves cache misses.
    log_ratios: Array


class Drawn(NamedTuple):
    """A law whose cell is a guided choice."""

    cells: Guided
    first: Array
    number: Array  # of each cell's pieces
    pieces: Array


def padded(ways: int) -> int:
    return -(-ways // LANES) * LANES


def guided(log_masses: Array, guide: Array, widths: Array | None = None) -> tuple[Guided, Array]:
    """`guide` is by way, bin and outcome, and outcomes are in rows of these widths. Also each row's log mean of it."""
    if guide.size > _MAX_ENTRIES:
        raise NoMethodError("the arrival process has too many moves to twist in this way")
    ways, bins, outcomes = guide.shape
    widths = np.array([outcomes]) if widths is None else widths
    rows = np.repeat(np.arange(widths.size), widths)
    log_masses = log_masses - log_sum_by_group(log_masses, rows, widths.size)[rows]
    log_means = log_sum_by_group(log_masses + guide, rows, widths.size)
    log_ratios = guide - log_means[..., rows]
    slots = alias.slots((log_masses + log_ratios).ravel(), np.tile(widths, ways * bins))
    table = np.zeros((bins, outcomes, padded(ways)), np.float32)
    table[..., :ways] = np.maximum(log_ratios, _LEAST_LOG_RATIO).transpose(1, 2, 0)
    return Guided(slots, table), log_means


def drawn(law: Sizes, guide: Array) -> Drawn:
    cells, _ = guided(law.log_mass, guide)
    return Drawn(cells, law.first, law.number, law.pieces)


@intrinsic
def _add_lanes(typing_context: Any, doubles: Any, singles: Any) -> Any:
    """Add the numbers at one address to those at another. The compiler would add them one by one, four times slower."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, narrow = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.FloatType(), LANES)
        totals = builder.inttoptr(arguments[0], wide.as_pointer())
        terms = builder.load(builder.inttoptr(arguments[1], narrow.as_pointer()), align=4)
        builder.store(builder.fadd(builder.load(totals, align=8), builder.fpext(terms, wide)), totals, align=8)

    return types.void(types.uint64, types.uint64), generate


@inlined
def choose(stream: Stream, table: Guided, totals: Array, way: int, time_bin: int, row: int, width: int) -> Any:
    """An outcome of the row. Its log ratios are added to `totals`, which is padded like the table."""
    if width == 1:
        return index(row)
    bins, outcomes, ways = table.log_ratios.shape
    chosen = index(row) + pick(stream, table.slots, (way * bins + time_bin) * outcomes + row, width)
    log_ratios = table.log_ratios[index(time_bin), chosen]
    for first in range(0, ways, LANES):
        _add_lanes(totals[first:].ctypes.data, log_ratios[first:].ctypes.data)
    return chosen


@inlined
def draw_in_row(stream: Stream, law: Drawn, totals: Array, way: int, time_bin: int, row: int, width: int) -> float:
    cell = choose(stream, law.cells, totals, way, time_bin, row, width)
    return draw_unbranched(stream, law.pieces, law.first[cell], law.number[cell])


@inlined
def draw(stream: Stream, law: Drawn, totals: Array, way: int, time_bin: int) -> float:
    return draw_in_row(stream, law, totals, way, time_bin, 0, len(law.first))
