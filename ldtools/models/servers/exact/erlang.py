"""Erlang's formulas, for M/M/c/K and M/G/c/c, in any precision.

With an offered load a and ρ = a / c, an arrival finds n customers with a chance in proportion to aⁿ/n! up to c, and
to ρ^(n − c) from there on. Without a waiting room this holds for any service law (Sevastyanov). One who finds c + j
waits for j + 1 departures at the rate cμ, so with R places and a Poisson count N of mean cμt,

    P(W > t) ∝ E[(ρ^N − ρ^R) / (1 − ρ); N < R].

Such differences cancel near ρ = 1, so the precision is raised until two results agree.
"""

import math
from typing import Any

from ldtools.arrivals.process import poisson_rate
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.servers.exact.question import BACKLOG, LOSS, ROUNDING, WAIT, Question, Route
from ldtools.numerics import precision
from ldtools.numerics.contour import Value

_GUARD_DIGITS = 20
_DOUBLINGS = 5  # of the precision
_MEAN_NOISE = 3e-14  # of a mean service time that may come from quadrature
_LEVEL_COST = 2e-5  # seconds for each server,
_TERM_COST = 1e-4  # and for each standard deviation of a Poisson count whose tail is summed
_NEAR = 0.1  # a Poisson series is short unless its mean is within this share of where it starts


def _poisson_split(ctx: precision.Context, mean: Any, count: int) -> tuple[Any, Any]:
    """P(N < count) and P(N ≥ count). The smaller is summed, in whole numbers for speed."""
    if count <= 0 or not mean:
        return (ctx.zero, ctx.one) if count <= 0 else (ctx.one, ctx.zero)
    one = 1 << ctx.prec
    scaled_mean = int(mean * one)
    downwards = mean >= count
    k = first = count - 1 if downwards else count
    total, term = 0, one
    while term:
        total += term
        term = term * k * one // scaled_mean if downwards else term * scaled_mean // ((k + 1) * one)
        k += -1 if downwards else 1
    part = ctx.exp(first * ctx.log(mean) - mean - ctx.loggamma(first + 1)) * total / one
    return (part, 1 - part) if downwards else (1 - part, part)


