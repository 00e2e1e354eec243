"""The kernel that takes particles a few steps further."""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers import bits
from estimators.schemes.markov import steps
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.scene import LOG_WEIGHT, SLICE, STATE, Code, Scene
from estimators.schemes.markov.steps import LOST, RUNNING, WON, Work
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

UNUSED = -2  # in place of a move, after a path has ended
_LONGEST_RETURN = 10**6  # steps from the target to home
_NEARING_FAVOUR = 1.5  # the moves that narrow the gap share this many times as much as all others
_FORCED_BY_THE_END = 0.3  # moves that exploring forces, in the time that is left


class Trace(NamedTuple):
    """What each particle did."""

    moves: Array  # a row for each
    waits: Array
    endings: Array
    log_payoffs: Array  # of those that won: the weight, times the time in the target for a steady state
    gaps: Array  # where it stopped
    log_chances: Array  # of success from there, by the guide


class Urges(NamedTuple):
    """What exploring adds to a guide's twist."""

    forced: float  # the share of the moves that is drawn evenly
    leans: Array  # for each particle: 0, or ±(1 + the coordinate that it should raise or lower)


NO_URGES = Urges(0.0, np.zeros(0, np.int64))


@inlined
def _force(scene: Scene, work: Work, path: Array, twisted: float, share: float) -> float:
    """Give every move a part of this share of the rates, so that the rarest are tried too; the new sum."""
    forced = share * twisted
    if steps.is_on_the_clock(scene, path):
        deadline = scene.edges[-1] if scene.edges[-1] < math.inf else scene.opens
        forced = max(forced, _FORCED_BY_THE_END / (deadline - scene.edges[int(path[SLICE])]))
    possible = nearing = 0
    for move in range(work.twisted.size):
        if work.twisted[move] > 0:
            possible += 1
            nearing += work.landings[scene.effects[move]] < work.landings[0]
    total = 0.0
    for move in range(work.twisted.size):
        if work.twisted[move] > 0:
            is_nearing = work.landings[scene.effects[move]] < work.landings[0]
            least = _NEARING_FAVOUR * forced / nearing if is_nearing else forced / possible
            work.twisted[move] = max(work.twisted[move], least)
            total += work.twisted[move]
    return total


@inlined
def _heading(scene: Scene, work: Work, move: int, coordinate: int) -> float:
    """A move's change of a variable, or of the gap, which counts as one more."""
    if coordinate == work.spare.size:
        return work.landings[scene.effects[move]] - work.landings[0]
    for slot in steps.slots_of(scene, move):
        if scene.slot_variables[slot] == coordinate:
            return work.changes[slot]
    return 0.0


@inlined
def _lean(scene: Scene, work: Work, lean: int) -> None:
    """Reverse a drift against this direction, which is how a queue or a population is likeliest to get far."""
    coordinate, onward, back = abs(lean) - 1, 0.0, 0.0
    for turn in range(2):
        for move in range(work.twisted.size):
            heading = lean * _heading(scene, work, move, coordinate) if work.twisted[move] else 0.0
            if not turn:
                onward += work.twisted[move] * (heading > 0)
                back += work.twisted[move] * (heading < 0)
            elif heading and 0 < onward < back:
                work.twisted[move] *= back / onward if heading > 0 else onward / back


@Kernel
def advance(
    state: Array, code: Code, scene: Scene, guide: Guide, work: Work, paths: Array, trace: Trace, urges: Urges
) -> None:
    """With a trace of no steps, it only reads the gaps and the guide."""
    stream = bits.new_stream()
    bits.start(stream, state)
    length = trace.moves.shape[1]
    for particle in range(paths.shape[0]):
        path = paths[particle]
        ending, taken = RUNNING, 0
        while True:
            bits.heed_limit_now(stream)
            ending = steps.judge(code, scene, work, path) if path[LOG_WEIGHT] > -math.inf else LOST
            trace.gaps[particle] = work.gaps[scene.aim]
            if ending != RUNNING and length:
                break
            height, trace.log_chances[particle] = steps.read_guide(scene, guide, work, path)
            if taken == length:
                break
            total = steps.total_rate(code, scene, work, path[STATE:])
            twisted = steps.twist(code, scene, guide, work, path, height)
            if urges.forced:
                if urges.leans[particle]:
                    _lean(scene, work, urges.leans[particle])
                twisted = _force(scene, work, path, twisted, urges.forced)
            move, wait = steps.step(stream, scene, work, path, total, twisted)
            trace.moves[particle, taken], trace.waits[particle, taken] = move, wait
            taken += 1
        trace.endings[particle] = ending
        if ending == WON and length:
            reward = steps.go_home(stream, code, scene, work, path, _LONGEST_RETURN)[0] if scene.is_steady else 1.0
            trace.log_payoffs[particle] = path[LOG_WEIGHT] + math.log(reward)
    bits.finish(stream, state)
