"""Where every batch finds the system empty, the share lost is E(B − K)⁺ / E B, for batches of B and K places."""

import math

from ldtools.models.servers.exact.question import LOSS, Question, Route, from_log
from ldtools.models.servers.model import capacity_of, is_found_empty
from ldtools.numerics.contour import Value

_EXCESS_NOISE = 1e-12  # of a law's log excess, which may be a difference of tail sums


def _solve(question: Question, digits: int) -> Value:
    batch = question.queue.arrivals.batch
    assert batch is not None  # or else the loss is foregone
    log_share = float(batch.log_excess(capacity_of(question.queue))) - math.log(batch.mean)
    return from_log(log_share, _EXCESS_NOISE * (1 + abs(log_share)))


ROUTE = Route(
    "batch-excess",
    "a loss in a queue where each batch is gone before the next",
    lambda question: question.kind == LOSS and is_found_empty(question.queue),
    lambda question: 0.0,
    _solve,
)
