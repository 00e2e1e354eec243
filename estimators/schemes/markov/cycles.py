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
_WELL_MIXED, _MIXED = 1 / 36, 1 / 6  # the variance of a batch's mean over that of one state: aimed at, and accepted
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
    extremes: Array  # the least and the greatest of each variable in the pilot run
    share: float = 0.0  # of the pilot's time that was spent in the target
    time_a_root: float = 1.0  # the mean time between two steps at home
    run_in: int = 0  # steps
    watched: int = 0  # steps after that; 0 for one cycle
    steps: float = 0.0  # of a plain replication
    roots: float = 1.0  # of its steps at home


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
        means = states.reshape(_BATCHES, _NOTED // _BATCHES, len(variables)).mean(axis=1)
        ratios = means.var(axis=0) / (states.var(axis=0) + 1e-300)
        slowest = ratios.max(initial=0.0)
        if seed and slowest <= _WELL_MIXED:  # the first run is only to forget the start
            break
    if slowest > _MIXED:
        name = question.chain.variables[variables[ratios.argmax()]]
        raise NoMethodError(_UNSETTLED.format(steps=stride * _NOTED, name=name))
    return diary, stride * max(slowest * _NOTED / _BATCHES / 2, 1.0)


def _typical(states: Array, gaps: Array) -> tuple[Array, float]:
    """The positions of the states nearest the median, among those with at least the median gap; and that gap."""
    least_gap = float(np.median(gaps))
    distances = (abs(states - np.median(states, axis=0)) / (states.std(axis=0) + 1e-300)).max(axis=1)
    distances[gaps < least_gap] = math.inf
    return np.flatnonzero(distances <= np.quantile(distances, _HOME_SHARE, method="lower")), least_gap


def cycles_of(stage: Stage) -> Cycles:
    question = stage.question
    variables = influence.sources(question.chain, [question.target])
    diary, relaxation = _settled_run(stage, variables)
    states = diary.states[:, variables]

    keys = states @ np.random.default_rng(0).random(len(variables))
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    counts = counts * (diary.gaps[firsts] > 0)
    is_one_state = bool(counts.max() * _LONGEST_CYCLE >= _NOTED)
    members, least_gap = (firsts[[counts.argmax()]], 0.0) if is_one_state else _typical(states, diary.gaps)
    visits = int(counts.max()) if is_one_state else members.size

    lows, highs = np.full((2, question.start.size), [[-math.inf], [math.inf]])
    lows[variables], highs[variables] = states[members].min(axis=0), states[members].max(axis=0)
    cycles = Cycles(
        home=Home(lows, highs, least_gap, is_one_state),
        origins=diary.states[members[:: max(members.size // _ORIGINS, 1)]],
        extremes=np.array([diary.states.min(axis=0), diary.states.max(axis=0)]),
        share=diary.waits[diary.gaps == 0].sum() / diary.waits.sum(),
        time_a_root=diary.waits.sum() / visits,
        steps=_NOTED / visits,
    )
    if is_one_state:
        return cycles
    run_in = math.ceil(_RUN_IN * relaxation)
    return cycles._replace(run_in=run_in, watched=run_in, steps=2.0 * run_in, roots=run_in * visits / _NOTED)
