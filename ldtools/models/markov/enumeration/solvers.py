"""Choosing a solver by the work that it would take. Work is counted in operations of about a nanosecond."""

import math
from collections.abc import Callable

from ldtools.errors import NoMethodError
from ldtools.models.markov.enumeration import elimination, iteration, squaring, uniformization
from ldtools.models.markov.enumeration.flows import Flows, Totals
from ldtools.models.markov.enumeration.uniformization import Evolved
from ldtools.models.markov.enumeration.wide import Wide, number

_MOST_WORK = 1e11  # about two minutes
_MOST_ELIMINATION = 4e11  # its operations are vectorised
_QUICK = 1e9  # so little that a cheaper solver is not worth seeking
_HOPE = 0.1  # the share of the work that is spent on a try whether the law settles early
_LONGEST_TRY = 4e9  # and the most
_FEWEST_TO_SETTLE = 2000  # steps
_LONG_RUN_ERROR = 1e-7  # of a law that has settled, which is not worth squaring to improve
_SWEEPS_A_MOVE = 100  # about what iteration needs for each move of the chain's depth, in elimination's operations
_PLAINLY_ENOUGH = 1e-8  # an error that is not worth a far longer computation


def totals(flows: Flows, initial: Wide, tolerance: float) -> Totals:
    """The rewards until the chain leaks away, which it must from every state."""
    if not initial.mantissas.any():
        return Totals([number(0)] * flows.rewards.shape[1], 0.0)
    as_iteration = min(max(_QUICK, _SWEEPS_A_MOVE * flows.depth * flows.rates.nnz), _MOST_ELIMINATION)
    attempts: tuple[Callable[[], Totals | None], ...] = (
        lambda: elimination.totals(flows, initial, as_iteration),
        lambda: iteration.totals(flows, initial, tolerance, min(as_iteration, _MOST_WORK)),
        lambda: elimination.totals(flows, initial, _MOST_ELIMINATION),
        lambda: iteration.totals(flows, initial, tolerance, _MOST_WORK) if as_iteration < _MOST_WORK else None,
    )
    best = Totals([], math.inf)
    for attempt in attempts:
        if (found := attempt()) is not None and found.error < best.error:
            best = found
        if best.error <= max(tolerance, _PLAINLY_ENOUGH):
            return best
    if best.error < 1:
        return best
    raise NoMethodError(f"its {flows.size:,} states are too entwined to eliminate, and mix too slowly to iterate")


def _too_long(steps: float, states: int) -> NoMethodError:
    return NoMethodError(f"the time takes {steps:.0e} steps at the fastest rate, over {states:,} states or more")


def require_affordable(steps: float, states: int, moves: int) -> None:
    """Raise if `evolve` could neither take all these steps, nor enough for the law to settle."""
    if steps * moves > _MOST_WORK and _FEWEST_TO_SETTLE * moves > _LONGEST_TRY:
        raise _too_long(steps, states)


def evolve(flows: Flows, law: Wide, time: float, depth: float, needs_law: bool) -> Evolved:
    """The law after some time, and the rewards until then. Chances below exp(−depth) may be dropped."""
    if not flows.exits.any():
        return Evolved(law, [number(0)] * flows.rewards.shape[1], 0.0, number(0))
    steps = uniformization.clock_rate(flows) * time
    by_steps = uniformization.steps_for(steps, depth) * (flows.rates.nnz + 2 * flows.size)
    by_squaring = squaring.work(flows, time, depth)
    if by_squaring < min(by_steps, _QUICK):
        return squaring.evolve(flows, law, time, depth)
    # Steps end early if the law settles, so they are worth a short try even where all of them would take too long.
    dearest = min(by_squaring, _MOST_WORK)
    budget = math.inf if by_steps < dearest else min(_HOPE * dearest, _LONGEST_TRY)
    found = uniformization.evolve(flows, law, time, depth, budget, needs_law)
    if by_squaring < min(by_steps, _MOST_WORK) and (found is None or found.error > _LONG_RUN_ERROR):
        return squaring.evolve(flows, law, time, depth)
    if found is None:
        raise _too_long(steps, flows.size)
    return found
