"""What every route is asked, and what it must say of itself."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ldtools.errors import NoMethodError
from ldtools.models.servers.model import Queue
from ldtools.numerics import precision, ties
from ldtools.numerics.arrays import EPSILON, Array, log, log_sum
from ldtools.numerics.contour import Value

LOSS, BACKLOG, WAIT, RESPONSE = "loss", "backlog", "wait", "response"
LIMIT = 60.0  # on a route's work, in seconds of one core; work is counted and never timed
ROUNDING = 8 * EPSILON  # of one step in a recursion of positive terms, with that of its inputs
OUT_OF_RANGE = "its numbers span a wider range than doubles hold; use `estimate`"


class Question(NamedTuple):
    """P(X > level), or E (X − level)⁺ if `excess`. A mean is the excess over 0, and a loss has no level."""

    queue: Queue
    kind: str
    level: float = 0.0
    excess: bool = False

    @property
    def is_delay(self) -> bool:
        return self.kind in (WAIT, RESPONSE)

    @property
    def is_mean(self) -> bool:
        return self.excess and not self.level

    @property
    def needs_chain(self) -> bool:
        """A delay without a waiting room is the service's own."""
        return bool(self.queue.waiting_room or not self.is_delay)

    @property
    def fewest(self) -> int:
        """The least number of customers that exceeds the level."""
        return math.floor(ties.steps_in(self.level, 1)) + 1

    def log_size(self, log_value: float) -> float:
        """Of an answer, free of units."""
        return log_value - (self.excess and self.is_delay) * math.log(self.queue.service.mean)


class Route(NamedTuple):
    name: str
    needs: str  # what it takes, to follow "it needs"
    covers: Callable[[Question], bool]
    work: Callable[[Question], float]  # a forecast, in seconds, for a question that it covers
    solve: Callable[[Question, int], Value]


def too_dear(work: float) -> str:
    amount = f"about {work:.2g} s of work, and the limit is {LIMIT:.0f} s" if math.isfinite(work) else "too much memory"
    return f"it would take {amount}; use `estimate`"


def afford(work: float) -> None:
    """Refuse work that the forecast could not foresee, before it is begun."""
    if work > LIMIT:
        raise NoMethodError(too_dear(work))


def from_log(log_value: float, error: float) -> Value:
    if not math.isfinite(log_value):
        raise NoMethodError(OUT_OF_RANGE)
    return Value(precision.from_log(log_value), error + ROUNDING * abs(log_value))


def log_backlog(question: Question, numbers: Array, log_weights: Array) -> float:
    """The answer to a backlog, from the numbers that an arrival may find and weights in proportion to their chances."""
    above = numbers >= question.fewest
    terms = log_weights[above] + (log(numbers[above] - question.level) if question.excess else 0.0)
    return float(log_sum(terms) - log_sum(log_weights)) if above.any() else -math.inf
