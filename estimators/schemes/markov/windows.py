"""The kernel that samples: twisted paths under weight windows.

A path's promise is its weight times the guide's chance of success. One whose promise has grown is split, and one whose
promise has fallen plays roulette (Booth and Hendricks, "Importance estimation in forward Monte Carlo calculations").
Neither changes the mean, so all that grows from one root is one unbiased replication, whatever the guide.
"""

import math
from typing import NamedTuple

from estimators.samplers import bits
from estimators.samplers.bits import Stream
from estimators.schemes.markov import steps
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.scene import LOG_WEIGHT, SLICE, STATE, TIME, Code, Scene
from estimators.schemes.markov.steps import RUNNING, WON, Work
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

DEPTH = 200  # splits that may wait for their turn
# Columns of the output, as logarithms. The last three are for a steady state.
PAYOFF, WINNERS_TIME, PLAIN_TIME, PLAIN_PAYOFF, COLUMNS = range(5)
# Of a promise over the centre. Early splitting keeps weights light-tailed; early roulette only adds noise.
_SPLIT_ABOVE, _ROULETTE_BELOW = math.log(1.7), math.log(1 / 6)
_MOST_COPIES = 16
_LONGEST_RETURN = 10**8  # steps from the target to home


class Rules(NamedTuple):
    origin: Array  # the state from which a replication starts
    log_centre: float  # of the windows; NaN for none
    patience: float  # steps of one root, after which the windows rise so that it dies out
    run_in: int  # plain steps before a steady state is watched
    watched: int  # and those for which it is; 0 for one cycle
    grows: bool  # whether a steady state's paths are also sent out to the target


class Stack(NamedTuple):
    paths: Array  # row 0 is the path that is being followed
    copies: Array  # that are still to be made of each other row
    plain: Array  # the state of a steady state's plain path


@inlined
def _log_add(first: float, second: float) -> float:
    low, high = min(first, second), max(first, second)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@inlined
def _grow(
    stream: Stream, code: Code, scene: Scene, guide: Guide, work: Work, rules: Rules, stack: Stack, logs: Array
) -> None:
    """Add what comes of one root in the plain state to the logs."""
    path, waiting, taken = stack.paths[0], 0, 0
    path[TIME] = path[SLICE] = path[LOG_WEIGHT] = 0.0
    steps.copy(stack.plain, path[STATE:])
    while True:
        bits.heed_limit_now(stream)
        ending = steps.judge(code, scene, work, path) if path[LOG_WEIGHT] > -math.inf else steps.LOST
        if ending == WON:
            reward, time = 1.0, 0.0
            if scene.is_steady:
                reward, time = steps.go_home(stream, code, scene, work, path, _LONGEST_RETURN)
            logs[PAYOFF] = _log_add(logs[PAYOFF], path[LOG_WEIGHT] + math.log(reward))
            logs[WINNERS_TIME] = _log_add(logs[WINNERS_TIME], path[LOG_WEIGHT] + math.log(path[TIME] + time))
        if ending != RUNNING:
            if not waiting:
                return
            steps.copy(stack.paths[waiting], path)
            stack.copies[waiting] -= 1
            waiting -= stack.copies[waiting] == 0
            continue

        height, log_chance = steps.read_guide(scene, guide, work, path)
        excess = path[LOG_WEIGHT] + log_chance - rules.log_centre - max(taken / rules.patience - 1, 0.0)
        if taken and excess < _ROULETTE_BELOW:
            if bits.uniform(stream) >= math.exp(excess):
                path[LOG_WEIGHT] = -math.inf
                continue
            path[LOG_WEIGHT] -= excess
        elif taken and excess > _SPLIT_ABOVE and waiting < DEPTH:
            copies = round(math.exp(min(excess, math.log(_MOST_COPIES))))
            path[LOG_WEIGHT] -= math.log(copies)
            waiting += 1
            steps.copy(path, stack.paths[waiting])
            stack.copies[waiting] = copies - 1
        total = steps.total_rate(code, scene, work, path[STATE:])
        steps.step(stream, scene, work, path, total, steps.twist(code, scene, guide, work, path, height))
        taken += 1


@Kernel
def sample(
    state: Array, code: Code, scene: Scene, guide: Guide, work: Work, rules: Rules, stack: Stack, logs: Array
) -> None:
    """`logs` starts as −∞. In a steady state, a root grows from each step that a plain path takes at home."""
    stream = bits.new_stream()
    bits.start(stream, state)
    for replication in range(logs.shape[0]):
        steps.copy(rules.origin, stack.plain)
        time = in_target = 0.0
        taken = 0
        while True:
            is_root, holds = True, False
            if scene.is_steady:
                holds = steps.first_branch(code, scene, work, stack.plain) >= 0
                is_home = steps.is_home(scene, work, stack.plain)
                if taken == rules.run_in + rules.watched if rules.watched else taken and is_home:
                    break
                is_root = rules.grows and is_home and taken >= rules.run_in
            if is_root:
                _grow(stream, code, scene, guide, work, rules, stack, logs[replication])
            if not scene.is_steady:
                break
            wait = steps.plain_step(stream, code, scene, work, stack.plain) * (taken >= rules.run_in)
            time += wait
            in_target += wait * holds
            taken += 1
        logs[replication, PLAIN_TIME], logs[replication, PLAIN_PAYOFF] = math.log(time), math.log(in_target)
    bits.finish(stream, state)
