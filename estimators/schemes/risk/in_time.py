"""Importance sampling of ruin within a horizon.

One twist is tried first, whose weights are at most Chernoff's bound. If that is not enough, all the `ways` are mixed.
"""

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan
from estimators.schemes.mixture import Mixture
from estimators.schemes.risk import kernel, tables, ways
from estimators.schemes.risk.ways import ClaimCells, Way
from ldtools.models.risk.horizon.chernoff import Problem, problem_of
from ldtools.models.risk.model import Ruin
from ldtools.numerics.arrays import Array, floats

_TWIST = "claims are tilted by the twist and gaps by −decay, so that ruin comes about in time"
_MIXTURE = "each path follows one of several twists, some with one large claim, and is weighed against their mixture"


class _Mixture(Mixture):
    def __init__(self, problem: Problem, claim_table: tables.Table, chosen: list[Way]) -> None:
        self.tables, self.walk = tables.build(problem, claim_table, chosen)
        super().__init__(floats([tables.expected_steps(problem, claim_table, way) for way in chosen]))

    def job(self, chances: Array, columns: int = 1) -> Job:
        arguments = (tables.with_chances(self.tables, chances), self.walk)
        steps = chances @ self.steps + chances.size
        return Job(kernel.paths, arguments, steps, columns, scratch=chances.size + len(self.tables.moves))


def _log_largest_weight(alone: _Mixture, way: Way) -> float:
    walk, starts = alone.walk, alone.tables.start_ratios
    discount = way.decay - walk.premium * way.twist
    return discount * walk.horizon - way.twist * walk.barrier + 2 * float(np.ptp(starts))


def plan(event: Ruin) -> Plan:
    problem = problem_of(event)
    claim_table = tables.claims_table(problem)
    cells = ClaimCells(claim_table.points, claim_table.log_masses)
    twist = ways.one_twist(problem, cells)
    if not problem.claims.heavy_tailed and problem.moves.states == 1:
        alone = _Mixture(problem, claim_table, [twist])
        if alone.is_enough(_log_largest_weight(alone, twist)):
            settings = {"twist": twist.twist, "decay": twist.decay}
            return Plan(alone.job(np.ones(1)), _TWIST, "unbiased, with bounded weights", settings=settings)
    kinds = (ways.by_largest_claim, ways.by_several_large_claims, ways.within_one_phase)
    chosen = [twist, *(way for kind in kinds for way in kind(problem, cells))]
    return Plan(
        _Mixture(problem, claim_table, chosen).best_job(), _MIXTURE, "unbiased", settings={"twists": len(chosen)}
    )


def crude(event: Ruin) -> Plan:
    problem = problem_of(event)
    plain = _Mixture(problem, tables.claims_table(problem), [Way(0.0, 0.0, 0.0, steers_phases=False)])
    return Plan(plain.job(np.ones(1)), NO_CHANGE, CRUDE_GUARANTEE, crude=True)
