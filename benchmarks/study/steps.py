"""Built-in processes as the step functions that a user might write. Each one compiles, so the study has few."""

import math

import ldtools as ld
from benchmarks.problems import between, light_time, one_of
from benchmarks.study.draws import Random
from benchmarks.study.styles import Style, sometimes_batches

UNDRAWN = -1  # the phase at time 0, which the first step draws from its long-run law


def _arrivals(rng: Random, gap: float) -> ld.ArrivalProcess:
    """One that `AS_STEP_FUNCTION` can restate."""
    shape, branching, batch = between(rng, 0.4, 5), between(rng, 0.1, 0.7), sometimes_batches(rng)
    away, back = (between(rng, 0.05, 1) / gap for _ in range(2))
    return one_of(
        rng,
        lambda: ld.RenewalProcess(ld.Gamma(shape, shape / gap), **batch),
        lambda: ld.HawkesProcess((1 - branching) / gap, branching, ld.Exponential(3 * away), **batch),
        lambda: ld.MMPP([[-away, away], [back, -back]], [0.4 / gap, between(rng, 1, 4) / gap], **batch),
    )


def _gamma_gaps(process: ld.RenewalProcess) -> ld.SimulatedProcess:
    shape, scale = process.gaps.shape, 1 / process.gaps.rate

    def step(state: None, rng: Random) -> tuple[float, None]:
        return rng.gamma(shape, scale), state

    return ld.SimulatedProcess(step, None, batch=process.batch)


def self_exciting(process: ld.HawkesProcess) -> ld.SimulatedProcess:
    """With exponential delays, the state is the mean number of children who are yet to come."""
    rate, branching, decay = process.rate, process.branching, process.delay.rate

    def step(expected: float, rng: Random) -> tuple[float, float]:
        gap, used = rng.exponential(1 / rate), rng.exponential()
        if used < expected:
            gap = min(gap, -math.log1p(-used / expected) / decay)
        return gap, expected * math.exp(-decay * gap) + branching

    return ld.SimulatedProcess(step, 0.0, batch=process.batch)


def _two_phases(process: ld.MMPP) -> ld.SimulatedProcess:
    rates, leaving = tuple(process.rates), (process.generator[0][1], process.generator[1][0])

    def step(phase: int, rng: Random) -> tuple[float, int]:
        if phase == UNDRAWN:
            phase = int(rng.random() * (leaving[0] + leaving[1]) < leaving[0])
        gap = 0.0
        while True:
            total = rates[phase] + leaving[phase]
            gap += rng.exponential(1 / total)
            if rng.random() * total < rates[phase]:
                return gap, phase
            phase = 1 - phase

    return ld.SimulatedProcess(step, UNDRAWN, batch=process.batch)


STYLE = Style(light_time, _arrivals)
AS_STEP_FUNCTION = {ld.RenewalProcess: _gamma_gaps, ld.HawkesProcess: self_exciting, ld.MMPP: _two_phases}
