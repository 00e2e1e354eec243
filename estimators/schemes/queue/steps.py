"""Compiled steps that the single server's twisted kernels share, and the layout of the tables that they read.

A draw x from a law that is tilted by θ has the log likelihood ratio κ(θ) − θx, where κ is the law's cumulant
generating function. Each step returns that ratio with its draw, and adds the draw's scores to `scores`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers import alias
from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, index
from estimators.samplers.cells import draw_scored
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

# Columns of the kernels' output. Levels follow, then the two parts of each score.
DENOMINATOR, CUSTOMERS, FIRST_LEVEL = 0, 1, 2

# One transition of the arrival process. The moves out of one state are a row, from which `choose` picks.
MOVE = np.dtype(
    [
        *alias.CHOICE.descr,
        ("first", "u8"),  # the gap's pieces
        ("count", "u8"),
        ("last_log_ratio", "f8"),  # stands in for log_ratio if the walk ends before it takes this move's gap
        ("kappa", "f8"),  # of the gap, at its tilt
        ("next", "u8"),  # the row of the state that it leads to
        ("width", "u8"),
        ("arrival", "u8"),  # whether it brings customers
    ],
    align=True,
)
# What belongs to one twist.
MEASURE = np.dtype(
    [
        ("opening_row", "u8"),  # the moves that a path can start with
        ("opening_width", "u8"),
        ("service_first", "u8"),  # the service time's pieces
        ("service_count", "u8"),
        ("batch_first", "u8"),
        ("batch_count", "u8"),  # 0 if customers come one by one
        ("twist", "f8"),
        ("service_kappa", "f8"),  # at the twist; it is also the tilt of a batch's size
        ("batch_kappa", "f8"),
    ],
    align=True,
)


class Tables(NamedTuple):
    pieces: Array  # of every tilted law
    series: Array  # of the scores, by piece and parameter
    moves: Array  # each measure's rows, one a state, then its opening row
    move_scores: Array  # by move and parameter
    measures: Array  # one for each twist


@inlined
def parameter_count(tables: Tables) -> int:
    return tables.move_scores.shape[1]


@inlined
def choose(stream: Stream, tables: Tables, scores: Array, row: Any, width: Any) -> Any:
    """The next move; its `log_ratio` is the caller's to add."""
    chosen = index(row)
    if width > 1:
        chosen += pick(stream, tables.moves, row, width)
        for parameter in range(parameter_count(tables)):
            scores[parameter] += tables.move_scores[chosen, parameter]
    return tables.moves[chosen]


@inlined
def gap(stream: Stream, tables: Tables, scores: Array, measure: Any, move: Any, drain: float) -> tuple[float, float]:
    """The work that drains during a move."""
    drained = drain * draw_scored(stream, tables.pieces, tables.series, scores, move.first, move.count)
    return drained, move.kappa + measure.twist * drained


@inlined
def batch(stream: Stream, tables: Tables, scores: Array, measure: Any) -> tuple[int, float]:
    if measure.batch_count == 0:
        return 1, 0.0
    size = draw_scored(stream, tables.pieces, tables.series, scores, measure.batch_first, measure.batch_count)
    return int(size), measure.batch_kappa - measure.service_kappa * size


@inlined
def service(stream: Stream, tables: Tables, scores: Array, measure: Any) -> tuple[float, float]:
    work = draw_scored(stream, tables.pieces, tables.series, scores, measure.service_first, measure.service_count)
    return work, measure.service_kappa - measure.twist * work


@inlined
def write_signed(logs: Array, row: int, column: int, log_size: float, value: float) -> None:
    """value × e^log_size, as its positive and its negative part."""
    logs[row, column] = log_size + math.log(value) if value > 0 else -math.inf
    logs[row, column + 1] = log_size + math.log(-value) if value < 0 else -math.inf
