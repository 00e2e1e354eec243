"""The occupancy kernel's tables of the customers: how many come in a batch, and who stays to the end.

With time s left, a customer stays with the twisted chance e^θ P(service > s) / ζ(s), where
ζ(s) = 1 + (e^θ − 1) P(service > s), and a batch's size is tilted by log ζ(s). Both are tabulated in bins of s.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers import alias
from estimators.samplers.cells import Cells, good_cuts, tabulate
from estimators.schemes.infinite_server.design import Design, log_mark
from estimators.schemes.infinite_server.kernel import BIN, SIZE
from estimators.schemes.infinite_server.strata import Ranks
from ldtools.laws import Deterministic, measure
from ldtools.models.infinite_server.exposure import Exposure
from ldtools.numerics.arrays import Array, exp, floats, log_difference, log_mixture

# The twist is scanned on an even grid and on a geometric one, since it may change on any scale near the end.
_SCAN_POINTS = 2000
_SCAN_START = 1e-12  # of the horizon
_SAME_EDGE = 1e-9  # relative; closer edges differ only by rounding
_LOG_HEAVY_ATOM = -10  # there are at most e^10 heavier atoms, so bins can be numbered in 16 bits

# "Just before the end of a bin" is earlier by this share of its width, or by a few roundings of its time.
_JUST_BEFORE = 1e-9
_FEW_ROUNDINGS = 1e-15
_SHARE_MARGIN = 1e-9  # shares stay inside (0, 1), so that every service time can be drawn

_SHORTCUTS = 4096  # many more than the usual bins, so the kernel's search seldom takes a second step
_SHORTCUT_MARGIN = 1 + 1e-12  # the kernel searches downwards only, so rounding must not start it too low

_BATCH_CELLS = 512  # enough to give each likely size its own cell, unless batches are very large


class Batches(NamedTuple):
    table: Cells
    used: Array  # the cells that are not empty
    choices: Array  # an alias table over those, for each bin
    ranks: Array  # of those, as bursts


def even_steps(exposure: Exposure, horizon: float, theta: float, count: int) -> Array:
    """About `count` times between which the twist, or the chance of staying, changes by a step; and its breakpoints."""
    even = np.linspace(0, horizon, _SCAN_POINTS)
    geometric = horizon * np.geomspace(_SCAN_START, 1, _SCAN_POINTS)
    scan = np.union1d(even, geometric)
    edges = [floats([0.0]), exposure.breakpoints]
    # The cube root leaves some steps for the long stretch where the twist is weak.
    for falling in (np.cbrt(log_mark(exposure, scan, theta)), exp(exposure.log_stay(scan))):
        levels = np.linspace(falling[0], falling[-1], count // 2 + 2)[1:-1]
        edges.append(np.interp(-levels, -falling, scan))
    merged = np.unique(np.concatenate(edges))
    merged = merged[merged < horizon * (1 - _SAME_EDGE)]
    distinct = np.append(True, np.diff(merged) > _SAME_EDGE * merged[1:])
    return np.append(merged[distinct], horizon)


def bin_edges(exposure: Exposure, horizon: float, theta: float, row_edges: Array, count: int) -> Array:
    """The rows' edges, about `count` more, and the service time's heavy atoms."""
    edges = np.union1d(row_edges, even_steps(exposure, horizon, theta, count))
    if measure.has_atoms(exposure.service):  # who stays is twisted best where no atom lies inside a bin
        values, log_masses = measure.atoms(exposure.service)
        heavy = exposure.speed * values[log_masses > _LOG_HEAVY_ATOM]
        edges = np.union1d(edges, heavy[heavy < horizon])
    return edges


def bin_records(exposure: Exposure, edges: Array, row_edges: Array, service: Cells, theta: float, unit: float) -> Array:
    """The kernel's BIN between each two edges, with time in `unit`s.

    `service` has a cell for each bin, one below and one above.
    """
    widths = np.diff(edges)
    log_inside = service.log_mass[1:-1]
    log_below = np.logaddexp.accumulate(service.log_mass)[:-2]
    log_above = np.logaddexp.accumulate(service.log_mass[::-1])[::-1][2:]
    # Of service times inside the bin, the share that outlasts its very end: those at an atom there.
    just_before = edges[1:] - np.maximum(_JUST_BEFORE * widths, _FEW_ROUNDINGS * edges[1:])
    log_at_end = log_difference(exposure.log_stay(just_before), log_above)
    log_divisor = np.where(log_inside > -np.inf, log_inside, np.inf)  # an empty bin gets the share 0
    last_share = exp(np.minimum(log_at_end - log_divisor, 0.0))

    bins = np.zeros(log_inside.size, BIN)
    bins["lower"] = edges[:-1] / unit
    bins["first"] = service.first[1:-1]
    bins["count"] = service.count[1:-1]
    bins["stays"] = exp(log_above + theta)
    bins["settled"] = bins["stays"] + exp(log_below)
    bins["inside"] = exp(log_inside)
    bins["share"] = 1 - _SHARE_MARGIN
    bins["share_slope"] = (last_share - 1) * (1 - 2 * _SHARE_MARGIN) / (widths / unit)
    pull = bins["inside"] * math.expm1(theta)
    bins["mark"] = bins["settled"] + bins["inside"] + pull * bins["share"]
    bins["mark_slope"] = pull * bins["share_slope"]
    bins["row"] = row_edges.searchsorted(edges[:-1], "right") - 1
    bins["row_lower"] = row_edges[bins["row"]] / unit
    return bins


def shortcuts(edges: Array, horizon: float) -> Array:
    """For each of some equal parts of the horizon, the last bin that it touches."""
    upper_ends = np.arange(1, _SHORTCUTS + 2) * horizon / _SHORTCUTS * _SHORTCUT_MARGIN
    return (edges[:-1].searchsorted(upper_ends, "right") - 1).astype(np.uint16)


def tabulate_batches(exposure: Exposure, edges: Array, design: Design, level: int, ranks: Ranks) -> Batches:
    batch = exposure.batch
    if batch is None:
        return Batches(tabulate(Deterministic(1)), np.zeros(0, int), np.zeros(0, alias.CHOICE), np.zeros(0, int))
    middles = (edges[:-1] + edges[1:]) / 2
    bin_tilts = log_mixture(exposure.log_stay(middles), design.theta)
    # This near the end of its domain a batch reaches far past the level already, and nearer it would swell the table.
    strongest = max(batch.domain.high - 1 / (level + 1), 0.0)
    tilts = np.minimum(bin_tilts.max() * floats([0.5, 1]), strongest)
    table = tabulate(batch, np.union1d(good_cuts(batch, tilts, _BATCH_CELLS), ranks.size_cuts), tilts)
    used = np.flatnonzero(table.count)
    mean_sizes = table.typical()[:2].mean(axis=0)[used]
    size_ranks = ranks.size_cuts.searchsorted(mean_sizes)
    log_guide = (np.outer(bin_tilts, mean_sizes) + design.log_boost * (size_ranks == ranks.own)).ravel()
    log_masses = np.tile(table.log_mass[used], bin_tilts.size)
    choices = alias.guided_choices(log_masses, log_guide, np.full(bin_tilts.size, used.size))
    choices["log_ratio"] += ranks.log_batch_share  # the larger batches are left to other strata
    return Batches(table, used, choices, size_ranks)


def size_records(batches: Batches, cell_starts: Array) -> Array:
    """The kernel's SIZE for each cell in use. `cell_starts` says where the table's cells start in the pool."""
    sizes = np.zeros(batches.used.size, SIZE)
    sizes["first"] = cell_starts[batches.used]
    sizes["count"] = batches.table.count[batches.used]
    sizes["rank"] = batches.ranks
    return sizes
