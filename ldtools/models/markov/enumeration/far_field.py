"""What the model is like beyond a region.

A chain that drifts away may never come back, or may explode, and a steady state may have a second mode far out.
So the drift is read along rays through the faces, and `scouts` look between them. That is evidence, and no proof.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.chain import Question
from ldtools.models.markov.enumeration.scouts import Scouts
from ldtools.models.markov.enumeration.states import WIDEST, Region
from ldtools.models.markov.evaluation import gaps_at, moves_at
from ldtools.models.markov.reachability.ranges import ranges_of
from ldtools.models.markov.reachability.search import HUGE_RATE
from ldtools.numerics.arrays import Array

_RAYS = 3  # through each face, from its states that are nearest to the start
_SPACING = 1.25  # the ratio of neighbouring distances along a ray
_ALONGSIDE = 4  # a variable whose offset is within this factor of the face's own moves out with it
_SPEEDUP = 4  # of the drift over the distance, from the middle of a ray to its end; a logarithm gives 2
_ROUNDING = 1e-12  # of a drift, over the sum of its terms' sizes


class Outlook(NamedTuple):
    """Each has an entry for each face, as a distance from the start; 0 if there is none."""

    second_modes: Array  # the last turn of a drift that has led back, and then away; or where scouts settle
    changes: Array  # the last place where the drift turns, a variable meets its bound or the moves grow
    approaches: Array  # the last place where the target is nearer than before, or holds
    explosions: Array  # 1 if the drift away grows so much faster than the distance that no time is enough


class _Sight(NamedTuple):
    distance: float
    leads_away: bool
    speed: float
    longest_move: float
    gap: float


class Lookout:
    def __init__(self, question: Question) -> None:
        self._question, size, ranges = question, question.start.size, ranges_of(question)
        bounds = [ranges.of_variable(k) if ranges else (-math.inf, math.inf) for k in range(size)]
        self._lowest, self._highest = np.array(bounds, float).T
        self._moves_of_slots = np.repeat(np.arange(len(question.chain.moves)), np.diff(question.chain.slots.starts))
        self._scouts = Scouts(question) if question.is_steady else None
        self._scouted = np.zeros(2 * size + 1)  # for each face, the furthest mode so far

    def _sight(self, state: Array, outward: Array, distance: float) -> _Sight | None:
        """None if the state is invalid, which the chain may well never reach."""
        question, variables = self._question, self._question.chain.slots.variables
        rates, changes = moves_at(question, state)
        if not 0 <= rates.min() <= rates.max() < math.inf:
            return None
        changes = np.where(rates[self._moves_of_slots] > 0, changes, 0)
        terms = rates[self._moves_of_slots] * changes * outward[variables]
        drifts = np.bincount(variables, terms + _ROUNDING * abs(terms), outward.size)
        gap = gaps_at(question, (question.target, question.before), state)[0]
        return _Sight(distance, bool((drifts >= 0).all()), drifts.max(), abs(changes * outward[variables]).max(), gap)

    def _ray(self, offset: Array, variable: int) -> tuple[list[_Sight], bool]:
        """What is seen from the start outward, and whether the ray goes on for ever."""
        reach, start = abs(offset[variable]), self._question.start
        is_moved = _ALONGSIDE * abs(offset) >= reach
        sights: list[_Sight] = []
        for distance in np.unique(np.round(_SPACING ** np.arange(math.log(WIDEST, _SPACING)))):
            wanted = start + np.where(is_moved, np.round(offset * distance / reach), offset)
            state = np.clip(wanted, self._lowest, self._highest)
            outward = np.sign(offset) * (is_moved & (state == wanted))
            if not outward[variable] or (sight := self._sight(state, outward, distance)) is None:
                return sights, False
            sights.append(sight)
            if sight.speed > HUGE_RATE**0.5:  # the next might overflow
                break
        return sights, True

    def outlook(self, region: Region) -> Outlook:
        width, escapes = region.offsets.shape[1], region.escapes.tocsc()
        outlook = Outlook(*np.zeros((len(Outlook._fields), 2 * width + 1)))
        for face in np.flatnonzero(np.diff(escapes.indptr)):
            offsets = region.offsets[escapes.indices[escapes.indptr[face] : escapes.indptr[face + 1]]].astype(float)
            for offset in offsets[np.argsort(abs(offsets).sum(axis=1), kind="stable")[:_RAYS]]:
                variable = face % width if face < 2 * width else int(abs(offset).argmax())
                if offset[variable]:
                    for furthest, found in zip(outlook, _landmarks(*self._ray(offset, variable)), strict=True):
                        furthest[face] = max(furthest[face], found)
                else:  # one jump leaves the region
                    outlook.changes[face] = math.inf
        for mode in self._scouts.modes_outside(region.limits) if self._scouts else ():
            self._scouted = np.maximum(self._scouted, [*mode, *-mode, abs(mode).sum()])
        return outlook._replace(second_modes=np.maximum(outlook.second_modes, self._scouted))


def _speeds_up(sights: list[_Sight]) -> bool:
    middle, last = sights[len(sights) // 2], sights[-1]
    return last.leads_away and last.speed / last.distance > _SPEEDUP * abs(middle.speed) / middle.distance


def _landmarks(sights: list[_Sight], is_endless: bool) -> tuple[float, ...]:
    """One ray's entries of an `Outlook`."""
    pairs = list(zip(sights, sights[1:], strict=False))
    turns = [far for near, far in pairs if near.leads_away != far.leads_away]
    second_mode = turns[-1].distance if any(turn.leads_away for turn in turns) else 0.0
    changes = [far.distance for far in turns] + [
        far.distance for near, far in pairs if far.longest_move > near.longest_move
    ]
    if not is_endless:
        changes.append(_SPACING * sights[-1].distance if sights else math.inf)
    approaches = [far.distance for near, far in pairs if not far.gap >= near.gap or far.gap == 0]
    return second_mode, max(changes, default=0.0), max(approaches, default=0.0), is_endless and _speeds_up(sights)
