"""The twisted walk for a level that can be reached in several ways, or that lies under a bound.

A walk follows the measure Qₖ with the chance πₖ, and whichever it follows, its weight is

    L = 1 / Σ πₖ dQₖ/dP,

so no path weighs more than 1 / πₖ times what it would under the measure that suits it best. That is the defensive
mixture of Hesterberg, "Weighted average importance sampling and defensive mixture distributions". The second moment
E_P L is convex in the shares π, so a pilot run over all candidates can choose them. Its seed is fixed, and its
replications are not used again.
"""

from typing import NamedTuple

import numpy as np

from estimators.plan import Job, require_affordable
from estimators.samplers import alias
from estimators.schemes.queue.mixed_kernel import Measures, Model, Targets, walks
from estimators.schemes.queue.mixed_model import CutModel
from estimators.schemes.queue.mixed_twists import Candidate, Proposer
from estimators.schemes.queue.scores import Change
from estimators.schemes.queue.steps import FIRST_LEVEL
from ldtools.errors import NoMethodError
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import Array, exp, floats, log_sum

_PILOT_LEVELS = 3  # the lowest, the highest and one between stand for all
_PILOT_WALKS = 200  # for each candidate, where they can be afforded
_LEAST_PILOT_WALKS = 8
_PILOT_DRAWS = 4e6  # a few tenths of a second
_MOST_PILOT_DRAWS = 5e7
_ROUNDS = 60  # of improving the shares, which need not be exact
_LEAST_GAIN = 2e-3  # the share of the second moment's fall that a candidate must account for, to be kept
_DEFENCE = 0.5  # the share of the time that is spread evenly over the measures that are kept

_NO_RECORDS = np.zeros((0, 0, 0))


class Mixture(NamedTuple):
    job: Job
    twist: float  # of the measure that is drawn most
    measures: int


def _measures(model: CutModel, candidates: list[Candidate], shares: Array) -> Measures:
    far = [model.log_gains(each.log_guide, each.straying) for each in candidates]
    near = [
        model.log_gains(model.heedless(each.log_guide, each.twist), each.straying) if each.near else gains
        for each, gains in zip(candidates, far, strict=True)
    ]
    log_gains = np.array([far, near])
    choices = np.empty(log_gains.size, alias.CHOICE)
    alias.fill(choices, (model.log_masses + log_gains).ravel(), np.tile(model.widths, 2 * len(candidates)))
    stopping = floats([each.stopping for each in candidates])
    log_gains[..., : model.layout.regular.size] += np.log1p(-stopping)[:, None]
    log_shares = np.log(shares / shares.sum())
    picks = alias.guided_choices(log_shares, np.zeros(shares.size), np.array([shares.size]))
    by_entry = np.ascontiguousarray(np.moveaxis(log_gains, -1, 0))
    return Measures(picks, log_shares, choices, by_entry, floats([each.near for each in candidates]), stopping)


def _job(model: Model, measures: Measures, targets: Targets, draws: float, records: Array = _NO_RECORDS) -> Job:
    parameters = model.move_scores.shape[1]
    return Job(
        walks,
        (model, measures, targets, records),
        steps=draws * np.unique(targets.unserved).size,
        columns=FIRST_LEVEL + targets.heights.size + 2 * parameters,
        scratch=measures.log_shares.size + parameters,
    )


class _Hits(NamedTuple):
    """Of the pilot run, at one level."""

    weights: Array  # each one's share of the estimate
    densities: Array  # by hit and candidate: dQₖ/dP times the estimate


def _pilot(cut: CutModel, model: Model, candidates: list[Candidate], targets: Targets, draws: Array) -> list[_Hits]:
    counts = np.clip(_PILOT_DRAWS / draws.size / draws, _LEAST_PILOT_WALKS, _PILOT_WALKS)
    if counts @ draws > _MOST_PILOT_DRAWS:
        raise NoMethodError(f"the model's time scales are so far apart that a walk takes about {draws.max():.0e} steps")
    measures = _measures(cut, candidates, counts)
    size = int(counts.sum())
    records = np.zeros((size, targets.heights.size, draws.size))
    logs = _job(model, measures, targets, float(counts @ draws) / size, records).simulate(0, 0, size)
    found = []
    for level in range(targets.heights.size):
        log_weights = logs[:, FIRST_LEVEL + level]
        if (hit := log_weights > -np.inf).any():
            log_total = log_sum(log_weights[hit])
            log_densities = records[hit, level] - measures.log_shares + log_total - np.log(size)
            weights = exp(log_weights[hit] - log_total)
            matters = weights > np.finfo(float).eps
            found.append(_Hits(weights[matters], exp(log_densities[matters])))
    return found


def _gains(pilot: list[_Hits], shares: Array) -> Array:
    """How much each candidate accounts for of the fall in the second moments, as all shares grow together."""
    falls = sum((hits.weights / (hits.densities @ shares) ** 2) @ hits.densities for hits in pilot) * shares
    return falls / falls.sum()


def _best_shares(pilot: list[_Hits], draws: Array, essential: Array) -> Array:
    """They minimise the second moments times the time; there each candidate's gain is its share of the time."""
    even = 1 / draws / (1 / draws).sum()
    if not pilot:
        return even
    shares = even
    for _ in range(_ROUNDS):
        shares = np.sqrt(shares * _gains(pilot, shares) / draws * (shares @ draws))
    kept = essential | (_gains(pilot, shares) > _LEAST_GAIN)
    return kept * ((1 - _DEFENCE) * shares + _DEFENCE * (shares @ draws) / kept.sum() / draws)


def mixture(work: Workload, targets: Targets, changes: dict[str, Change]) -> Mixture:
    picked = np.unique(np.linspace(0, targets.heights.size - 1, _PILOT_LEVELS).astype(int))
    few = Targets(targets.heights[picked], targets.unserved[picked], targets.own_service)
    proposer = Proposer(work, few, changes)
    candidates = list(proposer.candidates())
    draws = floats([each.draws for each in candidates])
    require_affordable(draws.max())
    model = proposer.model.for_kernel()
    pilot = _pilot(proposer.model, model, candidates, few, draws)
    shares = _best_shares(pilot, draws, np.array([each.essential for each in candidates]))

    kept = np.flatnonzero(shares)
    measures = _measures(proposer.model, [candidates[k] for k in kept], shares[kept])
    job = _job(model, measures, targets, float(shares @ draws / shares.sum()))
    return Mixture(job, candidates[int(shares.argmax())].twist, kept.size)
