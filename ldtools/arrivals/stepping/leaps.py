"""Whether a step function draws whole bursts at once: from a law with a heavy tail, or by entering a rare regime.

One such draw can make a rare event, and yet be too rare for any run to show. But the tail that a run does show gives
it away. For each number of the state, take its changes in one direction. Their mean excess over a threshold does not
grow with the threshold if the tail is light: Embrechts, Klüppelberg and Mikosch, "Modelling extremal events". The
changes matter if the largest are followed by short gaps. A regime is rare if a number of the state hardly ever changes.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ldtools.numerics.arrays import Array

if TYPE_CHECKING:
    from ldtools.arrivals.stepping.stepper import Stepper

_LENGTH = 1024  # of a path
_PATHS, _PATHS_IN_PYTHON = 2048, 128
_MOST_NUMBERS = 12  # of the state
_FEW, _FEWEST = 256, 8  # changes above the higher threshold: as a rule, and at least
_RATIO = 16  # times as many are above the lower one
_LATTICE_SLACK = 0.25  # is added to the excess of whole numbers, which is noisy if nearly all are at the threshold
_HEAVY = 1.3  # times the mean excess: 4.5 standard errors, and what a power tail of shape 10 would give
_FOLLOWING = 4  # gaps
_SIGNIFICANT = 4.0  # standard errors
_RARE = 2e-5  # of the steps; a pilot run of splitting then sees a regime only a few times
_SHORTER = 0.5  # standard deviations, of the gaps after such a change


class Leaps(NamedTuple):
    are_heavy: bool = False
    are_rare: bool = False


def _mean_excess(changes: Array, threshold: float) -> float:
    return float(changes[changes >= threshold].mean(dtype=float) - threshold)


def _is_heavy(changes: Array, shortness: Array) -> bool:
    """`shortness` is that of the gaps after each change, in standard deviations."""
    changes, shortness = changes[changes > 0], shortness[changes > 0]
    few, many = min(_FEW, changes.size // _RATIO), min(_FEW * _RATIO, changes.size)
    if few < _FEWEST:
        return False
    top = np.argpartition(-changes, many - 1)[:many]
    top = top[np.argsort(-changes[top])]
    high, low = (_mean_excess(changes, changes[top[count - 1]]) for count in (few, many))
    slack = _LATTICE_SLACK * np.array_equal(changes, np.rint(changes))
    return bool(high + slack > _HEAVY * (low + slack) and shortness[top[:few]].mean() > _SIGNIFICANT / math.sqrt(few))


def _is_rare(changes: Array, shortness: Array) -> bool:
    after = shortness[changes > 0]
    return bool(0 < after.size < _RARE * changes.size and after.mean() > _SHORTER)


def leaps_of(stepper: "Stepper") -> Leaps:
    paths = _PATHS if stepper.compiled else _PATHS_IN_PYTHON
    numbers = min(stepper.layout.size, _MOST_NUMBERS)
    if not numbers:
        return Leaps()
    session = stepper.session(0)
    rows = session.starts(paths)
    changes, gaps = np.zeros((numbers, _LENGTH, paths), np.float32), np.zeros((_LENGTH, paths))
    for step in range(_LENGTH):
        before = rows[:, :numbers].copy()
        gaps[step] = session.advance(rows)[:, 0]
        with np.errstate(invalid="ignore", over="ignore"):
            changes[:, step] = np.nan_to_num((rows[:, :numbers] - before).T.astype(np.float32), posinf=0, neginf=0)
        rows[np.isinf(gaps[step])] = stepper.start_row

    typical = np.median(gaps[:, :_PATHS_IN_PYTHON])
    is_short = (gaps < typical).astype(np.int8) - (gaps > typical)
    end = _LENGTH - _FOLLOWING
    short = np.sum([is_short[ahead : end + ahead] for ahead in range(1, _FOLLOWING + 1)], axis=0).ravel()
    shortness = (short - short.mean()) / (short.std() or 1.0)

    def any_direction(test: Callable[[Array, Array], bool]) -> bool:
        return any(test(sign * own[:end].ravel(), shortness) for own in changes for sign in (1, -1))

    return Leaps(any_direction(_is_heavy), any_direction(_is_rare))
