"""Every kind of problem in the study: each family in each style, and the deep problems of `benchmarks.problems`.

A style makes laws and arrivals, and a family makes an event of them. Both count in ticks, and whatever is not random
is a whole number of those. The plain simulator sets the level, and the product gets the problem in other units.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import ldtools as ld
from benchmarks import problems
from benchmarks.problems import between, counts, heavy_time, light_time, markovian, one_of, some_servers
from benchmarks.study import plain
from benchmarks.study.draws import TWO_MODES, Random
from benchmarks.study.restate import COPIES, SemiMarkov

FINE = 10_000  # ticks in a mean gap, so that a time with three digits is whole
FAR_SHARE = 0.25  # of the problems in each style go beyond the plain simulator's reach


class Problem(NamedTuple):
    event: ld.Event  # in ticks
    per: float = 1  # ticks in the unit that the product is given
    plain: bool = False  # whether plain simulation may reach it


class Style(NamedTuple):
    time: Callable[[Random, float], ld.Law]  # with about this mean
    arrivals: Callable[[Random, float], ld.ArrivalProcess]  # with about this mean gap
    gaps: tuple[int, ...] = (FINE,)
    pers: tuple[float, ...] = (FINE, FINE, 60, 3e9, 7e-3)


def _whole(value: float) -> int:
    return max(round(value), 1)


def _data(values: list[int], weights: list[int]) -> ld.Empirical:
    return ld.Empirical(np.repeat(values, weights).tolist())


def _sometimes_batches(rng: Random) -> dict[str, ld.Law]:
    return {"batch": counts(rng)} if rng.random() < 0.25 else {}


def _poisson(rng: Random, gap: float) -> ld.ArrivalProcess:
    return ld.PoissonProcess(1 / gap, **_sometimes_batches(rng))


def _renewal_or_poisson(time: Callable[[Random, float], ld.Law], rng: Random, gap: float) -> ld.ArrivalProcess:
    return ld.RenewalProcess(time(rng, gap), **_sometimes_batches(rng)) if rng.random() < 0.55 else _poisson(rng, gap)


def _bursts(time: Callable[[Random, float], ld.Law], rng: Random, gap: float) -> ld.ArrivalProcess:
    short, long, stay = time(rng, gap / 2), time(rng, 2 * gap), between(rng, 0.3, 0.9)
    moves = [(0, 0, stay, short), (0, 1, 1 - stay, short), (1, 0, 0.5, long), (1, 1, 0.5, long)]
    return SemiMarkov([ld.Transition(*move) for move in moves])


def _smooth_arrivals(rng: Random, gap: float) -> ld.ArrivalProcess:
    return one_of(
        rng,
        *[lambda: _renewal_or_poisson(light_time, rng, gap)] * 4,
        lambda: markovian(rng, 1 / gap, **_sometimes_batches(rng)),
        lambda: _bursts(light_time, rng, gap),
    )


# Mild enough for a long run to settle.
_heavy_time = partial(heavy_time, powers=(3, 6), shapes=(0.5, 0.9), sigmas=(0.3, 1.2))


def _lattice_time(rng: Random, mean: float) -> ld.Law:
    values = rng.choice(
        np.arange(1, _whole(2 * mean) + 2), min(int(rng.integers(2, 5)), _whole(2 * mean)), False
    ).tolist()
    weights = (COPIES * rng.integers(1, 5, len(values))).tolist()
    return one_of(
        rng,
        *[lambda: _data(values, weights)] * 4,
        *[lambda: ld.Deterministic(_whole(mean))] * 2,
        lambda: ld.Geometric(1 / (mean + 0.5)),
    )


def _outlying_time(rng: Random, mean: float) -> ld.Law:
    """Small whole numbers, and a few large ones."""
    large = round(mean * between(rng, 20, 100_000))
    return _data(
        [_whole(mean / 2), _whole(mean), _whole(mean) + 1, large], [1000, 1000, 1000, int(rng.integers(1, 12))]
    )


def _slots(rng: Random, gap: float) -> ld.ArrivalProcess:
    size = int(rng.integers(2, 7))
    batch = one_of(rng, lambda: counts(rng), lambda: _data([0, size], (COPIES * rng.integers(1, 8, 2)).tolist()))
    return ld.RenewalProcess(ld.Deterministic(_whole(gap)), batch=batch)


def _slotted_time(rng: Random, mean: float) -> ld.Law:
    return _lattice_time(rng, mean) if rng.random() < 0.8 else ld.Uniform(mean / 2, 3 * mean / 2)


def _modal_time(rng: Random, mean: float) -> ld.Law:
    weight, ratio = between(rng, 0.003, 0.4), between(rng, 3, 60)
    near = float(f"{mean / (1 - weight + weight * ratio):.3g}")
    far = float(f"{near * ratio:.3g}")
    if rng.random() < 0.3:
        clusters = [_whole(centre * share) for centre in (near, far) for share in (0.9, 1, 1.1)]
        return _data(clusters, [round(2000 * (1 - weight))] * 3 + [round(2000 * weight)] * 3)
    widths = {"s": near * between(rng, 0.02, 0.11), "r": far * between(rng, 0.002, 0.11)}
    return ld.Custom(TWO_MODES, (0, math.inf), {"w": weight, "a": near, "b": far, **widths})


def _two_scale_time(rng: Random, mean: float) -> ld.Law:
    """Either a rare slow part, or a part that is over in no time."""
    rare, ratio = between(rng, 1e-4, 1e-2), between(rng, 10, 300)
    fast, instant = (1 - rare + rare * ratio) / mean, between(rng, 1e2, 1e6) / mean
    return one_of(
        rng,
        lambda: ld.HyperExponential([1 - rare, rare], [fast, fast / ratio]),
        lambda: ld.HyperExponential([0.5, 0.5], [instant, 0.5 / mean]),
        lambda: ld.PhaseType([1, 0], [[-instant, instant], [0, -1 / mean]]),
        lambda: ld.Exponential(1 / mean),
    )


def _two_scale_arrivals(rng: Random, gap: float) -> ld.ArrivalProcess:
    """Rare bursts, or phases that change far more slowly or quickly than customers come."""
    ending = one_of(rng, lambda: between(rng, 3e-3, 0.1), lambda: between(rng, 10, 1e5)) / gap
    starting = ending * between(rng, 1e-3, 1)
    rates = np.array([between(rng, 0.05, 0.8), between(rng, 1.2, 4)]) / gap
    modulated = partial(ld.MMPP, [[-starting, starting], [ending, -ending]], rates)
    return one_of(rng, modulated, modulated, lambda: _renewal_or_poisson(_two_scale_time, rng, gap))


def _light_in_ticks(rng: Random, mean: float) -> ld.Law:
    """With few ticks in a gap, three digits do not make a fixed time whole."""
    law = light_time(rng, mean)
    return ld.Deterministic(_whole(mean)) if isinstance(law, ld.Deterministic) else law


def _layered_time(rng: Random, mean: float) -> ld.Law:
    """Bounded or light, and mostly with atoms beside a density."""
    deductible, limit = _whole(mean * between(rng, 0.1, 1)), _whole(mean * between(rng, 1, 12))
    weight, shape = between(rng, 0.05, 0.7), between(rng, 0.05, 1.5)
    return one_of(
        rng,
        lambda: ld.Layer(heavy_time(rng, 1.2 * mean), limit=limit),
        lambda: ld.Layer(ld.GeneralizedPareto(shape, mean), deductible, limit),
        lambda: ld.Layer(ld.Gamma(2, 1.5 / mean), deductible),
        lambda: ld.Layer(ld.NegativeBinomial(1.5 * mean, between(rng, 0.5, 5)), deductible, limit),
        lambda: ld.Mixture([weight, 1 - weight], [_lattice_time(rng, mean), _light_in_ticks(rng, mean)]),
        lambda: ld.Mixture([weight, 1 - weight], [_light_in_ticks(rng, mean / 3), _light_in_ticks(rng, mean)]),
        lambda: ld.GeneralizedPareto(-shape, mean * (1 + shape)),
    )


def _layered_arrivals(rng: Random, gap: float) -> ld.ArrivalProcess:
    batch = one_of(
        rng,
        lambda: ld.Binomial(int(rng.integers(2, 6)), between(rng, 0.2, 0.8)),
        lambda: ld.NegativeBinomial(between(rng, 0.5, 3), between(rng, 0.5, 5)),
        lambda: ld.Layer(ld.Geometric(between(rng, 0.2, 0.6)), 1, one_of(rng, lambda: 4, lambda: math.inf)),
        lambda: ld.Mixture([0.8, 0.2], [ld.Discrete([1, 2], [0.7, 0.3]), counts(rng)]),
    )
    batches = {"batch": batch} if rng.random() < 0.3 else {}
    return one_of(
        rng,
        lambda: ld.PoissonProcess(1 / gap, **batches),
        lambda: ld.RenewalProcess(_layered_time(rng, gap), **batches),
        lambda: ld.RenewalProcess(_lattice_time(rng, gap), **batches),
    )


def _spliced_time(rng: Random, mean: float) -> ld.Law:
    """A heavy tail, with atoms or a light body before it."""
    weight, threshold = between(rng, 0.02, 0.4), _whole(mean)
    beyond = ld.GeneralizedPareto(between(rng, 0.15, 0.33), mean / 2, threshold)
    return one_of(
        rng,
        lambda: ld.Layer(_heavy_time(rng, 1.5 * mean), _whole(mean * between(rng, 0.1, 1))),
        lambda: ld.Mixture([1 - weight, weight], [_lattice_time(rng, mean / 2), beyond]),
        lambda: ld.Mixture([1 - weight, weight], [_layered_time(rng, mean / 2), _heavy_time(rng, 2 * mean)]),
    )


_COARSE = {"gaps": (2, 3, 4, 6, 12, 20), "pers": (3, 3, 12, 60, 60, 7, 10, 3600)}
STYLES = {
    "smooth": Style(light_time, _smooth_arrivals),
    "heavy": Style(_heavy_time, partial(_renewal_or_poisson, light_time)),
    "lattice": Style(
        _lattice_time, lambda rng, gap: ld.RenewalProcess(_lattice_time(rng, gap), **_sometimes_batches(rng)), **_COARSE
    ),
    "outlier": Style(_outlying_time, partial(_renewal_or_poisson, _lattice_time), (2, 3, 5), (1, 1, 3, 60)),
    "slotted": Style(_slotted_time, _slots, **_COARSE),
    "modes": Style(_modal_time, partial(_renewal_or_poisson, light_time), pers=(1, FINE)),
    "scales": Style(_two_scale_time, _two_scale_arrivals),
    "layered": Style(_layered_time, _layered_arrivals, **_COARSE),
    "spliced": Style(_spliced_time, _layered_arrivals, **_COARSE),
}


def _storms(rng: Random, gap: float) -> ld.ArrivalProcess:
    return one_of(
        rng,
        lambda: markovian(rng, 1 / gap, **_sometimes_batches(rng)),
        lambda: _two_scale_arrivals(rng, gap),
        lambda: _bursts(light_time, rng, gap),
        lambda: ld.PoissonProcess(1 / gap, batch=counts(rng)),
        lambda: ld.RenewalProcess(light_time(rng, gap), batch=counts(rng)),
    )


STORMY = Style(_heavy_time, _storms)  # for one server and ruin, whose estimators it alone exercises


def tail(rng: Random, style: Style, gap: int) -> ld.Event:
    term = style.time(rng, gap)
    while isinstance(term, ld.Deterministic):
        term = style.time(rng, gap)
    return ld.Sum(term, round(between(rng, 1.5, 40))).tail(0)


def _claim_count(rng: Random, mean: float) -> ld.Law:
    trials = math.ceil(mean * between(rng, 1.1, 10))
    return one_of(
        rng,
        *[lambda: ld.Poisson(mean)] * 3,
        lambda: ld.NegativeBinomial(mean, between(rng, 0.3, 20)),
        lambda: ld.Binomial(trials, mean / trials),
        lambda: ld.Geometric(1 / (1 + mean)),
        lambda: _data([0, _whole(mean), _whole(2 * mean) + 1], (COPIES * rng.integers(1, 5, 3)).tolist()),
        lambda: ld.Mixture([0.3, 0.7], [ld.Deterministic(0), ld.Poisson(mean)]),
    )


def random_sum(rng: Random, style: Style, gap: int) -> ld.Event:
    return ld.Sum(style.time(rng, gap), _claim_count(rng, between(rng, 0.05, 40))).tail(0)


def lower_tail(rng: Random, style: Style, gap: int) -> ld.Event:
    model = tail(rng, style, gap).model
    count = one_of(rng, lambda: model.count, lambda: _claim_count(rng, between(rng, 3, 40)))
    return ld.Sum(model.term, count).tail(at_most=0)


def occupancy(rng: Random, style: Style, gap: int, steady: bool = False) -> ld.Event:
    size = one_of(
        rng, dict, dict, lambda: {"speed": int(rng.integers(2, 4))}, lambda: {"sources": int(rng.integers(2, 4))}
    )
    stay = gap * between(rng, 0.5, 8)
    model = ld.InfiniteServerQueue(style.arrivals(rng, gap), style.time(rng, stay), **size)
    return model.occupancy(0, math.inf if steady else gap * _whole(stay / gap * between(rng, 0.5, 3)))


class Loads(NamedTuple):
    low: float  # to aim at
    high: float
    limit: float  # on the true load, which a style's rounding and outliers move


STABLE = Loads(0.2, 0.85, 0.9)
OVERLOADED = Loads(1, 1.6, 3)


def _traffic(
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
    return getattr(ld.SingleServerQueue(*_traffic(rng, _sometimes_autoregressive(rng, style), gap)), question)(0)


def _queue(rng: Random, style: Style, gap: int, room: float, may_overload: bool) -> ld.Queue:
    count = some_servers(rng, 300)
    slack = count**-0.35  # more servers need a higher load for anybody to wait
    stable = Loads(1 - 0.8 * slack, 1 - 0.15 * slack, 1 - 0.1 * slack)
    loads = OVERLOADED if may_overload and rng.random() < 0.25 else stable
    return ld.Queue(*_traffic(rng, _sometimes_autoregressive(rng, style), gap, count, loads), count, room)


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
    return ld.RiskModel(*_traffic(rng, style, gap, premium), premium).ruin(0)


def ruin_in_time(rng: Random, style: Style, gap: int) -> ld.Event:
    premium = float(rng.choice([1, 1.5, 2, 3]))
    loads = OVERLOADED if rng.random() < 0.3 else STABLE
    model = ld.RiskModel(*_traffic(rng, style, gap, premium, loads), premium)
    return model.ruin(0, gap * _whole(between(rng, 2, 60)))


# Births and deaths in each style. The chain settles near x = a, or with two modes near 0.2 and 1.5.
CHAINS = {
    "smooth": [("a", "x"), ("a*(1 - x/4)", "x"), ("a*(1 + x)/(1 + a)", "x"), ("a", "1")],
    "lattice": [("a/3", "min(x, 1/3)"), ("a", "min(x, 2/3) + max(x - 2/3, 0)/3"), ("max(4/3 - x, 0)", "x")],
    "modes": [("0.1 + 1.6*x**4/(0.4 + x**4)", "x")],
    "scales": [("a*(1 + 300*max(x - 1, 0))", "x*(1 + 300*max(x - 1, 0))"), ("a*exp(-4*x)", "x*exp(-4*x)")],
}


def first_passage(rng: Random, chains: list[tuple[str, str]]) -> Problem:
    birth, death = chains[rng.integers(len(chains))]
    load, scale = between(rng, 0.2, 0.7), 3 * round(between(rng, 1, 10))
    model = ld.BirthDeath(birth, death, scale, {"a": load} if "a" in birth.replace("max", "") else {})
    downward = rng.random() < 0.25
    start = scale if downward else round(scale * load * rng.random())
    closes = between(rng, 0.1, 1) if downward else between(rng, 0.5, 8)
    event = model.first_passage(0 if downward else start + 1, (closes * rng.choice([0, 0, 0.5, 0.9]), closes), start)
    return _aimed(rng, event, float(rng.choice([1, 60, 1e-6, 1e6])))


def _aimed(rng: Random, event: ld.Event, per: float) -> Problem:
    far = rng.random() < FAR_SHARE
    return Problem(plain.aim(event, rng, between(rng, 1.3, 4) if far else 1), per, plain=not far)


def _styled(family: Callable[[Random, Style, int], ld.Event], style: Style, rng: Random) -> Problem:
    return _aimed(rng, family(rng, style, int(rng.choice(style.gaps))), float(rng.choice(style.pers)))


def _deep(kind: str, rng: Random) -> Problem:
    return Problem(problems.problem(kind, rng))


def _deep_random_sum(rng: Random) -> Problem:
    """Any mean count from 0.001 to a million, at up to 30 deviations on either side."""
    unit, mean = between(rng, 1e-9, 1e9), between(rng, 1e-3, 1e6)
    term = one_of(
        rng,
        *[lambda: light_time(rng, unit)] * 2,
        *[lambda: heavy_time(rng, unit)] * 2,
        lambda: counts(rng),
        lambda: ld.Normal(unit * rng.normal(), unit),
        lambda: ld.Layer(heavy_time(rng, unit), unit * between(rng, 0.1, 3), unit * between(rng, 1, 100)),
    )
    count = _claim_count(rng, mean)
    spread = math.hypot(term.spread * math.sqrt(max(count.mean, 1)), term.mean * math.sqrt(count.variance))
    centre, distance = count.mean * term.mean, spread * between(rng, 0.1, 30)
    if rng.random() < 0.7:
        return Problem(ld.Sum(term, count).tail(float(f"{centre + distance:.7g}")))
    level = centre - distance if term.support[0] < 0 else centre * math.exp(-min(distance / centre, 10))
    return Problem(ld.Sum(term, count).tail(at_most=float(f"{level:.7g}")))


def _deep_storm(rng: Random) -> Problem:
    return Problem(problems.stormy_queue(rng, between(rng, 1e-9, 1e9)))


def _deep_horizon(rng: Random) -> Problem:
    return Problem(problems.ruin_in_time(rng, between(rng, 1e-9, 1e9)))


FAMILIES = {
    "tail": tail,
    "random-sum": random_sum,
    "lower-sum": lower_tail,
    "occupancy": occupancy,
    "steady": partial(occupancy, steady=True),
    "backlog": partial(single_server, question="backlog"),
    "wait": partial(single_server, question="wait"),
    "response": partial(single_server, question="response"),
    "servers-loss": loss,
    "servers-backlog": partial(servers, questions=("backlog",)),
    "servers-delay": partial(servers, questions=("wait", "response")),
    "ruin": ruin,
    "horizon": ruin_in_time,
}
KINDS: dict[str, Callable[[Random], Problem]] = {
    **{f"deep-{name}": partial(_deep, name) for name in problems.KINDS},
    "deep-stormy": _deep_storm,
    "deep-random-sum": _deep_random_sum,
    "deep-horizon": _deep_horizon,
    **{f"{name}-passage": partial(first_passage, chains=chains) for name, chains in CHAINS.items()},
    **{
        f"{style}-{family}": partial(_styled, FAMILIES[family], STYLES[style])
        for style in STYLES
        for family in FAMILIES
        if style != "slotted" or family not in ("tail", "random-sum", "lower-sum")  # a sum has no arrivals
    },
    **{
        f"stormy-{family}": partial(_styled, FAMILIES[family], STORMY)
        for family in ("backlog", "wait", "response", "ruin")
    },
}
# Seeds take these in turn. A deep kind spans many styles, so it comes twice.
TURNS = [*KINDS, *(kind for kind in KINDS if kind.startswith("deep"))]
