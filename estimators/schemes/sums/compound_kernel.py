"""One replication of a sum from the strata of `strata`.

Terms are drawn from the largest down, as order statistics, so each finds its cell by a short walk. Where many are due
in one cell, their number is one binomial draw, and their sum is taken as normal with the cell's mean and variance. A
million terms then cost no more than a thousand.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers import alias
from estimators.samplers.alias import pick
from estimators.samplers.binomial import binomial
from estimators.samplers.bits import finish, new_stream, start, uniform
from estimators.samplers.cells import draw_in_cell
from estimators.samplers.ziggurat import exponential
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel

LEAST_POOLED = 256  # terms in a sum; with fewer, each is drawn by itself
POOLED_IN_CELL = 10  # terms that must be due in a cell for one binomial draw to be the quicker

STRATUM = np.dtype(
    [
        *alias.FIELDS,
        ("log_ratio", "f8"),  # the chance of its range of the count, over that of picking it
        ("node", "i8"),
        ("twist", "i8"),  # its row in `Twists`
        ("counted", "i8"),
        ("band_first", "i8"),  # cells
        ("band_last", "i8"),
        ("others_last", "i8"),
    ],
    align=True,
)


class Terms(NamedTuple):
    """By cell, as in `TermCells`."""

    pieces: Array
    first: Array
    sizes: Array
    mean: Array
    variance: Array


class Twists(NamedTuple):
    """By twist and cell."""

    guides: Array
    log_running: (
        Array  # mass × exp(guide), summed from the band's first cell, and from the first of all: two such tables
    )


class Counts(NamedTuple):
    chance_of_lower: Array  # by node of the tree
    first: Array  # by leaf
    sizes: Array


@Kernel
def sums(state: Array, logs: Array, terms: Terms, twists: Twists, counts: Counts, strata: Array, level: float) -> None:
    """A second column of `logs`, if there is one, takes the sum itself."""
    stream = new_stream()
    start(stream, state)
    leaves = len(counts.first)
    for row in range(len(logs)):
        stratum = strata[pick(stream, strata, 0, len(strata))]
        node = stratum.node
        while node < leaves:
            node = 2 * node + (uniform(stream) >= counts.chance_of_lower[node])
        count = counts.first[node - leaves] + math.floor(uniform(stream) * counts.sizes[node - leaves])

        log_weight = stratum.log_ratio
        total = variance = in_band = 0.0
        for part in range(2):  # the terms that are counted in the band, and the others
            left = count - stratum.counted if part else float(stratum.counted)
            lowest = 0 if part else stratum.band_first
            cell = stratum.others_last if part else stratum.band_last
            place = twists.log_running[part, stratum.twist, cell]
            log_weight += left * place
            while left > 0:
                place -= exponential(stream) / left
                while cell > lowest and place <= twists.log_running[part, stratum.twist, cell - 1]:
                    cell -= 1
                floor = twists.log_running[part, stratum.twist, cell - 1] if cell > lowest else -math.inf
                drawn = 1.0
                if count >= LEAST_POOLED and left * min(place - floor, 1.0) > POOLED_IN_CELL:
                    drawn += binomial(stream, left - 1, -math.expm1(floor - place))
                    total += drawn * terms.mean[cell]
                    variance += drawn * terms.variance[cell]
                    place = floor
                else:
                    total += draw_in_cell(stream, terms.pieces, terms.first[cell], terms.sizes[cell])
                left -= drawn
                log_weight -= drawn * twists.guides[stratum.twist, cell]
                in_band += drawn * (cell >= stratum.band_first)
        if variance > 0:  # Box and Muller
            total += math.sqrt(2 * variance * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))

        is_hit = total > level and count >= stratum.counted
        if is_hit:
            # Any of the terms in the band might have been the counted ones.
            for k in range(stratum.counted):
                log_weight += math.log((count - k) / (in_band - k))
        logs[row, 0] = log_weight if is_hit else -math.inf
        if logs.shape[1] > 1:
            logs[row, 1] = total
    finish(stream, state)
