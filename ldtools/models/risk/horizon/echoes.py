"""Ripples of the probability in time, which a short series would smooth over and never show.

Nearly regular gaps make it a staircase. Nearly regular claims make its slope one, as the reserve passes their
multiples. Either way a law's characteristic function comes back near 1 at some frequency, and n draws keep its n-th
power of the ripple.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.laws import Law, measure
from ldtools.models.risk import extremes
from ldtools.models.risk.horizon.chernoff import Problem
from ldtools.models.risk.horizon.layout import Layout
from ldtools.numerics.arrays import Array, exp, floats

_CYCLES = np.linspace(0, 24, 769)  # in a typical value; 32 probes a cycle find a peak's height within 1%
_MOST_DRAWS = 100  # a higher power would raise that 1% too far
_FEW_PHASES = 10  # with no more, a law's transform has no peaks to speak of
_KINK_HARMONICS = 2
_NEGLIGIBLE = 1e-9


class Echo(NamedTuple):
    frequency: float  # in time
    size: float  # relative to the probability


def _peaks(law: Law, tilt: float, draws: float) -> tuple[Array, Array]:
    """Frequencies at which the tilted law's transform has a peak, and what is left there after so many draws."""
    phases = law.phase_type()
    if not law.support[1] or (phases is not None and len(phases[0]) <= _FEW_PHASES):
        return floats([]), floats([])
    tilt = tilt if law.domain.contains(floats(tilt)) else 0.0
    typical, spread = measure.bulk(law)
    frequencies = 2 * math.pi * _CYCLES / (typical or spread)
    logs = law.kappa(tilt + 1j * frequencies).real
    is_peak = (logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:])
    frequencies, logs = frequencies[1:-1][is_peak], logs[1:-1][is_peak] - logs[0]
    if law.span:
        frequencies, logs = np.append(frequencies, 2 * math.pi / law.span), np.append(logs, 0.0)
    return frequencies, exp(logs * float(np.clip(draws / 2, 1, _MOST_DRAWS)))


def echoes(problem: Problem, layout: Layout) -> list[Echo]:
    """Those that matter."""
    best, moves = layout.best, problem.moves
    draws = problem.clock.epoch_rate * problem.horizon
    found: list[Echo] = []
    for index, law in enumerate(moves.laws):
        share = moves.flow[moves.law_index == index].sum()
        frequencies, heights = _peaks(law, -(problem.premium * best.theta + best.discount), draws * share)
        found += map(Echo, frequencies, 2 * heights * layout.overall_slope / frequencies)
    if span := extremes.time_span(problem.work):  # the series then ends at half the lattice's frequency
        return [echo for echo in found if echo.size > _NEGLIGIBLE and echo.frequency <= 1.01 * math.pi / span]
    if problem.premium:
        frequencies, heights = _peaks(problem.claims, best.theta, draws * problem.work.mean_batch)
        # The harmonics of a kink fall steadily, so once the series has met the first, its own changes tell the rest.
        strongest = np.argsort(-heights / frequencies**2)[:_KINK_HARMONICS]
        frequencies, heights = frequencies[strongest], heights[strongest]
        step_in_slope = np.minimum(2 * math.pi * (best.theta + 1 / problem.most_reserve) / frequencies, 1.0)
        in_time = problem.premium * frequencies
        found += map(Echo, in_time, heights * step_in_slope * layout.overall_slope / in_time)
    return [echo for echo in found if echo.size > _NEGLIGIBLE]
