"""Importance sampling of ruin within a horizon.

One twist is tried first: its weights are at most Chernoff's bound, so if a pilot run finds a fair share of that bound,
nothing is hidden from it. Otherwise all the `ways` are mixed, with the chances that give the pilot run's paths the
least second moment: He and Owen, "Optimal mixture weights in multiple importance sampling".
"""

import math

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan
from estimators.schemes.risk import kernel, tables, ways
from estimators.schemes.risk.ways import ClaimCells, Way
from ldtools.models.risk.horizon.chernoff import Problem, problem_of
from ldtools.models.risk.model import Ruin
from ldtools.numerics.arrays import Array, exp, floats, log_sum

_PILOT_SEED = 20_260  # fixed, so that the estimator depends on the problem alone
_PILOT_PATHS = (200, 4000)  # the least and the most,
_PILOT_STEPS = 1e7  # for about this many draws
_GOOD_SCV = 12.0
_MOST_OVER_MEAN = 400.0  # the bound on a weight over the pilot's mean; a path that rare would still have been seen
_EVEN_SHARE = 0.15  # of the paths, spread over all ways, since a pilot run can miss one
_UPDATES = 60  # of the chances; they then change the second moment by under a percent
_TWIST = "claims are tilted by the twist and gaps by −decay, so that ruin comes about in time"
_MIXTURE = "each path follows one of several twists, some with one large claim, and is weighed against their mixture"


class _Mixture:
    def __init__(self, problem: Problem, claim_table: tables.Table, chosen: list[Way]) -> None:
        self.tables, self.walk = tables.build(problem, claim_table, chosen)
        self.steps = floats([tables.expected_steps(problem, claim_table, way) for way in chosen])
        # A way whose paths run on to a far horizon must not take all the time.
        thrift = np.minimum(np.median(self.steps) / self.steps, 1.0)
        self.even = thrift / thrift.sum()

    def job(self, chances: Array, columns: int = 1) -> Job:
        arguments = (tables.with_chances(self.tables, chances), self.walk)
        steps = chances @ self.steps + chances.size
        return Job(kernel.paths, arguments, steps, columns, scratch=chances.size + len(self.tables.moves))

    def pilot(self, chances: Array, number: int) -> tuple[Array, int]:
        """The rows of the paths that ended in ruin, and how many paths there were."""
        job = self.job(chances, columns=1 + chances.size)
        size = int(np.clip(_PILOT_STEPS / job.steps, *_PILOT_PATHS))
        logs = job.simulate(_PILOT_SEED, number, size)
        return logs[logs[:, 0] > -math.inf], size

    def improved(self, chances: Array, number: int) -> Array:
        hits, _ = self.pilot(chances, number)
        if not len(hits):
            return chances
        log_weights, log_ratios = hits[:, :1], hits[:, 1:]
        relative = exp(log_ratios + log_weights)  # each way's density over that of the pilot's mixture
        squares = exp(2 * (log_weights[:, 0] - log_weights.max()))
        tuned = self.even
        for _ in range(_UPDATES):
            mixture = relative @ ((1 - _EVEN_SHARE) * tuned + _EVEN_SHARE * self.even)
            tuned = tuned * np.sqrt(squares / mixture**2 @ relative)
            tuned /= tuned.sum()
        return (1 - _EVEN_SHARE) * tuned + _EVEN_SHARE * self.even


def _is_enough(alone: _Mixture, way: Way) -> bool:
    hits, size = alone.pilot(np.ones(1), 0)
    if not len(hits):
        return False
    log_mean = float(log_sum(hits[:, 0])) - math.log(size)
    scv = float(exp(2 * (hits[:, 0] - log_mean)).sum()) / size - 1
    walk, starts = alone.walk, alone.tables.start_ratios
    discount = way.decay - walk.premium * way.twist
    log_largest = discount * walk.horizon - way.twist * walk.barrier + 2 * float(np.ptp(starts))
    return scv < _GOOD_SCV and log_largest - log_mean < math.log(_MOST_OVER_MEAN)


def plan(event: Ruin) -> Plan:
    problem = problem_of(event)
    claim_table = tables.claims_table(problem)
    cells = ClaimCells(claim_table.points, claim_table.log_masses)
    twist = ways.one_twist(problem, cells)
    if not problem.claims.heavy_tailed and problem.moves.states == 1:
        alone = _Mixture(problem, claim_table, [twist])
        if _is_enough(alone, twist):
            settings = {"twist": twist.twist, "decay": twist.decay}
            return Plan(alone.job(np.ones(1)), _TWIST, "unbiased, with bounded weights", settings=settings)
    kinds = (ways.by_largest_claim, ways.by_several_large_claims, ways.within_one_phase)
    chosen = [twist, *(way for kind in kinds for way in kind(problem, cells))]
    mixture = _Mixture(problem, claim_table, chosen)
    chances = mixture.improved(mixture.improved(mixture.even, 1), 2)
    return Plan(mixture.job(chances), _MIXTURE, "unbiased", settings={"twists": len(chosen)})


def crude(event: Ruin) -> Plan:
    problem = problem_of(event)
    plain = _Mixture(problem, tables.claims_table(problem), [Way(0.0, 0.0, 0.0, steers_phases=False)])
    return Plan(plain.job(np.ones(1)), NO_CHANGE, CRUDE_GUARANTEE, crude=True)
