"""How long a plain path takes to forget its start, and which level is typical of it."""

import dataclasses
import math

import numpy as np

from estimators.schemes.splitting import learning, pilot, sources
from estimators.schemes.splitting.job import new_diary
from estimators.schemes.splitting.problem import Problem
from estimators.schemes.splitting.rows import LEVEL
from estimators.schemes.splitting.trees import Cycles
from ldtools.arrivals.stepping.long_run import FEWEST_BLOCKS, PATHS, RUN_IN_BLOCKS, memory_of

_READINGS = 2**12  # of the level, on each path
_STRIDES = (1, 8, 64, 256)  # steps between two; the next is tried if the memory is too long to measure
_MOST_WORK = 2**26  # in compiled steps
_FEWEST_STEPS = 256  # of a run-in
_BLURS_IN_RUN_IN = 4  # a run-in spans 8 or more of any cycle in the arrivals, whose trace is then 1e-3 or less
_UNSETTLED = "plain paths of {:,} arrivals do not forget their start, so the run-in may be too short"


def with_cycles(problem: Problem) -> Problem:
    """The problem as a long-run average over its steps."""
    kit, rules = learning.unguided(problem)
    least = max(sources.long_run(problem.arrivals).run_in, _FEWEST_STEPS)
    affordable = _MOST_WORK / sources.step_cost(problem.arrivals) / PATHS / _READINGS
    for stride in (stride for stride in _STRIDES if stride <= affordable):
        diary = new_diary(np.empty((PATHS * _READINGS, pilot.record_width(problem))), np.zeros(0), 1 / stride, math.inf)
        plain = rules._replace(cycles=Cycles(0, stride * _READINGS), grows_trees=False)
        pilot.with_diary(problem, kit, plain, stride, PATHS, diary)
        levels = diary.records[:, LEVEL].reshape(PATHS, _READINGS)
        memory = memory_of(levels)
        if is_settled := memory * FEWEST_BLOCKS < _READINGS:
            break
    run_in = max(RUN_IN_BLOCKS * memory * stride, least)
    cycles = Cycles(run_in, run_in, float(np.median(levels[:, _READINGS // 2 :])), run_in // _BLURS_IN_RUN_IN)
    warnings = () if is_settled else (_UNSETTLED.format(stride * _READINGS),)
    return dataclasses.replace(problem, cycles=cycles, warnings=problem.warnings + warnings)
