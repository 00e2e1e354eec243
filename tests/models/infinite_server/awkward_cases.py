"""Occupancies with slots, ties, rare clusters and very long times, and their values by other mathematics."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import integrate, linalg, special, stats

import ldtools as ld
from tests.models.infinite_server.cases import CASES, H2M, Exponential, Queue, Renewal, bernoulli_sum_tail

Fixed = ld.Deterministic


class Moves(ld.ArrivalProcess):
    moves = ()

    def transitions(self):
        return [ld.Transition(*move) for move in self.moves]


class Alternating(Moves):
    moves = ((0, 1, 1, Fixed(1)), (1, 0, 1, Fixed(2)))


class Pausing(Moves):
    moves = ((0, 1, 1, Fixed(1)), (1, 0, 0.5, Fixed(2)), (1, 1, 0.5, ld.Uniform(0, 1), False))


class TickOrWait(Moves):
    moves = ((0, 0, 0.5, Fixed(1 / 3)), (0, 0, 0.5, Exponential(3)))


def slotted(gap, size=1.0):
    """Poisson batches, so that the occupancy is Poisson given the arrivals' ages."""
    return Renewal(Fixed(gap), batch=ld.Poisson(size))


def poisson_tail(mean, level):
    return stats.poisson(mean).sf(level)


def alternating_tail(level):
    """At a time of 1 modulo 3. The first gap is 1 for a third of the starts, and 2 for the others."""
    cycles = 3 * np.arange(100)
    ages = [np.append(cycles, cycles + 1), np.append(cycles + 1, cycles + 2)]
    return np.dot([1 / 3, 2 / 3], [bernoulli_sum_tail(np.exp(-0.2 * each), level) for each in ages])


def tick_or_wait_tail(count, thirds):
    """The chance that `count` gaps take at most this many thirds."""
    waits = np.arange(count + 1)
    room = thirds - (count - waits)
    in_time = np.where(waits, special.gammainc(np.maximum(waits, 1), np.maximum(room, 0)), room >= 0)
    return stats.binom(count, 0.5).pmf(waits) @ in_time


def compound_poisson_tail(rates, level):
    """Panjer's recursion, where clusters of k customers come with mean number rates[k - 1]."""
    masses = [math.exp(-rates.sum())]
    weighted = rates * np.arange(1, rates.size + 1)
    for n in range(1, rates.size + 1):
        masses.append(weighted[:n] @ masses[::-1] / n)
    return sum(masses[level + 1 :])


def uniform_slots_tail(count, slots):
    """The chance that `count` gaps, each uniform on 200 to 400 slots, take at most this many."""
    masses = np.ones(1)
    for _ in range(count):
        masses = np.convolve(masses, np.full(201, 1 / 201))
    return masses[: slots - 200 * count + 1].sum()


def stays_tail(stays, level):
    """One arrival a unit of time, in the steady state: the law is constant between the stays' fractional parts."""
    edges = np.union1d(stays % 1, [0, 1])
    ages = (edges[:-1] + edges[1:])[:, None] / 2 + np.arange(math.ceil(stays.max()))
    chances = 1 - np.sort(stays).searchsorted(ages, "right") / stays.size
    return np.diff(edges) @ [bernoulli_sum_tail(row, level) for row in chances]


def minutes_tail():
    ages = [Fraction(7 * k + 4) for k in range(8)]  # at minute 60, of arrivals every 7
    return poisson_tail(2 * sum(np.mean([stay > age for stay in (11, 18, 39)]) for age in ages), 25)


def instant_gaps_tail(level):
    """Poisson gaps of mean 0.1: at each of two times come further arrivals, who stay with a small chance."""
    zero, counts = math.exp(-0.1), np.arange(600)
    one = 0.1 * zero / (1 - zero)  # the chance that the first gap above 0 is 1
    at_start = stats.nbinom(1, 1 - zero)
    totals = 0.0
    for present, chance in ((0, 1 - one), (1, one)):
        older = at_start.pmf(counts) @ stats.binom.pmf(counts, counts[:, None], math.exp(-4.5))
        younger = at_start.pmf(counts) @ stats.binom.pmf(counts, present * (counts[:, None] + 1), math.exp(-1.5))
        totals += chance * np.convolve(older, younger)[level + 1 :].sum()
    return totals


STAYS = np.random.default_rng(1).gamma(2, 2, 250)
SIZES = np.arange(1, 1300)

STEADY = {
    "four-slots": (Queue(slotted(1, 3), Fixed(4)).occupancy(40), poisson_tail(12, 40)),
    "thirds": (Queue(slotted(1 / 3, 2), Fixed(1)).occupancy(25), poisson_tail(6, 25)),
    "part-of-a-slot": (
        Queue(slotted(1, 3), Fixed(2.01)).occupancy(30),
        0.99 * poisson_tail(6, 30) + 0.01 * poisson_tail(9, 30),
    ),
    "bernoulli-slots": (
        Queue(Renewal(ld.Geometric(0.2)), Fixed(4), speed=5).occupancy(15),
        stats.binom(20, 0.2).sf(15),
    ),
    "uniform-stay": (
        Queue(slotted(1, 3), ld.Uniform(2, 3)).occupancy(30),
        integrate.quad(lambda share: poisson_tail(6 + 3 * share, 30), 0, 1, epsabs=0)[0],
    ),
    "measured-stays": (Queue(Renewal(Fixed(1)), ld.Empirical(STAYS)).occupancy(8), stays_tail(STAYS, 8)),
    "rare-batches": (
        Queue(ld.PoissonProcess(0.001, batch=ld.Geometric(0.1)), Exponential(1)).occupancy(100),
        stats.nbinom(0.001 / 0.9, 0.1).sf(100),
    ),
    "rare-crowds": (  # k of a crowd are present for a time 1 / k
        Queue(ld.PoissonProcess(1e-4, batch=Fixed(300)), Exponential(1)).occupancy(1),
        compound_poisson_tail(1e-4 / SIZES * (SIZES <= 300), 1),
    ),
}

