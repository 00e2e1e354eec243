"""Seeded random problems across laws, arrivals, events, loads, rarities and units."""

import bisect
import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import ldtools as ld

Random = np.random.Generator
Range = tuple[float, float]

MOST_CUSTOMERS = 3000  # in a backlog, a room or service, however shallow that leaves the problem


def between(rng: Random, low: float, high: float) -> float:
    """Log-uniform, with three digits as a user would type it."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def one_of(rng: Random, *makers: Callable[[], object]) -> object:
    return makers[rng.integers(len(makers))]()


def _phase_type(rng: Random, mean: float) -> ld.Law:
    rates = rng.exponential(size=(3, 3)) * (rng.random((3, 3)) < 0.6) * (1 - np.eye(3))
    generator, initial = (
        rates - np.diag(rates.sum(axis=1) + rng.uniform(0.2, 2, 3)),
        rng.dirichlet(np.ones(3)),
    )
    return ld.PhaseType(initial, generator * ld.PhaseType(initial, generator).mean / mean)


def _hyperexponential(rng: Random, mean: float) -> ld.Law:
    p, ratio = between(rng, 0.02, 0.9), between(rng, 1.5, 30)
    slow = (p + (1 - p) / ratio) / mean
    return ld.HyperExponential([p, 1 - p], [slow, slow * ratio])


def light_time(rng: Random, mean: float) -> ld.Law:
    shape, spread = between(rng, 0.3, 8), rng.choice([1.0, between(rng, 0.1, 1)])
    return one_of(
        rng,
        lambda: ld.Exponential(1 / mean),
        lambda: ld.Gamma(shape, shape / mean),
        lambda: ld.Gamma(math.ceil(shape), math.ceil(shape) / mean),
        lambda: _hyperexponential(rng, mean),
        lambda: _phase_type(rng, mean),
        lambda: ld.Deterministic(float(f"{mean:.3g}")),
        lambda: ld.Uniform(mean * (1 - spread), mean * (1 + spread)),
        lambda: ld.Weibull(1 + shape / 2, mean / math.gamma(1 + 1 / (1 + shape / 2))),
    )


def heavy_time(
    rng: Random, mean: float, powers: Range = (1.3, 6), shapes: Range = (0.3, 0.9), sigmas: Range = (0.3, 1.8)
) -> ld.Law:
    power, shape, sigma = between(rng, *powers), between(rng, *shapes), between(rng, *sigmas)
    return one_of(
        rng,
        lambda: ld.Weibull(shape, mean / math.gamma(1 + 1 / shape)),
        lambda: ld.Lognormal(math.log(mean) - sigma**2 / 2, sigma),
        lambda: ld.Lomax(power, mean * (power - 1)),
        lambda: ld.Pareto(power, mean * (power - 1) / power),
    )


def counts(rng: Random) -> ld.Law:
    return one_of(
        rng,
        lambda: ld.Poisson(between(rng, 0.5, 5)),
        lambda: ld.Geometric(between(rng, 0.2, 0.9)),
        lambda: ld.Bernoulli(between(rng, 0.1, 0.9)),
        lambda: ld.Deterministic(int(rng.integers(2, 5))),
    )


def any_time(rng: Random, mean: float) -> ld.Law:
    if 1 < mean < 30 and rng.random() < 0.3:
        return one_of(rng, lambda: ld.Poisson(mean), lambda: ld.Geometric(1 / mean))
    return (heavy_time if rng.random() < 0.25 else light_time)(rng, mean)


def markovian(rng: Random, rate: float, **batch: ld.Law) -> ld.ArrivalProcess:
    size = int(rng.choice([2, 2, 3, 5]))
    silent = rng.exponential(size=(size, size)) * between(rng, 0.01, 3) * (1 - np.eye(size))
    modulated = rng.random() < 0.6
    arriving = np.diag(rng.exponential(size=size)) if modulated else rng.exponential(size=(size, size)) ** 3 / size
    d0 = silent - np.diag(silent.sum(axis=1) + arriving.sum(axis=1))
    scale = rate / ld.MAP(d0, arriving).mean_rate
    if modulated:
        return ld.MMPP((d0 + arriving) * scale, arriving.diagonal() * scale, **batch)
    return ld.MAP(d0 * scale, arriving * scale, **batch)


def arrivals(rng: Random, gap: float) -> ld.ArrivalProcess:
    batch = {"batch": counts(rng)} if rng.random() < 0.2 else {}
    renewal = [lambda: ld.RenewalProcess(any_time(rng, gap), **batch)] * 3
    return one_of(rng, lambda: ld.PoissonProcess(1 / gap, **batch), lambda: markovian(rng, 1 / gap, **batch), *renewal)


def _depth(rng: Random) -> float:
    """Minus the log of the probability to aim at: from 0.5 down to 1e-300."""
    return between(rng, 0.7, 690)


def _level(make: Callable[[float], ld.Event], start: float, step: float, depth: float) -> ld.Event:
    """Raise the level until the approximation is about as deep as asked."""
    levels = [start, *(float(f"{start + step * 1.3**k:.4g}") for k in range(200))]

    def too_deep(index: int) -> bool:
        with contextlib.suppress(ld.NoMethodError):
            return -ld.approximate(make(levels[index])).log10_probability * math.log(10) >= depth
        return True

    # Doubling first keeps the bisection away from absurd levels.
    beyond = next((index for index in (1, 2, 4, 8, 16, 32, 64, 128) if too_deep(index)), len(levels))
    first_too_deep = bisect.bisect_left(range(beyond), True, lo=beyond // 2 + 1, key=too_deep)
    return make(levels[first_too_deep - 1])


def tail(rng: Random, unit: float) -> ld.Event:
    term = one_of(
        rng,
        lambda: light_time(rng, unit),
        lambda: light_time(rng, unit),
        lambda: counts(rng),
        lambda: ld.Normal(unit * rng.normal(), unit),
        lambda: ld.Uniform(-unit, unit * between(rng, 0.1, 3)),
    )
    model = ld.Sum(term, round(between(rng, 1, 1000)))
    spread = term.spread * math.sqrt(model.count)
    return _level(model.tail, model.count * term.mean - spread / 2, spread / 2, _depth(rng))


def occupancy(rng: Random, unit: float) -> ld.Event:
    regime = rng.choice(["plain", "plain", "speed", "sources"])
    size = {} if regime == "plain" else {regime: round(between(rng, 2, 200))}
    stay = unit * (between(rng, 0.3, 200) if regime == "plain" else between(rng, 0.1, 3))
    model = ld.InfiniteServerQueue(arrivals(rng, unit), any_time(rng, stay), **size)
    time = math.inf if rng.random() < 0.3 else float(f"{stay * between(rng, 0.2, 6):.3g}")
    mean = model.arrivals.mean_rate * min(stay, time) * model.speed * model.sources
    # Aim by the Poisson tail; the true depth varies around it, which adds to the variety.
    depth, level = _depth(rng), mean
    while level * math.log(level / mean) - level + mean < depth - 1:
        level += 0.2 * math.sqrt(level) + 0.1
    return model.occupancy(math.floor(level), time)


def first_passage(rng: Random, unit: float) -> ld.Event:
    load, scale = between(rng, 0.1, 0.9), round(between(rng, 3, 600))
    birth, death = [
        ("r*a", "r*x"),
        ("r*a*(1 - x/2)", "r*x"),
        ("r*a", "r*(min(x, 1) + max(x - 1, 0)/2)"),
        ("r*a", "r"),
        ("r*(a + x)/(1 + x)", "r*(x + x**2)"),
        ("r*x*(2 - x)", "r*x*(2 - a)"),
    ][rng.integers(6)]
    model = ld.BirthDeath(birth, death, scale, {"r": 1 / unit, "a": load})
    level, start = max(round(scale * between(rng, 0.6, 1.9)), 2), round(scale * load * rng.uniform(0.2, 1))
    if rng.random() < 0.2:
        level, start = start // 2, start + 1
    elif birth == "r*a" and rng.random() < 0.5:
        start = 0
    closes = unit * between(rng, 0.3, 20)
    return model.first_passage(level, (closes * rng.choice([0, 0, 0.5, 0.9, 0.999]), closes), start)


def _queue_event(
    rng: Random, process: ld.ArrivalProcess, make_service: Callable[[float], ld.Law], unit: float
) -> ld.Event:
    load = 1 - between(rng, 0.02, 0.95)
    service = make_service(load / process.mean_rate)
    if process.mean_rate * service.mean >= 1:  # a rounded or whole-numbered law overshot
        service = ld.Exponential(process.mean_rate / load)
    depth, queue = _depth(rng), ld.SingleServerQueue(process, service)
    if service.heavy_tailed:
        level = next(u for u in unit * 1.2 ** np.arange(80) if -service.log_survival(u) > depth or u > 1e6 * unit)
        premium = between(rng, 0.5, 2) * max(load * 2.1, 1)
        events = [queue.wait(level), ld.RiskModel(process, service, premium).ruin(level), queue.backlog(level // unit)]
        return events[rng.integers(3 if level < 300 * unit and not process.gaps.heavy_tailed else 2)]
    make = [queue.backlog, queue.wait, ld.RiskModel(process, service, between(rng, 1, 2)).ruin][rng.integers(3)]
    if isinstance(process, ld.AR1Process):
        make = [queue.backlog, queue.wait][rng.integers(2)]
    step = 1 if make == queue.backlog else unit
    rate = ld.rate(make(step)).exponent
    return make(float(f"{step * min(depth / rate, MOST_CUSTOMERS):.3g}"))


def ruin_in_time(rng: Random, unit: float) -> ld.Event:
    process = arrivals(rng, unit)
    claims = one_of(rng, lambda: light_time(rng, unit), lambda: heavy_time(rng, unit))
    horizon = between(rng, 0.1, 300) / process.mean_rate
    model = ld.RiskModel(process, claims, loading=rng.uniform(-0.5, 1))
    depth = _depth(rng)
    capitals = claims.mean * 2.0 ** np.arange(25)
    capital = next((u for u in capitals if ld.rate(model.ruin(u, horizon)).exponent > depth), capitals[-1])
    return model.ruin(float(f"{capital:.3g}"), horizon)


def light_queue(rng: Random, unit: float) -> ld.Event:
    process = arrivals(rng, unit)
    if rng.random() < 0.1:
        process = ld.AR1Process(between(rng, 0.1, 0.8), light_time(rng, unit))
    return _queue_event(rng, process, lambda mean: light_time(rng, mean), unit)


def heavy_queue(rng: Random, unit: float) -> ld.Event:
    process = ld.RenewalProcess(ld.Exponential(1 / unit) if rng.random() < 0.35 else any_time(rng, unit))
    return _queue_event(rng, process, lambda mean: heavy_time(rng, mean), unit)


def stormy_queue(rng: Random, unit: float) -> ld.Event:
    batch = one_of(rng, lambda: counts(rng), lambda: ld.Poisson(between(rng, 5, 100)))
    process = one_of(
        rng,
        lambda: markovian(rng, 1 / unit),
        lambda: markovian(rng, 1 / unit, batch=batch),
        lambda: ld.RenewalProcess(light_time(rng, unit), batch=batch),
    )
    load = 1 - between(rng, 0.05, 0.95)
    service = heavy_time(rng, load / process.mean_rate)
    depth = between(rng, 2, 100)
    level = next(u for u in unit * 1.2 ** np.arange(80) if -service.log_survival(u) > depth or u > 1e6 * unit)
    queue = ld.SingleServerQueue(process, service)
    if rng.random() < 0.25:
        return queue.backlog(round(min(level * process.mean_rate, between(rng, 10, 1000))))
    return [queue.wait, queue.response, ld.RiskModel(process, service, 1).ruin][rng.integers(3)](level)


def heavy_tail(rng: Random, unit: float) -> ld.Event:
    model = ld.Sum(heavy_time(rng, unit), round(between(rng, 1, 300)))
    return _level(model.tail, model.count * unit * 0.9, unit * math.sqrt(model.count), _depth(rng))


def some_servers(rng: Random, most: int) -> int:
    return one_of(rng, lambda: 1, *[lambda: round(between(rng, 2, 8))] * 3, *[lambda: round(between(rng, 8, most))] * 2)


def _loss(rng: Random, queue: ld.Queue) -> ld.Event:
    """Deepened through an endless room, and else through the servers, unless it is overloaded."""
    if queue.load >= 1:
        return queue.loss()
    key, start = ("waiting_room", 1) if math.isinf(queue.waiting_room) else ("servers", queue.servers)
    return _level(lambda level: replace(queue, **{key: int(min(level, MOST_CUSTOMERS))}).loss(), start, 1, _depth(rng))


def servers(rng: Random, unit: float, service_time: Callable[[Random, float], ld.Law]) -> ld.Event:
    question = str(rng.choice(["loss", "loss", "wait", "response", "backlog"]))
    process, count = arrivals(rng, unit), some_servers(rng, 500)
    room = round(between(rng, 1, 300)) if rng.random() < 0.4 else math.inf
    if question == "loss" and rng.random() < 0.3:
        room = 0
    load = between(rng, 1.01, 3) if math.isfinite(room) and rng.random() < 0.25 else 1 - between(rng, 0.03, 0.9)
    queue = ld.Queue(process, service_time(rng, load * count / process.mean_rate), count, room)
    if question == "loss":
        return _loss(rng, queue)
    if question == "backlog":
        most = min(count + room - 1, MOST_CUSTOMERS)
        return _level(lambda level: queue.backlog(int(min(level, most))), load * count // 2, 1, _depth(rng))
    step = queue.service.mean / count
    most = float(f"{MOST_CUSTOMERS * step:.3g}")
    return _level(lambda level: getattr(queue, question)(min(level, most)), 0, step, _depth(rng))


KINDS = {
    "tail": tail,
    "heavy-tail": heavy_tail,
    "occupancy": occupancy,
    "first-passage": first_passage,
    "light-queue": light_queue,
    "heavy-queue": heavy_queue,
    "light-servers": partial(servers, service_time=light_time),
    "heavy-servers": partial(servers, service_time=heavy_time),
}


def problem(kind: str, rng: Random) -> ld.Event:
    return KINDS[kind](rng, between(rng, 1e-9, 1e9) if rng.random() < 0.6 else between(rng, 1, 5))
