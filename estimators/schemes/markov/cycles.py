"""Cutting a steady state into cycles that start and end at home, which a plain pilot run chooses.

The long-run share of time in the target is the mean time there in a cycle over the mean length of one. Where one state
is visited often, that is home, and cycles are independent. Otherwise home is a small box of typical states, and cycles
are taken from a plain path after a run-in (Nicola, Shahabuddin, Heidelberger and Glynn, "Fast simulation of steady-
state availability in non-Markovian highly dependable systems").
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from estimators.halt import Halt
from estimators.samplers import bits
from estimators.schemes.markov import influence, knots, steps
from estimators.schemes.markov.clock import clock_of
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.scene import NO_HOME, Code, Home, Scene, scene_of
from estimators.schemes.markov.stage import Stage
from estimators.schemes.markov.steps import Work
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel

COMMON = 0.02  # a share of time from which plain simulation does as well as any
_NOTED = 2**16  # states of a pilot run
_STRIDES = (1, 5, 31, 151)  # steps between them, in one run after another; odd, since many chains have a period of 2
_MOST_WORK = 3e8  # steps times transitions in one run
_BATCHES = 64
_MIXED = 1 / 6  # the most that the variance of a batch's mean may be of that of one state
_LONGEST_CYCLE = 1000  # mean steps, for a home of one state
_HOME_SHARE = 0.1  # of the states that a box holds, at least
_RUN_IN = 6  # relaxation times
_ORIGINS = 1000
_UNSETTLED = (
    "a plain run of {steps:,} steps did not settle ({name} kept drifting), so the model has no steady state, or "
    "one that is too slow to simulate; try exact"
)


class Cycles(NamedTuple):
    home: Home
    origins: Array  # states at home
    run_in: int  # steps
    watched: int  # steps after that; 0 for one cycle
    steps: float  # of a plain replication
    roots: float  # of its steps at home
    time_a_root: float  # the mean time between two of those
    share: float  # of the pilot's time that was spent in the target


class Diary(NamedTuple):
    states: Array
    gaps: Array
    waits: Array


@Kernel
def _wander(state: Array, code: Code, scene: Scene, guide: Guide, work: Work, diary: Diary, stride: int) -> None:
    """On from the diary's last state."""
    stream = bits.new_stream()
    bits.start(stream, state)
    here = diary.states[-1]
    for k in range(diary.gaps.size):
        for _ in range(stride):
            steps.plain_step(stream, code, scene, work, here)
        steps.first_branch(code, scene, work, here)
        steps.copy(here, diary.states[k])
        diary.gaps[k], diary.waits[k] = math.inf, 1 / steps.total_rate(code, scene, work, here)
        for branch in range(scene.counted.size):
            diary.gaps[k] = min(diary.gaps[k], work.gaps[branch])
    bits.finish(stream, state)


def _settled_run(stage: Stage, variables: list[int]) -> tuple[Diary, float]:
    """A plain run that has forgotten its start, and its longest relaxation time in steps."""
    question, clock, halt = stage.question, clock_of(stage.question), Halt()
    scene, guide = scene_of(question, clock.edges, NO_HOME, 0, [0]), knots.blank(question, clock, [])
    diary = Diary(np.tile(question.start, (_NOTED, 1)), np.zeros(_NOTED), np.zeros(_NOTED))
    strides = [stride for stride in _STRIDES if stride * _NOTED * scene.effects.size <= _MOST_WORK]
    for seed, stride in enumerate([1, *strides]):
        halt.supervise(functools.partial(stage.run, _wander, halt, seed, scene, guide, diary, stride))
        states = diary.states[:, variables]
        ratios = states.reshape(_BATCHES, _NOTED // _BATCHES, -1).mean(axis=1).var(axis=0) / (
            states.var(axis=0) + 1e-300
        )
        if seed and ratios.max(initial=0) <= _MIXED / _RUN_IN:
            return diary, stride * max(ratios.max(initial=0) * _NOTED / _BATCHES / 2, 1.0)
    if ratios.max() <= _MIXED:
        return diary, stride * ratios.max() * _NOTED / _BATCHES / 2
    name = question.chain.variables[variables[ratios.argmax()]]
    raise NoMethodError(_UNSETTLED.format(steps=stride * _NOTED, name=name))


def cycles_of(stage: Stage) -> Cycles:
    question = stage.question
    variables = influence.sources(question.chain, [question.target])
    diary, relaxation = _settled_run(stage, variables)
    share = diary.waits[diary.gaps == 0].sum() / diary.waits.sum()
    states = diary.states[:, variables]

    def home_of(members: Array, least_gap: float, is_one_state: bool) -> Home:
        lows, highs = np.full((2, question.start.size), [[-math.inf], [math.inf]])
        lows[variables], highs[variables] = states[members].min(axis=0), states[members].max(axis=0)
        return Home(lows, highs, least_gap, is_one_state)

    keys = states @ np.random.default_rng(0).random(len(variables))
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    # A home in the target would do only for a plain estimate.
    commonest = np.argmax(counts * ((diary.gaps[firsts] > 0) | (share > COMMON)))
    if (cycle := _NOTED / counts[commonest]) <= _LONGEST_CYCLE:
        members = firsts[[commonest]]
        return Cycles(
            home_of(members, 0.0, True), diary.states[members], 0, 0, cycle, 1.0, cycle * diary.waits.mean(), share
        )

    least_gap = float(np.median(diary.gaps))
    distances = (abs(states - np.median(states, axis=0)) / (states.std(axis=0) + 1e-300)).max(axis=1)
    distances[diary.gaps < least_gap] = math.inf
    members = np.flatnonzero(distances <= np.quantile(distances, _HOME_SHARE, method="lower"))
    run_in = math.ceil(_RUN_IN * relaxation)
    origins = diary.states[members[:: max(members.size // _ORIGINS, 1)]]
    return Cycles(
        home_of(members, least_gap, False),
        origins,
        run_in,
        run_in,
        2.0 * run_in,
        run_in * members.size / _NOTED,
        diary.waits.sum() / members.size,
        share,
    )
