"""The styles of the study, which make laws and arrivals. Whatever is not random is a whole number of ticks."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import ldtools as ld
from benchmarks.problems import between, counts, heavy_time, light_time, markovian, one_of
from benchmarks.study.draws import TWO_MODES, Random
from benchmarks.study.restate import COPIES, SemiMarkov

FINE = 10_000  # ticks in a mean gap, so that a time with three digits is whole


class Style(NamedTuple):
    time: Callable[[Random, float], ld.Law]  # with about this mean
    arrivals: Callable[[Random, float], ld.ArrivalProcess]  # with about this mean gap
    gaps: tuple[int, ...] = (FINE,)
    pers: tuple[float, ...] = (FINE, FINE, 60, 3e9, 7e-3)


def whole(value: float) -> int:
    return max(round(value), 1)


def data(values: list[int], weights: list[int]) -> ld.Empirical:
    return ld.Empirical(np.repeat(values, weights).tolist())


def sometimes_batches(rng: Random) -> dict[str, ld.Law]:
    return {"batch": counts(rng)} if rng.random() < 0.25 else {}


def _poisson(rng: Random, gap: float) -> ld.ArrivalProcess:
    return ld.PoissonProcess(1 / gap, **sometimes_batches(rng))


def _renewal_or_poisson(time: Callable[[Random, float], ld.Law], rng: Random, gap: float) -> ld.ArrivalProcess:
    return ld.RenewalProcess(time(rng, gap), **sometimes_batches(rng)) if rng.random() < 0.55 else _poisson(rng, gap)


def _bursts(time: Callable[[Random, float], ld.Law], rng: Random, gap: float) -> ld.ArrivalProcess:
    short, long, stay = time(rng, gap / 2), time(rng, 2 * gap), between(rng, 0.3, 0.9)
    moves = [(0, 0, stay, short), (0, 1, 1 - stay, short), (1, 0, 0.5, long), (1, 1, 0.5, long)]
    return SemiMarkov([ld.Transition(*move) for move in moves])


def _smooth_arrivals(rng: Random, gap: float) -> ld.ArrivalProcess:
    return one_of(
        rng,
        *[lambda: _renewal_or_poisson(light_time, rng, gap)] * 4,
        lambda: markovian(rng, 1 / gap, **sometimes_batches(rng)),
        lambda: _bursts(light_time, rng, gap),
    )


# Mild enough for a long run to settle.
_heavy_time = partial(heavy_time, powers=(3, 6), shapes=(0.5, 0.9), sigmas=(0.3, 1.2))


def lattice_time(rng: Random, mean: float) -> ld.Law:
    values = rng.choice(
        np.arange(1, whole(2 * mean) + 2), min(int(rng.integers(2, 5)), whole(2 * mean)), False
    ).tolist()
    weights = (COPIES * rng.integers(1, 5, len(values))).tolist()
    return one_of(
        rng,
        *[lambda: data(values, weights)] * 4,
        *[lambda: ld.Deterministic(whole(mean))] * 2,
        lambda: ld.Geometric(1 / max(mean + 0.5, 1.1)),
    )


def _outlying_time(rng: Random, mean: float) -> ld.Law:
    """Small whole numbers, and a few large ones."""
    large = round(mean * between(rng, 20, 100_000))
    return data([whole(mean / 2), whole(mean), whole(mean) + 1, large], [1000, 1000, 1000, int(rng.integers(1, 12))])


def _slots(rng: Random, gap: float) -> ld.ArrivalProcess:
    size = int(rng.integers(2, 7))
    batch = one_of(rng, lambda: counts(rng), lambda: data([0, size], (COPIES * rng.integers(1, 8, 2)).tolist()))
    return ld.RenewalProcess(ld.Deterministic(whole(gap)), batch=batch)


def _slotted_time(rng: Random, mean: float) -> ld.Law:
    return lattice_time(rng, mean) if rng.random() < 0.8 else ld.Uniform(mean / 2, 3 * mean / 2)


def _modal_time(rng: Random, mean: float) -> ld.Law:
    weight, ratio = between(rng, 0.003, 0.4), between(rng, 3, 60)
    near = float(f"{mean / (1 - weight + weight * ratio):.3g}")
    far = float(f"{near * ratio:.3g}")
    if rng.random() < 0.3:
        clusters = [whole(centre * share) for centre in (near, far) for share in (0.9, 1, 1.1)]
        return data(clusters, [round(2000 * (1 - weight))] * 3 + [round(2000 * weight)] * 3)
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
    return ld.Deterministic(whole(mean)) if isinstance(law, ld.Deterministic) else law


def _layered_time(rng: Random, mean: float) -> ld.Law:
    """Bounded or light, and mostly with atoms beside a density."""
    deductible, limit = whole(mean * between(rng, 0.1, 1)), whole(mean * between(rng, 1, 12))
    weight, shape = between(rng, 0.05, 0.7), between(rng, 0.05, 1.5)
    return one_of(
        rng,
        lambda: ld.Layer(heavy_time(rng, 1.2 * mean), limit=limit),
        lambda: ld.Layer(ld.GeneralizedPareto(shape, mean), deductible, limit),
        lambda: ld.Layer(ld.Gamma(2, 1.5 / mean), deductible),
        lambda: ld.Layer(ld.NegativeBinomial(1.5 * mean, between(rng, 0.5, 5)), deductible, limit),
        lambda: ld.Mixture([weight, 1 - weight], [lattice_time(rng, mean), _light_in_ticks(rng, mean)]),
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
        lambda: ld.RenewalProcess(lattice_time(rng, gap), **batches),
    )


def _spliced_time(rng: Random, mean: float) -> ld.Law:
    """A heavy tail, with atoms or a light body before it."""
    weight, threshold = between(rng, 0.02, 0.4), whole(mean)
    beyond = ld.GeneralizedPareto(between(rng, 0.15, 0.33), mean / 2, threshold)
    return one_of(
        rng,
        lambda: ld.Layer(_heavy_time(rng, 1.5 * mean), whole(mean * between(rng, 0.1, 1))),
        lambda: ld.Mixture([1 - weight, weight], [lattice_time(rng, mean / 2), beyond]),
        lambda: ld.Mixture([1 - weight, weight], [_layered_time(rng, mean / 2), _heavy_time(rng, 2 * mean)]),
    )


COARSE = {"gaps": (2, 3, 4, 6, 12, 20), "pers": (3, 3, 12, 60, 60, 7, 10, 3600)}
STYLES = {
    "smooth": Style(light_time, _smooth_arrivals),
    "heavy": Style(_heavy_time, partial(_renewal_or_poisson, light_time)),
    "lattice": Style(
        lattice_time, lambda rng, gap: ld.RenewalProcess(lattice_time(rng, gap), **sometimes_batches(rng)), **COARSE
    ),
    "outlier": Style(_outlying_time, partial(_renewal_or_poisson, lattice_time), (2, 3, 5), (1, 1, 3, 60)),
    "slotted": Style(_slotted_time, _slots, **COARSE),
    "modes": Style(_modal_time, partial(_renewal_or_poisson, light_time), pers=(1, FINE)),
    "scales": Style(_two_scale_time, _two_scale_arrivals),
    "layered": Style(_layered_time, _layered_arrivals, **COARSE),
    "spliced": Style(_spliced_time, _layered_arrivals, **COARSE),
}


def _storms(rng: Random, gap: float) -> ld.ArrivalProcess:
    return one_of(
        rng,
        lambda: markovian(rng, 1 / gap, **sometimes_batches(rng)),
        lambda: _two_scale_arrivals(rng, gap),
        lambda: _bursts(light_time, rng, gap),
        lambda: ld.PoissonProcess(1 / gap, batch=counts(rng)),
        lambda: ld.RenewalProcess(light_time(rng, gap), batch=counts(rng)),
    )


STORMY = Style(_heavy_time, _storms)  # for one server and ruin, whose estimators it alone exercises
