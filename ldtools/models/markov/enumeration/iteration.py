"""Total rewards, by Gauss and Seidel's iteration with bounds on what it has yet to add.

The expected visits to the states are a sum d + dM + dM² + …, where M ≥ 0 is one sweep. Let D be the sum of m terms in a
row. If the next m sum to between a·D and b·D in every state, with b < 1, then so it goes on for ever (Collatz,
"Einschließungssatz für die charakteristischen Zahlen von Matrizen"). The rest is then between two geometric series, in
every state, however rare.
"""

import math

import numpy as np
from scipy import sparse

from ldtools.models.markov.enumeration.elimination import rounding_error
from ldtools.models.markov.enumeration.flows import Flows, Totals, columns
from ldtools.models.markov.enumeration.sweeps import Matrix, sweep
from ldtools.models.markov.enumeration.wide import Wide
from ldtools.numerics.arrays import EPSILON

_SHORTEST_RUN = 12  # sweeps between two checks, which cost a few sweeps each
_RUN_SHARE = 16  # a run is this many times shorter than all before it
_TRIAL = 100  # sweeps, after which we judge whether the chain lingers
_LINGERS = 0.999  # the share that survives a sweep, if it does
_LEAST_RATIO_ERROR = 8 * EPSILON


class _Sweeper:
    def __init__(self, flows: Flows, initial: Wide) -> None:
        per_visit = sparse.diags_array(1 / flows.exits)
        self.rewards = sparse.csc_array(per_visit @ flows.rewards)
        self._matrix = Matrix.of(per_visit @ flows.rates)
        self._term = self._first_term(initial)
        self.visits = self._term
        self.sweeps = 0

    def _first_term(self, initial: Wide) -> Wide:
        """The visits that are made by moves to later states alone.

        That is a sweep in which each state also keeps what it has, and receives nothing from later ones.
        """
        ends, senders, shares = self._matrix
        size = ends.size - 1
        onward = sparse.triu(sparse.csc_array((shares, senders.view(np.int32), ends.view(np.int32)), (size, size)))
        return sweep(Matrix.of(onward + sparse.eye_array(size)), initial, Wide.of(np.ones(1)), 0, in_place=True)[0]

    @property
    def work(self) -> float:
        return self.sweeps * self._matrix.work

    def run(self, sweeps: int) -> Wide:
        """The sum of the next terms."""
        size = self._term.mantissas.size
        self._term, added = sweep(self._matrix, self._term, Wide.of(np.ones(sweeps)), size, in_place=True)
        self.visits = self.visits.plus(added)
        self.sweeps += sweeps
        return added


def _bracket(sweeper: _Sweeper, earlier: Wide, later: Wide) -> Totals:
    ratios = later.ratios_to(earlier)
    least, most = (ratios.min(), ratios.max()) if ratios.size else (0.0, 0.0)
    least, most = least * (1 - _LEAST_RATIO_ERROR), most * (1 + _LEAST_RATIO_ERROR)
    if not most < 1:
        return Totals([], math.inf)
    low, high = float(least / (1 - least)), float(most / (1 - most))
    pairs = list(zip(sweeper.visits.dot(sweeper.rewards), later.dot(sweeper.rewards), strict=True))
    errors = (float(last * (high - low) / 2 / (so_far + last * low)) for so_far, last in pairs if so_far)
    return Totals([so_far + last * (low + high) / 2 for so_far, last in pairs], max(errors, default=0.0))


def _summed(flows: Flows, initial: Wide, tolerance: float, budget: float, may_cut: bool) -> Totals:
    sweeper, best = _Sweeper(flows, initial), Totals([], math.inf)
    while sweeper.work < budget:
        run = max(_SHORTEST_RUN, sweeper.sweeps // _RUN_SHARE)
        earlier, later = sweeper.run(run), sweeper.run(run)
        found = _bracket(sweeper, earlier, later)
        top = int(earlier.exponents.max())
        masses = float(earlier.doubles(top).sum()), float(later.doubles(top).sum())
        survival = (masses[1] / masses[0]) ** (1 / run) if masses[0] else 0.0
        if may_cut and sweeper.sweeps > _TRIAL and survival > _LINGERS:
            return _through_hub(flows, initial, int(later.doubles(top).argmax()), tolerance, budget)
        # Each sweep rounds, and the extrapolation stands for 1 / (1 − survival) more of them.
        stood_for = 1 / max(1 - survival, EPSILON)
        rounding = rounding_error(flows) + 2 * EPSILON * (sweeper.sweeps + stood_for)
        if found.error + rounding < best.error:
            best = found._replace(error=found.error + rounding)
        if found.error <= max(tolerance, rounding) and best.error < 1:
            break
    return best


def _through_hub(flows: Flows, initial: Wide, hub: int, tolerance: float, budget: float) -> Totals:
    """Cut the paths at a state where the chain lingers. It is left about 1 / P(leak before a return) times."""
    others = np.arange(flows.size) != hub
    rewards = columns(flows.rewards, flows.leaks, flows.rates[:, [hub]])
    rest = flows._replace(rewards=rewards).within(others)
    away = Wide.of(flows.rates[[hub]].toarray()[0, others])
    before = _summed(rest, initial.at(others), tolerance / 4, budget / 2, may_cut=False)
    cycle = _summed(rest, away, tolerance / 4, budget / 2, may_cut=False) if before.values else before
    if not cycle.values:
        return cycle
    *earned, leaked, _ = (
        value + float(own) for value, own in zip(cycle.values, rewards[[hub]].toarray()[0], strict=True)
    )
    *first, _, arrives = before.values
    time_at_hub = (arrives + initial.at([hub]).numbers()[0]) / leaked
    values = [early + time_at_hub * each for early, each in zip(first, earned, strict=True)]
    return Totals(values, before.error + 2 * cycle.error)


def totals(flows: Flows, initial: Wide, tolerance: float, budget: float) -> Totals:
    """The best that the budget of operations allows. Its error may be infinite."""
    return _summed(flows, initial, tolerance, budget, may_cut=True)