TIES = {
    "level-from-a-division": (Queue(ld.PoissonProcess(1), Fixed(1)).occupancy(0.3 / 0.1), poisson_tail(1, 3)),
    "on-a-slot": (Queue(slotted(1 / 3), Fixed(1)).occupancy(15, 7), poisson_tail(3, 15)),
    "just-before-a-slot": (Queue(slotted(1), Fixed(9)).occupancy(15, 3 - 1e-11), poisson_tail(2, 15)),
    "just-longer-than-slots": (Queue(slotted(1), Fixed(3 + 1e-10)).occupancy(15, 50), poisson_tail(4, 15)),
    "off-a-slot": (Queue(slotted(1), Fixed(3.1)).occupancy(15, 1000.1), poisson_tail(3, 15)),
    "minutes-in-hours": (
        Queue(slotted(7 / 60, 2), ld.Empirical([11 / 60, 18 / 60, 39 / 60] * 50)).occupancy(25, 1),
        minutes_tail(),
    ),
    "speed": (Queue(slotted(0.7), Fixed(0.5), speed=7).occupancy(20, 2.3), poisson_tail(5, 20)),
    "brief-stays": (
        Queue(slotted(0.1, 2), ld.Gamma(0.05, 1)).occupancy(15, 3),
        poisson_tail(2 * special.gammaincc(0.05, 0.1 * np.arange(30)).sum(), 15),
    ),
    "atom-beside-a-density": (Queue(TickOrWait(), Fixed(9)).occupancy(5, 2), tick_or_wait_tail(6, 6)),
    "no-common-lattice": (
        Queue(Renewal(ld.Empirical([1, math.sqrt(2)] * 50)), Fixed(99)).occupancy(8, 10),
        stats.binom(9, 0.5).cdf(2),
    ),
    "tightest-packing": (  # nine arrivals by 13 need a first gap of 1, and no pause
        Queue(Pausing(), Fixed(99)).occupancy(8, 13),
        2 / 7 * 0.5**4,
    ),
    "pole-out-of-reach": (
        Queue(Renewal(ld.Poisson(0.1)), Exponential(3)).occupancy(40, 1.5),
        instant_gaps_tail(40),
    ),
}

LONG = {
    "renewal": (H2M.occupancy(200, 1e12), CASES["steady"][1]),
    "modulated": (
        Queue(ld.MMPP([[-1, 1], [3, -3]], [2, 2]), ld.Lognormal(0, 1)).occupancy(20, 1e300),
        poisson_tail(2 * math.exp(0.5), 20),
    ),
    "thirds-on-a-slot": (
        Queue(slotted(1 / 3), Exponential(3)).occupancy(15, 1e9),
        poisson_tail(1 / -math.expm1(-1), 15),
    ),
    "off-a-slot-late": (Queue(slotted(1), Fixed(3.5)).occupancy(15, 1e10 + 0.5), poisson_tail(3, 15)),
    "period-of-three": (Queue(Alternating(), Exponential(0.2)).occupancy(8, 1e11), alternating_tail(8)),
    "bernoulli-slots-late": (
        Queue(Renewal(ld.Geometric(0.2)), Fixed(20)).occupancy(15, 1e15),
        stats.binom(20, 0.2).sf(15),
    ),
    "endless-mean-stay": (
        Queue(Renewal(Exponential(0.01)), ld.Lomax(0.8, 1)).occupancy(40, 1e12),
        poisson_tail(0.05 * ((1 + 1e12) ** 0.2 - 1), 40),
    ),
}

FINE_LATTICE = (
    Queue(Renewal(ld.Empirical(np.arange(200, 401) / 300)), Fixed(99)).occupancy(24, 20),
    uniform_slots_tail(25, 6000),
)


def two_phase_tail(stays, level, time):
    """H2 gaps: the law of the phase and the count, by a matrix exponential between each two stays."""
    rates, entry = np.array([1.0, 2.0]), np.array([0.8, 0.2])
    arriving = np.outer(rates, entry)
    one_more = np.eye(level + 2, k=1) - np.diag(np.arange(level + 2) <= level)
    base = np.kron(np.eye(level + 2), arriving - np.diag(rates))
    law = np.append(entry, np.zeros(2 * level + 2))
    for older, younger in itertools.pairwise(np.union1d(stays[stays < time], [0, time])[::-1]):
        law = law @ linalg.expm((base + np.mean(stays > younger) * np.kron(one_more, arriving)) * (older - younger))
    return law[-2:].sum()
