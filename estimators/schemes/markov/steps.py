"""One step of a path, for all the kernels.

A move from x to y with the rate r is made at the rate r̃ = r·exp(V(x) − V(y)). Where time matters, a wait w that ends
in that move multiplies the weight by (r / r̃)·exp((R̃ − R)·w), with R and R̃ the sums of the rates. Elsewhere only the
order of the moves is drawn, the factor is (r / R) / (r̃ / R̃), and the clock counts the mean waits 1 / R.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers import bits
from estimators.samplers.bits import Stream, index
from estimators.samplers.ziggurat import exponential
from estimators.schemes.markov.guide import Guide, Spot, locate, term
from estimators.schemes.markov.scene import LOG_WEIGHT, SLICE, STATE, TIME, Code, Scene
from ldtools.models.markov.calls import call
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

RUNNING, WON, LOST = range(3)
NO_MOVE = -1
_STEEPEST = 200.0  # of V in one move, so that no rate overflows or becomes 0


class Invalid(Exception):
    """The model is at fault in the state that `Work.spare` holds."""


class Absorbed(Exception):
    """A path of a steady state can never leave the state that `Work.spare` holds."""


class Astray(Exception):
    """A path of a steady state has not come home."""


class Work(NamedTuple):
    """Room for one path's figures at its present state."""

    rates: Array
    changes: Array
    twisted: Array  # rates
    gaps: Array
    cells: Array  # on each variable's axis
    shares: Array
    rises: Array  # of V through the gap alone, by effect; NaN until it is needed, and ∞ if it loses
    landings: Array  # the gap after each effect
    landing_cells: Array  # of that, among the rows and on its own axis
    landing_shares: Array
    spare: Array  # a state


def new_work(scene: Scene, guide: Guide) -> Work:
    moves, effects = scene.effects.size, scene.effects.max() + 1
    return Work(
        rates=np.zeros(moves),
        changes=np.zeros(scene.slot_variables.size),
        twisted=np.zeros(moves),
        gaps=np.zeros(scene.counted.size + 1),
        cells=guide.firsts[: guide.variables.size].copy(),
        shares=np.zeros(guide.variables.size),
        rises=np.zeros(effects),
        landings=np.zeros(effects),
        landing_cells=np.tile([0, guide.firsts[guide.variables.size]], (effects, 1)),
        landing_shares=np.zeros((effects, 2)),
        spare=np.zeros(guide.axis_of.size),
    )


@inlined
def copy(source: Array, destination: Array) -> None:
    for k in range(source.size):
        destination[k] = source[k]


@inlined
def slots_of(scene: Scene, move: int) -> range:
    return range(index(scene.slot_starts[index(move)]), index(scene.slot_starts[index(move + 1)]))


@inlined
def apply(scene: Scene, work: Work, state: Array, move: int, sign: float) -> None:
    for slot in slots_of(scene, move):
        state[index(scene.slot_variables[slot])] += sign * work.changes[slot]


@inlined
def total_rate(code: Code, scene: Scene, work: Work, state: Array) -> float:
    """It also fills in the rates and changes."""
    call(code.moves, (state, scene.values, work.rates, work.changes))
    total = least = 0.0
    for rate in work.rates:
        total += rate
        least = min(least, rate)
    if least < 0 or not total < math.inf:
        copy(state, work.spare)
        raise Invalid
    if total == 0 and scene.is_steady:
        copy(state, work.spare)
        raise Absorbed
    return total


@inlined
def first_branch(code: Code, scene: Scene, work: Work, state: Array) -> int:
    """That holds, or −1. It also fills in the gaps."""
    call(code.gaps, (state, scene.values, work.gaps))
    for branch in range(scene.counted.size):
        if work.gaps[branch] == 0:
            return branch
    for gap in work.gaps:
        if not gap >= 0:
            copy(state, work.spare)
            raise Invalid
    return -1


@inlined
def _is_away(scene: Scene, variable: int, value: float) -> int:
    return int(not scene.home.lows[variable] <= value <= scene.home.highs[variable])


