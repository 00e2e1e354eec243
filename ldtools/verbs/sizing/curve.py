"""The probability on both sides of an answer, for its picture."""

import contextlib
import math

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.verbs.sizing.trials import Trial, Trials

_HEIGHT = 2 * math.log(10)  # the curve runs about two decades each way from the target,
_DOUBLINGS = 5  # or as far as this many doublings of a stride take it
_FIRST_SHARE = 1 / 4  # of the search's first stride


def _end(trials: Trials, answer: float, direction: int) -> float:
    dial, end = trials.dial, answer
    reach = _FIRST_SHARE * dial.first_stride(answer)
    if dial.is_stepped:
        reach = math.ceil(reach)
    for _ in range(_DOUBLINGS + 1):
        if (trial := trials.at(dial.moved(answer, direction * reach))) is None:
            break
        end, reach = trial.value, 2 * reach
        if abs(trial.excess) > _HEIGHT or not trial.is_computed or trials.is_near_certain(trial):
            break
    return end


def around(trials: Trials, answer: float, count: int) -> list[Trial]:
    """About `count` trials in order, with no gap much wider than the rest."""
    dial = trials.dial
    with contextlib.suppress(NoMethodError):  # draw what there is
        trials.at(answer)
        low, high = (dial.position(_end(trials, answer, direction)) for direction in (-1, 1))
        for position in np.linspace(low, high, count):
            value = dial.value(float(position))
            if all(dial.distance(value, known) > (high - low) / count / 2 for known in trials.made):
                trials.at(value)
    return trials.in_order()
