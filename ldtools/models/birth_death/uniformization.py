"""First-passage probabilities by uniformization of the tilted chain.

A chain whose rates are all below r moves at the ticks of a Poisson clock of rate r, by a matrix P, so
its masses at time t are

    p(t) = Σ_k e^(−rt) (rt)^k / k! · p(0) P^k.

Under Doob's transform the window is no longer rare, so doubles hold every mass that matters. The
chain is carried to the window's opening and absorbed from there on, so nothing is ever subtracted.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.birth_death.chain import ROUGH_SADDLE, Chain, Window, chain_of
from ldtools.models.birth_death.model import FirstPassage
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON, Array, exp, log, log_sum
from ldtools.numerics.contour import Value

_MAX_WORK = 3e10  # steps × states, which sets the time taken
_MAX_STEPS = 2e7  # several arrays have an entry for each step
# An inversion's cost grows with the states but not with time. It takes over beyond these many steps, unless the
# work is cheap anyway.
_WORTH_LAPLACE = 4e5
_WORTH_LAPLACE_A_STATE = 20
_CHEAP_WORK = 1e9
_WORK_A_CALL = 5e7  # states × steps: a fraction of a second, for which a compiled call holds back Ctrl-C
_CLOCK_MARGIN = 1.001  # over the fastest state's rate, so that rounding leaves every chance of staying positive
# Poisson counts are cut off at e^-depth. The first depth serves a window that the tilt makes typical; the second is
# near the least mass that the kernel keeps.
_DEPTHS = (50.0, 640.0)
_LOG_CLEARANCE = 32  # what is cut off must be below e^-32, or about 1e-14, of what is kept


class _Attempt(NamedTuple):
    log_probability: float
    log_share: float  # of the tilted chain's mass that succeeds, to be compared with what was cut off
    steps: int


class _Run(NamedTuple):
    mixed: Array  # the masses, summed over the steps with their weights
    last: Array  # the mass next to the level, before each step


class _Uniformized:
    """The chain tilted by s, as steps at the ticks of a Poisson clock."""

    def __init__(self, chain: Chain, s: float) -> None:
        self.route = chain.route
        self.tilted = chain.tilted(s)
        self.size = self.tilted.towards.size
        self.plain_clock = _CLOCK_MARGIN * float((self.route.towards + self.route.away).max())
        self.clock = self.plain_clock + s  # the tilt adds s to every state's total rate

    def run(self, masses: Array, weights: Array) -> _Run:
        """One step from these masses for each weight."""
        from ldtools.models.birth_death.chain_steps import Moves, advance  # imports numba, which is slow

        moves = Moves(
            up=np.append(0.0, self.tilted.towards[:-1]) / self.clock,
            stay=(self.plain_clock - self.route.towards - self.route.away) / self.clock,
            down=np.append(self.tilted.away[1:], 0.0) / self.clock,
        )
        run = _Run(mixed=np.zeros(self.size), last=np.empty(weights.size))
        masses, spare = np.pad(masses, 1), np.zeros(self.size + 2)
        steps_a_call = 2 * math.ceil(_WORK_A_CALL / self.size / 2)  # even, so that the masses end where they began
        for first in range(0, weights.size, steps_a_call):
            steps = slice(first, first + steps_a_call)
            advance(masses, spare, moves, weights[steps], run.mixed, run.last[steps])
        return run

    def masses_at(self, time: float, steps: int, depth: float) -> Array:
        at_start = (np.arange(self.size) == self.route.start).astype(float)
        log_weights = _log_poisson(self.clock * time, steps)
        return self.run(at_start, np.where(log_weights > -depth, exp(log_weights), 0.0)).mixed

    def absorbed(self, masses: Array, steps: int) -> Array:
        """The mass that reaches the level at each step."""
        return self.run(masses, np.zeros(steps)).last * self.tilted.towards[-1] / self.clock


def _log_poisson(mean: float, count: int) -> Array:
    """log masses of 0 … count − 1, built outwards from the mode, as the usual formula cancels."""
    mode = min(int(mean), count - 1)
    ratios = log(mean / np.arange(1, count))
    below = -np.cumsum(ratios[:mode][::-1])[::-1]
    above = np.cumsum(ratios[mode:])
    logs = np.concatenate([below, [0.0], above])
    return logs - log_sum(logs)


def _steps_needed(mean: float, depth: float, states: int) -> int:
    """Where a Poisson count's tail is below e^-depth (Bernstein's inequality), and more steps to cross the states."""
    if not mean:
        return 1
    return int(mean + math.sqrt(2 * depth * mean) + depth + min(states, 2 * depth))


def _require_affordable(steps: int, states: int) -> None:
    work = steps * states
    inversion_is_quicker = steps > _WORTH_LAPLACE + _WORTH_LAPLACE_A_STATE * states and work > _CHEAP_WORK
    if steps > _MAX_STEPS or work > _MAX_WORK or inversion_is_quicker:
        raise NoMethodError(f"it would take {steps:.0e} steps on {states:,} states, which is past the limit")


def _attempt(chain: Chain, window: Window, s: float, depth: float) -> _Attempt:
    """The probability under the tilt s, with Poisson counts cut off at e^-depth."""
    opens, closes = window
    ticking = _Uniformized(chain, s)
    plain_clock, log_reach = ticking.plain_clock, ticking.tilted.log_reach
    span = 0.0 if math.isinf(closes) else closes - opens
    steps_before = _steps_needed(ticking.clock * opens, depth, ticking.size)
    steps_within = _steps_needed(max(ticking.clock, plain_clock) * span, depth, ticking.size)
    steps = steps_before + steps_within
    _require_affordable(steps, ticking.size)

    at_opening = ticking.masses_at(opens, steps_before, depth)
    log_untilt = log_reach[chain.route.start] + s * opens
    if math.isinf(closes):
        log_share = float(log_sum(log(at_opening) + chain.log_ever - log_reach))
        return _Attempt(log_untilt + log_share, log_share, steps)

    # Mass absorbed at step k is untilted by (clock / plain clock)^k, and counts if the plain clock ticks k times.
    absorbed = ticking.absorbed(at_opening, steps_within)
    log_growth = np.arange(1, steps_within + 1) * math.log1p(s / plain_clock)
    log_ticks = _log_poisson(plain_clock * span, steps_within + 1)
    log_in_time = np.logaddexp.accumulate(log_ticks[::-1])[::-1][1:]
    log_total = float(log_sum(log(absorbed) + log_growth + log_in_time))
    # The untilting over the window, and a window shorter than a tick, scale what was cut off as much as the total.
    log_share = log_total - max(s * span, 0.0) - min(0.0, math.log(plain_clock * span))
    return _Attempt(log_untilt + log_total, log_share, steps)


def _relative_error(chain: Chain, attempt: _Attempt, s: float, opens: float) -> float:
    """Rounding in each step, each state and the large exponents; and the paths lost where the route was cut off."""
    states = chain.route.states.size
    roundings = 2 * attempt.steps + 4 * states + 8 * abs(attempt.log_probability) + 8 * abs(s) * opens
    leak = math.exp(min(chain.log_leak - attempt.log_probability, 0.0))
    return EPSILON * roundings + leak


def solve(event: FirstPassage, digits: int) -> Value:
    chain = chain_of(event)
    opens, _ = event.within
    s = chain.saddle(event.within, ROUGH_SADDLE)
    for depth in _DEPTHS:
        attempt = _attempt(chain, event.within, s, depth)
        if attempt.log_share > _LOG_CLEARANCE - depth:
            return Value(precision.from_log(attempt.log_probability), _relative_error(chain, attempt, s, opens))
    raise NoMethodError("no tilt makes this window typical, and its probability underflows")