class _Formulas:
    """Weights are relative to that of finding exactly c customers."""

    def __init__(self, question: Question, ctx: precision.Context) -> None:
        queue = question.queue
        self.question, self.ctx, self.servers, self.room = question, ctx, queue.servers, queue.waiting_room
        rate = measure.exponential_rate(queue.service)
        self.mean = 1 / precision.decimal(ctx, rate) if rate else precision.decimal(ctx, queue.service.mean)
        self.level = precision.decimal(ctx, question.level)
        self.load = precision.decimal(ctx, poisson_rate(queue.arrivals)) * self.mean / self.servers
        self.stay = 1 - ctx.one / self.servers  # the chance that a departure is someone else's
        nudge = ctx.mpf(10) ** (-ctx.dps // 3)  # off a removable singularity, by less as the precision grows
        if min(abs(self.load - 1), abs(self.load - self.stay)) < nudge:
            self.load *= 1 + 2 * nudge
        self.ticks = self.level * self.servers / self.mean
        offered, weight = self.load * self.servers, ctx.one
        self.below = []  # for c − 1, c − 2, … 0 customers
        for number in range(self.servers, 0, -1):
            weight = weight * number / offered
            self.below.append(weight)
        self.served_at_once = ctx.fsum(self.below)

    def _power(self, count: float) -> Any:
        return self.load**count if math.isfinite(count) else self.ctx.zero

    def _run(self, count: float) -> Any:
        """Σ ρ^k over k < count."""
        return (1 - self._power(count)) / (1 - self.load)

    def _run_moment(self, count: float) -> Any:
        """Σ k ρ^k over k < count."""
        last = count * self._power(count) if math.isfinite(count) else 0
        return (self.load * self._run(count) - last) / (1 - self.load)

    def _split(self, base: Any, count: float) -> tuple[Any, Any]:
        """E base^N, over N < count and over the rest."""
        whole = self.ctx.exp(self.ticks * (base - 1))
        if math.isinf(count):
            return whole, self.ctx.zero
        fewer, rest = _poisson_split(self.ctx, self.ticks * base, int(count))
        return whole * fewer, whole * rest

    def _backlog(self) -> Any:
        fewest, excess = self.question.fewest, self.question.excess
        few = zip(range(self.servers - 1, fewest - 1, -1), self.below, strict=False)
        total = self.ctx.fsum(weight * (number - self.level if excess else 1) for number, weight in few)
        first = max(fewest - self.servers, 0)
        count = self.room + 1 - first
        run = self._run(count)
        if excess:
            run = run * (self.servers + first - self.level) + self._run_moment(count)
        return total + self._power(first) * run

    def _wait(self) -> Any:
        tilted, _ = self._split(self.load, self.room)
        plain, _ = self._split(1, self.room)
        return (tilted - self._power(self.room) * plain) / (1 - self.load)

    def _wait_excess(self) -> Any:
        cut = 0
        if math.isfinite(self.room):
            short = self.room * self._split(1, self.room)[0] - self.ticks * self._split(1, self.room - 1)[0]
            cut = self._power(self.room) * short  # with E (R − N)⁺
        return (self._wait() - cut) / (1 - self.load) * self.mean / self.servers

    def _in_service(self) -> Any:
        """The weight of being in service at the level."""
        fewer, _ = self._split(self.load, self.room + 1)
        own_fewer, own_rest = self._split(self.stay, self.room + 1)
        total = fewer - own_fewer
        if own_rest:
            total += own_rest * ((self.load / self.stay) ** self.room - 1)
        return self.served_at_once * self.ctx.exp(-self.level / self.mean) + total / (self.load - self.stay)

    def _delay(self) -> Any:
        if self.question.kind == WAIT:
            return self._wait_excess() if self.question.excess else self._wait()
        response = self._wait() + self._in_service()
        return self._wait_excess() + response * self.mean if self.question.excess else response

    def answer(self) -> Any:
        if self.question.is_delay:
            return self._delay() / (self.served_at_once + self._run(self.room))
        weight = self._backlog() if self.question.kind == BACKLOG else self._power(self.room)
        return weight / (self.served_at_once + self._run(self.room + 1))


def _error_from_mean(question: Question) -> float:
    service = question.queue.service
    if measure.exponential_rate(service) or not service.variance:
        return 0.0
    return question.queue.servers * (ROUNDING if measure.has_closed_kappa(service) else _MEAN_NOISE)


def _solve(question: Question, digits: int) -> Value:
    working = digits + _GUARD_DIGITS
    rough = _Formulas(question, precision.context(working)).answer()
    for _ in range(_DOUBLINGS):
        working *= 2
        value = _Formulas(question, precision.context(working)).answer()
        if value > 0 and abs(value - rough) * 10 ** (digits + 2) < value:
            return Value(value, float(abs(value - rough) / value) + _error_from_mean(question))
        rough = value
    raise NoMethodError("the formula lost all its digits")


def _covers(question: Question) -> bool:
    queue = question.queue
    is_insensitive = not queue.waiting_room and question.kind in (LOSS, BACKLOG)
    return bool(poisson_rate(queue.arrivals) and (is_insensitive or measure.exponential_rate(queue.service)))


def _work(question: Question) -> float:
    queue = question.queue
    work = _LEVEL_COST * queue.servers
    if question.is_delay and math.isfinite(room := queue.waiting_room):
        means = (question.level / queue.service.mean * rate for rate in (queue.offered_load, queue.servers))
        if any(abs(mean - room) < _NEAR * room + question.level / queue.service.mean for mean in means):
            work += _TERM_COST * math.sqrt(room)
    return work


ROUTE = Route(
    "closed-form", "Poisson arrivals, with exponential service or with no waiting room", _covers, _work, _solve
)
