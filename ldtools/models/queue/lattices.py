"""Exact values where gaps and service times both have atoms, and one of them has a density too.

The work then has atoms, and a round level often is one. On a lattice of step h that holds the atoms and the level, ties
are decided exactly. A density is rounded to it, up or down so as to keep its mean, which gives

    P(h) = P + a h + b h² + …,

and Richardson's extrapolation over four lattices takes out the first three terms.
"""

import math
from collections.abc import Callable

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import Law, Layer, Uniform, measure
from ldtools.laws.composite import blend, without_atom
from ldtools.laws.custom_masses import EveryAtom
from ldtools.laws.discrete import Table, merged
from ldtools.laws.law import Part
from ldtools.models.queue import atoms, idle_renewal, lundberg
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics import ties
from ldtools.numerics.arrays import log, log_difference, log_sum
from ldtools.numerics.contour import Value

_COARSENINGS = (8, 4, 2, 1)  # the steps, over the finest
_POINTS_PER_SPREAD = 128  # on the finest lattice, which leaves an error near 1e-7 for a smooth density
_LEAST_PER_SPREAD = 16  # with fewer, the coarsest lattice is too rough for the expansion
_MAX_POINTS = 2**16  # over the range that an inversion must cover,
_MAX_VALUES = 2**13  # and over that of one law
_MIXING_GAPS = 24  # so far above the level, the walk forgets on its way down where it came from
_LOG_RAREST_GAP = -30.0  # a longer one adds nothing to the digits that extrapolation reaches
_SAFETY = 4  # over the last correction, since a density with a pole gives other powers of h


def _spread_out(law: Law, step: float, top: float, tilt: float) -> Law:
    """Each value is shared between the lattice points on its two sides."""
    positions, log_masses = atoms.in_steps(law, step, top, tilt)
    below, share = np.divmod(positions, 1.0)
    points, logs = merged([Table(below, log_masses + log(1 - share)), Table(below + 1, log_masses + log(share))])
    return EveryAtom(step * points, logs - log_sum(logs))


def _unit(event: WorkEvent, work: Workload, gaps: Law) -> float | None:
    """The step of the coarsest lattice that holds the atoms and the level."""
    values = [measure.atoms(work.service).values, work.drain * measure.atoms(gaps).values]
    level = [] if isinstance(event, Backlog) else [level_of(event)]
    points = np.concatenate([*values, level])
    return ties.common_step(points) if points.any() else 8 * work.mean_gap


def _finest_step(event: WorkEvent, work: Workload, gaps: Law, w: float) -> float:
    laws = [(work.service, 1.0), (gaps, work.drain)]
    spread = min(factor * part.law.spread for law, factor in laws if (part := measure.split(law).continuous))
    longest_service, longest_gap = atoms.longest_values(work, w)
    least = max(
        idle_renewal.finest_lattice(work),
        atoms.inverted_range(event, work, w) / _MAX_POINTS,
        max(longest_service, work.drain * longest_gap) / _MAX_VALUES,
    )
    if (unit := _unit(event, work, gaps)) is not None:
        wanted = max(math.ceil(_POINTS_PER_SPREAD * unit / spread / _COARSENINGS[0]), 1)
        coarsest_steps = min(wanted, math.floor(unit / least / _COARSENINGS[0]))
        if coarsest_steps and (step := unit / coarsest_steps / _COARSENINGS[0]) <= spread / _LEAST_PER_SPREAD:
            return step
    raise NoMethodError("no lattice that holds the atoms and resolves the density can be afforded")


def has_ties_beside_density(work: Workload) -> bool:
    has_density = work.gaps is not None and not (measure.is_discrete(work.gaps) and measure.is_discrete(work.service))
    return has_density and work.is_atomic


def with_tail_piled(event: WorkEvent) -> WorkEvent:
    """With a bounded service time that gives the same probability, as in `question`, but as a law that can be rounded.

    Beyond a cap, a uniform law takes the tail's mass and mean.
    """
    work = workload_of(event.model)
    assert work.gaps is not None
    longest_gap = work.drain * measure.quantile_beyond(work.gaps, _LOG_RAREST_GAP)
    reach = (level_of(event) + 1) * longest_gap if isinstance(event, Backlog) else level_of(event)
    cap = reach + max(_MIXING_GAPS * work.mean_gap, longest_gap)
    capped = Layer(work.service, limit=cap)
    log_beyond = measure.log_mass_at(capped, cap)
    pile = Uniform(cap, cap + 2 * math.exp(work.service.log_excess(cap) - log_beyond))
    below = Part(float(log_difference(0.0, log_beyond)), without_atom(capped, cap))
    return atoms.with_laws(event, work.gaps, blend([below, Part(log_beyond, pile)]))


def extrapolated(event: WorkEvent, solve: Callable[[WorkEvent], Value]) -> Value:
    """For a light tail."""
    work = workload_of(event.model)
    assert work.gaps is not None
    w = lundberg.required_root(work)
    finest = _finest_step(event, work, work.gaps, w)
    longest_service, longest_gap = atoms.longest_values(work, w)
    found = []
    for step in finest * np.array(_COARSENINGS):
        gaps = _spread_out(work.gaps, step / work.drain, longest_gap, 0.0)
        service = _spread_out(work.service, step, longest_service, w)
        found.append(solve(atoms.still_open(atoms.with_laws(event, gaps, service))))
    # In logarithms, since far out the step moves the exponent.
    ctx = found[-1].probability.context
    logs = np.array([float(ctx.log(value.probability / found[-1].probability)) for value in found])
    for order in range(1, len(found)):
        correction = np.diff(logs) / (2**order - 1)
        logs = logs[1:] + correction
    noise = 2 ** len(found) * max(value.error for value in found)
    return Value(found[-1].probability * ctx.exp(logs[0]), _SAFETY * abs(float(correction[0])) + noise)