@inlined
def is_home(scene: Scene, work: Work, state: Array) -> bool:
    """Given the gaps."""
    for k in range(state.size):
        if _is_away(scene, k, state[k]):
            return False
    if not scene.home.is_one_state:
        for branch in range(scene.counted.size):
            if work.gaps[branch] < scene.home.least_gap:
                return False
    return True


@inlined
def judge(code: Code, scene: Scene, work: Work, path: Array) -> int:
    """Whether the path has ended. It also fills in the gaps."""
    branch = first_branch(code, scene, work, path[STATE:])
    is_over = scene.edges.size > 0 and path[SLICE] == scene.edges.size - 1
    if branch >= 0 and (scene.is_reach or scene.is_steady or is_over):
        return WON if scene.counted[branch] and path[TIME] >= scene.opens else LOST
    if scene.is_steady:
        return LOST if path[TIME] > 0 and is_home(scene, work, path[STATE:]) else RUNNING
    return LOST if is_over or work.gaps[-1] == 0 else RUNNING


@inlined
def spots_after(work: Work, effect: int) -> tuple[Spot, Spot]:
    """The table's row, and the gap's own column, after a move with this effect."""
    cells, shares = work.landing_cells, work.landing_shares
    return Spot(cells[effect, 0], shares[effect, 0]), Spot(cells[effect, 1], shares[effect, 1])


@inlined
def _height(guide: Guide, work: Work, time_slice: int, effect: int, gap: float) -> float:
    """V at the present variables, but with the gap that this effect leaves. It also fills in that gap's spots."""
    gap_axis, cells, shares = guide.variables.size, work.landing_cells, work.landing_shares
    work.landings[effect] = gap
    first_row = guide.firsts[gap_axis + 1]
    cell, share = locate(guide, gap_axis + 1, first_row + cells[0, 0], gap)
    cells[effect, 0], shares[effect, 0] = cell - first_row, min(share, 1.0)
    cells[effect, 1], shares[effect, 1] = locate(guide, gap_axis, cells[0, 1], gap)
    row, column = spots_after(work, effect)
    height = term(guide, row, time_slice, column)
    for axis in range(gap_axis):
        height += term(guide, row, time_slice, Spot(work.cells[axis], work.shares[axis]))
    return height


@inlined
def read_guide(scene: Scene, guide: Guide, work: Work, path: Array) -> tuple[float, float]:
    """Given the gaps: V, and the log of the path's chance of success. It also places the state on the axes."""
    regime = 0
    for axis in range(guide.variables.size):
        cell, share = locate(guide, axis, work.cells[axis], path[STATE + guide.variables[axis]])
        work.cells[axis], work.shares[axis] = cell, share
        regime += guide.strides[axis] * (cell - guide.firsts[axis] + (share > 0.5))
    time_slice = int(path[SLICE])
    height = _height(guide, work, time_slice, index(0), work.gaps[scene.aim])
    knot, share = work.landing_cells[0, 1] - guide.firsts[guide.variables.size], work.landing_shares[0, 1]
    offsets = guide.offsets[regime, time_slice]
    return height, (1 - share) * offsets[knot] + share * offsets[knot + 1] - height


@inlined
def _loses(scene: Scene, work: Work, time: float) -> bool:
    """Given the gaps where a move lands."""
    for branch in range(scene.counted.size):
        if scene.counted[branch] and work.gaps[branch] == 0:
            return time < scene.opens
    return work.gaps[-1] == 0


@inlined
def _leads_home(scene: Scene, work: Work, state: Array, move: int, differences: int) -> bool:
    """For a home of one state, from which this state differs in so many variables."""
    for slot in slots_of(scene, move):
        k = scene.slot_variables[slot]
        differences += _is_away(scene, k, state[k] + work.changes[slot]) - _is_away(scene, k, state[k])
    return differences == 0


