"""Compiled steps that the single server's kernels share. Each returns its log likelihood ratio too."""

import math
from typing import Any

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, index
from estimators.samplers.cells import draw_scored
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined


@inlined
def choose(stream: Stream, tables: Any, scores: Array, first: Any, width: Any) -> Any:
    """The position of the next move; its `log_ratio` is the caller's to add."""
    _, _, moves, move_scores, _ = tables
    chosen = index(first)
    if width > 1:
        chosen += pick(stream, moves, first, width)
        for parameter in range(move_scores.shape[1]):
            scores[parameter] += move_scores[chosen, parameter]
    return chosen


@inlined
def gap(stream: Stream, tables: Any, scores: Array, measure: Any, move: Any, drain: float) -> tuple[float, float]:
    drained = drain * draw_scored(stream, tables[0], tables[1], scores, move.first, move.count)
    return drained, move.kappa + measure.twist * drained


@inlined
def batch(stream: Stream, tables: Any, scores: Array, measure: Any) -> tuple[int, float]:
    if measure.batches == 0:
        return 1, 0.0
    size = draw_scored(stream, tables[0], tables[1], scores, measure.batch, measure.batches)
    return int(size), measure.batch_kappa - measure.service_kappa * size


@inlined
def service(stream: Stream, tables: Any, scores: Array, measure: Any) -> tuple[float, float]:
    work = draw_scored(stream, tables[0], tables[1], scores, measure.service, measure.services)
    return work, measure.service_kappa - measure.twist * work


@inlined
def write_signed(logs: Array, row: int, column: int, log_size: float, value: float) -> None:
    """value × e^log_size, as its positive and its negative part."""
    logs[row, column] = log_size + math.log(value) if value > 0 else -math.inf
    logs[row, column + 1] = log_size + math.log(-value) if value < 0 else -math.inf
