"""What the answers in a sequence of growing regions say of the true value, and of how far the next must reach.

For a `reach` or a finite time, the truth lies between counting every escape as a failure and as a success (Munsky and
Khammash, "The finite state projection algorithm for the solution of the chemical master equation"). In a steady state,
or where paths leave for good, the value must settle instead.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.chain import Question
from ldtools.models.markov.enumeration.answers import Answer
from ldtools.models.markov.enumeration.far_field import Outlook
from ldtools.numerics import precision
from ldtools.numerics.arrays import Array
from ldtools.numerics.contour import Value

_AIM_BELOW = math.log(10)  # a face aims this far below its share of the tolerance, so that one more round is enough
_NEARLY_STUCK = 0.1  # a relative fall in the chance of an escape, from round to round, that is small
_STUCK = 1e-3  # one that is as good as none
_CONSTANT = 1e-7  # and one that shows that paths do leave for good
_CLEARLY_WIDER = 1.2  # the ratio of two limits whose values may be compared
_SETTLING = 4  # the least ratio of one change in the value to the next


class Round(NamedTuple):
    limits: Array
    size: int
    has_target: bool
    answer: Answer
    outlook: Outlook | None  # where it is needed

    @property
    def log_doubts(self) -> Array:
        return np.array([precision.to_log(doubt) for doubt in self.answer.doubts])


def _excess(last: Round, tolerance: float) -> Array:
    """The log of each face's doubt over its share of the tolerance."""
    logs, scale = last.log_doubts, last.answer.value or sum(last.answer.doubts) or 1
    return logs - precision.to_log(scale * tolerance / max(np.isfinite(logs).sum(), 1))


def unseen_modes(question: Question, rounds: list[Round]) -> Array:
    """The faces beyond which a steady state may have another mode, or may have had in the round before."""
    outlook = rounds[-1].outlook
    if outlook is None or not question.is_steady:
        return np.zeros(rounds[-1].limits.size, bool)
    return outlook.second_modes > rounds[-2:][0].limits


def is_foreseeable(question: Question, rounds: list[Round], tolerance: float) -> bool:
    """Whether the doubts may be expected to go on as they have. They will not if most paths have yet to be caught."""
    last = rounds[-1]
    if len(rounds) < 2 or not last.answer.value:
        return False
    if _doubt_falls(rounds) and sum(last.answer.doubts) < _NEARLY_STUCK:
        return True
    if last.outlook is None or question.closes < math.inf:
        return False
    return not ((last.outlook.changes > last.limits) & (_excess(last, tolerance) > 0)).any()


def _main_faces(last: Round) -> Array:
    """Those that the escaping paths take. No other is being widened, so no other can show a trend."""
    return last.log_doubts > last.log_doubts.max() + math.log(_CONSTANT)


def _is_same_beyond(last: Round) -> bool:
    return last.outlook is not None and not (last.outlook.changes > last.limits).any()


def _keeps_escaping(rounds: list[Round], faces: Array, fall: float) -> bool:
    """Whether the last three regions, each wider at these faces, lose the same share of paths, as any wider would."""
    if len(rounds) < 3 or rounds[-1].outlook is None:
        return False
    first, middle, last = rounds[-3:]
    are_wider = (last.limits >= _CLEARLY_WIDER * middle.limits) & (middle.limits >= _CLEARLY_WIDER * first.limits)
    is_uniform = rounds[-1].outlook.changes <= middle.limits
    is_same = abs(last.answer.escapes - middle.answer.escapes) < fall * last.answer.escapes
    return bool(faces.any() and (are_wider & is_uniform)[faces].all() and is_same)


def _doubt_falls(rounds: list[Round]) -> bool:
    return bool(sum(rounds[-1].answer.doubts) < (1 - _NEARLY_STUCK) * sum(rounds[-2].answer.doubts))


def runs_off(rounds: list[Round]) -> bool:
    """Escapes alone would not tell: from a rare state, every path may escape before it returns, yet very late."""
    last = rounds[-1]
    return _is_same_beyond(last) and _keeps_escaping(rounds, _main_faces(last), _CONSTANT) and not _doubt_falls(rounds)


def dies_out(question: Question, rounds: list[Round]) -> bool:
    """Whether the chain leaves the target for good in the last three regions, as it would in any wider one."""
    last = rounds[-1]
    if len(rounds) < 3 or unseen_modes(question, rounds).any():
        return False
    is_passing = all(each.has_target and not each.answer.value for each in rounds[-3:])
    return is_passing and last.answer.escapes < _CONSTANT and _is_same_beyond(last)


def explodes(rounds: list[Round]) -> bool:
    """Whether paths keep escaping where they speed up without end."""
    last = rounds[-1]
    if last.outlook is None or not _keeps_escaping(rounds, _main_faces(last), _NEARLY_STUCK):
        return False
    return bool(last.outlook.explosions[last.log_doubts.argmax()])


def _settled(rounds: list[Round], tolerance: float) -> Value | None:
    """For a chain whose paths may drift away from the target for ever."""
    last = rounds[-1]
    faces = _excess(last, tolerance) > 0
    if last.outlook is None or not _keeps_escaping(rounds, faces, _STUCK):
        return None
    if ((last.outlook.approaches > last.limits) & faces).any():
        return None
    first, middle, value = (each.answer.value for each in rounds[-3:])
    noise = last.answer.error + rounds[-2].answer.error
    change = float(abs(value - middle) / value)
    if change > max(abs(middle - first) / value / _SETTLING, noise):
        return None
    return Value(value, change + noise + tolerance / 4)


def _steady_error(question: Question, rounds: list[Round]) -> float:
    """A doubt is no bound here. If the one before proved too small, so is the last taken to be."""
    if len(rounds) < 2 or unseen_modes(question, rounds).any():
        return math.inf
    earlier, last = rounds[-2].answer, rounds[-1].answer
    if not (earlier.value and _doubt_falls(rounds)):
        return math.inf
    change = abs(last.value - earlier.value) - last.value * (last.error + earlier.error)
    return float(sum(last.doubts) * max(1, 2 * change / sum(earlier.doubts)) / last.value)


def result(question: Question, rounds: list[Round], tolerance: float) -> Value:
    value, error, doubts, _ = rounds[-1].answer
    doubt = sum(doubts)
    if not (value and doubt):
        return Value(value, error if value else math.inf)
    if question.is_steady:
        found = Value(value, error + _steady_error(question, rounds))
    else:
        found = Value(value + doubt / 2, error + float(doubt / 2 / value))
    settled = _settled(rounds, tolerance / 4) if question.closes == math.inf else None
    return settled if settled is not None and settled.error < found.error else found


def needed_steps(rounds: list[Round], tolerance: float) -> Array:
    """How far each face should move, by how its doubt has fallen; infinite where that cannot be told."""
    last = rounds[-1]
    excess = _excess(last, tolerance)
    steps = np.where(excess > 0, math.inf, 0.0)
    for face in np.flatnonzero(excess > 0) if last.answer.value else ():
        earlier = next((each for each in reversed(rounds) if each.limits[face] < last.limits[face]), last)
        if 0 < (fall := earlier.log_doubts[face] - last.log_doubts[face]) < math.inf:
            steps[face] = (excess[face] + _AIM_BELOW) * (last.limits[face] - earlier.limits[face]) / fall + 1
    return steps