@inlined
def twist(code: Code, scene: Scene, guide: Guide, work: Work, path: Array, height: float) -> float:
    """Given the rates and `read_guide`: fill in the twisted rates, and return their sum."""
    state, time_slice = path[STATE:], int(path[SLICE])
    shuns_home = scene.shuns_loss and scene.home.is_one_state
    differences = 0
    for k in range(state.size if shuns_home else 0):
        differences += _is_away(scene, k, state[k])
    for effect in range(work.rises.size):
        work.rises[effect] = math.nan if effect else 0.0
    total = 0.0
    for move in range(work.rates.size):
        work.twisted[move] = 0.0
        if work.rates[move] == 0 or (shuns_home and _leads_home(scene, work, state, move, differences)):
            continue
        effect = index(scene.effects[move])
        if math.isnan(work.rises[effect]):
            apply(scene, work, state, move, 1.0)
            call(code.gaps, (state, scene.values, work.gaps))
            apply(scene, work, state, move, -1.0)
            gap = work.gaps[scene.aim] if work.gaps[scene.aim] >= 0 else 0.0  # an undefined one is reported on arrival
            work.rises[effect] = _height(guide, work, time_slice, effect, gap) - height
            if scene.shuns_loss and _loses(scene, work, path[TIME]):
                work.rises[effect] = math.inf
        rise = work.rises[effect]
        if rise == math.inf:
            continue
        row = spots_after(work, effect)[0]
        for slot in slots_of(scene, move):
            variable = index(scene.slot_variables[slot])
            axis = guide.axis_of[variable]
            if axis >= 0:
                here = Spot(work.cells[index(axis)], work.shares[index(axis)])
                there = locate(guide, axis, here.cell, state[variable] + work.changes[slot])
                rise += term(guide, row, time_slice, there) - term(guide, row, time_slice, here)
        work.twisted[move] = work.rates[move] * (math.exp(-min(max(rise, -_STEEPEST), _STEEPEST)) if rise else 1.0)
        total += work.twisted[move]
    return total


@inlined
def pick(rates: Array, position: float) -> int:
    """The move at this position in the running sum of the rates."""
    chosen = NO_MOVE
    for move in range(rates.size):
        if rates[move] > 0:
            chosen = move
            position -= rates[move]
            if position < 0:
                break
    return chosen


@inlined
def is_on_the_clock(scene: Scene, path: Array) -> bool:
    """Whether waits are drawn. They are not in a last slice that never ends."""
    return scene.edges.size > 0 and scene.edges[int(path[SLICE]) + 1] < math.inf


@inlined
def step(stream: Stream, scene: Scene, work: Work, path: Array, total: float, twisted: float) -> tuple[int, float]:
    """Make a move, or wait for the end of the slice; return the move and the wait. A dead end leaves no weight."""
    if is_on_the_clock(scene, path):
        edge = scene.edges[int(path[SLICE]) + 1]
        left = max(edge - path[TIME], 0.0)
        wait = min(exponential(stream) / twisted, left) if twisted > 0 else left
        path[LOG_WEIGHT] += (twisted - total) * wait
        if wait == left:
            path[TIME] = edge
            path[SLICE] += 1
            return NO_MOVE, wait
        factor = 1.0
    elif twisted > 0:
        wait, factor = 1 / total, twisted / total
    else:
        path[LOG_WEIGHT] = -math.inf
        return NO_MOVE, 0.0
    move = pick(work.twisted, bits.uniform(stream) * twisted)
    path[TIME] += wait
    path[LOG_WEIGHT] += math.log(factor * (work.rates[move] / work.twisted[move]))
    apply(scene, work, path[STATE:], move, 1.0)
    return move, wait


@inlined
def plain_step(stream: Stream, code: Code, scene: Scene, work: Work, state: Array) -> float:
    """Of a steady state's chain, without a twist; the mean wait for it."""
    total = total_rate(code, scene, work, state)
    apply(scene, work, state, pick(work.rates, bits.uniform(stream) * total), 1.0)
    return 1 / total


@inlined
def go_home(stream: Stream, code: Code, scene: Scene, work: Work, path: Array, most_steps: int) -> tuple[float, float]:
    """From the target, without a twist: the time that is spent in the target on the way, and the time in all."""
    state, in_target, time, holds = work.spare, 0.0, 0.0, True
    copy(path[STATE:], state)
    for _ in range(most_steps):
        wait = plain_step(stream, code, scene, work, state)
        time += wait
        in_target += wait * holds
        holds = first_branch(code, scene, work, state) >= 0
        if is_home(scene, work, state):
            return in_target, time
    raise Astray
