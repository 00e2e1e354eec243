"""Where a path's gaps come from: a user's step function, or the AR(1) recursion."""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers.bits import Stream, heed_limit_now
from estimators.samplers.cells import PIECE, draw, tabulate
from estimators.schemes.splitting.rows import CLOCK, SOURCE, STALLS
from ldtools.arrivals.autoregressive import AR1Process, memory_length
from ldtools.arrivals.process import ArrivalProcess, dynamics_of, why_unsteady
from ldtools.arrivals.simulated import SimulatedProcess, long_run_of, stepper_of
from ldtools.arrivals.stepping.compiled import next_gap
from ldtools.arrivals.stepping.layout import MOST_STALLS, stalled
from ldtools.arrivals.stepping.leaps import Leaps, leaps_of
from ldtools.arrivals.stepping.long_run import LongRun
from ldtools.core.description import derived
from ldtools.core.methods import NotForThis
from ldtools.errors import InputError, NoMethodError
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.compiler import inlined

_STALLED = stalled().cause
_HEAVY_LEAPS = (
    "the step function seems to draw bursts from a heavy tail, so one draw may make the event; splitting cannot favour "
    "that, and its estimate may be far too low"
)
_RARE_REGIME = (
    "the step function seems to have a rare regime of short gaps, which may make the event; splitting cannot favour "
    "the entry to it, and its estimate may be far too low"
)


class Source(NamedTuple):
    start: Array
    is_function: bool
    correlation: float = 0.0  # this and the rest are for AR(1) gaps, whose state is the last gap
    innovations: Array = np.zeros(0, PIECE)
    memory: int = 0


def refuses_built_in(process: ArrivalProcess) -> str | None:
    return None if isinstance(process, SimulatedProcess) else NotForThis("it is for simulated arrivals")


def refuses_arrivals(process: ArrivalProcess) -> str | None:
    return None if isinstance(process, AR1Process) and dynamics_of(process) is None else refuses_built_in(process)


@derived
def source_of(process: ArrivalProcess) -> Source:
    if isinstance(process, SimulatedProcess):
        return Source(stepper_of(process).start_row, is_function=True)
    assert isinstance(process, AR1Process)
    law = process.innovation
    return Source(floats([law.mean]), False, process.correlation, tabulate(law).pieces, memory_length(process))


def feature_count(process: ArrivalProcess) -> int:
    return stepper_of(process).layout.size if isinstance(process, SimulatedProcess) else 1


def step_cost(process: ArrivalProcess) -> int:
    """In compiled steps."""
    return stepper_of(process).cost if isinstance(process, SimulatedProcess) else 1


def notes_on(process: ArrivalProcess) -> tuple[str, ...]:
    return stepper_of(process).notes if isinstance(process, SimulatedProcess) else ()


@derived
def warnings_on(process: ArrivalProcess) -> tuple[str, ...]:
    """For splitting."""
    leaps = leaps_of(stepper_of(process)) if isinstance(process, SimulatedProcess) else Leaps()
    return (_HEAVY_LEAPS,) * leaps.are_heavy + (_RARE_REGIME,) * leaps.are_rare


def long_run(process: ArrivalProcess) -> LongRun:
    if isinstance(process, AR1Process):
        law = process.innovation
        return LongRun(law.mean, 0.0, memory_length(process), law.variance)
    assert isinstance(process, SimulatedProcess)
    found = long_run_of(process)
    if found.why_unsteady:
        raise NoMethodError(why_unsteady(process) or f"the arrivals have no steady state, as {found.why_unsteady}")
    return found


@inlined
def _autoregress(stream: Stream, source: Source, row: Array) -> float:
    row[SOURCE] = source.correlation * row[SOURCE] + (1 - source.correlation) * draw(stream, source.innovations)
    return row[SOURCE]


@inlined
def restart(stream: Stream, source: Source, row: Array) -> None:
    """Put the arrivals at time 0, where the last AR(1) gap has its long-run law."""
    row[CLOCK] = 0.0
    for k in range(len(source.start)):
        row[SOURCE + k] = source.start[k]
    for _ in range(source.memory):
        _autoregress(stream, source, row)


@inlined
def to_next_arrival(stream: Stream, context: Array, source: Source, row: Array) -> None:
    """Move the clock and the arrivals' state. The clock is infinite once there are no more."""
    heed_limit_now(stream)  # a step function may be slow, and draws from another stream
    gap = next_gap(context, row[SOURCE:]) if source.is_function else _autoregress(stream, source, row)
    later = row[CLOCK] + gap
    row[STALLS] = row[STALLS] + 1 if later == row[CLOCK] else 0.0
    if row[STALLS] >= MOST_STALLS:
        raise InputError(_STALLED, "step")
    row[CLOCK] = later


@inlined
def require_endless(row: Array) -> None:
    if row[CLOCK] == math.inf:
        raise InputError("returned an infinite gap, which ends the arrivals, so there is no steady state", "step")
