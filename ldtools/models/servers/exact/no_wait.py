"""Where nobody waits, the response is the service: P(W + S > t) = P(S > t)."""

from ldtools.laws import measure
from ldtools.models.servers.exact.question import RESPONSE, Question, Route, from_log
from ldtools.models.servers.model import never_waits
from ldtools.numerics.contour import Value

_EXCESS_NOISE = 1e-13  # of a law's log excess, which may come from quadrature


def _solve(question: Question, digits: int) -> Value:
    service = question.queue.service
    if not question.excess:
        return measure.tail(service, past_ties(question), digits)
    log_excess = float(service.log_excess(question.level))
    return from_log(log_excess, _EXCESS_NOISE * (1 + abs(log_excess)))


def past_ties(question: Question) -> float:
    """The level, moved beyond any atom of the service that equals it but for rounding."""
    return measure.past_ties(question.queue.service, question.level)


ROUTE = Route(
    "service-tail",
    "a response in a queue where nobody waits",
    lambda question: question.kind == RESPONSE and never_waits(question.queue),
    lambda question: 0.0,
    _solve,
)
