"""The problems that the studies share, and how they time things."""

import math
import time
from collections.abc import Callable

import ldtools as ld

H2 = ld.HyperExponential([0.8, 0.2], [1, 2])
BURSTY = ld.MMPP([[-1, 1], [3, -3]], [2, 10])
WEIBULL = ld.Weibull(0.5, 1)


def exponential_sum(count: int = 20) -> ld.Event:
    return ld.Sum(ld.Exponential(1), count).tail(3 * count)


def h2m_infinity(level: int) -> ld.Event:
    return ld.InfiniteServerQueue(ld.RenewalProcess(H2), ld.Exponential(0.01)).occupancy(level, 500)


def fast_source(speed: int = 1000) -> ld.Event:
    queue = ld.InfiniteServerQueue(ld.RenewalProcess(H2), ld.Exponential(1), speed=speed)
    return queue.occupancy(round(0.96 * speed + 440 * math.sqrt(speed / 1000)), 2)


def many_sources() -> ld.Event:
    return ld.InfiniteServerQueue(ld.RenewalProcess(H2), ld.Exponential(1), sources=50).occupancy(110, 2)


def mmpp_infinity() -> ld.Event:
    return ld.InfiniteServerQueue(BURSTY, ld.Exponential(0.1)).occupancy(110, 30)


def ridder(n: int) -> ld.Event:
    return ld.InfiniteServerQueue(ld.PoissonProcess(n / 2), ld.Exponential(1)).first_passage(n, (5, 5.5))


def mm1() -> ld.SingleServerQueue:
    return ld.SingleServerQueue(ld.PoissonProcess(0.6), ld.Exponential(1))


def mmpp_backlog() -> ld.Event:
    return ld.SingleServerQueue(BURSTY, ld.Exponential(7)).backlog(90)


def ar1_backlog() -> ld.Event:
    return ld.SingleServerQueue(ld.AR1Process(0.3, ld.Exponential(0.5)), ld.Exponential(1)).backlog(40)


def weibull_wait(load: float, level: float) -> ld.Event:
    return ld.SingleServerQueue(ld.PoissonProcess(load / 2), WEIBULL).wait(level)


def erlang_weibull_wait() -> ld.Event:
    return ld.SingleServerQueue(ld.RenewalProcess(ld.Gamma(2, 0.75)), WEIBULL).wait(400)


def poisson_queue(rate: float, service: ld.Law, servers: int, room: float = math.inf) -> ld.Queue:
    return ld.Queue(ld.PoissonProcess(rate), service, servers, room)


def heavy_sum() -> ld.Event:
    return ld.Sum(ld.Lognormal(0, 1), 50).tail(400)


def hawkes() -> ld.HawkesProcess:
    return ld.HawkesProcess(1, 0.4, ld.Exponential(2))


def hawkes_ruin(capital: float) -> ld.Event:
    return ld.RiskModel(hawkes(), ld.Exponential(1), 2.2).ruin(capital)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each one's best time, taking turns so that a busy machine slows them alike."""
    return [min(times) for times in zip(*([seconds(work) for work in works] for _ in range(rounds + 1)), strict=True)]


def report(what: str, figure: float, target: str = "", unit: str = "×") -> None:
    """`target` is such as "≤ 2"."""
    met = target and (figure <= float(target[1:]) if target[0] == "≤" else figure >= float(target[1:]))
    verdict = f"{target}{unit}: {'met' if met else 'MISSED'}" if target else ""
    print(f"{what:76} {float(f'{figure:.3g}'):>10,g}{unit:3} {verdict}", flush=True)
