"""The families of the study, which make an event of a style's laws and arrivals. Its level is yet to be set."""

import math
from functools import partial
from typing import NamedTuple

import ldtools as ld
from benchmarks.problems import between, light_time, one_of, some_servers
from benchmarks.study.draws import Random
from benchmarks.study.restate import COPIES
from benchmarks.study.styles import STYLES, Style, data, whole


def tail(rng: Random, style: Style, gap: int) -> ld.Event:
    term = style.time(rng, gap)
    while isinstance(term, ld.Deterministic):
        term = style.time(rng, gap)
    return ld.Sum(term, round(between(rng, 1.5, 40))).tail(0)


def claim_count(rng: Random, mean: float) -> ld.Law:
    trials = math.ceil(mean * between(rng, 1.1, 10))
    return one_of(
        rng,
        *[lambda: ld.Poisson(mean)] * 3,
        lambda: ld.NegativeBinomial(mean, between(rng, 0.3, 20)),
        lambda: ld.Binomial(trials, mean / trials),
        lambda: ld.Geometric(1 / (1 + mean)),
        lambda: data([0, whole(mean), whole(2 * mean) + 1], (COPIES * rng.integers(1, 5, 3)).tolist()),
        lambda: ld.Mixture([0.3, 0.7], [ld.Deterministic(0), ld.Poisson(mean)]),
    )


def random_sum(rng: Random, style: Style, gap: int) -> ld.Event:
    return ld.Sum(style.time(rng, gap), claim_count(rng, between(rng, 0.05, 40))).tail(0)


def lower_tail(rng: Random, style: Style, gap: int) -> ld.Event:
    model = tail(rng, style, gap).model
    count = one_of(rng, lambda: model.count, lambda: claim_count(rng, between(rng, 3, 40)))
    return ld.Sum(model.term, count).tail(at_most=0)


def occupancy(rng: Random, style: Style, gap: int, steady: bool = False) -> ld.Event:
    size = one_of(
        rng, dict, dict, lambda: {"speed": int(rng.integers(2, 4))}, lambda: {"sources": int(rng.integers(2, 4))}
    )
    stay = gap * between(rng, 0.5, 8)
    model = ld.InfiniteServerQueue(style.arrivals(rng, gap), style.time(rng, stay), **size)
    return model.occupancy(0, math.inf if steady else gap * whole(stay / gap * between(rng, 0.5, 3)))


def count(rng: Random, style: Style, gap: int) -> ld.Event:
    return style.arrivals(rng, gap).count(0, gap * whole(between(rng, 1, 60)))


class Loads(NamedTuple):
    low: float  # to aim at
    high: float
    limit: float  # on the true load, which a style's rounding and outliers move


STABLE = Loads(0.2, 0.85, 0.9)
OVERLOADED = Loads(1, 1.6, 3)


def traffic(
    rng: Random, style: Style, gap: int, speed: float = 1, loads: Loads = STABLE
) -> tuple[ld.ArrivalProcess, ld.Law]:
    """Arrivals and amounts for so many servers, or such a premium, which do not always have time to spare."""
    while True:
        process = style.arrivals(rng, gap)
        amount = style.time(rng, speed * rng.uniform(loads.low, loads.high) / process.mean_rate)
        shortest_gap = process.gaps.support[0] if isinstance(process, ld.RenewalProcess) else 0
        most = amount.support[1] * (1 if process.batch is None else process.batch.support[1])
        if process.mean_rate * amount.mean < loads.limit * speed and most >= speed * shortest_gap:
            return process, amount


def _sometimes_autoregressive(rng: Random, style: Style) -> Style:
    if style is STYLES["smooth"] and rng.random() < 0.1:
        return style._replace(arrivals=lambda rng, gap: ld.AR1Process(between(rng, 0.1, 0.6), light_time(rng, gap)))
    return style


def single_server(rng: Random, style: Style, gap: int, question: str) -> ld.Event:
    return getattr(ld.SingleServerQueue(*traffic(rng, _sometimes_autoregressive(rng, style), gap)), question)(0)


def _queue(rng: Random, style: Style, gap: int, room: float, may_overload: bool) -> ld.Queue:
    count = some_servers(rng, 300)
    slack = count**-0.35  # more servers need a higher load for anybody to wait
    stable = Loads(1 - 0.8 * slack, 1 - 0.15 * slack, 1 - 0.1 * slack)
    loads = OVERLOADED if may_overload and rng.random() < 0.25 else stable
    return ld.Queue(*traffic(rng, _sometimes_autoregressive(rng, style), gap, count, loads), count, room)


def loss(rng: Random, style: Style, gap: int) -> ld.Event:
    """The plain simulator sizes an endless room, and else the servers."""
    room = one_of(rng, lambda: 0, lambda: round(between(rng, 1, 10)), *[lambda: math.inf] * 2)
    return _queue(rng, style, gap, room, may_overload=True).loss()


def servers(rng: Random, style: Style, gap: int, questions: tuple[str, ...]) -> ld.Event:
    question = str(rng.choice(questions))
    rooms = [round(between(rng, 1, 10)), round(between(rng, 10, 300)), math.inf, math.inf, math.inf]
    rooms += [0] * (question != "wait")
    room = rooms[rng.integers(len(rooms))]
    return getattr(_queue(rng, style, gap, room, may_overload=math.isfinite(room)), question)(0)


def ruin(rng: Random, style: Style, gap: int) -> ld.Event:
    premium = float(rng.choice([1, 1.5, 2, 3]))  # each exact in binary
    return ld.RiskModel(*traffic(rng, style, gap, premium), premium).ruin(0)


def ruin_in_time(rng: Random, style: Style, gap: int) -> ld.Event:
    premium = float(rng.choice([1, 1.5, 2, 3]))
    loads = OVERLOADED if rng.random() < 0.3 else STABLE
    model = ld.RiskModel(*traffic(rng, style, gap, premium, loads), premium)
    return model.ruin(0, gap * whole(between(rng, 2, 60)))


def ruin_unsteady(rng: Random, style: Style, gap: int) -> ld.Event:
    """For arrivals with no long-run rate, by which to set a load."""
    premium = float(rng.choice([0, 1, 1.5, 2, 3]))
    claims = style.time(rng, gap * max(premium, 1) * between(rng, 0.3, 1.5))
    return ld.RiskModel(style.arrivals(rng, gap), claims, premium).ruin(0, gap * whole(between(rng, 2, 40)))


FAMILIES = {
    "tail": tail,
    "random-sum": random_sum,
    "lower-sum": lower_tail,
    "occupancy": occupancy,
    "steady": partial(occupancy, steady=True),
    "count": count,
    "backlog": partial(single_server, question="backlog"),
    "wait": partial(single_server, question="wait"),
    "response": partial(single_server, question="response"),
    "servers-loss": loss,
    "servers-backlog": partial(servers, questions=("backlog",)),
    "servers-delay": partial(servers, questions=("wait", "response")),
    "ruin": ruin,
    "horizon": ruin_in_time,
}
