"""Backlog, wait and ruin, by inverting their transforms through the saddle point."""

import math
from collections.abc import Callable

from ldtools.methods import Method
from ldtools.models.risk import WORK_EVENTS, WorkEvent, level_of
from ldtools.numerics import contour, precision
from ldtools.numerics.contour import Value
from ldtools.transforms.queue import ROUTES, Question


def extrapolate(values: list[Value]) -> Value:
    """From three grids, each twice as fine as the last, whose errors fall about as the step squared."""
    coarse, middle, fine = (value.probability for value in values)
    first, second = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    regular = 3 < (middle - coarse) / ((fine - middle) or 1) < 5
    error = abs(second - first) + (0 if regular else abs(fine - middle))
    return Value(second, float(error / abs(second)) + 2 * values[-1].error)


def _solver(questions: Callable[[WorkEvent], list[Question]]) -> Callable[[WorkEvent, int], Value]:
    def solve(event: WorkEvent, digits: int) -> Value:
        values = []
        for question in questions(event):
            if level_of(event) == 0 and question.empty is not None and (busy := 1 - question.empty) > 1e-3:
                values.append(Value(precision.from_log(math.log(busy)), (question.error + 1e-14) / busy))
                continue
            probability, error = contour.tail(question.transform, question.level, question.rare)
            values.append(Value(probability, error + question.error))
        return extrapolate(values) if len(values) > 1 else values[0]

    return solve


QUEUE_INVERSIONS = tuple(Method(name, WORK_EVENTS, _solver(ask), refusal) for name, (ask, refusal) in ROUTES.items())
